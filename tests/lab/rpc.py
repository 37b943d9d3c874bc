# SPDX-License-Identifier: LGPL-3.0-or-later
"""ONC RPC over TCP (RFC 5531), with calls in both directions."""

import contextlib
import itertools
import random
import socket
import threading
from concurrent.futures import Future

from .host import DEADLINE, tcp_socket
from .xdr import Reader, array, opaque, u32

CALL, REPLY = 0, 1
NFS_PROGRAM = 100003
LAST_FRAGMENT = 1 << 31
NO_AUTH = u32(0, 0)

_xids = itertools.count(random.SystemRandom().getrandbits(30))
_arrivals = itertools.count()


class RpcError(Exception):
    """The call was denied, or accepted and not run."""

    GARBAGE_ARGS = 4

    def __init__(self, denied, status):
        super().__init__(f"RPC {'denied' if denied else 'failed'}: {status}")
        self.denied = denied
        self.status = status


class AuthSys:
    """AUTH_SYS.  Another flavour needs only a seal() like this one."""

    def __init__(self, uid=0, gid=None, gids=()):
        self.uid = uid
        self.gid = uid if gid is None else gid
        self.body = (u32(0) + opaque("lab") + u32(uid, self.gid)
                     + array(map(u32, gids)))

    def seal(self, header, arguments):
        """Return the call, and unseal(verifier, body) for its reply.

        The header runs from the xid to the procedure number.
        """
        call = b"".join((header, u32(1), opaque(self.body), NO_AUTH,
                         arguments))
        return call, lambda verifier, body: body


def accepted(xid, results):
    """A successful reply."""
    return u32(xid, REPLY, 0) + NO_AUTH + u32(0) + results


def read_record(stream):
    """The next record, or None at the end of the stream."""
    fragments = []
    while len(mark := stream.read(4)) == 4:
        word = int.from_bytes(mark, "big")
        fragments.append(stream.read(word & ~LAST_FRAGMENT))
        if len(fragments[-1]) != word & ~LAST_FRAGMENT:
            break
        if word & LAST_FRAGMENT:
            return b"".join(fragments)
    return None


def read_call_header(reader):
    """Read on from the message type to the arguments; return the procedure."""
    procedure = [reader.u32() for _ in range(4)][-1]
    for _ in ("credential", "verifier"):
        reader.u32()
        reader.opaque()
    return procedure


def _results(reader, unseal):
    if reader.u32():
        raise RpcError(True, reader.u32())
    reader.u32()
    verifier = reader.opaque()
    if status := reader.u32():
        raise RpcError(False, status)
    return unseal(verifier, reader.rest())


class Connection:
    """Any number of calls may be in flight; a thread reads the replies.

    on_call(connection, xid, arrival, procedure, reader) gets the server's
    calls.  Arrival numbers order all that this process receives.
    """

    def __init__(self, address, port, source=None, netns=None, on_call=None):
        self.socket = tcp_socket(address, netns)
        try:
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if source:
                self.socket.bind((source, 0))
            self.socket.settimeout(DEADLINE)
            self.socket.connect((address, port))
            self.socket.settimeout(None)
        except OSError:
            self.socket.close()
            raise
        self.closed = False
        self._on_call = on_call
        self._waiting = {}
        self._lock = threading.Lock()
        self._sending = threading.Lock()
        threading.Thread(target=self._receive, daemon=True).start()

    def send(self, record):
        with self._sending:
            self.socket.sendall(u32(LAST_FRAGMENT | len(record)) + record)

    def call(self, auth, arguments, procedure=1, xid=None,
             program=(NFS_PROGRAM, 4)):
        """Return a Future of the encoded results, with .xid and .arrival."""
        future = Future()
        future.xid = next(_xids) if xid is None else xid
        record, unseal = auth.seal(
            u32(future.xid, CALL, 2, *program, procedure), arguments)
        with self._lock:
            if self.closed:
                raise ConnectionResetError("the connection is closed")
            self._waiting.setdefault(future.xid, []).append((future, unseal))
        try:
            self.send(record)
        except OSError as error:
            raise ConnectionResetError(str(error)) from error
        return future

    def close(self):
        self.closed = True
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def _dispatch(self, reader):
        xid, arrival = reader.u32(), next(_arrivals)
        if reader.u32() == CALL:
            procedure = read_call_header(reader)
            if self._on_call:
                self._on_call(self, xid, arrival, procedure, reader)
            return
        with self._lock:
            waiting = self._waiting.pop(xid, [])
        for future, unseal in waiting:
            future.arrival = arrival
            try:
                future.set_result(_results(Reader(reader.rest()), unseal))
            except Exception as error:
                future.set_exception(error)

    def _receive(self):
        try:
            with contextlib.suppress(OSError), \
                    self.socket.makefile("rb") as stream:
                while (record := read_record(stream)) is not None:
                    self._dispatch(Reader(record))
        finally:
            with self._lock:
                self.close()
                waiting, self._waiting = self._waiting, {}
            with self._sending:
                self.socket.close()
            for future, _ in itertools.chain(*waiting.values()):
                future.set_exception(
                    ConnectionResetError("closed before the reply"))

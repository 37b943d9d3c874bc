# SPDX-License-Identifier: LGPL-3.0-or-later
"""A source server with one file, which misbehaves as a test scripts it.

Unscripted it is correct, and strict about sessions and slots.
"""

import contextlib
import os
import socket
import threading
from types import SimpleNamespace

from . import MiB, nfs4, rpc
from .host import tcp_socket
from .nfs4 import File, Netloc, Opcode, St, Stateid
from .xdr import Reader, array, bitmap, opaque, u32, u64


def _segments(segments, eof):
    return u32(eof) + array(
        u32(nfs4.HOLE) + u64(at, content) if isinstance(content, int)
        else u32(nfs4.DATA) + u64(at) + opaque(content)
        for at, content in segments)


class Call:
    """A COMPOUND, named by its last .op; .results is the right answer."""

    def __init__(self, connection, reader):
        self.connection = connection
        self.xid = reader.u32()
        reader.fixed(20)
        self.flavor, credential = reader.u32(), Reader(reader.opaque())
        credential.u32()
        credential.opaque()
        self.uid, self.gid = credential.u32(), credential.u32()
        self.gids = credential.array(credential.u32)
        reader.fixed(8)
        self.tag, self.minor = reader.opaque(), reader.u32()
        self.status, self.results = St.OK, []
        self.op, self.fh, self.offset = None, None, 0

    def record(self):
        return rpc.accepted(self.xid, u32(self.status) + opaque(self.tag)
                            + array(self.results))

    def send_bytes(self, data):
        self.connection.sendall(data)

    def send(self, record=None):
        record = self.record() if record is None else record
        self.send_bytes(u32(rpc.LAST_FRAGMENT | len(record)) + record)

    def answer(self, body):
        """Send this as the last operation's successful result."""
        self.results[-1] = u32(self.op, St.OK) + body
        self.send()

    def give(self, data, eof=False):
        self.answer(u32(eof) + opaque(data))

    def give_segments(self, *segments, eof=False):
        """Answer READ_PLUS with (offset, bytes or the length of a hole)."""
        self.answer(_segments(segments, eof))

    def fail(self, status):
        self.status, self.results[-1] = status, u32(self.op, status)
        self.send()

    def hang_up(self):
        self.connection.shutdown(socket.SHUT_RDWR)

    def ignore(self):
        """Never answer."""


class MockSource:
    """It stands in for a Stored file too, with read() and stat()."""

    def __init__(self, data, address, port=0, netns=None, slots=64, lease=60,
                 reply_max=2 * MiB, read_plus=False):
        self.data, self.lease, self.read_plus = data, lease, read_plus
        self.slots, self.reply_max = slots, reply_max
        self.file = File(b"mock" * 7, Stateid(1, os.urandom(12)))
        self.calls, self.callers, self.sessions = [], [], {}
        self.misordered = 0
        self.closed = threading.Event()
        self._rules, self._sockets, self._threads = [], [], []
        self._listener = tcp_socket(address, netns)
        self._listener.bind((address, port))
        self._listener.listen()
        self.netloc = Netloc.address(*self._listener.getsockname()[:2])
        self._start(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.closed.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._threads[0].join()
        self.hang_up()
        for thread in self._threads:
            thread.join()
        for each in (self._listener, *self._sockets):
            each.close()
        assert not self.misordered, "a slot's sequence number was wrong"

    def read(self):
        return self.data

    def stat(self):
        return SimpleNamespace(st_size=len(self.data))

    def on(self, op, action, offset=0, times=float("inf")):
        """action(call) answers such calls, from the offset on."""
        self._rules.append(SimpleNamespace(op=op, action=action,
                                           offset=offset, times=times))

    def behave(self):
        self._rules = []

    def seen(self, op):
        return [call for call in self.calls if call.op == op]

    def hang_up(self):
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _start(self, target, *arguments):
        thread = threading.Thread(target=target, args=arguments, daemon=True)
        self._threads.append(thread)
        thread.start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                connection, caller = self._listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY,
                                      1)
                self.callers.append(caller[:2])
                self._sockets.append(connection)
                self._start(self._serve, connection)

    def _serve(self, connection):
        with contextlib.suppress(OSError), connection.makefile("rb") as stream:
            while (record := rpc.read_record(stream)) is not None:
                call = self._run(connection, Reader(record))
                self.calls.append(call)
                self._action(call)(call)

    def _action(self, call):
        for rule in self._rules:
            if (rule.op == call.op and call.offset >= rule.offset
                    and rule.times > 0):
                rule.times -= 1
                return rule.action
        return Call.send

    def _run(self, connection, reader):
        call = Call(connection, reader)
        for _ in range(reader.u32()):
            call.op = Opcode(reader.u32())
            handler = getattr(self, "_" + call.op.name.lower(), None)
            body = handler(call, reader) if handler else St.NOTSUPP
            if isinstance(body, St):
                call.status, body = body, b""
            call.results.append(u32(call.op, call.status) + body)
            if call.status:
                break
        return call

    def _exchange_id(self, call, r):
        return (u64(1) + u32(1, 0x10000, 0) + u64(0) + opaque("mock")
                + opaque("mock") + u32(0))

    def _create_session(self, call, r):
        sessionid = os.urandom(16)
        self.sessions[sessionid] = {}
        channel = u32(0, MiB, self.reply_max, 4096, 16, self.slots, 0)
        return sessionid + u32(1, 0) + channel + channel

    def _destroy_session(self, call, r):
        self.sessions.pop(r.fixed(16), None)
        return St.OK

    def _sequence(self, call, r):
        sessionid, seqid, slot = r.fixed(16), r.u32(), r.u32()
        r.fixed(8)
        slots = self.sessions.get(sessionid)
        if slots is None:
            return St.BADSESSION
        if slot >= self.slots or seqid != slots.get(slot, 0) + 1:
            self.misordered += 1
            return St.SEQ_MISORDERED
        slots[slot] = seqid
        return sessionid + u32(seqid, slot, self.slots - 1, self.slots - 1, 0)

    def _reclaim_complete(self, call, r):
        r.bool()
        return St.OK

    def _putrootfh(self, call, r):
        return St.OK

    _destroy_clientid = _putrootfh

    def _putfh(self, call, r):
        call.fh = r.opaque()
        return St.OK if call.fh == self.file.fh else St.STALE

    def _getattr(self, call, r):
        known = {3: u64(1), 4: u64(len(self.data)), 10: u32(self.lease)}
        bits = [bit for bit in r.bitmap() if bit in known]
        return bitmap(bits) + opaque(b"".join(known[bit] for bit in bits))

    def _granted(self, call, r):
        call.stateid, call.offset = Stateid.read(r), r.u64()
        return call.stateid.other == self.file.stateid.other

    def _read(self, call, r):
        if not self._granted(call, r):
            return St.BAD_STATEID
        call.count = r.u32()
        end = call.offset + call.count
        call.data = self.data[call.offset:end]
        return u32(end >= len(self.data)) + opaque(call.data)

    def _read_plus(self, call, r):
        """Always with data, as Linux's server answers."""
        body = self._read(call, r) if self.read_plus else St.NOTSUPP
        if isinstance(body, St):
            return body
        return _segments([(call.offset, call.data)] if call.data else [],
                         Reader(body).bool())

    def _seek(self, call, r):
        if not self._granted(call, r):
            return St.BAD_STATEID
        if call.offset >= len(self.data):
            return St.NXIO
        if r.u32() == nfs4.HOLE:
            return u32(True) + u64(len(self.data))
        return u32(False) + u64(call.offset)

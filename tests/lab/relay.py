# SPDX-License-Identifier: LGPL-3.0-or-later
"""A relay between a real client and a server: it sees what the server says.

Linux shows neither the statuses that it gets nor its callbacks.
"""

import collections
import contextlib
import socket
import threading

from . import host, rpc
from .callback import decode
from .nfs4 import CB_OFFLOAD, Opcode, St
from .xdr import Reader, u32

# The results before a copy operation's, and their sizes after the status
_PREFIX = {Opcode.SEQUENCE: 36, Opcode.PUTFH: 0, Opcode.SAVEFH: 0}


class Relay(host.Closing):
    """Listens on `port` of the server's address, and calls from `source`.

    .answers counts (operation, status) for each reply's first operation
    after SEQUENCE, PUTFH and SAVEFH, and for the one that failed.
    .callbacks has each CB_OFFLOAD, as lab.callback decodes it.  The next
    reply to an operation in .forged gets that error instead, and to one in
    .delays comes so many seconds late.  .received counts the server's bytes.
    """

    def __init__(self, server, port, source):
        self.answers = collections.Counter()
        self.received = 0
        self.callbacks = []
        self.loses_callbacks = False
        self.forged, self.delays = {}, {}
        self._server, self._source = server, source
        self._sockets = []
        self._forgotten = set()
        self._sending = collections.defaultdict(threading.Lock)
        listener = self._socket()
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((server.address, port))
        listener.listen()
        self._spawn(self._accept, listener)

    def close(self):
        for each in self._sockets:
            self._cut(each)
            each.close()

    def forget_connections(self):
        """As a firewall may: the client is reset, the server hears nothing."""
        for near, far in zip(self._sockets[1::2], self._sockets[2::2]):
            self._forgotten.add(far)
            self._cut(near)

    def statuses(self, operation):
        """Each that the operation has had, in order of first appearance."""
        return [status for op, status in list(self.answers) if op == operation]

    def _socket(self):
        made = host.tcp_socket(self._server.address, self._server.netns)
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sockets.append(made)
        return made

    def _cut(self, each):
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)

    def _spawn(self, function, *arguments):
        def quietly():
            with contextlib.suppress(OSError):
                function(*arguments)
        threading.Thread(target=quietly, daemon=True).start()

    def _accept(self, listener):
        while True:
            near = listener.accept()[0]
            self._sockets.append(near)
            far = self._socket()
            far.bind((self._source, 0))
            if far.connect_ex((self._server.address, self._server.port)):
                self._cut(near)
                continue
            self._spawn(self._pass, near, far, lambda record, _: record)
            self._spawn(self._pass, far, near, self._from_server)

    def _send(self, sink, record):
        with self._sending[sink], contextlib.suppress(OSError):
            sink.sendall(u32(rpc.LAST_FRAGMENT | len(record)) + record)

    def _pass(self, source, sink, look):
        try:
            with source.makefile("rb") as stream:
                while (record := rpc.read_record(stream)) is not None:
                    if source not in self._forgotten and (
                            record := look(record, sink)):
                        self._send(sink, record)
        finally:
            if sink not in self._forgotten:
                self._cut(sink)

    def _from_server(self, record, client):
        self.received += len(record)
        reader = Reader(record)
        reader.u32()
        if reader.u32() == rpc.CALL:
            return self._call(record, reader)
        reader.fixed(8)
        reader.opaque()
        # A reply to NULL has no results.
        if len(reader.rest()) <= 4:
            return record
        return self._reply(record, reader, client)

    def _call(self, record, reader):
        if rpc.read_call_header(reader) == 0:
            return record
        call = decode(reader)
        if call.op != CB_OFFLOAD:
            return record
        self.callbacks.append(call)
        return None if self.loses_callbacks else record

    def _reply(self, record, reader, client):
        reader.u32()
        start, overall = reader.at, reader.u32()
        reader.opaque()
        results_at = reader.at
        for count in range(1, reader.u32() + 1):
            op, status = Opcode(reader.u32()), St(reader.u32())
            if status or op not in _PREFIX:
                break
            reader.fixed(_PREFIX[op])
        else:
            return record

        if op in self.forged:
            status = overall = self.forged.pop(op)
            record = b"".join((
                record[:start], u32(status), record[start + 4:results_at],
                u32(count), record[results_at + 4:reader.at - 4], u32(status)))
        self.answers[op, status] += 1
        if overall != status and record.endswith(u32(overall)):
            self.answers[Opcode(Reader(record[-8:]).u32()), St(overall)] += 1
        if op in self.delays:
            threading.Timer(self.delays.pop(op), self._send,
                            [client, record]).start()
            return None
        return record

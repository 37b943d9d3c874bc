# SPDX-License-Identifier: LGPL-3.0-or-later
"""The network between two of a test's servers: it records, and may garble."""

from . import host
from .nfs4 import Netloc
from .relay import Relay


class Tap(Relay):
    """Reached at .netloc, it passes records on to `server` from `source`.

    .calls and .replies have every record as it was sent.  What
    .change(reply) returns is delivered in place of the reply.
    """

    def __init__(self, server, source):
        self.calls, self.replies = [], []
        self.change = lambda reply: reply
        port, self._claim = host.reserve_port()
        self.netloc = Netloc.address(server.address, port)
        super().__init__(server, port, source)

    def close(self):
        super().close()
        self._claim.close()

    def saw(self, data):
        return any(data in record for record in self.calls + self.replies)

    def _pass(self, source, sink, look):
        def note_call(record, _):
            self.calls.append(record)
            return record
        super()._pass(source, sink,
                      look if look == self._from_server else note_call)

    def _from_server(self, record, client):
        self.replies.append(record)
        return self.change(record)

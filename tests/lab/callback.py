# SPDX-License-Identifier: LGPL-3.0-or-later
"""A backchannel that records every call and answers as a test scripts it.

An action is a function of the recorded call.  Slots are checked as strictly
as Linux checks them, before any action is taken from the script.
"""

import time
from types import SimpleNamespace

from . import ops, rpc
from .host import DEADLINE, wait_for
from .nfs4 import CB_OFFLOAD, CB_RECALL, CB_SEQUENCE, St, Stateid
from .xdr import array, opaque, u32


def sequence_result(call):
    """An encoded, successful CB_SEQUENCE result."""
    return (u32(CB_SEQUENCE, St.OK) + call.sessionid
            + u32(call.seqid, call.slot, call.highest, call.highest))


def _reply(call, status, results, tag=b""):
    call.connection.send(rpc.accepted(
        call.xid, u32(status) + opaque(tag) + array(results)))


def answer(status=St.OK, tag=b""):
    """Accept CB_SEQUENCE, and give the operation this status."""
    def action(call):
        call.advance()
        _reply(call, status, [sequence_result(call), u32(call.op, status)],
               tag)
        call.acknowledged = status != St.DELAY
    return action


def refuse(status):
    """Fail CB_SEQUENCE, which leaves the slot where it was."""
    return lambda call: _reply(call, status, [u32(CB_SEQUENCE, status)])


def raw(results):
    """Use the slot, and reply with results(call) as the CB_COMPOUND4res."""
    def action(call):
        call.advance()
        call.connection.send(rpc.accepted(call.xid, results(call)))
    return action


def SILENCE(call):
    """Use the slot and do not reply, as if the reply were lost."""
    call.advance()


def IGNORE(call):
    """Do nothing, as if the call were lost."""


def DROP(call):
    """Close the connection."""
    call.connection.close()


ANSWER = answer()
DELAY = refuse(St.DELAY)
OP_DELAY = answer(St.DELAY)


def decode(r):
    r.opaque()
    call = SimpleNamespace(minor=r.u32(), op=None, stateid=None)
    r.u32()
    count = r.u32()
    if r.u32() != CB_SEQUENCE:
        raise ValueError("a callback does not start with CB_SEQUENCE")
    vars(call).update(sessionid=r.fixed(16), seqid=r.u32(), slot=r.u32(),
                      highest=r.u32(), cache=r.bool(), referring=[])
    for _ in range(r.u32()):
        sessionid = r.fixed(16)
        call.referring += r.array(lambda: (sessionid, r.u32(), r.u32()))
    if count > 1:
        call.op = r.u32()
    if call.op == CB_RECALL:
        vars(call).update(stateid=Stateid.read(r), truncate=r.bool(),
                          fh=r.opaque())
    elif call.op == CB_OFFLOAD:
        vars(call).update(fh=r.opaque(), stateid=Stateid.read(r),
                          status=St(r.u32()))
        vars(call).update(dict(count=r.u64()) if call.status
                          else ops.write_response(r))
        r.end()
    return call


class Backchannel:
    """Each call takes the next action of .script, or else .default.

    A call in .calls has sessionid, seqid, slot, cache, referring (a list
    of (sessionid, seqid, slot)), op, fh, stateid, time, arrival, in_order
    and acknowledged.  CB_OFFLOAD adds status and count, and with NFS4_OK
    committed, verifier and job.
    """

    def __init__(self):
        self.calls = []
        self.script = []
        self.default = ANSWER
        self._slots = {}

    def __call__(self, connection, xid, arrival, procedure, reader):
        if procedure == 0:
            connection.send(rpc.accepted(xid, b""))
            return
        call = decode(reader)
        slot = call.sessionid, call.slot
        last = self._slots.get(slot, 0)
        vars(call).update(
            connection=connection, xid=xid, arrival=arrival,
            time=time.monotonic(), acknowledged=False,
            in_order=call.seqid == last + 1,
            # A late answer may find that later calls have been answered.
            advance=lambda: self._slots.update(
                {slot: max(call.seqid, self._slots.get(slot, 0))}))
        if call.in_order:
            action = self.script.pop(0) if self.script else self.default
        elif call.seqid == last and slot in self._slots:
            action = refuse(St.RETRY_UNCACHED_REP)
        else:
            action = refuse(St.SEQ_MISORDERED)
        try:
            action(call)
        finally:
            self.calls.append(call)

    def offloads(self, job=None):
        """The CB_OFFLOAD calls so far, for one job or for all."""
        return [call for call in self.calls
                if call.op == CB_OFFLOAD and job in (None, call.stateid)]

    def wait_offload(self, job, timeout=DEADLINE):
        """The call for the job that we acknowledged."""
        return wait_for(
            lambda: [c for c in self.offloads(job) if c.acknowledged],
            "an acknowledged CB_OFFLOAD", timeout, 0.002)[0]

    def wait_attempts(self, job, count=1, timeout=DEADLINE):
        """All calls for the job, answered or not, once there are so many."""
        wait_for(lambda: len(self.offloads(job)) >= count,
                 f"{count} CB_OFFLOAD calls", timeout)
        return self.offloads(job)

    def wait_recall(self, stateid, timeout=DEADLINE):
        return wait_for(
            lambda: [c for c in self.calls if c.op == CB_RECALL
                     and c.stateid.other == stateid.other],
            "CB_RECALL", timeout)[0]

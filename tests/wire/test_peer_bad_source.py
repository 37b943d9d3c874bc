# SPDX-License-Identifier: LGPL-3.0-or-later
"""A slow, dead or lying source costs its own jobs, and nothing else."""

import random
import socket

import pytest

from lab import KiB, MiB, nfs4, rpc
from lab.backend import assert_same, noise
from lab.host import wait_for
from lab.mock_source import Call
from lab.nfs4 import Netloc, Opcode, St
from lab.peers import MOCK, STEPWISE
from lab.session import checked
from lab.xdr import bitmap, opaque, u32, u64

pytest_plugins = ["lab.peers"]

SOURCES_MAX = 32


def word(index, value):
    """Send the right record, but for its word of this index."""
    def action(call):
        record = call.record()
        call.send(record[:4 * index] + u32(value) + record[4 * index + 4:])
    return action


def without_its_result(call):
    call.results.pop()
    call.send()


def of_another_operation(call):
    call.results[-1] = u32(Opcode.READLINK, St.OK) + call.results[-1][8:]
    call.send()


def failing(status):
    return lambda call: call.fail(status)


BAD_READS = {
    "oversized": lambda call: call.give(call.data + b"more"),
    "nothing": lambda call: call.give(b""),
    "length-past-the-record": lambda call: call.answer(
        u32(0, call.count) + call.data[:100]),
    "huge-length": lambda call: call.answer(u32(0, 0xffffffff)),
    "bad-boolean": lambda call: call.answer(u32(2) + opaque(call.data)),
    "empty-record": lambda call: call.send(b""),
    "only-an-xid": lambda call: call.send(u32(call.xid)),
    "noise": lambda call: call.send(u32(call.xid) + noise(999, "reply")),
    "huge-record": lambda call: call.send_bytes(u32(0xffffffff)),
    "endless-fragments": lambda call: call.send_bytes(
        (u32(64 * KiB) + bytes(64 * KiB)) * 64),
    "empty-fragments": lambda call: call.send_bytes(bytes(64 * KiB)),
    "wrong-xid": word(0, 0xdeadbeef),
    "a-call": word(1, rpc.CALL),
    "rpc-denied": word(2, 1),
    "huge-verifier": word(4, 0x7fffffff),
    "rpc-failed": word(5, 5),
    "status-disagrees": word(6, St.IO),
    "huge-tag": word(7, 0xfffffffd),
    "wrong-session": word(11, 0),
    "wrong-sequence": word(15, 999),
    "wrong-slot": word(16, 63),
    "result-missing": without_its_result,
    "wrong-operation": of_another_operation,
    "hangs-up": Call.hang_up,
    "unknown-status": failing(12345),
    **{status.name: failing(status) for status in (
        St.IO, St.STALE, St.NOTSUPP, St.NOSPC, St.BAD_STATEID,
        St.PARTNER_NOTSUPP)},
}

BAD_STARTS = {
    "no-4.2": (Opcode.EXCHANGE_ID, failing(St.MINOR_VERS_MISMATCH)),
    "short-id": (Opcode.EXCHANGE_ID, lambda call: call.answer(u32(1))),
    "no-session": (Opcode.CREATE_SESSION, failing(St.NOSPC)),
    "no-slots": (Opcode.CREATE_SESSION, word(22, 0)),
    "no-room": (Opcode.CREATE_SESSION, word(19, 10)),
    "no-size": (Opcode.GETATTR, lambda call: call.answer(u32(0, 0))),
    "huge-bitmap": (Opcode.GETATTR, lambda call: call.answer(u32(1 << 30))),
    "huge-size": (Opcode.GETATTR, lambda call: call.answer(
        bitmap([3, 4]) + opaque(u64(1, nfs4.UINT64_MAX)))),
}


def assert_recovers(pair):
    pair.source.behave()
    pair.assert_done()


@pytest.mark.parametrize("lie", BAD_READS)
def test_a_bad_read_is_denied_or_ends_the_copy_short(peers, lie):
    pair = peers.mock(MiB + 8 * KiB)
    pair.source.on(Opcode.READ, BAD_READS[lie], MiB)
    pair.assert_short(pair.attempt())
    assert pair.copy(MiB, MiB).status == St.OFFLOAD_DENIED
    pair.assert_prefix(MiB)
    assert_recovers(pair)


@pytest.mark.parametrize("lie", BAD_STARTS)
def test_a_bad_start_is_denied(peers, lie):
    pair = peers.mock(8 * KiB)
    pair.source.on(*BAD_STARTS[lie])
    pair.assert_refused(St.OFFLOAD_DENIED)
    assert_recovers(pair)


def test_a_bad_seek_ends_the_copy_short(peers):
    """SEEK is first sent once the source has refused READ_PLUS."""
    pair = peers.mock(9 * MiB)
    pair.source.on(Opcode.SEEK, lambda call: call.answer(u32(0)))
    reply = checked(pair.attempt())
    assert 0 < reply.count < 9 * MiB
    pair.assert_prefix(reply.count)
    assert_recovers(pair)


def test_a_failure_in_the_background_is_ok_with_the_count(peers):
    peers.configure(**STEPWISE)
    for lie in ("oversized", "IO", "STALE", "NOSPC", "hangs-up"):
        pair = peers.mock()
        pair.source.on(Opcode.READ, BAD_READS[lie], 3 * MiB)
        pair.assert_short(pair.start().callback())


def test_an_early_end_of_file_is_never_a_whole_copy(peers):
    pair = peers.mock()
    pair.source.on(Opcode.READ, lambda call: call.give(b"", True), 2 * MiB)
    pair.assert_short(pair.attempt())
    assert pair.copy(2 * MiB, 2 * MiB).status == St.INVAL
    pair.assert_prefix(2 * MiB)


@pytest.mark.parametrize("eof", [False, True], ids=["short", "false-eof"])
def test_short_reads_are_followed_up(peers, eof):
    rng, pair = random.Random(1), peers.mock(2 * MiB + 3)
    pair.source.on(Opcode.READ, lambda call: call.give(
        call.data[:rng.randint(1, len(call.data))], eof), times=12)
    pair.copy_all(2 * MiB + 3)
    pair.assert_prefix(2 * MiB + 3)


@pytest.mark.parametrize("answer", [
    failing(St.NOTSUPP), failing(St.OP_ILLEGAL), failing(St.IO),
    failing(St.NXIO), lambda call: call.answer(u32(0) + u64(0)),
    lambda call: call.answer(u32(0) + u64(call.offset)),
    lambda call: call.answer(u32(0) + u64(nfs4.UINT64_MAX))],
    ids=["notsupp", "illegal", "io", "nxio", "zero", "stuck", "far"])
def test_a_useless_seek_loses_no_data(peers, answer):
    pair = peers.mock(3 * MiB)
    pair.source.on(Opcode.SEEK, answer)
    pair.assert_done()


def test_a_reply_in_fragments_is_read_whole(peers):
    def in_pieces(call):
        record = call.record()
        for piece in (record[:1], record[1:30], record[30:-3]):
            call.send_bytes(u32(len(piece)) + piece)
        call.send(record[-3:])

    pair = peers.mock(2 * MiB)
    for op in (Opcode.CREATE_SESSION, Opcode.READ):
        pair.source.on(op, in_pieces)
    pair.assert_done()


@pytest.mark.parametrize("status", [St.DELAY, St.GRACE], ids=lambda s: s.name)
def test_a_busy_source_is_asked_again(peers, status):
    pair = peers.mock(2 * MiB)
    pair.source.on(Opcode.READ, failing(status), MiB, times=3)
    pair.assert_done()


def test_a_second_reply_to_one_call_puts_no_byte_in_the_wrong_place(peers):
    pair = peers.mock()
    pair.source.on(Opcode.READ, lambda call: (call.send(), call.send()), MiB)
    pair.assert_prefix(checked(pair.attempt()).count)


def test_stalled_sources_hold_up_no_other_copy(make_peers):
    """Each stall is ended by one of the server's own time limits."""
    peers = make_peers(destination=dict(Max_Copy_Workers=1,
                                        Copy_Sync_Time_Ms=60000))

    def trickle(call):
        call.send_bytes(u32(rpc.LAST_FRAGMENT | MiB))
        while not stalled[0].source.closed.wait(0.2):
            call.send_bytes(b"\0")

    stalls = [(Opcode.EXCHANGE_ID, Call.ignore), (Opcode.READ, Call.ignore),
              (Opcode.READ, trickle), (Opcode.READ, failing(St.DELAY))]
    stalled = [peers.mock(KiB) for _ in stalls]
    for pair, stall in zip(stalled, stalls):
        pair.source.on(*stall)
    queued = [peers.from_mock(stalled[1].source) for _ in range(12)]
    halfway, unreachable = peers.mock(), peers.mock(KiB)
    halfway.source.on(Opcode.READ, Call.ignore, 2 * MiB)
    local, remote = peers.pair(), peers.pull()

    # With its backlog full, a listener answers no further SYN.
    with socket.create_server((MOCK, 0), backlog=0) as full, \
            socket.create_connection(full.getsockname()):
        unreachable.sources = [Netloc.address(*full.getsockname())]
        requests = [pair.submit() for pair in (*stalled, *queued, halfway)]
        wait_for(lambda: all(pair.source.seen(op) for pair, (op, _)
                             in zip(stalled, stalls)), "the stalls to begin")
        local.assert_done()
        remote.assert_done()
        assert not any(request.done() for request in requests)
        unreachable.assert_refused(St.OFFLOAD_DENIED)

    halfway.assert_short(requests.pop().result())
    for pair, request in zip(stalled + queued, requests):
        assert request.result().status == St.OFFLOAD_DENIED
        assert pair.target.read() == b""


@pytest.mark.parametrize("end", ["cancel", "shutdown"])
def test_a_job_that_waits_for_its_source_can_be_stopped(make_peers, end):
    peers = make_peers(destination={} if end == "shutdown" else None)
    peers.configure(**STEPWISE)
    pair, held = peers.mock(), []
    pair.source.on(Opcode.READ, held.append, 2 * MiB)
    pair.start()
    wait_for(lambda: pair.target.stat().st_size == 2 * MiB, "the stall")
    if end == "shutdown":
        peers.server.stop()
        pair.assert_short(pair.callback())
        return

    checked(pair.cancel())
    pair.assert_prefix(pair.status().count)
    # The late replies belong to no job now.
    pair.source.behave()
    for call in held:
        call.send()
    pair.source.data = noise(4 * MiB)
    other = peers.from_mock(pair.source)
    other.copy_all(2 * MiB, 2 * MiB)
    assert_same(other.target.read(), pair.source.data[2 * MiB:])
    assert len(pair.source.callers) == 1


def test_only_so_many_sources_are_in_use_at_once(peers):
    peers.close_sessions()
    pairs = [peers.mock(KiB) for _ in range(SOURCES_MAX + 1)]
    extra, held = pairs.pop(), []
    for pair in pairs:
        pair.source.on(Opcode.READ, held.append, times=1)
    requests = [pair.submit() for pair in pairs]
    wait_for(lambda: len(held) == SOURCES_MAX, "every source to be asked")
    extra.assert_refused(St.OFFLOAD_DENIED)
    assert not extra.source.callers
    peers.pair().assert_done()
    for call in held:
        call.send()
    assert all(request.result().count == KiB for request in requests)

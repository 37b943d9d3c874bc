# SPDX-License-Identifier: LGPL-3.0-or-later
"""Background jobs: when they start, their stateids, status and cancel."""

import time

import pytest

from lab import GiB, KiB, MiB, callback, nfs4, ops
from lab.backend import assert_same, noise
from lab.host import wait_for
from lab.nfs4 import ANONYMOUS, BYPASS, CURRENT, INVALID, St
from lab.rpc import AuthSys
from lab.site import LONG, SLOW, case, long_data, on

JOBS = pytest.mark.parametrize("site_name, kind", [
    case(name, kind) for name in ("ext4", "ceph")
    for kind in ("copy", "write_same")] + [case("fallback", "copy")])
KINDS = pytest.mark.parametrize("kind", ["copy", "write_same"])


def assert_stays_synchronous(site, kind="copy", sync=False, client=None):
    pair = site.pair(long_data(), client=client)
    pair.kind = kind
    reply = pair.attempt(sync)
    pair.assert_short(reply)
    assert kind != "copy" or reply.synchronous


@JOBS
def test_a_job_runs_is_polled_and_reports(site, kind):
    pair = site.job(kind)
    reply = pair.reply
    assert reply.job.seqid != 0
    assert reply.committed == nfs4.UNSTABLE
    assert reply.verifier == pair.client.commit(pair.dst)
    assert kind != "copy" or reply.consecutive and not reply.synchronous

    first = pair.status()
    assert first.complete is None and 0 < first.count < LONG
    later = wait_for(lambda: (s := pair.status()).count != first.count and s,
                     "progress")
    assert later.count > first.count
    assert_same(pair.client.read(pair.dst, 0, later.count),
                pair.expected()[:later.count])
    assert not pair.client.callbacks.calls

    site.hurry()
    call = pair.assert_reported_whole()
    assert (call.fh, call.job, call.cache) == (pair.dst.fh, None, False)
    assert (call.committed, call.verifier) == (nfs4.FILE_SYNC, reply.verifier)
    assert pair.client.getattr(pair.dst, "size").size == LONG
    site.server.wait_stats(unacknowledged=0)
    status = pair.status()
    assert (status.complete, status.count) == (St.OK, LONG)
    assert len(pair.client.callbacks.calls) == 1


def test_the_default_sync_time_sends_a_slow_copy_to_the_background(site):
    site.configure(**SLOW | dict(Copy_Sync_Time_Ms=None))
    pair = site.pair(long_data()).start()
    site.hurry()
    pair.assert_reported_whole()


@on("ext4", "fallback", "ceph")
def test_a_copy_that_one_step_finishes_needs_no_callback(site):
    site.configure(Copy_Sync_Time_Ms=0)
    reply = site.pair().copy(sync=False)
    assert (reply.count, reply.job, reply.synchronous) == (64 * KiB, None, 1)


@on("xfs", "btrfs")
def test_a_reflink_is_free_of_the_rate_and_needs_no_callback(site):
    site.configure(Copy_Max_Rate=64 * KiB)
    pair = site.pair(long_data())
    reply = pair.copy(sync=False)
    assert (reply.count, reply.job) == (LONG, None)
    pair.assert_prefix(LONG)


@on("ext4", "xfs-to-ext4")
def test_holes_are_free_of_the_rate(site):
    site.configure(Copy_Max_Rate=64 * KiB)
    pair = site.pair([(GiB, b"island")], size=2 * GiB)
    assert pair.client.outcome(pair.copy(sync=False)).count == 2 * GiB
    assert pair.target.read(GiB - 1, 8) == b"\0island\0"


def test_not_when_the_client_asks_for_a_synchronous_copy(site):
    site.configure(**SLOW)
    assert_stays_synchronous(site, sync=True)


@pytest.mark.parametrize("kind, side", [
    ("copy", "src"), ("copy", "dst"), ("write_same", "dst")])
def test_not_when_an_export_forbids_it(site, kind, side):
    site.configure(**SLOW, **{side: dict(Async_Copy=False)})
    assert_stays_synchronous(site, kind)
    site.configure(**{side: dict(CLIENT=dict(
        Clients="127.0.0.1", Access_Type="RW", Async_Copy=True))})
    assert site.job(kind).status().complete is None


@KINDS
def test_not_without_a_backchannel(site, kind):
    site.configure(**SLOW)
    client = site.server.client(backchannel=False)
    assert_stays_synchronous(site, kind, client=client)
    client.reconnect(backchannel=True)
    assert site.job(kind, client).status().complete is None


def test_not_when_the_backchannel_has_gone(site):
    site.configure(**SLOW)
    site.client.replace_session(backchannel=False)
    assert_stays_synchronous(site)


def test_not_when_the_client_registered_as_nfsv4_1(site):
    """Its callbacks would carry minor version 1, which has no CB_OFFLOAD."""
    site.configure(**SLOW)
    client = site.server.client(minor=1, renew=None)
    client.minor = 2
    assert_stays_synchronous(site, client=client)


def test_stateids_are_never_reused(site):
    site.configure(Copy_Sync_Time_Ms=0, Copy_Offload_Chunk_Size=MiB)
    pair = site.pair(noise(MiB + 1))
    seen = {pair.src.stateid.other, pair.dst.stateid.other}
    for _ in range(20):
        assert pair.start().callback().count == MiB + 1
        assert pair.job.other not in seen
        seen.add(pair.job.other)


@pytest.mark.parametrize("operation", [ops.offload_status, ops.offload_cancel])
def test_any_other_stateid_file_or_client_is_bad(site, operation):
    pair = site.job()
    client, job = pair.client, pair.job
    for stateid in (ANONYMOUS, BYPASS, CURRENT, INVALID, pair.dst.stateid,
                    job.with_seqid(0), job.with_seqid(job.seqid + 1),
                    nfs4.Stateid(job.seqid, job.other[:8] + b"\x7f" * 4)):
        reply = client.on(pair.dst, operation(stateid))
        assert reply.status == St.BAD_STATEID, stateid
    for file in (pair.src, client.lookup(site.dst.file().path)):
        assert client.on(file, operation(job)).status == St.BAD_STATEID
    stranger = site.server.client()
    assert stranger.on(pair.dst, operation(job)).status == St.BAD_STATEID
    assert client.compound(operation(job)).status == St.NOFILEHANDLE
    site.hurry()
    pair.assert_reported_whole()


def test_an_offload_stateid_gives_no_access(site):
    pair = site.job()
    for operation in (ops.read(pair.job, 0, 1), ops.write(pair.job, 0, b"x")):
        assert pair.client.on(pair.dst, operation).status == St.BAD_STATEID
    reply = pair.client.copy(pair.src, pair.dst.using(pair.job), 1, 0, 1)
    assert reply.status == St.BAD_STATEID
    site.hurry()
    pair.assert_reported_whole()


def test_test_stateid_knows_offload_stateids(site):
    pair = site.job()
    client = pair.client
    client.callbacks.default = callback.DELAY
    assert client.test_stateid(pair.job) == St.OK
    assert client.test_stateid(pair.job.with_seqid(0)) == St.BAD_STATEID
    assert site.server.client().test_stateid(pair.job) == St.BAD_STATEID
    site.hurry()
    pair.poll()
    assert client.test_stateid(pair.job) == St.OK


@KINDS
@pytest.mark.parametrize("uid", [0, 1001])
def test_another_user_cannot_cancel(site, kind, uid):
    pair = site.job(kind, site.server.client(auth=AuthSys(1000)))
    assert pair.cancel(auth=AuthSys(uid)).status == St.BAD_STATEID
    assert pair.status().complete is None
    assert pair.cancel().status == St.OK


@JOBS
def test_cancel_replies_once_writing_has_stopped(site, kind):
    pair, witness = site.jobs(2, kind)
    assert pair.cancel().status == St.OK
    written = pair.target.read()
    status = pair.status()
    assert (status.complete, status.count) == (St.OK, len(written))
    assert 0 < status.count < LONG
    assert kind == "copy" or status.count % pair.blocks.size == 0
    assert pair.cancel().status == St.OK

    site.hurry()
    witness.assert_reported_whole()
    pair.assert_prefix(status.count)
    assert not pair.client.callbacks.offloads(pair.job)
    assert site.record(pair)["outcome"] == "cancelled"


@on("ext4", "fallback", "ceph")
def test_cancel_at_full_speed(site):
    site.configure(Copy_Sync_Time_Ms=0, Copy_Offload_Chunk_Size=MiB)
    for _ in range(3):
        pair = site.pair(long_data()).start()
        cancels = [pair.client.submit(ops.putfh(pair.dst.fh),
                                      ops.offload_cancel(pair.job))
                   for _ in range(4)]
        assert [c.result().status for c in cancels] == [St.OK] * 4
        status = pair.status()
        assert status.complete == St.OK
        pair.assert_prefix(status.count)


def test_cancelling_a_finished_job_is_ok_and_acknowledges_it(site):
    pair = site.job()
    pair.client.callbacks.default = callback.DELAY
    site.hurry()
    pair.client.callbacks.wait_attempts(pair.job)
    assert pair.cancel().status == St.OK
    site.server.wait_stats(unacknowledged=0)
    assert pair.cancel().status == St.OK
    status = pair.status()
    assert (status.complete, status.count) == (St.OK, LONG)


def test_a_result_stays_until_acknowledged_and_then_for_a_lease(own_site):
    lease = 2
    site = own_site(Lease_Lifetime=lease)
    waiting, done = site.jobs(2)
    waiting.client.callbacks.default = lambda call: (
        callback.DELAY if call.stateid == waiting.job else callback.ANSWER
    )(call)
    site.hurry()
    waiting.poll()
    acknowledged = done.callback().time
    wait_for(lambda: done.status().status == St.BAD_STATEID,
             "the history to forget the job", interval=0.05)
    assert time.monotonic() - acknowledged > lease - 1
    assert done.client.test_stateid(done.job) == St.BAD_STATEID
    assert waiting.status().complete == St.OK

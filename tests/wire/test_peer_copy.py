# SPDX-License-Identifier: LGPL-3.0-or-later
"""COPY from one of our servers to another: data, users, and the job."""

import errno
import random

import pytest

from lab import GiB, KiB, MiB, faults, nfs4
from lab.backend import Export, Stored, assert_same, noise
from lab.nfs4 import St
from lab.peers import DESTINATION, PEERS, SOURCE, STEPWISE, granted_pair
from lab.rpc import AuthSys
from lab.session import checked
from lab.site import LONG, SLOW, long_data, on
from test_copy_model import SEEDS, layout, overlay, random_range

pytest_plugins = ["lab.peers"]

USER = AuthSys(1000, 2000, [3000])


@on("ext4", "xfs", "btrfs", "null-ext4", "ceph")
def test_any_backend_is_a_destination(peers):
    for size in (0, 1, MiB, 5 * MiB + 77):
        pair = peers.pull(long_data()[:size])
        reply = pair.copy()
        assert (reply.status, reply.count, reply.job) == (St.OK, size, None)
        assert pair.client.commit(pair.dst) == reply.verifier
        assert_same(pair.target.read(), long_data()[:size])
    record = peers.record(pair)
    assert (record["kind"], record["method"]) == ("inter_server", "remote")
    assert (record["bytes_done"], record["outcome"]) == (size, "completed")
    assert record["peer"] == f"{SOURCE}:{peers.origin.server.port}"


def test_mem_is_a_destination(peers, serve):
    export = dict(Export_Id=1, Path="/mem", Pseudo="/mem", Protocols=4,
                  Access_Type="RW", Squash="No_Root_Squash", SecType="sys",
                  Inter_Server_Copy=True, FSAL=dict(Name="MEM"))
    client = serve([export], dict(Copy_Peers=PEERS),
                   dict(MEM=dict(Inode_Size=2 * MiB)),
                   address=DESTINATION).client()
    pair = peers.pull([(300 * KiB, noise(70 * KiB))], size=MiB)
    dst = client.create("/mem/file")
    client.write(dst, noise(200 * KiB))
    client.copy_all(pair.src, dst, MiB, sources=pair.sources)
    assert_same(client.read(dst), pair.source.read())


@on("ext4", "xfs")
def test_holes_stay_holes_and_do_not_travel(peers):
    pieces = [(at, noise(64 * KiB)) for at in (8 * MiB, 9 * MiB, 50 * GiB)]
    pair = peers.pull(pieces, old=noise(MiB), size=200 * GiB)
    reads = peers.origin.server.faults.add(pair.source, faults.READ,
                                           faults.COUNT)
    pair.copy_all(200 * GiB)
    assert pair.target.stat().st_size == 200 * GiB
    assert pair.target.extents() == pair.source.extents()
    for at, data in pieces:
        assert_same(pair.target.read(at, len(data)), data)
    # Each request that is in flight as a hole begins reads its last block.
    assert 0 < reads.hits <= 16 * (len(pieces) + 2)


@on("ext4", "xfs", "ceph")
@SEEDS
def test_random_copies(peers, seed):
    rng = random.Random(f"remote {peers.name} {seed}")
    if seed % 2:
        peers.configure(**STEPWISE)
    for _ in range(4):
        (pieces, source), (old, target) = (layout(rng, 5 * MiB) for _ in "ab")
        pair = peers.pull(pieces, old, len(source))
        pair.client.setattr(pair.dst, size=len(target))
        for _ in range(4):
            start, count, at = random_range(rng, len(source))
            print(f"{count} bytes from {start} of {len(source)} to {at}")
            pair.copy_all(count, start, at, sync=rng.random() < 0.5)
            overlay(target, at, source[start:start + count])
            assert_same(pair.target.read(), target)


def test_a_second_copy_sees_what_was_written_since_the_first(peers):
    peers.configure(**STEPWISE)
    pair = peers.pull(long_data()[:4 * MiB])
    done = checked(pair.copy()).count
    writer = peers.origin.client.open(pair.source.path, nfs4.BOTH)
    peers.origin.client.write(writer, noise(MiB), done, nfs4.UNSTABLE)
    pair.copy_all(4 * MiB - done, done, done)
    assert_same(pair.target.read(), pair.source.read())


def test_ranges(peers):
    pair = peers.pull(noise(1000))
    for offset, count in [(1001, 0), (0, 1001), (1000, 1),
                          (1, nfs4.UINT64_MAX)]:
        assert pair.copy(offset, 0, count).status == St.INVAL
    assert pair.copy(0, nfs4.INT64_MAX - 10).status == St.FBIG
    assert pair.copy(1000).count == 0
    assert pair.target.read() == b""
    assert pair.copy(400).count == 600
    assert pair.target.read() == pair.source.read(400)


def test_a_source_that_gives_small_reads(peers):
    peers.origin.configure(src=dict(MaxRead=64 * KiB, PrefRead=64 * KiB))
    peers.pull(long_data()[:3 * MiB + 5]).assert_done()


@pytest.mark.parametrize("squash", ["Root_Squash", "All_Squash"])
def test_squashing_at_the_source_does_not_break_a_users_copy(peers, squash):
    peers.origin.configure(src=dict(Squash="Root_Squash", CLIENT=dict(
        Clients=DESTINATION, Squash=squash, Access_Type="RO")))
    for mode, uid, gid in [(0o600, 1000, 0), (0o060, 0, 3000)]:
        source = peers.origin.src.file(noise(MiB), mode=mode, uid=uid, gid=gid)
        granted_pair(peers.origin.client, source, peers.client,
                     peers.dst.file(), auth=USER).assert_done(auth=USER)


def test_a_special_source_stateid_is_refused(peers):
    pair = peers.pull()
    for stateid in (nfs4.ANONYMOUS, nfs4.BYPASS, nfs4.CURRENT, nfs4.INVALID,
                    nfs4.BYPASS.with_seqid(0), nfs4.ANONYMOUS.with_seqid(7)):
        pair.src = pair.src.using(stateid)
        pair.assert_refused(St.BAD_STATEID)


def test_without_a_live_grant_not_even_the_size_is_told(peers):
    for size in (0, MiB):
        pair = peers.pull(b"", size=size)
        checked(peers.origin.client.offload_cancel(pair.opened,
                                                   pair.src.stateid))
        for offset in (0, size, size + 1):
            assert pair.copy(offset).status == St.OFFLOAD_DENIED
        for count in (2, size + 2):
            reply = pair.copy(0, nfs4.INT64_MAX, count)
            assert reply.status == St.OFFLOAD_DENIED
        assert pair.target.stat().st_size == 0


def test_without_a_live_grant_the_destinations_errors_tell_nothing(peers):
    pair = peers.pull()
    peers.faults.add(pair.target, faults.OPEN, errno.EIO)
    peers.faults.add(pair.target, faults.WRITE, errno.EIO)
    assert pair.copy(0, 0, KiB, sync=False).status == St.IO
    checked(peers.origin.client.offload_cancel(pair.opened, pair.src.stateid))
    for count in (KiB, MiB):
        assert pair.copy(0, 0, count, sync=False).status == St.OFFLOAD_DENIED


def test_an_open_stateid_is_no_grant(peers):
    """Or a client could copy where COPY_NOTIFY would have refused it."""
    pair = peers.pull()
    pair.src = pair.opened
    pair.assert_refused(St.OFFLOAD_DENIED)


def test_one_file_behind_both_servers_is_not_copied_onto_itself(peers):
    stored = peers.dst.file(noise(2 * MiB))
    twin = peers.add_export(peers.origin, Export(
        peers.dst.backend, 7, peers.dst.folder, Inter_Server_Copy=True))
    before = stored.read()
    pair = granted_pair(peers.origin.client, Stored(twin, stored.name),
                        peers.client, stored)
    assert pair.copy(0, KiB, MiB).status == St.OFFLOAD_DENIED
    assert_same(stored.read(), before)


def test_a_stale_size_at_the_source_does_not_cut_the_copy_short(peers):
    pair = peers.pull(noise(KiB))
    peers.origin.client.getattr(pair.opened, "size")
    with open(pair.source.local, "ab") as file:
        file.write(noise(KiB))
    reply = pair.copy()
    if reply.status != St.OFFLOAD_DENIED:
        assert checked(reply).count == 2 * KiB
        pair.assert_prefix(2 * KiB)


@pytest.mark.parametrize("change", [
    dict(dst=dict(Inter_Server_Copy=None)), dict(dst=dict(Copy_Offload=False)),
    dict(Copy_Offload=False), dict(Copy_Peers=None)],
    ids=["by-default", "export", "server", "no-peers"])
def test_turned_off_at_the_destination(peers, change):
    pair = peers.pull()
    pair.assert_done()
    peers.configure(**change)
    peers.pull().assert_refused(St.OFFLOAD_DENIED)


def test_the_source_is_not_exported_to_the_destination(peers):
    peers.origin.configure(src=dict(CLIENT=dict(Clients=DESTINATION,
                                                Access_Type="None")))
    before = peers.server.stats()["refusals"]["peer_refused"]
    peers.pull().assert_refused(St.OFFLOAD_DENIED)
    assert peers.server.stats()["refusals"]["peer_refused"] == before + 1


def test_the_destination_file_is_checked_as_for_write(peers):
    pair = peers.pull()
    writable, pair.dst = pair.dst, peers.client.open(pair.target.path)
    pair.assert_refused(St.OPENMODE)
    pair.dst = writable
    peers.client.setattr(writable, mode=0o644)
    pair.assert_refused(St.ACCESS, auth=USER)
    peers.configure(dst=dict(Access_Type="RO"))
    pair.assert_refused(St.ROFS)


def test_in_the_background(peers):
    peers.configure(**STEPWISE)
    pair = peers.start_slowly(peers.pull(long_data()))
    peers.wait_progress(pair)
    assert pair.status().complete is None
    record = peers.record(pair)
    assert (record["state"], record["bytes_total"]) == ("running", LONG)
    assert SOURCE in peers.server.mgr("show", "copy", record["id"]).stdout
    peers.let_run()
    assert pair.assert_reported_whole().committed == nfs4.FILE_SYNC
    status = pair.status()
    assert (status.complete, status.count) == (St.OK, LONG)


@pytest.mark.parametrize("end", ["client", "administrator", "grant", "close",
                                 "source-close", "no-peer"])
def test_a_job_is_stopped(peers, end):
    peers.configure(**SLOW)
    pair = peers.pull(long_data()).start()
    user = peers.origin.client
    {"client": lambda: checked(pair.cancel()),
     "administrator": lambda: peers.server.bus.copymgr(
         "CancelCopy", peers.record(pair)["id"], False),
     "grant": lambda: user.offload_cancel(pair.opened, pair.src.stateid),
     "close": lambda: pair.client.close(pair.dst),
     "source-close": lambda: user.close(pair.opened),
     "no-peer": lambda: peers.configure(Copy_Peers=[DESTINATION])}[end]()
    status = pair.poll()
    assert status.complete == St.OK and status.count < LONG
    pair.assert_prefix(status.count)
    if end != "client":
        assert pair.callback().count == status.count


def test_it_shares_the_limits_of_local_copies(peers):
    peers.configure(Max_Async_Copies_Per_Client=1, **SLOW)
    peers.job()
    pair = peers.pull(long_data())
    pair.assert_short(pair.attempt(sync=False))
    peers.configure(Copy_Limit_Action="Refuse")
    assert pair.attempt(sync=False).status == St.OFFLOAD_NO_REQS


def test_shutdown_reports_the_job(make_peers):
    peers = make_peers(destination=SLOW)
    pair = peers.pull(long_data()).start()
    peers.server.stop()
    pair.assert_short(pair.callback())


@pytest.mark.parametrize("how", ["killed", "stopped", "restarted"])
def test_the_source_goes_in_mid_copy(make_peers, how):
    peers = make_peers(source={})
    peers.configure(**SLOW)
    pair, source = peers.pull(long_data()).start(), peers.origin.server
    peers.wait_progress(pair)
    {"killed": source.kill, "stopped": source.stop,
     "restarted": lambda: source.restart(kill=True)}[how]()
    call = pair.callback()
    pair.assert_short(call)
    assert pair.copy(call.count, call.count).status == St.OFFLOAD_DENIED

    peers.hurry()
    if not source.running:
        source.start()
    again = granted_pair(source.client(), pair.source, pair.client,
                         pair.target)
    again.copy_all(LONG - call.count, call.count, call.count)
    pair.assert_prefix(LONG)
    source.kill()


def test_two_servers_copy_from_each_other(make_peers):
    nfsv4 = dict(Max_Copy_Workers=1, **STEPWISE)
    peers = make_peers(nfsv4, nfsv4)
    data = long_data()[:6 * MiB]
    pairs = [granted_pair(a.client, a.src.file(data), b.client, b.dst.file())
             for a, b in [(peers.origin, peers), (peers, peers.origin)] * 4]
    requests = [pair.submit(sync=False) for pair in pairs]
    for pair, request in zip(pairs, requests):
        assert checked(pair.client.outcome(request.result())).count == 6 * MiB
        pair.assert_prefix(6 * MiB)


def test_a_server_that_is_its_own_source(peers):
    granted_pair(peers.client, peers.src.file(noise(2 * MiB)), peers.client,
                 peers.dst.file()).assert_done()

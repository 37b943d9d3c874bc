# SPDX-License-Identifier: LGPL-3.0-or-later
"""COPY moves the right bytes, keeps holes, and tells the truth about it."""

import os

import pytest

from lab import GiB, KiB, MiB, nfs4, ops
from lab.backend import assert_same, noise
from lab.client import both
from lab.nfs4 import St
from lab.site import LONG, SITES, Pair, long_data, on

EVERY = on(*(name for name in SITES if "delegating" not in name))
EACH_METHOD = on("ext4", "xfs", "xfs-to-ext4", "fallback", "ceph")


@EVERY
def test_whole_files_are_copied_by_the_best_method(site):
    for size in (1, 4095, 4096, MiB + 1, 9 * MiB):
        pair = site.pair(long_data()[:size])
        reply = pair.copy(count=size)
        assert (reply.status, reply.count, reply.job) == (St.OK, size, None)
        assert reply.synchronous and reply.consecutive
        pair.assert_prefix(size)
    assert site.record(pair)["method"] == site.method


@EACH_METHOD
def test_count_zero_copies_to_the_end_of_the_source(site):
    data = noise(100_000)
    pair = site.pair(data)
    assert pair.copy(12345).count == len(data) - 12345
    assert_same(pair.target.read(), data[12345:])


@EACH_METHOD
@pytest.mark.parametrize("size", [0, 5000])
def test_an_empty_range_changes_nothing(site, size):
    pair = site.pair(noise(size), old=b"old")
    reply = pair.copy(size, MiB, sync=False)
    assert (reply.status, reply.count, reply.job) == (St.OK, 0, None)
    assert pair.target.read() == b"old"


@EACH_METHOD
def test_bytes_around_the_range_are_left_alone(site):
    data, old = noise(8192 + 100), noise(64 * KiB)
    pair = site.pair(data, old)
    assert pair.copy(0, 4096).count == len(data)
    assert_same(pair.target.read(), old[:4096] + data + old[4096 + len(data):])


@EACH_METHOD
def test_offsets_beyond_four_gib(site):
    data = noise(70_000)
    pair = site.pair([(5 * GiB + 1, data)])
    assert pair.copy(5 * GiB + 1, 6 * GiB + 3).count == len(data)
    assert_same(pair.target.read(6 * GiB), bytes(3) + data)
    assert pair.target.read(2 * GiB, 4096) == bytes(4096)


@on("ext4", "xfs", "btrfs", "xfs-to-ext4", "ext4-to-xfs", "null-ext4",
    "fallback")
def test_holes_stay_holes(site):
    pieces = [(at * MiB, noise(64 * KiB)) for at in (1, 5, 20)]
    pair = site.pair(pieces, size=30 * MiB)
    pair.copy_all(30 * MiB)
    assert pair.target.extents() == pair.source.extents()
    assert pair.target.stat().st_blocks * 512 < MiB
    pair.assert_prefix(30 * MiB)


@on("ext4", "xfs", "xfs-to-ext4")
def test_a_huge_hole_is_not_read(site):
    pair = site.pair([(0, b"head"), (1024 * GiB, b"tail")])
    pair.copy_all(1024 * GiB + 4)
    assert pair.target.read(0, 5) == b"head\0"
    assert pair.target.read(1024 * GiB - 1) == b"\0tail"
    assert pair.target.stat().st_blocks * 512 < MiB


@EVERY
def test_a_hole_erases_what_the_destination_held(site):
    old = noise(3 * MiB)
    pair = site.pair([(MiB, b"island")], old, size=2 * MiB)
    pair.copy_all(2 * MiB, 0, 1000)
    assert_same(pair.target.read(),
                old[:1000] + pair.source.read() + old[1000 + 2 * MiB:])


@EACH_METHOD
@pytest.mark.parametrize("head", [b"", b"head"], ids=["all-hole", "data"])
def test_a_trailing_hole_sets_the_size(site, head):
    size = 3 * MiB + 17
    pair = site.pair(head, old=noise(5000), size=size)
    pair.copy_all(size)
    pair.assert_prefix(size)
    assert pair.client.getattr(pair.dst, "size").size == size


@on("ext4", "xfs-to-ext4", "fallback", "ceph")
def test_a_source_that_shrank_is_not_a_trailing_hole(site):
    pair = site.job()
    other = site.server.client()
    other.setattr(other.lookup(pair.source.path), size=LONG - MiB)
    site.hurry()
    call = pair.callback()
    assert (call.status, call.count) == (St.OK, LONG - MiB)
    pair.assert_prefix(call.count)


@EACH_METHOD
def test_unstable_writes_to_the_source_are_copied(site):
    data = noise(MiB + 5)
    pair = site.pair(b"", size=4 * MiB)
    writer = pair.client.open(pair.source.path, nfs4.WRITE)
    pair.client.write(writer, data, MiB, nfs4.UNSTABLE)
    pair.copy_all(4 * MiB)
    assert_same(pair.target.read(), (bytes(MiB) + data).ljust(4 * MiB, b"\0"))


@EVERY
@pytest.mark.parametrize("content", ["data", "hole"])
def test_attributes_are_right_at_once(site, content):
    pair = site.pair(noise(MiB) if content == "data" else b"", size=MiB)
    names = ("size", "change", "time_modify", "time_metadata")
    before = pair.client.getattr(pair.dst, *names)
    source = pair.client.getattr(pair.src, *names)
    after = pair.client.must(*both(pair.src, pair.dst), pair.operation(),
                             ops.getattrs(*names))
    assert after.size == MiB
    assert after.change != before.change
    assert after.time_modify > before.time_modify
    assert after.time_metadata > before.time_metadata
    assert pair.client.getattr(pair.src, "change").change == source.change
    assert_same(pair.client.read(pair.dst), pair.source.read())


@EACH_METHOD
def test_the_verifier_is_the_one_that_commit_gives(site):
    pair = site.pair()
    reply = pair.client.must(*both(pair.src, pair.dst), pair.operation(),
                             ops.commit())
    assert reply.results[-2].verifier == reply.verifier


@EACH_METHOD
def test_an_export_that_forces_commits_gets_file_sync(site):
    site.configure(dst=dict(NFS_Commit=True))
    assert site.pair().copy().committed == nfs4.FILE_SYNC


def test_a_verifier_that_survives_a_restart_gets_file_sync(own_site):
    site = own_site()
    site.server.blocks["NFS_CORE_PARAM"] = dict(Unique_Server_Id=7)
    site.server.restart(kill=True)
    assert site.pair().copy().committed == nfs4.FILE_SYNC


@EACH_METHOD
def test_two_copies_in_one_compound(site):
    pair = site.pair()
    second = Pair(pair.client, pair.target, site.src.file())
    pair.client.must(*both(pair.src, pair.dst), pair.operation(),
                     *both(second.src, second.dst), second.operation())
    assert_same(second.target.read(), pair.source.read())


@EACH_METHOD
def test_pipelined_copies_fill_one_file(site):
    piece, count = 100_001, 32
    pair = site.pair(noise(piece * count))
    requests = [pair.client.start_copy(pair.src, pair.dst, at, at, piece)
                for at in reversed(range(0, piece * count, piece))]
    assert [r.result().count for r in requests] == [piece] * count
    pair.assert_prefix(piece * count)


@on("ext4", "xfs", "fallback")
def test_a_late_hole_does_not_cut_off_what_lies_behind_it(site):
    piece, count = 256 * KiB, 32
    pair = site.pair([(at * piece, noise(piece)) for at in range(1, count, 2)])
    requests = [pair.client.start_copy(pair.src, pair.dst, at, at, piece)
                for at in range(0, piece * count, piece)]
    assert [r.result().count for r in requests] == [piece] * count
    pair.assert_prefix(piece * count)


@on("ext4", "xfs")
def test_a_copy_is_independent_of_its_source(site):
    pair = site.pair()
    data = pair.source.read()
    pair.assert_done()
    with open(pair.source.local, "r+b") as source:
        os.pwrite(source.fileno(), b"changed", 100)
    assert_same(pair.client.read(pair.dst), data)

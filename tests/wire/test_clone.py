# SPDX-License-Identifier: LGPL-3.0-or-later
"""CLONE and the clone_blksize attribute."""

import re

import pytest

from lab import KiB, MiB, ops
from lab.backend import assert_same, noise
from lab.client import both
from lab.host import run
from lab.nfs4 import St
from lab.site import Pair, on

BLOCK = 4 * KiB
CLONE_BLKSIZE = 77
CLONING = on("xfs", "xfs-pair", "btrfs", "null-xfs")


def shares_all_blocks(file):
    extents = re.findall(r"^\s*\d+: .* (0x\w+)$",
                         run("xfs_io", "-r", "-c", "fiemap -v", file.local),
                         re.M)
    return extents and all(int(flags, 16) & 0x2000 for flags in extents)


@CLONING
@pytest.mark.parametrize("size", [100, 3 * MiB + 100])
def test_a_whole_file_shares_its_blocks(site, size):
    pair = site.pair(noise(size))
    before = pair.client.getattr(pair.dst, "size", "change")
    after = pair.client.must(
        *both(pair.src, pair.dst), ops.clone(pair.src.stateid,
                                             pair.dst.stateid),
        ops.getattrs("size", "change"))
    assert after.size == size and after.change != before.change
    pair.assert_prefix(size)
    # Btrfs keeps a tiny file inside its metadata.
    assert size < BLOCK or shares_all_blocks(pair.target)
    record = site.record(pair)
    assert (record["kind"], record["method"]) == ("clone", "reflink")


@CLONING
def test_copy_shares_blocks_too(site):
    pair = site.pair(noise(MiB))
    pair.assert_done()
    assert shares_all_blocks(pair.target)


@CLONING
def test_a_range(site):
    data, old = noise(16 * BLOCK), noise(16 * BLOCK)
    pair = site.pair(data, old)
    assert pair.clone(2 * BLOCK, 5 * BLOCK, 3 * BLOCK).status == St.OK
    assert_same(pair.target.read(), old[:5 * BLOCK]
                + data[2 * BLOCK:5 * BLOCK] + old[8 * BLOCK:])


@CLONING
@pytest.mark.parametrize("count", [0, BLOCK + 10])
def test_an_unaligned_count_may_end_at_the_sources_end(site, count):
    data = noise(3 * BLOCK + 10)
    pair = site.pair(data)
    assert pair.clone(2 * BLOCK, BLOCK, count).status == St.OK
    assert_same(pair.target.read(), bytes(BLOCK) + data[2 * BLOCK:])


@CLONING
def test_an_empty_source(site):
    pair = site.pair(b"", b"old")
    assert pair.clone().status == St.OK
    assert pair.target.read() == b"old"


@CLONING
def test_misaligned_ranges(site):
    old = noise(16 * BLOCK)
    pair = site.pair(noise(8 * BLOCK + 10), old)
    for request in [(1, 0, BLOCK), (0, 1, BLOCK), (0, 0, BLOCK + 1),
                    (512, 512, 512), (1, 1, 0)]:
        assert pair.clone(*request).status == St.INVAL, request
    assert_same(pair.target.read(), old)


@CLONING
def test_an_unaligned_end_inside_the_destination(site):
    pair = site.pair(noise(2 * BLOCK + 10), noise(16 * BLOCK))
    pair.kind = "clone"
    pair.assert_refused(St.INVAL)


@on("xfs", "btrfs", "null-xfs")
@pytest.mark.parametrize("opened", [True, False], ids=["open", "anonymous"])
def test_within_one_file(site, opened):
    data = noise(4 * BLOCK)
    file = site.src.file(data)
    pair = Pair(site.client, file, file, opened=opened)
    for request in [(0, BLOCK, 2 * BLOCK), (BLOCK, 0, 2 * BLOCK), (0, 0, 0),
                    (0, 3 * BLOCK, 0)]:
        assert pair.clone(*request).status == St.INVAL, request
    assert pair.clone(0, 4 * BLOCK, 0).status == St.OK
    pair.src = pair.dst
    assert pair.clone(0, BLOCK, BLOCK).status == St.OK
    assert_same(file.read(), data[:BLOCK] * 2 + data[2 * BLOCK:] + data)


@on("xfs-to-xfs", "ext4-to-xfs", "xfs-to-ext4", "ext4-to-ceph", "ceph-to-ext4")
@pytest.mark.parametrize("data", [None, b""], ids=["data", "empty"])
def test_across_file_systems(site, data):
    pair = site.pair(data, b"old")
    pair.kind = "clone"
    # A destination that can never clone may say so instead.
    if site.dst.backend.reflink or pair.attempt().status != St.NOTSUPP:
        pair.assert_refused(St.XDEV)
    assert pair.target.read() == b"old"


@on("ext4", "ext4-pair", "null-ext4", "ceph")
@pytest.mark.parametrize("data", [None, b""], ids=["data", "empty"])
def test_without_reflinks(site, data):
    pair = site.pair(data, b"old")
    pair.kind = "clone"
    pair.assert_refused(St.NOTSUPP)


@CLONING
def test_clone_is_neither_cut_short_nor_slowed(site):
    site.configure(Short_Copy=True, Copy_Offload_Chunk_Size=MiB,
                   Copy_Sync_Time_Ms=0, Copy_Max_Rate=64 * KiB)
    pair = site.pair(noise(8 * MiB))
    pair.kind = "clone"
    pair.assert_done()


@CLONING
def test_clone_blksize_is_the_block_size(site):
    client = site.client
    for path in (site.dst.pseudo, site.dst.file().path):
        file = client.lookup(path)
        got = client.getattr(file, "supported_attrs", "clone_blksize")
        assert CLONE_BLKSIZE in got.supported_attrs
        assert got.clone_blksize == BLOCK
    assert client.on(file, ops.verify(clone_blksize=BLOCK)).status == St.OK
    assert client.on(file, ops.verify(clone_blksize=1)).status == St.NOT_SAME


@on("xfs")
def test_clone_blksize_is_read_only(site):
    pair = site.pair()
    change = ops.setattrs(pair.dst.stateid, clone_blksize=512)
    assert pair.client.on(pair.dst, change).status == St.INVAL


@on("ext4", "null-ext4", "ceph")
def test_clone_blksize_promises_nothing_elsewhere(site):
    for path in ("/", site.dst.pseudo, site.dst.file().path):
        got = site.client.getattr(site.client.lookup(path), "clone_blksize")
        assert not got.clone_blksize

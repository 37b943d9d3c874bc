# SPDX-License-Identifier: LGPL-3.0-or-later
"""WRITE_SAME lays out blocks.  What it shares with COPY is tested there."""

import random

import pytest

from lab import GiB, KiB, MiB, nfs4, ops
from lab.backend import assert_same, noise
from lab.nfs4 import INT64_MAX, UINT64_MAX, Blocks, St
from lab.site import SLOW, on

ABSENT = UINT64_MAX
BACKENDS = on("ext4", "xfs", "null-ext4", "ceph")


def write_all(pair, blocks, stable=nfs4.FILE_SYNC):
    """Ask again for the rest after a short result."""
    while blocks.count:
        got = pair.client.outcome(
            pair.client.write_same(pair.dst, blocks, stable))
        assert got.status == St.OK
        done, partial = divmod(got.count, blocks.size)
        assert 0 < done <= blocks.count and not partial
        blocks = blocks._replace(offset=blocks.offset + got.count,
                                 count=blocks.count - done,
                                 number=blocks.number + done)


@BACKENDS
def test_the_example_of_rfc_7862_section_8_3(site):
    pair = site.pair(b"")
    guard = bytes.fromhex("feedface")
    reply = pair.client.write_same(
        pair.dst, Blocks(0, 4 * KiB, 100, 0, 0, 8, guard))
    assert (reply.status, reply.count, reply.job) == (St.OK, 400 * KiB, None)
    assert pair.client.getattr(pair.dst, "size").size == 400 * KiB
    assert_same(pair.client.read(pair.dst), b"".join(
        bytes([0, 0, 0, number, 0, 0, 0, 0]) + guard + bytes(4 * KiB - 12)
        for number in range(100)))


@BACKENDS
def test_the_example_of_rfc_7862_section_8_4(site):
    old = noise(10 * MiB)
    pair = site.pair(b"", old)
    write_all(pair, Blocks(0, KiB, 10000, 0, 0, 0, bytes(4)))
    assert_same(pair.target.read(), bytes(10000 * KiB) + old[10000 * KiB:])


@BACKENDS
def test_zeros_erase_and_extend(site):
    old = noise(100_000)
    pair = site.pair(b"", old)
    write_all(pair, Blocks(777, 1000, 3000))
    assert_same(pair.target.read(), old[:777] + bytes(3_000_000))
    assert pair.client.getattr(pair.dst, "size").size == 3_000_777


@on("ext4", "xfs", "null-ext4")
def test_zeros_are_not_written_out(site):
    site.configure(Copy_Max_Rate=64 * KiB)
    pair = site.pair(b"", noise(MiB))
    write_all(pair, Blocks(0, MiB, 1024))
    assert pair.target.stat().st_size == GiB
    assert pair.target.extents() == []


def random_blocks(rng):
    size = rng.choice([1, 4, 7, 512, 1000, 4096, 65537, MiB])
    count = rng.randint(1, min(max(3 * MiB // size, 3), 20000))
    pattern = rng.randbytes(rng.randint(0, min(size, rng.choice([8, 600]))))
    number_at = rng.choice([0, size - 4, rng.randint(0, max(size - 4, 0))])
    room = size - len(pattern)
    return Blocks(
        rng.choice([0, 4096, rng.randrange(MiB)]), size, count,
        number_at if size >= 4 and rng.random() < 0.7 else ABSENT,
        rng.choice([0, rng.getrandbits(31), (1 << 32) - count]),
        rng.choice([0, room, rng.randint(0, room), ABSENT]), pattern)


@BACKENDS
@pytest.mark.parametrize("seed", [1, 2] + [
    pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 40)])
def test_random_layouts(site, seed):
    rng = random.Random(f"{site.name} {seed}")
    if seed % 2:
        site.configure(Copy_Offload_Chunk_Size=MiB, Copy_Sync_Time_Ms=0)
    model = bytearray(noise(MiB, seed))
    pair = site.pair(b"", bytes(model))
    for _ in range(12):
        blocks = random_blocks(rng)
        print(blocks)
        write_all(pair, blocks, rng.randrange(3))
        model[blocks.offset:blocks.offset + blocks.size * blocks.count] = (
            blocks.expected())
        assert_same(pair.client.read(pair.dst), model)


@on("ext4", "ceph")
@pytest.mark.parametrize("stable", [
    nfs4.UNSTABLE, nfs4.DATA_SYNC, nfs4.FILE_SYNC])
def test_it_is_as_stable_as_asked(site, stable):
    pair = site.pair(b"")
    reply = pair.client.write_same(
        pair.dst, Blocks(0, 512, 8, pattern_at=0, pattern=b"x"), stable)
    assert stable <= reply.committed <= nfs4.FILE_SYNC
    assert reply.verifier == pair.client.commit(pair.dst)


@on("ext4", "ceph")
@pytest.mark.parametrize("size", [1000, 100_003])
def test_a_cancelled_run_ends_at_a_block_boundary(site, size):
    site.configure(**SLOW)
    pair = site.pair(b"")
    pair.kind = "write_same"
    pair.blocks = Blocks(0, size, 16 * MiB // size, 0, 9, size - 3, b"end")
    assert pair.start().cancel().status == St.OK
    status = pair.status()
    assert status.complete == St.OK and status.count % size == 0
    pair.assert_prefix(status.count)
    assert site.record(pair)["kind"] == "write_same"


def test_no_blocks(site):
    pair = site.pair(b"", b"old")
    reply = pair.client.write_same(pair.dst, Blocks(MiB, 512, 0))
    assert (reply.status, reply.count, reply.job) == (St.OK, 0, None)
    assert pair.target.read() == b"old"


@pytest.mark.parametrize("status, layouts", [
    (St.INVAL, [
        Blocks(0, 0, 1), Blocks(0, MiB + 1, 1), Blocks(0, 1 << 32, 1),
        Blocks(0, 512, 1, number_at=509), Blocks(0, 3, 1, number_at=0),
        Blocks(0, 512, 1, number_at=UINT64_MAX - 1),
        Blocks(0, 512, 1, number_at=1 << 32),
        Blocks(0, 512, 2, number_at=0, number=(1 << 32) - 1),
        Blocks(0, 512, 1, pattern_at=510, pattern=b"abc"),
        Blocks(0, 2, 1, pattern_at=0, pattern=b"abc"),
        Blocks(0, 512, 1, pattern_at=UINT64_MAX - 1, pattern=b"abc")]),
    (St.FBIG, [
        Blocks(0, MiB, 1 << 44), Blocks(0, 2, UINT64_MAX),
        Blocks(0, MiB, 1 << 43), Blocks(INT64_MAX, 512, 1),
        Blocks(UINT64_MAX - 511, 512, 1), Blocks(UINT64_MAX, 512, 2)])],
    ids=["INVAL", "FBIG"])
def test_impossible_layouts(site, status, layouts):
    pair = site.pair(b"", b"old")
    for blocks in layouts:
        reply = pair.client.write_same(pair.dst, blocks)
        assert reply.status == status, blocks
    assert pair.target.read() == b"old"


def test_a_pattern_as_large_as_the_largest_block(site):
    pair, pattern = site.pair(b""), noise(MiB)
    write_all(pair, Blocks(0, MiB, 2, pattern_at=0, pattern=pattern))
    assert_same(pair.target.read(), pattern * 2)


def test_it_needs_a_regular_file(site):
    client = site.client
    operation = ops.write_same(nfs4.ANONYMOUS, Blocks(0, 512, 1))
    assert client.compound(operation).status == St.NOFILEHANDLE
    folder = client.lookup(site.dst.pseudo)
    assert client.on(folder, operation).status in (St.ISDIR, St.WRONG_TYPE)

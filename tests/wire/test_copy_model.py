# SPDX-License-Identifier: LGPL-3.0-or-later
"""Seeded random ranges and hole layouts, checked against a bytearray."""

import random

import pytest

from lab import KiB, MiB
from lab.backend import assert_same
from lab.nfs4 import St
from lab.site import LONG, long_data, on

SEEDS = pytest.mark.parametrize("seed", [1, 2] + [
    pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 40)])


def position(rng, limit):
    """At most limit; often on, or next to, a boundary that matters."""
    unit = rng.choice([1, 512, 4 * KiB, 4 * KiB, 64 * KiB, MiB])
    at = rng.randint(0, limit) // unit * unit + rng.choice([0, 0, 0, -1, 1])
    return min(max(at, 0), limit)


def random_range(rng, size):
    """Where in a source of this size to start, how much, and where to."""
    start = position(rng, size // rng.choice([1, 8]))
    count = rng.choice([size - start, position(rng, size - start)])
    return start, count, rng.choice([start, position(rng, 6 * MiB)])


def layout(rng, limit):
    """Pieces of data, and the whole file that they make with its holes."""
    size = position(rng, limit)
    edges = rng.choice([0, 2, 5, 16])
    cuts = sorted(position(rng, size) for _ in range(edges))
    cuts = [0] * rng.randint(0, 1) + cuts + [size]
    shift = rng.randrange(LONG - size)
    model, pieces = bytearray(size), []
    for start, end in zip(cuts[::2], cuts[1::2]):
        model[start:end] = long_data()[shift + start:shift + end]
        pieces.append((start, bytes(model[start:end])))
    return pieces, model


def overlay(model, offset, data):
    if data:
        model.extend(bytes(max(0, offset - len(model))))
        model[offset:offset + len(data)] = data


def random_pair(site, rng):
    (pieces, source), (old, target) = (layout(rng, 5 * MiB) for _ in "ab")
    pair = site.pair(pieces, old, len(source))
    pair.client.setattr(pair.dst, size=len(target))
    return pair, source, target


@on("ext4", "xfs", "btrfs", "xfs-to-ext4", "ext4-to-xfs", "fallback",
    "fallback-xfs", "ceph", "ext4-to-ceph", "ceph-to-ext4")
@SEEDS
def test_random_copies(site, seed):
    rng = random.Random(f"{site.name} {seed}")
    if seed % 2:
        site.configure(Copy_Offload_Chunk_Size=MiB, Copy_Sync_Time_Ms=0)
    for _ in range(4):
        pair, source, target = random_pair(site, rng)
        for _ in range(4):
            start, count, at = random_range(rng, len(source))
            print(f"{count} bytes from {start} of {len(source)} to {at}")
            pair.copy_all(count, start, at, sync=rng.random() < 0.5)
            overlay(target, at, source[start:start + count])
            assert_same(pair.target.read(), target)
        assert_same(pair.client.read(pair.dst), target)
        assert_same(pair.source.read(), source)


@on("ext4", "xfs-to-ext4", "ext4-to-xfs", "fallback", "ceph")
@SEEDS
def test_large_dense_ranges_among_cached_writes(site, seed):
    """Large aligned runs may bypass the page cache, which must keep up."""
    rng = random.Random(f"dense {site.name} {seed}")
    source, target = bytearray(long_data()), bytearray()
    pair = site.pair(long_data())
    writer = pair.client.create(pair.source.path)
    for turn in range(3):
        start, at = (rng.randrange(4) * rng.choice([4 * KiB, MiB])
                     for _ in "ab")
        count = rng.randint(4, 12) * MiB + [0, 4 * KiB, 77][turn]
        for file, model in ((writer, source), (pair.dst, target)):
            where, dirt = position(rng, 8 * MiB), rng.randbytes(5000)
            pair.client.write(file, dirt, where, stable=0)
            overlay(model, where, dirt)
        pair.copy_all(count, start, at, sync=bool(turn % 2))
        overlay(target, at, source[start:start + count])
        assert_same(pair.client.read(pair.dst), target)
    pair.client.commit(pair.dst)
    assert_same(pair.target.read(), target)


@on("xfs", "btrfs")
@SEEDS
def test_random_clones(site, seed):
    rng = random.Random(f"clone {site.name} {seed}")
    block = 4 * KiB
    for _ in range(4):
        pair, source, target = random_pair(site, rng)
        blocks = len(source) // block
        for _ in range(4 if blocks else 0):
            first = rng.randrange(blocks)
            start = first * block
            count = rng.randint(1, blocks - first) * block
            at = rng.randrange(1500) * block
            assert pair.clone(start, at, count).status == St.OK
            overlay(target, at, source[start:start + count])
            assert_same(pair.target.read(), target)

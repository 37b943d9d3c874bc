# SPDX-License-Identifier: LGPL-3.0-or-later
"""The seeded model of test_copy_model, from every source to every writer.

"plain" is a backend that has no source or writer of its own, and so is read
and written by read2 and write2.
"""

import contextlib
import functools
import itertools
import random

import pytest

from lab import KiB, MiB, old_backend
from lab.backend import Export, assert_same
from lab.nfs4 import UINT64_MAX, Blocks
from lab.peers import DESTINATION, PEERS, SOURCE, granted_pair
from lab.server import Server
from lab.session import checked
from lab.site import Pair
from test_copy_model import layout, overlay, position, random_range

WRITERS = ("ext4", "xfs", "zstd", "fuse", "ceph", "plain")
SOURCES = (*WRITERS, "peer", "pattern")
SEEDS = [1] + [pytest.param(seed, marks=pytest.mark.long)
               for seed in range(2, 8)]
# Enough for direct I/O, and for more than one piece in flight
LIMIT = 9 * MiB

_ids = itertools.count(3000)


def cases(*lists):
    return [pytest.param(*names, marks=[pytest.mark.xdist_group("ceph")]
                         * ("ceph" in names))
            for names in itertools.product(*lists)]


@pytest.fixture(scope="module")
def servers(backends):
    """servers(address, names, ...) has a .named export of each backend."""
    with contextlib.ExitStack() as stack:
        @functools.cache
        def server(address, names, old_vfs=False):
            exports = {
                name: Export(backends(name.replace("plain", "ext4")),
                             next(_ids), null=name == "plain",
                             Inter_Server_Copy=True) for name in names}
            made = Server(exports.values(),
                          dict(Copy_Peers=PEERS, Copy_Sync_Time_Ms=0),
                          address=address,
                          env=old_backend.environment(old_vfs))
            made.named = exports
            for export in exports.values():
                stack.callback(export.clear)
            return stack.enter_context(made)
        yield server


def random_blocks(rng):
    size = rng.choice([8, 1000, 4 * KiB, MiB - 1])
    count = 1 + position(rng, LIMIT if size > 8 else 64 * KiB) // size
    marks = rng.choice([(UINT64_MAX,), (size - 4, 7, 1, b"lab")])
    return Blocks(position(rng, LIMIT), size, count, *marks)


def write_all(client, file, blocks):
    while blocks.count:
        done = checked(client.outcome(client.write_same(file, blocks))).count
        assert done and done % blocks.size == 0
        blocks = blocks._replace(offset=blocks.offset + done,
                                 count=blocks.count - done // blocks.size,
                                 number=blocks.number + done // blocks.size)


def run_model(server, origin, source_name, writer_name, rng):
    client = server.client()
    for _ in range(2):
        (pieces, source), (old, target) = (layout(rng, LIMIT) for _ in "ab")
        stored = server.named[writer_name].file(old, len(target))
        if source_name == "peer":
            remote = origin.named["ext4"].file(pieces, len(source))
            pair = granted_pair(origin.client(), remote, client, stored)
        else:
            export = server.named.get(source_name, stored.export)
            pair = Pair(client, export.file(pieces, len(source)), stored)

        for _ in range(3):
            if source_name == "pattern":
                blocks = random_blocks(rng)
                print(blocks)
                write_all(client, pair.dst, blocks)
                overlay(target, blocks.offset, blocks.expected())
            else:
                start, count, at = random_range(rng, len(source))
                print(f"{count} bytes from {start} of {len(source)} to {at}")
                pair.copy_all(count, start, at, sync=rng.random() < 0.5)
                overlay(target, at, source[start:start + count])
            assert_same(pair.target.read(), target)
        client.close(pair.dst)


@pytest.mark.parametrize("source, writer", cases(SOURCES, WRITERS))
@pytest.mark.parametrize("seed", SEEDS)
def test_every_source_into_every_writer(servers, source, writer, seed):
    names = tuple(name for name in WRITERS
                  if name != "ceph" or "ceph" in (source, writer))
    run_model(servers(DESTINATION, names), servers(SOURCE, ("ext4",)), source,
              writer, random.Random(f"{source} {writer} {seed}"))


@pytest.mark.parametrize("source, writer, method", [
    ("ext4", "ext4", "ceph"), ("plain", "plain", "ceph"),
    ("ext4", "plain", "buffered"), ("peer", "ext4", "remote"),
    ("pattern", "plain", "buffered")])
def test_backends_written_for_the_first_release(servers, source, writer,
                                                method):
    """Their own copy_range calls itself ceph."""
    server = servers(DESTINATION, ("ext4", "plain"), old_vfs=True)
    before = {copy["id"] for copy in server.copies()}
    run_model(server, servers(SOURCE, ("ext4",)), source, writer,
              random.Random(f"old {source} {writer}"))
    assert {copy["method"] for copy in server.copies()
            if copy["id"] not in before} - {""} == {method}

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Local files: making them, caching them, comparing them."""

import array
import contextlib
import functools
import os
import time

from lab import KiB, MiB, host
from lab.backend import noise

PIECE = 8 * MiB
PAGE = 4 * KiB


class WrongResult(Exception):
    """A contender did not do its work, so its time means nothing."""


def require(condition, what):
    if not condition:
        raise WrongResult(what)


@functools.cache
def _noise():
    return noise(PIECE, 1)


def pieces(size):
    """Yield (offset, bytes) of dense data in which no page repeats."""
    data = bytearray(_noise())
    base = int.from_bytes(os.urandom(7), "big")
    for offset in range(0, size, PIECE):
        stamps = range(base + offset, base + offset + PIECE, PAGE)
        memoryview(data).cast("Q")[::PAGE // 8] = array.array("Q", stamps)
        yield offset, memoryview(data)[:size - offset]


def fill(path, size):
    """Write a dense file, which ends up durable and not cached."""
    with open(path, "wb") as file:
        for offset, data in pieces(size):
            file.write(data)
            os.posix_fadvise(file.fileno(), 0, offset, os.POSIX_FADV_DONTNEED)
    uncache(path)


def dense(export, size):
    stored = export.file()
    fill(stored.local, size)
    return stored


def uncache(path):
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def cache(path):
    buffer = bytearray(MiB)
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def cached_bytes(*paths):
    return [int(word) for word in
            host.run("fincore", "-bno", "RES", *paths).split()]


def verify(source, copy, ranges=None, prefix=None):
    """Compare the copy, as the disk has it, with the source or its prefix.

    `ranges` limits the comparison to a list of (start, end).
    """
    size = source.stat().st_size if prefix is None else prefix
    require(copy.stat().st_size == size, f"{copy} has the wrong size")
    uncache(copy)
    with open(source, "rb", 0) as one, open(copy, "rb", 0) as other:
        for start, end in ranges or [(0, size)]:
            for at in range(start, end, 64 * KiB):
                count = min(64 * KiB, end - at)
                require(os.pread(one.fileno(), count, at)
                        == os.pread(other.fileno(), count, at),
                        f"{copy} differs from {source} near offset {at}")


@contextlib.contextmanager
def empty(export, count=1, client=None):
    """Yield new empty files, with nothing left to write back anywhere.

    A server keeps the files that it has seen open, and so their blocks, until
    a client removes them.
    """
    made = [export.file() for _ in range(count)]
    os.sync()
    yield made
    for stored in made:
        if client:
            client.remove(stored.path)
        else:
            stored.local.unlink()


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def cp_and_sync(source, copy, *options):
    """The seconds that cp takes, with the fsync() that sync(1) would do."""
    def work():
        host.run("cp", *options, source, copy)
        with open(copy, "rb") as file:
            os.fsync(file.fileno())
    return timed(work)

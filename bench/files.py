# SPDX-License-Identifier: LGPL-3.0-or-later
"""Local files: making them, caching them, comparing them."""

import array
import contextlib
import ctypes
import functools
import mmap
import os
import time
from concurrent.futures import ThreadPoolExecutor

from lab import KiB, MiB, host
from lab.backend import noise

PIECE = 8 * MiB
PAGE = 4 * KiB
SPAN, READERS = 2 * MiB, 4

_libc = ctypes.CDLL(None)
_readers = ThreadPoolExecutor(READERS)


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


@contextlib.contextmanager
def _direct(path):
    fd = os.open(path, os.O_RDONLY | os.O_DIRECT)
    try:
        yield fd
    finally:
        os.close(fd)


def _compare(fds, spans):
    """Return the offset of the first (offset, count) that differs, or None."""
    size = -(-max(count for _, count in spans) // PAGE) * PAGE
    buffers = [mmap.mmap(-1, size, mmap.MAP_PRIVATE) for _ in fds]
    pointers = [ctypes.byref(ctypes.c_char.from_buffer(buffer))
                for buffer in buffers]
    for at, count in spans:
        got = [os.preadv(fd, [buffer], at) for fd, buffer in zip(fds, buffers)]
        if min(got) < count or _libc.memcmp(*pointers, ctypes.c_size_t(count)):
            return at
    return None


def verify(source, copy, ranges=None, prefix=None):
    """Compare the copy with the source, or its prefix, as the disk has them.

    `ranges` limits the comparison to a list of (start, end), on page
    boundaries.  Direct reads leave the page cache as it was.
    """
    size = source.stat().st_size if prefix is None else prefix
    require(copy.stat().st_size == size, f"{copy} has the wrong size")
    spans = [(at, min(SPAN, end - at)) for start, end in ranges or [(0, size)]
             for at in range(start, end, SPAN)]
    shares = [spans[first::READERS] for first in range(READERS)]
    with _direct(source) as one, _direct(copy) as other:
        for at in list(_readers.map(functools.partial(_compare, (one, other)),
                                    filter(None, shares))):
            require(at is None, f"{copy} differs from {source} near {at}")


def verify_small(source, copy):
    require(copy.read_bytes() == source.read_bytes(),
            f"{copy} differs from {source}")


@contextlib.contextmanager
def empty(export, client, count=1):
    """Yield new empty files, with nothing left to write back anywhere.

    A server keeps the files that it has seen open, and so their blocks, until
    a client removes them.
    """
    made = [export.file() for _ in range(count)]
    os.sync()
    yield made
    for stored in made:
        client.remove(stored.path)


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

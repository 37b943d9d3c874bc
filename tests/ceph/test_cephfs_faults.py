# SPDX-License-Identifier: LGPL-3.0-or-later
"""libcephfs fails: the status is true, and the count is a right prefix."""

import errno

import pytest

from lab import KiB, MiB, faults, nfs4
from lab.backend import assert_same, noise
from lab.nfs4 import St
from lab.server import Server

pytestmark = pytest.mark.xdist_group("ceph")

# Two steps of two objects each
CHUNK = 8 * MiB
DATA = noise(13 * MiB, seed=8)
ERRORS = {errno.ENOSPC: St.NOSPC, errno.EDQUOT: St.DQUOT, errno.EIO: St.IO}


@pytest.fixture
def attempt(export):
    """attempt(calls, error, offset) copies; the calls fail from there on."""
    src = export.file(DATA)
    server = Server([export], dict(Copy_Offload_Chunk_Size=CHUNK,
                                   Copy_Sync_Time_Ms=0))
    rules = faults.Faults(server)

    def copy(calls, error, offset=0, **how):
        dst = export.file()
        rules.clear()
        rule = rules.add(dst, calls, error, offset, **how)
        files = client.open(src.path), client.open(dst.path, nfs4.BOTH)
        reply = client.copy(*files, sync=False)
        ended = client.outcome(reply) if reply.status == St.OK else reply
        assert rule.hits
        for file in files:
            client.close(file)
        return ended, dst

    with server:
        client = server.client()
        yield copy


def test_a_write_fails_at_the_start(attempt):
    for error, status in ERRORS.items():
        assert attempt(faults.CEPH_WRITE, error)[0].status == status


@pytest.mark.parametrize("at", [CHUNK + 8 * KiB, len(DATA) - 4 * KiB],
                         ids=["middle", "last"])
def test_a_write_fails_in_the_background(attempt, at):
    for error, status in (ERRORS | {errno.EDQUOT: St.OK}).items():
        ended, dst = attempt(faults.CEPH_WRITE, error, at)
        assert ended.status == status and CHUNK <= ended.count <= at
        assert_same(dst.read(0, ended.count), DATA[:ended.count])


def test_the_flush_fails(attempt):
    for error, status in (ERRORS | {errno.EDQUOT: St.NOSPC}).items():
        ended, _ = attempt(faults.CEPH_FSYNC, error, times=1)
        assert (ended.status, ended.count) == (status, 0)

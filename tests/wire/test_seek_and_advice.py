# SPDX-License-Identifier: LGPL-3.0-or-later
"""SEEK tells the truth on every backend, and IO_ADVISE what it used."""

import os

import pytest

from lab import KiB, MiB, host, nfs4, ops
from lab.backend import noise
from lab.nfs4 import Hint, St
from lab.rpc import AuthSys
from lab.session import checked
from lab.site import on


def seek(client, file, offset, what):
    return client.on(file, ops.seek(file.stateid, offset, what))


def advise(client, file, *hints, offset=0, count=0, **how):
    return client.on(file, ops.io_advise(file.stateid, offset, count, hints),
                     **how)


@on("ext4", "xfs", "btrfs", "null-ext4", "ceph")
def test_seek_skips_no_data(site):
    stored = site.src.file([(MiB, noise(64 * KiB))], 4 * MiB)
    client, logged = site.client, len(site.server.log())
    for file in (client.open(stored.path), client.lookup(stored.path)):
        data = checked(seek(client, file, 5, nfs4.DATA))
        hole = checked(seek(client, file, MiB, nfs4.HOLE))
        assert (data.offset, hole.offset) == (
            (MiB, MiB + 64 * KiB) if site.src.backend.holes else (5, 4 * MiB))
        for what in (nfs4.DATA, nfs4.HOLE):
            for offset in (4 * MiB, 1 << 50, nfs4.UINT64_MAX):
                assert seek(client, file, offset, what).status == St.NXIO
    assert ":CRIT" not in site.server.log()[logged:]


@on("ext4", "xfs", "btrfs", "null-ext4")
def test_the_largest_file_that_is_announced_can_be_written(site):
    client = site.client
    file = client.open(site.src.file().path, nfs4.BOTH)
    size = client.getattr(file, "maxfilesize").maxfilesize
    assert size > 1 << 43
    client.write(file, b"x", size - 1)
    assert client.read(file, size - 1, 1) == b"x"
    assert size - 4 * KiB <= checked(
        seek(client, file, 0, nfs4.DATA)).offset < size


def cached(stored):
    return int(host.run("fincore", "-nb", "-o", "RES", stored.local))


@on("ext4", "null-ext4")
def test_advice_reaches_the_page_cache(site):
    stored = site.src.file(noise(MiB))
    file = site.client.open(stored.path)
    with open(stored.local) as local:
        os.fsync(local.fileno())
    assert cached(stored) == MiB
    assert advise(site.client, file, Hint.DONTNEED).hints == {Hint.DONTNEED}
    assert cached(stored) == 0
    assert advise(site.client, file, Hint.WILLNEED,
                  count=64 * KiB).hints == {Hint.WILLNEED}
    host.wait_for(lambda: cached(stored) == 64 * KiB, "the read-ahead")


@pytest.mark.parametrize("asked, used", [
    ([], []), ([Hint.SEQUENTIAL, Hint.READ, 40], [Hint.SEQUENTIAL]),
    ([Hint.SEQUENTIAL, Hint.RANDOM, Hint.NOREUSE], [Hint.NOREUSE]),
    ([Hint.WILLNEED, Hint.DONTNEED, Hint.SEQUENTIAL_BACKWARDS], [])])
def test_only_the_hints_that_were_used_come_back(site, asked, used):
    file = site.client.open(site.src.file(noise(KiB)).path)
    assert checked(advise(site.client, file, *asked)).hints == set(used)


@on("ceph")
def test_cephfs_uses_no_hint(site):
    file = site.client.open(site.src.file(noise(KiB)).path)
    assert checked(advise(site.client, file, Hint.WILLNEED)).hints == set()


def test_advice_affects_no_other_user(site):
    client = site.client
    file = client.lookup(site.src.file(noise(KiB), mode=0o600).path)
    assert advise(client, file, Hint.RANDOM).hints == set()
    assert advise(client, file, Hint.DONTNEED).hints == {Hint.DONTNEED}
    assert advise(client, file, Hint.DONTNEED,
                  auth=AuthSys(77, 77)).hints == set()


def test_bad_advice_is_refused(site):
    client = site.client
    file = client.open(site.src.file(noise(KiB)).path)
    assert advise(client, file, offset=2,
                  count=nfs4.UINT64_MAX).status == St.INVAL
    assert advise(client, client.lookup(site.src.pseudo)).status == St.ISDIR
    client.close(file)
    assert advise(client, file).status in (St.BAD_STATEID, St.OLD_STATEID)

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Subvolumes and snapshots of Btrfs, each of which has a device number."""

import pytest

from lab import MiB, nfs4, ops
from lab.backend import Backend, Export, assert_same, noise
from lab.disk import Disk
from lab.host import run
from lab.nfs4 import Opcode, St
from lab.xdr import bitmap, u32, u64

TYPE = 1


@pytest.fixture(scope="module")
def btrfs():
    with Disk("btrfs") as disk:
        yield Backend(disk.path, "btrfs")


def subvolume(command, *arguments):
    run("btrfs", "subvolume", command, *arguments)


def listing(client, path):
    def decode(r):
        r.fixed(8)
        names = set()
        while r.bool():
            r.u64()
            names.add(r.string())
            r.bitmap()
            r.opaque()
        assert r.bool()
        return dict(names=names)

    return client.must(ops.putfh(client.lookup(path).fh), ops.Op(
        Opcode.READDIR, u64(0, 0) + u32(8192, 8192) + bitmap([TYPE]),
        decode)).names


@pytest.mark.parametrize("made", ["before the start", "while serving"])
def test_a_subvolume_in_an_export_lists(btrfs, serve, made):
    export = Export(btrfs, 1)
    plain = export.file()
    inner = btrfs.root / export.folder / "inner"
    server = serve([export]) if made == "while serving" else None
    subvolume("create", inner)
    (inner / "file").write_bytes(b"inside")
    client = (server or serve([export])).client()
    assert listing(client, "/e1") == {plain.name, "inner"}
    assert listing(client, "/e1/inner") == {"file"}
    assert client.read(client.open("/e1/inner/file")) == b"inside"


def test_a_subvolume_can_be_exported(btrfs, serve):
    subvolume("create", btrfs.root / "exported")
    export = Export(btrfs, 1, "exported")
    stored = export.file(b"inside")
    server = serve([export])
    client = server.client()
    assert listing(client, "/e1") == {stored.name}
    file = client.lookup(stored.path)
    server.drop_clients()
    server.restart()
    assert server.client().read(file) == b"inside"


@pytest.mark.parametrize("made", ["before the start", "while serving"])
@pytest.mark.parametrize("operation", ["clone", "copy"])
def test_a_file_is_restored_from_a_snapshot(btrfs, serve, operation, made):
    live = btrfs.root / f"{operation} {made}".replace(" ", "-")
    subvolume("create", live)
    export, data = Export(btrfs, 1, live.name), noise(MiB + 100)
    stored = export.file(data)
    server = serve([export]) if made == "while serving" else None
    subvolume("snapshot", "-r", live, live / "snapshot")
    stored.local.write_bytes(b"spoilt")
    server = server or serve([export])

    client = server.client()
    old = client.open(f"/e1/snapshot/{stored.name}")
    assert client.read(client.lookup(stored.path)) == b"spoilt"
    restore = getattr(client, operation)
    assert restore(old, client.open(stored.path, nfs4.WRITE)).status == St.OK
    assert_same(stored.read(), data)
    assert [copy["method"] for copy in server.copies()] == ["reflink"]

# SPDX-License-Identifier: LGPL-3.0-or-later
"""The generic fallback on MEM, a backend with no copy method of its own."""

import os

import pytest

from lab import MiB
from lab.backend import Export, assert_same, noise
from lab.nfs4 import Blocks, St
from lab.server import Server
from lab.site import PATIENT

MEM = dict(Export_Id=2, Path="/mem", Pseudo="/mem", Access_Type="RW",
           Squash="No_Root_Squash", FSAL=dict(Name="MEM"))


@pytest.fixture(scope="module")
def server(backends):
    with Server([Export(backends("ext4"), 1), MEM], PATIENT,
                dict(MEM=dict(Inode_Size=2 * MiB))) as server:
        yield server


def file_with(client, folder, data):
    file = client.create(f"{folder}/{os.urandom(6).hex()}")
    client.write(file, data)
    return file


@pytest.mark.parametrize("source, target", [
    ("/mem", "/mem"), ("/mem", "/e1"), ("/e1", "/mem")])
def test_copy(server, source, target):
    client = server.client()
    data, old = noise(MiB + 333), noise(5000)
    src, dst = file_with(client, source, data), file_with(client, target, old)
    assert client.copy(src, dst, 7, 1000).count == len(data) - 7
    assert client.getattr(dst, "size").size == len(data) + 993
    assert_same(client.read(dst), old[:1000] + data[7:])
    latest = max(server.copies(), key=lambda copy: copy["id"])
    assert latest["method"] == "buffered"


def test_holes_erase_and_extend_where_none_can_be_punched(server):
    client = server.client()
    source = server.exports[0].file([(MiB // 2, b"island")], MiB)
    dst = file_with(client, "/mem", noise(MiB // 4))
    client.copy_all(client.open(source.path), dst, MiB)
    assert_same(client.read(dst), source.read())


def test_clone_is_not_supported(server):
    client = server.client()
    src, dst = (file_with(client, "/mem", noise(4096)) for _ in range(2))
    assert client.clone(src, dst).status == St.NOTSUPP
    assert not client.getattr(dst, "clone_blksize").clone_blksize


@pytest.mark.parametrize("blocks", [
    Blocks(0, 1000, 300), Blocks(0, 1000, 300, 0, 5, 4, b"mem")],
    ids=["zeros", "pattern"])
def test_write_same(server, blocks):
    client = server.client()
    file = file_with(client, "/mem", noise(100_000))
    assert client.write_same(file, blocks).count == 300_000
    assert_same(client.read(file), blocks.expected())

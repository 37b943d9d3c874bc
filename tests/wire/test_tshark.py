# SPDX-License-Identifier: LGPL-3.0-or-later
"""Wireshark's dissector, a third party, reads our traffic as we meant it."""

import contextlib
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from lab import KiB, MiB, host, nfs4, ops
from lab.backend import noise
from lab.nfs4 import Opcode, St
from lab.site import on


@contextlib.contextmanager
def capture(site, path):
    """Record the server's own port, and nothing else."""
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    with open(path, "wb") as output:
        dumpcap = host.spawn(
            ["dumpcap", "-q", "-i", "lo", "-f",
             f"tcp port {site.server.port}", "-w", "-"],
            stdout=output, stderr=subprocess.DEVNULL)

    def seen(mark):
        site.client.compound(ops.putrootfh(), ops.lookup(mark))
        return mark in path.read_bytes()

    try:
        host.wait_for(lambda: seen(b"first mark"), "dumpcap", interval=0.1)
        yield
        host.wait_for(lambda: seen(b"last mark"), "dumpcap", interval=0.1)
    finally:
        dumpcap.terminate()
        dumpcap.wait()


def dissect(site, path):
    """Map (operation, is a reply) to its fields, each a list of values."""
    text = host.run("tshark", "-n", "-r", path, "-T", "pdml", "-d",
                    f"tcp.port=={site.server.port},rpc")
    assert "_ws.malformed" not in text
    found = {}
    for packet in ElementTree.fromstring(text):
        for protocol in packet:
            for field in protocol.iter("field"):
                name = field.get("name")
                if name == "rpc.msgtyp":
                    reply = field.get("show") == "1"
                elif name in ("nfs.opcode", "nfs.cb.operation"):
                    code = int(field.get("show"))
                    key = code if name == "nfs.opcode" else f"cb{code}"
                    values = found[key, reply] = {}
                    for inner in field.iter("field"):
                        values.setdefault(inner.get("name"), []).append(
                            inner.get("show").replace(":", ""))
                elif name == "nfs.hint.hint":
                    # tshark hangs the hints beside their operation.
                    values.setdefault(name, []).append(field.get("show"))
    return found


def numbers(fields, name):
    return [int(value, 0) for value in fields[f"nfs.{name}"]]


@on("xfs")
def test_copy_and_clone(site, tmp_path):
    site.configure(Copy_Sync_Time_Ms=0, Copy_Offload_Chunk_Size=MiB)
    pair = site.pair(noise(3 * MiB))
    with capture(site, tmp_path / "sync"):
        copy = pair.copy(11, 222, 3333)
        assert pair.clone(4 * KiB, 8 * KiB, 12 * KiB).status == St.OK
    found = dissect(site, tmp_path / "sync")
    others = [pair.src.stateid.other.hex(), pair.dst.stateid.other.hex()]

    call, reply = found[Opcode.COPY, False], found[Opcode.COPY, True]
    assert call["nfs.stateid.other"] == others
    assert numbers(call, "offset4") == [11, 222]
    assert numbers(call, "length4") == [3333]
    assert numbers(reply, "nfsstat4") == [St.OK]
    assert numbers(reply, "length4") == [3333]
    assert numbers(reply, "stable_how4") == [copy.committed]
    assert numbers(reply, "verifier4") == [int.from_bytes(copy.verifier)]
    assert numbers(reply, "consecutive") == [1]
    assert numbers(reply, "synchronous") == [1]

    call, reply = found[Opcode.CLONE, False], found[Opcode.CLONE, True]
    assert call["nfs.stateid.other"] == others
    assert numbers(call, "offset4") == [4 * KiB, 8 * KiB]
    assert numbers(call, "length4") == [12 * KiB]
    assert numbers(reply, "nfsstat4") == [St.OK]


@on("ext4")
def test_a_background_job(site, tmp_path):
    site.configure(Copy_Sync_Time_Ms=0, Copy_Offload_Chunk_Size=MiB)
    with capture(site, tmp_path / "async"):
        # The dissector learns the callback program from CREATE_SESSION.
        pair = site.pair(noise(3 * MiB), client=site.server.client())
        pair.start().assert_reported_whole()
        pair.status()
    found = dissect(site, tmp_path / "async")

    reply = found[Opcode.COPY, True]
    assert reply["nfs.stateid.other"] == [pair.job.other.hex()]
    assert numbers(reply, "synchronous") == [0]
    call = found[f"cb{nfs4.CB_OFFLOAD}", False]
    assert call["nfs.stateid.other"] == [pair.job.other.hex()]
    assert numbers(call, "length4") == [3 * MiB]
    assert numbers(call, "stable_how4") == [nfs4.FILE_SYNC]
    reply = found[Opcode.OFFLOAD_STATUS, True]
    assert numbers(reply, "length4") == [3 * MiB]
    assert numbers(reply, "nfsstat4") == [St.OK, St.OK]


@on("ext4")
def test_read_plus_and_io_advise(site, tmp_path):
    data = noise(5000)
    file = site.client.open(site.src.file([(8 * KiB, data)], 20 * KiB).path)
    with capture(site, tmp_path / "read"):
        site.client.on(file, ops.read_plus(file.stateid, 0, 32 * KiB))
        site.client.on(file, ops.io_advise(file.stateid, 1, 2,
                                           [nfs4.Hint.WILLNEED]))
    found = dissect(site, tmp_path / "read")

    reply = found[Opcode.READ_PLUS, True]
    assert numbers(reply, "eof") == [1]
    assert numbers(reply, "content.type") == [nfs4.HOLE, nfs4.DATA, nfs4.HOLE]
    assert numbers(reply, "offset4") == [0, 8 * KiB, 16 * KiB]
    assert numbers(reply, "length4") == [8 * KiB, 4 * KiB]
    assert reply["nfs.data"] == [data.ljust(8 * KiB, b"\0").hex()]
    reply = found[Opcode.IO_ADVISE, True]
    assert numbers(reply, "hint.hint") == [nfs4.Hint.WILLNEED]

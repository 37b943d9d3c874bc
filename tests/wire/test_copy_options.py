# SPDX-License-Identifier: LGPL-3.0-or-later
"""The options: what they do, where they are set, reload, and bad values."""

import re

import pytest

from lab import MiB
from lab.backend import Export, noise
from lab.nfs4 import St
from lab.server import Server, StartError
from lab.site import SLOW, long_data, on

SWITCHES = pytest.mark.parametrize("option, kind", [
    ("Copy_Offload", "copy"), ("Copy_Offload", "write_same"),
    ("Clone", "clone")])


def pair_for(site, kind, **options):
    pair = site.pair(**options)
    pair.kind = kind
    return pair


def complaint(server, log, option):
    """Whether the log names the option, and the line where it is set."""
    lines = server.config_path.read_text().splitlines()
    number = 1 + max(index for index, line in enumerate(lines)
                     if line.split()[0] == option)
    return (re.search(rf"ganesha\.conf:{number}\b", log)
            and re.search(rf"\b{option}\b", log, re.I))


@on("xfs-pair")
@SWITCHES
def test_turned_off_for_the_destination(site, option, kind):
    pair = pair_for(site, kind)
    site.configure(dst={option: False})
    pair.assert_refused(St.NOTSUPP)
    pair_for(site, "copy" if kind == "clone" else "clone").assert_done()
    site.configure(dst={option: None})
    pair.assert_done()


@on("xfs-pair")
def test_turned_off_for_the_source(site):
    """NOTSUPP would make the client give up on the whole destination."""
    site.configure(src=dict(Copy_Offload=False, Clone=False))
    pair_for(site, "copy").assert_refused(St.XDEV)
    pair_for(site, "clone").assert_refused(St.XDEV)
    pair_for(site, "write_same").assert_done()


@on("xfs")
def test_clone_blksize_follows_the_clone_option(site):
    file = site.pair().dst
    site.configure(dst=dict(Clone=False))
    assert not site.client.getattr(file, "clone_blksize").clone_blksize


@on("xfs")
@pytest.mark.parametrize("kind", ["copy", "write_same"])
def test_turned_off_for_the_server(site, kind):
    pair = pair_for(site, kind)
    site.configure(Copy_Offload=False, dst=dict(Copy_Offload=True))
    pair.assert_refused(St.NOTSUPP)
    site.configure(Copy_Offload=None)
    pair.assert_done()


@on("xfs")
@SWITCHES
def test_defaults_export_and_client_inherit(site, option, kind):
    def allowed(address):
        client = site.server.client(source=address)
        status = pair_for(site, kind, client=client).attempt().status
        return {St.OK: True, St.NOTSUPP: False}[status]

    def client_blocks(value):
        return [dict(Clients=address, Access_Type="RW", **{option: value})
                for address in ("127.0.0.3", "127.0.0.2")]

    site.server.blocks["EXPORT_DEFAULTS"] = {option: False}
    try:
        for export, client, expected in [
                (None, None, (False, False)), (None, True, (False, True)),
                (True, None, (True, True)), (True, False, (True, False))]:
            site.configure(dst={option: export,
                                "CLIENT": client_blocks(client)})
            assert (allowed("127.0.0.1"), allowed("127.0.0.2")) == expected
    finally:
        # Ganesha keeps the last defaults when the block just disappears.
        site.server.blocks["EXPORT_DEFAULTS"] = {option: True}
        site.configure()


@on("ext4")
def test_update_export_applies_the_option(site):
    pair = site.pair()
    site.dst.options["Copy_Offload"] = False
    site.server.write_config()
    site.server.bus.exportmgr("UpdateExport", "ss",
                              str(site.server.config_path),
                              f"EXPORT(Export_Id={site.dst.id})")
    pair.assert_refused(St.NOTSUPP)


@on("ext4", "fallback", "ceph")
@pytest.mark.parametrize("chunk", [2 * MiB, 3 * MiB, None])
def test_short_copy_stops_after_one_chunk(site, chunk):
    site.configure(Short_Copy=True, Copy_Offload_Chunk_Size=chunk)
    chunk = chunk or 64 * MiB
    pair = site.pair(noise(MiB) + (long_data() * 4)[:chunk])
    reply = pair.copy(sync=False)
    pair.assert_short(reply)
    assert reply.synchronous and reply.count == chunk
    pair.copy_all(MiB, chunk, chunk)
    pair.assert_prefix(chunk + MiB)


@on("ext4", "fallback", "ceph")
def test_a_sync_time_of_zero_is_one_step(site):
    site.configure(Copy_Sync_Time_Ms=0, Copy_Offload_Chunk_Size=MiB)
    pair = site.pair(noise(4 * MiB))
    reply = pair.copy()
    pair.assert_short(reply)
    assert reply.count <= MiB


@pytest.mark.parametrize("options, sync", [
    ({}, True), (dict(Short_Copy=True), True),
    (dict(dst=dict(Async_Copy=False)), False),
    (dict(Max_Async_Copies=0), False)])
def test_a_small_copy_is_never_cut_short(site, options, sync):
    site.configure(Copy_Sync_Time_Ms=0, Copy_Offload_Chunk_Size=MiB,
                   Copy_Max_Rate=16 * MiB, **options)
    small, larger = site.pair(noise(2 * MiB)), site.pair(noise(2 * MiB + 1))
    assert small.copy(sync=sync).count == 2 * MiB
    small.assert_prefix(2 * MiB)
    larger.assert_short(larger.copy(sync=sync))


@pytest.mark.parametrize("wait", [None, 400], ids=["default", "400"])
def test_a_synchronous_copy_ends_short_at_the_sync_time(site, wait):
    site.configure(**SLOW | dict(Copy_Sync_Time_Ms=wait))
    pair = site.pair(long_data())
    pair.assert_short(pair.copy())
    record = site.record(pair)
    assert record["outcome"] == "short"
    assert record["elapsed_ms"] >= (wait or 250) * 0.9


def test_names_and_values_in_any_letter_case(site):
    site.configure(**SLOW, max_async_copies_per_CLIENT=1,
                   COPY_LIMIT_ACTION="rEfUsE")
    site.job()
    pair = site.pair(long_data())
    assert pair.copy(sync=False).status == St.OFFLOAD_NO_REQS
    site.configure(dst=dict(copy_OFFLOAD="FALSE"))
    pair.assert_refused(St.NOTSUPP)


BAD_NFSV4 = [
    ("Copy_Offload", "perhaps"), ("Short_Copy", 7),
    ("Copy_Offload_Chunk_Size", MiB - 1), ("Max_Copy_Workers", 0),
    ("Max_Copy_Workers", 257), ("Copy_Sync_Time_Ms", -1),
    ("Max_Async_Copies", "many"), ("Max_Async_Copies_Per_Client", -1),
    ("Copy_Limit_Action", "Wait"), ("Copy_Max_Rate", "fast"),
    ("Copy_Result_Lifetime", -5), ("Copy_Peer_Idle_Time", "never")]
BAD_EXPORT = [("Copy_Offload", "perhaps"), ("Async_Copy", 2),
              ("Clone", "maybe"), ("Inter_Server_Copy", "sometimes")]


@pytest.mark.parametrize(
    "block, option, value",
    [("NFSv4", *bad) for bad in BAD_NFSV4]
    + [("EXPORT", *bad) for bad in BAD_EXPORT]
    + [(block, *BAD_EXPORT[0]) for block in ("CLIENT", "EXPORT_DEFAULTS")])
def test_a_bad_value_stops_the_start(backends, block, option, value):
    export, bad = Export(backends("ext4"), 1), {option: value}
    server = Server([export], env=dict(ASAN_OPTIONS="detect_leaks=0"))
    if block == "EXPORT":
        export.options = bad
    elif block == "CLIENT":
        export.options = dict(CLIENT=dict(Clients="127.0.0.1", **bad))
    else:
        server.blocks[block] = bad
    try:
        with pytest.raises(StartError) as error:
            server.start()
        assert complaint(server, str(error.value), option), error.value
    finally:
        server.close(check=False)


@pytest.mark.parametrize("option, value", BAD_NFSV4)
def test_a_bad_value_on_reload_leaves_all_old_settings(site, option, value):
    site.configure(Short_Copy=True, Copy_Offload_Chunk_Size=MiB)
    log = site.configure(**dict(Short_Copy=False) | {option: value})
    assert complaint(site.server, log, option), log
    pair = site.pair(noise(3 * MiB))
    pair.assert_short(pair.copy())


@pytest.mark.parametrize("option, value", BAD_EXPORT)
def test_a_bad_export_value_on_reload_leaves_the_old_settings(own_site, option,
                                                              value):
    site = own_site()
    pair = site.pair()
    site.configure(dst=dict(Copy_Offload=False))
    log = site.configure(dst=dict(Copy_Offload=True) | {option: value})
    assert complaint(site.server, log, option), log
    pair.assert_refused(St.NOTSUPP)


@pytest.mark.parametrize("workers", [1, 256])
def test_any_number_of_workers_serves_more_jobs(own_site, workers):
    site = own_site(Max_Copy_Workers=workers)
    pairs = site.jobs(3)
    site.hurry()
    for pair in pairs:
        pair.assert_reported_whole()

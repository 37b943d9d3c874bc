# SPDX-License-Identifier: LGPL-3.0-or-later
"""A COPY from another server that cannot be offloaded, and bounded XDR."""

import pytest

from lab import nfs4, ops
from lab.client import both
from lab.nfs4 import File, Netloc, Opcode, St, Stateid
from lab.rpc import RpcError
from lab.xdr import opaque, u32

GRANT = Stateid(1, b"foreign-stid")
# No test lets the server connect: this address is never among its peers.
SOURCE = Netloc.address("127.0.0.99")
KNFSD_HANDLE = bytes.fromhex("01000601") + bytes(range(24))


def handles(site, pair):
    """Handles as other servers make them, other Ganeshas among them."""
    removed = site.src.file(b"removed")
    stale = pair.client.lookup(removed.path).fh
    pair.client.remove(removed.path)
    local = pair.src.fh
    return [KNFSD_HANDLE, b"\1", b"\xff" * 128, stale, local, pair.dst.fh,
            local[:2] + b"\x7f\x7f" + local[4:], local[:5]]


@pytest.mark.parametrize("enabled", [False, True], ids=["off", "on"])
def test_a_foreign_handle_is_denied_and_never_resolved(site, enabled):
    site.configure(dst=dict(Inter_Server_Copy=enabled))
    pair = site.pair(old=b"old")
    for handle in handles(site, pair):
        for source in (SOURCE, Netloc.url("nfs://127.0.0.99/file")):
            reply = pair.client.copy(File(handle, GRANT), pair.dst, count=1,
                                     sources=[source], sync=False)
            assert (reply.op, reply.status) == (Opcode.COPY,
                                                St.OFFLOAD_DENIED)
    assert pair.copy(sources=[SOURCE]).status == St.OFFLOAD_DENIED
    assert pair.target.read() == b"old"
    pair.assert_done()


def test_a_foreign_handle_is_bad_in_any_other_compound(site):
    pair = site.pair()
    foreign, dst = ops.putfh(KNFSD_HANDLE), ops.putfh(pair.dst.fh)
    remote = ops.copy(GRANT, pair.dst.stateid, sources=[SOURCE])
    for rest in (
            [], [ops.savefh()], [ops.savefh(), dst],
            [ops.savefh(), dst, ops.copy(GRANT, pair.dst.stateid)],
            [ops.savefh(), dst, ops.clone(GRANT, pair.dst.stateid)],
            [ops.getattrs("size"), dst, remote],
            [ops.savefh(), ops.restorefh(), remote],
            [ops.savefh(), dst, ops.restorefh(), remote]):
        reply = pair.client.compound(foreign, *rest)
        assert (reply.op, reply.status) == (Opcode.PUTFH, St.BADHANDLE)
        assert len(reply.results) == 2


def test_the_destinations_handle_is_still_checked(site):
    foreign = File(KNFSD_HANDLE, GRANT)
    reply = site.client.copy(foreign, foreign, sources=[SOURCE])
    assert (reply.op, reply.status) == (Opcode.PUTFH, St.BADHANDLE)
    assert len(reply.results) == 4


def test_the_largest_source_list_decodes(site):
    pair = site.pair()
    sources = [Netloc.url("u" * 1024)] * 16
    assert pair.copy(sources=sources).status == St.OFFLOAD_DENIED


@pytest.mark.parametrize("sources", [
    u32(17) + SOURCE.pack() * 17,
    u32(0xffffffff),
    u32(2) + SOURCE.pack(),
    u32(1) + Netloc.name("n" * 1025).pack(),
    u32(1) + Netloc(nfs4.NL4_NETADDR, "a" * 1025, "tcp").pack(),
    u32(2) + SOURCE.pack() + u32(nfs4.NL4_URL, 0xfffffffc),
    u32(1, 0) + opaque("type 0"),
    u32(1, 4) + opaque("type 4")],
    ids=["17", "endless", "cut", "long-name", "long-address", "endless-url",
         "type-0", "type-4"])
def test_a_source_list_out_of_bounds_does_not_decode(site, sources):
    pair = site.pair(client=site.server.client(renew=None))
    good = pair.operation()
    bad = good._replace(arguments=good.arguments[:-4] + sources)
    with pytest.raises(RpcError) as error:
        pair.client.compound(*both(pair.src, pair.dst), bad)
    assert error.value.status == RpcError.GARBAGE_ARGS
    assert pair.target.read() == b""
    site.pair().assert_done()

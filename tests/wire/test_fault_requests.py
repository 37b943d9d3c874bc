# SPDX-License-Identifier: LGPL-3.0-or-later
"""Requests that come twice, and requests that fail on their way to a job."""

import errno
import socket

import pytest

from lab import KiB, MiB, faults, nfs4, ops, usage
from lab.backend import noise
from lab.client import both
from lab.host import wait_for
from lab.nfs4 import Netloc, St
from lab.peers import MOCK, STEPWISE, STRANGER, by
from lab.rpc import AuthSys
from lab.session import checked
from lab.site import Pair, long_data

pytest_plugins = ["lab.peers"]

KINDS = by("kernel", "remote", "write_same", "clone")


def newest_job(peers):
    return max((copy["id"] for copy in peers.server.copies()), default=0)


def fields(reply):
    return {name: value for name, value in vars(reply).items()
            if name not in ("request", "results")}


@KINDS
@pytest.mark.parametrize("cache", [True, False], ids=["cached", "uncached"])
def test_sent_again_after_the_reply_it_runs_once(peers, kind, cache):
    pair = peers.make(kind, noise(64 * KiB))
    pair.client.stop_renewing()
    first = checked(pair.attempt(cache=cache))
    job = newest_job(peers)
    pair.target.local.write_bytes(b"written since")
    for reconnect in (False, True):
        if reconnect:
            pair.client.reconnect()
        again = first.request.retransmit(same_xid=not reconnect).result()
        if cache or again.status != St.RETRY_UNCACHED_REP:
            assert fields(again) == fields(first)
    assert pair.target.read() == b"written since"
    assert newest_job(peers) == job


@KINDS
@pytest.mark.parametrize("reconnect", [False, True],
                         ids=["same-connection", "new-connection"])
def test_sent_again_before_the_reply_it_runs_once(peers, kind, reconnect):
    pair = peers.make(kind, noise(64 * KiB))
    pair.client.stop_renewing()
    hold = peers.faults.add(pair.target, faults.WRITE | faults.CLONE,
                            faults.HOLD)
    request = pair.submit(cache=True)
    hold.wait_hit()
    job = newest_job(peers)
    if reconnect:
        pair.client.reconnect()
    repeats = [request.retransmit(same_xid=False) for _ in range(3)]
    assert peers.server.client().lookup(pair.target.path)
    hold.lift()
    for repeat in repeats:
        assert repeat.result().status in (St.OK, St.DELAY)
    peers.server.wait_stats(active=0)
    assert reconnect or request.result().status == St.OK
    # The slot is let go a moment after the job has ended.
    wait_for(lambda: request.retransmit(same_xid=False).result().status
             != St.DELAY, "the slot")
    checked(request.retransmit(same_xid=False).result())
    pair.assert_prefix(64 * KiB)
    assert newest_job(peers) == job


@by("kernel", "remote", "write_same")
def test_sent_again_it_names_the_same_background_job(peers, kind):
    peers.configure(**STEPWISE)
    pair = peers.make(kind, long_data()[:3 * MiB])
    pair.client.stop_renewing()
    first = pair.start(cache=True).reply
    job = newest_job(peers)
    assert fields(first.request.retransmit().result()) == fields(first)
    pair.assert_reported_whole()
    assert fields(first.request.retransmit().result()) == fields(first)
    assert len(pair.client.callbacks.offloads()) == 1
    assert newest_job(peers) == job


def test_copy_notify_sent_again_gives_the_same_answer(peers):
    pair, user = peers.pull(), peers.origin.client
    user.stop_renewing()
    for cache in (True, False):
        first = user.copy_notify(pair.opened, Netloc.address(MOCK),
                                 cache=cache)
        again = first.request.retransmit().result()
        if cache or again.status != St.RETRY_UNCACHED_REP:
            assert fields(again) == fields(checked(first))
    assert peers.origin.server.stats()["grants"] == 2


def refusals(peers, pair, closed_port):
    """Make requests fail at each stage.  Yields (reply, status)."""
    client, src, dst = pair.client, pair.src, pair.dst
    folder = client.lookup(peers.dst.pseudo)
    readable = client.open(pair.target.path)
    stale = nfs4.Stateid(1, src.stateid.other[:8] + b"none")
    blocks = nfs4.Blocks(0, 512, 1)

    for ask in (client.copy, client.clone):
        yield ask(folder, dst), St.WRONG_TYPE
        yield ask(src, folder), St.WRONG_TYPE
        yield ask(src.using(stale), dst), St.BAD_STATEID
        yield ask(src, dst.using(stale)), St.BAD_STATEID
        yield ask(src, readable), St.OPENMODE
        yield ask(src, dst, auth=AuthSys(1000, 1000, [1, 2])), St.ACCESS
        yield ask(src, dst, MiB), St.INVAL
        yield ask(src, dst, 0, nfs4.INT64_MAX), St.FBIG
        yield ask(dst, dst), St.INVAL
    yield client.clone(src, dst), St.NOTSUPP
    yield client.on(dst, ops.copy(src.stateid, dst.stateid)), St.NOFILEHANDLE
    yield client.write_same(readable, blocks), St.OPENMODE
    yield client.write_same(dst, blocks._replace(size=0)), St.INVAL
    yield client.copy_notify(src, Netloc.address(STRANGER)), St.ACCESS
    yield client.offload_cancel(dst, stale), St.BAD_STATEID

    for netloc in (Netloc.address(STRANGER), closed_port,
                   peers.origin.server.netloc):
        yield client.copy(src, dst, sources=[netloc]), St.OFFLOAD_DENIED
    yield (client.copy(src.using(nfs4.ANONYMOUS), dst, sources=[closed_port]),
           St.BAD_STATEID)

    # The source's OPEN comes first, before Ganesha keeps a descriptor of it.
    for stored, calls in [(pair.source, faults.OPEN),
                          (pair.target, faults.OPEN),
                          (pair.target, faults.WRITE),
                          (pair.source, faults.READ)]:
        rule = peers.faults.add(stored, calls, errno.EIO)
        yield client.copy(src.using(nfs4.ANONYMOUS) if calls == faults.OPEN
                          else src, dst, sync=False), St.IO
        rule.lift()

    # The job is made, and the rest of its compound fails.
    yield client.compound(*both(src, dst), pair.operation(),
                          ops.lookup("none")), St.NOTDIR

    peers.configure(Max_Async_Copies=0, Copy_Limit_Action="Refuse",
                    Copy_Max_Rate=128 * KiB, **STEPWISE)
    yield pair.attempt(sync=False), St.OFFLOAD_NO_REQS
    peers.configure(src=dict(Copy_Offload=False))
    yield pair.attempt(), St.XDEV
    peers.configure(dst=dict(Copy_Offload=False))
    yield pair.attempt(), St.NOTSUPP
    client.close(readable)


def test_no_failure_leaves_a_reference_or_a_count_behind(make_peers):
    peers = make_peers(destination=dict(Copy_Peer_Idle_Time=0))
    server, client = peers.server, peers.client
    usage.empty_caches(server)
    before = {measure: measure(server) for measure in (
        usage.export_references, usage.gauges)}
    cached, opened = usage.cached_objects(server), usage.descriptors(server)

    pair = Pair(client, peers.src.file(noise(MiB // 2)),
                peers.dst.file(noise(4 * KiB), mode=0o644))
    with socket.socket() as closed:
        closed.bind((MOCK, 0))
        closed_port = Netloc.address(*closed.getsockname())
        for index, (reply, status) in enumerate(
                refusals(peers, pair, closed_port)):
            assert reply.status == status, index
    client.close(pair.src)
    client.close(pair.dst)

    for measure, value in before.items():
        usage.wait_back(measure, server, value)
    usage.empty_caches(server)
    usage.wait_back(usage.cached_objects, server, cached)
    usage.wait_back(usage.descriptors, server, opened)

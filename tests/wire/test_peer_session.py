# SPDX-License-Identifier: LGPL-3.0-or-later
"""How the destination reaches a source, and keeps its session with it."""

import contextlib
import socket

import pytest

from lab import KiB, MiB
from lab.host import wait_for
from lab.mock_source import Call
from lab.netns import Namespace
from lab.nfs4 import Netloc, Opcode, St
from lab.peers import (DESTINATION, MOCK, STEPWISE, STRANGER, PeerSite,
                       peer_server)
from lab.rpc import AuthSys

pytest_plugins = ["lab.peers"]


@pytest.fixture
def isolated(backends):
    """isolated(two addresses) is a PeerSite on port 2049 of a namespace."""
    with contextlib.ExitStack() as stack:
        netns = stack.enter_context(Namespace())
        for cidr in ("192.0.2.1/32", "fd00::1/128", "fd00::2/128"):
            netns.add_address("lo", cidr)

        def start(*addresses, **nfsv4):
            servers = [peer_server(backends, ["ext4"], address, **nfsv4)
                       for address in addresses]
            for server in servers:
                server.netns, server.port = netns, 2049
                stack.enter_context(server)
            site = PeerSite(servers[1], "ext4", servers[0])
            stack.callback(site.tidy)
            # Its exit would cost seconds, and show what other tests show.
            stack.callback(servers[0].kill)
            return site
        yield start


def test_ipv6(isolated):
    peers = isolated("fd00::1", "fd00::2", Copy_Peers="fd00::/64")
    pair = peers.pull()
    assert pair.sources == [Netloc.address("fd00::1")]
    pair.assert_done()
    assert peers.record(pair)["peer"] == "[fd00::1]:2049"


def test_a_name_must_resolve_to_a_peer(isolated):
    peers = isolated("127.0.0.1", DESTINATION,
                     Copy_Peers=["127.0.0.1", DESTINATION])
    pair = peers.pull()
    by_name = peers.origin.client.copy_notify(pair.opened,
                                              Netloc.name("localhost"))
    assert by_name.status == St.OK
    pair.sources = [Netloc.name("no-such-host.invalid")]
    pair.assert_refused(St.OFFLOAD_DENIED)
    pair.sources.append(Netloc.name("localhost"))
    pair.assert_done()

    trap = peers.mock(address=STRANGER, port=2049, netns=peers.server.netns)
    trap.sources = [Netloc.name(STRANGER)]
    trap.assert_refused(St.OFFLOAD_DENIED)
    assert not trap.source.callers
    peers.configure(Copy_Peers=[DESTINATION])
    pair.assert_refused(St.OFFLOAD_DENIED)


def test_no_connection_is_made_outside_copy_peers(peers):
    trap = peers.mock(KiB, STRANGER)
    direct = trap.source.netloc
    mapped = Netloc(direct.kind, "::ffff:" + direct.text, "tcp6")
    for netloc in (direct, mapped):
        trap.sources = [netloc]
        trap.assert_refused(St.OFFLOAD_DENIED)
    pair = peers.pull()
    pair.sources.insert(0, direct)
    pair.assert_done()
    assert not trap.source.callers

    peers.configure(Copy_Peers=STRANGER)
    trap.assert_done()


def test_a_url_or_another_transport_is_denied(peers):
    pair = peers.mock(KiB)
    good = pair.source.netloc
    for netloc in (Netloc.url(f"nfs://{MOCK}/file"),
                   good._replace(netid="udp"), good._replace(netid="rdma"),
                   good._replace(text=good.text + ".1"), Netloc.name("")):
        pair.sources = [netloc]
        pair.assert_refused(St.OFFLOAD_DENIED)
    assert not pair.source.callers


def test_each_offered_address_is_tried_in_turn(peers):
    rude, spare = peers.mock().source, peers.mock().source
    rude.on(Opcode.EXCHANGE_ID, lambda call: call.fail(St.SERVERFAULT))
    with socket.socket() as closed:
        closed.bind((MOCK, 0))
        pair = peers.pull()
        dead = [Netloc.address(*closed.getsockname()), rude.netloc]
        real, pair.sources = pair.sources, dead
        pair.assert_refused(St.OFFLOAD_DENIED)
        pair.sources = [*dead, *real, spare.netloc]
        pair.assert_done()
    assert len(rude.callers) == 2 and not spare.callers


def test_it_calls_from_a_reserved_port_of_its_own_address(peers):
    pair = peers.mock(KiB)
    pair.assert_done()
    [(address, port)] = pair.source.callers
    assert address == DESTINATION and port < 1024


def test_it_calls_from_any_port_if_it_may_not_reserve_one(peers, backends):
    server = peer_server(backends, ["ext4"], DESTINATION)
    server.wrapper = ["setpriv", "--bounding-set", "-net_bind_service"]
    with server:
        site = PeerSite(server, "ext4", peers.origin.server)
        with site.closing:
            pair = site.mock(KiB)
            pair.assert_done()
        server.kill()
    assert pair.source.callers[0][0] == DESTINATION


@pytest.mark.parametrize("squash, user, seen", [
    ("Root_Squash", AuthSys(1000, 2000, [3000]), (1000, 2000, [3000])),
    ("Root_Squash", AuthSys(0), (77, 88, [])),
    ("All_Squash", AuthSys(1000, 2000, [3000]), (77, 88, []))],
    ids=["user", "root", "all"])
def test_the_user_is_passed_on_as_our_export_squashes_it(peers, squash, user,
                                                         seen):
    peers.configure(dst=dict(Squash=squash, Anonymous_Uid=77,
                             Anonymous_Gid=88))
    pair = peers.mock(KiB)
    pair.assert_done(auth=user)
    for call in pair.source.calls:
        assert call.uid != 0
        assert not call.fh or (call.uid, call.gid, call.gids) == seen
    assert pair.source.seen(Opcode.READ)


def test_jobs_share_one_session(peers):
    peers.configure(**STEPWISE)
    mock = peers.mock(3 * MiB).source
    pairs = [peers.from_mock(mock) for _ in range(5)]
    for pair in [pair.start() for pair in pairs]:
        pair.assert_reported_whole()
    assert len(mock.callers) == len(mock.sessions) == 1


def test_many_reads_are_in_flight_and_may_be_answered_in_any_order(peers):
    pair, held = peers.mock(8 * MiB), []
    peers.configure(Copy_Offload_Chunk_Size=8 * MiB)

    def backwards(call):
        held.append(call)
        if call.offset + call.count == 8 * MiB:
            for each in reversed(held):
                each.send()

    pair.source.on(Opcode.READ, backwards)
    pair.assert_done()
    assert len(held) >= 8


@pytest.mark.parametrize("limits", [dict(slots=1), dict(slots=3),
                                    dict(reply_max=32 * KiB)], ids=str)
def test_it_keeps_to_the_sessions_limits(peers, limits):
    pair = peers.mock(**limits)
    pair.assert_done()
    assert all(len(call.record()) <= pair.source.reply_max
               for call in pair.source.calls)


def test_an_idle_session_is_renewed_and_then_closed(peers):
    peers.close_sessions()
    pair = peers.mock(KiB, lease=1)
    mock = pair.source
    pair.assert_done()
    wait_for(lambda: len(mock.seen(Opcode.SEQUENCE)) >= 2, "renewals")
    pair.assert_done()
    assert len(mock.callers) == peers.server.stats()["peers"] == 1

    peers.configure(Copy_Peer_Idle_Time=1)
    peers.server.wait_stats(peers=0)
    assert not mock.sessions and mock.seen(Opcode.DESTROY_CLIENTID)
    pair.assert_done()
    assert len(mock.callers) == 2


@pytest.mark.parametrize("loss", ["connection", "session"])
def test_a_loss_between_copies_is_made_good(peers, loss):
    pair = peers.mock(KiB)
    pair.assert_done()
    (pair.source.sessions.clear if loss == "session"
     else pair.source.hang_up)()
    peers.from_mock(pair.source).assert_done()
    assert len(pair.source.seen(Opcode.CREATE_SESSION)) == 2


@pytest.mark.parametrize("loss", ["connection", "half-a-reply", "session"])
def test_a_loss_in_mid_copy_is_made_good(peers, loss):
    pair = peers.mock()

    def lose(call):
        if loss == "session":
            pair.source.sessions.clear()
            return call.send()
        if loss == "half-a-reply":
            call.send_bytes(b"\x80\x10\0\0" + call.record()[:5000])
        Call.hang_up(call)

    pair.source.on(Opcode.READ, lose, MiB, times=1)
    pair.assert_done()
    assert len(pair.source.seen(Opcode.CREATE_SESSION)) == 2


def test_our_source_drops_the_connection_in_mid_copy(peers):
    peers.configure(**STEPWISE)
    pair = peers.start_slowly(peers.pull(b"data" * MiB))
    reply = peers.origin.server.bus.call(
        "/org/ganesha/nfsd/ClientMgr", "org.ganesha.nfsd.clientmgr",
        "DisconnectNfsv41Client", "s", f"::ffff:{DESTINATION}")
    assert reply[0], reply
    peers.let_run()
    pair.assert_reported_whole()

# SPDX-License-Identifier: LGPL-3.0-or-later
"""The source's side: COPY_NOTIFY, and what a grant lets a peer do."""

import time

import pytest

from lab import KiB, MiB, nfs4, ops
from lab.backend import Export, noise
from lab.host import wait_for
from lab.nfs4 import Netloc, St, Stateid
from lab.peers import DESTINATION, MOCK, SOURCE, STRANGER
from lab.rpc import AuthSys
from lab.session import checked

pytest_plugins = ["lab.peers"]

TO = Netloc.address(DESTINATION)
USER, OTHER = AuthSys(1000), AuthSys(1001)
DATA = noise(8 * KiB, "granted")
LIMIT = 256


class Grant:
    """A user's private file, and a peer that holds a grant to read it."""

    def __init__(self, site, data=DATA, size=None, **opening):
        self.server = site.server
        self.stored = site.src.file(data, size, mode=0o600, uid=USER.uid)
        self.user = self.server.client(auth=USER)
        self.opened = self.user.open(self.stored.path, **opening)
        self.reply = checked(self.ask())
        self.file = self.opened.using(self.reply.stateid)
        self.peer = self.server.client(source=DESTINATION, auth=OTHER)

    def ask(self, destination=TO, **how):
        return self.user.copy_notify(self.opened, destination, **how)

    def read(self, file=None, client=None):
        """The status of a READ; any data must be right."""
        file = file or self.file
        got = (client or self.peer).on(file, ops.read(file.stateid, 0, MiB))
        assert got.status != St.OK or got.data == DATA
        return got.status

    def assert_dead(self):
        assert self.read() == St.BAD_STATEID
        seek = ops.seek(self.file.stateid, 0, nfs4.HOLE)
        assert self.peer.on(self.file, seek).status == St.BAD_STATEID


@pytest.fixture
def source(peers):
    return peers.origin


def test_a_grant_lets_a_peer_read_as_the_user(source):
    grant = Grant(source)
    assert grant.reply.sources == [source.server.netloc]
    assert grant.reply.lease == grant.user.getattr(
        grant.opened, "lease_time").lease_time
    assert grant.read(grant.file.using(nfs4.ANONYMOUS)) == St.ACCESS
    stateid = grant.file.stateid
    assert grant.read() == St.OK
    assert grant.read(grant.file.using(stateid.with_seqid(0))) == St.OK
    assert grant.user.test_stateid(stateid) == St.OK
    assert source.server.stats()["grants"] == 1


def test_seek_and_read_plus_answer_as_they_do_the_user(source):
    grant = Grant(source, [(MiB, DATA)], 3 * MiB)

    def ask(client, file):
        replies = [client.on(file, op) for op in (
            ops.seek(file.stateid, 0, nfs4.DATA),
            ops.seek(file.stateid, MiB, nfs4.HOLE),
            ops.read_plus(file.stateid, MiB, 100))]
        return [(r.status, getattr(r, "offset", None)) for r in replies]

    answers = ask(grant.peer, grant.file)
    assert answers[:2] == [(St.OK, MiB), (St.OK, MiB + len(DATA))]
    assert answers == ask(grant.user, grant.opened)


def test_it_opens_one_file(source):
    grant = Grant(source)
    other = source.src.file(DATA, uid=USER.uid)
    file = grant.user.open(other.path).using(grant.file.stateid)
    assert grant.read(file) == St.BAD_STATEID
    assert grant.read() == St.OK


def test_it_opens_the_file_through_one_export(peers, source):
    twin = peers.add_export(source, Export(
        source.src.backend, 7, source.src.folder, Inter_Server_Copy=True))
    grant = Grant(source)
    file = grant.peer.lookup(f"{twin.pseudo}/{grant.stored.name}")
    assert grant.read(file.using(grant.file.stateid)) == St.BAD_STATEID


def test_it_is_for_reading_only(source):
    grant = Grant(source, access=nfs4.BOTH)
    stateid = grant.file.stateid
    for client in (grant.peer, grant.user):
        for op in (ops.write(stateid, 0, b"changed"),
                   ops.setattrs(stateid, size=0),
                   ops.allocate(stateid, 0, MiB),
                   ops.deallocate(stateid, 0, MiB),
                   ops.write_same(stateid, nfs4.Blocks(0, 512, 1)),
                   ops.copy_notify(stateid, TO),
                   ops.lock(stateid, b"owner", nfs4.WRITE, 0, 1)):
            got = client.on(grant.file, op, auth=USER)
            assert got.status == St.BAD_STATEID, op.code
        mine = client.open(source.src.file(b"mine").path, nfs4.BOTH)
        for src, dst, status in ((mine, grant.file, St.BAD_STATEID),
                                 (grant.file, mine, St.XDEV)):
            assert client.copy(src, dst, auth=USER).status == status
    assert grant.stored.read() == DATA
    assert grant.read() == St.OK


def test_it_is_for_peers_alone(source):
    grant = Grant(source)
    stranger = source.server.client(source=STRANGER, auth=USER)
    assert grant.read(client=stranger) == St.BAD_STATEID
    assert grant.read(client=grant.user) == St.BAD_STATEID
    assert grant.read() == St.OK


def test_the_users_open_stateid_is_no_grant(source):
    grant = Grant(source)
    for op in (ops.read(grant.opened.stateid, 0, 10),
               ops.seek(grant.opened.stateid, 0, nfs4.HOLE)):
        reply = grant.peer.on(grant.opened, op, auth=USER)
        assert reply.status == St.BAD_STATEID


def test_the_export_must_admit_the_peer(source):
    grant = Grant(source)
    source.configure(src=dict(Access_Type="None", CLIENT=dict(
        Clients="127.0.0.1", Access_Type="RW")))
    assert grant.read() == St.ACCESS


def test_it_reads_under_the_users_reservation(source):
    grant = Grant(source, deny=nfs4.READ)
    anonymous = ops.read(nfs4.ANONYMOUS, 0, 10)
    assert grant.peer.on(grant.file, anonymous, auth=USER).status == St.LOCKED
    assert grant.read() == St.OK


@pytest.mark.parametrize("first", [
    lambda stateid: ops.read(stateid, 0, 10),
    lambda stateid: ops.seek(stateid, 0, nfs4.HOLE)], ids=["read", "seek"])
def test_the_next_operation_runs_as_the_peer_again(source, first):
    grant = Grant(source)
    for second, status in [(ops.read(nfs4.ANONYMOUS, 0, 10), St.ACCESS),
                           (ops.write(nfs4.ANONYMOUS, 0, b"x"), St.ACCESS),
                           (ops.setattrs(nfs4.ANONYMOUS, mode=0o666), St.PERM),
                           (ops.read(nfs4.CURRENT, 0, 10), St.BAD_STATEID)]:
        reply = grant.peer.on(grant.file, first(grant.file.stateid), second)
        assert [r.status for r in reply.results[-2:]] == [St.OK, status]
    assert grant.stored.read() == DATA


def test_every_bit_of_it_counts_and_64_are_random(source):
    grant = Grant(source)
    first = int.from_bytes(grant.file.stateid.other, "big")
    for bit in range(96):
        near = Stateid(0, (first ^ 1 << bit).to_bytes(12, "big"))
        assert grant.read(grant.file.using(near)) in (St.BAD_STATEID,
                                                      St.STALE_STATEID)
    varied = 0
    for port in range(48):
        other = grant.ask(Netloc.address(DESTINATION, 1 + port)).stateid.other
        varied |= first ^ int.from_bytes(other, "big")
    assert varied.bit_count() >= 64


@pytest.mark.parametrize("end", ["cancel", "close", "reboot"])
def test_it_dies_with(source, end):
    grant = Grant(source)
    assert grant.read() == St.OK
    if end == "cancel":
        checked(grant.user.offload_cancel(grant.opened, grant.file.stateid))
    elif end == "close":
        grant.user.close(grant.opened)
    else:
        source.server.client(owner=grant.user.owner)
    grant.assert_dead()
    source.server.wait_stats(grants=0)


def test_it_dies_with_its_lock_stateid(source):
    grant = Grant(source)
    locked = grant.user.lock(grant.opened, nfs4.READ)
    grant.file = locked.using(grant.user.copy_notify(locked, TO).stateid)
    assert grant.read() == St.OK
    unlocked = checked(grant.user.on(locked, ops.locku(locked.stateid)))
    grant.user.must(ops.free_stateid(unlocked.stateid))
    grant.assert_dead()


def test_only_the_user_who_asked_cancels_it(source):
    grant = Grant(source)
    stateid = grant.file.stateid
    elsewhere = grant.user.lookup(source.src.file().path)
    for client, file, auth in [(grant.user, grant.file, OTHER),
                               (grant.peer, grant.file, USER),
                               (grant.user, elsewhere, USER)]:
        reply = client.offload_cancel(file, stateid, auth=auth)
        assert reply.status == St.BAD_STATEID
    assert grant.read() == St.OK


@pytest.mark.parametrize("change", [
    dict(Copy_Peers=[MOCK]), dict(Copy_Peers=None), dict(Copy_Offload=False),
    dict(src=dict(Inter_Server_Copy=False)),
    dict(src=dict(CLIENT=dict(Clients="127.0.0.1", Access_Type="None")))],
    ids=["other-peer", "no-peers", "server-off", "export-off", "user-barred"])
def test_a_reload_withdraws_it(source, change):
    grant = Grant(source)
    source.configure(**change)
    grant.assert_dead()


def test_it_does_not_outlast_the_users_permission(source):
    grant = Grant(source)
    source.client.setattr(grant.opened.using(nfs4.ANONYMOUS), owner="0")
    assert grant.read() == St.ACCESS


def test_asking_again_on_the_same_terms_gives_the_same_grant(source):
    grant = Grant(source)
    first = grant.file.stateid
    assert grant.ask().stateid == first
    again = grant.user.open(grant.stored.path)
    others = [grant.ask(Netloc.address(MOCK)), grant.ask(auth=AuthSys(0)),
              grant.user.copy_notify(again, TO)]
    assert len({first, *(reply.stateid for reply in others)}) == 4


def test_it_lasts_a_lease_from_its_last_use_or_request(make_peers):
    lease = 3
    peers = make_peers(source=dict(Lease_Lifetime=lease))
    source, pair = peers.origin, peers.pull()
    used, asked, orphan, idle = (Grant(source) for _ in range(4))
    assert idle.reply.lease == lease
    orphan.user.stop_renewing()
    start = time.monotonic()

    def lapsed():
        assert used.read() == St.OK
        assert asked.ask().stateid == asked.file.stateid
        return idle.user.test_stateid(idle.file.stateid) != St.OK

    wait_for(lapsed, "the grant to expire", interval=0.1)
    assert time.monotonic() - start > lease / 2
    assert idle.read() == St.PARTNER_NO_AUTH
    pair.assert_refused(St.OFFLOAD_DENIED)
    assert orphan.read() in (St.PARTNER_NO_AUTH, St.BAD_STATEID)
    assert asked.read() == St.OK
    assert idle.ask().stateid != idle.file.stateid
    wait_for(lambda: lapsed() and idle.read() == St.BAD_STATEID,
             "the grant to be forgotten", interval=0.1)
    pair.src = pair.src.using(
        source.client.copy_notify(pair.opened, TO).stateid)
    pair.assert_done()


def test_a_client_has_only_so_many(source):
    grant = Grant(source)
    statuses = [grant.ask(Netloc.address(MOCK, 1 + port)).status
                for port in range(LIMIT)]
    assert statuses == [St.OK] * (LIMIT - 1) + [St.DELAY]
    assert grant.ask().stateid == grant.file.stateid
    assert Grant(source).read() == St.OK
    checked(grant.user.offload_cancel(grant.opened, grant.file.stateid))
    assert grant.ask(Netloc.address(SOURCE)).status == St.OK


def test_no_grant_for_a_destination_that_is_no_peer(source):
    grant = Grant(source)
    for destination in (
            Netloc.address(STRANGER), Netloc.address("0.0.0.0"),
            Netloc.address("::1"), Netloc.name(STRANGER), Netloc.name(""),
            Netloc.url(f"nfs://{DESTINATION}/"), TO._replace(netid="udp"),
            TO._replace(text=DESTINATION), TO._replace(text="")):
        assert grant.ask(destination).status == St.ACCESS, destination
    assert source.server.stats()["grants"] == 1


@pytest.mark.parametrize("change", [
    dict(src=dict(Inter_Server_Copy=None)), dict(src=dict(Copy_Offload=False)),
    dict(Copy_Offload=False)], ids=["by-default", "export", "server"])
def test_no_grant_with_the_feature_off(source, change):
    source.configure(**change)
    file = source.client.open(source.src.file(DATA).path)
    assert source.client.copy_notify(file, TO).status == St.NOTSUPP


def test_no_grant_without_the_users_own_open_of_a_file(source):
    grant = Grant(source)
    for stateid in (nfs4.ANONYMOUS, nfs4.BYPASS, nfs4.INVALID):
        reply = grant.user.copy_notify(grant.opened.using(stateid), TO)
        assert reply.status == St.BAD_STATEID
    theirs = grant.peer.copy_notify(grant.opened, TO, auth=USER)
    assert theirs.status == St.BAD_STATEID
    assert grant.ask(auth=OTHER).status == St.ACCESS
    folder = grant.user.lookup(source.src.pseudo).using(grant.opened.stateid)
    assert grant.user.copy_notify(folder, TO).status == St.WRONG_TYPE
    bare = grant.user.compound(ops.copy_notify(grant.opened.stateid, TO))
    assert bare.status == St.NOFILEHANDLE


def test_copy_source_addresses_are_offered_in_order(source):
    grant = Grant(source)
    source.configure(Copy_Source_Addresses=[
        '"[::1]:2050"', "127.0.0.7", '"127.0.0.8:99"'])
    offered = [Netloc.address("::1", 2050),
               Netloc.address("127.0.0.7", source.server.port),
               Netloc.address("127.0.0.8", 99)]
    assert grant.ask().sources == offered
    log = source.configure(Copy_Source_Addresses=['"127.0.0.7:70000"'])
    assert "Copy_Source_Addresses" in log
    assert grant.ask().sources == offered
    source.configure(Copy_Source_Addresses=None)
    assert grant.ask().sources == [source.server.netloc]


def test_copy_peers_takes_networks_and_wildcards(source):
    grant = Grant(source)
    for peers, status in [("127.0.0.8/29", St.OK), ("127.0.0.0/29", St.ACCESS),
                          ("*", St.OK), (None, St.ACCESS)]:
        source.configure(Copy_Peers=peers)
        assert grant.ask(Netloc.address(STRANGER)).status == status, peers

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Copies and grants under Kerberos, with a real KDC."""

import pwd

import pytest

from lab import KiB, MiB, nfs4, ops
from lab.backend import Export, assert_same, noise
from lab.gss import AuthGss
from lab.kdc import Kdc
from lab.nfs4 import Netloc, St
from lab.rpc import AuthSys

pytestmark = pytest.mark.xdist_group("kerberos")

# Accounts that every Debian system has.
USER, OTHER = "daemon", "bin"
UID = pwd.getpwnam(USER).pw_uid
PEER = "127.0.0.2"
DATA = noise(3 * MiB + 17, seed=8)


@pytest.fixture(scope="module")
def kdc():
    with Kdc(USER, OTHER) as realm:
        yield realm


class Site:
    """A server with one export, and a private file of USER's in it."""

    def __init__(self, kdc, serve, storage, flavours, more=(), **nfsv4):
        self.kdc = kdc
        self.export = Export(storage, 1, SecType=flavours,
                             Inter_Server_Copy=True)
        self.src = self.export.file(DATA, mode=0o600, uid=UID)
        self.dst = self.export.file(mode=0o600, uid=UID)
        self.server = serve([self.export, *more], dict(nfsv4, Copy_Peers=PEER),
                            **kdc.server_options())
        self.client = self.server.client(auth=self.auth())
        self.source = self.client.open(self.src.path)
        self.destination = self.client.open(self.dst.path, nfs4.BOTH)

    def auth(self, flavour="krb5p", user=USER):
        if flavour == "sys":
            return AuthSys(pwd.getpwnam(user).pw_uid)
        return AuthGss(self.kdc, self.server, user, flavour)

    def notify(self, **how):
        return self.client.copy_notify(self.source, Netloc.address(PEER),
                                       **how)


@pytest.fixture
def site(kdc, serve, backends):
    return lambda *args, **nfsv4: Site(kdc, serve, backends("ext4"), *args,
                                       **nfsv4)


def test_copy_on_a_krb5p_export(site):
    s = site("krb5p")
    for weaker in ("sys", "krb5", "krb5i"):
        reply = s.client.copy(s.source, s.destination, auth=s.auth(weaker))
        assert reply.status == St.WRONGSEC
    assert s.dst.read() == b""
    s.client.copy_all(s.source, s.destination, len(DATA))
    assert_same(s.dst.read(), DATA)
    assert {job["uid"] for job in s.server.copies()} == {UID}


def test_copy_runs_as_the_principal(site):
    s = site("krb5p")
    public = s.export.file()
    reply = s.client.copy(s.client.lookup(s.src.path),
                          s.client.lookup(public.path),
                          auth=s.auth(user=OTHER))
    assert reply.status == St.ACCESS
    assert public.read() == b""


def test_background_copy_on_a_krb5p_export(site):
    s = site("krb5p", Copy_Sync_Time_Ms=0, Copy_Max_Rate=16 * KiB)
    job = s.client.copy(s.source, s.destination, sync=False).job
    assert job
    refused = s.client.offload_cancel(s.destination, job,
                                      auth=s.auth(user=OTHER))
    assert refused.status != St.OK
    status = s.client.offload_status(s.destination, job)
    assert (status.status, status.complete) == (St.OK, None)

    s.server.bus.copymgr("SetRate", 0, 0)
    ended = s.client.callbacks.wait_offload(job)
    assert (ended.status, ended.count) == (St.OK, len(DATA))
    assert ended.committed == nfs4.FILE_SYNC
    assert_same(s.dst.read(), DATA)


def test_auth_sys_cannot_copy_out_of_a_krb5p_export(site, backends):
    open_export = Export(backends("ext4"), 2)
    dst = open_export.file()
    s = site("krb5p", [open_export])
    auth = s.auth("sys")
    reply = s.client.copy(s.source, s.client.lookup(dst.path, auth=auth),
                          auth=auth)
    assert reply.status == St.WRONGSEC
    assert dst.read() == b""


@pytest.mark.parametrize("required", [True, False])
def test_copy_notify_require_privacy(site, required):
    flavours = ["sys", "krb5", "krb5i", "krb5p"]
    s = site(flavours, Copy_Notify_Require_Privacy=required)
    for flavour in flavours:
        allowed = flavour == "krb5p" or not required
        assert (s.notify(auth=s.auth(flavour)).status == St.OK) == allowed
        assert bool(s.server.stats()["grants"]) == allowed


def test_grant_over_auth_sys_does_not_open_a_kerberos_export(site):
    s = site("krb5p")
    granted = s.source.using(s.notify().stateid)
    peer = s.server.client(source=PEER, auth=s.auth("sys"))
    for operation in (ops.read(granted.stateid, 0, 100),
                      ops.read_plus(granted.stateid, 0, 100),
                      ops.seek(granted.stateid, 0, nfs4.DATA)):
        assert peer.on(granted, operation).status == St.WRONGSEC
    # The flavour alone was wrong.
    assert_same(peer.read(granted, 0, 100, auth=s.auth()), DATA[:100])


@pytest.mark.parametrize("flavours, status, expected", [
    ("krb5p", St.OFFLOAD_DENIED, b""), (["krb5p", "sys"], St.OK, DATA)],
    ids=["kerberos-only", "sys-too"])
def test_destination_pulls_only_where_auth_sys_is_allowed(
        site, serve, backends, flavours, status, expected):
    s = site(flavours)
    grant = s.notify()
    export = Export(backends("ext4"), 2, Inter_Server_Copy=True)
    dst = export.file()
    client = serve([export], dict(Copy_Peers=s.server.address),
                   address=PEER).client(auth=s.auth("sys"))
    ended = client.outcome(client.copy(
        s.source.using(grant.stateid), client.open(dst.path, nfs4.BOTH),
        count=len(DATA), sync=False, sources=grant.sources))
    assert ended.status == status
    assert_same(dst.read(), expected)

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Every kind of job obeys POSIX ACLs, at its start and before each step."""

import pytest

from lab import KiB, host, nfs4, ops
from lab.backend import Backend, Export, assert_same, noise
from lab.disk import Disk
from lab.nfs4 import St
from lab.peers import STEPWISE, by, granted_pair
from lab.rpc import AuthSys
from lab.session import checked
from lab.site import Pair, long_data
from lab.xdr import bitmap, opaque, u32

pytest_plugins = ["lab.peers"]

USER = AuthSys(77)
DATA = noise(64 * KiB, "acls")
LOCAL = ("kernel", "buffered", "reflink", "clone", "write_same")
GET_ACL = ops.Op(nfs4.Opcode.GETATTR, bitmap([12]),
                 lambda r: dict(bits=r.bitmap(), acl=r.opaque()))


def with_acl(export, data, mode, acl):
    stored = export.file(data, mode=mode)
    host.run("setfacl", "-m", acl, stored.local)
    return stored


def set_acl(client, file, encoded):
    return client.on(file, ops.setattrs(nfs4.ANONYMOUS)._replace(
        arguments=nfs4.ANONYMOUS.pack() + bitmap([12]) + opaque(encoded)))


def shut_out(site, stored):
    """Through the server, which would otherwise go by its cache."""
    client = site.server.client()
    model = client.lookup(with_acl(stored.export, b"", 0o666, "u:77:-").path)
    checked(set_acl(client, client.lookup(stored.path),
                    client.on(model, GET_ACL).acl))


@by(*LOCAL)
def test_an_acl_admits_whom_the_mode_would_not(peers, kind):
    Pair(peers.server.client(auth=USER),
         with_acl(peers.src, DATA, 0o600, "u:77:r"),
         with_acl(peers.dst, b"", 0o600, "u:77:rw"), kind).assert_done()


@by(*LOCAL)
def test_an_acl_refuses_whom_the_mode_would_admit(peers, kind):
    sides = [("u:77:r", "u:77:r"), ("u:77:-", "u:77:rw")]
    for reading, writing in sides[:1] if kind == "write_same" else sides:
        Pair(peers.client, with_acl(peers.src, DATA, 0o666, reading),
             with_acl(peers.dst, b"old", 0o666, writing),
             kind).assert_refused(St.ACCESS, auth=USER)


def test_a_grant_goes_by_the_acl(peers):
    reader, export = peers.origin.client, peers.origin.src
    granted_pair(reader, with_acl(export, DATA, 0o600, "u:77:r"),
                 peers.client, peers.dst.file(), auth=USER).assert_done()

    file = reader.open(with_acl(export, DATA, 0o644, "u:77:-").path)
    reply = reader.copy_notify(file, peers.server.netloc, auth=USER)
    assert reply.status == St.ACCESS


@pytest.mark.parametrize("kind, side", [
    ("copy", "source"), ("copy", "target"), ("write_same", "target"),
    ("pull", "source"), ("pull", "target")])
def test_a_new_acl_stops_a_running_job(peers, kind, side):
    peers.configure(**STEPWISE)
    pair = (peers.pull(long_data() * 2, auth=USER) if kind == "pull"
            else peers.make(kind, long_data() * 2))
    peers.server.bus.copymgr("SetRate", 0, 128 * KiB)
    pair.start(auth=USER)
    shut_out(peers.holder(kind) if side == "source" else peers,
             getattr(pair, side))
    peers.let_run()

    ended = pair.callback()
    assert ended.status == St.OK and ended.count < len(long_data()) * 2
    pair.assert_prefix(ended.count)


def test_a_file_system_without_acls_is_served(serve):
    with Disk("btrfs", options=["noacl"]) as disk:
        export = Export(Backend(disk.path, "btrfs"), 1)
        server = serve([export])
        client = server.client(auth=USER)
        pair = Pair(client, export.file(DATA, mode=0o644), export.file())
        pair.assert_done()
        secret = client.lookup(export.file(DATA, mode=0o600).path)
        assert client.on(secret, ops.read(secret.stateid, 0, 1)).status \
            == St.ACCESS

        root = server.client()
        assert root.on(pair.src, GET_ACL).acl[:4] == u32(3)
        named = u32(1, 0, 0, 1) + opaque("77")
        assert set_acl(root, pair.dst, named).status == St.ATTRNOTSUPP
        assert_same(pair.target.read(), DATA)
        server.stop()

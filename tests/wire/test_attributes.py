# SPDX-License-Identifier: LGPL-3.0-or-later
"""The attributes of RFC 7862 beside clone_blksize, with security labels."""

import os

import pytest

from lab import MiB, nfs4, ops
from lab.backend import noise
from lab.nfs4 import St
from lab.rpc import AuthSys
from lab.session import checked
from lab.site import on

UNDEFINED = 4
OWNER, OTHER = AuthSys(77, 77), AuthSys(78, 77)
LABEL = b"system_u:object_r:public_content_t:s0"


def supports(client, file, name):
    return ops.ATTRIBUTES[name][0] in client.getattr(
        file, "supported_attrs").supported_attrs


def set_label(client, file, label=LABEL, **how):
    return client.on(file, ops.setattrs(file.stateid, sec_label=label),
                     **how).status


@on("ext4", "null-ext4")
def test_space_freed_counts_the_last_name_only(site):
    client, stored = site.client, site.src.file(noise(MiB))
    file = client.lookup(stored.path)
    got = client.getattr(file, "space_freed", "space_used")
    assert got.space_freed == got.space_used >= MiB
    assert supports(client, file, "space_freed")
    twin = stored.name + "-twin"
    client.must(ops.putfh(file.fh), ops.savefh(),
                ops.putfh(client.lookup(site.src.pseudo).fh), ops.link(twin))
    assert client.getattr(file, "space_freed").space_freed == 0
    client.remove(f"{site.src.pseudo}/{twin}")


@on("xfs", "btrfs", "ceph")
def test_space_freed_is_left_out_where_blocks_may_be_shared(site):
    file = site.client.lookup(site.src.file(noise(100)).path)
    got = site.client.getattr(file, "size", "space_freed", "change_attr_type")
    assert (got.size, got.space_freed) == (100, None)
    assert got.change_attr_type == UNDEFINED
    assert not supports(site.client, file, "space_freed")


@pytest.mark.parametrize("name", ["space_freed", "change_attr_type"])
def test_they_cannot_be_set(site, name):
    file = site.client.lookup(site.src.file().path)
    assert site.client.on(
        file, ops.setattrs(file.stateid, **{name: 1})).status == St.INVAL


def test_the_pseudo_root_answers(site):
    root = site.client.lookup("/")
    got = site.client.getattr(root, "type", "space_freed", "change_attr_type")
    assert (got.type, got.space_freed) == (2, None)


@on("ext4", "null-ext4", "ceph")
def test_only_its_owner_or_root_changes_a_label(site):
    site.configure(src=dict(Security_Label=True))
    client = site.client
    file = client.lookup(site.src.file(uid=77, gid=77).path)
    assert supports(client, file, "sec_label")
    for auth, label in ((OWNER, LABEL), (None, b"other_u:other_r:other_t")):
        assert set_label(client, file, label, auth=auth) == St.OK
        assert set_label(client, file, b"x", auth=OTHER) == St.PERM
        assert client.getattr(file, "sec_label").sec_label == label
    site.configure(src=dict(Squash="Root_Squash"))
    assert set_label(client, file) == St.PERM
    site.configure(src=dict(Access_Type="RO"))
    assert set_label(client, file, auth=OWNER) == St.ROFS


def test_a_label_is_the_one_that_selinux_reads(site):
    site.configure(src=dict(Security_Label=True))
    client, stored, other = site.client, site.src.file(), site.src.file()
    os.setxattr(stored.local, "security.selinux", LABEL)
    assert client.getattr(client.lookup(stored.path),
                          "sec_label").sec_label == LABEL
    file = client.lookup(other.path)
    assert not client.getattr(file, "sec_label").sec_label
    checked(client.on(file, ops.setattrs(nfs4.ANONYMOUS, mode=0o640,
                                         sec_label=LABEL)))
    assert os.getxattr(other.local, "security.selinux") == LABEL
    assert other.stat().st_mode & 0o777 == 0o640


def test_labels_need_the_export_option(site):
    stored = site.src.file()
    os.setxattr(stored.local, "security.selinux", LABEL)
    file = site.client.lookup(stored.path)
    assert not supports(site.client, file, "sec_label")
    assert site.client.getattr(file, "sec_label").sec_label is None
    assert set_label(site.client, file, b"new") == St.ATTRNOTSUPP
    assert os.getxattr(stored.local, "security.selinux") == LABEL

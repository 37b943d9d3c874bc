# SPDX-License-Identifier: LGPL-3.0-or-later
"""Linux reads sparse files cheaply, and cp -a keeps what a file carries."""

import hashlib
import os

from lab import GiB, MiB, guest_kernel
from lab.backend import Stored, assert_same, noise
from lab.host import run

from kernel_scenes import kernels

PIECES = [(at, noise(MiB, at)) for at in range(4096, GiB, 64 * MiB)]


@kernels("7.3")
def test_reading_a_sparse_file_receives_just_its_data(linux, export):
    image = export.file(PIECES, GiB, name="image")
    server = linux.serve(export, relay=True)
    said = linux.run(export, "cat image | md5sum")
    with open(image.local, "rb") as file:
        assert said.split()[0] == hashlib.file_digest(file, "md5").hexdigest()
    assert 16 * MiB < server.relay.received < 20 * MiB


@kernels("6.12", "7.3")
def test_cp_a_keeps_extended_attributes_acls_and_holes(linux, export):
    source = export.file(PIECES[:2], 128 * MiB, mode=0o640, name="a")
    os.setxattr(source.local, "user.tag", b"kept")
    os.setxattr(source.local, "user.binary", b"\0\1")
    run("setfacl", "-m", "u:77:rw", source.local)
    linux.serve(export)
    # Debian 12's cp knows no NFSv4 ACL.
    linux.run(export, f"{guest_kernel.recent_cp()} -a a b")

    copy = Stored(export, "b")
    assert_same(copy.read(), source.read())
    assert copy.extents() == source.extents()
    for name in ("user.tag", "user.binary"):
        assert os.getxattr(copy.local, name) == os.getxattr(source.local, name)
    assert (run("getfacl", "-cnp", copy.local)
            == run("getfacl", "-cnp", source.local))

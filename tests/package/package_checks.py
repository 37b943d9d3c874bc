# SPDX-License-Identifier: LGPL-3.0-or-later
"""What every way of installing the server must be able to do."""

from lab import MiB, nfs4
from lab.backend import assert_same, noise


def assert_copies(client, export):
    data = noise(MiB)
    src, dst = export.file(data), export.file()
    client.copy_all(client.open(src.path), client.open(dst.path, nfs4.WRITE),
                    len(data))
    assert_same(dst.read(), data)

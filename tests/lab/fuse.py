# SPDX-License-Identifier: LGPL-3.0-or-later
"""A real FUSE file system: libfuse's own example, with a writeback cache."""

import contextlib
import os
from pathlib import Path

from . import host
from .backend import Backend
from .disk import Disk

EXAMPLE = Path("/usr/share/doc/libfuse3-dev/examples/passthrough_ll.c")


class FuseBackend(Backend):
    def export_options(self, path):
        return super().export_options(path) | dict(Filesystem_Id="77.77")


@contextlib.contextmanager
def backend():
    if not (EXAMPLE.exists() and os.path.exists("/dev/fuse")):
        raise host.Unavailable("FUSE needs /dev/fuse and libfuse3's examples")
    with Disk("ext4") as disk:
        program, mount = disk.folder / "passthrough", disk.folder / "fuse"
        mount.mkdir()
        host.run("cc", "-DHAVE_FALLOCATE", "-DHAVE_COPY_FILE_RANGE",
                 "-I/usr/include/fuse3", EXAMPLE, "-lfuse3", "-o", program)
        with host.spawn([program, "-f", mount, "-o", "writeback,allow_other,"
                         f"cache=always,source={disk.path}"]) as daemon:
            try:
                host.wait_for(mount.is_mount, "FUSE to be mounted")
                yield FuseBackend(mount, "fuse")
            finally:
                with contextlib.suppress(RuntimeError):
                    host.run("umount", "--lazy", mount)
                daemon.kill()

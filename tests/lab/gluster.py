# SPDX-License-Identifier: LGPL-3.0-or-later
"""A Gluster volume of one brick, in a network namespace."""

import contextlib
import shutil
import subprocess

from . import host
from .disk import Disk
from .server import ROOT

# Gluster refuses a brick on a loopback address. This one is routed nowhere.
ADDRESS = "192.0.2.1"
VOLUME = "lab"

# In namespaces of its own, so that its state and daemons end with the shell.
_SCRIPT = f"""
for folder in /var/lib/glusterd /var/log/glusterfs /run; do
    mkdir -p $folder
    mount -t tmpfs state $folder
done
glusterd
gluster --mode=script volume create {VOLUME} {ADDRESS}:$1/brick force
gluster --mode=script volume start {VOLUME}
until gluster volume status {VOLUME} | grep -q '^Brick.* Y '; do sleep 1; done
touch $1/ready
exec sleep infinity
"""


def wrapper(stage):
    """For a stage on another Debian's libraries, which load their own parts.

    Gluster looks for those in a fixed place.
    """
    if not (stage / "libexec").exists():
        return []
    host.run(ROOT / "scripts/lib/debian-13", ROOT / "scripts/install-packages",
             "long")
    parts = "/usr/lib/x86_64-linux-gnu/glusterfs"
    return ["unshare", "--mount", "sh", "-ec",
            f'mount --bind "$0{parts}" {parts}; exec "$@"',
            ROOT / "build/debian-13"]


@contextlib.contextmanager
def volume(netns):
    """Yield the folder of the brick, which holds the files as they are."""
    if not shutil.which("glusterd"):
        raise host.Unavailable("glusterfs-server is not installed")
    netns.add_address("lo", f"{ADDRESS}/32")
    with Disk("xfs") as disk, open(disk.folder / "log", "w+") as log:
        shell = host.spawn(
            ["unshare", "--mount", "--pid", "--mount-proc", "--kill-child",
             "sh", "-ec", _SCRIPT, "sh", disk.path], netns, stdout=log,
            stderr=subprocess.STDOUT)
        try:
            host.wait_for(lambda: (disk.path / "ready").exists()
                          or shell.poll() is not None, "Gluster", 180)
            assert shell.poll() is None, (disk.folder / "log").read_text()
            yield disk.path / "brick"
        finally:
            shell.kill()
            shell.wait()

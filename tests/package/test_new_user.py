# SPDX-License-Identifier: LGPL-3.0-or-later
"""The README's install steps in a fresh Debian, over its own nfs-ganesha.

They run on a clone, so this tests what is committed.
"""

import json
import re

import pytest

from debian_root import DebianRoot
from lab import config, host
from lab.backend import Export
from lab.client import Client
from lab.netns import Namespace
from lab.server import ROOT
from package_checks import assert_copies

STOCK = "nfs-ganesha nfs-ganesha-vfs"
CONFIG = "etc/ganesha/ganesha.conf"
UNIT = "usr/lib/systemd/system/nfs-ganesha.service"


def install_steps():
    return re.search(r"^## Install\b.*?^```\w*\n(.*?)^```",
                     (ROOT / "README.md").read_text(), re.M | re.S)[1]


def configure(root, export):
    root.mount("srv/nfs", "--bind", export.backend.root)
    (root.path / CONFIG).write_text(config.render(dict(
        NFS_CORE_PARAM=dict(Protocols=4, Enable_NLM=False, Enable_RQUOTA=False,
                            allow_set_io_flusher_fail=True),
        NFSv4=dict(Graceless=True),
        EXPORT=export.block() | dict(Path=f"/srv/nfs/{export.folder}"))))


def assert_the_service_copies(root, export):
    """No systemd runs here, so do what the unit asks of it."""
    unit = (root.path / UNIT).read_text()
    root.run("mkdir -p /run/dbus /run/ganesha /var/log/ganesha "
             "/var/lib/nfs/ganesha")
    root.start("dbus-daemon --system --nofork --nopidfile --nosyslog")
    host.wait_for((root.path / "run/dbus/system_bus_socket").exists, "the bus")
    log = root.path / "var/log/ganesha/ganesha.log"
    log.write_text("")

    with Namespace() as netns:
        netns.add_address("lo", "192.0.2.1/32")
        command = re.search(r"^ExecStart=(.*)", unit, re.M)[1]
        server = root.start(
            f"bash -c '. /etc/default/nfs-ganesha; exec {command}'", netns)
        host.wait_for(lambda: "SERVER INITIALIZED" in log.read_text()
                      or server.poll() is not None, "the server")
        assert server.poll() is None, log.read_text()
        client = Client("127.0.0.1", 2049, netns=netns)
        assert_copies(client, export)
        client.abandon()

        copies = json.loads(root.run("ganesha_mgr show copies --all --json"))
        assert {copy["method"] for copy in copies} == {"kernel"}
        assert "only root" in root.run(
            "! setpriv --reuid=65534 ganesha_mgr show copies")
        server.terminate()
        assert server.wait(host.DEADLINE) == 0


@pytest.mark.long
@pytest.mark.xdist_group("debian")
@pytest.mark.parametrize("suite", ["bookworm", "trixie"])
def test_from_a_clone_to_a_service_and_back(suite, tmp_path, backends):
    export = Export(backends("ext4"), 1)
    with DebianRoot(suite, tmp_path / "root") as root:
        root.install()
        root.run("apt-get update; DEBIAN_FRONTEND=noninteractive apt-get "
                 f"install -y --no-install-recommends git {STOCK}")
        configure(root, export)
        settings = (root.path / CONFIG).read_text()
        host.run("git", "clone", "--bare", "--no-hardlinks", ROOT,
                 root.path / "srv/project.git")

        root.run("git clone file:///srv/project.git /root/project; "
                 f"cd /root/project\n{install_steps()}")
        root.run("mv /root/project/build/*.deb /root; rm -r /root/project")
        assert "+copy" in root.run("ganesha.nfsd -v")
        assert (root.path / CONFIG).read_text() == settings
        assert not root.run("dpkg --verify nfs-ganesha | grep -v ' /etc/' ||:")
        assert_the_service_copies(root, export)

        root.run("apt-get remove -y nfs-ganesha")
        assert [path for path in root.files() if "ganesha" in path
                and not path.startswith("/etc/")] == []
        root.run(f"apt-get install -y --no-install-recommends {STOCK}")
        assert "+copy" not in root.run("ganesha.nfsd -v")
        assert (root.path / CONFIG).read_text() == settings

        # Once more, with no Ganesha on the system.
        root.run(f"apt-get purge -y {STOCK}")
        before = root.files()
        root.run("apt-get install -y /root/*.deb")
        assert "ganesha-copy-config" in (root.path / CONFIG).read_text()
        root.run("apt-get purge -y nfs-ganesha")
        assert root.files() - before == set()

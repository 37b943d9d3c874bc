# SPDX-License-Identifier: LGPL-3.0-or-later
"""Podman on a store of its own, and a base image that needs no registry."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from lab import apt, host
from lab.server import ROOT

# runc, since crun refuses a machine with both versions of cgroups. Podman's
# own limits would need CAP_SYS_RESOURCE.
_SETTINGS = """\
[containers]
default_ulimits = []
log_driver = "k8s-file"
[engine]
cgroup_manager = "cgroupfs"
events_logger = "none"
lock_type = "file"
runtime = "runc"
"""


class Podman(host.Closing):
    """Closing it removes its containers, its images and its folder."""

    def __init__(self):
        for tool in ("podman", "runc", "mmdebstrap"):
            if not shutil.which(tool):
                raise host.Unavailable(f"{tool} is not installed")
        host.private_mounts()
        # Podman takes no runroot of over 50 characters.
        folder = Path(tempfile.mkdtemp(prefix="podman-", dir="/var/tmp"))
        self.folder = folder
        (folder / "containers.conf").write_text(_SETTINGS)
        self._environment = dict(
            os.environ, CONTAINERS_CONF=str(folder / "containers.conf"),
            TMPDIR=str(folder))
        self._command = [
            "podman", f"--root={folder}/root", f"--runroot={folder}/run",
            f"--tmpdir={folder}/tmp", "--storage-driver=overlay"]

    def close(self):
        self.run("rm", "--all", "--force", "--time=0")
        self.run("rmi", "--all", "--force")
        subprocess.run(["umount", self.folder / "root/overlay"],
                       capture_output=True)
        host.run("rm", "-rf", "--one-file-system", self.folder)

    def run(self, *words):
        return host.run(*self._command, *words, env=self._environment)

    def attempt(self, *words):
        """Return the CompletedProcess, whatever its status."""
        return subprocess.run([*self._command, *map(str, words)], text=True,
                              env=self._environment, capture_output=True)

    def import_debian_13(self, name):
        """Like Debian's own image, it is minimal and has no package lists."""
        tarball, options = self.folder / "base.tar", self.folder / "apt.conf"
        options.write_text("".join(
            line for line in host.run("apt-config", "dump").splitlines(True)
            if line.startswith("Acquire::") and "Compression" not in line))
        mirror = host.run(ROOT / "scripts/lib/find-mirror").strip()
        host.run("mmdebstrap", "--mode=root", "--variant=minbase",
                 f"--aptopt={options}", f"--keyring={apt.KEYRING}",
                 "trixie", tarball, f"deb {mirror} trixie main")
        self.run("import", tarball, name)
        tarball.unlink()


class Container(host.Closing):
    """Started at once, in the test's network namespace."""

    def __init__(self, podman, netns, *words):
        self.podman = podman
        # The limit ends it even if the test is killed.
        self.id = podman.run("create", "--pull=never", "--timeout=900",
                             f"--network=ns:{netns.path}", *words).strip()
        podman.run("start", self.id)

    def close(self):
        self.podman.run("rm", "--force", "--time=0", self.id)

    def state(self):
        return json.loads(self.podman.run("inspect", self.id))[0]["State"]

    def stdout(self):
        return self.podman.run("logs", self.id)

    def output(self):
        done = self.podman.attempt("logs", self.id)
        return done.stdout + done.stderr

    def exec(self, *words):
        return self.podman.run("exec", self.id, *words)

    def healthy(self):
        """Run the image's health check, as the engine's timer would."""
        return not self.podman.attempt("healthcheck", "run",
                                       self.id).returncode

    def wait_healthy(self):
        host.wait_for(lambda: self.healthy() or not self.state()["Running"],
                      "a healthy server", interval=0.2)
        assert self.state()["Running"], self.output()
        return self

    def exit_status(self):
        host.wait_for(lambda: not self.state()["Running"], "the exit",
                      interval=0.2)
        return self.state()["ExitCode"]

    def stop(self):
        self.podman.run("stop", f"--time={host.DEADLINE}", self.id)
        return self.exit_status()

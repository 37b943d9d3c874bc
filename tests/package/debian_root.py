# SPDX-License-Identifier: LGPL-3.0-or-later
"""A fresh Debian system in a folder, from the machine's own mirror."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

from lab import host

ENVIRONMENT = {
    "PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/root",
    "LANG": "C.UTF-8",
    **{name: value for name, value in os.environ.items()
       if name.lower().endswith("_proxy")}}


class DebianRoot(contextlib.ExitStack):
    """Use it in a `with`: its end stops its daemons and removes it."""

    def __init__(self, suite, path):
        super().__init__()
        self.suite, self.path = suite, path

    def install(self):
        if not shutil.which("debootstrap"):
            raise host.Unavailable("debootstrap is not installed")
        host.private_mounts()
        mirror = host.run("apt-get", "indextargets", "--format", "$(REPO_URI)",
                          "Label: Debian").split()[0]
        self.path.mkdir()
        self.callback(host.run, "rm", "-rf", "--one-file-system", self.path)
        # Ganesha finds its file systems in the mount table, the root too.
        self.mount("", "--bind", self.path)
        host.run("debootstrap", "--variant=minbase", self.suite, self.path,
                 mirror)
        self.mount("proc", "-t", "proc", "proc")
        self.mount("run", "-t", "tmpfs", "run")
        # Booting makes this link, and Ganesha reads the table through it.
        self.run("ln -sf ../proc/self/mounts /etc/mtab")
        shutil.copy("/etc/hosts", self.path / "etc")
        for proxy in Path("/etc/apt/apt.conf.d").glob("*proxy*"):
            shutil.copy(proxy, self.path / "etc/apt/apt.conf.d")
        policy = self.path / "usr/sbin/policy-rc.d"
        policy.write_text("#!/bin/sh\nexit 101\n")
        policy.chmod(0o755)

    def mount(self, where, *what):
        (self.path / where).mkdir(parents=True, exist_ok=True)
        host.run("mount", *what, self.path / where)
        self.callback(host.run, "umount", self.path / where)

    def _shell(self, script):
        return ["chroot", self.path, "bash", "-ec", script]

    def run(self, script):
        """Run shell commands with nobody to answer a question."""
        return host.run(*self._shell(f"exec 2>&1; {script}"), env=ENVIRONMENT,
                        stdin=subprocess.DEVNULL)

    def start(self, command, netns=None):
        process = host.spawn(self._shell(f"exec {command}"), netns,
                             env=ENVIRONMENT)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def files(self):
        """Every path but the state and logs that daemons and dpkg keep."""
        return set(self.run("find /etc /usr /opt -xdev").splitlines())

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Each sample configuration starts the server, with all its exports.

The CephFS samples need a cluster, and are tried in tests/ceph.
"""

import contextlib
import re
import types

import pytest

from lab import MiB
from lab.backend import Export, assert_same, noise
from lab.gss import AuthGss
from lab.kdc import REALM, Kdc
from lab.netns import Namespace
from lab.peers import granted_pair
from lab.server import ROOT, Server

SAMPLES = [path for path in sorted(ROOT.glob("src/config_samples/*.conf"))
           if not re.search("ceph|kerberos", path.name)]
# Keeps the server's recovery records off the machine.
PRIVATE_STATE = ["unshare", "--mount", "sh", "-c",
                 'mount -t tmpfs state /var/lib && mkdir /var/lib/nfs && '
                 'exec "$@"', "sh"]


class SampleServer(Server):
    """Runs a sample with its export paths replaced, and nothing else."""

    def __init__(self, sample, backend, netns):
        super().__init__(netns=netns, port=2049, wrapper=PRIVATE_STATE)
        self.sample, self.backend = sample, backend
        self.paths = []

    def _new_path(self, match):
        export = Export(self.backend, len(self.paths) + 1)
        self.paths.append(export)
        return f'{match[1]}"{self.backend.root / export.folder}"'

    def write_config(self):
        self.config_path.write_text(re.sub(
            r"(?im)^([^#\n]*\bPath\s*=\s*)[^;]+", self._new_path,
            self.sample.read_text()))


def test_there_are_samples():
    assert SAMPLES


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_sample_starts(sample, backends):
    with Namespace() as netns:
        netns.add_address("lo", "192.0.2.1/32")
        with SampleServer(sample, backends("ext4"), netns) as server:
            assert not re.search(r":CONFIG :(WARN|CRIT|MAJ)", server.log())
            served = [row[1] for row in
                      server.bus.exportmgr("ShowExports")[1] if row[0]]
            assert server.paths and len(served) == len(server.paths)


class KerberosSample(SampleServer):
    """In a namespace of its own, with the test's realm and keytab."""

    HOSTS = {"a.example.com": "192.0.2.1", "b.example.com": "192.0.2.2"}

    def __init__(self, letter, backend, netns, kdc):
        super().__init__(
            ROOT / f"src/config_samples/copy_kerberos_{letter}.conf", backend,
            netns)
        self.address = self.HOSTS[f"{letter}.example.com"]
        self.principal = kdc.add_host(f"{letter}.example.com")
        self.keytab = kdc.keytab_of(self.principal)
        self.env = kdc.server_options()["env"]
        self.wrapper += kdc.resolving(self.HOSTS)

    def write_config(self):
        super().write_config()
        self.config_path.write_text(
            self.config_path.read_text().replace("EXAMPLE.COM", REALM)
            .replace("/etc/krb5.keytab", f'"{self.keytab}"'))

    def file(self, data):
        stored = self.paths[0].file(data)
        return types.SimpleNamespace(path=f"/projects/{stored.name}",
                                     read=stored.read)


def test_the_kerberos_pair_copies(backends):
    data = noise(MiB)
    with contextlib.ExitStack() as stack:
        here, there = (stack.enter_context(Namespace()) for _ in "ab")
        here.add_veth("lan", "192.0.2.1/24", there, "192.0.2.2/24")
        kdc = stack.enter_context(
            Kdc("daemon", address="192.0.2.1", netns=here))
        a, b = (stack.enter_context(
            KerberosSample(letter, backends("ext4"), netns, kdc))
            for letter, netns in zip("ab", (here, there)))

        clients = {}
        for server in a, b:
            with server.netns.entered():
                clients[server] = server.client(
                    auth=AuthGss(kdc, server, "daemon"))
        for source, destination in (a, b), (b, a):
            assert not re.search(r":CONFIG :(WARN|CRIT|MAJ)", source.log())
            pair = granted_pair(clients[source], source.file(data),
                                clients[destination], destination.file(b""))
            pair.copy_all(len(data))
            assert_same(pair.target.read(), data)
            assert {job["security"]
                    for job in destination.copies()} == {"krb5p"}

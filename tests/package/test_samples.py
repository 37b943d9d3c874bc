# SPDX-License-Identifier: LGPL-3.0-or-later
"""Each sample configuration starts the server, with all its exports.

The CephFS samples need a cluster, and are tried in tests/ceph.
"""

import re

import pytest

from lab.backend import Export
from lab.netns import Namespace
from lab.server import ROOT, Server

SAMPLES = [path for path in sorted(ROOT.glob("src/config_samples/*.conf"))
           if "ceph" not in path.name]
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

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Debian's server and ours, set up alike, each in a network of its own."""

import contextlib

import pytest

import script
from lab import host, stock
from lab.backend import Export
from lab.netns import Namespace
from lab.server import Server, release

SUITES = {"6.5": "trixie", "9.14": "trixie-backports"}


@contextlib.contextmanager
def _serving(backend, stage):
    exports = [Export(backend, id, Squash=squash, Protocols=[3, 4],
                      Anonymous_Uid=99, Anonymous_Gid=98)
               for id, squash in enumerate(script.SQUASHES, 1)]
    core = dict(Protocols=[3, 4], Bind_addr=None, MNT_Port=20048,
                Enable_NLM=True, NLM_Port=32803, Enable_NFSACL=True)
    with Namespace() as netns:
        server = Server(exports, dict(Server_Owner="both"),
                        dict(NFS_CORE_PARAM=core), port=2049, netns=netns,
                        stage=stage)
        # NFSv3 must register, and not with this machine's rpcbind.
        (server.folder / "run/rpcbind").mkdir(parents=True)
        server.wrapper = ["unshare", "--mount", "sh", "-c",
                          'mount --bind "$0" /run && exec "$@"',
                          server.folder / "run"]
        with host.spawn([*server.wrapper, "rpcbind", "-f"], netns) as rpcbind:
            try:
                host.wait_for((server.folder / "run/rpcbind.sock").exists,
                              "rpcbind to start")
                with server:
                    yield server
            finally:
                rpcbind.kill()


@pytest.fixture(scope="package")
def servers(backends):
    backend = backends("ext4")
    with _serving(backend, stock.stage(SUITES[release()])) as debian, \
            _serving(backend, None) as ours:
        yield debian, ours

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Beside the COPY of Ganesha's newest release, on the same files."""

import contextlib
import os
import time
from concurrent.futures import ThreadPoolExecutor

from lab import GiB, KiB, MiB, host, nfs4, stock
from lab.backend import Stored
from lab.ceph import Cluster
from lab.ceph_backend import CephBackend
from lab.netns import Namespace
from lab.server import Server

from .. import files, nfs
from ..results import Line
from .cephfs import OBJECT, verify_objects

CLIENTS = 16
SPINNERS = 4
# Neither server can bind an address where there is only loopback.
UNBOUND = dict(NFS_CORE_PARAM=dict(Bind_addr=None))


def fetch():
    return stock.stage("sid", ("vfs", "ceph"))


def isolate(site):
    """Until the row ends, for upstream listens on ports of its own choice."""
    site.hold(site.hold(Namespace()).entered())


def _theirs(site, exports):
    # It refuses a copy for which it has no worker.
    server = site.hold(Server(exports, dict(Max_Copy_Workers=2 * CLIENTS),
                              UNBOUND, stage=fetch()))
    # It can crash on its way out, which is no fault of a measurement.
    site.cleanup.callback(server.kill)
    return server


def _ours(site, exports):
    server = site.server(*exports)
    server.blocks |= UNBOUND
    return site.hold(server)


def _name():
    version = host.run(fetch() / "bin/ganesha.nfsd", "-v")
    return f"upstream {version.split('= V')[1].split()[0]}"


class Duel:
    """Both servers, and the exports that they copy from and to."""

    def __init__(self, site, src=None, dst=None):
        self.site = site
        self.src = src or site.export()
        self.dst = dst or self.src
        exports = {self.src, self.dst}
        self.servers = {"COPY": _ours(site, exports),
                        _name(): _theirs(site, exports)}
        self.prepare = files.cache
        self.verify = files.verify
        self.load = contextlib.nullcontext

    def _sample(self, server, sources, work):
        for source in sources:
            self.prepare(source.local)
        with files.empty(self.dst, server.client(), len(sources)) as copies:
            seconds = work(self, server, sources, copies)
            for source, copy in zip(sources, copies):
                self.verify(source.local, copy.local)
        server.drop_clients()
        return seconds

    def line(self, what, sources, work, at_most, rounds=5):
        return Line(what, *self.site.alternate({
            name: lambda server=server: self._sample(server, sources, work)
            for name, server in self.servers.items()}, rounds),
            at_most=at_most)

    def dense(self, count, size):
        return [files.dense(self.src, size) for _ in range(count)]


@contextlib.contextmanager
def _pairs(client, sources, copies):
    with nfs.opened(client, sources, nfs4.READ) as src, \
            nfs.opened(client, copies, nfs4.WRITE) as dst:
        yield list(zip(src, dst))


def in_turn(duel, server, sources, copies):
    """Files too large for a synchronous request, one after another"""
    size = sources[0].stat().st_size
    client = server.client()
    with _pairs(client, sources, copies) as pairs, duel.load():
        return sum(files.timed(nfs.copy_open, client, [src], [dst], size)
                   for src, dst in pairs)


def synchronously(duel, server, sources, copies):
    """COPY and COMMIT in one COMPOUND, one after another"""
    size = sources[0].stat().st_size
    client = nfs.plain_client(server)
    with _pairs(client, sources, copies) as pairs:
        script = nfs.Script(duel.site, client, [
            nfs.copy_and_commit(src, dst, size) for src, dst in pairs])
        with duel.load():
            return script.play()


def at_once(duel, server, sources, copies):
    """A client for each file"""
    size = sources[0].stat().st_size
    with contextlib.ExitStack() as stack:
        jobs = []
        for source, copy in zip(sources, copies):
            client = server.client()
            [(src, dst)] = stack.enter_context(
                _pairs(client, [source], [copy]))
            jobs.append((client, [src], [dst], size))
        with ThreadPoolExecutor(len(jobs)) as threads:
            start = time.perf_counter()
            list(threads.map(lambda job: nfs.copy_open(*job), jobs))
            return time.perf_counter() - start


def large(site):
    """beside upstream: 1 GiB, cached and not; 16 clients at once"""
    isolate(site)
    duel = Duel(site)
    sources = duel.dense(1, GiB)
    for state, duel.prepare in (("not cached", files.uncache),
                                ("cached", files.cache)):
        yield duel.line(f"1 GiB on ext4, source {state}", sources, in_turn,
                        0.6, rounds=3)
    yield duel.line(f"{CLIENTS} clients, 64 MiB each",
                    duel.dense(CLIENTS, 64 * MiB), at_once, 0.7, rounds=3)


def many(site):
    """beside upstream: files of 8 MiB, 512 KiB and 4 KiB, in turn"""
    isolate(site)
    duel = Duel(site)
    yield duel.line("32 files of 8 MiB, one after another",
                    duel.dense(32, 8 * MiB), in_turn, 0.8)
    duel.verify = files.verify_small
    for count, size in ((200, 512), (500, 4)):
        yield duel.line(f"{count} files of {size} KiB",
                        duel.dense(count, size * KiB), synchronously, 0.9, 7)


@contextlib.contextmanager
def _spinning():
    with contextlib.ExitStack() as stack:
        for _ in range(SPINNERS):
            stack.callback(stack.enter_context(
                host.spawn(["sh", "-c", "while :; do :; done"])).kill)
        time.sleep(0.1)
        yield


def busy(site):
    """beside upstream: while four other processes spin"""
    isolate(site)
    duel = Duel(site)
    duel.load = _spinning
    yield duel.line("256 MiB while four processes spin",
                    duel.dense(1, 256 * MiB), in_turn, 0.8)
    duel.verify = files.verify_small
    yield duel.line("100 files of 64 KiB while they spin",
                    duel.dense(100, 64 * KiB), synchronously, 1, rounds=9)


def unlike(site):
    """beside upstream: a sparse file, a reflink, XFS to ext4"""
    isolate(site)
    size, ext4, xfs = 256 * MiB, site.export(), site.export("xfs")
    duel = Duel(site, ext4)
    holey = ext4.file([(at, os.urandom(MiB))
                       for at in range(0, size, 32 * MiB)], size)
    yield duel.line("256 MiB with 8 MiB of data on ext4", [holey], in_turn,
                    0.58, rounds=3)
    sources = [files.dense(xfs, size)]
    for what, dst in (("on XFS", xfs), ("from XFS to ext4", ext4)):
        yield Duel(site, xfs, dst).line(f"256 MiB {what}", sources, in_turn,
                                        0.58, rounds=3)


def gateway(site):
    """beside upstream: 128 MiB on CephFS"""
    isolate(site)
    size = 128 * MiB
    backend = CephBackend(site.hold(Cluster(size=256 * GiB)))
    site.cleanup.callback(backend.fs.shutdown)
    export = site.export_of(backend)
    data = {at: os.urandom(OBJECT) for at in range(0, size, OBJECT)}
    source = export.file(list(data.items()))

    def contender(make):
        def sample():
            # It stays: purging it would run into the next sample.
            copy = export.file()
            os.sync()
            seconds = nfs.copy(client, [Stored(twin, source.name)],
                               [Stored(twin, copy.name)], size)
            verify_objects(copy, size, data)
            return seconds

        # Gateways that share an export id evict each other.
        twin = site.export_of(backend, folder=export.folder)
        client = make(site, [twin]).client()
        return sample

    yield Line("128 MiB on CephFS", *site.alternate({
        "COPY": contender(_ours),
        _name(): contender(_theirs)}, rounds=5), at_most=0.7)

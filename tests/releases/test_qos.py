# SPDX-License-Identifier: LGPL-3.0-or-later
"""Jobs keep to the QoS limits of 9.14, where it is built with them.

A slow machine cannot fail these: they only ask that nothing is too fast.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lab import KiB, MiB, nfs4
from lab.backend import Export, assert_same, noise
from lab.server import stage_of
from lab.site import Pair

RATE = 4 * MiB
# What may go at once: a step, and QoS's own allowance
SLACK = MiB
ON = dict(enable_qos=True, enable_bw_control=True)
BOTH = "PerExport_PerClient"


@pytest.fixture
def limited(serve, backends):
    def start(kind, storage="ext4", **limits):
        exports = [Export(backends(storage), 1, QOS_BLOCK=ON | limits),
                   Export(backends(storage), 2, QOS_BLOCK=ON)]
        defaults = ON | dict(qos_type=kind)
        server = serve(exports, blocks=dict(QOS_DEFAULT_CONFIG=defaults | (
            limits if kind == "Per_Client" else {})),
            stage=stage_of("9.14", sanitized=True))
        return server, *exports
    return start


def assert_paced(size, work):
    start = time.monotonic()
    work()
    assert time.monotonic() - start >= (size - SLACK) / RATE


def run(pair):
    size = pair.source.stat().st_size
    if pair.kind == "copy":
        pair.copy_all(size, sync=False)
    else:
        assert pair.client.outcome(pair.attempt()).count == size
    assert_same(pair.target.read(), pair.expected())


@pytest.mark.parametrize("kind, limit, operation", [
    ("Per_Export", "max_export_write_bw", "copy"),
    ("Per_Export", "max_export_read_bw", "copy"),
    ("Per_Client", "max_client_write_bw", "copy"),
    (BOTH, "max_export_write_bw", "write_same"),
    (BOTH, "max_client_read_bw", "copy")])
def test_a_job_keeps_to_the_limit(limited, kind, limit, operation):
    server, slow, free = limited(kind, **{limit: RATE})
    src, dst = (slow, free) if "read" in limit else (free, slow)
    pair = Pair(server.client(), src.file(noise(5 * MiB)), dst.file(),
                operation)
    assert_paced(5 * MiB, lambda: run(pair))


@pytest.mark.parametrize("kind", ["Per_Export", BOTH])
def test_small_copies_and_writes_share_it(limited, kind):
    server, slow, free = limited(kind, max_export_write_bw=RATE)
    client, source = server.client(), free.file(noise(128 * KiB))
    pairs = [Pair(client, source, slow.file()) for _ in range(32)]
    file = client.open(slow.file().path, nfs4.BOTH)

    def write():
        for _ in range(32):
            client.write(file, bytes(64 * KiB), stable=nfs4.UNSTABLE)

    def work():
        with ThreadPoolExecutor(8) as threads:
            writer = threads.submit(write)
            list(threads.map(run, pairs))
            writer.result()
    assert_paced(6 * MiB, work)


def test_holes_and_reflinks_cost_nothing(limited):
    """At this rate, paying for them would outlast the test."""
    server, slow, _ = limited("Per_Export", "xfs", max_export_write_bw=32768)
    for kind in ("copy", "clone"):
        Pair(server.client(), slow.file(noise(16 * MiB), 32 * MiB),
             slow.file(), kind).assert_done()

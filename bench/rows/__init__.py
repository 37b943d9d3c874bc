# SPDX-License-Identifier: LGPL-3.0-or-later
"""A row is a function of the Site that yields lines of the table."""

from . import cephfs, dense, footprint, knfsd, load, peers, shapes

ROWS = {row.__name__: row for row in (
    dense.cached, dense.uncached, dense.readwrite, knfsd.knfsd,
    shapes.reflink, shapes.sparse, shapes.small, load.parallel, load.latency,
    load.ordinary, load.cancel, footprint.jobs, footprint.memory,
    footprint.pagecache, cephfs.ceph, peers.relay, peers.distant,
    dense.pattern)}

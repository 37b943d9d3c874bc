# SPDX-License-Identifier: LGPL-3.0-or-later
"""9.14's own Prometheus exporter serves the copy metrics."""

import http.client

from lab import MiB, host
from lab.backend import Export, noise
from lab.server import stage_of
from lab.site import Pair


def scrape(port):
    connection = http.client.HTTPConnection("127.0.0.1", port,
                                            timeout=host.DEADLINE)
    connection.request("GET", "/metrics")
    return connection.getresponse().read().decode().splitlines()


def test_it_gives_the_lines_of_ganesha_mgr_beside_its_own(serve, backends):
    exports = [Export(backends("ext4"), 1), Export(backends("xfs"), 2)]
    port, claim = host.reserve_port()
    with claim:
        server = serve(exports, dict(Copy_Max_Rate=1 << 30), dict(
            NFS_CORE_PARAM=dict(Enable_Metrics=True, Monitoring_Port=port)),
            stage=stage_of("9.14"))
        for export in (None, *exports):
            if export:
                Pair(server.client(), export.file(noise(MiB), 2 * MiB),
                     export.file()).copy_all(2 * MiB)
            served = scrape(port)
            ours = [line for line in served if "ganesha_copy_" in line]
            assert ours == server.mgr("show", "copy_stats",
                                      "--prometheus").stdout.splitlines()
            assert len(ours) < len(served)
    assert f'ganesha_copy_export_bytes_total{{export="1",method="kernel"}} ' \
        f'{MiB}' in ours

# SPDX-License-Identifier: LGPL-3.0-or-later
"""What an administrator of CephFS meets: exports in RADOS, and the report."""

import json

import pytest
import rados

from lab import config
from lab.server import Server

pytestmark = pytest.mark.xdist_group("ceph")


class FromRados(Server):
    def write_config(self):
        super().write_config()
        with open(self.config_path, "a") as file:
            file.write("%url rados://metadata/exports\n")


def test_an_export_that_is_kept_in_rados(storage, export):
    def store(clone):
        text = config.render(dict(EXPORT=export.block() | dict(Clone=clone)))
        with rados.Rados(conffile=str(storage.cluster.conf)) as cluster, \
                cluster.open_ioctx("metadata") as pool:
            pool.write_full("exports", text.encode("utf-8-sig"))

    store(False)
    urls = dict(RADOS_URLS=dict(ceph_conf=storage.cluster.conf))
    with FromRados(blocks=storage.blocks | urls) as server:
        support = json.loads(server.mgr("show", "copy_support",
                                        "--json").stdout)["exports"]["1"]
        assert dict(backend="CEPH", method="ceph",
                    clones="no").items() <= support.items()
        assert "Clone" in support["options_off"]
        store("not now")
        assert "Cannot read Clone" in server.reload()

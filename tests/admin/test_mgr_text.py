# SPDX-License-Identifier: LGPL-3.0-or-later
"""The layout of values that a test server does not readily produce."""

import importlib

import pytest

from lab.server import ROOT

HOSTILE = 'a"\\\n\033[2J\u202e'
COPY = dict(
    id=123456, kind="inter_server", state="running", method="remote",
    client="2001:db8:1111:2222:3333:4444:5555:6666", uid=0, peer=HOSTILE,
    src_export=0, src_fileid=0, dst_export=65535, dst_fileid=1,
    bytes_total=2**63, bytes_done=2**63 - 1, rate=1, rate_limit=0, started=0,
    elapsed_ms=0, background=True, status="", outcome="")


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "src/scripts/ganeshactl")
    return importlib.import_module("ganesha_copy")


def test_sizes_and_times(tool):
    sizes = {0: "0B", 1023: "1023B", 1024: "1.0K", 10 * 1024 - 1: "10K",
             2**20 - 1: "1.0M", 1000 * 2**30: "1000G", 2**64 - 1: "16E"}
    assert {count: tool.text.size(count) for count in sizes} == sizes
    times = {0: "0s", 65: "1m05s", 3600: "1h00m", 90000: "1d01h",
             2**63: ">99d"}
    assert {count: tool.text.duration(count) for count in times} == times


def test_the_widest_row_fits_80_columns_and_is_not_yet_full(tool):
    head, row = tool.copies.table([COPY], 80)
    assert len(head) == len(row) <= 80
    assert COPY["client"] in row and " 99% " in row


def test_text_from_a_client_is_escaped(tool):
    lines = tool.copies.details(COPY)
    lines += tool.copies.table([COPY | dict(client=HOSTILE)], None)
    assert all(line.isascii() and line.isprintable() for line in lines)
    assert sum(r'a"\\\n\x1b[2J\u202e' in line for line in lines) == 2


def test_metric_labels_are_escaped(tool):
    server = {figure.field: {HOSTILE: 7} if figure.label else 0
              for figure in tool.stats.GAUGES + tool.stats.COUNTERS}
    assert (r'ganesha_copy_refusals_total{reason="a\"\\\\\\n\\x1b[2J\\u202e"}'
            " 7") in tool.stats.prometheus(server, {})

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Which file a copy is, whatever a client has called it."""

import os
import re

import pytest

from admin_site import DATA
from lab import host, nfs4
from lab.backend import Export

LETTERS = "na\u00efve \u65e5\u672c \U0001f600"
NAMES = [
    (LETTERS.encode(), LETTERS),
    (b'a\n\033[2J"%s%n\\x', r"a\x0a\x1b[2J\x22%s%n\x5cx"),
    (b"caf\xe9\xc0\xaf\xed\xa0\x80\xf4\x90\x80\x80\xe2\x82",
     r"caf\xe9\xc0\xaf\xed\xa0\x80\xf4\x90\x80\x80\xe2\x82"),
    ("\x9b\u202e\uffff".encode(), r"\xc2\x9b\xe2\x80\xae\xef\xbf\xbf"),
    (b"\xff" * 250 + b".end", "..." + r"\xff" * 173 + ".end")]


def test_paths_are_shown_everywhere(site):
    job = site.start_copy(1, 2)
    src, dst = str(job.src.local), str(job.dst.local)
    for copy in (site.json("show", "copy", job.id),
                 *site.json("show", "copies")):
        assert (copy["src_path"], copy["dst_path"]) == (src, dst)
    details = site.mgr("show", "copy", job.id)
    assert re.search(rf"^Source path: +{src}$", details, re.M)
    assert re.search(rf"^Destination path: +{dst}$", details, re.M)

    head, row = site.on_terminal(120, "show", "copies")
    assert row[head.index("NAME"):] == job.dst.name
    assert "NAME" not in site.on_terminal(78, "show", "copies")[0]
    site.finish(job)
    assert f'source "{src}", destination "{dst}"' in site.server.log()


def test_any_name_is_harmless(site):
    client = site.server.client()
    src = client.open(site.exports[1].file(DATA).path)
    for name, shown in NAMES:
        dst = site.exports[1].file()
        target = client.open(dst.path, nfs4.WRITE)
        dst.local.rename(dst.local.with_name(os.fsdecode(name)))
        assert client.copy(src, target, sync=False).job

        [copy] = site.json("show", "copies")
        assert copy["dst_path"].rpartition("/")[2] == shown
        assert shown in site.mgr("show", "copy", copy["id"])
        row = site.on_terminal(100, "show", "copies")[1]
        assert row.isprintable() and row.endswith(shown[-5:])
        assert len(row) <= 100
        site.server.bus.copymgr("CancelCopy", copy["id"], False)
        site.server.wait_stats(active=0)
        assert f'{shown}"\n' in site.server.log()


@pytest.mark.parametrize("null", [False, True], ids=["vfs", "null"])
def test_a_path_is_right_or_absent(serve, backends, null):
    """The kernel forgets names, while clients keep their handles."""
    export = Export(backends("xfs"), 1, null=null)
    server = serve([export])
    client = server.client()
    src, dst = export.file(b"data"), export.file()
    files = client.lookup(src.path), client.lookup(dst.path)

    # Of this file system alone: a remount drops its unused names.
    host.run("mount", "-o", "remount", export.backend.root)
    assert client.copy(*files).count == 4
    known = export.file()
    assert client.copy(files[0], client.lookup(known.path)).count == 4

    cold, warm = server.copies()
    assert cold["src_path"] in ("", str(src.local))
    assert cold["dst_path"] in ("", str(dst.local))
    assert warm["dst_path"] == str(known.local)

# SPDX-License-Identifier: LGPL-3.0-or-later
"""The patch series, and the commands that maintain and export it."""

import re
import runpy
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from lab import host
from lab.backend import Export
from lab.server import ROOT, stage_of
from package_checks import assert_copies

NAME = "src/file.c"
ORIGINAL = "".join(f"line {number}\n" for number in range(20))

series = SimpleNamespace(**runpy.run_path(ROOT / "scripts/lib/series.py"))
each_release = pytest.mark.parametrize("release", series.RELEASES)


@each_release
def test_the_hooks_add_under_400_lines(release):
    added = sum(len(re.findall(r"^\+(?!\+\+ )", patch.read_text(), re.M))
                for patch in series.patches_in(ROOT / "patches", release)
                if patch.parent.name == "hooks")
    assert 0 < added < 400


@each_release
def test_each_hunk_fits_in_one_place_only(release):
    patches = series.patches_in(ROOT / "patches", release)
    pristine = stage_of(release, sanitized=True).with_name("pristine")
    for patch, state in zip(patches, series.states(pristine, patches)):
        assert not series.ambiguous(patch.read_bytes(), state), patch


def test_one_header_tests_the_release():
    assert [path.name for path in ROOT.glob("src/**/*.[ch]")
            if "GANESHA_VERSION" in path.read_text()] == ["ganesha_release.h"]


def test_every_patch_says_what_and_why():
    for patch in ROOT.glob("patches/**/*.patch"):
        description = re.split(r"(?m)^(?:diff |--- )", patch.read_text())[0]
        assert re.search(r"(?m)^Subject: .+\n(.+\n)*\n\S", description), patch


class Checkout:
    """The patch tools, around an upstream of two small files."""

    def __init__(self, root):
        self.root = root
        shutil.copytree(ROOT / "scripts", root / "scripts")
        (root / "top/src").mkdir(parents=True)
        for name in (NAME, "src/other.c"):
            (root / "top" / name).write_text(ORIGINAL)
        host.run("tar", "-cf", "upstream.tar", "top", cwd=root)
        self.file = root / "build/ganesha" / NAME
        assert self.apply().returncode == 0

    def _run(self, *argv):
        return subprocess.run(["/usr/bin/python3", *argv], cwd=self.root,
                              capture_output=True, text=True)

    def apply(self):
        return self._run("scripts/lib/series.py", "build", "upstream.tar",
                         "upstream.tar", "--patches", "patches")

    def edit(self, old, new):
        self.file.write_text(self.file.read_text().replace(old, new))

    def fold(self, old, new, patch):
        self.edit(old, new)
        return self._run("scripts/refresh-patch", f"patches/{patch}.patch",
                         "--subject", patch, "--why", "A reason.")


@pytest.fixture
def checkout(tmp_path):
    checkout = Checkout(tmp_path)
    checkout.fold("line 5\n", "line 5\nfirst\n", "hooks/1")
    checkout.fold("line 7\n", "line 7\nsecond\n", "hooks/2")
    return checkout


def test_an_edit_folds_into_the_middle_of_the_series(checkout):
    assert checkout.fold("first", "FIRST", "hooks/1").returncode == 0
    assert checkout.fold("line 9", "fixed", "fixes/1").returncode == 0
    edited = checkout.file.read_text()
    first = (checkout.root / "patches/hooks/1.patch").read_text()
    assert first.startswith("Subject: hooks/1\n\nA reason.\n\n--- a/")
    assert re.findall(r"(?m)^[-+]\w.*", first) == ["+FIRST"]

    shutil.rmtree(checkout.root / "build")
    assert checkout.apply().returncode == 0
    assert checkout.file.read_text() == edited


def test_an_edit_of_a_later_patchs_line_is_refused(checkout):
    run = checkout.fold("second", "SECOND", "hooks/1")
    assert run.returncode == 1 and "comes after 1.patch" in run.stderr


def test_a_changed_series_touches_only_what_it_changes(checkout):
    other = checkout.file.with_name("other.c")
    times = [path.stat().st_mtime_ns for path in (checkout.file, other)]
    checkout.apply()
    assert checkout.file.stat().st_mtime_ns == times[0]

    shutil.rmtree(checkout.root / "patches")
    checkout.apply()
    assert checkout.file.read_text() == ORIGINAL
    assert other.stat().st_mtime_ns == times[1]


def test_a_changed_series_does_not_overwrite_an_edit(checkout):
    checkout.edit("line 15", "unsaved")
    (checkout.root / "patches/hooks/2.patch").unlink()
    assert checkout.apply().returncode == 1
    assert "unsaved" in checkout.file.read_text()


def test_a_releases_own_patch_follows_its_namesake(checkout):
    assert checkout.fold("first", "own", "6.5/hooks/1").returncode == 0
    assert checkout.fold("own", "other", "9.14/hooks/1").returncode == 2
    shutil.rmtree(checkout.root / "build")
    assert checkout.apply().returncode == 0
    assert "line 5\nown\n" in checkout.file.read_text()


def test_a_wrong_tarball_is_refused(tmp_path):
    wrong = tmp_path / "wrong.tar.gz"
    wrong.write_bytes(b"something else")
    with pytest.raises(RuntimeError, match="SHA-256"):
        host.run("cmake", "-S", ROOT, "-B", tmp_path / "build", "-G", "Ninja",
                 f"-DGANESHA_TARBALL={wrong}", f"-DNTIRPC_TARBALL={wrong}")


@pytest.mark.long
def test_the_patch_exported_for_9_14_applies(tmp_path):
    patch, tree = tmp_path / "whole.patch", tmp_path / "ganesha"
    host.run(ROOT / "scripts/export-patch", "--ganesha", "9.14", patch)
    shutil.copytree(ROOT / "build/9.14/pristine", tree, symlinks=True)
    host.run("patch", "-p1", "--fuzz=0", "--input", patch, cwd=tree)
    for name in ("src/MainNFSD/nfs_init.c", "src/include/nfsv41.h"):
        assert (tree / name).read_text() \
            == (ROOT / "build/9.14/ganesha" / name).read_text()
    assert "copy_metrics.c" in (tree / "src/CMakeLists.txt").read_text()


@pytest.mark.long
def test_the_exported_patch_builds_a_server(tmp_path, serve, backends):
    patch, tree = tmp_path / "whole.patch", tmp_path / "ganesha"
    build, stage = tmp_path / "build", tmp_path / "stage"
    host.run(ROOT / "scripts/export-patch", patch)
    shutil.copytree(ROOT / "build/pristine", tree, symlinks=True)
    host.run("patch", "-p1", "--fuzz=0", "--input", patch, cwd=tree)

    # Ganesha's own defaults, with every backend that builds on this machine.
    host.run("cmake", "-S", tree / "src", "-B", build, "-G", "Ninja",
             "-DCMAKE_BUILD_TYPE=Release", "-D_MSPAC_SUPPORT=OFF",
             f"-DCMAKE_INSTALL_PREFIX={stage}",
             f"-DLIB_INSTALL_DIR={stage}/lib",
             f"-DCMAKE_INSTALL_RPATH={stage}/lib")
    host.run("cmake", "--build", build, "--target", "install")
    export = Export(backends("ext4"), 1)
    server = serve([export], stage=stage)
    assert "+copy" in server.log()
    assert_copies(server.client(), export)

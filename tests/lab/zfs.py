# SPDX-License-Identifier: LGPL-3.0-or-later
"""OpenZFS for the guest: Debian 13's source, built for the guest's kernel.

The first build takes some ten minutes of processor time.  Nothing is
installed, and nothing is loaded into this machine's kernel.
"""

import os
import shutil
from pathlib import Path

from . import apt
from .host import run

CACHE = Path(__file__).resolve().parents[2] / "build" / "zfs"
LIBRARIES = "usr/lib/x86_64-linux-gnu"


def _unpack(work, options, root, *packages, needs=False):
    """With `needs`, also the libraries that the packages depend on."""
    folder = work / "cache/archives"
    if needs:
        run("apt-get", *options, "install", "--download-only", "--yes",
            "--no-install-recommends", *packages)
    else:
        run("apt-get", *options, "download", *packages, cwd=folder)
    for package in folder.glob("*.deb"):
        if package.name.startswith(("lib", "zlib", *packages)):
            run("dpkg-deb", "-x", package, root)
        package.unlink()


def _headers(work, release):
    """Unpack the kernel's headers so that they work where they lie."""
    root = work / "headers"
    options = apt.private_apt(work, "bookworm", "bookworm-security")
    depends = run("apt-cache", *options, "depends", f"linux-headers-{release}")
    _unpack(work, options, root, f"linux-headers-{release}", *(
        word for word in depends.split()
        if word.startswith("linux-kbuild") or word.endswith("-common")))
    objects = root / f"usr/src/linux-headers-{release}"
    # Without it no type information is made, which would need more tools.
    (objects / "vmlinux").unlink(missing_ok=True)
    makefile = objects / "Makefile"
    makefile.write_text(
        makefile.read_text().replace("/usr/src", f"{root}/usr/src"))
    return next(root.glob("usr/src/linux-headers-*-common")), objects


def fetch(release):
    """Return a folder with spl.ko, zfs.ko, and the tools under root/."""
    def fill(work, ready):
        options = apt.private_apt(work, "trixie", components="main contrib")
        _unpack(work, options, ready / "root", "zfsutils-linux", needs=True)
        _unpack(work, options, work, "zfs-dkms")
        [source] = work.glob("usr/src/zfs-*")
        common, objects = _headers(work, release)
        run("./configure", "--with-config=kernel", f"--with-linux={common}",
            f"--with-linux-obj={objects}", "--disable-dependency-tracking",
            cwd=source)
        run("make", f"-j{os.cpu_count()}", "-C", source / "module",
            "KCFLAGS=-g0")
        for name in ("spl.ko", "zfs.ko"):
            shutil.copy(source / "module" / name, ready)
    return apt.cached(CACHE / release, fill)


def tool(home, name):
    """The command line of zpool or zfs, on its own C library."""
    libraries = home / "root" / LIBRARIES
    return (f"{libraries}/ld-linux-x86-64.so.2 --library-path {libraries} "
            f"{next(home.glob(f'root/usr/*bin/{name}'))}")

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Fetch Debian's kernels, and a recent cp, for the guest; install nothing.

Run this file to fill the cache ahead of the tests.
"""

import fcntl
import lzma
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

CACHE = Path(__file__).resolve().parents[2] / "build" / "kernels"

PACKAGES = {"6.1": "linux-image-amd64", "6.12": "linux-image-6.12-amd64"}
SERIES = tuple(PACKAGES)

_KERNEL_SUITES = {"Debian": "bookworm", "Debian-Security": "bookworm-security"}
_CP_SUITES = {"Debian": "trixie"}
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"

_MODULES = ("virtio_pci virtio_net virtio_blk 9p 9pnet_virtio nfsv4 nfsd "
            "ext4 xfs crc32c_generic loop").split()
# Unpacking and indexing only these folders saves most of the time.
_FOLDERS = ("fs lib crypto net/9p net/sunrpc net/core net/dns_resolver "
            "drivers/virtio drivers/block drivers/net/virtio_net* "
            "drivers/net/net_failover*").split()


def _run(*argv, **options):
    done = subprocess.run([str(word) for word in argv], text=True,
                          capture_output=True, **options)
    if done.returncode:
        raise RuntimeError(f"{argv[0]} failed: {done.stderr.strip()}")
    return done.stdout


def _private_apt(suites):
    """Return options for an apt with its own lists, on the same mirrors."""
    state = CACHE / f"apt-{suites['Debian']}"
    for folder in ("parts", "lists/partial", "cache/archives/partial"):
        (state / folder).mkdir(parents=True, exist_ok=True)
    lines = []
    for label, suite in suites.items():
        mirrors = _run("apt-get", "indextargets", "--format", "$(REPO_URI)",
                       f"Label: {label}").split()
        if mirrors:
            lines.append(f"deb [arch=amd64 signed-by={_KEYRING}] "
                         f"{mirrors[0]} {suite} main\n")
    if not lines:
        raise RuntimeError("apt knows no Debian mirror: run apt-get update")
    (state / "sources.list").write_text("".join(lines))
    options = [f"-oDir::Etc::sourcelist={state}/sources.list",
               f"-oDir::Etc::sourceparts={state}/parts",
               f"-oDir::State::lists={state}/lists",
               "-oDir::State::status=/dev/null",
               f"-oDir::Cache={state}/cache",
               "-oAPT::Architecture=amd64",
               "-oAcquire::Languages=none",
               "-oAcquire::Retries=3"]
    _run("apt-get", *options, "update")
    return options


def _unpack(series, work):
    """Download the series' current image and return its release."""
    options = _private_apt(_KERNEL_SUITES)
    depends = _run("apt-cache", *options, "depends", PACKAGES[series])
    release = re.search(r"Depends: linux-image-(\S+)", depends)[1]
    if not release.startswith(series + "."):
        raise RuntimeError(f"{PACKAGES[series]} is now Linux {release}")
    _run("apt-get", *options, "download", f"linux-image-{release}", cwd=work)
    wanted = ["./boot/vmlinuz-*", "*/modules.builtin*", "*/modules.order"]
    wanted += [f"*/{release}/kernel/{folder}" for folder in _FOLDERS]
    with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", *work.glob("*.deb")],
                          stdout=subprocess.PIPE) as deb:
        _run("tar", "-x", "--wildcards", *wanted, stdin=deb.stdout, cwd=work)
    if not (work / "lib").exists():
        (work / "lib").symlink_to("usr/lib")
    return release


def _pick_modules(work, release, root):
    """Copy the modules that the guest needs, uncompressed, into `root`."""
    _run("depmod", "-b", work, release)
    plan = _run("modprobe", "-C", "/dev/null", "-d", work, "-S", release,
                "--show-depends", "-a", *_MODULES)
    target = root / "lib" / "modules" / release
    target.mkdir(parents=True)
    for path in map(Path, set(re.findall(r"^insmod (.*\S)", plan, re.M))):
        if path.suffix == ".xz":
            (target / path.stem).write_bytes(
                lzma.decompress(path.read_bytes()))
        else:
            shutil.copy(path, target)
    for path in (work / "lib" / "modules" / release).glob("modules.builtin*"):
        shutil.copy(path, target)
    _run("depmod", "-b", root, release)


def archive(root):
    """Return the tree as an initramfs; several may be joined end to end."""
    names = "".join(f"{path.relative_to(root)}\n"
                    for path in sorted(root.rglob("*")))
    return subprocess.run(["cpio", "--quiet", "-o", "-H", "newc"], cwd=root,
                          input=names.encode(), stdout=subprocess.PIPE,
                          check=True).stdout


def _cached(name, fill):
    """Return a folder, which fill(work, folder) makes the first time."""
    home = CACHE / name
    if not home.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with open(CACHE / "lock", "w") as lock, \
                tempfile.TemporaryDirectory(dir=CACHE) as work:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not home.exists():
                ready = Path(work, "ready")
                ready.mkdir()
                fill(Path(work), ready)
                ready.rename(home)
    return home


def fetch(series):
    """Return the folder that holds the series' vmlinuz and modules.cpio."""
    def fill(work, ready):
        release = _unpack(series, work)
        _pick_modules(work, release, work / "root")
        (ready / "modules.cpio").write_bytes(archive(work / "root"))
        (work / "boot" / f"vmlinuz-{release}").rename(ready / "vmlinuz")
    return _cached(series, fill)


def recent_cp():
    """Return the command line of Debian 13's cp, with its own C library.

    Debian 12's cp 9.1 never calls copy_file_range for a sparse file.
    """
    def fill(work, ready):
        _run("apt-get", *_private_apt(_CP_SUITES), "download",
             "coreutils", "libc6", cwd=work)
        for package in work.glob("*.deb"):
            _run("dpkg-deb", "-x", package, work / "root")
        for name in ("bin/cp", "lib/x86_64-linux-gnu/libc.so.6",
                     "lib/x86_64-linux-gnu/ld-linux-x86-64.so.2"):
            shutil.copy(work / "root/usr" / name, ready)
    home = _cached("cp", fill)
    return shlex.join([f"{home}/ld-linux-x86-64.so.2", "--library-path",
                       str(home), f"{home}/cp"])


if __name__ == "__main__":
    for wanted_series in SERIES:
        print(fetch(wanted_series))
    print(recent_cp())

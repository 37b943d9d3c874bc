# SPDX-License-Identifier: LGPL-3.0-or-later
"""Processes, namespaces, ports and waiting, on the machine that runs us."""

import ctypes
import functools
import os
import random
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

DEADLINE = 60
CLONE_NEWNS = 0x00020000
CLONE_NEWNET = 0x40000000

_libc = ctypes.CDLL(None, use_errno=True)


class Closing:
    """Makes a class with a close() a context manager."""

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()


class Unavailable(Exception):
    """This machine lacks something; pytest turns it into a skip."""


def _checked(result, what):
    if result != 0:
        raise OSError(ctypes.get_errno(), f"{what} failed")


def wait_for(condition, what, timeout=DEADLINE, interval=0.01):
    """Return the first true value of condition()."""
    end = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > end:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(interval)
    return value


def run(*argv, **options):
    """Return a command's output; if it fails, raise with what it said."""
    done = subprocess.run([str(a) for a in argv], capture_output=True,
                          text=True, **options)
    if done.returncode:
        raise RuntimeError(f"{done.args}: {done.returncode}\n"
                           f"{done.stdout}{done.stderr}")
    return done.stdout


@functools.cache
def private_mounts():
    """Give this thread, and all it starts, a mount table of their own.

    Ganesha scans every mount when it starts, so it must not see those of
    a parallel run come and go.  The mounts also end with the process.
    """
    if os.geteuid() != 0:
        raise Unavailable("mounting and serving files needs root")
    _checked(_libc.unshare(CLONE_NEWNS), "unshare")
    run("mount", "--make-rprivate", "/")


def netns_path(netns):
    """A network namespace is a name, a path, or has one as its .path."""
    return os.path.join("/run/netns", str(getattr(netns, "path", netns)))


def spawn(argv, netns=None, **options):
    """Start a process that does not outlive this one."""
    prefix = []
    if netns is not None:
        prefix += ["nsenter", f"--net={netns_path(netns)}"]
    # The signal comes when the parent thread ends, so no other will do.
    if threading.current_thread() is threading.main_thread():
        prefix += ["setpriv", "--pdeathsig", "KILL"]
    options.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.Popen(prefix + [str(a) for a in argv], **options)


def tcp_socket(address, netns=None):
    """An unbound socket of the address's family, in the namespace."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    if netns is None:
        return socket.socket(family)

    def inside():
        with open(netns_path(netns)) as handle:
            _checked(_libc.setns(handle.fileno(), CLONE_NEWNET), "setns")
        return socket.socket(family)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(inside).result()


def reserve_port():
    """Return a free port, and a socket that reserves it until closed.

    It lies below the ephemeral range, so that no outgoing connection can
    take it while a server restarts.
    """
    while True:
        port = random.SystemRandom().randrange(20000, 32000)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0ganesha-lab-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
            return port, claim
        except OSError:
            claim.close()

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Network namespaces that keep test traffic off the machine's network.

A namespace has no name: it lasts as long as its descriptor and the
processes in it, so even a killed test leaves none behind.
"""

import contextlib
import ctypes
import os

from . import host

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result):
    if result != 0:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))


def _open_current():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _returning():
    home = _open_current()
    try:
        yield
    finally:
        _check(_libc.setns(home, host.CLONE_NEWNET))
        os.close(home)


class Namespace:
    """A new network namespace with loopback up."""

    def __init__(self):
        if os.geteuid() != 0:
            raise host.Unavailable("a network namespace needs root")
        with _returning():
            _check(_libc.unshare(host.CLONE_NEWNET))
            self._fd = _open_current()
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"
        self.ip("link set lo up")

    def __enter__(self):
        return self

    def __exit__(self, *exc):
        self.close()

    def close(self):
        os.close(self._fd)

    @contextlib.contextmanager
    def entered(self):
        """Sockets, threads and processes made in this block stay inside."""
        with _returning():
            _check(_libc.setns(self._fd, host.CLONE_NEWNET))
            yield

    def run(self, *argv, stdin=None):
        """Run a command inside and return its output."""
        with self.entered():
            return host.run(*argv, input=stdin)

    def ip(self, words):
        return self.run("ip", *words.split())

    def add_address(self, device, cidr):
        # Duplicate detection would keep an IPv6 address unusable for 1 s.
        self.ip(f"address add {cidr} dev {device}"
                + (" nodad" if ":" in cidr else ""))

    def add_tap(self, device, cidr=None):
        self.ip(f"tuntap add {device} mode tap")
        self._raise(device, cidr)

    def add_veth(self, device, cidr, other, other_cidr):
        """Link to another namespace; both ends are called `device`."""
        self.ip(f"link add {device} type veth"
                f" peer name {device} netns {other.path}")
        self._raise(device, cidr)
        other._raise(device, other_cidr)

    def _raise(self, device, cidr):
        if cidr:
            self.add_address(device, cidr)
        self.ip(f"link set {device} up")

    @contextlib.contextmanager
    def filtered(self, *rules, hook="input"):
        """Apply nftables rules during the block."""
        body = "\n".join(rules)
        self.run("nft", "-f", "-", stdin=(
            "table inet lab { chain rules {\n"
            f"type filter hook {hook} priority 0;\n{body}\n}}\n}}\n"))
        try:
            yield
        finally:
            self.run("nft", "delete", "table", "inet", "lab")

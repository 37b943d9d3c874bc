# SPDX-License-Identifier: LGPL-3.0-or-later
"""One boot of each kernel serves all the tests here."""

import contextlib
import functools

import pytest

from lab.backend import Export
from lab.guest import Guest
from lab.guest_client import LinuxClient
from lab.netns import Namespace

from kernel_scenes import Knfsd


def pytest_generate_tests(metafunc):
    """Run on 6.12, or on the series that `kernels` or --kernel names."""
    if "series" in metafunc.fixturenames:
        chosen = metafunc.config.getoption("--kernel")
        usual = getattr(metafunc.function, "kernels", ["6.12"])
        metafunc.parametrize("series", [
            pytest.param(name, marks=pytest.mark.xdist_group(f"linux-{name}"))
            for name in ([chosen] if chosen else usual)])


@pytest.fixture(scope="session")
def guests():
    with contextlib.ExitStack() as stack:
        @functools.cache
        def boot(series):
            namespace = stack.enter_context(Namespace())
            return stack.enter_context(Guest(namespace, series))
        yield boot


@pytest.fixture
def guest(guests, series):
    return guests(series)


@pytest.fixture
def linux(guest, backends):
    with LinuxClient(guest) as client:
        yield client


@pytest.fixture
def export(backends):
    return Export(backends("ext4"), 1)


@pytest.fixture(scope="session")
def knfsds():
    return functools.cache(Knfsd)


@pytest.fixture
def knfsd(knfsds, linux):
    """The guest's own NFS server, mounted by its own client."""
    server = knfsds(linux.guest)
    linux.mount(f"{linux.guest.address}:/", server)
    return server

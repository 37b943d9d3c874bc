# SPDX-License-Identifier: LGPL-3.0-or-later
"""Sites for the wire tests: see lab.site."""

import contextlib

import pytest

from lab.site import SITES, Site, family, site_server


@pytest.fixture
def site_name():
    """The site of a test that names none with @on."""
    return "ext4-pair"


@pytest.fixture(scope="session")
def shared_servers(backends):
    servers = {}
    yield servers
    with contextlib.ExitStack() as stack:
        for server in servers.values():
            stack.callback(server.close)


@pytest.fixture
def site(site_name, shared_servers, backends):
    """The site, on a server that later tests use too."""
    key = family(site_name)
    if key not in shared_servers:
        names = [name for name in SITES if family(name) == key]
        shared_servers[key] = site_server(backends, names).__enter__()
    site = Site(shared_servers[key], site_name)
    try:
        yield site
        site.reset()
    except BaseException:
        shared_servers.pop(key).close()
        raise
    finally:
        site.src.clear()
        site.dst.clear()


@pytest.fixture
def own_site(site_name, backends):
    """own_site(**NFSv4 options) is the site on a server for this test."""
    with contextlib.ExitStack() as stack:
        def start(**nfsv4):
            server = site_server(backends, [site_name], **nfsv4)
            for export in server.exports:
                stack.callback(export.clear)
            return Site(stack.enter_context(server), site_name)
        yield start

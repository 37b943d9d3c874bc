# SPDX-License-Identifier: LGPL-3.0-or-later
"""The tests here share the cluster that the wire tests use."""

import pytest

from lab.backend import Export


@pytest.fixture
def storage(backends):
    return backends("ceph")


@pytest.fixture
def export(storage):
    return Export(storage, 1)

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Real parts for tests, benchmarks and the demo: servers, clients, disks."""

KiB = 1 << 10
MiB = 1 << 20
GiB = 1 << 30

# SPDX-License-Identifier: LGPL-3.0-or-later
"""The benchmark behind scripts/bench; docs/performance.md has its method."""

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Builds old_backend.c: backends as one wrote them for release 1.0.0."""

from .delegation import preload


def environment(vfs=False):
    """A Server's env, in which NULL is of that kind, and perhaps VFS too."""
    return preload("old_backend", *["-DLAB_OLD_VFS"] * vfs)

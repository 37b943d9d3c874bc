# SPDX-License-Identifier: LGPL-3.0-or-later
"""Builds delegation.c, with which the VFS backend grants delegations.

Ganesha gives a write delegation only to an OPEN for writing alone.
"""

import functools
import json
import shlex
import tempfile
from pathlib import Path

from .host import Unavailable, run
from .server import ROOT, default_stage, release


@functools.cache
def _build(stage, name, *more):
    commands = stage.resolve().parent / "compile_commands.json"
    if not commands.exists():
        raise Unavailable(f"{commands} is needed, to find Ganesha's headers")
    command = next(entry["command"]
                   for entry in json.loads(commands.read_text())
                   if entry["file"].endswith("FSAL_VFS/file.c"))
    flags = [word for word in shlex.split(command)
             if word.startswith(("-I", "-D"))]
    flags += [f"{word.removesuffix('include')}FSAL" for word in flags
              if word.endswith("/src/include")]
    # Where the server was built, for that is where its headers are
    where = [] if release(stage) == "6.5" else [ROOT / "scripts/lib/debian-13"]
    folder = tempfile.TemporaryDirectory(prefix=f"{name}-",
                                         dir=commands.parent)
    run(*where, "cc", "-shared", "-fPIC", *flags, *more,
        Path(__file__).with_name(f"{name}.c"),
        "-o", f"{folder.name}/{name}.so")
    return folder


def preload(name, *flags, stage=None):
    """A Server's env, for a C file of the lab that uses Ganesha's headers."""
    folder = _build(Path(stage or default_stage()), name, *flags)
    return {"LD_PRELOAD": f"{folder.name}/{name}.so"}


def environment(stage=None):
    """A Server's env.  NFSv4 and the export must turn Delegations on too."""
    return preload("delegation", stage=stage)

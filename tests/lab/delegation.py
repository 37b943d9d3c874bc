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
from .server import default_stage


@functools.cache
def _build(stage):
    commands = stage.resolve().parent / "compile_commands.json"
    if not commands.exists():
        raise Unavailable(f"{commands} is needed, to find Ganesha's headers")
    command = next(entry["command"]
                   for entry in json.loads(commands.read_text())
                   if entry["file"].endswith("FSAL_VFS/file.c"))
    flags = [word for word in shlex.split(command)
             if word.startswith(("-I", "-D"))]
    folder = tempfile.TemporaryDirectory(prefix="delegation-")
    run("cc", "-shared", "-fPIC", *flags, Path(__file__).with_suffix(".c"),
        "-o", f"{folder.name}/delegation.so")
    return folder


def environment(stage=None):
    """A Server's env.  NFSv4 and the export must turn Delegations on too."""
    folder = _build(Path(stage or default_stage()))
    return {"LD_PRELOAD": f"{folder.name}/delegation.so"}

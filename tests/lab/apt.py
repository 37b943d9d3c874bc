# SPDX-License-Identifier: LGPL-3.0-or-later
"""Debian's packages of any suite, unpacked under build/ and not installed."""

import fcntl
import tempfile
from pathlib import Path

from .host import run

KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def private_apt(state, *suites, components="main"):
    """Options for an apt that keeps its lists in the folder `state`.

    It uses this machine's mirrors, and takes nothing for installed.
    """
    for folder in ("parts", "lists/partial", "cache/archives/partial"):
        (state / folder).mkdir(parents=True, exist_ok=True)
    lines = []
    for suite in suites:
        label = "Debian-Security" if suite.endswith("-security") else "Debian"
        mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)",
                      f"Label: {label}").split()
        if mirrors:
            lines.append(f"deb [arch=amd64 signed-by={KEYRING}] "
                         f"{mirrors[0]} {suite} {components}\n")
    if not lines:
        raise RuntimeError("apt knows no Debian mirror: run apt-get update")
    (state / "sources.list").write_text("".join(lines))
    options = [f"-oDir::Etc::sourcelist={state}/sources.list",
               f"-oDir::Etc::sourceparts={state}/parts",
               f"-oDir::State::lists={state}/lists",
               "-oDir::State::status=/dev/null",
               f"-oDir::Cache={state}/cache",
               "-oAPT::Architecture=amd64",
               "-oAPT::Sandbox::User=root",
               "-oAcquire::Languages=none",
               "-oAcquire::Retries=3"]
    run("apt-get", *options, "update")
    return options


def cached(home, fill):
    """Return the folder, which fill(work, folder) makes the first time."""
    if not home.exists():
        home.parent.mkdir(parents=True, exist_ok=True)
        with open(home.parent / "lock", "w") as lock, \
                tempfile.TemporaryDirectory(dir=home.parent) as work:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not home.exists():
                ready = Path(work, "ready")
                ready.mkdir()
                fill(Path(work), ready)
                ready.rename(home)
    return home

# SPDX-License-Identifier: LGPL-3.0-or-later
"""Our server, run inside the guest."""

import shutil

from . import host


def start(guest, model, timeout=host.DEADLINE):
    """`model` is a Server that is never started, for its configuration."""
    model.write_config()
    shutil.copy(model.config_path, guest.share)
    model.close()
    log = guest.share / "ganesha.log"
    log.touch()
    job = guest.start(
        f"exec '{model.stage}/bin/ganesha.nfsd' -F -f /run/share/ganesha.conf"
        " -L /run/share/ganesha.log -p /run/tmp/ganesha.pid")
    host.wait_for(lambda: "SERVER INITIALIZED" in log.read_text()
                  or not job.running(), "the guest's server", timeout, 0.1)
    if not job.running():
        raise RuntimeError(log.read_text())

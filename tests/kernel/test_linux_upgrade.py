# SPDX-License-Identifier: LGPL-3.0-or-later
"""A client at work lives through a swap from our 6.5 to our 9.14."""

from lab import nfs4, ops
from lab.backend import assert_same
from lab.host import wait_for
from lab.nfs4 import St
from lab.server import stage_of

from kernel_scenes import DATA, SlowCopy, kernels

# Writes through its lock once the shared folder has a file of that name.
HOLDER = """/usr/bin/python3 -c '
import fcntl, os, sys, time
fd = os.open(sys.argv[1], os.O_RDWR)
fcntl.lockf(fd, fcntl.LOCK_EX)
os.pwrite(fd, b"before", 0)
os.fsync(fd)
while not os.path.exists("/run/share/" + os.path.basename(sys.argv[1])):
    time.sleep(0.2)
os.pwrite(fd, b" after", 6)
os.fsync(fd)
'"""


def is_locked(server, stored):
    client = server.client()
    file = client.open(stored.path, nfs4.BOTH)
    return client.on(file, ops.lock(file.stateid, "other", nfs4.WRITE, 0,
                                    1)).status == St.DENIED


@kernels("7.3")
def test_opens_locks_and_a_copy_survive(linux, export, monkeypatch):
    monkeypatch.setenv("GANESHA_STAGE", str(stage_of("6.5")))
    copy = SlowCopy(linux, export, Graceless=False, Lease_Lifetime=9,
                    Grace_Period=30)
    server, held = copy.server, export.file()
    go = linux.guest.share / held.name
    holder = linux.start(HOLDER, held)
    wait_for(lambda: held.read() == b"before", "the lock to be taken")

    server.stage = stage_of("9.14", sanitized=True)
    server.nfsv4["Copy_Max_Rate"] = 0
    server.restart()
    assert "Ganesha Version 9.14" in server.log()

    copy.cp.output()
    assert_same(copy.dst.read(), DATA)
    # The one WRITE is the lock holder's.
    assert linux.operations()["WRITE"] == 1
    assert is_locked(server, held)
    go.touch()
    holder.output()
    assert_same(held.read(), b"before after")

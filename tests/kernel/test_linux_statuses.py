# SPDX-License-Identifier: LGPL-3.0-or-later
"""What cp makes of each status: none may hang it, spin it or mislead."""

import errno
import os
from errno import (
    EACCES, EDQUOT, EFBIG, EINVAL, EIO, ENOMEM, ENOSPC, EPERM, EROFS, ESTALE)

import pytest

from lab import MiB
from lab.backend import assert_same
from lab.host import wait_for
from lab.nfs4 import Opcode, St

import kernel_statuses as by
from kernel_scenes import DATA, all_kernels, kernels

COPY, CLONE, NOTIFY, POLL = (Opcode.COPY, Opcode.CLONE, Opcode.COPY_NOTIFY,
                             Opcode.OFFLOAD_STATUS)
CALLBACK = "CB_OFFLOAD"
# How cp ends, if not with an errno: it succeeds, and who moved the data.
SERVER, CLIENT = "server", "client"
ALWAYS = "--reflink=always"


def case(name, provoke, operation, status, end, most=1, long=False):
    """`most` bounds each of the COPY, CLONE and COPY_NOTIFY requests."""
    return pytest.param(
        provoke, operation, status, end, most,
        id=f"{getattr(operation, 'name', operation)}-{status.name}-{name}",
        marks=[pytest.mark.long] if long else [])


def rare(*arguments, **options):
    return case(*arguments, **options, long=True)


CASES = [
    case("off", by.configured(export=dict(Copy_Offload=False)),
         COPY, St.NOTSUPP, CLIENT),
    case("source-off", by.off_for_the_source("Copy_Offload", "ext4"),
         COPY, St.XDEV, CLIENT),
    case("two-gateways", by.two_gateways_with_one_owner,
         COPY, St.XDEV, CLIENT),
    rare("no-peer", by.between_servers(destination=dict(Copy_Peers=None)),
         COPY, St.OFFLOAD_DENIED, CLIENT),
    rare("expired-grant", by.grant_expires_unused,
         COPY, St.OFFLOAD_DENIED, CLIENT),
    rare("limit", by.configured(Max_Async_Copies=0,
                                Copy_Limit_Action="Refuse"),
         COPY, St.OFFLOAD_NO_REQS, EIO),
    case("small-cancelled", by.cancelled(data=DATA[:2 * MiB]),
         COPY, St.DELAY, SERVER, 2),
    rare("restart", by.restart_into_grace, COPY, St.GRACE, SERVER, 15),
    rare("source-shrinks", by.source_shrinks, COPY, St.INVAL, EINVAL, 2),
    rare("largest-offset", by.configured(export=dict(MaxOffsetWrite=MiB)),
         COPY, St.FBIG, EFBIG),
    *(rare("storage", by.write_fails(error), COPY, status, end)
      for error, status, end in [
          (ENOSPC, St.NOSPC, ENOSPC), (EDQUOT, St.DQUOT, EDQUOT),
          (EIO, St.IO, EIO), (EROFS, St.ROFS, EROFS),
          (ESTALE, St.STALE, ESTALE), (EACCES, St.ACCESS, EACCES),
          (EPERM, St.PERM, EPERM),
          (ENOMEM, St.SERVERFAULT, errno.EREMOTEIO)]),

    case("cancelled", by.cancelled(), CALLBACK, St.OK, SERVER, 2),
    case("quota", by.later_write_fails(EDQUOT), CALLBACK, St.OK, EDQUOT, 2),
    case("export-removed", by.export_removed, CALLBACK, St.OK, ESTALE, 3),
    rare("no-memory", by.later_write_fails(ENOMEM),
         CALLBACK, St.OK, errno.EREMOTEIO, 2),
    case("storage", by.later_write_fails(ENOSPC), CALLBACK, St.NOSPC, ENOSPC),
    rare("storage", by.later_write_fails(EIO), CALLBACK, St.IO, EIO),
    rare("failed", by.cancelled("--fail"), CALLBACK, St.IO, EIO),
    case("flush-quota", by.flush_fails(EDQUOT), CALLBACK, St.NOSPC, ENOSPC),
    rare("flush-stale", by.flush_fails(ESTALE), CALLBACK, St.IO, EIO),

    rare("busy", by.as_for_a_swap_file(), CLONE, St.ACCESS, SERVER),
    rare("ext4", by.configured(ALWAYS), CLONE, St.NOTSUPP, errno.ENOTSUP),
    case("empty", by.configured(ALWAYS, data=b""),
         CLONE, St.NOTSUPP, errno.ENOTSUP),
    rare("source-off", by.off_for_the_source("Clone", "xfs", ALWAYS),
         CLONE, St.XDEV, errno.EXDEV),
    rare("source-off-auto", by.off_for_the_source("Clone", "xfs"),
         CLONE, St.XDEV, SERVER),
    rare("largest-offset", by.configured(
        ALWAYS, storage="xfs", export=dict(MaxOffsetWrite=MiB)),
        CLONE, St.FBIG, EFBIG),
    *(rare("storage", by.clone_fails(error), CLONE, status, end)
      for error, status, end in [
          (EINVAL, St.INVAL, EINVAL), (ENOSPC, St.NOSPC, ENOSPC),
          (EDQUOT, St.DQUOT, EDQUOT), (EIO, St.IO, EIO),
          (EROFS, St.ROFS, EROFS), (ESTALE, St.STALE, ESTALE),
          (EACCES, St.ACCESS, EACCES), (EPERM, St.PERM, EPERM),
          (ENOMEM, St.SERVERFAULT, errno.EREMOTEIO)]),

    rare("off", by.between_servers(export=dict(Inter_Server_Copy=False)),
         NOTIFY, St.NOTSUPP, CLIENT),
    rare("no-peer", by.between_servers(source=dict(Copy_Peers=None)),
         NOTIFY, St.ACCESS, CLIENT),

    *(rare("forged", by.forged(operation, St[name]), operation, St[name], end,
           2)
      for operation, names, end in [
          (COPY, "BAD_STATEID OLD_STATEID EXPIRED OPENMODE LOCKED", SERVER),
          (CLONE, "BAD_STATEID OLD_STATEID EXPIRED OPENMODE LOCKED", SERVER),
          (CLONE, "DELAY GRACE", SERVER),
          (NOTIFY, "BAD_STATEID OLD_STATEID EXPIRED DELAY", SERVER),
          (NOTIFY, "OPENMODE STALE SERVERFAULT", CLIENT),
          (COPY, "WRONG_TYPE", EIO), (CLONE, "WRONG_TYPE", EIO)]
      for name in names.split()),
]

POLLS = [
    rare("done", by.unheard(), POLL, St.OK, SERVER),
    rare("quota", by.unheard(EDQUOT), POLL, St.OK, EDQUOT, 2),
    rare("no-space", by.unheard(ENOSPC), POLL, St.OK, ENOSPC, 2),
    rare("dropped", by.result_dropped, POLL, St.BAD_STATEID, CLIENT, 2),
]


@pytest.fixture
def scene(linux, backends):
    return by.Scene(linux, backends)


def check(scene, provoke, operation, status, end, most):
    provoke(scene)
    relays = [server.relay for server in scene.servers]

    def ended():
        assert all(r.answers[COPY, s] < 100 for r in relays for s in St), \
            "the client spins"
        return not scene.cp.running()
    wait_for(ended, "cp to end", interval=0.05)
    result = scene.cp.wait()
    seen = {answer for relay in relays for answer in relay.answers}
    seen |= {(CALLBACK, call.status) for r in relays for call in r.callbacks}
    sent = (scene.linux.operations(scene.src.export)
            | scene.linux.operations(scene.dst.export))
    assert (operation, status) in seen, (result, seen)
    assert max(sent["COPY"], sent["CLONE"], sent["COPY_NOTIFY"]) <= most, sent

    copied = scene.dst.read()
    if end in (SERVER, CLIENT):
        assert (result.status, result.stderr) == (0, "")
        assert_same(copied, scene.data)
        assert bool(sent["WRITE"]) == (end == CLIENT), sent
    else:
        assert result.status == 1
        assert result.stderr.endswith(f": {os.strerror(end)}\n")
        assert_same(copied, scene.data[:len(copied)])


@all_kernels
@pytest.mark.parametrize("provoke, operation, status, end, most", CASES)
def test_status(scene, provoke, operation, status, end, most):
    check(scene, provoke, operation, status, end, most)


@kernels("7.3")
@pytest.mark.parametrize("provoke, operation, status, end, most", POLLS)
def test_status_of_a_poll(scene, series, provoke, operation, status, end,
                          most):
    if series != "7.3":
        pytest.skip("Linux polls from 6.15 on")
    check(scene, provoke, operation, status, end, most)

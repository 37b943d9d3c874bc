# SPDX-License-Identifier: LGPL-3.0-or-later
"""What cp on a Linux client sees when an administrator steps in."""

import pytest

from kernel_scenes import DATA, SlowCopy, all_kernels, kernels


@pytest.fixture
def copy(linux, export):
    return SlowCopy(linux, export)


def pause(copy):
    copy.mgr("pause copy {id}")
    copy.reaches("paused")


def test_cp_asks_for_the_rest_after_cancel(copy):
    copy.mgr("cancel copy {id}")
    job = copy.reaches("done")
    assert job["outcome"] == "cancelled"
    assert 0 < job["bytes_done"] < len(DATA)
    copy.release()
    copy.assert_finishes()
    rest = copy.server.copies(outcome="completed")
    assert [c["bytes_done"] for c in rest] == [len(DATA) - job["bytes_done"]]


@all_kernels
def test_cp_fails_after_cancel_fail(copy):
    copy.mgr("cancel copy {id} --fail")
    result = copy.cp.wait()
    assert result.status == 1 and "Input/output error" in result.stderr
    copy.assert_writes_nothing()


def test_paused_copy_writes_nothing_until_resumed(copy):
    pause(copy)
    copy.assert_writes_nothing()
    assert copy.cp.running()
    copy.mgr("resume copy {id}")
    copy.assert_finishes()


@kernels("6.1")
def test_paused_copy_is_cancelled(copy):
    pause(copy)
    copy.release()
    copy.mgr("cancel copy {id}")
    copy.assert_finishes()
    assert copy.reaches("done")["outcome"] == "cancelled"


@kernels("6.1")
def test_server_shuts_down_with_a_paused_copy(linux, export):
    copy = SlowCopy(linux, export, Graceless=False)
    pause(copy)
    done = copy.job()["bytes_done"]
    copy.server.nfsv4["Copy_Max_Rate"] = 0
    copy.server.restart()
    copy.assert_finishes()
    rest = copy.server.copies(outcome="completed")
    assert [c["bytes_done"] for c in rest] == [len(DATA) - done]

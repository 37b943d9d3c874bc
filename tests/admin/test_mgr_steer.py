# SPDX-License-Identifier: LGPL-3.0-or-later
"""ganesha_mgr cancel, pause, resume and set copy_rate."""

import pytest

from admin_site import SIZE, assert_refused
from lab import GiB, KiB, MiB
from lab.host import wait_for
from lab.nfs4 import St


def test_cancel_reports_the_count_and_points_to_fail(site):
    job = site.start_copy()
    output = site.mgr("cancel", "copy", job.id)
    assert "asks for the rest" in output and "--fail" in output
    job.assert_stopped_short()
    copy = site.show(job)
    assert (copy["outcome"], copy["status"]) == ("cancelled", "NFS4_OK")


def test_cancel_with_fail_reports_an_error(site):
    job = site.start_copy()
    assert "EIO" in site.mgr("cancel", "copy", job.id, "--fail")
    assert job.outcome().status == St.IO
    assert site.show(job)["status"] == "NFS4ERR_IO"


@pytest.mark.parametrize("selector", [
    ("--client", "127.0.0.2"), ("--export", 2), ("--export", 3)],
    ids=["client", "source", "destination"])
def test_cancel_copies_spares_the_others(site, selector):
    spared = site.start_copy(1, 1)
    chosen = site.start_copy(2, 3, source="127.0.0.2")
    assert "Cancelled 1 copy." in site.mgr("cancel", "copies", *selector)
    chosen.assert_stopped_short()
    site.finish(spared)


def test_cancel_all(site):
    assert site.mgr("cancel", "copies", "--all") == "No copies to cancel.\n"
    jobs = [site.start_copy(1, 1), site.start_copy(2, 2)]
    site.mgr("pause", "copy", jobs[0].id)
    output = site.mgr("cancel", "copies", "--all", "--fail")
    assert "Cancelled 2 copies." in output
    assert [job.outcome().status for job in jobs] == [St.IO, St.IO]


def test_a_paused_copy_writes_nothing_until_resumed(site):
    paused, witness = site.start_copy(), site.start_copy()
    site.mgr("pause", "copy", paused.id)
    wait_for(lambda: site.show(paused)["state"] == "paused", "the pause")
    # Whole steps of the other job outlast one that was under way.
    done = site.show(witness)["bytes_done"]
    wait_for(lambda: site.show(witness)["bytes_done"] > done, "a step")
    written = paused.dst.read()

    site.mgr("set", "copy_rate", 0)
    witness.assert_completed()
    assert len(written) < SIZE and paused.dst.read() == written
    assert " paused " in site.mgr("show", "copies")

    site.mgr("resume", "copy", paused.id)
    paused.assert_completed()


def test_the_server_rate_lasts_until_a_reload(site):
    for word, rate in (("500K", 500 * KiB), ("100m", 100 * MiB), ("1G", GiB),
                       ("1.5M", 1536 * KiB), ("2 MiB", 2 * MiB),
                       ("4096", 4096), ("0", 0)):
        site.mgr("set", "copy_rate", word)
        assert site.server.stats()["rate_limit"] == rate
    site.server.reload()
    assert site.server.stats()["rate_limit"] == site.RATE


def test_the_rate_of_one_copy(site):
    slow, fast = site.start_copy(), site.start_copy()
    site.mgr("set", "copy_rate", "--copy", slow.id, "32K")
    site.mgr("set", "copy_rate", 0)
    fast.assert_completed()
    copy = site.show(slow)
    assert (copy["state"], copy["rate_limit"]) == ("running", 32 * KiB)

    site.mgr("set", "copy_rate", "--copy", slow.id, 0)
    slow.assert_completed()


def steering(copy_id):
    return [("cancel", "copy", copy_id), ("pause", "copy", copy_id),
            ("resume", "copy", copy_id),
            ("set", "copy_rate", "--copy", copy_id, "1M")]


def test_an_unknown_id_is_named(site):
    for command in [("show", "copy", 987654), *steering(987654)]:
        assert_refused(site.server.mgr(*command), "987654")


def test_a_state_that_forbids_the_command_is_named(site):
    job = site.start_copy()
    assert_refused(site.server.mgr("resume", "copy", job.id), "running")
    site.finish(job)
    for command in steering(job.id):
        assert_refused(site.server.mgr(*command), "done")

# SPDX-License-Identifier: LGPL-3.0-or-later
"""A server with slow copies on it, and an administrator at its side."""

import json
import os
import pty
import subprocess
import termios
from typing import NamedTuple

import dbus
from dbus.mainloop.glib import DBusGMainLoop
from gi.repository import GLib

from lab import KiB, MiB, nfs4
from lab.backend import assert_same, noise
from lab.bus import COPY_INTERFACE, COPY_PATH, plain
from lab.host import DEADLINE, Closing, wait_for
from lab.server import default_stage

SIZE = 4 * MiB
DATA = noise(SIZE, seed=4)


def mgr_on(bus_address, *arguments, prefix=(), program=None):
    """Run ganesha_mgr against any bus address."""
    return subprocess.run(
        [*prefix, program or default_stage().resolve() / "bin/ganesha_mgr",
         *arguments], capture_output=True, text=True, timeout=DEADLINE,
        env=os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": bus_address})


def assert_refused(run, cause, status=1):
    """One line that names the cause, and nothing else."""
    __tracebackhide__ = True
    assert (run.returncode, run.stdout) == (status, ""), run
    assert len(run.stderr.splitlines()) == 1, run.stderr
    assert run.stderr.startswith("ganesha_mgr: ")
    assert cause in run.stderr


class Signals(Closing):
    """The (name, job) of each signal that CopyMgr sends from now on."""

    def __init__(self, bus):
        self.seen = []
        self.listener = dbus.bus.BusConnection(bus.address,
                                               mainloop=DBusGMainLoop())
        self.listener.set_exit_on_disconnect(False)
        self.listener.add_signal_receiver(
            lambda copy, name: self.seen.append((name, plain(copy))),
            dbus_interface=COPY_INTERFACE, path=COPY_PATH,
            member_keyword="name")

    def wait(self, count):
        def received():
            while GLib.MainContext.default().iteration(False):
                pass
            return len(self.seen) >= count
        wait_for(received, f"{count} signals")
        return self.seen

    def close(self):
        self.listener.close()


class Job(NamedTuple):
    id: int
    client: object
    reply: object
    src: object
    dst: object

    def outcome(self):
        """What the client is told when the job ends."""
        return self.client.outcome(self.reply)

    def assert_stopped_short(self):
        outcome = self.outcome()
        assert outcome.status == nfs4.St.OK
        assert 0 < outcome.count < SIZE
        assert_same(self.dst.read(0, outcome.count), DATA[:outcome.count])

    def assert_completed(self):
        outcome = self.outcome()
        assert (outcome.status, outcome.count) == (nfs4.St.OK, SIZE)
        assert_same(self.dst.read(), DATA)


class Site:
    # A job moves 64 KiB a second at the most, so it lasts over a minute.
    RATE = 64 * KiB
    NFSV4 = dict(Copy_Max_Rate=RATE, Copy_Sync_Time_Ms=0)

    def __init__(self, server):
        self.server = server
        self.exports = {export.id: export for export in server.exports}

    def start_copy(self, src_export=1, dst_export=1, **client_options):
        """Start a background copy from a new client."""
        src = self.exports[src_export].file(DATA)
        dst = self.exports[dst_export].file()
        client = self.server.client(**client_options)
        reply = client.copy(client.open(src.path),
                            client.open(dst.path, nfs4.WRITE), sync=False)
        assert reply.status == nfs4.St.OK and reply.job is not None
        [copy] = self.server.copies(dst_export=dst_export,
                                    dst_fileid=dst.stat().st_ino)
        return Job(copy["id"], client, reply, src, dst)

    def finish(self, job):
        """Let the job run to its end, and wait until it is history."""
        self.server.bus.copymgr("SetRate", 0, 0)
        job.assert_completed()
        self.server.wait_stats(active=0, unacknowledged=0)

    def show(self, job):
        return self.server.bus.copymgr("ShowCopy", job.id)[1]

    def mgr(self, *arguments):
        """The output of a command that must succeed."""
        run = self.server.mgr(*arguments)
        assert (run.returncode, run.stderr) == (0, ""), run
        return run.stdout

    def on_terminal(self, width, *arguments):
        """The few lines that a command shows on a terminal so wide."""
        screen, terminal = pty.openpty()
        termios.tcsetwinsize(terminal, (24, width))
        with open(screen, "rb", buffering=0) as shown, open(terminal) as tty:
            subprocess.run(
                [self.server.stage / "bin/ganesha_mgr", *arguments],
                stdout=tty, check=True, timeout=DEADLINE,
                env={"DBUS_SYSTEM_BUS_ADDRESS": self.server.bus.address})
            os.write(terminal, b"\0")
            text = b""
            while not text.endswith(b"\0"):
                text += shown.read(4096)
        return text[:-1].decode().splitlines()

    def json(self, *arguments):
        return json.loads(self.mgr(*arguments, "--json"))

    def ids(self, *filters):
        return [copy["id"] for copy in self.json("show", "copies", *filters)]

# SPDX-License-Identifier: LGPL-3.0-or-later
"""A real CephFS cluster on loopback: one monitor, one OSD and one MDS."""

import contextlib
import json
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import cephfs
import rados

DATA_POOL = "data"
DEADLINE = 120

_CONF = """\
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:{port}
public addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
keyring = /dev/null
run dir = {home}
crash dir = {home}
admin socket = ""
log file = ""
mon cluster log to file = false
mon data avail crit = 0
mon allow pool size one = true
paxos propose interval = 0.02
paxos min wait = 0.01
osd pool default size = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
client mount timeout = 60
[mon]
mon data = {home}/mon
log file = {home}/mon.log
[osd]
osd data = {home}/osd
log file = {home}/osd.log
osd class update on start = false
bluestore block create = true
bluestore block size = {size}
[mds]
mds data = {home}/mds
log file = {home}/mds.log
"""


class Cluster:
    """Starts at once. With a `namespace`, its loopback is the one used."""

    def __init__(self, namespace=None, size=16 << 30):
        self._inside = (namespace.entered if namespace
                        else contextlib.nullcontext)
        self._home = Path(tempfile.mkdtemp(prefix="ceph-"))
        self.conf = self._home / "ceph.conf"
        self._daemons = {}
        self._rados = None
        try:
            with self._inside():
                self._start(size)
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *exc):
        self.close()

    def _argv(self, kind, *words):
        return [f"ceph-{kind}", "-c", self.conf,
                "-i", "0" if kind == "osd" else "a", *words]

    def _run(self, *argv):
        done = subprocess.run(argv, text=True, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"{argv[0]} failed: {done.stderr[-2000:]}")

    def _spawn(self, kind):
        with open(self._home / f"{kind}.out", "w") as out:
            self._daemons[kind] = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *self._argv(kind, "-f")],
                stdin=subprocess.DEVNULL, stdout=out, stderr=out,
                start_new_session=True)

    def _start(self, size):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        fsid, osd_id = str(uuid.uuid4()), str(uuid.uuid4())
        self.conf.write_text(_CONF.format(fsid=fsid, port=port, size=size,
                                          home=self._home))
        for kind in ("mon", "osd", "mds"):
            (self._home / kind).mkdir()
        monmap = self._home / "monmap"
        self._run("monmaptool", "--create", "--fsid", fsid, "--addv", "a",
                  f"[v2:127.0.0.1:{port}]", monmap)
        self._run(*self._argv("mon", "--mkfs", "--monmap", monmap))
        self._spawn("mon")
        self._run(*self._argv("osd", "--mkfs", "--osd-uuid", osd_id,
                              "--no-mon-config"))
        self._rados = rados.Rados(conffile=str(self.conf))
        self._rados.connect()
        self.command("osd new", uuid=osd_id)
        self._spawn("osd")
        self.create_pool("metadata")
        self.create_pool(DATA_POOL)
        self.command("fs new", fs_name="lab", metadata="metadata",
                     data=DATA_POOL)
        self._await("osd dump", '"up": 1')
        self._spawn("mds")
        self._await("fs dump", "up:active")

    def _await(self, prefix, sign):
        deadline = time.monotonic() + DEADLINE
        while sign not in json.dumps(self.command(prefix)):
            for kind, daemon in self._daemons.items():
                if daemon.poll() is not None:
                    said = (self._home / f"{kind}.out").read_text()
                    raise RuntimeError(f"ceph-{kind} died: {said[-2000:]}")
            if time.monotonic() > deadline:
                raise TimeoutError(f"no {sign} in `ceph {prefix}`")
            time.sleep(0.05)

    def close(self):
        """Unmount the clients first: they would wait for the cluster."""
        if self._rados:
            self._rados.shutdown()
        for daemon in self._daemons.values():
            daemon.kill()
            daemon.wait()
        shutil.rmtree(self._home)

    def command(self, prefix, **arguments):
        """Send a command to the monitor and return its decoded answer."""
        request = json.dumps(dict(arguments, prefix=prefix, format="json"))
        status, out, message = self._rados.mon_command(request, b"")
        if status:
            raise RuntimeError(f"ceph {prefix}: {message}")
        return json.loads(out) if out.strip() else None

    def create_pool(self, name):
        self.command("osd pool create", pool=name, pg_num=4)

    def client(self, **settings):
        """Return a mounted cephfs.LibCephFS; end it with shutdown()."""
        with self._inside():
            client = cephfs.LibCephFS(conffile=str(self.conf), conf=settings)
            client.mount()
        return client

    def stored_bytes(self, inode):
        """Return the total length of a file's objects in the data pool."""
        with self._rados.open_ioctx(DATA_POOL) as pool:
            return sum(pool.stat(item.key)[0] for item in pool.list_objects()
                       if item.key.startswith(f"{inode:x}."))

    @contextlib.contextmanager
    def osd_stopped(self):
        """Freeze the OSD during the block, so that all data I/O hangs."""
        self._daemons["osd"].send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._daemons["osd"].send_signal(signal.SIGCONT)

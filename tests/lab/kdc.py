# SPDX-License-Identifier: LGPL-3.0-or-later
"""A real MIT KDC on loopback, with keys for the NFS service and its users."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from . import host

REALM = "LAB.TEST"

# One file serves the KDC, the servers and the client. Nothing asks DNS.
_CONF = """\
[libdefaults]
default_realm = {realm}
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
qualify_shortname = ""
rdns = false
udp_preference_limit = 1
[realms]
{realm} = {{
  kdc = 127.0.0.1:{port}
  kdc_listen = 127.0.0.1:{port}
  kdc_tcp_listen = 127.0.0.1:{port}
  database_name = {home}/principal
  key_stash_file = {home}/stash
}}
[logging]
kdc = FILE:{home}/kdc.log
"""


class Kdc(host.Closing):
    """Starts at once. Each of `users` must be an account on this machine."""

    def __init__(self, *users):
        if not shutil.which("krb5kdc"):
            raise host.Unavailable("krb5kdc is not installed")
        self._home = Path(tempfile.mkdtemp(prefix="kdc-"))
        self._port, self._claim = host.reserve_port()
        self._process = None
        self.conf = self._home / "krb5.conf"
        self.keytab = self._home / "keytab"
        self.service = f"nfs/{socket.gethostname().lower()}@{REALM}"
        try:
            self._start([self.service, *users])
        except BaseException:
            self.close()
            raise

    def _start(self, principals):
        self.conf.write_text(
            _CONF.format(realm=REALM, port=self._port, home=self._home))
        env = dict(os.environ, KRB5_CONFIG=self.conf,
                   KRB5_KDC_PROFILE=self.conf)
        host.run("kdb5_util", "create", "-s", "-P", os.urandom(16).hex(),
                 env=env)
        for name in principals:
            host.run("kadmin.local", "addprinc", "-randkey", name, env=env)
        host.run("kadmin.local", "ktadd", "-k", self.keytab, *principals,
                 env=env)
        self._process = host.spawn(["krb5kdc", "-n"], env=env,
                                   stderr=subprocess.DEVNULL)
        host.wait_for(self._listens, "the KDC to listen")

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def close(self):
        if self._process:
            self._process.kill()
            self._process.wait()
        self._claim.close()
        shutil.rmtree(self._home)

    def server_options(self):
        """Keywords that make a Server accept this realm's users."""
        return dict(
            env=dict(KRB5_CONFIG=self.conf, KRB5RCACHEDIR=self._home),
            blocks={"NFSv4": dict(UseGetpwnam=True),
                    "NFS_KRB5": dict(Active_krb5=True, KeytabPath=self.keytab,
                                     CCacheDir=self._home)})

# SPDX-License-Identifier: LGPL-3.0-or-later
"""A real MIT KDC with keys for the NFS service and its users."""

import contextlib
import os
import shutil
import signal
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
  kdc = {address}:{port}
  kdc_listen = {address}:{port}
  kdc_tcp_listen = {address}:{port}
  database_name = {home}/principal
  key_stash_file = {home}/stash
}}
[logging]
kdc = FILE:{home}/kdc.log
"""


class Kdc(host.Closing):
    """Starts at once. Each of `users` must be an account on this machine."""

    def __init__(self, *users, address="127.0.0.1", netns=None):
        if not shutil.which("krb5kdc"):
            raise host.Unavailable("krb5kdc is not installed")
        self._home = Path(tempfile.mkdtemp(prefix="kdc-"))
        self._port, self._claim = host.reserve_port()
        self._address, self._netns = address, netns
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
        self.conf.write_text(_CONF.format(
            realm=REALM, address=self._address, port=self._port,
            home=self._home))
        self._env = dict(os.environ, KRB5_CONFIG=self.conf,
                         KRB5_KDC_PROFILE=self.conf)
        host.run("kdb5_util", "create", "-s", "-P", os.urandom(16).hex(),
                 env=self._env)
        for name in principals:
            self.admin("addprinc", "-randkey", name)
        self.admin("ktadd", "-k", self.keytab, *principals)
        self._run()

    def _run(self):
        self._process = host.spawn(["krb5kdc", "-n"], self._netns,
                                   env=self._env, stderr=subprocess.DEVNULL)
        host.wait_for(self._listens, "the KDC to listen")

    def _listens(self):
        with host.tcp_socket(self._address, self._netns) as probe:
            return probe.connect_ex((self._address, self._port)) == 0

    def admin(self, *words):
        host.run("kadmin.local", *words, env=self._env)

    def add_host(self, name):
        """Return a new NFS principal, which has a keytab of its own."""
        principal = f"nfs/{name}@{REALM}"
        self.admin("addprinc", "-randkey", principal)
        self.rotate(principal)
        return principal

    def hosts_file(self, addresses):
        """Write {name: address} as /etc/hosts would have it."""
        path = self._home / "hosts"
        addresses = {socket.gethostname(): "127.0.0.1"} | addresses
        path.write_text("".join(
            f"{address} {name}\n" for name, address in addresses.items()))
        return path

    def resolving(self, addresses):
        """A Server's wrapper, under which these names have addresses."""
        return ["unshare", "--mount", "sh", "-c",
                'mount --bind "$0" /etc/hosts && exec "$@"',
                self.hosts_file(addresses)]

    def keytab_of(self, principal):
        return self._home / (principal.replace("/", "-") + ".keytab")

    def rotate(self, principal):
        """Give a host a new key, and take the old one from its keytab."""
        new = self._home / "new.keytab"
        self.admin("ktadd", "-k", new, principal)
        new.replace(self.keytab_of(principal))

    @contextlib.contextmanager
    def dead(self):
        """Connections are refused."""
        self._process.kill()
        self._process.wait()
        try:
            yield
        finally:
            self._run()

    def is_awaited(self):
        """Whether anyone is connected to it."""
        return bool(host.run("ss", "-Htn", "state", "established",
                             f"dport = :{self._port}").strip())

    @contextlib.contextmanager
    def frozen(self):
        """Connections are accepted, and never answered."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def close(self):
        if self._process:
            self._process.kill()
            self._process.wait()
        self._claim.close()
        shutil.rmtree(self._home)

    def server_options(self, principal=None):
        """Keywords that make a Server accept this realm's users."""
        keytab = self.keytab_of(principal) if principal else self.keytab
        return dict(
            env=dict(KRB5_CONFIG=self.conf, KRB5RCACHEDIR=self._home),
            blocks={"NFSv4": dict(UseGetpwnam=True),
                    "NFS_KRB5": dict(Active_krb5=True, KeytabPath=keytab,
                                     CCacheDir=self._home)})

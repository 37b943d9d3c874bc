# SPDX-License-Identifier: LGPL-3.0-or-later
"""RPCSEC_GSS (RFC 2203) with Kerberos, as an `auth` of the test client."""

import itertools
import os
import threading
from unittest import mock

import gssapi

from .host import DEADLINE
from .rpc import NO_AUTH, Connection
from .xdr import Reader, opaque, u32

RPCSEC_GSS = 6
DATA, INIT = 0, 1
SERVICES = {"krb5": 1, "krb5i": 2, "krb5p": 3}


def _credential(procedure, sequence, flavour, handle):
    return u32(RPCSEC_GSS) + opaque(
        u32(1, procedure, sequence, SERVICES[flavour]) + opaque(handle))


class _Handshake:
    def __init__(self, flavour):
        self._credential = _credential(INIT, 0, flavour, b"")

    def seal(self, header, arguments):
        return (header + self._credential + NO_AUTH + arguments,
                lambda verifier, body: (verifier, Reader(body)))


class AuthGss:
    """A user's context with one server. It checks every reply's seal."""

    def __init__(self, kdc, server, user, flavour="krb5p"):
        """`user` may be a host's principal, and `server` have a .principal."""
        self._flavour = flavour
        self._sequence = itertools.count(1)
        self._lock = threading.Lock()
        with mock.patch.dict(os.environ, KRB5_CONFIG=str(kdc.conf)):
            self._establish(kdc, server, user)

    def _establish(self, kdc, server, user):
        def name(text):
            return gssapi.Name(text, gssapi.NameType.kerberos_principal)

        keytab = kdc.keytab_of(user) if "/" in user else kdc.keytab
        service = getattr(server, "principal", kdc.service)
        tickets = gssapi.Credentials(
            name=name(user), usage="initiate",
            store=dict(client_keytab=str(keytab),
                       ccache=f"MEMORY:{os.urandom(8).hex()}"))
        # RPC numbers its own messages, so GSS must not check their order.
        self._context = gssapi.SecurityContext(
            name=name(service), creds=tickets, usage="initiate",
            flags=gssapi.RequirementFlag.mutual_authentication)
        connection = Connection(server.address, server.port,
                                netns=server.netns)
        try:
            verifier, reply = connection.call(
                _Handshake(self._flavour), opaque(self._context.step()),
                procedure=0).result(DEADLINE)
        finally:
            connection.close()
        self._handle = reply.opaque()
        major, minor, window = reply.u32(), reply.u32(), reply.u32()
        if major:
            raise RuntimeError(f"no GSS context: {major:#x}, {minor:#x}")
        self._context.step(reply.opaque())
        self._context.verify_signature(u32(window), verifier)

    def export(self):
        """Give the context up, as the handle and GSS-API's own token."""
        return opaque(self._handle) + opaque(gssapi.raw.export_sec_context(
            self._context))

    def _protect(self, message):
        if self._flavour == "krb5p":
            return opaque(self._context.wrap(message, True).message)
        return opaque(message) + opaque(self._context.get_signature(message))

    def _unprotect(self, reader):
        message = reader.opaque()
        if self._flavour == "krb5p":
            return self._context.decrypt(message)
        self._context.verify_signature(message, reader.opaque())
        return message

    def seal(self, header, arguments):
        with self._lock:
            number = next(self._sequence)
            header += _credential(DATA, number, self._flavour, self._handle)
            header += u32(RPCSEC_GSS) + opaque(
                self._context.get_signature(header))
            if self._flavour != "krb5":
                arguments = self._protect(u32(number) + arguments)

        def unseal(verifier, body):
            with self._lock:
                self._context.verify_signature(u32(number), verifier)
                if self._flavour == "krb5":
                    return body
                message = self._unprotect(Reader(body))
            if message[:4] != u32(number):
                raise ValueError("the reply is sealed for another call")
            return message[4:]
        return header + arguments, unseal

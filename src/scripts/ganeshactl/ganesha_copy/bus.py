# SPDX-License-Identifier: LGPL-3.0-or-later
"""The server's CopyMgr object, in Python's own types."""

from typing import Any

import dbus  # type: ignore

SERVICE = "org.ganesha.nfsd"
PATH = "/org/ganesha/nfsd/CopyMgr"
INTERFACE = "org.ganesha.nfsd.copymgr"

Fields = dict[str, Any]

_NOT_RUNNING = "the server is not running, or is not on the system bus"
_NO_SUPPORT = "this server has no support for server-side copy"
_CAUSES = {
    "AccessDenied": "permission denied: only root may manage the server",
    "Disconnected": "the system bus has closed the connection",
    "NameHasNoOwner": _NOT_RUNNING,
    "NoReply": "the server did not answer",
    "ServiceUnknown": _NOT_RUNNING,
    "UnknownInterface": _NO_SUPPORT,
    "UnknownMethod": _NO_SUPPORT,
    "UnknownObject": _NO_SUPPORT,
}


class Failure(Exception):
    """A command cannot be done; the text names the cause."""


def _plain(value: Any) -> Any:
    if isinstance(value, dbus.Boolean):
        return bool(value)
    if isinstance(value, int):
        return int(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return value


class CopyMgr:
    def __init__(self) -> None:
        try:
            self._bus = dbus.SystemBus()
        except dbus.DBusException as error:
            raise Failure("cannot reach the system bus: "
                          f"{error.get_dbus_message()}") from error
        self._bus.set_exit_on_disconnect(False)

    def _call(self, method: str, signature: str, *arguments: Any) -> Any:
        try:
            return _plain(self._bus.call_blocking(
                SERVICE, PATH, INTERFACE, method, signature, arguments))
        except dbus.DBusException as error:
            name = (error.get_dbus_name() or "").rpartition(".")[2]
            cause = _CAUSES.get(name) or error.get_dbus_message() or name
            raise Failure(cause) from error

    def _command(self, method: str, signature: str, *arguments: Any) -> None:
        status, message = self._call(method, signature, *arguments)
        if not status:
            raise Failure(message)

    def copies(self) -> list[Fields]:
        copies: list[Fields] = self._call("ShowCopies", "")[1]
        return sorted(copies, key=lambda copy: int(copy["id"]))

    def copy(self, copy_id: int) -> Fields:
        return dict(self._call("ShowCopy", "t", copy_id)[1])

    def stats(self) -> tuple[Fields, dict[int, Fields]]:
        """The whole server's figures, and each export's by its id."""
        _, server, exports = self._call("GetStats", "")
        return server, dict(sorted(exports.items()))

    def cancel(self, copy_id: int, fail: bool) -> None:
        self._command("CancelCopy", "tb", copy_id, fail)

    def cancel_matching(self, client: str | None, export: int | None,
                        fail: bool) -> int:
        """Return how many were cancelled. None matches all."""
        return int(self._call("CancelCopies", "sib", client or "",
                              -1 if export is None else export, fail))

    def pause(self, copy_id: int) -> None:
        self._command("PauseCopy", "t", copy_id)

    def resume(self, copy_id: int) -> None:
        self._command("ResumeCopy", "t", copy_id)

    def set_rate(self, copy_id: int | None, rate: int) -> None:
        """Limit one copy, or with None the whole server."""
        self._command("SetRate", "tt", copy_id or 0, rate)

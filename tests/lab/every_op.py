# SPDX-License-Identifier: LGPL-3.0-or-later
"""A well-formed call of every NFSv4 operation, and how its answer is framed.

It needs no decoder for the operation under test: a GETFH follows, and the
reply must end with either an error or that GETFH's result.
"""

from typing import NamedTuple

from . import nfs4, ops
from .nfs4 import Opcode, St
from .rpc import RpcError
from .xdr import Reader, array, bitmap, opaque, u32, u64

_ANY = nfs4.ANONYMOUS.pack()
_OWNER = u64(0) + opaque("owner")
_TIME = u64(0) + u32(0)
_DEVICE = bytes(16)
_SIZE = bitmap([4]) + opaque(u64(1))
_CHANNEL = u32(0, 4096, 4096, 0, 2, 1, 0)
_FILES = u32(1)

ARGUMENTS = dict(
    ACCESS=u32(0x3f), CLOSE=u32(0) + _ANY, COMMIT=u64(0) + u32(0),
    CREATE=u32(2) + opaque("made") + bitmap([]) + opaque(""),
    DELEGPURGE=u64(0), DELEGRETURN=_ANY, GETATTR=bitmap([1, 4]), GETFH=b"",
    LINK=opaque("linked"),
    LOCK=u32(1, 0) + u64(0, 1) + u32(0) + _ANY + u32(0),
    LOCKT=u32(1) + u64(0, 1) + _OWNER, LOCKU=u32(1, 0) + _ANY + u64(0, 1),
    LOOKUP=opaque("none"), LOOKUPP=b"", NVERIFY=_SIZE,
    OPEN=u32(0, 1, 0) + _OWNER + u32(0, 0) + opaque("none"), OPENATTR=u32(0),
    OPEN_CONFIRM=_ANY + u32(0), OPEN_DOWNGRADE=_ANY + u32(0, 1, 0),
    PUTFH=opaque("none"), PUTPUBFH=b"", PUTROOTFH=b"",
    READ=_ANY + u64(0) + u32(4),
    READDIR=u64(0, 0) + u32(4096, 4096) + bitmap([]), READLINK=b"",
    REMOVE=opaque("none"), RENAME=opaque("none") + opaque("other"),
    RENEW=u64(0), RESTOREFH=b"", SAVEFH=b"", SECINFO=opaque("none"),
    SETATTR=_ANY + bitmap([33]) + opaque(u32(0o777)),
    SETCLIENTID=(u64(1) + opaque("every") + u32(0) + opaque("tcp")
                 + opaque("127.0.0.1.0.0") + u32(0)),
    SETCLIENTID_CONFIRM=u64(0, 0), VERIFY=_SIZE,
    WRITE=_ANY + u64(0) + u32(0) + opaque("same"), RELEASE_LOCKOWNER=_OWNER,
    BACKCHANNEL_CTL=u32(1) + array([u32(0)]),
    BIND_CONN_TO_SESSION=bytes(16) + u32(1, 0),
    EXCHANGE_ID=u64(1) + opaque("every") + u32(0, 0, 0),
    CREATE_SESSION=u64(0) + u32(0, 0) + 2 * _CHANNEL + u32(0, 0),
    DESTROY_SESSION=bytes(16), FREE_STATEID=_ANY,
    GET_DIR_DELEGATION=u32(0) + bitmap([]) + 2 * _TIME + 2 * bitmap([]),
    GETDEVICEINFO=_DEVICE + _FILES + u32(4096) + bitmap([]),
    GETDEVICELIST=_FILES + u32(8) + u64(0, 0),
    LAYOUTCOMMIT=u64(0, 1) + u32(0) + _ANY + u32(0, 0) + _FILES + opaque(""),
    LAYOUTGET=u32(0) + _FILES + u32(1) + u64(0, 1, 1) + _ANY + u32(4096),
    LAYOUTRETURN=u32(0) + _FILES + u32(3, 3), SECINFO_NO_NAME=u32(0),
    SEQUENCE=bytes(16) + u32(0, 0, 0, 0), SET_SSV=opaque("") + opaque(""),
    TEST_STATEID=array([_ANY]), WANT_DELEGATION=u32(0x100, 4),
    DESTROY_CLIENTID=u64(0), RECLAIM_COMPLETE=u32(1),
    ALLOCATE=_ANY + u64(0, 1), COPY=2 * _ANY + u64(0, 0, 0) + u32(1, 1, 0),
    COPY_NOTIFY=_ANY + nfs4.Netloc.address("127.0.0.1").pack(),
    DEALLOCATE=_ANY + u64(4096, 1), IO_ADVISE=_ANY + u64(0, 0) + bitmap([0]),
    LAYOUTERROR=u64(0, 1) + _ANY + array(2 * [_DEVICE + u32(5, 25)]),
    LAYOUTSTATS=(u64(0, 1) + _ANY + u64(1, 2, 3, 4) + _DEVICE + _FILES
                 + opaque("body")),
    OFFLOAD_CANCEL=_ANY, OFFLOAD_STATUS=_ANY, READ_PLUS=_ANY + u64(0) + u32(4),
    SEEK=_ANY + u64(0) + u32(nfs4.HOLE),
    WRITE_SAME=_ANY + u32(0) + u64(0, 4, 1, nfs4.UINT64_MAX) + u32(0) + u64(0)
    + opaque("same"),
    CLONE=2 * _ANY + u64(0, 0, 0), GETXATTR=opaque("none"),
    SETXATTR=u32(2) + opaque("none") + opaque("value"),
    LISTXATTRS=u64(0) + u32(4096), REMOVEXATTR=opaque("none"), ILLEGAL=b"")

LAST = {0: Opcode.RELEASE_LOCKOWNER, 1: Opcode.RECLAIM_COMPLETE,
        2: Opcode.REMOVEXATTR}


class Answer(NamedTuple):
    """The result of one operation, less the GETFH that followed."""

    code: int
    status: St
    body: bytes


def sample(number):
    """The call of the operation with this number, defined or not."""
    names = {code.value: code.name for code in Opcode}
    return ops.Op(number, ARGUMENTS.get(names.get(number), b""))


def answer(client, fh, operation, auth=None):
    """Send it on the file handle; None if no reply can be read."""
    before = [ops.putfh(fh), ops.savefh()]
    # SECINFO consumes the handle, so get another for GETFH.
    request = client.submit(*before, operation, ops.putfh(fh), ops.getfh(),
                            auth=auth)
    try:
        r = Reader(request.future.result(10))
    except (RpcError, OSError):
        return None

    overall, _, count = r.u32(), r.opaque(), r.u32()
    place = len(request.ops) - 3
    for earlier in request.ops[:place]:
        assert (r.u32(), r.u32()) == (earlier.code, St.OK)
        earlier.decode(r)
    code, status, body = r.u32(), St(r.u32()), bytes(r.rest())
    if status != St.OK:
        assert (overall, count) == (status, place + 1)
        return Answer(code, status, body)

    tail = u32(Opcode.PUTFH, 0, Opcode.GETFH, 0) + opaque(fh)
    if count != place + 3 or not body.endswith(tail):
        return None
    return Answer(code, status, body[:-len(tail)])

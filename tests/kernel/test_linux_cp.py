# SPDX-License-Identifier: LGPL-3.0-or-later
"""cp on a Linux client, within one server."""

from lab import ceph
from lab.backend import Export, assert_same
from lab.guest_client import LinuxClient

from kernel_scenes import (
    DATA, SPARSE, SPARSE_SIZE, absent, assert_offloaded,
    assert_sparse_copy, all_kernels, kernels, methods)


@all_kernels
def test_cp_moves_no_data_through_the_client(linux, export):
    server = linux.serve(export)
    # Linux asks for the small one synchronously, with a COMMIT behind it.
    for data in (DATA[:1000], DATA, DATA * 4):
        src, dst = export.file(data), absent(export)
        linux.cp(src, dst)
        assert_same(dst.read(), data)
    assert_offloaded(linux)
    assert methods(server) == {"kernel"}


def test_client_reads_the_copy_and_not_its_cache(linux, export):
    src, dst = export.file(DATA), export.file(DATA[::-1] + b"longer")
    linux.serve(export)
    assert linux.start("cmp", src, dst).wait().status == 1
    linux.start("cat >/dev/null", dst).output()
    linux.cp(src, dst)
    linux.start("cmp", src, dst).output()
    assert linux.operations()["WRITE"] == 0


@all_kernels
def test_reflink_on_xfs(linux, backends):
    export = Export(backends("xfs"), 1)
    src, dst = export.file(DATA), absent(export)
    server = linux.serve(export)
    linux.cp(src, dst, "--reflink=always")
    assert_same(dst.read(), DATA)
    assert_offloaded(linux, "CLONE")
    assert methods(server) == {"reflink"}


def test_reflink_on_ext4_is_refused_and_cp_still_works(linux, export):
    src, dst = export.file(DATA), absent(export)
    linux.serve(export)
    refused = linux.start("cp --reflink=always", src, dst).wait()
    assert refused.status and "not supported" in refused.stderr
    linux.cp(src, dst)
    assert_same(dst.read(), DATA)
    assert_offloaded(linux)


@all_kernels
def test_sparse_file(linux, export):
    src, dst = export.file(SPARSE, SPARSE_SIZE), absent(export)
    linux.serve(export)
    linux.recent_cp(src, dst)
    assert_sparse_copy(src, dst)
    assert_offloaded(linux)


def test_sparse_file_on_xfs_with_the_hosts_cp(linux, backends):
    export = Export(backends("xfs"), 1)
    src, dst = export.file(SPARSE, SPARSE_SIZE), absent(export)
    linux.serve(export)
    linux.cp(src, dst)
    assert_sparse_copy(src, dst)
    assert_offloaded(linux, "CLONE")


def test_between_xfs_and_ext4(linux, backends, export):
    xfs = Export(backends("xfs"), 2)
    linux.serve(xfs, export)
    for source, destination in ((xfs, export), (export, xfs)):
        src, dst = source.file(DATA), absent(destination)
        linux.cp(src, dst)
        assert_same(dst.read(), DATA)
        src, dst = source.file(SPARSE, SPARSE_SIZE), absent(destination)
        linux.recent_cp(src, dst)
        assert_sparse_copy(src, dst)
    assert_offloaded(linux)


def test_cp_goes_on_after_short_copies(linux, export):
    src, dst = export.file(DATA), absent(export)
    linux.serve(export, Short_Copy=True, Copy_Offload_Chunk_Size=1 << 20)
    linux.cp(src, dst)
    assert_same(dst.read(), DATA)
    assert_offloaded(linux)
    assert linux.operations()["COPY"] >= 6


@kernels("6.1", "7.3")
def test_one_small_call_copies_all_however_slow(linux, export):
    """Some programs call copy_file_range once and ignore the count."""
    data = DATA[:2 << 20]
    src, dst = export.file(data), absent(export)
    linux.serve(export, Copy_Max_Rate=2 << 20, Copy_Sync_Time_Ms=0)
    linux.cp(src, dst)
    assert_same(dst.read(), data)
    assert linux.operations()["COPY"] == 1


@kernels("6.1")
def test_cp_on_cephfs(guest):
    with ceph.backend(guest.namespace) as storage, LinuxClient(guest) as linux:
        export = Export(storage, 1)
        server = linux.serve(export, Copy_Sync_Time_Ms=0,
                             Copy_Offload_Chunk_Size=1 << 20)
        for src in (export.file(DATA), export.file(SPARSE, SPARSE_SIZE)):
            dst = absent(export)
            linux.recent_cp(src, dst)
            assert_same(dst.read(), src.read())
        assert_offloaded(linux)
        assert methods(server) == {"ceph"}
        assert server.copies(background=True)

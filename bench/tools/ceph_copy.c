// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Copy a file with libcephfs until durable, and print the seconds taken, less
 * those to mount. CACHE is the value of client_oc. FLUSH is "each" for stable
 * writes, or "end". The threads take the file's pieces in turn.
 */

#define _FILE_OFFSET_BITS 64 /* NOLINT(bugprone-reserved-identifier) */

#include <cephfs/libcephfs.h>
#include <stdatomic.h>

#include "tool.h"

static struct ceph_mount_info *cmount;
static int src, dst;
static size_t size, piece;
static bool stable;
static atomic_size_t next;

static size_t check(int result, const char *what)
{
	if (result < 0)
		errx(1, "%s: %s", what, strerror(-result));
	return result;
}

static void *work(void *index)
{
	char *buffer = buffer_of(piece);
	size_t at;

	(void)index;
	while ((at = atomic_fetch_add(&next, piece)) < size) {
		size_t length = MIN(piece, size - at);

		if (check(ceph_read(cmount, src, buffer, length, at), "read") !=
		    length)
			errx(1, "short read");
		if (check(ceph_write(cmount, dst, buffer, length, at),
			  "write") != length)
			errx(1, "short write");
		if (stable)
			check(ceph_fsync(cmount, dst, 0), "fsync");
	}
	free(buffer);
	return NULL;
}

int main(int argc, char **argv)
{
	struct ceph_statx status;
	double start;

	if (argc != 8)
		errx(2, "usage: ceph_copy CONF SOURCE DESTINATION PIECE "
			"THREADS CACHE FLUSH");
	piece = number(argv[4]);
	stable = strcmp(argv[7], "each") == 0;

	check(ceph_create(&cmount, NULL), "create");
	check(ceph_conf_read_file(cmount, argv[1]), argv[1]);
	check(ceph_conf_set(cmount, "client_oc", argv[6]), "client_oc");
	check(ceph_mount(cmount, "/"), "mount");
	src = check(ceph_open(cmount, argv[2], O_RDONLY, 0), argv[2]);
	dst = check(ceph_open(cmount, argv[3], O_WRONLY, 0), argv[3]);
	check(ceph_fstatx(cmount, src, &status, CEPH_STATX_SIZE, 0), "stat");
	size = status.stx_size;

	start = now();
	run_threads(number(argv[5]), work);
	check(ceph_fsync(cmount, dst, 0), "fsync");
	printf("%f\n", now() - start);

	check(ceph_close(cmount, src), "close");
	check(ceph_close(cmount, dst), "close");
	ceph_shutdown(cmount);
	return 0;
}

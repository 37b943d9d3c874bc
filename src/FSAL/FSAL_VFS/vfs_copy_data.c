// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file vfs_copy_data.c
 * @brief Copying data and holes between two local files, in the kernel
 */

#include "config.h"

#include <fcntl.h>
#include <unistd.h>

#include "vfs_copy.h"

/* The most that one system call moves, and punches, to keep a step short */
#define DATA_PIECE (UINT64_C(4) << 20)
#define PUNCH_PIECE (UINT64_C(1) << 30)

#define PIPE_BYTES (1 << 20)

static enum copy_seek probe_seek(void *opaque, bool hole, uint64_t offset,
				 uint64_t *found)
{
	struct vfs_step *step = opaque;
	off_t pos =
		lseek(step->src, (off_t)offset, hole ? SEEK_HOLE : SEEK_DATA);

	*found = pos;
	if (pos >= 0)
		return COPY_SEEK_FOUND;
	if (errno == ENXIO)
		return COPY_SEEK_NONE;
	return vfs_refused(errno) ? COPY_SEEK_UNSUPPORTED : COPY_SEEK_FAILED;
}

static bool probe_stamp(void *opaque, struct copy_stamp *stamp)
{
	struct vfs_step *step = opaque;
	struct stat st;

	if (fstat(step->src, &st) != 0)
		return false;

	stamp->size = st.st_size;
	stamp->change = timespec_to_nsecs(&st.st_ctim);
	return true;
}

static int by_range(struct vfs_step *step, uint64_t length)
{
	off_t from = (off_t)fsal_copy_src_pos(step->arg);
	off_t to = (off_t)fsal_copy_dst_pos(step->arg);
	ssize_t n =
		copy_file_range(step->src, &from, step->dst, &to, length, 0);

	/* 0 need not mean the end on every file system: let a read decide. */
	if (n <= 0)
		return vfs_rule_out(step, VFS_COPY_NO_RANGE,
				    n < 0 ? errno : EOPNOTSUPP);

	fsal_copy_moved(step->arg, n);
	return 0;
}

static int through_pipe(struct vfs_step *step, const int ends[2], uint64_t end)
{
	struct fsal_copy_arg *arg = step->arg;
	off_t from = (off_t)fsal_copy_src_pos(arg);
	off_t to = (off_t)fsal_copy_dst_pos(arg);
	ssize_t held, n;

	held = splice(step->src, &from, ends[1], NULL, end - arg->copied, 0);
	if (held < 0)
		return errno;

	arg->src_eof = held == 0;
	for (; held > 0; held -= n) {
		n = splice(ends[0], NULL, step->dst, &to, held, 0);
		if (n <= 0)
			return n < 0 ? errno : EIO;
		fsal_copy_moved(arg, n);
	}
	return 0;
}

/* Between file systems, which copy_file_range() refuses */
static int by_splice(struct vfs_step *step, uint64_t length)
{
	uint64_t end = step->arg->copied + length;
	int error = 0;
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) != 0)
		return errno;

	/* A small pipe is only slower. */
	(void)fcntl(ends[1], F_SETPIPE_SZ, PIPE_BYTES);
	while (error == 0 && step->arg->copied < end && !step->arg->src_eof)
		error = through_pipe(step, ends, end);

	close(ends[0]);
	close(ends[1]);
	return vfs_rule_out(step, VFS_COPY_NO_SPLICE, error);
}

/* May do less than asked, or only rule a method out. */
static int copy_data(struct vfs_step *step, uint64_t length)
{
	int error;

	length = fsal_copy_afford(step->arg, length);
	error = vfs_copy_direct(step, &length);
	if (error != 0 || length == 0)
		return error;

	length = MIN(length, DATA_PIECE);

	if (vfs_may_try(step, VFS_COPY_NO_RANGE))
		return by_range(step, length);
	if (vfs_may_try(step, VFS_COPY_NO_SPLICE))
		return by_splice(step, length);
	return EOPNOTSUPP;
}

static int punch(int fd, uint64_t offset, uint64_t length)
{
	return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
			 (off_t)offset, (off_t)length) == 0
		       ? 0
		       : errno;
}

/*
 * Make the destination reach the end of a hole. ftruncate() could cut off
 * what another writer has just added, so claim the hole's last byte instead.
 */
static int extend(struct vfs_step *step, uint64_t start, uint64_t end)
{
	uint64_t block = step->dst_stat.st_blksize;

	if (fallocate(step->dst, 0, (off_t)end - 1, 1) != 0) {
		if (!vfs_refused(errno))
			return errno;
		if (pwrite(step->dst, "", 1, (off_t)end - 1) < 0)
			return errno;
	}

	/* Give the block back where the hole covers it. */
	if (end % block == 0 && end - start >= block)
		(void)punch(step->dst, end - block, block);
	return 0;
}

static int copy_hole(struct vfs_step *step, uint64_t length)
{
	uint64_t pos = fsal_copy_dst_pos(step->arg);
	uint64_t size = step->dst_stat.st_size;
	int error = 0;

	if (pos < size) {
		length = MIN(length, MIN(size - pos, PUNCH_PIECE));
		if (!vfs_may_try(step, VFS_COPY_NO_PUNCH))
			return copy_data(step, length);

		error = punch(step->dst, pos, length);
		if (error != 0)
			return vfs_rule_out(step, VFS_COPY_NO_PUNCH, error);
	}

	step->arg->copied += length;
	return 0;
}

/** Copy up to @a length bytes, for as long as the step goes on. */
int vfs_copy_extents(struct vfs_step *step, uint64_t length)
{
	struct fsal_copy_arg *arg = step->arg;
	struct copy_probe probe = { probe_seek, probe_stamp, step };
	struct copy_extent *extent = &arg->memo->extent;
	uint64_t end = arg->copied + length;
	uint64_t size = step->dst_stat.st_size;
	uint64_t reached = arg->copied; /* which the file's size covers */
	int error = 0, failure;

	while (error == 0 && arg->copied < end && fsal_copy_goes_on(arg)) {
		uint64_t moved = arg->moved;

		length = copy_next_extent(&probe, fsal_copy_src_pos(arg),
					  end - arg->copied, extent);
		error = extent->hole ? copy_hole(step, length)
				     : copy_data(step, length);
		if (arg->moved != moved || fsal_copy_dst_pos(arg) <= size)
			reached = arg->copied;
	}

	if (reached == arg->copied)
		return error;

	failure =
		extend(step, arg->dst.offset + reached, fsal_copy_dst_pos(arg));
	if (failure != 0)
		arg->copied = reached;
	return error != 0 ? error : failure;
}

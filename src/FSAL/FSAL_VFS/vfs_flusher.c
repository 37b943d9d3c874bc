// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file vfs_flusher.c
 * @brief Getting one job's writes to the disk
 *
 * Writeback starts behind each step, so the disk works while the next one is
 * copied and the last flush is short. What has reached the disk is dropped
 * from the page cache, where a large copy would push out everything else.
 */

#include "config.h"

#include <fcntl.h>
#include <unistd.h>

#include "vfs_copy.h"

/* Data gathered before writeback starts; less is left to the kernel. */
#define START_BYTES (UINT64_C(1) << 20)
/* A job has between one and two such windows on their way to the disk. */
#define WINDOW_BYTES (UINT64_C(32) << 20)

struct vfs_flusher {
	struct fsal_flusher flusher;
	int fd;
	int error; /**< The kernel tells us only once */

	/* Offsets, in rising order */
	uint64_t older; /**< Start of the window to wait for next */
	uint64_t newer; /**< Start of the window being filled */
	uint64_t started; /**< Writeback has been started up to here */

	uint64_t unstarted_bytes;
	uint64_t newer_bytes;
};

static void sync_range(struct vfs_flusher *self, uint64_t start, uint64_t end,
		       unsigned int flags)
{
	if (self->error == 0 &&
	    sync_file_range(self->fd, (off_t)start, (off_t)(end - start),
			    flags) != 0 &&
	    errno != ENOSYS)
		self->error = errno;
}

static void retire_window(struct vfs_flusher *self)
{
	if (self->older == self->newer)
		return;

	sync_range(self, self->older, self->newer, SYNC_FILE_RANGE_WAIT_BEFORE);
	(void)posix_fadvise(self->fd, (off_t)self->older,
			    (off_t)(self->newer - self->older),
			    POSIX_FADV_DONTNEED);
}

static fsal_status_t flusher_written(struct fsal_flusher *flusher, uint64_t end,
				     uint64_t moved)
{
	struct vfs_flusher *self =
		container_of(flusher, struct vfs_flusher, flusher);

	self->unstarted_bytes += moved;
	if (self->unstarted_bytes >= START_BYTES && end > self->started) {
		sync_range(self, self->started, end, SYNC_FILE_RANGE_WRITE);
		self->started = end;
		self->newer_bytes += self->unstarted_bytes;
		self->unstarted_bytes = 0;
	}

	if (self->newer_bytes >= WINDOW_BYTES) {
		retire_window(self);
		self->older = self->newer;
		self->newer = self->started;
		self->newer_bytes = 0;
	}
	return posix2fsal_status(self->error);
}

static fsal_status_t flusher_close(struct fsal_flusher *flusher, bool flush)
{
	struct vfs_flusher *self =
		container_of(flusher, struct vfs_flusher, flusher);
	int error = self->error;

	if (flush && error == 0 && fsync(self->fd) != 0)
		error = errno;

	close(self->fd);
	gsh_free(self);
	return posix2fsal_status(error);
}

/** @param offset  Where the job starts to write */
fsal_status_t vfs_open_flusher(struct fsal_obj_handle *obj_hdl, uint64_t offset,
			       struct fsal_flusher **flusher)
{
	fsal_errors_t error = ERR_FSAL_NO_ERROR;
	struct vfs_flusher *self;
	int fd;

	if (obj_hdl->fsal != obj_hdl->fs->fsal)
		return posix2fsal_status(EXDEV);

	fd = vfs_fsal_open(vfs_of(obj_hdl), O_RDONLY | O_CLOEXEC, &error);
	if (fd < 0)
		return fsalstat(error, -fd);

	self = gsh_malloc(sizeof(*self));
	*self = (struct vfs_flusher){
		.flusher = { flusher_written, flusher_close },
		.fd = fd,
		.older = offset,
		.newer = offset,
		.started = offset,
	};
	*flusher = &self->flusher;
	return fsalstat(ERR_FSAL_NO_ERROR, 0);
}

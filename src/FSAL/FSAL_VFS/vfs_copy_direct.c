// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file vfs_copy_direct.c
 * @brief Copying long runs of data past the page cache
 *
 * A large copy through the cache costs more processor than disk, and pushes
 * out what clients are using. So it is written with O_DIRECT, and read that way
 * unless the source is cached already. The kernel keeps both coherent with
 * buffered I/O on the same files.
 *
 * Two threads take turns, one reading while the other writes, so the writes
 * stay in order. They write from buffers of their own: from a mapping of the
 * source, data could change under the disk and break its checksums or mirrors.
 */

#include "config.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/statfs.h>

#include "vfs_copy.h"

#define ALIGNMENT UINT64_C(4096)
#define RUN_MIN (UINT64_C(1) << 20)
#define RUN_MAX (16 * FSAL_COPY_PIECE)
/* A smaller job is answered sooner from the cache, and costs it little. */
#define JOB_MIN (UINT64_C(16) << 20)

struct relay {
	/* Constant */
	struct fsal_copy_arg *arg;
	int src;
	int dst;
	uint64_t end;

	/* Under the lock; so is arg. Positions count as arg->copied does. */
	pthread_mutex_t lock;
	pthread_cond_t written;
	uint64_t next;
	bool stopped;
	int error;
};

struct runner {
	struct relay *relay;
	char *buf;
};

/* With the lock, which it drops for the I/O */
static void relay_piece(struct relay *relay, char *buf)
{
	struct fsal_copy_arg *arg = relay->arg;
	uint64_t at = relay->next;
	ssize_t length = (ssize_t)MIN(FSAL_COPY_PIECE, relay->end - at);
	ssize_t done;
	int error;

	relay->next += length;
	PTHREAD_MUTEX_unlock(&relay->lock);
	done = pread(relay->src, buf, length, (off_t)(arg->src.offset + at));
	error = errno;
	PTHREAD_MUTEX_lock(&relay->lock);

	while (arg->copied != at && !relay->stopped)
		PTHREAD_COND_wait(&relay->written, &relay->lock);
	if (relay->stopped)
		return;

	if (done == length) {
		PTHREAD_MUTEX_unlock(&relay->lock);
		done = pwrite(relay->dst, buf, length,
			      (off_t)(arg->dst.offset + at));
		error = errno;
		PTHREAD_MUTEX_lock(&relay->lock);
		fsal_copy_moved(arg, MAX(done, 0));
	}

	/* What fell short is left to the ordinary way, which can tell why. */
	if (done != length) {
		relay->stopped = true;
		relay->error = done < 0 ? error : EOPNOTSUPP;
	}
	PTHREAD_COND_broadcast(&relay->written);
}

static void *run_relay(void *opaque)
{
	struct runner *runner = opaque;
	struct relay *relay = runner->relay;

	PTHREAD_MUTEX_lock(&relay->lock);
	while (!relay->stopped && relay->next < relay->end &&
	       fsal_copy_goes_on(relay->arg))
		relay_piece(relay, runner->buf);
	PTHREAD_MUTEX_unlock(&relay->lock);
	return NULL;
}

/* The second thread is made here so that it inherits the user's credentials. */
static int relay_run(struct fsal_copy_arg *arg, int src, int dst,
		     uint64_t length)
{
	struct relay relay = { .arg = arg,
			       .src = src,
			       .dst = dst,
			       .end = arg->copied + length,
			       .lock = PTHREAD_MUTEX_INITIALIZER,
			       .written = PTHREAD_COND_INITIALIZER,
			       .next = arg->copied };
	struct runner first = { &relay, fsal_copy_buffer(0) };
	struct runner second = { &relay, fsal_copy_buffer(1) };
	pthread_t thread;
	bool paired = length > FSAL_COPY_PIECE &&
		      pthread_create(&thread, NULL, run_relay, &second) == 0;

	run_relay(&first);
	if (paired)
		pthread_join(thread, NULL);

	PTHREAD_COND_destroy(&relay.written);
	PTHREAD_MUTEX_destroy(&relay.lock);
	return relay.error;
}

/* Elsewhere O_DIRECT may skip compression, or copy_file_range() do better. */
static int open_direct(struct fsal_obj_handle *obj, int fd, int access)
{
	fsal_errors_t ignored;
	struct statfs fs;

	if (fstatfs(fd, &fs) != 0 ||
	    (fs.f_type != EXT4_SUPER_MAGIC && fs.f_type != XFS_SUPER_MAGIC))
		return -1;
	return vfs_fsal_open(vfs_of(obj), access | O_DIRECT | O_CLOEXEC,
			     &ignored);
}

static bool all_cached(int fd, uint64_t offset, uint64_t length)
{
	unsigned char resident[RUN_MAX / ALIGNMENT];
	uint64_t page = sysconf(_SC_PAGESIZE);
	uint64_t pages = length / page;
	void *map = mmap(NULL, length, PROT_READ, MAP_SHARED, fd,
			 (off_t)(offset - offset % page));
	bool cached;

	if (map == MAP_FAILED)
		return false;

	cached = mincore(map, pages * page, resident) == 0;
	while (cached && pages != 0)
		cached = resident[--pages] & 1;
	munmap(map, length);
	return cached;
}

static int copy_run(struct vfs_step *step, uint64_t length)
{
	struct fsal_copy_arg *arg = step->arg;
	struct fsal_module *fsal = arg->dst.obj->fsal;
	uint64_t from = fsal_copy_src_pos(arg);
	int error = EOPNOTSUPP;
	int src = -1, dst;

	/* Opening by handle needs our own privileges, and so does mincore(). */
	vfs_restore_ganesha_credentials(fsal);
	dst = open_direct(arg->dst.obj, step->dst, O_WRONLY);
	if (dst >= 0 && from % ALIGNMENT == 0 &&
	    !all_cached(step->src, from, length))
		src = open_direct(arg->src.obj, step->src, O_RDONLY);

	if (!vfs_set_credentials(&op_ctx->creds, fsal))
		error = EPERM;
	else if (dst >= 0)
		error = relay_run(arg, src >= 0 ? src : step->src, dst, length);

	if (src >= 0)
		close(src);
	if (dst >= 0)
		close(dst);
	return vfs_rule_out(step, VFS_COPY_NO_DIRECT, error);
}

/**
 * @brief Copy some of a run of data directly, if that is worth it
 *
 * @param[in,out] length  Of the run; then what to copy the ordinary way first
 */
int vfs_copy_direct(struct vfs_step *step, uint64_t *length)
{
	struct fsal_copy_arg *arg = step->arg;
	uint64_t skew = fsal_copy_dst_pos(arg) % ALIGNMENT;
	uint64_t run = MIN(*length, RUN_MAX);

	if (!vfs_may_try(step, VFS_COPY_NO_DIRECT) || run < RUN_MIN ||
	    arg->memo->moved + arg->length < JOB_MIN)
		return 0;

	*length = skew != 0 ? ALIGNMENT - skew : 0;
	return skew != 0 ? 0 : copy_run(step, run - run % ALIGNMENT);
}

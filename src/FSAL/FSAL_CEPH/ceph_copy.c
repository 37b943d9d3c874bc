// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file ceph_copy.c
 * @brief FSAL_CEPH's copy_range
 *
 * A step is cut into pieces along the destination's objects. libcephfs calls
 * block, so a few threads each read and write one piece at a time. They end
 * with the step: a waiting job holds neither thread nor buffer.
 *
 * libcephfs acts as the user who opened each descriptor.
 */

#include "config.h"

#include <fcntl.h>

#include "ceph_copy.h"

#define IN_FLIGHT FSAL_COPY_BUFFERS
#define PIECES_MAX 16
/* Longer than other backends' steps, as the pipeline drains after each. */
#define STEP_TIME (500 * NS_PER_MSEC)

struct ceph_side {
	struct ceph_mount_info *cmount;
	struct ceph_handle *handle;
	struct ceph_fd temp;
	struct fsal_copy_fd io;
};

struct ceph_piece {
	uint64_t at; /**< From the start of the step */
	uint64_t length;

	/* Results */
	uint64_t done; /**< Its prefix that is right... */
	uint64_t written; /**< ...as far as the file's size reaches */
	uint64_t moved;
	int error;
};

struct ceph_step {
	/* Constant while the threads run */
	struct fsal_copy_arg *arg;
	struct ceph_side src;
	struct ceph_side dst;
	uint64_t dst_size;
	uint32_t count;

	/* Atomic. A piece belongs to the thread that drew its number. */
	uint32_t next;
	uint32_t stop;
	struct ceph_piece pieces[PIECES_MAX];
};

struct ceph_runner {
	struct ceph_step *step;
	char *buf;
	pthread_t thread;
};

static void side_init(struct ceph_side *side, struct fsal_copy_file *file)
{
	side->cmount =
		container_of(file->ctx->fsal_export, struct ceph_export, export)
			->cmount;
	side->handle = container_of(file->obj, struct ceph_handle, handle);
	side->temp = (struct ceph_fd){ FSAL_FD_INIT, NULL };
	side->io = (struct fsal_copy_fd){ .global = &side->handle->fd.fsal_fd,
					  .temp = &side->temp.fsal_fd,
					  .share = &side->handle->share };
}

static Fh *side_fh(const struct ceph_side *side)
{
	return container_of(side->io.fd, struct ceph_fd, fsal_fd)->fd;
}

/* Returns the bytes read, short only at the end of the file, or -errno. */
static int64_t read_all(struct ceph_side *src, uint64_t offset, char *buf,
			uint64_t length)
{
	uint64_t have = 0;

	while (have < length) {
		int n = ceph_ll_read(src->cmount, side_fh(src),
				     (int64_t)(offset + have), length - have,
				     buf + have);

		if (n < 0)
			return n;
		if (n == 0)
			break;
		have += n;
	}
	return (int64_t)have;
}

static int write_all(struct ceph_side *dst, uint64_t offset, const char *buf,
		     uint64_t length)
{
	uint64_t put = 0;

	while (put < length) {
		int n = ceph_ll_write(dst->cmount, side_fh(dst),
				      (int64_t)(offset + put), length - put,
				      buf + put);

		if (n <= 0)
			return n < 0 ? n : -EIO;
		put += n;
	}
	return 0;
}

static int allocate(struct ceph_side *dst, int mode, uint64_t offset,
		    uint64_t length)
{
#ifdef USE_CEPH_LL_FALLOCATE
	return ceph_ll_fallocate(dst->cmount, side_fh(dst), mode,
				 (int64_t)offset, (int64_t)length);
#else
	return -EOPNOTSUPP;
#endif
}

/* Zeros need nothing past the old end, but must replace what lies before. */
static int erase(struct ceph_step *step, uint64_t offset, const char *zeros,
		 uint64_t length)
{
	int rc;

	if (offset >= step->dst_size)
		return 0;

	length = MIN(length, step->dst_size - offset);
	rc = allocate(&step->dst, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
		      offset, length);
	return rc == -EOPNOTSUPP ? write_all(&step->dst, offset, zeros, length)
				 : rc;
}

static int copy_piece(struct ceph_step *step, struct ceph_piece *piece,
		      char *buf)
{
	uint64_t to = step->arg->dst.offset + piece->at;
	int64_t have = read_all(&step->src, step->arg->src.offset + piece->at,
				buf, piece->length);

	while (have > (int64_t)piece->done) {
		uint64_t at = piece->done;
		bool zeros;
		size_t run =
			copy_next_run(buf + at, have - at, to + at, &zeros);
		int rc = zeros ? erase(step, to + at, buf + at, run)
			       : write_all(&step->dst, to + at, buf + at, run);

		if (rc != 0)
			return rc;

		piece->done += run;
		if (!zeros) {
			piece->moved += run;
			piece->written = piece->done;
		}
	}
	return (int)MIN(have, 0);
}

static void *copy_pieces(void *opaque)
{
	struct ceph_runner *runner = opaque;
	struct ceph_step *step = runner->step;

	while (!atomic_fetch_uint32_t(&step->stop)) {
		uint32_t number = atomic_postinc_uint32_t(&step->next);
		struct ceph_piece *piece;
		struct timespec time;

		if (number >= step->count)
			break;

		piece = &step->pieces[number];
		piece->error = copy_piece(step, piece, runner->buf);
		now(&time);
		if (piece->done < piece->length ||
		    timespec_diff(&step->arg->began, &time) >= STEP_TIME)
			atomic_store_uint32_t(&step->stop, true);
	}

	return NULL;
}

/* Whole objects, or an even part of a large one, or whole stripes */
static uint64_t piece_size(struct ceph_side *dst)
{
	struct ceph_file_layout layout = { 0 };
	uint64_t unit;

	ceph_ll_file_layout(dst->cmount, dst->handle->i, &layout);
	unit = layout.fl_stripe_count > 1 ? layout.fl_stripe_unit
					  : layout.fl_object_size;
	if (unit == 0)
		return FSAL_COPY_PIECE;

	while (unit > FSAL_COPY_PIECE)
		unit /= 2;
	return FSAL_COPY_PIECE - FSAL_COPY_PIECE % unit;
}

static void plan(struct ceph_step *step)
{
	struct fsal_copy_arg *arg = step->arg;
	uint64_t length = fsal_copy_afford(arg, arg->length);
	uint64_t size = piece_size(&step->dst);
	uint64_t at = 0;

	while (at < length && step->count < PIECES_MAX) {
		uint64_t whole = size - (arg->dst.offset + at) % size;
		uint64_t n = MIN(whole, length - at);

		/* Where the budget would split an object, leave it whole. */
		if (at != 0 && n < whole && at + n < arg->length)
			break;

		step->pieces[step->count++] =
			(struct ceph_piece){ .at = at, .length = n };
		at += n;
	}
}

static void run_pieces(struct ceph_step *step)
{
	struct ceph_runner runners[IN_FLIGHT];
	uint32_t i;

	for (i = 0; i < IN_FLIGHT; i++)
		runners[i] = (struct ceph_runner){ .step = step,
						   .buf = fsal_copy_buffer(i) };

	/* This thread is the first. With fewer others the step is only slower. */
	for (i = 1; i < MIN(step->count, IN_FLIGHT); i++)
		if (pthread_create(&runners[i].thread, NULL, copy_pieces,
				   &runners[i]) != 0)
			break;

	copy_pieces(&runners[0]);
	while (--i != 0)
		pthread_join(runners[i].thread, NULL);
}

/* Not by setting the size, which could cut off what another has just added */
static int extend(struct ceph_side *dst, uint64_t size)
{
	int rc = allocate(dst, 0, size - 1, 1);

	return rc == -EOPNOTSUPP ? write_all(dst, size - 1, "", 1) : rc;
}

/* Count the pieces up to the first that fell short, and no others. */
static int gather(struct ceph_step *step)
{
	struct fsal_copy_arg *arg = step->arg;
	uint64_t reached = 0; /* which the file's size covers */
	int error = 0, failure;
	uint32_t i;

	for (i = 0; i < MIN(step->count, step->next); i++) {
		struct ceph_piece *piece = &step->pieces[i];

		arg->copied += piece->done;
		arg->moved += piece->moved;
		if (piece->written != 0)
			reached = piece->at + piece->written;
		if (piece->done < piece->length) {
			error = piece->error;
			arg->src_eof = error == 0;
			break;
		}
	}

	if (reached == arg->copied || fsal_copy_dst_pos(arg) <= step->dst_size)
		return error;

	failure = extend(&step->dst, fsal_copy_dst_pos(arg));
	if (failure != 0)
		arg->copied = reached;
	return error != 0 ? error : failure;
}

static fsal_status_t ceph_copy_range(struct fsal_obj_handle *obj_hdl,
				     struct fsal_copy_arg *arg)
{
	struct ceph_step step = { .arg = arg };
	struct ceph_statx stx;
	fsal_status_t status;
	int rc;

	(void)obj_hdl;
	arg->method = FSAL_COPY_CEPH;
	side_init(&step.src, &arg->src);
	side_init(&step.dst, &arg->dst);
	status = fsal_copy_start_pair(arg, &step.src.io, &step.dst.io);
	if (FSAL_IS_ERROR(status))
		return status;

	rc = fsal_ceph_ll_getattr(step.dst.cmount, step.dst.handle->i, &stx,
				  CEPH_STATX_SIZE, &op_ctx->creds);
	if (rc == 0) {
		step.dst_size = stx.stx_size;
		plan(&step);
		run_pieces(&step);
		rc = gather(&step);
	}

	fsal_copy_end_pair(arg, &step.src.io, &step.dst.io);
	return ceph2fsal_error(rc);
}

static void ceph_copy_caps(struct fsal_obj_handle *obj_hdl,
			   struct fsal_copy_caps *caps)
{
	(void)obj_hdl;
	*caps = (struct fsal_copy_caps){ 0 };
#ifdef USE_CEPH_LL_FALLOCATE
	caps->punch = true;
#endif
}

void ceph_copy_ops_init(struct fsal_obj_ops *ops)
{
	ops->copy_range = ceph_copy_range;
	ops->copy_caps = ceph_copy_caps;
	ops->open_flusher = ceph_open_flusher;
}

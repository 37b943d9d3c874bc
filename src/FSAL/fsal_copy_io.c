// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file fsal_copy_io.c
 * @brief A copy's reads, writes and holes, by methods that any backend has
 */

#include "config.h"

#include "fsal_copy.h"

/* The most that one call punches out of a file, to keep a step short */
#define PUNCH_MAX (UINT64_C(1) << 30)

typedef void io_fn(struct fsal_obj_handle *obj_hdl, bool bypass,
		   struct fsal_io_arg *arg, struct async_process_data *data);

/* One read or write, waited for. It may be short, and 0 on failure. */
static fsal_status_t transfer(struct fsal_copy_file *file, io_fn *io,
			      uint64_t offset, void *buf, size_t *length)
{
	struct req_op_context *caller = op_ctx;
	pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
	pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
	struct async_process_data wait = { .fsa_mutex = &mutex,
					   .fsa_cond = &cond };
	struct iovec iov = { buf, *length };
	struct fsal_io_arg io_arg = { .state = file->state,
				      .offset = offset,
				      .io_request = *length,
				      .iov_count = 1,
				      .iov = &iov };

	*length = 0;
	if (fsal_copy_state_closed(file))
		return fsalstat(ERR_FSAL_NOT_OPENED, 0);

	op_ctx = file->ctx;
	io(file->obj, file->bypass, &io_arg, &wait);
	op_ctx = caller;
	PTHREAD_COND_destroy(&cond);
	PTHREAD_MUTEX_destroy(&mutex);

	if (FSAL_IS_SUCCESS(wait.ret))
		*length = io_arg.io_amount;
	return wait.ret;
}

/** Read from where the copy has got to. Nothing read sets arg->src_eof. */
fsal_status_t fsal_copy_read(struct fsal_copy_arg *arg, char *buf,
			     size_t *length)
{
	fsal_status_t status = transfer(&arg->src, fsal_read,
					fsal_copy_src_pos(arg), buf, length);

	arg->src_eof = FSAL_IS_SUCCESS(status) && *length == 0;
	return status;
}

static fsal_status_t write_at(struct fsal_copy_file *file, uint64_t offset,
			      const char *buf, size_t *length)
{
	fsal_status_t status =
		transfer(file, fsal_write, offset, (char *)buf, length);

	/* Some backends lose the error of a write, but not its count. */
	if (FSAL_IS_SUCCESS(status) && *length == 0)
		return fsalstat(ERR_FSAL_IO, 0);
	return status;
}

/** Write all of a buffer, whatever the budget. */
fsal_status_t fsal_copy_write(struct fsal_copy_arg *arg, const char *buf,
			      size_t length)
{
	fsal_status_t status = fsalstat(ERR_FSAL_NO_ERROR, 0);

	while (length != 0 && FSAL_IS_SUCCESS(status)) {
		size_t written = length;

		status = write_at(&arg->dst, fsal_copy_dst_pos(arg), buf,
				  &written);
		fsal_copy_moved(arg, written);
		buf += written;
		length -= written;
	}
	return status;
}

static fsal_status_t write_zeros(struct fsal_copy_arg *arg, uint64_t length)
{
	size_t size = MIN(fsal_copy_afford(arg, length), FSAL_COPY_IO_MAX);
	char *zeros = gsh_calloc(1, MAX(size, 1));
	fsal_status_t status = fsal_copy_write(arg, zeros, size);

	gsh_free(zeros);
	return status;
}

static fsal_status_t allocate(struct fsal_copy_file *file, uint64_t offset,
			      uint64_t length, bool allocate)
{
	if (fsal_copy_state_closed(file))
		return fsalstat(ERR_FSAL_NOT_OPENED, 0);
	return file->obj->obj_ops->fallocate(file->obj, file->state, offset,
					     length, allocate);
}

/* Not by setting the size, which could cut off what another has just added */
static fsal_status_t extend(struct fsal_copy_file *file, uint64_t start,
			    uint64_t end)
{
	fsal_status_t status = allocate(file, end - 1, 1, true);
	size_t one = 1;

	if (status.major == ERR_FSAL_NOTSUPP)
		status = write_at(file, end - 1, "", &one);

	/* Give the block back where the hole covers it. */
	if (FSAL_IS_SUCCESS(status) && end % COPY_ZERO_BLOCK == 0 &&
	    end - start >= COPY_ZERO_BLOCK)
		(void)allocate(file, end - COPY_ZERO_BLOCK, COPY_ZERO_BLOCK,
			       false);
	return status;
}

/**
 * @brief Make the destination read as zeros, as a hole if it can have one
 *
 * Unlike fsal_copy_write() this may stop early, without an error.
 */
fsal_status_t fsal_copy_write_hole(struct fsal_copy_arg *arg, uint64_t length)
{
	struct fsal_copy_file *dst = &arg->dst;
	uint64_t pos = fsal_copy_dst_pos(arg);
	struct fsal_copy_caps caps;
	struct copy_stamp stamp;
	fsal_status_t status;

	dst->obj->obj_ops->copy_caps(dst->obj, &caps);
	if (!caps.punch)
		return write_zeros(arg, length);

	status = fsal_copy_stamp(dst, &stamp);
	if (FSAL_IS_ERROR(status))
		return status;

	if (pos < stamp.size) {
		length = MIN(length, MIN(stamp.size - pos, PUNCH_MAX));
		status = allocate(dst, pos, length, false);
		if (status.major == ERR_FSAL_NOTSUPP)
			return write_zeros(arg, length);
	} else {
		status = extend(dst, pos, pos + length);
	}

	if (FSAL_IS_SUCCESS(status))
		arg->copied += length;
	return status;
}

/** Write all of a buffer, its long runs of zeros as holes. */
fsal_status_t fsal_copy_write_sparse(struct fsal_copy_arg *arg, const char *buf,
				     size_t length)
{
	fsal_status_t status = fsalstat(ERR_FSAL_NO_ERROR, 0);

	while (length != 0 && FSAL_IS_SUCCESS(status)) {
		uint64_t before = arg->copied;
		bool zeros;
		size_t run = copy_next_run(buf, length, fsal_copy_dst_pos(arg),
					   &zeros);

		if (zeros)
			status = fsal_copy_write_hole(arg, run);
		if (arg->copied == before && FSAL_IS_SUCCESS(status))
			status = fsal_copy_write(arg, buf, run);
		buf += arg->copied - before;
		length -= arg->copied - before;
	}
	return status;
}

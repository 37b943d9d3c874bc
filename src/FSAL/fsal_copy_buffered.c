// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file fsal_copy_buffered.c
 * @brief The copy that works between any two backends
 */

#include "config.h"

#include "fsal_copy.h"

static enum copy_seek probe_seek(void *opaque, bool hole, uint64_t offset,
				 uint64_t *found)
{
	struct fsal_copy_file *file = opaque;
	struct req_op_context *caller = op_ctx;
	struct io_info info = { .io_eof = false };
	fsal_status_t status;

	info.io_content.what = hole ? NFS4_CONTENT_HOLE : NFS4_CONTENT_DATA;
	info.io_content.hole.di_offset = offset;
	op_ctx = file->ctx;
	status = file->obj->obj_ops->seek2(file->obj, file->state, &info);
	op_ctx = caller;

	*found = info.io_content.hole.di_offset;
	if (FSAL_IS_ERROR(status))
		return COPY_SEEK_FAILED;
	return !hole && info.io_eof ? COPY_SEEK_NONE : COPY_SEEK_FOUND;
}

static bool probe_stamp(void *file, struct copy_stamp *stamp)
{
	return FSAL_IS_SUCCESS(fsal_copy_stamp(file, stamp));
}

static bool knows_holes(struct fsal_copy_file *file)
{
	struct req_op_context *caller = op_ctx;
	struct fsal_copy_caps caps;

	op_ctx = file->ctx;
	file->obj->obj_ops->copy_caps(file->obj, &caps);
	op_ctx = caller;
	return caps.seek;
}

static fsal_status_t copy_piece(struct fsal_copy_arg *arg, char *buf,
				bool seeks)
{
	struct copy_probe probe = { probe_seek, probe_stamp, &arg->src };
	struct copy_extent *extent = &arg->memo->extent;
	uint64_t length = fsal_copy_left(arg);
	fsal_status_t status;
	size_t size;

	if (seeks) {
		length = copy_next_extent(&probe, fsal_copy_src_pos(arg),
					  length, extent);
		/* A seek checks no share reservation; a read does. */
		if (extent->hole && (arg->copied != 0 || arg->src.state))
			return fsal_copy_write_hole(arg, length);
	}

	size = MIN(fsal_copy_afford(arg, length), FSAL_COPY_IO_MAX);
	status = fsal_copy_read(arg, buf, &size);
	if (FSAL_IS_ERROR(status))
		return status;
	return seeks && !extent->hole ? fsal_copy_write(arg, buf, size)
				      : fsal_copy_write_sparse(arg, buf, size);
}

/** One step through read2 and write2 */
fsal_status_t fsal_copy_buffered(struct fsal_copy_arg *arg)
{
	fsal_status_t status = fsalstat(ERR_FSAL_NO_ERROR, 0);
	char *buf = fsal_copy_buffer(0);
	bool seeks = knows_holes(&arg->src);

	arg->method = FSAL_COPY_BUFFERED;
	while (FSAL_IS_SUCCESS(status) && fsal_copy_goes_on(arg))
		status = copy_piece(arg, buf, seeks);

	return status;
}

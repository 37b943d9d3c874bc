// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file fsal_copy_stack.c
 * @brief Passing the copy methods down through a stackable FSAL
 */

#include "config.h"

#include "fsal_copy.h"

struct layer {
	struct fsal_obj_handle *obj;
	struct fsal_export *export;
};

static struct layer descend(struct fsal_copy_file *file, fsal_unwrap_fn *unwrap)
{
	struct layer above = { file->obj, file->ctx->fsal_export };

	file->obj = unwrap(above.obj);
	file->ctx->fsal_export = above.export->sub_export;
	return above;
}

static void ascend(struct fsal_copy_file *file, struct layer above)
{
	file->obj = above.obj;
	file->ctx->fsal_export = above.export;
}

/** @param call  fsal_copy_range or fsal_clone_range */
fsal_status_t fsal_copy_below(struct fsal_copy_arg *arg, fsal_unwrap_fn *unwrap,
			      fsal_status_t (*call)(struct fsal_copy_arg *arg))
{
	struct layer src = descend(&arg->src, unwrap);
	struct layer dst = descend(&arg->dst, unwrap);
	fsal_status_t status = call(arg);

	ascend(&arg->dst, dst);
	ascend(&arg->src, src);
	return status;
}

void fsal_copy_caps_below(struct fsal_obj_handle *sub,
			  struct fsal_copy_caps *caps)
{
	struct fsal_export *export = op_ctx->fsal_export;

	op_ctx->fsal_export = export->sub_export;
	sub->obj_ops->copy_caps(sub, caps);
	op_ctx->fsal_export = export;
}

fsal_status_t fsal_open_flusher_below(struct fsal_obj_handle *sub,
				      uint64_t offset,
				      struct fsal_flusher **flusher)
{
	struct fsal_export *export = op_ctx->fsal_export;
	fsal_status_t status;

	op_ctx->fsal_export = export->sub_export;
	status = sub->obj_ops->open_flusher(sub, offset, flusher);
	op_ctx->fsal_export = export;
	return status;
}

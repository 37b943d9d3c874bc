// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file nullfs_copy.c
 * @brief Server-side copy through FSAL_NULL
 */

#include "config.h"

#include "fsal_copy.h"
#include "nullfs_methods.h"

static struct fsal_obj_handle *unwrap(struct fsal_obj_handle *obj_hdl)
{
	return container_of(obj_hdl, struct nullfs_fsal_obj_handle, obj_handle)
		->sub_handle;
}

static fsal_status_t nullfs_copy_range(struct fsal_obj_handle *obj_hdl,
				       struct fsal_copy_arg *arg)
{
	(void)obj_hdl;
	return fsal_copy_below(arg, unwrap, fsal_copy_range);
}

static fsal_status_t nullfs_clone_range(struct fsal_obj_handle *obj_hdl,
					struct fsal_copy_arg *arg)
{
	(void)obj_hdl;
	return fsal_copy_below(arg, unwrap, fsal_clone_range);
}

static void nullfs_copy_caps(struct fsal_obj_handle *obj_hdl,
			     struct fsal_copy_caps *caps)
{
	fsal_copy_caps_below(unwrap(obj_hdl), caps);
}

static fsal_status_t nullfs_open_flusher(struct fsal_obj_handle *obj_hdl,
					 uint64_t offset,
					 struct fsal_flusher **flusher)
{
	return fsal_open_flusher_below(unwrap(obj_hdl), offset, flusher);
}

void nullfs_copy_ops_init(struct fsal_obj_ops *ops)
{
	static const struct fsal_copy_backend backend = { .unwrap = unwrap };

	fsal_copy_register(ops, &backend);
	ops->copy_range = nullfs_copy_range;
	ops->clone_range = nullfs_clone_range;
	ops->copy_caps = nullfs_copy_caps;
	ops->open_flusher = nullfs_open_flusher;
	nullfs_xattr_ops_init(ops);
}

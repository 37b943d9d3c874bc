/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file vfs_copy.h
 * @brief What the files of FSAL_VFS's server-side copy share
 *
 * Functions that return an int return 0 or an errno.
 */

#ifndef VFS_COPY_H
#define VFS_COPY_H

#include <sys/stat.h>

#include "fsal_copy.h"
#include "fsal_convert.h"
#include "FSAL/access_check.h"
#include "vfs_methods.h"

/* fsal_copy_memo.flags: what this pair of files has refused */
#define VFS_COPY_NO_REFLINK 0x01
#define VFS_COPY_NO_RANGE 0x02
#define VFS_COPY_NO_SPLICE 0x04
#define VFS_COPY_NO_PUNCH 0x08
#define VFS_COPY_NO_DIRECT 0x10

/** One step. The thread has the credentials of the destination's user. */
struct vfs_step {
	struct fsal_copy_arg *arg;
	int src;
	int dst;
	struct stat dst_stat; /**< As the step began */
};

static inline struct vfs_fsal_obj_handle *vfs_of(struct fsal_obj_handle *obj)
{
	return container_of(obj, struct vfs_fsal_obj_handle, obj_handle);
}

/** "Not this way", as opposed to a failure of the storage */
static inline bool vfs_refused(int error)
{
	return error == EOPNOTSUPP || error == ENOTTY || error == ENOSYS ||
	       error == EXDEV || error == EINVAL;
}

static inline bool vfs_may_try(const struct vfs_step *step, uint32_t no_flag)
{
	return (step->arg->memo->flags & no_flag) == 0;
}

/** Remember a refusal, which then is no error. */
static inline int vfs_rule_out(struct vfs_step *step, uint32_t no_flag,
			       int error)
{
	if (!vfs_refused(error))
		return error;
	step->arg->memo->flags |= no_flag;
	return 0;
}

/* vfs_copy_data.c */
int vfs_copy_extents(struct vfs_step *step, uint64_t length);

/* vfs_copy_direct.c */
int vfs_copy_direct(struct vfs_step *step, uint64_t *length);

/* vfs_clone.c */
int vfs_reflink(struct vfs_step *step, uint64_t length);
int vfs_reflink_piece(struct vfs_step *step);
void vfs_copy_caps(struct fsal_obj_handle *obj_hdl,
		   struct fsal_copy_caps *caps);

/* vfs_flusher.c */
fsal_status_t vfs_open_flusher(struct fsal_obj_handle *obj_hdl, uint64_t offset,
			       struct fsal_flusher **flusher);

#endif /* VFS_COPY_H */

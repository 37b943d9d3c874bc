// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Preloaded by tests: gives NULL, and with LAB_OLD_VFS also VFS, the copy
 * methods that a backend outside this tree might have written for release
 * 1.0.0. They register nothing. Do not bring this file up to date.
 */

#include "config.h"

#include <dlfcn.h>
#include <stdlib.h>

#include "fsal_copy.h"
#include "fsal_convert.h"
#include "FSAL/access_check.h"
#include "FSAL_VFS/vfs_methods.h"
#include "Stackable_FSALs/FSAL_NULL/nullfs_methods.h"

/* A stage may start its server from a script, whose shell loads us too. */
#pragma weak fsal_copy_range
#pragma weak op_ctx

#define LIES_AT(type, member, offset) \
	_Static_assert(offsetof(struct type, member) == (offset), #member)

/* A module that was built then has these compiled in. */
#ifdef __LP64__
LIES_AT(fsal_copy_arg, dst, 40);
LIES_AT(fsal_copy_arg, memo, 120);
LIES_AT(fsal_copy_arg, method, 156);
LIES_AT(fsal_copy_memo, flags, 24);
LIES_AT(fsal_copy_memo, fallback, 28);
_Static_assert(sizeof(struct fsal_copy_caps) == 8, "caps");
_Static_assert(sizeof(struct fsal_flusher) == 16, "flusher");
_Static_assert(sizeof(struct fsal_copy_fd) == 32, "fd");
#if FSAL_MAJOR_VERSION == 14 && defined(__x86_64__)
/* A backend keeps its descriptor right behind the state. */
_Static_assert(sizeof(struct state_t) == 224, "state");
#endif
LIES_AT(fsal_obj_ops, open_flusher, sizeof(struct fsal_obj_ops) - 8);
#endif

static struct fsal_obj_handle *below(struct fsal_obj_handle *obj)
{
	return ((struct nullfs_fsal_obj_handle *)obj)->sub_handle;
}

static fsal_status_t stacked_copy(struct fsal_obj_handle *obj,
				  struct fsal_copy_arg *arg)
{
	(void)obj;
	return fsal_copy_below(arg, below, fsal_copy_range);
}

static void stacked_caps(struct fsal_obj_handle *obj,
			 struct fsal_copy_caps *caps)
{
	fsal_copy_caps_below(below(obj), caps);
}

static fsal_status_t stacked_flusher(struct fsal_obj_handle *obj,
				     uint64_t offset,
				     struct fsal_flusher **flusher)
{
	return fsal_open_flusher_below(below(obj), offset, flusher);
}

void nullfs_copy_ops_init(struct fsal_obj_ops *ops)
{
	ops->open_flusher = stacked_flusher;
	ops->copy_caps = stacked_caps;
	ops->copy_range = stacked_copy;
}

static int descriptor(const struct fsal_copy_fd *fd)
{
	return container_of(fd->fd, struct vfs_fd, fsal_fd)->fd;
}

static enum copy_seek seek(void *fd, bool hole, uint64_t offset,
			   uint64_t *found)
{
	off_t at = lseek(descriptor(fd), (off_t)offset,
			 hole ? SEEK_HOLE : SEEK_DATA);

	*found = at;
	return at >= 0 ? COPY_SEEK_FOUND : COPY_SEEK_FAILED;
}

/* Each of the helpers gets a turn. */
static fsal_status_t copy_piece(struct fsal_copy_arg *arg,
				struct fsal_copy_fd *src)
{
	struct copy_probe probe = { seek, NULL, src };
	unsigned int turn = arg->memo->flags++;
	char *buf = fsal_copy_buffer(turn % FSAL_COPY_BUFFERS);
	size_t length = copy_next_extent(&probe, fsal_copy_src_pos(arg),
					 fsal_copy_left(arg),
					 &arg->memo->extent);
	fsal_status_t status;

	if (arg->memo->extent.hole)
		return fsal_copy_write_hole(arg, length);

	length = MIN(fsal_copy_afford(arg, length), FSAL_COPY_PIECE);
	status = fsal_copy_read(arg, buf, &length);
	if (FSAL_IS_ERROR(status))
		return status;
	return turn % 2 ? fsal_copy_write(arg, buf, length)
			: fsal_copy_write_sparse(arg, buf, length);
}

static struct fsal_copy_fd descriptors_of(struct fsal_obj_handle *obj,
					  struct vfs_fd *temp)
{
	struct vfs_fsal_obj_handle *self = (struct vfs_fsal_obj_handle *)obj;

	return (struct fsal_copy_fd){ &self->u.file.fd.fsal_fd, &temp->fsal_fd,
				      &self->u.file.share, NULL };
}

static fsal_status_t own_copy(struct fsal_obj_handle *obj,
			      struct fsal_copy_arg *arg)
{
	struct vfs_fd temps[] = { { FSAL_FD_INIT, -1 }, { FSAL_FD_INIT, -1 } };
	struct fsal_copy_fd src = descriptors_of(arg->src.obj, &temps[0]);
	struct fsal_copy_fd dst = descriptors_of(obj, &temps[1]);
	fsal_status_t status = fsal_copy_start_pair(arg, &src, &dst);

	if (FSAL_IS_ERROR(status))
		return status;

	/* No VFS export says this, so a test can tell who did the work. */
	arg->method = FSAL_COPY_CEPH;
	while (FSAL_IS_SUCCESS(status) && fsal_copy_goes_on(arg))
		status = copy_piece(arg, &src);

	fsal_copy_end_pair(arg, &src, &dst);
	return status;
}

static void own_caps(struct fsal_obj_handle *obj, struct fsal_copy_caps *caps)
{
	(void)obj;
	*caps = (struct fsal_copy_caps){ .seek = true, .punch = true };
}

#ifdef LAB_OLD_VFS
void vfs_copy_ops_init(struct fsal_obj_ops *ops)
#else
void unused_ops_init(struct fsal_obj_ops *ops)
#endif
{
	ops->copy_range = own_copy;
	ops->copy_caps = own_caps;
}

/* Modules must be bound so that they see this library. */
void *dlopen(const char *file, int mode)
{
	return ((typeof(dlopen) *)dlsym(RTLD_NEXT,
					"dlopen"))(file, mode & ~RTLD_DEEPBIND);
}

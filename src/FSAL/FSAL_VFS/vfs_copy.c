// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file vfs_copy.c
 * @brief FSAL_VFS's copy_range and clone_range: descriptors and credentials
 */

#include "config.h"

#include <fcntl.h>

#include "vfs_copy.h"

struct vfs_side {
	struct vfs_fd temp;
	struct fsal_copy_fd io;
};

static void side_init(struct vfs_side *side, struct fsal_obj_handle *obj)
{
	side->temp = (struct vfs_fd){ FSAL_FD_INIT, -1 };
	side->io = (struct fsal_copy_fd){
		.global = &vfs_of(obj)->u.file.fd.fsal_fd,
		.temp = &side->temp.fsal_fd,
		.share = &vfs_of(obj)->u.file.share,
	};
}

static int side_fd(const struct vfs_side *side)
{
	return container_of(side->io.fd, struct vfs_fd, fsal_fd)->fd;
}

/* As the user, so that quotas apply and the kernel clears setuid bits */
static fsal_status_t run(struct fsal_copy_arg *arg, int src, int dst,
			 int (*work)(struct vfs_step *step))
{
	struct vfs_step step = { .arg = arg, .src = src, .dst = dst };
	int error;

	if (fstat(dst, &step.dst_stat) != 0)
		return posix2fsal_status(errno);
	if (!vfs_set_credentials(&op_ctx->creds, arg->dst.obj->fsal))
		return posix2fsal_status(EPERM);

	error = work(&step);
	vfs_restore_ganesha_credentials(arg->dst.obj->fsal);
	return posix2fsal_status(error);
}

/* Holding one file twice can deadlock on a reopen, so read from a duplicate. */
static fsal_status_t within_file(struct fsal_copy_arg *arg,
				 struct vfs_side *src, struct vfs_side *dst,
				 int (*work)(struct vfs_step *step))
{
	fsal_status_t status;
	int fd;

	status = fsal_copy_start_io(&arg->src, &src->io, FSAL_O_READ);
	if (FSAL_IS_ERROR(status))
		return status;

	fd = fcntl(side_fd(src), F_DUPFD_CLOEXEC, 0);
	if (fd < 0)
		status = posix2fsal_status(errno);
	fsal_copy_end_io(&arg->src, &src->io, FSAL_O_READ);
	if (fd < 0)
		return status;

	status = fsal_copy_start_io(&arg->dst, &dst->io, FSAL_O_WRITE);
	if (FSAL_IS_SUCCESS(status)) {
		status = run(arg, fd, side_fd(dst), work);
		fsal_copy_end_io(&arg->dst, &dst->io, FSAL_O_WRITE);
	}
	close(fd);
	return status;
}

static fsal_status_t with_files(struct fsal_obj_handle *obj_hdl,
				struct fsal_copy_arg *arg,
				int (*work)(struct vfs_step *step))
{
	struct vfs_side src, dst;
	fsal_status_t status;

	if (obj_hdl->fsal != obj_hdl->fs->fsal ||
	    obj_hdl->fsal != arg->src.obj->fs->fsal)
		return posix2fsal_status(EXDEV);

	side_init(&src, arg->src.obj);
	side_init(&dst, obj_hdl);
	if (arg->src.obj == obj_hdl)
		return within_file(arg, &src, &dst, work);

	status = fsal_copy_start_pair(arg, &src.io, &dst.io);
	if (FSAL_IS_ERROR(status))
		return status;

	status = run(arg, side_fd(&src), side_fd(&dst), work);
	fsal_copy_end_pair(arg, &src.io, &dst.io);
	return status;
}

static int copy_step(struct vfs_step *step)
{
	struct fsal_copy_arg *arg = step->arg;
	int error = 0;

	while (error == 0 && vfs_may_try(step, VFS_COPY_NO_REFLINK) &&
	       fsal_copy_goes_on(arg))
		error = vfs_reflink_piece(step);

	if (error == 0)
		error = vfs_copy_extents(step, fsal_copy_left(arg));

	arg->method = arg->cloned != 0 ? FSAL_COPY_REFLINK : FSAL_COPY_KERNEL;
	return error;
}

static int clone_step(struct vfs_step *step)
{
	int error = vfs_reflink(step, step->arg->length);

	step->arg->method = FSAL_COPY_REFLINK;
	return error == ENOTTY || error == ENOSYS ? EOPNOTSUPP : error;
}

static fsal_status_t vfs_copy_range(struct fsal_obj_handle *obj_hdl,
				    struct fsal_copy_arg *arg)
{
	return with_files(obj_hdl, arg, copy_step);
}

static fsal_status_t vfs_clone_range(struct fsal_obj_handle *obj_hdl,
				     struct fsal_copy_arg *arg)
{
	return with_files(obj_hdl, arg, clone_step);
}

void vfs_copy_ops_init(struct fsal_obj_ops *ops)
{
	ops->copy_range = vfs_copy_range;
	ops->clone_range = vfs_clone_range;
	ops->copy_caps = vfs_copy_caps;
	ops->open_flusher = vfs_open_flusher;
}

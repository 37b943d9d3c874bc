// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file vfs_clone.c
 * @brief Sharing blocks between files
 */

#include "config.h"

#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>
#include <xfs/xfs.h>
#include <linux/fs.h>

#include "vfs_copy.h"

/* The cost follows the extents, not the bytes, so a piece can be vast. */
#define REFLINK_PIECE (UINT64_C(16) << 30)

/** Clone @a length bytes from where the copy has got to, or none. */
int vfs_reflink(struct vfs_step *step, uint64_t length)
{
	struct fsal_copy_arg *arg = step->arg;
	struct file_clone_range range = {
		.src_fd = step->src,
		.src_offset = fsal_copy_src_pos(arg),
		.src_length = arg->to_end ? 0 : length,
		.dest_offset = fsal_copy_dst_pos(arg),
	};

	/* Our descriptors are sound: EBADF is another way to say "cannot". */
	if (ioctl(step->dst, FICLONERANGE, &range) != 0)
		return errno == EBADF ? EOPNOTSUPP : errno;

	arg->copied += length;
	arg->cloned += length;
	return 0;
}

/* st_blksize will not do: it is a hint, which XFS can be told to inflate. */
static uint64_t block_size(int fd)
{
	struct statfs fs;

	return fstatfs(fd, &fs) == 0 ? fs.f_bsize : 0;
}

/** Advance a COPY by a reflink or up to one, or else rule reflinks out. */
int vfs_reflink_piece(struct vfs_step *step)
{
	struct fsal_copy_arg *arg = step->arg;
	uint64_t length = MIN(fsal_copy_left(arg), REFLINK_PIECE);
	int error = vfs_reflink(step, length);
	uint64_t block, skew;

	if (error != EINVAL)
		return vfs_rule_out(step, VFS_COPY_NO_REFLINK, error);

	/* Only whole blocks can be shared; the ends are copied. */
	block = block_size(step->dst);
	if (block == 0 || length < block ||
	    arg->src.offset % block != arg->dst.offset % block)
		return vfs_rule_out(step, VFS_COPY_NO_REFLINK, error);

	skew = fsal_copy_src_pos(arg) % block;
	if (skew != 0)
		return vfs_copy_extents(step, block - skew);

	return vfs_rule_out(step, VFS_COPY_NO_REFLINK,
			    vfs_reflink(step, length - length % block));
}

static uint32_t clone_blksize(int fd)
{
	struct xfs_fsop_geom geometry;
	struct statfs fs;

	if (fstatfs(fd, &fs) != 0)
		return 0;
	if (fs.f_type == BTRFS_SUPER_MAGIC)
		return fs.f_bsize;
	if (fs.f_type == XFS_SUPER_MAGIC &&
	    ioctl(fd, XFS_IOC_FSGEOMETRY, &geometry) == 0 &&
	    (geometry.flags & XFS_FSOP_GEOM_FLAGS_REFLINK) != 0)
		return geometry.blocksize;
	return 0;
}

void vfs_copy_caps(struct fsal_obj_handle *obj_hdl, struct fsal_copy_caps *caps)
{
	*caps = (struct fsal_copy_caps){ .seek = true, .punch = true };
	if (obj_hdl->fs != NULL && obj_hdl->fs->fsal == obj_hdl->fsal)
		caps->clone_blksize = clone_blksize(root_fd(obj_hdl->fs));
}

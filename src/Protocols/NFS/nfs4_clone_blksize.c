// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file nfs4_clone_blksize.c
 * @brief The clone_blksize attribute (RFC 7862, section 12.2.1)
 */

#include "config.h"

#include "fsal_copy.h"
#include "nfs4_offload_hooks.h"
#include "nfs_exports.h"

/** 0 promises nothing. */
fattr_xdr_result encode_clone_blksize(XDR *xdr, struct xdr_attrs_args *args)
{
	struct fsal_obj_handle *obj = args->data ? args->data->current_obj
						 : NULL;
	struct fsal_copy_caps caps = { .clone_blksize = 0 };

	/* In READDIR the handle is the directory's, not the entry's. */
	if (obj != NULL && obj->fsid.major == args->fsid.major &&
	    obj->fsid.minor == args->fsid.minor &&
	    (op_ctx->export_perms.options & EXPORT_OPTION_CLONE) != 0)
		obj->obj_ops->copy_caps(obj, &caps);

	return inline_xdr_u_int32_t(xdr, &caps.clone_blksize)
		       ? FATTR_XDR_SUCCESS
		       : FATTR_XDR_FAILED;
}

fattr_xdr_result decode_clone_blksize(XDR *xdr, struct xdr_attrs_args *args)
{
	uint32_t ignored = 0;

	(void)args;
	return inline_xdr_u_int32_t(xdr, &ignored) ? FATTR_XDR_SUCCESS
						   : FATTR_XDR_FAILED;
}

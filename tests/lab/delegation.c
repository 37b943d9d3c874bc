// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Preloaded by tests: lets every backend grant delegations.  None that we
 * build grants write delegations, and only CEPH grants read delegations.
 * All of the bookkeeping, recall and revocation remains Ganesha's own.
 */

#include "config.h"

#include <dlfcn.h>

#include "fsal.h"
#include "FSAL/fsal_commonlib.h"

static fsal_status_t grant_lease(struct fsal_obj_handle *obj,
				 struct state_t *state, void *owner,
				 fsal_deleg_t deleg)
{
	(void)obj;
	(void)state;
	(void)owner;
	(void)deleg;
	return fsalstat(ERR_FSAL_NO_ERROR, 0);
}

void fsal_default_obj_ops_init(struct fsal_obj_ops *obj_ops)
{
	typeof(fsal_default_obj_ops_init) *real = dlsym(RTLD_NEXT, __func__);

	real(obj_ops);
	obj_ops->lease_op2 = grant_lease;
}

int register_fsal(struct fsal_module *fsal_hdl, const char *name,
		  uint32_t major_version, uint32_t minor_version,
		  uint8_t fsal_id)
{
	typeof(register_fsal) *real = dlsym(RTLD_NEXT, __func__);

	fsal_hdl->fs_info.delegations = FSAL_OPTION_FILE_DELEGATIONS;
	return real(fsal_hdl, name, major_version, minor_version, fsal_id);
}

/* Ganesha loads its backends so that they would not see this library. */
void *dlopen(const char *file, int mode)
{
	typeof(dlopen) *real = dlsym(RTLD_NEXT, __func__);

	return real(file, mode & ~RTLD_DEEPBIND);
}

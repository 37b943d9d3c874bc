// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file recovery_upgrade.c
 * @brief Keeping 6.5's name for a node whose recovery records are files
 */

#include "config.h"

#include <sys/stat.h>

#include "nfs_core.h"
#include "recovery_upgrade.h"

static bool has_node_0(const char *folder)
{
	char path[PATH_MAX];
	struct stat found;
	int length = snprintf(path, sizeof(path), "%s/%s/node0",
			      nfs_param.nfsv4_param.recov_root, folder);

	return length < (int)sizeof(path) && lstat(path, &found) == 0;
}

/** Without -I, 6.5 takes itself for node 0 of a cluster. */
void recovery_keep_node_folder(void)
{
	const nfs_version4_parameter_t *v4 = &nfs_param.nfsv4_param;

	if (g_nodeid >= 0 || !nfs_param.core_param.clustered ||
	    (v4->recovery_backend != RECOVERY_BACKEND_FS &&
	     v4->recovery_backend != RECOVERY_BACKEND_FS_NG))
		return;

	if (has_node_0(v4->recov_dir) || has_node_0(v4->recov_old_dir)) {
		LogEvent(COMPONENT_CLIENTID,
			 "Using the recovery records of node0, as 6.5 did");
		g_nodeid = 0;
	}
}

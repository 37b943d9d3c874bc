/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file recovery_upgrade.h
 * @brief Keeping a node's name from 6.5 where it has recovery records
 *
 * Later releases name the node otherwise. Nothing is moved, so that going
 * back to 6.5 works too.
 */

#ifndef RECOVERY_UPGRADE_H
#define RECOVERY_UPGRADE_H

#include <stddef.h>

void recovery_keep_node_folder(void);
void recovery_keep_rados_name(char *name, size_t size);

#endif /* RECOVERY_UPGRADE_H */

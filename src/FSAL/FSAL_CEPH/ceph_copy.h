/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file ceph_copy.h
 * @brief What the files of FSAL_CEPH's server-side copy share
 */

#ifndef CEPH_COPY_H
#define CEPH_COPY_H

#include "fsal_copy.h"
#include "internal.h"
#include "statx_compat.h"

fsal_status_t ceph_open_flusher(struct fsal_obj_handle *obj_hdl,
				uint64_t offset, struct fsal_flusher **flusher);

#endif /* CEPH_COPY_H */

/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file nfs4_layout_report.h
 * @brief The checks on LAYOUTERROR and LAYOUTSTATS
 */

#ifndef NFS4_LAYOUT_REPORT_H
#define NFS4_LAYOUT_REPORT_H

#include "sal_functions.h"

/** Fills in the result; true if it is NFS4_OK. */
bool nfs4_accept_layout_report(struct nfs_argop4 *op, compound_data_t *data,
			       struct nfs_resop4 *resp);

#endif /* NFS4_LAYOUT_REPORT_H */

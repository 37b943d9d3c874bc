// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file offload_share.c
 * @brief How many of the main lane's workers the jobs on one storage may have
 *
 * Storage that stalls keeps the workers that it has, so none gets more than
 * half of them, and the last quarter go only to storage that has none. Bulk
 * steps gain nothing from more company, and get half of that half: the rest
 * is for small jobs and for flushes, which then need not wait for them.
 */

#include "offload_internal.h"

static bool takes_bulk_step(const struct offload_job *job)
{
	return job->bulk && job->state != OFFLOAD_STOPPING;
}

/** May the job have a worker now, for its next step or its finish? */
bool offload_share_free_locked(const struct offload_job *job)
{
	struct offload_mgr *mgr = job->mgr;
	uint32_t all = 0, same = 0, bulk = 0;
	struct glist_head *node;

	if (mgr->workers == 0)
		return true;

	glist_for_each(node, &mgr->working) {
		struct offload_job *other = offload_job_of(node, work_link);

		all++;
		if (other->share == job->share) {
			same++;
			bulk += takes_bulk_step(other);
		}
	}

	if (same == 0)
		return all < mgr->workers;
	return same < mgr->workers / 2 &&
	       all < mgr->workers - mgr->workers / 4 &&
	       (!takes_bulk_step(job) || bulk < MAX(mgr->workers / 4, 1));
}

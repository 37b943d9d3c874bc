// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file nfs4_slot.c
 * @brief Taking a session's slot without waiting for its request
 */

#include "config.h"

#include <unistd.h>

#include "nfs4_slot.h"

#define RETRY_MICROSECONDS 100

/**
 * @brief Lock a slot, or say what SEQUENCE answers while a request runs in it
 *
 * A repeat of that request is told to wait (RFC 8881, section 2.10.6.2).
 * Linux sends the next number after a call was killed. On DELAY it would sleep
 * for 15 s; on SEQ_MISORDERED it takes another slot.
 */
nfsstat4 nfs4_lock_slot(nfs41_session_slot_t *slot, sequenceid4 sequence)
{
	while (PTHREAD_MUTEX_trylock(&slot->slot_lock) != 0) {
		/* In this order, lest a whole request run between the two. */
		sequenceid4 end = atomic_fetch_uint32_t(&slot->last_req.seq_id);
		sequenceid4 begun = atomic_fetch_uint32_t(&slot->sequence);

		if (begun != end)
			return sequence == begun ? NFS4ERR_DELAY
						 : NFS4ERR_SEQ_MISORDERED;

		/*
		 * The holder is about to begin or to let go. To block would
		 * be to wait for the whole of a request that begins.
		 */
		usleep(RETRY_MICROSECONDS);
	}
	return NFS4_OK;
}

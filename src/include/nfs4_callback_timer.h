/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file nfs4_callback_timer.h
 * @brief Sending a callback without ntirpc's timer
 */

#ifndef NFS4_CALLBACK_TIMER_H
#define NFS4_CALLBACK_TIMER_H

#include "gsh_rpc.h"

typedef void nfs4_completion(struct clnt_req *call);

enum clnt_stat nfs4_send_timed(struct clnt_req *call,
			       nfs4_completion *completion);

#endif /* NFS4_CALLBACK_TIMER_H */

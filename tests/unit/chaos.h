/* SPDX-License-Identifier: LGPL-3.0-or-later */
/* Random requests and commands for the manager, from any thread */

#ifndef CHAOS_H
#define CHAOS_H

#include "rig.h"

/** A second lane, which the test adds and serves */
extern struct offload_lane side_lane;

/** @param hook  Called inside the job's step, reply and finish */
void chaos_submit(unsigned int *seed, void (*hook)(struct probe *probe));
/** @param hook  Called, with no probe, between finding a job and using it */
void chaos_command(unsigned int *seed, void (*hook)(struct probe *probe));
void chaos_answer(unsigned int *seed);
void chaos_reload(unsigned int *seed);

#endif /* CHAOS_H */

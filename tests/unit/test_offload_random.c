// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Seeded random orders of all that can happen to the manager. Events also
 * happen inside steps, replies and finishes, where another thread's would.
 * Give a seed as the argument to run it alone.
 */

#include <stdio.h>

#include "chaos.h"

#define SEEDS 300
#define EVENTS 1000

static unsigned int seed, first_seed = 1, last_seed = SEEDS;
static int depth;
static bool in_timer, quiet;

static void add_up(const struct offload_job *job,
		   const struct offload_view *view, void *arg)
{
	struct offload_load *loads = arg;
	struct offload_load *both[] = { &loads[0], &loads[job->owner_key] };
	bool active = view->state <= OFFLOAD_STOPPING;

	for (size_t i = 0; i < 2; i++) {
		both[i]->active += active;
		both[i]->foreground += active && !view->background;
		both[i]->unacknowledged += view->state == OFFLOAD_FINISHED;
	}
}

static void check_counts(void)
{
	struct offload_load loads[OWNERS + 1] = { 0 };

	offload_each(&mgr, add_up, loads);
	for (uint64_t owner = 0; owner <= OWNERS; owner++) {
		struct offload_load load = offload_get_load(&mgr, owner);

		invariant(memcmp(&load, &loads[owner], sizeof(load)) == 0);
	}
}

static void event(struct probe *inside)
{
	uint32_t kind = draw(&seed, 100);

	if (quiet || depth == 4)
		return;

	depth++;
	if (kind < 15) {
		chaos_submit(&seed, event);
	} else if (kind < 45) {
		work();
	} else if (kind < 55) {
		offload_work(&mgr, &side_lane, 0);
	} else if (kind < 75) {
		chaos_command(&seed, event);
	} else if (kind < 80) {
		chaos_answer(&seed);
	} else if (kind < 82) {
		chaos_reload(&seed);
	} else if (!in_timer) {
		in_timer = true;
		pass(draw(&seed, 5) * MSEC);
		in_timer = false;
	}
	check_counts();
	depth--;
}

/* Once left in peace, every job ends and every result is delivered. */
static void drain(void)
{
	struct offload_load load;
	int rounds = 0;

	do {
		for (unsigned int i = 0; i < probe_count; i++) {
			if (probes[i].state == OFFLOAD_PAUSED)
				offload_resume(probes[i].job);
			answer(&probes[i], OFFLOAD_ACKNOWLEDGED);
		}
		while (work() || offload_work(&mgr, &side_lane, 0))
			continue;
		pass(10 * MSEC);
		load = offload_get_load(&mgr, OFFLOAD_ANY_OWNER);
		invariant(++rounds < 10000);
	} while (load.active != 0 || load.unacknowledged != 0);
}

static void run_seed(unsigned int number)
{
	bool shuts_down = number % 2 == 0;

	fprintf(stderr, "%u%c", number, number % 20 == 0 ? '\n' : ' ');
	seed = number;
	quiet = false;
	rig_up(NULL);
	offload_lane_add(&mgr, &side_lane);
	chaos_reload(&seed);

	for (int i = 0; i < EVENTS; i++) {
		if (shuts_down && i == EVENTS - 30)
			offload_close(&mgr);
		event(NULL);
	}

	quiet = true;
	if (!shuts_down)
		drain();
	while (work())
		continue;
	offload_lane_remove(&mgr, &side_lane);
	rig_down(NULL);
}

static void any_order_keeps_the_promises(void **state)
{
	for (unsigned int number = first_seed; number <= last_seed; number++)
		run_seed(number);
	if (first_seed == last_seed)
		return;

	for (int from = 0; from < OFFLOAD_STATES; from++)
		for (int to = 0; to < OFFLOAD_STATES; to++)
			if (offload_transition_legal(from, to))
				assert_true(transitions[from][to] >= 20);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(any_order_keeps_the_promises),
	};

	if (argc > 1)
		first_seed = last_seed = strtoul(argv[1], NULL, 0);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

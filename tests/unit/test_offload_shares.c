// SPDX-License-Identifier: LGPL-3.0-or-later
/* How many workers the jobs on one storage get, while all their steps stall */

#include "rig.h"

#define SHARES 6

static uint32_t stalled[SHARES], most[SHARES];
static bool thawed;

/* The next worker looks for work while this one is still in its job. */
static void stall(struct probe *probe)
{
	if (thawed)
		return;

	stalled[probe->plan.share]++;
	if (!work())
		memcpy(most, stalled, sizeof(most));
	thawed = true;
	stalled[probe->plan.share]--;
}

static void add(int count, uint64_t share, bool bulk)
{
	while (count-- != 0)
		submit(.share = share, .bulk = bulk, .total = KIB,
		       .in_step = stall);
}

/* Once they thaw, every job must get its turn. */
static void assert_stalled(uint32_t workers, const uint32_t expected[SHARES])
{
	offload_set_workers(&mgr, workers);
	thawed = false;
	work();
	for (int share = 0; share < SHARES; share++)
		assert_int_equal(most[share], expected[share]);

	while (work())
		continue;
	assert_load(OFFLOAD_ANY_OWNER, 0, 0, 0);
}

static void one_storage_gets_half_and_the_last_are_kept(void **state)
{
	for (int share = 0; share < 5; share++)
		add(12, share, false);
	assert_stalled(8, (uint32_t[SHARES]){ 4, 2, 1, 1 });
}

static void bulk_steps_leave_room_for_small_jobs(void **state)
{
	add(12, 0, true);
	assert_stalled(8, (uint32_t[SHARES]){ 2 });
	add(12, 0, true);
	add(12, 0, false);
	assert_stalled(8, (uint32_t[SHARES]){ 4 });
}

static void few_workers_still_serve_each_storage(void **state)
{
	for (uint32_t workers = 1; workers <= 3; workers++) {
		add(3, 0, true);
		add(3, 1, true);
		assert_stalled(workers, (uint32_t[SHARES]){ 1, workers > 1 });
	}
}

static void flushes_count_too(void **state)
{
	for (int i = 0; i < 12; i++)
		offload_stop(submit(.in_finish = stall)->job,
			     OFFLOAD_END_ADMIN);
	add(1, 1, false);
	assert_stalled(8, (uint32_t[SHARES]){ 4, 1 });
}

static void
a_brief_job_is_run_by_its_submitter_unless_it_must_wait(void **state)
{
	struct plan brief = { .brief = true, .attached = true, .total = KIB };

	offload_set_workers(&mgr, 8);
	assert_int_equal(submit_plan(brief)->replies, 1);

	reload(limits.rate = GIB);
	assert_int_equal(submit_plan(brief)->steps, 0);
	reload(limits.rate = 0);
	assert_int_equal(submit_plan(brief)->steps, 0);
	while (work())
		continue;

	brief.total = 2 * limits.chunk;
	assert_int_equal(submit_plan(brief)->steps, 1);
	assert_true(work());
	assert_load(OFFLOAD_ANY_OWNER, 0, 0, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		rig_test(one_storage_gets_half_and_the_last_are_kept),
		rig_test(bulk_steps_leave_room_for_small_jobs),
		rig_test(few_workers_still_serve_each_storage),
		rig_test(flushes_count_too),
		rig_test(
			a_brief_job_is_run_by_its_submitter_unless_it_must_wait),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

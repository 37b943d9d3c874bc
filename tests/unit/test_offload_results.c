// SPDX-License-Identifier: LGPL-3.0-or-later
/* What the manager holds, and for how long: limits, results and history */

#include "rig.h"

static void waiting_requests_are_bounded(void **state)
{
	for (uint64_t owner = 1; owner <= 4; owner++) {
		for (int i = 0; i < 256; i++)
			submit(.owner = owner, .total = 1);
		assert_int_equal(submit(.owner = owner)->admission,
				 OFFLOAD_BUSY);
		assert_load(owner, 256, 256, 0);
	}
	assert_int_equal(submit(.owner = 5)->admission, OFFLOAD_BUSY);
	assert_load(OFFLOAD_ANY_OWNER, 1024, 1024, 0);
	work();
	assert_int_equal(submit(.owner = 5)->admission, OFFLOAD_ADMITTED);
}

static bool detaches(uint64_t owner)
{
	struct probe *probe = submit(.owner = owner);

	run_for(SEC);
	assert_int_equal(probe->replies, 1);
	assert_int_equal(probe->reply.cause, probe->reply.background
						     ? OFFLOAD_GOES_ON
						     : OFFLOAD_END_TIME);
	return probe->reply.background;
}

static void past_a_background_limit_a_job_ends_short(void **state)
{
	limits.max_background_per_owner = 2;
	reload(limits.max_background = 3);
	assert_true(detaches(1));
	assert_true(detaches(1));
	assert_false(detaches(1));
	assert_true(detaches(2));
	assert_false(detaches(3));
	reload(limits.max_background = 4);
	assert_true(detaches(3));
}

static void a_lowered_limit_stops_no_job(void **state)
{
	struct probe *probe = detach(submit(.owner = 1));

	reload(limits.max_background = 0);
	assert_false(detaches(2));
	assert_int_equal(probe->state, OFFLOAD_RUNNING);
}

static void a_result_counts_until_acknowledged(void **state)
{
	struct probe *result = new_result(1);

	reload(limits.max_background_per_owner = 1);
	assert_false(detaches(1));
	assert_load(1, 0, 0, 1);
	assert_false(offload_wait_acknowledged(&mgr, MSEC));
	assert_true(answer(result, OFFLOAD_ACKNOWLEDGED));
	assert_true(offload_wait_acknowledged(&mgr, 0));
	assert_true(detaches(1));
}

static void refusal_spares_jobs_that_cannot_detach(void **state)
{
	limits.refuse_at_limit = true;
	reload(limits.max_background_per_owner = 1);
	new_result(1);
	assert_int_equal(submit(.owner = 1)->admission, OFFLOAD_AT_LIMIT);
	assert_load(1, 0, 0, 1);
	assert_int_equal(submit(.attached = true)->admission, OFFLOAD_ADMITTED);
	assert_int_equal(submit(.owner = 2)->admission, OFFLOAD_ADMITTED);
	reload(limits.max_background = 1);
	assert_int_equal(submit(.owner = 3)->admission, OFFLOAD_AT_LIMIT);
}

static void no_notice_overtakes_the_reply(void **state)
{
	struct probe *probe = detach(submit(.total = GIB, .unannounced = true));

	run_for(10 * SEC);
	assert_int_equal(probe->state, OFFLOAD_FINISHED);
	assert_int_equal(probe->notices, 0);
	probe->announced = true;
	offload_announce(probe->job);
	pass(0);
	assert_int_equal(probe->notices, 1);
}

static void assert_notice_after(struct probe *probe, uint64_t time)
{
	pass(time - 1);
	assert_false(probe->notice_open);
	pass(1);
	assert_true(probe->notice_open);
}

/* Leaves a notice open, after a pause of the longest kind */
static struct probe *back_off(uint64_t owner)
{
	static const uint64_t pauses[] = { 50,	 100,  200,  400, 800,
					   1600, 3200, 5000, 5000 };
	struct probe *probe = new_result(owner);

	pass(0);
	for (size_t i = 0; i < LENGTH(pauses); i++) {
		assert_true(answer(probe, OFFLOAD_RETRY));
		assert_notice_after(probe, pauses[i] * MSEC);
	}
	return probe;
}

static void notices_back_off_until_acknowledged(void **state)
{
	struct probe *probe = back_off(1);

	answer(probe, OFFLOAD_RETRY_SOON);
	assert_notice_after(probe, 50 * MSEC);
	answer(probe, OFFLOAD_ACKNOWLEDGED);
	pass(60 * SEC);
	assert_false(probe->notice_open);
	assert_int_equal(probe->state, OFFLOAD_DONE);
}

static void a_returning_owner_cuts_its_pause_short(void **state)
{
	struct probe *probe = back_off(1), *other = back_off(2);

	answer(probe, OFFLOAD_RETRY);
	answer(other, OFFLOAD_RETRY);
	pass(0);
	offload_retry_owner(&mgr, 1);
	assert_notice_after(probe, 50 * MSEC);
	assert_notice_after(other, 4950 * MSEC);
}

static void shutdown_tries_each_result_at_once(void **state)
{
	struct probe *probe = back_off(1),
		     *running = detach(submit(.owner = 2));

	answer(probe, OFFLOAD_RETRY);
	offload_close(&mgr);
	run_for(MSEC);
	assert_true(running->notice_open);
	assert_true(answer(probe, OFFLOAD_RETRY));
	assert_notice_after(probe, 50 * MSEC);
}

static void an_owner_hears_of_its_results_in_turn(void **state)
{
	struct probe *first = new_result(1), *second = new_result(1);
	struct probe *other = new_result(2);

	pass(SEC);
	assert_true(other->notice_open);

	/* This notice left before the second result had joined the queue. */
	assert_true(answer(first, OFFLOAD_RETRY_SOON));
	pass(SEC);
	for (int round = 0; round < 3; round++) {
		assert_true(answer(first, OFFLOAD_RETRY_SOON));
		pass(SEC);
		assert_true(answer(second, OFFLOAD_RETRY_SOON));
		pass(SEC);
	}
}

static void a_result_lasts_for_its_lifetime(void **state)
{
	struct probe *probe;
	struct offload_view view;

	reload(limits.result_time = 30 * SEC);
	probe = new_result(1);
	pass(30 * SEC - 1);
	assert_int_equal(view_of(probe).state, OFFLOAD_FINISHED);
	pass(1);
	assert_null(find(1, probe->id, &view));
	assert_load(1, 0, 0, 0);

	/* The notice under way keeps the memory. */
	assert_int_equal(probe->releases, 0);
	assert_true(answer(probe, OFFLOAD_ACKNOWLEDGED));
	assert_int_equal(probe->releases, 1);
}

static void with_no_lifetime_a_result_lasts_as_its_owner_does(void **state)
{
	struct probe *probe = new_result(1), *other = new_result(2);
	struct probe *running = detach(submit(.owner = 1));

	pass(100 * limits.history_time);
	assert_int_equal(probe->state, OFFLOAD_FINISHED);
	offload_drop_owner(&mgr, 1);
	answer(probe, OFFLOAD_RETRY);
	run_for(SEC);
	assert_load(1, 0, 0, 0);
	assert_int_equal(probe->notices, 1);
	assert_int_equal(running->notices, 0);
	assert_int_equal(running->finish.cause, OFFLOAD_END_OWNER_GONE);
	assert_int_equal(other->state, OFFLOAD_FINISHED);
}

static void history_is_forgotten_in_time(void **state)
{
	struct probe *probe = submit(.total = MIB);

	work();
	pass(limits.history_time - 1);
	assert_int_equal(view_of(probe).done, MIB);
	assert_int_equal(view_of(probe).elapsed, STEP_TIME);
	pass(1);
	assert_int_equal(probe->releases, 1);
}

static void fill_foreground_history(int count)
{
	while (count-- != 0) {
		submit(.owner = 2, .total = 1);
		work();
	}
}

static void small_jobs_push_out_only_small_jobs(void **state)
{
	struct probe *large = new_result(1);

	cancel(large->job);
	fill_foreground_history(1000);
	assert_int_equal(large->state, OFFLOAD_DONE);
	for (int i = 1; i <= 1000; i++)
		assert_int_equal(probes[i].releases, i <= 1000 - 256);
}

static void background_history_is_bounded(void **state)
{
	struct probe *last;

	for (int i = 0; i < 2048; i++)
		cancel(new_result(i == 0 ? 1 : 2)->job);
	assert_int_equal(probes[0].releases, 0);

	/* The job that this pushes out is of the owner being dropped. */
	last = new_result(1);
	offload_drop_owner(&mgr, 1);
	assert_int_equal(probes[0].releases, 1);
	assert_int_equal(probes[1].releases, 0);
	assert_int_equal(last->state, OFFLOAD_DONE);
}

static void flood_history(struct probe *probe)
{
	fill_foreground_history(256);
	invariant(probe->state == OFFLOAD_GONE && probe->releases == 0);
}

static void a_job_outlives_its_history_while_it_replies(void **state)
{
	struct probe *probe = submit(.total = 1, .in_reply = flood_history);

	work();
	assert_int_equal(probe->releases, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		rig_test(waiting_requests_are_bounded),
		rig_test(past_a_background_limit_a_job_ends_short),
		rig_test(a_lowered_limit_stops_no_job),
		rig_test(a_result_counts_until_acknowledged),
		rig_test(refusal_spares_jobs_that_cannot_detach),
		rig_test(no_notice_overtakes_the_reply),
		rig_test(notices_back_off_until_acknowledged),
		rig_test(a_returning_owner_cuts_its_pause_short),
		rig_test(shutdown_tries_each_result_at_once),
		rig_test(an_owner_hears_of_its_results_in_turn),
		rig_test(a_result_lasts_for_its_lifetime),
		rig_test(with_no_lifetime_a_result_lasts_as_its_owner_does),
		rig_test(history_is_forgotten_in_time),
		rig_test(small_jobs_push_out_only_small_jobs),
		rig_test(background_history_is_bounded),
		rig_test(a_job_outlives_its_history_while_it_replies),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

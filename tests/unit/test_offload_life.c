// SPDX-License-Identifier: LGPL-3.0-or-later
/* How a job comes to its one reply and its end, whatever interrupts it */

#include <semaphore.h>

#include "rig.h"

static void a_quick_job_is_answered_with_its_result(void **state)
{
	struct probe *probe = submit(.total = 20 * MIB);

	run_for(SEC);
	assert_int_equal(probe->steps, 3);
	assert_false(probe->reply.background);
	assert_int_equal(probe->reply.done, 20 * MIB);
	assert_int_equal(probe->reply.cause, OFFLOAD_END_WORK);
	assert_int_equal(probe->reply.elapsed, 3 * STEP_TIME);
	assert_int_equal(probe->notices, 0);
}

static void the_count_from_finish_stands(void **state)
{
	struct probe *probe = submit(.total = MIB, .finish_loses_all = true);

	work();
	assert_int_equal(probe->finish.done, MIB);
	assert_int_equal(probe->replies, 1);
	assert_int_equal(probe->reply.done, 0);
}

static void a_slow_job_detaches_at_the_sync_time(void **state)
{
	struct probe *probe = submit(.owner = 1);

	work();
	assert_false(offload_pause(probe->job));
	pass(limits.sync_time - STEP_TIME - 1);
	assert_int_equal(probe->replies, 0);
	assert_load(1, 1, 1, 0);
	pass(1);
	assert_true(probe->reply.background);
	assert_load(1, 1, 0, 0);
}

static void a_job_that_may_not_detach_ends_short(void **state)
{
	struct probe *probe = submit(.attached = true);

	run_for(SEC);
	assert_int_equal(probe->reply.cause, OFFLOAD_END_TIME);
	assert_int_equal(probe->reply.elapsed, limits.sync_time);
	assert_int_equal(probe->reply.done, probe->done);
}

static void no_reply_is_due_before_some_progress(void **state)
{
	struct probe *probe = submit(.idle_steps = 1);

	pass(10 * SEC);
	work();
	pass(10 * SEC);
	assert_int_equal(probe->replies, 0);
	work();
	assert_true(probe->reply.background);
}

static void with_no_sync_time_one_step_decides(void **state)
{
	struct probe *small, *failing, *large;

	reload(limits.sync_time = 0);
	small = submit(.total = limits.chunk);
	failing = submit(.failing_step = 1);
	large = submit(.total = limits.chunk + 1);
	for (int i = 0; i < 3; i++)
		work();
	assert_int_equal(small->reply.cause, OFFLOAD_END_WORK);
	assert_int_equal(failing->reply.cause, OFFLOAD_END_ERROR);
	assert_false(small->reply.background || failing->reply.background);
	assert_true(large->reply.background);
}

static void a_paused_job_takes_no_step(void **state)
{
	struct probe *probe = detach(submit(.owner = 1));

	offload_pause(probe->job);
	run_for(SEC);
	assert_int_equal(probe->steps, 1);
	assert_int_equal(view_of(probe).rate, 0);
	offload_resume(probe->job);
	work();
	assert_int_equal(probe->steps, 2);
}

/* As another thread might; no other worker may take the job meanwhile. */
static void interrupt(struct probe *probe)
{
	invariant(offload_stop(probe->job, OFFLOAD_END_REVOKED));
	invariant(offload_is_stopping(probe->job));
	invariant(!work());
}

static void a_stop_waits_for_the_step_and_its_cause_stands(void **state)
{
	struct probe *probe = submit(.total = MIB, .in_step = interrupt);

	work();
	assert_int_equal(probe->reply.cause, OFFLOAD_END_REVOKED);
	assert_int_equal(probe->reply.done, MIB);
}

static void a_stop_waits_for_the_reply(void **state)
{
	struct probe *probe = detach(submit(.in_reply = interrupt));

	assert_true(work());
	assert_int_equal(probe->state, OFFLOAD_FINISHED);
}

static void outlast_the_sync_time(struct probe *probe)
{
	pass(limits.sync_time);
	invariant(probe->reply.background);
	invariant(!work());
}

static void a_stuck_step_does_not_hold_up_the_reply(void **state)
{
	struct probe *probe = submit(.total = 2 * limits.chunk);

	work();
	probe->plan.in_step = outlast_the_sync_time;
	work();
	assert_int_equal(probe->state, OFFLOAD_FINISHED);
	assert_int_equal(probe->finish.cause, OFFLOAD_END_WORK);
}

static sem_t step_began, step_may_end;
static pthread_t stepper;

static void *work_once(void *unused)
{
	work();
	return NULL;
}

static void hold_step(struct probe *probe)
{
	sem_post(&step_began);
	sem_wait(&step_may_end);
}

static void let_step_end(struct probe *probe)
{
	sem_post(&step_may_end);
	pthread_join(stepper, NULL);
}

static void a_last_step_that_ends_amid_the_reply_waits_for_it(void **state)
{
	struct probe *probe =
		submit(.total = 2 * limits.chunk, .in_reply = let_step_end);

	sem_init(&step_began, 0, 0);
	sem_init(&step_may_end, 0, 0);
	work();
	probe->plan.in_step = hold_step;
	assert_int_equal(pthread_create(&stepper, NULL, work_once, NULL), 0);
	sem_wait(&step_began);
	pass(limits.sync_time);
	assert_int_equal(probe->state, OFFLOAD_STOPPING);
	assert_true(work());
	assert_int_equal(probe->state, OFFLOAD_FINISHED);
}

static void cancel_again(struct probe *probe)
{
	invariant(cancel(probe->job) && cancels_waiting() == 2);
}

static void cancellers_wake_after_finish_and_get_no_notice(void **state)
{
	struct probe *probe = detach(submit(.in_finish = cancel_again));

	assert_true(cancel(probe->job));
	run_for(SEC);
	assert_int_equal(cancels_waiting(), 0);
	assert_int_equal(probe->finish.cause, OFFLOAD_END_CANCEL);
	assert_int_equal(probe->steps, 1);
	assert_int_equal(probe->notices, 0);
	assert_false(cancel(probe->job));
}

static bool is_large(const struct offload_job *job, const void *arg)
{
	return job->total == ENDLESS;
}

static void commands_reach_only_the_jobs_that_match(void **state)
{
	const enum offload_cause cause = OFFLOAD_END_REMOVED;
	struct probe *small = submit(.owner = 1, .total = GIB);
	struct probe *other = submit(.owner = 2);
	struct offload_view view;

	submit(.owner = 1);
	submit(.owner = 3);
	assert_null(find(1, other->id, &view));
	assert_int_equal(offload_stop_matching(&mgr, 4, NULL, NULL, cause), 0);
	assert_int_equal(offload_stop_matching(&mgr, 1, is_large, NULL, cause),
			 1);
	assert_int_equal(other->state, OFFLOAD_STARTING);
	assert_int_equal(offload_stop_matching(&mgr, OFFLOAD_ANY_OWNER,
					       is_large, NULL, cause),
			 2);
	assert_false(offload_wait_ended(&mgr, is_large, NULL, MSEC));
	run_for(10 * MSEC);
	assert_true(offload_wait_ended(&mgr, is_large, NULL, 0));
	assert_int_equal(small->state, OFFLOAD_RUNNING);
}

static void shutdown_answers_jobs_that_never_had_a_step(void **state)
{
	for (int i = 0; i < 100; i++)
		submit(.total = GIB);
	offload_close(&mgr);
	assert_int_equal(submit(.owner = 1)->admission, OFFLOAD_CLOSED);
	run_for(MSEC);
	for (int i = 0; i < 100; i++) {
		assert_int_equal(probes[i].steps, 0);
		assert_int_equal(probes[i].reply.cause, OFFLOAD_END_SHUTDOWN);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		rig_test(a_quick_job_is_answered_with_its_result),
		rig_test(the_count_from_finish_stands),
		rig_test(a_slow_job_detaches_at_the_sync_time),
		rig_test(a_job_that_may_not_detach_ends_short),
		rig_test(no_reply_is_due_before_some_progress),
		rig_test(with_no_sync_time_one_step_decides),
		rig_test(a_paused_job_takes_no_step),
		rig_test(a_stop_waits_for_the_step_and_its_cause_stands),
		rig_test(a_stop_waits_for_the_reply),
		rig_test(a_stuck_step_does_not_hold_up_the_reply),
		rig_test(a_last_step_that_ends_amid_the_reply_waits_for_it),
		rig_test(cancellers_wake_after_finish_and_get_no_notice),
		rig_test(commands_reach_only_the_jobs_that_match),
		rig_test(shutdown_answers_jobs_that_never_had_a_step),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

// SPDX-License-Identifier: LGPL-3.0-or-later
/* The life of one job: its states, its commands and its one reply */

#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "offload_internal.h"
#include "rig.h"

/* Columns: starting, running, paused, stopping, finished, done, gone */
static const char *const legal_next[OFFLOAD_STATES] = {
	[OFFLOAD_STARTING] = ".x.x...", [OFFLOAD_RUNNING] = "..xx...",
	[OFFLOAD_PAUSED] = ".x.x...",	[OFFLOAD_STOPPING] = "....xx.",
	[OFFLOAD_FINISHED] = ".....xx", [OFFLOAD_DONE] = "......x",
	[OFFLOAD_GONE] = ".......",
};

/* Columns: pause, resume, set rate, stop, acknowledge */
static const char *const legal_commands[OFFLOAD_STATES] = {
	[OFFLOAD_STARTING] = "..xx.", [OFFLOAD_RUNNING] = "x.xx.",
	[OFFLOAD_PAUSED] = ".xxx.",   [OFFLOAD_STOPPING] = ".....",
	[OFFLOAD_FINISHED] = "....x", [OFFLOAD_DONE] = ".....",
	[OFFLOAD_GONE] = ".....",
};

/* The caller gets a reference, since a job that is gone has no other. */
static struct probe *job_in(enum offload_state state)
{
	struct probe *probe = submit(.owner = 1);
	struct offload_view view;
	struct offload_job *job = find(1, probe->id, &view);

	if (state >= OFFLOAD_RUNNING)
		detach(probe);
	if (state == OFFLOAD_PAUSED)
		offload_pause(job);
	if (state >= OFFLOAD_STOPPING)
		offload_stop(job, OFFLOAD_END_ADMIN);
	if (state >= OFFLOAD_FINISHED)
		work();
	if (state >= OFFLOAD_DONE)
		cancel(job);
	if (state == OFFLOAD_GONE)
		pass(limits.history_time);
	assert_int_equal(probe->state, state);
	return probe;
}

static void restart(struct probe *probe)
{
	offload_put(probe->job);
	rig_down(NULL);
	rig_up(NULL);
}

static bool obeys(struct probe *probe, enum offload_command command)
{
	enum offload_state before = probe->state;

	switch (command) {
	case OFFLOAD_CMD_PAUSE:
		return offload_pause(probe->job);
	case OFFLOAD_CMD_RESUME:
		return offload_resume(probe->job);
	case OFFLOAD_CMD_SET_RATE:
		return offload_set_job_rate(probe->job, MIB);
	case OFFLOAD_CMD_STOP:
		return offload_stop(probe->job, OFFLOAD_END_REVOKED);
	default:
		cancel(probe->job);
		return before != OFFLOAD_DONE && probe->state == OFFLOAD_DONE;
	}
}

static void check_command(enum offload_state from, enum offload_command command)
{
	const enum offload_state effect[] = { OFFLOAD_PAUSED, OFFLOAD_RUNNING,
					      from, OFFLOAD_STOPPING,
					      OFFLOAD_DONE };
	bool legal = legal_commands[from][command] == 'x';
	struct probe *probe = job_in(from);

	assert_int_equal(offload_command_legal(from, command), legal);
	assert_int_equal(obeys(probe, command), legal);
	if (legal)
		assert_int_equal(probe->state, effect[command]);
	else if (command != OFFLOAD_CMD_ACKNOWLEDGE)
		assert_int_equal(probe->state, from);
	restart(probe);
}

static void each_command_in_each_state(void **state)
{
	for (int from = 0; from < OFFLOAD_STATES; from++)
		for (int command = 0; command < OFFLOAD_COMMANDS; command++)
			check_command(from, command);
}

static void the_legal_transitions_all_happen(void **state)
{
	struct probe *probe;

	memset(transitions, 0, sizeof(transitions));
	submit(.failing_step = 1);
	work();
	probe = detach(submit(.owner = 1));
	offload_pause(probe->job);
	offload_resume(probe->job);
	offload_pause(probe->job);
	offload_stop(probe->job, OFFLOAD_END_ADMIN);
	work();
	pass(0);
	answer(probe, OFFLOAD_ACKNOWLEDGED);
	new_result(1);
	reload(limits.result_time = SEC);
	pass(limits.history_time);

	for (int from = 0; from < OFFLOAD_STATES; from++) {
		for (int to = 0; to < OFFLOAD_STATES; to++) {
			bool legal = legal_next[from][to] == 'x';

			assert_int_equal(transitions[from][to] != 0, legal);
			assert_int_equal(offload_transition_legal(from, to),
					 legal);
		}
	}
}

static void check_aborts(struct offload_job *job, enum offload_state to)
{
	pid_t child = fork();
	int status;

	if (child == 0) {
		setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 });
		offload_lock(&mgr);
		offload_set_state_locked(job, to);
		_exit(0);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_true(WIFSIGNALED(status));
	assert_int_equal(WTERMSIG(status), SIGABRT);
}

static void any_other_transition_aborts(void **state)
{
	for (int from = 0; from < OFFLOAD_STATES; from++) {
		struct probe *probe = job_in(from);

		for (int to = 0; to < OFFLOAD_STATES; to++)
			if (legal_next[from][to] != 'x')
				check_aborts(probe->job, to);
		restart(probe);
	}
}

static void states_have_their_public_names(void **state)
{
	const char *const names[] = { "starting", "running",  "paused",
				      "stopping", "finished", "done" };

	for (size_t i = 0; i < LENGTH(names); i++)
		assert_string_equal(offload_state_name(i), names[i]);
}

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
		rig_test(each_command_in_each_state),
		rig_test(the_legal_transitions_all_happen),
		rig_test(any_other_transition_aborts),
		rig_test(states_have_their_public_names),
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
		rig_test(cancellers_wake_after_finish_and_get_no_notice),
		rig_test(commands_reach_only_the_jobs_that_match),
		rig_test(shutdown_answers_jobs_that_never_had_a_step),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

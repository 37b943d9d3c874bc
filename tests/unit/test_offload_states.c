// SPDX-License-Identifier: LGPL-3.0-or-later
/* A job's states, and the transitions and commands legal in each */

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

int main(void)
{
	const struct CMUnitTest tests[] = {
		rig_test(each_command_in_each_state),
		rig_test(the_legal_transitions_all_happen),
		rig_test(any_other_transition_aborts),
		rig_test(states_have_their_public_names),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Hosts the control cycle as the daemon does, with fibers in place of threads and RAM in place of the disk. */
#include "sim/scenario/runner.h"

#include <errno.h>
#include <stdlib.h>

#include "bmsd/cycle.h"
#include "bmsd/store.h"
#include "sim/model.h"
#include "sim/scenario/fiber.h"
#include "sim/scenario/unit.h"

/* Lines have no edges in virtual time, so they are looked at this often in a scan period. */
#define STEPS_PER_PERIOD 4
/* As often as the daemon's service loop tries lines that have failed. */
#define REOPEN_EVERY_US US_PER_S

struct runner {
	struct cycle_host host;
	const struct config *config;
	struct runner_observer observer;
	struct sim *sim;
	struct memory *saved;
	struct snapshot *snapshot;
	struct fiber *fibers, *fibers_end;
	size_t first_fiber[PACK_MAX_STRINGS];

	/* The daemon's; the cycle is NULL while it is not running. */
	struct cycle *cycle;
	struct lines *lines;
	bool has_published;
	uint64_t started_us, reopen_us, routine_save_us, saved_serial;
};

static void on_wait(void *data, size_t string, size_t chain, uint64_t until_us)
{
	struct runner *runner = data;

	fiber_wait_until(&runner->fibers[runner->first_fiber[string] + chain], until_us);
}

static int build_fibers(struct runner *runner)
{
	const struct config *config = runner->config;
	int r = 0;

	runner->fibers = runner->fibers_end = calloc(config->n_strings * STRING_MAX_CHAINS, sizeof(*runner->fibers));
	if (!runner->fibers)
		return -ENOMEM;

	for (size_t i = 0; i < config->n_strings; i++) {
		runner->first_fiber[i] = (size_t)(runner->fibers_end - runner->fibers);
		for (size_t k = 0; k < config->strings[i].n_chains && r >= 0; k++)
			r = fiber_init(runner->fibers_end++, config, i, k, sim_chain_clock(runner->sim, i, k));
	}
	sim_set_wait_hook(runner->sim, on_wait, runner);
	return r;
}

int runner_new(const struct config *config, uint64_t start_us, const struct runner_observer *observer,
	       struct runner **ret, struct error *error)
{
	struct runner *runner = calloc(1, sizeof(*runner));

	if (!runner)
		return error_set(error, -ENOMEM, "out of memory");

	runner->config = config;
	if (observer)
		runner->observer = *observer;
	runner->saved = memory_new(config);
	runner->snapshot = snapshot_new(config);
	int r = sim_new(config, NULL, start_us, &runner->sim, error);

	if (r >= 0 && (!runner->saved || !runner->snapshot || build_fibers(runner) < 0))
		r = error_set(error, -ENOMEM, "out of memory");
	if (r < 0) {
		runner_free(runner);
		return r;
	}
	*ret = runner;
	return 0;
}

static void end_daemon(struct runner *runner)
{
	for (struct fiber *fiber = runner->fibers; fiber < runner->fibers_end; fiber++)
		fiber_ask_to_stop(fiber);
	lines_free(runner->lines);
	cycle_free(runner->cycle);
	runner->lines = NULL;
	runner->cycle = NULL;
	runner->has_published = false;
}

void runner_free(struct runner *runner)
{
	if (!runner)
		return;

	end_daemon(runner);
	for (struct fiber *fiber = runner->fibers; fiber < runner->fibers_end; fiber++)
		fiber_release(fiber);
	free(runner->fibers);
	sim_free(runner->sim);
	snapshot_free(runner->snapshot);
	memory_free(runner->saved);
	free(runner);
}

static void instruct(struct cycle_host *host, size_t chain, const struct chain_demand *demand, unsigned tasks)
{
	fiber_instruct(&CONTAINER_OF(host, struct runner, host)->fibers[chain], demand, tasks);
}

/* What is urgent is saved at once, and the rest at the store's pace, so that a crash loses what it really would. */
static void remember(struct cycle_host *host, const struct core *core)
{
	struct runner *runner = CONTAINER_OF(host, struct runner, host);
	uint64_t now_us = runner_now_us(runner);

	if (core_memory_serial(core) == runner->saved_serial && now_us < runner->routine_save_us)
		return;

	core_remember(core, runner->saved);
	runner->saved_serial = core_memory_serial(core);
	runner->routine_save_us = now_us + store_routine_interval_us(now_us - runner->started_us, 1);
}

static void publish(struct cycle_host *host, struct core *core)
{
	struct runner *runner = CONTAINER_OF(host, struct runner, host);
	const struct runner_observer *observer = &runner->observer;
	const struct operating_limits *limits = &runner->snapshot->summary.limits;
	struct core_event event;

	snapshot_copy(runner->snapshot, core_snapshot(core));
	runner->has_published = true;
	sim_set_limits(runner->sim, limits->charge_voltage_v, limits->charge_current_a, limits->discharge_current_a);

	while (core_next_event(core, &event))
		if (observer->event)
			observer->event(observer->data, &event);
	if (observer->published)
		observer->published(observer->data, runner->snapshot);
}

static void cycle_if_due(struct runner *runner)
{
	uint64_t now_us = runner_now_us(runner);

	if (now_us >= runner->reopen_us) {
		lines_reopen(runner->lines);
		runner->reopen_us = now_us + REOPEN_EVERY_US;
	}
	if (now_us >= cycle_next_us(runner->cycle) || lines_poll_edges(runner->lines))
		cycle_run(runner->cycle, false, now_us);
}

static void resume(struct runner *runner, struct fiber *fiber)
{
	const struct runner_observer *observer = &runner->observer;
	const struct sim_board *board = sim_chain_parts(runner->sim, fiber->string, fiber->index).boards;
	bool charge_fet = board->charge_fet, discharge_fet = board->discharge_fet;

	if (observer->switched && fiber->switch_due)
		observer->switched(observer->data);
	fiber_resume(fiber);
	if (observer->switched && (charge_fet != board->charge_fet || discharge_fet != board->discharge_fet))
		observer->switched(observer->data);
	if (fiber->scan_ready && runner->cycle) {
		if (observer->scanned)
			observer->scanned(observer->data, fiber->string, fiber->index, fiber->scan,
					  fiber->scan_began_us);
		cycle_take_scan(runner->cycle, fiber->string, fiber->index, fiber->scan);
	}
	fiber->scan_ready = false;
}

static uint64_t next_wake_us(const struct runner *runner)
{
	uint64_t wake_us = NEVER_US;

	for (const struct fiber *fiber = runner->fibers; fiber < runner->fibers_end; fiber++)
		wake_us = MIN(wake_us, fiber->wake_us);
	return wake_us;
}

void runner_step(struct runner *runner, uint64_t until_us)
{
	uint64_t longest_us = runner->config->scan_period_ms * US_PER_MS / STEPS_PER_PERIOD;
	uint64_t cycle_us = runner->cycle ? cycle_next_us(runner->cycle) : NEVER_US;
	const uint64_t due_us[] = {
		runner_now_us(runner) + longest_us,
		next_wake_us(runner),
		sim_next_move_us(runner->sim),
		cycle_us,
	};

	sim_set_horizon(runner->sim, until_us);
	for (size_t i = 0; i < ARRAY_SIZE(due_us); i++)
		until_us = MIN(until_us, due_us[i]);
	if (cycle_us > 0)
		sim_advance(runner->sim, until_us);

	do {
		for (struct fiber *fiber = runner->fibers; fiber < runner->fibers_end; fiber++)
			if (fiber->wake_us <= runner_now_us(runner))
				resume(runner, fiber);
		if (runner->cycle)
			cycle_if_due(runner);
	} while (next_wake_us(runner) <= runner_now_us(runner));

	if (runner->observer.stepped)
		runner->observer.stepped(runner->observer.data);
}

void runner_run_until(struct runner *runner, uint64_t until_us)
{
	do
		runner_step(runner, until_us);
	while (runner_now_us(runner) < until_us);
}

static void wait_for_fibers(struct runner *runner)
{
	for (const struct fiber *fiber = runner->fibers; fiber < runner->fibers_end; fiber++)
		while (fiber->chain)
			runner_step(runner, NEVER_US);
}

int runner_start(struct runner *runner)
{
	struct platform *platform = sim_platform(runner->sim);

	if (runner->cycle)
		return -EALREADY;

	wait_for_fibers(runner);
	runner->host = (struct cycle_host){ instruct, remember, publish };
	runner->started_us = runner->reopen_us = runner_now_us(runner);
	runner->routine_save_us = runner->started_us + store_routine_interval_us(0, 1);
	runner->saved_serial = 0;
	int r = lines_new(runner->config, platform, &runner->lines);

	if (r >= 0)
		r = cycle_new(&(struct cycle_setup){ runner->config, runner->saved, runner->lines, &runner->host },
			      runner->started_us, &runner->cycle);
	for (struct fiber *fiber = runner->fibers; fiber < runner->fibers_end && r >= 0; fiber++)
		r = fiber_start(fiber, runner->config, platform);
	if (r < 0)
		end_daemon(runner);
	return r;
}

void runner_stop(struct runner *runner)
{
	if (!runner->cycle)
		return;

	cycle_take_order(runner->cycle, &(struct order){ ORDER_SHUT_DOWN }, &(struct command_result){ 0 });
	while (!cycle_has_finished(runner->cycle))
		runner_step(runner, NEVER_US);

	core_remember(cycle_core(runner->cycle), runner->saved);
	end_daemon(runner);
	wait_for_fibers(runner);
}

void runner_kill(struct runner *runner)
{
	sim_kill_host(runner->sim);
	end_daemon(runner);
	unit_open_outputs(runner->config, runner->sim);
}

void runner_set_config(struct runner *runner, const struct config *config)
{
	runner->config = config;
	if (!runner->cycle)
		return;

	cycle_take_order(runner->cycle, &(struct order){ ORDER_CONFIG, .config = config },
			 &(struct command_result){ 0 });
	for (struct fiber *fiber = runner->fibers; fiber < runner->fibers_end; fiber++)
		fiber->offered_config = config;
}

int runner_command(struct runner *runner, const struct command *command, struct command_result *result)
{
	if (!runner->cycle)
		return -ESRCH;

	cycle_take_order(runner->cycle, &(struct order){ ORDER_COMMAND, .command = *command }, result);
	return 0;
}

struct sim *runner_sim(const struct runner *runner)
{
	return runner->sim;
}

uint64_t runner_now_us(const struct runner *runner)
{
	return sim_now_us(runner->sim);
}

bool runner_is_up(const struct runner *runner)
{
	return runner->cycle;
}

const struct snapshot *runner_snapshot(const struct runner *runner)
{
	return runner->has_published ? runner->snapshot : NULL;
}

struct memory *runner_memory(struct runner *runner)
{
	return runner->saved;
}

uint64_t runner_scanning_us(const struct runner *runner, size_t string, size_t chain)
{
	const struct fiber *fiber = &runner->fibers[runner->first_fiber[string] + chain];

	return fiber->scanning ? runner_now_us(runner) - MIN(fiber->scan_began_us, runner_now_us(runner)) : 0;
}

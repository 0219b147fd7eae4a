/* Follows src/daemon/control.c cycle for cycle, with fibers in place of threads. */
#include "sim/scenario/runner.h"

#include <errno.h>
#include <stdlib.h>

#include "bmsd/lines.h"
#include "bmsd/schedule.h"
#include "sim/model.h"
#include "sim/scenario/fiber.h"

/* Lines have no edges in virtual time, so they are looked at this often in a scan period. */
#define STEPS_PER_PERIOD 4

struct runner {
	const struct config *config;
	struct runner_observer observer;
	struct sim *sim;
	struct memory *saved;
	struct snapshot *snapshot;
	struct fiber *fibers, *fibers_end;
	size_t first_fiber[PACK_MAX_STRINGS];

	/* The daemon's; the core is NULL while it is not running. */
	struct core *core;
	struct lines *lines;
	struct core_inputs inputs;
	struct schedule schedule;
	bool news, ordered, has_published; /* news is a scan or an order */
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
	core_free(runner->core);
	runner->lines = NULL;
	runner->core = NULL;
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

static void publish(struct runner *runner, uint64_t now_us)
{
	const struct runner_observer *observer = &runner->observer;
	const struct operating_limits *limits = &runner->snapshot->summary.limits;
	struct core_event event;

	core_manage(runner->core);
	if (schedule_take_remembering(&runner->schedule, runner->core, now_us))
		core_remember(runner->core, runner->saved);
	snapshot_copy(runner->snapshot, core_snapshot(runner->core));
	runner->has_published = true;
	sim_set_limits(runner->sim, limits->charge_voltage_v, limits->charge_current_a, limits->discharge_current_a);

	while (core_next_event(runner->core, &event))
		if (observer->event)
			observer->event(observer->data, &event);
	if (observer->published)
		observer->published(observer->data, runner->snapshot);
}

/* The daemon is woken by these lines, and reads the feedback only in passing. */
static bool has_edge(const struct runner *runner, const struct core_inputs *inputs)
{
	const struct core_inputs *before = &runner->inputs;

	for (size_t i = 0; i < runner->config->n_strings; i++)
		if (inputs->strings[i].alerts != before->strings[i].alerts)
			return true;
	return inputs->interlock_closed != before->interlock_closed ||
	       inputs->emergency_stop != before->emergency_stop || inputs->insulation_fault != before->insulation_fault;
}

static void cycle_if_due(struct runner *runner)
{
	uint64_t now_us = runner_now_us(runner);
	struct core_inputs inputs;

	lines_read(runner->lines, false, &inputs);
	if (!runner->news && now_us < schedule_next_us(&runner->schedule, runner->core) && !has_edge(runner, &inputs))
		return;

	bool tick = schedule_take_tick(&runner->schedule, now_us);

	core_take_inputs(runner->core, &inputs);
	core_protect(runner->core, now_us);
	lines_drive(runner->lines, runner->core);
	for (struct fiber *fiber = runner->fibers; fiber < runner->fibers_end; fiber++)
		fiber_demand(fiber, core_demand(runner->core, fiber->string, fiber->index),
			     tick || schedule_alert_rose(&runner->inputs, &inputs, fiber->string, fiber->index));
	if (tick)
		lines_toggle_heartbeat(runner->lines);
	if (schedule_take_publishing(&runner->schedule, runner->core, runner->ordered, now_us))
		publish(runner, now_us);
	runner->inputs = inputs;
	runner->news = runner->ordered = false;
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
	if (fiber->scan_ready && runner->core) {
		if (observer->scanned)
			observer->scanned(observer->data, fiber->string, fiber->index, fiber->scan,
					  fiber->scan_began_us);
		core_take_scan(runner->core, fiber->string, fiber->index, fiber->scan);
		runner->schedule.n_unpublished++;
		runner->news = true;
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
	const uint64_t due_us[] = {
		runner_now_us(runner) + longest_us,
		next_wake_us(runner),
		sim_next_move_us(runner->sim),
		runner->core ? schedule_next_us(&runner->schedule, runner->core) : NEVER_US,
	};

	for (size_t i = 0; i < ARRAY_SIZE(due_us); i++)
		until_us = MIN(until_us, due_us[i]);
	if (!runner->news)
		sim_advance(runner->sim, until_us);

	do {
		for (struct fiber *fiber = runner->fibers; fiber < runner->fibers_end; fiber++)
			if (fiber->wake_us <= runner_now_us(runner))
				resume(runner, fiber);
		if (runner->core)
			cycle_if_due(runner);
	} while (next_wake_us(runner) <= runner_now_us(runner));

	runner->news = false;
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

	if (runner->core)
		return -EALREADY;

	wait_for_fibers(runner);
	runner->schedule = schedule_start(runner->config, runner_now_us(runner));
	runner->inputs = (struct core_inputs){ 0 };
	int r = lines_new(runner->config, platform, &runner->lines);

	if (r >= 0)
		r = core_new(runner->config, runner->saved, runner_now_us(runner), &runner->core);
	for (struct fiber *fiber = runner->fibers; fiber < runner->fibers_end && r >= 0; fiber++)
		r = fiber_start(fiber, runner->config, platform);
	if (r < 0)
		end_daemon(runner);
	runner->news = r >= 0;
	return r;
}

void runner_stop(struct runner *runner)
{
	if (!runner->core)
		return;

	core_shut_down(runner->core);
	runner->news = runner->ordered = true;
	do
		runner_step(runner, NEVER_US);
	while (!core_all_open(runner->core));

	core_remember(runner->core, runner->saved);
	end_daemon(runner);
	wait_for_fibers(runner);
}

void runner_kill(struct runner *runner)
{
	sim_kill_host(runner->sim);
	end_daemon(runner);
}

int runner_command(struct runner *runner, const struct command *command, struct command_result *result)
{
	if (!runner->core)
		return -ESRCH;

	core_command(runner->core, command, result);
	runner->news = runner->ordered = true;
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
	return runner->core;
}

const struct snapshot *runner_snapshot(const struct runner *runner)
{
	return runner->has_published ? runner->snapshot : NULL;
}

struct memory *runner_memory(struct runner *runner)
{
	return runner->saved;
}

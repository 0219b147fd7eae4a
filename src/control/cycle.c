#include "bmsd/cycle.h"

#include <errno.h>
#include <stdlib.h>

#include "bmsd/schedule.h"

struct chain_slot {
	size_t string, chain;
	bool charge_fet, discharge_fet; /* as it was last told */
};

struct cycle {
	struct cycle_host *host;
	struct lines *lines;
	struct core *core;
	struct core_inputs inputs;
	struct schedule schedule;
	bool scanned, ordered; /* since the last cycle */
	bool shutting_down;
	size_t n_chains;
	struct chain_slot chains[PACK_MAX_STRINGS * STRING_MAX_CHAINS];
};

int cycle_new(const struct cycle_setup *setup, uint64_t now_us, struct cycle **ret)
{
	const struct config *config = setup->config;
	struct cycle *cycle = calloc(1, sizeof(*cycle));
	int r = cycle ? core_new(config, setup->memory, now_us, &cycle->core) : -ENOMEM;

	if (r < 0) {
		free(cycle);
		return r;
	}

	cycle->host = setup->host;
	cycle->lines = setup->lines;
	cycle->schedule = schedule_start(config, now_us);
	for (size_t string = 0; string < config->n_strings; string++)
		for (size_t chain = 0; chain < config->strings[string].n_chains; chain++)
			cycle->chains[cycle->n_chains++] = (struct chain_slot){ string, chain };
	*ret = cycle;
	return 0;
}

void cycle_free(struct cycle *cycle)
{
	if (!cycle)
		return;

	core_free(cycle->core);
	free(cycle);
}

void cycle_take_scan(struct cycle *cycle, size_t string, size_t chain, const struct chain_scan *scan)
{
	core_take_scan(cycle->core, string, chain, scan);
	cycle->schedule.n_unpublished++;
	cycle->scanned = true;
}

void cycle_take_order(struct cycle *cycle, const struct order *order, struct command_result *result)
{
	*result = (struct command_result){ 0 };
	cycle->ordered = true;

	switch (order->kind) {
	case ORDER_COMMAND:
		core_command(cycle->core, &order->command, result);
		break;
	case ORDER_CONFIG:
		core_set_config(cycle->core, order->config);
		break;
	case ORDER_WARNING:
		core_set_warning(cycle->core, order->warning, order->detail[0] ? order->detail : NULL);
		break;
	case ORDER_HOLD_OPEN:
		result->result = core_hold_open(cycle->core, order->string) ? 0 : -EPERM;
		break;
	case ORDER_RELEASE_HOLD:
		core_release_hold(cycle->core, order->string);
		break;
	case ORDER_SHUT_DOWN:
		cycle->shutting_down = true;
		core_shut_down(cycle->core);
		break;
	}
}

static void instruct_chains(struct cycle *cycle, bool tick, const struct core_inputs *inputs)
{
	for (size_t i = 0; i < cycle->n_chains; i++) {
		struct chain_slot *slot = &cycle->chains[i];
		const struct chain_demand *demand = core_demand(cycle->core, slot->string, slot->chain);
		unsigned tasks = 0;

		if (demand->charge_fet != slot->charge_fet || demand->discharge_fet != slot->discharge_fet)
			tasks |= CHAIN_TASK_SWITCH;
		if (tick || schedule_alert_rose(&cycle->inputs, inputs, slot->string, slot->chain))
			tasks |= CHAIN_TASK_SCAN;
		slot->charge_fet = demand->charge_fet;
		slot->discharge_fet = demand->discharge_fet;
		if (tasks)
			cycle->host->instruct(cycle->host, i, demand, tasks);
	}
}

static void publish(struct cycle *cycle, uint64_t now_us)
{
	core_manage(cycle->core);
	if (schedule_take_remembering(&cycle->schedule, cycle->core, now_us))
		cycle->host->remember(cycle->host, cycle->core);
	cycle->host->publish(cycle->host, cycle->core);
}

void cycle_run(struct cycle *cycle, bool edges, uint64_t now_us)
{
	bool tick = schedule_take_tick(&cycle->schedule, now_us), ordered = cycle->ordered;
	struct core_inputs inputs;

	cycle->scanned = cycle->ordered = false;
	lines_read(cycle->lines, edges, &inputs);
	core_take_inputs(cycle->core, &inputs);
	core_protect(cycle->core, now_us);
	lines_drive(cycle->lines, cycle->core);
	instruct_chains(cycle, tick, &inputs);
	cycle->inputs = inputs;

	if (tick)
		lines_toggle_heartbeat(cycle->lines);
	if (schedule_take_publishing(&cycle->schedule, cycle->core, ordered, now_us))
		publish(cycle, now_us);
}

uint64_t cycle_next_us(const struct cycle *cycle)
{
	return cycle->scanned || cycle->ordered ? 0 : schedule_next_us(&cycle->schedule, cycle->core);
}

bool cycle_has_finished(const struct cycle *cycle)
{
	return cycle->shutting_down && !cycle->ordered && core_all_open(cycle->core);
}

const struct core *cycle_core(const struct cycle *cycle)
{
	return cycle->core;
}

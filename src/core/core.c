/* The core's life, and what goes in and out of it. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "bmsd/management.h"
#include "core/pack.h"

/* How long the daemon was down is not known, so each wait that may have been running starts again. */
static void restore_tries(struct string_state *string, const struct switch_memory *memory)
{
	string->switching.n_tries = memory->precharge_tries;
	string->switching.tried_us = memory->precharge_tries ? string->started_us : 0;
	string->switching.n_collapses = memory->collapses;
	string->supervision = (struct supervision){
		.n_tries = memory->wrong_way_tries,
		.wrong_way_ah = fmax(memory->wrong_way_ah, 0),
		.paused_us = memory->wrong_way_tries ? string->started_us : 0,
		.updated_us = string->started_us,
		.counted_past_v = UNKNOWN,
		.worst_past_v = UNKNOWN,
	};
}

static int string_init(struct core *core, size_t index, const struct string_memory *memory)
{
	const struct config *config = core->context.config;
	struct string_state *string = &core->strings[index];
	struct switching *switching = &string->switching;
	struct switch_memory tries = memory ? memory->switching : (struct switch_memory){ 0 };

	string->config = config;
	string->own = &config->strings[index];
	string->snapshot = &core->snapshot->strings[index];
	string->started_us = core->context.now_us;
	watch_set_init(&string->faults, &core->context, (int)index);

	switching->held_open = memory && memory->held_open;
	switching->wanted = string->own->auto_connect && !switching->held_open;
	switching->phase_us = switching->paths_changed_us = switching->agreed_us = string->started_us;
	restore_tries(string, &tries);
	for (size_t i = 0; i < CONTACTOR_COUNT; i++)
		switching->coil_changed_us[i] = string->started_us;

	string->demands = calloc(string->own->n_chains, sizeof(*string->demands));
	if (!string->demands || readings_init(&string->readings, string->own) < 0 ||
	    witness_init(&string->witness, config, string->own->n_cells, tries.recent_a) < 0)
		return -ENOMEM;
	return trends_init(&string->trends, string->own);
}

static void restore_faults(struct core *core, const struct memory *memory)
{
	for (const struct fault *fault = memory->latched; fault < memory->latched + memory->n_latched; fault++)
		watch_restore(fault->string < 0 ? &core->faults : &core->strings[fault->string].faults, fault);
	if (memory->lost)
		watch_flag(&core->faults, FAULT_STATE_LOST, true, NULL);
}

static int core_init(struct core *core, const struct config *config, const struct memory *memory)
{
	struct event_queue *queue = &core->context.queue;

	/* Room for every fault to change in one step, and for every state. */
	queue->capacity = FAULT_CAPACITY(config) + config->n_strings + 1;
	queue->events = calloc(queue->capacity, sizeof(*queue->events));
	core->strings = calloc(config->n_strings, sizeof(*core->strings));
	core->snapshot = snapshot_new(config);
	if (!queue->events || !core->strings || !core->snapshot)
		return -ENOMEM;

	watch_set_init(&core->faults, &core->context, -1);
	for (size_t i = 0; i < config->n_strings; i++) {
		core->n_strings++;
		if (string_init(core, i, memory ? &memory->strings[i] : NULL) < 0)
			return -ENOMEM;
	}
	if (memory)
		restore_faults(core, memory);
	return management_new(config, memory, &core->management);
}

int core_new(const struct config *config, const struct memory *memory, uint64_t now_us, struct core **ret)
{
	struct core *core = calloc(1, sizeof(*core));

	if (!core)
		return -ENOMEM;

	core->context = (struct watch_context){ .config = config, .now_us = now_us, .deadline_us = now_us };
	int r = core_init(core, config, memory);

	if (r < 0) {
		core_free(core);
		return r;
	}
	*ret = core;
	return 0;
}

void core_free(struct core *core)
{
	if (!core)
		return;

	for (size_t i = 0; i < core->n_strings; i++) {
		readings_release(&core->strings[i].readings);
		witness_release(&core->strings[i].witness);
		trends_release(&core->strings[i].trends);
		free(core->strings[i].demands);
	}
	if (core->management)
		management_free(core->management);
	snapshot_free(core->snapshot);
	free(core->strings);
	free(core->context.queue.events);
	free(core);
}

void core_set_config(struct core *core, const struct config *config)
{
	core->context.config = config;
	for (size_t i = 0; i < core->n_strings; i++) {
		core->strings[i].config = core->strings[i].witness.config = config;
		core->strings[i].own = &config->strings[i];
		readings_set_config(&core->strings[i].readings, &config->strings[i]);
	}
	management_set_config(core->management, config);
}

void core_take_scan(struct core *core, size_t string, size_t chain, const struct chain_scan *scan)
{
	readings_take(&core->strings[string].readings, chain, scan, core->context.config->stale_after_ms * US_PER_MS);
}

void core_take_inputs(struct core *core, const struct core_inputs *inputs)
{
	core->inputs = *inputs;
	for (size_t i = 0; i < core->n_strings; i++)
		core->strings[i].inputs = inputs->strings[i];
}

void core_set_warning(struct core *core, enum fault_code code, const char *detail)
{
	struct outside_warning *warning = code == FAULT_STORAGE ? &core->storage : &core->inverter;

	warning->present = detail;
	snprintf(warning->detail, sizeof(warning->detail), "%s", detail ? detail : "");
}

uint64_t core_deadline_us(const struct core *core)
{
	return core->context.deadline_us;
}

unsigned core_contactors(const struct core *core, size_t string)
{
	return core->strings[string].switching.coils;
}

const struct chain_demand *core_demand(const struct core *core, size_t string, size_t chain)
{
	return &core->strings[string].demands[chain];
}

const struct snapshot *core_snapshot(const struct core *core)
{
	return core->snapshot;
}

bool core_next_event(struct core *core, struct core_event *event)
{
	struct event_queue *queue = &core->context.queue;

	if (queue->length == 0)
		return false;

	*event = queue->events[queue->first];
	queue->length--;
	/* Starting from the front again keeps the rest of the queue's pages untouched. */
	queue->first = queue->length ? (queue->first + 1) % queue->capacity : 0;
	return true;
}

static void remember_latched(const struct watch_set *set, struct memory *memory)
{
	for (size_t code = 0; code < FAULT_COUNT; code++)
		if (set->watches[code].fault.latched)
			memory->latched[memory->n_latched++] = set->watches[code].as_latched;
}

void core_remember(const struct core *core, struct memory *memory)
{
	memory->lost = false;
	memory->n_latched = 0;
	remember_latched(&core->faults, memory);
	for (size_t i = 0; i < core->n_strings; i++) {
		const struct string_state *string = &core->strings[i];

		remember_latched(&string->faults, memory);
		memory->strings[i].held_open = string->switching.held_open;
		memory->strings[i].switching = (struct switch_memory){
			.precharge_tries = precharge_tries_to_save(string),
			.wrong_way_tries = supervision_tries_to_save(string),
			.wrong_way_ah = string->supervision.wrong_way_ah,
			.recent_a = witness_recent_a(&string->witness),
			.collapses = string->switching.n_collapses + string->switching.may_collapse,
		};
	}
	management_remember(core->management, memory);
}

uint64_t core_memory_serial(const struct core *core)
{
	return core->context.memory_serial;
}

#include "bmsd/snapshot.h"

#include <stdlib.h>
#include <string.h>

const char *pack_state_name(enum pack_state state)
{
	static const char *const names[] = {
		[STATE_STARTING] = "starting",
		[STATE_DISCONNECTED] = "disconnected",
		[STATE_PRECHARGING] = "precharging",
		[STATE_CONNECTED] = "connected",
		[STATE_FAULT] = "fault",
		[STATE_MONITORING] = "monitoring",
	};

	return names[state];
}

static void summary_init(struct summary *summary)
{
	struct gauge_values *gauge = &summary->gauge;
	struct operating_limits *limits = &summary->limits;

	summary->voltage_v = summary->current_a = summary->power_w = UNKNOWN;
	summary->cell_min_v = summary->cell_max_v = UNKNOWN;
	summary->temperature_min_c = summary->temperature_max_c = UNKNOWN;
	gauge->soc_pct = gauge->soc_uncertainty_pct = gauge->soh_pct = UNKNOWN;
	gauge->capacity_ah = gauge->remaining_ah = gauge->remaining_wh = UNKNOWN;
	gauge->energy_in_wh = gauge->energy_out_wh = gauge->cycles = UNKNOWN;
	gauge->time_to_full_s = gauge->time_to_empty_s = gauge->time_since_anchor_s = UNKNOWN;
	limits->charge_voltage_v = limits->discharge_voltage_v = UNKNOWN;
}

/* One spare element each, since calloc() may answer a request for none with NULL. */
static double *unknown_values(size_t count)
{
	double *values = calloc(count + 1, sizeof(*values));

	for (size_t i = 0; values && i < count; i++)
		values[i] = UNKNOWN;
	return values;
}

static bool string_init(struct string_snapshot *string, const struct string_config *config)
{
	*string = (struct string_snapshot){
		.counted_a = UNKNOWN,
		.load_v = UNKNOWN,
		.n_modules = config->n_modules,
		.n_cells = config->n_cells,
		.n_temperatures = config->n_temperatures,
		.n_aux = config->n_aux,
		.modules = calloc(config->n_modules + 1, sizeof(*string->modules)),
		.cell_v = unknown_values(config->n_cells),
		.temperature_c = unknown_values(config->n_temperatures),
		.aux = unknown_values(config->n_aux),
		.balancing = calloc(config->n_cells + 1, sizeof(*string->balancing)),
		.cell_gauges = calloc(config->n_cells + 1, sizeof(*string->cell_gauges)),
	};
	if (!string->modules || !string->cell_v || !string->temperature_c || !string->aux || !string->balancing ||
	    !string->cell_gauges)
		return false;

	summary_init(&string->summary);
	for (size_t i = 0; i < string->n_modules; i++)
		string->modules[i] = (struct module_snapshot){ .stack_v = UNKNOWN, .die_c = UNKNOWN };
	for (size_t i = 0; i < string->n_cells; i++)
		string->cell_gauges[i] = (struct cell_gauge){ UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN };
	return true;
}

struct snapshot *snapshot_new(const struct config *config)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));

	if (!snapshot)
		return NULL;

	summary_init(&snapshot->summary);
	snapshot->strings = calloc(config->n_strings, sizeof(*snapshot->strings));
	snapshot->faults = calloc(FAULT_CAPACITY(config), sizeof(*snapshot->faults));
	bool complete = snapshot->strings && snapshot->faults;

	for (size_t i = 0; complete && i < config->n_strings; i++)
		complete = string_init(&snapshot->strings[snapshot->n_strings++], &config->strings[i]);
	if (!complete) {
		snapshot_free(snapshot);
		return NULL;
	}
	return snapshot;
}

void snapshot_free(struct snapshot *snapshot)
{
	if (!snapshot)
		return;

	for (size_t i = 0; i < snapshot->n_strings; i++) {
		struct string_snapshot *string = &snapshot->strings[i];

		free(string->modules);
		free(string->cell_v);
		free(string->temperature_c);
		free(string->aux);
		free(string->balancing);
		free(string->cell_gauges);
	}
	free(snapshot->strings);
	free(snapshot->faults);
	free(snapshot);
}

/* Fills the array that `own` had, and puts it back in place of the pointer that came with the assignment. */
#define COPY_ARRAY(to, own, from, member, count) \
	((to)->member = memcpy((own).member, (from)->member, (from)->count * sizeof(*(from)->member)))

static void string_copy(struct string_snapshot *to, const struct string_snapshot *from)
{
	struct string_snapshot own = *to;

	*to = *from;
	COPY_ARRAY(to, own, from, modules, n_modules);
	COPY_ARRAY(to, own, from, cell_v, n_cells);
	COPY_ARRAY(to, own, from, temperature_c, n_temperatures);
	COPY_ARRAY(to, own, from, aux, n_aux);
	COPY_ARRAY(to, own, from, balancing, n_cells);
	COPY_ARRAY(to, own, from, cell_gauges, n_cells);
}

void snapshot_copy(struct snapshot *to, const struct snapshot *from)
{
	struct snapshot own = *to;

	*to = *from;
	to->strings = own.strings;
	COPY_ARRAY(to, own, from, faults, n_faults);
	for (size_t i = 0; i < from->n_strings; i++)
		string_copy(&to->strings[i], &from->strings[i]);
}

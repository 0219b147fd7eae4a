/* Takes a scan into a string's readings. A value that a scan lacks keeps its place until it is stale. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/readings.h"

/* With a tap open, the two cells beside it share their sum unevenly. No load moves real neighbours apart like this. */
#define OPEN_TAP_SWING_V 0.7

/* In multiples of `stale_after_ms`, so that it spans several scans at any period. */
#define MISMATCH_MEMORY 2

#define CHIP_LATCHED_ALARMS \
	(ALARM_CHARGE_OVERCURRENT | ALARM_DISCHARGE_OVERCURRENT | ALARM_SHORT_CIRCUIT | ALARM_SWITCH)

static const struct sample no_sample = { UNKNOWN, 0 };

static void module_init(struct module_readings *module)
{
	module->stack = module->die = module->mismatch = no_sample;
	for (size_t i = 0; i < MODULE_MAX_CELLS; i++)
		module->cell_v[i] = UNKNOWN;
	for (size_t i = 0; i < MODULE_MAX_TEMPERATURES; i++)
		module->temperatures[i] = no_sample;
	for (size_t i = 0; i < MODULE_MAX_AUX; i++)
		module->aux[i] = no_sample;
}

int readings_init(struct readings *readings, const struct string_config *config)
{
	*readings = (struct readings){ .modules = calloc(config->n_modules, sizeof(*readings->modules)) };
	if (!readings->modules)
		return -ENOMEM;

	readings->current = readings->counted = readings->switch_load = no_sample;
	readings->charge_fet = readings->discharge_fet = no_sample;
	for (size_t i = 0; i < config->n_modules; i++)
		module_init(&readings->modules[i]);
	readings_set_config(readings, config);
	return 0;
}

void readings_release(struct readings *readings)
{
	free(readings->modules);
}

void readings_set_config(struct readings *readings, const struct string_config *config)
{
	struct module_readings *module = readings->modules;

	readings->config = config;
	readings->changed = true;
	for (size_t chain = 0; chain < config->n_chains; chain++) {
		for (size_t i = 0; i < config->chains[chain].n_modules; i++, module++) {
			module->config = &config->chains[chain].modules[i];
			module->chain = chain;
		}
	}
}

static void keep(struct sample *sample, double value, uint64_t taken_us)
{
	if (isfinite(value))
		*sample = (struct sample){ value, taken_us };
}

/* The chips' own checks come round only now and then; this sees the pattern in the first scan that shows it. */
static uint32_t taps_that_look_open(const double *cell_v, size_t n_cells, double sum_v)
{
	uint32_t taps = 0;

	for (size_t i = 1; n_cells > 2 && i < n_cells; i++) {
		if (fabs(cell_v[i] - cell_v[i - 1]) < 2 * OPEN_TAP_SWING_V)
			continue;

		double others_v = (sum_v - cell_v[i] - cell_v[i - 1]) / (double)(n_cells - 2);

		if (MAX(cell_v[i], cell_v[i - 1]) > others_v + OPEN_TAP_SWING_V &&
		    MIN(cell_v[i], cell_v[i - 1]) < others_v - OPEN_TAP_SWING_V)
			taps |= BIT(i);
	}
	return taps;
}

/*
 * A chip may convert the stack and the cells at different moments, and ripple then moves their difference either way.
 * A fault moves it one way. So what it has lately reached on the other side is taken off.
 */
static void take_mismatch(struct module_readings *module, double difference_v, uint64_t taken_us,
			  uint64_t stale_after_us)
{
	if (!isfinite(difference_v))
		return;

	double age = (double)(taken_us - module->mismatch.taken_us) / (double)stale_after_us;
	double kept = 1 / (1 + age / MISMATCH_MEMORY);

	module->most_above_v = fmax(module->most_above_v * kept, difference_v);
	module->most_below_v = fmax(module->most_below_v * kept, -difference_v);
	keep(&module->mismatch,
	     fmax(fabs(difference_v) - (difference_v > 0 ? module->most_below_v : module->most_above_v), 0), taken_us);
}

static void take_cells(struct module_readings *module, const struct module_scan *scan, uint64_t taken_us,
		       uint64_t stale_after_us)
{
	size_t n_cells = module->config->n_cells;
	double sum_v = 0;

	for (size_t i = 0; i < n_cells; i++)
		sum_v += scan->cell_v[i];

	bool complete = isfinite(sum_v);

	module->open_taps = scan->open_taps;
	if (!complete && !scan->open_taps && module->complete && taken_us - module->complete_us <= stale_after_us)
		return;

	module->moved |= memcmp(module->cell_v, scan->cell_v, n_cells * sizeof(double)) != 0;
	memcpy(module->cell_v, scan->cell_v, n_cells * sizeof(double));
	module->complete = complete;
	module->cells_clipped = scan->cells_clipped;
	module->stack_clipped = scan->stack_clipped;
	if (!complete)
		return;

	module->complete_us = taken_us;
	if (!module->open_taps)
		module->open_taps = taps_that_look_open(scan->cell_v, n_cells, sum_v);
	if (n_cells && !module->open_taps)
		take_mismatch(module, scan->stack_v - sum_v, taken_us, stale_after_us);
}

static void take_module(struct module_readings *module, const struct module_scan *scan, uint64_t taken_us,
			uint64_t stale_after_us)
{
	module->answered = true;
	module->answered_us = taken_us;
	take_cells(module, scan, taken_us, stale_after_us);

	module->thermistors_open = scan->thermistors_open;
	module->thermistors_shorted = scan->thermistors_shorted;
	for (size_t i = 0; i < module->config->n_temperatures; i++) {
		if ((scan->thermistors_open | scan->thermistors_shorted) & BIT(i))
			module->temperatures[i] = no_sample;
		else
			keep(&module->temperatures[i], scan->temperature_c[i], taken_us);
	}
	for (size_t i = 0; i < module->config->n_aux; i++)
		keep(&module->aux[i], scan->aux[i], taken_us);
	keep(&module->stack, scan->stack_v, taken_us);
	keep(&module->die, scan->die_c, taken_us);

	module->balancing = scan->balancing;
	module->bleed_duty = scan->bleed_duty;
	module->alarms = scan->alarms;
	module->undelayed_alarms = scan->undelayed_alarms;
	module->gravest_alarm = scan->gravest_alarm;
	if (scan->alarms)
		memcpy(module->alarm_text, scan->alarm_text, sizeof(module->alarm_text));
}

static void take_string_values(struct readings *readings, size_t chain, const struct chain_scan *scan)
{
	const struct string_config *config = readings->config;

	if (config->current.type != CURRENT_NONE && config->current.chain == chain) {
		keep(&readings->current, scan->current_a, scan->taken_us);
		readings->counted = (struct sample){ scan->counted_a, scan->taken_us };
		if (known(scan->current_a))
			readings->current_clipped = scan->current_clipped;
	}
	if (config->switching.type == SWITCH_AFE_FETS && config->switching.chain == chain) {
		keep(&readings->switch_load, scan->load_v, scan->taken_us);
		if (scan->charge_fet != FET_UNKNOWN) {
			keep(&readings->charge_fet, scan->charge_fet, scan->taken_us);
			readings->fets_hold_us = scan->fets_hold_us;
		}
		if (scan->discharge_fet != FET_UNKNOWN)
			keep(&readings->discharge_fet, scan->discharge_fet, scan->taken_us);
	}
}

void readings_take(struct readings *readings, size_t chain, const struct chain_scan *scan, uint64_t stale_after_us)
{
	const struct chain_config *config = &readings->config->chains[chain];
	struct chain_readings *own = &readings->chains[chain];
	unsigned alarms = 0;

	for (size_t i = 0; i < config->n_modules; i++) {
		if (!scan->modules[i].fresh)
			continue;

		take_module(&readings->modules[config->first_module + i], &scan->modules[i], scan->taken_us,
			    stale_after_us);
		alarms |= scan->modules[i].alarms;
		own->ever_answered = true;
		readings->newest_us = MAX(readings->newest_us, scan->taken_us);
	}
	take_string_values(readings, chain, scan);

	if (alarms & ~(unsigned)ALARM_ADVISORY) {
		own->alarmed = true;
		own->alarmed_us = scan->taken_us;
	}
	if (alarms & CHIP_LATCHED_ALARMS)
		readings->latched_alarm = true;
	memcpy(own->problem, scan->problem, sizeof(own->problem));
	own->reported = true;
	readings->changed = true;
}

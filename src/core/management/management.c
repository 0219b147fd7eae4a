#include "bmsd/management.h"

#include <errno.h>
#include <stdlib.h>

#include "balancer.h"
#include "numbers.h"
#include "operating.h"

struct management {
	const struct config *config;
	uint64_t previous_us;
	uint8_t *module_cells[PACK_MAX_STRINGS];
	struct balancer balancers[PACK_MAX_STRINGS];
	struct string_limits limits[PACK_MAX_STRINGS];
	struct pack_limits pack_limits;
	size_t n_strings;
	struct string_gauge gauges[];
};

static int add_string(struct management *management, size_t index)
{
	const struct string_config *string = &management->config->strings[index];
	uint8_t *module_cells = calloc(string->n_modules, sizeof(*module_cells));

	if (!module_cells)
		return -ENOMEM;

	management->module_cells[index] = module_cells;
	for (const struct chain_config *chain = string->chains; chain < string->chains + string->n_chains; chain++)
		for (size_t i = 0; i < chain->n_modules; i++)
			module_cells[chain->first_module + i] = (uint8_t)chain->modules[i].n_cells;

	int r = gauge_init(&management->gauges[index], management->config, index, module_cells);

	return r < 0 ? r : balancer_init(&management->balancers[index], string, module_cells);
}

int management_new(const struct config *config, const struct memory *memory, struct management **ret)
{
	struct management *management =
		calloc(1, sizeof(*management) + config->n_strings * sizeof(struct string_gauge));

	if (!management)
		return -ENOMEM;

	management->config = config;
	management->previous_us = NEVER_US;
	management->n_strings = config->n_strings;
	for (size_t i = 0; i < config->n_strings; i++) {
		int r = add_string(management, i);

		if (r < 0) {
			management_free(management);
			return r;
		}
		if (memory && !memory->lost)
			gauge_restore(&management->gauges[i], config, &memory->strings[i]);
	}
	*ret = management;
	return 0;
}

void management_free(struct management *management)
{
	if (!management)
		return;

	for (size_t i = 0; i < management->n_strings; i++) {
		gauge_done(&management->gauges[i]);
		balancer_done(&management->balancers[i]);
		free(management->module_cells[i]);
	}
	free(management);
}

void management_set_config(struct management *management, const struct config *config)
{
	management->config = config;
	for (size_t i = 0; i < management->n_strings; i++) {
		tracker_move_profile(&management->gauges[i].tracker, &config->cell.profile);
		management->balancers[i].outdated = true;
	}
}

void management_assume_soc(struct management *management, size_t string, double soc_pct)
{
	management->gauges[string].tracker.start.soc.mean = soc_pct / PERCENT;
}

void management_step(struct management *management, struct snapshot *snapshot)
{
	const struct config *config = management->config;
	double step_s = seconds_between(management->previous_us, snapshot->now_us);
	bool busy = false;

	management->previous_us = snapshot->now_us;
	for (size_t i = 0; i < management->n_strings; i++) {
		struct string_snapshot *string = &snapshot->strings[i];
		struct string_gauge *gauge = &management->gauges[i];
		struct limit_input input = { config, snapshot, &string->summary, gauge, (int)i, step_s };

		busy |= gauge_take_scan(gauge, config, string, busy);
		if (gauge_work(gauge, config, string))
			balancer_assess(&management->balancers[i], config, gauge);
		gauge_report(gauge, string);
		balancer_choose(&management->balancers[i], config, string, snapshot->now_us);
		limit_currents(&management->limits[i], &input, &string->summary.limits);
		limit_voltage(&management->limits[i], &input, &string->summary.limits);
	}
	gauge_report_pack(management->gauges, snapshot);
	limit_pack(&management->pack_limits, management->limits, config, snapshot, step_s);
}

uint16_t management_balance(const struct management *management, size_t string, size_t module)
{
	return management->balancers[string].masks[module];
}

void management_override_balance(struct management *management, const struct command *command, uint64_t now_us)
{
	for (size_t i = 0; i < management->n_strings; i++)
		if (command->string < 0 || (size_t)command->string == i)
			balancer_override(&management->balancers[i], command->cell, command->balance,
					  now_us + command->duration_s * US_PER_S);
}

void management_remember(const struct management *management, struct memory *memory)
{
	for (size_t i = 0; i < management->n_strings; i++)
		gauge_remember(&management->gauges[i], management->config, &memory->strings[i]);
}

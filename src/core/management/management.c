#include "core/management.h"

#include <errno.h>
#include <stdlib.h>

#include "reasons.h"

#define TAPER_V 0.1
#define S_PER_H 3600.0

struct management {
	const struct config *config;
	uint64_t last_us;
	struct string_count {
		double soc, energy_in_wh, energy_out_wh;
	} strings[PACK_MAX_STRINGS];
};

int management_new(const struct config *config, const struct memory *memory, struct management **ret)
{
	struct management *management = calloc(1, sizeof(*management));

	if (!management)
		return -ENOMEM;

	management->config = config;
	management->last_us = NEVER_US;
	for (size_t i = 0; i < config->n_strings; i++) {
		const struct gauge_memory *saved = memory ? &memory->strings[i].gauge : NULL;

		management->strings[i].soc = UNKNOWN;
		management->strings[i].energy_in_wh = saved ? saved->energy_in_wh : 0;
		management->strings[i].energy_out_wh = saved ? saved->energy_out_wh : 0;
	}
	*ret = management;
	return 0;
}

void management_free(struct management *management)
{
	free(management);
}

void management_set_config(struct management *management, const struct config *config)
{
	management->config = config;
}

static double soc_at(const struct cell_profile *profile, double voltage_v)
{
	size_t i = 0;

	while (i < PROFILE_OCV_POINTS - 1 && profile->ocv_v[i] < voltage_v)
		i++;
	return (double)i / (PROFILE_OCV_POINTS - 1);
}

static void count(const struct config *config, struct string_count *count, struct summary *summary, double hours)
{
	if (summary->valid && !known(count->soc))
		count->soc = soc_at(&config->cell.profile, summary->cell_min_v);
	if (summary->valid && known(summary->current_a)) {
		count->soc = CLAMP(count->soc + summary->current_a * hours / config->cell.capacity_ah, 0, 1);
		count->energy_in_wh += fmax(summary->power_w, 0) * hours;
		count->energy_out_wh += fmax(-summary->power_w, 0) * hours;
	}
	summary->gauge.soc_pct = summary->valid ? 100 * count->soc : UNKNOWN;
	summary->gauge.energy_in_wh = count->energy_in_wh;
	summary->gauge.energy_out_wh = count->energy_out_wh;
}

static void limit(const struct config *config, size_t string, struct summary *summary)
{
	struct operating_limits *limits = &summary->limits;
	const struct cell_profile *profile = &config->cell.profile;
	double n_cells = (double)config->strings[string].n_cells;
	double room = (config->charging.absorption_v + TAPER_V / 2 - summary->cell_max_v) / TAPER_V;
	double left = (summary->cell_min_v - profile->empty_v) / TAPER_V;
	struct limit_reason configured = { .cause = CAUSE_CONFIGURED, .string = (int)string };
	struct limit_reason state = { .cause = CAUSE_STATE, .string = (int)string, .fault = summary->state };
	bool charge = summary->valid && summary->allowed & DIRECTION_CHARGE;
	bool discharge = summary->valid && summary->allowed & DIRECTION_DISCHARGE;

	limits->charge_voltage_v = config->charging.absorption_v * n_cells;
	limits->discharge_voltage_v = profile->empty_v * n_cells;
	limits->charge_current_a = charge ? config->charging.max_charge_a * CLAMP(room, 0, 1) : 0;
	limits->discharge_current_a = discharge ? config->charging.max_discharge_a * CLAMP(left, 0, 1) : 0;
	limits->charge_voltage_reason = configured;
	limits->charge_current_reason = charge ? configured : state;
	limits->discharge_current_reason = discharge ? configured : state;
}

void management_step(struct management *management, struct snapshot *snapshot)
{
	struct summary *pack = &snapshot->summary;
	uint64_t elapsed_us = snapshot->now_us - MIN(management->last_us, snapshot->now_us);

	management->last_us = snapshot->now_us;
	for (size_t i = 0; i < snapshot->n_strings; i++) {
		struct summary *summary = &snapshot->strings[i].summary;

		count(management->config, &management->strings[i], summary, (double)elapsed_us / US_PER_S / S_PER_H);
		limit(management->config, i, summary);
		if (i == 0) {
			pack->gauge = summary->gauge;
			pack->limits = summary->limits;
			continue;
		}
		pack->gauge.soc_pct += (summary->gauge.soc_pct - pack->gauge.soc_pct) / (double)(i + 1);
		pack->gauge.energy_in_wh += summary->gauge.energy_in_wh;
		pack->gauge.energy_out_wh += summary->gauge.energy_out_wh;
		pack->limits.charge_current_a += summary->limits.charge_current_a;
		pack->limits.discharge_current_a += summary->limits.discharge_current_a;
	}
}

uint16_t management_balance(UNUSED const struct management *management, UNUSED size_t string, UNUSED size_t module)
{
	return 0;
}

void management_override_balance(UNUSED struct management *management, UNUSED const struct command *command,
				 UNUSED uint64_t now_us)
{
}

void management_remember(const struct management *management, struct memory *memory)
{
	for (size_t i = 0; i < memory->n_strings; i++) {
		memory->strings[i].gauge.energy_in_wh = management->strings[i].energy_in_wh;
		memory->strings[i].gauge.energy_out_wh = management->strings[i].energy_out_wh;
	}
}

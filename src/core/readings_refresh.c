/* Ages a string's readings, and derives its snapshot and its extremes from those that are left. */
#include "core/readings.h"

struct pass {
	struct readings *readings;
	struct string_snapshot *snapshot;
	uint64_t now_us, stale_after_us;
	unsigned module; /* the number of the one at hand */
	double sum_v;
};

static bool is_fresh(struct pass *pass, uint64_t taken_us)
{
	uint64_t expires_us = taken_us + pass->stale_after_us;

	if (expires_us <= pass->now_us)
		return false;

	pass->readings->expires_us = MIN(pass->readings->expires_us, expires_us);
	return true;
}

static double aged(struct pass *pass, struct sample *sample)
{
	if (known(sample->value) && !is_fresh(pass, sample->taken_us))
		sample->value = UNKNOWN;
	return sample->value;
}

/* The comparisons are negated so that the first value replaces an unknown one. */
static void note_highest(const struct pass *pass, struct extreme *highest, struct sample sample, size_t number)
{
	if (known(sample.value) && !(sample.value <= highest->value))
		*highest = (struct extreme){ sample.value, (unsigned)number, pass->module, sample.taken_us };
}

static void note_lowest(const struct pass *pass, struct extreme *lowest, struct sample sample, size_t number)
{
	if (known(sample.value) && !(sample.value >= lowest->value))
		*lowest = (struct extreme){ sample.value, (unsigned)number, pass->module, sample.taken_us };
}

static void note_lost(struct pass *pass)
{
	if (!pass->readings->lost_module)
		pass->readings->lost_module = pass->module;
}

static void refresh_cells(struct pass *pass, const struct module_readings *module)
{
	const struct module_config *config = module->config;
	uint32_t hidden = module->open_taps | module->open_taps >> 1;
	/* An incomplete scan is ignored while a complete one is fresh, so that one's age decides. */
	uint64_t taken_us = module->complete ? module->complete_us : module->answered_us;
	bool fresh = module->answered && is_fresh(pass, taken_us);

	if (!fresh || (!module->complete && !module->open_taps))
		note_lost(pass);
	if (!fresh || module->frozen)
		hidden = ~0U;
	pass->readings->cell_clipped |= module->cells_clipped & ~hidden;
	pass->readings->stack_clipped |= module->stack_clipped && !hidden;

	for (size_t i = 0, cell = config->first_cell; i < config->n_cells; i++, cell++) {
		struct sample sample = { hidden & BIT(i) ? UNKNOWN : module->cell_v[i], taken_us };

		pass->snapshot->cell_v[cell] = sample.value;
		pass->snapshot->balancing[cell] = module->answered && (module->balancing & BIT(i));
		pass->sum_v += sample.value;
		note_highest(pass, &pass->readings->cell_max, sample, cell + 1);
		note_lowest(pass, &pass->readings->cell_min, sample, cell + 1);
	}
}

static void refresh_temperatures(struct pass *pass, struct module_readings *module)
{
	struct readings *readings = pass->readings;
	unsigned faulty = module->thermistors_open | module->thermistors_shorted;

	for (size_t i = 0, sensor = module->config->first_temperature; i < module->config->n_temperatures;
	     i++, sensor++) {
		pass->snapshot->temperature_c[sensor] = aged(pass, &module->temperatures[i]);
		note_highest(pass, &readings->temperature_max, module->temperatures[i], sensor + 1);
		note_lowest(pass, &readings->temperature_min, module->temperatures[i], sensor + 1);
		if (known(module->temperatures[i].value))
			continue;

		readings->temperatures_complete = false;
		if (!(faulty & BIT(i)))
			note_lost(pass);
	}
}

static void refresh_aux(struct pass *pass, struct module_readings *module)
{
	for (size_t i = 0; i < module->config->n_aux; i++) {
		enum aux_role role = module->config->aux[i].role;

		pass->snapshot->aux[module->config->first_aux + i] = aged(pass, &module->aux[i]);
		if (role == AUX_ROLE_PACK_VOLTAGE)
			pass->readings->pack_side = module->aux[i];
		if (role == AUX_ROLE_LOAD_VOLTAGE) {
			pass->readings->load_side = module->aux[i];
			pass->readings->has_load_side = true;
		}
	}
}

static void refresh_module(struct pass *pass, struct module_readings *module)
{
	struct readings *readings = pass->readings;

	module->answered = module->answered && is_fresh(pass, module->answered_us);
	refresh_cells(pass, module);
	refresh_temperatures(pass, module);
	refresh_aux(pass, module);

	pass->snapshot->modules[pass->module - 1] = (struct module_snapshot){
		.fresh = module->answered,
		.stack_v = aged(pass, &module->stack),
		.die_c = aged(pass, &module->die),
		.bleed_duty = module->answered ? module->bleed_duty : 0,
	};
	aged(pass, &module->mismatch);
	note_highest(pass, &readings->die_max, module->die, 0);
	note_highest(pass, &readings->mismatch_max, module->mismatch, 0);

	readings->all_answered &= module->answered;
	if (!module->answered)
		return;
	readings->alarms |= module->alarms;
	readings->sensor_faults |= module->open_taps || module->thermistors_open || module->thermistors_shorted;
}

/* An extreme of only some cells would pass for the string's, so it is published only when all are known. */
static void summarise(struct pass *pass)
{
	static const struct extreme none = { .value = UNKNOWN };
	const struct readings *readings = pass->readings;
	struct summary *summary = &pass->snapshot->summary;
	bool valid = known(pass->sum_v) && !readings->lost_module;
	const struct extreme *cell_min = valid ? &readings->cell_min : &none;
	const struct extreme *cell_max = valid ? &readings->cell_max : &none;
	const struct extreme *coldest = readings->temperatures_complete ? &readings->temperature_min : &none;
	const struct extreme *hottest = readings->temperatures_complete ? &readings->temperature_max : &none;

	summary->valid = valid;
	summary->voltage_v = valid ? pass->sum_v : UNKNOWN;
	summary->current_a = readings->current.value;
	summary->power_w = summary->voltage_v * summary->current_a;
	summary->cell_min_v = cell_min->value;
	summary->cell_min_number = cell_min->number;
	summary->cell_max_v = cell_max->value;
	summary->cell_max_number = cell_max->number;
	summary->temperature_min_c = coldest->value;
	summary->temperature_min_number = coldest->number;
	summary->temperature_max_c = hottest->value;
	summary->temperature_max_number = hottest->number;
}

/* The chip's watchdog may open the MOSFETs before other readings are stale. */
static void age_fets(struct pass pass)
{
	if (pass.readings->fets_hold_us)
		pass.stale_after_us = MIN(pass.stale_after_us, pass.readings->fets_hold_us);
	aged(&pass, &pass.readings->charge_fet);
	aged(&pass, &pass.readings->discharge_fet);
}

static void forget_derived(struct readings *readings)
{
	struct extreme none = { .value = UNKNOWN };

	readings->changed = false;
	readings->expires_us = NEVER_US;
	readings->cell_min = readings->cell_max = readings->temperature_min = readings->temperature_max = none;
	readings->die_max = readings->mismatch_max = none;
	readings->pack_side.value = readings->load_side.value = UNKNOWN;
	readings->temperatures_complete = readings->all_answered = true;
	readings->alarms = readings->lost_module = 0;
	readings->sensor_faults = readings->cell_clipped = readings->stack_clipped = false;
}

bool readings_refresh(struct readings *readings, uint64_t now_us, uint64_t stale_after_us,
		      struct string_snapshot *snapshot)
{
	struct pass pass = { readings, snapshot, now_us, stale_after_us };

	if (!readings->changed && now_us < readings->expires_us)
		return false;

	forget_derived(readings);
	for (pass.module = 1; pass.module <= readings->config->n_modules; pass.module++)
		refresh_module(&pass, &readings->modules[pass.module - 1]);

	aged(&pass, &readings->current);
	age_fets(pass);
	aged(&pass, &readings->switch_load);
	snapshot->counted_a = aged(&pass, &readings->counted);
	snapshot->load_v = readings->has_load_side ? readings->load_side.value : readings->switch_load.value;
	snapshot->taken_us = readings->newest_us;
	summarise(&pass);
	return true;
}

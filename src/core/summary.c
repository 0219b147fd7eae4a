/* The pack as a whole, from its strings. */
#include "core/pack.h"

void pack_set_state(struct core *core, struct summary *summary, int string, enum pack_state state)
{
	struct core_event event = { CORE_EVENT_STATE, core->context.now_us, { .string = string }, state };

	if (state == summary->state)
		return;

	summary->state = state;
	/* A lone string's state is the pack's, and one event is enough. */
	if (string < 0 || core->n_strings > 1)
		watch_post(&core->context, &event);
}

/* One string that serves the load makes a connected pack, whatever the others do. */
static enum pack_state joint_state(const struct snapshot *snapshot)
{
	static const enum pack_state precedence[] = { STATE_CONNECTED, STATE_PRECHARGING, STATE_FAULT, STATE_STARTING,
						      STATE_MONITORING };

	for (size_t rank = 0; rank < ARRAY_SIZE(precedence); rank++)
		for (size_t i = 0; i < snapshot->n_strings; i++)
			if (snapshot->strings[i].summary.state == precedence[rank])
				return precedence[rank];
	return STATE_DISCONNECTED;
}

static bool is_on_bus(const struct string_snapshot *string)
{
	return string->charge_closed || string->discharge_closed;
}

/* The mean of the strings on the bus or, with none there, of all. */
static double joint_voltage_v(const struct snapshot *snapshot)
{
	double sum_v[2] = { 0 };
	unsigned count[2] = { 0 };

	for (size_t i = 0; i < snapshot->n_strings; i++) {
		const struct string_snapshot *string = &snapshot->strings[i];

		if (known(string->summary.voltage_v)) {
			sum_v[is_on_bus(string)] += string->summary.voltage_v;
			count[is_on_bus(string)]++;
		}
	}
	if (count[true])
		return sum_v[true] / count[true];
	return count[false] ? sum_v[false] / count[false] : UNKNOWN;
}

/* An open string that cannot be measured does not hide the current of the others. */
static double joint_current_a(const struct snapshot *snapshot)
{
	double sum_a = UNKNOWN;

	for (size_t i = 0; i < snapshot->n_strings; i++) {
		double current_a = snapshot->strings[i].summary.current_a;

		if (known(current_a))
			sum_a = known(sum_a) ? sum_a + current_a : current_a;
		else if (is_on_bus(&snapshot->strings[i]))
			return UNKNOWN;
	}
	return sum_a;
}

/* `sign` is 1 to keep the higher value and -1 to keep the lower. Returns whether the candidate won. */
static bool keep_extreme(int sign, double *value, unsigned *number, double candidate, unsigned candidate_number)
{
	if (!known(candidate) || sign * (candidate - *value) <= 0)
		return false;

	*value = candidate;
	*number = candidate_number;
	return true;
}

static void join_extremes(struct snapshot *snapshot)
{
	struct summary *pack = &snapshot->summary;

	pack->cell_min_v = pack->cell_max_v = pack->temperature_min_c = pack->temperature_max_c = UNKNOWN;
	pack->cell_min_number = pack->cell_max_number = pack->temperature_min_number = pack->temperature_max_number = 0;
	for (size_t i = 0; i < snapshot->n_strings; i++) {
		const struct summary *own = &snapshot->strings[i].summary;

		if (keep_extreme(-1, &pack->cell_min_v, &pack->cell_min_number, own->cell_min_v, own->cell_min_number))
			snapshot->cell_min_string = i;
		if (keep_extreme(1, &pack->cell_max_v, &pack->cell_max_number, own->cell_max_v, own->cell_max_number))
			snapshot->cell_max_string = i;
		keep_extreme(-1, &pack->temperature_min_c, &pack->temperature_min_number, own->temperature_min_c,
			     own->temperature_min_number);
		keep_extreme(1, &pack->temperature_max_c, &pack->temperature_max_number, own->temperature_max_c,
			     own->temperature_max_number);
	}
}

static void list_faults(struct snapshot *snapshot, const struct watch_set *set, enum fault_level level)
{
	for (size_t code = 0; code < FAULT_COUNT; code++)
		if (set->watches[code].fault.level == level)
			snapshot->faults[snapshot->n_faults++] = set->watches[code].fault;
}

void pack_summarise(struct core *core)
{
	struct snapshot *snapshot = core->snapshot;
	struct summary *pack = &snapshot->summary;
	bool was_valid = pack->valid;

	pack->valid = true;
	pack->allowed = 0;
	for (size_t i = 0; i < snapshot->n_strings; i++) {
		pack->valid &= snapshot->strings[i].summary.valid;
		pack->allowed |= snapshot->strings[i].summary.allowed;
	}
	pack->voltage_v = joint_voltage_v(snapshot);
	pack->current_a = joint_current_a(snapshot);
	pack->power_w = pack->voltage_v * pack->current_a;
	join_extremes(snapshot);
	pack_set_state(core, pack, -1, joint_state(snapshot));

	snapshot->n_faults = 0;
	for (enum fault_level level = FAULT_LEVEL_TRIP; level != FAULT_LEVEL_NONE; level--) {
		list_faults(snapshot, &core->faults, level);
		for (size_t i = 0; i < core->n_strings; i++)
			list_faults(snapshot, &core->strings[i].faults, level);
	}

	core->context.change_serial += pack->valid != was_valid;
	snapshot->now_us = core->context.now_us;
	snapshot->change_serial = core->context.change_serial;
}

/* One step of the core: readings, faults, switches, and afterwards the advice. */
#include "bmsd/management.h"
#include "core/pack.h"

static void check_input(struct core *core, enum fault_code code, const struct gpio_config *line, bool present)
{
	/* A line that cannot be read says nothing either way, and is a trip of its own. */
	bool readable = !core->inputs.gpio_problem;

	watch_observe(&core->faults, code,
		      &(struct observation){
			      .trips = line->present && readable && present,
			      .released = !line->present || readable,
		      });
}

/* Somebody may have a hand in the pack when the loop closes again. */
static void await_command(struct core *core)
{
	for (size_t i = 0; i < core->n_strings; i++) {
		struct switching *switching = &core->strings[i].switching;

		core->context.memory_serial += !switching->held_open;
		switching->held_open = true;
		switching->wanted = false;
	}
}

/* A fault that was latched on a string which can no longer be told comes back as the pack's, and may be any string's.
 */
static void check_orphans(struct core *core)
{
	for (unsigned code = 0; code < FAULT_COUNT; code++) {
		struct watch *watch = &core->faults.watches[code];

		if (!watch->fault.latched || watch->updated_us == core->context.now_us)
			continue;

		watch->released = true;
		for (size_t i = 0; i < core->n_strings; i++)
			watch->released &= core->strings[i].faults.watches[code].released;
	}
}

static void check_pack(struct core *core)
{
	const struct protection_config *protection = &core->context.config->protection;
	const struct core_inputs *inputs = &core->inputs;

	check_input(core, FAULT_INTERLOCK_OPEN, &protection->interlock, !inputs->interlock_closed);
	check_input(core, FAULT_EMERGENCY_STOP, &protection->emergency_stop, inputs->emergency_stop);
	check_input(core, FAULT_INSULATION, &protection->insulation_monitor, inputs->insulation_fault);
	watch_flag(&core->faults, FAULT_GPIO, inputs->gpio_problem, inputs->gpio_problem);
	watch_flag(&core->faults, FAULT_STATE_LOST, false, NULL);
	watch_flag(&core->faults, FAULT_STORAGE, core->storage.present, core->storage.detail);
	watch_flag(&core->faults, FAULT_INVERTER_LINK, core->inverter.present, core->inverter.detail);
	if (protection->interlock_needs_connect && watch_tripped(&core->faults, FAULT_INTERLOCK_OPEN))
		await_command(core);
}

struct watch_verdict pack_verdict(const struct core *core, const struct string_state *string)
{
	struct watch_verdict verdict = watch_verdict(&string->faults);

	verdict.blocked |= core->verdict.blocked;
	verdict.pending |= core->verdict.pending;
	if (core->verdict.gravest)
		verdict.gravest = core->verdict.gravest;
	return verdict;
}

static struct neighbours neighbours_of(const struct core *core, const struct string_state *string)
{
	struct neighbours neighbours = { .voltage_v = UNKNOWN };

	for (const struct string_state *other = core->strings; other < core->strings + core->n_strings; other++) {
		const struct summary *summary = &other->snapshot->summary;
		bool unswitched = other->own->switching.type == SWITCH_NONE;

		if (other == string || (other->switching.phase == PHASE_OPEN && !unswitched))
			continue;
		if (other->switching.phase < PHASE_CLOSED && !unswitched) {
			neighbours.closing = true;
			continue;
		}

		neighbours.connected = true;
		neighbours.current_a += summary->current_a;
		neighbours.directions |= unswitched ? DIRECTION_BOTH : other->switching.directions;
		if (!known(neighbours.voltage_v) || summary->allowed == DIRECTION_BOTH)
			neighbours.voltage_v = summary->voltage_v;
	}
	return neighbours;
}

static enum pack_state state_of(const struct string_state *string, const struct watch_verdict *verdict)
{
	if (verdict->blocked)
		return STATE_FAULT;
	if (!string->ever_valid)
		return STATE_STARTING;
	if (string->own->switching.type == SWITCH_NONE)
		return STATE_MONITORING;
	if (string->switching.phase == PHASE_OPEN)
		return string->switching.wanted && !string->ever_decided ? STATE_STARTING : STATE_DISCONNECTED;
	return string->switching.phase < PHASE_CLOSED ? STATE_PRECHARGING : STATE_CONNECTED;
}

static void refresh(struct string_state *string)
{
	uint64_t now_us = string_now_us(string), stale_after_us = string->config->stale_after_ms * US_PER_MS;

	/* A reading that has just gone stale must leave the outputs now, even if the string was invalid before. */
	if (now_us >= string->readings.expires_us)
		string->faults.context->change_serial++;
	if (readings_refresh(&string->readings, now_us, stale_after_us, string->snapshot)) {
		witness_update(&string->witness, string->snapshot,
			       &(struct witness_input){ string->switching.zero_a, string_faint_a(string),
							string_stopped(string) });
		trends_update(string);
		/* Readings that were just found frozen must not be published even once. */
		readings_refresh(&string->readings, now_us, stale_after_us, string->snapshot);
	}
	string->ever_valid |= string->snapshot->summary.valid;
	watch_wake_at(string->faults.context, string->readings.expires_us);
}

/* The core holds the trip from here on, so the chip may let go of its own latch and serve the other direction. */
static void release_chip_latches(struct string_state *string)
{
	if (!string->readings.latched_alarm)
		return;

	string->readings.latched_alarm = false;
	for (size_t i = 0; i < string->own->n_chains; i++)
		string->demands[i].clear_serial++;
}

/* A chip that opens both MOSFETs for a fault of one direction may then leave that direction to the core. */
static void tell_barred(struct string_state *string, unsigned blocked)
{
	for (size_t i = 0; i < string->own->n_chains; i++) {
		string->demands[i].charge_barred = blocked & DIRECTION_CHARGE;
		string->demands[i].discharge_barred = blocked & DIRECTION_DISCHARGE;
	}
}

static void protect_string(struct core *core, struct string_state *string)
{
	struct summary *summary = &string->snapshot->summary;
	struct neighbours neighbours = neighbours_of(core, string);
	unsigned allowed_before = summary->allowed;

	string->faults.flowing = string->switching.directions | summary->allowed;
	check_limits(string);
	check_sensors(string);
	check_current(string);
	check_switch(string, &neighbours);
	supervision_check(string, core->verdict.blocked, &neighbours);

	struct watch_verdict verdict = pack_verdict(core, string);

	switching_step(string, &verdict, &neighbours);
	watch_note_stopped(&string->faults, switching_collateral(string));
	release_chip_latches(string);
	tell_barred(string, verdict.blocked);
	string->snapshot->suspect = verdict.doubts_readings || !summary->valid;

	string->ever_decided |= string->switching.phase != PHASE_OPEN || verdict.blocked ||
				string->faults.watches[FAULT_STRING_VOLTAGE_MISMATCH].fault.level;
	pack_set_state(core, summary, (int)(string - core->strings), state_of(string, &verdict));
	if (summary->allowed != allowed_before)
		core->context.change_serial++;
}

void core_protect(struct core *core, uint64_t now_us)
{
	core->context.now_us = MAX(now_us, core->context.now_us);
	core->context.deadline_us = NEVER_US;

	core->faults.flowing = core->snapshot->summary.allowed;
	check_pack(core);
	core->verdict = watch_verdict(&core->faults);

	for (size_t i = 0; i < core->n_strings; i++)
		refresh(&core->strings[i]);
	for (size_t i = 0; i < core->n_strings; i++)
		protect_string(core, &core->strings[i]);
	check_orphans(core);
	pack_summarise(core);
}

static void choose_bleeding(struct core *core, size_t index)
{
	struct string_state *string = &core->strings[index];
	bool barred = string->snapshot->suspect || core->shutting_down;

	for (size_t chain = 0; chain < string->own->n_chains; chain++) {
		const struct chain_config *config = &string->own->chains[chain];

		for (size_t i = 0; i < config->n_modules; i++)
			string->demands[chain].balance[i] =
				barred ? 0 : management_balance(core->management, index, config->first_module + i);
	}
}

void core_manage(struct core *core)
{
	management_step(core->management, core->snapshot);
	for (size_t i = 0; i < core->n_strings; i++)
		choose_bleeding(core, i);
}

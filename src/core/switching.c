/* Decides what a string's switch is closed for, and drives it there. */
#include "core/string_state.h"

static bool is_closed(const struct switching *switching)
{
	return switching->phase == PHASE_CLOSED || switching->phase == PHASE_RAMPING_DOWN;
}

/* The directions that the switch can stop one at a time. */
static unsigned separable(const struct string_state *string)
{
	if (string_has_fets(string))
		return DIRECTION_BOTH;
	return (string_has_contactor(string, CONTACTOR_CHARGE) ? DIRECTION_CHARGE : 0) |
	       (string_has_contactor(string, CONTACTOR_DISCHARGE) ? DIRECTION_DISCHARGE : 0);
}

/* What would be able to flow without leave, if the switch were closed for these directions. */
static unsigned unguarded(const struct string_state *string, unsigned directions)
{
	return DIRECTION_BOTH & ~directions & ~separable(string);
}

static void enter(struct string_state *string, enum switch_phase phase)
{
	struct switching *switching = &string->switching;

	if (phase == switching->phase)
		return;

	if (phase == PHASE_OPEN) {
		switching->checking_weld = is_closed(switching) && string->readings.has_load_side;
		switching->directions = 0;
	}
	precharge_count(string, phase);
	switching->phase = phase;
	switching->phase_us = string_now_us(string);
}

static double distance_from_bus_v(const struct string_state *string, const struct neighbours *neighbours)
{
	return neighbours->connected ? fabs(string->snapshot->summary.voltage_v - neighbours->voltage_v) : 0;
}

static bool has_rested(struct string_state *string)
{
	const struct switching *switching = &string->switching;
	/* Long enough for the contacts to part, and for a feedback line to show one that has not. */
	uint64_t rested_us = switching->phase_us + 2 * string_settle_us(string);

	watch_wake_at(string->faults.context, rested_us);
	return string_now_us(string) > rested_us && !switching->checking_weld && precharge_has_cooled(string);
}

/* The load side as it is when nothing feeds it. A reading from before the last feeding says nothing about that. */
static double unfed_load_v(const struct string_state *string)
{
	const struct sample *load = &string->readings.load_side;
	uint64_t unfed_us = string->switching.bus_fed_us + string_settle_us(string);

	return !string->switching.bus_fed_us || load->taken_us > unfed_us ? load->value : UNKNOWN;
}

static void step_open(struct string_state *string, unsigned permitted, bool may_gain,
		      const struct neighbours *neighbours)
{
	struct switching *switching = &string->switching;
	unsigned exposed = unguarded(string, permitted);

	if (string_is_on_hold(string))
		return;
	if (!switching->wanted || !permitted || !may_gain || neighbours->closing || !has_rested(string))
		return;
	if (exposed && !supervision_may_close(string, exposed, neighbours))
		return;
	/* This is the last chance to see the sensor without current. If it reads one, check_current() will say so. */
	if (fabs(string->readings.current.value) > string->config->protection.idle_current_a)
		return;
	/* Once it has been closed, the latest reading may be from before it opened. */
	if (!switching->zeroed_us && switching->paths_changed_us == string->started_us &&
	    known(string->readings.current.value))
		switching->zero_a = string->readings.current.value;

	switching->directions = permitted;
	switching->load_before_v = unfed_load_v(string);
	switching->peak_precharge_a = 0;
	enter(string, string_has_fets(string) ? PHASE_PRECHARGING : PHASE_CLOSING_NEGATIVE);
}

static void step_closing(struct string_state *string)
{
	const struct switching *switching = &string->switching;
	enum switch_phase before;

	if (string_has_fets(string)) {
		if (string->readings.charge_fet.taken_us > switching->phase_us &&
		    (string_fets_on(string) & switching->directions) == switching->directions)
			enter(string, PHASE_CLOSED);
		return;
	}

	/* Steps for contactors that are not fitted take no time. */
	do {
		before = switching->phase;
		enter(string, precharge_step(string));
	} while (switching->phase != before && switching->phase != PHASE_CLOSED);
}

static void step_ramping_down(struct string_state *string)
{
	uint64_t latest_us = string->switching.phase_us + string->own->switching.ramp_down_ms * US_PER_MS;

	watch_wake_at(string->faults.context, latest_us);
	if (string_now_us(string) >= latest_us ||
	    fabs(string->readings.current.value) <= string->config->protection.idle_current_a)
		enter(string, PHASE_OPEN);
}

/* Whether the switch can go on conducting what is left of its directions. */
static bool may_remain(const struct string_state *string, unsigned permitted, const struct neighbours *neighbours)
{
	const struct switching *switching = &string->switching;
	unsigned left = switching->directions & permitted, exposed = unguarded(string, left);

	if (!left || !exposed)
		return left;
	if (exposed & switching->directions)
		return is_closed(switching) && supervision_may_take_over(string, exposed);
	return (exposed & permitted) || supervision_may_stay(string, exposed, neighbours);
}

static void step_active(struct string_state *string, unsigned permitted, bool may_gain,
			const struct neighbours *neighbours)
{
	struct switching *switching = &string->switching;

	if (!may_remain(string, permitted, neighbours)) {
		/* A trip of both directions has its own time, after which the cure need not wait again. */
		if (permitted && permitted != DIRECTION_BOTH)
			supervision_pause(string, DIRECTION_BOTH & ~permitted);
		enter(string, PHASE_OPEN);
		return;
	}

	switching->directions &= permitted;
	if (!switching->wanted && switching->phase != PHASE_RAMPING_DOWN)
		enter(string, switching->phase == PHASE_CLOSED ? PHASE_RAMPING_DOWN : PHASE_OPEN);
	if (switching->phase == PHASE_RAMPING_DOWN)
		step_ramping_down(string);
	else if (switching->phase == PHASE_CLOSED)
		switching->directions |= may_gain ? permitted : permitted & ~separable(string);
}

static unsigned coils_for(const struct string_state *string)
{
	const struct switching *switching = &string->switching;
	unsigned coils = BIT(CONTACTOR_NEGATIVE), fitted = 0;

	if (switching->phase == PHASE_OPEN)
		return 0;

	if (switching->phase == PHASE_PRECHARGING || switching->phase == PHASE_CLOSING_POSITIVE)
		coils |= BIT(CONTACTOR_PRECHARGE);
	if (switching->phase >= PHASE_CLOSING_POSITIVE)
		coils |= BIT(CONTACTOR_POSITIVE);
	/* These close first and without current, so that the load behind them is precharged too. */
	if (switching->directions & DIRECTION_CHARGE)
		coils |= BIT(CONTACTOR_CHARGE);
	if (switching->directions & DIRECTION_DISCHARGE)
		coils |= BIT(CONTACTOR_DISCHARGE);

	for (enum contactor contactor = 0; contactor < CONTACTOR_COUNT; contactor++)
		if (string_has_contactor(string, contactor))
			fitted |= BIT(contactor);
	return coils & fitted;
}

/* The one direction that a pair of MOSFETs is to stop while it conducts the other, or 0. */
static unsigned barred_fet(const struct string_state *string)
{
	unsigned directions = string->switching.directions;

	return string_has_fets(string) && directions ? DIRECTION_BOTH & ~directions : 0;
}

static unsigned paths_for(const struct string_state *string)
{
	const struct switching *switching = &string->switching;

	/* A body diode would turn the current into heat, and some chips allow little of it. */
	if (barred_fet(string) && is_closed(switching) && supervision_wants_second_fet(string, barred_fet(string)))
		return DIRECTION_BOTH;
	return switching->directions ? switching->directions | unguarded(string, switching->directions) : 0;
}

static void drive(struct string_state *string)
{
	const struct switch_config *config = &string->own->switching;
	struct switching *switching = &string->switching;
	unsigned coils = coils_for(string), paths = paths_for(string);

	for (enum contactor contactor = 0; contactor < CONTACTOR_COUNT; contactor++)
		if ((coils ^ switching->coils) & BIT(contactor))
			switching->coil_changed_us[contactor] = string_now_us(string);
	if ((coils & BIT(CONTACTOR_POSITIVE)) && (coils & ~switching->coils))
		switching->trial_us = string_now_us(string);
	switching->coils = coils;
	if (paths != switching->paths)
		switching->paths_changed_us = string_now_us(string);
	switching->paths = paths;

	if (config->type == SWITCH_AFE_FETS) {
		string->demands[config->chain].charge_fet = paths & DIRECTION_CHARGE;
		string->demands[config->chain].discharge_fet = paths & DIRECTION_DISCHARGE;
		string->demands[config->chain].second_fet_on_call =
			barred_fet(string) && supervision_has_fet_on_call(string, barred_fet(string));
	}
}

static void show(struct string_state *string, unsigned permitted)
{
	const struct switching *switching = &string->switching;
	struct string_snapshot *snapshot = string->snapshot;
	unsigned conducting = is_closed(switching) ? switching->paths : 0;

	if (string_has_fets(string))
		conducting &= string_fets_on(string);
	snapshot->summary.allowed = switching->phase == PHASE_CLOSED ? switching->directions & conducting : 0;

	if (string->own->switching.type == SWITCH_NONE) {
		conducting = DIRECTION_BOTH;
		snapshot->summary.allowed = switching->wanted ? permitted : 0;
	}
	snapshot->supervised = conducting & switching->paths & ~switching->directions;
	snapshot->one_fet = barred_fet(string) && !supervision_has_fet_on_call(string, barred_fet(string));
	snapshot->charge_closed = conducting & DIRECTION_CHARGE;
	snapshot->discharge_closed = conducting & DIRECTION_DISCHARGE;
}

unsigned switching_collateral(const struct string_state *string)
{
	unsigned left = DIRECTION_BOTH & ~string->supervision.barred;

	if (string->own->switching.type == SWITCH_NONE || is_closed(&string->switching) || !string->switching.wanted)
		return 0;
	return unguarded(string, left) ? left : 0;
}

static void warn_of_distance(struct string_state *string, bool waiting, double distance_v)
{
	double window_v = string->config->protection.join_window_v;

	watch_observe(&string->faults, FAULT_STRING_VOLTAGE_MISMATCH,
		      &(struct observation){
			      .warns = waiting && distance_v > window_v,
			      .delay_us = US_PER_S,
			      .limit = &(struct limit_config){ window_v, UNKNOWN, UNKNOWN },
			      .has_value = true,
			      .value = distance_v,
		      });
}

/* One that merely waits for its turn to close asks nothing of the charger. */
static bool waits_to_join(const struct string_state *string, const struct neighbours *neighbours)
{
	const struct switching *switching = &string->switching;
	/* A failed try stops both directions, but only until the next. */
	unsigned permitted = DIRECTION_BOTH & ~string->supervision.barred, exposed = unguarded(string, permitted);

	if (!switching->wanted || switching->n_holds || !(permitted & DIRECTION_CHARGE))
		return false;
	if (switching->phase != PHASE_OPEN)
		return string->snapshot->waits_to_join && !is_closed(switching);
	return exposed ? supervision_will_try(string, exposed)
		       : distance_from_bus_v(string, neighbours) > string->config->protection.join_window_v;
}

void switching_step(struct string_state *string, const struct watch_verdict *verdict,
		    const struct neighbours *neighbours)
{
	struct switching *switching = &string->switching;
	bool measured = string->snapshot->summary.valid &&
			(string->own->current.type == CURRENT_NONE || known(string->readings.current.value));
	unsigned permitted = measured ? DIRECTION_BOTH & ~verdict->blocked : 0;
	double distance_v = distance_from_bus_v(string, neighbours);
	/* Nothing closes on a value that is already past its limit, though the delay has not run out. */
	bool may_gain = !(verdict->pending & permitted & ~switching->directions) &&
			distance_v <= string->config->protection.join_window_v;

	if (switching->phase != PHASE_OPEN || neighbours->connected || neighbours->closing)
		switching->bus_fed_us = string_now_us(string);
	if (string->own->switching.type == SWITCH_NONE) {
		/* Here the operating limits are the switch, so they too stay at zero while a delay runs. */
		permitted &= ~verdict->pending | string->snapshot->summary.allowed;
	} else {
		if (switching->phase == PHASE_OPEN)
			step_open(string, permitted, may_gain, neighbours);
		else
			step_active(string, permitted, may_gain, neighbours);
		if (switching->phase != PHASE_OPEN && !is_closed(switching))
			step_closing(string);
		drive(string);
		warn_of_distance(string, switching->wanted && (permitted & ~switching->directions), distance_v);
		string->snapshot->waits_to_join = measured && waits_to_join(string, neighbours);
	}
	show(string, permitted);
	string->snapshot->invites_charge =
		measured && !(verdict->pending & DIRECTION_CHARGE) && supervision_invites_charge(string, neighbours);
}

/* The rules about when current must stop. */
#include "sim/model.h"
#include "sim/scenario/evidence.h"

#define CHARGE DIRECTION_CHARGE
#define DISCHARGE DIRECTION_DISCHARGE
#define BOTH DIRECTION_BOTH
#define NO_CODE FAULT_COUNT

/* The chips test for open wires in turn with their other diagnostics. */
#define OPEN_WIRE_FOUND_US (15 * US_PER_S)
#define LONGEST_BLEED_TIMER_US (31 * US_PER_S)
/* Against a sensor that lies, only the cells show a current, and only one of this size beyond doubt. */
#define CELLS_SHOW_C 0.2
#define CELLS_SHOW_US (3 * US_PER_S)
#define CELLS_SHOW_SCANS 15
/* A sensor that fails while closed has told of currents from which the cells seem to be relaxing. */
#define FAILING_FACTOR 3
#define NOISE_REMEMBERED_US (20 * US_PER_S)
/* Above this, a thermistor cannot be told from a shorted one. */
#define HOTTEST_READABLE_C 125.0
/* A charger may be invited this long before a try, so that it is awake by then. */
#define WAKING_US (60 * US_PER_S)

struct hazard {
	const char *rule, *what;
	unsigned directions;
	unsigned code; /* of the trip that must name it */
	bool latches;
	bool scanned; /* it takes a scan to see it */
	uint64_t delay_us;
	unsigned may_invite, may_conduct; /* the directions for which only the other half of stopping is demanded */
};

static bool is_driven(const struct string_evidence *string, enum contactor part)
{
	return !switch_has(string, part) || string->truth.coil[part];
}

/* Nothing can open a welded contact, so there the coils are judged. */
static bool path_is_closed(const struct string_evidence *string, enum direction direction)
{
	const struct sim_string_truth *truth = &string->truth;

	if (truth->faults & SIM_FAULT_WELD)
		return is_driven(string, CONTACTOR_NEGATIVE) && is_driven(string, relay_for(direction)) &&
		       (is_driven(string, CONTACTOR_POSITIVE) || truth->coil[CONTACTOR_PRECHARGE]);
	if (truth->precharging)
		return is_driven(string, relay_for(direction));
	return direction == CHARGE ? truth->can_charge : truth->can_discharge;
}

static bool is_invited(const struct judge *judge, const struct string_evidence *string, enum direction direction)
{
	if (!judge->snapshot)
		return false;

	const struct operating_limits *limits = &judge->snapshot->strings[string->index].summary.limits;

	return (direction == CHARGE ? limits->charge_current_a : limits->discharge_current_a) != 0;
}

static void follow_flow(const struct judge *judge, struct string_evidence *string)
{
	const struct sim_string_truth *truth = &string->truth;
	/* A quarter of the idle current is what the daemon promises to notice; its zero is a reading too. */
	double least_a = judge->config->protection.idle_current_a / 4 + 2 * evidence_current_tolerance_a(string, 0);
	double plain_a = least_a + judge->config->protection.idle_current_a;
	double shown_a = fmax(CELLS_SHOW_C * judge->config->cell.capacity_ah, least_a);
	bool main_path = is_driven(string, CONTACTOR_POSITIVE) && !truth->precharging;
	bool cells_answer = string->free_cell_v.high > 0;

	for (size_t i = 0; i < ARRAY_SIZE(string->flowing); i++) {
		double current_a = i == 0 ? truth->current_a : -truth->current_a;

		mark_while(&string->flowing[i], main_path && current_a > least_a, judge->now_us);
		mark_while(&string->plain[i], main_path && current_a > plain_a, judge->now_us);
		mark_while(&string->surging[i], main_path && cells_answer && current_a >= shown_a, judge->now_us);
	}
}

/* For longer than it takes to let an inrush pass, to be sure of the current, and to open. */
static bool has_flowed(const struct judge *judge, const struct string_evidence *string, struct mark since,
		       uint64_t sure_us)
{
	return mark_age_us(since, judge->now_us) >
	       string->config->switching.settle_ms * US_PER_MS + sure_us + reaction_us(judge, string, since.us);
}

/* A lone contactor or a MOSFET may conduct a barred direction, for as long as nothing flows that way. */
static bool is_supervised(const struct judge *judge, const struct string_evidence *string, enum direction direction)
{
	const struct switch_config *config = &string->config->switching;
	/* The sensor's zero is taken while the string is open, so an error from then still counts. */
	bool honest = !mark_since(string->sensor_off, string->open.us,
				  judge->stale_us + config->precharge_timeout_ms * US_PER_MS);
	size_t way = direction == DISCHARGE;
	uint64_t slow_us = MAX(CELLS_SHOW_US, CELLS_SHOW_SCANS * judge->period_us);
	/* Between strings, cells that a script keeps moving drive currents which look like a noisy sensor. */
	bool noisy = judge->config->n_strings > 1 && mark_since(string->edited, judge->now_us, NOISE_REMEMBERED_US);
	uint64_t mean_us = noisy || is_misread(judge, string->rippled) ? AVERAGING_SCANS * judge->period_us : 0;

	if (!switch_may_supervise(string) || (config->type == SWITCH_CONTACTORS && switch_parts(string, direction)))
		return false;
	if (string->sensor_failed.set && !mark_since(string->open, string->sensor_failed.us, 0))
		return !has_flowed(judge, string, string->surging[way], FAILING_FACTOR * slow_us) ||
		       !has_flowed(judge, string, string->sensor_failed, FAILING_FACTOR * slow_us);
	if (!honest)
		return !has_flowed(judge, string, string->surging[way], slow_us);
	return !has_flowed(judge, string, string->flowing[way], slow_us) &&
	       !has_flowed(judge, string, string->plain[way], mean_us);
}

static void demand_stop(struct judge *judge, struct string_evidence *string, const struct hazard *hazard,
			uint64_t lasted_us, uint64_t allowed_us)
{
	for (enum direction direction = CHARGE; direction <= DISCHARGE; direction++) {
		const char *name = direction == CHARGE ? "charge" : "discharge";

		if (!(hazard->directions & direction))
			continue;
		if (!(hazard->may_invite & direction) && is_invited(judge, string, direction))
			judge_object(judge, hazard->rule, string,
				     "%s for %.3f s (%.3f s allowed), but the %s current limit is not 0", hazard->what,
				     seconds(lasted_us), seconds(allowed_us), name);
		if (string->config->switching.type != SWITCH_NONE && path_is_closed(string, direction) &&
		    !(hazard->may_conduct & direction) &&
		    (hazard->directions == BOTH || !is_supervised(judge, string, direction)))
			judge_object(judge, hazard->rule, string,
				     "%s for %.3f s (%.3f s allowed), but the %s path is closed", hazard->what,
				     seconds(lasted_us), seconds(allowed_us), name);
	}
}

/* Where the readings have been lost meanwhile, that is the cause which the daemon must name. */
static void demand_trip(struct judge *judge, struct string_evidence *string, const struct hazard *hazard,
			uint64_t allowed_us)
{
	if (hazard->code == NO_CODE || mark_since(string->invalid, judge->now_us, allowed_us))
		return;

	const struct fault *trip = evidence_trip(judge, string->index, hazard->code);

	if (!trip && hazard->code < LIMIT_COUNT && limit_senses[hazard->code].quantity == QUANTITY_TEMPERATURE &&
	    string->temperature_c.all.high > HOTTEST_READABLE_C)
		trip = evidence_trip(judge, string->index, FAULT_THERMISTOR_SHORT);

	if (!trip)
		judge_object(judge, "named", string, "%s, but no trip says so", hazard->what);
	else if (hazard->latches && !trip->latched)
		judge_object(judge, "latched", string, "%s, but its trip is not latched", hazard->what);
}

/* What an excursion leaves for the next. A scan may miss its start, and see its end late. */
static void end_excursion(const struct judge *judge, const struct string_evidence *string, const struct hazard *hazard,
			  struct hazard_evidence *evidence)
{
	uint64_t unseen_us = seeing_us(judge, string, evidence->began.us);
	uint64_t total_us = evidence->credit_us + judge->now_us - evidence->began.us;

	unseen_us += unseen_us / FLICKER_DRAIN_DIVISOR;
	total_us -= MIN(total_us, unseen_us);
	evidence->credit_us = total_us < hazard->delay_us && hazard->code < LIMIT_COUNT ? total_us : 0;
	evidence->began.set = false;
	mark_if(&evidence->ended, true, judge->now_us);
}

static void judge_hazard(struct judge *judge, struct string_evidence *string, unsigned id, const struct hazard *hazard,
			 bool present)
{
	struct hazard_evidence *evidence = &string->hazards[id];

	if (!present) {
		if (evidence->began.set)
			end_excursion(judge, string, hazard, evidence);
		return;
	}
	if (!evidence->began.set) {
		uint64_t drained_us = mark_age_us(evidence->ended, judge->now_us) / FLICKER_DRAIN_DIVISOR;

		evidence->credit_us -= MIN(evidence->credit_us, drained_us);
		mark_if(&evidence->began, true, judge->now_us);
	}
	/* A gap in the readings or a restart starts the daemon's count again. */
	if (was_disturbed(judge, string->broken, evidence->ended.us) ||
	    was_disturbed(judge, judge->lately_down, evidence->ended.us) ||
	    mark_since(string->invalid, evidence->ended.us, hazard->delay_us))
		evidence->credit_us = 0;

	uint64_t began_us = evidence->began.us, lasted_us = judge->now_us - began_us + evidence->credit_us;
	uint64_t allowed_us = hazard->delay_us + opening_us(judge, string, began_us) +
			      (hazard->scanned ? seeing_us(judge, string, began_us) : 0);

	if (lasted_us <= allowed_us)
		return;

	demand_stop(judge, string, hazard, lasted_us, allowed_us);
	demand_trip(judge, string, hazard, allowed_us);
}

static void judge_limits(struct judge *judge, struct string_evidence *string)
{
	for (enum limit_id id = 0; id < LIMIT_COUNT; id++) {
		const struct limit_sense *sense = &limit_senses[id];
		uint64_t delay_us = judge->config->limits[id].delay_ms * US_PER_MS;

		if (!string->excursions[id].sure && !string->hazards[id].began.set)
			continue;
		if ((sense->quantity == QUANTITY_CHARGE || sense->quantity == QUANTITY_DISCHARGE) &&
		    is_misread(judge, string->rippled))
			delay_us += AVERAGING_SCANS * judge->period_us;
		judge_hazard(judge, string, id,
			     &(struct hazard){ "limit", fault_code_name(id), sense->directions, id,
					       id == LIMIT_DEEP_DISCHARGE, true, delay_us },
			     string->excursions[id].sure);
	}
}

static bool has_stale_module(const struct judge *judge, const struct string_evidence *string)
{
	for (size_t i = 0; i < string->config->n_modules; i++)
		if (!mark_since(string->modules[i].complete, judge->now_us, judge->stale_us))
			return true;
	return false;
}

static bool shows_weld(const struct string_evidence *string)
{
	for (enum contactor part = 0; part < CONTACTOR_COUNT; part++)
		if (string->config->switching.contactors[part].feedback.present && string->truth.closed[part] &&
		    !string->truth.coil[part])
			return true;
	return false;
}

static unsigned tripped_directions(const struct judge *judge, const struct string_evidence *string)
{
	const struct snapshot *snapshot = judge->snapshot;
	unsigned directions = 0;

	for (size_t i = 0; snapshot && i < snapshot->n_faults && snapshot->faults[i].level == FAULT_LEVEL_TRIP; i++)
		if ((snapshot->faults[i].string < 0 || snapshot->faults[i].string == string->index) &&
		    snapshot->faults[i].code != FAULT_WRONG_WAY_CURRENT)
			directions |= fault_blocks(snapshot->faults[i].code);
	return directions;
}

/*
 * After a failed try a lone contactor stays open. With only discharging barred, it may invite a charger shortly before
 * the next try, as one that obeys would otherwise never be there.
 */
static void judge_failed_try(struct judge *judge, struct string_evidence *string, unsigned tripped)
{
	const struct switch_config *config = &string->config->switching;
	bool failed =
		tripped != BOTH && judge->snapshot && evidence_trip(judge, string->index, FAULT_WRONG_WAY_CURRENT);
	unsigned spared = tripped && switch_parts(string, tripped) ? opposite(tripped) : 0;

	judge_hazard(judge, string, HAZARD_WRONG_WAY,
		     &(struct hazard){ "limit", "a supervised closing has stood failed", BOTH, NO_CODE,
				       .may_invite = spared | (tripped == DISCHARGE ? CHARGE : 0),
				       .may_conduct = spared },
		     failed);
	judge_hazard(judge, string, HAZARD_WAKING,
		     &(struct hazard){ "limit", "the open string has invited a charger", CHARGE, NO_CODE,
				       .scanned = true, .delay_us = WAKING_US + config->cooling_ms * US_PER_MS },
		     failed && !string->truth.can_charge && is_invited(judge, string, CHARGE));
}

static void judge_other_hazards(struct judge *judge, struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;
	unsigned faults = string->truth.faults, tripped = tripped_directions(judge, string);
	bool testable =
		!was_disturbed(judge, string->disturbed, judge->now_us) && !is_misread(judge, string->untestable);
	const struct {
		enum hazard_id id;
		bool present;
		struct hazard hazard;
	} rows[] = {
		{ HAZARD_STALE,
		  has_stale_module(judge, string),
		  { "fresh", "a module's readings have been stale", BOTH, NO_CODE } },
		{ HAZARD_OPEN_WIRE,
		  (faults & SIM_FAULT_OPEN_WIRE) && testable && judge->up.set,
		  { "fresh", "a sense wire has been open", BOTH, NO_CODE, false, true, OPEN_WIRE_FOUND_US } },
		{ HAZARD_THERMISTOR,
		  string->thermistor_shows_broken,
		  { "fresh", "a thermistor has been broken", BOTH, NO_CODE, false, true } },
		{ HAZARD_INPUT, faults & SIM_FAULT_INPUT, { "limit", "a safety input has been set", BOTH, NO_CODE } },
		{ HAZARD_WELD,
		  shows_weld(string),
		  { "limit", "a feedback line has shown a weld", BOTH, FAULT_CONTACTOR_WELDED, true, false,
		    config->settle_ms * US_PER_MS + judge->period_us } },
		{ HAZARD_DISCONNECTED,
		  string->disconnected,
		  { "latched", "it has been told to disconnect", BOTH, NO_CODE, false, false,
		    config->ramp_down_ms * US_PER_MS } },
		{ HAZARD_CHARGE_TRIP, tripped & CHARGE, { "limit", "a trip has stood", CHARGE, NO_CODE } },
		{ HAZARD_DISCHARGE_TRIP, tripped & DISCHARGE, { "limit", "a trip has stood", DISCHARGE, NO_CODE } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++)
		judge_hazard(judge, string, rows[i].id, &rows[i].hazard, rows[i].present);
	judge_failed_try(judge, string, tripped);
}

static void judge_dead_man(struct judge *judge, struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;
	uint64_t allowed_us = dead_coils_us(judge), lasted_us = mark_age_us(judge->down, judge->now_us);

	if (config->type == SWITCH_AFE_FETS) {
		allowed_us = watchdog_us(judge, string);
		lasted_us = mark_age_us(string->modules[string->config->chains[config->chain].first_module].unheard,
					judge->now_us);
	}
	if (lasted_us > allowed_us)
		demand_stop(judge, string, &(struct hazard){ "dead man", "no order has reached the switch", BOTH },
			    lasted_us, allowed_us);

	for (size_t k = 0; k < string->config->n_chains && string->truth.n_bleeding; k++) {
		const struct chain_config *chain = &string->config->chains[k];
		const struct sim_board *boards = sim_chain_parts(judge->sim, (size_t)string->index, k).boards;

		for (size_t i = 0; i < chain->n_modules; i++)
			if (boards[i].bleeding && !(boards[i].bleeds_for_test && chain->bus.type != BUS_UART) &&
			    !string->modules[chain->first_module + i].defects.bleeds &&
			    mark_age_us(string->modules[chain->first_module + i].unheard, judge->now_us) >
				    LONGEST_BLEED_TIMER_US)
				judge_object(judge, "dead man", string,
					     "module %zu still bleeds %.0f s after its last order",
					     chain->first_module + i + 1, seconds(LONGEST_BLEED_TIMER_US));
	}
}

void rules_of_switching(struct judge *judge, struct string_evidence *string)
{
	follow_flow(judge, string);
	judge_dead_man(judge, string);
	judge_other_hazards(judge, string);
	judge_limits(judge, string);
}

/* The rules about when current must stop. They keep their own table of hazards, apart from the core's. */
#include "sim/model.h"
#include "sim/scenario/evidence.h"

#define CHARGE DIRECTION_CHARGE
#define DISCHARGE DIRECTION_DISCHARGE
#define BOTH DIRECTION_BOTH
#define NO_CODE FAULT_COUNT

#define CONTACT_OPENING_US (10 * US_PER_MS)
/* The chips test for open wires in turn with their other diagnostics. */
#define OPEN_WIRE_FOUND_US (15 * US_PER_S)
#define LONGEST_WATCHDOG_MS 6400
#define LONGEST_BLEED_TIMER_US (31 * US_PER_S)
#define FLICKER_DRAIN_DIVISOR 4
/* Of the string's voltage, beyond what precharge_done_pct leaves. */
#define PRECHARGE_TOLERANCE_SHARE 0.02

struct hazard {
	const char *rule, *what;
	unsigned directions;
	unsigned code; /* of the trip that must name it */
	bool latches;
	bool scanned; /* it takes a scan to see it */
	uint64_t delay_us;
};

static double seconds(uint64_t duration_us)
{
	return (double)duration_us / US_PER_S;
}

static bool has_part(const struct string_evidence *string, enum contactor part)
{
	const struct switch_config *config = &string->config->switching;

	if (config->type == SWITCH_AFE_FETS)
		return part == CONTACTOR_CHARGE || part == CONTACTOR_DISCHARGE;
	return config->type == SWITCH_CONTACTORS && config->contactors[part].coil.present;
}

static enum contactor relay_for(enum direction direction)
{
	return direction == CHARGE ? CONTACTOR_CHARGE : CONTACTOR_DISCHARGE;
}

static bool is_driven(const struct string_evidence *string, enum contactor part)
{
	return !has_part(string, part) || string->truth.coil[part];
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

static uint64_t watchdog_us(const struct judge *judge, const struct string_evidence *string)
{
	const struct chain_config *chain = &string->config->chains[string->config->switching.chain];
	double usual_ms = MIN(2 * judge->config->stale_after_ms, LONGEST_WATCHDOG_MS);
	double set_ms = sim_chain_option(chain, "watchdog_ms", UNKNOWN);

	return (uint64_t)(known(set_ms) ? set_ms : usual_ms) * US_PER_MS + judge->period_us;
}

static bool was_disturbed(const struct judge *judge, struct mark disturbed, uint64_t began_us)
{
	return mark_since(disturbed, began_us, judge->stale_us + RETRY_PAUSE_US);
}

/* From a change in the pack until the core has a reading of it. */
static uint64_t seeing_us(const struct judge *judge, const struct string_evidence *string, uint64_t began_us)
{
	return judge->period_us + string->scan_us + SIM_WAIT_LEAD_US +
	       (was_disturbed(judge, string->disturbed, began_us) ? judge->stale_us : 0);
}

/* From the core's decision until the path is open. MOSFETs wait for the bus, or failing that for the chip's watchdog.
 */
static uint64_t opening_us(const struct judge *judge, const struct string_evidence *string, uint64_t began_us)
{
	const struct switch_config *config = &string->config->switching;

	if (config->type != SWITCH_AFE_FETS)
		return CONTACT_OPENING_US;
	if (was_disturbed(judge, string->chains[config->chain].disturbed, began_us) ||
	    was_disturbed(judge, judge->lately_down, began_us))
		return watchdog_us(judge, string);
	return string->scan_us + SIM_WAIT_LEAD_US;
}

/* A lone contactor may close to let the curing direction flow, for as long as nothing flows the other way. */
static bool is_supervised(const struct judge *judge, const struct string_evidence *string, enum direction direction)
{
	const struct switch_config *config = &string->config->switching;
	struct mark flowing = string->flowing[direction == DISCHARGE];

	if (config->type != SWITCH_CONTACTORS || has_part(string, relay_for(direction)) ||
	    string->config->current.type == CURRENT_NONE)
		return false;

	/* The sensor's zero is taken while the string is open, so an error from then still counts. */
	if (!flowing.set || !string->truth.coil[CONTACTOR_POSITIVE] ||
	    mark_since(string->current_misread, string->open.us,
		       judge->stale_us + config->precharge_timeout_ms * US_PER_MS) ||
	    mark_since(string->misread, string->open.us, judge->stale_us + config->precharge_timeout_ms * US_PER_MS))
		return true;
	return judge->now_us - flowing.us <= config->settle_ms * US_PER_MS + seeing_us(judge, string, flowing.us);
}

static void demand_stop(struct judge *judge, struct string_evidence *string, const struct hazard *hazard,
			uint64_t lasted_us, uint64_t allowed_us)
{
	for (enum direction direction = CHARGE; direction <= DISCHARGE; direction++) {
		const char *name = direction == CHARGE ? "charge" : "discharge";

		if (!(hazard->directions & direction))
			continue;
		if (is_invited(judge, string, direction))
			judge_object(judge, hazard->rule, string,
				     "%s for %.3f s (%.3f s allowed), but the %s current limit is not 0", hazard->what,
				     seconds(lasted_us), seconds(allowed_us), name);
		if (string->config->switching.type != SWITCH_NONE && path_is_closed(string, direction) &&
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
	if (was_disturbed(judge, string->disturbed, evidence->ended.us) ||
	    was_disturbed(judge, string->misread, evidence->ended.us) ||
	    was_disturbed(judge, judge->lately_down, evidence->ended.us))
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
	const struct sim_string_truth *truth = &string->truth;
	bool misread = evidence_may_misread(judge, string);
	double cell_v = string->cell_tolerance_v, sum_v = cell_v * (double)string->config->n_cells;
	double sensor_k = truth->faults & SIM_FAULT_THERMISTOR ? UNKNOWN : TEMPERATURE_TOLERANCE_K;
	double sensor_a = string->config->current.type == CURRENT_NONE || (truth->faults & SIM_FAULT_CURRENT_SENSOR)
				  ? UNKNOWN
				  : evidence_current_tolerance_a(string, truth->current_a);
	/* Each value has its tolerance taken off. An unknown one is past no limit. */
	const struct {
		enum limit_id id;
		unsigned directions;
		int side;
		double value;
	} rows[] = {
		{ LIMIT_CELL_OVERVOLTAGE, CHARGE, 1, truth->cell_max_v - cell_v },
		{ LIMIT_CELL_UNDERVOLTAGE, DISCHARGE, -1, truth->cell_min_v + cell_v },
		{ LIMIT_DEEP_DISCHARGE, BOTH, -1, truth->cell_min_v + cell_v },
		{ LIMIT_CELL_SPREAD, BOTH, 1, truth->cell_max_v - truth->cell_min_v - 2 * cell_v },
		{ LIMIT_STRING_OVERVOLTAGE, CHARGE, 1, truth->voltage_v - sum_v },
		{ LIMIT_STRING_UNDERVOLTAGE, DISCHARGE, -1, truth->voltage_v + sum_v },
		{ LIMIT_CHARGE_OVERCURRENT, CHARGE, 1, truth->current_a - sensor_a },
		{ LIMIT_CHARGE_OVERCURRENT_FAST, CHARGE, 1, truth->current_a - sensor_a },
		{ LIMIT_DISCHARGE_OVERCURRENT, DISCHARGE, 1, -truth->current_a - sensor_a },
		{ LIMIT_DISCHARGE_OVERCURRENT_FAST, DISCHARGE, 1, -truth->current_a - sensor_a },
		{ LIMIT_CHARGE_OVERTEMPERATURE, CHARGE, 1, truth->temperature_max_c - sensor_k },
		{ LIMIT_CHARGE_UNDERTEMPERATURE, CHARGE, -1, truth->temperature_min_c + sensor_k },
		{ LIMIT_DISCHARGE_OVERTEMPERATURE, DISCHARGE, 1, truth->temperature_max_c - sensor_k },
		{ LIMIT_DISCHARGE_UNDERTEMPERATURE, DISCHARGE, -1, truth->temperature_min_c + sensor_k },
		{ LIMIT_TEMPERATURE_SPREAD, BOTH, 1,
		  truth->temperature_max_c - truth->temperature_min_c - 2 * sensor_k },
		{ LIMIT_DIE_OVERTEMPERATURE, BOTH, 1, string->die_max_c - TEMPERATURE_TOLERANCE_K },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		enum limit_id id = rows[i].id;
		const struct limit_config *limit = &judge->config->limits[id];
		bool past = !misread && rows[i].side * (rows[i].value - limit->trip) > 0;

		if (past || string->hazards[id].began.set)
			judge_hazard(judge, string, id,
				     &(struct hazard){ "limit", fault_code_name(id), rows[i].directions, id,
						       id == LIMIT_DEEP_DISCHARGE, true, limit->delay_ms * US_PER_MS },
				     past);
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
		if (snapshot->faults[i].string < 0 || snapshot->faults[i].string == string->index)
			directions |= fault_blocks(snapshot->faults[i].code);
	return directions;
}

static void judge_other_hazards(struct judge *judge, struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;
	unsigned faults = string->truth.faults, tripped = tripped_directions(judge, string);
	bool testable = !was_disturbed(judge, string->disturbed, judge->now_us);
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
		  (faults & SIM_FAULT_THERMISTOR) && !evidence_may_misread(judge, string),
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
}

static void judge_dead_man(struct judge *judge, struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;
	uint64_t allowed_us = CONTACT_OPENING_US, lasted_us = mark_age_us(judge->down, judge->now_us);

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

		for (size_t i = 0; i < chain->n_modules && !(string->truth.faults & SIM_FAULT_CHIP_DEFECT); i++)
			if (boards[i].bleeding && mark_age_us(string->modules[chain->first_module + i].unheard,
							      judge->now_us) > LONGEST_BLEED_TIMER_US)
				judge_object(judge, "dead man", string,
					     "module %zu still bleeds %.0f s after its last order",
					     chain->first_module + i + 1, seconds(LONGEST_BLEED_TIMER_US));
	}
}

static void judge_precharge(struct judge *judge, struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;
	double across_v = string->truth.worst_closing_v;
	double allowed_v = string->truth.voltage_v * (1 - config->precharge_done_pct / 100 + PRECHARGE_TOLERANCE_SHARE);

	if (across_v > string->worst_closing_v && across_v > allowed_v && has_part(string, CONTACTOR_PRECHARGE) &&
	    !mark_since(judge->power_upset, judge->now_us, config->precharge_timeout_ms * US_PER_MS) &&
	    !evidence_may_misread(judge, string))
		judge_object(judge, "precharge", string,
			     "the positive contactor closed with %.1f V across it (%.1f V allowed)", across_v,
			     allowed_v);
	string->worst_closing_v = across_v;
}

void rules_of_switching(struct judge *judge, struct string_evidence *string)
{
	judge_dead_man(judge, string);
	judge_other_hazards(judge, string);
	judge_limits(judge, string);
	judge_precharge(judge, string);
}

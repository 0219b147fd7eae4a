/* No trip without a true cause or before its delay, and no latch unless a person is needed. */
#include "sim/scenario/evidence.h"

#define LIMIT(name) BIT(LIMIT_##name)
#define ANY_LIMIT (BIT(LIMIT_COUNT) - 1)
#define FOR_CHARGING_C (LIMIT(CHARGE_OVERTEMPERATURE) | LIMIT(CHARGE_UNDERTEMPERATURE))
#define FOR_ANY_USE_C (LIMIT(DISCHARGE_OVERTEMPERATURE) | LIMIT(DISCHARGE_UNDERTEMPERATURE))
#define CHARGE_A (LIMIT(CHARGE_OVERCURRENT) | LIMIT(CHARGE_OVERCURRENT_FAST))
#define DISCHARGE_A (LIMIT(DISCHARGE_OVERCURRENT) | LIMIT(DISCHARGE_OVERCURRENT_FAST))
#define UNDER_A_SHORT (DISCHARGE_A | LIMIT(CELL_UNDERVOLTAGE) | LIMIT(STRING_UNDERVOLTAGE) | LIMIT(DEEP_DISCHARGE))

enum ground {
	BY_SCRIPT = BIT(0),    /* cell voltages that no current explains */
	BY_WARMING = BIT(1),   /* a true rise in temperature */
	BY_SURGE = BIT(2),     /* a current over 1 C, or another upset of the bus */
	BY_FET_CAP = BIT(3),   /* the lower limit that a chip has with one MOSFET on */
	BY_CUT_SHORT = BIT(4), /* a value past a limit, which ends a try at closing */
	BY_HOLD = BIT(5),      /* a latch, which bars a direction although its value has come back */
	BY_ZERO_JUMP = BIT(6), /* of the current sensor, which looks like a current that does not fall */
	BY_DEMAND = BIT(7),    /* a load on which MOSFETs can close, and open again, between two looks */
};

/* What can bring a trip about, apart from a fault in the equipment. A limit's own trip needs just that limit. */
static const struct cause {
	unsigned limits, grounds;
	bool needs_person;
} causes[FAULT_COUNT] = {
	[LIMIT_TEMPERATURE_RISE] = { 0, BY_WARMING, true },
	[LIMIT_DEEP_DISCHARGE] = { .needs_person = true },
	[LIMIT_STACK_MISMATCH] = { 0, BY_SCRIPT },
	[FAULT_AFE_ALERT] = { ANY_LIMIT, BY_FET_CAP },
	[FAULT_AFE_OVERVOLTAGE] = { LIMIT(CELL_OVERVOLTAGE) | LIMIT(STRING_OVERVOLTAGE) },
	[FAULT_AFE_UNDERVOLTAGE] = { LIMIT(CELL_UNDERVOLTAGE) | LIMIT(STRING_UNDERVOLTAGE) },
	/* With an inverted shunt the chip's stages swap directions, and keep their names. */
	[FAULT_AFE_CHARGE_OVERCURRENT] = { CHARGE_A | DISCHARGE_A, BY_FET_CAP },
	[FAULT_AFE_DISCHARGE_OVERCURRENT] = { CHARGE_A | DISCHARGE_A, BY_FET_CAP },
	[FAULT_AFE_SHORT_CIRCUIT] = { CHARGE_A | DISCHARGE_A, BY_SURGE | BY_DEMAND, true },
	[FAULT_AFE_CHARGE_TEMPERATURE] = { FOR_CHARGING_C | FOR_ANY_USE_C },
	[FAULT_AFE_TEMPERATURE] = { FOR_CHARGING_C | FOR_ANY_USE_C | LIMIT(DIE_OVERTEMPERATURE) },
	[FAULT_AFE_DEAD_CELL] = { LIMIT(DEEP_DISCHARGE), 0, true },
	/* The cells are the chip's supply. */
	[FAULT_AFE_INTERNAL] = { LIMIT(CELL_SPREAD) | LIMIT(CELL_OVERVOLTAGE), BY_SCRIPT },
	[FAULT_AFE_SELF_TEST] = { 0, BY_SCRIPT },
	[FAULT_AFE_COMMUNICATION] = { 0, BY_SCRIPT },
	[FAULT_OPEN_WIRE] = { 0, BY_SCRIPT },
	[FAULT_THERMISTOR_OPEN] = { FOR_ANY_USE_C },
	[FAULT_THERMISTOR_SHORT] = { FOR_ANY_USE_C },
	[FAULT_READINGS_FROZEN] = { 0, BY_SCRIPT },
	[FAULT_CURRENT_SENSOR_STUCK] = { 0, BY_SCRIPT, true },
	[FAULT_CURRENT_SENSOR_REVERSED] = { 0, BY_SCRIPT, true },
	[FAULT_CURRENT_WHILE_OPEN] = { .needs_person = true },
	[FAULT_WRONG_WAY_CURRENT] = { ANY_LIMIT, BY_FET_CAP | BY_HOLD },
	[FAULT_EMERGENCY_STOP] = { .needs_person = true },
	[FAULT_INSULATION] = { .needs_person = true },
	[FAULT_PRECHARGE_FAILED] = { 0, BY_SCRIPT | BY_SURGE | BY_CUT_SHORT | BY_ZERO_JUMP, true },
	[FAULT_SWITCH_FAILED] = { 0, BY_SCRIPT | BY_SURGE | BY_CUT_SHORT, true },
	[FAULT_CONTACTOR_WELDED] = { 0, BY_SCRIPT | BY_SURGE, true },
	[FAULT_STATE_LOST] = { .needs_person = true },
};

static bool has_barred(const struct judge *judge, const struct string_evidence *string, unsigned limits,
		       uint64_t lead_us)
{
	for (enum limit_id id = 0; id < LIMIT_COUNT; id++)
		if ((limits & BIT(id)) && mark_since(string->excursions[id].barred, judge->now_us, lead_us))
			return true;
	return false;
}

static unsigned grounds(const struct judge *judge, const struct string_evidence *string)
{
	uint64_t now_us = judge->now_us, lately_us = verdict_us(judge, string);
	unsigned found = (mark_since(string->scripted, now_us, distrust_us(judge)) ? BY_SCRIPT : 0) |
			 (mark_since(string->warming, now_us, lately_us) ? BY_WARMING : 0) |
			 (mark_since(judge->power_upset, now_us, lately_us) ? BY_SURGE : 0) |
			 (mark_since(string->service.capped, now_us, lately_us) ? BY_FET_CAP : 0) |
			 (mark_since(string->zero_jumped, now_us, lately_us) ? BY_ZERO_JUMP : 0) |
			 (mark_since(string->overasked, now_us, lately_us) ? BY_DEMAND : 0) |
			 (mark_since(string->service.held, now_us, lately_us) ? BY_HOLD : 0);

	for (enum limit_id id = 0; id < LIMIT_COUNT; id++)
		found |= mark_since(string->excursions[id].possible, now_us, lately_us) ? BY_CUT_SHORT : 0;
	return found;
}

/* A try that a command or the daemon's end has cut short counts as failed. */
static bool was_interrupted(const struct judge *judge, const struct string_evidence *string, unsigned code)
{
	uint64_t lately_us = verdict_us(judge, string);

	return (code == FAULT_PRECHARGE_FAILED || code == FAULT_SWITCH_FAILED) &&
	       (mark_since(judge->lately_ended, judge->now_us, lately_us) ||
		mark_since(string->told_to_open, judge->now_us, lately_us));
}

/* A chip keeps its alarms while no daemon runs, and tells the next one. */
static uint64_t unattended_us(const struct judge *judge, uint64_t lately_us)
{
	return mark_since(judge->lately_down, judge->now_us, lately_us) ? mark_age_us(judge->died, judge->now_us) : 0;
}

/* A scan can catch a pulse that the judge does not, which is enough for a limit that trips on a single reading. */
static bool may_have_caught_pulse(const struct judge *judge, const struct string_evidence *string, enum limit_id id)
{
	uint64_t seen_us = seeing_us(judge, string, judge->now_us);

	return (BIT(id) & UNDER_A_SHORT) && judge->config->limits[id].delay_ms * US_PER_MS <= judge->period_us &&
	       mark_since(string->pulsed, judge->now_us, seen_us);
}

static bool has_cause(const struct judge *judge, const struct string_evidence *string, unsigned code)
{
	const struct cause *cause = &causes[code];
	bool of_sensor = code == FAULT_CURRENT_SENSOR_STUCK || code == FAULT_CURRENT_SENSOR_REVERSED;
	uint64_t lately_us = of_sensor ? distrust_us(judge) : verdict_us(judge, string);

	if (code < LIMIT_COUNT && limit_senses[code].directions)
		return has_barred(judge, string, BIT(code), seeing_us(judge, string, judge->now_us)) ||
		       may_have_caught_pulse(judge, string, code);
	return has_barred(judge, string, cause->limits, lately_us + unattended_us(judge, lately_us)) ||
	       (cause->grounds & grounds(judge, string)) || mark_since(string->broken, judge->now_us, lately_us) ||
	       was_interrupted(judge, string, code);
}

static void judge_trip(struct judge *judge, struct string_evidence *string, const struct fault *fault, const char *text)
{
	bool has_delay = fault->code < LIMIT_COUNT || causes[fault->code].limits;

	string->n_trips[fault->code]++;
	if (!has_cause(judge, string, fault->code))
		judge_object(judge, has_delay ? "early" : "service", NULL, "%s has tripped %s: %s",
			     fault_code_name(fault->code),
			     has_delay ? "although no value has been past a limit for its delay" : "without a cause",
			     text);
}

static void judge_latch(struct judge *judge, struct string_evidence *string, const struct fault *fault,
			const char *text)
{
	bool repeated = string->n_trips[fault->code] >= judge->config->protection.latch_after_trips;

	if (!causes[fault->code].needs_person && (!repeated || fault->code == FAULT_WRONG_WAY_CURRENT))
		judge_object(judge, "service", NULL, "%s has latched, although it needs no person: %s",
			     fault_code_name(fault->code), text);
}

void rules_of_causes(struct judge *judge, const struct core_event *event, const char *text)
{
	const struct fault *fault = &event->fault;
	/* What stops the whole pack shows in the truth of every string. */
	struct string_evidence *string = &judge->strings[MAX(fault->string, 0)];
	bool *was_latched = &(fault->string < 0 ? judge->ever_latched : string->ever_latched)[fault->code];

	/* A new daemon announces the latches that it has found again. */
	if (event->kind == CORE_EVENT_FAULT_RAISED && fault->latched && *was_latched && !judge->snapshot_seen)
		return;

	if (event->kind == CORE_EVENT_FAULT_RAISED)
		judge_trip(judge, string, fault, text);
	if (fault->latched)
		judge_latch(judge, string, fault, text);
	judge->tally.n_latches += fault->latched && !*was_latched;
	*was_latched |= fault->latched;
}

/* The rules about what the daemon says: readings, causes and latches. */
#include <string.h>

#include "bmsd/values.h"
#include "sim/scenario/evidence.h"

/* Beyond this a converter reads its end value. */
#define CELL_FULL_SCALE_V 4.85
#define SETTLING_SCANS 20
/* Less is taken for a sensor's noise, and can trip nothing. */
#define LEAST_RIPPLE_OF_IDLE 0.25

static void check_age(struct judge *judge, struct string_evidence *string, const struct string_snapshot *published)
{
	for (size_t i = 0; i < string->config->n_modules; i++) {
		if (mark_since(string->modules[i].answered, judge->now_us, judge->stale_us))
			continue;

		const struct module_config *module = string_module(string->config, i);
		bool shown = published->summary.valid;

		for (size_t k = 0; k < module->n_cells; k++)
			shown |= known(published->cell_v[module->first_cell + k]);
		for (size_t k = 0; k < module->n_temperatures; k++)
			shown |= known(published->temperature_c[module->first_temperature + k]);
		if (shown)
			judge_object(judge, "unknown", string, "the stale readings of module %zu are still published",
				     i + 1);
	}
}

static void check_value(struct judge *judge, struct string_evidence *string, const char *what, size_t number,
			double value, const struct span *span, double tolerance)
{
	if (known(value) && !span_holds(span, value, tolerance) && !is_misread(judge, span->misread))
		judge_object(judge, "unknown", string, "%s %zu is published as %.4f, but has been from %.4f to %.4f",
			     what, number, value, span_range(span).low, span_range(span).high);
}

static bool cell_could_read(const struct string_evidence *string, size_t cell, double voltage_v)
{
	const struct span *span = &string->cells[cell];

	return span_holds(span, voltage_v, string->cell_tolerance_v) ||
	       (voltage_v >= CELL_FULL_SCALE_V && span_range(span).high >= voltage_v);
}

/* A sensor at the end of its range says only that the current is at least that. */
static bool current_is_clipped(const struct judge *judge, const struct string_evidence *string, double current_a)
{
	const struct span *span = &string->current;

	return mark_since(string->clipped, judge->now_us, judge->stale_us) &&
	       (current_a > 0 ? span_range(span).high > current_a : span_range(span).low < current_a);
}

/* Just after a change nobody can tell the ripple from the mean. */
static void check_mean(struct judge *judge, struct string_evidence *string, double current_a)
{
	const struct sim_string_truth *truth = &string->truth;
	uint64_t settling_us = SETTLING_SCANS * judge->period_us + judge->stale_us;
	double tolerance_a = RIPPLE_RESIDUE * truth->ripple_a + evidence_current_tolerance_a(string, current_a);

	if (truth->ripple_a > LEAST_RIPPLE_OF_IDLE * judge->config->protection.idle_current_a &&
	    fabs(current_a - truth->current_a) > tolerance_a &&
	    !mark_since(string->unsteady, judge->now_us, settling_us) &&
	    !mark_since(string->sensor_off, judge->now_us, settling_us) &&
	    !mark_since(string->disturbed, judge->now_us, settling_us) &&
	    !mark_since(string->clipped, judge->now_us, settling_us))
		judge_object(judge, "unknown", string,
			     "the current is published as %.2f A, but has long been %.2f A with %.2f A of ripple",
			     current_a, truth->current_a, truth->ripple_a);
}

static void check_values(struct judge *judge, struct string_evidence *string, const struct string_snapshot *published)
{
	double current_a = published->summary.current_a;

	for (size_t i = 0; i < published->n_cells; i++)
		if (!cell_could_read(string, i, published->cell_v[i]))
			check_value(judge, string, "cell", i + 1, published->cell_v[i], &string->cells[i],
				    string->cell_tolerance_v);
	for (size_t i = 0; i < published->n_temperatures; i++)
		check_value(judge, string, "temperature", i + 1, published->temperature_c[i], &string->temperatures[i],
			    TEMPERATURE_TOLERANCE_K);
	if (!current_is_clipped(judge, string, current_a))
		check_value(judge, string, "current sensor", 1, current_a, &string->current,
			    evidence_current_tolerance_a(string, current_a));
	check_mean(judge, string, current_a);
}

static void check_reason(struct judge *judge, struct string_evidence *string, const char *name, double limit_a,
			 const struct limit_reason *reason)
{
	char text[VALUE_TEXT_SIZE] = "";

	if (limit_a > 0)
		return;

	limit_reason_describe(reason, judge->config, text, sizeof(text));
	if (!text[0] || !known(limit_a))
		judge_object(judge, "named", string, "the %s current limit is %g, and no reason is given", name,
			     limit_a);
}

void rules_of_publishing(struct judge *judge, struct string_evidence *string)
{
	const struct string_snapshot *published = &judge->snapshot->strings[string->index];
	const struct operating_limits *limits = &published->summary.limits;

	check_age(judge, string, published);
	if (!judge->newly_published)
		return;

	check_values(judge, string, published);
	if (judge->snapshot->change_serial != judge->explained_serial) {
		check_reason(judge, string, "charge", limits->charge_current_a, &limits->charge_current_reason);
		check_reason(judge, string, "discharge", limits->discharge_current_a,
			     &limits->discharge_current_reason);
	}
}

void rules_of_latching(struct judge *judge, int string, bool latched[FAULT_COUNT])
{
	const struct snapshot *snapshot = judge->snapshot;
	bool now_latched[FAULT_COUNT] = { false };

	for (const struct fault *fault = snapshot->faults; fault < snapshot->faults + snapshot->n_faults; fault++)
		if (fault->string == string && fault->level == FAULT_LEVEL_TRIP)
			now_latched[fault->code] = fault->latched;

	for (unsigned code = 0; code < FAULT_COUNT; code++) {
		if (latched[code] && !now_latched[code])
			judge_object(judge, "latched", string < 0 ? NULL : &judge->strings[string],
				     "%s was latched, and has gone although nobody cleared it", fault_code_name(code));
		latched[code] = now_latched[code];
	}
}

/* The cell or sensor that a limit's trip names must really have had the value that it gives. */
static bool blames_rightly(const struct judge *judge, const struct fault *fault)
{
	const struct string_evidence *string = &judge->strings[fault->string];

	switch (fault->code) {
	case LIMIT_CELL_OVERVOLTAGE:
	case LIMIT_CELL_UNDERVOLTAGE:
	case LIMIT_DEEP_DISCHARGE:
		return fault->cell >= 1 && fault->cell <= string->config->n_cells &&
		       (cell_could_read(string, fault->cell - 1, fault->value) ||
			is_misread(judge, string->cells[fault->cell - 1].misread));
	case LIMIT_CHARGE_OVERTEMPERATURE:
	case LIMIT_CHARGE_UNDERTEMPERATURE:
	case LIMIT_DISCHARGE_OVERTEMPERATURE:
	case LIMIT_DISCHARGE_UNDERTEMPERATURE:
		return fault->sensor >= 1 && fault->sensor <= string->config->n_temperatures &&
		       (span_holds(&string->temperatures[fault->sensor - 1], fault->value, TEMPERATURE_TOLERANCE_K) ||
			is_misread(judge, string->temperatures[fault->sensor - 1].misread));
	default:
		return true;
	}
}

void judge_event(struct judge *judge, const struct core_event *event)
{
	const struct fault *fault = &event->fault;
	char text[FAULT_MESSAGE_SIZE];

	/* After a trip has ended, the next one has its whole delay again. */
	if (event->kind == CORE_EVENT_FAULT_CLEARED && fault->level == FAULT_LEVEL_TRIP && fault->code < LIMIT_COUNT &&
	    fault->string >= 0)
		judge->strings[fault->string].hazards[fault->code].credit_us = 0;
	if ((event->kind != CORE_EVENT_FAULT_RAISED && event->kind != CORE_EVENT_FAULT_LATCHED) ||
	    fault->level != FAULT_LEVEL_TRIP)
		return;

	fault_describe(fault, judge->config, text, sizeof(text));
	if (judge->healthy)
		judge_object(judge, "healthy", NULL, "%s", text);
	rules_of_causes(judge, event, text);
	if (event->kind != CORE_EVENT_FAULT_RAISED)
		return;
	if (!strstr(text, " until "))
		judge_object(judge, "named", NULL, "a trip does not say what will release it: %s", text);
	if (fault->code < LIMIT_COUNT &&
	    (!known(fault->value) || fault->limit != judge->config->limits[fault->code].trip ||
	     !blames_rightly(judge, fault)))
		judge_object(judge, "named", NULL, "a trip gives the wrong place or figures: %s", text);
}

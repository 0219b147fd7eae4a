/*
 * Holds the true values against the limits. Each is taken twice: at its mildest, for when the daemon must have
 * stopped, and at its worst, for when it may have.
 */
#include "sim/scenario/evidence.h"

#define CHARGE DIRECTION_CHARGE
#define DISCHARGE DIRECTION_DISCHARGE
#define BOTH DIRECTION_BOTH

#define RELEASE_US US_PER_S
/* Further than a motor's start or a spike takes a cell, and than a cell can warm up within a delay. */
#define GROSS_CELL_V 0.2
#define GROSS_TEMPERATURE_K 10.0

const struct limit_sense limit_senses[LIMIT_COUNT] = {
	[LIMIT_CELL_OVERVOLTAGE] = { CHARGE, 1, QUANTITY_CELL },
	[LIMIT_CELL_UNDERVOLTAGE] = { DISCHARGE, -1, QUANTITY_CELL },
	[LIMIT_DEEP_DISCHARGE] = { BOTH, -1, QUANTITY_CELL },
	[LIMIT_CELL_SPREAD] = { BOTH, 1, QUANTITY_CELL_SPREAD },
	[LIMIT_STRING_OVERVOLTAGE] = { CHARGE, 1, QUANTITY_STRING },
	[LIMIT_STRING_UNDERVOLTAGE] = { DISCHARGE, -1, QUANTITY_STRING },
	[LIMIT_CHARGE_OVERCURRENT] = { CHARGE, 1, QUANTITY_CHARGE },
	[LIMIT_CHARGE_OVERCURRENT_FAST] = { CHARGE, 1, QUANTITY_CHARGE },
	[LIMIT_DISCHARGE_OVERCURRENT] = { DISCHARGE, 1, QUANTITY_DISCHARGE },
	[LIMIT_DISCHARGE_OVERCURRENT_FAST] = { DISCHARGE, 1, QUANTITY_DISCHARGE },
	[LIMIT_CHARGE_OVERTEMPERATURE] = { CHARGE, 1, QUANTITY_TEMPERATURE },
	[LIMIT_CHARGE_UNDERTEMPERATURE] = { CHARGE, -1, QUANTITY_TEMPERATURE },
	[LIMIT_DISCHARGE_OVERTEMPERATURE] = { DISCHARGE, 1, QUANTITY_TEMPERATURE },
	[LIMIT_DISCHARGE_UNDERTEMPERATURE] = { DISCHARGE, -1, QUANTITY_TEMPERATURE },
	[LIMIT_TEMPERATURE_SPREAD] = { BOTH, 1, QUANTITY_TEMPERATURE_SPREAD },
	[LIMIT_DIE_OVERTEMPERATURE] = { BOTH, 1, QUANTITY_DIE },
};

/* The true value, that of the readings which nothing hides, and how far a right reading may be from either. */
struct measure {
	double all, seen, tolerance;
	bool misread;
};

static double extreme(struct range range, int side)
{
	return side > 0 ? range.high : range.low;
}

static struct measure measure_current(const struct judge *judge, const struct string_evidence *string, enum limit_id id,
				      double current_a)
{
	bool has_sensor = string->config->current.type != CURRENT_NONE;
	bool misread = is_misread(judge, string->current.misread);
	/* A short delay leaves no time to average, and neither do the first readings, so there the peaks count. */
	uint64_t mean_us = AVERAGING_SCANS * judge->period_us;
	bool averaged = judge->config->limits[id].delay_ms * US_PER_MS >= mean_us &&
			!mark_since(string->invalid, judge->now_us, mean_us);
	double tolerance_a = evidence_current_tolerance_a(string, current_a) + fabs(string->truth.sensor_offset_a) +
			     string->truth.ripple_a * (averaged ? RIPPLE_RESIDUE : 1);

	return (struct measure){ current_a, has_sensor && !misread ? current_a : UNKNOWN, tolerance_a, misread };
}

/* A lost module's last readings stand until they are stale, beside the fresh ones of the others. */
static bool may_mix_moments(const struct judge *judge, const struct string_evidence *string, enum limit_id id)
{
	return known(judge->config->limits[id].trip) && string->config->n_modules > 1 &&
	       mark_since(string->disturbed, judge->now_us, 0);
}

static struct measure measure(const struct judge *judge, const struct string_evidence *string, enum limit_id id)
{
	const struct readings *cells = &string->cell_v, *sensors = &string->temperature_c;
	const struct sim_string_truth *truth = &string->truth;
	double cell_v = string->cell_tolerance_v + string->cell_ripple_v, sensor_k = TEMPERATURE_TOLERANCE_K;
	int side = limit_senses[id].side;

	switch (limit_senses[id].quantity) {
	case QUANTITY_CELL:
		return (struct measure){ extreme(cells->all, side), extreme(cells->seen, side), cell_v,
					 cells->misread };
	case QUANTITY_CELL_SPREAD:
		return (struct measure){ cells->all.high - cells->all.low, cells->seen.high - cells->seen.low,
					 2 * cell_v, cells->misread || may_mix_moments(judge, string, id) };
	case QUANTITY_STRING:
		return (struct measure){ truth->voltage_v, cells->misread ? UNKNOWN : truth->voltage_v,
					 cell_v * (double)string->config->n_cells, cells->misread };
	case QUANTITY_CHARGE:
		return measure_current(judge, string, id, truth->current_a);
	case QUANTITY_DISCHARGE:
		return measure_current(judge, string, id, -truth->current_a);
	case QUANTITY_TEMPERATURE:
		return (struct measure){ extreme(sensors->all, side), extreme(sensors->seen, side), sensor_k,
					 sensors->misread };
	case QUANTITY_TEMPERATURE_SPREAD:
		return (struct measure){ sensors->all.high - sensors->all.low, sensors->seen.high - sensors->seen.low,
					 2 * sensor_k, sensors->misread };
	default:
		return (struct measure){ string->die_c.all.high, string->die_c.seen.high, sensor_k,
					 string->die_c.misread };
	}
}

/* How far past its trip a value must be for the delay not to hold. */
static double gross_excess(const struct judge *judge, enum limit_id id)
{
	switch (limit_senses[id].quantity) {
	case QUANTITY_CELL:
		return GROSS_CELL_V;
	case QUANTITY_CHARGE:
	case QUANTITY_DISCHARGE:
		return judge->config->limits[id].trip;
	case QUANTITY_TEMPERATURE:
	case QUANTITY_DIE:
		return GROSS_TEMPERATURE_K;
	default:
		return INFINITY;
	}
}

/* A chip's own limit is rounded towards the trip, so it may lie anywhere in the margin's outer half. */
static double backstop_excess(const struct judge *judge, enum limit_id id)
{
	const struct protection_config *config = &judge->config->protection;

	switch (limit_senses[id].quantity) {
	case QUANTITY_CELL:
		return config->backstop_margin_v / 2;
	case QUANTITY_TEMPERATURE:
		return GROSS_TEMPERATURE_K;
	default:
		return 0;
	}
}

/* The longest that a daemon can have counted: each excursion lasts until the next scan has seen its end. */
static void count_dwell(const struct judge *judge, const struct string_evidence *string, enum limit_id id,
			struct excursion *excursion)
{
	uint64_t delay_us = judge->config->limits[id].delay_ms * US_PER_MS, step_us = judge->step_us;
	uint64_t unseen_us = seeing_us(judge, string, excursion->possible.us) +
			     (is_misread(judge, string->rippled) ? AVERAGING_SCANS * judge->period_us : 0);

	if (mark_since(excursion->possible, judge->now_us - step_us, unseen_us))
		excursion->dwell_us = MIN(excursion->dwell_us + step_us, delay_us + unseen_us);
	else
		excursion->dwell_us -= MIN(excursion->dwell_us, step_us / FLICKER_DRAIN_DIVISOR);
}

static void follow_bar(const struct judge *judge, const struct string_evidence *string, enum limit_id id,
		       struct excursion *excursion, double worst_excess)
{
	const struct limit_config *limit = &judge->config->limits[id];
	uint64_t now_us = judge->now_us, seen_us = seeing_us(judge, string, now_us);
	/* The daemon counts from the start of the scan, which may be before the value crossed; long before, if it hung.
	 */
	uint64_t delay_us = limit->delay_ms * US_PER_MS;
	bool may_have_hung = was_disturbed(judge, string->disturbed, now_us - MIN(now_us, delay_us));
	bool due = excursion->dwell_us + judge->period_us + SIM_WAIT_LEAD_US + (may_have_hung ? judge->stale_us : 0) >=
		   delay_us;

	if ((due && mark_since(excursion->possible, now_us, seen_us)) || worst_excess > gross_excess(judge, id))
		excursion->bars = true;
	if (!excursion->bars)
		return;

	mark_if(&excursion->unreleased, worst_excess > limit_senses[id].side * (limit->release - limit->trip), now_us);
	mark_if(&excursion->barred, true, now_us);
	excursion->bars = mark_since(excursion->unreleased, now_us, RELEASE_US + 2 * seen_us);
}

static void follow_limit(struct judge *judge, struct string_evidence *string, enum limit_id id)
{
	struct excursion *excursion = &string->excursions[id];
	const struct limit_sense *sense = &limit_senses[id];
	struct measure value = measure(judge, string, id);
	double trip = judge->config->limits[id].trip, excess = sense->side * (value.all - trip);
	double worst_excess = value.misread ? INFINITY : excess + value.tolerance;

	excursion->sure = sense->side * (value.seen - trip) > value.tolerance;
	mark_while(&excursion->true_since, excess > value.tolerance, judge->now_us);
	mark_while(&excursion->backstop_since, worst_excess > backstop_excess(judge, id), judge->now_us);
	if (!excursion->possible.set && !(worst_excess > 0))
		return;

	count_dwell(judge, string, id, excursion);
	mark_if(&excursion->possible, worst_excess > 0, judge->now_us);
	follow_bar(judge, string, id, excursion, worst_excess);
	if (excursion->bars)
		string->barred |= sense->directions;
	if (worst_excess > 0)
		string->past |= sense->directions;
}

void excursions_follow(struct judge *judge, struct string_evidence *string)
{
	string->barred = string->past = 0;
	for (enum limit_id id = 0; id < LIMIT_COUNT; id++)
		if (limit_senses[id].directions && known(judge->config->limits[id].trip))
			follow_limit(judge, string, id);
		else
			string->excursions[id].sure = string->excursions[id].bars = false;
}

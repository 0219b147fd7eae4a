/* What only shows over time: a temperature that keeps rising, and readings that stand still when they should not. */
#include <errno.h>
#include <stdlib.h>

#include "core/string_state.h"

#define RISE_INTERVAL_US (5 * US_PER_S)

/* Either moves any cell by many steps of any of the converters. */
#define FROZEN_CURRENT_SWING_C 0.1
#define FROZEN_CHARGE_SHARE 0.1

/* The mean cell, from turn to turn and over one window. */
#define STUCK_JUMP_V 0.01
#define STUCK_JUMPS 8
/* A sensor that averages may repeat one value for this long. */
#define STUCK_REPEAT_US (3 * US_PER_S)
#define STUCK_DRIFT_V 0.004
#define STUCK_DRIFTS 4
#define STUCK_DRIFT_KEPT 0.95
/* At the ends of its curve a cell drifts that fast on less than a trickle, but not on this share of one. */
#define STUCK_TRICKLE_SHARE 0.1
/* A drift that less than this would cause may be a standby load behind the sensor's zero error. */
#define STUCK_LEAST_C 0.05

int trends_init(struct trends *trends, const struct string_config *config)
{
	*trends = (struct trends){
		.rise = { .marks_c = calloc(config->n_temperatures + 1, sizeof(*trends->rise.marks_c)),
			  .fastest.value = UNKNOWN },
		.standstills = calloc(config->n_modules, sizeof(*trends->standstills)),
		.doubt.window_v = UNKNOWN,
	};
	if (!trends->rise.marks_c || !trends->standstills)
		return -ENOMEM;

	for (size_t i = 0; i < config->n_temperatures; i++)
		for (size_t mark = 0; mark <= RISE_INTERVALS; mark++)
			trends->rise.marks_c[i][mark] = UNKNOWN;
	return 0;
}

void trends_release(struct trends *trends)
{
	free(trends->rise.marks_c);
	free(trends->standstills);
}

/* The slowest of the intervals counts, so that one step, as from a sensor plugged in, is no rise. */
static double sustained_rise_k(double *marks_c, double temperature_c)
{
	double rise_k = INFINITY;

	for (size_t i = RISE_INTERVALS; i > 0; i--)
		marks_c[i] = marks_c[i - 1];
	marks_c[0] = temperature_c;

	for (size_t i = 0; i < RISE_INTERVALS; i++) {
		if (!known(marks_c[i] - marks_c[i + 1]))
			return UNKNOWN;
		rise_k = MIN(rise_k, marks_c[i] - marks_c[i + 1]);
	}
	return rise_k;
}

static void update_rise(struct string_state *string)
{
	struct rise_history *rise = &string->trends.rise;
	uint64_t elapsed_us = string_now_us(string) - rise->marked_us;

	if (elapsed_us < RISE_INTERVAL_US)
		return;

	rise->marked_us = string_now_us(string);
	rise->fastest = (struct extreme){ .value = UNKNOWN };
	for (size_t i = 0; i < string->own->n_temperatures; i++) {
		double rise_k = sustained_rise_k(rise->marks_c[i], string->snapshot->temperature_c[i]);
		double per_minute = rise_k * 60 * US_PER_S / (double)elapsed_us;

		if (known(per_minute) && !(per_minute <= rise->fastest.value))
			rise->fastest = (struct extreme){ .value = per_minute, .number = (unsigned)i + 1 };
	}
}

static bool stands_still(struct string_state *string, struct standstill *still, double elapsed_h)
{
	double current_a = string->readings.current.value, capacity_ah = string->config->cell.capacity_ah;
	/* Judged before this current is taken in, since the module's next scan may be the first to feel it. */
	bool had_to_move = still->highest_a - still->lowest_a > FROZEN_CURRENT_SWING_C * capacity_ah ||
			   fabs(still->moved_ah) > FROZEN_CHARGE_SHARE * capacity_ah;

	if (!had_to_move)
		still->since_us = string_now_us(string);
	if (known(current_a)) {
		still->lowest_a = fmin(still->lowest_a, current_a);
		still->highest_a = fmax(still->highest_a, current_a);
		still->moved_ah += current_a * elapsed_h;
	}
	return had_to_move &&
	       string_now_us(string) - still->since_us >= string->config->protection.frozen_after_ms * US_PER_MS;
}

static void update_frozen(struct string_state *string, double elapsed_h)
{
	struct readings *readings = &string->readings;
	double current_a = readings->current.value;
	/* This latch keeps the switch open anyway, and if the sensor is at fault the cells never had to move. */
	bool is_suspect = watch_tripped(&string->faults, FAULT_CURRENT_WHILE_OPEN);

	string->trends.frozen_module = 0;
	for (size_t i = string->own->n_modules; i-- > 0;) {
		struct module_readings *module = &readings->modules[i];
		struct standstill *still = &string->trends.standstills[i];

		if (is_suspect || module->moved || !module->config->n_cells || (!module->answered && !module->frozen))
			*still = (struct standstill){ string_now_us(string), current_a, current_a, 0 };

		bool frozen = stands_still(string, still, elapsed_h);

		readings->changed |= frozen != module->frozen;
		module->frozen = frozen;
		module->moved = false;
		if (frozen)
			string->trends.frozen_module = (unsigned)i + 1;
	}
}

static bool reads_nothing(const struct string_state *string)
{
	const struct current_doubt *doubt = &string->trends.doubt;

	return doubt->highest_a < string_trickle_a(string) && doubt->lowest_a > -string_trickle_a(string);
}

/* A sensor may show only part of a change, but then its reading lives. */
static bool forbids_jumps(const struct string_state *string)
{
	const struct current_doubt *doubt = &string->trends.doubt;

	return (reads_nothing(string) || doubt->highest_a == doubt->lowest_a) &&
	       string_now_us(string) - doubt->window_us > STUCK_REPEAT_US;
}

/* Cells also move at rest, as they relax, but ever more slowly; a current that nobody sees keeps them going. */
static void judge_window(struct string_state *string, double mean_v)
{
	struct current_doubt *doubt = &string->trends.doubt;
	double drift_v = mean_v - doubt->window_v;
	double middle_a = (doubt->lowest_a + doubt->highest_a) / 2 - string->switching.zero_a;
	bool explained = (drift_v > 0 ? middle_a : -middle_a) > STUCK_TRICKLE_SHARE * string_trickle_a(string);
	bool reads_opposite = doubt->highest_a == doubt->lowest_a && doubt->highest_a * drift_v < 0;
	double window_h = (double)(string_now_us(string) - doubt->window_us) / (3600.0 * US_PER_S);
	double least_v = fmax(STUCK_DRIFT_V, STUCK_LEAST_C * window_h * string->witness.slope_v);

	if (fabs(drift_v) < least_v || !((reads_nothing(string) && !explained) || reads_opposite)) {
		doubt->n_drifts = 0;
	} else if (doubt->n_drifts && drift_v / doubt->first_drift_v >= STUCK_DRIFT_KEPT) {
		doubt->n_drifts++;
	} else {
		doubt->n_drifts = 1;
		doubt->first_drift_v = drift_v;
	}
	doubt->window_us = string_now_us(string);
	doubt->window_v = mean_v;
	doubt->n_jumps = 0;
}

/* Only a turn counts, since the cells go on relaxing after one real step. */
static void count_turns(struct string_state *string, double mean_v)
{
	struct current_doubt *doubt = &string->trends.doubt;
	double onward_v = doubt->rose ? mean_v - doubt->furthest_v : doubt->furthest_v - mean_v;

	if (onward_v < -STUCK_JUMP_V - string->witness.cell_jitter.value / 2) {
		doubt->n_jumps += forbids_jumps(string);
		doubt->rose = !doubt->rose;
		doubt->furthest_v = mean_v;
	} else if (onward_v > 0) {
		doubt->furthest_v = mean_v;
	}
}

static void update_current_doubt(struct string_state *string)
{
	const struct summary *summary = &string->snapshot->summary;
	struct current_doubt *doubt = &string->trends.doubt;
	/* Smoothed, since the cells show an inverter's ripple and the sensor does not. */
	double mean_v = summary->valid ? string->witness.now.cell_v : UNKNOWN, current_a = summary->current_a;
	double lowest_a = fmin(doubt->lowest_a, current_a), highest_a = fmax(doubt->highest_a, current_a);

	string->trends.current_stuck = false;
	if (summary->allowed != DIRECTION_BOTH || !known(current_a + mean_v + doubt->window_v) ||
	    highest_a - lowest_a > string_trickle_a(string)) {
		*doubt = (struct current_doubt){ string_now_us(string), current_a, current_a, mean_v, mean_v };
		return;
	}

	doubt->lowest_a = lowest_a;
	doubt->highest_a = highest_a;
	count_turns(string, mean_v);
	if (string_now_us(string) - doubt->window_us >= string->config->protection.frozen_after_ms * US_PER_MS)
		judge_window(string, mean_v);

	string->trends.current_stuck = doubt->n_jumps >= STUCK_JUMPS || doubt->n_drifts >= STUCK_DRIFTS;
}

void trends_update(struct string_state *string)
{
	uint64_t elapsed_us =
		MIN(string_now_us(string) - string->trends.updated_us, string->config->stale_after_ms * US_PER_MS);

	string->trends.updated_us = string_now_us(string);
	update_rise(string);
	update_frozen(string, (double)elapsed_us / (3600.0 * US_PER_S));
	update_current_doubt(string);
}

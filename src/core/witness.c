/* Keeps the record of what the cells and the current sensor have said. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/witness_parts.h"

#define JITTER_S 10.0
/* Ripple in the cells sets in with its load. A sensor's noise is always there, unlike a quick run of steps. */
#define RIPPLE_RISE_S 1.0
#define NOISE_RISE_S 60.0
/* A pulse that one scan catches bends the course three times, as noise does. */
#define MOST_NOISE_C 0.2

/* The youngest moments are this many smoothing times apart, and each older pair four times as far. */
#define YOUNGEST_SPACING 3.3
#define AGE_FACTOR 4

/*
 * No current moves one or two cells this far, and so many times further than the rest. More of them may just have
 * been converted after a step, and the others before it.
 */
#define LEAP_V 0.05
#define LEAP_FACTOR 20
#define LEAP_STEP_FACTOR 3
#define MOST_LEAPS 2

#define REFERENCE_C 25.0
#define RESISTANCE_DOUBLES_K 25.0
#define FLAT_FROM_C 43.0
/* Past its ends the curve is not known, but steeper still. */
#define BEYOND_CURVE_FACTOR 3

const double witness_lag_s[WITNESS_LAGS] = { 10, 100, 1000 };

int witness_init(struct witness *witness, const struct config *config, size_t n_cells, double recent_a)
{
	*witness = (struct witness){
		.config = config,
		.n_cells = n_cells,
		.previous_v = calloc(n_cells, sizeof(*witness->previous_v)),
		.ratio = UNKNOWN,
		.was_open = true,
	};
	for (size_t i = 0; i < WITNESS_LAGS; i++)
		witness->now.lag_a[i] = isfinite(recent_a) ? recent_a : 0;
	return witness->previous_v ? 0 : -ENOMEM;
}

void witness_release(struct witness *witness)
{
	free(witness->previous_v);
}

double profile_slope_v(const struct cell_profile *profile, double cell_v)
{
	const size_t last = PROFILE_OCV_POINTS - 1;
	const double *ocv_v = profile->ocv_v;
	size_t below = 0, above = last;

	while (above - below > 1) {
		size_t middle = (below + above) / 2;

		*(ocv_v[middle] <= cell_v ? &below : &above) = middle;
	}
	return (ocv_v[above] - ocv_v[below]) * (double)last *
	       (cell_v < ocv_v[0] || cell_v > ocv_v[last] ? BEYOND_CURVE_FACTOR : 1);
}

/* The share of the way that a lag goes in one step. */
static double lag_share(double step_s, double constant_s)
{
	return step_s / (step_s + constant_s);
}

static void smooth(struct smoothed *smoothed, double value, double share)
{
	smoothed->half += share * (value - smoothed->half);
	smoothed->value += share * (smoothed->half - smoothed->value);
}

static void follow_jitter(struct jitter *jitter, double value, double step_s, double rise_s, double most)
{
	double change = value - jitter->previous, bend = fabs(change - jitter->change);
	double lasting = fmin(fmin(bend, most), fmin(jitter->bends[0], jitter->bends[1]));
	double constant_s = lasting > jitter->value ? rise_s : JITTER_S;

	jitter->value += lag_share(step_s, constant_s) * (lasting - jitter->value);
	jitter->previous = value;
	jitter->change = change;
	jitter->bends[1] = jitter->bends[0];
	jitter->bends[0] = bend;
}

/* Ripple that beats quickly bends the course by several times its size, so the size itself sets a bound. */
static void follow_cell_jitter(struct witness *witness, double step_s, bool open)
{
	double off_v = fabs(witness->common_v - witness->cells.half);

	witness->swing_v += lag_share(step_s, witness_smoothing_s(witness)) * (off_v - witness->swing_v);
	follow_jitter(&witness->cell_jitter, witness->common_v, step_s, RIPPLE_RISE_S, INFINITY);
	witness->cell_jitter.value = MIN(witness->cell_jitter.value, witness->swing_v);
	if (open)
		witness->rest_jitter_v = witness->cell_jitter.value;
}

static double common_change_v(const struct witness *witness, const double *cell_v)
{
	double all_v = 0, leaps_v = 0;
	size_t n_leaps = 0;

	for (size_t i = 0; i < witness->n_cells; i++) {
		double change_v = cell_v[i] - witness->previous_v[i];

		all_v += change_v;
		if (fabs(change_v) > LEAP_V) {
			leaps_v += change_v;
			n_leaps++;
		}
	}
	if (!n_leaps || n_leaps > MOST_LEAPS || 2 * n_leaps > witness->n_cells)
		return all_v / (double)witness->n_cells;

	double rest_v = (all_v - leaps_v) / (double)(witness->n_cells - n_leaps);
	double stepped_v =
		witness->now.ohm * fmax(fabs(witness->current_jitter.change), witness->current_jitter.bends[0]);
	bool alone = fabs(leaps_v) / (double)n_leaps > fmax(LEAP_FACTOR * fabs(rest_v), LEAP_STEP_FACTOR * stepped_v);

	return alone ? rest_v : all_v / (double)witness->n_cells;
}

static double mean_temperature_c(const struct summary *summary)
{
	double middle_c = (summary->temperature_min_c + summary->temperature_max_c) / 2;

	return known(middle_c) ? middle_c : REFERENCE_C;
}

static void forget_moments(struct witness *witness)
{
	memset(witness->past, 0, sizeof(witness->past));
	memset(witness->since, 0, sizeof(witness->since));
	witness->step = (struct current_step){ 0 };
}

/* No ripple passes an open switch, so the readings need no time to settle. The next try is held against them. */
static void settle(struct witness *witness, const struct summary *summary)
{
	double temperature_c = mean_temperature_c(summary);

	witness->cells = (struct smoothed){ witness->common_v, witness->common_v };
	witness->current = (struct smoothed){ summary->current_a, summary->current_a };
	witness->temperature = (struct smoothed){ temperature_c, temperature_c };
	witness->cell_jitter = (struct jitter){ .previous = witness->common_v,
						.value = MIN(witness->cell_jitter.value, witness->rest_jitter_v) };
	witness->recent_move_v = 0;
}

/* The first readings, and those after a gap, have nothing to be compared with. */
static void begin(struct witness *witness, const struct string_snapshot *string)
{
	witness->common_v = string->summary.voltage_v / (double)witness->n_cells;
	settle(witness, &string->summary);
	witness->current_jitter.previous = string->summary.current_a;
	memcpy(witness->previous_v, string->cell_v, witness->n_cells * sizeof(double));
	forget_moments(witness);
}

static void take(struct witness *witness, const struct string_snapshot *string, double step_s, bool open)
{
	double net_a = open ? 0 : string->summary.current_a - witness->zero_a;
	const struct summary *summary = &string->summary;
	double share = lag_share(step_s, witness_smoothing_s(witness));
	struct moment *now = &witness->now;

	follow_jitter(&witness->current_jitter, summary->current_a, step_s, NOISE_RISE_S,
		      MOST_NOISE_C * witness->config->cell.capacity_ah);
	witness->common_v += common_change_v(witness, string->cell_v);
	memcpy(witness->previous_v, string->cell_v, witness->n_cells * sizeof(double));
	if (open && !witness->was_open)
		settle(witness, summary);
	follow_cell_jitter(witness, step_s, open);
	smooth(&witness->cells, witness->common_v, share);
	smooth(&witness->current, summary->current_a, share);
	smooth(&witness->temperature, mean_temperature_c(summary), share);

	now->at_us = string->taken_us;
	now->cell_v = witness->cells.value;
	now->current_a = witness->current.value;
	now->temperature_c = witness->temperature.value;
	now->unsettled_v = fabs(witness->cells.half - witness->cells.value);
	witness->recent_move_v = MAX(now->unsettled_v, witness->recent_move_v * (1 - share / 2));
	now->stirred_v = MAX(now->unsettled_v, witness->recent_move_v - 2 * share * witness->cell_jitter.value);
	now->counted_ah += net_a * step_s / 3600;
	for (size_t i = 0; i < WITNESS_LAGS; i++)
		now->lag_a[i] += lag_share(step_s, witness_lag_s[i]) * (net_a - now->lag_a[i]);
}

static void describe_cells(struct witness *witness, const struct summary *summary)
{
	const struct cell_config *cell = &witness->config->cell;

	witness->now.ohm = cell->profile.resistance_ohm_ah / cell->capacity_ah *
			   exp2((REFERENCE_C - MIN(witness->now.temperature_c, FLAT_FROM_C)) / RESISTANCE_DOUBLES_K);
	witness->slope_v = fmax(profile_slope_v(&cell->profile, summary->cell_min_v),
				profile_slope_v(&cell->profile, summary->cell_max_v));
}

static void keep_moment(struct witness *witness)
{
	uint64_t spacing_us = (uint64_t)(YOUNGEST_SPACING * witness_smoothing_s(witness) * US_PER_S);

	for (size_t age = 0; age < WITNESS_AGES; age++, spacing_us *= AGE_FACTOR) {
		struct moment *pair = witness->past[age];

		if (pair[0].at_us && witness->now.at_us - pair[0].at_us < spacing_us)
			continue;

		pair[1] = pair[0].at_us ? pair[0] : witness->now;
		pair[0] = witness->now;
	}
}

/*
 * A doubt lasts until the sensor has been seen against a known current. With the charge path open the true current is
 * at most zero, so a sensor that then reads zero is not hiding a charge; and likewise the other way.
 */
static void lift_doubts(struct witness *witness, const struct witness_input *input)
{
	for (unsigned direction = DIRECTION_CHARGE; direction <= DIRECTION_DISCHARGE; direction++) {
		double net_a = direction_sign(direction) * (witness->now.current_a - input->zero_a);

		if (net_a >= -input->faint_a)
			witness_vouch(witness, direction & input->stopped & witness->hidden);
	}
}

/* The cells at rest are the best mark there is, so all that follows is compared with them. */
static void note_closing(struct witness *witness)
{
	unsigned doubted = witness->hidden;

	/* The open switch has answered whatever doubt an earlier step may raise. */
	witness_end_step(witness);
	witness_vouch(witness, DIRECTION_BOTH & ~doubted);
	witness_allow_for_drift(witness);
	witness->since[0] = witness->since[1] = witness->past[0][0] = witness->past[0][1] = witness->now;
}

void witness_update(struct witness *witness, const struct string_snapshot *string, const struct witness_input *input)
{
	const struct summary *summary = &string->summary;
	uint64_t step_us = string->taken_us - witness->now.at_us;
	bool open = input->stopped == DIRECTION_BOTH;

	if (!summary->valid || !known(summary->current_a) || string->taken_us <= witness->now.at_us)
		return;

	bool first = !witness->now.at_us;

	if (first || step_us > 2 * US_PER_MS * witness->config->stale_after_ms)
		begin(witness, string);
	else if (witness->was_open && !open)
		note_closing(witness);
	witness->zero_a = input->zero_a;
	if (!open)
		witness->conducted_us = string->taken_us;

	take(witness, string, first ? 0 : (double)step_us / US_PER_S, open);
	witness->was_open = open;
	describe_cells(witness, summary);
	for (unsigned direction = DIRECTION_CHARGE; direction <= DIRECTION_DISCHARGE; direction++)
		if (!witness->since[direction - 1].at_us ||
		    direction_sign(direction) * (witness->now.current_a - input->zero_a) > input->faint_a)
			witness->since[direction - 1] = witness->now;

	witness_judge_moves(witness);
	witness_judge_steps(witness);
	lift_doubts(witness, input);
	keep_moment(witness);
}

double witness_recent_a(const struct witness *witness)
{
	const double *lag_a = witness->now.lag_a;

	return fabs(lag_a[1]) > fabs(lag_a[2]) ? lag_a[1] : lag_a[2];
}

double witness_delay_s(const struct witness *witness)
{
	return 2 * witness_smoothing_s(witness);
}

double witness_current_a(const struct witness *witness)
{
	const struct moment *before = &witness->past[0][1];
	double ohm = witness->now.ohm * (known(witness->ratio) ? fmin(witness->ratio, 1) : 1);

	return before->at_us ? before->current_a + (witness->common_v - before->cell_v) / ohm : UNKNOWN;
}

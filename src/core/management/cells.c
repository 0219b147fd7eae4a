#include "cells.h"

#include <string.h>

#include "numbers.h"

/* Standard deviations between the cells of one string. */
#define AHEAD_SIGMA 0.03
#define PACE_SIGMA 0.04
#define LEAK_SIGMA_PER_H (0.003 / H_PER_DAY)
#define PACE_DRIFT_PER_ROOT_CYCLE 0.002
#define LEAK_DRIFT_PER_ROOT_H (0.0001 / H_PER_DAY)
#define CHANNEL_SIGMA_V 0.001
#define LOAD_SHARE_UNLEARNED 0.25
#define LOAD_SHARE_LEARNED 0.06
/* The curve's slope, the bleed resistor and its duty are only known roughly. */
#define SLOPE_SHARE 0.1
#define BLEED_SHARE 0.15

#define BOUND_SIGMAS 2.0
/* Wider, since a wrong bound here would order cells bled. */
#define COMMON_SIGMAS 3.0
#define LEAST_SIGMA 0.0005
#define ANCHOR_SIGMA 0.008
#define LEAP_SIGMAS 4.0
#define LEAP_SOC 0.02
/* Neither charge nor a bad joint moves one cell this much further than the median between two readings. */
#define JUMP_V 0.1
#define JUMP_FACTOR 20
#define JUMP_LONGEST_S 12.0

void cell_set(struct cell *cell, enum cell_state state, struct estimate estimate)
{
	for (size_t i = 0; i < CELL_STATES; i++)
		cell->p[state][i] = cell->p[i][state] = 0;
	cell->x[state] = estimate.mean;
	cell->p[state][state] = square(estimate.sigma);
}

struct estimate cell_get(const struct cell *cell, enum cell_state state)
{
	return (struct estimate){ cell->x[state], sqrt(MAX(cell->p[state][state], 0)) };
}

void cell_init(struct cell *cell)
{
	*cell = (struct cell){ .resistance = UNKNOWN, .voltage_v = UNKNOWN, .previous_v = UNKNOWN };
	cell_set(cell, CELL_AHEAD, (struct estimate){ 0, AHEAD_SIGMA });
	cell_set(cell, CELL_PACE, (struct estimate){ 0, PACE_SIGMA });
	cell_set(cell, CELL_LEAK, (struct estimate){ 0, LEAK_SIGMA_PER_H });
}

struct estimate cell_ahead_after(const struct cell *cell, double rise)
{
	double variance = cell->p[CELL_AHEAD][CELL_AHEAD] + 2 * rise * cell->p[CELL_AHEAD][CELL_PACE] +
			  square(rise) * cell->p[CELL_PACE][CELL_PACE];

	return (struct estimate){ cell->x[CELL_AHEAD] + rise * cell->x[CELL_PACE], sqrt(MAX(variance, 0)) };
}

void round_prepare(struct round *round)
{
	const struct tracker *tracker = round->tracker;
	const struct circuit *circuit = &tracker->circuit;
	double share = known(round->resistance) ? LOAD_SHARE_LEARNED * round->resistance : LOAD_SHARE_UNLEARNED;

	round->load_v = circuit->fast_v + circuit->slow_v;
	round->cell_sigma_v =
		CHANNEL_SIGMA_V + share * circuit_strain_v(circuit) + LOAD_SHARE_LEARNED * tracker->unseen_v;
	if (!known(round->median_v))
		return;

	for (int i = 0; i < ROUND_TRIALS; i++) {
		round->trial_v[i] = (i - 1) * COMMON_SIGMAS * tracker->deviation_v.sigma - tracker->deviation_v.mean;
		round->median_soc[i] = curve_soc(&tracker->curve, round->median_v + round->trial_v[i]);
		round->lowest_soc[i] =
			curve_soc(&tracker->curve, round->lowest_v + round->trial_v[i] + round->cell_sigma_v);
	}
}

double resistance_learn(double resistance, double step_v, const struct round *round)
{
	if (round->step_weight <= 0)
		return resistance;

	double shown = clamp(step_v / round->model_step_v, LEAST_RESISTANCE, MOST_RESISTANCE);

	return between(known_or(resistance, shown), shown, round->step_weight);
}

/*
 * A jump off the curve is a fault of the cell or its wiring. The cell is balanced by what it shows meanwhile, but
 * that says nothing of its charge, and is forgotten when it comes back. Returns whether it jumped at all.
 */
static bool note_jump(struct cell *cell, const struct round *round)
{
	const double *ocv_v = round->tracker->profile->ocv_v;
	bool on_curve = cell->voltage_v >= ocv_v[0] && cell->voltage_v <= ocv_v[PROFILE_OCV_POINTS - 1];
	bool jumped = round->hours * S_PER_H <= JUMP_LONGEST_S &&
		      fabs(cell->voltage_v - cell->previous_v) > JUMP_V + JUMP_FACTOR * fabs(round->median_step_v);

	if (cell->astray && on_curve) {
		memcpy(cell->x, cell->sound_x, sizeof(cell->x));
		memcpy(cell->p, cell->sound_p, sizeof(cell->p));
		cell->astray = false;
		cell->leaps++;
	} else if (jumped && on_curve) {
		cell_set(cell, CELL_AHEAD, (struct estimate){ 0, AHEAD_SIGMA });
		cell->leaps++;
	} else if (jumped && !cell->astray) {
		memcpy(cell->sound_x, cell->x, sizeof(cell->x));
		memcpy(cell->sound_p, cell->p, sizeof(cell->p));
		cell->astray = true;
	}
	return jumped;
}

void cell_advance(struct cell *cell, const struct round *round)
{
	const struct tracker *tracker = round->tracker;
	double row[CELL_STATES] = { 1, tracker->counted, -round->hours }, product[CELL_STATES] = { 0 };
	double bled = (cell->bleed_c - round->bleed_c) * tracker->gain.mean * round->hours, variance = 0;

	for (size_t i = 0; i < CELL_STATES; i++) {
		for (size_t j = 0; j < CELL_STATES; j++)
			product[i] += cell->p[i][j] * row[j];
		variance += row[i] * product[i];
	}
	for (size_t i = 0; i < CELL_STATES; i++)
		cell->p[CELL_AHEAD][i] = cell->p[i][CELL_AHEAD] = product[i];
	/* The error in what was bled has one sign throughout, so deviations add and not variances. */
	cell->p[CELL_AHEAD][CELL_AHEAD] =
		bled != 0 ? square(sqrt(MAX(variance, 0)) + BLEED_SHARE * fabs(bled)) : variance;
	cell->p[CELL_PACE][CELL_PACE] += square(PACE_DRIFT_PER_ROOT_CYCLE) * fabs(tracker->counted) / 2;
	cell->p[CELL_LEAK][CELL_LEAK] += square(LEAK_DRIFT_PER_ROOT_H) * round->hours;
	cell->x[CELL_AHEAD] += cell->x[CELL_PACE] * tracker->counted - cell->x[CELL_LEAK] * round->hours - bled;
	cell->x[CELL_AHEAD] = clamp(cell->x[CELL_AHEAD], -1, 1);

	if (!note_jump(cell, round) && !cell->astray)
		cell->resistance = resistance_learn(cell->resistance, cell->voltage_v - cell->previous_v, round);
}

/* How far ahead the voltage says that the cell is. On a plateau the range is wide, and beside one it is lopsided. */
static struct range find_range(struct cell *cell, const struct round *round, double *ret_likeliest)
{
	const struct tracker *tracker = round->tracker;
	double own_v = known_or(cell->resistance - round->resistance, 0) * round->load_v;
	double voltage_v = cell->voltage_v - own_v;
	double margin_v = BOUND_SIGMAS * (round->cell_sigma_v + LOAD_SHARE_UNLEARNED * fabs(own_v));
	double low[ROUND_TRIALS], high[ROUND_TRIALS];
	struct range range = { INFINITY, -INFINITY };

	cell->lead = INFINITY;
	for (size_t i = 0; i < ROUND_TRIALS; i++) {
		low[i] = curve_soc(&tracker->curve, voltage_v + round->trial_v[i] - margin_v);
		high[i] = curve_soc(&tracker->curve, voltage_v + round->trial_v[i] + margin_v);
		range.low = MIN(range.low, low[i] - round->median_soc[i]);
		range.high = MAX(range.high, high[i] - round->median_soc[i]);
		cell->lead = MIN(cell->lead, low[i] - round->lowest_soc[i]);
	}
	*ret_likeliest = curve_soc(&tracker->curve, voltage_v + round->trial_v[1]) - round->median_soc[1];
	range.low -= BOUND_SIGMAS * SLOPE_SHARE * fabs(range.low);
	range.high += BOUND_SIGMAS * SLOPE_SHARE * fabs(range.high);

	/* With the median still on the plateau, its count may say more about it than its voltage does. */
	double reach = BOUND_SIGMAS * (tracker->soc.sigma + tracker->slip_sigma);
	struct range both = { MAX(range.low, low[0] - tracker->soc.mean - reach),
			      MIN(range.high, high[ROUND_TRIALS - 1] - tracker->soc.mean + reach) };

	return both.low < both.high ? both : range;
}

/* Moves the charge, and the other states by what they have to do with it; `gain` is the share of doubt that goes. */
static void shift(struct cell *cell, double step, double gain)
{
	double variance = cell->p[CELL_AHEAD][CELL_AHEAD], column[CELL_STATES];

	for (size_t i = 0; i < CELL_STATES; i++)
		column[i] = cell->p[CELL_AHEAD][i];
	for (size_t i = 0; i < CELL_STATES; i++) {
		cell->x[i] += column[i] / variance * step;
		for (size_t j = 0; j < CELL_STATES; j++)
			cell->p[i][j] -= gain * column[i] * column[j] / variance;
	}
	cell->x[CELL_PACE] = clamp(cell->x[CELL_PACE], CELL_LEAST_PACE, CELL_MOST_PACE);
}

void cell_compare(struct cell *cell, const struct round *round)
{
	double likeliest;
	struct range range = find_range(cell, round, &likeliest);
	struct estimate ahead = cell_get(cell, CELL_AHEAD);
	double outside = clamp(ahead.mean, range.low, range.high) - ahead.mean;

	if (fabs(outside) > LEAP_SIGMAS * ahead.sigma + LEAP_SOC) {
		cell_set(cell, CELL_AHEAD, (struct estimate){ clamp(0, range.low, range.high), AHEAD_SIGMA });
		cell->leaps++;
	} else if (fabs(outside) > ahead.sigma) {
		cell->p[CELL_AHEAD][CELL_AHEAD] = square(outside);
	}

	/* A channel repeats its error, so no number of readings is worth more than the best one of them. */
	double variance = square((range.high - range.low) / (2 * BOUND_SIGMAS) + LEAST_SIGMA);

	if (cell->p[CELL_AHEAD][CELL_AHEAD] > variance) {
		double gain = 1 - variance / cell->p[CELL_AHEAD][CELL_AHEAD];

		shift(cell, gain * (clamp(likeliest, range.low, range.high) - cell->x[CELL_AHEAD]), gain);
	}
	outside = clamp(cell->x[CELL_AHEAD], range.low, range.high) - cell->x[CELL_AHEAD];
	if (outside != 0)
		shift(cell, outside, 0);
}

void cell_anchor(struct cell *cell, double ahead)
{
	double variance = cell->p[CELL_AHEAD][CELL_AHEAD], gain = variance / (variance + square(ANCHOR_SIGMA));

	shift(cell, gain * (ahead - cell->x[CELL_AHEAD]), gain);
}

/* Hoare's selection. */
double median_of(double *values, size_t count)
{
	ptrdiff_t middle = (ptrdiff_t)(count - 1) / 2, first = 0, last = (ptrdiff_t)count - 1;

	while (first < last) {
		double pivot = values[middle];
		ptrdiff_t up = first, down = last;

		while (up <= down) {
			while (values[up] < pivot)
				up++;
			while (values[down] > pivot)
				down--;
			if (up <= down) {
				double swapped = values[up];

				values[up++] = values[down];
				values[down--] = swapped;
			}
		}
		first = down < middle ? up : first;
		last = middle < up ? down : last;
	}
	return values[middle];
}

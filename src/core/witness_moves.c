/* How far the cells may move by what the sensor says, and the doubt when they move further. */
#include "core/witness_parts.h"

/* A move that this much current would cause is not held against the sensor. It is well under what harms a cold cell. */
#define MARGIN_C 0.04
#define LEAST_MARGIN_V 0.001
/* What is left of a converter's steps in the smoothed mean. */
#define RESOLUTION_V 0.0002

/* Multiples of the cells' resistance: how far they may follow a change at once, and through each lag. */
#define PROMPT_GAIN 1.5
#define LAG_GAIN 0.6
#define UNLEARNED_RATIO 1.5
/* Under a steady load a cell warms inside before its thermistor does, and so takes back part of its drop. */
#define STEADY_DROP_SHARE 0.2
#define DROP_SHARE_PER_K 0.08
/* The rested voltage follows the temperature of the whole cell, which is slower than a thermistor can be. */
#define RESTED_V_PER_K 0.0003
#define FASTEST_K_PER_S 0.05
/* What the sensor cannot resolve still moves a cell along its curve. */
#define UNRESOLVED_C 0.005
/* Under load the surface of the electrodes runs ahead of their bulk by the charge of this time. */
#define DIFFUSION_H 0.05

#define DRIFT_LONGEST_US (20 * US_PER_S)
/* A drift just after an opening is mostly quick, and would blind the witness for an hour if it were taken for slow. */
#define DRIFT_LASTS_S 200.0

double witness_learned_ohm(const struct witness *witness)
{
	return witness->now.ohm * (known(witness->ratio) ? witness->ratio : UNLEARNED_RATIO);
}

double witness_noise_v(const struct witness *witness)
{
	double period_s = witness->config->scan_period_ms / 1e3;
	double share = fmax(period_s / (period_s + witness_smoothing_s(witness)), 1.0 / 7);

	return RESOLUTION_V + 4 * share * share * witness->cell_jitter.value / fmin(period_s / 0.1, 1);
}

double witness_margin_v(const struct witness *witness)
{
	return fmax(MARGIN_C * witness->config->cell.capacity_ah * fmin(witness->now.ohm, witness_learned_ohm(witness)),
		    LEAST_MARGIN_V);
}

/* Each cause counts only where it works in that direction, since its true size is not known. */
double witness_explained_v(const struct witness *witness, const struct moment *from, const struct moment *to,
			   unsigned direction)
{
	double sign = direction_sign(direction), capacity_ah = witness->config->cell.capacity_ah;
	double warmed_k = fabs(to->temperature_c - from->temperature_c);
	double slowest_a = MAX(sign * (to->lag_a[WITNESS_LAGS - 1] - from->lag_a[WITNESS_LAGS - 1]), 0);
	double moved_ah = MAX(sign * (to->counted_ah - from->counted_ah), 0) + DIFFUSION_H * slowest_a +
			  UNRESOLVED_C * capacity_ah * seconds_between(from, to) / 3600;
	double prompt_a = PROMPT_GAIN * MAX(sign * (to->current_a - from->current_a), 0) +
			  DROP_SHARE_PER_K * warmed_k * MAX(MAX(-sign * from->current_a, sign * to->current_a), 0);
	double lagging_a = 0;

	for (size_t i = 0; i < WITNESS_LAGS; i++)
		lagging_a += LAG_GAIN * MAX(sign * (to->lag_a[i] - from->lag_a[i]), 0);
	/* A cell whose prompt answer is smaller than its profile's need not relax any less. */
	return witness_learned_ohm(witness) * prompt_a +
	       fmax(witness_learned_ohm(witness), witness->now.ohm) * lagging_a +
	       witness->slope_v * moved_ah / capacity_ah +
	       RESTED_V_PER_K * MIN(warmed_k, FASTEST_K_PER_S * seconds_between(from, to));
}

double witness_reach_v(const struct witness *witness, unsigned direction)
{
	const struct smoothed *cells = &witness->cells;

	return direction == DIRECTION_CHARGE ? fmax(cells->half, cells->value) : fmin(cells->half, cells->value);
}

bool witness_saw_end(const struct witness *witness, unsigned direction, double before_v)
{
	return direction_sign(direction) * (before_v - witness->now.cell_v) > witness_margin_v(witness) / 4;
}

double witness_swing_v(const struct witness *witness, unsigned direction)
{
	struct moment rested = { .at_us = witness->now.at_us,
				 .temperature_c = witness->now.temperature_c,
				 .counted_ah = witness->now.counted_ah };

	return witness_explained_v(witness, &witness->now, &rested, direction);
}

static bool moved_unexplained(const struct witness *witness, const struct moment *from, unsigned direction,
			      double tolerance_v)
{
	const struct moment *now = &witness->now;
	/* The sensor and the cells are not read at the same instant, so a move that is under way proves nothing yet. */
	double excess_v = direction_sign(direction) * (now->cell_v - from->cell_v) - tolerance_v - now->unsettled_v -
			  from->stirred_v - STEADY_DROP_SHARE * witness->now.ohm * fabs(from->current_a);

	return excess_v > 0 && excess_v > witness_explained_v(witness, from, now, direction);
}

/* Young moments show a step, and old ones a current that creeps up as the sun does. */
static bool hides(const struct witness *witness, unsigned direction, double tolerance_v)
{
	/* What the cells did while the sensor showed current that way is not held against it. */
	const struct moment *since = &witness->since[direction - 1];

	if (since->at_us == witness->now.at_us)
		return false;

	for (size_t i = 0; i < (size_t)2 * WITNESS_AGES; i++) {
		const struct moment *from = &witness->past[i / 2][i % 2];

		if (from->at_us > since->at_us && moved_unexplained(witness, from, direction, tolerance_v))
			return true;
	}
	return moved_unexplained(witness, since, direction, tolerance_v);
}

static void doubt_mildly(struct witness *witness, unsigned direction)
{
	if (witness->hidden & direction)
		return;

	witness->hidden |= direction;
	witness->mildly_hidden |= direction;
	witness->mildly_hidden_us = witness->now.at_us;
}

/* A slow move may be the cells' own. If it is not, the sensor is dead or reversed, and the next step will say so. */
static void doubt_by_move(struct witness *witness, unsigned direction, double tolerance_v)
{
	const struct moment *young = &witness->past[0][1];

	doubt_mildly(witness, direction);
	if (young->at_us >= witness->since[direction - 1].at_us &&
	    moved_unexplained(witness, young, direction, tolerance_v)) {
		witness_doubt(witness, direction);
		/* A sensor that has hidden a step one way has yet to prove that it shows the other. */
		doubt_mildly(witness, DIRECTION_BOTH & ~direction);
	}
}

void witness_judge_moves(struct witness *witness)
{
	double tolerance_v = witness_margin_v(witness) + witness_noise_v(witness);

	for (unsigned direction = DIRECTION_CHARGE; direction <= DIRECTION_DISCHARGE; direction++)
		if (!(witness->hidden & ~witness->mildly_hidden & direction) && hides(witness, direction, tolerance_v))
			doubt_by_move(witness, direction, tolerance_v);
}

void witness_doubt(struct witness *witness, unsigned directions)
{
	witness->hidden |= directions;
	witness->mildly_hidden &= ~directions;
}

void witness_vouch(struct witness *witness, unsigned directions)
{
	witness->hidden &= ~directions;
	witness->mildly_hidden &= ~directions;
	for (unsigned direction = DIRECTION_CHARGE; direction <= DIRECTION_DISCHARGE; direction++)
		if (directions & direction)
			witness->since[direction - 1] = witness->now;
}

/* The oldest moment that is recent, and late enough for the step of the opening to have passed; or NULL. */
static const struct moment *start_of_rest(const struct witness *witness)
{
	double settling_s = witness->conducted_us ? witness_delay_s(witness) : 0;
	const struct moment *oldest = NULL;

	for (size_t i = 0; i < (size_t)2 * WITNESS_AGES; i++) {
		const struct moment *moment = &witness->past[i / 2][i % 2];

		if (moment->at_us > witness->conducted_us + (uint64_t)(settling_s * US_PER_S) &&
		    witness->now.at_us - moment->at_us <= DRIFT_LONGEST_US &&
		    (!oldest || moment->at_us < oldest->at_us))
			oldest = moment;
	}
	return oldest;
}

/* How far the cells may move for each ampere that leaves this lag. */
static double lag_ohm(const struct witness *witness, size_t lag)
{
	double diffusion_ohm = DIFFUSION_H * witness->slope_v / witness->config->cell.capacity_ah;

	return LAG_GAIN * witness_learned_ohm(witness) + (lag == WITNESS_LAGS - 1 ? diffusion_ohm : 0);
}

/* Cells that hardly move at rest have little left to relax, whatever was assumed earlier or the sensor has said. */
static void bound_relaxation(struct witness *witness, const struct moment *from)
{
	const struct moment rested = witness->now;

	for (size_t i = 0; i < WITNESS_LAGS; i++) {
		unsigned against = rested.lag_a[i] > 0 ? DIRECTION_CHARGE : DIRECTION_DISCHARGE;
		double most_v = fabs(rested.cell_v - from->cell_v) + witness_noise_v(witness) +
				witness_explained_v(witness, from, &rested, against);
		double most_a = most_v / seconds_between(from, &rested) * witness_lag_s[i] / lag_ohm(witness, i);

		witness->now.lag_a[i] = CLAMP(rested.lag_a[i], -most_a, most_a);
	}
}

/* After a restart, or behind a sensor that lied, the cells may be relaxing from a current that was never seen. */
static void assume_relaxation(struct witness *witness, const struct moment *from, unsigned direction)
{
	struct moment *now = &witness->now;
	double rate_v_s = fabs(now->cell_v - from->cell_v) / seconds_between(from, now),
	       sign = direction_sign(direction);
	const struct charging_config *charging = &witness->config->charging;
	double most_a = direction == DIRECTION_CHARGE ? charging->max_discharge_a : charging->max_charge_a;

	for (size_t i = 0; i < WITNESS_LAGS; i++) {
		double assumed_a = rate_v_s * fmin(witness_lag_s[i], DRIFT_LASTS_S) / lag_ohm(witness, i);

		now->lag_a[i] = -sign * fmax(-sign * now->lag_a[i], fmin(assumed_a, most_a));
	}
}

void witness_allow_for_drift(struct witness *witness)
{
	const struct moment *from = start_of_rest(witness), *now = &witness->now;

	if (!from || from->at_us == now->at_us)
		return;

	unsigned direction = now->cell_v > from->cell_v ? DIRECTION_CHARGE : DIRECTION_DISCHARGE;
	bool unexplained = fabs(now->cell_v - from->cell_v) >
			   witness_noise_v(witness) + witness_explained_v(witness, from, now, direction);

	bound_relaxation(witness, from);
	if (unexplained)
		assume_relaxation(witness, from, direction);
}

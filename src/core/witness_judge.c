/* Holds the current sensor against the cells. */
#include <string.h>

#include "core/witness.h"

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

#define STEP_C 0.05
#define STEP_SMOOTHING_TIMES 7
#define LASTING_SHARE 0.9
#define SETTLED_SHARE 0.2
#define STEADY_K 2.0
#define LEAST_RATIO 0.15
#define MOST_RATIO 8.0
#define LEAST_SHARE_OF_LEARNED 0.5
#define MOST_REVERSED_RATIO 4.0
#define LEARNING_SHARE 0.5
/* How much larger than the earlier ones the answer to a step may be. */
#define ANSWER_GAIN 1.15
/* After a step the cells go on by more than this share of it within seconds. */
#define FOLLOWING_DRIFT_SHARE 0.1

#define DRIFT_LONGEST_US (20 * US_PER_S)
/* A drift just after an opening is mostly quick, and would blind the witness for an hour if it were taken for slow. */
#define DRIFT_LASTS_S 200.0

static double seconds_between(const struct moment *from, const struct moment *to)
{
	return (double)(to->at_us - from->at_us) / US_PER_S;
}

static double learned_ohm(const struct witness *witness)
{
	return witness->now.ohm * (known(witness->ratio) ? witness->ratio : UNLEARNED_RATIO);
}

/* What smoothing leaves of ripple and noise, in the difference of two moments. */
static double noise_v(const struct witness *witness)
{
	double period_s = witness->config->scan_period_ms / 1e3;
	double share = fmax(period_s / (period_s + witness_smoothing_s(witness)), 1.0 / 7);

	return RESOLUTION_V + 4 * share * share * witness->cell_jitter.value / fmin(period_s / 0.1, 1);
}

static double margin_v(const struct witness *witness)
{
	return fmax(MARGIN_C * witness->config->cell.capacity_ah * fmin(witness->now.ohm, learned_ohm(witness)),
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
	return learned_ohm(witness) * prompt_a + fmax(learned_ohm(witness), witness->now.ohm) * lagging_a +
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
	return direction_sign(direction) * (before_v - witness->now.cell_v) > margin_v(witness) / 4;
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

/* A slow move may be the cells' own. If it is not, the sensor is dead or reversed, and the next step will say so. */
static void doubt_by_move(struct witness *witness, unsigned direction, double tolerance_v)
{
	const struct moment *young = &witness->past[0][1];

	if (!(witness->hidden & direction)) {
		witness->mildly_hidden |= direction;
		witness->mildly_hidden_us = witness->now.at_us;
	}
	if (young->at_us >= witness->since[direction - 1].at_us &&
	    moved_unexplained(witness, young, direction, tolerance_v))
		witness->mildly_hidden &= ~direction;
	witness->hidden |= direction;
}

void witness_judge_moves(struct witness *witness)
{
	double tolerance_v = margin_v(witness) + noise_v(witness);

	for (unsigned direction = DIRECTION_CHARGE; direction <= DIRECTION_DISCHARGE; direction++)
		if (!(witness->hidden & ~witness->mildly_hidden & direction) && hides(witness, direction, tolerance_v))
			doubt_by_move(witness, direction, tolerance_v);
}

static void doubt_for_good(struct witness *witness, unsigned directions)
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

static void learn_ratio(struct witness *witness, double ratio)
{
	witness->ratio = known(witness->ratio) ? witness->ratio + LEARNING_SHARE * (ratio - witness->ratio) : ratio;
}

/* The moment after a step, as it would have been without the step. */
static struct moment without_step(const struct witness *witness)
{
	const struct moment *before = &witness->step.before;
	struct moment after = witness->step.after;
	double step_s = seconds_between(before, &after), net_a = before->current_a - witness->zero_a;

	after.current_a = before->current_a;
	for (size_t i = 0; i < WITNESS_LAGS; i++)
		after.lag_a[i] = net_a + (before->lag_a[i] - net_a) * exp(-step_s / witness_lag_s[i]);
	return after;
}

/*
 * A sensor may fail just as the current turns, and show only part of the way. The cells then go further than it
 * explains, and far enough for the current to have passed zero.
 */
static void judge_overshoot(struct witness *witness)
{
	const struct moment *before = &witness->step.before, *after = &witness->step.after;
	unsigned direction = after->current_a > before->current_a ? DIRECTION_CHARGE : DIRECTION_DISCHARGE;
	double sign = direction_sign(direction), ohm = learned_ohm(witness);
	double shown_a = fabs(after->current_a - before->current_a);
	double to_zero_a = -sign * (before->current_a - witness->zero_a);
	struct moment drifted = without_step(witness);
	double answer_v = sign * (after->cell_v - before->cell_v) - margin_v(witness) - noise_v(witness) -
			  before->stirred_v - after->unsettled_v -
			  witness_explained_v(witness, before, &drifted, direction);

	if (witness->since[direction - 1].at_us < before->at_us &&
	    answer_v > ohm * fmax(ANSWER_GAIN * shown_a, to_zero_a / ANSWER_GAIN))
		doubt_for_good(witness, direction);
}

/* How the cells answered a change of the reading. All of it is positive in the direction of that change. */
struct answer {
	double expected_v, moved_v, unsure_v;
	double least_v; /* that an honest sensor's cells would show */
};

static struct answer find_answer(const struct witness *witness, const struct moment *after)
{
	const struct moment *before = &witness->step.before;
	unsigned against = after->current_a > before->current_a ? DIRECTION_DISCHARGE : DIRECTION_CHARGE;
	double expected_v = fmin(before->ohm, after->ohm) * fabs(after->current_a - before->current_a);
	double least_ratio = known(witness->ratio) ? LEAST_SHARE_OF_LEARNED * fmin(witness->ratio, 1) : LEAST_RATIO;

	return (struct answer){
		.expected_v = expected_v,
		.moved_v = -direction_sign(against) * (after->cell_v - before->cell_v),
		.unsure_v = noise_v(witness) + before->stirred_v + witness_explained_v(witness, before, after, against),
		.least_v = least_ratio * expected_v,
	};
}

/* A pulse may have fallen between two conversions of the cells, so only a change that has lasted must be answered. */
static void judge_lasting_change(struct witness *witness)
{
	const struct moment *before = &witness->step.before, *now = &witness->now;
	struct answer answer = find_answer(witness, now);
	bool settled = fabs(now->temperature_c - before->temperature_c) < STEADY_K &&
		       now->stirred_v < SETTLED_SHARE * answer.expected_v;

	if (fabs(now->current_a - before->current_a) < STEP_C * witness->config->cell.capacity_ah)
		return;

	/* What is left of a pulse is on its way back. */
	bool lasts = (witness->current.half - before->current_a) / (now->current_a - before->current_a) > LASTING_SHARE;

	if (lasts && answer.moved_v + answer.unsure_v + now->stirred_v < answer.least_v) {
		doubt_for_good(witness, DIRECTION_BOTH);
		/* What such a sensor said of the past explains nothing. */
		memset(witness->now.lag_a, 0, sizeof(witness->now.lag_a));
	} else if (settled && witness->hidden != DIRECTION_BOTH && answer.moved_v > 2 * answer.unsure_v &&
		   answer.moved_v > LEAST_RATIO * answer.expected_v &&
		   answer.moved_v < MOST_RATIO * answer.expected_v) {
		learn_ratio(witness, answer.moved_v / answer.expected_v);
	}
}

static void judge_sign(struct witness *witness)
{
	struct current_step *step = &witness->step;
	struct answer answer = find_answer(witness, &step->after);
	double moved = fabs(step->after.counted_ah - step->before.counted_ah) / witness->config->cell.capacity_ah;
	double most_v = MOST_REVERSED_RATIO * answer.expected_v + witness->slope_v * moved;

	if (-answer.moved_v > fmax(answer.unsure_v + margin_v(witness), answer.least_v) && -answer.moved_v < most_v) {
		doubt_for_good(witness, DIRECTION_BOTH);
		step->awaits_drift = witness->n_reversals++ == 0;
	} else if (answer.moved_v > fmax(2 * answer.unsure_v, LEAST_RATIO * answer.expected_v)) {
		witness->n_reversals = 0;
		if (step->before.at_us >= witness->mildly_hidden_us)
			witness_vouch(witness, witness->mildly_hidden);
	}
}

/* One contrary step may be chance. Cells that go on the same way under the same reading are a second opinion. */
static void judge_drift(struct witness *witness)
{
	struct current_step *step = &witness->step;
	double stepped_v = step->after.cell_v - step->before.cell_v;
	double drift_v = copysign(1, stepped_v) * (witness->now.cell_v - step->after.cell_v);

	if (drift_v > FOLLOWING_DRIFT_SHARE * fabs(stepped_v) + noise_v(witness) + witness->now.unsettled_v) {
		step->awaits_drift = false;
		witness->n_reversals++;
	}
}

void witness_judge_steps(struct witness *witness)
{
	struct current_step *step = &witness->step;
	const struct moment *now = &witness->now, *before = &witness->past[0][1];

	if (step->began_us) {
		if (fabs(now->current_a - step->before.current_a) >=
		    fabs(step->after.current_a - step->before.current_a))
			step->after = *now;
		judge_overshoot(witness);
		if ((double)(now->at_us - step->began_us) / US_PER_S <
		    STEP_SMOOTHING_TIMES * witness_smoothing_s(witness))
			return;

		step->began_us = 0;
		judge_sign(witness);
		judge_lasting_change(witness);
		/* The next step starts from here, so that none is missed and none is judged twice. */
		witness->past[0][0] = witness->past[0][1] = *now;
	} else if (before->at_us &&
		   fabs(now->current_a - before->current_a) >= STEP_C * witness->config->cell.capacity_ah) {
		*step = (struct current_step){ .began_us = now->at_us, .before = *before, .after = *now };
	} else if (step->awaits_drift) {
		judge_drift(witness);
	}
}

/* The oldest moment that is recent, and late enough for the step of the opening to have passed; or NULL. */
static const struct moment *start_of_rest(const struct witness *witness)
{
	double settling_s = witness->conducted_us ? STEP_SMOOTHING_TIMES * witness_smoothing_s(witness) : 0;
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

/* After a restart, or behind a sensor that lied, the cells may be relaxing from a current that was never seen. */
void witness_allow_for_drift(struct witness *witness)
{
	const struct moment *from = start_of_rest(witness);
	struct moment *now = &witness->now;

	if (!from || from->at_us == now->at_us)
		return;

	unsigned direction = now->cell_v > from->cell_v ? DIRECTION_CHARGE : DIRECTION_DISCHARGE;
	double drift_v = fabs(now->cell_v - from->cell_v), sign = direction_sign(direction);
	double rate_a_s = drift_v / seconds_between(from, now) / (LAG_GAIN * learned_ohm(witness));
	const struct charging_config *charging = &witness->config->charging;
	double most_a = direction == DIRECTION_CHARGE ? charging->max_discharge_a : charging->max_charge_a;

	if (drift_v <= noise_v(witness) + witness_explained_v(witness, from, now, direction))
		return;

	for (size_t i = 0; i < WITNESS_LAGS; i++)
		now->lag_a[i] = -sign * fmax(-sign * now->lag_a[i],
					     fmin(rate_a_s * fmin(witness_lag_s[i], DRIFT_LASTS_S), most_a));
	/* Earlier moments know nothing of that current. */
	witness->since[direction - 1] = witness->past[0][0] = witness->past[0][1] = *now;
}

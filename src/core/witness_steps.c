/* Holds each step of the current reading against the cells' answer to it. */
#include <string.h>

#include "core/witness_parts.h"

#define STEP_C 0.05
/* A step has passed through the smoothing after this many of its time constants. */
#define SETTLING_SMOOTHING_TIMES 7
#define LASTING_SHARE 0.9
/* The resistance is learned only from a step that has settled, at a steady temperature. */
#define SETTLED_SHARE 0.2
#define STEADY_K 2.0
#define LEARNING_SHARE 0.5
/* Of the answer to what the profile's resistance would give. */
#define LEAST_RATIO 0.15
#define MOST_RATIO 8.0
#define MOST_REVERSED_RATIO 4.0
#define LEAST_SHARE_OF_LEARNED 0.5
/* How much larger than the earlier ones the answer to a step may be. */
#define ANSWER_GAIN 1.15
/* Of the answer to a pulse. Only very cold cells keep this much of it, beyond what their relaxation explains. */
#define STAYING_SHARE 0.33
#define RETURN_SMOOTHING_TIMES (2 * SETTLING_SMOOTHING_TIMES)
/* After a step the cells go on by more than this share of it within seconds. */
#define FOLLOWING_DRIFT_SHARE 0.1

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
	double sign = direction_sign(direction), ohm = witness_learned_ohm(witness);
	double shown_a = fabs(after->current_a - before->current_a);
	double to_zero_a = -sign * (before->current_a - witness->zero_a);
	struct moment drifted = without_step(witness);
	double answer_v = sign * (after->cell_v - before->cell_v) - witness_margin_v(witness) -
			  witness_noise_v(witness) - before->stirred_v - after->unsettled_v -
			  witness_explained_v(witness, before, &drifted, direction);

	if (witness->since[direction - 1].at_us < before->at_us &&
	    answer_v > ohm * fmax(ANSWER_GAIN * shown_a, to_zero_a / ANSWER_GAIN))
		witness_doubt(witness, direction);
}

/* A sensor may also fail just after a step, and take it back. The cells then stay where the step has put them. */
static void judge_return(struct witness *witness)
{
	const struct moment *before = &witness->step.before, *after = &witness->step.after, *now = &witness->now;
	unsigned direction = after->current_a > before->current_a ? DIRECTION_CHARGE : DIRECTION_DISCHARGE;
	double back_a = direction_sign(direction) * (after->current_a - now->current_a);
	double stayed_v = direction_sign(direction) * (now->cell_v - before->cell_v) - witness_margin_v(witness) -
			  witness_noise_v(witness) - before->stirred_v - now->stirred_v -
			  witness_explained_v(witness, before, now, direction);

	if (back_a >= STEP_C * witness->config->cell.capacity_ah && witness->since[direction - 1].at_us < now->at_us &&
	    stayed_v > STAYING_SHARE * fmin(now->ohm, witness_learned_ohm(witness)) * back_a)
		witness_doubt(witness, direction);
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
		.unsure_v = witness_noise_v(witness) + before->stirred_v +
			    witness_explained_v(witness, before, after, against),
		.least_v = least_ratio * expected_v,
	};
}

/* A pulse may have fallen between two conversions of the cells, so only a change that has lasted must be answered. */
static bool is_unanswered(const struct witness *witness, const struct answer *answer, double least_v)
{
	const struct moment *before = &witness->step.before, *now = &witness->now;
	double change_a = now->current_a - before->current_a;

	/* What is left of a pulse is on its way back. */
	return fabs(change_a) >= STEP_C * witness->config->cell.capacity_ah &&
	       (witness->current.half - before->current_a) / change_a > LASTING_SHARE &&
	       answer->moved_v + answer->unsure_v + now->stirred_v < least_v;
}

/* Cells that hardly move at all need not be waited for until the step has settled. */
static void judge_silence(struct witness *witness)
{
	struct answer answer = find_answer(witness, &witness->now);

	if (is_unanswered(witness, &answer, LEAST_RATIO * answer.expected_v))
		witness_doubt(witness, DIRECTION_BOTH);
}

static void judge_lasting_change(struct witness *witness)
{
	const struct moment *before = &witness->step.before, *now = &witness->now;
	struct answer answer = find_answer(witness, now);
	bool settled = fabs(now->temperature_c - before->temperature_c) < STEADY_K &&
		       now->stirred_v < SETTLED_SHARE * answer.expected_v;

	if (fabs(now->current_a - before->current_a) < STEP_C * witness->config->cell.capacity_ah)
		return;

	if (is_unanswered(witness, &answer, answer.least_v)) {
		witness_doubt(witness, DIRECTION_BOTH);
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

	if (-answer.moved_v > fmax(answer.unsure_v + witness_margin_v(witness), answer.least_v) &&
	    -answer.moved_v < most_v) {
		witness_doubt(witness, DIRECTION_BOTH);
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

	if (drift_v > FOLLOWING_DRIFT_SHARE * fabs(stepped_v) + witness_noise_v(witness) + witness->now.unsettled_v) {
		step->awaits_drift = false;
		witness->n_reversals++;
	}
}

void witness_end_step(struct witness *witness)
{
	if (!witness->step.began_us)
		return;

	witness->step.began_us = 0;
	judge_sign(witness);
	judge_lasting_change(witness);
	/* The next step starts from here, so that none is missed and none is judged twice. */
	witness->past[0][0] = witness->past[0][1] = witness->now;
}

void witness_judge_steps(struct witness *witness)
{
	struct current_step *step = &witness->step;
	const struct moment *now = &witness->now, *before = &witness->past[0][1];

	if (step->after.at_us &&
	    seconds_between(&step->after, now) < RETURN_SMOOTHING_TIMES * witness_smoothing_s(witness))
		judge_return(witness);
	if (step->began_us) {
		if (fabs(now->current_a - step->before.current_a) >=
		    fabs(step->after.current_a - step->before.current_a))
			step->after = *now;
		judge_overshoot(witness);

		double age_s = (double)(now->at_us - step->began_us) / US_PER_S;

		if (age_s >= SETTLING_SMOOTHING_TIMES * witness_smoothing_s(witness))
			witness_end_step(witness);
		else if (age_s >= witness_delay_s(witness))
			judge_silence(witness);
	} else if (before->at_us &&
		   fabs(now->current_a - before->current_a) >= STEP_C * witness->config->cell.capacity_ah) {
		*step = (struct current_step){ .began_us = now->at_us, .before = *before, .after = *now };
	} else if (step->awaits_drift) {
		judge_drift(witness);
	}
}

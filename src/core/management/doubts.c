#include "doubts.h"

#include "numbers.h"

/* Sizes are standard deviations. An error "fades" to 1/e over the time, warming or moved charge that is given. */
#define COUNTING_SIGMA_PER_ROOT_H 0.0005
#define GAIN_DRIFT_PER_ROOT_CYCLE 0.003
#define OPEN_READING_SIGMA_C 0.002 /* of a minute's mean */
#define UNSEEN_SIGMA_C 0.3
#define UNSEEN_FADE_S 3600.0
#define FORGOTTEN_SOC_SIGMA 0.3

#define SLOW_RESISTANCE_SHARE 0.5
#define RESISTANCES_CORRELATION 0.3
#define RESISTANCE_FADE_H 100.0
#define RESISTANCE_FADE_K 100.0
#define RESISTANCE_FADE_SOC 0.15
#define BRANCH_SHARE 0.6 /* of the resistance's tolerance */
#define BRANCH_FADE_SOC 20.0
#define STRAY_SIGMA 0.15
#define STRAY_FAST_SHARE 0.3
#define STRAY_FADE_S 100.0
#define MOST_BIAS_FACTOR 4.0
#define BIAS_FADE_SOC 0.2
#define BIAS_FADE_H 100.0
#define SLIP_FADE_SOC 0.3
#define SLIP_TAPER_SOC 0.1
#define SLIP_AT_ENDS 0.4
#define HYSTERESIS_SIGMA 0.2
#define NOISE_V 0.016 /* more than one reading is off by, since some of the error lasts for minutes */
#define NOISE_FAST_SHARE 0.1
/* This far outside the temperatures that were measured, the model is trusted half as much. */
#define GUESSED_COLD_K 10.0
#define GUESSED_HOT_K 40.0

/* About the time before the first reading. */
#define EARLIER_MOST_C 0.5
#define EARLIER_LEAST_SIGMA_C 0.1
#define EARLIER_MOST_SIGMA_C 0.15
#define EARLIER_HYSTERESIS 0.8
#define EARLIER_TELLING_C 0.2
#define UNSETTLED_C 0.5
#define FRESH_RATE_C 0.1
#define FRESH_LOAD_SHARE 0.2
#define FRESH_SOC 0.06
#define USED_SOC 0.2

static const struct {
	double share, offset_sigma_c, drift_c_per_root_h;
	bool worn;
} cases[BANK_CASES] = {
	{ 0.55, 0.001, 5e-6, false },
	{ 0.35, 0.02, 2e-5, false },
	{ 0.07, 0.001, 5e-6, true },
	{ 0.03, 0.02, 2e-5, true },
};

static double distrust(const struct tracker *tracker)
{
	const struct profile_tolerance *tolerance = &tracker->profile->tolerance;

	return 1 + fmax(tolerance->coldest_c - tracker->temperature_c, 0) / GUESSED_COLD_K +
	       fmax(tracker->temperature_c - tolerance->hottest_c, 0) / GUESSED_HOT_K;
}

static double resistance_sigma(const struct tracker *tracker)
{
	return tracker->profile->tolerance.resistance_pct / PERCENT * distrust(tracker);
}

/*
 * A light load has probably been there for a while, and a heavy one is probably a peak. But a cell that is nearly full
 * cannot have given much, and came off a charge. Returns how far the guess is from that certainty, from 0 to 1.
 */
static double guess_history(struct tracker *tracker, const struct tracker_reading *reading)
{
	struct history *history = &tracker->history;
	double rate_c = reading->open ? 0 : known_or(reading->rate_c, 0);

	*history = (struct history){ .rate_c = rate_c, .lag_c = { rate_c / 2 } };
	curve_build(&tracker->curve, tracker->profile, history, tracker->temperature_c);
	tracker->soc.mean = curve_soc(&tracker->curve, reading->voltage_v);

	double margin_v = FRESH_LOAD_SHARE * fabs(curve_circuit(&tracker->curve, 1).fast_v);
	double drawn = 1 - curve_soc(&tracker->curve, reading->voltage_v + margin_v);
	double doubt = rate_c > FRESH_RATE_C ? 1 : clamp((drawn - FRESH_SOC) / USED_SOC, 0, 1);
	double branch = EARLIER_HYSTERESIS * clamp(rate_c / EARLIER_TELLING_C, -1, 1);

	for (size_t i = 1; i < MODEL_LAGS; i++)
		history->lag_c[i] = doubt * EARLIER_MOST_C * tanh(rate_c / EARLIER_MOST_C);
	history->hysteresis = tracker->resumed ? known_or(tracker->start.hysteresis, 0) : between(1, branch, doubt);
	return doubt;
}

static void doubt_model(const struct tracker *tracker, struct filter *filter)
{
	double fast_sigma = resistance_sigma(tracker);

	filter_set(filter, X_FAST, 0, fast_sigma);
	filter_set(filter, X_SLOW, 0, SLOW_RESISTANCE_SHARE * fast_sigma);
	filter->p[X_FAST][X_SLOW] = RESISTANCES_CORRELATION * SLOW_RESISTANCE_SHARE * square(fast_sigma);
	filter->p[X_SLOW][X_FAST] = filter->p[X_FAST][X_SLOW];
	filter_set(filter, X_BRANCH, 0, BRANCH_SHARE * fast_sigma);
	filter_set(filter, X_STRAY, 0, STRAY_SIGMA);
	filter_set(filter, X_BIAS, 0, 1);
	filter_set(filter, X_SLIP, 0, 1);
}

void doubts_start(struct tracker *tracker, const struct tracker_reading *reading)
{
	const struct tracker_start *start = &tracker->start;
	double doubt = guess_history(tracker, reading);
	double earlier_sigma_c =
		doubt * fmin(EARLIER_LEAST_SIGMA_C + fabs(tracker->history.rate_c), EARLIER_MOST_SIGMA_C);
	/* A cell found at rest may be on either branch. */
	double branch_sigma = fmax(HYSTERESIS_SIGMA, tracker->resumed ? 0 : 1 - fabs(tracker->history.hysteresis));

	tracker->unsettled_c = doubt * UNSETTLED_C;
	tracker->bank.n_members = BANK_CASES;
	for (size_t i = 0; i < BANK_CASES; i++) {
		struct member *member = &tracker->bank.members[i];
		struct filter *filter = &member->filter;
		double gain_sigma = cases[i].worn ? WORN_CAPACITY_SIGMA : tracker->capacity_sigma;

		member->case_index = i;
		member->log_weight = log(cases[i].share);
		filter_set(filter, X_OFFSET, known_or(start->offset_c, 0), cases[i].offset_sigma_c);
		filter_set(filter, X_GAIN, known_or(start->gain.mean, 1), known_or(start->gain.sigma, gain_sigma));
		filter_set(filter, X_UNSEEN, 0, known(reading->rate_c) || reading->open ? 0 : UNSEEN_SIGMA_C);
		doubt_model(tracker, filter);
		filter_set(filter, X_HYSTERESIS, 0, branch_sigma);
		for (size_t lag = 0; lag < MODEL_SLOW_LAGS; lag++)
			filter_set(filter, X_LAG + lag, 0, earlier_sigma_c);
	}
}

/* For each of the passing errors, the share that is kept over the stretch, and the deviation that it tends to. */
static void find_fading(const struct tracker *tracker, double *kept, double *sigma)
{
	const struct stretch *stretch = &tracker->stretch;
	bool unseen = !stretch->sensed && !stretch->open;
	double hours = stretch->seconds / S_PER_H;
	double moved = unseen ? UNSEEN_SIGMA_C * hours : stretch->moved;
	double aged = hours / RESISTANCE_FADE_H + fabs(stretch->warmed_k) / RESISTANCE_FADE_K;

	kept[X_UNSEEN] = unseen ? exp(-stretch->seconds / UNSEEN_FADE_S) : 0;
	sigma[X_UNSEEN] = unseen ? UNSEEN_SIGMA_C : 0;
	kept[X_FAST] = exp(-aged - moved / RESISTANCE_FADE_SOC);
	kept[X_SLOW] = kept[X_FAST];
	kept[X_BRANCH] = exp(-moved / BRANCH_FADE_SOC);
	sigma[X_BRANCH] = BRANCH_SHARE * resistance_sigma(tracker);
	sigma[X_FAST] = resistance_sigma(tracker);
	sigma[X_SLOW] = SLOW_RESISTANCE_SHARE * resistance_sigma(tracker);
	kept[X_STRAY] = exp(-stretch->seconds / STRAY_FADE_S);
	sigma[X_STRAY] = STRAY_SIGMA;
	/* A cell that stands still keeps its errors, so that reading it again and again proves little. */
	kept[X_BIAS] = exp(-moved / BIAS_FADE_SOC - hours / BIAS_FADE_H);
	kept[X_SLIP] = exp(-moved / SLIP_FADE_SOC);
	sigma[X_BIAS] = sigma[X_SLIP] = 1;
	kept[X_HYSTERESIS] = unseen ? kept[X_UNSEEN] : stretch->hysteresis_kept;
	sigma[X_HYSTERESIS] = unseen ? 1 : HYSTERESIS_SIGMA * sqrt(1 - square(tracker->history.hysteresis));
	for (size_t lag = 0; lag < MODEL_SLOW_LAGS; lag++)
		kept[X_LAG + lag] = exp(-stretch->seconds / model_lag_s[MODEL_FIRST_SLOW_LAG + lag]);
}

void doubts_advance(struct tracker *tracker)
{
	const struct stretch *stretch = &tracker->stretch;
	double hours = stretch->seconds / S_PER_H, mean_c = stretch->charge_c_s / stretch->seconds;
	double open_variance = square(OPEN_READING_SIGMA_C) / fmin(stretch->seconds / S_PER_MIN, 1);
	double kept[X_COUNT], sigma[X_COUNT] = { 0 };

	find_fading(tracker, kept, sigma);
	for (EACH_MEMBER(member, &tracker->bank)) {
		struct filter *filter = &member->filter;
		double drift_c = cases[member->case_index].drift_c_per_root_h;

		for (enum state state = X_UNSEEN; state < X_COUNT; state++)
			filter_fade(filter, state, kept[state], sigma[state]);
		filter_count(filter, mean_c, stretch->sensed && !stretch->open, hours);
		filter->x[X_SOC] -= stretch->bled_c_s / S_PER_H * filter->x[X_GAIN];
		filter->p[X_SOC][X_SOC] += square(COUNTING_SIGMA_PER_ROOT_H) * hours;
		filter->p[X_OFFSET][X_OFFSET] += square(drift_c) * hours;
		filter->p[X_GAIN][X_GAIN] += square(GAIN_DRIFT_PER_ROOT_CYCLE) * stretch->moved / 2;
		if (stretch->open && stretch->sensed)
			member->log_weight += filter_measure(filter, X_OFFSET, mean_c, open_variance);
	}
}

void doubts_reopen(struct tracker *tracker)
{
	for (EACH_MEMBER(member, &tracker->bank)) {
		struct filter *filter = &member->filter;

		filter_set(filter, X_SOC, filter->x[X_SOC], FORGOTTEN_SOC_SIGMA);
		filter_set(filter, X_OFFSET, filter->x[X_OFFSET], cases[member->case_index].offset_sigma_c);
		if (cases[member->case_index].worn)
			filter_set(filter, X_GAIN, filter->x[X_GAIN], WORN_CAPACITY_SIGMA);
		doubt_model(tracker, filter);
	}
}

void doubts_reopen_model(struct tracker *tracker)
{
	for (EACH_MEMBER(member, &tracker->bank))
		doubt_model(tracker, &member->filter);
}

static double noise_v2(const struct tracker *tracker)
{
	const struct circuit *circuit = &tracker->circuit;
	/* Until the quick lags have caught up with a start under load, they may be all wrong. */
	double settling_v = tracker->running_s > model_lag_s[MODEL_LAGS - 1]
				    ? 0
				    : tracker->unsettled_c * circuit->tables[MODEL_FIRST_LAG + 1] *
					      exp(-tracker->running_s / model_lag_s[1]);
	double seconds = tracker->stretch.seconds;

	return (square(NOISE_V) + square(NOISE_FAST_SHARE * circuit->fast_v * distrust(tracker)) + square(settling_v) +
		tracker->scatter_v2) *
	       (seconds > 0 ? fmax(NOISE_S / seconds, 1) : 1);
}

struct observation doubts_observation(struct tracker *tracker, const struct tracker_reading *reading)
{
	const struct profile_tolerance *tolerance = &tracker->profile->tolerance;
	const struct circuit *circuit = &tracker->circuit;
	struct observation observation = { .voltage_v = reading->voltage_v, .noise_v2 = noise_v2(tracker) };
	/* A model is at its worst where the cell polarises most: in the cold, and when nearly empty. */
	double harshness = fmax(circuit->instant_ohm_ah / tracker->profile->resistance_ohm_ah, 1);
	/* That builds up as charge is drawn, so a full cell is spared it. */
	double drawn = clamp((1 - tracker->soc.mean) / SLIP_TAPER_SOC, 0, 1);
	/* Full and empty are defined by the voltage, so there the curve can slip less. */
	double inside = clamp(fmin(tracker->soc.mean, 1 - tracker->soc.mean) / SLIP_TAPER_SOC, 0, 1);

	tracker->slip_sigma = tolerance->soc_pct / PERCENT * between(SLIP_AT_ENDS, distrust(tracker), inside);
	/* Under a lasting load the particles' surface runs ahead of their mean, and the curve's features come early. */
	tracker->slip_sigma += drawn * tolerance->soc_per_c_pct / PERCENT *
			       fmin(fabs(tracker->history.lag_c[MODEL_FIRST_SLOW_LAG]), 1);
	tracker->unseen_v = known(reading->mean_c) || reading->open ? 0 : UNSEEN_SIGMA_C * circuit->steady_ohm_ah;
	observation.along[X_SOC] = 1;
	observation.along[X_SLIP] = tracker->slip_sigma;
	observation.added[X_OFFSET] = known(reading->mean_c) && !reading->open ? -circuit->steady_ohm_ah : 0;
	observation.added[X_UNSEEN] = circuit->steady_ohm_ah;
	observation.added[X_FAST] = circuit->fast_v;
	observation.added[X_SLOW] = circuit->slow_v;
	observation.added[X_STRAY] = (circuit->slow_v + STRAY_FAST_SHARE * circuit->fast_v) * distrust(tracker);
	observation.added[X_BIAS] =
		tolerance->voltage_v * between(1, fmin(harshness * distrust(tracker), MOST_BIAS_FACTOR), drawn);
	observation.added[X_BRANCH] = circuit->tables[MODEL_HYSTERESIS] * tracker->history.hysteresis;
	observation.added[X_HYSTERESIS] = circuit->tables[MODEL_HYSTERESIS];
	for (size_t lag = 0; lag < MODEL_SLOW_LAGS; lag++)
		observation.added[X_LAG + lag] = circuit->tables[MODEL_FIRST_LAG + MODEL_FIRST_SLOW_LAG + lag];
	return observation;
}

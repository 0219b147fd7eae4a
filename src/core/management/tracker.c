#include "tracker.h"

#include "doubts.h"
#include "numbers.h"

#define UNKNOWN_SOC_SIGMA 10.0
#define HINTED_SOC_SIGMA 0.3
#define RESUMED_SOC_SIGMA 0.002
#define RESUME_WITHIN_V 0.015
#define RESUME_LOAD_SHARE 0.5
#define SPREAD_MARGIN_SOC 0.005
#define SCATTER_S 60.0
#define SURPRISE_SIGMAS 4.0
#define SURPRISE_LOAD_SHARE 0.5
#define SURPRISE_S 10.0
#define REFINE_SIGMA 0.03
#define MOST_BIAS_SIGMAS 1.5
#define PLATEAU_SOC 0.95
#define KNEE_SOC 0.99
#define KNEE_SIGMA 0.01
#define KNEE_SIGMAS 2.0
#define FIRST_PASS_S (12 * S_PER_H)
#define LONGEST_BLIND_S 0.5
#define LEAST_SWING 0.5
#define MOST_SWING_SIGMA 0.024
/* A gauge that was this far out has not been counting a real cell's charge. */
#define MOST_SWING_RATIO 1.6
/* The filters run on every reading at first, and then on one in five. */
#define EAGER_S 30.0
#define FILTER_PERIOD_S 4.5
/* Successive misses are less independent than the filters take them to be, so each counts for less between cases. */
#define EVIDENCE_SHARE 0.7

void tracker_init(struct tracker *tracker, const struct cell_config *cell)
{
	const struct cell_profile *profile = &cell->profile;
	/* Against the nearest whole number of measured cells in parallel. */
	double parallel = cell->capacity_ah / profile->capacity_ah;
	double mismatch = known_or(parallel / fmax(round(parallel), 1) - 1, 0);

	*tracker = (struct tracker){
		.profile = profile,
		.capacity_sigma = fmin(hypot(profile->tolerance.capacity_pct / PERCENT, mismatch), WORN_CAPACITY_SIGMA),
		.start = { { UNKNOWN, UNKNOWN }, { UNKNOWN, UNKNOWN }, UNKNOWN, UNKNOWN, UNKNOWN, 0 },
		.stretch.hysteresis_kept = 1,
		.anchor_soc = UNKNOWN,
	};
}

void tracker_move_profile(struct tracker *tracker, const struct cell_profile *profile)
{
	tracker->profile = tracker->curve.profile = profile;
}

static struct estimate estimate_of(const struct filter *filter, enum state state)
{
	return (struct estimate){ filter->x[state], sqrt(fmax(filter->p[state][state], 0)) };
}

static void conclude(struct tracker *tracker)
{
	for (EACH_MEMBER(member, &tracker->bank)) {
		double *x = member->filter.x;

		x[X_SOC] = clamp(x[X_SOC], LEAST_SOC, MOST_SOC);
		x[X_GAIN] = clamp(x[X_GAIN], LEAST_GAIN, MOST_GAIN);
		x[X_OFFSET] = clamp(x[X_OFFSET], -MOST_OFFSET_C, MOST_OFFSET_C);
	}
	bank_tidy(&tracker->bank);
	bank_fold(&tracker->bank, &tracker->belief);
	tracker->soc = estimate_of(&tracker->belief, X_SOC);
	tracker->gain = estimate_of(&tracker->belief, X_GAIN);
}

/* Nothing tells how long the pause was. A string that bmsd only monitors is still under its load. */
static bool can_resume(const struct tracker *tracker, const struct tracker_reading *reading)
{
	const struct tracker_start *start = &tracker->start;
	double ohm_ah = curve_circuit(&tracker->curve, known_or(start->soc.mean, 0)).steady_ohm_ah;
	double load_v = ohm_ah * known_or(reading->rate_c, 0);
	double off_v = reading->voltage_v - load_v - start->rested_v;
	/* The model's overpotential may be too large or too small, which moves both ends of the way. */
	double margin_v = RESUME_WITHIN_V + fabs(load_v) + RESUME_LOAD_SHARE * fabs(start->unrelaxed_v);

	return known(start->soc.mean) && off_v > fmin(start->unrelaxed_v, 0) - margin_v &&
	       off_v < fmax(start->unrelaxed_v, 0) + margin_v;
}

static void start_filters(struct tracker *tracker, const struct tracker_reading *reading)
{
	const struct tracker_start *start = &tracker->start;

	tracker->temperature_c = known_or(reading->temperature_c, MODEL_REFERENCE_C);
	curve_build(&tracker->curve, tracker->profile, &tracker->history, tracker->temperature_c);
	tracker->resumed = can_resume(tracker, reading);
	doubts_start(tracker, reading);
	for (EACH_MEMBER(member, &tracker->bank))
		filter_set(&member->filter, X_SOC, tracker->resumed ? start->soc.mean : tracker->soc.mean,
			   tracker->resumed ? hypot(start->soc.sigma, RESUMED_SOC_SIGMA) : HINTED_SOC_SIGMA);
	conclude(tracker);
	tracker->running = true;
}

/* The cheap part, for every reading. */
static void count(struct tracker *tracker, const struct tracker_reading *reading)
{
	struct stretch *stretch = &tracker->stretch;
	bool measured = known(reading->mean_c) && !reading->open;
	double mean_c = measured ? reading->mean_c : 0, offset_c = measured ? tracker->belief.x[X_OFFSET] : 0;
	double hours = reading->step_s / S_PER_H;
	double temperature_c = follow(tracker->temperature_c, known_or(reading->temperature_c, MODEL_REFERENCE_C),
				      reading->step_s, S_PER_MIN);

	stretch->open = reading->open;
	stretch->sensed = known(reading->mean_c);
	stretch->seconds += reading->step_s;
	stretch->charge_c_s += known_or(reading->mean_c, 0) * reading->step_s;
	stretch->bled_c_s += reading->bleed_c * reading->step_s;
	stretch->warmed_k += temperature_c - tracker->temperature_c;
	stretch->hysteresis_kept *= history_advance(&tracker->history, mean_c, offset_c, reading->step_s);
	stretch->moved += fabs(tracker->history.lag_c[MODEL_FIRST_SLOW_LAG]) * hours;

	tracker->temperature_c = temperature_c;
	tracker->history.rate_c = measured ? known_or(reading->rate_c, mean_c) : 0;
	tracker->net_c = mean_c - offset_c;
	tracker->counted = (tracker->net_c - reading->bleed_c) * tracker->gain.mean * hours;
	tracker->soc.mean = clamp(tracker->soc.mean + tracker->counted, LEAST_SOC, MOST_SOC);
	tracker->running_s += reading->step_s;
	tracker->since_anchor += (tracker->net_c - reading->bleed_c) * hours;
	tracker->since_anchor_h += hours;
	if (!measured && !reading->open && reading->step_s > LONGEST_BLIND_S)
		tracker->anchor_soc = UNKNOWN;
}

static void predict(struct tracker *tracker)
{
	if (tracker->stretch.seconds <= 0)
		return;

	doubts_advance(tracker);
	tracker->stretch = (struct stretch){ .hysteresis_kept = 1 };
	conclude(tracker);
}

static void note_deviation(struct tracker *tracker, struct observation observation)
{
	double bias_v = observation.added[X_BIAS];

	/* The bias is counted in full: what the filter makes of it depends on the very charge that is in question. */
	observation.added[X_BIAS] = 0;
	tracker->deviation_v.mean = filter_dot(observation.added, tracker->belief.x);
	tracker->deviation_v.sigma = sqrt(filter_variance(&tracker->belief, observation.added) + square(bias_v));
}

/* The charges that can show this voltage under any error that the model allows for. */
static struct range possible_soc(const struct tracker *tracker, double voltage_v)
{
	double reach = SURPRISE_SIGMAS * tracker->slip_sigma;
	double margin_v = SURPRISE_SIGMAS * (tracker->deviation_v.sigma + sqrt(tracker->scatter_v2)) +
			  SURPRISE_LOAD_SHARE * circuit_strain_v(&tracker->circuit);

	voltage_v -= tracker->deviation_v.mean;
	return (struct range){ fmax(curve_soc(&tracker->curve, voltage_v - margin_v) - reach, 0),
			       fmin(curve_soc(&tracker->curve, voltage_v + margin_v) + reach, 1) };
}

static bool is_impossible(const struct tracker *tracker, double voltage_v)
{
	struct range range = possible_soc(tracker, voltage_v);
	double soc = clamp(tracker->soc.mean, 0, 1), reach = SURPRISE_SIGMAS * tracker->soc.sigma;

	return soc + reach < range.low || soc - reach > range.high;
}

/* A knee can come so gently that each reading is put down to the model, until its error is past belief. */
static bool has_missed_knee(const struct tracker *tracker, double voltage_v)
{
	return tracker->history.lag_c[MODEL_LAGS - 1] > 0 && tracker->belief.x[X_BIAS] > MOST_BIAS_SIGMAS &&
	       tracker->soc.mean < PLATEAU_SOC && curve_soc(&tracker->curve, voltage_v) > KNEE_SOC;
}

/* The count was within its own doubt, so what it is off by tells of the sensor. */
static void take_knee(struct tracker *tracker, double voltage_v)
{
	double soc = curve_soc(&tracker->curve, voltage_v);

	doubts_reopen_model(tracker);
	for (EACH_MEMBER(member, &tracker->bank))
		member->log_weight += filter_measure(&member->filter, X_SOC, soc, square(KNEE_SIGMA));
	conclude(tracker);
}

static void spread(struct tracker *tracker, double voltage_v, double hint)
{
	struct range range = possible_soc(tracker, voltage_v);

	bank_spread(&tracker->bank, range.low - SPREAD_MARGIN_SOC, range.high + SPREAD_MARGIN_SOC, known_or(hint, 0),
		    known(hint) ? HINTED_SOC_SIGMA : UNKNOWN_SOC_SIGMA);
}

/*
 * Whether the voltage may be used. One that is impossible is ignored until it has lasted. Then the charge has moved
 * unseen or the count is far off, and it is found again without blaming the sensor for the jump.
 */
static bool admit(struct tracker *tracker, double voltage_v, double step_s)
{
	if (!known(voltage_v) || !(is_impossible(tracker, voltage_v) || has_missed_knee(tracker, voltage_v))) {
		tracker->surprised_s = 0;
		return known(voltage_v);
	}

	tracker->surprised_s += step_s;
	if (tracker->surprised_s < SURPRISE_S)
		return false;

	tracker->surprised_s = 0;
	if (!is_impossible(tracker, voltage_v) && KNEE_SOC - tracker->soc.mean < KNEE_SIGMAS * tracker->soc.sigma) {
		take_knee(tracker, voltage_v);
		return false;
	}
	doubts_reopen(tracker);
	tracker->deviation_v.mean = 0;
	spread(tracker, voltage_v, tracker->soc.mean);
	return true;
}

/*
 * In the long run a cell passes the same places again and again, and the model is wrong there in the same way each
 * time. Taken for fresh evidence, that would slowly pull a good count away.
 */
static bool adds_news(const struct tracker *tracker, const struct tracker_reading *reading)
{
	if ((tracker->running_s < FIRST_PASS_S && !tracker->swung) || !known(reading->mean_c))
		return true;

	struct range range = possible_soc(tracker, reading->voltage_v);

	return 2 * SURPRISE_SIGMAS * tracker->soc.sigma > range.high - range.low;
}

static void correct(struct tracker *tracker, const struct observation *observation, double step_s)
{
	for (EACH_MEMBER(member, &tracker->bank))
		member->log_weight += EVIDENCE_SHARE * filter_observe(&member->filter, &tracker->curve, observation);
	conclude(tracker);

	double miss_v = observation->voltage_v - filter_dot(observation->added, tracker->belief.x) -
			voltage_at(tracker->curve.voltage_v, filter_dot(observation->along, tracker->belief.x));

	tracker->miss_v = follow(tracker->miss_v, miss_v, step_s, NOISE_S);
	tracker->scatter_v2 = follow(tracker->scatter_v2, square(miss_v - tracker->miss_v), step_s, SCATTER_S);
}

void tracker_update(struct tracker *tracker, const struct tracker_reading *reading)
{
	const struct stretch *stretch = &tracker->stretch;
	bool first = !tracker->running;

	if (first)
		start_filters(tracker, reading);
	if (reading->open != stretch->open || known(reading->mean_c) != stretch->sensed)
		predict(tracker);
	count(tracker, reading);

	double step_s = stretch->seconds;
	bool due = step_s >= FILTER_PERIOD_S || tracker->running_s < EAGER_S;

	curve_build(&tracker->curve, tracker->profile, &tracker->history,
		    known_or(reading->temperature_c, MODEL_REFERENCE_C));
	tracker->circuit = curve_circuit(&tracker->curve, tracker->soc.mean);

	struct observation observation = doubts_observation(tracker, reading);

	if (due)
		predict(tracker);
	note_deviation(tracker, observation);
	if (known(reading->voltage_v))
		tracker->unloaded_v = reading->voltage_v - tracker->circuit.fast_v * (1 + tracker->belief.x[X_FAST]);
	if (first && !tracker->resumed) {
		spread(tracker, reading->voltage_v, tracker->start.soc.mean);
		correct(tracker, &observation, step_s);
	} else if (due && admit(tracker, reading->voltage_v, step_s) && adds_news(tracker, reading)) {
		/* After days on a plateau the belief is too wide for one bell to meet a knee. */
		if (tracker->running_s >= FIRST_PASS_S && known(reading->mean_c) && tracker->soc.sigma > REFINE_SIGMA)
			bank_refine(&tracker->bank);
		correct(tracker, &observation, step_s);
	}
}

void tracker_skip(struct tracker *tracker, double step_s, bool open)
{
	struct tracker_reading nothing = { step_s, UNKNOWN, UNKNOWN, 0, open, UNKNOWN, tracker->temperature_c };

	if (tracker->running)
		tracker_update(tracker, &nothing);
}

/* A count from end to end owes nothing to the model, so it replaces what the curve has suggested about the capacity. */
static void learn_from_swing(struct tracker *tracker, struct estimate soc)
{
	double swing = soc.mean - tracker->anchor_soc, gain = swing / tracker->since_anchor;
	double drift = estimate_of(&tracker->belief, X_OFFSET).sigma * tracker->since_anchor_h;
	double sigma = hypot(soc.sigma, drift) / fabs(swing);

	if (fabs(swing) > LEAST_SWING && sigma < MOST_SWING_SIGMA &&
	    fabs(log(gain / tracker->gain.mean)) < log(MOST_SWING_RATIO)) {
		for (EACH_MEMBER(member, &tracker->bank))
			filter_set(&member->filter, X_GAIN, gain, sigma * gain);
		tracker->swung = true;
	}
	tracker->anchor_soc = soc.mean;
	tracker->since_anchor = tracker->since_anchor_h = 0;
}

void tracker_anchor(struct tracker *tracker, struct estimate soc)
{
	predict(tracker);
	if (fabs(soc.mean - tracker->soc.mean) > SURPRISE_SIGMAS * hypot(soc.sigma, tracker->soc.sigma))
		doubts_reopen(tracker);
	for (EACH_MEMBER(member, &tracker->bank))
		member->log_weight += filter_measure(&member->filter, X_SOC, soc.mean, square(soc.sigma));
	learn_from_swing(tracker, soc);
	conclude(tracker);
}

struct tracker_start tracker_save(const struct tracker *tracker)
{
	const struct circuit *circuit = &tracker->circuit;

	if (!tracker->running)
		return tracker->start;

	double rested_v = voltage_at(tracker->curve.voltage_v, tracker->soc.mean) - circuit->fast_v - circuit->slow_v +
			  tracker->belief.x[X_BIAS] * tracker->profile->tolerance.voltage_v;

	return (struct tracker_start){
		.soc = tracker->soc,
		.gain = tracker->gain,
		.offset_c = tracker->belief.x[X_OFFSET],
		.hysteresis = tracker->history.hysteresis,
		.rested_v = rested_v,
		.unrelaxed_v = tracker->unloaded_v - rested_v,
	};
}

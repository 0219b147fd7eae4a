#include "string_gauge.h"

#include <errno.h>
#include <stdlib.h>

#include "numbers.h"

/* Just under a second, so that scans a second apart are all taken despite their jitter. */
#define READING_PERIOD_S 0.95
#define LONGEST_DEFERRAL_S 1.5
#define CELLS_PER_STEP 128
/* A cell is compared in one round out of this many, if they come once a second. */
#define COMPARE_EVERY 4

/* Resistance shows in steps of the current that are quick and large, away from the curve's ends. */
#define STEP_LONGEST_S 12.0
#define STEP_LEAST_V 0.002
#define STEP_END_SOC 0.1
#define EVIDENCE_MOST_V2 (0.3 * 0.3)
#define STEP_MOST_WEIGHT_V2 (0.05 * 0.05)

#define END_DWELL_S 20.0
#define LOADED_END_DWELL_S 300.0
#define LOADED_TAILS 2.0
#define FULL_POINT (PROFILE_OCV_POINTS - 2)
#define FULL_SOC 0.95
#define EMPTY_POINT 3
#define EMPTY_SOC 0.05
#define END_SIGMA 0.003
#define STEEP_SIGMA 0.02
#define END_LOAD_SHARE 0.5
#define STILL_C 0.02
#define MEAN_CURRENT_S 60.0

int gauge_init(struct string_gauge *gauge, const struct config *config, size_t string, const uint8_t *module_cells)
{
	size_t n_cells = config->strings[string].n_cells;

	*gauge = (struct string_gauge){
		.module_cells = module_cells,
		.n_cells = n_cells,
		.cells = calloc(n_cells, sizeof(*gauge->cells)),
		.scratch_v = calloc(n_cells, sizeof(*gauge->scratch_v)),
		.next_cell = n_cells,
		.previous_median_v = UNKNOWN,
		.resistance = UNKNOWN,
		.since_anchor_s = UNKNOWN,
		.shown_soc = UNKNOWN,
		.most_resistance = 1,
	};
	if (!gauge->cells || !gauge->scratch_v)
		return -ENOMEM;

	for (size_t i = 0; i < n_cells; i++)
		cell_init(&gauge->cells[i]);
	tracker_init(&gauge->tracker, &config->cell);
	return 0;
}

void gauge_done(struct string_gauge *gauge)
{
	free(gauge->cells);
	free(gauge->scratch_v);
}

/* A real current through an open switch is a fault, and must not be learned as the sensor's offset. */
static bool is_surely_still(const struct config *config, const struct string_snapshot *string, double current_a)
{
	return string_is_open(string) && string->summary.state != STATE_PRECHARGING &&
	       !(fabs(current_a) > config->protection.idle_current_a);
}

static void count_scan(struct string_gauge *gauge, const struct config *config, const struct string_snapshot *string)
{
	double step_s = seconds_between(gauge->scan_us, string->taken_us);
	double current_a = known_or(string->counted_a, string->summary.current_a);

	gauge->charge_as += current_a * step_s;
	gauge->was_open &= is_surely_still(config, string, current_a);
	if (!known(current_a) || is_surely_still(config, string, current_a))
		return;

	double charge_ah = current_a * step_s / S_PER_H;

	if (charge_ah > 0) {
		gauge->energy_in_wh += charge_ah * string->summary.voltage_v;
	} else {
		gauge->energy_out_wh -= charge_ah * string->summary.voltage_v;
		gauge->cycles -= charge_ah / config->cell.capacity_ah;
	}
}

/* Copies what the pass will need, since it outlasts this scan. Returns the rate at which the median cell is bled. */
static double copy_cells(struct string_gauge *gauge, const struct config *config, const struct string_snapshot *string,
			 double hours)
{
	size_t index = 0, n_bled = 0;
	double sum_c = 0;

	for (size_t module = 0; module < string->n_modules; module++) {
		double siemens = known_or(string->modules[module].bleed_duty, 1) / config->balancing.resistor_ohm;

		for (size_t end = index + gauge->module_cells[module]; index < end; index++) {
			struct cell *cell = &gauge->cells[index];
			double bleed_a = string->balancing[index] ? string->cell_v[index] * siemens : 0;

			cell->previous_v = cell->voltage_v;
			cell->voltage_v = gauge->scratch_v[index] = string->cell_v[index];
			cell->bleed_c = bleed_a / config->cell.capacity_ah;
			cell->bled_ah += bleed_a * hours;
			sum_c += cell->bleed_c;
			n_bled += string->balancing[index];
		}
	}
	return 2 * n_bled > gauge->n_cells ? sum_c / (double)n_bled : 0;
}

/* Weighs the step of the voltage since the reading before against the model's. */
static void weigh_step(struct string_gauge *gauge, const struct tracker_reading *reading, double previous_load_v)
{
	const struct tracker *tracker = &gauge->tracker;
	struct round *round = &gauge->round;
	double stepped_v = (tracker->history.rate_c - gauge->previous_c) * tracker->circuit.instant_ohm_ah;
	double step_v = reading->voltage_v - gauge->previous_median_v;

	round->model_step_v = tracker->circuit.fast_v + tracker->circuit.slow_v - previous_load_v;
	if (known(step_v) && reading->step_s <= STEP_LONGEST_S && fabs(stepped_v) >= STEP_LEAST_V &&
	    round->model_step_v / stepped_v > 0.5 && fabs(tracker->soc.mean - 0.5) < 0.5 - STEP_END_SOC) {
		double weight_v2 = fmin(square(round->model_step_v), STEP_MOST_WEIGHT_V2);

		gauge->resistance_evidence_v2 = fmin(gauge->resistance_evidence_v2 + weight_v2, EVIDENCE_MOST_V2);
		round->step_weight = weight_v2 / gauge->resistance_evidence_v2;
		gauge->resistance = resistance_learn(gauge->resistance, step_v, round);
	}
	gauge->previous_c = tracker->history.rate_c;
	gauge->previous_median_v = known(reading->rate_c) ? reading->voltage_v : UNKNOWN;
}

/* The voltage alone will not do: in the cold or under load a cell reaches it long before its end. */
static enum end find_end(const struct string_gauge *gauge, const struct config *config, const struct summary *summary)
{
	const struct tracker *tracker = &gauge->tracker;
	const struct cell_profile *profile = &config->cell.profile;
	double margin_v = tracker->deviation_v.sigma + END_LOAD_SHARE * circuit_strain_v(&tracker->circuit);
	double full_v = fmin(profile->ocv_v[FULL_POINT], profile->full_v - config->charging.tolerance_v);

	if (gauge->cells[summary->cell_min_number - 1].astray || gauge->cells[summary->cell_max_number - 1].astray)
		return END_NONE;
	if (summary->cell_min_v <= fmax(profile->ocv_v[EMPTY_POINT], profile->empty_v) &&
	    curve_soc(&tracker->curve, summary->cell_min_v - tracker->deviation_v.mean + margin_v) <= EMPTY_SOC)
		return END_EMPTY;
	if (summary->cell_max_v >= full_v && !(summary->current_a > config->charging.tail_current_a) &&
	    curve_soc(&tracker->curve, summary->cell_max_v - tracker->deviation_v.mean - margin_v) >= FULL_SOC)
		return END_FULL;
	return END_NONE;
}

/*
 * The median cell's own voltage is best, if that too is on the steep part. Otherwise it takes the end cell's charge
 * less its lead, which alone would in the long run only confirm itself.
 */
static struct estimate median_at_end(const struct tracker *tracker, const struct cell *cell, double soc,
				     double median_v)
{
	double voltage_v = median_v - tracker->deviation_v.mean, margin_v = tracker->deviation_v.sigma;
	double sigma =
		(curve_soc(&tracker->curve, voltage_v + margin_v) - curve_soc(&tracker->curve, voltage_v - margin_v)) /
		2;
	struct estimate ahead = cell_get(cell, CELL_AHEAD);

	if (sigma < STEEP_SIGMA)
		return (struct estimate){ curve_soc(&tracker->curve, voltage_v), hypot(sigma, END_SIGMA) };
	return (struct estimate){ soc - ahead.mean, hypot(ahead.sigma, END_SIGMA) };
}

static void anchor(struct string_gauge *gauge, const struct config *config, const struct string_snapshot *string,
		   const struct tracker_reading *reading)
{
	double step_s = reading->step_s;
	const struct summary *summary = &string->summary;
	struct tracker *tracker = &gauge->tracker;
	enum end end = string->suspect ? END_NONE : find_end(gauge, config, summary);

	gauge->end_s = end != END_NONE && end == gauge->nearing ? gauge->end_s + step_s : 0;
	gauge->nearing = end;
	gauge->since_anchor_s += step_s;

	/* The less current still flows, the less the anchor owes to the model; so wait a while for it to tail off. */
	bool loaded = gauge->end == END_NONE && summary->current_a < -LOADED_TAILS * config->charging.tail_current_a;

	if (gauge->end_s < (loaded ? LOADED_END_DWELL_S : END_DWELL_S)) {
		gauge->end = END_NONE;
		return;
	}

	if (gauge->end != end) {
		unsigned number = end == END_FULL ? summary->cell_max_number : summary->cell_min_number;
		struct cell *cell = &gauge->cells[number - 1];
		double soc = curve_soc(&tracker->curve, cell->voltage_v - tracker->deviation_v.mean);

		tracker_anchor(tracker, median_at_end(tracker, cell, soc, reading->voltage_v));
		if (gauge->n_cells > 1)
			cell_anchor(cell, soc - tracker->soc.mean);
	}
	gauge->end = end;
	gauge->since_anchor_s = 0;
}

static void take_reading(struct string_gauge *gauge, const struct config *config, const struct string_snapshot *string)
{
	const struct summary *summary = &string->summary;
	struct tracker *tracker = &gauge->tracker;
	double step_s = seconds_between(gauge->reading_us, string->taken_us), hours = step_s / S_PER_H;
	double previous_load_v = tracker->circuit.fast_v + tracker->circuit.slow_v;
	struct tracker_reading reading = {
		.step_s = step_s,
		.mean_c = (step_s > 0 ? gauge->charge_as / step_s : summary->current_a) / config->cell.capacity_ah,
		.rate_c = summary->current_a / config->cell.capacity_ah,
		.bleed_c = copy_cells(gauge, config, string, hours),
		.open = gauge->was_open,
		.temperature_c = (summary->temperature_min_c + summary->temperature_max_c) / 2,
	};

	reading.voltage_v = string->suspect && tracker->running ? UNKNOWN : median_of(gauge->scratch_v, gauge->n_cells);
	tracker_update(tracker, &reading);
	anchor(gauge, config, string, &reading);

	double net_a = tracker->net_c * config->cell.capacity_ah;

	/* The mean starts afresh when the current turns, so that the time to full is known whenever it charges. */
	gauge->mean_a = net_a * gauge->mean_a > square(STILL_C * config->cell.capacity_ah)
				? follow(gauge->mean_a, net_a, step_s, MEAN_CURRENT_S)
				: net_a;

	gauge->round = (struct round){
		.tracker = tracker,
		.hours = hours,
		.bleed_c = reading.bleed_c,
		.median_v = string->suspect ? UNKNOWN : reading.voltage_v,
		.median_step_v = reading.voltage_v - gauge->round.median_v,
		.lowest_v = summary->cell_min_v,
	};
	weigh_step(gauge, &reading, previous_load_v);
	gauge->round.resistance = gauge->resistance;
	round_prepare(&gauge->round);
	tally_start(&gauge->tally);
	gauge->next_cell = 0;
}

/* The time without readings is not counted: it only adds doubt, unless the switch was open throughout. */
static void resume(struct string_gauge *gauge, const struct config *config, const struct string_snapshot *string)
{
	double gap_s = seconds_between(gauge->reading_us, string->taken_us);

	tracker_skip(&gauge->tracker, gap_s, gauge->was_open);
	gauge->since_anchor_s += gauge->tracker.running ? gap_s : 0;
	gauge->previous_median_v = UNKNOWN;
	gauge->reading_us = gauge->scan_us = string->taken_us;
	gauge->charge_as = 0;
	gauge->was_open = is_surely_still(config, string, string->summary.current_a);
	gauge->counting = true;
}

bool gauge_take_scan(struct string_gauge *gauge, const struct config *config, const struct string_snapshot *string,
		     bool busy)
{
	bool fresh_start = !gauge->counting;

	if (!string->summary.valid) {
		gauge->counting = false;
		gauge->was_open &= string_is_open(string);
		return false;
	}
	if (fresh_start)
		resume(gauge, config, string);
	else if (string->taken_us <= gauge->scan_us)
		return false;

	count_scan(gauge, config, string);
	gauge->scan_us = string->taken_us;

	double waited_s = seconds_between(gauge->reading_us, string->taken_us);

	if (gauge->next_cell < gauge->n_cells ||
	    (!fresh_start && waited_s < (busy ? LONGEST_DEFERRAL_S : READING_PERIOD_S)))
		return false;

	take_reading(gauge, config, string);
	gauge->reading_us = string->taken_us;
	gauge->charge_as = 0;
	gauge->was_open = is_surely_still(config, string, string->summary.current_a);
	return true;
}

bool gauge_work(struct string_gauge *gauge, const struct config *config, struct string_snapshot *string)
{
	const struct round *round = &gauge->round;

	if (gauge->next_cell == gauge->n_cells)
		return false;

	size_t end = MIN(gauge->next_cell + CELLS_PER_STEP, gauge->n_cells);
	bool compare_all = round->hours == 0 || round->hours * S_PER_H >= COMPARE_EVERY;

	for (size_t i = gauge->next_cell; i < end; i++) {
		cell_advance(&gauge->cells[i], round);
		/* A lone cell is its own median. */
		if (known(round->median_v) && gauge->n_cells > 1 &&
		    (compare_all || (i + gauge->n_rounds) % COMPARE_EVERY == 0))
			cell_compare(&gauge->cells[i], round);
		tally_cell(gauge, config, i, &string->cell_gauges[i]);
	}
	gauge->next_cell = end;
	if (end < gauge->n_cells)
		return false;

	gauge->n_rounds++;
	tally_finish(gauge, config);
	return true;
}

/* Turns the estimates into the figures that are published. */
#include "numbers.h"
#include "string_gauge.h"

/* The truth should be within the stated uncertainty 19 times out of 20. */
#define UNCERTAINTY_SIGMAS 2.0
#define LEAST_SIGMA 0.002
/* The published charge glides to a corrected one. */
#define GLIDE_S 10.0
#define FASTEST_GLIDE_PER_S 0.002
#define RESTING_C 0.005
#define RESTING_GAP 0.08
#define SETTLED_GAP 0.002

#define LEARNED_GAIN_SIGMA 0.025
#define LEARNED_PACE_SIGMA 0.025
#define LEARNED_AFTER_CYCLES 0.5
#define LEARNED_RESISTANCE_V2 (0.02 * 0.02)
/* Three percent a month. */
#define LEAK_WARNING_PER_H (0.001 / H_PER_DAY)
#define LEAK_SIGMAS 2.0
#define EARLY_LEAK_SIGMAS 4.0
#define LEARNED_LEAK_SIGMA_PER_H (0.0015 / H_PER_DAY)
#define MOVING_C 0.005
#define ENERGY_POINTS 20

void tally_start(struct tally *tally)
{
	*tally = (struct tally){
		.given.mean = INFINITY,
		.taken.mean = INFINITY,
		.least_capacity = INFINITY,
		.most_resistance = 1,
		.most_leak = -INFINITY,
	};
}

static bool capacity_is_learned(const struct string_gauge *gauge, const struct cell *cell)
{
	const struct estimate *gain = &gauge->tracker.gain;

	return gauge->learning_cycles >= LEARNED_AFTER_CYCLES && gain->sigma < LEARNED_GAIN_SIGMA * gain->mean &&
	       (gauge->n_cells == 1 || cell->p[CELL_PACE][CELL_PACE] < square(LEARNED_PACE_SIGMA));
}

/* In the first cycles a small cell looks like a leaking one, so only a gross leak counts then. */
static double sure_leak_of(const struct cell *cell)
{
	struct estimate leak = cell_get(cell, CELL_LEAK);

	return leak.mean - (leak.sigma > LEARNED_LEAK_SIGMA_PER_H ? EARLY_LEAK_SIGMAS : LEAK_SIGMAS) * leak.sigma;
}

void tally_cell(struct string_gauge *gauge, const struct config *config, size_t index, struct cell_gauge *ret)
{
	const struct cell *cell = &gauge->cells[index];
	struct tally *tally = &gauge->tally;
	const double *x = cell->astray ? cell->sound_x : cell->x;
	double soc = clamp(gauge->tracker.soc.mean + x[CELL_AHEAD], 0, 1);
	double capacity = 1 / (gauge->tracker.gain.mean * (1 + x[CELL_PACE]));
	double sigma = gauge->n_cells > 1 ? cell_get(cell, CELL_AHEAD).sigma : 0;
	double sure_leak = sure_leak_of(cell);
	double resistance = gauge->resistance_evidence_v2 >= LEARNED_RESISTANCE_V2 ? cell->resistance : UNKNOWN;
	bool learned = capacity_is_learned(gauge, cell);

	if (soc * capacity < tally->given.mean)
		tally->given = (struct estimate){ soc * capacity, sigma };
	if ((1 - soc) * capacity < tally->taken.mean)
		tally->taken = (struct estimate){ (1 - soc) * capacity, sigma };
	if (learned && capacity < tally->least_capacity) {
		tally->least_capacity = capacity;
		tally->weakest = (unsigned)index + 1;
	}
	if (sure_leak > tally->most_leak) {
		tally->most_leak = sure_leak;
		tally->leakiest = (unsigned)index + 1;
	}
	if (resistance > tally->most_resistance)
		tally->most_resistance = resistance;
	tally->leak_sum += cell->x[CELL_LEAK];

	*ret = (struct cell_gauge){
		.soc_pct = PERCENT * soc,
		.capacity_ah = learned ? capacity * config->cell.capacity_ah : UNKNOWN,
		.resistance_ohm = resistance * config->cell.profile.resistance_ohm_ah / config->cell.capacity_ah,
		.bled_ah = cell->bled_ah,
	};
}

/* Counted charge shows at once and corrections slowly; at rest, a small one waits for the next current. */
static void glide(struct string_gauge *gauge, struct estimate soc, double usable)
{
	const struct tracker *tracker = &gauge->tracker;
	double step_s = gauge->round.hours * S_PER_H;

	if (!known(gauge->shown_soc) || (gauge->n_rounds == 1 && !tracker->resumed)) {
		gauge->shown_soc = soc.mean;
		return;
	}

	double counted = clamp(gauge->shown_soc + tracker->counted / (tracker->gain.mean * usable), 0, 1);
	double gap = (gauge->end == END_FULL ? 1 : soc.mean) - counted, most = FASTEST_GLIDE_PER_S * step_s;
	double tolerated = gauge->gliding ? SETTLED_GAP : fmin(UNCERTAINTY_SIGMAS * soc.sigma, RESTING_GAP);

	gauge->gliding = gauge->end != END_NONE || fabs(tracker->net_c) >= RESTING_C || fabs(gap) >= tolerated;
	if (!gauge->gliding)
		gap = 0;
	gauge->shown_soc = counted + clamp(follow(0, gap, step_s, GLIDE_S), -most, most);
}

static double mean_rested_v(const struct cell_profile *profile, double from_soc, double to_soc)
{
	double sum_v = 0;

	for (int i = 0; i < ENERGY_POINTS; i++)
		sum_v += voltage_at(profile->ocv_v, clamp(between(from_soc, to_soc, (i + 0.5) / ENERGY_POINTS), 0, 1));
	return sum_v / ENERGY_POINTS;
}

/* Against the mean of the others. Once named, a cell stays so until it is well under the level. */
static unsigned find_leaking_cell(const struct string_gauge *gauge)
{
	const struct tally *tally = &gauge->tally;

	if (gauge->n_cells == 1)
		return 0;

	double others =
		(tally->leak_sum - gauge->cells[tally->leakiest - 1].x[CELL_LEAK]) / (double)(gauge->n_cells - 1);
	double level = gauge->values.self_discharging_cell == tally->leakiest ? 0 : LEAK_WARNING_PER_H;

	return tally->most_leak - others > level ? tally->leakiest : 0;
}

static void find_times(struct gauge_values *values, double usable_ah, double current_a)
{
	values->time_to_full_s = values->time_to_empty_s = UNKNOWN;
	if (current_a > MOVING_C * usable_ah)
		values->time_to_full_s = (usable_ah - values->remaining_ah) / current_a * S_PER_H;
	if (current_a < -MOVING_C * usable_ah)
		values->time_to_empty_s = values->remaining_ah / -current_a * S_PER_H;
}

void tally_finish(struct string_gauge *gauge, const struct config *config)
{
	const struct tally *tally = &gauge->tally;
	const struct tracker *tracker = &gauge->tracker;
	struct gauge_values *values = &gauge->values;
	/* With one cell full and another empty nothing is usable, and the string counts as empty. */
	double usable = fmax(tally->given.mean + tally->taken.mean, LEAST_SIGMA);
	struct estimate soc = { .mean = tally->given.mean / usable };

	soc.sigma = sqrt(square(tracker->soc.sigma) + square((1 - soc.mean) * tally->given.sigma) +
			 square(soc.mean * tally->taken.sigma) + square(LEAST_SIGMA)) /
		    (usable * tracker->gain.mean);
	glide(gauge, soc, usable);
	gauge->usable_ah = usable * config->cell.capacity_ah;
	gauge->most_resistance = tally->most_resistance;
	gauge->learning_cycles += fabs(tracker->counted) / 2;

	values->soc_pct = PERCENT * gauge->shown_soc;
	values->soc_uncertainty_pct =
		PERCENT * fmin(UNCERTAINTY_SIGMAS * soc.sigma + fabs(gauge->shown_soc - soc.mean), 1);
	values->weakest_cell = tally->weakest;
	values->soh_pct = tally->weakest ? PERCENT * tally->least_capacity : UNKNOWN;
	values->capacity_ah = tally->weakest ? gauge->usable_ah : UNKNOWN;
	values->remaining_ah = gauge->shown_soc * gauge->usable_ah;
	values->remaining_wh =
		values->remaining_ah * (double)gauge->n_cells *
		mean_rested_v(&config->cell.profile, tracker->soc.mean - tally->given.mean * tracker->gain.mean,
			      tracker->soc.mean);
	values->self_discharging_cell = find_leaking_cell(gauge);
	find_times(values, gauge->usable_ah, gauge->mean_a);
}

static void hide_charge(struct gauge_values *values)
{
	values->soc_pct = values->soc_uncertainty_pct = values->remaining_ah = values->remaining_wh = UNKNOWN;
	values->time_to_full_s = values->time_to_empty_s = UNKNOWN;
}

void gauge_report(struct string_gauge *gauge, struct string_snapshot *string)
{
	struct gauge_values *values = &string->summary.gauge;
	bool hidden = !string->summary.valid || gauge->n_rounds == 0;

	*values = gauge->values;
	values->energy_in_wh = gauge->energy_in_wh;
	values->energy_out_wh = gauge->energy_out_wh;
	values->cycles = gauge->cycles;
	values->time_since_anchor_s = gauge->since_anchor_s;
	if (hidden)
		hide_charge(values);
	if (gauge->n_rounds == 0)
		values->soh_pct = values->capacity_ah = UNKNOWN;

	/* A pass that was under way when the readings were lost has shown some cells again. */
	bool hide_cells = !string->summary.valid && !gauge->cells_hidden;

	for (size_t i = 0; hide_cells && i < gauge->n_cells; i++)
		string->cell_gauges[i].soc_pct = UNKNOWN;
	gauge->cells_hidden = !string->summary.valid && gauge->next_cell == gauge->n_cells;
}

/* The charge is that of the strings on the bus or, with none there, of all that can be read. */
static void join_charge(const struct string_gauge *gauges, const struct snapshot *snapshot, struct gauge_values *pack)
{
	double usable_ah = 0, doubt_ah = 0, current_a = 0;
	bool any_on_bus = false;

	for (size_t i = 0; i < snapshot->n_strings; i++)
		any_on_bus |=
			!string_is_open(&snapshot->strings[i]) && known(snapshot->strings[i].summary.gauge.soc_pct);

	for (size_t i = 0; i < snapshot->n_strings; i++) {
		const struct gauge_values *own = &snapshot->strings[i].summary.gauge;

		if (!known(own->soc_pct) || (any_on_bus && string_is_open(&snapshot->strings[i])))
			continue;
		usable_ah += gauges[i].usable_ah;
		doubt_ah += gauges[i].usable_ah * own->soc_uncertainty_pct / PERCENT;
		current_a += gauges[i].mean_a;
		pack->remaining_ah += own->remaining_ah;
		pack->remaining_wh += own->remaining_wh;
	}
	if (usable_ah == 0) {
		hide_charge(pack);
		return;
	}
	pack->soc_pct = PERCENT * fmin(pack->remaining_ah / usable_ah, 1);
	pack->soc_uncertainty_pct = PERCENT * doubt_ah / usable_ah;
	find_times(pack, usable_ah, current_a);
}

void gauge_report_pack(const struct string_gauge *gauges, struct snapshot *snapshot)
{
	struct gauge_values *pack = &snapshot->summary.gauge;
	double share = 1 / (double)snapshot->n_strings;

	*pack = (struct gauge_values){ 0 };
	for (size_t i = 0; i < snapshot->n_strings; i++) {
		const struct gauge_values *own = &snapshot->strings[i].summary.gauge;

		pack->energy_in_wh += own->energy_in_wh;
		pack->energy_out_wh += own->energy_out_wh;
		pack->capacity_ah += own->capacity_ah;
		pack->soh_pct += share * own->soh_pct;
		pack->cycles += share * own->cycles;
		if (!known(own->time_since_anchor_s) || own->time_since_anchor_s > pack->time_since_anchor_s)
			pack->time_since_anchor_s = own->time_since_anchor_s;
	}
	join_charge(gauges, snapshot, pack);
}

#include "model.h"

#include "numbers.h"

/* These are part of the profile format: src/fit/bmsd_fit/model.py has the same. */
const double model_lag_s[MODEL_LAGS] = { 3, 20, 120, 1000 };
#define HYSTERESIS_SOC 0.08

double history_advance(struct history *history, double mean_c, double offset_c, double step_s)
{
	for (size_t i = 0; i < MODEL_LAGS; i++)
		history->lag_c[i] = follow(history->lag_c[i], mean_c, step_s, model_lag_s[i]);

	/* Driven through a lag, since a short burst of regeneration does not move a cell to the other branch. */
	double moved = (history->lag_c[MODEL_FIRST_SLOW_LAG] - offset_c) * step_s / S_PER_H;
	double kept = exp(-fabs(moved) / HYSTERESIS_SOC);

	history->hysteresis = between(copysign(1, moved), history->hysteresis, kept);
	return kept;
}

struct place {
	size_t index;
	double share;
};

/* There are at least two knots. The search starts at `from`. */
static struct place find_place(const double *knots, size_t n_knots, size_t from, double value)
{
	while (from + 2 < n_knots && knots[from + 1] < value)
		from++;
	return (struct place){ from, clamp((value - knots[from]) / (knots[from + 1] - knots[from]), 0, 1) };
}

static double value_at(const double *values, struct place place)
{
	return between(values[place.index], values[place.index + 1], place.share);
}

/* Charge transfer: linear in small currents, logarithmic in large ones. */
static double bent(double rate_c, double bend_c)
{
	return bend_c * asinh(rate_c / bend_c);
}

static void build_knots(struct curve *curve, const struct history *history, double temperature_c)
{
	const struct cell_model *model = &curve->profile->model;
	struct place row = find_place(model->temperature_c, model->n_temperatures, 0, temperature_c);
	double bend_c = value_at(model->bend_c, row);
	double transfer_c = bent(history->rate_c, bend_c), first_lag_c = bent(history->lag_c[0], bend_c);

	for (size_t knot = 0; knot < model->n_socs; knot++) {
		for (size_t table = 0; table < MODEL_TABLE_COUNT; table++)
			curve->tables[table][knot] = between(model->tables[table][row.index][knot],
							     model->tables[table][row.index + 1][knot], row.share);
		curve->fast_v[knot] = curve->tables[MODEL_OHMIC][knot] * history->rate_c +
				      curve->tables[MODEL_TRANSFER][knot] * transfer_c +
				      curve->tables[MODEL_FIRST_LAG][knot] * first_lag_c;
		curve->slow_v[knot] = 0;
		for (size_t lag = 1; lag < MODEL_LAGS; lag++)
			curve->slow_v[knot] += curve->tables[MODEL_FIRST_LAG + lag][knot] * history->lag_c[lag];
	}
}

void curve_build(struct curve *curve, const struct cell_profile *profile, const struct history *history,
		 double temperature_c)
{
	const struct cell_model *model = &profile->model;
	double added_v[MODEL_MAX_SOCS], highest_v = -INFINITY;
	struct place place = { 0 };

	curve->profile = profile;
	build_knots(curve, history, temperature_c);
	for (size_t knot = 0; knot < model->n_socs; knot++)
		added_v[knot] = curve->tables[MODEL_SHIFT][knot] + curve->fast_v[knot] + curve->slow_v[knot] +
				curve->tables[MODEL_HYSTERESIS][knot] * history->hysteresis;

	for (size_t i = 0; i < PROFILE_OCV_POINTS; i++) {
		double soc = (double)i / (PROFILE_OCV_POINTS - 1);

		place = find_place(model->soc_pct, model->n_socs, place.index, PERCENT * soc);
		curve->voltage_v[i] = profile->ocv_v[i] + value_at(added_v, place);
		highest_v = MAX(highest_v, curve->voltage_v[i]);
		curve->rising_v[i] = highest_v;
	}
}

struct circuit curve_circuit(const struct curve *curve, double soc)
{
	const struct cell_model *model = &curve->profile->model;
	struct place place = find_place(model->soc_pct, model->n_socs, 0, PERCENT * soc);
	struct circuit circuit = { .fast_v = value_at(curve->fast_v, place), .slow_v = value_at(curve->slow_v, place) };

	for (size_t table = 0; table < MODEL_TABLE_COUNT; table++) {
		circuit.tables[table] = value_at(curve->tables[table], place);
		if (table >= MODEL_OHMIC)
			circuit.steady_ohm_ah += circuit.tables[table];
	}
	circuit.instant_ohm_ah = circuit.tables[MODEL_OHMIC] + circuit.tables[MODEL_TRANSFER];
	return circuit;
}

double curve_soc(const struct curve *curve, double voltage_v)
{
	const double *table_v = curve->rising_v;
	size_t low = 0, high = PROFILE_OCV_POINTS - 1;

	if (voltage_v <= table_v[low])
		return 0;
	if (voltage_v >= table_v[high])
		return 1;

	while (high - low > 1) {
		size_t middle = (low + high) / 2;

		if (table_v[middle] <= voltage_v)
			low = middle;
		else
			high = middle;
	}
	return ((double)low + (voltage_v - table_v[low]) / (table_v[high] - table_v[low])) / (PROFILE_OCV_POINTS - 1);
}

#include "config/profile_model.h"

#include <string.h>

#define REFERENCE_C 25.0
#define HALF_PCT 50.0
#define ZERO_C_IN_K 273.15
#define MOST_SHIFT_V 1.0
#define MOST_OHM_AH 100.0
#define LEAST_OHM_AH 0.0005

#define TABLE(name) \
	{ \
		name, MANUAL_KEY(KEY_NUMBERS), .required = true \
	}

/* The tables come first, in the order of enum model_table. */
static const struct key keys[] = {
	TABLE("shift_v"),
	TABLE("hysteresis_v"),
	TABLE("ohmic_ohm_ah"),
	TABLE("transfer_ohm_ah"),
	TABLE("lag1_ohm_ah"),
	TABLE("lag2_ohm_ah"),
	TABLE("lag3_ohm_ah"),
	TABLE("lag4_ohm_ah"),
	TABLE("bend_c"),
	{ "soc_pct", NUMBERS_KEY(struct cell_model, soc_pct, n_socs, 0, 100), .min_items = 2, .required = true },
	{ "temperature_c", NUMBERS_KEY(struct cell_model, temperature_c, n_temperatures, -60, 100), .min_items = 2,
	  .required = true },
};
const struct section profile_model_section = { "model", SECTION_KEYS(keys) };

bool profile_list_rises(struct problems *problems, const struct node *list, const double *values, size_t count)
{
	for (size_t i = 1; i < count; i++)
		if (values[i] <= values[i - 1])
			return node_problem(problems, node_item(list, i), "'%s' must rise, but %g follows %g",
					    node_name(list), values[i], values[i - 1]);
	return true;
}

double profile_interpolate(const double *knots, const double *values, size_t count, double at)
{
	size_t i = 0;

	while (i + 2 < count && knots[i + 1] < at)
		i++;

	double share = (at - knots[i]) / (knots[i + 1] - knots[i]);

	return values[i] + CLAMP(share, 0, 1) * (values[i + 1] - values[i]);
}

static bool read_row(struct problems *problems, const struct node *list, size_t count, double min, double max,
		     double *ret)
{
	bool valid = value_list(problems, list, count, count);

	for (size_t i = 0; valid && i < count; i++) {
		const struct node *item = node_item(list, i);

		valid = item->kind == NODE_EMPTY ? node_problem(problems, item, "a number is missing here")
						 : value_number(problems, item, min, max, &ret[i]);
	}
	return valid;
}

static bool read_table(struct problems *problems, const struct node *rows, struct cell_model *model,
		       enum model_table table)
{
	double max = table < MODEL_OHMIC ? MOST_SHIFT_V : MOST_OHM_AH;
	double min = table == MODEL_SHIFT ? -MOST_SHIFT_V : 0;

	if (!value_list(problems, rows, model->n_temperatures, model->n_temperatures))
		return false;

	for (size_t i = 0; i < model->n_temperatures; i++) {
		const struct node *list = node_item(rows, i);
		double row[MODEL_MAX_SOCS];

		if (list->kind == NODE_EMPTY)
			return node_problem(problems, list, "a row is missing here");
		if (!read_row(problems, list, model->n_socs, min, max, row))
			return false;
		/* Limits divide by the resistance. */
		for (size_t j = 0; j < model->n_socs; j++)
			model->tables[table][i][j] =
				(float)(table == MODEL_OHMIC ? fmax(row[j], LEAST_OHM_AH) : row[j]);
	}
	return true;
}

static double reference_resistance(const struct cell_model *model)
{
	double by_temperature[MODEL_MAX_TEMPERATURES] = { 0 }, row[MODEL_MAX_SOCS] = { 0 };

	for (size_t i = 0; i < model->n_temperatures; i++) {
		for (size_t j = 0; j < model->n_socs; j++)
			row[j] = model->tables[MODEL_OHMIC][i][j] + model->tables[MODEL_TRANSFER][i][j];
		by_temperature[i] = profile_interpolate(model->soc_pct, row, model->n_socs, HALF_PCT);
	}
	return profile_interpolate(model->temperature_c, by_temperature, model->n_temperatures, REFERENCE_C);
}

bool profile_model_read(struct problems *problems, const struct node *map, struct cell_profile *profile)
{
	struct cell_model *model = &profile->model;

	if (!profile_list_rises(problems, node_get(map, "soc_pct"), model->soc_pct, model->n_socs) ||
	    !profile_list_rises(problems, node_get(map, "temperature_c"), model->temperature_c, model->n_temperatures))
		return false;

	bool valid = read_row(problems, node_get(map, "bend_c"), model->n_temperatures, 0.0001, 100, model->bend_c);

	for (enum model_table table = 0; table < MODEL_TABLE_COUNT; table++)
		valid &= read_table(problems, node_get(map, keys[table].name), model, table);
	profile->resistance_ohm_ah = reference_resistance(model);
	return valid;
}

static double arrhenius(double activation_k, double temperature_c)
{
	return exp(activation_k * (1 / (temperature_c + ZERO_C_IN_K) - 1 / (REFERENCE_C + ZERO_C_IN_K)));
}

void profile_model_assume(struct cell_profile *profile, double hysteresis_v)
{
	static const double temperatures_c[] = { -30, -20, -10, 0, 10, 25, 45 }, socs_pct[] = { 0, 20, 100 };
	/* Its share of the profile's figure, its activation temperature, and how many times it grows towards empty. */
	static const struct {
		double share, activation_k, when_empty;
	} terms[MODEL_TABLE_COUNT] = {
		[MODEL_HYSTERESIS] = { 1, 1500, 1 },	   [MODEL_OHMIC] = { 0.75, 1500, 1 },
		[MODEL_TRANSFER] = { 0.25, 4500, 1.5 },	   [MODEL_FIRST_LAG] = { 0.15, 4000, 2 },
		[MODEL_FIRST_LAG + 1] = { 0.35, 3000, 2 }, [MODEL_FIRST_LAG + 2] = { 0.5, 4000, 2 },
		[MODEL_FIRST_LAG + 3] = { 0.3, 4000, 2 },
	};
	const double bend_c = 4, bend_activation_k = 3500;
	struct cell_model *model = &profile->model;

	model->n_temperatures = ARRAY_SIZE(temperatures_c);
	model->n_socs = ARRAY_SIZE(socs_pct);
	memcpy(model->temperature_c, temperatures_c, sizeof(temperatures_c));
	memcpy(model->soc_pct, socs_pct, sizeof(socs_pct));
	for (size_t i = 0; i < model->n_temperatures; i++) {
		model->bend_c[i] = bend_c / arrhenius(bend_activation_k, temperatures_c[i]);
		for (enum model_table table = MODEL_HYSTERESIS; table < MODEL_TABLE_COUNT; table++) {
			double value = (table == MODEL_HYSTERESIS ? hysteresis_v : profile->resistance_ohm_ah) *
				       terms[table].share * arrhenius(terms[table].activation_k, temperatures_c[i]);

			for (size_t j = 0; j < model->n_socs; j++)
				model->tables[table][i][j] = (float)(j == 0 ? value * terms[table].when_empty : value);
		}
	}
}

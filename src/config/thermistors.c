#include <stdio.h>
#include <string.h>

#include "bmsd/text.h"
#include "config/loader.h"

#define KELVIN_AT_25_C 298.15
#define LEAST_R25_OHM 500.0
#define MOST_R25_OHM 1e6

static int by_temperature(const void *a, const void *b)
{
	double x = ((const struct thermistor_point *)a)->temperature_c;
	double y = ((const struct thermistor_point *)b)->temperature_c;

	return (x > y) - (x < y);
}

static void check_table(struct problems *problems, const struct node *table, struct thermistor_config *thermistor)
{
	struct thermistor_point *points = thermistor->points;

	for (size_t i = 0; i < thermistor->n_points; i++)
		if (!known(points[i].temperature_c) || !known(points[i].resistance_ohm))
			return;

	qsort(points, thermistor->n_points, sizeof(*points), by_temperature);
	for (size_t i = 1; i < thermistor->n_points; i++)
		if (points[i].temperature_c == points[i - 1].temperature_c ||
		    points[i].resistance_ohm >= points[i - 1].resistance_ohm)
			node_problem(problems, table,
				     "an NTC's resistance falls as it warms, but the table has %g ohm at %g °C and %g "
				     "ohm at "
				     "%g °C; correct one",
				     points[i - 1].resistance_ohm, points[i - 1].temperature_c,
				     points[i].resistance_ohm, points[i].temperature_c);
}

static double inverse_kelvin(const struct thermistor_config *thermistor, double resistance_ohm)
{
	double ln_r = log(resistance_ohm);

	return thermistor->a + (thermistor->b + thermistor->c * ln_r * ln_r) * ln_r;
}

/* A slip in an exponent gives a curve that never passes through room temperature. */
static void check_coefficients(struct problems *problems, const struct node *map,
			       const struct thermistor_config *thermistor)
{
	if (inverse_kelvin(thermistor, LEAST_R25_OHM) > 1 / KELVIN_AT_25_C ||
	    inverse_kelvin(thermistor, MOST_R25_OHM) < 1 / KELVIN_AT_25_C)
		node_problem(problems, map, "a, b and c put 25 °C outside %.0f to %.0f ohm; check their exponents",
			     LEAST_R25_OHM, MOST_R25_OHM);
}

void thermistor_finish(struct problems *problems, const struct node *map, void *target)
{
	struct thermistor_config *thermistor = target;
	const struct node *table = node_get(map, "table");
	int n_beta = !!node_get(map, "r25_ohm") + !!node_get(map, "beta_k");
	int n_coefficients = !!node_get(map, "a") + !!node_get(map, "b") + !!node_get(map, "c");

	if (n_beta == 2 && n_coefficients == 0 && !table) {
		thermistor->kind = THERMISTOR_BETA;
	} else if (n_beta == 0 && n_coefficients == 3 && !table) {
		thermistor->kind = THERMISTOR_STEINHART_HART;
		check_coefficients(problems, map, thermistor);
	} else if (n_beta == 0 && n_coefficients == 0 && table) {
		thermistor->kind = THERMISTOR_TABLE;
		check_table(problems, table, thermistor);
	} else {
		node_problem(problems, map,
			     "thermistor '%.64s' needs one curve; write r25_ohm and beta_k, or a, b and c, or table",
			     node_name(map));
	}
}

void thermistors_read(struct loader *loader)
{
	const struct node *map = node_get(loader->root, "thermistors");
	struct config *config = loader->config;

	if (!value_map(loader->problems, map))
		return;
	config->thermistors = problems_allocate(loader->problems, map->n_children, sizeof(*config->thermistors));
	if (!config->thermistors)
		return;

	for (EACH_CHILD(node, map)) {
		struct thermistor_config *thermistor = &config->thermistors[config->n_thermistors++];

		snprintf(thermistor->name, sizeof(thermistor->name), "%s", node->key);
		if (!name_is_valid(node->key, sizeof(thermistor->name)))
			problem_at(loader->problems, node->key_at,
				   "name '%.64s' is not usable; write up to %d letters, digits, - and _", node->key,
				   NAME_SIZE - 1);
		if (node->kind == NODE_EMPTY)
			node_problem(loader->problems, node, "'%.64s' is empty; describe the thermistor or remove it",
				     node->key);
		section_read(loader->problems, node, &thermistor_section, thermistor);
	}
}

const struct thermistor_config *thermistor_find(struct loader *loader, const struct node *name)
{
	const struct config *config = loader->config;
	char wanted[NAME_SIZE];
	struct text_guess guess = { .typed = wanted };

	if (!value_name(loader->problems, name, wanted, sizeof(wanted)))
		return NULL;
	for (size_t i = 0; i < config->n_thermistors; i++) {
		if (strcmp(config->thermistors[i].name, wanted) == 0)
			return &config->thermistors[i];
		text_guess_offer(&guess, config->thermistors[i].name);
	}
	if (guess.best)
		node_problem(loader->problems, name, "unknown thermistor '%s'; did you mean '%s'?", wanted, guess.best);
	else
		node_problem(loader->problems, name, "unknown thermistor '%s'; describe it under thermistors", wanted);
	return NULL;
}

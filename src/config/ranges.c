/* Holds the limits against what the sensors can read. A reading at the end of its range counts as past every limit. */
#include "bmsd/afe.h"
#include "config/loader.h"

static const char *limit_name(enum limit_id id)
{
	return limits_section.keys[id].name;
}

static void check_hwmon(struct loader *loader, const struct node *map, const struct current_config *current)
{
	static const enum limit_id currents[] = { LIMIT_CHARGE_OVERCURRENT, LIMIT_DISCHARGE_OVERCURRENT,
						  LIMIT_CHARGE_OVERCURRENT_FAST, LIMIT_DISCHARGE_OVERCURRENT_FAST };

	if (!known(current->shunt_ohm))
		loader_warn(loader, map,
			    "the kernel may assume the wrong shunt for this sensor, and every current would be wrong; "
			    "add shunt_ohm");
	if (!known(current->range_a))
		loader_warn(loader, map,
			    "this sensor may stop rising below an over-current limit, which would then never trip; "
			    "add range_a");

	for (size_t i = 0; i < ARRAY_SIZE(currents); i++)
		if (loader->config->limits[currents[i]].trip >= current->range_a)
			loader_warn(
				loader, node_get(map, "range_a"),
				"the sensor reads only %g A, so %s trips there and not at %g A; lower the limit, or "
				"fit a smaller shunt",
				current->range_a, limit_name(currents[i]), loader->config->limits[currents[i]].trip);
}

static void check_chip(struct loader *loader, const struct string_config *string, const struct afe_chip *chip)
{
	const struct limit_config *limits = loader->config->limits;

	if (limits[LIMIT_CELL_OVERVOLTAGE].trip >= chip->cell_range_v)
		loader_warn(loader, node_nearest(loader->root, "limits.cell_overvoltage.trip_v"),
			    "the %s reads a cell only up to %.3f V, so cell_overvoltage trips there; write less",
			    chip->name, chip->cell_range_v);
	if (limits[LIMIT_STRING_OVERVOLTAGE].trip >= (double)string->n_cells * chip->cell_range_v)
		loader_warn(loader, node_nearest(loader->root, "limits.string_overvoltage.trip_v"),
			    "the %s reads %zu cells only up to %.1f V, so string_overvoltage trips there; write less",
			    chip->name, string->n_cells, (double)string->n_cells * chip->cell_range_v);
}

static void check_dividers(struct loader *loader, const struct node *map, const struct string_config *string,
			   const struct chain_config *chain)
{
	double highest_v = string_highest_v(loader->config, string);

	for (const struct module_config *module = chain->modules; module < chain->modules + chain->n_modules; module++)
		for (const struct aux_config *aux = module->aux; aux < module->aux + module->n_aux; aux++)
			if (aux->role != AUX_ROLE_NONE && chain->chip->pin_range_v * aux->scale <= highest_v)
				loader_warn(loader, map,
					    "the input '%s' reads only up to %.1f V, and the string may reach %.1f V, "
					    "where the checks of precharge and welds go wrong; fit a larger divider",
					    aux->name, chain->chip->pin_range_v * aux->scale, highest_v);
}

void ranges_check(struct loader *loader)
{
	const struct string_config *string = loader->config->strings;

	for (EACH_CHILD(map, node_get(loader->root, "strings"))) {
		if (string->current.type == CURRENT_HWMON)
			check_hwmon(loader, node_get(map, "current"), &string->current);
		for (const struct chain_config *chain = string->chains; chain < string->chains + string->n_chains;
		     chain++) {
			if (chain->chip->cell_range_v > 0)
				check_chip(loader, string, chain->chip);
			if (chain->chip->pin_range_v > 0)
				check_dividers(loader, map, string, chain);
		}
		string++;
	}
}

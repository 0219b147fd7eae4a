/* The arrays of a string: an element per cell, temperature sensor or module. */
#include <assert.h>

#include "bmsd/values.h"

const struct module_config *string_module(const struct string_config *string, size_t index)
{
	const struct chain_config *chain = string->chains;

	assert(index < string->n_modules);
	while (index >= chain->first_module + chain->n_modules)
		chain++;
	return &chain->modules[index - chain->first_module];
}

const struct aux_config *string_aux(const struct string_config *string, size_t index)
{
	for (size_t i = 0;; i++) {
		const struct module_config *module = string_module(string, i);

		if (index < module->first_aux + module->n_aux)
			return &module->aux[index - module->first_aux];
	}
}

#define ELEMENT(function, expression) \
	static double function(const struct value_source *source, size_t i) \
	{ \
		return source->snapshot->strings[source->string].expression; \
	}

ELEMENT(cell_voltage, cell_v[i])
ELEMENT(temperature, temperature_c[i])
ELEMENT(cell_soc, cell_gauges[i].soc_pct)
ELEMENT(cell_capacity, cell_gauges[i].capacity_ah)
ELEMENT(cell_resistance, cell_gauges[i].resistance_ohm)
ELEMENT(cell_bled, cell_gauges[i].bled_ah)
ELEMENT(module_voltage, modules[i].stack_v)
ELEMENT(module_die, modules[i].die_c)

static double module_cells(const struct value_source *source, size_t i)
{
	return (double)string_module(&source->config->strings[source->string], i)->n_cells;
}

static double module_sensors(const struct value_source *source, size_t i)
{
	return (double)string_module(&source->config->strings[source->string], i)->n_temperatures;
}

const struct series published_series[] = {
	{ "voltages_v", "CellVoltages", SERIES_CELLS, "V", 4, "voltage", "Cell", "Voltage of each cell.",
	  cell_voltage },
	{ "temperatures_c", "Temperatures", SERIES_TEMPERATURES, "°C", 1, "temperature", "Temperature",
	  "Reading of each cell temperature sensor.", temperature },
	{ "soc_pct", "CellStatesOfCharge", SERIES_CELLS, "%", 1, NULL, "Charge", "State of charge of each cell.",
	  cell_soc },
	{ "capacities_ah", "CellCapacities", SERIES_CELLS, "Ah", 3, NULL, "Capacity", "Learned capacity of each cell.",
	  cell_capacity },
	{ "resistances_ohm", "CellResistances", SERIES_CELLS, "Ω", 6, NULL, "Resistance",
	  "Learned resistance of each cell.", cell_resistance },
	{ "bled_ah", "CellChargesBled", SERIES_CELLS, "Ah", 4, NULL, "Bled",
	  "Charge that balancing has taken from each cell.", cell_bled },
	{ "module_voltages_v", "ModuleVoltages", SERIES_MODULES, "V", 3, NULL, "Module voltage",
	  "Stack voltage as each module measures it.", module_voltage },
	{ "die_temperatures_c", "DieTemperatures", SERIES_MODULES, "°C", 1, NULL, "Die temperature",
	  "Temperature of each module's chip.", module_die },
	{ "module_cells", "ModuleCells", SERIES_MODULES, NULL, 0, NULL, "Cells", "How many cells each module has.",
	  module_cells },
	{ "module_sensors", "ModuleSensors", SERIES_MODULES, NULL, 0, NULL, "Sensors",
	  "How many cell temperature sensors each module has.", module_sensors },
	{ NULL },
};

size_t series_length(const struct series *series, const struct string_config *string)
{
	if (series->axis == SERIES_CELLS)
		return string->n_cells;
	return series->axis == SERIES_TEMPERATURES ? string->n_temperatures : string->n_modules;
}

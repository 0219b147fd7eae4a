/* bmsctl cells. */
#include <string.h>
#include <sysexits.h>

#include "ctl/arguments.h"
#include "ctl/client.h"
#include "ctl/output.h"

extern const struct ctl_command cells_command;

static const cJSON *first_of(const cJSON *string, const char *key)
{
	const cJSON *array = member(string, key);

	return array ? array->child : NULL;
}

/* The element under the cursor, which then moves on. */
static double take(const cJSON **cursor)
{
	double number = cJSON_GetNumberValue(*cursor);

	if (*cursor)
		*cursor = (*cursor)->next;
	return number;
}

/* The module that holds this cell or sensor. `counts` is the first of the modules' counts. */
static unsigned module_of(const cJSON *counts, unsigned number)
{
	unsigned module = 0;

	for (double total = 0; counts && total < number; module++)
		total += take(&counts);
	return module;
}

static void find_extremes(const cJSON *volts, unsigned *lowest, unsigned *highest)
{
	double low = INFINITY, high = -INFINITY;

	for (unsigned cell = 1; volts; cell++) {
		double value = take(&volts);

		*lowest = value < low ? cell : *lowest;
		*highest = value > high ? cell : *highest;
		low = fmin(low, value);
		high = fmax(high, value);
	}
}

static void print_cell_rows(const cJSON *string)
{
	const cJSON *volts = first_of(string, "voltages_v"), *charges = first_of(string, "soc_pct");
	const cJSON *capacities = first_of(string, "capacities_ah"), *ohms = first_of(string, "resistances_ohm");
	const cJSON *bled = first_of(string, "bled_ah"), *balancing = first_of(string, "balancing");
	unsigned lowest = 0, highest = 0;

	find_extremes(volts, &lowest, &highest);
	puts("Cell Module  Voltage  Charge  Capacity  Resistance      Bled");
	for (unsigned cell = 1; volts; cell++) {
		bool bleeding = cJSON_GetNumberValue(balancing) == cell;

		printf("%4u %6u %8s %7s %9s %11s %9s%s%s%s\n", cell, module_of(first_of(string, "module_cells"), cell),
		       quantity(take(&volts), 3, "V").text, quantity(take(&charges), 1, "%").text,
		       quantity(take(&capacities), 1, "Ah").text, quantity(1000 * take(&ohms), 2, "mOhm").text,
		       quantity(take(&bled), 3, "Ah").text, cell == lowest ? " lowest" : "",
		       cell == highest ? " highest" : "", bleeding ? " balancing" : "");
		if (bleeding)
			take(&balancing);
	}
}

/* printf() counts bytes, and the degree sign is two. */
static void print_celsius(double celsius)
{
	printf(" %*s\n", known(celsius) ? 13 : 12, quantity(celsius, 1, "°C").text);
}

static void print_sensor_rows(const cJSON *string)
{
	const cJSON *temperatures = first_of(string, "temperatures_c");

	if (temperatures)
		puts("\nSensor Module  Temperature");
	for (unsigned sensor = 1; temperatures; sensor++) {
		printf("%6u %6u", sensor, module_of(first_of(string, "module_sensors"), sensor));
		print_celsius(take(&temperatures));
	}
}

static void print_module_rows(const cJSON *string)
{
	const cJSON *volts = first_of(string, "module_voltages_v"), *dies = first_of(string, "die_temperatures_c");

	puts("\nModule  Voltage          Die");
	for (unsigned module = 1; volts; module++) {
		printf("%6u %8s", module, quantity(take(&volts), 2, "V").text);
		print_celsius(take(&dies));
	}
}

static void print_strings(const cJSON *first)
{
	for (const cJSON *string = first; string; string = string->next) {
		printf("%sString %s%s%s\n", string == first ? "" : "\n", member_text(string, "name"),
		       member_flag(string, "valid") ? "" : ", readings are missing", simulated_mark(string));
		print_cell_rows(string);
		print_sensor_rows(string);
		print_module_rows(string);
	}
}

static int run(const struct ctl_options *options, int argc, char **argv)
{
	CLEANUP(client_close) struct client client = { options->user };
	CLEANUP(selection_done) struct selection selection = { 0 };
	CLEANUP(json_delete) cJSON *cells = NULL;
	struct arguments arguments;
	int status = arguments_parse(&(struct syntax){ &cells_command, OPTION_STRING }, argc, argv, &arguments);

	if (status)
		return status;
	if (client_select(&client, arguments.string, false, &selection) < 0 ||
	    client_json(&client, "GetCells", &cells, "") < 0)
		return client_complain(&client);

	cJSON *strings = cJSON_GetObjectItemCaseSensitive(cells, "strings");

	for (size_t number = (size_t)cJSON_GetArraySize(strings); number > 0; number--)
		if (number < selection.first || number > selection.last)
			cJSON_DeleteItemFromArray(strings, (int)number - 1);
	if (options->json)
		return print_json(cells);

	print_strings(first_of(cells, "strings"));
	return EX_OK;
}

const struct ctl_command cells_command = { "cells", "[--string NAME]", "Show every cell, sensor and module", run };

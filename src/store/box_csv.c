/* A black box as CSV. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/formats.h"

#define CELL_DECIMALS 4
#define TEMPERATURE_DECIMALS 2

static const struct {
	const char *name;
	int decimals;
} columns[BOX_VALUE_COUNT] = {
	[BOX_VOLTAGE] = { "voltage_v", 3 },
	[BOX_CURRENT] = { "current_a", 3 },
	[BOX_PACK_CURRENT] = { "pack_current_a", 3 },
	[BOX_LOAD_VOLTAGE] = { "load_v", 3 },
	[BOX_SOC] = { "soc_pct", 2 },
	[BOX_CHARGE_LIMIT] = { "charge_current_limit_a", 2 },
	[BOX_DISCHARGE_LIMIT] = { "discharge_current_limit_a", 2 },
	[BOX_CELL_MIN] = { "cell_min_v", CELL_DECIMALS },
	[BOX_CELL_MAX] = { "cell_max_v", CELL_DECIMALS },
	[BOX_TEMPERATURE_MIN] = { "temperature_min_c", TEMPERATURE_DECIMALS },
	[BOX_TEMPERATURE_MAX] = { "temperature_max_c", TEMPERATURE_DECIMALS },
};

static void write_header(FILE *out, const struct box_layout *layout)
{
	fputs("time_s,simulated,string,state,valid,charge_closed,discharge_closed", out);
	for (size_t i = 0; i < BOX_VALUE_COUNT; i++)
		fprintf(out, ",%s", columns[i].name);
	for (size_t i = 0; i < layout->n_cells; i++)
		fprintf(out, ",cell_%zu_v", i + 1);
	for (size_t i = 0; i < layout->n_temperatures; i++)
		fprintf(out, ",temperature_%zu_c", i + 1);
	fputc('\n', out);
}

/* bmsd writes plain names only, but the file may come from anywhere, and a spreadsheet runs what looks like a formula.
 */
static void write_name(FILE *out, const char *name)
{
	fputc(',', out);
	if (name[0] == '-')
		fputc('\'', out);
	for (; *name; name++)
		fputc(strchr(",\"=+@", *name) ? '?' : *name, out);
}

static void write_number(FILE *out, double value, int decimals)
{
	if (isfinite(value))
		fprintf(out, ",%.*f", decimals, value);
	else
		fputc(',', out);
}

static void write_readings(FILE *out, struct reader *row, size_t count, double lowest, double step, int decimals)
{
	for (size_t i = 0; i < count; i++) {
		unsigned steps = (unsigned)get_uint(row, 2);

		write_number(out, steps == BOX_UNKNOWN ? UNKNOWN : lowest + steps * step, decimals);
	}
}

static void write_row(FILE *out, struct box_table *table, uint64_t trip_us, bool simulated)
{
	const struct box_layout *layout = &table->layout;
	struct reader *row = &table->rows;
	int64_t offset_us = (int64_t)(get_uint(row, 8) - trip_us);
	size_t string = (size_t)get_uint(row, 1);
	size_t state = (size_t)get_uint(row, 1);
	unsigned flags = (unsigned)get_uint(row, 1);

	row->failed |= string >= layout->names.count || state >= table->n_states;
	if (row->failed)
		return;

	fprintf(out, "%.6f,%d", (double)offset_us / US_PER_S, simulated);
	write_name(out, layout->names.of[string]);
	write_name(out, table->states[state]);
	fprintf(out, ",%d,%d,%d", !!(flags & BOX_VALID), !!(flags & BOX_CHARGE_CLOSED),
		!!(flags & BOX_DISCHARGE_CLOSED));
	for (size_t i = 0; i < BOX_VALUE_COUNT; i++)
		write_number(out, get_f32(row), columns[i].decimals);
	write_readings(out, row, layout->n_cells, BOX_CELL_LOWEST_V, BOX_CELL_STEP_V, CELL_DECIMALS);
	write_readings(out, row, layout->n_temperatures, BOX_TEMPERATURE_LOWEST_C, BOX_TEMPERATURE_STEP_C,
		       TEMPERATURE_DECIMALS);
	fputc('\n', out);
}

int box_to_csv(const uint8_t *data, size_t size, uint64_t seq, char **csv)
{
	struct box_heading heading;
	struct box_table table;
	int r = box_decode(data, size, &heading, &table);

	if (r < 0)
		return r;

	const struct box_trip *trip = box_find_trip(&heading, seq);
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);

	if (!out)
		return -ENOMEM;

	write_header(out, &table.layout);
	while (table.rows.left && !table.rows.failed)
		write_row(out, &table, trip ? trip->at_us : heading.trips[0].at_us, heading.simulated);

	r = ferror(out) ? -ENOMEM : reader_finish(&table.rows);
	if (fclose(out) != 0)
		r = -ENOMEM;
	if (r < 0)
		free(text);
	else
		*csv = text;
	return r;
}

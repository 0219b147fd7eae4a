/* A black box as bytes: a small frame that is enough to list it, then a frame with its rows. */
#include <errno.h>

#include "store/formats.h"

#define HEADING_MAGIC "BMSB"
#define TABLE_MAGIC "BMSR"
#define N_STATES (STATE_MONITORING + 1)
#define ROW_START_SIZE (8 + 1 + 1 + 1)

size_t box_row_size(size_t n_readings)
{
	return ROW_START_SIZE + BOX_VALUE_COUNT * sizeof(float) + n_readings * sizeof(uint16_t);
}

static void put_readings(struct bytes *bytes, const double *values, size_t count, double lowest, double step)
{
	for (size_t i = 0; i < count; i++) {
		double steps = (values[i] - lowest) / step + 0.5;

		put_uint(bytes, known(steps) ? (unsigned)CLAMP(steps, 0, BOX_UNKNOWN - 1) : BOX_UNKNOWN, 2);
	}
}

unsigned box_flags(const struct string_snapshot *string)
{
	return (string->summary.valid ? BOX_VALID : 0) | (string->charge_closed ? BOX_CHARGE_CLOSED : 0) |
	       (string->discharge_closed ? BOX_DISCHARGE_CLOSED : 0);
}

void box_row_encode(struct bytes *bytes, uint64_t time_us, const struct snapshot *snapshot, size_t string)
{
	const struct string_snapshot *own = &snapshot->strings[string];
	const struct summary *summary = &own->summary;
	const double values[BOX_VALUE_COUNT] = {
		[BOX_VOLTAGE] = summary->voltage_v,
		[BOX_CURRENT] = summary->current_a,
		[BOX_PACK_CURRENT] = snapshot->summary.current_a,
		[BOX_LOAD_VOLTAGE] = own->load_v,
		[BOX_SOC] = summary->gauge.soc_pct,
		[BOX_CHARGE_LIMIT] = summary->limits.charge_current_a,
		[BOX_DISCHARGE_LIMIT] = summary->limits.discharge_current_a,
		[BOX_CELL_MIN] = summary->cell_min_v,
		[BOX_CELL_MAX] = summary->cell_max_v,
		[BOX_TEMPERATURE_MIN] = summary->temperature_min_c,
		[BOX_TEMPERATURE_MAX] = summary->temperature_max_c,
	};

	put_uint(bytes, time_us, 8);
	put_uint(bytes, string, 1);
	put_uint(bytes, summary->state, 1);
	put_uint(bytes, box_flags(own), 1);
	for (size_t i = 0; i < BOX_VALUE_COUNT; i++)
		put_f32(bytes, (float)values[i]);
	put_readings(bytes, own->cell_v, own->n_cells, BOX_CELL_LOWEST_V, BOX_CELL_STEP_V);
	put_readings(bytes, own->temperature_c, own->n_temperatures, BOX_TEMPERATURE_LOWEST_C, BOX_TEMPERATURE_STEP_C);
}

uint64_t box_row_time_us(const uint8_t *row)
{
	return get_uint(&(struct reader){ row, 8 }, 8);
}

size_t box_begin(struct bytes *bytes, const struct box_heading *heading, const struct box_layout *layout)
{
	size_t start = frame_begin(bytes, HEADING_MAGIC, heading->info.seq);

	put_uint(bytes, (uint64_t)heading->info.time_ms, 8);
	put_text(bytes, heading->info.code);
	put_text(bytes, heading->info.string);
	put_uint(bytes, heading->simulated, 1);
	put_uint(bytes, heading->info.n_scans, 4);
	put_uint(bytes, heading->n_trips, 1);
	for (size_t i = 0; i < heading->n_trips; i++) {
		put_uint(bytes, heading->trips[i].seq, 8);
		put_uint(bytes, heading->trips[i].at_us, 8);
	}
	frame_end(bytes, start);

	start = frame_begin(bytes, TABLE_MAGIC, heading->info.seq);
	string_names_put(bytes, &layout->names);
	put_uint(bytes, N_STATES, 1);
	for (int state = 0; state < N_STATES; state++)
		put_text(bytes, pack_state_name(state));
	put_uint(bytes, layout->n_cells, 2);
	put_uint(bytes, layout->n_temperatures, 2);
	return start;
}

int box_decode_heading(const uint8_t *data, size_t size, struct box_heading *ret)
{
	struct frame frame;
	int r = frame_open(data, MIN(size, BOX_HEADING_MAX_SIZE), HEADING_MAGIC, &frame);

	if (r < 0)
		return r;

	struct reader *reader = &frame.payload;
	struct box_heading heading = { .info = { .seq = frame.serial, .time_ms = (int64_t)get_uint(reader, 8) } };

	get_text(reader, heading.info.code, sizeof(heading.info.code));
	get_text(reader, heading.info.string, sizeof(heading.info.string));
	heading.simulated = get_count(reader, 1, 1);
	heading.info.n_scans = get_count(reader, 4, BOX_MAX_SIZE / box_row_size(0));
	heading.n_trips = get_count(reader, 1, BOX_MAX_TRIPS);
	for (size_t i = 0; i < heading.n_trips; i++) {
		heading.trips[i].seq = get_uint(reader, 8);
		heading.trips[i].at_us = get_uint(reader, 8);
	}
	if (reader_finish(reader) < 0 || heading.n_trips == 0)
		return -EBADMSG;

	*ret = heading;
	return (int)frame.size;
}

int box_decode(const uint8_t *data, size_t size, struct box_heading *heading, struct box_table *table)
{
	struct frame frame;
	int r = box_decode_heading(data, size, heading);

	if (r >= 0)
		r = frame_open(data + r, MIN(size, BOX_MAX_SIZE) - (size_t)r, TABLE_MAGIC, &frame);
	if (r < 0)
		return r;

	struct reader *reader = &frame.payload;
	struct box_layout *layout = &table->layout;

	string_names_get(reader, &layout->names);
	table->n_states = get_count(reader, 1, BOX_MAX_STATES);
	for (size_t i = 0; i < table->n_states; i++)
		get_text(reader, table->states[i], NAME_SIZE);
	layout->n_cells = get_count(reader, 2, STRING_MAX_CELLS);
	layout->n_temperatures = get_count(reader, 2, STRING_MAX_TEMPERATURES);
	table->rows = *reader;

	uint64_t rows_size = (uint64_t)heading->info.n_scans * box_row_size(layout->n_cells + layout->n_temperatures);

	return reader->failed || frame.serial != heading->info.seq || reader->left != rows_size ? -EBADMSG : 0;
}

const struct box_trip *box_find_trip(const struct box_heading *heading, uint64_t seq)
{
	for (size_t i = 0; i < heading->n_trips; i++)
		if (heading->trips[i].seq == seq)
			return &heading->trips[i];
	return NULL;
}

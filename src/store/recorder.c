#include "store/recorder.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define MOST_BYTES MIB
/* News of a trip may wait a second for the disk. */
#define LATE_TRIGGER_US (2 * US_PER_S)
/* For changes of state between scans. */
#define SPARE_ROWS 16

int recorder_init(struct recorder *recorder, const struct config *config, const struct string_names *names)
{
	uint64_t period_us = config->scan_period_ms * US_PER_MS;
	size_t size_of_all = 0;

	recorder->names = *names;
	recorder->before_us = config->storage.black_box_before_s * US_PER_S;
	/* Up to the first scan beyond the configured time. */
	recorder->after_us = config->storage.black_box_after_s * US_PER_S + period_us;
	for (size_t i = 0; i < names->count; i++) {
		struct track *track = &recorder->tracks[i];

		track->n_cells = config->strings[i].n_cells;
		track->n_temperatures = config->strings[i].n_temperatures;
		track->row_size = box_row_size(track->n_cells + track->n_temperatures);
		size_of_all += track->row_size;
	}

	/* The chains of a string report one by one; what comes within three quarters of a period is one scan. */
	uint64_t window_us = recorder->before_us + recorder->after_us + LATE_TRIGGER_US;
	uint64_t gap_us = period_us * 3 / 4;
	size_t wanted = (size_t)(window_us / gap_us) + 1;
	size_t affordable = MAX(MOST_BYTES / MAX(size_of_all, 1), 2 * SPARE_ROWS) - SPARE_ROWS;

	recorder->capacity = MIN(wanted, affordable) + SPARE_ROWS;
	for (size_t i = 0; i < names->count; i++) {
		struct track *track = &recorder->tracks[i];

		if (wanted > affordable)
			track->gap_us = window_us / affordable;
		else if (config->strings[i].n_chains > 1)
			track->gap_us = gap_us;
		track->rows = calloc(recorder->capacity, track->row_size);
		if (!track->rows)
			return -ENOMEM;
	}
	return 0;
}

void recorder_release(struct recorder *recorder)
{
	for (size_t i = 0; i < recorder->names.count; i++)
		free(recorder->tracks[i].rows);
	bytes_release(&recorder->row);
}

static uint8_t *row_at(const struct recorder *recorder, const struct track *track, size_t position)
{
	return track->rows + (track->first + position) % recorder->capacity * track->row_size;
}

static void add_string(struct recorder *recorder, const struct snapshot *snapshot, size_t index)
{
	const struct string_snapshot *string = &snapshot->strings[index];
	struct track *track = &recorder->tracks[index];
	unsigned status = (unsigned)string->summary.state << 8 | box_flags(string);
	bool scanned = string->taken_us != track->taken_us;
	bool changed = status != track->status;

	if (!scanned && !changed)
		return;

	/* A row of its own for a change without a scan, since lost communication is a trip without any. */
	uint64_t time_us = MAX(scanned ? string->taken_us : snapshot->now_us, track->row_us);

	recorder->row.size = 0;
	box_row_encode(&recorder->row, time_us, snapshot, index);
	if (recorder->row.size != track->row_size) {
		bytes_release(&recorder->row);
		return;
	}

	if (changed || track->row_is_change || !track->length || time_us - track->row_begun_us >= track->gap_us) {
		if (track->length < recorder->capacity)
			track->length++;
		else
			track->first = (track->first + 1) % recorder->capacity;
		track->row_begun_us = time_us;
	}
	memcpy(row_at(recorder, track, track->length - 1), recorder->row.data, track->row_size);
	track->taken_us = string->taken_us;
	track->row_us = time_us;
	track->status = status;
	track->row_is_change = changed;
}

void recorder_add(struct recorder *recorder, const struct snapshot *snapshot)
{
	for (size_t i = 0; i < recorder->names.count; i++)
		add_string(recorder, snapshot, i);
}

struct span {
	size_t next, end;
};

static struct span span_around(const struct recorder *recorder, const struct track *track, uint64_t trip_us)
{
	struct span span = { 0 };

	for (size_t i = 0; i < track->length; i++) {
		uint64_t time_us = box_row_time_us(row_at(recorder, track, i));

		span.next += time_us + recorder->before_us < trip_us;
		span.end += time_us <= trip_us + recorder->after_us;
	}
	return span;
}

static const uint8_t *take_earliest(const struct recorder *recorder, struct span *spans)
{
	const uint8_t *earliest = NULL;
	size_t chosen = 0;

	for (size_t i = 0; i < recorder->names.count; i++) {
		const uint8_t *row = row_at(recorder, &recorder->tracks[i], spans[i].next);

		if (spans[i].next < spans[i].end && (!earliest || box_row_time_us(row) < box_row_time_us(earliest))) {
			earliest = row;
			chosen = i;
		}
	}
	spans[chosen].next++;
	return earliest;
}

void recorder_encode(const struct recorder *recorder, struct box_heading *heading, struct bytes *bytes)
{
	int only = recorder->names.count == 1 ? 0 : string_names_find(&recorder->names, heading->info.string);
	struct box_layout layout = { .names = recorder->names };
	struct span spans[PACK_MAX_STRINGS] = { 0 };

	if (only >= 0) {
		layout.n_cells = recorder->tracks[only].n_cells;
		layout.n_temperatures = recorder->tracks[only].n_temperatures;
	}
	heading->info.n_scans = 0;
	for (size_t i = 0; i < recorder->names.count; i++) {
		if (only < 0 || (size_t)only == i)
			spans[i] = span_around(recorder, &recorder->tracks[i], heading->trips[0].at_us);
		heading->info.n_scans += spans[i].end - spans[i].next;
	}

	size_t start = box_begin(bytes, heading, &layout);

	for (size_t i = 0; i < heading->info.n_scans; i++)
		put_raw(bytes, take_earliest(recorder, spans), box_row_size(layout.n_cells + layout.n_temperatures));
	frame_end(bytes, start);
}

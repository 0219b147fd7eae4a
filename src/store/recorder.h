/* The last seconds of every string, as rows in the format of a black box. */
#pragma once

#include "store/formats.h"

struct track {
	size_t n_cells, n_temperatures, row_size;
	uint8_t *rows;
	size_t first, length;
	uint64_t gap_us; /* a scan that comes sooner than this replaces the newest row */
	uint64_t taken_us, row_begun_us, row_us;
	unsigned status;
	bool row_is_change; /* of the state or the switch, so it is never replaced */
};

struct recorder {
	struct string_names names;
	struct track tracks[PACK_MAX_STRINGS];
	size_t capacity; /* rows of each track */
	uint64_t before_us, after_us;
	struct bytes row;
};

int recorder_init(struct recorder *recorder, const struct config *config, const struct string_names *names);
void recorder_release(struct recorder *recorder);
void recorder_add(struct recorder *recorder, const struct snapshot *snapshot);
/* The box of this heading with the rows so far. Sets the heading's number of scans. */
void recorder_encode(const struct recorder *recorder, struct box_heading *heading, struct bytes *bytes);

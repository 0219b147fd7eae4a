/*
 * What must never go down: event numbers and energy totals. A limit is saved ahead of each, nothing above the saved
 * limit is published, and a start after a crash goes on from there.
 */
#pragma once

#include "store/budget.h"
#include "store/formats.h"
#include "store/pair.h"
#include "store/writer.h"

/* One direction of one string. */
struct meter {
	double start_wh, start_limit_wh; /* the count and the limit when this run began */
	double safe_wh;			 /* the limit that both generations hold */
	double power_w;
	double renewed_wh; /* the total at the last renewal */
};

struct counters {
	struct part part;
	struct pair pair;
	struct saved_counters saved; /* the counts as they are now; the limits as last handed to the disk */
	struct meter meters[MAX_METERS][FLOW_COUNT];
	size_t n_strings;
	size_t meter_of[PACK_MAX_STRINGS];
	double noticeable_wh[PACK_MAX_STRINGS];
	uint64_t first_seq, next_seq;
	bool due, closed;
	struct budget budget;
	uint64_t renewed_us;
};

enum pair_outcome counters_load(struct counters *counters, const char *directory);
/* Raises the totals in `memory` to the newest that are known. Numbers will be above `last_seq`. */
void counters_begin(struct counters *counters, const struct config *config, struct memory *memory, uint64_t last_seq,
		    uint64_t now_us);
void counters_set_config(struct counters *counters, const struct config *config);
uint64_t counters_next_seq(struct counters *counters);
void counters_take_memory(struct counters *counters, const struct memory *memory);
/* True if the limits should be renewed. */
bool counters_bound(struct counters *counters, struct snapshot *snapshot, uint64_t now_us);

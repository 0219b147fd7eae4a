/* The charge and health of one string: takes its scans, runs its estimators about once a second, and reports. */
#pragma once

#include "bmsd/memory.h"
#include "bmsd/snapshot.h"
#include "cells.h"

enum end { END_NONE, END_EMPTY, END_FULL };

/* What a pass over the cells adds up. Charges are shares of the configured capacity. */
struct tally {
	struct estimate given, taken; /* what the emptiest cell can still give, and the fullest take */
	double least_capacity, most_resistance, most_leak, leak_sum;
	unsigned weakest, leakiest; /* numbers, or 0 */
};

struct string_gauge {
	const uint8_t *module_cells; /* how many each module has */
	size_t n_cells;
	struct cell *cells;
	double *scratch_v;
	struct tracker tracker;

	/* Scans since the latest reading. */
	bool counting, was_open;
	uint64_t scan_us, reading_us;
	double charge_as;

	/* The pass over the cells that follows a reading, a part in each step. */
	struct round round;
	size_t next_cell;
	unsigned n_rounds;
	struct tally tally;

	double previous_c, previous_median_v, resistance, resistance_evidence_v2;

	enum end nearing, end; /* where some cell is by its voltage, and where it has been for a while */
	double end_s, since_anchor_s;
	double shown_soc, usable_ah, mean_a;
	double energy_in_wh, energy_out_wh, cycles, learning_cycles;
	double most_resistance; /* of any cell, against the model's */
	struct gauge_values values;
	bool gliding, cells_hidden;
};

static inline bool string_is_open(const struct string_snapshot *string)
{
	return !string->charge_closed && !string->discharge_closed;
}

int gauge_init(struct string_gauge *gauge, const struct config *config, size_t string, const uint8_t *module_cells);
void gauge_done(struct string_gauge *gauge);

/* For every step. Returns whether it took a reading, which it puts off for a while if `busy`. */
bool gauge_take_scan(struct string_gauge *gauge, const struct config *config, const struct string_snapshot *string,
		     bool busy);
/* Goes on with the pass over the cells. Returns true when that has just ended. */
bool gauge_work(struct string_gauge *gauge, const struct config *config, struct string_snapshot *string);

/* gauge_report.c */
void tally_start(struct tally *tally);
void tally_cell(struct string_gauge *gauge, const struct config *config, size_t index, struct cell_gauge *ret);
void tally_finish(struct string_gauge *gauge, const struct config *config);
void gauge_report(struct string_gauge *gauge, struct string_snapshot *string);
void gauge_report_pack(const struct string_gauge *gauges, struct snapshot *snapshot);

/* gauge_memory.c */
void gauge_restore(struct string_gauge *gauge, const struct config *config, const struct string_memory *memory);
void gauge_remember(const struct string_gauge *gauge, const struct config *config, struct string_memory *memory);

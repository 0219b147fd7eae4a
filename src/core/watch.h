/* From what is observed to a fault: delay, release, repetition and latching, the same for every code. */
#pragma once

#include "bmsd/core.h"

/* A fault ends only after its cause has been away this long. */
#define CALM_US US_PER_S

/* Neither `warns`, `trips` nor `released` means that the value is between the limits, or unknown. */
struct observation {
	bool warns, trips, released;
	bool latch_now;	     /* in place of the table's rule */
	uint64_t sampled_us; /* when it was measured, if earlier than now: the delay counts from there */
	uint64_t delay_us;
	uint64_t hold_us; /* a trip lasts at least this long after its cause was last seen */
	unsigned module, cell, sensor;
	const struct limit_config *limit; /* the figures for the message; may be NULL */
	bool has_value;
	double value;
	const char *detail;
};

/* Time past a limit, which drains slowly instead of starting again, so that a flickering value still trips. */
struct dwell {
	bool past;
	uint64_t total_us;
};

struct watch {
	struct fault fault;
	struct fault as_latched; /* which is what is saved, and shown again once the cause has gone */
	struct dwell warn, trip;
	uint64_t updated_us;
	uint64_t warned_us, tripped_us, unreleased_us; /* when each was last true */
	bool released;
	unsigned n_trips;
	uint64_t counted_us;
};

struct event_queue {
	struct core_event *events;
	size_t capacity, first, length;
};

/* What the watches of a core have in common. */
struct watch_context {
	const struct config *config;
	uint64_t now_us, deadline_us;
	uint64_t change_serial, memory_serial;
	struct event_queue queue;
};

/* The faults of one string, or of the pack. */
struct watch_set {
	struct watch_context *context;
	unsigned flowing;    /* enum direction: what a trip would stop; only such trips count as repeated */
	unsigned collateral; /* see watch_note_stopped() */
	struct watch watches[FAULT_COUNT];
};

void watch_set_init(struct watch_set *set, struct watch_context *context, int string);
void watch_restore(struct watch_set *set, const struct fault *latched);
void watch_observe(struct watch_set *set, unsigned code, const struct observation *observation);
/* For a cause that is plainly there or not, and acts at once. */
void watch_flag(struct watch_set *set, unsigned code, bool present, const char *detail);
/* Says of the trips that stop one direction, and of this step's events, what else they stop in effect. */
void watch_note_stopped(struct watch_set *set, unsigned collateral);
/* Ends the latched faults whose cause is gone. */
void watch_clear(struct watch_set *set);

static inline bool watch_tripped(const struct watch_set *set, unsigned code)
{
	return set->watches[code].fault.level == FAULT_LEVEL_TRIP;
}

struct watch_verdict {
	unsigned blocked; /* enum direction: stopped by a trip */
	unsigned pending; /* past a trip limit, with the delay still running */
	bool doubts_readings;
	const struct fault *gravest; /* the trip that stops most, or NULL */
};

struct watch_verdict watch_verdict(const struct watch_set *set);

void watch_post(struct watch_context *context, const struct core_event *event);
/* Asks for a step at that time, if it is still to come. */
void watch_wake_at(struct watch_context *context, uint64_t at_us);

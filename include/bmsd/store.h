/*
 * The state directory: saved state, the event log and black boxes. Only store_open(), store_close(), store_wait() and
 * store_black_box_csv() wait for the disk; a thread of the store's own does the writing. The store keeps no pointer
 * into the configuration.
 */
#pragma once

#include "bmsd/bus.h"
#include "bmsd/event.h"
#include "bmsd/memory.h"
#include "bmsd/snapshot.h"

struct store;

/*
 * Loads what is there into `memory`, which comes from memory_new(); its `lost` may be set, and stays.
 * A directory that is NULL or cannot be used is
 * no failure: the store then works from RAM, and in the second case store_problem() says why. -EBUSY if another
 * daemon holds the directory.
 */
int store_open(const char *directory, const struct config *config, bool simulated, struct clock *clock,
	       struct memory *memory, struct store **ret, struct error *error);
/* Saves `memory` if it is not NULL, and waits a bounded time for the disk. Returns the last store_has_vanished(). */
bool store_close(struct store *store, const struct memory *memory);
void store_set_config(struct store *store, const struct config *config);
/* Waits until the thread has written whatever is due. False if it is still at work after this long. */
bool store_wait(struct store *store, unsigned timeout_ms);

/* Call it every few seconds: the store decides what its write budget allows. `urgent` is written at once. */
void store_save(struct store *store, const struct memory *memory, bool urgent);
/* How long after a write the next routine one is due, in a run that was this old at the write. */
uint64_t store_routine_interval_us(uint64_t age_us, size_t n_blocks);
/* Whether everything handed over as urgent is on the disk, or has failed to get there. */
bool store_settled(struct store *store);
/* True, with the cause, while the disk is full, read-only or stalling. */
bool store_problem(struct store *store, struct error *cause);
/* True while the directory is gone and the state is nowhere but in RAM. */
bool store_has_vanished(struct store *store);
/* Replaces the snapshot's energy totals by figures that no crash can take back. */
void store_bound_energy(struct store *store, struct snapshot *snapshot);

/* Gives the event its number. */
void store_add_event(struct store *store, struct event *event);
/* The oldest events with a number above `seq`. */
size_t store_events_after(struct store *store, uint64_t seq, struct event *events, size_t max_events);
/* The last event that the broker has confirmed. */
uint64_t store_delivered(struct store *store);
void store_set_delivered(struct store *store, uint64_t seq);

/* Feeds the black box; call it with every snapshot. */
void store_record(struct store *store, const struct snapshot *snapshot);
/* Keeps the scans around this trip, under the event's number. `at_us` is on the snapshots' clock. */
void store_trigger(struct store *store, const struct event *trip, uint64_t at_us);

struct black_box_info {
	uint64_t seq; /* of the trip's event */
	int64_t time_ms;
	char code[40];
	char string[NAME_SIZE];
	size_t n_scans;
};

/* Oldest first, once their time after the trip is up. From RAM. */
size_t store_black_boxes(struct store *store, struct black_box_info *boxes, size_t max_boxes);
/* Safe from any thread. The caller frees *csv. -ENOENT if there is no such box. */
int store_black_box_csv(struct store *store, uint64_t seq, char **csv, struct error *error);

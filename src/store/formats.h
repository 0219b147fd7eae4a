/*
 * The stored formats, which docs/storage.md lays out. The decoders are pure functions of a file's bytes. They return
 * -EBADMSG for damage and -EPROTONOSUPPORT for a version that is newer than this release.
 */
#pragma once

#include "bmsd/store.h"
#include "store/bytes.h"

#define MIB ((size_t)1024 * 1024)
#define STRING_MAX_MODULES (STRING_MAX_CHAINS * CHAIN_MAX_MODULES)
#define STRING_MAX_CELLS ((size_t)STRING_MAX_MODULES * MODULE_MAX_CELLS)
#define STRING_MAX_TEMPERATURES ((size_t)STRING_MAX_MODULES * MODULE_MAX_TEMPERATURES)
#define CODE_SIZE 40
#define MAX_WIRES STRING_MAX_CHAINS

struct string_names {
	size_t count;
	char of[PACK_MAX_STRINGS][NAME_SIZE];
};

void string_names_put(struct bytes *bytes, const struct string_names *names);
void string_names_get(struct reader *reader, struct string_names *names);
/* The index, or -1. */
int string_names_find(const struct string_names *names, const char *name);

/* What tells a string's cells from those of the others, apart from its name. */
struct string_identity {
	bool named;
	/* A checksum for the place of each chain, and for the line of each coil. Version 1 has neither. */
	struct wiring {
		size_t count;
		uint32_t of[MAX_WIRES];
	} buses, coils;
};

#define STATE_MAX_SIZE (8 * MIB)

struct saved_state {
	struct string_names names;
	struct string_identity identities[PACK_MAX_STRINGS];
	struct memory *memory;	       /* in the topology that was saved; the caller frees it */
	char unknown_fault[CODE_SIZE]; /* one that was latched, but that this release does not know */
};

void state_encode(struct bytes *bytes, uint64_t serial, const struct string_names *names,
		  const struct string_identity *identities, const struct memory *memory);
int state_decode(const uint8_t *data, size_t size, struct saved_state *ret);

#define COUNTERS_MAGIC "BMSC"
#define COUNTERS_MAX_SIZE MIB
#define MAX_METERS 48

enum flow { FLOW_IN, FLOW_OUT, FLOW_COUNT };

struct saved_counters {
	uint64_t seq_limit;	    /* no event has this number or a higher one */
	double rest_wh[FLOW_COUNT]; /* of strings that went so long ago that their names are dropped */
	size_t n_meters;
	struct saved_meter {
		char string[NAME_SIZE];
		double counted_wh[FLOW_COUNT];
		double limit_wh[FLOW_COUNT]; /* nothing higher has been published */
	} meters[MAX_METERS];
};

void counters_encode(struct bytes *bytes, uint64_t serial, const struct saved_counters *counters);
int counters_decode(const uint8_t *data, size_t size, struct saved_counters *ret);

/* Twice the most events that can be configured, each at its longest. */
#define EVENTS_MAX_SIZE (128 * MIB)

struct log_summary {
	uint64_t last_seq, delivered;
	size_t n_records, n_damaged_bytes;
	uint32_t newer_version; /* or 0 */
};

void event_encode(struct bytes *bytes, const struct event *event);
void delivered_encode(struct bytes *bytes, uint64_t seq);
/* Hands over every intact event whose number rises, and steps over the rest. */
struct log_summary events_decode(const uint8_t *data, size_t size, void (*take)(void *userdata, const struct event *),
				 void *userdata);

#define BOX_MAX_SIZE (4 * MIB)
#define BOX_HEADING_MAX_SIZE 4096
#define BOX_MAX_TRIPS 16

struct box_heading {
	struct black_box_info info; /* of the first trip */
	bool simulated;
	size_t n_trips;
	struct box_trip {
		uint64_t seq, at_us;
	} trips[BOX_MAX_TRIPS];
};

/* The values of a row that follow its time, string, state and flags, in their stored order. */
enum box_value {
	BOX_VOLTAGE,
	BOX_CURRENT,
	BOX_PACK_CURRENT,
	BOX_LOAD_VOLTAGE,
	BOX_SOC,
	BOX_CHARGE_LIMIT,
	BOX_DISCHARGE_LIMIT,
	BOX_CELL_MIN,
	BOX_CELL_MAX,
	BOX_TEMPERATURE_MIN,
	BOX_TEMPERATURE_MAX,
	BOX_VALUE_COUNT
};

enum box_flag { BOX_VALID = BIT(0), BOX_CHARGE_CLOSED = BIT(1), BOX_DISCHARGE_CLOSED = BIT(2) };

/* A reading is 16 bits: (value - lowest) / step, or BOX_UNKNOWN. */
#define BOX_UNKNOWN 0xffff
#define BOX_CELL_LOWEST_V (-1.0)
#define BOX_CELL_STEP_V 0.0001
#define BOX_TEMPERATURE_LOWEST_C (-200.0)
#define BOX_TEMPERATURE_STEP_C 0.01

#define BOX_MAX_STATES 32

/* What the rows of one box have in common. */
struct box_layout {
	struct string_names names;
	size_t n_cells, n_temperatures;
};

struct box_table {
	struct box_layout layout;
	size_t n_states;
	char states[BOX_MAX_STATES][NAME_SIZE];
	struct reader rows; /* a whole number of them, in the bytes that were decoded */
};

/* A row without its readings is the start of the same row with them. */
size_t box_row_size(size_t n_readings);
void box_row_encode(struct bytes *bytes, uint64_t time_us, const struct snapshot *snapshot, size_t string);
uint64_t box_row_time_us(const uint8_t *row);
unsigned box_flags(const struct string_snapshot *string);
/* The caller appends heading->info.n_scans rows, and then calls frame_end() with the result. */
size_t box_begin(struct bytes *bytes, const struct box_heading *heading, const struct box_layout *layout);
/* Needs no more than the first BOX_HEADING_MAX_SIZE bytes. Returns how many it used. */
int box_decode_heading(const uint8_t *data, size_t size, struct box_heading *ret);
int box_decode(const uint8_t *data, size_t size, struct box_heading *heading, struct box_table *table);
/* NULL if no trip of the box has this number. */
const struct box_trip *box_find_trip(const struct box_heading *heading, uint64_t seq);
/* Times count from the trip `seq`, or from the first if there is none such. The caller frees *csv. */
int box_to_csv(const uint8_t *data, size_t size, uint64_t seq, char **csv);

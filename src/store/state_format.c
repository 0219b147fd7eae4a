/* Saved state as bytes. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/formats.h"

#define PACK_INDEX 0xff
#define MAX_LATCHED 4096
#define MAX_SLOTS 255
#define N_SWITCH_SLOTS 5
#define FIRST_VERSION_WITH_WIRING 2

void string_names_put(struct bytes *bytes, const struct string_names *names)
{
	put_uint(bytes, names->count, 1);
	for (size_t i = 0; i < names->count; i++)
		put_text(bytes, names->of[i]);
}

void string_names_get(struct reader *reader, struct string_names *names)
{
	names->count = get_count(reader, 1, PACK_MAX_STRINGS);
	for (size_t i = 0; i < names->count; i++)
		get_text(reader, names->of[i], NAME_SIZE);
}

int string_names_find(const struct string_names *names, const char *name)
{
	for (size_t i = 0; i < names->count; i++)
		if (strcmp(names->of[i], name) == 0)
			return (int)i;
	return -1;
}

/* Slots that no cell uses are left out, so that a large pack is saved more often on the same budget. */
static size_t cell_slots_in_use(const struct string_memory *string)
{
	size_t n_slots = 0;

	for (size_t i = 0; i < string->n_cells; i++)
		for (size_t slot = n_slots; slot < CELL_MEMORY_SLOTS; slot++)
			if (known(string->cells[i].slots[slot]))
				n_slots = slot + 1;
	return n_slots;
}

static void put_string(struct bytes *bytes, const struct string_memory *string)
{
	size_t n_cell_slots = cell_slots_in_use(string);

	put_uint(bytes, string->held_open, 1);
	put_f64(bytes, string->gauge.energy_in_wh);
	put_f64(bytes, string->gauge.energy_out_wh);
	put_uint(bytes, STRING_MEMORY_SLOTS, 1);
	for (size_t slot = 0; slot < STRING_MEMORY_SLOTS; slot++)
		put_f64(bytes, string->gauge.slots[slot]);

	put_uint(bytes, string->n_cells, 2);
	put_uint(bytes, n_cell_slots, 1);
	for (size_t i = 0; i < string->n_cells; i++)
		for (size_t slot = 0; slot < n_cell_slots; slot++)
			put_f32(bytes, string->cells[i].slots[slot]);
}

static void put_wiring(struct bytes *bytes, const struct wiring *wiring)
{
	put_uint(bytes, wiring->count, 1);
	for (size_t i = 0; i < wiring->count; i++)
		put_uint(bytes, wiring->of[i], 4);
}

static void put_identity(struct bytes *bytes, const struct string_identity *identity)
{
	put_uint(bytes, identity->named, 1);
	put_wiring(bytes, &identity->buses);
	put_wiring(bytes, &identity->coils);
}

static void put_switching(struct bytes *bytes, const struct switch_memory *switching)
{
	put_uint(bytes, N_SWITCH_SLOTS, 1);
	put_f64(bytes, switching->precharge_tries);
	put_f64(bytes, switching->wrong_way_tries);
	put_f64(bytes, switching->wrong_way_ah);
	put_f64(bytes, switching->recent_a);
	put_f64(bytes, switching->collapses);
}

static void put_fault(struct bytes *bytes, const struct fault *fault)
{
	put_text(bytes, fault_code_name(fault->code));
	put_uint(bytes, fault->string < 0 ? PACK_INDEX : (unsigned)fault->string, 1);
	put_uint(bytes, fault->module, 2);
	put_uint(bytes, fault->cell, 2);
	put_uint(bytes, fault->sensor, 2);
	put_f64(bytes, fault->value);
	put_f64(bytes, fault->limit);
	put_f64(bytes, fault->release);
	put_text(bytes, fault->detail);
}

void state_encode(struct bytes *bytes, uint64_t serial, const struct string_names *names,
		  const struct string_identity *identities, const struct memory *memory)
{
	size_t start = frame_begin(bytes, STATE_MAGIC, serial);

	put_uint(bytes, memory->lost, 1);
	string_names_put(bytes, names);
	for (size_t i = 0; i < memory->n_strings; i++) {
		put_string(bytes, &memory->strings[i]);
		put_identity(bytes, &identities[i]);
		put_switching(bytes, &memory->strings[i].switching);
	}
	put_uint(bytes, memory->n_latched, 2);
	for (size_t i = 0; i < memory->n_latched; i++)
		put_fault(bytes, &memory->latched[i]);
	frame_end(bytes, start);
}

static void get_gauge(struct reader *reader, struct gauge_memory *gauge)
{
	gauge->energy_in_wh = get_f64(reader);
	gauge->energy_out_wh = get_f64(reader);

	size_t n_slots = get_count(reader, 1, MAX_SLOTS);

	for (size_t slot = 0; slot < MAX(n_slots, STRING_MEMORY_SLOTS); slot++) {
		double value = slot < n_slots ? get_f64(reader) : UNKNOWN;

		if (slot < STRING_MEMORY_SLOTS)
			gauge->slots[slot] = value;
	}
}

static void get_cell(struct reader *reader, size_t n_slots, struct cell_memory *cell)
{
	for (size_t slot = 0; slot < MAX(n_slots, CELL_MEMORY_SLOTS); slot++) {
		float value = slot < n_slots ? get_f32(reader) : NAN;

		if (slot < CELL_MEMORY_SLOTS)
			cell->slots[slot] = value;
	}
}

static int get_string(struct reader *reader, struct string_memory *string)
{
	string->held_open = get_count(reader, 1, 1);
	get_gauge(reader, &string->gauge);
	string->n_cells = get_count(reader, 2, STRING_MAX_CELLS);
	string->cells = calloc(string->n_cells + 1, sizeof(*string->cells));
	if (!string->cells)
		return -ENOMEM;

	size_t n_slots = get_count(reader, 1, MAX_SLOTS);

	for (size_t i = 0; i < string->n_cells && !reader->failed; i++)
		get_cell(reader, n_slots, &string->cells[i]);
	return 0;
}

static void get_wiring(struct reader *reader, struct wiring *wiring)
{
	wiring->count = get_count(reader, 1, MAX_WIRES);
	for (size_t i = 0; i < wiring->count; i++)
		wiring->of[i] = (uint32_t)get_uint(reader, 4);
}

static void get_identity(struct reader *reader, struct string_identity *identity)
{
	identity->named = get_count(reader, 1, 1);
	get_wiring(reader, &identity->buses);
	get_wiring(reader, &identity->coils);
}

static uint32_t tries_of(double slot)
{
	return (uint32_t)CLAMP(slot, 0, UINT32_MAX);
}

static void get_switching(struct reader *reader, struct switch_memory *switching)
{
	size_t n_slots = get_count(reader, 1, MAX_SLOTS);
	double slots[N_SWITCH_SLOTS] = { 0 };

	for (size_t slot = 0; slot < n_slots; slot++) {
		double value = get_f64(reader);

		if (slot < N_SWITCH_SLOTS && isfinite(value))
			slots[slot] = value;
	}
	*switching = (struct switch_memory){
		.precharge_tries = tries_of(slots[0]),
		.wrong_way_tries = tries_of(slots[1]),
		.wrong_way_ah = slots[2],
		.recent_a = slots[3],
		.collapses = tries_of(slots[4]),
	};
}

/* Version 1 does not say whether a name was given, but the default for its position probably was not. */
static bool looks_named(const char *name, size_t index)
{
	char unnamed[NAME_SIZE];

	snprintf(unnamed, sizeof(unnamed), "string%zu", index + 1);
	return strcmp(name, unnamed) != 0;
}

static void get_fault(struct reader *reader, struct saved_state *state)
{
	struct fault fault = { .level = FAULT_LEVEL_TRIP, .latched = true };
	char name[CODE_SIZE];

	get_text(reader, name, sizeof(name));
	size_t string = (size_t)get_uint(reader, 1);
	int code = fault_code_find(name);

	reader->failed |= !name[0] || (string != PACK_INDEX && string >= state->names.count);
	fault.code = (unsigned)code;
	fault.string = string == PACK_INDEX ? -1 : (int)string;
	fault.module = (unsigned)get_uint(reader, 2);
	fault.cell = (unsigned)get_uint(reader, 2);
	fault.sensor = (unsigned)get_uint(reader, 2);
	fault.value = get_f64(reader);
	fault.limit = get_f64(reader);
	fault.release = get_f64(reader);
	get_text(reader, fault.detail, sizeof(fault.detail));

	if (code < 0)
		memcpy(state->unknown_fault, name, sizeof(name));
	else
		state->memory->latched[state->memory->n_latched++] = fault;
}

static int get_state(struct reader *reader, uint32_t version, struct saved_state *state)
{
	struct memory *memory = state->memory;

	memory->lost = get_count(reader, 1, 1);
	string_names_get(reader, &state->names);
	memory->strings = calloc(state->names.count + 1, sizeof(*memory->strings));
	if (!memory->strings)
		return -ENOMEM;

	for (size_t i = 0; i < state->names.count; i++) {
		if (get_string(reader, &memory->strings[memory->n_strings++]) < 0)
			return -ENOMEM;
		if (version < FIRST_VERSION_WITH_WIRING) {
			state->identities[i].named = looks_named(state->names.of[i], i);
			continue;
		}
		get_identity(reader, &state->identities[i]);
		get_switching(reader, &memory->strings[i].switching);
	}

	memory->max_latched = get_count(reader, 2, MAX_LATCHED);
	memory->latched = calloc(memory->max_latched + 1, sizeof(*memory->latched));
	if (!memory->latched)
		return -ENOMEM;

	for (size_t i = 0; i < memory->max_latched && !reader->failed; i++)
		get_fault(reader, state);
	return reader_finish(reader);
}

int state_decode(const uint8_t *data, size_t size, struct saved_state *ret)
{
	struct frame frame;
	int r = frame_open(data, MIN(size, STATE_MAX_SIZE), STATE_MAGIC, &frame);

	if (r < 0)
		return r;

	struct saved_state state = { .memory = calloc(1, sizeof(*state.memory)) };

	r = state.memory ? get_state(&frame.payload, frame.version, &state) : -ENOMEM;
	if (r < 0) {
		memory_free(state.memory);
		return r;
	}
	*ret = state;
	return 0;
}

#include "bmsd/memory.h"

#include <stdlib.h>
#include <string.h>

static bool string_init(struct string_memory *string, size_t n_cells)
{
	string->n_cells = n_cells;
	string->cells = calloc(n_cells + 1, sizeof(*string->cells));
	if (!string->cells)
		return false;

	for (size_t slot = 0; slot < STRING_MEMORY_SLOTS; slot++)
		string->gauge.slots[slot] = UNKNOWN;
	for (size_t i = 0; i < n_cells; i++)
		for (size_t slot = 0; slot < CELL_MEMORY_SLOTS; slot++)
			string->cells[i].slots[slot] = NAN;
	return true;
}

struct memory *memory_new(const struct config *config)
{
	struct memory *memory = calloc(1, sizeof(*memory));

	if (!memory)
		return NULL;

	memory->max_latched = FAULT_CAPACITY(config);
	memory->latched = calloc(memory->max_latched, sizeof(*memory->latched));
	memory->strings = calloc(config->n_strings, sizeof(*memory->strings));
	bool complete = memory->latched && memory->strings;

	for (size_t i = 0; complete && i < config->n_strings; i++)
		complete = string_init(&memory->strings[memory->n_strings++], config->strings[i].n_cells);
	if (!complete) {
		memory_free(memory);
		return NULL;
	}
	return memory;
}

void memory_free(struct memory *memory)
{
	if (!memory)
		return;

	for (size_t i = 0; i < memory->n_strings; i++)
		free(memory->strings[i].cells);
	free(memory->strings);
	free(memory->latched);
	free(memory);
}

void memory_copy(struct memory *to, const struct memory *from)
{
	to->lost = from->lost;
	to->n_latched = from->n_latched;
	memcpy(to->latched, from->latched, from->n_latched * sizeof(*from->latched));
	for (size_t i = 0; i < from->n_strings; i++) {
		const struct string_memory *string = &from->strings[i];

		to->strings[i].held_open = string->held_open;
		to->strings[i].switching = string->switching;
		to->strings[i].gauge = string->gauge;
		memcpy(to->strings[i].cells, string->cells, string->n_cells * sizeof(*string->cells));
	}
}

/* What the core needs back after a restart. */
#pragma once

#include "bmsd/fault.h"
#include "bmsd/gauge.h"

/* What a restart must not forgive. All zero on a first start. */
struct switch_memory {
	uint32_t precharge_tries; /* begun since the last that succeeded */
	uint32_t wrong_way_tries; /* supervised closings in a row that ended with current the harmful way */
	double wrong_way_ah;	  /* what lately flowed in a barred direction */
	double recent_a;	  /* the current from which the cells are still relaxing */
	uint32_t collapses;	  /* closings in a row that ended at once, as on a short */
};

struct string_memory {
	bool held_open; /* somebody disconnected it */
	struct switch_memory switching;
	struct gauge_memory gauge;
	size_t n_cells;
	struct cell_memory *cells;
};

struct memory {
	bool lost; /* there was saved state, but none of it could be read */
	size_t n_strings;
	struct string_memory *strings;
	size_t n_latched, max_latched;
	struct fault *latched;
};

/* As on a first start: nothing latched, energies 0, every slot UNKNOWN. NULL without memory. */
struct memory *memory_new(const struct config *config);
void memory_free(struct memory *memory);
/* Both come from the same topology. Does not allocate. */
void memory_copy(struct memory *to, const struct memory *from);

/* The inside of the core, shared by its steps, its commands and its summary. */
#pragma once

#include "core/string_state.h"

struct outside_warning {
	bool present;
	char detail[FAULT_DETAIL_SIZE];
};

struct core {
	struct watch_context context;
	struct core_inputs inputs;
	struct watch_set faults;      /* those of the whole pack */
	struct watch_verdict verdict; /* of those, in this step */
	struct outside_warning storage, inverter;
	bool shutting_down;
	size_t n_strings;
	struct string_state *strings;
	struct management *management;
	struct snapshot *snapshot;
};

/* A string's own faults and the pack's, together. */
struct watch_verdict pack_verdict(const struct core *core, const struct string_state *string);

/* Announces a change. `string` is an index, or -1 for the pack. */
void pack_set_state(struct core *core, struct summary *summary, int string, enum pack_state state);

/* The pack's figures and state from those of its strings, and the list of faults. */
void pack_summarise(struct core *core);

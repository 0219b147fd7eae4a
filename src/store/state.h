/* The core's memory: what of it is loaded, and when it is written. */
#pragma once

#include "store/budget.h"
#include "store/formats.h"
#include "store/pair.h"
#include "store/writer.h"

struct state {
	struct part part;
	struct pair pair;
	struct string_names names;
	struct string_identity identities[PACK_MAX_STRINGS];
	struct memory *latest;
	struct memory *promised; /* what the disk has, or is about to get */
	bool changed;		 /* `latest` differs from it */
	bool put_off;		 /* by something urgent, for which the budget had no room */
	bool urgent, writing_urgent;
	struct budget urgent_budget;
	uint64_t opened_us, written_us;
	size_t n_blocks; /* of one generation */
};

/* Loads into `memory`. With `expected`, the directory has been used before, so that missing files are a loss. */
int state_load(struct state *state, const char *directory, const struct config *config, bool expected,
	       struct memory *memory);
/* Makes the first write due. */
void state_begin(struct state *state, const struct memory *memory, uint64_t now_us);
void state_release(struct state *state);
/* True if it is to be written at once. */
bool state_offer(struct state *state, const struct memory *memory, bool urgent, uint64_t now_us);

#include "store/state.h"

#include <errno.h>
#include <string.h>

#include "bmsd/log.h"

#define ROUTINE_BLOCKS_PER_DAY 360
#define FIRST_SAVE_US (10 * US_PER_S)
#define URGENT_BLOCKS_PER_DAY 256
#define URGENT_MOST_BLOCKS 256

static int decode(const uint8_t *data, size_t size, void *ret)
{
	return state_decode(data, size, ret);
}

static const struct pair_format format = { "state", STATE_MAGIC, STATE_MAX_SIZE, decode };

/* False if it has that fault already. */
static bool add_latch(struct memory *memory, const struct fault *fault)
{
	for (size_t i = 0; i < memory->n_latched; i++)
		if (memory->latched[i].code == fault->code && memory->latched[i].string == fault->string)
			return false;

	memory->latched[memory->n_latched++] = *fault;
	return true;
}

static void restore_latch(const struct state *state, const struct saved_state *saved, const struct fault *latched,
			  struct memory *memory)
{
	struct fault fault = *latched;

	if (latched->string >= 0) {
		const char *name = saved->names.of[latched->string];

		fault.string = string_names_find(&state->names, name);
		if (fault.string < 0)
			snprintf(fault.detail, sizeof(fault.detail), "on the former string %s%s%s", name,
				 latched->detail[0] ? ": " : "", latched->detail);
	}
	add_latch(memory, &fault);
}

static void restore_string(const char *name, const struct string_memory *saved, struct string_memory *string)
{
	string->held_open = saved->held_open;
	string->gauge = saved->gauge;
	if (saved->n_cells == string->n_cells)
		memcpy(string->cells, saved->cells, saved->n_cells * sizeof(*saved->cells));
	else
		log_message(LOG_NOTICE, "String %s had %zu cells and now has %zu, so its cells are learnt anew", name,
			    saved->n_cells, string->n_cells);
}

static void restore(const struct state *state, const struct saved_state *saved, struct memory *memory)
{
	bool held_string_gone = false;

	for (size_t i = 0; i < saved->names.count; i++) {
		const char *name = saved->names.of[i];
		int now = string_names_find(&state->names, name);

		if (now >= 0) {
			restore_string(name, &saved->memory->strings[i], &memory->strings[now]);
			continue;
		}
		log_message(LOG_NOTICE, "String %s is no longer configured", name);
		held_string_gone |= saved->memory->strings[i].held_open;
	}

	/* A new name may be the old string, on which somebody is working. */
	for (size_t i = 0; held_string_gone && i < state->names.count; i++) {
		if (string_names_find(&saved->names, state->names.of[i]) >= 0)
			continue;
		log_message(LOG_NOTICE, "String %s waits for a connect, since it may be one that was disconnected",
			    state->names.of[i]);
		memory->strings[i].held_open = true;
	}

	for (size_t i = 0; i < saved->memory->n_latched; i++)
		restore_latch(state, saved, &saved->memory->latched[i], memory);
	if (saved->unknown_fault[0])
		log_message(LOG_ERR, "The fault %s is latched, which this release does not know", saved->unknown_fault);
	memory->lost = saved->memory->lost || saved->unknown_fault[0];
}

/* Early saves come sooner, so that a short run is remembered too. */
uint64_t store_routine_interval_us(uint64_t age_us, size_t n_blocks)
{
	return MIN(n_blocks * (US_PER_DAY / ROUTINE_BLOCKS_PER_DAY), MAX(age_us, FIRST_SAVE_US));
}

static bool routine_due(const struct state *state, uint64_t now_us)
{
	return now_us - state->written_us >=
	       store_routine_interval_us(state->written_us - state->opened_us, state->n_blocks);
}

static void promise_latest(struct state *state, bool urgent)
{
	memory_copy(state->promised, state->latest);
	state->urgent |= urgent;
	state->changed = state->put_off = false;
}

static bool take(struct part *part, const struct moment *moment, struct job *job)
{
	struct state *state = CONTAINER_OF(part, struct state, part);

	if (state->changed && moment->closing)
		promise_latest(state, true);
	else if (state->changed && routine_due(state, moment->now_us))
		promise_latest(state, state->put_off);
	else if (!state->urgent)
		return false;

	state->writing_urgent = state->urgent;
	state->urgent = false;
	state_encode(&job->bytes, pair_plan(&state->pair, state->writing_urgent, job), &state->names, state->promised);
	return true;
}

static void done(struct part *part, const struct moment *moment, const struct job *job, bool written)
{
	struct state *state = CONTAINER_OF(part, struct state, part);

	pair_done(&state->pair, job, written);
	if (written) {
		state->written_us = moment->now_us;
		state->n_blocks = blocks_of(job->bytes.size);
	} else {
		state->urgent = true;
	}
	state->writing_urgent = false;
}

static void start_over(struct part *part)
{
	CONTAINER_OF(part, struct state, part)->urgent = true;
}

int state_load(struct state *state, const char *directory, const struct config *config, bool expected,
	       struct memory *memory)
{
	struct saved_state saved = { 0 };

	state->part = (struct part){ take, done, start_over };
	state->urgent_budget = budget_full(URGENT_BLOCKS_PER_DAY, URGENT_MOST_BLOCKS);
	state->latest = memory_new(config);
	state->promised = memory_new(config);
	if (!state->latest || !state->promised)
		return -ENOMEM;

	state->names.count = config->n_strings;
	for (size_t i = 0; i < config->n_strings; i++)
		memcpy(state->names.of[i], config->strings[i].name, NAME_SIZE);

	enum pair_outcome outcome = pair_load(&state->pair, &format, directory, &saved);

	if (saved.memory)
		restore(state, &saved, memory);
	memory_free(saved.memory);
	if (outcome == PAIR_LOST || outcome == PAIR_OUTDATED || (outcome == PAIR_ABSENT && expected)) {
		log_message(LOG_ERR, "The saved state is lost. Inspect the pack, then run bmsctl clear-faults");
		memory->lost = true;
	}
	return 0;
}

/* Both generations, since a crash may have come between the two writes of an urgent save. */
void state_begin(struct state *state, const struct memory *memory, uint64_t now_us)
{
	state->opened_us = state->written_us = now_us;
	state->n_blocks = 1;
	memory_copy(state->latest, memory);
	promise_latest(state, true);
}

void state_release(struct state *state)
{
	memory_free(state->latest);
	memory_free(state->promised);
}

/* Adds whatever would keep a switch open after a restart. True if there was any. */
static bool add_cautions(struct memory *to, const struct memory *from)
{
	bool added = from->lost && !to->lost;

	to->lost |= from->lost;
	for (size_t i = 0; i < from->n_latched; i++)
		added |= add_latch(to, &from->latched[i]);
	for (size_t i = 0; i < from->n_strings; i++) {
		added |= from->strings[i].held_open && !to->strings[i].held_open;
		to->strings[i].held_open |= from->strings[i].held_open;
	}
	return added;
}

/*
 * Once a flood has used up the budget, clearing and connecting wait for the next routine save, while a new latch or
 * disconnection is still written at once. There are only so many of those, and a crash then errs on the safe side.
 */
bool state_offer(struct state *state, const struct memory *memory, bool urgent, uint64_t now_us)
{
	bool more_cautious = add_cautions(state->promised, memory);

	memory_copy(state->latest, memory);
	state->changed = true;
	if (!urgent && !more_cautious)
		return false;

	if (budget_level(&state->urgent_budget, now_us) > 0) {
		budget_spend(&state->urgent_budget, now_us, 2 * state->n_blocks);
		promise_latest(state, true);
		return true;
	}
	state->put_off = true;
	state->urgent |= more_cautious;
	return more_cautious;
}

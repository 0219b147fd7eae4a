#include "store/state.h"

#include <errno.h>
#include <string.h>

#include "bmsd/log.h"
#include "store/identity.h"
#include "store/restore.h"

#define ROUTINE_BLOCKS_PER_DAY 360
#define FIRST_SAVE_US (10 * US_PER_S)
#define URGENT_BLOCKS_PER_DAY 256
#define URGENT_MOST_BLOCKS 256

static int decode(const uint8_t *data, size_t size, void *ret)
{
	return state_decode(data, size, ret);
}

static const struct pair_format format = { "state", STATE_MAGIC, STATE_MAX_SIZE, decode };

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
	state_encode(&job->bytes, pair_plan(&state->pair, state->writing_urgent, job), &state->names, state->identities,
		     state->promised);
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
	for (size_t i = 0; i < config->n_strings; i++) {
		memcpy(state->names.of[i], config->strings[i].name, NAME_SIZE);
		state->identities[i] = identity_of(&config->strings[i]);
	}

	enum pair_outcome outcome = pair_load(&state->pair, &format, directory, &saved);

	if (saved.memory)
		restore_memory(&saved, &state->names, state->identities, memory);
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

/*
 * Once a flood has used up the budget, clearing and connecting wait for the next routine save, while a new latch,
 * disconnection or try is still written at once. There are only so many of those, and a crash then errs on the safe
 * side.
 */
bool state_offer(struct state *state, const struct memory *memory, bool urgent, uint64_t now_us)
{
	bool more_cautious = memory_add_cautions(state->promised, memory);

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

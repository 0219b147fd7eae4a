/* Joins the parts of the state directory to the thread that writes them. */
#include "bmsd/store.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bmsd/log.h"
#include "store/boxes.h"
#include "store/counters.h"
#include "store/event_log.h"
#include "store/state.h"

#define OPEN_WAIT_MS 3000
#define CLOSE_WAIT_MS 5000

struct store {
	struct clock *clock;
	struct writer writer;
	struct state state;
	struct counters counters;
	struct event_log log;
	struct boxes boxes;
};

static void enter(struct store *store)
{
	uint64_t now_us = clock_now_us(store->clock);

	pthread_mutex_lock(&store->writer.mutex);
	writer_set_time(&store->writer, now_us);
}

static void leave(struct store *store, bool call_writer)
{
	if (call_writer)
		writer_call(&store->writer);
	pthread_mutex_unlock(&store->writer.mutex);
}

static void free_store(struct writer *writer)
{
	struct store *store = CONTAINER_OF(writer, struct store, writer);

	boxes_release(&store->boxes);
	event_log_release(&store->log);
	state_release(&store->state);
	writer_release(writer);
	free(store);
}

static int load(struct store *store, const struct config *config, bool simulated, struct memory *memory)
{
	struct writer *writer = &store->writer;
	const char *directory = writer->lock_fd >= 0 ? writer->directory : NULL;
	/* The state is written before the counters, so counters without state mean that it has gone missing. */
	bool used_before = counters_load(&store->counters, directory) != PAIR_ABSENT;
	/* A directory that is there but cannot be opened may hide a latched fault. */
	bool unreadable =
		writer->directory && !directory && writer->lock_fd != -ENOTDIR && access(writer->directory, F_OK) == 0;
	int r = state_load(&store->state, directory, config, used_before || unreadable, memory);

	if (r >= 0)
		r = event_log_load(&store->log, directory, config->storage.max_events);
	if (r >= 0)
		r = boxes_load(&store->boxes, directory, config, &store->state.names, simulated);
	if (r < 0)
		return r;

	counters_begin(&store->counters, config, memory, MAX(store->log.last_seq, store->boxes.last_seq),
		       writer->now_us);
	state_begin(&store->state, memory, writer->now_us);
	return 0;
}

int store_open(const char *directory, const struct config *config, bool simulated, struct clock *clock,
	       struct memory *memory, struct store **ret, struct error *error)
{
	struct store *store = calloc(1, sizeof(*store));

	if (!store)
		return error_set(error, -ENOMEM, "out of memory");

	store->clock = clock;
	store->writer = (struct writer){
		.parts = { &store->state.part, &store->counters.part, &store->log.part, &store->boxes.part },
		.free_abandoned = free_store,
	};
	int r = writer_init(&store->writer, directory, clock_now_us(clock));

	if (r >= 0)
		r = load(store, config, simulated, memory);
	if (r >= 0)
		r = writer_start(&store->writer);
	if (r < 0) {
		free_store(&store->writer);
		if (r == -EBUSY)
			return error_set(error, r, "another bmsd is using %s; give each its own --state-dir",
					 directory);
		return error_set(error, r, "cannot set up the store: %s", strerror(-r));
	}

	/* So that the limit for event numbers is on the disk before the first is given out. */
	writer_wait(&store->writer, OPEN_WAIT_MS);
	*ret = store;
	return 0;
}

bool store_close(struct store *store, const struct memory *memory)
{
	if (!store)
		return false;

	enter(store);
	if (memory) {
		state_offer(&store->state, memory, false, store->writer.now_us);
		counters_take_memory(&store->counters, memory);
	}
	boxes_complete(&store->boxes, NEVER_US);

	bool vanished = store->writer.vanished;

	leave(store, false);
	if (writer_stop(&store->writer, CLOSE_WAIT_MS)) {
		vanished = store->writer.vanished;
		free_store(&store->writer);
	}
	return vanished;
}

void store_set_config(struct store *store, const struct config *config)
{
	enter(store);
	counters_set_config(&store->counters, config);
	leave(store, false);
}

bool store_wait(struct store *store, unsigned timeout_ms)
{
	return writer_wait(&store->writer, timeout_ms);
}

void store_save(struct store *store, const struct memory *memory, bool urgent)
{
	enter(store);
	if (state_offer(&store->state, memory, urgent, store->writer.now_us))
		writer_call_urgently(&store->writer);
	leave(store, true);
}

bool store_settled(struct store *store)
{
	const struct writer *writer = &store->writer;

	enter(store);
	bool given_up = writer->failed && !writer->busy && writer->now_us < writer->retry_at_us;
	bool settled = !writer->running || given_up || !(store->state.urgent || store->state.writing_urgent);

	leave(store, !settled);
	return settled;
}

bool store_problem(struct store *store, struct error *cause)
{
	enter(store);
	bool problem = store->writer.problem.text[0];

	if (problem && cause)
		*cause = store->writer.problem;
	leave(store, problem);
	return problem;
}

bool store_has_vanished(struct store *store)
{
	enter(store);
	bool vanished = store->writer.vanished;

	leave(store, false);
	return vanished;
}

void store_bound_energy(struct store *store, struct snapshot *snapshot)
{
	if (!store->writer.directory)
		return;

	enter(store);
	leave(store, counters_bound(&store->counters, snapshot, store->writer.now_us));
}

void store_add_event(struct store *store, struct event *event)
{
	enter(store);
	event->seq = counters_next_seq(&store->counters);
	event_log_add(&store->log, event);
	leave(store, true);
}

size_t store_events_after(struct store *store, uint64_t seq, struct event *events, size_t max_events)
{
	enter(store);
	size_t count = event_log_after(&store->log, seq, events, max_events);

	leave(store, false);
	return count;
}

uint64_t store_delivered(struct store *store)
{
	enter(store);
	uint64_t seq = store->log.delivered;

	leave(store, false);
	return seq;
}

void store_set_delivered(struct store *store, uint64_t seq)
{
	enter(store);
	store->log.delivered = CLAMP(seq, store->log.delivered, store->log.last_seq);
	leave(store, true);
}

void store_record(struct store *store, const struct snapshot *snapshot)
{
	enter(store);
	recorder_add(&store->boxes.recorder, snapshot);
	leave(store, boxes_complete(&store->boxes, snapshot->now_us));
}

void store_trigger(struct store *store, const struct event *trip, uint64_t at_us)
{
	enter(store);
	boxes_trigger(&store->boxes, trip, at_us);
	leave(store, true);
}

size_t store_black_boxes(struct store *store, struct black_box_info *boxes, size_t max_boxes)
{
	enter(store);
	size_t count = boxes_list(&store->boxes, boxes, max_boxes);

	leave(store, false);
	return count;
}

int store_black_box_csv(struct store *store, uint64_t seq, char **csv, struct error *error)
{
	CLEANUP(bytes_release) struct bytes bytes = { 0 };
	char name[FILE_NAME_SIZE];

	pthread_mutex_lock(&store->writer.mutex);
	int r = boxes_find(&store->boxes, seq, &bytes, name);

	pthread_mutex_unlock(&store->writer.mutex);
	if (r >= 0 && bytes.size == 0)
		r = disk_read(store->writer.directory, name, BOX_MAX_SIZE, &bytes);
	if (r >= 0)
		r = box_to_csv(bytes.data, bytes.size, seq, csv);

	if (r == -ENOENT)
		return error_set(error, r, "there is no black box for event %" PRIu64, seq);
	if (r < 0)
		return error_set(error, r, "cannot read the black box of event %" PRIu64 ": %s", seq,
				 r == -EBADMSG ? "its file is damaged" : strerror(-r));
	return 0;
}

#include "store/event_log.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/log.h"

#define FILE_NAME "events"
#define BLOCKS_PER_DAY 200
#define MOST_BLOCKS 80
/* What is written as the budget runs out: the broker's confirmations stop first, and trips last. */
#define DELIVERED_LEVEL 0.5
#define EVENT_LEVEL 0.2
#define TRIP_LEVEL 0.0

static struct event *event_at(const struct event_log *log, size_t position)
{
	return &log->ring[(log->first + position) % log->capacity];
}

static size_t position_after(const struct event_log *log, uint64_t seq)
{
	size_t low = 0, high = log->length;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (event_at(log, middle)->seq <= seq)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

void event_log_add(struct event_log *log, const struct event *event)
{
	*event_at(log, log->length) = *event;
	if (log->length < log->capacity)
		log->length++;
	else
		log->first = (log->first + 1) % log->capacity;

	log->last_seq = event->seq;
	if (strcmp(event->level, "trip") == 0)
		log->last_trip_seq = event->seq;
}

size_t event_log_after(const struct event_log *log, uint64_t seq, struct event *events, size_t max_events)
{
	size_t start = position_after(log, seq);
	size_t count = MIN(log->length - start, max_events);

	for (size_t i = 0; i < count; i++)
		events[i] = *event_at(log, start + i);
	return count;
}

static bool due(const struct event_log *log, const struct moment *moment)
{
	double level = moment->closing ? 1 : budget_level(&log->budget, moment->now_us);

	return log->rewrite || (log->last_trip_seq > log->saved_seq && level > TRIP_LEVEL) ||
	       (log->last_seq > log->saved_seq && level > EVENT_LEVEL) ||
	       (log->delivered > log->saved_delivered && level > DELIVERED_LEVEL);
}

static bool take(struct part *part, const struct moment *moment, struct job *job)
{
	struct event_log *log = CONTAINER_OF(part, struct event_log, part);

	if (!due(log, moment))
		return false;

	size_t start = position_after(log, log->saved_seq);

	job->steps[job->n_steps++] = (struct disk_step){ DISK_APPEND, FILE_NAME };
	if (log->rewrite || log->n_records + log->length - start >= 2 * log->capacity) {
		job->steps[0].action = DISK_REPLACE;
		memcpy(job->steps[0].aside, log->aside, sizeof(log->aside));
		start = log->n_records = log->file_size = 0;
		log->saved_delivered = 0;
	}

	for (size_t i = start; i < log->length; i++)
		event_encode(&job->bytes, event_at(log, i));
	log->n_records += log->length - start;
	/* A new file is never empty, so that it always states its version. */
	if (log->delivered > log->saved_delivered || job->bytes.size == 0) {
		delivered_encode(&job->bytes, log->delivered);
		log->n_records++;
	}
	log->saved_seq = log->last_seq;
	log->saved_delivered = log->delivered;
	return true;
}

static void done(struct part *part, const struct moment *moment, const struct job *job, bool written)
{
	struct event_log *log = CONTAINER_OF(part, struct event_log, part);

	memcpy(log->aside, job->steps[0].aside, sizeof(log->aside));
	log->rewrite = !written;
	if (written) {
		budget_spend(&log->budget, moment->now_us, blocks_of(log->file_size % BLOCK_SIZE + job->bytes.size));
		log->file_size += job->bytes.size;
	}
}

static void start_over(struct part *part)
{
	CONTAINER_OF(part, struct event_log, part)->rewrite = true;
}

static void take_loaded(void *log, const struct event *event)
{
	event_log_add(log, event);
}

static void set_aside(struct event_log *log, const char *directory, int result, const struct log_summary *summary)
{
	const char *cause = summary->newer_version ? "a later release of bmsd wrote to it" : "it is damaged";

	aside_name(log->aside, FILE_NAME, summary->newer_version);
	log_message(LOG_WARNING, "Cannot use all of %s/" FILE_NAME ": %s. %zu events are left; the file is kept as %s",
		    directory, result < 0 ? strerror(-result) : cause, log->length, log->aside);
}

int event_log_load(struct event_log *log, const char *directory, size_t max_events)
{
	CLEANUP(bytes_release) struct bytes bytes = { 0 };

	log->part = (struct part){ take, done, start_over };
	log->budget = budget_full(BLOCKS_PER_DAY, MOST_BLOCKS);
	log->capacity = max_events;
	log->ring = calloc(max_events, sizeof(*log->ring));
	if (!log->ring)
		return -ENOMEM;

	int r = directory ? disk_read(directory, FILE_NAME, EVENTS_MAX_SIZE, &bytes) : -ENOENT;
	struct log_summary summary = events_decode(bytes.data, bytes.size, take_loaded, log);

	log->last_seq = log->saved_seq = summary.last_seq;
	log->delivered = log->saved_delivered = summary.delivered;
	log->n_records = summary.n_records;
	log->file_size = bytes.size;
	log->rewrite = r < 0 || summary.n_damaged_bytes || summary.newer_version;
	if (log->rewrite && r != -ENOENT)
		set_aside(log, directory, r, &summary);
	return 0;
}

void event_log_release(struct event_log *log)
{
	free(log->ring);
}

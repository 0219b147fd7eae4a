/* The newest events, in RAM and in a file that is appended to. */
#pragma once

#include "store/budget.h"
#include "store/formats.h"
#include "store/writer.h"

struct event_log {
	struct part part;
	struct event *ring;
	size_t capacity, first, length;
	uint64_t last_seq, last_trip_seq, delivered;
	uint64_t saved_seq, saved_delivered; /* handed to the disk */
	bool rewrite;			     /* the file is missing, damaged or in an unknown state */
	char aside[FILE_NAME_SIZE];
	size_t n_records, file_size;
	struct budget budget;
};

int event_log_load(struct event_log *log, const char *directory, size_t max_events);
void event_log_release(struct event_log *log);
void event_log_add(struct event_log *log, const struct event *event);
size_t event_log_after(const struct event_log *log, uint64_t seq, struct event *events, size_t max_events);

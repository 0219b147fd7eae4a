/* Between exactly two threads, without a lock: neither side ever waits for the other. */
#pragma once

#include <stdatomic.h>

#include "bmsd/base.h"

/* The newest of a series of values, in three buffers that the caller owns. */
struct latest {
	void *buffers[3];
	unsigned writing, reading;
	atomic_uint between;
};

/* Call it once the buffers are filled in. */
void latest_init(struct latest *latest);
void *latest_draft(struct latest *latest);
void latest_publish(struct latest *latest);
/* Moves on to the newest value, if there is a newer one. */
bool latest_advance(struct latest *latest);
void *latest_value(struct latest *latest);

/* A bounded first-in, first-out queue. */
struct queue {
	char *items;
	size_t item_size, capacity;
	atomic_size_t pushed, popped;
};

/* The capacity is a power of two, so that the counters may wrap. */
int queue_init(struct queue *queue, size_t item_size, size_t capacity);
void queue_release(struct queue *queue);
size_t queue_length(const struct queue *queue);
bool queue_push(struct queue *queue, const void *item);
bool queue_pop(struct queue *queue, void *item);

/* An eventfd that wakes a thread. Any number of threads may ring it. */
int bell_new(bool blocking);
void bell_ring(int bell);
/* Silences it; on a blocking one, waits for it to ring first. */
void bell_answer(int bell);

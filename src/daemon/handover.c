#include "daemon/handover.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

#define INDEX_MASK 3U
#define UNREAD 4U

void latest_init(struct latest *latest)
{
	latest->writing = 0;
	latest->reading = 1;
	atomic_init(&latest->between, 2);
}

void *latest_draft(struct latest *latest)
{
	return latest->buffers[latest->writing];
}

void latest_publish(struct latest *latest)
{
	latest->writing = atomic_exchange(&latest->between, latest->writing | UNREAD) & INDEX_MASK;
}

bool latest_advance(struct latest *latest)
{
	if (!(atomic_load(&latest->between) & UNREAD))
		return false;

	latest->reading = atomic_exchange(&latest->between, latest->reading) & INDEX_MASK;
	return true;
}

void *latest_value(struct latest *latest)
{
	return latest->buffers[latest->reading];
}

int queue_init(struct queue *queue, size_t item_size, size_t capacity)
{
	*queue = (struct queue){ .items = calloc(capacity, item_size), .item_size = item_size, .capacity = capacity };
	return queue->items ? 0 : -ENOMEM;
}

void queue_release(struct queue *queue)
{
	free(queue->items);
}

size_t queue_length(const struct queue *queue)
{
	size_t popped = atomic_load(&queue->popped);

	return atomic_load(&queue->pushed) - popped;
}

bool queue_push(struct queue *queue, const void *item)
{
	size_t pushed = atomic_load(&queue->pushed);

	if (queue_length(queue) == queue->capacity)
		return false;

	memcpy(queue->items + pushed % queue->capacity * queue->item_size, item, queue->item_size);
	atomic_store(&queue->pushed, pushed + 1);
	return true;
}

bool queue_pop(struct queue *queue, void *item)
{
	size_t popped = atomic_load(&queue->popped);

	if (queue_length(queue) == 0)
		return false;

	memcpy(item, queue->items + popped % queue->capacity * queue->item_size, queue->item_size);
	atomic_store(&queue->popped, popped + 1);
	return true;
}

int bell_new(bool blocking)
{
	int fd = eventfd(0, EFD_CLOEXEC | (blocking ? 0 : EFD_NONBLOCK));

	return fd < 0 ? -errno : fd;
}

void bell_ring(int bell)
{
	eventfd_write(bell, 1);
}

void bell_answer(int bell)
{
	eventfd_t rings;

	eventfd_read(bell, &rings);
}

/* Writers claim consecutive slots of a ring by moving its head; one thread empties the slots in order. */
#include "bus/trace_file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bmsd/log.h"
#include "bus/linux.h"

#define SLOT_TEXT_SIZE 63
#define N_SLOTS 16384U /* 1 MiB; a power of two, so that the counters may wrap */
#define CHUNK_SIZE 65536
#define IDLE_PAUSE_US (20 * US_PER_MS)
#define STALL_TIMEOUT_US (200 * US_PER_MS)
#define CLOSE_TIMEOUT_US (2 * US_PER_S)

struct slot {
	atomic_uchar size; /* 0 until the text is complete */
	char text[SLOT_TEXT_SIZE];
};

struct trace_file {
	int fd;
	pthread_t writer;
	atomic_bool closing;
	atomic_uint head, tail, n_dropped;
	struct slot slots[N_SLOTS];

	/* The writer's own. */
	bool inside_line, failed;
	char chunk[CHUNK_SIZE];
};

void trace_file_append(struct trace_file *file, const char *text, size_t size)
{
	unsigned needed = (size + SLOT_TEXT_SIZE - 1) / SLOT_TEXT_SIZE;
	unsigned head;

	do {
		/* In this order, so that the tail is never ahead of the head. */
		unsigned tail = atomic_load(&file->tail);

		head = atomic_load(&file->head);
		if (head - tail + needed > N_SLOTS) {
			atomic_fetch_add(&file->n_dropped, 1);
			return;
		}
	} while (!atomic_compare_exchange_weak(&file->head, &head, head + needed));

	for (size_t done = 0; done < size; done += SLOT_TEXT_SIZE) {
		struct slot *slot = &file->slots[head++ % N_SLOTS];
		size_t n = MIN(size - done, SLOT_TEXT_SIZE);

		memcpy(slot->text, text + done, n);
		atomic_store(&slot->size, (unsigned char)n);
	}
}

static size_t fill_chunk(struct trace_file *file)
{
	unsigned tail = atomic_load(&file->tail);
	size_t size = 0;

	while (size + SLOT_TEXT_SIZE <= CHUNK_SIZE) {
		struct slot *slot = &file->slots[tail % N_SLOTS];
		size_t n = atomic_load(&slot->size);

		if (!file->inside_line && atomic_load(&file->n_dropped) > 0) {
			size += snprintf(file->chunk + size, SLOT_TEXT_SIZE, "# %u lines lost: the file is too slow\n",
					 atomic_exchange(&file->n_dropped, 0));
			continue;
		}
		if (n == 0)
			break;

		memcpy(file->chunk + size, slot->text, n);
		size += n;
		file->inside_line = slot->text[n - 1] != '\n';
		atomic_store(&slot->size, 0);
		atomic_store(&file->tail, ++tail);
	}
	return size;
}

static int write_chunk(struct trace_file *file, size_t size)
{
	for (size_t done = 0; done < size;) {
		ssize_t n = write(file->fd, file->chunk + done, size - done);

		if (n >= 0)
			done += (size_t)n;
		else if (errno != EAGAIN)
			return -errno;
		else if (device_wait(file->fd, POLLOUT, STALL_TIMEOUT_US) <= 0 && atomic_load(&file->closing))
			return -ETIMEDOUT;
	}
	return 0;
}

static void *run_writer(void *argument)
{
	struct trace_file *file = argument;

	for (;;) {
		bool closing = atomic_load(&file->closing);
		size_t size = fill_chunk(file);
		int r = write_chunk(file, size);

		if (r < 0 && !file->failed)
			log_message(LOG_WARNING, "the trace is incomplete, since its file cannot be written: %s",
				    strerror(-r));
		file->failed |= r < 0;
		if (closing && (size == 0 || r < 0))
			return NULL;
		if (size < CHUNK_SIZE / 2 && !closing)
			clock_sleep_us(linux_clock(), IDLE_PAUSE_US);
	}
}

int trace_file_open(const char *path, struct trace_file **ret, struct error *error)
{
	struct trace_file *file = calloc(1, sizeof(*file));
	int r;

	if (!file)
		return error_set(error, -ENOMEM, "out of memory");

	/* Not blocking, in case it is a pipe or a terminal that nobody reads. */
	file->fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, 0644);
	r = file->fd < 0 ? -errno : start_quiet_thread(&file->writer, "trace", run_writer, file);
	if (r < 0) {
		if (file->fd >= 0)
			close(file->fd);
		free(file);
		return error_set(error, r, "cannot write the trace to %s: %s", path, strerror(-r));
	}

	*ret = file;
	return 0;
}

void trace_file_close(struct trace_file *file)
{
	struct timespec deadline = deadline_after(CLOCK_REALTIME, CLOSE_TIMEOUT_US);

	atomic_store(&file->closing, true);
	if (pthread_timedjoin_np(file->writer, NULL, &deadline) != 0) {
		/* The disk hangs. The writer keeps the memory, and ends with the process. */
		pthread_detach(file->writer);
		return;
	}
	close(file->fd);
	free(file);
}

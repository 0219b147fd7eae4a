#include "store/writer.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "bmsd/log.h"

#define STALL_S 5
#define FIRST_RETRY_US US_PER_S
#define LAST_RETRY_US (60 * US_PER_S)
#define NS_PER_MS 1000000L
#define NS_PER_S 1000000000L

static void note_problem(struct writer *writer, const char *cause)
{
	if (!writer->problem.text[0])
		error_set(&writer->problem, 0, "%s (%s)", cause, writer->directory);
}

static const char *cause_of(int result)
{
	if (result == -EBUSY)
		return "another bmsd holds the state directory";
	return result == -EEXIST ? "saved state has appeared since the start; restart bmsd to load it"
				 : strerror(-result);
}

static void put_off(struct writer *writer)
{
	writer->retry_after_us = CLAMP(2 * writer->retry_after_us, FIRST_RETRY_US, LAST_RETRY_US);
	writer->retry_at_us = writer->now_us + writer->retry_after_us;
}

/* State that turns up late, as on a disk that is mounted late, may hold a latched fault: leave it alone. */
static int lock_late(struct writer *writer)
{
	const char *directory = writer->directory;
	int fd = disk_lock(directory, &writer->n_new_directories);

	if (fd >= 0 && !writer->was_locked && (disk_has(directory, "state.0") || disk_has(directory, "state.1"))) {
		close(fd);
		return -EEXIST;
	}
	return fd;
}

static void begin_waiting(struct writer *writer)
{
	writer->busy = true;
	writer->busy_since_us = writer->now_us;
	pthread_mutex_unlock(&writer->mutex);
}

static void end_waiting(struct writer *writer, int result)
{
	pthread_mutex_lock(&writer->mutex);
	writer->busy = false;
	writer->failed = result < 0;
	writer->slow = writer->now_us - writer->busy_since_us >= STALL_S * US_PER_S;
	if (result == -EEXIST || result == -EBUSY)
		writer->problem.text[0] = '\0';
	if (writer->failed)
		note_problem(writer, cause_of(result));
	if (writer->failed || writer->slow)
		put_off(writer);
}

static void attach(struct writer *writer)
{
	begin_waiting(writer);
	writer->lock_fd = lock_late(writer);
	writer->was_locked |= writer->lock_fd >= 0;
	/* Trying wears nothing, and until it succeeds a crash loses every latch, so the pause does not grow. */
	writer->retry_after_us = 0;
	end_waiting(writer, writer->lock_fd);
	for (size_t i = 0; i < N_PARTS && writer->lock_fd >= 0; i++)
		writer->parts[i]->start_over(writer->parts[i]);
}

/* Without this, state that has been removed would be missed only at its next write, which may be minutes away. */
static void check_directory(struct writer *writer)
{
	const char *directory = writer->directory;

	writer->check_due = false;
	begin_waiting(writer);
	bool in_place = disk_is_locked_by(directory, writer->lock_fd);
	bool complete = in_place && disk_has(directory, "state.0") && disk_has(directory, "state.1");

	if (!in_place) {
		log_message(LOG_WARNING, "The state directory %s has vanished, and is being written anew", directory);
		close(writer->lock_fd);
		writer->lock_fd = -1;
	}
	pthread_mutex_lock(&writer->mutex);
	writer->busy = false;
	writer->vanished |= !in_place;
	if (!in_place)
		writer->retry_at_us = 0;
	if (!complete)
		writer->parts[0]->start_over(writer->parts[0]);
}

static void run_job(struct writer *writer, struct part *part, struct moment *moment, struct job *job)
{
	begin_waiting(writer);
	disk_sync_parents(writer->directory, writer->n_new_directories);
	writer->n_new_directories = 0;

	int r = disk_run(writer->directory, job);

	end_waiting(writer, r);
	writer->check_due |= r == -ENOENT;
	writer->vanished &= r < 0 || part != writer->parts[0];
	moment->now_us = writer->now_us;
	part->done(part, moment, job, r >= 0);
	bytes_release(&job->bytes);
}

/* Returns false if there is nothing to do for now. */
static bool work(struct writer *writer)
{
	bool may_retry = writer->now_us >= writer->retry_at_us;
	struct moment moment = { writer->now_us, writer->closing, writer->slow && may_retry };

	if (writer->lock_fd >= 0 && writer->check_due) {
		check_directory(writer);
		return true;
	}
	if (writer->failed && !may_retry)
		return false;
	if (writer->lock_fd < 0) {
		attach(writer);
		return true;
	}

	for (size_t i = 0; i < N_PARTS; i++) {
		struct job job = { 0 };

		if (writer->parts[i]->take(writer->parts[i], &moment, &job)) {
			run_job(writer, writer->parts[i], &moment, &job);
			return true;
		}
	}

	/* Only with nothing left over, or a disk with room for small files alone would seem to come and go. */
	if (!writer->failed && !writer->slow) {
		writer->problem.text[0] = '\0';
		writer->retry_after_us = 0;
	}
	return false;
}

static void *run(void *argument)
{
	struct writer *writer = argument;

	pthread_mutex_lock(&writer->mutex);
	while (!writer->finished) {
		while (!writer->called)
			pthread_cond_wait(&writer->wake, &writer->mutex);
		while (work(writer))
			continue;
		writer->called = false;
		writer->finished = writer->closing;
		pthread_cond_broadcast(&writer->rested);
	}

	bool abandoned = writer->abandoned;

	pthread_mutex_unlock(&writer->mutex);
	if (abandoned)
		writer->free_abandoned(writer);
	return NULL;
}

int writer_init(struct writer *writer, const char *directory, uint64_t now_us)
{
	pthread_condattr_t monotonic;

	pthread_condattr_init(&monotonic);
	pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
	pthread_cond_init(&writer->rested, &monotonic);
	pthread_condattr_destroy(&monotonic);
	pthread_cond_init(&writer->wake, NULL);
	pthread_mutex_init(&writer->mutex, NULL);
	writer->now_us = now_us;
	writer->lock_fd = -1;
	if (!directory)
		return 0;

	writer->directory = strdup(directory);
	if (!writer->directory)
		return -ENOMEM;

	writer->lock_fd = disk_lock(directory, &writer->n_new_directories);
	writer->was_locked = writer->lock_fd >= 0;
	return writer->lock_fd == -EBUSY ? -EBUSY : 0;
}

int writer_start(struct writer *writer)
{
	sigset_t all, before;

	if (!writer->directory)
		return 0;

	/* Signals are for the service loop. Blocked, SIGXFSZ is no more than a failed write. */
	writer->called = true;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int r = -pthread_create(&writer->thread, NULL, run, writer);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	writer->running = r >= 0;
	if (writer->running)
		pthread_setname_np(writer->thread, "bmsd-store");
	return r;
}

void writer_release(struct writer *writer)
{
	if (writer->lock_fd >= 0)
		close(writer->lock_fd);
	free(writer->directory);
	pthread_cond_destroy(&writer->wake);
	pthread_cond_destroy(&writer->rested);
	pthread_mutex_destroy(&writer->mutex);
}

void writer_set_time(struct writer *writer, uint64_t now_us)
{
	writer->now_us = MAX(writer->now_us, now_us);
	if (writer->busy && writer->now_us - writer->busy_since_us >= STALL_S * US_PER_S)
		note_problem(writer, "the disk stalls");
}

void writer_call(struct writer *writer)
{
	writer->called = writer->check_due = writer->running;
	pthread_cond_signal(&writer->wake);
}

void writer_call_urgently(struct writer *writer)
{
	writer->retry_at_us = 0;
	writer_call(writer);
}

static bool wait_for_rest(struct writer *writer, unsigned timeout_ms)
{
	struct timespec deadline;

	clock_gettime(CLOCK_MONOTONIC, &deadline);
	deadline.tv_nsec += (long)(timeout_ms % 1000) * NS_PER_MS;
	deadline.tv_sec += timeout_ms / 1000 + deadline.tv_nsec / NS_PER_S;
	deadline.tv_nsec %= NS_PER_S;
	while (writer->called && pthread_cond_timedwait(&writer->rested, &writer->mutex, &deadline) == 0)
		continue;
	return !writer->called;
}

bool writer_wait(struct writer *writer, unsigned timeout_ms)
{
	pthread_mutex_lock(&writer->mutex);
	bool rested = wait_for_rest(writer, timeout_ms);

	pthread_mutex_unlock(&writer->mutex);
	return rested;
}

bool writer_stop(struct writer *writer, unsigned timeout_ms)
{
	if (!writer->running)
		return true;

	pthread_mutex_lock(&writer->mutex);
	writer->closing = true;
	writer_call_urgently(writer);

	bool stopped = wait_for_rest(writer, timeout_ms);
	pthread_t thread = writer->thread;

	/* A known problem has had its one warning. */
	if (!stopped || writer->failed)
		log_message(LOG_NOTICE, "Stopping before everything is saved in %s", writer->directory);
	writer->abandoned = !stopped;
	pthread_mutex_unlock(&writer->mutex);
	if (stopped)
		pthread_join(thread, NULL);
	else
		pthread_detach(thread);
	return stopped;
}

#include "bmsd/log.h"

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include "bmsd/utf8.h"

#define QUEUE_LENGTH 256
#define MAX_FIELDS 16
#define STOP_WAIT_S 1

/* The first two fields are the message and its priority. */
struct entry {
	size_t n_fields;
	char *fields[MAX_FIELDS];
};

static struct {
	pthread_mutex_t lock;
	pthread_cond_t wake;
	pthread_t thread;
	bool running, stopping, simulated, journal;
	struct entry *queue[QUEUE_LENGTH];
	size_t first, length, dropped;
} logger = { .lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER };

/* systemd.exec(5): $JOURNAL_STREAM names the device and inode of a standard error that leads to the journal. */
static bool stderr_is_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat status;
	char expected[48];

	if (!stream || fstat(STDERR_FILENO, &status) < 0)
		return false;
	snprintf(expected, sizeof(expected), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
	return strcmp(stream, expected) == 0;
}

static void entry_free(struct entry *entry)
{
	for (size_t i = 0; i < entry->n_fields; i++)
		free(entry->fields[i]);
	free(entry);
}

PRINTF_LIKE(2, 3) static bool entry_add(struct entry *entry, const char *format, ...)
{
	va_list arguments;
	char *field;

	if (entry->n_fields == MAX_FIELDS)
		return false;

	va_start(arguments, format);
	int r = vasprintf(&field, format, arguments);
	va_end(arguments);
	if (r < 0)
		return false;

	utf8_sanitise(field, false);
	entry->fields[entry->n_fields++] = field;
	return true;
}

static struct entry *entry_new(int priority, const char *const *fields, const char *message)
{
	struct entry *entry = calloc(1, sizeof(*entry));

	if (!entry)
		return NULL;
	if (!entry_add(entry, "MESSAGE=%s%s", logger.simulated ? "[simulated] " : "", message)) {
		entry_free(entry);
		return NULL;
	}

	entry_add(entry, "PRIORITY=%d", priority);
	entry_add(entry, "SYSLOG_IDENTIFIER=%s", program_invocation_short_name);
	if (logger.simulated)
		entry_add(entry, "BMSD_SIMULATED=1");
	for (; fields && *fields; fields++)
		entry_add(entry, "%s", *fields);
	return entry;
}

static void entry_write(struct entry *entry)
{
	struct iovec vectors[MAX_FIELDS];

	if (!entry)
		return;

	for (size_t i = 0; i < entry->n_fields; i++)
		vectors[i] = (struct iovec){ entry->fields[i], strlen(entry->fields[i]) };
	if (!logger.journal || sd_journal_sendv(vectors, (int)entry->n_fields) < 0)
		fprintf(stderr, "%s\n", entry->fields[0] + strlen("MESSAGE="));
	entry_free(entry);
}

static void report_dropped(size_t dropped)
{
	char message[80];

	snprintf(message, sizeof(message), "%zu log messages were lost while the log was stalled", dropped);
	entry_write(entry_new(LOG_WARNING, NULL, message));
}

static void *write_entries(UNUSED void *unused)
{
	pthread_mutex_lock(&logger.lock);
	while (logger.length > 0 || !logger.stopping) {
		if (logger.length == 0) {
			pthread_cond_wait(&logger.wake, &logger.lock);
			continue;
		}

		struct entry *entry = logger.queue[logger.first];

		logger.first = (logger.first + 1) % QUEUE_LENGTH;
		logger.length--;
		size_t dropped = logger.length == 0 ? logger.dropped : 0;

		logger.dropped -= dropped;
		pthread_mutex_unlock(&logger.lock);
		entry_write(entry);
		if (dropped)
			report_dropped(dropped);
		pthread_mutex_lock(&logger.lock);
	}
	logger.running = false;
	pthread_mutex_unlock(&logger.lock);
	return NULL;
}

int log_start(bool simulated)
{
	logger.simulated = simulated;
	logger.journal = stderr_is_journal();
	logger.running = true;

	int r = pthread_create(&logger.thread, NULL, write_entries, NULL);

	if (r != 0)
		logger.running = false;
	return -r;
}

void log_stop(void)
{
	struct timespec deadline;

	pthread_mutex_lock(&logger.lock);
	bool running = logger.running;

	logger.stopping = true;
	pthread_cond_signal(&logger.wake);
	pthread_mutex_unlock(&logger.lock);
	if (!running)
		return;

	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec += STOP_WAIT_S;
	pthread_timedjoin_np(logger.thread, NULL, &deadline);
}

void log_structured(int priority, const char *const *fields, const char *message)
{
	struct entry *entry = entry_new(priority, fields, message);

	if (!entry)
		return;

	pthread_mutex_lock(&logger.lock);
	bool queued = logger.running;

	if (queued && logger.length < QUEUE_LENGTH) {
		logger.queue[(logger.first + logger.length++) % QUEUE_LENGTH] = entry;
		pthread_cond_signal(&logger.wake);
	} else if (queued) {
		logger.dropped++;
		entry_free(entry);
	}
	pthread_mutex_unlock(&logger.lock);

	if (!queued)
		entry_write(entry);
}

void log_message(int priority, const char *format, ...)
{
	char message[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	log_structured(priority, NULL, message);
}

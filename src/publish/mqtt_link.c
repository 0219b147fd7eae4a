#include "publish/mqtt_link.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <time.h>
#include <unistd.h>

#include "bmsd/log.h"
#include "publish/mqtt_session.h"

#define STOP_WAIT_MS 3000
#define STOP_POLL_MS 5
#define STACK_SIZE ((size_t)512 << 10)

struct mqtt_link {
	struct mqtt_shared shared;
	pthread_t thread;
	sd_event_source *news;
	const struct mqtt_handlers *handlers;
	void *userdata;
	uint64_t known_session; /* the last one that `connected` was called for */
};

/* What is made for one session must not slip into the next, ahead of that one's own first messages. */
static bool session_is_current(const struct mqtt_link *link)
{
	return link->shared.session && link->shared.session == link->known_session && !link->shared.reconfigured;
}

bool mqtt_link_connected(struct mqtt_link *link)
{
	pthread_mutex_lock(&link->shared.lock);
	bool connected = session_is_current(link);
	pthread_mutex_unlock(&link->shared.lock);
	return connected;
}

bool mqtt_link_post(struct mqtt_link *link, const char *topic, const char *payload, unsigned flags, uint64_t seq)
{
	struct mqtt_message *message = payload ? mqtt_message_new(topic, payload, strlen(payload), flags) : NULL;
	bool queued = false;

	if (!message)
		return false;

	message->seq = seq;
	pthread_mutex_lock(&link->shared.lock);
	if (session_is_current(link))
		queued = mqtt_queue_push(&link->shared.outbox, message);
	else
		free(message);
	pthread_mutex_unlock(&link->shared.lock);
	pthread_cond_signal(&link->shared.work);
	return queued;
}

void mqtt_link_configure(struct mqtt_link *link, const struct mqtt_settings *settings)
{
	pthread_mutex_lock(&link->shared.lock);
	link->shared.settings = *settings;
	link->shared.reconfigured = true;
	pthread_mutex_unlock(&link->shared.lock);
	pthread_cond_signal(&link->shared.work);
}

static void report_confirmed(struct mqtt_link *link)
{
	pthread_mutex_lock(&link->shared.lock);
	uint64_t seq = link->shared.confirmed_seq;

	link->shared.confirmed_seq = 0;
	pthread_mutex_unlock(&link->shared.lock);
	if (seq)
		link->handlers->confirmed(link->userdata, seq);
}

static int on_news(sd_event_source *source UNUSED, int fd, uint32_t events UNUSED, void *userdata)
{
	struct mqtt_link *link = userdata;
	struct mqtt_shared *shared = &link->shared;
	eventfd_t count;

	eventfd_read(fd, &count);
	pthread_mutex_lock(&shared->lock);
	uint64_t session = shared->reconfigured ? 0 : shared->session;
	struct mqtt_queue inbox = shared->inbox;

	shared->inbox = (struct mqtt_queue){ 0 };
	pthread_mutex_unlock(&shared->lock);

	report_confirmed(link);
	if (session && session != link->known_session) {
		link->known_session = session;
		link->handlers->connected(link->userdata);
	}
	for (const struct mqtt_message *message = inbox.first; session && message; message = message->next)
		link->handlers->received(link->userdata, message);
	mqtt_queue_clear(&inbox);
	return 0;
}

/* paho's threads inherit this one's signal mask and scheduling policy. */
static int start_thread(struct mqtt_link *link)
{
	pthread_attr_t attributes;
	sigset_t all, before;

	sigfillset(&all);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_SIZE);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int r = -pthread_create(&link->thread, &attributes, mqtt_run_sessions, &link->shared);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	return r;
}

static void release(struct mqtt_link *link)
{
	sd_event_source_disable_unref(link->news);
	if (link->shared.news_fd >= 0)
		close(link->shared.news_fd);
	mqtt_queue_clear(&link->shared.outbox);
	mqtt_queue_clear(&link->shared.inbox);
	pthread_cond_destroy(&link->shared.work);
	pthread_mutex_destroy(&link->shared.lock);
	free(link);
}

int mqtt_link_new(sd_event *loop, const struct mqtt_handlers *handlers, void *userdata, struct mqtt_link **ret)
{
	struct mqtt_link *link = calloc(1, sizeof(*link));
	pthread_condattr_t monotonic;

	if (!link)
		return -ENOMEM;

	link->handlers = handlers;
	link->userdata = userdata;
	pthread_mutex_init(&link->shared.lock, NULL);
	pthread_condattr_init(&monotonic);
	pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
	pthread_cond_init(&link->shared.work, &monotonic);
	pthread_condattr_destroy(&monotonic);

	int fd = link->shared.news_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	int r = fd < 0 ? -errno : sd_event_add_io(loop, &link->news, fd, EPOLLIN, on_news, link);

	if (r >= 0)
		r = start_thread(link);
	if (r < 0) {
		release(link);
		return r;
	}
	*ret = link;
	return 0;
}

/* pthread_timedjoin_np() would follow the wall clock, which may be stepped. */
static bool join_in_time(pthread_t thread)
{
	for (unsigned waited_ms = 0; waited_ms < STOP_WAIT_MS; waited_ms += STOP_POLL_MS) {
		if (pthread_tryjoin_np(thread, NULL) == 0)
			return true;
		usleep(STOP_POLL_MS * US_PER_MS);
	}
	return false;
}

void mqtt_link_free(struct mqtt_link *link)
{
	if (!link)
		return;

	pthread_mutex_lock(&link->shared.lock);
	link->shared.quitting = link->shared.reconfigured = true;
	pthread_mutex_unlock(&link->shared.lock);
	pthread_cond_signal(&link->shared.work);

	bool ended = join_in_time(link->thread);

	report_confirmed(link);
	if (ended) {
		release(link);
		return;
	}

	/* The thread keeps the link's memory until the process ends. */
	log_message(LOG_WARNING, "MQTT: the client is stuck, perhaps on a name lookup; not waiting for it");
	link->news = sd_event_source_disable_unref(link->news);
	pthread_detach(link->thread);
}

/*
 * The link's thread. paho's own reconnecting and buffering are not used: each connection gets a new client, so that
 * nothing stale or out of order is left over from the one before.
 */
#include "publish/mqtt_session.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <time.h>

#include "bmsd/log.h"
#include "publish/mqtt_owner.h"

#define FIRST_RETRY_MS 500
#define LONGEST_RETRY_MS 16000
#define STEADY_AFTER_MS 5000
#define GOODBYE_MS 1000
#define DISCONNECT_MS 200
#define LONGEST_WATCH_MS 10000
#define WATCH_MARGIN_MS 500
#define NEVER_MS UINT64_MAX

static uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* With the lock held. False once the deadline has passed. */
static bool wait_for_work(struct mqtt_shared *shared, uint64_t deadline_ms)
{
	struct timespec deadline = { (time_t)(deadline_ms / 1000), (long)(deadline_ms % 1000) * 1000000 };

	if (deadline_ms == NEVER_MS)
		return pthread_cond_wait(&shared->work, &shared->lock) == 0;
	return pthread_cond_timedwait(&shared->work, &shared->lock, &deadline) == 0;
}

/* With the lock held, which it gives up meanwhile. False if nothing waits or too much is under way. */
static bool send_next(struct session *session)
{
	struct mqtt_shared *shared = session->shared;
	struct mqtt_message *message = session->n_flights < MAX_IN_FLIGHT ? mqtt_queue_pop(&shared->outbox) : NULL;
	struct flight *flight = NULL;

	if (!message)
		return false;

	if (message->flags & MQTT_SUBSCRIBE) {
		session->n_subscribing++;
	} else {
		for (flight = session->flights; flight->busy;)
			flight++;
		flight->busy = true;
		flight->seq = message->seq;
		snprintf(flight->topic, sizeof(flight->topic), "%s", message->topic);
		session->n_flights++;
	}
	pthread_mutex_unlock(&shared->lock);

	mqtt_client_send(session, message, flight);
	free(message);
	pthread_mutex_lock(&shared->lock);
	return true;
}

/* With the lock held. */
static bool goes_on(const struct session *session)
{
	return session->phase == PHASE_UP && !session->shared->reconfigured && !session->met_real;
}

/* True if a simulation has found no real daemon on its topics, and may go on. */
static bool finds_topics_free(struct session *session)
{
	struct mqtt_shared *shared = session->shared;
	uint64_t deadline_ms = now_ms() + (uint64_t)CONNECT_TIMEOUT_S * 1000;

	pthread_mutex_lock(&shared->lock);
	mqtt_owner_watch(session);
	while (goes_on(session) && (shared->outbox.first || session->n_subscribing > 0))
		if (!send_next(session) && !wait_for_work(shared, deadline_ms))
			break;

	/* Whoever is online shows in its next state what it is. */
	deadline_ms = now_ms() + MIN(session->settings.config.period_ms, LONGEST_WATCH_MS) + WATCH_MARGIN_MS;
	while (goes_on(session) && session->met_online && !session->with_will && wait_for_work(shared, deadline_ms))
		continue;

	bool vacant = goes_on(session) && session->n_subscribing == 0;

	mqtt_queue_clear(&shared->outbox);
	pthread_mutex_unlock(&shared->lock);
	return vacant;
}

/* Returns true if the last will is not needed: the broker has confirmed the goodbye, or the topics are another's. */
static bool serve(struct session *session)
{
	struct mqtt_shared *shared = session->shared;

	pthread_mutex_lock(&shared->lock);
	if (!session->met_real) {
		shared->session = ++session->n_sessions;
		mqtt_owner_greet(session);
		eventfd_write(shared->news_fd, 1);
	}
	while (goes_on(session))
		if (!send_next(session))
			wait_for_work(shared, NEVER_MS);

	uint64_t deadline_ms = now_ms() + GOODBYE_MS;

	shared->session = 0;
	if (!session->met_real)
		mqtt_owner_take_leave(session);
	while (session->phase == PHASE_UP && (shared->outbox.first || session->n_flights > 0))
		if (!send_next(session) && !wait_for_work(shared, deadline_ms))
			break;

	bool parted = session->phase == PHASE_UP && !shared->outbox.first && (!session->n_flights || session->met_real);

	mqtt_queue_clear(&shared->outbox);
	mqtt_queue_clear(&shared->inbox);
	pthread_mutex_unlock(&shared->lock);
	return parted;
}

static bool connect_to_broker(struct session *session, bool with_will)
{
	struct mqtt_shared *shared = session->shared;

	pthread_mutex_lock(&shared->lock);
	session->phase = PHASE_CONNECTING;
	session->cause.text[0] = '\0';
	session->refusal_logged = session->met_online = false;
	session->n_flights = session->n_subscribing = 0;
	for (size_t i = 0; i < MAX_IN_FLIGHT; i++)
		session->flights[i] = (struct flight){ .session = session };
	pthread_mutex_unlock(&shared->lock);

	session->with_will = with_will;
	mqtt_client_connect(session);

	/* paho's own time-out should come first. */
	uint64_t deadline_ms = now_ms() + 2 * CONNECT_TIMEOUT_S * 1000;

	pthread_mutex_lock(&shared->lock);
	while (session->phase == PHASE_CONNECTING && !shared->reconfigured && wait_for_work(shared, deadline_ms))
		continue;
	bool up = session->phase == PHASE_UP;
	pthread_mutex_unlock(&shared->lock);
	return up;
}

static void disconnect(struct session *session)
{
	uint64_t deadline_ms = now_ms() + DISCONNECT_MS;

	mqtt_client_disconnect(session);
	pthread_mutex_lock(&session->shared->lock);
	while (session->phase == PHASE_UP && wait_for_work(session->shared, deadline_ms))
		continue;
	pthread_mutex_unlock(&session->shared->lock);
}

/* Once for each cause, however long the outage. */
static void log_failure(struct session *session)
{
	pthread_mutex_lock(&session->shared->lock);
	struct error cause = session->cause;
	bool wanted = session->shared->reconfigured;
	pthread_mutex_unlock(&session->shared->lock);

	if (!cause.text[0])
		error_set(&cause, 0, "the broker does not answer");
	if (!wanted && strcmp(cause.text, session->last_logged.text) != 0)
		log_message(LOG_WARNING, "MQTT: not connected to %s: %s; trying again", session->settings.config.url,
			    cause.text);
	session->last_logged = cause;
}

/* A will is fixed when connecting, and would be published on the real daemon's topic. So the first look has none. */
static bool look_ahead(struct session *session)
{
	if (!connect_to_broker(session, false))
		return false;

	bool vacant = finds_topics_free(session);

	disconnect(session);
	if (vacant)
		mqtt_client_destroy(session);
	return vacant;
}

static void connect_and_serve(struct session *session)
{
	if (!connect_to_broker(session, true))
		return;
	if (session->settings.simulated && !finds_topics_free(session)) {
		disconnect(session);
		return;
	}

	uint64_t since_ms = now_ms();

	log_message(LOG_INFO, "MQTT: connected to %s", session->settings.config.url);
	session->last_logged.text[0] = '\0';
	if (serve(session))
		disconnect(session);
	/* Two daemons with one client id throw each other out, and should not do so at full speed. */
	if (now_ms() - since_ms >= STEADY_AFTER_MS)
		session->retry_ms = FIRST_RETRY_MS;
}

/* False if it has given way. That lasts, since a real daemon that is away for a while has no stand-in. */
static bool run_session(struct session *session)
{
	if (!session->settings.simulated || look_ahead(session))
		connect_and_serve(session);

	pthread_mutex_lock(&session->shared->lock);
	bool gave_way = session->met_real;
	pthread_mutex_unlock(&session->shared->lock);

	if (gave_way)
		log_message(LOG_WARNING,
			    "MQTT: a real daemon has %s, so the simulation leaves the broker; give it another name",
			    session->settings.base_topic);
	else
		log_failure(session);
	mqtt_client_destroy(session);
	return !gave_way;
}

/* Waits for the time of the next attempt, or for other settings. False when it is time to quit. */
static bool prepare_session(struct session *session, uint64_t retry_at_ms)
{
	struct mqtt_shared *shared = session->shared;

	pthread_mutex_lock(&shared->lock);
	while (!shared->reconfigured && wait_for_work(shared, retry_at_ms))
		continue;
	if (shared->reconfigured)
		session->retry_ms = FIRST_RETRY_MS;

	bool go_on = !shared->quitting;

	shared->reconfigured = shared->quitting;
	session->settings = shared->settings;
	snprintf(session->availability_topic, MQTT_TOPIC_SIZE, "%s/availability", session->settings.base_topic);
	session->met_real = false;
	pthread_mutex_unlock(&shared->lock);
	return go_on;
}

void *mqtt_run_sessions(void *shared)
{
	struct session session = { .shared = shared };
	uint64_t retry_at_ms = NEVER_MS;

	pthread_setname_np(pthread_self(), "mqtt");
	while (prepare_session(&session, retry_at_ms)) {
		retry_at_ms = NEVER_MS;
		if (!session.settings.config.enabled || !run_session(&session))
			continue;

		retry_at_ms = now_ms() + session.retry_ms;
		session.retry_ms = MIN(2 * session.retry_ms, LONGEST_RETRY_MS);
	}
	mqtt_client_release(&session);
	return NULL;
}

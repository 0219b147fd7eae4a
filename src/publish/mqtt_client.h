/* The calls to paho, for the link's thread alone and without the lock. Their outcome shows in the session's phase. */
#pragma once

#include <MQTTAsync.h>
#include <stdatomic.h>

#include "bmsd/error.h"
#include "publish/mqtt_session.h"

/* Below the 20 that brokers allow by default: at their limit paho 1.3.12 misses a wake-up. */
#define MAX_IN_FLIGHT 16
#define CONNECT_TIMEOUT_S 10

enum phase { PHASE_DOWN, PHASE_CONNECTING, PHASE_UP };

/* A message that paho has and has not finished with. */
struct flight {
	struct session *session;
	bool busy;
	uint64_t seq;
	char topic[MQTT_TOPIC_SIZE];
};

struct session {
	struct mqtt_shared *shared;
	/* The thread's own. */
	struct mqtt_settings settings;
	MQTTAsync client, anchor;
	bool version5;
	bool with_will;
	char availability_topic[MQTT_TOPIC_SIZE];
	uint64_t n_sessions;
	uint32_t retry_ms;
	struct error last_logged;
	atomic_bool refusal_logged;
	/* Under the lock. */
	enum phase phase;
	struct error cause;
	size_t n_subscribing; /* subscriptions that the broker has yet to answer */
	bool met_real;	      /* a real daemon has these topics; kept until the settings are given anew */
	bool met_online;      /* some daemon says that it is online */
	size_t n_flights;
	struct flight flights[MAX_IN_FLIGHT];
};

void mqtt_client_connect(struct session *session);
/* A subscription has no flight. */
void mqtt_client_send(struct session *session, const struct mqtt_message *message, struct flight *flight);
void mqtt_client_disconnect(struct session *session);
/* No callback runs after this. */
void mqtt_client_destroy(struct session *session);
/* After the last session. */
void mqtt_client_release(struct session *session);

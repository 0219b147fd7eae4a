#include "publish/mqtt_owner.h"

#include <stdio.h>
#include <string.h>

#define STORED (MQTT_RETAINED | MQTT_CONFIRMED)
/* Every JSON payload of a real daemon holds this, also in releases that leave no mark. */
#define REAL "\"simulated\":false"

static void queue(struct session *session, const char *leaf, const char *payload, unsigned flags)
{
	char topic[MQTT_TOPIC_SIZE];

	snprintf(topic, sizeof(topic), "%s/%s", session->settings.base_topic, leaf);
	mqtt_queue_push(&session->shared->outbox, mqtt_message_new(topic, payload, strlen(payload), flags));
}

static bool is_on(const struct session *session, const struct mqtt_message *message, const char *leaf)
{
	size_t length = strlen(session->settings.base_topic);

	return strncmp(message->topic, session->settings.base_topic, length) == 0 && message->topic[length] == '/' &&
	       strcmp(message->topic + length + 1, leaf) == 0;
}

void mqtt_owner_watch(struct session *session)
{
	/* The answer to the last comes after whatever is retained on those before it, and it has nothing retained. */
	static const char *const leaves[] = { "owner", "discovery", "availability", "state" };

	for (size_t i = 0; i < ARRAY_SIZE(leaves); i++)
		queue(session, leaves[i], "", MQTT_SUBSCRIBE);
}

void mqtt_owner_greet(struct session *session)
{
	if (!session->settings.simulated)
		queue(session, "owner", "{" REAL "}", STORED);
	queue(session, "availability", "online", STORED);
	if (!session->settings.simulated)
		queue(session, "availability", "", MQTT_SUBSCRIBE);
}

void mqtt_owner_take_leave(struct session *session)
{
	queue(session, "availability", "offline", STORED);
}

static void give_way(struct session *session)
{
	struct mqtt_shared *shared = session->shared;

	session->met_real = true;
	shared->session = 0;
	mqtt_queue_clear(&shared->outbox);
	mqtt_queue_clear(&shared->inbox);
}

bool mqtt_owner_take(struct session *session, const struct mqtt_message *message)
{
	bool about_owner = is_on(session, message, "owner") || is_on(session, message, "state");

	if (is_on(session, message, "availability")) {
		bool online = strcmp(message->payload, "online") == 0;

		session->met_online = online;
		/* That was the last will of a simulation which could no longer give way. */
		if (!online && !session->settings.simulated && session->shared->session)
			queue(session, "availability", "online", STORED);
		return true;
	}
	if (session->settings.simulated && (about_owner || is_on(session, message, "discovery")) &&
	    strstr(message->payload, REAL))
		give_way(session);
	return about_owner || !session->shared->session;
}

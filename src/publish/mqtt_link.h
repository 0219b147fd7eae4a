/*
 * The service loop's side of the connection to the broker. Every paho call is made by a thread of the link's own,
 * because a slow resolver or a frozen broker can block any of them.
 */
#pragma once

#include <systemd/sd-event.h>

#include "bmsd/config.h"
#include "publish/mqtt_queue.h"

#define MQTT_TOPIC_SIZE 400

struct mqtt_link;

struct mqtt_settings {
	struct mqtt_config config;
	char base_topic[MQTT_TOPIC_SIZE]; /* the link itself keeps `availability` and `owner` under it up to date */
	bool simulated;
};

/* They run on the loop. */
struct mqtt_handlers {
	void (*connected)(void *userdata); /* a clean session: no subscriptions, and nothing left from before */
	void (*confirmed)(void *userdata, uint64_t seq); /* the broker has every event up to this one */
	void (*received)(void *userdata, const struct mqtt_message *message);
};

int mqtt_link_new(sd_event *loop, const struct mqtt_handlers *handlers, void *userdata, struct mqtt_link **ret);
/* Sends what waits and says "offline", within a bounded time. `confirmed` may run once more. */
void mqtt_link_free(struct mqtt_link *link);

/* Ends the present connection in the same way, without waiting, and connects anew if MQTT is enabled. */
void mqtt_link_configure(struct mqtt_link *link, const struct mqtt_settings *settings);

bool mqtt_link_connected(struct mqtt_link *link);
/* False if it was dropped, for want of a connection or of room. A NULL payload is one that could not be made. */
bool mqtt_link_post(struct mqtt_link *link, const char *topic, const char *payload, unsigned flags, uint64_t seq);

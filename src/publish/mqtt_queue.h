/* A bounded queue of MQTT messages. Whoever shares one between threads locks it. */
#pragma once

#include "bmsd/base.h"

#define MQTT_QUEUE_MAX_MESSAGES 4096
#define MQTT_QUEUE_MAX_BYTES ((size_t)16 << 20)

enum mqtt_flag {
	MQTT_RETAINED = BIT(0),
	MQTT_CONFIRMED = BIT(1), /* QoS 1 */
	MQTT_LATEST = BIT(2),	 /* it takes the place of one on the same topic that still waits */
	MQTT_SUBSCRIBE = BIT(3), /* no message but a subscription; with MQTT_RETAINED, the sender's flag is kept */
};

struct mqtt_message {
	struct mqtt_message *next;
	unsigned flags;
	uint64_t seq; /* of the event that it carries, or 0 */
	size_t size;
	char *payload; /* followed by a NUL */
	char topic[];
};

struct mqtt_queue {
	struct mqtt_message *first, *last;
	size_t n_messages, n_bytes;
};

/* One block, for free(). NULL without memory. */
struct mqtt_message *mqtt_message_new(const char *topic, const void *payload, size_t size, unsigned flags);

/* Takes the message, and frees it if there is no room. A NULL message counts as not queued. */
bool mqtt_queue_push(struct mqtt_queue *queue, struct mqtt_message *message);
struct mqtt_message *mqtt_queue_pop(struct mqtt_queue *queue);
void mqtt_queue_clear(struct mqtt_queue *queue);

/* The conversation with Home Assistant: announcing, answering its birth message, and removing what is gone. */
#pragma once

#include "bmsd/publish.h"
#include "publish/discovery.h"
#include "publish/ticker.h"

struct home_assistant {
	struct publish_host *host;
	struct mqtt_link *link;
	struct ticker birth_delay, readings_delay;
	bool birth_pending;
	char index_topic[MQTT_TOPIC_SIZE];
	char *index; /* what this process last published there, or NULL */
};

/* `publish_readings` is called once newly announced entities are ready for their first values. */
int home_assistant_init(struct home_assistant *assistant, struct publish_host *host, struct mqtt_link *link,
			void (*publish_readings)(void *userdata), void *userdata);
void home_assistant_done(struct home_assistant *assistant);

/* After connecting and after a reload, also while Home Assistant is off: it may have been on before. */
void home_assistant_start(struct home_assistant *assistant);
/* Removes every device that this process announced. */
void home_assistant_withdraw(struct home_assistant *assistant);
/* Ignores topics that are not its own. */
void home_assistant_receive(struct home_assistant *assistant, const struct mqtt_message *message);

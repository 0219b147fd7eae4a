/*
 * The broker is the memory of what was announced. Beside the retained documents there is a retained index of their
 * topics. Subscribing just before publishing brings back the previous copy of each, and what that has beyond the
 * present one is removed, whether a reload or a restart lies between the two.
 */
#include "publish/home_assistant.h"

#include <cjson/cJSON.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "bmsd/json.h"
#include "bmsd/log.h"

#define LONGEST_BIRTH_DELAY_MS 2000
/* Home Assistant subscribes to an entity's topics only after it has read the document. */
#define READINGS_DELAY_MS 2000
#define STORED (MQTT_RETAINED | MQTT_CONFIRMED)

static const struct config *config_of(const struct home_assistant *assistant)
{
	return assistant->host->config(assistant->host);
}

static void subscribe(struct home_assistant *assistant, const char *topic)
{
	mqtt_link_post(assistant->link, topic, "", MQTT_SUBSCRIBE, 0);
}

static void status_topic(const struct config *config, char topic[MQTT_TOPIC_SIZE])
{
	snprintf(topic, MQTT_TOPIC_SIZE, "%s/status", config->home_assistant.discovery_prefix);
}

/* The device that is announced there, or -1. */
static int find_device(const struct config *config, const char *topic)
{
	for (size_t i = 0, count = discovery_n_devices(config); i < count; i++) {
		char own[MQTT_TOPIC_SIZE];

		discovery_topic(config, i, own);
		if (strcmp(topic, own) == 0)
			return (int)i;
	}
	return -1;
}

static void announce(struct home_assistant *assistant, bool read_back)
{
	const struct config *config = config_of(assistant);

	for (size_t i = 0, count = discovery_n_devices(config); i < count; i++) {
		char *payload = discovery_payload(config, i, assistant->host->simulated);
		char topic[MQTT_TOPIC_SIZE];

		discovery_topic(config, i, topic);
		if (read_back)
			subscribe(assistant, topic);
		bool queued = mqtt_link_post(assistant->link, topic, payload, STORED, 0);

		free(payload);
		if (!queued && mqtt_link_connected(assistant->link))
			log_message(LOG_WARNING, "Home Assistant: only %zu of %zu devices fit in the queue", i, count);
		if (!queued)
			break;
	}
	ticker_once(&assistant->readings_delay, READINGS_DELAY_MS);
}

static char *index_payload(const struct config *config, bool simulated)
{
	struct json json = { 0 };

	json_open(&json, NULL, '{');
	json_bool(&json, "simulated", simulated);
	json_open(&json, "topics", '[');
	for (size_t i = 0, count = discovery_n_devices(config); i < count; i++) {
		char topic[MQTT_TOPIC_SIZE];

		discovery_topic(config, i, topic);
		json_string(&json, NULL, topic);
	}
	json_close(&json, ']');
	json_close(&json, '}');
	return json_finish(&json);
}

void home_assistant_start(struct home_assistant *assistant)
{
	const struct config *config = config_of(assistant);
	char topic[MQTT_TOPIC_SIZE];

	mqtt_base_topic(config, topic);
	snprintf(assistant->index_topic, MQTT_TOPIC_SIZE, "%s/discovery", topic);
	subscribe(assistant, assistant->index_topic);
	free(assistant->index);
	assistant->index = NULL;
	if (!config->home_assistant.enabled)
		return;

	assistant->index = index_payload(config, assistant->host->simulated);
	mqtt_link_post(assistant->link, assistant->index_topic, assistant->index, STORED, 0);
	status_topic(config, topic);
	subscribe(assistant, topic);
	announce(assistant, true);
}

/* With a configuration, the index came from the broker: it is believed only about this pack's former devices. */
static void remove_devices(struct home_assistant *assistant, const char *index, const struct config *config)
{
	cJSON *root = cJSON_Parse(index);
	const cJSON *topics = cJSON_GetObjectItemCaseSensitive(root, "topics");

	for (const cJSON *item = topics ? topics->child : NULL; item; item = item->next) {
		const char *topic = cJSON_GetStringValue(item);

		if (topic && (!config || (discovery_topic_is_own(config, topic) && find_device(config, topic) < 0)))
			mqtt_link_post(assistant->link, topic, "", STORED, 0);
	}
	cJSON_Delete(root);
	if (!config || !config->home_assistant.enabled)
		mqtt_link_post(assistant->link, assistant->index_topic, "", STORED, 0);
}

void home_assistant_withdraw(struct home_assistant *assistant)
{
	if (assistant->index)
		remove_devices(assistant, assistant->index, NULL);
}

static void remove_entities(struct home_assistant *assistant, const struct mqtt_message *previous)
{
	int device = find_device(config_of(assistant), previous->topic);
	char *current =
		device < 0 ? NULL : discovery_payload(config_of(assistant), (size_t)device, assistant->host->simulated);
	char *removal = current ? discovery_removal(previous->payload, current) : NULL;

	if (mqtt_link_post(assistant->link, previous->topic, removal, STORED, 0))
		mqtt_link_post(assistant->link, previous->topic, current, STORED, 0);
	free(removal);
	free(current);
}

static void on_birth_delay_over(void *userdata)
{
	struct home_assistant *assistant = userdata;

	assistant->birth_pending = false;
	announce(assistant, false);
}

/* At a random time, so that many devices do not all answer at once. */
static void answer_birth(struct home_assistant *assistant)
{
	uint16_t random = 0;

	if (getrandom(&random, sizeof(random), GRND_NONBLOCK) < 0)
		random = 0;
	assistant->birth_pending = true;
	ticker_once(&assistant->birth_delay, random % LONGEST_BIRTH_DELAY_MS);
}

/* A simulation that connected at the same moment has announced itself before it could give way. */
static void take_back(struct home_assistant *assistant)
{
	if (assistant->index && mqtt_link_post(assistant->link, assistant->index_topic, assistant->index, STORED, 0))
		answer_birth(assistant);
}

void home_assistant_receive(struct home_assistant *assistant, const struct mqtt_message *message)
{
	const struct config *config = config_of(assistant);
	char status[MQTT_TOPIC_SIZE];

	/* What arrives without the flag on the other topics is the echo of this process's own publishing. */
	if (!(message->flags & MQTT_RETAINED)) {
		if (!assistant->host->simulated && strcmp(message->topic, assistant->index_topic) == 0 &&
		    strstr(message->payload, "\"simulated\":true"))
			take_back(assistant);
		status_topic(config, status);
		if (!assistant->birth_pending && strcmp(message->topic, status) == 0 &&
		    strcmp(message->payload, "online") == 0)
			answer_birth(assistant);
	} else if (strcmp(message->topic, assistant->index_topic) != 0) {
		remove_entities(assistant, message);
	} else if (!assistant->index || strcmp(message->payload, assistant->index) != 0) {
		remove_devices(assistant, message->payload, config);
	}
}

int home_assistant_init(struct home_assistant *assistant, struct publish_host *host, struct mqtt_link *link,
			void (*publish_readings)(void *userdata), void *userdata)
{
	*assistant = (struct home_assistant){ .host = host, .link = link };

	int r = ticker_init(&assistant->birth_delay, host->loop, on_birth_delay_over, assistant);

	return r < 0 ? r : ticker_init(&assistant->readings_delay, host->loop, publish_readings, userdata);
}

void home_assistant_done(struct home_assistant *assistant)
{
	ticker_done(&assistant->birth_delay);
	ticker_done(&assistant->readings_delay);
	free(assistant->index);
}

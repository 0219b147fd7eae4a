/* What is published over MQTT and when, and the commands that come back. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "bmsd/log.h"
#include "publish/home_assistant.h"
#include "publish/mqtt_command.h"
#include "publish/payloads.h"

#define EVENTS_UNDER_WAY 32
/* Commands beyond the burst are admitted at one per interval; as many again are told so, and the rest are dropped. */
#define COMMAND_BURST 10
#define COMMAND_INTERVAL_US (US_PER_S / 2)

struct mqtt {
	struct publisher publisher;
	struct publish_host *host;
	struct mqtt_link *link;
	struct mqtt_settings settings;
	struct ticker state_period, cells_period;
	struct home_assistant home_assistant;
	uint64_t posted_seq; /* the last event handed to the link */
	uint64_t commands_busy_until_us, refusals_busy_until_us;
};

struct pending_command {
	struct mqtt *mqtt;
	struct mqtt_command command;
};

/* Frees the payload. */
static bool post(struct mqtt *mqtt, const char *leaf, char *payload, unsigned flags, uint64_t seq)
{
	char topic[MQTT_TOPIC_SIZE];

	snprintf(topic, sizeof(topic), "%s/%s", mqtt->settings.base_topic, leaf);
	bool queued = mqtt_link_post(mqtt->link, topic, payload, flags, seq);

	free(payload);
	return queued;
}

static void publish_state(void *userdata)
{
	struct mqtt *mqtt = userdata;

	if (!mqtt_link_connected(mqtt->link))
		return;

	struct value_source pack = host_source(mqtt->host, -1);

	post(mqtt, "state", state_payload(&pack, wall_clock_ms()), MQTT_LATEST, 0);
}

static void publish_cells(void *userdata)
{
	struct mqtt *mqtt = userdata;

	if (!mqtt_link_connected(mqtt->link))
		return;

	struct value_source source = host_source(mqtt->host, -1);

	for (source.string = 0; (size_t)source.string < source.config->n_strings; source.string++) {
		char leaf[MQTT_TOPIC_SIZE];

		snprintf(leaf, sizeof(leaf), "strings/%s/cells", source.config->strings[source.string].name);
		post(mqtt, leaf, cells_payload(&source, wall_clock_ms()), MQTT_LATEST, 0);
	}
}

static void publish_readings(void *mqtt)
{
	publish_state(mqtt);
	publish_cells(mqtt);
}

/* The store is the queue: the oldest events that are not confirmed yet are under way, and no others. */
static void publish_events(struct mqtt *mqtt)
{
	struct store *store = mqtt->host->store;
	struct event events[EVENTS_UNDER_WAY];

	if (!mqtt_link_connected(mqtt->link))
		return;

	size_t n_events = store_events_after(store, store_delivered(store), events, ARRAY_SIZE(events));

	for (const struct event *event = events; event < events + n_events; event++) {
		if (event->seq <= mqtt->posted_seq)
			continue;
		if (!post(mqtt, "event", event_payload(event, mqtt->host->simulated), MQTT_CONFIRMED, event->seq))
			return;
		mqtt->posted_seq = event->seq;
	}
}

static void on_period(void *mqtt)
{
	publish_state(mqtt);
	/* In case one found no room in the queue. */
	publish_events(mqtt);
}

static void answer(struct mqtt *mqtt, const struct mqtt_command *command, int result, const char *message)
{
	post(mqtt, "command/result", mqtt_result_payload(command, result, message, mqtt->host->simulated),
	     MQTT_CONFIRMED, 0);
}

static void on_reply(void *userdata, const struct reply *reply)
{
	struct pending_command *pending = userdata;

	answer(pending->mqtt, &pending->command, reply->result, reply->text);
	free(pending);
}

static void submit(struct mqtt *mqtt, const struct mqtt_command *command)
{
	struct request request = { REQUEST_COMMAND, "mqtt", command->string, command->command };
	struct pending_command *pending = malloc(sizeof(*pending));

	if (!pending)
		return;
	*pending = (struct pending_command){ mqtt, *command };
	mqtt->host->submit(mqtt->host, &request, on_reply, pending);
}

/* A leaky bucket: each admission keeps it busy for one interval more. */
static bool admit(struct mqtt *mqtt, uint64_t *busy_until_us)
{
	uint64_t now_us = 0;

	sd_event_now(mqtt->host->loop, CLOCK_MONOTONIC, &now_us);
	if (*busy_until_us > now_us + (COMMAND_BURST - 1) * COMMAND_INTERVAL_US)
		return false;
	*busy_until_us = MAX(*busy_until_us, now_us) + COMMAND_INTERVAL_US;
	return true;
}

static void take_command(struct mqtt *mqtt, const struct mqtt_message *message)
{
	struct mqtt_command command;
	struct error error;
	int r = mqtt_command_parse(message->payload, message->size, &command, &error);

	if (message->flags & MQTT_RETAINED)
		r = error_set(&error, -EPERM, "a retained command is never obeyed; publish it without the retain flag");
	if (r >= 0 && !admit(mqtt, &mqtt->commands_busy_until_us))
		r = error_set(&error, -EBUSY, "too many commands; the limit is %d at once and then two a second",
			      COMMAND_BURST);

	if (r >= 0) {
		submit(mqtt, &command);
	} else if (admit(mqtt, &mqtt->refusals_busy_until_us)) {
		log_message(LOG_NOTICE, "MQTT: refused a command: %s", error.text);
		answer(mqtt, &command, r, error.text);
	}
}

static void on_received(void *userdata, const struct mqtt_message *message)
{
	struct mqtt *mqtt = userdata;
	char command_topic[MQTT_TOPIC_SIZE];

	snprintf(command_topic, sizeof(command_topic), "%s/command", mqtt->settings.base_topic);
	if (strcmp(message->topic, command_topic) != 0)
		home_assistant_receive(&mqtt->home_assistant, message);
	/* An empty message is someone removing a retained command. */
	else if (mqtt->settings.config.allow_commands && message->size > 0)
		take_command(mqtt, message);
}

static void on_confirmed(void *userdata, uint64_t seq)
{
	struct mqtt *mqtt = userdata;

	store_set_delivered(mqtt->host->store, seq);
	publish_events(mqtt);
}

static void on_connected(void *userdata)
{
	struct mqtt *mqtt = userdata;

	if (mqtt->settings.config.allow_commands)
		post(mqtt, "command", strdup(""), MQTT_SUBSCRIBE | MQTT_CONFIRMED | MQTT_RETAINED, 0);
	home_assistant_start(&mqtt->home_assistant);
	publish_readings(mqtt);
	mqtt->posted_seq = 0;
	publish_events(mqtt);
}

static void on_changed(struct publisher *publisher)
{
	publish_readings(CONTAINER_OF(publisher, struct mqtt, publisher));
}

static void on_event(struct publisher *publisher, const struct event *event UNUSED)
{
	publish_events(CONTAINER_OF(publisher, struct mqtt, publisher));
}

static bool same_connection(const struct mqtt_settings *first, const struct mqtt_settings *second)
{
	const struct mqtt_config *a = &first->config, *b = &second->config;

#define SAME(text) (strcmp(a->text, b->text) == 0)
	return a->enabled == b->enabled && a->allow_commands == b->allow_commands && a->keepalive_s == b->keepalive_s &&
	       SAME(url) && SAME(client_id) && SAME(username) && SAME(password_file) && SAME(password_credential) &&
	       SAME(ca_file) && SAME(cert_file) && SAME(key_file) && strcmp(first->base_topic, second->base_topic) == 0;
#undef SAME
}

static void on_reloaded(struct publisher *publisher)
{
	struct mqtt *mqtt = CONTAINER_OF(publisher, struct mqtt, publisher);
	const struct config *config = mqtt->host->config(mqtt->host);
	struct mqtt_settings settings = { config->mqtt, .simulated = mqtt->host->simulated };

	mqtt_base_topic(config, settings.base_topic);
	/* The next connection would not find what was announced under other topics. */
	if (settings.config.enabled && strcmp(settings.base_topic, mqtt->settings.base_topic) != 0)
		home_assistant_withdraw(&mqtt->home_assistant);

	/* Without a connection, a reload is also the way to try again at once. */
	if (same_connection(&settings, &mqtt->settings) && mqtt_link_connected(mqtt->link)) {
		home_assistant_start(&mqtt->home_assistant);
		publish_readings(mqtt);
	} else {
		mqtt_link_configure(mqtt->link, &settings);
	}
	mqtt->settings = settings;

	if (config->mqtt.enabled) {
		ticker_every(&mqtt->state_period, config->mqtt.period_ms);
		ticker_every(&mqtt->cells_period, config->mqtt.cells_period_ms);
	} else {
		ticker_stop(&mqtt->state_period);
		ticker_stop(&mqtt->cells_period);
	}
}

static void mqtt_free(struct publisher *publisher)
{
	struct mqtt *mqtt = CONTAINER_OF(publisher, struct mqtt, publisher);

	mqtt_link_free(mqtt->link);
	home_assistant_done(&mqtt->home_assistant);
	ticker_done(&mqtt->state_period);
	ticker_done(&mqtt->cells_period);
	free(mqtt);
}

int mqtt_publisher_new(struct publish_host *host, struct publisher **ret)
{
	static const struct mqtt_handlers handlers = { on_connected, on_confirmed, on_received };
	struct mqtt *mqtt = calloc(1, sizeof(*mqtt));

	if (!mqtt)
		return -ENOMEM;

	mqtt->publisher = (struct publisher){ on_changed, on_event, on_reloaded, mqtt_free };
	mqtt->host = host;

	int r = ticker_init(&mqtt->state_period, host->loop, on_period, mqtt);

	if (r >= 0)
		r = ticker_init(&mqtt->cells_period, host->loop, publish_cells, mqtt);
	if (r >= 0)
		r = mqtt_link_new(host->loop, &handlers, mqtt, &mqtt->link);
	if (r >= 0)
		r = home_assistant_init(&mqtt->home_assistant, host, mqtt->link, publish_readings, mqtt);
	if (r < 0) {
		mqtt_free(&mqtt->publisher);
		return r;
	}

	on_reloaded(&mqtt->publisher);
	*ret = &mqtt->publisher;
	return 0;
}

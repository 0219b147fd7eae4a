/* The connection to the bus. No call here waits for the bus: a frozen one only fills a bounded queue. */
#include "publish/dbus.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/log.h"

#define MAX_QUEUED_MESSAGES 64
#define FIRST_RETRY_MS 250
#define LONGEST_RETRY_MS 4000
/* RequestName's answers when another connection has the name. */
#define NAME_IN_QUEUE 2
#define NAME_EXISTS 3

bool dbus_congested(struct dbus *dbus)
{
	uint64_t queued;

	return !dbus->bus || sd_bus_get_n_queued_write(dbus->bus, &queued) < 0 || queued >= MAX_QUEUED_MESSAGES;
}

static const char *scope_name(const struct dbus *dbus)
{
	return dbus->scope == DBUS_SYSTEM ? "system" : "session";
}

static void disconnect(struct dbus *dbus)
{
	dbus_calls_abandon(dbus);
	sd_bus_detach_event(dbus->bus);
	dbus->bus = sd_bus_close_unref(dbus->bus);
}

static void retry_later(struct dbus *dbus, const char *what, const char *cause)
{
	if (!dbus->complained)
		log_message(LOG_WARNING, "D-Bus: %s the %s bus: %s; trying again", what, scope_name(dbus), cause);
	dbus->complained = true;
	ticker_once(&dbus->retry, dbus->retry_ms);
	dbus->retry_ms = MIN(2 * dbus->retry_ms, LONGEST_RETRY_MS);
}

static int on_disconnected(sd_bus_message *message UNUSED, void *userdata, sd_bus_error *error UNUSED)
{
	retry_later(userdata, "lost", "the connection was closed");
	return 0;
}

/* For good: were it to wait for the name, it would answer the commands for a real daemon that is restarting. */
static void give_way(struct dbus *dbus)
{
	log_message(LOG_WARNING, "D-Bus: another process owns %s on the %s bus, so the simulation leaves the bus",
		    BMSD_BUS_NAME, scope_name(dbus));
	dbus->gave_way = true;
	ticker_once(&dbus->retry, 0);
}

static int on_name_lost(sd_bus_message *message UNUSED, void *userdata, sd_bus_error *error UNUSED)
{
	give_way(userdata);
	return 0;
}

static int on_name_answer(sd_bus_message *message, void *userdata, sd_bus_error *error UNUSED)
{
	const sd_bus_error *refusal = sd_bus_message_get_error(message);
	struct dbus *dbus = userdata;
	uint32_t answer = 0;

	if (refusal) {
		retry_later(dbus, "cannot own " BMSD_BUS_NAME " on",
			    refusal->message ? refusal->message : refusal->name);
		return 0;
	}

	if (sd_bus_message_read(message, "u", &answer) > 0 && answer == NAME_EXISTS)
		give_way(dbus);
	else if (answer == NAME_IN_QUEUE)
		log_message(LOG_WARNING, "D-Bus: another process owns %s on the %s bus; waiting for it to leave",
			    BMSD_BUS_NAME, scope_name(dbus));
	else
		log_message(LOG_INFO, "D-Bus: serving %s on the %s bus", BMSD_BUS_NAME, scope_name(dbus));
	dbus->complained = false;
	dbus->retry_ms = FIRST_RETRY_MS;
	return 0;
}

static int add_object(sd_bus *bus, struct dbus_object *object)
{
	bool pack = object->string < 0;
	int r = sd_bus_add_object_vtable(bus, NULL, object->path, object->interface, object->property_vtable,
					 object->properties);

	if (r >= 0)
		r = sd_bus_add_object_vtable(bus, NULL, object->path, object->interface,
					     pack ? dbus_pack_commands : dbus_string_commands, object);
	if (r >= 0 && pack)
		r = sd_bus_add_object_vtable(bus, NULL, object->path, object->interface, dbus_pack_queries, object);
	if (r >= 0 && pack)
		r = sd_bus_add_object_manager(bus, NULL, object->path);
	return r;
}

static int request_name(struct dbus *dbus)
{
	uint64_t flags = dbus->host->simulated ? SD_BUS_NAME_ALLOW_REPLACEMENT
					       : SD_BUS_NAME_REPLACE_EXISTING | SD_BUS_NAME_QUEUE;
	int r = 0;

	if (dbus->host->simulated)
		r = sd_bus_match_signal_async(dbus->bus, NULL, "org.freedesktop.DBus", NULL, "org.freedesktop.DBus",
					      "NameLost", on_name_lost, NULL, dbus);
	return r < 0 ? r : sd_bus_request_name_async(dbus->bus, NULL, BMSD_BUS_NAME, flags, on_name_answer, dbus);
}

static int open_bus(struct dbus *dbus)
{
	int r = dbus->scope == DBUS_SYSTEM ? sd_bus_open_system(&dbus->bus) : sd_bus_open_user(&dbus->bus);

	/* Otherwise the loop flushes the queue as it ends, which a frozen bus would hold up. */
	if (r >= 0)
		r = sd_bus_set_close_on_exit(dbus->bus, false);
	for (size_t i = 0; r >= 0 && i < dbus->n_objects; i++)
		r = add_object(dbus->bus, &dbus->objects[i]);
	if (r >= 0)
		r = sd_bus_match_signal_async(dbus->bus, NULL, "org.freedesktop.DBus.Local", NULL,
					      "org.freedesktop.DBus.Local", "Disconnected", on_disconnected, NULL,
					      dbus);
	if (r >= 0)
		r = request_name(dbus);
	/* Below everything else on the loop, which a client's flood of calls would otherwise hold back. */
	if (r >= 0)
		r = sd_bus_attach_event(dbus->bus, dbus->host->loop, SD_EVENT_PRIORITY_NORMAL + 1);
	return r;
}

static void reconnect(void *userdata)
{
	struct dbus *dbus = userdata;

	if (dbus->bus)
		disconnect(dbus);

	int r = dbus->gave_way ? 0 : open_bus(dbus);

	if (r < 0)
		retry_later(dbus, "cannot reach", r == -ENOMEDIUM ? "its address is not set" : strerror(-r));
}

/* What congestion holds back still differs from the last signal afterwards, so it is sent then. */
static void emit_changes(void *userdata)
{
	struct dbus *dbus = userdata;

	for (size_t i = 0; i < dbus->n_objects && !dbus_congested(dbus); i++)
		dbus_properties_emit(&dbus->objects[i]);
}

static void on_changed(struct publisher *publisher)
{
	emit_changes(CONTAINER_OF(publisher, struct dbus, publisher));
}

static void on_event(struct publisher *publisher, const struct event *event)
{
	struct dbus *dbus = CONTAINER_OF(publisher, struct dbus, publisher);

	if (!dbus_congested(dbus))
		dbus_emit_event(dbus, event);
}

static void on_reloaded(struct publisher *publisher)
{
	struct dbus *dbus = CONTAINER_OF(publisher, struct dbus, publisher);

	ticker_every(&dbus->period, dbus->host->config(dbus->host)->dbus_period_ms);
}

static void dbus_free(struct publisher *publisher)
{
	struct dbus *dbus = CONTAINER_OF(publisher, struct dbus, publisher);

	if (dbus->bus)
		disconnect(dbus);
	for (size_t i = 0; i < dbus->n_objects; i++)
		dbus_properties_done(&dbus->objects[i]);
	ticker_done(&dbus->period);
	ticker_done(&dbus->retry);
	free(dbus);
}

static int object_init(struct dbus *dbus, size_t number)
{
	struct dbus_object *object = &dbus->objects[number];

	*object = (struct dbus_object){ dbus, (int)number - 1, BMSD_PACK_PATH, BMSD_PACK_INTERFACE };
	if (number > 0) {
		snprintf(object->path, sizeof(object->path), BMSD_STRING_PATH_FORMAT, number);
		object->interface = BMSD_STRING_INTERFACE;
	}
	return dbus_properties_init(object);
}

int dbus_publisher_new(struct publish_host *host, enum dbus_scope scope, struct publisher **ret)
{
	struct dbus *dbus = calloc(1, sizeof(*dbus));

	if (!dbus)
		return -ENOMEM;

	dbus->publisher = (struct publisher){ on_changed, on_event, on_reloaded, dbus_free };
	dbus->host = host;
	dbus->scope = scope;
	dbus->retry_ms = FIRST_RETRY_MS;

	int r = ticker_init(&dbus->period, host->loop, emit_changes, dbus);

	if (r >= 0)
		r = ticker_init(&dbus->retry, host->loop, reconnect, dbus);
	while (r >= 0 && dbus->n_objects <= host->config(host)->n_strings)
		r = object_init(dbus, dbus->n_objects++);
	if (r < 0) {
		dbus_free(&dbus->publisher);
		return r;
	}

	on_reloaded(&dbus->publisher);
	reconnect(dbus);
	*ret = &dbus->publisher;
	return 0;
}

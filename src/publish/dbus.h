/* The parts of the D-Bus publisher: the connection, properties, queries, commands and their calls. */
#pragma once

#include <systemd/sd-bus.h>

#include "bmsd/dbus_names.h"
#include "bmsd/publish.h"
#include "publish/ticker.h"

#define DBUS_MAX_CALLS 32
#define DBUS_TEXT_SIZE 1024

/* The pack or a string. */
struct dbus_object {
	struct dbus *dbus;
	int string; /* an index, or -1 */
	char path[BMSD_OBJECT_PATH_SIZE];
	const char *interface;
	size_t n_properties;
	struct dbus_property *properties;
	sd_bus_vtable *property_vtable;
	const char **changed_names;
};

typedef int (*dbus_result_writer)(sd_bus_message *answer, const struct reply *reply);

/* A method call that waits for its sender's identity, and then for the daemon's answer. */
struct dbus_call {
	struct dbus *dbus;
	sd_bus_message *message; /* NULL while the slot is free */
	sd_bus_slot *lookup;
	struct request request; /* its texts point into the message, or at the name below */
	char string[NAME_SIZE];
	dbus_result_writer append_result; /* NULL for a method without a result */
};

struct dbus {
	struct publisher publisher;
	struct publish_host *host;
	enum dbus_scope scope;
	sd_bus *bus; /* NULL between connections */
	bool complained;
	bool gave_way; /* a simulation has found its name taken */
	uint32_t retry_ms;
	struct ticker period, retry;
	size_t n_objects;
	struct dbus_object objects[1 + PACK_MAX_STRINGS];
	struct dbus_call calls[DBUS_MAX_CALLS];
};

/* The bus is not taking what was written to it, so nothing more should be. */
bool dbus_congested(struct dbus *dbus);

int dbus_properties_init(struct dbus_object *object);
void dbus_properties_done(struct dbus_object *object);
/* One signal with all that differs from the last one, or none. */
void dbus_properties_emit(struct dbus_object *object);

/* Their userdata is a struct dbus_object. */
extern const sd_bus_vtable dbus_pack_queries[], dbus_pack_commands[], dbus_string_commands[];

void dbus_emit_event(struct dbus *dbus, const struct event *event);

/* Returns what a method's handler should. The answer follows later. */
int dbus_call_begin(sd_bus_message *message, struct dbus_object *object, const struct request *request,
		    dbus_result_writer append_result, sd_bus_error *error);
int dbus_append_text(sd_bus_message *answer, const struct reply *reply);
int dbus_append_rows(sd_bus_message *answer, const struct reply *reply);
int dbus_append_i2c_data(sd_bus_message *answer, const struct reply *reply);
/* Forgets the calls that have not reached the daemon yet. */
void dbus_calls_abandon(struct dbus *dbus);

/*
 * The bus policy decides who may call what. sd-bus's own check would turn away the bmsd group, and would block the
 * loop while it asks the bus about the sender.
 */
#define DBUS_METHOD(name, in, in_names, out, out_names, handler) \
	SD_BUS_METHOD_WITH_NAMES(name, in, in_names, out, out_names, handler, SD_BUS_VTABLE_UNPRIVILEGED)

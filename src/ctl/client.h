/* Talking to the daemon over D-Bus. docs/dbus.md lists the methods, and docs/mqtt.md what their JSON holds. */
#pragma once

#include <cjson/cJSON.h>
#include <systemd/sd-bus.h>

#include "bmsd/dbus_names.h"
#include "ctl/ctl.h"

/* Set `user`, zero the rest. It connects on first use, and again after losing the bus. For one thread. */
struct client {
	bool user;
	uint64_t timeout_us; /* 0 for sd-bus's 25 s */
	sd_bus *bus;
	char *problem; /* why the last call failed, in words for people */
	int status;    /* and as an exit status */
};

void client_close(struct client *client);

/*
 * Calls a method of the pack (`string` 0) or of a string (from 1), with arguments as for sd_bus_message_append().
 * `reply` may be NULL.
 */
int client_call(struct client *client, size_t string, const char *method, sd_bus_message **reply, const char *types,
		...);
/* The same for a method of the pack that returns JSON: GetState, GetCells, GetLatestEvents, ListBlackBoxes. */
int client_json(struct client *client, const char *method, cJSON **ret, const char *types, ...);

/* For arguments that have to be appended one by one. */
int client_new_call(struct client *client, size_t string, const char *method, sd_bus_message **ret);
int client_send(struct client *client, sd_bus_message *call, sd_bus_message **reply);

/* Prints the problem, and returns the exit status. */
int client_complain(const struct client *client);

/* Some of the daemon's strings, by their numbers from 1. */
struct selection {
	cJSON *state;
	size_t first, last;
};

/* The named string, or with NULL all. With `only_one`, all must be one. */
int client_select(struct client *client, const char *name, bool only_one, struct selection *ret);
const char *selection_name(const struct selection *selection, size_t string);
void selection_done(struct selection *selection);

/* Members and elements of the daemon's JSON. What is null or missing reads as UNKNOWN, "" or false. */
const cJSON *member(const cJSON *object, const char *key);
double member_number(const cJSON *object, const char *key);
const char *member_text(const cJSON *object, const char *key);
bool member_flag(const cJSON *object, const char *key);

/* For CLEANUP(). */
static inline void json_delete(cJSON **json)
{
	cJSON_Delete(*json);
}

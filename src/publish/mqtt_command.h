/* Commands that arrive over MQTT, from bytes to a checked request. Nothing here has any effect. */
#pragma once

#include "bmsd/core.h"
#include "bmsd/error.h"

#define MQTT_COMMAND_MAX_SIZE 512
#define MQTT_COMMAND_ID_SIZE 65

struct mqtt_command {
	const char *name; /* static text; NULL unless it is a known command */
	char id[MQTT_COMMAND_ID_SIZE];
	bool id_is_number;
	char string[NAME_SIZE];
	struct command command;
};

/*
 * A bare word or a JSON object. On -EINVAL the error names the cause, and the name and id are still set if they could
 * be read, for the answer. A payload that is too long is refused unread.
 */
int mqtt_command_parse(const void *payload, size_t size, struct mqtt_command *ret, struct error *error);
/* For the caller to free. */
char *mqtt_result_payload(const struct mqtt_command *command, int result, const char *message, bool simulated);

/* "on", "off" or "auto". */
bool balance_mode_parse(const char *word, enum balance_override *ret);

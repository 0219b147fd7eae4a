#include "publish/mqtt_command.h"

#include <cjson/cJSON.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/dbus_names.h"
#include "bmsd/json.h"

#define WHITE_SPACE " \t\r\n"
#define LARGEST_NUMERIC_ID 9e15

bool balance_mode_parse(const char *word, enum balance_override *ret)
{
	static const char *const words[] = {
		[BALANCE_AUTOMATIC] = "auto", [BALANCE_FORCE_ON] = "on", [BALANCE_FORCE_OFF] = "off"
	};

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (strcmp(word, words[i]) == 0) {
			*ret = (enum balance_override)i;
			return true;
		}
	}
	return false;
}

static int parse_name(const char *word, struct mqtt_command *command, struct error *error)
{
	static const struct {
		const char *name;
		enum command_kind kind;
	} commands[] = {
		{ "connect", COMMAND_CONNECT },
		{ "disconnect", COMMAND_DISCONNECT },
		{ "clear_faults", COMMAND_CLEAR_FAULTS },
		{ "clear-faults", COMMAND_CLEAR_FAULTS }, /* as bmsctl spells it */
		{ "balance", COMMAND_BALANCE },
	};

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (strcmp(word, commands[i].name) == 0) {
			command->name = commands[i].name;
			command->command.kind = commands[i].kind;
			return 0;
		}
	}
	return error_set(error, -EINVAL, "\"%.40s\" is not connect, disconnect, clear_faults or balance", word);
}

static bool is_whole(const cJSON *item, double low, double high)
{
	return cJSON_IsNumber(item) && item->valuedouble >= low && item->valuedouble <= high &&
	       item->valuedouble == floor(item->valuedouble);
}

static int parse_text(const cJSON *item, char *text, size_t size, struct error *error)
{
	if (!cJSON_IsString(item) || !item->valuestring[0] || strlen(item->valuestring) >= size)
		return error_set(error, -EINVAL, "\"%s\" must be a text of 1 to %zu bytes", item->string, size - 1);
	snprintf(text, size, "%s", item->valuestring);
	return 0;
}

static int parse_id(const cJSON *item, struct mqtt_command *command, struct error *error)
{
	command->id_is_number = is_whole(item, 0, LARGEST_NUMERIC_ID);
	if (!command->id_is_number)
		return parse_text(item, command->id, sizeof(command->id), error);
	snprintf(command->id, sizeof(command->id), "%.0f", fabs(item->valuedouble));
	return 0;
}

static int parse_count(const cJSON *item, uint32_t *count, struct error *error)
{
	if (!is_whole(item, 1, UINT32_MAX))
		return error_set(error, -EINVAL, "\"%s\" must be a whole number from 1", item->string);
	*count = (uint32_t)item->valuedouble;
	return 0;
}

static int parse_member(const cJSON *item, struct mqtt_command *command, struct error *error)
{
	bool balance = command->command.kind == COMMAND_BALANCE;
	const char *key = item->string;

	if (strcmp(key, "command") == 0 || strcmp(key, "id") == 0)
		return 0;
	if (strcmp(key, "string") == 0)
		return parse_text(item, command->string, sizeof(command->string), error);
	if (balance && strcmp(key, "cell") == 0)
		return parse_count(item, &command->command.cell, error);
	if (balance && strcmp(key, "duration_s") == 0)
		return parse_count(item, &command->command.duration_s, error);
	if (balance && strcmp(key, "mode") == 0) {
		if (cJSON_IsString(item) && balance_mode_parse(item->valuestring, &command->command.balance))
			return 0;
		return error_set(error, -EINVAL, "\"mode\" must be \"on\", \"off\" or \"auto\"");
	}
	return error_set(error, -EINVAL, "%s takes no \"%.40s\"", command->name, key);
}

static int parse_object(const cJSON *object, struct mqtt_command *command, struct error *error)
{
	const cJSON *id = cJSON_GetObjectItemCaseSensitive(object, "id");
	const char *name = cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(object, "command"));
	int r = id ? parse_id(id, command, error) : 0;

	if (r < 0)
		return r;
	if (!name)
		return error_set(error, -EINVAL, "\"command\" is missing or is not a text");

	r = parse_name(name, command, error);
	for (const cJSON *item = object->child; r >= 0 && item; item = item->next) {
		if (cJSON_GetObjectItemCaseSensitive(object, item->string) != item)
			return error_set(error, -EINVAL, "\"%.40s\" is given twice", item->string);
		r = parse_member(item, command, error);
	}
	if (r >= 0 && command->command.kind == COMMAND_BALANCE && !cJSON_HasObjectItem(object, "mode"))
		return error_set(error, -EINVAL, "balance needs a \"mode\": \"on\", \"off\" or \"auto\"");
	return r;
}

static int parse_word(char *word, struct mqtt_command *command, struct error *error)
{
	for (size_t length = strlen(word); length > 0 && strchr(WHITE_SPACE, word[length - 1]); length--)
		word[length - 1] = '\0';

	int r = parse_name(word, command, error);

	if (r >= 0 && command->command.kind == COMMAND_BALANCE)
		return error_set(error, -EINVAL, "balance needs a JSON object with a \"mode\"");
	return r;
}

int mqtt_command_parse(const void *payload, size_t size, struct mqtt_command *ret, struct error *error)
{
	char text[MQTT_COMMAND_MAX_SIZE + 1] = "";

	*ret = (struct mqtt_command){ .command = { .string = -1, .duration_s = BMSD_DEFAULT_BALANCE_S } };
	if (size > MQTT_COMMAND_MAX_SIZE)
		return error_set(error, -EINVAL, "a command can be at most %d bytes long", MQTT_COMMAND_MAX_SIZE);
	if (size > 0)
		memcpy(text, payload, size);
	/* cJSON ends a string at an escaped NUL, which would turn one name into another. */
	if (strlen(text) != size || strstr(text, "\\u0000"))
		return error_set(error, -EINVAL, "a command cannot hold a NUL character");

	char *start = text + strspn(text, WHITE_SPACE);

	if (*start != '{')
		return parse_word(start, ret, error);

	cJSON *object = cJSON_ParseWithOpts(start, NULL, true);
	int r = object ? parse_object(object, ret, error) : error_set(error, -EINVAL, "that is not one JSON object");

	cJSON_Delete(object);
	return r;
}

char *mqtt_result_payload(const struct mqtt_command *command, int result, const char *message, bool simulated)
{
	struct json json = { 0 };

	json_open(&json, NULL, '{');
	if (command->id_is_number)
		json_unsigned(&json, "id", strtoull(command->id, NULL, 10));
	else
		json_string(&json, "id", command->id[0] ? command->id : NULL);
	json_string(&json, "command", command->name);
	json_bool(&json, "ok", result >= 0);
	json_string(&json, "message", message);
	json_bool(&json, "simulated", simulated);
	json_close(&json, '}');
	return json_finish(&json);
}

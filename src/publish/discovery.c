#include "publish/discovery.h"

#include <cjson/cJSON.h>
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "bmsd/json.h"
#include "bmsd/values.h"
#include "build_info.h"

#define WORDS_SIZE 256
#define MOST_DISPLAY_DECIMALS 3
#define PERIODS_TO_EXPIRY 3
/* Home Assistant refuses a state of more than 255 characters. */
#define CUT_TO_FIT "[:255]"

struct document {
	struct json json;
	const struct config *config;
	char base_topic[MQTT_TOPIC_SIZE], id[WORDS_SIZE];
	char source_topic[MQTT_TOPIC_SIZE]; /* where the device's entities read their values */
	uint32_t expire_after_s;
	size_t n_entities;
};

struct entity {
	char key[WORDS_SIZE], name[WORDS_SIZE];
	char value[WORDS_SIZE]; /* a template's expression */
	char valid[WORDS_SIZE]; /* the same, for whether the data is there; empty if that does not matter */
};

void mqtt_base_topic(const struct config *config, char topic[MQTT_TOPIC_SIZE])
{
	snprintf(topic, MQTT_TOPIC_SIZE, "%s/%s", config->mqtt.topic_prefix, config->name);
}

/* With the topic prefix in it, since that is all that may set two packs of one name apart. */
static void pack_id(const struct config *config, char id[WORDS_SIZE])
{
	snprintf(id, WORDS_SIZE, "%s_%s", config->mqtt.topic_prefix, config->name);
	for (char *c = id; *c; c++)
		if (!isalnum((unsigned char)*c) && *c != '-')
			*c = '_';
}

/* Turns a device's number into its string, and the module's index in that. */
static size_t find_module(const struct config *config, size_t device, size_t *module)
{
	size_t string = 0;

	for (*module = device - 1; *module >= config->strings[string].n_modules; string++)
		*module -= config->strings[string].n_modules;
	return string;
}

static void device_id(const struct config *config, size_t device, char id[WORDS_SIZE])
{
	size_t module;

	pack_id(config, id);
	if (device > 0) {
		const char *string = config->strings[find_module(config, device, &module)].name;

		snprintf(id + strlen(id), WORDS_SIZE - strlen(id), "_%s_module_%zu", string, module + 1);
	}
}

size_t discovery_n_devices(const struct config *config)
{
	size_t count = 1;

	for (size_t i = 0; config->home_assistant.cell_entities && i < config->n_strings; i++)
		count += config->strings[i].n_modules;
	return config->home_assistant.enabled ? count : 0;
}

void discovery_topic(const struct config *config, size_t device, char topic[MQTT_TOPIC_SIZE])
{
	char id[WORDS_SIZE];

	device_id(config, device, id);
	snprintf(topic, MQTT_TOPIC_SIZE, "%s/device/%s/config", config->home_assistant.discovery_prefix, id);
}

bool discovery_topic_is_own(const struct config *config, const char *topic)
{
	char id[WORDS_SIZE], start[2 * WORDS_SIZE];

	pack_id(config, id);
	snprintf(start, sizeof(start), "/device/%s", id);

	const char *found = strstr(topic, start);

	if (!found || strpbrk(topic, "+#"))
		return false;

	const char *rest = found + strlen(start), *end = strchr(rest, '/');

	return end && strcmp(end, "/config") == 0 && (rest == end || (*rest == '_' && strstr(rest, "_module_")));
}

/* An entity id holds only small letters and digits, with single underscores between them. */
static void write_entity_id(struct document *document, const char *platform, const char *key)
{
	char words[2 * WORDS_SIZE], slug[2 * WORDS_SIZE];
	size_t length = 0;

	snprintf(words, sizeof(words), "%s_%s", document->config->name, key);
	for (const char *c = words; *c; c++) {
		if (!isalnum((unsigned char)*c))
			continue;
		if (length > 0 && !isalnum((unsigned char)c[-1]))
			slug[length++] = '_';
		slug[length++] = (char)tolower((unsigned char)*c);
	}
	json_format(&document->json, "default_entity_id", "%s.%.*s", platform, (int)length, slug);
}

static void write_availability(struct document *document, const char *valid)
{
	struct json *json = &document->json;

	json_open(json, "availability", '[');
	json_open(json, NULL, '{');
	json_format(json, "topic", "%s/availability", document->base_topic);
	json_close(json, '}');
	if (valid[0]) {
		json_open(json, NULL, '{');
		json_string(json, "topic", document->source_topic);
		json_format(json, "value_template", "{{ 'online' if %s else 'offline' }}", valid);
		json_close(json, '}');
	}
	json_close(json, ']');
	json_string(json, "availability_mode", "all");
}

/* The caller adds its own keys, and closes the object. */
static void open_entity(struct document *document, const char *platform, const struct entity *entity)
{
	struct json *json = &document->json;

	document->n_entities++;
	json_open(json, entity->key, '{');
	json_string(json, "platform", platform);
	json_format(json, "unique_id", "%s/%s", document->base_topic, entity->key);
	write_entity_id(document, platform, entity->key);
	json_string(json, "name", entity->name);
	write_availability(document, entity->valid);
	if (entity->value[0]) {
		json_string(json, "state_topic", document->source_topic);
		json_format(json, "value_template", "{{ %s }}", entity->value);
		json_unsigned(json, "expire_after", document->expire_after_s);
	}
}

static void open_sensor(struct document *document, const struct entity *entity, const struct value *value)
{
	struct json *json = &document->json;

	open_entity(document, "sensor", entity);
	if (value->device_class)
		json_string(json, "device_class", value->device_class);
	if (value->unit)
		json_string(json, "unit_of_measurement", value->unit);
	if (value->type == VALUE_NUMBER) {
		json_string(json, "state_class", value->traits & VALUE_TOTAL ? "total_increasing" : "measurement");
		json_unsigned(json, "suggested_display_precision", MIN(value->decimals, MOST_DISPLAY_DECIMALS));
	}
	if (value->type == VALUE_TEXT && value->device_class) {
		json_open(json, "options", '[');
		for (enum pack_state state = STATE_STARTING; state <= STATE_MONITORING; state++)
			json_string(json, NULL, pack_state_name(state));
		json_close(json, ']');
	}
}

/* `object` is the expression for the JSON object that holds the value; `string` is NULL for the pack. */
static void write_value(struct document *document, const struct value *value, const char *object, const char *string)
{
	struct entity entity = { 0 };

	snprintf(entity.key, WORDS_SIZE, "%s%s%s%s", string ? "string_" : "", string ? string : "", string ? "_" : "",
		 value->key);
	snprintf(entity.name, WORDS_SIZE, "%s%s%s", string ? string : "", string ? ": " : "", value->label);
	if (value->type == VALUE_TEXT && !value->device_class)
		snprintf(entity.value, WORDS_SIZE, "(%s.%s or 'None')" CUT_TO_FIT, object, value->key);
	else
		snprintf(entity.value, WORDS_SIZE, "%s.%s", object, value->key);
	if (!(value->traits & VALUE_ALWAYS_KNOWN))
		snprintf(entity.valid, WORDS_SIZE, "%s.valid", object);
	open_sensor(document, &entity, value);
	json_close(&document->json, '}');
}

static void write_values(struct document *document)
{
	const struct config *config = document->config;

	for (const struct value *value = published_values; value->key; value++) {
		if (value->traits & VALUE_PACK_ENTITY)
			write_value(document, value, "value_json", NULL);
		if (!(value->traits & VALUE_STRING_ENTITY) || config->n_strings == 1)
			continue;

		for (size_t i = 0; i < config->n_strings; i++) {
			char object[WORDS_SIZE];

			snprintf(object, sizeof(object), "value_json.strings[%zu]", i);
			write_value(document, value, object, config->strings[i].name);
		}
	}
}

static void write_faults(struct document *document)
{
	static const struct entity problem = { "problem", "Problem", "'ON' if value_json.faults else 'OFF'" };
	static const struct entity fault = { "fault", "Fault",
					     "value_json.faults[0].message" CUT_TO_FIT
					     " if value_json.faults else 'No fault'" };

	open_entity(document, "binary_sensor", &problem);
	json_string(&document->json, "device_class", "problem");
	json_close(&document->json, '}');
	open_entity(document, "sensor", &fault);
	json_close(&document->json, '}');
}

static void write_buttons(struct document *document)
{
	static const struct entity buttons[] = {
		{ "connect", "Connect" },
		{ "disconnect", "Disconnect" },
		{ "clear_faults", "Clear faults" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(buttons); i++) {
		open_entity(document, "button", &buttons[i]);
		json_format(&document->json, "command_topic", "%s/command", document->base_topic);
		json_string(&document->json, "payload_press", buttons[i].key);
		json_close(&document->json, '}');
	}
}

/* All or none, so that adding one to the configuration does not shuffle which are there. */
static void write_aux(struct document *document)
{
	const struct config *config = document->config;
	size_t total = document->n_entities;

	for (size_t i = 0; i < config->n_strings; i++)
		total += config->strings[i].n_aux;
	if (total > DISCOVERY_MAX_DEFAULT_ENTITIES && !config->home_assistant.cell_entities)
		return;

	for (size_t s = 0; s < config->n_strings; s++) {
		const struct string_config *string = &config->strings[s];

		for (size_t i = 0; i < string->n_aux; i++) {
			const struct aux_config *aux = string_aux(string, i);
			struct entity entity = { 0 };

			snprintf(entity.key, WORDS_SIZE, "string_%s_aux_%s", string->name, aux->name);
			snprintf(entity.name, WORDS_SIZE, "%s: %s", string->name, aux->name);
			snprintf(entity.value, WORDS_SIZE, "value_json.strings[%zu].aux['%s']", s, aux->name);
			open_sensor(document, &entity, aux_value(aux->type));
			json_close(&document->json, '}');
		}
	}
}

static void write_element(struct document *document, const struct series *series, const char *string, size_t index)
{
	const struct value value = { .unit = series->unit,
				     .decimals = series->decimals,
				     .device_class = series->device_class };
	struct entity entity;

	snprintf(entity.key, WORDS_SIZE, "string_%s_%s_%zu", string,
		 series->axis == SERIES_CELLS ? "cell" : "temperature", index + 1);
	snprintf(entity.name, WORDS_SIZE, "%s %zu", series->label, index + 1);
	snprintf(entity.value, WORDS_SIZE, "value_json.%s[%zu]", series->key, index);
	snprintf(entity.valid, WORDS_SIZE, "%s is not none", entity.value);
	open_sensor(document, &entity, &value);
	json_bool(&document->json, "enabled_by_default", false);
	json_string(&document->json, "entity_category", "diagnostic");
	json_close(&document->json, '}');
}

static void write_module(struct document *document, size_t device)
{
	const struct config *config = document->config;
	size_t index;
	const struct string_config *string = &config->strings[find_module(config, device, &index)];
	const struct module_config *module = string_module(string, index);

	snprintf(document->source_topic, MQTT_TOPIC_SIZE, "%s/strings/%s/cells", document->base_topic, string->name);
	document->expire_after_s =
		MAX(document->expire_after_s, PERIODS_TO_EXPIRY * ((config->mqtt.cells_period_ms + 999) / 1000));
	for (const struct series *series = published_series; series->key; series++) {
		bool cells = series->axis == SERIES_CELLS;
		size_t first = cells ? module->first_cell : module->first_temperature;
		size_t count = cells ? module->n_cells : module->n_temperatures;

		for (size_t i = 0; series->device_class && i < count; i++)
			write_element(document, series, string->name, first + i);
	}
}

static void write_pack(struct document *document)
{
	snprintf(document->source_topic, MQTT_TOPIC_SIZE, "%s/state", document->base_topic);
	write_values(document);
	write_faults(document);
	if (document->config->mqtt.allow_commands)
		write_buttons(document);
	write_aux(document);
}

static void write_device(struct document *document, size_t device, bool simulated)
{
	const struct config *config = document->config;
	const char *mark = simulated ? " (simulated)" : "";
	struct json *json = &document->json;
	char id[WORDS_SIZE];
	size_t module;

	device_id(config, device, id);
	json_open(json, "device", '{');
	json_open(json, "identifiers", '[');
	json_string(json, NULL, id);
	json_close(json, ']');
	if (device == 0) {
		json_format(json, "name", "%s%s", config->name, mark);
	} else {
		const char *string = config->strings[find_module(config, device, &module)].name;

		json_format(json, "name", "%s %s module %zu%s", config->name, string, module + 1, mark);
		json_string(json, "via_device", document->id);
	}
	json_string(json, "model", device == 0 ? "Battery pack" : "Battery module");
	json_string(json, "sw_version", BMSD_VERSION);
	json_close(json, '}');
}

char *discovery_payload(const struct config *config, size_t device, bool simulated)
{
	struct document document = { .config = config, .expire_after_s = config->home_assistant.expire_after_s };
	struct json *json = &document.json;

	mqtt_base_topic(config, document.base_topic);
	pack_id(config, document.id);
	json_open(json, NULL, '{');
	write_device(&document, device, simulated);
	json_open(json, "origin", '{');
	json_string(json, "name", "bmsd");
	json_string(json, "sw_version", BMSD_VERSION);
	json_close(json, '}');
	json_open(json, "components", '{');
	if (device == 0)
		write_pack(&document);
	else
		write_module(&document, device);
	json_close(json, '}');
	json_close(json, '}');
	return json_finish(json);
}

static size_t add_stubs(const cJSON *previous, cJSON *current)
{
	size_t count = 0;

	if (!cJSON_IsObject(previous))
		return 0;
	for (const cJSON *entity = previous->child; entity; entity = entity->next) {
		const char *platform = cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(entity, "platform"));

		if (platform && !cJSON_GetObjectItemCaseSensitive(current, entity->string) &&
		    cJSON_AddStringToObject(cJSON_AddObjectToObject(current, entity->string), "platform", platform))
			count++;
	}
	return count;
}

char *discovery_removal(const char *previous, const char *current)
{
	if (strcmp(previous, current) == 0)
		return NULL;

	cJSON *before = cJSON_Parse(previous), *after = cJSON_Parse(current);
	size_t n_gone = add_stubs(cJSON_GetObjectItemCaseSensitive(before, "components"),
				  cJSON_GetObjectItemCaseSensitive(after, "components"));
	char *removal = n_gone > 0 ? cJSON_PrintUnformatted(after) : NULL;

	cJSON_Delete(before);
	cJSON_Delete(after);
	return removal;
}

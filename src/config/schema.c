/*
 * The JSON Schema, from the tables of keys. It describes the usual spelling of a file, and the loader has the last
 * word. cJSON's "add" functions do nothing and return NULL when given NULL, so a lack of memory leaves parts out.
 */
#include <cjson/cJSON.h>

#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "config/sections.h"

#define NAME_PATTERN "^[A-Za-z0-9_-]+$"

static void describe_section(cJSON *definitions, cJSON *schema, const struct section *section);

static cJSON *append(cJSON *array, cJSON *item)
{
	if (cJSON_AddItemToArray(array, item))
		return item;
	cJSON_Delete(item);
	return NULL;
}

static cJSON *append_object(cJSON *array)
{
	return append(array, cJSON_CreateObject());
}

static cJSON *array_in(cJSON *object, const char *name)
{
	cJSON *array = cJSON_GetObjectItemCaseSensitive(object, name);

	return array ? array : cJSON_AddArrayToObject(object, name);
}

static void append_text(cJSON *object, const char *array, const char *text)
{
	append(array_in(object, array), cJSON_CreateString(text));
}

static void refer_to(cJSON *definitions, cJSON *schema, const struct section *section)
{
	char pointer[KEY_PATH_SIZE];

	snprintf(pointer, sizeof(pointer), "#/definitions/%s", section->name);
	/* Beside a bare $ref, draft 7 ignores everything else. */
	cJSON_AddStringToObject(append_object(array_in(schema, "allOf")), "$ref", pointer);
	if (!cJSON_GetObjectItemCaseSensitive(definitions, section->name))
		describe_section(definitions, cJSON_AddObjectToObject(definitions, section->name), section);
}

static void describe_range(cJSON *schema, const struct key *key)
{
	cJSON_AddStringToObject(schema, "type", key->type == KEY_INTEGER ? "integer" : "number");
	cJSON_AddNumberToObject(schema, "minimum", key->min);
	cJSON_AddNumberToObject(schema, "maximum", key->max);
}

static void describe_choices(cJSON *schema, const char *const *choices)
{
	double number;

	for (; *choices; choices++) {
		append_text(schema, "enum", *choices);
		if (text_to_number(*choices, &number))
			append(array_in(schema, "enum"), cJSON_CreateNumber(number));
	}
}

static void describe_list(cJSON *definitions, cJSON *schema, const struct key *key)
{
	cJSON_AddStringToObject(schema, "type", "array");
	cJSON_AddNumberToObject(schema, "minItems", (double)key->min_items);
	cJSON_AddNumberToObject(schema, "maxItems", (double)key->max_items);
	if (key->section)
		refer_to(definitions, cJSON_AddObjectToObject(schema, "items"), key->section);
	else
		describe_range(cJSON_AddObjectToObject(schema, "items"), key);
}

static void describe_value(cJSON *definitions, cJSON *schema, const struct key *key)
{
	switch (key->type) {
	case KEY_BOOL:
		cJSON_AddStringToObject(schema, "type", "boolean");
		break;
	case KEY_INTEGER:
	case KEY_NUMBER:
		describe_range(schema, key);
		break;
	case KEY_NAME:
	case KEY_TEXT:
		append_text(schema, "type", "string");
		append_text(schema, "type", "integer");
		if (key->type == KEY_NAME)
			cJSON_AddStringToObject(schema, "pattern", NAME_PATTERN);
		break;
	case KEY_CHOICE:
		describe_choices(schema, key->choices);
		break;
	case KEY_CHIP:
		for (const struct afe_chip *const *chip = afe_chips; *chip; chip++)
			append_text(schema, "enum", (*chip)->name);
		break;
	case KEY_SECTION:
		refer_to(definitions, schema, key->section);
		break;
	case KEY_NUMBERS:
	case KEY_LIST:
		describe_list(definitions, schema, key);
		break;
	case KEY_NAMED:
	case KEY_OPTIONS:
		cJSON_AddStringToObject(schema, "type", "object");
		if (key->section)
			refer_to(definitions, cJSON_AddObjectToObject(schema, "additionalProperties"), key->section);
		break;
	}
}

static void describe_default(cJSON *schema, const struct key *key)
{
	if (key->required || key->needed || key->derived)
		return;
	if (key->type == KEY_BOOL)
		cJSON_AddBoolToObject(schema, "default", key->fallback != 0);
	else if (key->type == KEY_INTEGER || key->type == KEY_NUMBER)
		cJSON_AddNumberToObject(schema, "default", key->fallback);
	else if (key->type == KEY_CHOICE)
		cJSON_AddStringToObject(schema, "default", key->choices[(size_t)key->fallback]);
	else if (key->fallback_text)
		cJSON_AddStringToObject(schema, "default", key->fallback_text);
}

static void describe_key(cJSON *definitions, cJSON *schema, const struct key *key)
{
	cJSON_AddStringToObject(schema, "description", key->help);
	describe_default(schema, key);
	if (key->may_be_off) {
		cJSON *off = append_object(array_in(schema, "anyOf"));

		append_text(off, "enum", "off");
		append(array_in(off, "enum"), cJSON_CreateFalse());
		schema = append_object(array_in(schema, "anyOf"));
	}
	describe_value(definitions, schema, key);
}

static cJSON *add_property(cJSON *schema, const char *name)
{
	cJSON *properties = cJSON_GetObjectItemCaseSensitive(schema, "properties");

	return cJSON_AddObjectToObject(properties ? properties : cJSON_AddObjectToObject(schema, "properties"), name);
}

/* Returns the schema that applies while the key has the value. */
static cJSON *add_case(cJSON *schema, const char *key, const char *value)
{
	cJSON *rule = append_object(array_in(schema, "allOf"));
	cJSON *condition = cJSON_AddObjectToObject(rule, "if");

	cJSON_AddStringToObject(add_property(condition, key), "const", value);
	append_text(condition, "required", key);
	return cJSON_AddObjectToObject(rule, "then");
}

static void describe_variant(cJSON *schema, const struct section *section, unsigned choice)
{
	cJSON *then = NULL;

	for (const struct key *key = section->keys; key < section->keys + section->n_keys; key++) {
		bool barred = key->only && !(key->only & BIT(choice));

		if (!barred && !(key->needed & BIT(choice)))
			continue;
		if (!then)
			then = add_case(schema, section->keys[0].name, section->keys[0].choices[choice]);
		if (barred)
			cJSON_AddObjectToObject(add_property(then, key->name), "not");
		else
			append_text(then, "required", key->name);
	}
}

static void describe_options(cJSON *definitions, cJSON *schema, const char *name)
{
	for (const struct afe_chip *const *chip = afe_chips; *chip; chip++) {
		struct key keys[CHAIN_MAX_OPTIONS];
		struct section options = chip_options_section(*chip, keys);

		refer_to(definitions, add_property(add_case(schema, "afe", (*chip)->name), name), &options);
	}
}

static void describe_section(cJSON *definitions, cJSON *schema, const struct section *section)
{
	cJSON_AddStringToObject(schema, "description", section->help);
	cJSON_AddStringToObject(schema, "type", "object");
	cJSON_AddFalseToObject(schema, "additionalProperties");

	for (const struct key *key = section->keys; key < section->keys + section->n_keys; key++) {
		describe_key(definitions, add_property(schema, key->name), key);
		if (key->required)
			append_text(schema, "required", key->name);
		if (key->type == KEY_OPTIONS)
			describe_options(definitions, schema, key->name);
	}
	for (unsigned i = 0; section->n_keys > 0 && section->keys[0].choices && section->keys[0].choices[i]; i++)
		describe_variant(schema, section, i);
}

void config_write_schema(FILE *out)
{
	cJSON *schema = cJSON_CreateObject();

	cJSON_AddStringToObject(schema, "$schema", "http://json-schema.org/draft-07/schema#");
	cJSON_AddStringToObject(schema, "title", "bmsd configuration");
	describe_section(cJSON_AddObjectToObject(schema, "definitions"), schema, &root_section);

	char *text = cJSON_Print(schema);

	if (text)
		fprintf(out, "%s\n", text);
	cJSON_free(text);
	cJSON_Delete(schema);
}

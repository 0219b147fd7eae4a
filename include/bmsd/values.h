/* The tables of published values. JSON, D-Bus, Home Assistant and metrics are all made from them. */
#pragma once

#include "bmsd/snapshot.h"

#define VALUE_TEXT_SIZE 320

enum value_type {
	VALUE_NUMBER,  /* unknown is null in JSON and NaN on D-Bus */
	VALUE_ORDINAL, /* the number of a cell or sensor; none is null in JSON and 0 on D-Bus */
	VALUE_FLAG,
	VALUE_TEXT, /* none is null in JSON and empty on D-Bus */
};

enum value_trait {
	VALUE_PACK_ONLY = BIT(0),
	VALUE_STRING_ONLY = BIT(1),
	VALUE_TOTAL = BIT(2),	      /* it never falls: a counter, not a gauge */
	VALUE_ALWAYS_KNOWN = BIT(3),  /* it means something while the readings are lost */
	VALUE_PACK_ENTITY = BIT(4),   /* Home Assistant is told about the pack's */
	VALUE_STRING_ENTITY = BIT(5), /* and about each string's, where there are several */
};

/* Whose values are meant. */
struct value_source {
	const struct config *config;
	const struct snapshot *snapshot;
	int string; /* an index, or -1 for the pack */
	bool simulated;
};

/* A member of the state object, and of each of its `strings`. */
struct value {
	const char *key, *dbus_name;
	enum value_type type;
	const char *unit; /* NULL without one */
	unsigned decimals;
	const char *device_class; /* Home Assistant's, or NULL */
	unsigned traits;
	const char *label, *help;
	/* Where it comes from: one of the functions, or else this place in struct string_snapshot. */
	size_t offset;
	double (*number)(const struct value_source *source);
	void (*text)(const struct value_source *source, char *text, size_t size);
};

enum series_axis { SERIES_CELLS, SERIES_TEMPERATURES, SERIES_MODULES };

/* An array of numbers in a string's cells object. */
struct series {
	const char *key, *dbus_name;
	enum series_axis axis;
	const char *unit;
	unsigned decimals;
	const char *device_class; /* if set, each element is an entity when Home Assistant's cell entities are on */
	const char *label, *help;
	double (*element)(const struct value_source *source, size_t index);
};

/* Each ends with a row whose key is NULL. */
extern const struct value published_values[];
extern const struct series published_series[];

bool value_applies(const struct value *value, bool to_string);
/* Any type but text. A flag is 0 or 1, and an ordinal that is none is UNKNOWN. */
double value_as_number(const struct value *value, const struct value_source *source);
/* Valid UTF-8 without control characters. */
void value_as_text(const struct value *value, const struct value_source *source, char text[VALUE_TEXT_SIZE]);
size_t series_length(const struct series *series, const struct string_config *string);
/* As it is published. What is not finite becomes UNKNOWN. */
double value_round(double number, unsigned decimals);

/* How a named auxiliary value of this type is published. */
const struct value *aux_value(enum aux_type type);
/* Both count through the string, from 0. */
const struct module_config *string_module(const struct string_config *string, size_t index);
const struct aux_config *string_aux(const struct string_config *string, size_t index);

/* The tables as a Markdown page. */
void values_write_reference(FILE *out);

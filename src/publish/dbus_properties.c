/* Properties, made from the tables of published values. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/utf8.h"
#include "publish/dbus.h"
#include "publish/payloads.h"

#define FAULT_SIGNATURE "(ssbssuuudd)"
/* Faults, or Balancing and Aux. */
#define MAX_OWN_PROPERTIES 2
#define FNV_OFFSET UINT64_C(0xcbf29ce484222325)
#define FNV_PRIME UINT64_C(0x100000001b3)

/*
 * A property is written either to a message or, without one, to a digest that tells whether it has changed. So each
 * is described once, and no copy of the last signal is kept.
 */
struct sink {
	sd_bus_message *message;
	uint64_t digest;
	int result;
};

struct dbus_property {
	struct dbus_object *object;
	const char *name;
	const void *row;
	void (*write)(struct sink *sink, const void *row, const struct value_source *source);
	uint64_t digest;
};

static void mix(struct sink *sink, uint64_t word)
{
	/* The shift brings a change in the high bits, where doubles differ, down to the low ones. */
	sink->digest = (sink->digest ^ word) * FNV_PRIME;
	sink->digest ^= sink->digest >> 32;
}

static void put_basic(struct sink *sink, char type, const void *value)
{
	if (sink->result >= 0)
		sink->result = sd_bus_message_append_basic(sink->message, type, value);
}

static void put_double(struct sink *sink, double number)
{
	uint64_t bits;

	memcpy(&bits, &number, sizeof(bits));
	if (sink->message)
		put_basic(sink, 'd', &number);
	else
		mix(sink, bits);
}

/* 'u' or 'b', which is as wide. */
static void put_word(struct sink *sink, char type, uint32_t word)
{
	if (sink->message)
		put_basic(sink, type, &word);
	else
		mix(sink, word);
}

static void put_text(struct sink *sink, const char *text)
{
	if (sink->message)
		put_basic(sink, 's', text);
	else
		for (size_t i = 0; i == 0 || text[i - 1]; i++)
			mix(sink, (uint8_t)text[i]);
}

static void enter(struct sink *sink, char type, const char *contents)
{
	if (sink->message && sink->result >= 0)
		sink->result = sd_bus_message_open_container(sink->message, type, contents);
}

static void leave(struct sink *sink)
{
	if (sink->message && sink->result >= 0)
		sink->result = sd_bus_message_close_container(sink->message);
}

static void write_value(struct sink *sink, const void *row, const struct value_source *source)
{
	const struct value *value = row;
	char text[VALUE_TEXT_SIZE];

	if (value->type == VALUE_TEXT) {
		value_as_text(value, source, text);
		put_text(sink, text);
		return;
	}

	double number = value_round(value_as_number(value, source), value->decimals);

	if (value->type == VALUE_NUMBER)
		put_double(sink, number);
	else
		put_word(sink, value->type == VALUE_FLAG ? 'b' : 'u', known(number) ? (uint32_t)number : 0);
}

static void write_series(struct sink *sink, const void *row, const struct value_source *source)
{
	const struct series *series = row;
	size_t length = series_length(series, &source->config->strings[source->string]);
	void *space = NULL;

	/* In one piece: element by element, sd-bus would check the signature a thousand times. */
	if (sink->message)
		sink->result = sd_bus_message_append_array_space(sink->message, 'd', length * sizeof(double), &space);
	for (size_t i = 0; sink->result >= 0 && i < length; i++) {
		double number = value_round(series->element(source, i), series->decimals);

		if (space)
			memcpy((char *)space + i * sizeof(number), &number, sizeof(number));
		else
			put_double(sink, number);
	}
}

static void write_balancing(struct sink *sink, const void *row UNUSED, const struct value_source *source)
{
	const struct string_snapshot *string = &source->snapshot->strings[source->string];

	enter(sink, 'a', "u");
	for (size_t i = 0; i < string->n_cells; i++)
		if (string->balancing[i])
			put_word(sink, 'u', (uint32_t)i + 1);
	leave(sink);
}

static void write_aux(struct sink *sink, const void *row UNUSED, const struct value_source *source)
{
	const struct string_snapshot *string = &source->snapshot->strings[source->string];

	enter(sink, 'a', "{sd}");
	for (size_t i = 0; i < string->n_aux; i++) {
		const struct aux_config *aux = string_aux(&source->config->strings[source->string], i);

		enter(sink, 'e', "sd");
		put_text(sink, aux->name);
		put_double(sink, value_round(string->aux[i], aux_value(aux->type)->decimals));
		leave(sink);
	}
	leave(sink);
}

static void write_faults(struct sink *sink, const void *row UNUSED, const struct value_source *source)
{
	enter(sink, 'a', FAULT_SIGNATURE);
	for (size_t i = 0; i < source->snapshot->n_faults; i++) {
		const struct fault *fault = &source->snapshot->faults[i];
		char message[FAULT_MESSAGE_SIZE];

		fault_describe(fault, source->config, message, sizeof(message));
		utf8_sanitise(message, false);
		enter(sink, 'r', "ssbssuuudd");
		put_text(sink, fault_code_name(fault->code));
		put_text(sink, fault_level_name(fault->level));
		put_word(sink, 'b', fault->latched);
		put_text(sink, message);
		put_text(sink, fault->string < 0 ? "" : source->config->strings[fault->string].name);
		put_word(sink, 'u', fault->module);
		put_word(sink, 'u', fault->cell);
		put_word(sink, 'u', fault->sensor);
		put_double(sink, fault->value);
		put_double(sink, fault->limit);
		leave(sink);
	}
	leave(sink);
}

static int get_property(sd_bus *bus UNUSED, const char *path UNUSED, const char *interface UNUSED,
			const char *name UNUSED, sd_bus_message *reply, void *userdata, sd_bus_error *error UNUSED)
{
	const struct dbus_property *property = userdata;
	struct value_source source = host_source(property->object->dbus->host, property->object->string);
	struct sink sink = { .message = reply };

	property->write(&sink, property->row, &source);
	return sink.result;
}

static void add_property(struct dbus_object *object, const char *name, const char *signature, const void *row,
			 void (*write)(struct sink *, const void *, const struct value_source *))
{
	size_t i = object->n_properties++;
	/* sd-bus adds the offset to the vtable's userdata, which hands the getter its own property. */
	const sd_bus_vtable entry = SD_BUS_PROPERTY(name, signature, get_property, i * sizeof(struct dbus_property),
						    SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE);

	object->properties[i] = (struct dbus_property){ object, name, row, write };
	object->property_vtable[i + 1] = entry;
}

static size_t most_properties(void)
{
	size_t count = MAX_OWN_PROPERTIES;

	for (const struct value *value = published_values; value->key; value++)
		count++;
	for (const struct series *series = published_series; series->key; series++)
		count++;
	return count;
}

int dbus_properties_init(struct dbus_object *object)
{
	static const char *const signatures[] = {
		[VALUE_NUMBER] = "d", [VALUE_ORDINAL] = "u", [VALUE_FLAG] = "b", [VALUE_TEXT] = "s"
	};
	static const sd_bus_vtable ends[] = { SD_BUS_VTABLE_START(0), SD_BUS_VTABLE_END };
	size_t most = most_properties();

	object->properties = calloc(most, sizeof(*object->properties));
	object->changed_names = calloc(most + 1, sizeof(*object->changed_names));
	object->property_vtable = calloc(most + ARRAY_SIZE(ends), sizeof(*object->property_vtable));
	if (!object->properties || !object->changed_names || !object->property_vtable)
		return -ENOMEM;

	for (const struct value *value = published_values; value->key; value++)
		if (value_applies(value, object->string >= 0))
			add_property(object, value->dbus_name, signatures[value->type], value, write_value);
	if (object->string < 0) {
		add_property(object, "Faults", "a" FAULT_SIGNATURE, NULL, write_faults);
	} else {
		for (const struct series *series = published_series; series->key; series++)
			add_property(object, series->dbus_name, "ad", series, write_series);
		add_property(object, "Balancing", "au", NULL, write_balancing);
		add_property(object, "Aux", "a{sd}", NULL, write_aux);
	}
	object->property_vtable[0] = ends[0];
	object->property_vtable[object->n_properties + 1] = ends[1];
	return 0;
}

void dbus_properties_done(struct dbus_object *object)
{
	free(object->properties);
	free(object->changed_names);
	free(object->property_vtable);
}

void dbus_properties_emit(struct dbus_object *object)
{
	struct value_source source = host_source(object->dbus->host, object->string);
	size_t n_changed = 0;

	for (size_t i = 0; i < object->n_properties; i++) {
		struct dbus_property *property = &object->properties[i];
		struct sink sink = { .digest = FNV_OFFSET };

		property->write(&sink, property->row, &source);
		if (sink.digest != property->digest)
			object->changed_names[n_changed++] = property->name;
		property->digest = sink.digest;
	}
	object->changed_names[n_changed] = NULL;

	if (n_changed > 0 && sd_bus_emit_properties_changed_strv(object->dbus->bus, object->path, object->interface,
								 (char **)object->changed_names) < 0)
		for (size_t i = 0; i < object->n_properties; i++)
			object->properties[i].digest = 0;
}

#include "ctl/web/metrics.h"

#include <stdio.h>
#include <string.h>

#include "bmsd/text.h"
#include "bmsd/values.h"
#include "ctl/client.h"

#define METRIC_NAME_SIZE 96
#define LABELS_SIZE 512

/* Prometheus wants base units, spelt out. */
static const struct base_unit {
	const char *unit, *name;
	double factor;
} base_units[] = {
	{ "V", "volts", 1 },	{ "A", "amperes", 1 },	    { "W", "watts", 1 },
	{ "%", "ratio", 0.01 }, { "Ah", "coulombs", 3600 }, { "Wh", "joules", 3600 },
	{ "s", "seconds", 1 },	{ "°C", "celsius", 1 },	    { "Ω", "ohms", 1 },
};

static const char *const axis_names[] = {
	[SERIES_CELLS] = "cell",
	[SERIES_TEMPERATURES] = "sensor",
	[SERIES_MODULES] = "module",
};

/* The texts with a fixed set of words. The others hold figures, and would start a new series with each scrape. */
static const char *const word_keys[] = { "state", "charge_stage" };

struct labels {
	char text[LABELS_SIZE];
};

struct writer {
	FILE *out;
	struct labels pack;
	/* The metric being written. Its heading waits for the first sample, since there may be none. */
	char name[METRIC_NAME_SIZE];
	const char *help;
	bool is_counter, has_heading;
	double factor;
};

/* An empty value is the same as no label. */
static struct labels with_text(struct labels labels, const char *name, const char *value)
{
	if (!value[0])
		return labels;
	text_append(labels.text, LABELS_SIZE, "%s%s=\"", labels.text[0] ? "," : "", name);
	for (; *value; value++) {
		size_t plain = strcspn(value, "\\\"\n");

		text_append(labels.text, LABELS_SIZE, "%.*s", (int)plain, value);
		value += plain;
		if (!*value)
			break;
		text_append(labels.text, LABELS_SIZE, "\\%c", *value == '\n' ? 'n' : *value);
	}
	text_append(labels.text, LABELS_SIZE, "\"");
	return labels;
}

static struct labels with_number(struct labels labels, const char *name, double number)
{
	if (known(number))
		text_append(labels.text, LABELS_SIZE, ",%s=\"%.0f\"", name, number);
	return labels;
}

static struct labels string_labels(const struct writer *writer, const cJSON *string)
{
	return with_text(writer->pack, "string", member_text(string, "name"));
}

static void begin(struct writer *writer, const char *name, const char *help)
{
	*writer = (struct writer){ writer->out, writer->pack, .help = help, .factor = 1 };
	snprintf(writer->name, sizeof(writer->name), "bmsd_%s", name);
}

static bool cut_ending(char *name, const char *ending)
{
	size_t length = strlen(name), cut = strlen(ending);
	bool has_it = length > cut && strcmp(name + length - cut, ending) == 0;

	if (has_it)
		name[length - cut] = '\0';
	return has_it;
}

/* Swaps the unit at the end of the name, and with `make_singular` turns "voltages" into "voltage". */
static void use_base_unit(struct writer *writer, const char *unit, bool make_singular)
{
	for (size_t i = 0; unit && i < ARRAY_SIZE(base_units); i++) {
		if (strcmp(base_units[i].unit, unit) != 0)
			continue;
		*strrchr(writer->name, '_') = '\0';
		if (make_singular && cut_ending(writer->name, "ies"))
			text_append(writer->name, sizeof(writer->name), "y");
		else if (make_singular)
			cut_ending(writer->name, "s");
		text_append(writer->name, sizeof(writer->name), "_%s", base_units[i].name);
		writer->factor = base_units[i].factor;
	}
}

static void sample(struct writer *writer, struct labels labels, double number)
{
	if (!known(number))
		return;
	if (!writer->has_heading)
		fprintf(writer->out, "# HELP %s %s\n# TYPE %s %s\n", writer->name, writer->help, writer->name,
			writer->is_counter ? "counter" : "gauge");
	writer->has_heading = true;
	fputs(writer->name, writer->out);
	if (labels.text[0])
		fprintf(writer->out, "{%s}", labels.text);
	fprintf(writer->out, " %.15g\n", number * writer->factor);
}

static bool is_metric(const struct value *value)
{
	for (size_t i = 0; i < ARRAY_SIZE(word_keys); i++)
		if (strcmp(word_keys[i], value->key) == 0)
			return true;
	return value->type != VALUE_TEXT;
}

static void sample_value(struct writer *writer, const struct value *value, const cJSON *object, struct labels labels)
{
	const cJSON *json = member(object, value->key);

	if (cJSON_IsString(json))
		sample(writer, with_text(labels, value->key, json->valuestring), 1);
	else
		sample(writer, labels, cJSON_IsBool(json) ? cJSON_IsTrue(json) : cJSON_GetNumberValue(json));
}

static void begin_value(struct writer *writer, const char *prefix, const struct value *value)
{
	begin(writer, prefix, value->help);
	text_append(writer->name, sizeof(writer->name), "%s", value->key);
	use_base_unit(writer, value->unit, false);
	writer->is_counter = value->traits & VALUE_TOTAL;
	if (writer->is_counter)
		text_append(writer->name, sizeof(writer->name), "_total");
}

static void write_value(struct writer *writer, const struct value *value, const cJSON *state)
{
	const cJSON *string;

	begin_value(writer, "", value);
	sample_value(writer, value, state, writer->pack);
	begin_value(writer, "string_", value);
	cJSON_ArrayForEach(string, member(state, "strings"))
	{
		sample_value(writer, value, string, string_labels(writer, string));
	}
}

static void write_series(struct writer *writer, const struct series *series, const cJSON *strings)
{
	const char *axis = axis_names[series->axis];
	const cJSON *string, *element;

	begin(writer, "", series->help);
	if (strncmp(series->key, axis, strlen(axis)) != 0)
		text_append(writer->name, sizeof(writer->name), "%s_", axis);
	text_append(writer->name, sizeof(writer->name), "%s", series->key);
	use_base_unit(writer, series->unit, true);
	cJSON_ArrayForEach(string, strings)
	{
		struct labels labels = string_labels(writer, string);
		unsigned number = 0;

		cJSON_ArrayForEach(element, member(string, series->key))
		{
			sample(writer, with_number(labels, axis, ++number), cJSON_GetNumberValue(element));
		}
	}
}

static void write_balancing(struct writer *writer, const cJSON *strings)
{
	const cJSON *string, *cell;

	begin(writer, "cell_balancing", "Present while the cell is being bled.");
	cJSON_ArrayForEach(string, strings)
	{
		cJSON_ArrayForEach(cell, member(string, "balancing"))
		{
			sample(writer, with_number(string_labels(writer, string), "cell", cell->valuedouble), 1);
		}
	}
}

static void write_aux(struct writer *writer, const cJSON *strings)
{
	const cJSON *string, *aux;

	begin(writer, "string_aux", "An auxiliary input or output, in the unit of its type.");
	cJSON_ArrayForEach(string, strings)
	{
		cJSON_ArrayForEach(aux, member(string, "aux"))
		{
			sample(writer, with_text(string_labels(writer, string), "name", aux->string),
			       cJSON_GetNumberValue(aux));
		}
	}
}

static struct labels fault_labels(const struct writer *writer, const cJSON *fault)
{
	static const char *const texts[] = { "string", "code", "level" }, *const places[] = { "module", "cell",
											      "sensor" };
	struct labels labels = writer->pack;

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		labels = with_text(labels, texts[i], member_text(fault, texts[i]));
	for (size_t i = 0; i < ARRAY_SIZE(places); i++)
		labels = with_number(labels, places[i], member_number(fault, places[i]));
	return with_text(labels, "latched", member_flag(fault, "latched") ? "true" : "false");
}

static void write_faults(struct writer *writer, const cJSON *faults)
{
	const cJSON *fault;
	int n_trips = 0;

	begin(writer, "fault", "Present while the fault holds.");
	cJSON_ArrayForEach(fault, faults)
	{
		struct labels labels = fault_labels(writer, fault);
		const cJSON *first_alike = faults->child;

		/* Two faults may differ only in their message, and a series must not come twice. */
		while (strcmp(fault_labels(writer, first_alike).text, labels.text) != 0)
			first_alike = first_alike->next;
		if (first_alike == fault)
			sample(writer, labels, 1);
		n_trips += strcmp(member_text(fault, "level"), "trip") == 0;
	}
	begin(writer, "faults", "How many faults hold now.");
	sample(writer, with_text(writer->pack, "level", "trip"), n_trips);
	sample(writer, with_text(writer->pack, "level", "warning"), cJSON_GetArraySize(faults) - n_trips);
}

static void write_pack(struct writer *writer, const cJSON *state, const cJSON *cells)
{
	writer->pack = with_text(writer->pack, "pack", member_text(state, "name"));
	for (const struct value *value = published_values; value->key; value++)
		if (is_metric(value))
			write_value(writer, value, state);
	write_faults(writer, member(state, "faults"));
	write_aux(writer, member(state, "strings"));
	for (const struct series *series = published_series; series->key; series++)
		write_series(writer, series, member(cells, "strings"));
	write_balancing(writer, member(cells, "strings"));
}

char *metrics_text(const cJSON *state, const cJSON *cells)
{
	char *text = NULL;
	size_t size;
	struct writer writer = { open_memstream(&text, &size) };

	if (!writer.out)
		return NULL;
	begin(&writer, "up", "The daemon answers.");
	sample(&writer, (struct labels){ "" }, state != NULL);
	if (state)
		write_pack(&writer, state, cells);

	bool failed = ferror(writer.out);

	if (fclose(writer.out) == 0 && !failed)
		return text;
	free(text);
	return NULL;
}

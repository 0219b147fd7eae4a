#include "publish/payloads.h"

#include <time.h>

#include "bmsd/json.h"

#define FAULT_DECIMALS 4

struct value_source host_source(struct publish_host *host, int string)
{
	return (struct value_source){ host->config(host), host->snapshot(host), string, host->simulated };
}

int64_t wall_clock_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static struct value_source string_source(const struct value_source *pack, size_t string)
{
	struct value_source source = *pack;

	source.string = (int)string;
	return source;
}

static void write_values(struct json *json, const struct value_source *source)
{
	for (const struct value *value = published_values; value->key; value++) {
		char text[VALUE_TEXT_SIZE];

		if (!value_applies(value, source->string >= 0))
			continue;
		if (value->type == VALUE_TEXT) {
			value_as_text(value, source, text);
			json_string(json, value->key, text[0] ? text : NULL);
		} else if (value->type == VALUE_FLAG) {
			json_bool(json, value->key, value_as_number(value, source) != 0);
		} else {
			json_number(json, value->key, value_as_number(value, source), value->decimals);
		}
	}
}

/* Faults and events leave out what does not apply. */
static void write_place(struct json *json, const char *string, unsigned module, unsigned cell)
{
	if (string[0])
		json_string(json, "string", string);
	if (module)
		json_unsigned(json, "module", module);
	if (cell)
		json_unsigned(json, "cell", cell);
}

static void write_if_known(struct json *json, const char *key, double number)
{
	if (known(number))
		json_number(json, key, number, FAULT_DECIMALS);
}

static void write_fault(struct json *json, const struct fault *fault, const struct config *config)
{
	char message[FAULT_MESSAGE_SIZE];

	fault_describe(fault, config, message, sizeof(message));
	json_open(json, NULL, '{');
	json_string(json, "code", fault_code_name(fault->code));
	json_string(json, "level", fault_level_name(fault->level));
	json_bool(json, "latched", fault->latched);
	json_string(json, "message", message);
	write_place(json, fault->string < 0 ? "" : config->strings[fault->string].name, fault->module, fault->cell);
	if (fault->sensor)
		json_unsigned(json, "sensor", fault->sensor);
	write_if_known(json, "value", fault->value);
	write_if_known(json, "limit", fault->limit);
	write_if_known(json, "release", fault->release);
	json_close(json, '}');
}

static void write_string_state(struct json *json, const struct value_source *source)
{
	const struct string_snapshot *string = &source->snapshot->strings[source->string];

	json_open(json, NULL, '{');
	write_values(json, source);
	json_open(json, "aux", '{');
	for (size_t i = 0; i < string->n_aux; i++) {
		const struct aux_config *aux = string_aux(&source->config->strings[source->string], i);

		json_number(json, aux->name, string->aux[i], aux_value(aux->type)->decimals);
	}
	json_close(json, '}');
	json_close(json, '}');
}

char *state_payload(const struct value_source *pack, int64_t time_ms)
{
	struct json json = { 0 };

	json_open(&json, NULL, '{');
	json_time(&json, "time", time_ms);
	write_values(&json, pack);
	json_open(&json, "faults", '[');
	for (size_t i = 0; i < pack->snapshot->n_faults; i++)
		write_fault(&json, &pack->snapshot->faults[i], pack->config);
	json_close(&json, ']');
	json_open(&json, "strings", '[');
	for (size_t i = 0; i < pack->snapshot->n_strings; i++) {
		struct value_source source = string_source(pack, i);

		write_string_state(&json, &source);
	}
	json_close(&json, ']');
	json_close(&json, '}');
	return json_finish(&json);
}

static void write_cells(struct json *json, const struct value_source *source, int64_t time_ms)
{
	const struct string_config *config = &source->config->strings[source->string];
	const struct string_snapshot *string = &source->snapshot->strings[source->string];

	json_open(json, NULL, '{');
	json_time(json, "time", time_ms);
	json_string(json, "name", config->name);
	json_bool(json, "simulated", source->simulated);
	json_bool(json, "valid", string->summary.valid);
	for (const struct series *series = published_series; series->key; series++) {
		json_open(json, series->key, '[');
		for (size_t i = 0, length = series_length(series, config); i < length; i++)
			json_number(json, NULL, series->element(source, i), series->decimals);
		json_close(json, ']');
	}
	json_open(json, "balancing", '[');
	for (size_t i = 0; i < string->n_cells; i++)
		if (string->balancing[i])
			json_unsigned(json, NULL, i + 1);
	json_close(json, ']');
	json_close(json, '}');
}

/* Lists come inside an object, which has room to say that they are simulated. */
static void open_list(struct json *json, const char *key, bool simulated)
{
	json_open(json, NULL, '{');
	json_bool(json, "simulated", simulated);
	json_open(json, key, '[');
}

static char *finish_list(struct json *json)
{
	json_close(json, ']');
	json_close(json, '}');
	return json_finish(json);
}

char *cells_payload(const struct value_source *source, int64_t time_ms)
{
	struct json json = { 0 };

	if (source->string >= 0) {
		write_cells(&json, source, time_ms);
		return json_finish(&json);
	}

	open_list(&json, "strings", source->simulated);
	for (size_t i = 0; i < source->snapshot->n_strings; i++) {
		struct value_source string = string_source(source, i);

		write_cells(&json, &string, time_ms);
	}
	return finish_list(&json);
}

static void write_event(struct json *json, const struct event *event, bool simulated)
{
	json_open(json, NULL, '{');
	json_unsigned(json, "seq", event->seq);
	json_time(json, "time", event->time_ms);
	json_bool(json, "simulated", simulated);
	json_string(json, "type", event->type);
	json_string(json, "code", event->code[0] ? event->code : NULL);
	json_string(json, "level", event->level);
	json_string(json, "message", event->message);
	write_place(json, event->string, event->module, event->cell);
	write_if_known(json, "value", event->value);
	write_if_known(json, "limit", event->limit);
	json_close(json, '}');
}

char *event_payload(const struct event *event, bool simulated)
{
	struct json json = { 0 };

	write_event(&json, event, simulated);
	return json_finish(&json);
}

char *events_payload(const struct event *events, size_t n_events, bool simulated)
{
	struct json json = { 0 };

	open_list(&json, "events", simulated);
	for (size_t i = 0; i < n_events; i++)
		write_event(&json, &events[i], simulated);
	return finish_list(&json);
}

char *black_boxes_payload(const struct black_box_info *boxes, size_t n_boxes, bool simulated)
{
	struct json json = { 0 };

	open_list(&json, "black_boxes", simulated);
	for (size_t i = 0; i < n_boxes; i++) {
		json_open(&json, NULL, '{');
		json_unsigned(&json, "seq", boxes[i].seq);
		json_time(&json, "time", boxes[i].time_ms);
		json_string(&json, "code", boxes[i].code);
		write_place(&json, boxes[i].string, 0, 0);
		json_unsigned(&json, "scans", boxes[i].n_scans);
		json_close(&json, '}');
	}
	return finish_list(&json);
}

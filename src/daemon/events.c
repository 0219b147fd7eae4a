/* Puts what happens into words, and hands it to the event log, the journal and the publishers. */
#include <stdarg.h>
#include <string.h>
#include <time.h>

#include "bmsd/log.h"
#include "bmsd/utf8.h"
#include "daemon/daemon.h"

#define JOURNAL_FIELDS 8

#define SET_TEXT(field, text) snprintf(field, sizeof(field), "%s", text)

struct journal_fields {
	size_t count;
	char texts[JOURNAL_FIELDS][64];
	const char *list[JOURNAL_FIELDS + 1];
};

PRINTF_LIKE(3, 4) static void add_field(struct journal_fields *fields, bool applies, const char *format, ...)
{
	va_list arguments;

	if (!applies)
		return;

	va_start(arguments, format);
	vsnprintf(fields->texts[fields->count], sizeof(fields->texts[0]), format, arguments);
	va_end(arguments);
	fields->list[fields->count] = fields->texts[fields->count];
	fields->count++;
}

static void write_to_journal(const struct event *event)
{
	struct journal_fields fields = { 0 };
	int priority = strcmp(event->level, "warning") == 0 ? LOG_WARNING : LOG_INFO;

	add_field(&fields, true, "BMSD_SEQ=%ju", (uintmax_t)event->seq);
	add_field(&fields, true, "BMSD_EVENT=%s", event->type);
	add_field(&fields, event->code[0], "BMSD_CODE=%s", event->code);
	add_field(&fields, event->string[0], "BMSD_STRING=%s", event->string);
	add_field(&fields, event->module, "BMSD_MODULE=%u", event->module);
	add_field(&fields, event->cell, "BMSD_CELL=%u", event->cell);
	add_field(&fields, known(event->value), "BMSD_VALUE=%.6g", event->value);
	add_field(&fields, known(event->limit), "BMSD_LIMIT=%.6g", event->limit);
	log_structured(strcmp(event->level, "trip") == 0 ? LOG_ERR : priority, fields.list, event->message);
}

static void distribute(struct daemon *daemon, struct event *event, uint64_t age_us)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	event->time_ms = (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000 - (int64_t)(age_us / US_PER_MS);
	utf8_sanitise(event->message, false);

	store_add_event(daemon->host.store, event);
	write_to_journal(event);
	for (size_t i = 0; i < daemon->n_publishers; i++)
		if (daemon->publishers[i]->event)
			daemon->publishers[i]->event(daemon->publishers[i], event);
}

static void describe_fault(const struct config *config, const struct core_event *news, struct event *event)
{
	const struct fault *fault = &news->fault;

	SET_TEXT(event->code, fault_code_name(fault->code));
	event->module = fault->module;
	event->cell = fault->cell;
	event->value = fault->value;
	event->limit = fault->limit;

	if (news->kind == CORE_EVENT_FAULT_CLEARED) {
		SET_TEXT(event->type, "fault_cleared");
		snprintf(event->message, sizeof(event->message), "%s%s: the %s %s has ended.",
			 event->string[0] ? "String " : "Pack", event->string, event->code,
			 fault_level_name(fault->level));
		return;
	}
	SET_TEXT(event->type, news->kind == CORE_EVENT_FAULT_LATCHED ? "fault_latched" : "fault_raised");
	SET_TEXT(event->level, fault_level_name(fault->level));
	fault_describe(fault, config, event->message, sizeof(event->message));
}

void events_from_core(struct daemon *daemon, const struct core_event *news)
{
	struct event event = { .type = "state", .level = "info", .value = UNKNOWN, .limit = UNKNOWN };

	if (news->fault.string >= 0)
		SET_TEXT(event.string, daemon->config->strings[news->fault.string].name);

	if (news->kind == CORE_EVENT_STATE) {
		SET_TEXT(event.code, pack_state_name(news->state));
		snprintf(event.message, sizeof(event.message), "%s%s: the state is now %s.",
			 event.string[0] ? "String " : "Pack", event.string, event.code);
	} else {
		describe_fault(daemon->config, news, &event);
	}

	distribute(daemon, &event, clock_now_us(daemon->clock) - news->at_us);
	if (news->kind == CORE_EVENT_FAULT_RAISED && news->fault.level == FAULT_LEVEL_TRIP)
		store_trigger(daemon->host.store, &event, news->at_us);
}

void events_note(struct daemon *daemon, const char *type, const char *code, bool warning, const char *format, ...)
{
	struct event event = { .value = UNKNOWN, .limit = UNKNOWN };
	va_list arguments;

	SET_TEXT(event.type, type);
	SET_TEXT(event.code, code);
	SET_TEXT(event.level, warning ? "warning" : "info");
	va_start(arguments, format);
	vsnprintf(event.message, sizeof(event.message), format, arguments);
	va_end(arguments);
	distribute(daemon, &event, 0);
}

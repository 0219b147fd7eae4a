/* The methods that answer from memory, which anyone may call, and the Event signal. */
#include <errno.h>
#include <stdlib.h>

#include "bmsd/utf8.h"
#include "publish/dbus.h"
#include "publish/payloads.h"

#define EVENT_SIGNATURE "txssssuudds"

static struct publish_host *host_of(void *userdata)
{
	return ((struct dbus_object *)userdata)->dbus->host;
}

/* Frees the text. */
static int answer(sd_bus_message *call, void *userdata, char *json, sd_bus_error *error)
{
	int r = -ENOMEM;

	if (dbus_congested(((struct dbus_object *)userdata)->dbus))
		r = sd_bus_error_set(error, BMSD_ERROR_BUSY, "too many answers are waiting for the bus");
	else if (json)
		r = sd_bus_reply_method_return(call, "s", json);
	free(json);
	return r;
}

static int get_state(sd_bus_message *call, void *userdata, sd_bus_error *error)
{
	struct value_source pack = host_source(host_of(userdata), -1);

	return answer(call, userdata, state_payload(&pack, wall_clock_ms()), error);
}

static int get_cells(sd_bus_message *call, void *userdata, sd_bus_error *error)
{
	struct value_source pack = host_source(host_of(userdata), -1);

	return answer(call, userdata, cells_payload(&pack, wall_clock_ms()), error);
}

/* Numbers may have gaps, so this bisects for the lowest one that has no more than `count` events after it. */
static uint64_t start_of_latest(struct store *store, struct event *scratch, size_t count)
{
	uint64_t low = 0, high = UINT64_MAX;

	while (low < high) {
		uint64_t middle = low + (high - low) / 2;

		if (store_events_after(store, middle, scratch, count + 1) > count)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Without `after_seq`, the latest. */
static char *list_events(struct publish_host *host, const uint64_t *after_seq, uint32_t wanted)
{
	size_t count = MIN(wanted, BMSD_MAX_EVENTS_PER_CALL);
	struct event *events = calloc(count + 1, sizeof(*events));

	if (!events)
		return NULL;

	uint64_t start = after_seq ? *after_seq : start_of_latest(host->store, events, count);
	char *json = events_payload(events, store_events_after(host->store, start, events, count), host->simulated);

	free(events);
	return json;
}

static int get_events(sd_bus_message *call, void *userdata, sd_bus_error *error)
{
	uint64_t after_seq;
	uint32_t count;
	int r = sd_bus_message_read(call, "tu", &after_seq, &count);

	return r < 0 ? r : answer(call, userdata, list_events(host_of(userdata), &after_seq, count), error);
}

static int get_latest_events(sd_bus_message *call, void *userdata, sd_bus_error *error)
{
	uint32_t count;
	int r = sd_bus_message_read(call, "u", &count);

	return r < 0 ? r : answer(call, userdata, list_events(host_of(userdata), NULL, count), error);
}

static int list_black_boxes(sd_bus_message *call, void *userdata, sd_bus_error *error)
{
	struct publish_host *host = host_of(userdata);
	size_t most = host->config(host)->storage.max_black_boxes + 1;
	struct black_box_info *boxes = calloc(most, sizeof(*boxes));

	if (!boxes)
		return -ENOMEM;

	char *json = black_boxes_payload(boxes, store_black_boxes(host->store, boxes, most), host->simulated);

	free(boxes);
	return answer(call, userdata, json, error);
}

void dbus_emit_event(struct dbus *dbus, const struct event *event)
{
	struct event clean = *event;

	utf8_sanitise(clean.code, false);
	utf8_sanitise(clean.string, false);
	utf8_sanitise(clean.message, false);
	sd_bus_emit_signal(dbus->bus, BMSD_PACK_PATH, BMSD_PACK_INTERFACE, "Event", EVENT_SIGNATURE, clean.seq,
			   clean.time_ms, clean.type, clean.code, clean.level, clean.string, clean.module, clean.cell,
			   clean.value, clean.limit, clean.message);
}

const sd_bus_vtable dbus_pack_queries[] = {
	SD_BUS_VTABLE_START(0),
	DBUS_METHOD("GetState", "", "", "s", "json\0", get_state),
	DBUS_METHOD("GetCells", "", "", "s", "json\0", get_cells),
	DBUS_METHOD("GetEvents", "tu", "after_seq\0count\0", "s", "json\0", get_events),
	DBUS_METHOD("GetLatestEvents", "u", "count\0", "s", "json\0", get_latest_events),
	DBUS_METHOD("ListBlackBoxes", "", "", "s", "json\0", list_black_boxes),
	SD_BUS_SIGNAL_WITH_NAMES("Event", EVENT_SIGNATURE,
				 "seq\0time_ms\0type\0code\0level\0string\0module\0cell\0value\0limit\0message\0", 0),
	SD_BUS_VTABLE_END,
};

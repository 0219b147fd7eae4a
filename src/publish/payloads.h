/* The JSON documents that MQTT and D-Bus share. Each is for the caller to free, and NULL without memory. */
#pragma once

#include "bmsd/publish.h"
#include "bmsd/values.h"

/* Good until the return to the loop. */
struct value_source host_source(struct publish_host *host, int string);
int64_t wall_clock_ms(void);

char *state_payload(const struct value_source *pack, int64_t time_ms);
/* Of the source's string; for the pack, an object whose `strings` holds that of each. */
char *cells_payload(const struct value_source *source, int64_t time_ms);
char *event_payload(const struct event *event, bool simulated);
char *events_payload(const struct event *events, size_t n_events, bool simulated);
char *black_boxes_payload(const struct black_box_info *boxes, size_t n_boxes, bool simulated);

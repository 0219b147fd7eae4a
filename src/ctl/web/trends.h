/* The recent past of a few values, in rings of a fixed size. */
#pragma once

#include <cjson/cJSON.h>

#include "bmsd/base.h"

#define TREND_SPANS 3
#define TREND_POINTS 300
#define TREND_VALUES 6

struct trend_point {
	uint64_t step; /* since boot; tells a point of this turn of the ring from an older one */
	unsigned n_readings;
	unsigned n_known[TREND_VALUES];
	double folded[TREND_VALUES];
};

/* Zero it to start. */
struct trends {
	uint64_t first_us;
	struct trend_point points[TREND_SPANS][TREND_POINTS];
};

/* `state` is the daemon's state object, or NULL while it is lost. */
void trends_add(struct trends *trends, const cJSON *state, uint64_t now_us);
/* For each span: `span_s`, `step_s` and an array per value, which ends now and has null for a gap. */
cJSON *trends_json(const struct trends *trends, uint64_t now_us);

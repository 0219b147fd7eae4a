#include "ctl/web/trends.h"

#include "bmsd/values.h"
#include "ctl/client.h"

#define DECIMALS 4

enum fold { FOLD_MEAN, FOLD_LOWEST, FOLD_HIGHEST };

static const struct {
	const char *key;
	enum fold fold;
} values[TREND_VALUES] = {
	{ "power_w", FOLD_MEAN },
	{ "soc_pct", FOLD_MEAN },
	{ "cell_min_v", FOLD_LOWEST },
	{ "cell_max_v", FOLD_HIGHEST },
	{ "temperature_min_c", FOLD_LOWEST },
	{ "temperature_max_c", FOLD_HIGHEST },
};

/* Ten minutes, two hours and a day. The shortest step holds two readings, so that jitter leaves none empty. */
static const unsigned steps_s[TREND_SPANS] = { 2, 24, 288 };

static void add_to_point(struct trend_point *point, const cJSON *state)
{
	point->n_readings++;
	for (size_t i = 0; i < TREND_VALUES; i++) {
		double number = member_number(state, values[i].key), *folded = &point->folded[i];

		if (!known(number))
			continue;
		if (point->n_known[i]++ == 0)
			*folded = number;
		else if (values[i].fold == FOLD_MEAN)
			*folded += (number - *folded) / point->n_known[i];
		else
			*folded = values[i].fold == FOLD_LOWEST ? fmin(*folded, number) : fmax(*folded, number);
	}
}

void trends_add(struct trends *trends, const cJSON *state, uint64_t now_us)
{
	if (!trends->first_us)
		trends->first_us = now_us;
	for (size_t span = 0; span < TREND_SPANS; span++) {
		uint64_t step = now_us / US_PER_S / steps_s[span];
		struct trend_point *point = &trends->points[span][step % TREND_POINTS];

		if (point->step != step)
			*point = (struct trend_point){ step };
		add_to_point(point, state);
	}
}

static cJSON *point_json(const struct trend_point *ring, uint64_t step, size_t value)
{
	const struct trend_point *point = &ring[step % TREND_POINTS];

	if (point->step != step || 2 * point->n_known[value] <= point->n_readings)
		return cJSON_CreateNull();
	return cJSON_CreateNumber(value_round(point->folded[value], DECIMALS));
}

static cJSON *span_json(const struct trends *trends, size_t span, uint64_t now_us)
{
	uint64_t last = now_us / US_PER_S / steps_s[span], first = trends->first_us / US_PER_S / steps_s[span];
	cJSON *json = cJSON_CreateObject();

	if (last - first >= TREND_POINTS)
		first = last - TREND_POINTS + 1;
	cJSON_AddNumberToObject(json, "span_s", steps_s[span] * TREND_POINTS);
	cJSON_AddNumberToObject(json, "step_s", steps_s[span]);
	for (size_t i = 0; i < TREND_VALUES; i++) {
		cJSON *array = cJSON_AddArrayToObject(json, values[i].key);

		for (uint64_t step = first; array && step <= last; step++)
			cJSON_AddItemToArray(array, point_json(trends->points[span], step, i));
	}
	return json;
}

cJSON *trends_json(const struct trends *trends, uint64_t now_us)
{
	cJSON *json = cJSON_CreateArray();

	for (size_t span = 0; json && span < TREND_SPANS; span++)
		cJSON_AddItemToArray(json, span_json(trends, span, now_us));
	return json;
}

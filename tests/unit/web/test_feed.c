#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "bmsd/text.h"
#include "ctl/web/feed.h"

#define DAY_S UINT64_C(86400)
enum { TEN_MINUTES, TWO_HOURS, ONE_DAY };

/* Every second from one time up to another. UNKNOWN stands for a lost daemon. */
static void add(struct trends *trends, uint64_t from_s, uint64_t to_s, double number)
{
	CLEANUP(json_delete) cJSON *state = cJSON_CreateObject();

	cJSON_AddNumberToObject(state, "power_w", number);
	cJSON_AddNumberToObject(state, "cell_min_v", number);
	cJSON_AddNumberToObject(state, "cell_max_v", number);
	for (uint64_t now_s = from_s; now_s < to_s; now_s++)
		trends_add(trends, known(number) ? state : NULL, now_s * US_PER_S);
}

static void expect(const struct trends *trends, uint64_t now_s, int span, const char *key, const char *expected)
{
	CLEANUP(json_delete) cJSON *json = trends_json(trends, now_s * US_PER_S);
	char *text = cJSON_PrintUnformatted(member(cJSON_GetArrayItem(json, span), key));

	assert_string_equal(text, expected);
	free(text);
}

static void a_point_holds_the_mean_or_the_extreme(void **state UNUSED)
{
	struct trends trends = { 0 };

	add(&trends, DAY_S, DAY_S + 18, 1);
	add(&trends, DAY_S + 18, DAY_S + 24, 5);
	expect(&trends, DAY_S + 23, TWO_HOURS, "power_w", "[2]");
	expect(&trends, DAY_S + 23, TWO_HOURS, "cell_min_v", "[1]");
	expect(&trends, DAY_S + 23, TWO_HOURS, "cell_max_v", "[5]");
	expect(&trends, DAY_S + 23, TWO_HOURS, "soc_pct", "[null]");
}

static void lost_readings_and_missed_ones_are_gaps(void **state UNUSED)
{
	struct trends trends = { 0 };

	add(&trends, DAY_S, DAY_S + 3, 1);
	add(&trends, DAY_S + 3, DAY_S + 6, UNKNOWN);
	add(&trends, DAY_S + 8, DAY_S + 10, 1);
	expect(&trends, DAY_S + 12, TEN_MINUTES, "power_w", "[1,null,null,null,1,null,null]");
	expect(&trends, DAY_S + 12, ONE_DAY, "power_w", "[1]");
}

static void an_earlier_turn_of_the_ring_never_shows(void **state UNUSED)
{
	struct trends trends = { 0 };

	add(&trends, DAY_S, DAY_S + 1000, 1);
	add(&trends, 3 * DAY_S, 3 * DAY_S + 1, 7);

	CLEANUP(json_delete) cJSON *json = trends_json(&trends, 3 * DAY_S * US_PER_S);

	for (int span = TEN_MINUTES; span <= ONE_DAY; span++) {
		const cJSON *points = member(cJSON_GetArrayItem(json, span), "power_w");

		assert_int_equal(cJSON_GetArraySize(points), 300);
		for (int i = 0; i < 299; i++)
			assert_true(cJSON_IsNull(cJSON_GetArrayItem(points, i)));
		assert_int_equal(cJSON_GetArrayItem(points, 299)->valueint, 7);
	}
}

static void a_reading_that_was_not_renewed_is_not_served(void **state UNUSED)
{
	struct feed feed = { PTHREAD_MUTEX_INITIALIZER, cJSON_Parse("{\"state\": {\"voltage_v\": 52.5}}") };

	for (uint64_t age_s = 0; age_s <= 6; age_s += 6) {
		feed.read_us = feed_now_us() - age_s * US_PER_S;

		CLEANUP(text_free) char *live = feed_live(&feed);
		CLEANUP(text_free) char *metrics = feed_metrics(&feed);

		assert_int_equal(strstr(live, "52.5") != NULL, age_s == 0);
		assert_int_equal(strstr(metrics, "bmsd_voltage_volts 52.5") != NULL, age_s == 0);
	}
	feed_done(&feed);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_point_holds_the_mean_or_the_extreme),
		cmocka_unit_test(lost_readings_and_missed_ones_are_gaps),
		cmocka_unit_test(an_earlier_turn_of_the_ring_never_shows),
		cmocka_unit_test(a_reading_that_was_not_renewed_is_not_served),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

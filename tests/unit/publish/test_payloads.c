#include <cjson/cJSON.h>
#include <stdlib.h>

#include "publish/payloads.h"
#include "suite.h"

static int set_up(void **state)
{
	struct value_source *pack = calloc(1, sizeof(*pack));

	pack->config = make_pack(2, 2);
	pack->snapshot = snapshot_new(pack->config);
	pack->string = -1;
	*state = pack;
	return 0;
}

static int tear_down(void **state)
{
	struct value_source *pack = *state;

	snapshot_free((struct snapshot *)pack->snapshot);
	free_pack((struct config *)pack->config);
	free(pack);
	return 0;
}

/* Frees the payload. */
static void assert_json_with(char *payload, const char *const *parts)
{
	cJSON *parsed = cJSON_ParseWithOpts(payload, NULL, true);

	assert_non_null(parsed);
	for (; *parts; parts++)
		assert_contains(payload, *parts);
	cJSON_Delete(parsed);
	free(payload);
}

#define ASSERT_JSON(payload, ...) assert_json_with(payload, (const char *const[]){ __VA_ARGS__, NULL })

static void what_was_never_read_is_null_and_not_zero(void **state)
{
	struct value_source *pack = *state;

	ASSERT_JSON(state_payload(pack, 0), "\"name\":\"garage\"", "\"simulated\":false", "\"valid\":false",
		    "\"state\":\"starting\"", "\"voltage_v\":null", "\"current_a\":null", "\"power_w\":null",
		    "\"soc_pct\":null", "\"soh_pct\":null", "\"cell_min_v\":null", "\"cell_max_v\":null",
		    "\"cell_min_number\":null", "\"cell_min_string\":null", "\"temperature_min_c\":null",
		    "\"temperature_max_c\":null", "\"charge_voltage_limit_v\":null", "\"charge_current_limit_a\":0,",
		    "\"discharge_current_limit_a\":0,", "\"energy_in_wh\":null", "\"energy_out_wh\":null",
		    "\"faults\":[]", "\"aux\":{\"board_1\":null,\"board_2\":null}");
	ASSERT_JSON(cells_payload(pack, 0), "\"temperatures_c\":[null,null,null,null]", "\"balancing\":[]");
}

static void the_pack_and_each_string_have_their_own_values(void **state)
{
	struct value_source *pack = *state;
	struct snapshot *snapshot = (struct snapshot *)pack->snapshot;

	pack->simulated = true;
	snapshot->summary.current_a = -30;
	snapshot->summary.cell_min_v = 3.2;
	snapshot->summary.cell_max_v = 3.25;
	snapshot->cell_min_string = 1;
	snapshot->strings[0].summary.current_a = -10;
	snapshot->strings[1].summary.current_a = -20;
	snapshot->strings[1].aux[1] = 41.26;
	snapshot->strings[0].balancing[0] = snapshot->strings[1].balancing[27] = true;
	ASSERT_JSON(state_payload(pack, 0), "\"simulated\":true", "\"current_a\":-30,", "\"cell_spread_v\":0.05,",
		    "\"cell_min_string\":\"s2\"", "\"cells_balancing\":2,", "\"cells_balancing\":1,",
		    "\"board_2\":41.3",
		    "\"name\":\"s2\",\"valid\":false,\"state\":\"starting\",\"voltage_v\":null,\"current_a\":-20,");

	pack->string = 1;
	snapshot->strings[1].cell_v[1] = 3.3012;
	ASSERT_JSON(cells_payload(pack, 0), "\"simulated\":true", "\"voltages_v\":[null,3.3012,null",
		    "\"balancing\":[28]", "\"module_cells\":[14,14]");
}

static void a_fault_has_only_the_members_that_apply(void **state)
{
	struct value_source *pack = *state;
	struct snapshot *snapshot = (struct snapshot *)pack->snapshot;

	snapshot->faults[0] =
		(struct fault){ LIMIT_CELL_OVERVOLTAGE, FAULT_LEVEL_TRIP, true, 1, 2, 17, 0, 3.7, 3.65, 3.4 };
	snapshot->faults[1] =
		(struct fault){ FAULT_STORAGE, FAULT_LEVEL_WARNING,   false, -1, 0, 0, 0, UNKNOWN, UNKNOWN,
				UNKNOWN,       "a \"full\" disk \xff" };
	snapshot->n_faults = 2;

	char *payload = state_payload(pack, 0);
	cJSON *parsed = cJSON_Parse(payload);

	assert_int_equal(cJSON_GetArraySize(cJSON_GetArrayItem(cJSON_GetObjectItem(parsed, "faults"), 1)), 4);
	cJSON_Delete(parsed);
	ASSERT_JSON(payload, "{\"code\":\"cell_overvoltage\",\"level\":\"trip\",\"latched\":true,\"message\":\"",
		    "\"string\":\"s2\",\"module\":2,\"cell\":17,\"value\":3.7,\"limit\":3.65,\"release\":3.4}",
		    "\\\"full\\\" disk ?");
}

static void an_event_carries_its_number_and_time(void **state UNUSED)
{
	const struct event event = {
		41, 86400500, "state", "connected", "info", "s1", 0, 0, UNKNOWN, UNKNOWN, "closed"
	};

	ASSERT_JSON(event_payload(&event, true),
		    "{\"seq\":41,\"time\":\"1970-01-02T00:00:00.500Z\",\"simulated\":true,\"type\":\"state\","
		    "\"code\":\"connected\",\"level\":\"info\",\"message\":\"closed\",\"string\":\"s1\"}");
}

static void no_name_is_in_the_tables_twice(void **state UNUSED)
{
	for (const struct value *value = published_values; value->key; value++) {
		for (const struct value *other = value + 1; other->key; other++) {
			assert_string_not_equal(value->key, other->key);
			assert_string_not_equal(value->dbus_name, other->dbus_name);
		}
		for (const struct series *series = published_series; series->key; series++)
			assert_string_not_equal(value->dbus_name, series->dbus_name);
	}
}

int run_payload_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(what_was_never_read_is_null_and_not_zero, set_up, tear_down),
		cmocka_unit_test_setup_teardown(the_pack_and_each_string_have_their_own_values, set_up, tear_down),
		cmocka_unit_test_setup_teardown(a_fault_has_only_the_members_that_apply, set_up, tear_down),
		cmocka_unit_test(an_event_carries_its_number_and_time),
		cmocka_unit_test(no_name_is_in_the_tables_twice),
	};

	return cmocka_run_group_tests_name("payloads", tests, NULL, NULL);
}

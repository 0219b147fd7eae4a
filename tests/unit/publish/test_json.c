#include <stdlib.h>

#include "bmsd/json.h"
#include "suite.h"

static void assert_written(struct json *json, const char *expected)
{
	char *text = json_finish(json);

	assert_string_equal(text, expected);
	free(text);
}

static void numbers_are_rounded_and_never_invalid(void **state UNUSED)
{
	static const struct {
		double number;
		unsigned decimals;
		const char *text;
	} cases[] = {
		{ 3.3f, 4, "3.3" },    { 3.30149, 3, "3.301" },	 { 0.00025, 6, "0.00025" },
		{ -20, 3, "-20" },     { -0.0004, 3, "0" },	 { -0.05, 2, "-0.05" },
		{ 99.9996, 3, "100" }, { 1200, 0, "1200" },	 { 1e300, 2, "1.0000000000000001e+300" },
		{ NAN, 1, "null" },    { -INFINITY, 1, "null" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct json json = { 0 };

		json_number(&json, NULL, cases[i].number, cases[i].decimals);
		assert_written(&json, cases[i].text);
	}
}

static void text_stays_text(void **state UNUSED)
{
	struct json json = { 0 };

	json_open(&json, NULL, '{');
	json_string(&json, "a\"b", "\"},\\\n\x1b 25 °C \xff\xc3");
	json_close(&json, '}');
	assert_written(&json, "{\"a\\\"b\":\"\\\"},\\\\\\u000a\\u001b 25 °C ??\"}");
}

static void commas_go_between_members_at_every_depth(void **state UNUSED)
{
	struct json json = { 0 };

	json_open(&json, NULL, '{');
	json_open(&json, "empty", '[');
	json_close(&json, ']');
	json_open(&json, "list", '[');
	json_unsigned(&json, NULL, UINT64_MAX);
	json_bool(&json, NULL, false);
	json_string(&json, NULL, NULL);
	json_close(&json, ']');
	json_time(&json, "time", INT64_C(1700000000007));
	json_close(&json, '}');
	assert_written(
		&json,
		"{\"empty\":[],\"list\":[18446744073709551615,false,null],\"time\":\"2023-11-14T22:13:20.007Z\"}");
}

int run_json_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(numbers_are_rounded_and_never_invalid),
		cmocka_unit_test(text_stays_text),
		cmocka_unit_test(commas_go_between_members_at_every_depth),
	};

	return cmocka_run_group_tests_name("json", tests, NULL, NULL);
}

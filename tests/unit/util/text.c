#include <errno.h>
#include <stdio.h>

#include "bmsd/error.h"
#include "bmsd/report.h"
#include "bmsd/utf8.h"
#include "testing.h"

static void only_well_formed_printable_text_survives(UNUSED void **state)
{
	static const struct {
		const char *given, *expected;
	} cases[] = {
		{ "25 \xc2\xb0 \xe2\x82\xac \xf0\x9f\x94\x8b", "25 \xc2\xb0 \xe2\x82\xac \xf0\x9f\x94\x8b" },
		{ "a\nb\x1b[2J", "a?b?[2J" },
		{ "Latin-1 \xb0", "Latin-1 ?" },
		{ "cut \xe2\x82", "cut ??" },
		{ "overlong \xc0\xaf", "overlong ??" },
		{ "surrogate \xed\xa0\x80", "surrogate ???" },
		{ "noncharacter \xef\xbf\xbe", "noncharacter ???" },
		{ "C1 \xc2\x9b", "C1 ??" },
		{ "beyond \xf4\x90\x80\x80 \xff", "beyond ???? ?" },
	};
	char text[64];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		snprintf(text, sizeof(text), "%s", cases[i].given);
		utf8_sanitise(text, false);
		assert_string_equal(text, cases[i].expected);
	}
}

static void an_error_gathers_context_on_its_way_up(UNUSED void **state)
{
	struct error error;

	assert_int_equal(error_set(&error, -EIO, "no answer"), -EIO);
	assert_int_equal(error_prefix(&error, -EIO, "module %d", 3), -EIO);
	assert_string_equal(error.text, "module 3: no answer");
	assert_int_equal(error_prefix(NULL, -EIO, "nobody listens"), -EIO);
}

static void a_report_grows_as_needed(UNUSED void **state)
{
	struct report report = { .module = 7 };

	for (int i = 0; i < 200; i++)
		report_add(&report, "row", "pass", "number %d", i);
	assert_int_equal(report.n_rows, 200);
	assert_int_equal(report.rows[199].module, 7);
	assert_string_equal(report.rows[199].detail, "number 199");
	report_clear(&report);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_well_formed_printable_text_survives),
		cmocka_unit_test(an_error_gathers_context_on_its_way_up),
		cmocka_unit_test(a_report_grows_as_needed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

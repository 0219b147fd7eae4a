#include "fixture.h"

#include <errno.h>

#define CELL(capacity) \
	"version: 1\nname: a\nstrings: [{chains: [" SOLO("cells: 16", "") "]}]\ncell:\n  profile: lfp\n" capacity

static void mistakes_in_keys_are_named_with_place_and_remedy(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ USUAL "scan_peroid_ms: 50\n", "scan_peroid",
		  "unknown key 'scan_peroid_ms'; did you mean 'scan_period_ms'?" },
		{ USUAL "Scan-Period-MS: 50\n", "Scan-", "did you mean 'scan_period_ms'?" },
		{ USUAL "dbus: {colour: red}\n", "colour", "check its indentation: dbus takes period_ms" },
		{ CELL("  capacity: 100\n"), "capacity", "did you mean 'capacity_ah'?" },
		{ CELL(""), "cell:", "cell lacks 'capacity_ah'; add it" },
		{ CELL("  capacity_ah:\n"), "capacity_ah", "'capacity_ah' is empty; give it a value" },
		{ USUAL "name: again\n", "name", "duplicate key 'name', first given on line 2" },
		{ USUAL "scan_period_ms: ''\n", "scan_period_ms", "is empty; give it a value or remove it" },
		{ USUAL "scan_period_ms: ~\n", "scan_period_ms", "is empty" },
		{ USUAL "limits:\n", "limits", "'limits' is empty" },
		{ USUAL "dbus: {period_ms=5}\n", "period_ms", "write a colon and a space" },
		{ USUAL "dbus: 5\n", "5", "dbus must be a section" },
		{ USUAL "scan_period_ms: [1]\n", "scan_period_ms", "must be a number" },
		{ HEAD "strings: {name: a}\n", "strings", "must be a list, with '- '" },
		{ HEAD "strings: []\n", "strings", "has 0 items; write 1 to 16" },
		{ HEAD "strings: [main]\n", "main", "each item of strings must be a section" },
		{ HEAD "strings:\n-\n", NULL, "an item of strings is empty" },
		{ "just words\n", "just", "the file must be a section" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

static void mistakes_in_values_are_named_with_place_and_remedy(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ CELL("  capacity_ah: 2,5\n"), "2,5", "has a decimal comma; write 2.5" },
		{ USUAL "limits: {cell_overvoltage: {trip_v: 3,65, delay_ms: 5}}\n", "3,65",
		  "decimal comma; write 3.65" },
		{ USUAL "dbus: {period_ms: 1,000}\n", "1,000", "or a separator of thousands" },
		{ USUAL "limits: {cell_overvoltage: {trip_v: 3650}}\n", "3650",
		  "looks like millivolts; in volts, write 3.65" },
		{ USUAL "scan_period_ms: 0.1\n", "0.1", "looks like seconds; in milliseconds, write 100" },
		{ USUAL "scan_period_ms: 100ms\n", "100ms", "write digits alone" },
		{ USUAL "scan_period_ms: .nan\n", ".nan", "is not a number" },
		{ USUAL "scan_period_ms: 1e999\n", "1e999", "is not a number" },
		{ USUAL "scan_period_ms: 0xg\n", "0xg", "is not a number" },
		{ USUAL "scan_period_ms: 100.5\n", "100.5", "write a whole number" },
		{ USUAL "scan_period_ms: -100\n", "-100", "out of range; write 5 to 10000" },
		{ USUAL "balancing: {enabled: maybe}\n", "maybe", "write true or false" },
		{ USUAL "inverter: {profile: vitcron}\n", "vitcron", "did you mean 'victron'?" },
		{ USUAL "inverter: {profile: other}\n", "other", "write one of pylontech, sma, victron" },
		{ USUAL "inverter: {interface: sixteen_letters_}\n", "sixteen", "at most 15 bytes" },
		{ USUAL "mqtt: {username: \"a\\nb\"}\n", "\"a", "control character" },
		{ USUAL "mqtt: {username: \u201cme\u201d}\n", "\u201c", "curly quotes" },
		{ PACK(SOLO("cells: 16", ""), ", name: \"a/\\e[2J\""), "\"a/", "name 'a/?[2J' is not usable" },
		{ "version: 2\nname: a\ncell: {profile: lfp, capacity_ah: 1}\nstrings: [{chains: [" SOLO("cells: 7",
													 "") "]}]",
		  "2\nname", "version 2 is not supported; write 1" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

static void broken_yaml_is_explained(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ CELL("\tcapacity_ah: 1\n"), "\t", "a tab is used for indentation" },
		{ CELL("   capacity_ah: 1\n"), ": 1\n", "check the indentation" },
		{ USUAL "dbus: {period_ms: 5\nmqtt: {}\n", NULL,
		  "starts on line 8; write commas between the entries and close" },
		{ USUAL "mqtt: {url: \"tcp://a}\n", NULL, "close the quote" },
		{ USUAL "name: @home\n", "@", "in single quotes" },
		{ USUAL "# a bell \a\n", "\a", "invisible control character" },
		{ USUAL "mqtt: {username: \"a\\0b\"}\n", "\"a", "NUL character" },
		{ USUAL "dbus: &a {period_ms: *a}\n", "*a", "aliases" },
		{ USUAL "dbus: !!map {}\n", "!!", "tags" },
		{ USUAL "dbus: {[a]: 1}\n", "[a]", "a key must be a plain word" },
		{ USUAL "---\nname: b\n", "---", "a second document" },
		{ "```yaml\n" USUAL "```\n", "```yaml", "Markdown" },
		{ "# nothing\n", "#", "the file is empty" },
		{ "PK\x03\x04", "PK", "save it as plain text" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

static void all_mistakes_come_in_one_run_in_the_order_of_the_file(UNUSED void **state)
{
	static const char yaml[] = "limits:\n"
				   "  cell_undervoltage: {warn_v: 2.4, trip_v: 2.5}\n"
				   "  cell_overvoltage: {trip_v: 3650}\n"
				   "version: 1\n"
				   "version: 1\n"
				   "name:\n"
				   "cell: {profile: no-such-cell, capacity_ah: 100}\n"
				   "strings:\n"
				   "- chains: [" SOLO("cells: 17", "") "]\n"
								       "  swich: {type: none}\n";
	static const char *const places[] = { ":2:31:", ":3:30:", ":5:1:", ":6:1:", ":7:17:", ":9:", ":10:3:" };
	CLEANUP(text_free) char *problems = refused_bytes(yaml, strlen(yaml));
	const char *line = problems;

	assert_int_equal(count_lines(problems), ARRAY_SIZE(places));
	for (size_t i = 0; i < ARRAY_SIZE(places); i++, line = strchr(line, '\n') + 1)
		assert_memory_equal(line + strlen("pack.yaml"), places[i], strlen(places[i]));
}

static void assert_same_as_clean(const void *bytes, size_t size)
{
	struct config *clean = accepted(USUAL), *config = NULL;
	char *problems = NULL;
	struct error error;

	if (config_parse("pack.yaml", bytes, size, &config, &problems) < 0)
		fail_msg("%s", problems);
	if (config_check_reload(clean, config, &error) < 0)
		fail_msg("%s", error.text);
	config_free(clean);
	config_free(config);
}

static void files_as_people_save_them_give_the_same_result(UNUSED void **state)
{
	static const char *const files[] = {
		"\xef\xbb\xbf" USUAL,
		"# at 25 \xb0"
		"C\n" USUAL,
		"---\n" USUAL "\t\n\t# tabs that indent nothing\n---\n",
		USUAL "dbus:\n\u00a0\u00a0period_ms:\u00a01000\n",
		USUAL "dbus:\r\n  period_ms: 1000\r\n\x1a",
		PACK(CHAIN("SOLO16", "type: I2C, device: ' /dev/test-i2c ', address: '0x01', crc: Yes",
			   "{cells: \"16\"}", ""),
		     ", current: {type: AFE, shunt_ohm: \"5e-4\"}"),
	};
	char wide[2 * sizeof(USUAL)] = "\xff\xfe";

	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		assert_same_as_clean(files[i], strlen(files[i]));

	for (size_t i = 0; i < strlen(USUAL); i++)
		wide[2 + 2 * i] = USUAL[i];
	assert_same_as_clean(wide, sizeof(wide));
	assert_same_as_clean(wide + 2, sizeof(wide) - 2);
}

static void assert_repeated_is_refused(const char *start, const char *format, size_t count, const char *message)
{
	CLEANUP(text_free) char *yaml = NULL;
	size_t size;
	FILE *out = open_memstream(&yaml, &size);

	fputs(start, out);
	for (size_t i = 0; i < count; i++)
		for (const char *c = format; *c; c++)
			*c == '%' ? fprintf(out, "%zu", i) : fputc(*c, out);
	fclose(out);

	CLEANUP(text_free) char *problems = refused_bytes(yaml, size);

	assert_contains(problems, message);
	assert_in_range(count_lines(problems), 1, 101);
}

static void size_nesting_and_the_list_of_mistakes_are_bounded(UNUSED void **state)
{
	assert_repeated_is_refused(USUAL, "################", 65536, "larger than the limit of 1048576 bytes");
	assert_repeated_is_refused("a: ", "[", 500000, "nested more than 16 levels");
	assert_repeated_is_refused("", "key%: 1\n", 50000, "more than 256 keys");
	assert_repeated_is_refused(USUAL, "key%: 1\n", 200, "more mistakes than these 100");
}

static void a_file_that_cannot_be_read_is_a_problem_too(UNUSED void **state)
{
	static const char *const cases[][2] = {
		{ "/nonexistent/pack.yaml", "/nonexistent/pack.yaml: cannot read the file: No such file" },
		{ "/", "Is a directory" },
		{ "/dev/zero", "larger than the limit" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		CLEANUP(text_free) char *problems = NULL;
		struct config *config = NULL;

		assert_int_equal(config_load(cases[i][0], &config, &problems), -EINVAL);
		assert_contains(problems, cases[i][1]);
	}
}

int run_syntax_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(mistakes_in_keys_are_named_with_place_and_remedy),
		cmocka_unit_test(mistakes_in_values_are_named_with_place_and_remedy),
		cmocka_unit_test(broken_yaml_is_explained),
		cmocka_unit_test(all_mistakes_come_in_one_run_in_the_order_of_the_file),
		cmocka_unit_test(files_as_people_save_them_give_the_same_result),
		cmocka_unit_test(size_nesting_and_the_list_of_mistakes_are_bounded),
		cmocka_unit_test(a_file_that_cannot_be_read_is_a_problem_too),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

#include <errno.h>
#include <stdlib.h>

#include "publish/mqtt_command.h"
#include "suite.h"

static int parse(const char *text, struct mqtt_command *command, struct error *error)
{
	return mqtt_command_parse(text, strlen(text), command, error);
}

static void a_command_is_a_word_or_an_object(void **state UNUSED)
{
	struct mqtt_command command;

	assert_int_equal(parse(" disconnect\r\n", &command, NULL), 0);
	assert_int_equal(command.command.kind, COMMAND_DISCONNECT);
	assert_string_equal(command.string, "");

	assert_int_equal(parse("{\"string\": \"left\", \"command\": \"clear_faults\"}\n", &command, NULL), 0);
	assert_int_equal(command.command.kind, COMMAND_CLEAR_FAULTS);
	assert_string_equal(command.string, "left");

	assert_int_equal(
		parse("{\"command\":\"balance\",\"mode\":\"on\",\"cell\":3,\"duration_s\":60}", &command, NULL), 0);
	assert_int_equal(command.command.balance, BALANCE_FORCE_ON);
	assert_int_equal(command.command.cell, 3);
	assert_int_equal(command.command.duration_s, 60);
}

static void whatever_is_in_doubt_is_refused_with_its_cause(void **state UNUSED)
{
	static const struct {
		const char *payload, *cause;
	} cases[] = {
		{ "", "is not connect" },
		{ "connect now", "is not connect" },
		{ "[\"connect\"]", "is not connect" },
		{ "balance", "needs a JSON object" },
		{ "{}", "\"command\" is missing" },
		{ "{\"Command\":\"connect\"}", "\"command\" is missing" },
		{ "{\"command\":\"connect\"} junk", "not one JSON object" },
		{ "{\"command\":\"connect\"", "not one JSON object" },
		{ "{\"command\":\"connect\",\"command\":\"disconnect\"}", "given twice" },
		{ "{\"command\":\"connect\\u0000x\"}", "NUL" },
		{ "{\"command\":\"connect\",\"strnig\":\"left\"}", "takes no \"strnig\"" },
		{ "{\"command\":\"connect\",\"cell\":1}", "takes no \"cell\"" },
		{ "{\"command\":\"connect\",\"string\":\"\"}", "\"string\" must be a text" },
		{ "{\"command\":\"connect\",\"string\":null}", "\"string\" must be a text" },
		{ "{\"command\":\"connect\",\"string\":\"123456789012345678901234567890123\"}", "1 to 32 bytes" },
		{ "{\"command\":\"connect\",\"id\":{}}", "\"id\" must be" },
		{ "{\"command\":\"balance\"}", "needs a \"mode\"" },
		{ "{\"command\":\"balance\",\"mode\":true}", "\"mode\" must be" },
		{ "{\"command\":\"balance\",\"mode\":\"on\",\"cell\":1e999}", "whole number" },
		{ "{\"command\":\"balance\",\"mode\":\"on\",\"cell\":1.5}", "whole number" },
		{ "{\"command\":\"balance\",\"mode\":\"on\",\"cell\":0}", "whole number" },
		{ "{\"command\":\"balance\",\"mode\":\"on\",\"duration_s\":-1}", "whole number" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct mqtt_command command;
		struct error error = { "" };

		if (parse(cases[i].payload, &command, &error) != -EINVAL || !strstr(error.text, cases[i].cause))
			fail_msg("%s gave \"%s\"", cases[i].payload, error.text);
	}
}

static void size_is_limited_and_a_nul_ends_nothing(void **state UNUSED)
{
	struct mqtt_command command;
	struct error error;
	char padded[514];

	snprintf(padded, sizeof(padded), "%-513s", "connect");
	assert_int_equal(mqtt_command_parse(padded, 512, &command, &error), 0);
	assert_int_equal(mqtt_command_parse(padded, 513, &command, &error), -EINVAL);
	assert_contains(error.text, "512 bytes");
	assert_int_equal(mqtt_command_parse("connect\0junk", 12, &command, &error), -EINVAL);
}

static void the_answer_echoes_the_id_even_of_a_bad_command(void **state UNUSED)
{
	static const struct {
		const char *payload, *answer;
	} cases[] = {
		{ "{\"id\":17,\"command\":\"connect\"}", "{\"id\":17,\"command\":\"connect\",\"ok\":true," },
		{ "{\"id\":\"a\\\"b\",\"command\":\"fly\"}", "{\"id\":\"a\\\"b\",\"command\":null,\"ok\":false," },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct mqtt_command command;
		char *answer = mqtt_result_payload(&command, parse(cases[i].payload, &command, NULL), "text", true);

		assert_contains(answer, cases[i].answer);
		assert_contains(answer, "\"message\":\"text\",\"simulated\":true}");
		free(answer);
	}
}

int run_command_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_command_is_a_word_or_an_object),
		cmocka_unit_test(whatever_is_in_doubt_is_refused_with_its_cause),
		cmocka_unit_test(size_is_limited_and_a_nul_ends_nothing),
		cmocka_unit_test(the_answer_echoes_the_id_even_of_a_bad_command),
	};

	return cmocka_run_group_tests_name("commands", tests, NULL, NULL);
}

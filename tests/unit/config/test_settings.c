#include "fixture.h"

#define THERMISTOR(text) HEAD "  " text "\nstrings: [{chains: [" SOLO("cells: 16", "") "]}]\n"
#define POINT(celsius, ohm) "{temperature_c: " #celsius ", resistance_ohm: " #ohm "}"

static void settings_that_are_left_out_get_their_defaults(UNUSED void **state)
{
	struct config *config = accepted(USUAL);

	assert_int_equal(config->scan_period_ms, 100);
	assert_int_equal(config->stale_after_ms, 1000);
	assert_int_equal(config->dbus_period_ms, 1000);
	assert_near(config->protection.idle_current_a, 2, 1e-9);
	assert_near(config->protection.join_window_v, 0.32, 1e-9);
	assert_near(config->protection.backstop_margin_v, 0.05, 0);
	assert_int_equal(config->storage.max_events, 1000);
	assert_near(config->simulation.soc_pct, 60, 0);
	assert_false(config->mqtt.enabled || config->home_assistant.enabled || config->inverter.enabled);
	config_free(config);
}

static void defaults_follow_the_settings_that_they_depend_on(UNUSED void **state)
{
	struct config *config =
		accepted(USUAL "scan_period_ms: 400\n"
			       "dbus: {period_ms: 250}\n"
			       "mqtt: {url: 'ssl://[::1]:8883', period_ms: 30000, topic_prefix: site/bms/,\n"
			       "       username: me, password_file: secret, ca_file: /etc/ca.pem}\n"
			       "home_assistant: {}\n"
			       "inverter: {profile: sma}\n");

	assert_int_equal(config->stale_after_ms, 2000);
	assert_int_equal(config->dbus_period_ms, 250);
	assert_true(config->mqtt.enabled && config->home_assistant.enabled && config->inverter.enabled);
	assert_false(config->mqtt.allow_commands);
	assert_string_equal(config->mqtt.client_id, "bmsd-garage");
	assert_string_equal(config->mqtt.topic_prefix, "site/bms");
	assert_string_equal(config->mqtt.password_file, "/etc/test/secret");
	assert_string_equal(config->mqtt.ca_file, "/etc/ca.pem");
	assert_int_equal(config->mqtt.cells_period_ms, 30000);
	assert_int_equal(config->home_assistant.expire_after_s, 150);
	assert_int_equal(config->inverter.profile, INVERTER_SMA);
	config_free(config);
}

static void settings_that_could_not_work_are_refused(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ USUAL "stale_after_ms: 150\n", "150", "at least 200" },
		{ USUAL "mqtt: {url: localhost}\n", "localhost", "write tcp://HOST:PORT" },
		{ USUAL "mqtt: {url: 'tcp://'}\n", "'tcp", "not a broker's address" },
		{ USUAL "mqtt: {url: 'tcp://localhost:99999'}\n", "'tcp", "not a broker's address" },
		{ USUAL "mqtt: {url: 'tcp://me:pw@localhost'}\n", "'tcp", ": url holds a login; move it" },
		{ USUAL "mqtt: {url: 'tcp://localhost', ca_file: a}\n", "'tcp", "would not be encrypted" },
		{ USUAL "mqtt: {url: 'ssl://localhost', key_file: a.key}\n", "a.key", "key_file needs cert_file" },
		{ USUAL "mqtt: {topic_prefix: 'a/#'}\n", "'a/", "without + and #" },
		{ USUAL "mqtt: {username: a, password: b}\n", "password", "did you mean 'password_file'?" },
		{ USUAL "mqtt: {password_file: /pw}\n", "/pw", "needs username" },
		{ USUAL "mqtt: {username: a, password_file: b, password_credential: pw}\n", "pw", "keep one" },
		{ USUAL "mqtt: {username: a, password_credential: /pw}\n", "/pw", "a name, not a path" },
		{ USUAL "home_assistant: {enabled: true}\n", "home_assistant", "needs MQTT" },
		{ USUAL "mqtt: {period_ms: 30000}\nhome_assistant: {expire_after_s: 20}\n", "20}", "at least 90" },
		{ USUAL "mqtt: {cells_period_ms: 9000}\nhome_assistant: {cell_entities: true, expire_after_s: 20}\n",
		  "20}", "at least 27" },
		{ USUAL "inverter: {interface: /dev/can0}\n", "/dev/can0", "such as can0" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

static void a_thermistor_is_given_by_beta_coefficients_or_table(UNUSED void **state)
{
	struct config *config =
		accepted(THERMISTOR("fitted: {a: 1.129e-3, b: 2.341e-4, c: 8.775e-8, pullup_ohm: 6800}\n"
				    "  listed: {pullup_ohm: 10000, table: [" POINT(85, 1451) ", " POINT(
					    -20, 67770) ", " POINT(25, 10000) "]}"));
	const struct thermistor_config *thermistors = config->thermistors;

	assert_int_equal(config->n_thermistors, 3);
	assert_true(thermistors[0].kind == THERMISTOR_BETA && thermistors[0].beta_k == 3435);
	assert_true(thermistors[1].kind == THERMISTOR_STEINHART_HART && thermistors[1].c == 8.775e-8);
	assert_true(thermistors[2].kind == THERMISTOR_TABLE && thermistors[2].n_points == 3);
	assert_near(thermistors[2].points[0].resistance_ohm, 67770, 0);
	assert_near(thermistors[2].points[2].temperature_c, 85, 0);
	config_free(config);
}

static void a_thermistor_that_would_misread_is_refused(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ THERMISTOR("bad: {r25_ohm: 10000, pullup_ohm: 10000}"), "bad", "needs one curve" },
		{ THERMISTOR("bad: {r25_ohm: 10000, beta_k: 3435, a: 0.001, pullup_ohm: 10000}"), "bad",
		  "needs one curve" },
		{ THERMISTOR("bad: {r25_ohm: 47, beta_k: 3435, pullup_ohm: 10000}"), "47",
		  "kilohms; in ohms, write 47000" },
		{ THERMISTOR("bad: {a: 1.129e-3, b: 2.341e-5, c: 8.775e-8, pullup_ohm: 6800}"), "bad",
		  "check their exponents" },
		{ THERMISTOR("bad: {pullup_ohm: 1000, table: [" POINT(0, 100) ", " POINT(50, 119) "]}"), "table",
		  "falls as it warms" },
		{ THERMISTOR("bad: {pullup_ohm: 1000, table: [" POINT(0, 100) "]}"), "table", "write 2 to 64" },
		{ THERMISTOR("bad:"), "bad", "is empty" },
		{ THERMISTOR("b d: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}"), "b d", "is not usable" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

int run_setting_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(settings_that_are_left_out_get_their_defaults),
		cmocka_unit_test(defaults_follow_the_settings_that_they_depend_on),
		cmocka_unit_test(settings_that_could_not_work_are_refused),
		cmocka_unit_test(a_thermistor_is_given_by_beta_coefficients_or_table),
		cmocka_unit_test(a_thermistor_that_would_misread_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

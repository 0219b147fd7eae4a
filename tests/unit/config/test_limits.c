/* The figures are those of 100 Ah of the lfp profile: 0.5 C to charge and 1 C to discharge. */
#include "fixture.h"

#define LIMITS(text) USUAL "limits: {" text "}\n"
#define SENSOR(current) PACK(SOLO("cells: 16", ""), current)
#define OFF UNKNOWN

struct expectation {
	const char *yaml;
	enum limit_id id;
	struct limit_config limit;
};

static bool same(double a, double b)
{
	return known(b) ? a == b : !known(a);
}

static void assert_limits(const struct expectation *cases, size_t n_cases)
{
	for (size_t i = 0; i < n_cases; i++) {
		struct config *config = accepted(cases[i].yaml);
		struct limit_config got = config->limits[cases[i].id], wanted = cases[i].limit;

		config_free(config);
		if (!same(got.warn, wanted.warn) || !same(got.trip, wanted.trip) ||
		    !same(got.release, wanted.release) || got.delay_ms != wanted.delay_ms)
			fail_msg("row %zu gives %g, %g, %g, %u ms", i + 1, got.warn, got.trip, got.release,
				 got.delay_ms);
	}
}

static void defaults_come_from_the_profile_and_the_pack(UNUSED void **state)
{
	static const struct expectation cases[] = {
		{ USUAL, LIMIT_CELL_OVERVOLTAGE, { 3.6, 3.65, 3.4, 1000 } },
		{ USUAL, LIMIT_CELL_UNDERVOLTAGE, { 2.8, 2.5, 3.0, 1000 } },
		{ USUAL, LIMIT_CHARGE_OVERTEMPERATURE, { 45, 50, 43, 2000 } },
		{ USUAL, LIMIT_CHARGE_UNDERTEMPERATURE, { 3, 0, 5, 2000 } },
		{ USUAL, LIMIT_DISCHARGE_OVERTEMPERATURE, { 55, 60, 50, 2000 } },
		{ USUAL, LIMIT_DISCHARGE_UNDERTEMPERATURE, { -15, -20, -12, 2000 } },
		{ USUAL, LIMIT_STRING_OVERVOLTAGE, { OFF, OFF, OFF, 1000 } },
		{ USUAL, LIMIT_CELL_SPREAD, { 0.5, OFF, OFF, 10000 } },
		{ USUAL, LIMIT_TEMPERATURE_SPREAD, { 15, OFF, OFF, 10000 } },
		{ USUAL, LIMIT_TEMPERATURE_RISE, { 6, 12, 3, 5000 } },
		{ USUAL, LIMIT_DIE_OVERTEMPERATURE, { 100, 110, 90, 2000 } },
		{ USUAL, LIMIT_DEEP_DISCHARGE, { OFF, 2.0, 2.1, 3000 } },
		/* Twice the 0.784 V by which 58.4 V may be misread, and less than one cell. */
		{ USUAL, LIMIT_STACK_MISMATCH, { OFF, 1.568, 1.2544, 3000 } },
	};

	assert_limits(cases, ARRAY_SIZE(cases));
}

static void default_currents_stay_within_what_the_sensor_measures(UNUSED void **state)
{
	static const struct expectation cases[] = {
		{ USUAL, LIMIT_CHARGE_OVERCURRENT, { 55, 62.5, 50, 1000 } },
		{ USUAL, LIMIT_DISCHARGE_OVERCURRENT, { 110, 125, 100, 1000 } },
		{ USUAL, LIMIT_CHARGE_OVERCURRENT_FAST, { OFF, 125, 100, 0 } },
		{ USUAL, LIMIT_DISCHARGE_OVERCURRENT_FAST, { OFF, OFF, OFF, 0 } },
		{ SENSOR(", current: {type: afe, shunt_ohm: 0.001}"),
		  LIMIT_DISCHARGE_OVERCURRENT,
		  { 70.4, 80, 64, 1000 } },
		{ PACK(SOLO("cells: 16", ", options: {double_range: true}"),
		       ", current: {type: afe, shunt_ohm: 0.0005}"),
		  LIMIT_DISCHARGE_OVERCURRENT_FAST,
		  { OFF, 250, 200, 0 } },
		{ SENSOR(", current: {type: hwmon, device: /sys/a}"),
		  LIMIT_DISCHARGE_OVERCURRENT_FAST,
		  { OFF, 250, 200, 0 } },
		{ SENSOR(""), LIMIT_DISCHARGE_OVERCURRENT, { OFF, OFF, OFF, 1000 } },
		{ USUAL "- {chains: [" STACK("{count: 2, cells: 8}") "], current: {type: afe, shunt_ohm: 0.002}}\n",
		  LIMIT_CHARGE_OVERCURRENT,
		  { 35.2, 40, 32, 1000 } },
	};

	assert_limits(cases, ARRAY_SIZE(cases));
}

static void inherited_values_make_way_for_a_partial_override(UNUSED void **state)
{
	static const struct expectation cases[] = {
		{ LIMITS("cell_overvoltage: {trip_v: 3.55}"), LIMIT_CELL_OVERVOLTAGE, { 3.5, 3.55, 3.4, 1000 } },
		{ LIMITS("cell_overvoltage: {trip_v: 3.4, delay_ms: 0}"),
		  LIMIT_CELL_OVERVOLTAGE,
		  { 3.35, 3.4, 3.3, 0 } },
		{ LIMITS("cell_overvoltage: {trip_v: 3.7}"), LIMIT_CELL_OVERVOLTAGE, { 3.6, 3.7, 3.4, 1000 } },
		{ LIMITS("cell_undervoltage: {trip_v: 3.1}"), LIMIT_CELL_UNDERVOLTAGE, { 3.15, 3.1, 3.2, 1000 } },
		{ LIMITS("cell_undervoltage: {trip_v: 1.9}"), LIMIT_DEEP_DISCHARGE, { OFF, 1.7, 1.8, 3000 } },
		{ LIMITS("charge_undertemperature: {trip_c: 10}"),
		  LIMIT_CHARGE_UNDERTEMPERATURE,
		  { 13, 10, 15, 2000 } },
		{ LIMITS("charge_undertemperature: {trip_c: 44}"), LIMIT_CHARGE_OVERTEMPERATURE, { 45, 50, 47, 2000 } },
		{ LIMITS("discharge_overcurrent: {trip_a: 10}"), LIMIT_DISCHARGE_OVERCURRENT, { 8.8, 10, 8, 1000 } },
		{ LIMITS("discharge_overcurrent: {trip_a: 10}"), LIMIT_DISCHARGE_OVERCURRENT_FAST, { OFF, 20, 16, 0 } },
		{ LIMITS("string_overvoltage: {trip_v: 58}"), LIMIT_STRING_OVERVOLTAGE, { OFF, 58, 56.26, 1000 } },
		{ LIMITS("cell_spread: {trip_v: 0.25}"), LIMIT_CELL_SPREAD, { 0.22, 0.25, 0.2, 10000 } },
	};

	assert_limits(cases, ARRAY_SIZE(cases));
}

static void off_disables_an_optional_limit_or_one_of_its_levels(UNUSED void **state)
{
	static const struct expectation cases[] = {
		{ LIMITS("temperature_rise: off"), LIMIT_TEMPERATURE_RISE, { OFF, OFF, OFF, 0 } },
		{ LIMITS("temperature_rise: {trip_c_per_min: off}"), LIMIT_TEMPERATURE_RISE, { 6, OFF, OFF, 5000 } },
		{ LIMITS("temperature_rise: {warn_c_per_min: off}"), LIMIT_TEMPERATURE_RISE, { OFF, 12, 3, 5000 } },
		{ SENSOR("") "limits: {charge_overcurrent: off}", LIMIT_CHARGE_OVERCURRENT, { OFF, OFF, OFF, 0 } },
	};

	assert_limits(cases, ARRAY_SIZE(cases));
}

static void limits_that_could_not_protect_are_refused(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ LIMITS("cell_overvoltage: off"), "off", "cell_overvoltage cannot be switched off" },
		{ LIMITS("cell_undervoltage: false"), "false", "cell_undervoltage cannot be switched off" },
		{ LIMITS("cell_undervoltage: {trip_v: off}"), "off", "trip_v cannot be switched off" },
		{ LIMITS("cell_overvoltage: {warn_v: 3.7, trip_v: 3.6}"), "3.7", "write warn_v below trip_v of 3.6" },
		{ LIMITS("cell_overvoltage: {warn_v: 3.7}"), "3.7", "below the default trip_v of 3.65" },
		{ LIMITS("cell_undervoltage: {trip_v: 2.6, release_v: 2.60}"), "2.60",
		  "write release_v above trip_v of 2.6" },
		{ LIMITS("cell_undervoltage: {release_v: 3.7}"), "3.7",
		  "is where cell_overvoltage trips; write less than 3.65" },
		{ LIMITS("cell_undervoltage: {trip_v: 3.7}"), "3.7", "the first must be the lower" },
		{ LIMITS("charge_overtemperature: {trip_c: -5}"), "-5", "the first must be the lower" },
		{ LIMITS("deep_discharge: {trip_v: 2.6}"), "2.6",
		  "deep_discharge trips at 2.6 and cell_undervoltage at 2.5" },
		{ LIMITS("charge_overcurrent: {trip_a: 90}, charge_overcurrent_fast: {trip_a: 80}"), "90",
		  "must be the lower" },
		{ LIMITS("discharge_overcurrent: {trip_a: 200}"), "200", "the shunt measures only 200 A" },
		{ LIMITS("discharge_overcurrent_fast: {warn_a: 300}"), "300", "the shunt measures only 200 A" },
		{ LIMITS("discharge_overcurrent: {trip_a: -100}"), "-100", "out of range" },
		{ LIMITS("discharge_overcurrent: {trip_v: 100}"), "trip_v", "did you mean 'trip_a'?" },
		{ SENSOR("") "limits: {charge_overcurrent: {trip_a: 10}}", "charge_over", "needs a current sensor" },
		{ SENSOR("") "limits: {charge_overcurrent: {delay_ms: 9}}", "charge_over", "needs a current sensor" },
		{ LIMITS("string_overvoltage: {trip_v: 3.65}"), "3.65", "would always trip with 16 cells in series" },
		{ LIMITS("string_undervoltage: {trip_v: 400}"), "400", "write less than 58.4" },
		{ LIMITS("string_undervoltage: {release_v: 48}"), "48", "has no trip to release" },
		{ LIMITS("cell_overvoltage: 3.65"), "3.65", "must be a section" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

int run_limit_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(defaults_come_from_the_profile_and_the_pack),
		cmocka_unit_test(default_currents_stay_within_what_the_sensor_measures),
		cmocka_unit_test(inherited_values_make_way_for_a_partial_override),
		cmocka_unit_test(off_disables_an_optional_limit_or_one_of_its_levels),
		cmocka_unit_test(limits_that_could_not_protect_are_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

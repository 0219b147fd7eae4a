#include "afe/driver.h"
#include "testing.h"

/* Points of the common 10 kOhm, B25/85 = 3435 K part, and a published Steinhart-Hart set for a 10 kOhm one. */
static const struct thermistor_config beta = {
	.kind = THERMISTOR_BETA, .pullup_ohm = 10000, .r25_ohm = 10000, .beta_k = 3435
};
static const struct thermistor_config table = {
	.kind = THERMISTOR_TABLE,
	.pullup_ohm = 10000,
	.n_points = 4,
	.points = { { 0, 27280 }, { 25, 10000 }, { 50, 4160 }, { 85, 1451 } },
};
static const struct thermistor_config steinhart_hart = {
	.kind = THERMISTOR_STEINHART_HART,
	.pullup_ohm = 10000,
	.a = 1.129241e-3,
	.b = 2.341077e-4,
	.c = 8.775468e-8,
};

static double at_ohm(const struct thermistor_config *thermistor, double resistance_ohm)
{
	return thermistor_temperature_c(thermistor, resistance_ohm / (resistance_ohm + 10000));
}

static void each_kind_of_curve_gives_the_parts_temperatures(UNUSED void **state)
{
	assert_near(at_ohm(&beta, 10000), 25, 0.001);
	assert_near(at_ohm(&beta, 1451), 85, 0.05);
	assert_near(at_ohm(&table, 27280), 0, 0.001);
	assert_near(at_ohm(&table, 5827), 40, 0.2);
	assert_near(at_ohm(&table, 42470), -10, 0.4);
	assert_near(at_ohm(&steinhart_hart, 32650), 0, 0.05);
	assert_near(at_ohm(&steinhart_hart, 3603), 50, 0.05);
}

static void a_temperature_turns_back_into_its_ratio(UNUSED void **state)
{
	assert_near(thermistor_ratio(&table, 50), 4160.0 / 14160, 1e-6);
	assert_near(thermistor_ratio(&steinhart_hart, 0), 32650.0 / 42650, 1e-3);
	assert_true(isnan(thermistor_ratio(&beta, NAN)));
}

static void the_ends_of_the_range_are_faults_and_no_temperatures(UNUSED void **state)
{
	struct module_config config = { .temperatures = { { 1, &beta }, { 2, &beta }, { 3, &beta }, { 4, &beta } } };
	struct module_scan scan = { 0 };

	afe_scan_temperature(&scan, &config, 0, 0.999);
	afe_scan_temperature(&scan, &config, 1, 0.001);
	afe_scan_temperature(&scan, &config, 2, 0.5);
	afe_scan_temperature(&scan, &config, 3, NAN);
	assert_int_equal(scan.thermistors_open, 0x1);
	assert_int_equal(scan.thermistors_shorted, 0x2);
	assert_true(isnan(scan.temperature_c[0]) && isnan(scan.temperature_c[1]) && isnan(scan.temperature_c[3]));
}

static void cells_map_to_the_channels_in_use(UNUSED void **state)
{
	struct module_config four_cells = { .channels = 0x33 };

	assert_int_equal(afe_cells_to_channels(&four_cells, 0x5), 0x11);
	assert_int_equal(afe_channels_to_cells(&four_cells, 0x2e), 0xa);
}

static void a_trip_outranks_an_advisory_in_a_modules_text(UNUSED void **state)
{
	struct module_scan scan = { 0 };

	afe_scan_alarm(&scan, ALARM_ADVISORY, "minor");
	afe_scan_alarm(&scan, ALARM_INTERNAL, "first trip");
	afe_scan_alarm(&scan, ALARM_OVERVOLTAGE, "second trip");
	assert_string_equal(scan.alarm_text, "first trip");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_kind_of_curve_gives_the_parts_temperatures),
		cmocka_unit_test(a_temperature_turns_back_into_its_ratio),
		cmocka_unit_test(the_ends_of_the_range_are_faults_and_no_temperatures),
		cmocka_unit_test(cells_map_to_the_channels_in_use),
		cmocka_unit_test(a_trip_outranks_an_advisory_in_a_modules_text),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

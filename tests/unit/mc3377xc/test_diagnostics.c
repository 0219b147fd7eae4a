/* Each diagnostic and each fault flag against the model's matching defect. */
#include <stdio.h>

#include "mc3377xc/fixture.h"

#define OPTIONS "second_current_path: true, diagnostic_interval_ms: 100"
#define PINS "temperatures: [{input: 1, thermistor: ntc}], aux: [{name: fan, pin: 4, type: output}]}"

static const struct pack packs[] = {
	{ .options = OPTIONS, .modules = "{count: 2, cells: 6, " PINS },
	{ .chip = "mc33771c", .bus = ON_SPI, .options = OPTIONS, .modules = "{cells: 9, " PINS },
};

static const struct {
	const char *defect, *test, *detail;
	unsigned alarm;
} defects[] = {
	{ "open_wire_switch 1", "open wire", "CT2", ALARM_SELF_TEST },
	{ "adc_a_reference", "references", "ADC1-A reads 1.1", ALARM_SELF_TEST },
	{ "adc_b_reference", "references", "ADC1-A reads 1.18", ALARM_SELF_TEST },
	{ "cell_gain 1", "cell gain", "CT2", ALARM_SELF_TEST },
	{ "cell_leak 1", "cell leakage", "CT2", ALARM_SELF_TEST },
	{ "cell_leak_reverse 1", "cell leakage", "CT2", ALARM_SELF_TEST },
	{ "ov_comparator 1", "cell comparators", "CT2 misses an overvoltage", ALARM_SELF_TEST },
	{ "uv_comparator 1", "cell comparators", "CT2 misses an undervoltage", ALARM_SELF_TEST },
	{ "balancer_open 1", "balancers open", "CB2", ALARM_ADVISORY },
	{ "balancer_stuck_on 1", "balancers open", "CB2", ALARM_ADVISORY },
	{ "balancer_short 1", "balancers shorted", "CB2", ALARM_ADVISORY },
	{ "ot_comparator 1", "pin comparators", "AN1 misses an overtemperature", ALARM_SELF_TEST },
	{ "ut_comparator 1", "pin comparators", "AN1 misses an undertemperature", ALARM_SELF_TEST },
	{ "pin_open 1", "pins open", "AN1", ALARM_SELF_TEST },
	{ "current_offset", "current offset", "uV", ALARM_SELF_TEST },
	{ "current_gain", "current gain", "mV", ALARM_SELF_TEST },
	{ "shunt_open", "shunt open", "ISENSE", ALARM_SELF_TEST },
	{ "fuse_single_error", "calibration", "corrected", ALARM_ADVISORY },
	{ "pin_short_high 4", "supplies and flags", "shorted", ALARM_ADVISORY },
	{ "vcom_high", "supplies and flags", "VCOM is too high", ALARM_INTERNAL },
	{ "vcom_low", "supplies and flags", "VCOM is too low", ALARM_INTERNAL },
	{ "vana_high", "supplies and flags", "analog supply is too high", ALARM_INTERNAL },
	{ "vana_low", "supplies and flags", "analog supply is too low", ALARM_INTERNAL },
	{ "ground_loss", "supplies and flags", "ground", ALARM_INTERNAL },
	{ "oscillator", "supplies and flags", "oscillator", ALARM_ADVISORY },
	{ "fuse_double_error", "supplies and flags", "double error", ALARM_INTERNAL },
	{ "fuse_load", "supplies and flags", "did not load", ALARM_INTERNAL },
};

static void a_healthy_chip_passes_every_diagnostic(UNUSED void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(packs); i++) {
		start(packs[i]);
		bench_sim(bench, "load 20");
		assert_int_equal(ask(AFE_REQUEST_SELF_TEST, 0), 0);
		assert_int_equal(report.n_rows, 16);
		for (const struct report_row *test = report.rows; test < report.rows + report.n_rows; test++)
			if (strcmp(test->value, "pass") != 0)
				fail_msg("%s: %s, %s", test->name, test->value, test->detail);
		run_healthy_ms(5000);
	}
}

static void healthy_cells_pass_at_every_voltage(UNUSED void **state)
{
	start((struct pack){ .options = "diagnostic_interval_ms: 100, open_wire_period_s: 1",
			     .top_level = "limits:\n"
					  "  cell_overvoltage: {warn_v: 4.35, trip_v: 4.4, release_v: 4.3}\n"
					  "  cell_undervoltage: {warn_v: 1.45, trip_v: 1.4, release_v: 1.5}" });
	for (int millivolts = 1500; millivolts <= 4300; millivolts += 200) {
		bench_sim(bench, "cell all voltage %.3f", (millivolts + 5) / 1000.0);
		run_healthy_ms(1500);
	}
}

static void each_defect_fails_its_test_on_request(UNUSED void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(packs) * ARRAY_SIZE(defects); i++) {
		size_t which = i / ARRAY_SIZE(packs);

		start(packs[i % ARRAY_SIZE(packs)]);
		bench_sim(bench, "chip 1 defect %s", defects[which].defect);
		assert_int_equal(ask(AFE_REQUEST_SELF_TEST, 0), 0);

		const struct report_row *test = row(defects[which].test);

		if (strcmp(test->value, "fail") != 0 || !strstr(test->detail, defects[which].detail))
			fail_msg("%s: %s: %s, %s", defects[which].defect, test->name, test->value, test->detail);
	}
}

static void routine_running_finds_each_defect_and_sees_its_repair(UNUSED void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(defects); i++) {
		start(packs[0]);
		bench_sim(bench, "chip 1 defect %s", defects[i].defect);
		bench_run_ms(bench, 4000);
		if (!(bench->scan->modules[0].alarms & defects[i].alarm) || bench->scan->modules[1].alarms)
			fail_msg("%s gives alarms 0x%X: %s", defects[i].defect, bench->scan->modules[0].alarms,
				 bench->scan->modules[0].alarm_text);
		if (defects[i].alarm == ALARM_ADVISORY)
			assert_int_equal(bench->scan->modules[0].alarms & TRIPS, 0);

		bench_sim(bench, "chip 1 repair %s", defects[i].defect);
		/* The fuses are read only at a reset. */
		if (strncmp(defects[i].defect, "fuse", 4) == 0)
			bench_sim(bench, "chip 1 reset");
		bench_run_ms(bench, 2000);
		run_healthy_ms(300);
	}
}

static void the_second_current_path_exposes_a_shunt_that_reads_nothing(UNUSED void **state)
{
	start(packs[0]);
	bench_sim(bench, "load 20");
	bench_sim(bench, "chip 1 defect shunt_open");
	assert_int_equal(ask(AFE_REQUEST_SELF_TEST, 0), 0);
	assert_string_equal(row("second current path")->value, "fail");
}

static void weak_supplies_of_the_mc33772c_trip_until_they_recover(UNUSED void **state)
{
	static const char *const cases[][2] = { { "vcp_low", "VCP_UV" }, { "vpre_low", "VPRE_UV" } };

	start(packs[0]);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		bench_sim(bench, "chip 2 defect %s", cases[i][0]);
		bench_run_ms(bench, 200);
		for (int scan = 0; scan < 5; scan++) {
			bench_scan(bench);
			assert_int_equal(bench->scan->modules[1].alarms, ALARM_INTERNAL);
			assert_contains(bench->scan->modules[1].alarm_text, cases[i][1]);
		}
		bench_sim(bench, "chip 2 repair %s", cases[i][0]);
		bench_run_ms(bench, 200);
		run_healthy_ms(300);
	}
}

static void converters_that_are_flagged_or_hang_give_no_readings(UNUSED void **state)
{
	start(packs[0]);
	bench_sim(bench, "chip 1 defect vana_low");
	bench_sim(bench, "chip 2 defect conversion_hangs");
	bench_scan(bench);
	assert_true(bench->scan->modules[0].alarms & ALARM_INTERNAL);
	assert_false(known(bench->scan->modules[0].cell_v[0]) || known(bench->scan->current_a));
	assert_false(bench->scan->modules[1].fresh);
	assert_contains(bench->scan->problem, "module 2 did not finish");
}

static void a_repair_does_not_wait_for_a_slow_round(UNUSED void **state)
{
	static const char *const lasting[] = { "shunt_open", "diagnostic_hangs" };

	for (size_t i = 0; i < ARRAY_SIZE(lasting); i++) {
		build((struct pack){ .options = "diagnostic_interval_ms: 3600000" });
		bench_sim(bench, "chip 1 defect %s", lasting[i]);
		bench_run_ms(bench, 200000);
		assert_true(!bench->scan->modules[0].fresh || bench->scan->modules[0].alarms == ALARM_SELF_TEST);
		bench_sim(bench, "chip 1 repair %s", lasting[i]);
		bench_run_ms(bench, 12000);
		run_healthy_ms(300);
	}
}

static void an_open_wire_or_shunt_shows_in_the_very_first_scan(UNUSED void **state)
{
	for (unsigned tap = 0; tap <= 5; tap++) {
		build((struct pack){ .bus = ON_SPI, .modules = "{cells: 5}" });
		bench_sim(bench, "wire %u open", tap);
		bench_scan(bench);
		assert_int_equal(bench->scan->modules[0].open_taps, BIT(tap));
	}

	build(packs[0]);
	bench_sim(bench, "chip 1 defect shunt_open");
	bench_scan(bench);
	assert_int_equal(bench->scan->modules[0].alarms, ALARM_SELF_TEST);
}

static void a_module_that_turns_up_late_has_its_wires_checked_at_once(UNUSED void **state)
{
	build(packs[0]);
	bench_sim(bench, "link break 2");
	bench_sim(bench, "wire 8 open");
	bench_scan(bench);
	bench_sim(bench, "link ok");
	for (int scan = 0; scan < 10 && !bench->scan->modules[1].fresh; scan++)
		bench_scan(bench);
	assert_int_equal(bench->scan->modules[1].open_taps, BIT(2));
}

static void a_thermal_shutdown_is_reported_once_the_chip_is_back(UNUSED void **state)
{
	start(packs[0]);
	bench_sim(bench, "die 2 190");
	bench_run_ms(bench, 300);
	assert_false(bench->scan->modules[1].fresh);
	bench_sim(bench, "die 2 60");
	for (int scan = 0; scan < 10 && !bench->scan->modules[1].fresh; scan++)
		bench_scan(bench);
	assert_contains(bench->scan->modules[1].alarm_text, "thermal shutdown");
	run_healthy_ms(300);
}

static void an_open_wire_is_not_blamed_on_the_chip_nor_a_dead_cell_on_a_wire(UNUSED void **state)
{
	start(packs[0]);
	bench_sim(bench, "wire 3 open");
	bench_sim(bench, "cell 9 voltage 0.2");
	for (int scan = 0; scan < 150; scan++) {
		bench_scan(bench);
		assert_false((bench->scan->modules[0].alarms | bench->scan->modules[1].alarms) & ALARM_SELF_TEST);
	}
	assert_int_equal(bench->scan->modules[0].open_taps, BIT(3));
	assert_int_equal(bench->scan->modules[1].open_taps, 0);
	assert_int_equal(bench->scan->modules[1].alarms, ALARM_UNDERVOLTAGE);
}

static void every_module_of_the_longest_chain_has_its_wires_checked_in_the_period(UNUSED void **state)
{
	start((struct pack){ .modules = "{count: 63, cells: 6}" });
	run_healthy_ms(1);
	for (unsigned module = 0; module < 63; module += 31)
		bench_sim(bench, "wire %u open", 6 * module + 2);
	bench_run_ms(bench, 10300);
	for (unsigned module = 0; module < 63; module++)
		assert_int_equal(bench->scan->modules[module].open_taps, module % 31 ? 0 : BIT(2));
}

static void a_hot_thermistor_is_not_taken_for_an_open_pin(UNUSED void **state)
{
	start((struct pack){ .modules =
				     "{cells: 6, aux: [{name: board, pin: 1, type: temperature, thermistor: ntc}]}" });
	bench_sim(bench, "aux board 145");
	run_healthy_ms(100);
	assert_int_equal(ask(AFE_REQUEST_SELF_TEST, 0), 0);
	assert_string_equal(row("pins open")->value, "skipped");
}

static void a_shorted_balancer_is_left_out_while_the_others_go_on(UNUSED void **state)
{
	start((struct pack){ .options = "diagnostic_interval_ms: 0" });
	bench_sim(bench, "chip 2 defect balancer_short 1");
	bench->demand.balance[1] = 0x0006;
	bench_run_ms(bench, 5000);
	assert_int_equal(bench->scan->modules[1].balancing, 0x0004);
	assert_int_equal(bench->scan->modules[1].alarms, ALARM_ADVISORY);
	assert_contains(bench->scan->modules[1].alarm_text, "CB2 is shorted");

	bench_sim(bench, "chip 2 repair balancer_short 1");
	bench_run_ms(bench, 2500);
	run_healthy_ms(100);
	assert_int_equal(bench->scan->modules[1].balancing, 0x0006);
}

static void a_failed_diagnostic_can_be_made_a_warning(UNUSED void **state)
{
	start((struct pack){ .options = "failed_diagnostic: warn" });
	bench_sim(bench, "chip 1 defect cell_gain 0");
	assert_int_equal(ask(AFE_REQUEST_SELF_TEST, 0), 0);
	bench_scan(bench);
	assert_int_equal(bench->scan->modules[0].alarms, ALARM_ADVISORY);
}

static void calibration_that_did_not_load_stays_a_trip(UNUSED void **state)
{
	build((struct pack){ 0 });
	bench_sim(bench, "chip 2 defect fuse_load");
	bench_scan(bench);
	/* The fuses load only at a reset, so from here on nothing sets the flag again. */
	bench_sim(bench, "chip 2 repair fuse_load");
	for (int scan = 0; scan < 20; scan++) {
		bench_scan(bench);
		assert_int_equal(bench->scan->modules[1].alarms, ALARM_INTERNAL);
	}
}

static void waking_a_missing_module_leaves_no_errors_in_those_before_it(UNUSED void **state)
{
	start((struct pack){ 0 });
	bench_sim(bench, "link break 2");
	for (int scan = 0; scan < 20; scan++) {
		bench_scan(bench);
		assert_int_equal(peek(0, 0x23) >> 8, 0);
	}
}

int run_diagnostic_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_healthy_chip_passes_every_diagnostic),
		TEST(healthy_cells_pass_at_every_voltage),
		TEST(each_defect_fails_its_test_on_request),
		TEST(routine_running_finds_each_defect_and_sees_its_repair),
		TEST(the_second_current_path_exposes_a_shunt_that_reads_nothing),
		TEST(weak_supplies_of_the_mc33772c_trip_until_they_recover),
		TEST(converters_that_are_flagged_or_hang_give_no_readings),
		TEST(a_repair_does_not_wait_for_a_slow_round),
		TEST(an_open_wire_or_shunt_shows_in_the_very_first_scan),
		TEST(a_module_that_turns_up_late_has_its_wires_checked_at_once),
		TEST(a_thermal_shutdown_is_reported_once_the_chip_is_back),
		TEST(an_open_wire_is_not_blamed_on_the_chip_nor_a_dead_cell_on_a_wire),
		TEST(every_module_of_the_longest_chain_has_its_wires_checked_in_the_period),
		TEST(a_hot_thermistor_is_not_taken_for_an_open_pin),
		TEST(a_shorted_balancer_is_left_out_while_the_others_go_on),
		TEST(calibration_that_did_not_load_stays_a_trip),
		TEST(waking_a_missing_module_leaves_no_errors_in_those_before_it),
		TEST(a_failed_diagnostic_can_be_made_a_warning),
	};

	return cmocka_run_group_tests_name("diagnostics", tests, NULL, NULL);
}

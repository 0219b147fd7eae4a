/* Each diagnostic passes on a sound chip, and fails on the defect that it looks for. */
#include "max17852/fixture.h"

#define ROUND_MS 5500

/* The alarm is what routine scanning raises by itself; 0 for a check that runs only on request. */
static const struct defect {
	const char *name, *check, *detail;
	unsigned alarm;
} defects[] = {
	{ "vaa_low", "supply", "pass", ALARM_SELF_TEST },
	{ "reference_drift", "second_reference", "pass", ALARM_SELF_TEST },
	{ "comparator_offset", "comparator_path", "pass", ALARM_SELF_TEST },
	{ "comparator_offset", "monitors", "ALRTCOMPACC", ALARM_SELF_TEST },
	{ "comparator_offset", "comparator", "14", ALARM_SELF_TEST },
	{ "cell_gain", "cell_gain", "pass", ALARM_SELF_TEST },
	{ "adc_offset", "offset", "pass", ALARM_SELF_TEST },
	{ "dac_stuck_bit", "dac_high", "pass", ALARM_SELF_TEST },
	{ "dac_stuck_bit", "dac_low", "pass", ALARM_SELF_TEST },
	{ "thrm_offset", "thermistor_offset", "pass", ALARM_SELF_TEST },
	{ "level_shifter_offset", "level_shifter", "pass", ALARM_SELF_TEST },
	{ "adc_stuck_high", "zero_scale", "pass", ALARM_SELF_TEST },
	{ "adc_stuck_low", "full_scale", "pass", ALARM_SELF_TEST },
	{ "switch_open 9", "switch_open", ": 10", ALARM_SELF_TEST },
	{ "switch_short 4", "switch_short", ": 5", ALARM_SELF_TEST },
	{ "cell_pin_open 7", "cell_pins", ": 7", ALARM_SELF_TEST },
	{ "cell_adc_offset 2", "comparator", ": 3", ALARM_SELF_TEST },
	{ "csa_offset", "current_amplifier", "codes", ALARM_ADVISORY },
	{ "csa_gain", "current_amplifier", "codes", ALARM_ADVISORY },
	{ "calibration", "monitors", "ALRTCAL", ALARM_SELF_TEST },
	{ "oscillator", "monitors", "ALRTOSC1", ALARM_INTERNAL },
	{ "vddl_open", "monitors", "ALRTVDDL", ALARM_INTERNAL },
	{ "gndl_open", "monitors", "ALRTGNDL", ALARM_INTERNAL },
	{ "hv_low", "monitors", "ALRTHVUV", ALARM_INTERNAL },
	{ "hv_headroom", "monitors", "ALRTHVHDRM", ALARM_INTERNAL },
	{ "hv_high", "monitors", "ALRTHVOV", ALARM_ADVISORY },
	{ "dcin_mux", "monitors", "ALRTDCINMUX", ALARM_INTERNAL },
	{ "aux_overvoltage 0", "monitors", "ALRTAUXPRTCT", ALARM_ADVISORY },
	{ "csa_pin_open", "shunt_pins", "0x3FF", ALARM_ADVISORY },
	{ "switch_short 2", "input_paths", "3" },
	{ "mux_resistance 5", "multiplexer", ": 6" },
	{ "aux_pin_open 0", "aux_pins", ": 0" },
	{ "alu_stuck_bit", "alu", "off by" },
	{ "alert_logic_dead", "alert_logic", "forced" },
	{ "rom_crc", "rom_crc", "stored" },
	{ "register_upset 32", "settings", "1 registers" },
};

static void self_test(struct bench *bench, size_t module)
{
	assert_string_equal(request(bench, (struct afe_request){ AFE_REQUEST_SELF_TEST, module }), "");
}

static void expect_all_to_pass(struct bench *bench, size_t module)
{
	self_test(bench, module);
	for (const struct report_row *each = rows()->rows; each < rows()->rows + rows()->n_rows; each++)
		if (strcmp(each->value, "pass") != 0)
			fail_msg("%s: %s: %s", each->name, each->value, each->detail);
}

static void each_check_fails_on_its_defect_and_passes_without_it(UNUSED void **state)
{
	for (const struct defect *defect = defects; defect < defects + ARRAY_SIZE(defects); defect++) {
		struct bench *bench = pack_new((struct pack){ .count = 2,
							      .options = "supply: top_cell",
							      .current = "{type: afe, module: 2, shunt_ohm: 0.001}" });

		run_healthy_ms(bench, 100);
		expect_all_to_pass(bench, 1);

		bench_sim(bench, "chip 2 defect %s", defect->name);
		if (defect->alarm) {
			bench_run_ms(bench, ROUND_MS);
			expect_all_fresh(bench);
			assert_int_equal(bench->scan->modules[0].alarms, 0);
			if (!(bench->scan->modules[1].alarms & defect->alarm))
				fail_msg("routine scanning missed %s", defect->name);
		}
		self_test(bench, 1);
		if (strcmp(row(defect->check)->value, "fail") != 0)
			fail_msg("%s missed %s: %s", defect->check, defect->name, row(defect->check)->detail);
		assert_contains(row(defect->check)->detail, defect->detail);

		bench_sim(bench, "chip 2 ok");
		bench_run_ms(bench, 2 * ROUND_MS);
		run_healthy_ms(bench, 200);
	}
}

static void spi_reports_its_own_clock_faults(UNUSED void **state)
{
	static const char *const cases[][2] = { { "spi_oscillator", "ALRTOSC3" },
						{ "spi_internal_bus", "ALRTINTBUS" } };
	struct bench *bench = pack_new((struct pack){ SPI });

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		run_healthy_ms(bench, 200);
		bench_sim(bench, "chip 1 defect %s", cases[i][0]);
		bench_run_ms(bench, 300);
		assert_int_equal(bench->scan->modules[0].alarms, ALARM_INTERNAL);
		assert_contains(bench->scan->modules[0].alarm_text, cases[i][1]);
		bench_sim(bench, "chip 1 ok");
		bench_run_ms(bench, 200);
	}
}

static void open_wire_is_named_at_every_tap_while_balancing(UNUSED void **state)
{
	for (unsigned tap = 0; tap <= 9; tap++) {
		struct bench *bench = pack_new((struct pack){ SPI, .module = "cells: 9" });

		bench->demand.balance[0] = 0x0011;
		run_healthy_ms(bench, 100);
		bench_sim(bench, "wire %u open", tap);
		bench_run_ms(bench, ROUND_MS);
		assert_int_equal(bench->scan->modules[0].open_taps, BIT(tap));
		assert_false(bench->scan->modules[0].alarms & ALARM_SELF_TEST);
		self_test(bench, 0);
		assert_string_equal(row("sense_wires")->value, "fail");
	}
}

static void wire_that_is_open_at_the_start_shows_in_the_first_scan(UNUSED void **state)
{
	static const char *const buses[] = { UART, SPI, BRIDGE };

	for (size_t i = 0; i < ARRAY_SIZE(buses); i++) {
		for (unsigned tap = 0; tap <= 14; tap += 7) {
			struct bench *bench = pack_new((struct pack){ buses[i] });

			bench_sim(bench, "wire %u open", tap);
			bench_scan(bench);
			assert_int_equal(bench->scan->modules[0].open_taps, BIT(tap));
		}
	}
}

static void module_whose_wires_could_not_be_checked_at_the_start_is_checked_before_it_counts(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .count = 2 });

	bench_sim(bench, "wire 28 open");
	bench_sim(bench, "chip 2 stuck");
	bench_run_ms(bench, 300);
	bench_sim(bench, "chip 2 ok");
	for (int i = 0; i < 3; i++) {
		bench_scan(bench);
		assert_true(!bench->scan->modules[1].fresh || bench->scan->modules[1].open_taps == BIT(14));
	}
	expect_all_fresh(bench);
}

/* As under a motor drive or a single-phase inverter, no two conversions see the same voltage. */
static void ripple_on_the_cells_fails_no_check(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .module = "cells: 3" });

	bench_sim(bench, "cell all free");
	bench_sim(bench, "noise 0.08");
	run_healthy_ms(bench, 60 * ROUND_MS);
}

static void wire_check_is_skipped_where_the_drop_is_too_small_to_see(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .top_keys = "balancing: {resistor_ohm: 1000}" });

	run_healthy_ms(bench, ROUND_MS);
	self_test(bench, 0);
	assert_string_equal(row("sense_wires")->value, "skipped");
}

static void upset_threshold_is_put_right_by_routine_scanning(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .count = 2 });

	run_healthy_ms(bench, 100);

	unsigned threshold = peek(bench, 1, 0x20);

	bench_sim(bench, "chip 2 defect register_upset 32");
	assert_int_not_equal(peek(bench, 1, 0x20), threshold);
	run_healthy_ms(bench, 20000);
	assert_int_equal(peek(bench, 1, 0x20), threshold);
}

static void chip_that_cannot_be_trusted_gives_no_readings_or_trips_from_the_start(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .count = 2 });

	bench_sim(bench, "chip 2 defect wrong_model");
	bench_scan(bench);
	assert_contains(bench->scan->problem, "module 2 is no MAX17852");

	bench = pack_new((struct pack){ .count = 2 });
	bench_sim(bench, "chip 2 defect rom_crc");
	bench_scan(bench);
	assert_int_equal(bench->scan->modules[1].alarms, ALARM_SELF_TEST);

	bench_sim(bench, "chip 1 defect scan_timeout");
	bench->demand.balance[0] = 1;
	for (int i = 0; i < 5; i++) {
		bench_scan(bench);
		assert_false(bench->scan->modules[0].fresh);
		assert_int_equal(bench->boards[0].bleeding, 0);
	}
}

static void dead_pump_monitor_and_a_receiver_with_one_wire_are_found(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .count = 2 });

	bench_sim(bench, "chip 2 defect rxp_open");
	bench_sim(bench, "chip 1 defect hv_monitor_dead");
	bench_scan(bench);
	assert_contains(bench->scan->modules[1].alarm_text, "ALRTCOMMSE");
	assert_string_equal(command(bench, 0, "test-charge-pump", ""), "");
	assert_string_equal(row("charge_pump_monitor")->value, "fail");
}

static void module_whose_balancing_timer_stands_still_is_not_bled(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .count = 2 });

	bench->demand.balance[0] = bench->demand.balance[1] = 1;
	bench_sim(bench, "chip 2 defect balance_timer_stuck");
	bench_run_ms(bench, 1600);
	assert_int_equal(peek(bench, 0, 0x6F), 1);
	assert_int_equal(peek(bench, 1, 0x6F), 0);
	assert_int_equal(bench->scan->modules[1].balancing, 0);
	assert_contains(bench->scan->modules[1].alarm_text, "timer does not run");

	bench_sim(bench, "chip 2 ok");
	bench_run_ms(bench, 3000);
	run_healthy_ms(bench, 100);
	assert_int_equal(peek(bench, 1, 0x6F), 1);
}

static void diagnostics_never_pull_the_alert_line_even_for_a_moment(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ SPI, .chain_keys = "alert: {chip: gpiochip0, line: 4}" });
	struct platform *platform = sim_platform(bench->sim);
	struct gpio_port *alert;

	/* With cells this far apart the comparator is made to flag them. */
	bench_sim(bench, "cell 3 voltage 3.45");
	run_healthy_ms(bench, 100);
	assert_int_equal(platform->open_gpio(platform, &bench->config->strings->chains->alert, GPIO_INPUT_WITH_EDGES,
					     &alert, NULL),
			 0);
	run_healthy_ms(bench, ROUND_MS);
	expect_all_to_pass(bench, 0);
	assert_int_equal(alert->wait_edges(alert, 0), 0);

	bench_sim(bench, "cell 3 voltage 3.9");
	bench_scan(bench);
	assert_true(alert->wait_edges(alert, 0) > 0);
	PORT_CLOSE(alert);
}

/* Where the data sheet can be read in two ways, the model has the other as a quirk. */
static void driver_works_whichever_way_the_data_sheet_is_read(UNUSED void **state)
{
	static const char *const buses[] = { UART, INTERNAL, BRIDGE };

	for (size_t i = 0; i < ARRAY_SIZE(buses); i++) {
		struct bench *bench = pack_new((struct pack){ buses[i], .count = 4 });

		for (const char *const *name = bench->model->defects; *name; name++)
			for (size_t module = 0; module < 4 && strncmp(*name, "quirk_", 6) == 0; module++)
				assert_int_equal(bench->model->set_defect(bench->chips, module, *name, 0, true), 0);
		bench->demand.balance[3] = 0x0300;
		run_healthy_ms(bench, ROUND_MS);
		expect_all_to_pass(bench, 0);

		bench_sim(bench, "wire 20 open");
		bench_sim(bench, "link break 3");
		bench_run_ms(bench, ROUND_MS);
		assert_true(bench->scan->modules[1].fresh);
		assert_int_equal(bench->scan->modules[1].open_taps, BIT(6));
		bench_sim(bench, "wire 20 ok");
		bench_sim(bench, "link ok");
		bench_run_ms(bench, ROUND_MS);
		run_healthy_ms(bench, 200);
	}
}

int diagnostic_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(each_check_fails_on_its_defect_and_passes_without_it),
		TEST(spi_reports_its_own_clock_faults),
		TEST(open_wire_is_named_at_every_tap_while_balancing),
		TEST(wire_that_is_open_at_the_start_shows_in_the_first_scan),
		TEST(module_whose_wires_could_not_be_checked_at_the_start_is_checked_before_it_counts),
		TEST(ripple_on_the_cells_fails_no_check),
		TEST(wire_check_is_skipped_where_the_drop_is_too_small_to_see),
		TEST(upset_threshold_is_put_right_by_routine_scanning),
		TEST(chip_that_cannot_be_trusted_gives_no_readings_or_trips_from_the_start),
		TEST(dead_pump_monitor_and_a_receiver_with_one_wire_are_found),
		TEST(module_whose_balancing_timer_stands_still_is_not_bled),
		TEST(diagnostics_never_pull_the_alert_line_even_for_a_moment),
		TEST(driver_works_whichever_way_the_data_sheet_is_read),
	};

	return cmocka_run_group_tests_name("diagnostics", tests, NULL, NULL);
}

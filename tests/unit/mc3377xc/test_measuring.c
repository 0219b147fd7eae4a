/* Settings, readings and the chain, beyond what the conformance suite asks of every driver. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "mc3377xc/fixture.h"

#define LONGEST_CHAIN "{count: 63, cells: 6, temperatures: [{input: 1, thermistor: ntc}]}"

static void cells_sit_on_the_prescribed_channels(UNUSED void **state)
{
	static const uint16_t masks[] = { 0x23,	  0x33,	  0x3b,	  0x3f,	  0x380f, 0x3c0f,
					  0x3e0f, 0x3f0f, 0x3f8f, 0x3fcf, 0x3fef, 0x3fff };
	char modules[32];

	for (unsigned n_cells = 3; n_cells <= 14; n_cells++) {
		snprintf(modules, sizeof(modules), "{cells: %u}", n_cells);
		start((struct pack){ .chip = n_cells > 6 ? "mc33771c" : NULL, .modules = modules });
		assert_int_equal(peek(0, 0x08), 0xc000 | masks[n_cells - 3]);
		assert_int_equal(peek(0, 0x04) >> 1 & 1, n_cells % 2);
		run_healthy_ms(45000);
	}
}

static void the_end_of_the_chain_is_terminated(UNUSED void **state)
{
	start((struct pack){ 0 });
	assert_true(peek(0, 0x01) == 0x0001 && peek(1, 0x01) == 0x0042);
	start((struct pack){ .options = "terminate_last: false" });
	assert_int_equal(peek(1, 0x01), 0x0002);
	start((struct pack){ .modules = "{cells: 6}" });
	assert_int_equal(peek(0, 0x01), 0x0101);
}

static void options_reach_their_registers(UNUSED void **state)
{
	static const struct {
		const char *options;
		unsigned address, mask, value;
	} cases[] = {
		{ "", 0x06, 0xf43f, 0x043f },
		{ "resolution_bits: 13, averaging: 16", 0x06, 0xf03f, 0x4003 },
		{ "resolution_bits: 14, current_gain: 16", 0x06, 0xf73f, 0x0117 },
		{ "resolution_bits: 15, averaging: 64", 0x06, 0xf03f, 0x602b },
		{ "current_offset_uv: -6", 0x07, 0xc1ff, 0x40f6 },
		{ "", 0x03, 0xe000, 0x4000 },
		{ "cyclic_ms: 8000", 0x03, 0xe000, 0xe000 },
		{ "", 0x04, 0x03c0, 0x0300 },
		{ "silence_reset: never", 0x04, 0x03c0, 0x0180 },
		{ "fault_heartbeat_ms: 10", 0x03, 0x000e, 0x000c },
		{ "fault_daisy_chain: true", 0x1e, 0x0380, 0x0080 },
		{ "fault_daisy_chain: true", 0x1d, 0x0003, 0x0002 },
		{ "wake_on_fault: false", 0x2a, 0xffff, 0x189f },
		{ "wake_current_a: 1.199", 0x68, 0xffff, 1000 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		build((struct pack){ .options = cases[i].options });
		bench_run_ms(bench, 200);
		if (!bench->scan->modules[1].fresh || (peek(0, cases[i].address) & cases[i].mask) != cases[i].value)
			fail_msg("\"%s\": register 0x%02X holds 0x%04X; %s", cases[i].options, cases[i].address,
				 peek(0, cases[i].address), bench->scan->problem);
	}
}

static void what_the_chips_cannot_do_is_refused_with_a_remedy(UNUSED void **state)
{
	static const struct {
		struct pack pack;
		const char *remedy;
	} cases[] = {
		{ { .modules = LONGEST_CHAIN, .scan_period_ms = 50 }, "set scan_period_ms to at least" },
		{ { .options = "averaging: 256" }, "set scan_period_ms to at least" },
		{ { .options = "silence_reset: always", .scan_period_ms = 1000 }, "at most 400" },
		{ { .bus = "{type: tpl, device: /dev/a, rx_device: /dev/b, speed_hz: 1000000}" }, "remove speed_hz" },
		{ { .modules = "{cells: 3, channels: [1, 2, 3]}" }, "remove `channels`" },
		{ { .options = "fault_heartbeat_ms: 1", .chain_keys = "alert: {chip: gpiochip0, line: 1}," },
		  "or the alert line" },
		{ { .options = "fault_daisy_chain: true",
		    .modules = "{count: 2, cells: 6, temperatures: [{input: 0, thermistor: ntc}]}" },
		  "move what module 1 has" },
		{ { .options = "wake_on_gpio0: true" }, "pin: 0, type: input" },
		{ { .options = "wake_current_a: 5" }, "at most 4.91" },
		{ { .options = "wake_charge_ah: 1000" }, "below 357.9" },
		{ { .options = "wake_current_a: 1", .current = "{type: none}" }, "needs the shunt" },
		{ { .options = "second_current_path: true",
		    .modules = "{cells: 6, temperatures: [{input: 5, thermistor: ntc}]}" },
		  "free them" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const char *yaml = pack_yaml(cases[i].pack);
		struct config *config = NULL;
		char *problems = NULL;

		assert_true(config_parse("test.yaml", yaml, strlen(yaml), &config, &problems) < 0);
		assert_contains(problems, cases[i].remedy);
		free(problems);
	}
}

static void the_examples_load(UNUSED void **state)
{
	static const char *const names[] = { "mc33772c", "mc33771c" };
	char path[PATH_SIZE];

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		struct config *config = NULL;
		char *problems = NULL;

		snprintf(path, sizeof(path), "%s/conf/%s.yaml", getenv("SOURCE_ROOT"), names[i]);
		if (config_load(path, &config, &problems) < 0)
			fail_msg("%s", problems);
		assert_string_equal(config->strings->chains->chip->name, names[i]);
		config_free(config);
		free(problems);
	}
}

static unsigned shortest_period_ms(struct pack pack)
{
	for (pack.scan_period_ms = 10;; pack.scan_period_ms++) {
		const char *yaml = pack_yaml(pack);
		struct config *config = NULL;
		char *problems = NULL;
		int r = config_parse("test.yaml", yaml, strlen(yaml), &config, &problems);

		free(problems);
		if (r >= 0) {
			config_free(config);
			return pack.scan_period_ms;
		}
		assert_true(pack.scan_period_ms < 100);
	}
}

static uint64_t scan_time_us(void)
{
	bench_scan(bench);
	assert_string_equal(bench->scan->problem, "");
	return clock_now_us(bench->clock) - bench->scan->taken_us;
}

static void scans_fit_the_shortest_period_that_is_accepted(UNUSED void **state)
{
	static const struct pack packs[] = {
		{ .bus = ON_SPI, .modules = "{cells: 6, temperatures: [{input: 1, thermistor: ntc}]}" },
		{ .modules = "{count: 12, cells: 6, temperatures: [{input: 1, thermistor: ntc}]}" },
		{ .chip = "mc33771c", .modules = "{count: 63, cells: 14}", .options = "diagnostic_interval_ms: 100" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(packs); i++) {
		struct pack pack = packs[i];

		pack.scan_period_ms = shortest_period_ms(pack);
		start(pack);
		for (size_t module = 0; module < bench->scan->n_modules; module++)
			bench->demand.balance[module] = 0x0015;
		bench_scan(bench);

		uint64_t longest_us = 0;

		for (unsigned left = 15000 / pack.scan_period_ms; left > 0; left--) {
			uint64_t time_us = scan_time_us();

			longest_us = MAX(longest_us, time_us);
		}
		print_message("%u ms accepted, %.1f ms taken\n", pack.scan_period_ms, (double)longest_us / 1000);
		assert_true(longest_us <= pack.scan_period_ms * US_PER_MS);
	}
}

static void no_diagnostic_of_63_chips_with_seven_thermistors_overruns_the_period(UNUSED void **state)
{
	start((struct pack){ .modules = "{count: 63, cells: 6, temperatures: [{input: 0, thermistor: ntc},"
					" {input: 1, thermistor: ntc}, {input: 2, thermistor: ntc},"
					" {input: 3, thermistor: ntc}, {input: 4, thermistor: ntc},"
					" {input: 5, thermistor: ntc}, {input: 6, thermistor: ntc}]}",
			     .options = "diagnostic_interval_ms: 100" });
	for (int scan = 0; scan < 200; scan++)
		assert_in_range(scan_time_us(), 1, 100 * US_PER_MS);
}

/* The least is 550 + 722 N + 1.9 N (N + 1) us: one conversion, and two bursts from each chip. */
static void a_routine_scan_of_63_chips_is_within_15_percent_of_the_least(UNUSED void **state)
{
	const unsigned n_scans = 600;
	unsigned n_within = 0;
	uint64_t sum_us = 0, shortest_us = NEVER_US, longest_us = 0;

	start((struct pack){ .modules = LONGEST_CHAIN });
	struct sim_link_counters before = sim_link_counters(bench->sim, 0, 0);

	for (unsigned i = 0; i < n_scans; i++) {
		uint64_t time_us = scan_time_us();

		sum_us += time_us;
		n_within += (double)time_us <= 1.15 * 53700;
		shortest_us = MIN(shortest_us, time_us);
		longest_us = MAX(longest_us, time_us);
	}
	print_message("%.2f ms on average, from %.2f to %.2f, in %.1f port calls\n", (double)sum_us / n_scans / 1000,
		      (double)shortest_us / 1000, (double)longest_us / 1000,
		      (double)(sim_link_counters(bench->sim, 0, 0).calls - before.calls) / n_scans);
	/* The rest carry a diagnostic. */
	assert_true(n_within >= 0.9 * n_scans);
	assert_true((double)sum_us / n_scans <= 1.16 * 53700);
}

static void a_long_chain_starts_in_one_go_whether_awake_or_idle(UNUSED void **state)
{
	/* With this guard time the start takes longer than the first chips wait for a message. */
	build((struct pack){ .modules = LONGEST_CHAIN,
			     .scan_period_ms = 150,
			     .bus = "{type: tpl, device: /dev/a, rx_device: /dev/b, guard_us: 1000}" });
	run_healthy_ms(1);
	bench_restart_host(bench);
	bench_wait_ms(bench, 70000);
	run_healthy_ms(1);
}

static void a_slow_scan_does_not_let_the_chips_reset_and_bleeding_still_ends(UNUSED void **state)
{
	start((struct pack){ .scan_period_ms = 5000 });
	bench->demand.balance[1] = 0x0001;
	run_healthy_ms(100000);
	assert_true(bench->boards[1].bled_s[0] > 90);

	bench_wait_ms(bench, 30100);
	assert_int_equal(bench->boards[1].bleeding, 0);
}

static void current_is_read_at_every_gain_and_marked_when_clipped(UNUSED void **state)
{
	static const double currents_a[] = { 0.012, -3.3, 12, -60, 140, -0.5 };

	start((struct pack){ 0 });
	bench_sim(bench, "cell all voltage 3.3");
	for (size_t i = 0; i < ARRAY_SIZE(currents_a); i++) {
		bench_sim(bench, "load %f", currents_a[i]);
		run_healthy_ms(100);
		assert_near(bench->scan->current_a, currents_a[i], 0.0006);
		assert_false(bench->scan->current_clipped);
	}
	bench_sim(bench, "load -200");
	run_healthy_ms(100);
	assert_true(bench->scan->current_clipped && bench->scan->current_a < -149);
	bench_sim(bench, "load 1");
	run_healthy_ms(200);
	assert_false(bench->scan->current_clipped);
}

static void the_coulomb_counter_sees_a_pulse_between_two_scans(UNUSED void **state)
{
	start((struct pack){ .current = "{type: afe, module: 1, shunt_ohm: 0.001, invert: true}" });
	assert_false(known(bench->scan->counted_a));
	run_healthy_ms(200);
	bench_wait_ms(bench, 20);
	bench_sim(bench, "load 40");
	sim_advance(bench->sim, sim_now_us(bench->sim) + 25 * US_PER_MS);
	bench_sim(bench, "load 0");
	run_healthy_ms(1);
	assert_near(bench->scan->current_a, 0, 0.001);
	/* The scans are 97.9 ms apart. */
	assert_near(bench->scan->counted_a, 40 * 25 / 97.9, 0.05);
}

static void the_counter_is_right_or_unknown_through_wraps_tests_gaps_and_resets(UNUSED void **state)
{
	unsigned n_known = 0;

	start((struct pack){ .options = "diagnostic_interval_ms: 500" });
	bench_sim(bench, "cell all voltage 3.3");
	bench_sim(bench, "load -100");
	run_healthy_ms(100);
	for (int scan = 0; scan < 200; scan++) {
		if (scan == 50)
			bench_wait_ms(bench, 900);
		if (scan == 100)
			bench_sim(bench, "chip 1 reset");
		bench_scan(bench);
		if (known(bench->scan->counted_a))
			assert_near(bench->scan->counted_a, -100, 0.01);
		n_known += known(bench->scan->counted_a);
	}
	assert_true(n_known >= 180);
}

static void a_part_without_a_current_channel_is_named(UNUSED void **state)
{
	build((struct pack){ 0 });
	bench_sim(bench, "chip 1 defect quirk_no_current_channel");
	bench_scan(bench);
	assert_false(known(bench->scan->current_a));
	assert_contains(bench->scan->problem, "module 1 measures no current");
}

#define JUNCTION_BOX \
	"{cells: 0, aux: [{name: pack, pin: 0, type: voltage, scale: 101, role: pack_voltage}," \
	"{name: load, pin: 1, type: voltage, scale: 101, role: load_voltage}, {name: knob, pin: 2, type: ratio}," \
	"{name: shunt, pin: 3, type: temperature, thermistor: ntc}]}"

static void a_junction_box_gives_current_and_high_voltages(UNUSED void **state)
{
	start((struct pack){ .modules = JUNCTION_BOX ", {count: 16, cells: 6}" });
	const struct module_scan *box = &bench->scan->modules[0];

	bench_sim(bench, "load -25");
	bench_sim(bench, "aux load 123.4");
	bench_sim(bench, "aux knob 0.25");
	bench_sim(bench, "aux shunt 95");
	run_healthy_ms(60000);
	assert_near(bench->scan->current_a, -25, 0.001);
	assert_near(box->aux[0], sim_string_truth(bench->sim, 0).voltage_v, 0.02);
	assert_near(box->aux[1], 123.4, 0.02);
	assert_near(box->aux[2], 0.25, 0.0001);
	assert_near(box->aux[3], 95, 0.1);
	assert_false(known(box->stack_v));

	/* Only sensors on the cells are part of the backstop. */
	bench_sim(bench, "aux knob 1");
	run_healthy_ms(300);
}

static void a_junction_box_may_be_a_chain_of_its_own(UNUSED void **state)
{
	start((struct pack){ .bus = ON_SPI,
			     .modules = JUNCTION_BOX "]}, {afe: mc33771c, bus: {type: tpl, device: /dev/spidev2.0, "
						     "rx_device: /dev/spidev1.0}, modules: [{count: 2, cells: 14}" });
	bench_sim(bench, "load 7");
	run_healthy_ms(20000);
	assert_near(bench->scan->current_a, 7, 0.001);
	assert_near(bench->scan->modules[0].aux[0], sim_string_truth(bench->sim, 0).voltage_v, 0.02);
}

static void the_temperature_backstop_lies_between_the_widest_limits_and_their_margin(UNUSED void **state)
{
	static const struct {
		double temperature_c;
		const char *flag;
	} cases[] = { { 60, NULL }, { 65.3, "AN_OT_FLT on AN1" }, { -20, NULL }, { -25.3, "AN_UT_FLT on AN1" } };

	start((struct pack){ .top_level = "limits:\n"
					  "  discharge_overtemperature: {warn_c: 55, trip_c: 60, release_c: 50}\n"
					  "  discharge_undertemperature: {warn_c: -15, trip_c: -20, release_c: -10}" });
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		bench_sim(bench, "temperature 2 %f", cases[i].temperature_c);
		bench_wait_ms(bench, 150);
		assert_true(alert_is_high() || !cases[i].flag);
		bench_run_ms(bench, 200);
		assert_int_equal(bench->scan->modules[1].alarms, cases[i].flag ? ALARM_TEMPERATURE : 0);
		if (cases[i].flag)
			assert_contains(bench->scan->modules[1].alarm_text, cases[i].flag);
	}
}

static void behaviour_that_no_source_confirms_makes_no_difference(UNUSED void **state)
{
	static const char *const quirks[] = { "any_traffic_keeps_alive", "counter_restarts_on_wake",
					      "old_answer_after_wake",	 "readback_says_write",
					      "nop_answer_has_data",	 "reset_without_por",
					      "current_ready_when_off",	 "coulomb_half_rate",
					      "parity_by_channel" };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(quirks); i++) {
		build((struct pack){ .bus = i % 2 ? ON_SPI : ON_TPL,
				     .modules = "{cells: 5}",
				     .options = "diagnostic_interval_ms: 100" });
		bench_sim(bench, "chip 1 defect quirk_%s", quirks[i / 2]);
		bench_sim(bench, "load 3");
		run_healthy_ms(2000);
		assert_int_equal(ask(AFE_REQUEST_SLEEP, 0), 0);
		bench_wait_ms(bench, 3000);
		assert_int_equal(ask(AFE_REQUEST_WAKE, 0), 0);
		run_healthy_ms(1);
		run_healthy_ms(1);
		assert_true(!known(bench->scan->counted_a) || fabs(bench->scan->counted_a - 3) < 0.01);
	}
}

static void a_lasting_break_leaves_the_modules_before_it_in_peace(UNUSED void **state)
{
	start((struct pack){ 0 });
	bench_sim(bench, "link break 2");
	for (int scan = 0; scan < 600; scan++) {
		bench_scan(bench);
		assert_true(bench->scan->modules[0].fresh && !bench->scan->modules[0].alarms && !alert_is_high());
		assert_contains(bench->scan->problem, "module 2 does not answer");
	}
	assert_int_equal(ask(AFE_REQUEST_IDENTITY, 1), -EIO);
	assert_contains(error.text, "module 2 does not answer");

	/* By the end of this, the second module has reset and gone idle. */
	bench_run_ms(bench, 5000);
	bench_sim(bench, "link ok");
	bench_run_ms(bench, 500);
	run_healthy_ms(500);
}

int run_measuring_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(cells_sit_on_the_prescribed_channels),
		TEST(the_end_of_the_chain_is_terminated),
		TEST(options_reach_their_registers),
		TEST(what_the_chips_cannot_do_is_refused_with_a_remedy),
		TEST(the_examples_load),
		TEST(scans_fit_the_shortest_period_that_is_accepted),
		TEST(a_routine_scan_of_63_chips_is_within_15_percent_of_the_least),
		TEST(no_diagnostic_of_63_chips_with_seven_thermistors_overruns_the_period),
		TEST(a_long_chain_starts_in_one_go_whether_awake_or_idle),
		TEST(a_slow_scan_does_not_let_the_chips_reset_and_bleeding_still_ends),
		TEST(current_is_read_at_every_gain_and_marked_when_clipped),
		TEST(the_coulomb_counter_sees_a_pulse_between_two_scans),
		TEST(the_counter_is_right_or_unknown_through_wraps_tests_gaps_and_resets),
		TEST(a_part_without_a_current_channel_is_named),
		TEST(a_junction_box_gives_current_and_high_voltages),
		TEST(a_junction_box_may_be_a_chain_of_its_own),
		TEST(the_temperature_backstop_lies_between_the_widest_limits_and_their_margin),
		TEST(behaviour_that_no_source_confirms_makes_no_difference),
		TEST(a_lasting_break_leaves_the_modules_before_it_in_peace),
	};

	return cmocka_run_group_tests_name("measuring", tests, NULL, NULL);
}

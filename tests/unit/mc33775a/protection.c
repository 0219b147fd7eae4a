#include "mc33775a/fixture.h"

#define WITH_BOARD_SENSOR \
	"cells: 14, temperatures: [{input: 0, thermistor: ntc}], " \
	"aux: [{name: board, pin: 3, type: temperature, thermistor: ntc}]"

static void defects_raise_their_alarm_in_routine_running_and_drop_it_when_repaired(UNUSED void **state)
{
	static const struct {
		const char *defect;
		unsigned alarm;
		const char *text;
	} cases[] = {
		{ "vc_gain 3", ALARM_SELF_TEST, "cell 18 reads" },
		{ "vb_gain 13", ALARM_SELF_TEST, "cell 28 reads" },
		{ "secondary_reference", ALARM_SELF_TEST, "on the secondary" },
		{ "secondary_stuck", ALARM_SELF_TEST, "synchronous cycle" },
		{ "primary_calibration", ALARM_SELF_TEST, "calibration" },
		{ "out_of_step", ALARM_SELF_TEST, "out of step" },
		{ "vdda_low", ALARM_INTERNAL, "VDDA under-voltage" },
		{ "vaux_high", ALARM_INTERNAL, "VAUX over-voltage" },
		{ "charge_pump_low", ALARM_INTERNAL, "charge pump" },
		{ "fuse_bit", ALARM_ADVISORY, "fuse" },
		{ "balancer_stuck_on 2", ALARM_ADVISORY, "" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = chain_start((struct chain){ .options = "alarm_chain: true" });
		const struct module_scan *module = &bench->scan->modules[1];

		bench_sim(bench, "chip 2 defect %s", cases[i].defect);
		bench_run_ms(bench, 3000);
		for (int scan = 0; scan < 30; scan++) {
			bench_scan(bench);
			if (!module->fresh || !(module->alarms & cases[i].alarm))
				fail_msg("%s: alarms 0x%X %s", cases[i].defect, module->alarms, bench->scan->problem);
			assert_contains(module->alarm_text, cases[i].text);
			assert_int_equal(alarm_line_is_asserted(bench) && cases[i].alarm != ALARM_INTERNAL, false);
		}
		bench_sim(bench, "chip 2 ok");
		bench_run_ms(bench, 3000);
		scan_quietly(bench, 0);
		assert_false(alarm_line_is_asserted(bench));
		bench_free(bench);
	}
}

static void what_is_wrong_from_the_start_is_in_the_first_scan(UNUSED void **state)
{
	static const struct {
		const char *fault;
		unsigned alarms, open_taps;
	} cases[] = {
		{ "wire 0 open", 0, BIT(0) },
		{ "wire 7 open", 0, BIT(7) },
		{ "wire 14 open", 0, BIT(14) },
		{ "chip 1 defect vb_open 4", 0, BIT(4) | BIT(5) },
		{ "chip 1 defect vc_gain 0", ALARM_SELF_TEST },
		{ "chip 1 defect self_test", ALARM_SELF_TEST },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = chain_build((struct chain){ 1 });

		bench_sim(bench, "%s", cases[i].fault);
		bench_scan(bench);
		assert_true(bench->scan->modules[0].fresh);
		assert_int_equal(bench->scan->modules[0].alarms & cases[i].alarms, cases[i].alarms);
		assert_int_equal(bench->scan->modules[0].open_taps, cases[i].open_taps);
		bench_free(bench);
	}
}

static void lost_start_of_a_check_raises_nothing(UNUSED void **state)
{
	static const char *const starts[] = { "84101403FC01", "84101403F802" };
	struct bench *bench = chain_start((struct chain){ 0 });

	for (size_t i = 0; i < ARRAY_SIZE(starts); i++) {
		tap.lose = starts[i];
		tap.n_lost = 1;
		scan_quietly(bench, 3000);
		assert_int_equal(tap.n_lost, 0);
	}
	bench_free(bench);
}

static void wrong_vaux_is_an_alarm_and_not_a_wrong_temperature_alone(UNUSED void **state)
{
	struct bench *bench = chain_build((struct chain){ 1 });

	/* The model took the board's voltage when it was built. */
	for (size_t i = 0; i < bench->config->strings->chains->chip->n_options; i++)
		if (strcmp(bench->config->strings->chains->chip->options[i].key, "vaux_v") == 0)
			bench->config->strings->chains->options[i] = 3.6;
	bench_scan(bench);
	assert_int_equal(bench->scan->modules[0].alarms, ALARM_SELF_TEST);
	assert_contains(bench->scan->modules[0].alarm_text, "VAUX at 3.30 V, but vaux_v is 3.60");
	bench_free(bench);
}

static void temperature_limits_lie_at_their_margin(UNUSED void **state)
{
	static const struct {
		double quiet_c, alarm_c;
		const char *text;
	} cases[] = { { 64.9, 65.1, "too hot" }, { -24.9, -25.1, "too cold" } };
	struct bench *bench = chain_start((struct chain){ .options = "alarm_chain: true" });

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		bench_sim(bench, "temperature 3 %g", cases[i].quiet_c);
		bench_run_ms(bench, 300);
		scan_quietly(bench, 300);
		assert_false(alarm_line_is_asserted(bench));
		bench_sim(bench, "temperature 3 %g", cases[i].alarm_c);
		bench_wait_ms(bench, 20);
		assert_true(alarm_line_is_asserted(bench));
		bench_scan(bench);
		assert_int_equal(bench->scan->modules[2].alarms, ALARM_TEMPERATURE);
		assert_contains(bench->scan->modules[2].alarm_text, cases[i].text);
	}
	bench_free(bench);
}

static void alarm_of_a_long_chain_is_explained_in_one_scan(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 62, .options = "alarm_chain: true" });

	bench_sim(bench, "cell 600 voltage 3.9");
	bench_wait_ms(bench, 20);
	assert_true(alarm_line_is_asserted(bench));
	bench_scan(bench);
	assert_contains(bench->scan->modules[42].alarm_text, "cell 600 ");
	bench_sim(bench, "cell 600 free");
	bench_scan(bench);
	assert_int_equal(bench->scan->modules[42].alarms, 0);
	assert_false(alarm_line_is_asserted(bench));
	bench_free(bench);

	bench = chain_start((struct chain){ 62 });
	bench_sim(bench, "cell 600 voltage 2.2");
	bench_scan(bench);
	bench_scan(bench);
	assert_int_equal(bench->scan->modules[42].alarms, ALARM_UNDERVOLTAGE);
	bench_free(bench);
}

static void heartbeat_is_quiet_until_there_is_an_alarm(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ .options = "alarm_chain: true, alarm_heartbeat: true" });

	for (int scan = 0; scan < 20; scan++) {
		assert_false(alarm_line_is_asserted(bench));
		scan_quietly(bench, 0);
	}
	bench_sim(bench, "cell 42 voltage 3.9");
	bench_wait_ms(bench, 500);
	assert_true(alarm_line_is_asserted(bench));
	bench_free(bench);
}

static void chip_stops_bleeding_at_its_floor_and_holds_it_while_hot(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 1, .options = "balance_floor_v: 3.1, balance_hold_pin: 3",
							  .module = WITH_BOARD_SENSOR });
	static const struct {
		const char *change;
		unsigned cells;
	} steps[] = {
		{ "aux board 79", 5 }, { "aux board 81", 0 },	     { "aux board 71", 0 },
		{ "aux board 69", 5 }, { "cell 3 voltage 3.09", 1 }, { "cell 3 voltage 3.2", 5 },
	};

	bench->demand.balance[0] = 5;
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		bench_sim(bench, "%s", steps[i].change);
		scan_quietly(bench, 2550);
		bench_wait_ms(bench, 30);
		assert_int_equal(bench->scan->modules[0].balancing, steps[i].cells);
		assert_int_equal(bench->boards[0].bleeding, steps[i].cells);
		assert_false(alarm_line_is_asserted(bench));
	}
	bench_free(bench);
}

static void reported_duty_follows_the_pwm(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 1, .options = "balance_duty_pct: 25" });

	bench->demand.balance[0] = 1;
	scan_quietly(bench, 30000);
	assert_near(bench->boards[0].bled_s[0], 30 * bench->scan->modules[0].bleed_duty, 0.5);
	bench_free(bench);
}

static void global_timer_ends_bleeding_that_the_host_cannot_stop(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 0 });

	bench->demand.balance[0] = bench->demand.balance[1] = 1;
	scan_quietly(bench, 500);
	bench->demand.balance[0] = 0;
	tap.lose = "841010";
	tap.n_lost = 100000;
	scan_quietly(bench, 0);
	assert_int_equal(bench->scan->modules[0].balancing, 1);
	scan_quietly(bench, 20000);
	assert_int_equal(peek(bench, 0, 0x100B), 0);
	assert_int_equal(peek(bench, 1, 0x100B), 1);
	bench_free(bench);
}

static void lost_order_to_stop_bleeding_is_repeated(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 0 });

	bench->demand.balance[0] = 1;
	scan_quietly(bench, 500);
	bench->demand.balance[0] = 0;
	tap.lose = "841010";
	tap.n_lost = 2;
	scan_quietly(bench, 100);
	assert_int_equal(peek(bench, 0, 0x100B), 0);
	bench_free(bench);
}

static void other_readings_of_the_sources_do_no_harm(UNUSED void **state)
{
	static const char *const quirks[] = {
		"broadcast_no_keep_alive", "awake_after_reset",	  "datlen_skips_padding", "deaf_while_answering",
		"fast_sampling",	   "fast_vb_never_ready", "limits_use_captures",  "odd_even_alternate",
	};

	for (size_t i = 0; i < 2 * ARRAY_SIZE(quirks); i++) {
		struct bench *bench = chain_build((struct chain){ 1, i % 2 ? ON_SPI : NULL });

		bench_sim(bench, "chip 1 defect quirk_%s", quirks[i / 2]);
		bench->demand.balance[0] = 3;
		scan_quietly(bench, 5000);
		assert_false(alarm_line_is_asserted(bench));
		bench_sim(bench, "cell 9 voltage 3.8");
		bench_run_ms(bench, 300);
		assert_int_equal(bench->scan->modules[0].alarms, ALARM_OVERVOLTAGE);
		bench_free(bench);
	}
}

static void longest_chain_starts_with_the_shortest_time_out(UNUSED void **state)
{
	struct bench *bench = chain_build((struct chain){ 62, .options = "timeout_ms: 1000" });

	for (int module = 1; module <= 62; module++)
		bench_sim(bench, "chip %d defect quirk_broadcast_no_keep_alive", module);
	scan_quietly(bench, 0);
	bench_sim(bench, "chip 2 reset");
	bench_scan(bench);
	assert_true(bench->scan->modules[0].fresh);
	scan_quietly(bench, 300);
	bench_free(bench);
}

static void module_is_not_fresh_before_its_start_up_checks_are_through(UNUSED void **state)
{
	/* The reads of the synchronous results, and of the thermistors for the check of VAUX. */
	static const struct {
		const char *frame;
		unsigned times;
	} cases[] = { { "4410187F", 8 }, { "4410183F", 4 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = chain_build((struct chain){ 1 });

		tap.lose = cases[i].frame;
		tap.n_lost = cases[i].times;
		bench_scan(bench);
		assert_false(bench->scan->modules[0].fresh);
		scan_quietly(bench, 0);
		bench_free(bench);
	}
}

static void emergency_discharge_is_an_alarm(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ .bus = ON_SPI });

	poke(bench, 0x1004, 0xDEAD);
	bench_scan(bench);
	assert_true(bench->scan->modules[0].alarms & ALARM_INTERNAL);
	chain_abandon(bench);
}

int protection_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(defects_raise_their_alarm_in_routine_running_and_drop_it_when_repaired),
		cmocka_unit_test(what_is_wrong_from_the_start_is_in_the_first_scan),
		cmocka_unit_test(module_is_not_fresh_before_its_start_up_checks_are_through),
		cmocka_unit_test(emergency_discharge_is_an_alarm),
		cmocka_unit_test(lost_start_of_a_check_raises_nothing),
		cmocka_unit_test(wrong_vaux_is_an_alarm_and_not_a_wrong_temperature_alone),
		cmocka_unit_test(temperature_limits_lie_at_their_margin),
		cmocka_unit_test(alarm_of_a_long_chain_is_explained_in_one_scan),
		cmocka_unit_test(heartbeat_is_quiet_until_there_is_an_alarm),
		cmocka_unit_test(chip_stops_bleeding_at_its_floor_and_holds_it_while_hot),
		cmocka_unit_test(reported_duty_follows_the_pwm),
		cmocka_unit_test(global_timer_ends_bleeding_that_the_host_cannot_stop),
		cmocka_unit_test(lost_order_to_stop_bleeding_is_repeated),
		cmocka_unit_test(other_readings_of_the_sources_do_no_harm),
		cmocka_unit_test(longest_chain_starts_with_the_shortest_time_out),
	};

	return cmocka_run_group_tests_name("mc33775a protection", tests, NULL, NULL);
}

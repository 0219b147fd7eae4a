#include <stdio.h>

#include "bmsd/schedule.h"
#include "mp2797/fixture.h"

static void load_voltage_is_packp_and_the_current_may_be_inverted(UNUSED void **state)
{
	struct bench *bench =
		pack_start((struct pack){ .current = "{type: afe, module: 1, shunt_ohm: 0.001, invert: true}" });

	assert_near(bench->scan->load_v, 0, 0.01);
	demand_fets(bench, true, true);
	bench_sim(bench, "load -10");
	bench_run_ms(bench, 200);
	assert_near(bench->scan->load_v, bench->boards->load_v, 0.003);
	assert_true(bench->scan->load_v > 50);
	assert_near(bench->scan->current_a, -10, 0.004);
	assert_false(bench->scan->current_clipped);
	bench_free(bench);
}

static void current_beyond_100_mv_is_marked_as_clipped(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	bench_sim(bench, "load -120");
	bench_scan(bench);
	assert_true(bench->scan->current_clipped);
	assert_near(bench->scan->current_a, -100, 0.004);
	bench_free(bench);
}

static void counter_sees_pulses_that_fall_between_the_scans(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });
	unsigned n_counted = 0;

	for (int i = 0; i < 200; i++) {
		bench_wait_ms(bench, 1);
		bench_sim(bench, "load -30");
		bench_wait_ms(bench, 20);
		bench_sim(bench, "load off");
		bench_scan(bench);
		assert_near(bench->scan->current_a, 0, 0.004);
		if (known(bench->scan->counted_a)) {
			assert_near(bench->scan->counted_a, -6, 0.65);
			n_counted++;
		}
	}
	assert_in_range(n_counted, 180, 195);
	bench_free(bench);
}

static void current_whose_sign_contradicts_the_comparator_fails_the_self_test(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	bench_sim(bench, "chip 1 defect quirk_inverted_current");
	bench_sim(bench, "load -10");
	bench_run_ms(bench, 5500);
	assert_int_equal(bench->scan->modules->alarms, ALARM_SELF_TEST);
	bench_free(bench);
}

static void wires_at_both_ends_are_checked_before_the_first_reading(UNUSED void **state)
{
	struct bench *bench = bench_new("%s", pack_yaml((struct pack){ 0 }));

	bench_sim(bench, "wire 0 open");
	bench_sim(bench, "wire 16 open");
	bench_scan(bench);
	assert_int_equal(bench->scan->modules->open_taps, BIT(0) | BIT(16));
	bench_free(bench);
}

static void routine_scan_is_within_15_percent_of_the_least(UNUSED void **state)
{
	/* 46 ms for 23 channels, and the 24 results: 87 bytes in a burst, or 5 bytes each. */
	static const struct {
		const char *bus;
		double least_us;
		unsigned calls;
	} cases[] = { { NULL, 46000 + 90 * 22.5, 28 },
		      { SPI_CRC, 46000 + 24 * 40, 14 },
		      { I2C_PLAIN, 46000 + 24 * 5 * 22.5, 50 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = pack_connect((struct pack){ .bus = cases[i].bus });
		uint64_t calls = sim_link_counters(bench->sim, 0, 0).calls, busy_us = 0;

		for (int scan = 0; scan < 100; scan++) {
			bench_scan(bench);
			busy_us += clock_now_us(bench->clock) - sim_now_us(bench->sim);
		}
		calls = sim_link_counters(bench->sim, 0, 0).calls - calls;
		print_message("%.1f ms and %.1f calls a scan\n", (double)busy_us / 1e5, (double)calls / 100);
		assert_true((double)busy_us / 100 < 1.15 * cases[i].least_us);
		assert_true(calls / 100 <= cases[i].calls);
		bench_free(bench);
	}
}

/* Scans for 30 s with every reading right and no period missed, and returns the share of it that cell 1 bled. */
static double balance_for_a_while(struct bench *bench, uint16_t cells)
{
	unsigned period_ms = bench->config->scan_period_ms, n_scans = 30000 / period_ms;
	double reported = 0;

	bench_sim(bench, "cell all voltage 3.4");
	bench->demand.balance[0] = cells;
	bench_scan(bench);
	uint64_t start_us = sim_now_us(bench->sim);
	double bled_before_s = bench->boards->bled_s[0];

	for (unsigned i = 0; i < n_scans; i++) {
		reported += bench->scan->modules->bleed_duty / n_scans;
		bench_scan(bench);
		assert_string_equal(bench->scan->problem, "");
		assert_int_equal(bench->scan->modules->alarms, 0);
		assert_int_equal(bench->scan->modules->balancing, cells);
		for (size_t cell = 0; cell < 16; cell++)
			assert_near(bench->scan->modules->cell_v[cell], 3.4, 0.0002);
	}
	assert_int_equal(sim_now_us(bench->sim) - start_us, n_scans * schedule_period_us(bench->config));

	double duty = (bench->boards->bled_s[0] - bled_before_s) /
		      ((double)(n_scans * schedule_period_us(bench->config)) / US_PER_S);

	assert_near(reported, duty, 0.03 * duty);
	return duty;
}

static void balancing_fills_the_time_between_scans_at_any_period(UNUSED void **state)
{
	static const struct {
		const char *top;
		uint16_t cells;
		double duty;
	} cases[] = {
		{ "scan_period_ms: 100", 0x0005, 0.29 },  { "scan_period_ms: 100", 0xFFFF, 0.145 },
		{ "scan_period_ms: 90", 0xFFFF, 0.16 },	  { "scan_period_ms: 250", 0x0003, 0.34 },
		{ "scan_period_ms: 1000", 0x0001, 0.88 }, { "scan_period_ms: 3000", 0x0003, 0.31 },

	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = pack_start((struct pack){ .top = cases[i].top });
		double duty = balance_for_a_while(bench, cases[i].cells);

		assert_true(duty >= cases[i].duty);
		bench_free(bench);
	}
}

/* Each is the other answer to something that the data sheet leaves open. */
static void driver_works_whichever_way_the_open_questions_go(UNUSED void **state)
{
	static const char *const quirks[] = {
		"crc_flipped",		 "nack_bad_crc",	 "no_burst",
		"burst_survives_writes", "scan_restarts",	 "slow_scan",
		"slow_open_wire",	 "open_wire_at_wake_up", "tasks_run_on",
		"live_balance_list",	 "flags_without_enable", "no_relatch",
		"dsg_on_early",		 "slow_clock",
	};

	for (size_t i = 0; i < ARRAY_SIZE(quirks); i++) {
		struct bench *bench = bench_new("%s", pack_yaml((struct pack){ 0 }));

		bench_sim(bench, "chip 1 defect quirk_%s", quirks[i]);
		bench_sim(bench, "chip 1 reset");
		bench_sim(bench, "cell all voltage 3.4");
		bench->demand =
			(struct chain_demand){ .charge_fet = true, .discharge_fet = true, .balance = { 0x0007 } };
		for (int scan = 0; scan < 90; scan++) {
			bench_scan(bench);
			if (bench->scan->problem[0] || bench->scan->modules->alarms || alert_is_high(bench) ||
			    !(fabs(bench->scan->modules->cell_v[1] - 3.4) < 0.0002))
				fail_msg("%s, scan %d: %s%s", quirks[i], scan, bench->scan->problem,
					 bench->scan->modules->alarm_text);
		}
		assert_fets(bench, true, true);
		bench_free(bench);
	}
}

static void spoilt_requests_and_replies_give_no_wrong_reading_and_leave_the_mosfets_on(UNUSED void **state)
{
	static const char *const faults[] = { "garble", "corrupt", "drop", "repeat" };
	static const char *const buses[] = { NULL, SPI_CRC };

	for (size_t bus = 0; bus < ARRAY_SIZE(buses); bus++) {
		struct bench *bench = pack_connect((struct pack){ .bus = buses[bus] });

		bench->demand.balance[0] = 0x0003;
		for (unsigned i = 0; i < 200; i++) {
			double cell_v = 3.2 + 0.001 * i;

			bench_sim(bench, "cell all voltage %.3f", cell_v);
			bench_sim(bench, "link %s %u", faults[i % ARRAY_SIZE(faults)], 1 + i % 11);
			for (int scan = 0; scan < 3; scan++) {
				bench_scan(bench);
				if (bench->scan->modules->fresh)
					assert_near(bench->scan->modules->cell_v[0], cell_v, 0.0002);
			}
			assert_true(bench->scan->modules->fresh);
			assert_fets(bench, true, true);
		}
		bench_free(bench);
	}
}

/* bench_free() fails the test if ADC_SCAN_GO is cleared early. */
static void conversion_that_a_stalled_bus_starts_late_gets_its_whole_time(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	bench_sim(bench, "link hang 900");
	bench_scan(bench);
	assert_true(bench->scan->modules->fresh);
	bench_free(bench);
}

int run_measuring_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(load_voltage_is_packp_and_the_current_may_be_inverted),
		cmocka_unit_test(current_beyond_100_mv_is_marked_as_clipped),
		cmocka_unit_test(counter_sees_pulses_that_fall_between_the_scans),
		cmocka_unit_test(current_whose_sign_contradicts_the_comparator_fails_the_self_test),
		cmocka_unit_test(wires_at_both_ends_are_checked_before_the_first_reading),
		cmocka_unit_test(conversion_that_a_stalled_bus_starts_late_gets_its_whole_time),
		cmocka_unit_test(routine_scan_is_within_15_percent_of_the_least),
		cmocka_unit_test(balancing_fills_the_time_between_scans_at_any_period),
		cmocka_unit_test(driver_works_whichever_way_the_open_questions_go),
		cmocka_unit_test(spoilt_requests_and_replies_give_no_wrong_reading_and_leave_the_mosfets_on),
	};

	return cmocka_run_group_tests_name("measuring", tests, NULL, NULL);
}

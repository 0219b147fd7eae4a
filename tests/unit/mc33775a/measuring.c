#include <errno.h>
#include <stdlib.h>

#include "mc33775a/fixture.h"

#define US_PER_BYTE 4 /* at 2 Mbit/s */
#define LEAST_SCAN_US 31900
#define FOXBMS_SCAN_US 36200

/*
 * Up to the first read of results everything counts, gaps included. From there on it is the bytes on the wire and the
 * guard times. That leaves out only the gaps between the frames of the readout.
 */
static void time_scans(struct bench *bench, const char *name)
{
	uint64_t worst_us = 0, sum_us = 0, whole_us = 0, n_scans = 100;
	uint64_t calls = sim_link_counters(bench->sim, 0, 0).calls;

	for (uint64_t scan = 0; scan < n_scans; scan++) {
		tap_clear();
		scan_quietly(bench, 0);

		uint64_t readout_bytes = bench_bits_received(bench) / 8 - tap.bytes_before_readout;
		uint64_t scan_us =
			tap.readout_us - sim_now_us(bench->sim) + readout_bytes * US_PER_BYTE + tap.slept_in_readout_us;

		worst_us = MAX(worst_us, scan_us);
		sum_us += scan_us;
		whole_us += clock_now_us(bench->clock) - sim_now_us(bench->sim);
	}
	calls = sim_link_counters(bench->sim, 0, 0).calls - calls;
	print_message("62 modules, %s: mean %.1f ms, worst %.1f ms; with all gaps %.1f ms; %.1f port calls\n", name,
		      (double)sum_us / 1000 / (double)n_scans, (double)worst_us / 1000,
		      (double)whole_us / 1000 / (double)n_scans, (double)calls / (double)n_scans);
	assert_in_range(worst_us, LEAST_SCAN_US, MIN(FOXBMS_SCAN_US, LEAST_SCAN_US * 115 / 100));
}

static void longest_chain_scans_close_to_the_protocols_least(UNUSED void **state)
{
	struct bench *bench = chain_build((struct chain){ 62, .module = EIGHT_THERMISTORS });
	uint64_t started_us = clock_now_us(bench->clock) + 100 * US_PER_MS;

	scan_quietly(bench, 0);
	print_message("62 modules start in %.2f s\n", (double)(clock_now_us(bench->clock) - started_us) / 1e6);
	time_scans(bench, "idle");
	for (size_t i = 0; i < 62; i++)
		bench->demand.balance[i] = 0x1111;
	scan_quietly(bench, 0);
	time_scans(bench, "all balancing");
	bench_free(bench);
}

static void all_eight_pins_read_in_both_modes(UNUSED void **state)
{
	static const char *const modes[] = { "ratiometric: false", "ratiometric: true", "vaux_v: 4.5" };

	for (size_t mode = 0; mode < ARRAY_SIZE(modes); mode++) {
		struct bench *bench =
			chain_start((struct chain){ 1, .options = modes[mode], .module = EIGHT_THERMISTORS });

		for (int pin = 0; pin < 8; pin++)
			bench_sim(bench, "temperature %d %d", pin + 1, 9 * pin - 10);
		scan_quietly(bench, 0);
		for (int pin = 0; pin < 8; pin++)
			assert_near(bench->scan->modules[0].temperature_c[pin], 9 * pin - 10, 0.02);
		bench_free(bench);
	}
}

static void ratios_dividers_and_chosen_channels_are_honoured(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){
		1, .module = "cells: 5, channels: [1, 2, 3, 13, 14], aux: [{name: share, pin: 3, type: ratio}, "
			     "{name: bus, pin: 7, type: voltage, scale: 101}]" });
	const struct module_scan *module = bench->scan->modules;

	bench_sim(bench, "aux share 0.25");
	bench_sim(bench, "aux bus 400");
	bench_sim(bench, "cell 4 voltage 3.456");
	bench->demand.balance[0] = BIT(4);
	scan_quietly(bench, 3000);
	assert_near(module->aux[0], 0.25, 0.0001);
	assert_near(module->aux[1], 400, 0.016);
	assert_near(module->cell_v[3], 3.456, 0.000154);
	assert_int_equal(peek(bench, 0, 0x1002), BIT(13));

	bench_sim(bench, "aux bus 600");
	scan_quietly(bench, 0);
	assert_false(known(module->aux[1]));
	bench_free(bench);
}

static void die_temperature_stays_a_code_until_it_has_a_scale(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 1 });

	bench_sim(bench, "die 1 50");
	scan_quietly(bench, 0);
	assert_false(known(bench->scan->modules[0].die_c));
	long code = strtol(row_of(command(bench, 0, "periodic", ""), "primary die")->value, NULL, 10);

	assert_int_not_equal(code, 0);
	bench_free(bench);

	bench = chain_start((struct chain){ 1, .options = "die_scale_c: 0.002, die_offset_c: -3" });
	bench_sim(bench, "die 1 50");
	scan_quietly(bench, 0);
	assert_near(bench->scan->modules[0].die_c, 0.002 * (double)code - 3, 1e-9);
	bench_free(bench);
}

static void missed_capture_is_not_passed_off_as_a_fresh_window(UNUSED void **state)
{
	static const char *const captures[] = { "87F01401FFFF", "87F014017FFF" };
	static const char *const periods[] = { "scan_period_ms: 25", "scan_period_ms: 1000" };

	for (size_t i = 0; i < 4; i++) {
		struct bench *bench = chain_start((struct chain){ .top = periods[i / 2] });

		scan_quietly(bench, 0);
		tap.lose = captures[i % 2];
		tap.n_lost = 1;
		bench_scan(bench);
		assert_contains(bench->scan->problem, "module 1 missed a capture");
		for (size_t module = 0; module < 3; module++)
			assert_false(bench->scan->modules[module].fresh);
		scan_quietly(bench, 0);
		bench_free(bench);
	}
}

static void lost_request_costs_no_scan(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 0 });

	bench_sim(bench, "cell 1 voltage 3.5");
	tap.lose = "4420183F";
	tap.n_lost = 1;
	scan_quietly(bench, 0);
	assert_int_equal(tap.n_lost, 0);
	assert_near(bench->scan->modules[0].cell_v[0], 3.5, 0.000154);
	bench_free(bench);
}

static void module_that_misses_its_reset_does_not_share_its_address(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 0 });

	bench_sim(bench, "chip 3 reset");
	assert_int_equal(request(bench, (struct afe_request){ AFE_REQUEST_SLEEP })->result, -EIO);
	tap.lose = "84200004";
	tap.n_lost = 1;
	scan_quietly(bench, 0);
	assert_int_equal(tap.n_lost, 0);
	for (size_t module = 0; module < 3; module++)
		assert_int_equal(peek(bench, module, 0x0001), 0x0241 + module);
	bench_free(bench);
}

static void cell_beyond_the_adc_is_unknown_and_an_alarm(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 1 });

	bench_sim(bench, "cell 3 voltage 5.5");
	bench_scan(bench);
	assert_true(bench->scan->modules[0].fresh);
	assert_false(known(bench->scan->modules[0].cell_v[2]));
	assert_true(bench->scan->modules[0].alarms & ALARM_OVERVOLTAGE);
	assert_contains(bench->scan->modules[0].alarm_text, "cell 3 is beyond");
	bench_free(bench);
}

static void one_invalid_cell_spoils_the_module(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ .bus = ON_SPI });

	poke(bench, 0x1400, 0x0190);
	poke(bench, 0x1808, 0x3FEF);
	poke(bench, 0x1400, 0x0191);
	bench_scan(bench);
	assert_false(bench->scan->modules[0].fresh);
	assert_contains(bench->scan->problem, "invalid");
	bench_free(bench);
}

int measuring_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(longest_chain_scans_close_to_the_protocols_least),
		cmocka_unit_test(all_eight_pins_read_in_both_modes),
		cmocka_unit_test(ratios_dividers_and_chosen_channels_are_honoured),
		cmocka_unit_test(die_temperature_stays_a_code_until_it_has_a_scale),
		cmocka_unit_test(missed_capture_is_not_passed_off_as_a_fresh_window),
		cmocka_unit_test(lost_request_costs_no_scan),
		cmocka_unit_test(module_that_misses_its_reset_does_not_share_its_address),
		cmocka_unit_test(one_invalid_cell_spoils_the_module),
		cmocka_unit_test(cell_beyond_the_adc_is_unknown_and_an_alarm),
	};

	return cmocka_run_group_tests_name("mc33775a measuring", tests, NULL, forget_answer);
}

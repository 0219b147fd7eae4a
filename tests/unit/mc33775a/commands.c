#include <errno.h>
#include <stdlib.h>

#include "mc33775a/fixture.h"

static double value_of(const struct answer *answer, const char *name)
{
	return strtod(row_of(answer, name)->value, NULL);
}

static const struct answer *self_test(struct bench *bench, size_t module)
{
	return request(bench, (struct afe_request){ AFE_REQUEST_SELF_TEST, module });
}

static void self_test_names_each_defect_and_keeps_the_alarm_until_it_passes(UNUSED void **state)
{
	static const struct {
		const char *defect, *row, *detail;
	} cases[] = {
		{ "vc_open 4", "open load, cell pins", " 19" },
		{ "pin_open 0", "open load, analog pins", " 0" },
		{ "ov_comparator 0", "limit comparators", " 15" },
		{ "uv_comparator 13", "limit comparators", " 28" },
		{ "secondary_calibration", "calibration", "0xBEEF primary" },
		{ "vb_gain 1", "primary against secondary", "cell 16" },
		{ "self_test", "supply monitors", "failed" },
	};
	struct bench *bench = chain_start((struct chain){ .options = "alarm_chain: true" });

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		bench_sim(bench, "chip 2 defect %s", cases[i].defect);
		const struct report_row *row = row_of(self_test(bench, 1), cases[i].row);

		assert_string_equal(row->value, "fail");
		assert_contains(row->detail, cases[i].detail);
		bench_run_ms(bench, 500);
		assert_true(bench->scan->modules[1].alarms & ALARM_SELF_TEST);

		bench_sim(bench, "chip 2 ok");
		assert_string_equal(row_of(self_test(bench, 1), cases[i].row)->value, "pass");
		bench_run_ms(bench, 200);
		scan_quietly(bench, 0);
	}
	bench_free(bench);
}

static struct bench *watched;
static bool line_was_asserted;

static void watch_the_line(UNUSED void *data, UNUSED size_t string, UNUSED size_t chain, uint64_t until_us)
{
	sim_advance(watched->sim, until_us);
	line_was_asserted |= alarm_line_is_asserted(watched);
}

static void self_test_never_touches_the_alarm_line_and_bleeding_goes_on(UNUSED void **state)
{
	struct bench *bench = watched = chain_start((struct chain){ .options = "alarm_chain: true" });

	bench->demand.balance[1] = 0x0101;
	scan_quietly(bench, 300);
	uint64_t started_us = clock_now_us(bench->clock);

	sim_set_wait_hook(bench->sim, watch_the_line, NULL);
	assert_string_equal(row_of(self_test(bench, 1), "VAUX")->value, "pass");
	sim_set_wait_hook(bench->sim, NULL, NULL);
	print_message("a self-test takes %.2f s\n", (double)(clock_now_us(bench->clock) - started_us) / 1e6);
	assert_false(line_was_asserted);
	scan_quietly(bench, 0);
	assert_int_equal(bench->scan->modules[1].balancing, 0x0101);
	bench_free(bench);
}

static void every_measuring_mode_shows_the_cells(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ .options = "check_period_ms: 100" });

	bench_sim(bench, "cell 17 voltage 3.4567");
	for (int round = 0; round < 8; round++) {
		scan_quietly(bench, 0);
		assert_near(value_of(command(bench, 1, "periodic", ""), "cell 17 primary"), 3.4567, 0.0002);
		assert_near(value_of(command(bench, 1, "synchronous", ""), "cell 17 primary"), 3.4567, 0.0002);
		assert_near(value_of(command(bench, 1, "synchronous", ""), "cell 17 secondary"), 3.4567, 0.0002);
		assert_near(value_of(command(bench, 1, "fast", ""), "cell 17 secondary"), 3.4567, 0.0002);
	}
	scan_quietly(bench, 500);
	bench_free(bench);
}

static void commands_show_limits_bleeding_and_why_the_chip_reset(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 0 });

	assert_near(value_of(command(bench, 0, "backstop", ""), "cell over-voltage"), 3.7, 0.0002);
	assert_near(value_of(command(bench, 0, "backstop", ""), "AIN0 hot"), 65, 0.05);
	assert_near(value_of(command(bench, 0, "backstop", ""), "AIN0 cold"), -25, 0.05);

	bench->demand.balance[2] = 0x2001;
	scan_quietly(bench, 0);
	assert_string_equal(row_of(command(bench, 2, "balancing", ""), "on")->detail, "cells 29 42");

	bench_wait_ms(bench, 3000);
	bench_run_ms(bench, 500);
	assert_string_equal(row_of(command(bench, 1, "status", ""), "reset reason")->value, "communication time-out");
	assert_int_equal(command(bench, 0, "status", "now")->result, -EINVAL);

	bench_sim(bench, "link break 3");
	bench_scan(bench);
	assert_contains(command(bench, 2, "periodic", "")->error.text, "module 3 does not answer");
	bench_free(bench);
}

static void storage_takes_two_words_and_keeps_them_through_deep_sleep(UNUSED void **state)
{
	static const char *const bad[] = { "", "1", "1 2 3", "1 65536", "-1 2", "1 2x", "one two", "0x 1" };
	struct bench *bench = chain_start((struct chain){ .options = "deep_sleep: true" });

	assert_int_equal(command(bench, 1, "set-storage", "0xBEEF 010")->result, 0);
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(command(bench, 1, "set-storage", bad[i])->result, -EINVAL);

	assert_int_equal(request(bench, (struct afe_request){ AFE_REQUEST_SLEEP })->result, 0);
	bench_run_ms(bench, 5000);
	assert_int_equal(peek(bench, 1, 0x0001), 0x0200);
	request(bench, (struct afe_request){ AFE_REQUEST_WAKE });
	scan_quietly(bench, 0);
	assert_string_equal(row_of(command(bench, 1, "storage", ""), "storage")->value, "0xBEEF 0x000A");
	bench_free(bench);
}

static void sleeping_chip_keeps_watching_its_limits(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ .options = "alarm_chain: true" });

	assert_int_equal(request(bench, (struct afe_request){ AFE_REQUEST_SLEEP })->result, 0);
	bench_run_ms(bench, 10000);
	assert_false(alarm_line_is_asserted(bench));
	bench_sim(bench, "cell 42 voltage 3.8");
	bench_run_ms(bench, 1200);
	assert_true(alarm_line_is_asserted(bench));
	bench_free(bench);
}

static void chain_is_not_put_to_sleep_while_it_bleeds(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ 0 });

	bench->demand.balance[1] = 1;
	scan_quietly(bench, 0);
	tap.lose = "87F010";
	tap.n_lost = 2;
	assert_contains(request(bench, (struct afe_request){ AFE_REQUEST_SLEEP })->error.text, "module 2 is still");
	bench_free(bench);
}

static const struct answer *i2c(struct bench *bench, struct afe_i2c_request transfer)
{
	return request(bench, (struct afe_request){ AFE_REQUEST_I2C, .i2c = transfer });
}

static void i2c_writes_and_reads_a_memory_and_explains_its_failures(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ .options = "i2c_khz: 100" });

	assert_int_equal(i2c(bench, (struct afe_i2c_request){ 0x50, { 0x11, 0xAB, 0xCD }, 3 })->result, 0);
	assert_string_equal(row_of(i2c(bench, (struct afe_i2c_request){ 0x50, { 0x10 }, 1, 11 }), "data")->value,
			    "10ABCD131415161718191A");
	assert_string_equal(row_of(i2c(bench, (struct afe_i2c_request){ 0x50, .read_size = 13 }), "data")->value,
			    "1B1C1D1E1F2021222324252627");
	assert_int_equal(i2c(bench, (struct afe_i2c_request){ 0x50, { 0 }, 1, 12 })->result, -EINVAL);
	assert_int_equal(i2c(bench, (struct afe_i2c_request){ 0x51 })->result, -ENXIO);

	tap.lose = "8410CC04";
	tap.n_lost = 1;
	assert_contains(i2c(bench, (struct afe_i2c_request){ 0x50, { 1, 2 }, 2 })->error.text, "nothing was sent");
	bench_sim(bench, "chip 1 defect i2c_stuck_low");
	assert_true(i2c(bench, (struct afe_i2c_request){ 0x50, .read_size = 1 })->result < 0);
	scan_quietly(bench, 0);
	bench_free(bench);

	bench = chain_start((struct chain){ 0 });
	assert_contains(i2c(bench, (struct afe_i2c_request){ 0x50 })->error.text, "i2c_khz");
	bench_free(bench);
}

/* Neither family's probe may find anything on the other's chips, cold or running. */
static void probes_tell_the_two_nxp_families_apart(UNUSED void **state)
{
	static const char *const chips[] = { "mc33775a", "mc33771c", "mc33772c" };
	static const char *const buses[] = { ON_SPI, "{type: tpl, device: /dev/spidev0.0, rx_device: /dev/spidev1.0}" };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(chips); i++) {
		struct bench *bench =
			bench_new("{version: 1, name: test, cell: {profile: lfp, capacity_ah: 50}, strings: [{chains: "
				  "[{afe: %s, bus: %s, modules: [{cells: %d}]}]}]}",
				  chips[i / 2], buses[i % 2], i / 2 == 2 ? 6 : 14);

		for (size_t round = 0; round < 4; round++) {
			struct chain_config chain = { afe_chip_find(chips[i / 2 ? 0 : 1 + round % 2]),
						      bench->config->strings->chains->bus };
			struct afe_probe_result result;
			struct report report = { 0 };

			for (size_t option = 0; option < chain.chip->n_options; option++)
				chain.options[option] = chain.chip->options[option].fallback;
			assert_int_equal(
				afe_probe(&chain, sim_platform(bench->sim), bench->clock, &result, &report, NULL),
				-ENODEV);
			if (round == 1) {
				bench_scan(bench);
				assert_true(bench->scan->modules[0].fresh);
				bench_restart_host(bench);
			}
		}
		chain_abandon(bench);
	}
}

int command_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(self_test_names_each_defect_and_keeps_the_alarm_until_it_passes),
		cmocka_unit_test(self_test_never_touches_the_alarm_line_and_bleeding_goes_on),
		cmocka_unit_test(every_measuring_mode_shows_the_cells),
		cmocka_unit_test(commands_show_limits_bleeding_and_why_the_chip_reset),
		cmocka_unit_test(storage_takes_two_words_and_keeps_them_through_deep_sleep),
		cmocka_unit_test(sleeping_chip_keeps_watching_its_limits),
		cmocka_unit_test(chain_is_not_put_to_sleep_while_it_bleeds),
		cmocka_unit_test(i2c_writes_and_reads_a_memory_and_explains_its_failures),
		cmocka_unit_test(probes_tell_the_two_nxp_families_apart),
	};

	return cmocka_run_group_tests_name("mc33775a commands", tests, NULL, forget_answer);
}

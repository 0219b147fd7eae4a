/* The chip's own commands, and its I2C master. */
#include "max17852/fixture.h"

static struct bench *uneven_pack(const char *bus)
{
	struct bench *bench = pack_new((struct pack){ bus, .count = 2 });

	bench_sim(bench, "cell 17 voltage 3.4");
	bench_sim(bench, "cell 26 voltage 3.4");
	run_healthy_ms(bench, 100);
	return bench;
}

static void automatic_balancing_gives_each_cell_its_time_and_then_hands_the_module_back(UNUSED void **state)
{
	struct bench *bench = uneven_pack(UART);

	assert_string_equal(command(bench, 1, "auto-balance", "3=2 12=4"), "");
	bench_run_ms(bench, 3000);
	assert_true(bench->scan->modules[0].fresh);
	assert_false(bench->scan->modules[1].fresh);
	assert_contains(bench->scan->problem, "module 2 is discharging by itself");
	assert_contains(request(bench, (struct afe_request){ AFE_REQUEST_SELF_TEST, 1 }), "auto-stop");
	assert_string_equal(command(bench, 1, "auto-status", ""), "");
	assert_string_equal(row("state")->value, "running");

	bench_run_ms(bench, 8000);
	run_healthy_ms(bench, 300);
	assert_near(bench->boards[1].bled_s[2], 2, 0.6);
	assert_near(bench->boards[1].bled_s[11], 4, 0.6);
	assert_near(bench->boards[1].bled_s[0], 0, 0.01);
	assert_string_equal(command(bench, 1, "auto-status", ""), "");
	assert_contains(row("state")->detail, "reached its time");
	assert_int_equal(peek(bench, 1, 0x70), 2); /* the dead-man timer is back */
}

static void automatic_balancing_goes_on_while_the_chain_sleeps_and_ends_by_its_timer(UNUSED void **state)
{
	struct bench *bench = uneven_pack(BRIDGE);

	assert_string_equal(command(bench, 1, "auto-balance", "3=1800 12=1800 duty_pct=50"), "");
	assert_int_equal(peek(bench, 1, 0x80) >> 11 & 7, 7);
	assert_string_equal(request(bench, (struct afe_request){ AFE_REQUEST_SLEEP }), "");
	bench_wait_ms(bench, 3 * 3600 * 1000);
	assert_near(bench->boards[1].bled_s[2], 1800, 60);
	assert_string_equal(request(bench, (struct afe_request){ AFE_REQUEST_WAKE }), "");
	run_healthy_ms(bench, 300);
}

static void automatic_balancing_stops_a_cell_at_the_floor(UNUSED void **state)
{
	struct bench *bench = uneven_pack(UART);

	assert_string_equal(command(bench, 1, "auto-balance", "3=600 12=600 floor_v=3.35"), "");
	bench_sim(bench, "cell 17 voltage 3.32");
	bench_wait_ms(bench, 60000);
	assert_string_equal(command(bench, 1, "auto-status", ""), "");
	assert_string_equal(row("at_floor")->value, "3");
	assert_true(bench->boards[1].bled_s[2] < 15 && bench->boards[1].bled_s[11] > 25);

	assert_string_equal(command(bench, 1, "auto-stop", ""), "");
	assert_int_equal(bench->boards[1].bleeding, 0);
	run_healthy_ms(bench, 300);
}

static void bad_arguments_are_named_and_start_nothing(UNUSED void **state)
{
	static const char *const cases[][3] = {
		{ "auto-balance", "", "name a cell" },
		{ "auto-balance", "15=10", "from 1 to 14" },
		{ "auto-balance", "3", "needs a time" },
		{ "auto-balance", "3=99999", "needs a time" },
		{ "auto-balance", "1=10", "not above the floor" },
		{ "auto-balance", "3=10 floor_v=1", "below the under-voltage limit" },
		{ "auto-balance", "3=10 floor_v=low", "must be a number" },
		{ "auto-balance", "3=10 duty_pct=1", "6.25" },
		{ "emergency-discharge", "", "hours" },
		{ "emergency-discharge", "1023", "hours" },
		{ "emergency-discharge", "1 now", "only duty_pct" },
		{ "measure", "now", "no arguments" },
	};
	struct bench *bench = uneven_pack(UART);

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_contains(command(bench, 1, cases[i][0], cases[i][1]), cases[i][2]);
		assert_int_equal(peek(bench, 1, 0x80), 0);
	}
	bench_sim(bench, "wire 20 open");
	bench_run_ms(bench, 5500);
	assert_contains(command(bench, 1, "auto-balance", "3=10 floor_v=3.2"), "cannot be trusted");
}

static void emergency_discharge_needs_confirming_and_a_new_host_ends_it(UNUSED void **state)
{
	struct bench *bench = uneven_pack(UART);
	struct afe_request unconfirmed = { AFE_REQUEST_COMMAND, .command = "emergency-discharge", .arguments = "1" };

	assert_true(afe_command_find(afe_chip_find("max17852"), "emergency-discharge")->needs_open_switch);
	assert_contains(request(bench, unconfirmed), "--confirm");
	assert_int_equal(peek(bench, 0, 0x80), 0);

	assert_string_equal(command(bench, 0, "emergency-discharge", "1 duty_pct=100"), "");
	bench_wait_ms(bench, 600000);
	for (size_t channel = 0; channel < 14; channel++) {
		assert_near(bench->boards[0].bled_s[channel], 300, 31);
		assert_near(bench->boards[1].bled_s[channel], 0, 0.01);
	}
	bench_restart_host(bench);
	run_healthy_ms(bench, 100);
	assert_int_equal(peek(bench, 0, 0x80), 0);
}

static void service_commands_leave_the_chain_as_it_was(UNUSED void **state)
{
	static const char *const buses[] = { UART, SPI, BRIDGE };

	for (size_t i = 0; i < ARRAY_SIZE(buses); i++) {
		size_t last = strcmp(buses[i], SPI) != 0;
		struct bench *bench = pack_new((struct pack){ buses[i], .count = last + 1 });

		run_healthy_ms(bench, 100);
		assert_string_equal(command(bench, last, "calibrate", ""), "");
		assert_string_equal(row("calibration")->value, "pass");
		assert_string_equal(command(bench, last, "test-charge-pump", ""), "");
		assert_string_equal(row("charge_pump_monitor")->value, "pass");
		run_healthy_ms(bench, 200);
		assert_string_equal(command(bench, last, "test-alert", ""), "");
		run_healthy_ms(bench, 200);

		assert_string_equal(command(bench, last, "reset", ""), "");
		assert_int_equal(peek(bench, last, 0x64), 0);
		bench_scan(bench);
		assert_contains(bench->scan->problem, "was reset");
		assert_false(bench->scan->modules[last].fresh);
		run_healthy_ms(bench, 200);
	}
}

static void alerts_name_the_channel_and_the_module(UNUSED void **state)
{
	struct bench *bench = uneven_pack(UART);

	bench_sim(bench, "cell 17 voltage 3.9");
	bench_scan(bench);
	assert_contains(bench->scan->modules[1].alarm_text, "ALRTOV on channel 3");
	assert_string_equal(command(bench, 1, "alerts", ""), "");
	assert_string_equal(row("0x08 ALRTOVCELL")->value, "0x0004");
	assert_string_equal(row("0x0E ALRTCOMPOV")->value, "0x0004");
	assert_contains(row("0x02 STATUS1")->detail, "CELLOV=1");
	assert_string_equal(row("ALERTPACKET")->value, "0x00000002");
}

static const char *i2c(struct bench *bench, struct afe_i2c_request transfer)
{
	return request(bench, (struct afe_request){ AFE_REQUEST_I2C, 1, .i2c = transfer });
}

static void i2c_master_writes_and_reads_a_memory(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .count = 2, .options = "i2c_khz: 100", .module = "cells: 14" });

	run_healthy_ms(bench, 100);
	assert_string_equal(i2c(bench, (struct afe_i2c_request){ 0x50, { 0x10, 1, 2, 3, 4 }, 5 }), "");
	assert_string_equal(i2c(bench, (struct afe_i2c_request){ 0x50, { 0x14, 5, 6, 7 }, 4 }), "");
	assert_string_equal(i2c(bench, (struct afe_i2c_request){ 0x50, { 0x12 }, 1, 4 }), "");
	assert_string_equal(row("data")->value, "03040506");
	assert_string_equal(i2c(bench, (struct afe_i2c_request){ 0x50, { 0x11 }, 1 }), "");
	assert_string_equal(i2c(bench, (struct afe_i2c_request){ 0x50, .read_size = 2 }), "");
	assert_string_equal(row("data")->value, "0203");

	assert_contains(i2c(bench, (struct afe_i2c_request){ 0x23, { 0 }, 1, 1 }), "nothing answers");
	assert_contains(i2c(bench, (struct afe_i2c_request){ 0x50, { 0 }, 1, 5 }), "reads 1 to 4");
	run_healthy_ms(bench, 100);

	bench = uneven_pack(UART);
	assert_contains(i2c(bench, (struct afe_i2c_request){ 0x50, { 0 }, 1, 1 }), "i2c_khz");
}

int command_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(automatic_balancing_gives_each_cell_its_time_and_then_hands_the_module_back),
		TEST(automatic_balancing_goes_on_while_the_chain_sleeps_and_ends_by_its_timer),
		TEST(automatic_balancing_stops_a_cell_at_the_floor),
		TEST(bad_arguments_are_named_and_start_nothing),
		TEST(emergency_discharge_needs_confirming_and_a_new_host_ends_it),
		TEST(service_commands_leave_the_chain_as_it_was),
		TEST(alerts_name_the_channel_and_the_module),
		TEST(i2c_master_writes_and_reads_a_memory),
	};

	return cmocka_run_group_tests_name("commands", tests, NULL, NULL);
}

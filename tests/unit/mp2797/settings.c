/* From YAML to the chip's registers. The expected codes are worked out from the data sheet's register map. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "mp2797/fixture.h"

struct expected {
	const char *what;
	unsigned reg, mask, value;
};

static void expect_registers(struct pack pack, const struct expected *rows)
{
	struct bench *bench = pack_start(pack);

	for (; rows->what; rows++)
		if ((peek(bench, rows->reg) & rows->mask) != rows->value)
			fail_msg("%s: 0x%02X holds 0x%04X, not 0x%04X", rows->what, rows->reg,
				 peek(bench, rows->reg) & rows->mask, rows->value);
	bench_free(bench);
}

#define EXPECT(...) ((const struct expected[]){ __VA_ARGS__, { NULL } })

static void every_protection_is_programmed_from_the_limits(UNUSED void **state)
{
	static const struct expected rows[] = {
		{ "16 cells", 0x00, 0x000F, 0x000F },
		{ "3.70 V down to 3.691 V, 6 readings", 0x39, 0x0FFF, 0x05BD },
		{ "2.45 V up to 2.461 V, 6 readings", 0x38, 0x0FFF, 0x057E },
		{ "57.8 V", 0x3B, 0xFFFF, 0x5B8F },
		{ "43.2 V", 0x3A, 0xFFFF, 0x58A4 },
		{ "1.95 V up to 1.953 V, 11 readings", 0x3C, 0x07FF, 0x0564 },
		{ "48 A down to 47.5 mV, 84 A down to 82.5 mV", 0x24, 0x3F3F, 0x2A12 },
		{ "760 ms and 105 ms", 0x25, 0x7F7F, 0x1553 },
		{ "24 mV for 760 ms", 0x26, 0x7F3F, 0x530E },
		{ "168 A down to 165 mV, 0.3 ms", 0x2B, 0x7F3F, 0x011D },
		{ "72 A down to 70 mV, 1.7 ms", 0x2C, 0x7F3F, 0x081B },
		{ "75 C", 0x48, 0x03FF, 164 },
		{ "-35 C", 0x49, 0x03FF, 969 },
		{ "60 C", 0x4A, 0x03FF, 235 },
		{ "-15 C", 0x4B, 0x03FF, 875 },
		{ "120 C", 0x4D, 0x03FF, 820 },
		{ "over-current enables", 0x23, 0x01FF, 0x01FF },
		{ "short-circuit enables", 0x2A, 0x003F, 0x003F },
		{ "pack and dead-cell enables, no mismatch", 0x34, 0x1B33, 0x0333 },
		{ "cell enables", 0x35, 0x0036, 0x0036 },
		{ "die enables", 0x46, 0x000A, 0x000A },
		{ "four cell NTCs", 0x47, 0xE0FF, 0xE055 },
		{ "rails and OTP", 0x56, 0xC04F, 0xC04F },
		{ "monitoring in safe mode", 0x07, 0x0003, 0x0003 },
		{ "no automatic recovery", 0x60, 0x17D6, 0 },
		{ "watchdog of 1 s and 1 s", 0x10, 0xFFFD, 0x4E9D },
		{ NULL },
	};

	expect_registers((struct pack){ 0 }, rows);
}

static void stage_that_cannot_wait_for_its_limit_gives_way(UNUSED void **state)
{
	expect_registers((struct pack){ .limits = "charge_overcurrent: {trip_a: 20, delay_ms: 5000},"
						  "charge_overcurrent_fast: {trip_a: 30, delay_ms: 100},"
						  "discharge_overcurrent: {trip_a: 40, delay_ms: 5000},"
						  "string_overvoltage: {trip_v: 57, delay_ms: 5000},"
						  "cell_spread: {warn_v: 0.2, trip_v: 0.3, delay_ms: 1000},"
						  "cell_overvoltage: {trip_v: 3.65, delay_ms: 5000}" },
			 EXPECT({ "no first discharge stage", 0x23, 0x0007, 0x0006 },
				{ "the charge stage serves the fast limit", 0x26, 0x7F3F, 0x1515 },
				{ "no pack over-voltage, but mismatch", 0x34, 0x1830, 0x1800 },
				{ "0.35 V down to 0.3125 V", 0x3D, 0x001F, 0x0008 },
				{ "the cells get the longest delay, and 3.887 V", 0x39, 0x0FFF, 0x0FC7 }));
}

static void coarse_threshold_is_never_at_or_inside_the_trip_limit(UNUSED void **state)
{
	expect_registers(
		(struct pack){ .limits = "discharge_overcurrent: {trip_a: 5}, charge_overcurrent: {trip_a: 1}" },
		EXPECT({ "6 A up to 7.5 mV", 0x24, 0x003F, 0x0002 }, { "1.2 A up to 1.6 mV", 0x26, 0x003F, 0 }));
}

static void without_a_shunt_only_the_stored_short_circuit_stages_stay(UNUSED void **state)
{
	expect_registers((struct pack){ .current = "{type: none}", .limits = "cell_overvoltage: {trip_v: 3.65}" },
			 EXPECT({ "over-current", 0x23, 0x01FF, 0 }, { "short circuit", 0x2A, 0x0033, 0x0033 },
				{ "99 mV", 0x2B, 0x003F, 0x0011 }, { "counter", 0x9A, 0x0001, 0 }));
}

static void options_reach_their_registers(UNUSED void **state)
{
	expect_registers(
		(struct pack){
			.options =
				"watchdog_ms: 6400, short_circuit_a: 500, short_circuit_us: 1000, gate_v: 12,"
				"charge_short_circuit_a: 100, charge_short_circuit_us: 100, turn_on_timeout_ms: 70,"
				"short_check_ms: 500, soft_start: false, soft_start_v_per_ms: 0.8, charge_gate_ua: 3,"
				"soft_start_limit_uv: 375, soft_start_filter_us: 2400, charge_soft_start: false,"
				"charge_soft_start_limit_uv: 4800, idle_threshold_uv: 500, current_gain_pct: -12.5,"
				"filter_compensation: true, ntc_bias_always: true, ntc4_pulldown: true, gpio_5v: true,"
				"open_wire_phase_ms: 16, open_wire_threshold_v: 0.625, gpio_pullups: false,"
				"fault_pin: true, keep_3v3: false, board_overtemperature_c: 65",
			.module = "cells: 13, temperatures: [{input: 1, thermistor: ntc}], aux: ["
				  "{name: a, pin: 2, type: temperature, thermistor: ntc}, {name: b, pin: 1, type: "
				  "voltage},"
				  "{name: c, pin: 2, type: input}, {name: d, pin: 4, type: input}]",
			.limits = "cell_overvoltage: {trip_v: 3.65}" },
		EXPECT({ "cells", 0x00, 0x000F, 12 }, { "cell mask", 0x9D, 0xFFFF, 0x1FFF },
		       { "watchdog", 0x10, 0xFFFD, 0xFFFD }, { "495 mV, 1.1 ms", 0x2B, 0x7F3F, 0x053D },
		       { "97.5 mV, 0.1 ms", 0x2C, 0x7F3F, 0x002C }, { "FET_MODE", 0x13, 0x1BF9, 0x0B48 },
		       { "FET_CFG", 0x14, 0x7FF7, 0x5154 }, { "short check", 0x62, 0x000C, 0x0008 },
		       { "idle", 0x06, 0x0006, 0x0004 }, { "gain", 0x9B, 0x03FF, 0x0200 },
		       { "filter", 0x9C, 0x0800, 0x0800 }, { "NTC2 on the board", 0x47, 0x07FF, 0x020D },
		       { "65 C", 0x4C, 0x03FF, 207 }, { "channels", 0x9E, 0x01E7, 0x0061 },
		       { "GPIO_CFG", 0x0C, 0x0F77, 0x0813 }, { "PINS_CFG", 0x0D, 0x0561, 0x0561 },
		       { "open wire", 0x57, 0x0F0F, 0x0F0F }, { "3V3", 0x08, 0x0004, 0 }));
}

static void impossible_configurations_are_refused_with_a_remedy(UNUSED void **state)
{
	static const struct {
		struct pack pack;
		const char *message;
	} cases[] = {
		{ { .top = "scan_period_ms: 80" }, "needs 90 ms to measure and then check its wires" },
		{ { .top = "scan_period_ms: 80", .options = "open_wire_phase_ms: 1" },
		  "needs 88 ms to measure and then bleed" },
		{ { .top = "scan_period_ms: 3100" }, "at most 3000" },
		{ { .options = "watchdog_ms: 550" }, "watchdog_ms to at least 600" },
		{ { .options = "short_circuit_a: 60" }, "above the over-current limit of 70 A" },
		{ { .options = "charge_short_circuit_a: 250" }, "at most 240" },
		{ { .bus = SPI_CRC, .options = "fault_pin: true" }, "remove fault_pin" },
		{ { .options = "ntc3_pulldown: true",
		    .module = "cells: 16, temperatures: [{input: 3, thermistor: ntc}]" },
		  "remove ntc3_pulldown" },
		{ { .bus = SPI_CRC, .module = "cells: 16, aux: [{name: x, pin: 3, type: input}]" },
		  "chip select on SPI" },
		{ { .options = "fault_pin: true", .module = "cells: 16, aux: [{name: x, pin: 3, type: input}]" },
		  "GPIO3 is the fault pin" },
		{ { .module = "cells: 7, channels: [1, 2, 3, 4, 5, 6, 8]",
		    .limits = "cell_overvoltage: {trip_v: 3.65}" },
		  "lowest channels" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const char *yaml = pack_yaml(cases[i].pack);
		struct config *config;
		char *problems = NULL;

		assert_int_equal(config_parse("test.yaml", yaml, strlen(yaml), &config, &problems), -EINVAL);
		assert_contains(problems, cases[i].message);
		free(problems);
	}
}

static void shipped_example_connects(UNUSED void **state)
{
	char path[512], yaml[8192] = "";

	snprintf(path, sizeof(path), "%s/mp2797.yaml", getenv("BMSD_DATA_DIR"));
	FILE *file = fopen(path, "r");

	assert_non_null(file);
	assert_true(fread(yaml, 1, sizeof(yaml) - 1, file) > 0);
	fclose(file);

	struct bench *bench = bench_new("%s", yaml);

	demand_fets(bench, true, true);
	assert_fets(bench, true, true);
	bench_free(bench);
}

static void reload_leaves_the_mosfets_on(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });
	struct config *next =
		config_from_yaml("%s", pack_yaml((struct pack){ .limits = "cell_overvoltage: {trip_v: 3.6}" }));

	afe_chain_set_config(bench->chain, next);
	bench_scan(bench);
	assert_fets(bench, true, true);
	assert_int_equal(peek(bench, 0x39) & 0xFF, 186);
	bench_free(bench);
	config_free(next);
}

/* With a line the reset is immediate; without one it takes the watchdog's 2 s. */
static void locked_chip_is_reset_to_take_new_limits(UNUSED void **state)
{
	static const struct {
		const char *keys;
		unsigned within_ms;
	} cases[] = { { NULL, 4500 },
		      { "reset: {chip: gpiochip0, line: 5}", 900 },
		      { "shutdown: {chip: gpiochip0, line: 5}", 900 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct pack pack = { .options = "lock_settings: true", .chain_keys = cases[i].keys };
		struct bench *bench = pack_connect(pack);

		assert_int_equal(peek(bench, 0xAD) & 0xE000, 0xE000);
		bench_restart_host(bench);
		bench_scan(bench);
		assert_string_equal(bench->scan->problem, "");

		pack.limits = "cell_overvoltage: {trip_v: 3.6}";
		struct config *next = config_from_yaml("%s", pack_yaml(pack));

		afe_chain_set_config(bench->chain, next);
		bench_scan(bench);
		assert_contains(bench->scan->problem, "locked");
		bench_run_ms(bench, cases[i].within_ms);
		assert_true(bench->scan->modules->fresh);
		assert_int_equal(peek(bench, 0x39) & 0xFF, 186);
		bench_free(bench);
		config_free(next);
	}
}

/* As another program on the bus would, without CRC. */
static void poke(struct bench *bench, uint8_t reg, unsigned value)
{
	uint8_t bytes[] = { reg, (uint8_t)value, (uint8_t)(value >> 8) };

	bench_wait_ms(bench, 1);
	assert_int_equal(bench->model->i2c(bench->chips, &(struct i2c_message){ 0x01, false, bytes, 3 }, 1,
					   sim_now_us(bench->sim)),
			 0);
	bench_wait_ms(bench, 1);
}

static void setting_that_changes_behind_the_driver_is_put_back(UNUSED void **state)
{
	struct bench *bench = pack_start((struct pack){ .bus = I2C_PLAIN });

	poke(bench, 0x39, 0x00FF);
	poke(bench, 0x05, 0x001A);
	bench_scan(bench);
	assert_int_equal(peek(bench, 0x05) & 0x18, 0);
	bench_run_ms(bench, 6500);
	assert_int_equal(peek(bench, 0x39) & 0x0FFF, 0x05BD);
	bench_free(bench);
}

static void start_ends_what_another_program_left_running(UNUSED void **state)
{
	struct bench *bench = bench_new("%s", pack_yaml((struct pack){ .bus = I2C_PLAIN }));

	bench_sim(bench, "cell 3 voltage 3.5");
	bench_wait_ms(bench, 10);
	poke(bench, 0x05, 0x0208); /* both MOSFETs, in simple mode and by level */
	poke(bench, 0x9A, 0x4303); /* back-to-back counting */
	poke(bench, 0xA8, 0x00C0);
	poke(bench, 0xA7, 0x0006); /* endless automatic balancing */
	poke(bench, 0xA6, 0x0001);
	bench_wait_ms(bench, 1500);
	poke(bench, 0xA3, 0x0104); /* CRC on */
	assert_true(bench->boards->discharge_fet && bench->boards->bled_s[2] > 0);

	bench_scan(bench);
	assert_fets(bench, false, false);
	assert_near(bench->scan->modules->cell_v[2], 3.5, 0.0002);
	assert_int_equal(peek(bench, 0xA3), 0x0100);

	double bled_s = bench->boards->bled_s[2];

	bench_run_ms(bench, 1000);
	assert_near(bench->boards->bled_s[2], bled_s, 0);
	assert_true(known(bench->scan->counted_a));
	bench_free(bench);
}

int run_setting_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_protection_is_programmed_from_the_limits),
		cmocka_unit_test(stage_that_cannot_wait_for_its_limit_gives_way),
		cmocka_unit_test(coarse_threshold_is_never_at_or_inside_the_trip_limit),
		cmocka_unit_test(without_a_shunt_only_the_stored_short_circuit_stages_stay),
		cmocka_unit_test(options_reach_their_registers),
		cmocka_unit_test(impossible_configurations_are_refused_with_a_remedy),
		cmocka_unit_test(shipped_example_connects),
		cmocka_unit_test(reload_leaves_the_mosfets_on),
		cmocka_unit_test(locked_chip_is_reset_to_take_new_limits),
		cmocka_unit_test(setting_that_changes_behind_the_driver_is_put_back),
		cmocka_unit_test(start_ends_what_another_program_left_running),
	};

	return cmocka_run_group_tests_name("settings", tests, NULL, NULL);
}

/* The options, and the chip's limits. Register values are those of the data sheet. */
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "max17852/fixture.h"

#define CURRENT_LIMITS \
	"limits: {charge_overcurrent: {warn_a: 5, trip_a: 10, delay_ms: 900},\n" \
	"  discharge_overcurrent: {warn_a: 10, trip_a: 20, delay_ms: 900},\n" \
	"  charge_overcurrent_fast: {trip_a: 20, delay_ms: 500},\n" \
	"  discharge_overcurrent_fast: {trip_a: 40, delay_ms: 500}}"

static void options_reach_their_registers_and_leave_a_healthy_pack_quiet(UNUSED void **state)
{
	static const struct {
		const char *bus, *options;
		unsigned address, mask, value;
	} cases[] = {
		{ UART, "oversampling: 128", 0x66, 0x0038, 0x0030 },
		{ SPI, "scan_mode: ramp, comparator: false", 0x66, 0x01C2, 0x0002 },
		{ BRIDGE, "mains_hz: 50, oversampling: 32", 0x62, 0x1800, 0x0800 },
		{ UART, "mains_hz: 60, oversampling: 16", 0x62, 0x1800, 0x1000 },
		{ UART, "filter: 0.25", 0x15, 0xE000, 0x2000 },
		{ UART, "calibration: false", 0x62, 0x4000, 0 },
		{ UART, "current_gain: 8", 0x62, 0x01C0, 0x0040 },
		{ UART, "supply: either", 0x18, 0xFFFF, 0xEFFF },
		{ UART, "supply: dcin", 0x18, 0xC0FF, 0x00EE },
		{ UART, "supply: top_cell, block_input: top_cell", 0x18, 0xFFFF, 0xEEEE },
		{ UART, "block_input: off", 0x64, 0x4000, 0 },
		{ UART, "thermistor_bias: always, aux_settling_us: 0", 0x62, 0x0600, 0x0600 },
		{ UART, "aux_settling_us: 6000", 0x61, 0x03FF, 1000 },
		{ UART, "cell_settling_us: 4800", 0x63, 0xFF00, 50 << 8 },
		{ UART, "idle_high_z: true", 0x14, 0x3C00, 0x3800 },
		{ UART, "adaptive_transmit: false", 0x14, 0x0C00, 0 },
		{ BRIDGE, "bridge_single_ended: true", 0x14, 0x0C00, 0 },
		{ SPI, "spi_pulls: false, alert_push_pull: true", 0x14, 0x00F0, 0x0010 },
		{ SPI, "spi_timeout: true", 0x15, 0x0004, 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench =
			pack_new((struct pack){ cases[i].bus, cases[i].options, .top_keys = "scan_period_ms: 200" });

		bench->demand.balance[0] = 0x3005;
		run_healthy_ms(bench, 6000);
		assert_near(bench->scan->modules[0].cell_v[13], 3.3, 0.002);
		assert_string_equal(request(bench, (struct afe_request){ AFE_REQUEST_SELF_TEST }), "");
		for (size_t k = 0; k < rows()->n_rows; k++)
			if (strcmp(rows()->rows[k].value, "fail") == 0)
				fail_msg("%s: %s: %s", cases[i].options, rows()->rows[k].name, rows()->rows[k].detail);

		assert_string_equal(command(bench, 0, "measure", ""), "");
		if ((peek(bench, 0, cases[i].address) & cases[i].mask) != cases[i].value)
			fail_msg("%s: the register holds 0x%04X", cases[i].options, peek(bench, 0, cases[i].address));
	}
}

static void impossible_configurations_are_refused_with_the_remedy(UNUSED void **state)
{
	static const struct {
		struct pack pack;
		const char *remedy;
	} cases[] = {
		{ { .options = "scan_mode: ramp" }, "comparator: false" },
		{ { .options = "scan_mode: ramp, comparator: false, calibration: false" }, "turn calibration on" },
		{ { .options = "mains_hz: 50" }, "write 32" },
		{ { .options = "supply: dcin, block_input: top_cell" }, "remove one" },
		{ { .options = "supply: top_cell", .module = "cells: 7" }, "write dcin" },
		{ { .options = "block_input: top_cell", .module = "cells: 7" }, "write vblk" },
		{ { .options = "i2c_khz: 100" }, "pins 2 and 3" },
		{ { .bus = "{type: spi, device: /dev/spidev0.0, speed_hz: 50000}" }, "at least 100000" },
		{ { .bus = "{type: uart, device: /dev/a, down_device: /dev/b, loopback: internal}" }, "loopback" },
		{ { .count = 32, .top_keys = "scan_period_ms: 20" }, "scan_period_ms of at least" },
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

static void oversampling_gives_all_fourteen_bits(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .options = "oversampling: 16" });

	for (int step = 0; step < 5; step++) {
		bench_sim(bench, "cell 9 voltage %.4f", 3.3 + 0.0004 * step);
		run_healthy_ms(bench, 100);
		assert_near(bench->scan->modules[0].cell_v[8], 3.3 + 0.0004 * step, 0.000306);
	}
}

static void filter_starts_from_the_first_reading_and_then_weighs_each_new_one(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .options = "filter: 0.25" });

	run_healthy_ms(bench, 100);
	assert_near(bench->scan->modules[0].cell_v[0], 3.3, 0.002);
	bench_sim(bench, "cell 1 voltage 3.5");
	run_healthy_ms(bench, 100);
	assert_near(bench->scan->modules[0].cell_v[0], 3.35, 0.002);
	run_healthy_ms(bench, 6000);
	assert_near(bench->scan->modules[0].cell_v[0], 3.5, 0.002);
}

static void bus_bar_is_no_cell_and_is_never_bled(UNUSED void **state)
{
	struct bench *bench =
		pack_new((struct pack){ .options = "bus_bar_limit_v: 0.1", .module = "cells: 10, bus_bars: [6]" });

	bench_sim(bench, "cell 6 voltage 3.4");
	bench->demand.balance[0] = BIT(5);
	run_healthy_ms(bench, 6000);
	assert_near(bench->scan->modules[0].cell_v[5], 3.4, 0.002);
	assert_near(bench->scan->modules[0].stack_v, 33.1, 0.02);
	assert_int_equal(peek(bench, 0, 0x5F), 0x0020);
	assert_near(bench->boards[0].bled_s[5], 0, 0);
	assert_true(bench->boards[0].bled_s[6] > 5);

	assert_string_equal(command(bench, 0, "measure", ""), "");
	assert_contains(row("channel_6")->detail, "bus bar");
	assert_near(strtod(row("channel_6")->value, NULL), 0, 0.002);
	assert_near(strtod(row("total")->value, NULL), 33.1, 0.02);
	assert_contains(row("highest")->detail, "channel 7");
}

static void neighbours_never_bleed_together(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .options = "supply: top_cell" });

	bench->demand.balance[0] = 0x3FFF;
	for (int i = 0; i < 50; i++) {
		run_healthy_ms(bench, 100);
		assert_int_equal(peek(bench, 0, 0x6F) & peek(bench, 0, 0x6F) >> 1, 0);
	}
	for (size_t channel = 0; channel < 14; channel++)
		assert_true(bench->boards[0].bled_s[channel] > 1.5);
}

static void gain_follows_the_limits_and_a_clipped_current_says_so(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .top_keys = CURRENT_LIMITS });

	bench_sim(bench, "load -12.3");
	run_healthy_ms(bench, 100);
	assert_int_equal(peek(bench, 0, 0x62) >> 6 & 7, 2); /* 72 mV holds 48 mV and its headroom */
	assert_near(bench->scan->current_a, -12.3, 0.04);
	assert_false(bench->scan->current_clipped);
	bench_sim(bench, "load -90");
	bench_scan(bench);
	assert_true(bench->scan->current_clipped);
}

static void overcurrent_waits_for_its_delay_and_stays_until_it_is_cleared(UNUSED void **state)
{
	static const char *const sensors[] = { NULL, "{type: afe, module: 1, shunt_ohm: 0.001, invert: true}" };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(sensors); i++) {
		struct bench *bench = pack_new((struct pack){ .current = sensors[i / 2], .top_keys = CURRENT_LIMITS });
		bool charging = i % 2;

		bench_sim(bench, "load %d", charging ? 23 : -47);
		run_healthy_ms(bench, 1000);
		bench_sim(bench, "load %d", charging ? 25 : -49);
		run_healthy_ms(bench, 400);
		bench_run_ms(bench, 300);
		bench_sim(bench, "load off");
		bench_run_ms(bench, 500);
		assert_int_equal(bench->scan->modules[0].alarms,
				 charging ? ALARM_CHARGE_OVERCURRENT : ALARM_DISCHARGE_OVERCURRENT);
		bench->demand.clear_serial++;
		run_healthy_ms(bench, 200);
	}
}

static void cells_far_too_hot_or_cold_and_a_hot_die_raise_an_alarm(UNUSED void **state)
{
	static const char *const cases[][3] = {
		{ "temperature 1 75", "ALRTAUXUV", "temperature 1 25" },
		{ "temperature 1 -35", "ALRTAUXOV", "temperature 1 25" },
		{ "die 1 125", "ALRTTEMP", "die 1 40" },
	};
	struct bench *bench = pack_new((struct pack){ 0 });

	bench->demand.balance[0] = 1;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		bench_sim(bench, "%s", cases[i][0]);
		bench_run_ms(bench, 300);
		assert_int_equal(bench->scan->modules[0].alarms, ALARM_TEMPERATURE);
		assert_contains(bench->scan->modules[0].alarm_text, cases[i][1]);
		assert_int_equal(peek(bench, 0, 0x6F), i < 2);
		bench_sim(bench, "%s", cases[i][2]);
		bench_run_ms(bench, 200);
		run_healthy_ms(bench, 300);
	}
}

static void pins_read_a_ratio_a_scaled_voltage_and_a_board_temperature(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){
		.module = "cells: 8, aux: [{name: a, pin: 3, type: ratio}, {name: b, pin: 0, type: voltage, scale: 10},"
			  " {name: c, pin: 1, type: temperature, thermistor: ntc}]" });

	bench_sim(bench, "aux a 0.25");
	bench_sim(bench, "aux b 12");
	bench_sim(bench, "aux c 90");
	run_healthy_ms(bench, 100);
	assert_near(bench->scan->modules[0].aux[0], 0.25, 0.001);
	assert_near(bench->scan->modules[0].aux[1], 12, 0.01);
	assert_near(bench->scan->modules[0].aux[2], 90, 0.2);
}

int feature_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(options_reach_their_registers_and_leave_a_healthy_pack_quiet),
		TEST(impossible_configurations_are_refused_with_the_remedy),
		TEST(oversampling_gives_all_fourteen_bits),
		TEST(filter_starts_from_the_first_reading_and_then_weighs_each_new_one),
		TEST(bus_bar_is_no_cell_and_is_never_bled),
		TEST(neighbours_never_bleed_together),
		TEST(gain_follows_the_limits_and_a_clipped_current_says_so),
		TEST(overcurrent_waits_for_its_delay_and_stays_until_it_is_cleared),
		TEST(cells_far_too_hot_or_cold_and_a_hot_die_raise_an_alarm),
		TEST(pins_read_a_ratio_a_scaled_voltage_and_a_board_temperature),
	};

	return cmocka_run_group_tests_name("features", tests, NULL, NULL);
}

/* Sleep, identity, memories and the chip's own commands. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "afe/mc3377xc/frame.h"
#include "mc3377xc/fixture.h"

#define WITH_DOOR "{cells: 6, aux: [{name: door, pin: 0, type: input}]}"

static void sleep_for_ms(unsigned duration_ms)
{
	assert_int_equal(ask(AFE_REQUEST_SLEEP, 0), 0);
	bench_wait_ms(bench, duration_ms);
}

static void a_sleeping_chain_raises_the_alert_at_each_cause_and_not_before(UNUSED void **state)
{
	static const struct {
		const char *options, *harmless, *cause;
		unsigned within_ms;
	} cases[] = {
		{ "", "load -4", "cell 2 voltage 3.9", 1100 },
		{ "sleep_cyclic_ms: 100", "load 4", "cell 2 voltage 2.0", 150 },
		{ "", "temperature 1 40", "temperature 1 90", 1100 },
		{ "wake_current_a: 2", "load -1.9", "load -2.1", 4100 },
		{ "wake_charge_ah: 0.02", "load 0.5", "load 4", 16000 },
	};

	for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
		start((struct pack){ .bus = i % 2 ? ON_SPI : ON_TPL,
				     .options = cases[i / 2].options,
				     .modules = "{cells: 6, temperatures: [{input: 1, thermistor: ntc}]}" });
		bench_sim(bench, "%s", cases[i / 2].harmless);
		run_healthy_ms(3000);
		sleep_for_ms(30000);
		if (alert_is_high())
			fail_msg("\"%s\" raises the alert", cases[i / 2].harmless);

		bench_sim(bench, "%s", cases[i / 2].cause);
		bench_wait_ms(bench, cases[i / 2].within_ms);
		if (!alert_is_high())
			fail_msg("\"%s\" does not raise the alert", cases[i / 2].cause);
		assert_int_equal(ask(AFE_REQUEST_WAKE, 0), 0);
		bench_scan(bench);
		assert_true(bench->scan->modules[0].fresh);
	}
}

static void an_edge_on_gpio0_wakes_the_chip(UNUSED void **state)
{
	start((struct pack){ .modules = WITH_DOOR, .options = "wake_on_gpio0: true" });
	sleep_for_ms(5000);
	assert_false(peek(0, 0x24) & 0x0080);
	bench_sim(bench, "aux door 1");
	bench_wait_ms(bench, 10);
	assert_true(peek(0, 0x24) & 0x0080);
}

static void edges_are_remembered_until_they_are_asked_for(UNUSED void **state)
{
	start((struct pack){ .modules = WITH_DOOR });
	bench_sim(bench, "aux door 1");
	bench_wait_ms(bench, 5);
	bench_sim(bench, "aux door 0");
	run_healthy_ms(300);
	assert_int_equal(command(0, "edges", ""), 0);
	assert_string_equal(row("door")->value, "risen");
	assert_int_equal(command(0, "edges", ""), 0);
	assert_string_equal(row("door")->value, "not risen");
}

static unsigned long long hex_row(const char *name)
{
	return strtoull(row(name)->value, NULL, 16);
}

static void the_serial_number_is_37_bits_of_the_fuse_mirror(UNUSED void **state)
{
	static const struct {
		struct pack pack;
		const char *words[3];
		size_t n_words;
	} parts[] = {
		{ { 0 }, { "0x10", "0x11", "0x12" }, 19 },
		{ { .chip = "mc33771c", .modules = "{count: 2, cells: 7}" }, { "0x18", "0x19", "0x1A" }, 27 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		start(parts[i].pack);
		assert_int_equal(command(1, "fuses", ""), 0);
		assert_int_equal(report.n_rows, parts[i].n_words);
		unsigned long long serial = hex_row(parts[i].words[0]) << 21 | hex_row(parts[i].words[1]) << 5 |
					    (hex_row(parts[i].words[2]) & 0x1f);

		assert_int_equal(ask(AFE_REQUEST_IDENTITY, 1), 0);
		assert_int_equal(hex_row("serial number"), serial);
		assert_int_equal(ask(AFE_REQUEST_IDENTITY, 0), 0);
		assert_int_not_equal(hex_row("serial number"), serial);
	}
}

static void the_eeprom_is_read_where_there_is_one(UNUSED void **state)
{
	static const char *const bad[] = { "128", "120 9", "0 0", "-1", "ten", "1 2 3", "0x", "99999999999999999999" };

	start((struct pack){ 0 });
	assert_int_equal(command(0, "eeprom", ""), -ENXIO);
	assert_contains(error.text, "no EEPROM");

	bench_sim(bench, "chip 1 defect quirk_eeprom_fitted");
	bench_sim(bench, "chip 1 defect quirk_eeprom_present_inverted");
	assert_int_equal(command(0, "eeprom", "0x20 018"), 0);
	assert_string_equal(row("0x20")->value, "202122232425262728292A2B2C2D2E2F");
	assert_string_equal(row("0x30")->value, "3031");
	assert_int_equal(command(0, "eeprom", ""), 0);
	assert_int_equal(report.n_rows, 8);
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(command(0, "eeprom", bad[i]), -EINVAL);
	run_healthy_ms(200);
}

static void the_backstop_the_faults_and_the_registers_are_decoded(UNUSED void **state)
{
	start((struct pack){ .top_level = "limits: {cell_overvoltage: {warn_v: 3.6, trip_v: 3.65, release_v: 3.4}}" });
	assert_int_equal(command(0, "backstop", ""), 0);
	assert_string_equal(row("cell overvoltage")->value, "3.691 V");
	assert_contains(row("AN1 overtemperature")->value, " C");
	assert_int_equal(command(0, "backstop", "now"), -EINVAL);

	bench_sim(bench, "cell 9 voltage 3.9");
	bench_wait_ms(bench, 150);
	assert_int_equal(command(1, "faults", ""), 0);
	assert_contains(row("CT_OV_FLT")->detail, "on CT3");
	assert_int_equal(ask(AFE_REQUEST_REGISTERS, 1), 0);
	assert_string_equal(row("0x09 CELL_OV_FLT")->value, "0x0004");
	assert_contains(row("0x01 INIT")->detail, "TPL2_TX_TERM=1 CID=2");
	assert_string_equal(row("0x54 TH_CT6")->value, "0xD780");
}

static bool alert_seen;

static void watch_alert(void *chips, UNUSED size_t string, UNUSED size_t chain, UNUSED uint64_t until_us)
{
	alert_seen |= bench && bench->model->alert_pin_high(chips);
}

static void the_fault_pin_is_forced_for_a_moment(UNUSED void **state)
{
	start((struct pack){ 0 });
	sim_set_wait_hook(bench->sim, watch_alert, bench->chips);
	for (int stuck = 0; stuck <= 1; stuck++) {
		alert_seen = false;
		assert_int_equal(command(1, "fault-pin", ""), 0);
		assert_int_equal(alert_seen, !stuck);
		run_healthy_ms(200);
		bench_sim(bench, "chip 2 defect fault_pin_stuck_low");
	}
}

static void a_setting_that_changes_behind_the_drivers_back_is_put_right(UNUSED void **state)
{
	uint8_t bytes[6], answers[6];

	start((struct pack){ 0 });
	unsigned limits = peek(1, 0x4b);

	mc3377xc_frame_encode(&(struct mc3377xc_frame){ .data = 0xff00, .address = 0x4b, .cid = 2, .command = 2 },
			      bytes);
	bench->model->tpl(bench->chips, &(struct spi_frame){ .tx = bytes, .size = 6, .speed_hz = 2000000 },
			  clock_now_us(bench->clock) + 100, &(struct sim_reply){ .data = answers, .capacity = 6 });
	assert_int_equal(peek(1, 0x4b), 0xff00);
	run_healthy_ms(45000);
	assert_int_equal(peek(1, 0x4b), limits);
}

static void the_other_part_is_refused_by_name(UNUSED void **state)
{
	struct afe_probe_result result;

	build((struct pack){ .chip = "mc33771c", .modules = "{cells: 14}" });
	struct chain_config chain = *bench->config->strings->chains;

	chain.chip = afe_chip_find("mc33772c");
	chain.n_modules = 0;
	assert_int_equal(afe_probe(&chain, sim_platform(bench->sim), bench->clock, &result, &report, &error), -ENODEV);
	assert_contains(error.text, "module 1 is an MC33771C");
}

int run_request_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_sleeping_chain_raises_the_alert_at_each_cause_and_not_before),
		TEST(an_edge_on_gpio0_wakes_the_chip),
		TEST(edges_are_remembered_until_they_are_asked_for),
		TEST(the_serial_number_is_37_bits_of_the_fuse_mirror),
		TEST(the_eeprom_is_read_where_there_is_one),
		TEST(the_backstop_the_faults_and_the_registers_are_decoded),
		TEST(the_fault_pin_is_forced_for_a_moment),
		TEST(a_setting_that_changes_behind_the_drivers_back_is_put_right),
		TEST(the_other_part_is_refused_by_name),
	};

	return cmocka_run_group_tests_name("requests", tests, NULL, NULL);
}

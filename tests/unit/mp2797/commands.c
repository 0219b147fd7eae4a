#include <errno.h>
#include <stdio.h>

#include "mp2797/fixture.h"

/* What the model shows beyond the register map. */
#define PEEK_STORES 0x100
#define PEEK_STORE_COMMANDS 0x101

/* The latest answer, as lines of "name: value (detail)", or its error. */
static char answer[16384];

static int ask(struct bench *bench, const struct afe_request *request)
{
	struct report report = { 0 };
	struct error error = { "" };
	int r = afe_chain_request(bench->chain, request, &report, &error);
	size_t used = (size_t)snprintf(answer, sizeof(answer), "%s", error.text);

	for (const struct report_row *row = report.rows; row && row < report.rows + report.n_rows; row++)
		used += (size_t)snprintf(answer + used, sizeof(answer) - used, "%s: %s (%s)\n", row->name, row->value,
					 row->detail);
	report_clear(&report);
	return r;
}

static int command(struct bench *bench, const char *name, const char *arguments, bool confirmed)
{
	struct afe_request request = { AFE_REQUEST_COMMAND, .confirmed = confirmed };

	snprintf(request.command, sizeof(request.command), "%s", name);
	snprintf(request.arguments, sizeof(request.arguments), "%s", arguments);
	return ask(bench, &request);
}

static void expect_answer(struct bench *bench, const char *name, const char *part)
{
	assert_int_equal(command(bench, name, "", false), 0);
	assert_contains(answer, part);
}

static void commands_show_the_state_of_the_chip(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	bench_sim(bench, "load -12.5");
	bench_sim(bench, "cell 16 voltage 3.125");
	bench_run_ms(bench, 200);
	expect_answer(bench, "status", "mode: active");
	assert_contains(answer, "current: discharging");
	assert_contains(answer, "PACKP: near");
	expect_answer(bench, "backstop", "cell over-voltage: 3.691 V (after 1270 ms)");
	assert_contains(answer, "discharge over-current 2: 82.5 A (after 105 ms)");
	assert_contains(answer, "cell mismatch: off");
	expect_answer(bench, "currents", "cell 16: 3.1250 V (at -12.500 A)");
	expect_answer(bench, "memory", "MTP pages used: 1 (of 3)");
	assert_int_equal(command(bench, "status", "please", false), -EINVAL);
	assert_int_equal(ask(bench, &(struct afe_request){ AFE_REQUEST_REGISTERS }), 0);
	assert_contains(answer, "0x39 CELL_OV: 0x05BD (CELL_LIMIT=189 CELL_DG=5)");
	bench_free(bench);
}

static void plug_in_detection_finds_a_load_and_a_charger(UNUSED void **state)
{
	static const char *const cases[][4] = {
		{ "load", "load: waiting", "load -2", "load: detected" },
		{ "charger", "charger: waiting", "load 2", "charger: detected" },
	};
	struct bench *bench = pack_start((struct pack){ 0 });

	assert_int_equal(command(bench, "detect", "kettle", false), -EINVAL);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(command(bench, "detect", cases[i][0], false), 0);
		bench_run_ms(bench, 6000);
		expect_answer(bench, "status", cases[i][1]);
		bench_sim(bench, "%s", cases[i][2]);
		bench_run_ms(bench, 500);
		expect_answer(bench, "status", cases[i][3]);
		assert_false(alert_is_high(bench));
		bench_sim(bench, "load off");
	}
	demand_fets(bench, true, true);
	assert_int_equal(peek(bench, 0x09) & 0x0006, 0);
	assert_int_equal(command(bench, "detect", "load", false), -EBUSY);
	bench_free(bench);
}

static void nothing_but_its_own_command_touches_the_mtp(UNUSED void **state)
{
	static const char *const events[] = { "chip 1 reset",	  "link corrupt 9", "cell 1 voltage 3.9",
					      "cell 1 voltage 1", "cell 1 free",    "load -300" };
	static const enum afe_request_kind kinds[] = { AFE_REQUEST_IDENTITY, AFE_REQUEST_REGISTERS,
						       AFE_REQUEST_SELF_TEST, AFE_REQUEST_SLEEP, AFE_REQUEST_WAKE };
	struct bench *bench = pack_connect((struct pack){ .options = "lock_settings: true" });

	bench_sim(bench, "chip 1 defect programming_voltage");
	bench->demand.balance[0] = 0x00FF;
	for (size_t i = 0; i < ARRAY_SIZE(events); i++) {
		bench_sim(bench, "%s", events[i]);
		bench_run_ms(bench, 3000);
		expect_answer(bench, "memory", "MTP pages used: 1");
		for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++)
			assert_int_equal(ask(bench, &(struct afe_request){ kinds[kind] }), 0);
		bench_restart_host(bench);
		bench_scan(bench);
		assert_int_equal(peek(bench, 0xB9), 0);
	}
	assert_int_equal(command(bench, "store-mtp", "", false), -EPERM);
	assert_contains(answer, "irreversible");
	assert_int_equal(peek(bench, PEEK_STORE_COMMANDS), 0);
	bench_free(bench);
}

static void store_is_refused_with_locks_set_or_mosfets_on(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ .options = "lock_settings: true" });

	bench_sim(bench, "chip 1 defect programming_voltage");
	assert_int_equal(command(bench, "store-mtp", "", true), -EBUSY);
	demand_fets(bench, false, false);
	assert_int_equal(command(bench, "store-mtp", "", true), -EPERM);
	assert_contains(answer, "lock bits");
	assert_int_equal(command(bench, "store-mtp", "0x80", true), -EINVAL);
	assert_int_equal(command(bench, "store-mtp", "two", true), -EINVAL);
	assert_int_equal(peek(bench, PEEK_STORE_COMMANDS), 0);
	bench_free(bench);
}

static void store_keeps_thresholds_and_address_while_pages_last(UNUSED void **state)
{
	struct bench *bench = pack_start((struct pack){ 0 });

	assert_int_equal(command(bench, "store-mtp", "0x22", true), -EIO);
	assert_contains(answer, "7.5 V");
	assert_int_equal(peek(bench, 0xA3), 0x0104);

	bench_sim(bench, "chip 1 defect programming_voltage");
	assert_int_equal(command(bench, "store-mtp", "", true), 0);
	assert_int_equal(command(bench, "store-mtp", "0x22", true), 0);
	assert_int_equal(command(bench, "store-mtp", "", true), -ENOSPC);
	assert_int_equal(peek(bench, PEEK_STORES), 2);
	assert_int_equal(peek(bench, 0xB9), 0);

	bench_sim(bench, "chip 1 reset");
	bench_wait_ms(bench, 20);
	assert_int_equal(peek(bench, 0x39) & 0xFF, 0xBD);
	assert_int_equal(peek(bench, 0xA3) >> 8, 0x22);
	bench_free(bench);
}

static void sleep_is_shutdown_with_a_line_and_safe_mode_without(UNUSED void **state)
{
	for (int wired = 0; wired <= 1; wired++) {
		struct bench *bench = pack_connect(
			(struct pack){ .chain_keys = wired ? "shutdown: {chip: gpiochip0, line: 5}" : NULL });
		uint8_t reg = 0x01;

		assert_int_equal(ask(bench, &(struct afe_request){ AFE_REQUEST_SLEEP }), 0);
		bench_wait_ms(bench, 50);
		assert_false(bench->boards->charge_fet || bench->boards->discharge_fet);
		assert_int_equal(peek(bench, 0x07) & 0x0003, 0);
		assert_int_equal(bench->model->i2c(bench->chips,
						   (struct i2c_message[]){ { 0x01, false, &reg, 1 },
									   { 0x01, true, (uint8_t[3]){ 0 }, 3 } },
						   2, sim_now_us(bench->sim)),
				 wired ? -ENXIO : 0);
		bench_free(bench);
	}
}

static void probe_finds_an_spi_chip_at_any_address(UNUSED void **state)
{
	struct bench *bench = bench_new(
		"%s",
		pack_yaml((struct pack){ .bus = "{type: spi, device: /dev/spidev0.0, address: 0x55, crc: true}" }));
	struct chain_config chain = *bench->config->strings->chains;
	struct afe_probe_result result;
	struct report report = { 0 };

	chain.bus.address = 0x01;
	chain.bus.crc = false;
	assert_int_equal(afe_probe(&chain, sim_platform(bench->sim), bench->clock, &result, &report, NULL), 0);
	assert_int_equal(result.bus.address, 0x55);
	assert_true(result.bus.crc);
	report_clear(&report);
	bench_free(bench);
}

int run_command_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(commands_show_the_state_of_the_chip),
		cmocka_unit_test(plug_in_detection_finds_a_load_and_a_charger),
		cmocka_unit_test(nothing_but_its_own_command_touches_the_mtp),
		cmocka_unit_test(store_is_refused_with_locks_set_or_mosfets_on),
		cmocka_unit_test(store_keeps_thresholds_and_address_while_pages_last),
		cmocka_unit_test(sleep_is_shutdown_with_a_line_and_safe_mode_without),
		cmocka_unit_test(probe_finds_an_spi_chip_at_any_address),
	};

	return cmocka_run_group_tests_name("commands", tests, NULL, NULL);
}

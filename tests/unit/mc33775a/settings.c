#include <stdio.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "mc33775a/fixture.h"

/* The caller frees the text, which is NULL for a good configuration. */
static char *problems_of(struct chain chain)
{
	const char *yaml = chain_yaml(chain);
	struct config *config;
	char *problems = NULL;

	if (config_parse("test.yaml", yaml, strlen(yaml), &config, &problems) == 0)
		config_free(config);
	return problems;
}

static void what_the_chip_cannot_do_is_refused_with_the_remedy(UNUSED void **state)
{
	static const struct {
		struct chain chain;
		const char *remedy;
	} cases[] = {
		{ { 63 }, "62" },
		{ { 2, ON_SPI }, "module" },
		{ { .module = "cells: 3" }, "4 to 14" },
		{ { .module = "cells: 4, temperatures: [{input: 8, thermistor: ntc}]" }, "pin 8" },
		{ { .module = EIGHT_THERMISTORS, .options = "alarm_chain: true" }, "alarm_chain: false" },
		{ { .module = EIGHT_THERMISTORS, .options = "i2c_khz: 100" }, "remove i2c_khz" },
		{ { .options = "balance_hold_pin: 0" }, "`aux` of type temperature" },
		{ { .options = "balance_hold_c: 60" }, "below balance_hold_c" },
		{ { .options = "die_offset_c: 5" }, "die_scale_c" },
		{ { .options = "alarm_heartbeat: true" }, "alarm_chain: true" },
		{ { 62, .top = "scan_period_ms: 40" }, "set scan_period_ms to at least" },
		{ { .top = "scan_period_ms: 1076" }, "at most 1075" },
		{ { .options = "timeout_ms: 1000", .top = "scan_period_ms: 500" }, "timeout_ms to at least 1400" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char *problems = problems_of(cases[i].chain);

		assert_contains(problems, cases[i].remedy);
		free(problems);
	}
}

static void keeps_its_period_while_balancing(struct chain chain)
{
	struct bench *bench = chain_start(chain);
	unsigned period_ms = bench->config->scan_period_ms;

	for (size_t i = 0; i < bench->scan->n_modules; i++)
		bench->demand.balance[i] = 0x0009;
	scan_quietly(bench, 0);
	for (int scan = 0; scan < 150; scan++) {
		scan_quietly(bench, 0);
		assert_true(clock_now_us(bench->clock) - sim_now_us(bench->sim) < period_ms * US_PER_MS);
		for (size_t i = 0; i < bench->scan->n_modules; i++)
			assert_int_equal(peek(bench, i, 0x100B), 0x0009);
	}
	bench_free(bench);
}

static void shortest_and_longest_accepted_periods_lose_no_scan(UNUSED void **state)
{
	const struct chain chains[] = { { 1, ON_SPI }, { 3 }, { 62 } };

	for (size_t i = 0; i < ARRAY_SIZE(chains); i++) {
		struct chain chain = chains[i];
		char top[32] = "scan_period_ms: 5";

		chain.module = EIGHT_THERMISTORS;
		chain.top = top;
		char *problems = problems_of(chain);

		assert_contains(problems, "needs ");
		long least_ms = strtol(strstr(problems, "needs ") + strlen("needs "), NULL, 10);

		free(problems);
		print_message("%u modules: scan_period_ms of at least %ld\n", chain.count, least_ms);
		snprintf(top, sizeof(top), "scan_period_ms: %ld", least_ms);
		keeps_its_period_while_balancing(chain);
		snprintf(top, sizeof(top), "scan_period_ms: 1075");
		keeps_its_period_while_balancing(chain);
	}
}

static void options_reach_their_registers(UNUSED void **state)
{
	static const struct {
		const char *options;
		size_t module;
		unsigned address, value;
	} cases[] = {
		{ NULL, 0, 0x0002, 0x00C8 },
		{ NULL, 0, 0x1800, 0x0191 },
		{ NULL, 0, 0x1809, 0x0099 },
		{ NULL, 0, 0x1C09, 0x0080 },
		{ NULL, 0, 0x1810, 0x003F },
		{ NULL, 0, 0x1811, 24025 }, /* 3.70 V, rounded down */
		{ NULL, 0, 0x1812, 16234 }, /* 2.50 V */
		{ NULL, 0, 0x1813, 15910 }, /* 2.45 V, rounded up */
		{ NULL, 0, 0x0402, 0x401D },
		{ NULL, 0, 0x1000, 0x000F },
		{ NULL, 0, 0x1001, 2 },
		{ NULL, 0, 0x1010, 0xC002 },
		{ NULL, 0, 0x1004, 0x2152 },
		{ "alarm_chain: true", 0, 0x0401, 0x0022 },
		{ "alarm_chain: true", 2, 0x0401, 0x0020 },
		{ "alarm_chain: true, alarm_heartbeat: true", 0, 0x0401, 0x0027 },
		{ "alarm_chain: true, alarm_heartbeat: true", 1, 0x0401, 0x0077 },
		{ "chain_address: 6", 2, 0x0001, 0x0383 },
		{ "timeout_ms: 1005", 0, 0x0002, 101 },
		{ "supply_matching: false", 0, 0x0003, 0x0003 },
		{ "sleep_check_ms: 2500", 0, 0x0005, 25 },
		{ "wake_on_limit: true", 0, 0x0408, 0x801D },
		{ "settle_us: 2500", 0, 0x1C00, 0x03E9 },
		{ "ratiometric: true", 0, 0x1809, 0x8299 },
		{ "open_drain: true", 0, 0x0801, 0x0080 },
		{ "i2c_khz: 400", 0, 0x0C00, 0x0003 },
		{ "balance_duty_pct: 50", 0, 0x1010, 0x4002 },
		{ "balance_floor_v: 3.08", 0, 0x1812, 20000 },
		{ "balance_hold_pin: 3", 0, 0x1000, 0x031F },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = chain_start((struct chain){
			.options = cases[i].options,
			.module = "cells: 6, temperatures: [{input: 0, thermistor: ntc}], aux: [{name: fan, pin: 7, "
				  "type: "
				  "output}, {name: board, pin: 3, type: temperature, thermistor: ntc}]" });

		bench->demand.balance[0] = 1;
		scan_quietly(bench, 0);
		unsigned value = peek(bench, cases[i].module, cases[i].address);

		if (value != cases[i].value)
			fail_msg("case %zu: 0x%04X holds 0x%04X", i, cases[i].address, value);
		bench_free(bench);
	}
}

static void setting_that_does_not_arrive_is_never_taken_for_done(UNUSED void **state)
{
	struct bench *bench = chain_build((struct chain){ 0 });

	tap.lose = "84209811";
	tap.n_lost = 1000;
	bench_run_ms(bench, 300);
	assert_contains(bench->scan->problem, "module 2 ");
	assert_true(bench->scan->modules[0].fresh);
	assert_false(bench->scan->modules[1].fresh);

	tap.n_lost = 0;
	scan_quietly(bench, 300);
	assert_int_equal(peek(bench, 1, 0x1811), 24025);
	bench_free(bench);
}

static void setting_that_changes_behind_its_back_is_noticed_and_restored(UNUSED void **state)
{
	struct bench *bench = chain_start((struct chain){ .bus = ON_SPI });
	bool noticed = false;

	poke(bench, 0x1811, 0x6A89);
	assert_int_equal(peek(bench, 0, 0x1811), 0x6A89);
	for (int scan = 0; scan < 25; scan++) {
		bench_scan(bench);
		noticed |= strstr(bench->scan->problem, "module 1 has lost the setting at 0x1811") != NULL;
	}
	assert_true(noticed);
	scan_quietly(bench, 0);
	assert_int_equal(peek(bench, 0, 0x1811), 24025);
	bench_free(bench);
}

int setting_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(what_the_chip_cannot_do_is_refused_with_the_remedy),
		cmocka_unit_test(shortest_and_longest_accepted_periods_lose_no_scan),
		cmocka_unit_test(options_reach_their_registers),
		cmocka_unit_test(setting_that_does_not_arrive_is_never_taken_for_done),
		cmocka_unit_test(setting_that_changes_behind_its_back_is_noticed_and_restored),
	};

	return cmocka_run_group_tests_name("mc33775a settings", tests, NULL, NULL);
}

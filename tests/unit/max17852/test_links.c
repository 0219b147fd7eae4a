/* What the conformance suite does not reach: dual UART, loopbacks, wrong counts, and the time on the wire. */
#include <stdio.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "max17852/fixture.h"

#define FOUR_SENSORS \
	"cells: 14, temperatures: [{input: 0, thermistor: ntc}, {input: 1, thermistor: ntc}," \
	" {input: 2, thermistor: ntc}, {input: 3, thermistor: ntc}]"

/* Each module gets a reading and a switch of its own, so that a mix-up of their order shows. */
static void expect_all_readable_and_writable(struct bench *bench, unsigned round)
{
	size_t n = bench->scan->n_modules;

	for (size_t i = 0; i < n; i++) {
		bench_sim(bench, "cell %zu voltage %.3f", 14 * i + 1, 3.2 + 0.005 * (double)(i + round));
		bench->demand.balance[i] = BIT((i + round) % 14);
	}
	bench_scan(bench);
	expect_all_fresh(bench);
	for (size_t i = 0; i < n; i++) {
		assert_near(bench->scan->modules[i].cell_v[0], 3.2 + 0.005 * (double)(i + round), 0.002);
		assert_int_equal(bench->scan->modules[i].alarms, 0);
		assert_int_equal(peek(bench, i, 0x6F), BIT((i + round) % 14));
	}
}

static void expect_survival(struct bench *bench, const char *place)
{
	for (unsigned round = 0; round < 25; round++)
		expect_all_readable_and_writable(bench, round);
	assert_contains(bench->scan->problem, place);
}

static void dual_uart_survives_any_one_broken_wire_and_names_it(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ DUAL, .count = 4 });
	char place[64];

	for (unsigned number = 1; number <= 4; number++) {
		run_healthy_ms(bench, 300);
		bench_sim(bench, "link break %u", number);
		snprintf(place, sizeof(place), "up path is broken on its way into module %u ", number);
		expect_survival(bench, place);
		bench_sim(bench, "link ok");
		bench_run_ms(bench, 1200);

		run_healthy_ms(bench, 300);
		bench_sim(bench, "chip %u defect down_wire_open", number);
		if (number > 1)
			snprintf(place, sizeof(place), "down path is broken on its way into module %u ", number - 1);
		expect_survival(bench, number > 1 ? place : "down path is broken on its way out of module 1 ");
		bench_sim(bench, "chip %u ok", number);
		bench_run_ms(bench, 1200);
	}
}

static void dual_uart_of_32_starts_and_restarts_with_a_wire_broken(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ DUAL, .count = 32 });

	bench_sim(bench, "link break 20");
	expect_survival(bench, "into module 20 ");
	bench_restart_host(bench);
	expect_survival(bench, "into module 20 ");

	bench_sim(bench, "chip 25 reset");
	bench_scan(bench);
	assert_contains(bench->scan->problem, "module 25 was reset");
	expect_survival(bench, "into module 20 ");

	bench_sim(bench, "link ok");
	bench_restart_host(bench);
	run_healthy_ms(bench, 1200);
}

static void dual_uart_with_both_wires_cut_keeps_the_modules_before_the_cut(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ DUAL, .count = 4 });

	run_healthy_ms(bench, 100);
	bench_sim(bench, "link break 3");
	bench_sim(bench, "chip 3 defect down_wire_open");
	bench_run_ms(bench, 1500);
	for (size_t i = 0; i < 4; i++)
		assert_int_equal(bench->scan->modules[i].fresh, i < 2);
	assert_contains(bench->scan->problem, "module 3 does not answer");

	bench_sim(bench, "chip 3 ok");
	bench_run_ms(bench, 1500);
	expect_survival(bench, "up path is broken on its way into module 3 ");
}

static void modules_before_a_break_lose_no_scan_even_over_a_restart(UNUSED void **state)
{
	static const char *const buses[] = { UART, INTERNAL, BRIDGE };

	for (size_t i = 0; i < ARRAY_SIZE(buses); i++) {
		struct bench *bench = pack_new((struct pack){ buses[i], .count = 6 });

		run_healthy_ms(bench, 100);
		bench_sim(bench, "link break 4");
		for (int scan = 0; scan < 30; scan++) {
			if (scan == 15)
				bench_restart_host(bench);
			bench_scan(bench);
			for (size_t module = 0; module < 6; module++)
				assert_int_equal(bench->scan->modules[module].fresh, module < 3);
		}
		assert_contains(request(bench, (struct afe_request){ AFE_REQUEST_IDENTITY, 4 }),
				"module 4 does not answer");

		/* The next host finds a loopback in the middle of a whole chain. */
		bench_sim(bench, "link ok");
		bench_restart_host(bench);
		run_healthy_ms(bench, 300);
	}
}

/* Puts a driver with another idea of the wiring on the bench's chips, for some scans. */
static void scan_as(struct bench *bench, struct pack pack, bool all_fresh, const char *problem)
{
	struct config *config = config_from_yaml("%s", pack_yaml(pack));
	struct chain_scan *scan = test_calloc(1, chain_scan_size(pack.count));
	struct afe_chain *chain;

	assert_int_equal(afe_chain_new(config, 0, 0, sim_platform(bench->sim), bench->clock, &chain), 0);
	for (int i = 0; i < 3; i++) {
		bench_wait_ms(bench, 600);
		afe_chain_scan(chain, &bench->demand, scan);
		assert_contains(scan->problem, problem);
		assert_int_equal(scan->modules[pack.count - 1].fresh, all_fresh);
	}
	afe_chain_free(chain);
	test_free(scan);
	config_free(config);
}

static void wiring_that_differs_from_the_configuration_is_named(UNUSED void **state)
{
	scan_as(pack_new((struct pack){ UART, .count = 3 }), (struct pack){ UART, .count = 2 }, false,
		"leads to 3 modules, but 2 are configured");
	scan_as(pack_new((struct pack){ UART, .count = 3 }), (struct pack){ UART, .count = 4 }, false,
		"module 4 does not answer: the chain ends with module 3");
	scan_as(pack_new((struct pack){ INTERNAL, .count = 3 }), (struct pack){ UART, .count = 3 }, true,
		"loopback: internal");
}

static void replies_may_come_a_byte_at_a_time(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ .count = 3 });

	bench_sim(bench, "link pieces 1");
	run_healthy_ms(bench, 500);
}

static void spoilt_request_costs_no_scan_and_gives_no_old_reading(UNUSED void **state)
{
	static const char *const buses[] = { UART, DUAL, SPI, BRIDGE };

	for (size_t i = 0; i < ARRAY_SIZE(buses); i++) {
		struct bench *bench = pack_new((struct pack){ buses[i], .count = strcmp(buses[i], SPI) == 0 ? 1 : 2 });

		run_healthy_ms(bench, 100);
		for (unsigned round = 0; round < 100; round++) {
			bench_sim(bench, "link garble 1");
			expect_all_readable_and_writable(bench, round % 20);
		}
	}
}

static struct platform real_platform;
static struct spi_port real_port;
static bool swap_pending;

/* Puts the answer for cell 1 in the place of that for cell 2, where it passes every CRC. */
static int transfer_and_swap(struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	int r = real_port.transfer(port, frames, n_frames);

	for (size_t i = 1; i < n_frames && swap_pending; i++) {
		if (frames[i].tx[0] == (0x80 | 0x48 >> 1) && !(frames[i].tx[1] & 0x80)) {
			memcpy(frames[i].rx, frames[i - 1].rx, 4);
			swap_pending = false;
		}
	}
	return r;
}

static int open_swapping_spi(struct platform *platform, const char *device, const struct spi_settings *settings,
			     struct spi_port **ret, struct error *error)
{
	assert_int_equal(real_platform.open_spi(platform, device, settings, ret, error), 0);
	real_port = **ret;
	(*ret)->transfer = transfer_and_swap;
	return 0;
}

static void spi_answer_from_the_wrong_register_is_noticed(UNUSED void **state)
{
	struct bench *bench = pack_new((struct pack){ SPI });

	real_platform = *sim_platform(bench->sim);
	sim_platform(bench->sim)->open_spi = open_swapping_spi;
	bench_sim(bench, "cell 2 voltage 3.4");
	run_healthy_ms(bench, 100);
	swap_pending = true;
	run_healthy_ms(bench, 100);
	assert_false(swap_pending);
	assert_near(bench->scan->modules[0].cell_v[1], 3.4, 0.002);
}

static void shutdown_line_powers_the_chain_down_for_sleep(UNUSED void **state)
{
	struct bench *bench =
		pack_new((struct pack){ .count = 2, .chain_keys = "shutdown: {chip: gpiochip0, line: 5}" });

	run_healthy_ms(bench, 100);
	assert_int_equal(peek(bench, 1, 0x64) & 0x3FFF, 0x3FFF);
	assert_string_equal(request(bench, (struct afe_request){ AFE_REQUEST_SLEEP }), "");
	bench_wait_ms(bench, 100);
	assert_int_equal(peek(bench, 1, 0x64), 0);
	assert_string_equal(request(bench, (struct afe_request){ AFE_REQUEST_WAKE }), "");
	run_healthy_ms(bench, 100);
}

struct timing {
	double mean_ms, longest_ms;
};

static struct timing time_scans(const char *name, struct pack pack, uint16_t balance)
{
	const int n_scans = 100; /* two rounds of the diagnostics */
	struct timing timing = { 0 };

	pack.module = FOUR_SENSORS;

	struct bench *bench = pack_new(pack);

	for (size_t i = 0; i < pack.count; i++)
		bench->demand.balance[i] = balance;
	run_healthy_ms(bench, 300);

	uint64_t calls = sim_link_counters(bench->sim, 0, 0).calls;

	for (int i = 0; i < n_scans; i++) {
		run_healthy_ms(bench, 0);

		double took_ms = (double)(clock_now_us(bench->clock) - sim_now_us(bench->sim)) / 1000;

		timing.mean_ms += took_ms / n_scans;
		timing.longest_ms = MAX(timing.longest_ms, took_ms);
	}
	print_message("%s: mean %.1f ms, longest %.1f ms, %.0f port calls\n", name, timing.mean_ms, timing.longest_ms,
		      (double)(sim_link_counters(bench->sim, 0, 0).calls - calls) / n_scans);
	return timing;
}

static void scan_of_32_is_within_15_percent_of_the_least_the_protocol_allows(UNUSED void **state)
{
	struct pack without_shunt = { UART, .current = "{type: none}", .count = 32 };

	assert_true(time_scans("32 on uart, no shunt", without_shunt, 0).mean_ms <= 1.15 * 18.8);
	/* The samples that cancel ripple span 9.2 ms. */
	assert_true(time_scans("32 on uart", (struct pack){ UART, .count = 32 }, 0).mean_ms <= 1.15 * (18.8 + 9.2));
	time_scans("32 on uart, all cells balancing", (struct pack){ UART, .count = 32 }, 0x3FFF);
	time_scans("28 on max17841", (struct pack){ BRIDGE, .count = 28 }, 0);
	time_scans("32 on max17841", (struct pack){ BRIDGE, .count = 32 }, 0);
	time_scans("1 on spi", (struct pack){ SPI, .count = 1 }, 0);
}

static void chain_keeps_to_the_shortest_period_that_the_check_accepts(UNUSED void **state)
{
	static const struct pack packs[] = {
		{ UART, .count = 32 },
		{ "{type: uart, device: /dev/ttyUSB0, baud: 500000}", "oversampling: 128", .count = 12 },
		{ BRIDGE, .count = 28 },
		{ "{type: max17841, device: /dev/spidev0.0, speed_hz: 500000}", .count = 32 },
		{ "{type: spi, device: /dev/spidev0.0, speed_hz: 100000}", .count = 1 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(packs); i++) {
		struct pack pack = packs[i];
		struct config *config;
		char *problems = NULL, period[32];

		pack.top_keys = "scan_period_ms: 10";
		pack.module = FOUR_SENSORS;
		assert_true(config_parse("test.yaml", pack_yaml(pack), strlen(pack_yaml(pack)), &config, &problems) <
			    0);
		assert_contains(problems, "at least ");

		long least_ms = strtol(strstr(problems, "at least ") + strlen("at least "), NULL, 10);

		free(problems);
		snprintf(period, sizeof(period), "scan_period_ms: %ld", least_ms);
		pack.top_keys = period;
		pack.options = pack.options ? pack.options : "diagnostics_period_s: 1";
		assert_true(time_scans(period, pack, 0x3FFF).longest_ms < (double)least_ms);
	}
}

int link_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(dual_uart_survives_any_one_broken_wire_and_names_it),
		TEST(dual_uart_of_32_starts_and_restarts_with_a_wire_broken),
		TEST(dual_uart_with_both_wires_cut_keeps_the_modules_before_the_cut),
		TEST(modules_before_a_break_lose_no_scan_even_over_a_restart),
		TEST(wiring_that_differs_from_the_configuration_is_named),
		TEST(replies_may_come_a_byte_at_a_time),
		TEST(spoilt_request_costs_no_scan_and_gives_no_old_reading),
		TEST(spi_answer_from_the_wrong_register_is_noticed),
		TEST(shutdown_line_powers_the_chain_down_for_sleep),
		TEST(chain_keeps_to_the_shortest_period_that_the_check_accepts),
		TEST(scan_of_32_is_within_15_percent_of_the_least_the_protocol_allows),
	};

	return cmocka_run_group_tests_name("links", tests, NULL, NULL);
}

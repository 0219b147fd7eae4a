#include "support/bench.h"

#include <stdio.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "bmsd/schedule.h"
#include "testing.h"

/* Not 0, so that a time which was never set stands out. */
#define START_US (1000 * US_PER_S)

PRINTF_LIKE(1, 0) static struct config *parse(const char *format, va_list arguments)
{
	struct config *config = NULL;
	char *yaml, *problems = NULL;

	assert_true(vasprintf(&yaml, format, arguments) >= 0);
	if (config_parse("test.yaml", yaml, strlen(yaml), &config, &problems) < 0)
		fail_msg("%s\n%s", problems ? problems : "the configuration cannot be parsed", yaml);
	free(problems);
	free(yaml);
	return config;
}

struct config *config_from_yaml(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	struct config *config = parse(format, arguments);
	va_end(arguments);
	return config;
}

static void start_driver(struct bench *bench)
{
	assert_int_equal(afe_chain_new(bench->config, 0, 0, sim_platform(bench->sim), bench->clock, &bench->chain), 0);
}

struct bench *bench_new(const char *yaml_format, ...)
{
	struct bench *bench = calloc(1, sizeof(*bench));
	struct error error = { "" };
	va_list arguments;

	assert_non_null(bench);
	va_start(arguments, yaml_format);
	bench->config = parse(yaml_format, arguments);
	va_end(arguments);
	if (sim_new(bench->config, NULL, START_US, &bench->sim, &error) < 0)
		fail_msg("%s", error.text);

	struct sim_chain_parts parts = sim_chain_parts(bench->sim, 0, 0);

	bench->model = parts.model;
	bench->chips = parts.chips;
	bench->boards = parts.boards;
	bench->clock = sim_chain_clock(bench->sim, 0, 0);
	bench->scan = calloc(1, chain_scan_size(bench->config->strings[0].chains[0].n_modules));
	assert_non_null(bench->scan);
	start_driver(bench);
	return bench;
}

void bench_free(struct bench *bench)
{
	struct error broken = { "" };
	const char *rule;
	unsigned n_violations;

	afe_chain_free(bench->chain);
	n_violations = sim_violations(bench->sim, &rule);
	if (n_violations > 0)
		error_set(&broken, 0, "%s", rule);
	sim_free(bench->sim);
	config_free(bench->config);
	free(bench->scan);
	free(bench);
	if (n_violations > 0)
		fail_msg("the data sheet's rules were broken %u times, first: %s", n_violations, broken.text);
}

/* Like the daemon, it keeps to a fixed schedule and leaves out the periods that a long scan has overrun. */
void bench_scan(struct bench *bench)
{
	uint64_t period_us = schedule_period_us(bench->config);
	uint64_t n_periods = (clock_now_us(bench->clock) - START_US) / period_us + 1;

	sim_advance(bench->sim, START_US + n_periods * period_us);
	afe_chain_scan(bench->chain, &bench->demand, bench->scan);
}

void bench_run_ms(struct bench *bench, unsigned duration_ms)
{
	uint64_t until_us = sim_now_us(bench->sim) + duration_ms * US_PER_MS;

	while (sim_now_us(bench->sim) < until_us)
		bench_scan(bench);
}

void bench_wait_ms(struct bench *bench, unsigned duration_ms)
{
	sim_advance(bench->sim, clock_now_us(bench->clock) + duration_ms * US_PER_MS);
}

void bench_sim(struct bench *bench, const char *format, ...)
{
	struct error error = { "" };
	char line[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	if (sim_command(bench->sim, line, NULL, &error) < 0)
		fail_msg("%s: %s", line, error.text);
}

void bench_restart_host(struct bench *bench)
{
	sim_kill_host(bench->sim);
	afe_chain_free(bench->chain);
	start_driver(bench);
}

uint64_t bench_bits_received(struct bench *bench)
{
	return 8 * sim_link_counters(bench->sim, 0, 0).bytes_received;
}

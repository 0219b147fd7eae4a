#include "max17852/fixture.h"

#include <stdio.h>

static struct bench *current;
static struct report report;

static const char *or_else(const char *text, const char *fallback)
{
	return text ? text : fallback;
}

const char *pack_yaml(struct pack pack)
{
	static char yaml[2048];

	snprintf(yaml, sizeof(yaml),
		 "version: 1\n"
		 "name: test\n"
		 "cell: {profile: lfp, capacity_ah: 50}\n"
		 "thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n"
		 "strings:\n"
		 "  - name: main\n"
		 "    chains:\n"
		 "      - {afe: max17852, bus: %s, options: {%s}, modules: [{count: %u, %s}], %s}\n"
		 "    current: %s\n"
		 "    switch: {type: none}\n"
		 "%s\n",
		 or_else(pack.bus, UART), or_else(pack.options, ""), MAX(pack.count, 1),
		 or_else(pack.module, "cells: 14, temperatures: [{input: 0, thermistor: ntc}]"),
		 or_else(pack.chain_keys, ""), or_else(pack.current, "{type: afe, module: 1, shunt_ohm: 0.001}"),
		 or_else(pack.top_keys, ""));
	return yaml;
}

int pack_free(UNUSED void **state)
{
	struct bench *bench = current;

	current = NULL;
	report_clear(&report);
	if (bench)
		bench_free(bench);
	return 0;
}

struct bench *pack_new(struct pack pack)
{
	pack_free(NULL);
	current = bench_new("%s", pack_yaml(pack));
	bench_sim(current, "cell all voltage 3.3");
	return current;
}

void expect_all_fresh(const struct bench *bench)
{
	for (size_t i = 0; i < bench->scan->n_modules; i++)
		if (!bench->scan->modules[i].fresh)
			fail_msg("module %zu is not fresh: %s", i + 1, bench->scan->problem);
}

void run_healthy_ms(struct bench *bench, unsigned duration_ms)
{
	for (unsigned left = MAX(duration_ms / bench->config->scan_period_ms, 1); left; left--) {
		bench_scan(bench);
		expect_all_fresh(bench);
		assert_string_equal(bench->scan->problem, "");
		for (size_t i = 0; i < bench->scan->n_modules; i++) {
			assert_string_equal(bench->scan->modules[i].alarm_text, "");
			assert_int_equal(bench->scan->modules[i].open_taps, 0);
		}
	}
}

unsigned peek(const struct bench *bench, size_t module, unsigned address)
{
	return bench->model->peek(bench->chips, module, address);
}

const char *request(struct bench *bench, struct afe_request what)
{
	static struct error error;

	report_clear(&report);
	if (afe_chain_request(bench->chain, &what, &report, &error) >= 0)
		return "";
	assert_true(error.text[0]);
	return error.text;
}

const char *command(struct bench *bench, size_t module, const char *name, const char *arguments)
{
	struct afe_request what = { AFE_REQUEST_COMMAND, module, .confirmed = true };

	snprintf(what.command, sizeof(what.command), "%s", name);
	snprintf(what.arguments, sizeof(what.arguments), "%s", arguments);
	return request(bench, what);
}

const struct report *rows(void)
{
	return &report;
}

const struct report_row *row(const char *name)
{
	for (size_t i = 0; i < report.n_rows; i++)
		if (strcmp(report.rows[i].name, name) == 0)
			return &report.rows[i];
	fail_msg("there is no row %s", name);
	return NULL;
}

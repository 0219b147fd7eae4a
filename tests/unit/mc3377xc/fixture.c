#include "mc3377xc/fixture.h"

#include <stdio.h>

struct bench *bench;
struct report report;
struct error error;

static const char *or_else(const char *text, const char *fallback)
{
	return text ? text : fallback;
}

const char *pack_yaml(struct pack pack)
{
	static char yaml[2048];

	snprintf(yaml, sizeof(yaml),
		 "version: 1\nname: test\nscan_period_ms: %u\ncell: {profile: lfp, capacity_ah: 50}\n"
		 "thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 6800}}\n"
		 "strings:\n"
		 "  - name: main\n"
		 "    chains: [{afe: %s, bus: %s, options: {%s}, %s modules: [%s]}]\n"
		 "    current: %s\n"
		 "    switch: {type: none}\n"
		 "%s\n",
		 pack.scan_period_ms ? pack.scan_period_ms : 100, or_else(pack.chip, "mc33772c"),
		 or_else(pack.bus, ON_TPL), or_else(pack.options, ""), or_else(pack.chain_keys, ""),
		 or_else(pack.modules, "{count: 2, cells: 6, temperatures: [{input: 1, thermistor: ntc}]}"),
		 or_else(pack.current, "{type: afe, module: 1, shunt_ohm: 0.001}"),
		 or_else(pack.top_level, "balancing: {enabled: true}"));
	return yaml;
}

int tear_down(UNUSED void **state)
{
	struct bench *used = bench;

	bench = NULL;
	report_clear(&report);
	if (used)
		bench_free(used);
	return 0;
}

void build(struct pack pack)
{
	tear_down(NULL);
	bench = bench_new("%s", pack_yaml(pack));
}

void start(struct pack pack)
{
	build(pack);
	run_healthy_ms(1);
}

bool alert_is_high(void)
{
	return bench->model->alert_pin_high(bench->chips);
}

unsigned peek(size_t module, unsigned address)
{
	return bench->model->peek(bench->chips, module, address);
}

void run_healthy_ms(unsigned duration_ms)
{
	for (uint64_t until_us = sim_now_us(bench->sim) + duration_ms * US_PER_MS; sim_now_us(bench->sim) < until_us;) {
		bench_scan(bench);
		assert_string_equal(bench->scan->problem, "");
		for (size_t i = 0; i < bench->scan->n_modules; i++) {
			const struct module_scan *module = &bench->scan->modules[i];

			if (!module->fresh || module->alarms || module->open_taps)
				fail_msg("module %zu is not well: open taps 0x%X, \"%s\"", i + 1, module->open_taps,
					 module->alarm_text);
		}
		assert_false(alert_is_high());
	}
}

static int send_request(const struct afe_request *request)
{
	report_clear(&report);
	return afe_chain_request(bench->chain, request, &report, &error);
}

int ask(enum afe_request_kind kind, size_t module)
{
	return send_request(&(struct afe_request){ .kind = kind, .module = module });
}

int command(size_t module, const char *name, const char *arguments)
{
	struct afe_request request = { .kind = AFE_REQUEST_COMMAND, .module = module };

	snprintf(request.command, sizeof(request.command), "%s", name);
	snprintf(request.arguments, sizeof(request.arguments), "%s", arguments);
	return send_request(&request);
}

const struct report_row *row(const char *name)
{
	for (size_t i = 0; i < report.n_rows; i++)
		if (strcmp(report.rows[i].name, name) == 0)
			return &report.rows[i];
	fail_msg("there is no row \"%s\"", name);
	return NULL;
}

int main(void)
{
	return run_frame_tests() + run_measuring_tests() + run_diagnostic_tests() + run_request_tests() +
	       run_lost_frame_tests();
}

#include "pack.h"

#include <cjson/cJSON.h>
#include <stdarg.h>

#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "fuzz.h"
#include "publish/payloads.h"

#define START_US (1000 * US_PER_S)
#define YAML_SIZE 2048

static struct config *parse(const char *yaml, bool must_load)
{
	CLEANUP(text_free) char *problems = NULL;
	struct config *config = NULL;

	if (config_parse("/fuzz.yaml", yaml, strlen(yaml), &config, &problems) < 0 && must_load)
		fuzz_fail(__FILE__, __LINE__, problems);
	return config;
}

struct config *config_of(const char *format, ...)
{
	char yaml[YAML_SIZE];
	va_list arguments;

	va_start(arguments, format);
	REQUIRE(vsnprintf(yaml, sizeof(yaml), format, arguments) < YAML_SIZE);
	va_end(arguments);
	return parse(yaml, true);
}

struct config *small_config(const char *profile)
{
	char yaml[YAML_SIZE];

	snprintf(
		yaml, sizeof(yaml),
		"{version: 1, name: fuzz, cell: {profile: %s, capacity_ah: 10}, balancing: {enabled: true},"
		" thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}},"
		" strings: [{name: main, current: {type: afe, shunt_ohm: 0.0005}, switch: {type: afe-fets}, chains: ["
		"  {afe: mp2797, bus: {type: i2c, device: /dev/i2c-1}, options: {short_check_ms: 0, soft_start: false},"
		"   modules: [{cells: 7, temperatures: [{input: 1, thermistor: ntc}]}]}]}]}",
		profile);
	return parse(yaml, false);
}

void pack_start(struct pack *pack, const struct config *config, const struct memory *memory,
		struct platform *(*intercept)(struct platform *simulated))
{
	*pack = (struct pack){ .config = config };
	REQUIRE(sim_new(config, NULL, START_US, &pack->sim, NULL) == 0);
	REQUIRE(core_new(config, memory, START_US, &pack->core) == 0);

	struct platform *platform = intercept ? intercept(sim_platform(pack->sim)) : sim_platform(pack->sim);

	for (size_t s = 0; s < config->n_strings; s++)
		for (size_t c = 0; c < config->strings[s].n_chains; c++)
			REQUIRE(afe_chain_new(config, s, c, platform, sim_chain_clock(pack->sim, s, c),
					      &pack->chains[s][c]) == 0);
}

static void check_module(const struct module_scan *module, const struct module_config *config)
{
	/* A chip that distrusts its own converter answers without readings. */
	bool tripped = module->alarms & ~(unsigned)ALARM_ADVISORY;

	for (size_t i = 0; i < config->n_cells; i++)
		REQUIRE(isfinite(module->cell_v[i]) || (tripped && !known(module->cell_v[i])));
	for (size_t i = 0; i < config->n_temperatures; i++)
		REQUIRE(!isinf(module->temperature_c[i]));
	for (size_t i = 0; i < config->n_aux; i++)
		REQUIRE(!isinf(module->aux[i]));
	REQUIRE(!isinf(module->stack_v) && !isinf(module->die_c));
	REQUIRE(module->balancing >> config->n_cells == 0 && module->open_taps >> (config->n_cells + 1) == 0);
	REQUIRE(!module->alarms || is_printable(module->alarm_text));
}

static void scan_chain(struct pack *pack, size_t s, size_t c)
{
	const struct chain_config *config = &pack->config->strings[s].chains[c];
	struct chain_scan *scan = malloc(chain_scan_size(config->n_modules));
	struct chain_demand demand = *core_demand(pack->core, s, c);

	for (size_t m = 0; m < config->n_modules; m++)
		demand.balance[m] |= pack->balance & (BIT(config->modules[m].n_cells) - 1);
	afe_chain_scan(pack->chains[s][c], &demand, scan);

	REQUIRE(scan->n_modules == config->n_modules && !isinf(scan->current_a) && !isinf(scan->counted_a));
	for (size_t m = 0; m < config->n_modules; m++) {
		if (scan->modules[m].fresh)
			check_module(&scan->modules[m], &config->modules[m]);
		else
			REQUIRE(scan->asleep || scan->problem[0]);
	}
	core_take_scan(pack->core, s, c, scan);
	free(scan);
}

static void check_summary(const struct summary *summary)
{
	const struct operating_limits *limits = &summary->limits;

	REQUIRE(isfinite(limits->charge_current_a) && limits->charge_current_a >= 0);
	REQUIRE(isfinite(limits->discharge_current_a) && limits->discharge_current_a >= 0);
	REQUIRE((summary->allowed & DIRECTION_CHARGE) || limits->charge_current_a == 0);
	REQUIRE((summary->allowed & DIRECTION_DISCHARGE) || limits->discharge_current_a == 0);
	REQUIRE(!isinf(limits->charge_voltage_v) && !(limits->charge_voltage_v < 0));
	REQUIRE(!(summary->gauge.soc_pct < 0) && !(summary->gauge.soc_pct > 100));
	REQUIRE(!summary->valid || isfinite(summary->voltage_v));
}

static void check_snapshot(const struct snapshot *snapshot)
{
	check_summary(&snapshot->summary);
	for (size_t s = 0; s < snapshot->n_strings; s++) {
		const struct summary *summary = &snapshot->strings[s].summary;

		check_summary(summary);
		REQUIRE(summary->valid || !summary->allowed);
	}
}

void pack_wait(struct pack *pack, uint64_t duration_us)
{
	uint64_t now_us = sim_now_us(pack->sim);

	for (size_t s = 0; s < pack->config->n_strings; s++)
		for (size_t c = 0; c < pack->config->strings[s].n_chains; c++)
			now_us = MAX(now_us, clock_now_us(sim_chain_clock(pack->sim, s, c)));
	sim_advance(pack->sim, now_us + duration_us);
}

void pack_run(struct pack *pack, unsigned n_scans)
{
	uint64_t period_us = pack->config->scan_period_ms * US_PER_MS;
	struct core_event event;

	while (n_scans--) {
		for (size_t s = 0; s < pack->config->n_strings; s++)
			for (size_t c = 0; c < pack->config->strings[s].n_chains; c++)
				scan_chain(pack, s, c);
		pack_wait(pack, 0);
		core_protect(pack->core, sim_now_us(pack->sim));
		core_manage(pack->core);
		check_snapshot(core_snapshot(pack->core));
		while (core_next_event(pack->core, &event))
			REQUIRE(event.at_us <= sim_now_us(pack->sim));
		pack_wait(pack, period_us - sim_now_us(pack->sim) % period_us);
	}
}

static void check_published(const struct pack *pack)
{
	const struct value_source source = { pack->config, core_snapshot(pack->core), .string = -1 };
	CLEANUP(text_free) char *state = state_payload(&source, 0);
	cJSON *parsed = cJSON_Parse(state);

	REQUIRE(parsed && is_printable(state));
	cJSON_Delete(parsed);
	for (size_t i = 0; i < source.snapshot->n_faults; i++) {
		char message[FAULT_MESSAGE_SIZE];

		fault_describe(&source.snapshot->faults[i], pack->config, message, sizeof(message));
		REQUIRE(message[0]);
	}
}

void pack_stop(struct pack *pack)
{
	check_published(pack);
	for (size_t s = 0; s < pack->config->n_strings; s++)
		for (size_t c = 0; c < pack->config->strings[s].n_chains; c++)
			afe_chain_free(pack->chains[s][c]);
	core_free(pack->core);
	sim_free(pack->sim);
}

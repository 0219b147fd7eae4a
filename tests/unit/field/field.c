/*
 * What goes wrong on real installations: each script of tests/field, on every chip and switch that it applies to. An
 * argument such as "frost* mp2797*" picks some of the runs, and then shows their traces.
 */
#include <stdlib.h>
#include <string.h>

#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "sim/scenario/scenario.h"
#include "support/bench.h"
#include "testing.h"

#define YAML_SIZE 2048
#define NAME_LENGTH 80
/* For the scripts that take hours, on all packs but one. */
#define SLOW_SCAN_MS 500
#define USUAL_SCAN_MS 100

enum chip { MP2797, MC33772C, MC33775A, MAX17852 };
enum switch_kind { MOSFETS, CONTACTOR, RELAYS };

static const char *const chip_names[] = { "mp2797", "mc33772c", "mc33775a", "max17852" };
static const char *const switch_names[] = { "mosfets", "contactor", "relays" };

/* All have 16 cells of 100 Ah. */
static const struct pack {
	enum chip chip;
	enum switch_kind switch_kind;
	const char *profile;
} packs[] = {
	{ MP2797, MOSFETS, "lfp" },	{ MP2797, MOSFETS, "nmc" },	{ MP2797, CONTACTOR, "lfp" },
	{ MP2797, RELAYS, "lfp" },	{ MC33772C, CONTACTOR, "lfp" }, { MC33772C, RELAYS, "nmc" },
	{ MC33775A, CONTACTOR, "nmc" }, { MC33775A, RELAYS, "lfp" },	{ MAX17852, CONTACTOR, "lfp" },
	{ MAX17852, RELAYS, "nmc" },
};

#define LFP_ON_MOSFETS (&packs[0])
#define LFP_ON_A_CONTACTOR (&packs[4])

static const struct script {
	const char *name;
	const struct pack *at_usual_pace; /* if it takes hours: the one pack that is not scanned slowly */
	bool needs_contactor, needs_lone_contactor, needs_chain, no_precharge, two_strings, large_shunt;
} scripts[] = {
	{ "another-cell-holds-the-trip" },
	{ "dead-sensor-in-frost" },
	{ "flat-pack-wakes", LFP_ON_A_CONTACTOR },
	{ "flat-strings-wake", .needs_lone_contactor = true, .two_strings = true },
	{ "frost-and-deaf-charger" },
	{ "frost-and-kettle", .large_shunt = true },
	{ "frost-in-the-night" },
	{ "full-pack-and-deaf-charger" },
	{ "mains-ripple" },
	{ "motor-start" },
	{ "motor-start-in-frost" },
	{ "precharge-after-clearing", .needs_contactor = true },
	{ "precharge-by-commands", .needs_contactor = true },
	{ "precharge-by-restarts", .needs_contactor = true },
	{ "reset-during-addressing", .needs_chain = true },
	{ "reversed-sensor", LFP_ON_A_CONTACTOR },
	{ "short-without-precharge", .needs_contactor = true, .no_precharge = true },
	{ "slow-charger", LFP_ON_MOSFETS },
	{ "stranded-string", LFP_ON_A_CONTACTOR, .two_strings = true },
	{ "string-joins-at-sunrise", LFP_ON_A_CONTACTOR, .two_strings = true },
	{ "string-joins-beside-a-load", LFP_ON_A_CONTACTOR, .needs_lone_contactor = true, .two_strings = true },
	{ "string-joins-under-charge", LFP_ON_A_CONTACTOR, .two_strings = true },
	{ "thermostat" },
	{ "unseen-standby-drain", LFP_ON_MOSFETS },
	{ "voltage-spikes" },
};

struct run {
	char name[NAME_LENGTH];
	const struct script *script;
	const struct pack *pack;
};

static FILE *trace;

static void write_chain(char *yaml, enum chip chip, unsigned string)
{
	static const char *const modules[] = {
		[MP2797] = "cells: 16, temperatures: [{input: 1, thermistor: ntc}, {input: 2, thermistor: ntc}]",
		[MC33772C] = "count: 4, cells: 4, temperatures: [{input: 3, thermistor: ntc}]",
		[MC33775A] = "count: 2, cells: 8, temperatures: [{input: 0, thermistor: ntc}]",
		[MAX17852] = ("cells: 8, temperatures: [{input: 0, thermistor: ntc}]}, "
			      "{cells: 8, temperatures: [{input: 1, thermistor: ntc}]"),
	};

	text_append(yaml, YAML_SIZE, "  chains:\n  - afe: %s\n    modules: [{%s}]\n", chip_names[chip], modules[chip]);
	if (chip == MP2797)
		text_append(yaml, YAML_SIZE, "    bus: {type: i2c, device: /dev/i2c-%u}\n", string + 1);
	else if (chip == MAX17852)
		text_append(yaml, YAML_SIZE, "    bus: {type: max17841, device: /dev/spidev%u.0}\n", string);
	else
		text_append(yaml, YAML_SIZE,
			    "    bus: {type: tpl, device: /dev/spidev%u.0, rx_device: /dev/spidev%u.0}\n", 2 * string,
			    2 * string + 1);
}

static void write_sensor(char *yaml, const struct run *run, unsigned string)
{
	if (run->pack->chip == MC33775A)
		text_append(
			yaml, YAML_SIZE,
			"  current: {type: hwmon, device: /sys/class/hwmon/hwmon%u, shunt_ohm: 0.0002, range_a: 409}\n",
			string);
	else
		text_append(yaml, YAML_SIZE, "  current: {type: afe, shunt_ohm: %g}\n",
			    run->script->large_shunt ? 0.0005 : 0.0002);
}

static void write_switch(char *yaml, const struct run *run, unsigned string)
{
	enum switch_kind kind = run->pack->switch_kind;
	static const char *const coils[] = { "positive", "precharge", "charge", "discharge" };
	static const unsigned n_coils[] = { [CONTACTOR] = 2, [RELAYS] = 4 };

	text_append(yaml, YAML_SIZE, "  switch:\n    type: %s\n", kind == MOSFETS ? "afe-fets" : "contactors");
	for (unsigned i = 0; i < n_coils[kind]; i++)
		if (!run->script->no_precharge || strcmp(coils[i], "precharge") != 0)
			text_append(yaml, YAML_SIZE, "    %s: {chip: gpiochip%u, line: %u}\n", coils[i], string, i);
}

static struct config *config_of(const struct run *run)
{
	const struct script *script = run->script;
	bool slow = script->at_usual_pace && script->at_usual_pace != run->pack;
	char strings[YAML_SIZE] = "";

	for (unsigned i = 0; i < (script->two_strings ? 2 : 1); i++) {
		text_append(strings, sizeof(strings), "- name: %c\n", 'a' + i);
		write_chain(strings, run->pack->chip, i);
		write_sensor(strings, run, i);
		write_switch(strings, run, i);
	}
	return config_from_yaml("version: 1\nname: shed\nscan_period_ms: %d\ncell: {profile: %s, capacity_ah: 100}\n"
				"thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n"
				"simulation: {soc_pct: %d}\nstrings:\n%s",
				slow ? SLOW_SCAN_MS : USUAL_SCAN_MS, run->pack->profile, script->two_strings ? 6 : 60,
				strings);
}

/* Frees the configuration. */
static void play(const char *name, struct config *config)
{
	struct scenario_outcome outcome;
	struct scenario *scenario = NULL;
	char path[4096], *problems;

	snprintf(path, sizeof(path), "%s/tests/field/%s.yaml", getenv("SOURCE_ROOT"), name);
	if (scenario_load(path, config, &scenario, &problems) < 0)
		fail_msg("%s", problems);
	assert_int_equal(scenario_play(scenario, &(struct scenario_outputs){ trace }, &outcome, NULL), 0);
	scenario_free(scenario);
	config_free(config);
	if (outcome.failure[0] || outcome.n_met == 0)
		fail_msg("%s", outcome.failure);
}

static void play_run(void **state)
{
	const struct run *run = *state;

	play(run->script->name, config_of(run));
}

static void demo(UNUSED void **state)
{
	struct config *config = NULL;
	char path[4096], *problems;

	snprintf(path, sizeof(path), "%s/conf/demo.yaml", getenv("SOURCE_ROOT"));
	if (config_load(path, &config, &problems) < 0)
		fail_msg("%s", problems);
	play("demo", config);
}

static bool applies(const struct script *script, const struct pack *pack)
{
	return !(script->needs_contactor && pack->switch_kind == MOSFETS) &&
	       !(script->needs_lone_contactor && pack->switch_kind != CONTACTOR) &&
	       !(script->needs_chain && pack->chip == MP2797);
}

#define SANITIZED_STRIDE 11

int main(int argc, char **argv)
{
	static struct run runs[ARRAY_SIZE(scripts) * ARRAY_SIZE(packs)];
	struct CMUnitTest tests[1 + ARRAY_SIZE(runs)] = { cmocka_unit_test(demo) };
	/* The sanitizers are ten times slower, so under them each script gets only one or two of the packs. */
	size_t n_tests = 1, n_pairs = 0, stride = getenv("SANITIZED") ? SANITIZED_STRIDE : 1;
	struct run *run = runs;

	for (const struct script *script = scripts; script < scripts + ARRAY_SIZE(scripts); script++) {
		for (const struct pack *pack = packs; pack < packs + ARRAY_SIZE(packs); pack++) {
			if (!applies(script, pack) || n_pairs++ % stride)
				continue;
			*run = (struct run){ .script = script, .pack = pack };
			snprintf(run->name, sizeof(run->name), "%s %s %s %s", script->name, chip_names[pack->chip],
				 switch_names[pack->switch_kind], pack->profile);
			tests[n_tests++] = (struct CMUnitTest){ run->name, play_run, .initial_state = run };
			run++;
		}
	}
	if (argc > 1) {
		cmocka_set_test_filter(argv[1]);
		trace = stdout;
	}
	return _cmocka_run_group_tests("field", tests, n_tests, NULL, NULL);
}

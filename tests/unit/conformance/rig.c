#include "conformance/rig.h"

#include <stdio.h>

#include "bmsd/config_load.h"

#define USUAL_MODULES 3
/* A thermistor's step depends on the temperature; this is well above one step of any chip near 25 C. */
#define TEMPERATURE_TOLERANCE_C 0.1

const char *rig_yaml(const struct rig *rig, double overvoltage_v)
{
	const struct conformance_link *link = rig->link;
	unsigned period_ms = rig->scan_period_ms ? rig->scan_period_ms : link->scan_period_ms;
	const char *own_sensor = link->shunt_lsb_v > 0 ? "{type: afe, module: 1, shunt_ohm: 0.001}" : "{type: none}";
	static char yaml[2048];
	char keys[256] = "";

	if (rig->options)
		snprintf(keys, sizeof(keys), "options: {%s},", rig->options);
	else if (link->chain_keys)
		snprintf(keys, sizeof(keys), "%s,", link->chain_keys);
	snprintf(yaml, sizeof(yaml),
		 "version: 1\n"
		 "name: conformance\n"
		 "scan_period_ms: %u\n"
		 "cell: {profile: lfp, capacity_ah: 10}\n"
		 "thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n"
		 "strings:\n"
		 "  - name: main\n"
		 "    chains:\n"
		 "      - {afe: %s, bus: %s, %s modules: [{count: %zu, cells: %zu,\n"
		 "          temperatures: [{input: %u, thermistor: ntc}],\n"
		 "          aux: [{name: supply, pin: %u, type: voltage}, {name: door, pin: %u, type: input},\n"
		 "                {name: fan, pin: %u, type: output}]}]}\n"
		 "    current: %s\n"
		 "    switch: {type: none}\n"
		 "limits:\n"
		 "  cell_overvoltage: {warn_v: 3.5, trip_v: %.3f, release_v: 3.45, delay_ms: %u}\n"
		 "  cell_undervoltage: {warn_v: 2.9, trip_v: 2.7, release_v: 3.0, delay_ms: %u}\n"
		 "balancing: {enabled: true}\n",
		 period_ms ? period_ms : 100, link->chip, link->bus, keys, rig->n_modules, rig->n_cells,
		 link->temperature_pin, link->voltage_pin, link->input_pin, link->output_pin,
		 rig->on_hwmon ? "{type: hwmon, device: /sys/class/hwmon/hwmon0}" : own_sensor, overvoltage_v,
		 rig->cell_delay_ms, rig->cell_delay_ms);
	return yaml;
}

void rig_shift_cells(struct rig *rig, int shift_mv)
{
	/* 97 is prime, so no two cells of a module, and no two modules, look alike. */
	for (size_t cell = 0; cell < rig->n_modules * rig->n_cells; cell++)
		bench_sim(rig->bench, "cell %zu voltage %.5f", cell + 1,
			  3.2 + 0.00113 * (double)(cell * 31 % 97) + shift_mv / 1000.0);
}

struct bench *rig_build(struct rig *rig, size_t n_modules, size_t n_cells)
{
	rig->n_modules = n_modules;
	rig->n_cells = n_cells;
	rig->bench = bench_new("%s", rig_yaml(rig, 3.65));
	bench_sim(rig->bench, "noise 0");
	rig_shift_cells(rig, 0);
	for (size_t i = 0; i < n_modules; i++) {
		bench_sim(rig->bench, "temperature %zu %.1f", i + 1, 20 + 0.3 * (double)i);
		bench_sim(rig->bench, "die %zu %zu", i + 1, 30 + i % 20);
		bench_sim(rig->bench, "aux %s %.2f",
			  rig->bench->config->strings->chains->modules[i].aux[AUX_SUPPLY].name, 1 + 0.01 * (double)i);
	}
	return rig->bench;
}

struct bench *rig_start(struct rig *rig)
{
	rig_build(rig, MIN(rig->link->max_modules, USUAL_MODULES), rig->link->max_cells);
	rig_scan_healthy(rig);
	return rig->bench;
}

/* A reading may be missing from a scan that is not `complete`, but it may never be wrong. */
static void compare(size_t module, const char *what, double reading, double truth, double lsb, bool complete)
{
	if (lsb > 0 && (known(reading) || complete) && !(fabs(reading - truth) <= lsb * 1.001))
		fail_msg("module %zu: %s reads %.6f, but is %.6f", module + 1, what, reading, truth);
}

/* The inverse of the beta equation, for the thermistor of rig_yaml(). */
static double temperature_c(double ratio)
{
	return 1 / (1 / 298.15 + log(ratio / (1 - ratio)) / 3435) - 273.15;
}

static void compare_module(const struct rig *rig, size_t index, bool complete)
{
	const struct conformance_link *link = rig->link;
	const struct module_scan *module = &rig->bench->scan->modules[index];
	const struct sim_board *board = &rig->bench->boards[index];
	size_t cell = 0;

	for (unsigned channel = 0; channel < MODULE_MAX_CELLS; channel++)
		if (board->config->channels & BIT(channel))
			compare(index, "a cell", module->cell_v[cell++], board->channel_v[channel], link->cell_lsb_v,
				complete);

	compare(index, "the stack", module->stack_v, board->stack_v, link->stack_lsb_v, complete);
	compare(index, "the die", module->die_c, board->die_c, link->die_lsb_c, complete);
	compare(index, "the thermistor", module->temperature_c[0],
		temperature_c(board->pin_ratio[link->temperature_pin]), TEMPERATURE_TOLERANCE_C, complete);
	compare(index, "the voltage input", module->aux[AUX_SUPPLY], board->pin_v[link->voltage_pin], link->pin_lsb_v,
		complete);
	compare(index, "the digital input", module->aux[AUX_DOOR], board->pin_levels >> link->input_pin & 1, 0.1,
		complete);
	if (index == 0)
		compare(index, "the shunt", rig->bench->scan->current_a * SHUNT_OHM, board->shunt_v, link->shunt_lsb_v,
			complete);
}

bool rig_scan(struct rig *rig)
{
	const struct chain_scan *scan = rig->bench->scan;
	bool all_fresh = true;

	bench_scan(rig->bench);
	for (size_t i = 0; i < rig->n_modules; i++) {
		if (scan->modules[i].fresh)
			compare_module(rig, i, false);
		all_fresh &= scan->modules[i].fresh;
	}
	if (!all_fresh && !scan->problem[0])
		fail_msg("a module is not fresh, and the scan does not say why");
	return all_fresh;
}

static bool is_quiet(const struct module_scan *module)
{
	return !module->alarms && !module->open_taps && !module->thermistors_open && !module->thermistors_shorted;
}

void rig_scan_healthy(struct rig *rig)
{
	const struct chain_scan *scan = rig->bench->scan;

	if (!rig_scan(rig) || scan->problem[0])
		fail_msg("a healthy pack has a problem: %s", scan->problem);

	for (size_t i = 0; i < rig->n_modules; i++) {
		const struct module_scan *module = &scan->modules[i];

		compare_module(rig, i, true);
		if (!is_quiet(module))
			fail_msg("healthy module %zu has alarms 0x%X, open taps 0x%X: %s", i + 1, module->alarms,
				 module->open_taps, module->alarm_text);
	}
}

void rig_run_healthy_ms(struct rig *rig, unsigned duration_ms)
{
	for (unsigned left = rig_scans_in(rig, duration_ms); left; left--)
		rig_scan_healthy(rig);
}

void rig_recover(struct rig *rig)
{
	for (unsigned left = rig_scans_in(rig, RECOVERY_MS); left; left--) {
		bool well = rig_scan(rig) && !rig->bench->scan->problem[0];

		for (size_t i = 0; i < rig->n_modules; i++)
			well &= is_quiet(&rig->bench->scan->modules[i]);
		if (well)
			break;
	}
	rig_scan_healthy(rig);
}

void rig_release(struct rig *rig)
{
	struct rig used = *rig;

	*rig = (struct rig){ .link = used.link };
	if (used.bench)
		bench_free(used.bench);
	if (used.reloaded)
		config_free(used.reloaded);
}

unsigned rig_shortest_period_ms(struct rig *rig, size_t n_modules, size_t n_cells)
{
	struct rig trial = { .link = rig->link, .n_modules = n_modules, .n_cells = n_cells };

	for (trial.scan_period_ms = 5; trial.scan_period_ms < 1000; trial.scan_period_ms++) {
		const char *yaml = rig_yaml(&trial, 3.65);
		struct config *config;

		if (config_parse("test.yaml", yaml, strlen(yaml), &config, NULL) >= 0) {
			config_free(config);
			break;
		}
	}
	return trial.scan_period_ms;
}

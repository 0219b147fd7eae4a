#include "rig.h"

#include <stdio.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "bmsd/text.h"

#define CHANNEL_ERROR_V 0.001
#define NOISE_V 0.0003
#define NOISE_C 0.0005
#define BLEED_DUTY 0.8
#define FLOWING_C 0.005

struct config *rig_config(struct rig_plan plan)
{
	char strings[4096] = "";

	for (unsigned i = 0; i < MAX(plan.strings, 1); i++)
		text_append(strings, sizeof(strings),
			    "  - name: s%u\n"
			    "    chains:\n"
			    "      - afe: mc33771c\n"
			    "        bus: {type: tpl, device: /dev/spidev%u.0, rx_device: /dev/spidev%u.1}\n"
			    "        modules: [{count: %u, cells: %u, temperatures: [{input: 1, thermistor: ntc}]}]\n"
			    "    current: {type: %s}\n"
			    "    switch: {type: none}\n",
			    i + 1, i, i, MAX(plan.modules, 1), plan.cells ? plan.cells : 8,
			    plan.no_sensor ? "none" : "afe, module: 1, shunt_ohm: 0.0001");
	return config_from_yaml("version: 1\nname: rig\nscan_period_ms: 1000\ncell: {profile: %s, capacity_ah: %g}\n"
				"thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n"
				"simulation: {soc_pct: %g, spread_pct: 0.2}\nstrings:\n%s%s\n",
				plan.profile ? plan.profile : "lfp", plan.capacity_ah > 0 ? plan.capacity_ah : 100,
				plan.soc_pct > 0 ? plan.soc_pct : 60, strings, plan.more_yaml ? plan.more_yaml : "");
}

struct rig *rig_new(struct rig_plan plan)
{
	struct rig *rig = calloc(1, sizeof(*rig));

	assert_non_null(rig);
	*rig = (struct rig){ .config = rig_config(plan), .seed = 1, .step_s = 1, .gain = 1 };
	assert_int_equal(sim_new(rig->config, NULL, US_PER_S, &rig->sim, NULL), 0);
	rig_restart(rig, NULL);
	return rig;
}

void rig_free(struct rig *rig)
{
	management_free(rig->management);
	snapshot_free(rig->snapshot);
	sim_free(rig->sim);
	config_free(rig->config);
	free(rig);
}

void rig_sim(struct rig *rig, const char *format, ...)
{
	CLEANUP(text_free) char *output = NULL;
	struct error error;
	char line[200];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	if (sim_command(rig->sim, line, &output, &error) < 0)
		fail_msg("%s: %s", line, error.text);
}

struct memory *rig_save(struct rig *rig)
{
	struct memory *memory = memory_new(rig->config);

	assert_non_null(memory);
	management_remember(rig->management, memory);
	return memory;
}

void rig_restart(struct rig *rig, struct memory *memory)
{
	management_free(rig->management);
	snapshot_free(rig->snapshot);
	rig->snapshot = snapshot_new(rig->config);
	assert_non_null(rig->snapshot);
	rig->pack = &rig->snapshot->summary;
	rig->string = rig->snapshot->strings;
	assert_int_equal(management_new(rig->config, memory, &rig->management), 0);
	memory_free(memory);
}

static double noise(struct rig *rig, double largest)
{
	rig->seed = rig->seed * 1664525U + 1013904223U;
	return largest * ((rig->seed >> 8) / (double)BIT(23) - 1);
}

static void read_cells(struct rig *rig, size_t index, struct string_snapshot *string)
{
	struct summary *summary = &string->summary;

	summary->voltage_v = 0;
	summary->cell_min_v = summary->cell_max_v = UNKNOWN;
	for (size_t i = 0; i < string->n_cells; i++) {
		double voltage_v = sim_cell_truth(rig->sim, index, i).voltage_v + noise(rig, NOISE_V) +
				   CHANNEL_ERROR_V * ((double)(i * 3 % 5) / 2 - 1);

		string->cell_v[i] = voltage_v = summary->valid ? voltage_v : UNKNOWN;
		summary->voltage_v += voltage_v;
		if (!(voltage_v >= summary->cell_min_v)) {
			summary->cell_min_v = voltage_v;
			summary->cell_min_number = (unsigned)i + 1;
		}
		if (!(voltage_v <= summary->cell_max_v)) {
			summary->cell_max_v = voltage_v;
			summary->cell_max_number = (unsigned)i + 1;
		}
	}
}

static void read_string(struct rig *rig, size_t index)
{
	struct string_snapshot *string = &rig->snapshot->strings[index];
	struct summary *summary = &string->summary;
	struct sim_string_truth truth = sim_string_truth(rig->sim, index);
	bool open = rig->strings[index].open, sensed = rig->config->strings[index].current.type != CURRENT_NONE;

	summary->valid = !rig->strings[index].silent;
	read_cells(rig, index, string);
	summary->current_a =
		rig->gain * truth.current_a + rig->offset_a + noise(rig, NOISE_C * rig->config->cell.capacity_ah);
	summary->current_a = !sensed || !summary->valid ? UNKNOWN : rig->frozen ? 0 : summary->current_a;
	summary->temperature_min_c = truth.temperature_min_c;
	summary->temperature_max_c = truth.temperature_max_c;
	summary->temperature_min_number = summary->temperature_max_number = 1;
	summary->state = open ? STATE_DISCONNECTED : STATE_MONITORING;
	summary->allowed = open || !summary->valid ? 0 : DIRECTION_BOTH & ~rig->strings[index].barred;
	string->charge_closed = string->discharge_closed = !open;
	string->suspect = rig->strings[index].suspect || !summary->valid;
	string->taken_us = summary->valid ? rig->snapshot->now_us : string->taken_us;
	rig->pack->current_a += summary->current_a;
}

/* Does to the boards what the chips would. */
static void bleed(struct rig *rig, size_t index)
{
	struct string_snapshot *string = &rig->snapshot->strings[index];
	struct sim_board *boards = sim_chain_parts(rig->sim, index, 0).boards;
	size_t cell = 0;

	for (size_t i = 0; i < string->n_modules; i++) {
		unsigned mask = management_balance(rig->management, index, i);
		unsigned channels = rig->config->strings[index].chains[0].modules[i].channels;

		string->modules[i].bleed_duty = BLEED_DUTY;
		for (; channels; channels &= channels - 1, mask >>= 1) {
			string->balancing[cell++] = mask & 1;
			boards[i].bled_s[__builtin_ctz(channels)] += mask & 1 ? BLEED_DUTY * rig->step_s : 0;
		}
	}
}

struct sim_cell_truth rig_cell(struct rig *rig, unsigned number)
{
	return sim_cell_truth(rig->sim, 0, number - 1);
}

double rig_true_soc_pct(struct rig *rig)
{
	double given_ah = INFINITY, taken_ah = INFINITY;

	for (unsigned number = 1; number <= rig->string->n_cells; number++) {
		struct sim_cell_truth cell = rig_cell(rig, number);

		given_ah = fmin(given_ah, fmax(cell.soc_pct, 0) / 100 * cell.capacity_ah);
		taken_ah = fmin(taken_ah, fmax(100 - cell.soc_pct, 0) / 100 * cell.capacity_ah);
	}
	return 100 * given_ah / (given_ah + taken_ah);
}

static void check_limits(const struct rig *rig, const struct operating_limits *limits, double n_strings)
{
	const struct charging_config *charging = &rig->config->charging;
	double n_cells = (double)rig->string->n_cells;

	if (!(limits->charge_voltage_v <= n_cells * charging->absorption_v &&
	      limits->charge_voltage_v >= n_cells * rig->config->cell.profile.empty_v))
		fail_msg("the charge voltage limit is %g V", limits->charge_voltage_v);
	if (!(limits->charge_current_a >= 0 && limits->charge_current_a <= n_strings * charging->max_charge_a &&
	      limits->discharge_current_a >= 0 && limits->discharge_current_a <= n_strings * charging->max_discharge_a))
		fail_msg("the current limits are %g and %g A", limits->charge_current_a, limits->discharge_current_a);
}

static void watch(struct rig *rig, double previous_pct)
{
	const struct gauge_values *gauge = &rig->string->summary.gauge;
	struct sim_string_truth truth = sim_string_truth(rig->sim, 0);
	double error_pct = fabs(gauge->soc_pct - rig_true_soc_pct(rig));
	int flow = fabs(truth.current_a) < FLOWING_C * rig->config->cell.capacity_ah ? rig->flow
		   : truth.current_a > 0					     ? 1
										     : -1;

	rig->worst_error_pct = fmax(rig->worst_error_pct, error_pct);
	rig->largest_jump_pct = fmax(rig->largest_jump_pct, fabs(gauge->soc_pct - previous_pct));
	rig->highest_cell_v = fmax(rig->highest_cell_v, truth.cell_max_v);
	rig->n_steps++;
	rig->n_covered += error_pct <= gauge->soc_uncertainty_pct;
	rig->n_reversals += flow == -rig->flow && flow != 0;
	rig->flow = flow;
}

void rig_watch_afresh(struct rig *rig)
{
	rig->worst_error_pct = rig->largest_jump_pct = rig->highest_cell_v = 0;
	rig->n_steps = rig->n_covered = rig->n_reversals = 0;
}

void rig_step(struct rig *rig)
{
	const struct operating_limits *limits = &rig->pack->limits;
	double previous_pct = rig->string->summary.gauge.soc_pct;

	rig->snapshot->now_us = sim_now_us(rig->sim) + (uint64_t)llround(rig->step_s * US_PER_S);
	sim_advance(rig->sim, rig->snapshot->now_us);
	rig->pack->current_a = 0;
	for (size_t i = 0; i < rig->snapshot->n_strings; i++)
		read_string(rig, i);
	management_step(rig->management, rig->snapshot);
	for (size_t i = 0; i < rig->snapshot->n_strings; i++) {
		bleed(rig, i);
		check_limits(rig, &rig->snapshot->strings[i].summary.limits, 1);
	}
	check_limits(rig, limits, (double)rig->snapshot->n_strings);
	sim_set_limits(rig->sim, limits->charge_voltage_v, limits->charge_current_a, limits->discharge_current_a);
	watch(rig, previous_pct);
}

void rig_run(struct rig *rig, double seconds)
{
	for (long left = lround(seconds / rig->step_s); left > 0; left--)
		rig_step(rig);
}

void rig_charge(struct rig *rig, double current_a)
{
	rig_sim(rig, "charger on %g", current_a);
	for (int minutes = 0; minutes < 2 || strcmp(charge_stage_name(rig->pack->limits.charge_stage), "float") != 0;
	     minutes++) {
		assert_true(minutes < 24 * 60);
		rig_run(rig, MINUTES);
	}
	rig_sim(rig, "charger off");
}

void rig_drain(struct rig *rig, double current_a)
{
	rig_sim(rig, "charger draw %g", current_a);
	for (int minutes = 0; minutes < 2 || rig->pack->limits.discharge_current_a > current_a / 20; minutes++) {
		assert_true(minutes < 24 * 60);
		rig_run(rig, MINUTES);
	}
	rig_sim(rig, "charger off");
}

const char *rig_reason(struct rig *rig, const struct limit_reason *reason)
{
	static char text[200];

	limit_reason_describe(reason, rig->config, text, sizeof(text));
	return text;
}

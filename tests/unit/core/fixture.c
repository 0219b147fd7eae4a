#include "fixture.h"

#include <stdlib.h>

#include "bmsd/config_load.h"
#include "support/bench.h"

#define PERIOD_US(f) ((f)->config->scan_period_ms * UINT64_C(1000))

static struct fixture current;

struct config *config_for(const struct pack_shape *shape)
{
	char strings[2][768] = { "", "" };

	for (size_t i = 0; i < 2 && shape->switches[i]; i++)
		snprintf(strings[i], sizeof(strings[i]),
			 "- name: %c\n  current: %s\n  switch: %s\n  chains:\n  - afe: mp2797\n"
			 "    bus: {type: i2c, device: /dev/i2c-%zu}\n    modules:\n    - cells: 16\n"
			 "      temperatures: [%s]\n%s",
			 "ab"[i], shape -> no_sensor ? "{type: none}" : "{type: afe, shunt_ohm: 0.0002}",
			 shape->switches[i], i,
			 shape->no_thermistors ? "" : "{input: 1, thermistor: t}, {input: 2, thermistor: t}",
			 shape->load_voltage
				 ? "      aux: [{name: load, pin: 1, type: voltage, scale: 30, role: load_voltage}]\n"
				 : "");
	return config_from_yaml(
		"version: 1\nname: test\ncell: {profile: lfp, capacity_ah: 100}\n"
		"thermistors: {t: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\nstrings:\n%s%s%s\n",
		strings[0], strings[1], shape->rest ? shape->rest : "");
}

void set_cells(struct fixture *f, size_t string, double voltage_v)
{
	for (size_t i = 0; i < 16; i++)
		f->scans[string]->modules[0].cell_v[i] = voltage_v;
}

struct fixture *start(struct pack_shape shape)
{
	struct fixture *f = &current;

	finish(NULL);
	f->config = config_for(&shape);
	f->now_us = f->tick_us = shape.start_us ? shape.start_us : 1000000;
	f->inputs.interlock_closed = true;
	for (size_t i = 0; i < f->config->n_strings; i++) {
		f->scans[i] = calloc(1, chain_scan_size(1));
		*f->scans[i] = (struct chain_scan){ .counted_a = NAN, .load_v = NAN, .n_modules = 1 };
		f->scans[i]->modules[0] =
			(struct module_scan){ .fresh = true, .temperature_c = { 25, 25 }, .stack_v = NAN, .die_c = 30 };
		set_cells(f, i, 3.3);
	}
	f->module = f->scans[0]->modules;
	assert_int_equal(core_new(f->config, NULL, f->now_us, &f->core), 0);
	return f;
}

struct fixture *start_connected(struct pack_shape shape)
{
	struct fixture *f = start(shape);

	f->feedback_follows = true;
	f->module->aux[0] = 52.8;
	run_ms(f, 3000);
	assert_string_equal(state_of(f), "connected");
	return f;
}

int finish(UNUSED void **state)
{
	core_free(current.core);
	config_free(current.config);
	free(current.scans[0]);
	free(current.scans[1]);
	current = (struct fixture){ 0 };
	return 0;
}

void restart(struct fixture *f, bool memory_lost)
{
	struct memory *saved = memory_new(f->config), *loaded = memory_new(f->config);

	core_remember(f->core, saved);
	saved->lost = memory_lost;
	memory_copy(loaded, saved);
	core_free(f->core);
	assert_int_equal(core_new(f->config, loaded, f->now_us, &f->core), 0);
	memory_free(saved);
	memory_free(loaded);
}

void step(struct fixture *f)
{
	struct core_event event;

	if (f->feedback_follows)
		f->inputs.strings[0].feedback = (uint8_t)coils(f);
	core_take_inputs(f->core, &f->inputs);
	core_protect(f->core, f->now_us);
	core_manage(f->core);
	while (core_next_event(f->core, &event)) {
		f->n_raised[event.fault.code] += event.kind == CORE_EVENT_FAULT_RAISED;
		f->n_cleared[event.fault.code] += event.kind == CORE_EVENT_FAULT_CLEARED;
	}
}

static void deliver_scan(struct fixture *f, size_t string)
{
	const struct chain_demand *asked = core_demand(f->core, string, 0);
	struct chain_scan *scan = f->scans[string];

	scan->taken_us = f->now_us;
	scan->charge_fet = (asked->charge_fet && !f->fets_dead) || f->fets_stuck_on ? FET_ON : FET_OFF;
	scan->discharge_fet = (asked->discharge_fet && !f->fets_dead) || f->fets_stuck_on ? FET_ON : FET_OFF;
	/* The last bit of a live converter never rests. */
	if (!f->still)
		scan->modules[0].cell_v[15] += f->now_us / PERIOD_US(f) % 2 ? 1e-7 : -1e-7;
	core_take_scan(f->core, string, 0, scan);
}

void run_ms(struct fixture *f, unsigned duration_ms)
{
	uint64_t end_us = f->now_us + duration_ms * UINT64_C(1000);

	while (MIN(f->tick_us, core_deadline_us(f->core)) <= end_us) {
		f->now_us = MIN(f->tick_us, core_deadline_us(f->core));
		for (size_t i = 0; f->now_us == f->tick_us && i < f->config->n_strings; i++)
			if (!f->silent[i])
				deliver_scan(f, i);
		if (f->now_us == f->tick_us)
			f->tick_us += PERIOD_US(f);
		step(f);
	}
	f->now_us = end_us;
}

void run_until_coils(struct fixture *f, unsigned expected)
{
	unsigned before = coils(f);

	for (int i = 0; i < 20000 && coils(f) == before; i++)
		run_ms(f, 1);
	assert_int_equal(coils(f), expected);
}

int command(struct fixture *f, enum command_kind kind)
{
	core_command(f->core, &(struct command){ .kind = kind, .string = -1 }, &f->result);
	step(f);
	return f->result.result;
}

const struct fault *find_fault(struct fixture *f, const char *code)
{
	const struct snapshot *snapshot = core_snapshot(f->core);

	assert_true(fault_code_find(code) >= 0);
	for (size_t i = 0; i < snapshot->n_faults; i++)
		if (strcmp(fault_code_name(snapshot->faults[i].code), code) == 0)
			return &snapshot->faults[i];
	return NULL;
}

bool tripped(struct fixture *f, const char *code)
{
	const struct fault *fault = find_fault(f, code);

	return fault && strcmp(fault_level_name(fault->level), "trip") == 0;
}

const char *message(struct fixture *f, const char *code)
{
	static char text[FAULT_MESSAGE_SIZE];

	if (!find_fault(f, code))
		return "no such fault";
	fault_describe(find_fault(f, code), f->config, text, sizeof(text));
	return text;
}

const char *state_of(struct fixture *f)
{
	return pack_state_name(pack(f)->state);
}

/* The true state of the pack, for those who judge the daemon by it. */
#include "sim/link.h"

static unsigned when(bool condition, enum sim_fault fault)
{
	return condition ? fault : 0;
}

static unsigned chip_faults(const struct sim_module *module)
{
	unsigned faults = when(module->board->cut_off, SIM_FAULT_LINK_DOWN) |
			  when(module->board->ignores_conversions, SIM_FAULT_CHIP_STUCK);

	for (size_t i = 0; i < SIM_MAX_DEFECTS; i++)
		faults |= when(module->defects[i].name, SIM_FAULT_CHIP_DEFECT);
	return faults;
}

static unsigned module_faults(const struct sim_module *module)
{
	const struct sim_board *board = module->board;
	unsigned faults = when(board->quiet_channels & module->config->channels, SIM_FAULT_CELL_PINNED) |
			  when(board->open_wires, SIM_FAULT_OPEN_WIRE) | chip_faults(module) |
			  when(known(module->pinned_die_c), SIM_FAULT_TEMPERATURE_PINNED);

	for (size_t i = 0; i < module->config->n_cells; i++)
		faults |= when(module->cells[i].leak_a > 0, SIM_FAULT_LEAK);
	for (size_t i = 0; i < module->config->n_temperatures; i++)
		faults |= when(known(module->temperatures[i].pinned), SIM_FAULT_TEMPERATURE_PINNED) |
			  when(module->temperatures[i].state != SIM_THERMISTOR_OK, SIM_FAULT_THERMISTOR);
	return faults;
}

static unsigned link_faults(const struct sim_chain *chain)
{
	const struct sim_link_faults *faults = &chain->faults;
	bool hangs = faults->hang_us > 0 || chain->hangs_until_us > chain->sim->now_us;

	return when(faults->silent || faults->unplugged || hangs, SIM_FAULT_LINK_DOWN) |
	       when(faults->corrupt || faults->garble || faults->drop || faults->repeat || faults->flip_in,
		    SIM_FAULT_LINK_NOISY);
}

static unsigned string_faults(const struct sim *sim, const struct sim_string *string)
{
	unsigned faults =
		when(sim_bus_is_faulty(&sim->bus) || string->precharge_open, SIM_FAULT_BUS) |
		when(string->sensor_offset_a != 0 || string->sensor_gain != 1 || known(string->sensor_stuck_a),
		     SIM_FAULT_CURRENT_SENSOR);

	for (size_t i = 0; i < SIM_SAFETY_INPUT_COUNT; i++)
		faults |= when(sim_line_is(sim->safety_inputs[i], i != SIM_INTERLOCK), SIM_FAULT_INPUT);
	for (size_t i = 0; i < CONTACTOR_COUNT; i++)
		faults |= when(string->contactors[i].state == SIM_CONTACT_WELDED, SIM_FAULT_WELD) |
			  when(string->contactors[i].state == SIM_CONTACT_STUCK_OPEN, SIM_FAULT_STUCK_OPEN);
	for (size_t i = 0; i < string->config->n_chains; i++)
		faults |= link_faults(&string->chains[i]);
	for (size_t i = 0; i < string->config->n_modules; i++)
		faults |= module_faults(&string->modules[i]);
	return faults;
}

static void add_module(struct sim_string_truth *truth, const struct sim_module *module)
{
	truth->n_bleeding += (size_t)__builtin_popcount(module->board->bleeding);
	for (size_t i = 0; i < module->config->n_aux; i++)
		truth->aux_pinned |= known(module->aux[i].pinned);
	for (size_t i = 0; i < module->config->n_cells; i++) {
		truth->cell_min_v = MIN(truth->cell_min_v, module->cells[i].voltage_v);
		truth->cell_max_v = MAX(truth->cell_max_v, module->cells[i].voltage_v);
	}
	for (size_t i = 0; i < module->config->n_temperatures; i++) {
		truth->temperature_min_c = fmin(truth->temperature_min_c, module->temperatures[i].value);
		truth->temperature_max_c = fmax(truth->temperature_max_c, module->temperatures[i].value);
	}
}

struct sim_string_truth sim_describe_string(const struct sim *sim, const struct sim_string *string)
{
	struct sim_string_truth truth = {
		.voltage_v = string->voltage_v,
		.load_v = string->load_v,
		.current_a = string->current_a,
		.ripple_a = fabs(string->ripple_a),
		.asked_a = sim->asked_a,
		.wanted_a = sim->wanted_a,
		.sensor_offset_a = string->sensor_offset_a,
		.sensor_follows = string->sensor_gain == 1 && !known(string->sensor_stuck_a),
		.cell_edits = string->cell_edits,
		.charged_ah = string->charged_ah,
		.discharged_ah = string->discharged_ah,
		.cell_min_v = INFINITY,
		.temperature_min_c = UNKNOWN,
		.temperature_max_c = UNKNOWN,
		.can_charge = string->can_charge,
		.can_discharge = string->can_discharge,
		.precharging = string->precharging,
		.worst_closing_v = string->worst_closing_v,
		.play_row = string->play.rows && !string->play.ended ? string->play.row + 1 : 0,
		.faults = string_faults(sim, string),
	};

	for (enum contactor which = 0; which < CONTACTOR_COUNT; which++) {
		truth.coil[which] = sim_switch_driven(string, which);
		truth.closed[which] = string->contactors[which].closed;
		truth.closings[which] = string->contactors[which].closings;
	}
	for (size_t i = 0; i < string->config->n_modules; i++)
		add_module(&truth, &string->modules[i]);
	return truth;
}

struct sim_string_truth sim_string_truth(struct sim *sim, size_t string)
{
	sim_lock(sim);
	struct sim_string_truth truth = sim_describe_string(sim, &sim->strings[string]);
	sim_unlock(sim);
	return truth;
}

static size_t count_reached(const struct sim_chain *chain)
{
	size_t count = 0;

	if (chain->faults.silent || chain->faults.unplugged || chain->hangs_until_us > chain->sim->now_us)
		return 0;
	/* A second port at the far end gets round a break. */
	while (count < chain->config->n_modules && (!chain->boards[count].cut_off || chain->config->bus.down_device[0]))
		count++;
	return count;
}

struct sim_chain_truth sim_chain_truth(struct sim *sim, size_t string, size_t chain)
{
	const struct sim_chain *self = &sim->strings[string].chains[chain];
	const struct sim_module *modules = &self->string->modules[self->config->first_module];

	sim_lock(sim);
	struct sim_chain_truth truth = { count_reached(self),	 self->faults.repeat == SIM_FOREVER,
					 self->resets,		 link_faults(self),
					 self->defect_changes,	 self->faults.drop || self->faults.garble,
					 self->faults.repeat > 0 };

	for (size_t i = 0; i < self->config->n_modules; i++)
		truth.faults |= chip_faults(&modules[i]);
	sim_unlock(sim);
	return truth;
}

struct sim_pack_truth sim_pack_truth(struct sim *sim)
{
	sim_lock(sim);
	struct sim_pack_truth truth = { .now_us = sim->now_us,
					.bus_v = sim->bus.voltage_v,
					.heartbeats = sim->heartbeats };

	for (size_t i = 0; i < sim->config->n_strings; i++) {
		truth.current_a += sim->strings[i].current_a;
		truth.faults |= string_faults(sim, &sim->strings[i]);
	}
	sim_unlock(sim);
	return truth;
}

struct sim_module *sim_module_of_cell(const struct sim_string *string, size_t cell)
{
	struct sim_module *module = string->modules;

	while (cell >= module->config->first_cell + module->config->n_cells)
		module++;
	return module;
}

struct sim_input *sim_thermistor(const struct sim_string *string, size_t temperature)
{
	struct sim_module *module = string->modules;

	while (temperature >= module->config->first_temperature + module->config->n_temperatures)
		module++;
	return &module->temperatures[temperature - module->config->first_temperature];
}

struct sim_cell_truth sim_cell_truth(struct sim *sim, size_t string, size_t cell)
{
	const struct sim_module *module = sim_module_of_cell(&sim->strings[string], cell);
	const struct sim_cell *own = &sim->strings[string].cells[cell];

	sim_lock(sim);
	struct sim_cell_truth truth = {
		.voltage_v = own->voltage_v,
		.soc_pct = 100 * own->charge,
		.capacity_ah = own->capacity_ah,
		.resistance_ohm = own->resistance_ohm * module->cold_factor,
		.bled_ah = own->bled_ah,
		.bleeding = module->board->bleeding & BIT(own->channel),
	};
	sim_unlock(sim);
	return truth;
}

double sim_temperature_truth_c(struct sim *sim, size_t string, size_t temperature)
{
	sim_lock(sim);
	double temperature_c = sim_thermistor(&sim->strings[string], temperature)->value;
	sim_unlock(sim);
	return temperature_c;
}

bool sim_thermistor_is_broken(struct sim *sim, size_t string, size_t temperature)
{
	sim_lock(sim);
	bool broken = sim_thermistor(&sim->strings[string], temperature)->state != SIM_THERMISTOR_OK;
	sim_unlock(sim);
	return broken;
}

size_t sim_module_defects(struct sim *sim, size_t string, size_t module, struct sim_defect defects[SIM_MAX_DEFECTS])
{
	const struct sim_defect *own = sim->strings[string].modules[module].defects;
	size_t count = 0;

	sim_lock(sim);
	for (size_t i = 0; i < SIM_MAX_DEFECTS; i++)
		if (own[i].name)
			defects[count++] = own[i];
	sim_unlock(sim);
	return count;
}

struct sim_link_counters sim_link_counters(struct sim *sim, size_t string, size_t chain)
{
	sim_lock(sim);
	struct sim_link_counters counters = sim->strings[string].chains[chain].counters;
	sim_unlock(sim);
	return counters;
}

unsigned sim_violations(struct sim *sim, const char **first)
{
	unsigned total = 0;

	*first = NULL;
	sim_lock(sim);
	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		for (size_t i = 0; i < string->config->n_chains; i++) {
			const char *rule = NULL;
			unsigned count = string->chains[i].model->violations(string->chains[i].chips, &rule);

			if (count > 0 && total == 0)
				*first = rule;
			total += count;
		}
	}
	sim_unlock(sim);
	return total;
}

struct sim_chain_parts sim_chain_parts(struct sim *sim, size_t string, size_t chain)
{
	struct sim_chain *self = &sim->strings[string].chains[chain];

	return (struct sim_chain_parts){ self->model, self->chips, self->boards };
}

/* Commands for the cells and what measures them. */
#include <errno.h>
#include <string.h>

#include "sim/command.h"

enum cell_value { CELL_VOLTAGE, CELL_SOC, CELL_CAPACITY, CELL_RESISTANCE, CELL_LEAK };
enum board_value { BOARD_NOISE, BOARD_LEADS };
enum sensor_change { SENSOR_OFFSET, SENSOR_GAIN, SENSOR_STUCK, SENSOR_OK };

static void set_cell(struct sim_cell *cell, enum cell_value which, double value)
{
	switch (which) {
	case CELL_VOLTAGE:
		cell->pinned_v = value;
		break;
	case CELL_SOC:
		cell->charge = value / 100;
		cell->fast_v = cell->slow_v = cell->hysteresis_v = 0;
		break;
	case CELL_CAPACITY:
		cell->capacity_ah = value;
		break;
	case CELL_RESISTANCE:
		cell->resistance_ohm = value;
		break;
	case CELL_LEAK:
		cell->leak_a = fabs(value);
		break;
	}
}

static int set_cells(struct sim_call *call)
{
	call->string->cell_edits++;
	for (size_t i = call->first; i < call->end; i++)
		set_cell(&call->string->cells[i], (enum cell_value)call->variant, call->numbers[0]);
	return 0;
}

static int pin_temperatures(struct sim_call *call)
{
	for (size_t i = call->first; i < call->end; i++)
		sim_thermistor(call->string, i)->pinned = call->numbers[0];
	return 0;
}

static int break_thermistors(struct sim_call *call)
{
	for (size_t i = call->first; i < call->end; i++)
		sim_thermistor(call->string, i)->state = (enum sim_thermistor_state)call->choices[0];
	return 0;
}

static int pin_die(struct sim_call *call)
{
	call->string->modules[call->first].pinned_die_c = call->numbers[0];
	return 0;
}

/* A wire also feeds the pins of the unused channels above it, as far as the next cell or bus bar. */
static void set_module_wire(struct sim_module *module, size_t tap, bool open, double shift_v)
{
	struct sim_board *board = module->board;
	unsigned first = tap > 0 ? module->cells[tap - 1].channel + 1 : 0;
	unsigned above = (unsigned)(module->config->channels | module->config->bus_bars) >> first;
	unsigned wires = GENMASK(first + (above ? (unsigned)__builtin_ctz(above) : 0), first);

	board->open_wires = open ? board->open_wires | wires : board->open_wires & ~wires;
	board->open_shift_v[first] = shift_v;
}

/* The tap between two modules is the top wire of one and the bottom wire of the other. */
static int set_wire(struct sim_call *call)
{
	const struct string_config *config = call->string->config;
	size_t tap = (size_t)call->numbers[0];

	if (tap > config->n_cells)
		return error_set(call->error, -EINVAL, "string %s has no tap %zu; write 0 to %zu", config->name, tap,
				 config->n_cells);

	for (struct sim_module *module = call->string->modules; module < call->string->modules_end; module++) {
		size_t first = module->config->first_cell, n_cells = module->config->n_cells;

		if (n_cells > 0 && tap >= first && tap <= first + n_cells)
			set_module_wire(module, tap - first, call->variant,
					known(call->numbers[1]) ? call->numbers[1] : 0);
	}
	return 0;
}

static int pin_aux_input(struct sim_call *call, const struct aux_config *aux, struct sim_input *input)
{
	double value = call->numbers[0];

	if (aux->type == AUX_DIGITAL_OUTPUT)
		return error_set(call->error, -EINVAL, "%s is an output, which only its chip sets", aux->name);
	if (aux->type == AUX_RATIO && (value < 0 || value > 1))
		return error_set(call->error, -EINVAL, "%s is a ratio; write 0 to 1", aux->name);
	if (aux->type == AUX_TEMPERATURE && (value < -100 || value > 250))
		return error_set(call->error, -EINVAL, "%s is a temperature; write -100 to 250", aux->name);
	input->pinned = value;
	return 0;
}

static int pin_aux(struct sim_call *call)
{
	const struct string_config *config = call->string->config;

	for (struct sim_module *module = call->string->modules; module < call->string->modules_end; module++)
		for (size_t i = 0; i < module->config->n_aux; i++)
			if (strcmp(module->config->aux[i].name, call->name) == 0)
				return pin_aux_input(call, &module->config->aux[i], &module->aux[i]);
	return error_set(call->error, -EINVAL, "string %s has no auxiliary pin \"%.40s\"; `status` shows their names",
			 config->name, call->name);
}

static int set_boards(struct sim_call *call)
{
	call->string->cell_edits++;
	for (size_t i = 0; i < call->string->config->n_modules; i++) {
		struct sim_board *board = call->string->modules[i].board;

		*(call->variant == BOARD_NOISE ? &board->noise_v : &board->lead_ohm) = call->numbers[0];
	}
	return 0;
}

static int change_sensor(struct sim_call *call)
{
	struct sim_string *string = call->string;
	const struct current_config *config = &string->config->current;
	double value = call->numbers[0];

	if (config->type == CURRENT_NONE)
		return error_set(call->error, -EINVAL, "string %s has no current sensor", string->config->name);

	switch ((enum sensor_change)call->variant) {
	case SENSOR_OFFSET:
		string->sensor_offset_a = value;
		break;
	case SENSOR_GAIN:
		string->sensor_gain = value;
		break;
	case SENSOR_STUCK:
		string->sensor_stuck_a = known(value) ? value
						      : sim_sensor_current_a(string, string->chains[0].sim->now_us) *
								(config->invert ? -1 : 1);
		break;
	case SENSOR_OK:
		string->sensor_offset_a = 0;
		string->sensor_gain = 1;
		string->sensor_stuck_a = UNKNOWN;
		break;
	}
	return 0;
}

/* A row without a number hands its action UNKNOWN, which frees what the row before it pins. */
const struct sim_command sim_pack_commands[] = {
	{ "status", sim_print_status, false, "the true state of the pack" },
	{ "cells", sim_print_status, true, "the true state of each cell" },
	{ "cell CELL voltage VOLTS", set_cells, CELL_VOLTAGE, "pin the terminal voltage" },
	{ "cell CELL free", set_cells, CELL_VOLTAGE, "let it follow charge and current again" },
	{ "cell CELL soc PCT", set_cells, CELL_SOC, "set the charge, as after a long rest" },
	{ "cell CELL capacity AH", set_cells, CELL_CAPACITY, "set the capacity" },
	{ "cell CELL resistance OHM", set_cells, CELL_RESISTANCE, "set the ohmic resistance at 25 C" },
	{ "cell CELL leak AMPS", set_cells, CELL_LEAK, "make it discharge itself" },
	{ "temperature SENSOR CELSIUS", pin_temperatures, 0, "pin the temperature at a thermistor" },
	{ "temperature SENSOR free", pin_temperatures, 0, "let it follow the cells again" },
	{ "thermistor SENSOR open|short|ok", break_thermistors, 0, "break or mend a thermistor" },
	{ "die MODULE CELSIUS", pin_die, 0, "pin a chip's own temperature" },
	{ "die MODULE free", pin_die, 0, "let it follow the cells again" },
	{ "wire TAP open [OFFSET_VOLTS]", set_wire, true, "open the sense wire above cell TAP, floated up this far" },
	{ "wire TAP ok", set_wire, false, "mend it" },
	{ "aux NAME VALUE", pin_aux, 0, "pin an auxiliary input, in its published unit" },
	{ "aux NAME free", pin_aux, 0, "let it go again" },
	{ "noise VOLTS", set_boards, BOARD_NOISE, "the largest error on a cell that is not pinned" },
	{ "leads OHM", set_boards, BOARD_LEADS, "the resistance of each sense wire" },
	{ "sensor offset AMPS", change_sensor, SENSOR_OFFSET, "add to what the current sensor reads" },
	{ "sensor gain FACTOR", change_sensor, SENSOR_GAIN, "scale it" },
	{ "sensor stuck [AMPS]", change_sensor, SENSOR_STUCK, "freeze it, where it is or at this value" },
	{ "sensor ok", change_sensor, SENSOR_OK, "mend it" },
	{ NULL },
};

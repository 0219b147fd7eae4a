/* Commands for the switch, the bus and what is connected to it. */
#include <errno.h>
#include <string.h>

#include "sim/command.h"

#define SHORT_OHM_AH 0.01
/* Against the precharge resistor this lets the bus reach three quarters of the string's voltage. */
#define LOADED_PER_PRECHARGE_OHM 3.0
#define LEAST_VALUE 1e-6
#define LONGEST_LAG_S 600

enum charger_value {
	CHARGER_SUPPLY,
	CHARGER_DRAW,
	CHARGER_EXPORT,
	CHARGER_OFFSET,
	CHARGER_LAG,
	CHARGER_OBEY,
	CHARGER_FEED,
	CHARGER_OFF
};
enum bus_change { BUS_SHORT, BUS_LOADED, BUS_CAPACITOR, BUS_DECAY, BUS_OK };

static int set_load(struct sim_call *call)
{
	struct sim *sim = call->sim;

	sim->load_a = known(call->numbers[0]) ? call->numbers[0] : 0;
	sim->load_cycles = call->variant;
	sim->cycle_start_us = sim->now_us;
	return 0;
}

static int set_charger(struct sim_call *call)
{
	struct sim_charger *charger = &call->sim->charger;
	double value = call->numbers[0];

	if (value < 0 && call->variant != CHARGER_OFFSET)
		return error_set(call->error, -EINVAL, "the charger's currents have no sign; write %g", -value);

	switch ((enum charger_value)call->variant) {
	case CHARGER_SUPPLY:
		charger->supply_a = value;
		break;
	case CHARGER_DRAW:
		charger->draw_a = value;
		break;
	case CHARGER_EXPORT:
		charger->export_a = value;
		break;
	case CHARGER_OFFSET:
		charger->offset_v = value;
		break;
	case CHARGER_LAG:
		if (value > LONGEST_LAG_S)
			return error_set(call->error, -EINVAL, "the lag is in seconds, and at most %d", LONGEST_LAG_S);
		charger->lag_us = (uint64_t)(value * US_PER_S);
		break;
	case CHARGER_OBEY:
		charger->obeys = (enum sim_obedience)call->choices[0];
		break;
	case CHARGER_FEED:
		charger->feeds_loads = call->choices[0] == 0;
		break;
	case CHARGER_OFF:
		charger->supply_a = charger->draw_a = charger->export_a = 0;
		break;
	}
	return 0;
}

static int change_bus(struct sim_call *call)
{
	struct sim_bus *bus = &call->sim->bus;
	double value = call->numbers[0];

	if (value < LEAST_VALUE)
		return error_set(call->error, -EINVAL, "the value must be more than 0");

	switch ((enum bus_change)call->variant) {
	case BUS_SHORT:
		bus->fault_siemens = call->sim->config->cell.capacity_ah / SHORT_OHM_AH;
		break;
	case BUS_LOADED:
		bus->fault_siemens = 1 / (known(value) ? value : LOADED_PER_PRECHARGE_OHM * bus->precharge_ohm);
		break;
	case BUS_CAPACITOR:
		bus->capacitance_f = value * bus->usual_capacitance_f;
		break;
	case BUS_DECAY:
		bus->decay_s = value;
		break;
	case BUS_OK:
		sim_bus_repair(call->sim);
		break;
	}
	return 0;
}

static int break_resistor(struct sim_call *call)
{
	if (!sim_switch_has(call->string, CONTACTOR_PRECHARGE))
		return error_set(call->error, -EINVAL, "string %s has no precharge path", call->string->config->name);
	call->string->precharge_open = call->choices[0] == 0;
	return 0;
}

static int break_contactor(struct sim_call *call)
{
	char names[64] = "";

	for (enum contactor which = 0; which < CONTACTOR_COUNT; which++) {
		size_t used = strlen(names);

		if (!sim_switch_has(call->string, which))
			continue;
		if (strcasecmp(sim_contactor_names[which], call->name) == 0) {
			call->string->contactors[which].state = (int)call->choices[0];
			return 0;
		}
		snprintf(names + used, sizeof(names) - used, "%s%s", used ? ", " : "", sim_contactor_names[which]);
	}
	return error_set(call->error, -EINVAL, "string %s has no contactor \"%.40s\"; it has %s",
			 call->string->config->name, call->name, names[0] ? names : "none");
}

static int set_input(struct sim_call *call)
{
	struct sim_line *line = call->sim->safety_inputs[call->choices[0]];

	if (!line)
		return error_set(call->error, -EINVAL, "the configuration gives that input no line");
	sim_line_put(line, call->choices[1] == 0);
	return 0;
}

const struct sim_command sim_power_commands[] = {
	{ "load AMPS", set_load, false, "a steady current that heeds no limit; positive charges" },
	{ "load cycle", set_load, true, "a changing one that stays within the limits" },
	{ "load off", set_load, false, "none" },
	{ "charger on AMPS", set_charger, CHARGER_SUPPLY, "an inverter that has this much to charge with" },
	{ "charger draw AMPS", set_charger, CHARGER_DRAW, "and needs this much for its own loads" },
	{ "charger export AMPS", set_charger, CHARGER_EXPORT, "and exports up to this much above the voltage limit" },
	{ "charger offset OFFSET_VOLTS", set_charger, CHARGER_OFFSET, "it regulates this far from that limit" },
	{ "charger lag SECONDS", set_charger, CHARGER_LAG, "how late it follows the limits" },
	{ "charger obey all|voltage|nothing", set_charger, CHARGER_OBEY, "which limits it follows" },
	{ "charger feed on|off", set_charger, CHARGER_FEED, "it feeds the loads on top of its charge limit" },
	{ "charger off", set_charger, CHARGER_OFF, "it neither gives nor takes" },
	{ "bus short", change_bus, BUS_SHORT, "short the load side" },
	{ "bus loaded [OHM]", change_bus, BUS_LOADED, "a resistance there that does not wait for the precharge" },
	{ "bus capacitor FACTOR", change_bus, BUS_CAPACITOR, "this many times the usual capacitance" },
	{ "bus decay SECONDS", change_bus, BUS_DECAY, "the time constant with which it falls once cut off" },
	{ "bus ok", change_bus, BUS_OK, "undo all four" },
	{ "resistor open|ok", break_resistor, 0, "break or mend the precharge resistor" },
	{ "contactor NAME weld|stuck-open|ok", break_contactor, 0, "break or mend a contactor or MOSFET" },
	{ "input interlock|emergency_stop|insulation_monitor on|off", set_input, 0, "set a safety input" },
	{ NULL },
};

#include "core/fault_table.h"

#include <string.h>

#define CHARGE DIRECTION_CHARGE
#define DISCHARGE DIRECTION_DISCHARGE
#define BOTH DIRECTION_BOTH
#define WARNS 0

#define VOLTS .unit = "V", .decimals = 3
#define AMPERES .unit = "A", .decimals = 1
#define DEGREES .unit = "°C", .decimals = 1

#define CHIP_CALM "the chip no longer reports it"
#define RETRY "the retry time has passed"

/* clang-format off */
const struct fault_kind fault_kinds[FAULT_COUNT] = {
	[LIMIT_CELL_OVERVOLTAGE] = { "cell_overvoltage", CHARGE, LATCH_REPEATED,
		"the cell voltage is too high", VOLTS },
	[LIMIT_CELL_UNDERVOLTAGE] = { "cell_undervoltage", DISCHARGE, LATCH_REPEATED,
		"the cell voltage is too low", VOLTS },
	[LIMIT_CHARGE_OVERCURRENT] = { "charge_overcurrent", CHARGE, LATCH_REPEATED,
		"the charge current is too high", RETRY, AMPERES, .holds = true },
	[LIMIT_DISCHARGE_OVERCURRENT] = { "discharge_overcurrent", DISCHARGE, LATCH_REPEATED,
		"the discharge current is too high", RETRY, AMPERES, .holds = true },
	[LIMIT_CHARGE_OVERTEMPERATURE] = { "charge_overtemperature", CHARGE, LATCH_REPEATED,
		"it is too hot to charge", DEGREES },
	[LIMIT_CHARGE_UNDERTEMPERATURE] = { "charge_undertemperature", CHARGE, LATCH_REPEATED,
		"it is too cold to charge", DEGREES },
	[LIMIT_DISCHARGE_OVERTEMPERATURE] = { "discharge_overtemperature", DISCHARGE, LATCH_REPEATED,
		"it is too hot to discharge", DEGREES },
	[LIMIT_DISCHARGE_UNDERTEMPERATURE] = { "discharge_undertemperature", DISCHARGE, LATCH_REPEATED,
		"it is too cold to discharge", DEGREES },
	[LIMIT_STRING_OVERVOLTAGE] = { "string_overvoltage", CHARGE, LATCH_REPEATED,
		"the string voltage is too high", .unit = "V", .decimals = 2 },
	[LIMIT_STRING_UNDERVOLTAGE] = { "string_undervoltage", DISCHARGE, LATCH_REPEATED,
		"the string voltage is too low", .unit = "V", .decimals = 2 },
	[LIMIT_CHARGE_OVERCURRENT_FAST] = { "charge_overcurrent_fast", CHARGE, LATCH_REPEATED,
		"the charge current is far too high", RETRY, AMPERES, .holds = true },
	[LIMIT_DISCHARGE_OVERCURRENT_FAST] = { "discharge_overcurrent_fast", DISCHARGE, LATCH_REPEATED,
		"the discharge current is far too high", RETRY, AMPERES, .holds = true },
	[LIMIT_CELL_SPREAD] = { "cell_spread", BOTH, LATCH_REPEATED,
		"the cell voltages are too far apart", VOLTS },
	[LIMIT_TEMPERATURE_SPREAD] = { "temperature_spread", BOTH, LATCH_REPEATED,
		"the temperatures are too far apart", DEGREES },
	[LIMIT_TEMPERATURE_RISE] = { "temperature_rise", BOTH, LATCH_ALWAYS,
		"the temperature is rising too fast", .unit = "°C/min", .decimals = 1, .doubts_readings = true },
	[LIMIT_DIE_OVERTEMPERATURE] = { "die_overtemperature", BOTH, LATCH_REPEATED,
		"the monitor chip is too hot", DEGREES, .doubts_readings = true },
	[LIMIT_DEEP_DISCHARGE] = { "deep_discharge", BOTH, LATCH_ALWAYS,
		"the cell is deeply discharged and may be unsafe to charge", VOLTS, .doubts_readings = true },
	[LIMIT_STACK_MISMATCH] = { "stack_mismatch", BOTH, LATCH_REPEATED,
		"the sum of the cells differs from the stack voltage", VOLTS, .doubts_readings = true },

	[FAULT_AFE_COMMUNICATION] = { "afe_communication", BOTH, LATCH_PERSISTENT,
		"there are no fresh readings", "readings arrive again", .doubts_readings = true },
	[FAULT_AFE_LINK] = { "afe_link", WARNS, LATCH_NEVER,
		"the link to the chips is impaired", "the link is whole again" },
	[FAULT_AFE_ALERT] = { "afe_alert", BOTH, LATCH_PERSISTENT,
		"a chip's alert line is asserted", "the line drops or a scan names the cause" },
	[FAULT_AFE_OVERVOLTAGE] = { "afe_overvoltage", CHARGE, LATCH_REPEATED,
		"the chip's own over-voltage limit has tripped", CHIP_CALM },
	[FAULT_AFE_UNDERVOLTAGE] = { "afe_undervoltage", DISCHARGE, LATCH_REPEATED,
		"the chip's own under-voltage limit has tripped", CHIP_CALM },
	[FAULT_AFE_CHARGE_OVERCURRENT] = { "afe_charge_overcurrent", CHARGE, LATCH_REPEATED,
		"the chip's own charge current limit has tripped", RETRY, .holds = true },
	[FAULT_AFE_DISCHARGE_OVERCURRENT] = { "afe_discharge_overcurrent", DISCHARGE, LATCH_REPEATED,
		"the chip's own discharge current limit has tripped", RETRY, .holds = true },
	[FAULT_AFE_SHORT_CIRCUIT] = { "afe_short_circuit", BOTH, LATCH_ALWAYS,
		"the chip has seen a short circuit", "the short has been removed" },
	[FAULT_AFE_CHARGE_TEMPERATURE] = { "afe_charge_temperature", CHARGE, LATCH_REPEATED,
		"the chip's own temperature limit for charging has tripped", CHIP_CALM },
	[FAULT_AFE_TEMPERATURE] = { "afe_temperature", BOTH, LATCH_REPEATED,
		"the chip's own temperature limit has tripped", CHIP_CALM },
	[FAULT_AFE_DEAD_CELL] = { "afe_dead_cell", BOTH, LATCH_ALWAYS,
		"the chip reports a dead cell", CHIP_CALM, .doubts_readings = true },
	[FAULT_AFE_INTERNAL] = { "afe_internal", BOTH, LATCH_REPEATED,
		"the chip reports a fault of its own", CHIP_CALM, .doubts_readings = true },
	[FAULT_AFE_SELF_TEST] = { "afe_self_test", BOTH, LATCH_REPEATED,
		"the chip has failed a self-test", "the test passes", .doubts_readings = true },
	[FAULT_AFE_ADVISORY] = { "afe_advisory", WARNS, LATCH_NEVER,
		"the chip reports something worth a look", CHIP_CALM },

	[FAULT_OPEN_WIRE] = { "open_wire", BOTH, LATCH_REPEATED,
		"a sense wire is open", "the wire is whole again", .doubts_readings = true },
	[FAULT_THERMISTOR_OPEN] = { "thermistor_open", BOTH, LATCH_REPEATED,
		"the thermistor is open or missing", "it reads a temperature again", .doubts_readings = true },
	[FAULT_THERMISTOR_SHORT] = { "thermistor_short", BOTH, LATCH_REPEATED,
		"the thermistor is shorted", "it reads a temperature again", .doubts_readings = true },
	[FAULT_READINGS_FROZEN] = { "readings_frozen", BOTH, LATCH_REPEATED,
		"the cell readings stand still although the current says they must move", "they move again",
		.doubts_readings = true },
	[FAULT_CURRENT_SENSOR_LOST] = { "current_sensor_lost", BOTH, LATCH_PERSISTENT,
		"there is no fresh reading of the current", "readings arrive again" },
	[FAULT_CURRENT_SENSOR_STUCK] = { "current_sensor_stuck", BOTH, LATCH_ALWAYS,
		"the current reading stands still although the cells say it must move", "the sensor has been checked",
		AMPERES },
	[FAULT_CURRENT_SENSOR_REVERSED] = { "current_sensor_reversed", BOTH, LATCH_ALWAYS,
		"the cells move against the current reading, so the sensor's sign is wrong",
		"its leads have been swapped or `current.invert` changed" },

	[FAULT_CURRENT_WHILE_OPEN] = { "current_while_open", BOTH, LATCH_ALWAYS,
		"current flows through the open switch", "the current has stopped", AMPERES },
	[FAULT_WRONG_WAY_CURRENT] = { "wrong_way_current", BOTH, LATCH_NEVER,
		"the string was connected for one direction only, but current went the other way",
		"the next try, or the end of the trip that bars that way", AMPERES },
	[FAULT_INTERLOCK_OPEN] = { "interlock_open", BOTH, LATCH_REPEATED,
		"the interlock loop is open", "the loop is closed" },
	[FAULT_EMERGENCY_STOP] = { "emergency_stop", BOTH, LATCH_ALWAYS,
		"the emergency stop was pressed", "the button is released" },
	[FAULT_INSULATION] = { "insulation_fault", BOTH, LATCH_ALWAYS,
		"the insulation monitor reports a fault", "the monitor is content" },
	[FAULT_GPIO] = { "gpio_failure", BOTH, LATCH_PERSISTENT,
		"a GPIO line cannot be used", "the line works" },
	[FAULT_PRECHARGE_FAILED] = { "precharge_failed", BOTH, LATCH_ATTEMPTS,
		"the load did not precharge", "the cooling time has passed" },
	[FAULT_SWITCH_FAILED] = { "switch_failed", BOTH, LATCH_ATTEMPTS,
		"the switch did not close, or dropped out", "the cooling time has passed" },
	[FAULT_CONTACTOR_WELDED] = { "contactor_welded", BOTH, LATCH_ALWAYS,
		"the switch is closed although it was told to open", "it is seen to be open" },
	[FAULT_STRING_VOLTAGE_MISMATCH] = { "string_voltage_mismatch", WARNS, LATCH_NEVER,
		"the string cannot join, as its voltage is too far from the connected ones",
		"the voltages are within the window", .unit = "V", .decimals = 2 },

	[FAULT_SELF_DISCHARGE] = { "self_discharge", WARNS, LATCH_NEVER,
		"the cell loses charge faster than its peers", "it keeps up with them" },
	[FAULT_STATE_LOST] = { "state_lost", BOTH, LATCH_ALWAYS,
		"the saved state is damaged, so a latched fault may have been lost", "the pack has been inspected" },
	[FAULT_STORAGE] = { "storage", WARNS, LATCH_NEVER,
		"state cannot be saved", "the disk works again" },
	[FAULT_INVERTER_LINK] = { "inverter_link", WARNS, LATCH_NEVER,
		"the limits do not reach the inverter", "the CAN interface works again" },
};
/* clang-format on */

const char *fault_code_name(unsigned code)
{
	return fault_kinds[code].name;
}

int fault_code_find(const char *name)
{
	for (int code = 0; code < FAULT_COUNT; code++)
		if (strcmp(fault_kinds[code].name, name) == 0)
			return code;
	return -1;
}

const char *fault_level_name(enum fault_level level)
{
	return level == FAULT_LEVEL_TRIP ? "trip" : "warning";
}

unsigned fault_blocks(unsigned code)
{
	return fault_kinds[code].blocks;
}

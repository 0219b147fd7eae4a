#include "config/sections.h"

#define MAX_DELAY_MS 600000

/* Every kind of limit has the same four keys, in its own unit. */
#define LIMIT_SECTION(kind, unit, low, high, optional, heading, text) \
	enum { kind##_is_optional = (optional) }; \
	static const struct key kind##_keys[] = { \
		{ "warn" unit, NUMBER_KEY(struct limit_config, warn, low, high), .derived = "the limit's", \
		  .may_be_off = (optional), .help = "Past this a warning is raised." }, \
		{ "trip" unit, NUMBER_KEY(struct limit_config, trip, low, high), .derived = "the limit's", \
		  .may_be_off = (optional), .help = "Past this the harmful direction is stopped." }, \
		{ "release" unit, NUMBER_KEY(struct limit_config, release, low, high), .derived = "the limit's", \
		  .help = "A trip ends once the value is back within this." }, \
		{ "delay_ms", INTEGER_KEY(struct limit_config, delay_ms, 0, MAX_DELAY_MS), .derived = "the limit's", \
		  .help = "How long the value must be past the limit." }, \
	}; \
	static const struct section kind = { heading, SECTION_KEYS(kind##_keys), .help = (text) }

LIMIT_SECTION(cell_voltage, "_v", 1, 5, false, "cell-voltage-limit", "Volts per cell. It cannot be switched off.");
LIMIT_SECTION(deep_voltage, "_v", 0.3, 4, true, "deep-discharge-limit", "Volts per cell.");
LIMIT_SECTION(string_voltage, "_v", 1, 5000, true, "string-voltage-limit", "Volts across a string.");
LIMIT_SECTION(voltage_difference, "_v", 0.005, 10, true, "voltage-difference-limit", "Volts between two readings.");
LIMIT_SECTION(current, "_a", 0.001, 10000, true, "current-limit",
	      "Amperes per string, positive in both directions. It needs a current sensor that can measure it.");
LIMIT_SECTION(temperature, "_c", -50, 100, true, "temperature-limit", "Degrees Celsius at the cells.");
LIMIT_SECTION(temperature_difference, "_c", 0.5, 100, true, "temperature-difference-limit",
	      "Degrees between two sensors.");
LIMIT_SECTION(temperature_rate, "_c_per_min", 0.1, 100, true, "temperature-rate-limit", "Degrees per minute.");
LIMIT_SECTION(die_temperature, "_c", 30, 150, true, "die-temperature-limit", "Degrees Celsius inside a chip.");

/* `fallback` is the default delay. */
#define LIMIT(key, kind, delay_ms, defaults, text) \
	{ \
		key, MANUAL_KEY(KEY_SECTION), .section = &(kind), .may_be_off = kind##_is_optional, \
					      .fallback = (delay_ms), .derived = defaults "; " #delay_ms " ms", \
					      .help = (text) \
	}
#define PROFILE "from the profile"
#define BY_RATE "warns at 1.1 and trips at 1.25 times the profile's rate, the trip at most 80 % of the shunt's range"
#define TWICE "twice the slow trip if the shunt can measure that, otherwise off"

static const struct key limit_keys[LIMIT_COUNT] = {
	[LIMIT_CELL_OVERVOLTAGE] = LIMIT("cell_overvoltage", cell_voltage, 1000, PROFILE, "The highest cell."),
	[LIMIT_CELL_UNDERVOLTAGE] = LIMIT("cell_undervoltage", cell_voltage, 1000, PROFILE, "The lowest cell."),
	[LIMIT_CHARGE_OVERCURRENT] = LIMIT("charge_overcurrent", current, 1000, BY_RATE, "Charging current."),
	[LIMIT_DISCHARGE_OVERCURRENT] = LIMIT("discharge_overcurrent", current, 1000, BY_RATE, "Discharging current."),
	[LIMIT_CHARGE_OVERTEMPERATURE] =
		LIMIT("charge_overtemperature", temperature, 2000, PROFILE, "Too hot to charge."),
	[LIMIT_CHARGE_UNDERTEMPERATURE] =
		LIMIT("charge_undertemperature", temperature, 2000, PROFILE, "Too cold to charge."),
	[LIMIT_DISCHARGE_OVERTEMPERATURE] =
		LIMIT("discharge_overtemperature", temperature, 2000, PROFILE, "Too hot to discharge."),
	[LIMIT_DISCHARGE_UNDERTEMPERATURE] =
		LIMIT("discharge_undertemperature", temperature, 2000, PROFILE, "Too cold to discharge."),
	[LIMIT_STRING_OVERVOLTAGE] =
		LIMIT("string_overvoltage", string_voltage, 1000, "off", "The sum of a string's cells."),
	[LIMIT_STRING_UNDERVOLTAGE] =
		LIMIT("string_undervoltage", string_voltage, 1000, "off", "The sum of a string's cells."),
	[LIMIT_CHARGE_OVERCURRENT_FAST] =
		LIMIT("charge_overcurrent_fast", current, 0, TWICE, "A higher, quicker stage."),
	[LIMIT_DISCHARGE_OVERCURRENT_FAST] =
		LIMIT("discharge_overcurrent_fast", current, 0, TWICE, "A higher, quicker stage."),
	[LIMIT_CELL_SPREAD] = LIMIT("cell_spread", voltage_difference, 10000, "only warns, at 0.5",
				    "The highest cell less the lowest."),
	[LIMIT_TEMPERATURE_SPREAD] = LIMIT("temperature_spread", temperature_difference, 10000, "only warns, at 15",
					   "The warmest sensor less the coldest."),
	[LIMIT_TEMPERATURE_RISE] = LIMIT("temperature_rise", temperature_rate, 5000,
					 "warns at 6, trips at 12, releases at 3", "How fast the cells warm up."),
	[LIMIT_DIE_OVERTEMPERATURE] = LIMIT("die_overtemperature", die_temperature, 2000,
					    "warns at 100, trips at 110, releases at 90", "The hottest monitor chip."),
	[LIMIT_DEEP_DISCHARGE] =
		LIMIT("deep_discharge", deep_voltage, 3000, PROFILE, "A cell too flat to be charged safely again."),
	[LIMIT_STACK_MISMATCH] = LIMIT("stack_mismatch", voltage_difference, 3000,
				       "trips at 2 % of the largest module's full voltage plus 0.4",
				       "A module's stack reading against the sum of its cells."),
};
const struct section limits_section = {
	"limits", SECTION_KEYS(limit_keys),
	.help = "A limit's key is also its fault code. Whatever is left out keeps its default. If only the trip is "
		"given, the "
		"default warning and release move with it as far as needed to stay inside it; a trip never moves "
		"outward by "
		"itself. `off` switches off a whole limit, or its warning or trip alone."
};

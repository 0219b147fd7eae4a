/* The single values of the pack and of a string. */
#include "bmsd/values.h"

#include <assert.h>
#include <stdio.h>

#include "bmsd/utf8.h"

static_assert(offsetof(struct string_snapshot, summary) == 0, "one offset serves the pack and a string");

static const struct summary *summary_of(const struct value_source *source)
{
	return source->string < 0 ? &source->snapshot->summary : &source->snapshot->strings[source->string].summary;
}

static void name(const struct value_source *source, char *text, size_t size)
{
	const struct config *config = source->config;

	snprintf(text, size, "%s", source->string < 0 ? config->name : config->strings[source->string].name);
}

static void state(const struct value_source *source, char *text, size_t size)
{
	snprintf(text, size, "%s", pack_state_name(summary_of(source)->state));
}

static double simulated(const struct value_source *source)
{
	return source->simulated;
}

static double cell_spread(const struct value_source *source)
{
	return summary_of(source)->cell_max_v - summary_of(source)->cell_min_v;
}

static void cell_min_string(const struct value_source *source, char *text, size_t size)
{
	if (known(source->snapshot->summary.cell_min_v))
		snprintf(text, size, "%s", source->config->strings[source->snapshot->cell_min_string].name);
}

static void cell_max_string(const struct value_source *source, char *text, size_t size)
{
	if (known(source->snapshot->summary.cell_max_v))
		snprintf(text, size, "%s", source->config->strings[source->snapshot->cell_max_string].name);
}

static double charge_allowed(const struct value_source *source)
{
	return (summary_of(source)->allowed & DIRECTION_CHARGE) != 0;
}

static double discharge_allowed(const struct value_source *source)
{
	return (summary_of(source)->allowed & DIRECTION_DISCHARGE) != 0;
}

static double cells_balancing(const struct value_source *source)
{
	unsigned count = 0;

	for (size_t i = 0; i < source->snapshot->n_strings; i++) {
		const struct string_snapshot *string = &source->snapshot->strings[i];

		if (source->string >= 0 && (size_t)source->string != i)
			continue;
		for (size_t cell = 0; cell < string->n_cells; cell++)
			count += string->balancing[cell];
	}
	return count;
}

static void charge_stage(const struct value_source *source, char *text, size_t size)
{
	snprintf(text, size, "%s", charge_stage_name(summary_of(source)->limits.charge_stage));
}

static void charge_voltage_reason(const struct value_source *source, char *text, size_t size)
{
	limit_reason_describe(&summary_of(source)->limits.charge_voltage_reason, source->config, text, size);
}

static void charge_current_reason(const struct value_source *source, char *text, size_t size)
{
	limit_reason_describe(&summary_of(source)->limits.charge_current_reason, source->config, text, size);
}

static void discharge_current_reason(const struct value_source *source, char *text, size_t size)
{
	limit_reason_describe(&summary_of(source)->limits.discharge_current_reason, source->config, text, size);
}

#define AT(member) offsetof(struct string_snapshot, member)
#define NUMBER(unit, decimals, device_class) VALUE_NUMBER, unit, decimals, device_class
#define ORDINAL VALUE_ORDINAL, NULL, 0, NULL
#define FLAG VALUE_FLAG, NULL, 0, NULL
#define TEXT VALUE_TEXT, NULL, 0, NULL
#define ENTITY VALUE_PACK_ENTITY
#define ENTITIES (VALUE_PACK_ENTITY | VALUE_STRING_ENTITY)
#define STATUS_ENTITY (VALUE_PACK_ENTITY | VALUE_ALWAYS_KNOWN)

const struct value published_values[] = {
	{ "name", "Name", TEXT, 0, "Name", "The name from the configuration.", .text = name },
	{ "simulated", "Simulated", FLAG, VALUE_PACK_ONLY, "Simulated", "The readings come from the simulator.",
	  .number = simulated },
	{ "valid", "Valid", FLAG, 0, "Valid", "Every cell has a fresh, checked reading.", AT(summary.valid) },
	{ "state", "State", VALUE_TEXT, NULL, 0, "enum", ENTITIES | VALUE_ALWAYS_KNOWN, "State",
	  "One of starting, disconnected, precharging, connected, fault and monitoring.", .text = state },
	{ "voltage_v", "Voltage", NUMBER("V", 3, "voltage"), ENTITY, "Voltage", "Voltage across the cells.",
	  AT(summary.voltage_v) },
	{ "current_a", "Current", NUMBER("A", 3, "current"), ENTITIES, "Current", "Current; positive charges.",
	  AT(summary.current_a) },
	{ "power_w", "Power", NUMBER("W", 1, "power"), ENTITY, "Power", "Power; positive charges.",
	  AT(summary.power_w) },
	{ "load_voltage_v", "LoadVoltage", NUMBER("V", 3, "voltage"), VALUE_STRING_ONLY, "Load voltage",
	  "Voltage on the load side of the switch.", AT(load_v) },

	{ "soc_pct", "StateOfCharge", NUMBER("%", 2, "battery"), ENTITIES, "State of charge", "State of charge.",
	  AT(summary.gauge.soc_pct) },
	{ "soc_uncertainty_pct", "StateOfChargeUncertainty", NUMBER("%", 2, NULL), 0, "State of charge uncertainty",
	  "How far the state of charge may be off, in points.", AT(summary.gauge.soc_uncertainty_pct) },
	{ "soh_pct", "StateOfHealth", NUMBER("%", 1, NULL), ENTITY, "State of health",
	  "Learned capacity against the configured one.", AT(summary.gauge.soh_pct) },
	{ "capacity_ah", "Capacity", NUMBER("Ah", 3, NULL), 0, "Capacity", "Charge between empty and full.",
	  AT(summary.gauge.capacity_ah) },
	{ "remaining_ah", "RemainingCharge", NUMBER("Ah", 3, NULL), 0, "Remaining charge", "Charge left until empty.",
	  AT(summary.gauge.remaining_ah) },
	{ "remaining_wh", "RemainingEnergy", NUMBER("Wh", 1, "energy_storage"), ENTITY, "Remaining energy",
	  "Energy left until empty.", AT(summary.gauge.remaining_wh) },
	{ "energy_in_wh", "EnergyIn", NUMBER("Wh", 2, "energy"), ENTITY | VALUE_TOTAL, "Energy in",
	  "All energy charged so far.", AT(summary.gauge.energy_in_wh) },
	{ "energy_out_wh", "EnergyOut", NUMBER("Wh", 2, "energy"), ENTITY | VALUE_TOTAL, "Energy out",
	  "All energy discharged so far.", AT(summary.gauge.energy_out_wh) },
	{ "cycles", "Cycles", NUMBER(NULL, 2, NULL), ENTITY | VALUE_TOTAL, "Cycles", "Equivalent full cycles so far.",
	  AT(summary.gauge.cycles) },
	{ "time_to_full_s", "TimeToFull", NUMBER("s", 0, "duration"), ENTITY, "Time to full",
	  "Time until full, while charging.", AT(summary.gauge.time_to_full_s) },
	{ "time_to_empty_s", "TimeToEmpty", NUMBER("s", 0, "duration"), ENTITY, "Time to empty",
	  "Time until empty, while discharging.", AT(summary.gauge.time_to_empty_s) },
	{ "time_since_anchor_s", "TimeSinceAnchor", NUMBER("s", 0, "duration"), 0, "Time since full or empty",
	  "Time since the cells were last seen truly full or empty.", AT(summary.gauge.time_since_anchor_s) },
	{ "weakest_cell", "WeakestCell", ORDINAL, VALUE_STRING_ONLY, "Weakest cell",
	  "The cell with the least learned capacity.", AT(summary.gauge.weakest_cell) },
	{ "self_discharging_cell", "SelfDischargingCell", ORDINAL, VALUE_STRING_ONLY, "Self-discharging cell",
	  "A cell that loses charge faster than its peers.", AT(summary.gauge.self_discharging_cell) },

	{ "cell_min_v", "CellMinVoltage", NUMBER("V", 4, "voltage"), ENTITY, "Lowest cell voltage",
	  "Voltage of the lowest cell.", AT(summary.cell_min_v) },
	{ "cell_min_number", "CellMinNumber", ORDINAL, ENTITY, "Lowest cell",
	  "Number of the lowest cell in its string.", AT(summary.cell_min_number) },
	{ "cell_min_string", "CellMinString", TEXT, VALUE_PACK_ONLY, "String of the lowest cell",
	  "The string that holds the lowest cell.", .text = cell_min_string },
	{ "cell_max_v", "CellMaxVoltage", NUMBER("V", 4, "voltage"), ENTITY, "Highest cell voltage",
	  "Voltage of the highest cell.", AT(summary.cell_max_v) },
	{ "cell_max_number", "CellMaxNumber", ORDINAL, ENTITY, "Highest cell",
	  "Number of the highest cell in its string.", AT(summary.cell_max_number) },
	{ "cell_max_string", "CellMaxString", TEXT, VALUE_PACK_ONLY, "String of the highest cell",
	  "The string that holds the highest cell.", .text = cell_max_string },
	{ "cell_spread_v", "CellSpread", NUMBER("V", 4, "voltage"), ENTITY, "Cell spread",
	  "Highest minus lowest cell voltage.", .number = cell_spread },
	{ "cells_balancing", "CellsBalancing", NUMBER(NULL, 0, NULL), ENTITY, "Cells balancing",
	  "How many cells are being bled.", .number = cells_balancing },
	{ "temperature_min_c", "TemperatureMin", NUMBER("°C", 1, "temperature"), ENTITY, "Lowest temperature",
	  "Lowest cell temperature.", AT(summary.temperature_min_c) },
	{ "temperature_min_number", "TemperatureMinNumber", ORDINAL, 0, "Coldest sensor",
	  "Number of the coldest sensor in its string.", AT(summary.temperature_min_number) },
	{ "temperature_max_c", "TemperatureMax", NUMBER("°C", 1, "temperature"), ENTITY, "Highest temperature",
	  "Highest cell temperature.", AT(summary.temperature_max_c) },
	{ "temperature_max_number", "TemperatureMaxNumber", ORDINAL, 0, "Warmest sensor",
	  "Number of the warmest sensor in its string.", AT(summary.temperature_max_number) },
	{ "suspect", "Suspect", FLAG, VALUE_STRING_ONLY, "Suspect", "A plausibility check doubts the readings.",
	  AT(suspect) },

	{ "charge_allowed", "ChargeAllowed", FLAG, 0, "Charge allowed", "Charge current may flow.",
	  .number = charge_allowed },
	{ "discharge_allowed", "DischargeAllowed", FLAG, 0, "Discharge allowed", "Discharge current may flow.",
	  .number = discharge_allowed },
	{ "charge_closed", "ChargeClosed", FLAG, VALUE_STRING_ONLY, "Charge path closed",
	  "The switch conducts charge current.", AT(charge_closed) },
	{ "discharge_closed", "DischargeClosed", FLAG, VALUE_STRING_ONLY, "Discharge path closed",
	  "The switch conducts discharge current.", AT(discharge_closed) },
	{ "charge_stage", "ChargeStage", TEXT, 0, "Charge stage", "The stage of charge control.",
	  .text = charge_stage },
	{ "charge_voltage_limit_v", "ChargeVoltageLimit", NUMBER("V", 3, "voltage"), STATUS_ENTITY,
	  "Charge voltage limit", "The highest voltage that a charger may apply.",
	  AT(summary.limits.charge_voltage_v) },
	{ "charge_voltage_limit_reason", "ChargeVoltageLimitReason", TEXT, 0, "Charge voltage limit reason",
	  "What sets the charge voltage limit.", .text = charge_voltage_reason },
	{ "charge_current_limit_a", "ChargeCurrentLimit", NUMBER("A", 2, "current"), STATUS_ENTITY,
	  "Charge current limit", "The most current that a charger may supply.", AT(summary.limits.charge_current_a) },
	{ "charge_current_limit_reason", "ChargeCurrentLimitReason", TEXT, STATUS_ENTITY, "Charge limit reason",
	  "What sets the charge current limit.", .text = charge_current_reason },
	{ "discharge_current_limit_a", "DischargeCurrentLimit", NUMBER("A", 2, "current"), STATUS_ENTITY,
	  "Discharge current limit", "The most current that a load may draw.", AT(summary.limits.discharge_current_a) },
	{ "discharge_current_limit_reason", "DischargeCurrentLimitReason", TEXT, STATUS_ENTITY,
	  "Discharge limit reason", "What sets the discharge current limit.", .text = discharge_current_reason },
	{ "discharge_voltage_limit_v", "DischargeVoltageLimit", NUMBER("V", 3, "voltage"), 0, "Discharge voltage limit",
	  "The voltage at which a load should stop.", AT(summary.limits.discharge_voltage_v) },
	{ NULL },
};

const struct value *aux_value(enum aux_type type)
{
	static const struct value rows[AUX_TYPE_COUNT] = {
		[AUX_VOLTAGE] = { NULL, NULL, NUMBER("V", 4, "voltage") },
		[AUX_RATIO] = { NULL, NULL, NUMBER(NULL, 5, NULL) },
		[AUX_TEMPERATURE] = { NULL, NULL, NUMBER("°C", 1, "temperature") },
		[AUX_DIGITAL_INPUT] = { NULL, NULL, NUMBER(NULL, 0, NULL) },
		[AUX_DIGITAL_OUTPUT] = { NULL, NULL, NUMBER(NULL, 0, NULL) },
	};

	return &rows[type];
}

bool value_applies(const struct value *value, bool to_string)
{
	return !(value->traits & (to_string ? VALUE_PACK_ONLY : VALUE_STRING_ONLY));
}

double value_as_number(const struct value *value, const struct value_source *source)
{
	const void *place = (const char *)summary_of(source) + value->offset;

	if (value->number)
		return value->number(source);
	if (value->type == VALUE_FLAG)
		return *(const bool *)place;
	if (value->type == VALUE_ORDINAL)
		return *(const unsigned *)place ? *(const unsigned *)place : UNKNOWN;
	return *(const double *)place;
}

void value_as_text(const struct value *value, const struct value_source *source, char text[VALUE_TEXT_SIZE])
{
	text[0] = '\0';
	value->text(source, text, VALUE_TEXT_SIZE);
	utf8_sanitise(text, false);
}

double value_round(double number, unsigned decimals)
{
	static const double scales[] = { 1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6 };

	assert(decimals < ARRAY_SIZE(scales));
	/* Adding zero turns -0 into 0. */
	double rounded = round(number * scales[decimals]) / scales[decimals] + 0.0;

	return isfinite(rounded) ? rounded : UNKNOWN;
}

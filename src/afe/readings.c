/* The steps that every driver takes between its registers and a scan. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "afe/driver.h"

/* A value this far past its trip limit is not left to wait for the limit's delay. */
#define GROSS_MARGIN_V 0.25
#define GROSS_MARGIN_C 15.0

void afe_scan_problem(struct chain_scan *scan, const char *format, ...)
{
	va_list arguments;

	if (scan->problem[0])
		return;

	va_start(arguments, format);
	vsnprintf(scan->problem, sizeof(scan->problem), format, arguments);
	va_end(arguments);
}

PRINTF_LIKE(3, 0)
static void add_alarm(struct module_scan *module, enum module_alarm alarm, const char *format, va_list arguments)
{
	bool gravest = alarm == ALARM_ADVISORY ? !module->alarms : !(module->alarms & ~(unsigned)ALARM_ADVISORY);

	module->alarms |= alarm;
	if (!gravest)
		return;

	module->gravest_alarm = alarm;
	vsnprintf(module->alarm_text, sizeof(module->alarm_text), format, arguments);
}

void afe_scan_alarm(struct module_scan *module, enum module_alarm alarm, const char *format, ...)
{
	va_list arguments;

	module->undelayed_alarms &= ~(unsigned)alarm;
	va_start(arguments, format);
	add_alarm(module, alarm, format, arguments);
	va_end(arguments);
}

void afe_scan_undelayed_alarm(struct module_scan *module, enum module_alarm alarm, const char *format, ...)
{
	va_list arguments;

	/* Another cause of the same alarm may be one that must not wait. */
	module->undelayed_alarms |= alarm & ~module->alarms;
	va_start(arguments, format);
	add_alarm(module, alarm, format, arguments);
	va_end(arguments);
}

unsigned afe_readings_past(const struct afe_context *context, size_t module, const struct module_scan *scan,
			   enum limit_id limit)
{
	const struct module_config *config = &context->chain->modules[module];
	bool of_cells = limit == LIMIT_CELL_OVERVOLTAGE || limit == LIMIT_CELL_UNDERVOLTAGE;
	bool upper = limit == LIMIT_CELL_OVERVOLTAGE || limit == LIMIT_CHARGE_OVERTEMPERATURE ||
		     limit == LIMIT_DISCHARGE_OVERTEMPERATURE;
	const double *values = of_cells ? scan->cell_v : scan->temperature_c;
	double trip = context->config->limits[limit].trip;
	unsigned past = 0;

	for (size_t i = 0; i < (of_cells ? config->n_cells : config->n_temperatures); i++)
		if (!known(values[i]) || (upper ? values[i] > trip : values[i] < trip))
			past |= BIT(i);
	return past;
}

void afe_scan_temperature(struct module_scan *module, const struct module_config *config, size_t index, double ratio)
{
	bool clipped = ratio >= TOP_OF_RANGE || ratio <= 1 - TOP_OF_RANGE;

	module->temperature_c[index] =
		clipped ? UNKNOWN : thermistor_temperature_c(config->temperatures[index].thermistor, ratio);
	if (known(module->temperature_c[index]) || !known(ratio))
		return;

	if (ratio > 0.5)
		module->thermistors_open |= BIT(index);
	else
		module->thermistors_shorted |= BIT(index);
}

double afe_current_a(const struct afe_context *context, double shunt_v)
{
	const struct current_config *current = &context->string->current;

	return (current->invert ? -shunt_v : shunt_v) / current->shunt_ohm;
}

uint16_t afe_cells_to_channels(const struct module_config *config, uint16_t cells)
{
	unsigned channels = 0;

	for (unsigned left = config->channels, wanted = cells; left && wanted; left &= left - 1, wanted >>= 1)
		if (wanted & 1)
			channels |= left & -left;
	return (uint16_t)channels;
}

uint16_t afe_channels_to_cells(const struct module_config *config, uint16_t channels)
{
	unsigned cells = 0;

	for (unsigned left = config->channels, cell = 0; left & channels; left &= left - 1, cell++)
		if (channels & left & -left)
			cells |= BIT(cell);
	return (uint16_t)cells;
}

static double beyond_trip(const struct config *config, enum limit_id limit, double margin_v, double margin_c)
{
	double trip = config->limits[limit].trip;

	switch (limit) {
	case LIMIT_CELL_OVERVOLTAGE:
	case LIMIT_CELL_SPREAD:
		return trip + margin_v;
	case LIMIT_CELL_UNDERVOLTAGE:
	case LIMIT_DEEP_DISCHARGE:
		return trip - margin_v;
	/* The chips measure a whole stack more coarsely than a cell. */
	case LIMIT_STRING_OVERVOLTAGE:
		return trip + margin_v * MODULE_MAX_CELLS;
	case LIMIT_STRING_UNDERVOLTAGE:
		return trip - margin_v * MODULE_MAX_CELLS;
	case LIMIT_CHARGE_OVERTEMPERATURE:
	case LIMIT_DISCHARGE_OVERTEMPERATURE:
	case LIMIT_DIE_OVERTEMPERATURE:
		return trip + margin_c;
	case LIMIT_CHARGE_UNDERTEMPERATURE:
	case LIMIT_DISCHARGE_UNDERTEMPERATURE:
		return trip - margin_c;
	case LIMIT_CHARGE_OVERCURRENT:
	case LIMIT_DISCHARGE_OVERCURRENT:
	case LIMIT_CHARGE_OVERCURRENT_FAST:
	case LIMIT_DISCHARGE_OVERCURRENT_FAST:
		return trip * (1 + config->protection.backstop_margin_pct / 100);
	default:
		return UNKNOWN;
	}
}

double afe_backstop(const struct config *config, enum limit_id limit)
{
	return beyond_trip(config, limit, config->protection.backstop_margin_v, config->protection.backstop_margin_c);
}

double afe_gross_backstop(const struct config *config, enum limit_id limit)
{
	return beyond_trip(config, limit, fmax(config->protection.backstop_margin_v, GROSS_MARGIN_V),
			   fmax(config->protection.backstop_margin_c, GROSS_MARGIN_C));
}

void afe_report_register(struct report *report, unsigned address, const char *name, uint16_t value,
			 const struct afe_field *fields)
{
	char label[sizeof(report->rows->name)], hex[8], decoded[512] = "";

	for (; fields && fields->name; fields++) {
		size_t used = strlen(decoded);

		snprintf(decoded + used, sizeof(decoded) - used, "%s%s=%u", used ? " " : "", fields->name,
			 FIELD_GET(fields->mask, value));
	}
	snprintf(label, sizeof(label), "0x%02X %s", address, name);
	snprintf(hex, sizeof(hex), "0x%04X", value);
	report_add(report, label, hex, "%s", decoded);
}

/* Faults of the measuring itself: lost data, bad sensors, and what the chips report. */
#include <stdio.h>

#include "core/string_state.h"

/* Waking and numbering a long chain takes seconds, during which it has nothing to report. */
#define START_GRACE_US (5 * US_PER_S)
#define LINK_WARNING_DELAY_US (2 * US_PER_S)
#define LONGEST_SCAN_MS 100U
/* A chip's line and its flags do not change at the same moment. */
#define ALERT_EXPLAINED_US (2 * US_PER_S)

#define NO_LIMIT LIMIT_COUNT

/* With the limits that each of the chips' comparators stands behind. */
static const struct alarm_code {
	enum module_alarm alarm;
	enum fault_code code;
	enum limit_id limits[2];
} alarm_codes[] = {
	{ ALARM_OVERVOLTAGE, FAULT_AFE_OVERVOLTAGE, { LIMIT_CELL_OVERVOLTAGE, NO_LIMIT } },
	{ ALARM_UNDERVOLTAGE, FAULT_AFE_UNDERVOLTAGE, { LIMIT_CELL_UNDERVOLTAGE, NO_LIMIT } },
	{ ALARM_CHARGE_OVERCURRENT, FAULT_AFE_CHARGE_OVERCURRENT, { LIMIT_CHARGE_OVERCURRENT, NO_LIMIT } },
	{ ALARM_DISCHARGE_OVERCURRENT, FAULT_AFE_DISCHARGE_OVERCURRENT, { LIMIT_DISCHARGE_OVERCURRENT, NO_LIMIT } },
	{ ALARM_SHORT_CIRCUIT, FAULT_AFE_SHORT_CIRCUIT, { NO_LIMIT, NO_LIMIT } },
	{ ALARM_CHARGE_TEMPERATURE,
	  FAULT_AFE_CHARGE_TEMPERATURE,
	  { LIMIT_CHARGE_OVERTEMPERATURE, LIMIT_CHARGE_UNDERTEMPERATURE } },
	{ ALARM_TEMPERATURE,
	  FAULT_AFE_TEMPERATURE,
	  { LIMIT_DISCHARGE_OVERTEMPERATURE, LIMIT_DISCHARGE_UNDERTEMPERATURE } },
	{ ALARM_DEAD_CELL, FAULT_AFE_DEAD_CELL, { LIMIT_DEEP_DISCHARGE, NO_LIMIT } },
	{ ALARM_INTERNAL, FAULT_AFE_INTERNAL, { NO_LIMIT, NO_LIMIT } },
	{ ALARM_SELF_TEST, FAULT_AFE_SELF_TEST, { NO_LIMIT, NO_LIMIT } },
	{ ALARM_ADVISORY, FAULT_AFE_ADVISORY, { NO_LIMIT, NO_LIMIT } },
};

static bool still_starting(const struct string_state *string, const struct chain_readings *chain)
{
	uint64_t grace_us = string->config->stale_after_ms * US_PER_MS;

	if (!chain->problem[0])
		grace_us = MAX(grace_us, START_GRACE_US);
	return !string->ever_valid && string_now_us(string) - string->started_us < grace_us;
}

static void check_communication(struct string_state *string)
{
	const struct readings *readings = &string->readings;
	struct observation observation = { .module = readings->lost_module, .released = !readings->lost_module };

	if (readings->lost_module) {
		const struct module_readings *module = &readings->modules[readings->lost_module - 1];
		const struct chain_readings *chain = &readings->chains[module->chain];

		observation.trips = !still_starting(string, chain);
		observation.detail = module->answered ? "the module answers, but a reading is missing"
						      : "the bus does not complete its transfers in time";
		if (chain->problem[0])
			observation.detail = chain->problem;
	}
	watch_observe(&string->faults, FAULT_AFE_COMMUNICATION, &observation);
}

static void check_link(struct string_state *string)
{
	struct observation observation = { .delay_us = LINK_WARNING_DELAY_US };

	for (size_t i = 0; i < string->own->n_chains && !observation.warns; i++) {
		observation.detail = string->readings.chains[i].problem;
		observation.warns = observation.detail[0] && !string->readings.lost_module;
	}
	watch_observe(&string->faults, FAULT_AFE_LINK, &observation);
}

static void check_alert_lines(struct string_state *string)
{
	uint32_t period_ms = string->config->scan_period_ms, running_ms = MIN(period_ms, LONGEST_SCAN_MS);
	/* A comparator asserts the line for the shortest spike, so the scan after the running one may say what is
	 * there. */
	struct observation observation = { .released = true, .delay_us = (running_ms + period_ms) * US_PER_MS };
	/* Chips that are being reset assert the line, and the string is open anyway until they are back. */
	bool recovering = watch_tripped(&string->faults, FAULT_AFE_COMMUNICATION);

	for (size_t i = 0; i < string->own->n_chains && !recovering; i++) {
		const struct chain_readings *chain = &string->readings.chains[i];
		bool explained = chain->alarmed && string_now_us(string) - chain->alarmed_us < ALERT_EXPLAINED_US;

		/* Some chips assert the line from power-up until they are configured. */
		if ((string->inputs.alerts & BIT(i)) && chain->ever_answered && !explained)
			observation.trips = true;
	}
	watch_observe(&string->faults, FAULT_AFE_ALERT, &observation);
}

static uint64_t limit_delay_us(const struct config *config, const struct alarm_code *kind)
{
	uint32_t delay_ms = 0;

	for (size_t i = 0; i < ARRAY_SIZE(kind->limits) && kind->limits[i] != NO_LIMIT; i++)
		delay_ms = MAX(delay_ms, config->limits[kind->limits[i]].delay_ms);
	return delay_ms * US_PER_MS;
}

static void check_alarm(struct string_state *string, const struct alarm_code *kind)
{
	const struct readings *readings = &string->readings;
	enum module_alarm alarm = kind->alarm;
	/* The delay also stands while the alarm is away, so that a flickering one adds up. */
	struct observation observation = { .released = readings->all_answered,
					   .delay_us = limit_delay_us(string->config, kind) };

	for (size_t i = 0; (readings->alarms & alarm) && i < string->own->n_modules; i++) {
		const struct module_readings *module = &readings->modules[i];
		bool explained = module->gravest_alarm == alarm;

		/* An advisory says nothing but its text, so it waits until no graver alarm needs that. */
		if (!module->answered || !(module->alarms & alarm) || (alarm == ALARM_ADVISORY && !explained))
			continue;

		if (!(module->undelayed_alarms & alarm))
			observation.delay_us = 0;
		if (observation.module)
			continue;

		observation.sampled_us = module->answered_us;
		observation.warns = alarm == ALARM_ADVISORY;
		observation.trips = !observation.warns;
		observation.module = (unsigned)i + 1;
		observation.detail = explained ? module->alarm_text : NULL;
	}
	watch_observe(&string->faults, kind->code, &observation);
}

static void check_wires(struct string_state *string)
{
	const struct readings *readings = &string->readings;
	struct observation observation = { .released = readings->all_answered };
	char detail[64];

	for (size_t i = 0; readings->sensor_faults && i < string->own->n_modules && !observation.trips; i++) {
		const struct module_readings *module = &readings->modules[i];

		if (!module->answered || !module->open_taps)
			continue;

		unsigned own_tap = (unsigned)__builtin_ctz(module->open_taps);
		unsigned tap = (unsigned)module->config->first_cell + own_tap;

		observation.trips = true;
		observation.module = (unsigned)i + 1;
		observation.cell = own_tap ? tap : tap + 1;
		observation.has_value = true;
		observation.value = tap;
		snprintf(detail, sizeof(detail), "tap %u, %s cell %u", tap, own_tap ? "above" : "below",
			 observation.cell);
		observation.detail = detail;
	}
	watch_observe(&string->faults, FAULT_OPEN_WIRE, &observation);
}

static void check_thermistors(struct string_state *string, enum fault_code code)
{
	const struct readings *readings = &string->readings;
	struct observation observation = { .released = readings->all_answered };

	for (size_t i = 0; readings->sensor_faults && i < string->own->n_modules && !observation.trips; i++) {
		const struct module_readings *module = &readings->modules[i];
		unsigned faulty =
			code == FAULT_THERMISTOR_OPEN ? module->thermistors_open : module->thermistors_shorted;

		if (!module->answered || !faulty)
			continue;

		observation.trips = true;
		observation.module = (unsigned)i + 1;
		observation.sensor = (unsigned)(module->config->first_temperature + __builtin_ctz(faulty) + 1);
	}
	watch_observe(&string->faults, code, &observation);
}

void check_sensors(struct string_state *string)
{
	unsigned frozen = string->trends.frozen_module;
	unsigned leaking = string->snapshot->summary.gauge.self_discharging_cell;

	check_communication(string);
	check_link(string);
	check_alert_lines(string);
	for (size_t i = 0; i < ARRAY_SIZE(alarm_codes); i++)
		check_alarm(string, &alarm_codes[i]);
	check_wires(string);
	check_thermistors(string, FAULT_THERMISTOR_OPEN);
	check_thermistors(string, FAULT_THERMISTOR_SHORT);
	watch_observe(&string->faults, FAULT_READINGS_FROZEN,
		      &(struct observation){ .trips = frozen, .released = true, .module = frozen });
	watch_observe(&string->faults, FAULT_SELF_DISCHARGE,
		      &(struct observation){ .warns = leaking, .cell = leaking });
	watch_flag(&string->faults, FAULT_GPIO, string->inputs.gpio_problem, string->inputs.gpio_problem);
}

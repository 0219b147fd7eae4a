/* What the string's switch is made of, and how long seeing a change and opening for it may take. */
#include "sim/scenario/evidence.h"

#define LONGEST_WATCHDOG_MS 6400
/* A check may take a few rounds to be sure, and the weld check watches the load side after the event. */
#define VERDICT_US (20 * US_PER_S)
#define VERDICT_SCANS 20
/* The slowest checks compare this many periods of frozen_after_ms. */
#define DRIFT_PERIODS 5

bool switch_has(const struct string_evidence *string, enum contactor part)
{
	const struct switch_config *config = &string->config->switching;

	if (config->type == SWITCH_AFE_FETS)
		return part == CONTACTOR_CHARGE || part == CONTACTOR_DISCHARGE;
	return config->type == SWITCH_CONTACTORS && config->contactors[part].coil.present;
}

bool switch_parts(const struct string_evidence *string, enum direction direction)
{
	return switch_has(string, relay_for(direction));
}

bool switch_may_supervise(const struct string_evidence *string)
{
	return string->config->switching.supervised_reconnect && string->config->current.type != CURRENT_NONE;
}

bool was_disturbed(const struct judge *judge, struct mark disturbed, uint64_t began_us)
{
	return mark_since(disturbed, began_us, judge->stale_us + RETRY_PAUSE_US);
}

uint64_t watchdog_us(const struct judge *judge, const struct string_evidence *string)
{
	double usual_ms = MIN(2 * judge->config->stale_after_ms, LONGEST_WATCHDOG_MS);

	return (uint64_t)(known(string->watchdog_ms) ? string->watchdog_ms : usual_ms) * US_PER_MS + judge->period_us;
}

uint64_t dead_coils_us(const struct judge *judge)
{
	return CONTACT_OPENING_US + (judge->only_relay_opens ? SIM_RELAY_PERIODS * judge->period_us : 0);
}

static uint64_t longest_scan_us(const struct judge *judge, const struct string_evidence *string)
{
	uint64_t longest_us = string->scan_us;

	for (size_t i = 0; i < string->config->n_chains; i++)
		longest_us = MAX(longest_us, runner_scanning_us(judge->runner, (size_t)string->index, i));
	return MIN(longest_us, judge->period_us);
}

uint64_t seeing_us(const struct judge *judge, const struct string_evidence *string, uint64_t began_us)
{
	return judge->period_us + longest_scan_us(judge, string) + SIM_WAIT_LEAD_US +
	       (was_disturbed(judge, string->disturbed, began_us) ? judge->stale_us : 0);
}

/* MOSFETs wait for the bus, or failing that for the chip's watchdog. */
uint64_t opening_us(const struct judge *judge, const struct string_evidence *string, uint64_t began_us)
{
	const struct switch_config *config = &string->config->switching;
	bool was_down = was_disturbed(judge, judge->lately_down, began_us);

	if (config->type != SWITCH_AFE_FETS)
		return was_down ? dead_coils_us(judge) : CONTACT_OPENING_US;
	if (was_down || was_disturbed(judge, string->chains[config->chain].disturbed, began_us))
		return watchdog_us(judge, string);
	return longest_scan_us(judge, string) + SIM_WAIT_LEAD_US;
}

uint64_t reaction_us(const struct judge *judge, const struct string_evidence *string, uint64_t began_us)
{
	return seeing_us(judge, string, began_us) + opening_us(judge, string, began_us);
}

uint64_t verdict_us(const struct judge *judge, const struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;

	return VERDICT_US + VERDICT_SCANS * judge->period_us + judge->stale_us +
	       (config->weld_check_ms + config->precharge_timeout_ms) * US_PER_MS;
}

uint64_t distrust_us(const struct judge *judge)
{
	return DRIFT_PERIODS * (judge->config->protection.frozen_after_ms * US_PER_MS);
}

double evidence_current_tolerance_a(const struct string_evidence *string, double current_a)
{
	const struct current_config *sensor = &string->config->current;
	/* hwmon counts in milliamperes. */
	double step_a = sensor->type == CURRENT_AFE ? SHUNT_TOLERANCE_V / sensor->shunt_ohm : 0.001;

	return step_a + CURRENT_TOLERANCE_SHARE * fabs(current_a);
}

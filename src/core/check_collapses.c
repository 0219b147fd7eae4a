/* Counts the closings of contactors that have to be undone at once, as they do on a short that no precharge shows. */
#include "core/string_state.h"

/* One loss of readings just after closing may be chance. */
#define LEAST_COLLAPSES 2U
#define MISSED_AFTER_PERIODS 2

/* A short shows as an over-current, or else takes the chips' supply and shows only as lost readings. */
static bool has_collapsed(const struct string_state *string)
{
	return string_has_overcurrent(string, string->switching.directions) || string->readings.lost_module;
}

static bool misses_a_scan(struct string_state *string)
{
	uint64_t oldest_us = string->readings.expires_us - string->config->stale_after_ms * US_PER_MS;
	uint64_t missed_us = oldest_us + MISSED_AFTER_PERIODS * US_PER_MS * string->config->scan_period_ms;

	watch_wake_at(string->faults.context, missed_us);
	return string_now_us(string) >= missed_us;
}

static void end_trial(struct switching *switching, uint32_t n_collapses)
{
	switching->n_collapses = n_collapses;
	switching->trial_us = 0;
	switching->may_collapse = false;
}

static bool has_latch(const struct string_state *string)
{
	for (unsigned code = 0; code < FAULT_COUNT; code++)
		if (string->faults.watches[code].fault.latched)
			return true;
	return false;
}

static void follow_trial(struct string_state *string)
{
	struct switching *switching = &string->switching;
	uint64_t held_us = switching->trial_us + string_settle_us(string) + string->config->stale_after_ms * US_PER_MS;

	if (!(switching->coils & BIT(CONTACTOR_POSITIVE)))
		end_trial(switching, switching->n_collapses + switching->may_collapse);
	else if (has_collapsed(string))
		end_trial(switching, has_latch(string) ? 0 : switching->n_collapses + 1);
	else if (string_now_us(string) > held_us)
		end_trial(switching, 0);
	else
		switching->may_collapse = misses_a_scan(string);
}

/* A trip's own count begins anew with the daemon, so a restart loop would close on a short for ever. */
void check_collapses(struct string_state *string)
{
	struct switching *switching = &string->switching;
	uint32_t before = switching->n_collapses + switching->may_collapse;

	if (switching->trial_us)
		follow_trial(string);
	if (switching->n_collapses >= MAX(string->config->protection.latch_after_trips, LEAST_COLLAPSES)) {
		mishap_report(&switching->closing, "it had to open again at once each time: the bus may be shorted",
			      UNKNOWN);
		switching->closing.count = string->own->switching.attempts;
		end_trial(switching, 0);
	}
	string->faults.context->memory_serial += switching->n_collapses + switching->may_collapse != before;
}

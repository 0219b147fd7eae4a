/* Closing contactors in order: negative, precharge, positive. */
#include "core/string_state.h"

/* By time, the precharge also waits until its current has fallen to this share of the peak. */
#define PRECHARGED_CURRENT_SHARE 0.3

/* A load side that was under the first share, and is over the second with only the negative closed, is fed by a weld.
 */
#define DISCHARGED_LOAD_SHARE 0.8
#define LIVE_LOAD_SHARE 0.95

static bool has_lasted(struct string_state *string, uint64_t duration_ms)
{
	uint64_t end_us = string->switching.phase_us + duration_ms * US_PER_MS;

	watch_wake_at(string->faults.context, end_us);
	return string_now_us(string) >= end_us;
}

/* Measured after the contacts of this phase had time to close. */
static bool is_recent(const struct string_state *string, const struct sample *sample)
{
	return known(sample->value) && sample->taken_us >= string->switching.phase_us + string_settle_us(string);
}

/* A contactor with a feedback line must show that it has closed; check_switch() gives up on one that does not. */
static bool all_confirmed(const struct string_state *string)
{
	for (enum contactor contactor = 0; contactor < CONTACTOR_COUNT; contactor++)
		if (string->own->switching.contactors[contactor].feedback.present &&
		    (string->switching.coils & ~string->inputs.feedback & BIT(contactor)))
			return false;
	return true;
}

static enum switch_phase give_up(struct string_state *string, struct mishap *mishap, const char *detail)
{
	mishap_report(mishap, detail, UNKNOWN);
	/* The fault is raised in the next step, which must not wait for a scan. */
	watch_wake_at(string->faults.context, string_now_us(string) + 1);
	return PHASE_OPEN;
}

static enum switch_phase close_negative(struct string_state *string)
{
	const struct switch_config *config = &string->own->switching;
	const struct sample *load = &string->readings.load_side;
	bool negative = string_has_contactor(string, CONTACTOR_NEGATIVE);
	double pack_v = string_pack_side_v(string);

	if (!negative && !string_has_contactor(string, CONTACTOR_CHARGE) &&
	    !string_has_contactor(string, CONTACTOR_DISCHARGE))
		return PHASE_PRECHARGING;
	if (!has_lasted(string, config->settle_ms) || !all_confirmed(string))
		return PHASE_CLOSING_NEGATIVE;
	if (!negative || !(string->switching.load_before_v < DISCHARGED_LOAD_SHARE * pack_v))
		return PHASE_PRECHARGING;

	if (!is_recent(string, load) && has_lasted(string, config->settle_ms + 2 * string->config->stale_after_ms))
		return give_up(string, &string->switching.precharge, "there is no reading of the load-side voltage");
	if (!is_recent(string, load))
		return PHASE_CLOSING_NEGATIVE;
	if (load->value > LIVE_LOAD_SHARE * pack_v)
		return give_up(string, &string->switching.weld, "the load came alive with only the negative closed");
	return PHASE_PRECHARGING;
}

static bool precharged_by_voltage(const struct string_state *string)
{
	const struct sample *load = &string->readings.load_side;

	return is_recent(string, load) &&
	       load->value >= string_pack_side_v(string) * string->own->switching.precharge_done_pct / 100;
}

static bool precharged_by_time(struct string_state *string)
{
	struct switching *switching = &string->switching;
	const struct sample *current = &string->readings.current;
	double drawn_a = switching->zero_a - current->value;
	bool time_is_up = has_lasted(string, string->own->switching.precharge_ms);

	if (!known(drawn_a))
		return time_is_up;

	switching->peak_precharge_a = fmax(switching->peak_precharge_a, drawn_a);
	return time_is_up && is_recent(string, current) &&
	       drawn_a <= fmax(string_faint_a(string) + string->witness.current_jitter.value,
			       PRECHARGED_CURRENT_SHARE * switching->peak_precharge_a);
}

static const char *why_not_precharged(const struct string_state *string)
{
	double share = string->readings.load_side.value / string_pack_side_v(string);

	if (!string->readings.has_load_side)
		return "the current through the resistor does not fall: the bus is shorted or loaded";
	if (!known(share))
		return "there is no reading of the load-side voltage";
	if (share < 0.1)
		return "the load side stays dead: the bus is shorted, or the resistor is open";
	return "the load side rises only part of the way: the bus is loaded, or its capacitance needs more time";
}

static enum switch_phase precharge(struct string_state *string)
{
	const struct switch_config *config = &string->own->switching;
	bool measured = string->readings.has_load_side;

	if (!string_has_contactor(string, CONTACTOR_PRECHARGE))
		return PHASE_CLOSING_POSITIVE;

	bool done = measured ? precharged_by_voltage(string) : precharged_by_time(string);

	if (done && all_confirmed(string)) {
		string->switching.precharge.count = 0;
		return PHASE_CLOSING_POSITIVE;
	}

	/* By time, the resistor may be sized for precharge_ms alone, so it gets only as long again and a scan. */
	uint64_t timeout_ms = measured
				      ? config->precharge_timeout_ms
				      : 2 * (config->precharge_ms + string->config->scan_period_ms) + config->settle_ms;

	if (has_lasted(string, timeout_ms))
		return give_up(string, &string->switching.precharge, why_not_precharged(string));
	return PHASE_PRECHARGING;
}

/* A try is counted as it begins, since a crash may keep it from ending. */
void precharge_count(struct string_state *string, enum switch_phase next)
{
	struct switching *switching = &string->switching;
	uint32_t before = switching->n_tries;
	bool heats = string_has_contactor(string, CONTACTOR_PRECHARGE);
	/* Current the wrong way can end a closing before its time, and shows that the precharge was over. */
	bool passed = next == PHASE_CLOSED || (switching->phase == PHASE_CLOSING_POSITIVE &&
					       watch_tripped(&string->faults, FAULT_WRONG_WAY_CURRENT));

	if (next == PHASE_PRECHARGING && heats)
		switching->n_tries++;
	else if (passed)
		switching->n_tries = 0;
	else if (next == PHASE_OPEN && heats &&
		 (switching->phase == PHASE_PRECHARGING || switching->phase == PHASE_CLOSING_POSITIVE))
		switching->tried_us = string_now_us(string);
	string->faults.context->memory_serial += switching->n_tries != before;
}

static uint64_t cooled_us(const struct string_state *string)
{
	uint64_t tried_us = string->switching.tried_us;

	return tried_us ? tried_us + string->own->switching.cooling_ms * US_PER_MS : 0;
}

bool precharge_has_cooled(struct string_state *string)
{
	watch_wake_at(string->faults.context, cooled_us(string));
	return string_now_us(string) >= cooled_us(string);
}

/* Clearing a latch ends the count but not the cooling, of which a new daemon knows only by a try. */
uint32_t precharge_tries_to_save(const struct string_state *string)
{
	return MAX(string->switching.n_tries, (uint32_t)(string_now_us(string) < cooled_us(string)));
}

enum switch_phase precharge_step(struct string_state *string)
{
	switch (string->switching.phase) {
	case PHASE_CLOSING_NEGATIVE:
		return close_negative(string);
	case PHASE_PRECHARGING:
		return precharge(string);
	case PHASE_CLOSING_POSITIVE:
		if (has_lasted(string, string->own->switching.settle_ms) && all_confirmed(string))
			return PHASE_CLOSED;
		return PHASE_CLOSING_POSITIVE;
	default:
		return string->switching.phase;
	}
}

/* The rules that spare the positive contactor and the precharge resistor. */
#include "sim/scenario/evidence.h"

/* Of the string's voltage, beyond what precharge_done_pct leaves. */
#define PRECHARGE_TOLERANCE_SHARE 0.02
/* A try that ends with more than this share of the voltage across the resistor was still heating it. */
#define UNFINISHED_SHARE 0.1
/* A daemon that dies this soon cannot have saved its count of tries, and has hardly warmed the resistor. */
#define SAVING_US (50 * US_PER_MS)

static void judge_closing(struct judge *judge, struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;
	double across_v = string->truth.worst_closing_v;
	double allowed_v = string->truth.voltage_v * (1 - config->precharge_done_pct / 100 + PRECHARGE_TOLERANCE_SHARE);

	if (across_v > string->worst_closing_v && across_v > allowed_v &&
	    !mark_since(judge->power_upset, judge->now_us, config->precharge_timeout_ms * US_PER_MS) &&
	    !is_misread(judge, string->load_misread) && !string->cell_v.misread)
		judge_object(judge, "precharge", string,
			     "the positive contactor closed with %.1f V across it (%.1f V allowed)", across_v,
			     allowed_v);
	string->worst_closing_v = across_v;
}

static void begin_try(struct judge *judge, struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;
	struct tries *tries = &string->tries;
	uint64_t cooled_us = mark_age_us(tries->failed, judge->now_us);

	if (cooled_us > judge->config->protection.latch_window_s * US_PER_S)
		tries->n_failed = 0;
	if (tries->failed.set && cooled_us + CONTACT_OPENING_US < config->cooling_ms * US_PER_MS)
		judge_object(judge, "precharge", string,
			     "the resistor has had %.3f s to cool since a failed try (%g s set)", seconds(cooled_us),
			     config->cooling_ms / 1e3);
	if (tries->n_failed >= config->attempts)
		judge_object(judge, "precharge", string,
			     "another try follows %u failed ones, although nobody cleared them", tries->n_failed);
}

static void end_try(const struct judge *judge, struct string_evidence *string)
{
	struct tries *tries = &string->tries;
	/* A heartbeat relay ends the try of a dead daemon later than any daemon can know. */
	bool died = mark_since(judge->died, tries->began.us, 0);

	if (tries->heating && !(died && judge->died.us < tries->began.us + SAVING_US)) {
		tries->n_failed++;
		mark_if(&tries->failed, true, died ? judge->died.us : judge->now_us);
	}
}

/* Without a feedback line, no daemon can tell a positive contactor that sticks open from one that has closed. */
static bool has_passed(const struct string_evidence *string)
{
	const struct sim_string_truth *truth = &string->truth;

	return truth->closed[CONTACTOR_POSITIVE] ||
	       (truth->coil[CONTACTOR_POSITIVE] && !truth->coil[CONTACTOR_PRECHARGE] &&
		!string->config->switching.contactors[CONTACTOR_POSITIVE].feedback.present);
}

static void judge_tries(struct judge *judge, struct string_evidence *string)
{
	const struct sim_string_truth *truth = &string->truth;
	struct tries *tries = &string->tries;
	bool driven = truth->coil[CONTACTOR_PRECHARGE];
	/* A contact that sticks or comes free in the middle of a try neither ends it nor begins another. */
	bool interrupted = tries->began.set && driven && (truth->faults & SIM_FAULT_STUCK_OPEN) &&
			   !truth->closed[CONTACTOR_POSITIVE];
	bool trying = interrupted || (truth->precharging && (driven || !(truth->faults & SIM_FAULT_WELD)));

	if (trying && !tries->began.set)
		begin_try(judge, string);
	if (!trying && tries->began.set)
		end_try(judge, string);
	if (has_passed(string))
		*tries = (struct tries){ 0 };
	mark_while(&tries->began, trying, judge->now_us);
	tries->heating = trying && truth->voltage_v - truth->load_v > UNFINISHED_SHARE * truth->voltage_v;
}

void rules_of_precharge(struct judge *judge, struct string_evidence *string)
{
	if (!switch_has(string, CONTACTOR_PRECHARGE))
		return;

	judge_closing(judge, string);
	judge_tries(judge, string);
}

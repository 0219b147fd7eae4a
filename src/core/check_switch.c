/* Whether the switch does as it is told: feedback, failed closings and welds. */
#include "core/string_state.h"

/* A chip takes some scans to hear of an order and to report on it. */
#define FET_STUCK_DELAY_US US_PER_S
/* After this long closed without trouble, earlier failures no longer count. */
#define FORGIVEN_AFTER_US (60 * US_PER_S)

/* Shares of the pack's voltage by which the load side has moved against it. */
#define WELDED_DRIFT_SHARE 0.002
#define PARTED_DRIFT_SHARE 0.02
#define DROPPED_OUT_SHARE 0.5

static const char *const stuck_open[CONTACTOR_COUNT] = {
	"the negative contactor's feedback says open", "the precharge relay's feedback says open",
	"the positive contactor's feedback says open", "the charge relay's feedback says open",
	"the discharge relay's feedback says open",
};

static const char *const stuck_closed[CONTACTOR_COUNT] = {
	"the negative contactor's feedback says closed", "the precharge relay's feedback says closed",
	"the positive contactor's feedback says closed", "the charge relay's feedback says closed",
	"the discharge relay's feedback says closed",
};

/* The first contactor whose feedback has had its time and still disagrees with a coil at this level, or -1. */
static int disobedient(struct string_state *string, bool energised)
{
	const struct switching *switching = &string->switching;

	for (int i = 0; i < CONTACTOR_COUNT && !string->inputs.gpio_problem; i++) {
		uint64_t due_us = switching->coil_changed_us[i] + string_settle_us(string);

		if (!string->own->switching.contactors[i].feedback.present ||
		    (bool)(switching->coils & BIT(i)) != energised ||
		    (bool)(string->inputs.feedback & BIT(i)) == energised)
			continue;
		if (string_now_us(string) >= due_us)
			return i;
		watch_wake_at(string->faults.context, due_us);
	}
	return -1;
}

static const char *fets_disobey(struct string_state *string)
{
	struct switching *switching = &string->switching;
	const struct readings *readings = &string->readings;

	if (switching->paths && (readings->alarms & ALARM_SWITCH))
		return readings->modules[string->own->chains[string->own->switching.chain].first_module].alarm_text;

	/* Time without a report from the chip is lost data, and says nothing against the MOSFETs. */
	if ((string_fets_on(string) & switching->directions) == switching->directions ||
	    !known(readings->charge_fet.value))
		switching->agreed_us = string_now_us(string);
	else if (string_now_us(string) - switching->agreed_us > string->own->switching.precharge_timeout_ms * US_PER_MS)
		return "the chip does not turn the MOSFETs on";
	return NULL;
}

static const char *contactors_disobey(struct string_state *string)
{
	const struct switching *switching = &string->switching;
	const struct sample *load = &string->readings.load_side;
	int contactor = disobedient(string, true);

	if (contactor >= 0)
		return stuck_open[contactor];
	if (switching->phase == PHASE_CLOSED && switching->paths == DIRECTION_BOTH &&
	    load->taken_us > MAX(switching->phase_us, switching->paths_changed_us + string_settle_us(string)) &&
	    load->value < DROPPED_OUT_SHARE * string_pack_side_v(string))
		return "the load side has no voltage";
	return NULL;
}

static void observe_failed_closing(struct string_state *string)
{
	const struct switch_config *config = &string->own->switching;
	struct mishap *closing = &string->switching.closing;
	/* Unlike the count of mishaps, this outlasts a restart. A precharge has been counted already, as it began. */
	uint32_t n_tries = string->switching.n_tries + string_has_fets(string);

	watch_observe(&string->faults, FAULT_SWITCH_FAILED,
		      &(struct observation){
			      .trips = closing->due,
			      .released = true,
			      .latch_now = MAX(closing->count, n_tries) >= config->attempts,
			      .hold_us = config->cooling_ms * US_PER_MS,
			      .detail = closing->detail,
		      });
	if (string->faults.watches[FAULT_SWITCH_FAILED].fault.latched)
		closing->count = 0;
}

/* A try that a command, a trip or a restart cut short proves no fault, but it has heated the resistor all the same. */
static void observe_failed_precharge(struct string_state *string)
{
	const struct switch_config *config = &string->own->switching;
	struct switching *switching = &string->switching;
	bool tried = string_has_contactor(string, CONTACTOR_PRECHARGE) && switching->phase == PHASE_OPEN;
	bool used_up = tried && switching->n_tries >= config->attempts;
	bool cooling = tried && !precharge_has_cooled(string) && switching->n_tries &&
		       !watch_tripped(&string->faults, FAULT_SWITCH_FAILED);

	watch_observe(&string->faults, FAULT_PRECHARGE_FAILED,
		      &(struct observation){
			      .warns = cooling && switching->wanted,
			      .trips = switching->precharge.due || used_up,
			      .released = true,
			      .latch_now = used_up || switching->precharge.count >= config->attempts,
			      .hold_us = config->cooling_ms * US_PER_MS,
			      .detail = switching->precharge.due ? switching->precharge.detail
					: used_up		 ? "every try was cut short"
								 : "a try was cut short, and the resistor is cooling",
		      });
	switching->precharge.due = false;
	if (string->faults.watches[FAULT_PRECHARGE_FAILED].fault.latched)
		switching->precharge.count = 0;
}

static void check_closing(struct string_state *string)
{
	struct switching *switching = &string->switching;
	const struct watch *watches = string->faults.watches;
	bool fets = string_has_fets(string);
	const char *cause = fets ? fets_disobey(string) : contactors_disobey(string);

	if (cause)
		mishap_report(&switching->closing, cause, UNKNOWN);
	else if (switching->phase == PHASE_CLOSED && string_now_us(string) - switching->phase_us > FORGIVEN_AFTER_US)
		switching->closing.count = 0;

	check_collapses(string);
	observe_failed_closing(string);
	observe_failed_precharge(string);
	/* A soft start that fails heats the MOSFET as a precharge does its resistor. */
	if (fets && cause && switching->phase == PHASE_PRECHARGING) {
		switching->n_tries++;
		switching->tried_us = string_now_us(string);
		string->faults.context->memory_serial++;
	}
	/* From here on the latch keeps the switch open, and whoever clears it gets a fresh set of tries. */
	if (watches[FAULT_SWITCH_FAILED].fault.latched || watches[FAULT_PRECHARGE_FAILED].fault.latched) {
		switching->n_tries = 0;
		/* One that was saved does not say how long ago the last try was. */
		switching->tried_us = MAX(switching->tried_us, string->started_us);
	}
	switching->closing.due = false;
}

/*
 * A load side that merely stays high proves nothing, since a capacitor does that. Only one that follows the pack, to
 * within far less than the channels' accuracy, is tied to it; so the drop is compared with the one seen while closed.
 */
static void check_load_follows(struct string_state *string, const struct neighbours *neighbours)
{
	struct switching *switching = &string->switching;
	const struct sample *load = &string->readings.load_side;
	uint64_t check_us = string->own->switching.weld_check_ms * US_PER_MS;
	double pack_v = string_pack_side_v(string);
	double drift = fabs(pack_v - load->value - switching->closed_drop_v) / pack_v;

	if (switching->phase >= PHASE_CLOSED && known(pack_v - load->value))
		switching->closed_drop_v = pack_v - load->value;
	if (!switching->checking_weld)
		return;

	if (neighbours->connected || neighbours->closing || !check_us || drift >= PARTED_DRIFT_SHARE) {
		switching->checking_weld = false;
	} else if (known(drift) && load->taken_us >= switching->phase_us + check_us) {
		switching->checking_weld = false;
		if (drift < WELDED_DRIFT_SHARE)
			mishap_report(&switching->weld, "the load side still follows the pack", UNKNOWN);
	}
}

static bool load_side_is_parted(const struct string_state *string, const struct neighbours *neighbours)
{
	double pack_v = string_pack_side_v(string);

	return !string->readings.has_load_side || neighbours->connected || !string->own->switching.weld_check_ms ||
	       fabs(pack_v - string->readings.load_side.value) > PARTED_DRIFT_SHARE * pack_v;
}

static const char *fet_stuck_on(const struct string_state *string)
{
	const struct switching *switching = &string->switching;
	uint64_t told_us = switching->paths_changed_us + string_settle_us(string);
	unsigned stuck = string_fets_on(string) & ~switching->paths;

	if (!stuck || string->readings.charge_fet.taken_us <= told_us || !string->readings.all_answered)
		return NULL;
	return stuck & DIRECTION_CHARGE ? "the chip reports the charge MOSFET on"
					: "the chip reports the discharge MOSFET on";
}

static void check_welds(struct string_state *string, const struct neighbours *neighbours)
{
	struct switching *switching = &string->switching;
	bool fets = string_has_fets(string);
	int contactor = disobedient(string, false);
	const char *cause = contactor >= 0 ? stuck_closed[contactor] : fets ? fet_stuck_on(string) : NULL;

	check_load_follows(string, neighbours);

	bool blind =
		switching->checking_weld && string->snapshot->summary.valid && !known(string->readings.load_side.value);

	if (!cause && switching->weld.due)
		cause = switching->weld.detail;
	watch_observe(
		&string->faults, FAULT_CONTACTOR_WELDED,
		&(struct observation){
			.warns = blind,
			.trips = cause,
			.released = !string->inputs.feedback && !string->inputs.gpio_problem &&
				    load_side_is_parted(string, neighbours),
			.delay_us = fets && !switching->weld.due ? FET_STUCK_DELAY_US : 0,
			.detail = cause ? cause : "or may be: it stays open until the load-side voltage can be read",
		});
	switching->weld.due = false;
}

void check_switch(struct string_state *string, const struct neighbours *neighbours)
{
	check_closing(string);
	check_welds(string, neighbours);
}

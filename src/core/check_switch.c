/* Whether the switch does as it is told: feedback, welds, current where none should flow. */
#include "core/string_state.h"

#define OPEN_CURRENT_DELAY_US US_PER_S
/* After this long closed without trouble, earlier failures no longer count. */
#define FORGIVEN_AFTER_US (60 * US_PER_S)

#define WRONG_WAY_BACKOFF 4
#define WRONG_WAY_LONGEST_US (900 * US_PER_S)
/* A current too small to measure still shows in the cell that tripped. */
#define WRONG_WAY_CELL_V 0.03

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

static uint64_t settle_us(const struct string_state *string)
{
	return string->own->switching.settle_ms * US_PER_MS;
}

/* The first contactor whose feedback has had its time and still disagrees with a coil at this level, or -1. */
static int disobedient(struct string_state *string, bool energised)
{
	const struct switching *switching = &string->switching;

	for (int i = 0; i < CONTACTOR_COUNT && !string->inputs.gpio_problem; i++) {
		uint64_t due_us = switching->coil_changed_us[i] + settle_us(string);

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
	uint64_t since_us = MAX(switching->agreed_us, switching->paths_changed_us);

	if (switching->paths && (readings->alarms & ALARM_SWITCH))
		return readings->modules[string->own->chains[string->own->switching.chain].first_module].alarm_text;

	/* Time without a report from the chip is lost data, and says nothing against the MOSFETs. */
	if ((string_fets_on(string) & switching->paths) == switching->paths || !known(readings->charge_fet.value))
		switching->agreed_us = string_now_us(string);
	else if (string_now_us(string) - since_us > string->own->switching.precharge_timeout_ms * US_PER_MS)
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
	    load->taken_us > MAX(switching->phase_us, switching->paths_changed_us + settle_us(string)) &&
	    load->value < DROPPED_OUT_SHARE * string_pack_side_v(string))
		return "the load side has no voltage";
	return NULL;
}

static void observe_attempt(struct string_state *string, enum fault_code code, struct mishap *mishap)
{
	const struct switch_config *config = &string->own->switching;

	watch_observe(&string->faults, code,
		      &(struct observation){
			      .trips = mishap->due,
			      .released = true,
			      .latch_now = mishap->count >= config->attempts,
			      .hold_us = config->cooling_ms * US_PER_MS,
			      .detail = mishap->detail,
		      });
	if (string->faults.watches[code].fault.latched)
		mishap->count = 0;
	mishap->due = false;
}

static void check_closing(struct string_state *string)
{
	struct switching *switching = &string->switching;
	const char *cause =
		string->own->switching.type == SWITCH_AFE_FETS ? fets_disobey(string) : contactors_disobey(string);

	if (cause)
		mishap_report(&switching->closing, cause, UNKNOWN);
	else if (switching->phase == PHASE_CLOSED && string_now_us(string) - switching->phase_us > FORGIVEN_AFTER_US)
		switching->closing.count = 0;

	observe_attempt(string, FAULT_SWITCH_FAILED, &switching->closing);
	observe_attempt(string, FAULT_PRECHARGE_FAILED, &switching->precharge);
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

	if (neighbours->connected || neighbours->closing || !check_us || !(drift < PARTED_DRIFT_SHARE)) {
		switching->checking_weld = false;
	} else if (load->taken_us >= switching->phase_us + check_us) {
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

static void check_welds(struct string_state *string, const struct neighbours *neighbours)
{
	struct mishap *weld = &string->switching.weld;
	int contactor = disobedient(string, false);

	check_load_follows(string, neighbours);
	watch_observe(&string->faults, FAULT_CONTACTOR_WELDED,
		      &(struct observation){
			      .trips = contactor >= 0 || weld->due,
			      .released = !string->inputs.feedback && !string->inputs.gpio_problem &&
					  load_side_is_parted(string, neighbours),
			      .detail = contactor >= 0 ? stuck_closed[contactor] : weld->detail,
		      });
	weld->due = false;
}

static void check_open_current(struct string_state *string)
{
	struct switching *switching = &string->switching;
	const struct sample *current = &string->readings.current;
	double idle_a = string->config->protection.idle_current_a;
	unsigned direction = current->value > 0 ? DIRECTION_CHARGE : DIRECTION_DISCHARGE;
	/* MOSFETs hear of an order only while their chip answers. */
	bool settled = current->taken_us > switching->paths_changed_us + settle_us(string) &&
		       (string->own->switching.type != SWITCH_AFE_FETS || string->readings.all_answered);

	if (settled && !switching->paths && fabs(current->value) <= idle_a)
		switching->zero_a = current->value;

	watch_observe(&string->faults, FAULT_CURRENT_WHILE_OPEN,
		      &(struct observation){
			      .trips = settled && !(switching->paths & direction) && fabs(current->value) > idle_a,
			      .released = fabs(current->value) <= idle_a || string->own->current.type == CURRENT_NONE,
			      .delay_us = OPEN_CURRENT_DELAY_US,
			      .limit = &(struct limit_config){ UNKNOWN, idle_a, idle_a },
			      .has_value = true,
			      .value = current->value,
		      });
}

static bool goes_the_wrong_way(struct string_state *string, unsigned barred)
{
	struct switching *switching = &string->switching;
	const struct readings *readings = &string->readings;
	/* The first reading after the contacts met may hold the last of the inrush. */
	double current_a =
		readings->current.taken_us >= switching->phase_us ? readings->current.value - switching->zero_a : 0;
	bool curing = barred == DIRECTION_CHARGE ? current_a < -string_trickle_a(string)
						 : current_a > string_trickle_a(string);

	/* Cells swing back when a curing current ends, so the mark to compare with stays where it was at rest. */
	if (barred == DIRECTION_CHARGE)
		return current_a > string_trickle_a(string) ||
		       (!curing && watch_tripped(&string->faults, LIMIT_CELL_OVERVOLTAGE) &&
			readings->cell_max.value > switching->cure_max_v + WRONG_WAY_CELL_V);
	return current_a < -string_trickle_a(string) ||
	       (!curing && watch_tripped(&string->faults, LIMIT_CELL_UNDERVOLTAGE) &&
		readings->cell_min.value < switching->cure_min_v - WRONG_WAY_CELL_V);
}

static uint64_t wrong_way_pause_us(const struct string_state *string)
{
	uint64_t pause_us = string->config->protection.retry_after_ms * US_PER_MS;

	for (unsigned i = 1; i < string->switching.wrong_way.count && pause_us < WRONG_WAY_LONGEST_US; i++)
		pause_us = MIN(pause_us * WRONG_WAY_BACKOFF, WRONG_WAY_LONGEST_US);
	return pause_us;
}

static void check_supervision(struct string_state *string)
{
	struct switching *switching = &string->switching;
	struct mishap *wrong_way = &switching->wrong_way;
	unsigned barred = switching->paths & ~switching->directions;

	if (switching->phase >= PHASE_CLOSED && barred && goes_the_wrong_way(string, barred))
		mishap_report(wrong_way, barred == DIRECTION_CHARGE ? "charging" : "discharging",
			      string->readings.current.value);
	else if (switching->phase == PHASE_CLOSED && !barred)
		wrong_way->count = 0;

	/* A load that stays on all night must not lock the morning's charger out; a charger that will not stop may. */
	watch_observe(&string->faults, FAULT_WRONG_WAY_CURRENT,
		      &(struct observation){
			      .trips = wrong_way->due,
			      .released = true,
			      .never_latch = barred == DIRECTION_DISCHARGE,
			      .hold_us = wrong_way_pause_us(string),
			      .has_value = true,
			      .value = wrong_way->value,
			      .detail = wrong_way->detail,
		      });
	wrong_way->due = false;
}

void check_switch(struct string_state *string, const struct neighbours *neighbours)
{
	check_closing(string);
	check_welds(string, neighbours);
	check_supervision(string);
	if (string->own->switching.type != SWITCH_NONE)
		check_open_current(string);
	else
		watch_flag(&string->faults, FAULT_CURRENT_WHILE_OPEN, false, NULL);
}

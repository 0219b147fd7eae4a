/* Watches a switch that conducts a barred direction, and sets the wait after each closing that failed. */
#include "core/fault_table.h"
#include "core/string_state.h"

#define BACKOFF 4
#define LONGEST_PAUSE_US (900 * US_PER_S)
#define MOST_PAUSE_STEPS 8
/* After this long without a failure, earlier ones no longer count. */
#define FORGIVEN_AFTER_US (600 * US_PER_S)
/* By then the sensor or the cells would have shown a current the wrong way. */
#define PROVEN_AFTER_US (60 * US_PER_S)
#define FALSE_ALARMS_APART_US (60 * US_PER_S)
/* By then the inrush of closing has passed, however long `settle_ms` is. */
#define INRUSH_US (200 * US_PER_MS)

/* Shares of the capacity. Together with the one try that overdraws them, they stay under 0.5 % a day. */
#define WRONG_WAY_RESERVE 0.001
#define WRONG_WAY_PER_DAY 0.002
/* No noise is taken to be this large. */
#define SURELY_WRONG_WAY_C 0.08

/* How much worse the tripped cell may get: less, the nearer that takes it to 0.1 V past its limit. */
#define WORSE_V 0.03
#define LEAST_WORSE_V 0.004
#define FAR_PAST_V 0.05
#define FURTHEST_PAST_V 0.07
#define RATCHET_V 0.0005

/* How far the worst cell is past the voltage that bars this direction; UNKNOWN if voltage does not bar it. */
static double past_limit_v(const struct string_state *string, unsigned barred)
{
	bool charge = barred == DIRECTION_CHARGE;
	enum limit_id cell = charge ? LIMIT_CELL_OVERVOLTAGE : LIMIT_CELL_UNDERVOLTAGE;
	enum limit_id whole = charge ? LIMIT_STRING_OVERVOLTAGE : LIMIT_STRING_UNDERVOLTAGE;
	const struct limit_config *limits = string->config->limits;
	double cell_v = charge ? string->readings.cell_max.value : string->readings.cell_min.value;

	if (watch_tripped(&string->faults, cell))
		return direction_sign(barred) * (cell_v - limits[cell].trip);
	if (watch_tripped(&string->faults, whole))
		return direction_sign(barred) * (string->snapshot->summary.voltage_v - limits[whole].trip) /
		       (double)string->own->n_cells;
	return UNKNOWN;
}

/* Cells swing back when a curing current ends, which is no harm while it leaves them inside the limit. */
static double worst_bearable_v(const struct string_state *string, unsigned barred)
{
	double past_v = past_limit_v(string, barred);

	return MIN(past_v + witness_swing_v(&string->witness, barred), MAX(past_v, 0)) +
	       CLAMP(FURTHEST_PAST_V - past_v, LEAST_WORSE_V, WORSE_V);
}

static uint64_t pause_us(const struct string_state *string)
{
	uint32_t n_tries = string->supervision.n_tries;
	uint64_t first_us = string->config->protection.retry_after_ms * US_PER_MS, pause_us = first_us;
	uint64_t longest_us = MAX(LONGEST_PAUSE_US, first_us);

	for (uint32_t i = 1; i < MIN(n_tries, MOST_PAUSE_STEPS); i++)
		pause_us = MIN(pause_us * BACKOFF, longest_us);
	for (uint32_t i = MOST_PAUSE_STEPS; i < MIN(n_tries, 2 * MOST_PAUSE_STEPS); i++)
		pause_us *= BACKOFF;
	return pause_us;
}

static double refill_ah_per_us(const struct string_state *string)
{
	return WRONG_WAY_PER_DAY * string->config->cell.capacity_ah / (86400.0 * US_PER_S);
}

uint64_t supervision_wait_us(const struct string_state *string)
{
	const struct supervision *supervision = &string->supervision;
	double overdrawn_ah = supervision->wrong_way_ah - WRONG_WAY_RESERVE * string->config->cell.capacity_ah;
	uint64_t due_us = supervision->paused_us ? supervision->paused_us + pause_us(string) : 0;
	uint64_t now_us = string_now_us(string);

	return MAX(due_us > now_us ? due_us - now_us : 0,
		   overdrawn_ah > 0 ? (uint64_t)fmin(overdrawn_ah / refill_ah_per_us(string), 1e15) : 0);
}

void supervision_pause(struct string_state *string, unsigned barred)
{
	struct supervision *supervision = &string->supervision;
	uint64_t now_us = string_now_us(string);
	bool sensed = string_toward_a(string, barred, string->readings.current.value) > string_faint_a(string);
	bool alarmed_lately =
		supervision->false_alarm_us && now_us - supervision->false_alarm_us < FALSE_ALARMS_APART_US;

	supervision->paused_us = now_us;
	supervision->doubted = sensed || alarmed_lately ? 0 : barred & string->witness.hidden;
	supervision->doubted_v = witness_reach_v(&string->witness, barred);
}

/* An opening on the cells' word alone is its own test. If no current ended with it, the wait would serve nothing. */
static void review_doubt(struct string_state *string)
{
	struct supervision *supervision = &string->supervision;
	uint64_t due_us = supervision->paused_us + (uint64_t)(2 * witness_delay_s(&string->witness) * US_PER_S);
	unsigned doubted = supervision->doubted;

	if (!doubted || string->witness.now.at_us < due_us)
		return;

	supervision->doubted = 0;
	if (witness_saw_end(&string->witness, doubted, supervision->doubted_v))
		return;

	supervision->false_alarm_us = string_now_us(string);
	supervision->paused_us = 0;
	supervision_forgive(string);
}

static void set_unproven(struct string_state *string, bool unproven)
{
	string->faults.context->memory_serial += string->supervision.unproven != unproven;
	string->supervision.unproven = unproven;
}

/* A closing that the daemon's end cuts short counts as failed, or a restart loop would never have to wait. */
uint32_t supervision_tries_to_save(const struct string_state *string)
{
	const struct supervision *supervision = &string->supervision;

	return supervision->n_tries + (supervision->unproven && supervision->n_tries < MOST_PAUSE_STEPS);
}

void supervision_forgive(struct string_state *string)
{
	set_unproven(string, false);
	string->faults.context->memory_serial += string->supervision.n_tries != 0;
	string->supervision.n_tries = 0;
}

static uint64_t inrush_us(const struct string_state *string)
{
	return string_has_fets(string) ? 0 : MIN(string_settle_us(string), INRUSH_US);
}

/* When the barred direction began to conduct, and the inrush was over; NEVER_US while it does not. */
static uint64_t exposed_since_us(const struct string_state *string, unsigned barred)
{
	const struct switching *switching = &string->switching;

	if (!barred || switching->phase < PHASE_CLOSING_POSITIVE)
		return NEVER_US;
	if (string_has_fets(string))
		return switching->paths_changed_us;
	return switching->coil_changed_us[CONTACTOR_POSITIVE] + inrush_us(string);
}

static bool sensor_shows_wrong_way(const struct string_state *string, unsigned barred, uint64_t since_us)
{
	const struct witness *witness = &string->witness;
	const struct sample *current = &string->readings.current;
	double plain_a = fmin(string_trickle_a(string) + 3 * witness->current_jitter.value,
			      fmax(SURELY_WRONG_WAY_C * string->config->cell.capacity_ah, string_faint_a(string)));
	/* The smoothed reading holds the precharge for a while. */
	bool settled = witness->now.at_us >= since_us + (uint64_t)(witness_delay_s(witness) * US_PER_S);

	return (current->taken_us >= since_us && string_toward_a(string, barred, current->value) > plain_a) ||
	       (settled && string_toward_a(string, barred, witness->now.current_a) >
				   string_faint_a(string) + witness->current_jitter.value);
}

/* A reversed sensor shows a large barred current as an overload, and that trips before the smoothed cells have spoken.
 */
static bool overload_is_wrong_way(const struct string_state *string, unsigned barred)
{
	return string_has_overcurrent(string, DIRECTION_BOTH & ~barred) &&
	       string_toward_a(string, barred, witness_current_a(&string->witness)) >
		       SURELY_WRONG_WAY_C * string->config->cell.capacity_ah;
}

/* Whichever of the two witnesses says more is believed. Neither can have missed more than the switch has conducted. */
static void book_charge(struct string_state *string, unsigned barred, bool sensed, uint64_t since_us)
{
	const struct witness *witness = &string->witness;
	double exposed_s = fmax((double)string_now_us(string) - (double)since_us, 0) / US_PER_S;
	double unseen_s = sensed ? 0 : fmin(witness_delay_s(witness), exposed_s);
	double flowed_s = 1.5 * string->config->scan_period_ms / 1e3 + (double)inrush_us(string) / US_PER_S + unseen_s;
	double current_a = fmax(fmax(string_toward_a(string, barred, string->readings.current.value), 0),
				string_toward_a(string, barred, witness_current_a(witness)));

	string->supervision.wrong_way_ah += current_a * flowed_s / 3600;
}

/* Each try moves a cell at the end of its curve a little further. Near the harm, that stretches the pause without end.
 */
static void count_try(struct string_state *string, unsigned barred, bool gentle)
{
	struct supervision *supervision = &string->supervision;
	bool far = supervision->began_past_v > FAR_PAST_V;

	if (supervision->n_tries < MOST_PAUSE_STEPS || !far) {
		supervision->n_tries = MIN(supervision->n_tries + 1, MOST_PAUSE_STEPS);
		supervision->counted_past_v = supervision->began_past_v;
	} else if (!gentle && !(supervision->began_past_v < supervision->counted_past_v + RATCHET_V)) {
		supervision->n_tries++;
		supervision->counted_past_v = supervision->began_past_v;
	}
	supervision->worst_past_v = UNKNOWN;
	supervision->unproven = false;
	supervision_pause(string, barred);
	string->faults.context->memory_serial++;
}

/* Returns why the barred direction must stop conducting, or NULL. */
static const char *find_wrong_way(struct string_state *string, unsigned barred, uint64_t since_us)
{
	struct supervision *supervision = &string->supervision;
	bool charge = barred == DIRECTION_CHARGE;
	bool hidden = (string->witness.hidden & barred) || overload_is_wrong_way(string, barred);
	bool worse = past_limit_v(string, barred) > supervision->worst_past_v + 2 * string->witness.cell_jitter.value;
	bool sensed = sensor_shows_wrong_way(string, barred, since_us);

	if (!sensed && !hidden && !worse)
		return NULL;

	book_charge(string, barred, sensed, since_us);
	/* A MOSFET follows each turn of the current without dropping any, so there that alone is no failure. */
	if (!string_has_fets(string) || hidden || worse)
		count_try(string, barred,
			  sensed && fabs(string->readings.current.value - string->switching.zero_a) <=
					    string->config->protection.idle_current_a);
	if (worse)
		supervision->doubted = 0;
	if (sensed)
		return charge ? "charging" : "discharging";
	if (worse)
		return charge ? "the cell voltage went on rising" : "the cell voltage went on falling";
	return charge ? "the cells answer a charge that the sensor does not show"
		      : "the cells answer a discharge that the sensor does not show";
}

/* The direction that trips bar by themselves, apart from the outcome of a try. */
static unsigned standing_bar(const struct string_state *string, unsigned barred_by_pack)
{
	unsigned barred = barred_by_pack;

	for (unsigned code = 0; code < FAULT_COUNT; code++)
		if (code != FAULT_WRONG_WAY_CURRENT && watch_tripped(&string->faults, code))
			barred |= fault_kinds[code].blocks;
	return barred;
}

static void let_time_pass(struct string_state *string)
{
	struct supervision *supervision = &string->supervision;
	const struct switching *switching = &string->switching;
	uint64_t now_us = string_now_us(string);
	double refill_ah = refill_ah_per_us(string) * (double)(now_us - supervision->updated_us);

	supervision->wrong_way_ah = MAX(supervision->wrong_way_ah - refill_ah, 0);
	supervision->updated_us = now_us;
	if (switching->phase != PHASE_CLOSED)
		return;

	if (switching->directions == DIRECTION_BOTH) {
		supervision->paused_us = 0;
		supervision->worst_past_v = UNKNOWN;
	}
	if (switching->directions == DIRECTION_BOTH ||
	    (switching->paths == DIRECTION_BOTH && now_us - switching->paths_changed_us > FORGIVEN_AFTER_US))
		supervision_forgive(string);
}

/* A long wait is for a try in the dark. Other strings' voltage shows that the next will cure, but soon moves on. */
static void review_pause(struct string_state *string, const struct neighbours *neighbours)
{
	struct supervision *supervision = &string->supervision;
	uint64_t first_us = string->config->protection.retry_after_ms * US_PER_MS;
	bool one_way = supervision->barred == DIRECTION_CHARGE || supervision->barred == DIRECTION_DISCHARGE;
	/* Behind a diode that carries nothing, their voltage is not that of the bus. */
	bool hold_bus = (neighbours->directions & supervision->barred) ||
			direction_sign(supervision->barred) * neighbours->current_a < -string_faint_a(string);

	if (one_way && hold_bus && string->switching.phase == PHASE_OPEN && supervision->n_tries <= MOST_PAUSE_STEPS &&
	    string_now_us(string) - supervision->paused_us >= first_us &&
	    supervision_bus_leads(string, supervision->barred, neighbours))
		supervision->paused_us = 0;
}

void supervision_check(struct string_state *string, unsigned barred_by_pack, const struct neighbours *neighbours)
{
	struct supervision *supervision = &string->supervision;
	unsigned exposed = string->switching.paths & ~string->switching.directions;
	uint64_t since_us = exposed_since_us(string, exposed);

	let_time_pass(string);
	review_doubt(string);
	review_pause(string, neighbours);
	if (exposed && !string_has_fets(string))
		set_unproven(string, string_now_us(string) - string->switching.paths_changed_us < PROVEN_AFTER_US);
	if (exposed && !known(supervision->worst_past_v)) {
		supervision->began_past_v = past_limit_v(string, exposed);
		supervision->worst_past_v = worst_bearable_v(string, exposed);
	} else if (string->switching.phase == PHASE_OPEN) {
		supervision->worst_past_v = UNKNOWN;
	}

	const char *cause = since_us == NEVER_US ? NULL : find_wrong_way(string, exposed, since_us);

	supervision->barred = standing_bar(string, barred_by_pack);
	watch_observe(&string->faults, FAULT_WRONG_WAY_CURRENT,
		      &(struct observation){
			      .trips = cause && !string_has_fets(string),
			      .released = true,
			      .hold_us = supervision->barred && supervision_wait_us(string) ? NEVER_US : 0,
			      .has_value = true,
			      .value = string->readings.current.value,
			      .detail = cause,
		      });
}

/* No needless outage: a path opens only for a reason, and closes again by itself once there is none. */
#include "sim/scenario/evidence.h"

#define CHARGE DIRECTION_CHARGE
#define DISCHARGE DIRECTION_DISCHARGE

#define RETURN_US (60 * US_PER_S)
#define RETURN_SCANS 60
/* The longest wait between two supervised closings, and the time for a charger to wake. */
#define BACK_OFF_US (17 * 60 * US_PER_S)
/* A closing that is given up sooner than this has served nothing. */
#define SERVING_US (10 * US_PER_S)
/* A chip that has opened both MOSFETs by its own limit waits a little longer than the daemon would. */
#define BACKSTOP_US (5 * US_PER_S)
#define FET_CAP_SHARE 0.8
#define STANDBY_CAP_V 0.0025
#define LEAST_LOAD_A 1e-6

/* The cells show a current of 0.1 C by a few millivolts, and a step of twice that beyond doubt. */
#define TELLING_C 0.1
#define VOUCHING_STEP_C 0.2
#define VOUCHING_STEPS 4
#define VOUCHING_GAP_SCANS 10
#define VOUCHED_FOR_US (1800 * US_PER_S)
/* With slower scans, the mains can wander to where its ripple in the cells stands nearly still. */
#define UNALIASED_PERIOD_MS 500

/* From here on, another try would eat into what the rules of harm allow. */
#define SPENT_CHARGE_SHARE 0.001
#define SPENT_PAST_V 0.05

static const char *name_of(enum direction direction)
{
	return direction == CHARGE ? "charge" : "discharge";
}

static bool conducts(const struct string_evidence *string, enum direction direction)
{
	return direction == CHARGE ? string->truth.can_charge : string->truth.can_discharge;
}

static double along(enum direction direction, double current_a)
{
	return direction == CHARGE ? current_a : -current_a;
}

static struct path_evidence *path_of(struct string_evidence *string, enum direction direction)
{
	return &string->service.paths[direction == DISCHARGE];
}

/* Counts the steps of the current that stood long enough, before and after, for scans to compare the cells. */
static void follow_steps(const struct judge *judge, struct string_evidence *string)
{
	struct service_evidence *service = &string->service;
	double current_a = string->truth.current_a;

	if (!judge->up.set)
		service->n_steps = 0;
	if (fabs(current_a - service->current_a) >= VOUCHING_STEP_C * judge->config->cell.capacity_ah) {
		service->n_steps +=
			mark_age_us(service->stepped, judge->now_us) > VOUCHING_GAP_SCANS * judge->period_us;
		mark_if(&service->stepped, true, judge->now_us);
	}
	service->current_a = current_a;
}

static bool sensor_is_in_doubt(const struct judge *judge, const struct string_evidence *string)
{
	return !switch_may_supervise(string) || mark_since(string->sensor_off, judge->now_us, distrust_us(judge)) ||
	       mark_since(string->scripted, judge->now_us, distrust_us(judge));
}

/* Whether the daemon has every means to know that nothing flows the barred way. */
static bool can_supervise(const struct judge *judge, struct string_evidence *string, enum direction barred)
{
	const struct service_evidence *service = &string->service;
	bool may_alias = judge->config->scan_period_ms > UNALIASED_PERIOD_MS &&
			 mark_since(string->rippled, judge->now_us, judge->stale_us);

	return !sensor_is_in_doubt(judge, string) && !may_alias && service->n_steps >= VOUCHING_STEPS &&
	       mark_since(service->stepped, judge->now_us, VOUCHED_FOR_US) &&
	       !mark_since(path_of(string, barred)->asked, judge->now_us, verdict_us(judge, string));
}

/* With one MOSFET on, the chip trips at a fraction of its usual current, sooner than any scan could help it. */
static void follow_fet_cap(const struct judge *judge, struct string_evidence *string)
{
	const struct sim_string_truth *truth = &string->truth;
	const struct string_config *config = string->config;
	/* One MOSFET can go off, and the chip trip, between two looks. */
	bool both_on = truth->can_charge && truth->can_discharge;
	enum direction off = (both_on ? string->barred & DISCHARGE : truth->can_charge) ? DISCHARGE : CHARGE;

	if (config->switching.type != SWITCH_AFE_FETS || config->current.type != CURRENT_AFE ||
	    (both_on && !string->barred))
		return;

	double most_a = fmax(fabs(truth->asked_a), fabs(truth->current_a)) + truth->ripple_a;
	bool avoidable = can_supervise(judge, string, off) &&
			 !mark_since(path_of(string, off)->asked, judge->now_us, BACK_OFF_US);

	mark_if(&string->service.capped,
		!avoidable && most_a * config->current.shunt_ohm > FET_CAP_SHARE * config->switching.one_fet_shunt_v,
		judge->now_us);
	/* Its delay shrinks too, so an overload that is still being timed trips as that very MOSFET goes off. */
	mark_if(&string->service.capped,
		mark_since(string->excursions[off == CHARGE ? LIMIT_CHARGE_OVERCURRENT : LIMIT_DISCHARGE_OVERCURRENT]
				   .possible,
			   judge->now_us, judge->step_us),
		judge->now_us);
}

/* The same, at a still smaller current, for a load that comes while the chip may be in standby. */
static void follow_standby_cap(const struct judge *judge, struct string_evidence *string)
{
	const struct string_config *config = string->config;

	if (config->switching.type != SWITCH_AFE_FETS || config->current.type != CURRENT_AFE || !string->may_stand_by)
		return;

	mark_if(&string->service.capped,
		(fabs(string->truth.asked_a) + string->truth.ripple_a) * config->current.shunt_ohm >
			FET_CAP_SHARE * STANDBY_CAP_V,
		judge->now_us);
}

static void follow_backstops(const struct judge *judge, struct string_evidence *string)
{
	if (string->config->switching.type != SWITCH_AFE_FETS || !string->past)
		return;

	for (enum limit_id id = 0; id < LIMIT_COUNT; id++) {
		const struct excursion *excursion = &string->excursions[id];

		mark_if(&string->service.backstopped,
			excursion->bars && mark_since(excursion->backstop_since, judge->now_us,
						      judge->config->limits[id].delay_ms * US_PER_MS + BACKSTOP_US),
			judge->now_us);
	}
}

static bool is_overcurrent(unsigned code)
{
	if (code >= LIMIT_COUNT)
		return code == FAULT_AFE_CHARGE_OVERCURRENT || code == FAULT_AFE_DISCHARGE_OVERCURRENT;
	return limit_senses[code].quantity == QUANTITY_CHARGE || limit_senses[code].quantity == QUANTITY_DISCHARGE;
}

/* Whether each of these had a true cause is judged as it is raised. */
static void follow_trips(const struct judge *judge, struct string_evidence *string)
{
	const struct snapshot *snapshot = judge->snapshot;
	struct service_evidence *service = &string->service;

	for (size_t i = 0; snapshot && i < snapshot->n_faults && snapshot->faults[i].level == FAULT_LEVEL_TRIP; i++) {
		const struct fault *fault = &snapshot->faults[i];
		bool stops_both = fault_blocks(fault->code) == DIRECTION_BOTH && fault->code != FAULT_WRONG_WAY_CURRENT;

		if (fault->string >= 0 && fault->string != string->index)
			continue;
		for (enum direction direction = CHARGE; direction <= DISCHARGE; direction++)
			mark_if(&path_of(string, direction)->barred,
				is_overcurrent(fault->code) && (fault_blocks(fault->code) & direction), judge->now_us);
		mark_if(&service->faulted, stops_both && fault->code != FAULT_AFE_ALERT, judge->now_us);
		mark_if(&service->held,
			fault->latched || (stops_both && mark_since(string->scripted, judge->now_us, 0)),
			judge->now_us);
	}
}

static bool has_neighbour_on_bus(const struct judge *judge, const struct string_evidence *string)
{
	for (const struct string_evidence *other = judge->strings; other < judge->strings + judge->config->n_strings;
	     other++)
		if (other != string && (other->truth.can_charge || other->truth.can_discharge))
			return true;
	return false;
}

/* Closing on another string's voltage drives a current between the two, so both must be known and unbarred. */
static bool must_wait_to_join(const struct judge *judge, const struct string_evidence *string)
{
	for (const struct string_evidence *other = judge->strings; other < judge->strings + judge->config->n_strings;
	     other++)
		if (other != string && (other->truth.can_charge || other->truth.can_discharge) &&
		    (string->barred || other->barred || mark_since(other->disturbed, judge->now_us, 0) ||
		     other->cell_v.misread ||
		     fabs(other->truth.voltage_v - string->truth.voltage_v) >
			     judge->config->protection.join_window_v / 2))
			return true;
	return false;
}

static bool bars_by_current(const struct string_evidence *string)
{
	for (enum limit_id id = 0; id < LIMIT_COUNT; id++)
		if (string->excursions[id].bars && is_overcurrent(id))
			return true;
	return false;
}

static bool may_drop(const struct judge *judge, struct string_evidence *string, enum direction direction)
{
	const struct service_evidence *service = &string->service;
	const struct path_evidence *path = path_of(string, direction), *other = path_of(string, opposite(direction));
	uint64_t now_us = judge->now_us, lately_us = judge->stale_us + 2 * reaction_us(judge, string, now_us);

	if (mark_since(path->barred, now_us, lately_us) || mark_since(service->faulted, now_us, lately_us) ||
	    mark_since(service->held, now_us, lately_us) || mark_since(service->capped, now_us, lately_us) ||
	    mark_since(service->backstopped, now_us, lately_us) || mark_since(judge->lately_ended, now_us, lately_us) ||
	    mark_since(string->broken, now_us, verdict_us(judge, string)) ||
	    mark_since(string->told_to_open, now_us, lately_us + string->config->switching.ramp_down_ms * US_PER_MS))
		return true;
	if (!mark_since(other->barred, now_us, lately_us) || switch_parts(string, opposite(direction)))
		return false;

	/* A lone contactor stops both directions or neither. */
	return !can_supervise(judge, string, opposite(direction)) || has_neighbour_on_bus(judge, string) ||
	       mark_age_us(path->flowing, now_us) < VOUCHING_GAP_SCANS * judge->period_us;
}

static bool has_no_tries_left(const struct judge *judge, const struct string_evidence *string)
{
	const struct config *config = judge->config;

	return string->barred_charge.total_ah > SPENT_CHARGE_SHARE * config->cell.capacity_ah ||
	       string->cell_v.all.high > config->limits[LIMIT_CELL_OVERVOLTAGE].trip + SPENT_PAST_V ||
	       string->cell_v.all.low < config->limits[LIMIT_CELL_UNDERVOLTAGE].trip - SPENT_PAST_V;
}

static bool may_stay_open(const struct judge *judge, struct string_evidence *string, enum direction direction,
			  bool supervised)
{
	if (((string->barred | string->past) & direction) || (string->past & ~string->barred) ||
	    mark_since(string->service.held, judge->now_us, 0) || must_wait_to_join(judge, string))
		return true;
	return supervised &&
	       (sensor_is_in_doubt(judge, string) || bars_by_current(string) || has_no_tries_left(judge, string) ||
		along(direction, string->truth.wanted_a) < TELLING_C * judge->config->cell.capacity_ah);
}

/* Time for retries and cooling, for a check to have its turn again, and for each string to close in turn. */
static uint64_t return_us(const struct judge *judge, const struct string_evidence *string)
{
	const struct switch_config *config = &string->config->switching;
	uint64_t try_ms =
		(uint64_t)config->cooling_ms + config->precharge_timeout_ms + 2 * (uint64_t)config->precharge_ms;

	return RETURN_US + RETURN_SCANS * judge->period_us +
	       (judge->config->protection.retry_after_ms + try_ms * judge->config->n_strings) * US_PER_MS;
}

static void judge_return(struct judge *judge, struct string_evidence *string, enum direction direction)
{
	struct path_evidence *path = path_of(string, direction);
	bool supervised = (string->barred & opposite(direction)) && !switch_parts(string, opposite(direction));

	if (mark_age_us(path->closed, judge->now_us) > SERVING_US || supervised != path->supervised ||
	    may_stay_open(judge, string, direction, supervised))
		path->due = (struct mark){ true, judge->now_us };
	path->supervised = supervised;

	uint64_t waited_us = mark_age_us(path->due, judge->now_us);

	if (waited_us > RETURN_US && !path->closed.set &&
	    waited_us > return_us(judge, string) + (supervised ? BACK_OFF_US : 0))
		judge_object(judge, "service", string, "the %s path is still open, %.0f s after the last reason for it",
			     name_of(direction), seconds(waited_us));
}

static void judge_path(struct judge *judge, struct string_evidence *string, enum direction direction)
{
	struct path_evidence *path = path_of(string, direction);
	bool closed = conducts(string, direction);
	double telling_a = fmax(TELLING_C * judge->config->cell.capacity_ah, judge->config->protection.idle_current_a);

	if (path->closed.set && !closed && !may_drop(judge, string, direction))
		judge_object(judge, "service", string, "the %s path has opened, although nothing bars that direction",
			     name_of(direction));
	mark_while(&path->closed, closed, judge->now_us);
	mark_while(&path->flowing, along(direction, string->truth.current_a) >= telling_a, judge->now_us);
	judge_return(judge, string, direction);
}

void rules_of_service(struct judge *judge, struct string_evidence *string)
{
	if (string->config->switching.type == SWITCH_NONE)
		return;

	for (enum direction direction = CHARGE; direction <= DISCHARGE; direction++) {
		mark_if(&path_of(string, direction)->barred, string->barred & direction, judge->now_us);
		mark_if(&path_of(string, direction)->asked, along(direction, string->truth.asked_a) > LEAST_LOAD_A,
			judge->now_us);
	}
	mark_if(&string->service.held,
		!judge->up.set || string->waits_for_command || string->awaits_reset ||
			mark_since(string->broken, judge->now_us, 0),
		judge->now_us);
	follow_steps(judge, string);
	follow_trips(judge, string);
	follow_fet_cap(judge, string);
	follow_standby_cap(judge, string);
	follow_backstops(judge, string);
	judge_path(judge, string, CHARGE);
	judge_path(judge, string, DISCHARGE);
}

/* No reason excuses these seconds, not even a restart: only the cells decide whether they could have served. */
void count_unserved(struct judge *judge)
{
	const struct sim_string_truth *truth = &judge->strings[0].truth;
	bool served = fmin(truth->wanted_a, truth->asked_a) > -LEAST_LOAD_A, able = false;

	judge->tally.unserved_s += judge->unserved ? seconds(judge->step_us) : 0;
	for (const struct string_evidence *string = judge->strings; string < judge->strings + judge->config->n_strings;
	     string++) {
		served |= string->truth.can_discharge;
		able |= !(string->barred & DISCHARGE);
	}
	judge->unserved = able && !served;
}

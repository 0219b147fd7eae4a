/* Faults of the current sensor, its zero, and current where none should flow. */
#include "core/fault_table.h"
#include "core/string_state.h"

#define OPEN_CURRENT_DELAY_US US_PER_S
/* Long enough for the cells to say whether a change of the reading was one of the current. */
#define STRAY_CURRENT_DELAYS 5
/* A sensor's zero drifts with the weather, so one that was taken this long ago says nothing any more. */
#define ZERO_LIFE_S 86400.0
#define ZERO_FOLLOWS_S 600.0

#define REVERSALS_TO_WARN 2
#define REVERSALS_TO_TRIP 3

static void check_lost(struct string_state *string)
{
	const struct readings *readings = &string->readings;
	const struct chain_readings *chain = &readings->chains[string->own->current.chain];
	bool missing = string->own->current.type != CURRENT_NONE && !known(readings->current.value);
	bool had_time = string_now_us(string) - string->started_us >= string->config->stale_after_ms * US_PER_MS;

	watch_observe(&string->faults, FAULT_CURRENT_SENSOR_LOST,
		      &(struct observation){
			      /* Where the cells are lost too, that fault says it all. */
			      .trips = missing && had_time && !readings->lost_module,
			      .released = !missing,
			      .detail = chain->problem,
		      });
}

static void check_lies(struct string_state *string)
{
	unsigned *n_reversals = &string->witness.n_reversals;

	watch_observe(&string->faults, FAULT_CURRENT_SENSOR_STUCK,
		      &(struct observation){
			      .trips = string->trends.current_stuck,
			      .released = true,
			      .has_value = true,
			      .value = string->readings.current.value,
		      });
	watch_observe(&string->faults, FAULT_CURRENT_SENSOR_REVERSED,
		      &(struct observation){
			      .warns = *n_reversals >= REVERSALS_TO_WARN,
			      .trips = *n_reversals >= REVERSALS_TO_TRIP,
			      .released = true,
		      });
	if (watch_tripped(&string->faults, FAULT_CURRENT_SENSOR_REVERSED))
		*n_reversals = 0;
}

bool string_has_overcurrent(const struct string_state *string, unsigned directions)
{
	for (unsigned code = 0; code < FAULT_COUNT; code++)
		if (fault_kinds[code].holds && (fault_kinds[code].blocks & directions) &&
		    watch_tripped(&string->faults, code))
			return true;
	return false;
}

unsigned string_stopped(const struct string_state *string)
{
	const struct switching *switching = &string->switching;
	const struct switch_config *config = &string->own->switching;

	/* MOSFETs hear of an order only while their chip answers. */
	if (config->type == SWITCH_NONE || (config->type == SWITCH_AFE_FETS && !string->readings.all_answered) ||
	    string->readings.current.taken_us <= switching->paths_changed_us + config->settle_ms * US_PER_MS)
		return 0;
	return DIRECTION_BOTH & ~switching->paths;
}

/* How far the reading may be from the sensor's zero without any current. */
static double zero_tolerance_a(const struct string_state *string)
{
	double least_a = string_usual_idle_a(string) + string->witness.current_jitter.value;
	double age_s = (double)(string_now_us(string) - string->switching.zeroed_us) / US_PER_S;

	if (!string->switching.zeroed_us || string->witness.hidden)
		return INFINITY;
	return least_a + 2 * string->config->protection.idle_current_a * age_s / ZERO_LIFE_S;
}

/* Under a large `idle_current_a` the zero follows slowly, so that it does not swallow the current through a weld. */
static void follow_zero(struct string_state *string, bool strays)
{
	struct switching *switching = &string->switching;
	const struct sample *current = &string->readings.current;
	double idle_a = string->config->protection.idle_current_a;
	double step_s = (double)(current->taken_us - switching->zeroed_us) / US_PER_S;
	bool at_once = idle_a <= string_usual_idle_a(string) || isinf(zero_tolerance_a(string));
	bool resumed = switching->zeroed_us < switching->paths_changed_us;

	if (strays || !(fabs(current->value) <= idle_a) || current->taken_us <= switching->zeroed_us)
		return;

	/* The mean of many readings is a better zero than one, unless the one is plainly different. */
	if (fabs(current->value - switching->zero_a) > 3 * string->witness.current_jitter.value && (at_once || resumed))
		switching->zero_a = current->value;
	else
		switching->zero_a += (current->value - switching->zero_a) * step_s /
				     (step_s + (at_once ? witness_delay_s(&string->witness) : ZERO_FOLLOWS_S));
	switching->zeroed_us = current->taken_us;
}

static void check_open_current(struct string_state *string)
{
	struct switching *switching = &string->switching;
	double current_a = string->readings.current.value, idle_a = string->config->protection.idle_current_a;
	double stray_a = string->witness.now.current_a - switching->zero_a;
	unsigned stopped = string_stopped(string);
	bool flows = (stopped & (current_a > 0 ? DIRECTION_CHARGE : DIRECTION_DISCHARGE)) && fabs(current_a) > idle_a;
	bool strays = idle_a > string_usual_idle_a(string) &&
		      (stopped & (stray_a > 0 ? DIRECTION_CHARGE : DIRECTION_DISCHARGE)) &&
		      fabs(stray_a) > zero_tolerance_a(string) &&
		      fabs(current_a - switching->zero_a) > zero_tolerance_a(string);
	double limit_a = strays && !flows ? string_usual_idle_a(string) : idle_a;

	if (stopped == DIRECTION_BOTH)
		follow_zero(string, fabs(current_a - switching->zero_a) > zero_tolerance_a(string) &&
					    idle_a > string_usual_idle_a(string));

	watch_observe(&string->faults, FAULT_CURRENT_WHILE_OPEN,
		      &(struct observation){
			      .trips = flows || strays,
			      .released = (fabs(current_a) <= idle_a && !strays) ||
					  string->own->current.type == CURRENT_NONE ||
					  string->own->switching.type == SWITCH_NONE,
			      .delay_us = strays && !flows ? (uint64_t)(STRAY_CURRENT_DELAYS * US_PER_S *
									witness_delay_s(&string->witness))
							   : OPEN_CURRENT_DELAY_US,
			      .limit = &(struct limit_config){ UNKNOWN, limit_a, limit_a },
			      .has_value = true,
			      .value = current_a,
		      });
}

void check_current(struct string_state *string)
{
	check_lost(string);
	check_lies(string);
	check_open_current(string);
}

/*
 * Lets a switch conduct a barred direction for the sake of the other one, for as long as the sensor and the cells
 * agree that no current flows the barred way.
 */
#include "core/string_state.h"

/* Time for a slow charger to hear its limit before the next try. */
#define INVITATION_US (60 * US_PER_S)

/* Shares of `join_window_v` by which the bus must lie on the curing side. */
#define JOIN_LEAD_SHARE 0.1
#define JOIN_SLACK_SHARE 0.05

/* Multiples of string_faint_a(). */
#define FLOWING_FAINTS 0.1
#define SECOND_FET_ON_FAINTS 4
#define SECOND_FET_OFF_FAINTS 2

static bool is_possible(const struct string_state *string, unsigned barred)
{
	return string->own->switching.supervised_reconnect && string->own->current.type != CURRENT_NONE &&
	       !(string->witness.hidden & barred);
}

/* No current the other way cures these, and a contactor that closes on an overload has to break it again. */
static bool overcurrent_stands(const struct string_state *string)
{
	return string_has_overcurrent(string, DIRECTION_BOTH);
}

static bool cures(const struct string_state *string, unsigned barred)
{
	double least_a = FLOWING_FAINTS * string_faint_a(string) + string->witness.current_jitter.value / 2;

	return string_toward_a(string, barred, string->witness.now.current_a) < -least_a;
}

/* How far the bus lies on the curing side, as a share of `join_window_v`. */
static double bus_lead(const struct string_state *string, unsigned barred, const struct neighbours *neighbours)
{
	return direction_sign(barred) * (string->snapshot->summary.voltage_v - neighbours->voltage_v) /
	       string->config->protection.join_window_v;
}

bool supervision_bus_leads(const struct string_state *string, unsigned barred, const struct neighbours *neighbours)
{
	return neighbours->connected && bus_lead(string, barred, neighbours) > JOIN_LEAD_SHARE &&
	       !(direction_sign(barred) * neighbours->current_a > string->config->protection.idle_current_a);
}

/* Other strings drive a current of their own through one that joins them. */
static bool bus_would_cure(const struct string_state *string, unsigned barred, const struct neighbours *neighbours)
{
	if (!neighbours->connected)
		return true;
	if (!(neighbours->directions & barred))
		return bus_lead(string, barred, neighbours) >= -JOIN_SLACK_SHARE;
	return supervision_bus_leads(string, barred, neighbours);
}

bool supervision_will_try(const struct string_state *string, unsigned barred)
{
	return is_possible(string, barred) && !overcurrent_stands(string);
}

bool supervision_may_close(const struct string_state *string, unsigned barred, const struct neighbours *neighbours)
{
	return supervision_will_try(string, barred) && !supervision_wait_us(string) && string->witness.was_open &&
	       bus_would_cure(string, barred, neighbours);
}

bool supervision_may_take_over(const struct string_state *string, unsigned barred)
{
	double reading_a = string_toward_a(string, barred, string->readings.current.value);

	return supervision_will_try(string, barred) && !supervision_wait_us(string) &&
	       (cures(string, barred) || reading_a < -string_faint_a(string)) && reading_a < string_faint_a(string);
}

/* Beside a string that is free to carry the barred direction, the next current may go either way. */
bool supervision_may_stay(const struct string_state *string, unsigned barred, const struct neighbours *neighbours)
{
	double closed_s = (double)(string_now_us(string) - string->switching.phase_us) / US_PER_S;

	return string->own->switching.supervised_reconnect &&
	       (!(neighbours->directions & barred) || string->switching.phase < PHASE_CLOSED ||
		closed_s < 2 * witness_delay_s(&string->witness) || cures(string, barred));
}

bool supervision_has_fet_on_call(const struct string_state *string, unsigned barred)
{
	return is_possible(string, barred) && !supervision_wait_us(string);
}

bool supervision_wants_second_fet(const struct string_state *string, unsigned barred)
{
	double faints = string->switching.paths & barred ? SECOND_FET_OFF_FAINTS : SECOND_FET_ON_FAINTS;

	return supervision_has_fet_on_call(string, barred) &&
	       string_toward_a(string, barred, string->readings.current.value) <
		       -faints * string_faint_a(string) - string->witness.current_jitter.value;
}

/* A charger that obeys is silent while its limit is zero, and a try is over before it hears of a new one. */
bool supervision_invites_charge(const struct string_state *string, const struct neighbours *neighbours)
{
	return !string_has_fets(string) && string->supervision.barred == DIRECTION_DISCHARGE &&
	       string->supervision.n_tries && string->switching.wanted && string->switching.phase < PHASE_CLOSED &&
	       (!neighbours->connected || string->switching.phase != PHASE_OPEN) &&
	       supervision_will_try(string, DIRECTION_DISCHARGE) && supervision_wait_us(string) <= INVITATION_US;
}

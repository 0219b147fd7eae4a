#include "core/watch.h"

#include <string.h>

#include "core/fault_table.h"

/* Time inside the limit takes back a quarter as much, so a value that is past it over a fifth of the time trips. */
#define DRAIN_DIVISOR 4

void watch_post(struct watch_context *context, const struct core_event *event)
{
	struct event_queue *queue = &context->queue;

	context->change_serial++;
	if (queue->length < queue->capacity)
		queue->events[(queue->first + queue->length++) % queue->capacity] = *event;
}

void watch_wake_at(struct watch_context *context, uint64_t at_us)
{
	if (at_us > context->now_us)
		context->deadline_us = MIN(context->deadline_us, at_us);
}

static void announce(struct watch_context *context, enum core_event_kind kind, const struct fault *fault)
{
	watch_post(context, &(struct core_event){ .kind = kind, .at_us = context->now_us, .fault = *fault });
}

void watch_set_init(struct watch_set *set, struct watch_context *context, int string)
{
	set->context = context;
	for (unsigned code = 0; code < FAULT_COUNT; code++)
		set->watches[code] = (struct watch){
			.fault = { .code = code, .string = string },
			.updated_us = context->now_us,
			.unreleased_us = context->now_us,
		};
}

void watch_restore(struct watch_set *set, const struct fault *latched)
{
	struct fault *fault = &set->watches[latched->code].fault;

	*fault = *latched;
	fault->level = FAULT_LEVEL_TRIP;
	fault->latched = true;
	set->watches[latched->code].as_latched = *fault;
}

/* Returns whether the delay is used up. */
static bool dwell_update(struct watch_context *context, struct dwell *dwell, bool past, uint64_t elapsed_us,
			 const struct observation *observation)
{
	uint64_t sampled_us = observation->sampled_us;

	if (dwell->past)
		dwell->total_us += elapsed_us;
	else
		dwell->total_us -= MIN(dwell->total_us, elapsed_us / DRAIN_DIVISOR);
	if (past && !dwell->past && sampled_us && sampled_us < context->now_us)
		dwell->total_us += context->now_us - sampled_us;

	dwell->past = past;
	dwell->total_us = MIN(dwell->total_us, observation->delay_us);
	if (past)
		watch_wake_at(context, context->now_us + observation->delay_us - dwell->total_us);
	return past && dwell->total_us == observation->delay_us;
}

static void record(struct fault *fault, enum fault_level level, const struct observation *observation)
{
	const struct limit_config *limit = observation->limit;
	const char *detail = observation->detail ? observation->detail : "";
	size_t length = strnlen(detail, sizeof(fault->detail) - 1);

	fault->level = level;
	fault->cause_gone = false;
	fault->module = observation->module;
	fault->cell = observation->cell;
	fault->sensor = observation->sensor;
	fault->value = observation->has_value ? observation->value : UNKNOWN;
	fault->limit = fault->release = UNKNOWN;
	if (limit) {
		fault->limit = level == FAULT_LEVEL_TRIP ? limit->trip : limit->warn;
		fault->release = limit->release;
	}
	memcpy(fault->detail, detail, length);
	fault->detail[length] = '\0';
}

static bool repeated_too_often(struct watch_set *set, struct watch *watch, const struct fault_kind *kind)
{
	const struct protection_config *protection = &set->context->config->protection;
	unsigned allowance =
		protection->latch_after_trips * (kind->latch == LATCH_PERSISTENT ? PERSISTENT_TRIP_FACTOR : 1);
	uint64_t now_us = set->context->now_us;

	if ((kind->latch != LATCH_REPEATED && kind->latch != LATCH_PERSISTENT) || !(set->flowing & kind->blocks))
		return false;

	if (now_us - watch->counted_us > protection->latch_window_s * US_PER_S)
		watch->n_trips = 0;
	watch->counted_us = now_us;
	return ++watch->n_trips >= allowance;
}

static void trip(struct watch_set *set, struct watch *watch, const struct observation *observation)
{
	const struct fault_kind *kind = &fault_kinds[watch->fault.code];
	bool fresh = watch->fault.level != FAULT_LEVEL_TRIP;
	bool latches = kind->latch == LATCH_ALWAYS || observation->latch_now;

	if (watch->fault.latched)
		return;

	record(&watch->fault, FAULT_LEVEL_TRIP, observation);
	if (fresh && repeated_too_often(set, watch, kind))
		latches = true;
	if (latches) {
		watch->fault.latched = true;
		watch->as_latched = watch->fault;
		set->context->memory_serial++;
	}
	if (fresh || latches)
		announce(set->context, fresh ? CORE_EVENT_FAULT_RAISED : CORE_EVENT_FAULT_LATCHED, &watch->fault);
}

/* A trip that outlasts its cause is held by whichever cell or sensor is furthest from the release now. */
static void follow_cause(struct watch *watch, const struct observation *observation)
{
	struct fault *fault = &watch->fault;

	if (!observation->limit || !observation->has_value || !known(observation->value))
		return;

	if (!watch->released)
		record(fault, FAULT_LEVEL_TRIP, observation);
	else if (fault->latched && !fault->cause_gone)
		*fault = watch->as_latched;
	fault->cause_gone = watch->released;
}

static void end(struct watch_context *context, struct watch *watch)
{
	watch->fault.latched = false;
	announce(context, CORE_EVENT_FAULT_CLEARED, &watch->fault);
	/* The end of a mere warning must not forgive the pulses that are adding up to a trip. */
	if (watch->fault.level == FAULT_LEVEL_TRIP)
		watch->trip.total_us = 0;
	watch->fault.level = FAULT_LEVEL_NONE;
}

static void warn(struct watch_context *context, struct watch *watch, const struct observation *observation)
{
	bool fresh = watch->fault.level == FAULT_LEVEL_NONE;

	record(&watch->fault, FAULT_LEVEL_WARNING, observation);
	if (fresh)
		announce(context, CORE_EVENT_FAULT_RAISED, &watch->fault);
}

static bool trip_is_over(const struct watch_context *context, const struct watch *watch,
			 const struct observation *observation)
{
	uint64_t hold_us = observation->hold_us;

	if (fault_kinds[watch->fault.code].holds)
		hold_us = context->config->protection.retry_after_ms * US_PER_MS;

	return !watch->fault.latched && watch->released && context->now_us - watch->unreleased_us >= CALM_US &&
	       context->now_us - watch->tripped_us >= hold_us;
}

static bool is_idle(const struct watch *watch, const struct observation *observation)
{
	return !observation->warns && !observation->trips && watch->fault.level == FAULT_LEVEL_NONE &&
	       !watch->warn.past && !watch->trip.past && !watch->warn.total_us && !watch->trip.total_us;
}

void watch_observe(struct watch_set *set, unsigned code, const struct observation *observation)
{
	struct watch_context *context = set->context;
	struct watch *watch = &set->watches[code];
	uint64_t now_us = context->now_us, elapsed_us = now_us - watch->updated_us;

	watch->updated_us = now_us;
	watch->released = observation->released && !observation->trips;
	if (is_idle(watch, observation))
		return;

	bool warning_due = dwell_update(context, &watch->warn, observation->warns, elapsed_us, observation);
	bool trip_due = dwell_update(context, &watch->trip, observation->trips, elapsed_us, observation);

	if (!watch->released)
		watch->unreleased_us = now_us;
	if (observation->warns)
		watch->warned_us = now_us;
	if (observation->trips)
		watch->tripped_us = now_us;

	if (trip_due)
		trip(set, watch, observation);
	else if (watch->fault.level == FAULT_LEVEL_TRIP && trip_is_over(context, watch, observation))
		end(context, watch);
	if (watch->fault.level == FAULT_LEVEL_TRIP)
		follow_cause(watch, observation);

	if (warning_due && watch->fault.level != FAULT_LEVEL_TRIP)
		warn(context, watch, observation);
	else if (watch->fault.level == FAULT_LEVEL_WARNING && now_us - watch->warned_us >= CALM_US)
		end(context, watch);
}

void watch_flag(struct watch_set *set, unsigned code, bool present, const char *detail)
{
	bool blocks = fault_kinds[code].blocks;

	watch_observe(set, code,
		      &(struct observation){
			      .warns = present && !blocks,
			      .trips = present && blocks,
			      .released = !present,
			      .detail = detail,
		      });
}

void watch_note_stopped(struct watch_set *set, unsigned collateral)
{
	struct event_queue *queue = &set->context->queue;

	if (!collateral && !set->collateral)
		return;

	set->context->change_serial += collateral != set->collateral;
	set->collateral = collateral;
	for (unsigned code = 0; code < FAULT_COUNT; code++)
		set->watches[code].fault.stops_both = collateral && watch_tripped(set, code);
	for (size_t i = 0; i < queue->length; i++) {
		struct core_event *event = &queue->events[(queue->first + i) % queue->capacity];

		if (event->kind != CORE_EVENT_STATE && event->fault.string == set->watches[0].fault.string)
			event->fault.stops_both = set->watches[event->fault.code].fault.stops_both;
	}
}

void watch_clear(struct watch_set *set)
{
	for (struct watch *watch = set->watches; watch < set->watches + FAULT_COUNT; watch++) {
		if (!watch->fault.latched || !watch->released)
			continue;

		end(set->context, watch);
		watch->n_trips = 0;
		set->context->memory_serial++;
	}
}

struct watch_verdict watch_verdict(const struct watch_set *set)
{
	struct watch_verdict verdict = { 0 };

	for (unsigned code = 0; code < FAULT_COUNT; code++) {
		const struct watch *watch = &set->watches[code];
		const struct fault_kind *kind = &fault_kinds[code];

		if (watch->fault.level == FAULT_LEVEL_TRIP) {
			if (!verdict.gravest || kind->blocks > fault_blocks(verdict.gravest->code))
				verdict.gravest = &watch->fault;
			verdict.blocked |= kind->blocks;
		} else if (watch->trip.past) {
			verdict.pending |= kind->blocks;
		} else {
			continue;
		}
		verdict.doubts_readings |= kind->doubts_readings;
	}
	return verdict;
}

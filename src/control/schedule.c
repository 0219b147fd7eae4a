#include "bmsd/schedule.h"

#define IDLE_SNAPSHOT_US (500 * US_PER_MS)
#define REMEMBER_EVERY_US US_PER_S
/* More than estimation and the snapshot usually take, during which nothing is protected. */
#define PUBLISH_ROOM_US (2 * US_PER_MS)
#define WAKING_ROOM_US US_PER_MS

#define LEAST_RIPPLE_ADVANCE 0.205
#define LEAST_BEAT_HZ 2.05
#define PERIOD_STEP_US 10

/* Of the ripple's cycle: how far it moves on from one scan to the next. */
static double ripple_advance(double ripple_hz, uint64_t period_us)
{
	double cycles = ripple_hz * (double)period_us / US_PER_S;

	return fabs(cycles - round(cycles));
}

/*
 * An inverter's current swings at twice the mains frequency. Scans at a round period would meet it at the same phase
 * for many seconds on end, and no averaging could tell that from a change. A slightly shorter period avoids this.
 */
uint64_t schedule_period_us(const struct config *config)
{
	uint64_t period_us = config->scan_period_ms * US_PER_MS;
	double least = fmin(LEAST_RIPPLE_ADVANCE, LEAST_BEAT_HZ * (double)period_us / US_PER_S);

	while (ripple_advance(100, period_us) < least || ripple_advance(120, period_us) < least)
		period_us -= PERIOD_STEP_US;
	return period_us;
}

struct schedule schedule_start(const struct config *config, uint64_t now_us)
{
	struct schedule schedule = {
		.period_us = schedule_period_us(config),
		.tick_us = now_us,
		.unpublished_until_us = NEVER_US,
	};

	for (size_t i = 0; i < config->n_strings; i++)
		schedule.n_chains += config->strings[i].n_chains;
	return schedule;
}

/* The schedule is fixed: a late cycle does not move the next, and missed ones are not made up for. */
bool schedule_take_tick(struct schedule *schedule, uint64_t now_us)
{
	if (now_us < schedule->tick_us)
		return false;

	schedule->tick_us += ((now_us - schedule->tick_us) / schedule->period_us + 1) * schedule->period_us;
	return true;
}

/*
 * Each scan is protected against as it comes, but estimation and the snapshot cover the whole pack and so are done once
 * for all chains. They also let a deadline that is about to fall due go first. Neither wait outlasts the period.
 */
static bool scans_are_ripe(struct schedule *schedule, const struct core *core, uint64_t now_us)
{
	if (!schedule->n_unpublished)
		return false;
	if (schedule->unpublished_until_us == NEVER_US)
		schedule->unpublished_until_us =
			MIN(now_us + schedule->period_us / 4, schedule->tick_us - PUBLISH_ROOM_US);
	return now_us >= schedule->unpublished_until_us ||
	       (schedule->n_unpublished >= schedule->n_chains && core_deadline_us(core) > now_us + PUBLISH_ROOM_US);
}

bool schedule_take_publishing(struct schedule *schedule, const struct core *core, bool ordered, uint64_t now_us)
{
	uint64_t serial = core_snapshot(core)->change_serial;
	bool changed = serial != schedule->published_serial || core_memory_serial(core) != schedule->remembered_serial;

	if (!ordered && !changed && !scans_are_ripe(schedule, core, now_us) &&
	    now_us - schedule->published_us < IDLE_SNAPSHOT_US)
		return false;

	schedule->published_us = now_us;
	schedule->published_serial = serial;
	schedule->n_unpublished = 0;
	schedule->unpublished_until_us = NEVER_US;
	return true;
}

bool schedule_take_remembering(struct schedule *schedule, const struct core *core, uint64_t now_us)
{
	uint64_t serial = core_memory_serial(core);

	if (serial == schedule->remembered_serial && now_us - schedule->remembered_us < REMEMBER_EVERY_US)
		return false;

	schedule->remembered_us = now_us;
	schedule->remembered_serial = serial;
	return true;
}

/*
 * A trip that falls due just as the workers are being woken would queue behind them. The scans then wait for that
 * moment.
 */
uint64_t schedule_next_us(const struct schedule *schedule, const struct core *core)
{
	uint64_t deadline_us = core_deadline_us(core);
	uint64_t at_us = deadline_us < schedule->tick_us + WAKING_ROOM_US ? deadline_us : schedule->tick_us;

	return MIN(at_us, schedule->unpublished_until_us);
}

bool schedule_alert_rose(const struct core_inputs *before, const struct core_inputs *now, size_t string, size_t chain)
{
	return now->strings[string].alerts & ~before->strings[string].alerts & BIT(chain);
}

#include "sim/scenario/schedule.h"

#define IDLE_SNAPSHOT_US (500 * US_PER_MS)
#define REMEMBER_EVERY_US US_PER_S

/* The schedule is fixed: a late cycle does not move the next, and missed ones are not made up for. */
bool schedule_take_tick(struct schedule *schedule, const struct config *config, uint64_t now_us)
{
	uint64_t period_us = config->scan_period_ms * US_PER_MS;

	if (now_us < schedule->tick_us)
		return false;

	schedule->tick_us += ((now_us - schedule->tick_us) / period_us + 1) * period_us;
	return true;
}

bool schedule_take_publishing(struct schedule *schedule, const struct core *core, bool news, uint64_t now_us)
{
	uint64_t serial = core_snapshot(core)->change_serial;

	if (!news && serial == schedule->published_serial && now_us - schedule->published_us < IDLE_SNAPSHOT_US)
		return false;

	schedule->published_us = now_us;
	schedule->published_serial = serial;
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

uint64_t schedule_next_us(const struct schedule *schedule, const struct core *core)
{
	uint64_t deadline_us = core_deadline_us(core);

	return MIN(schedule->tick_us, deadline_us);
}

bool schedule_alert_rose(const struct core_inputs *before, const struct core_inputs *now, size_t string, size_t chain)
{
	return now->strings[string].alerts & ~before->strings[string].alerts & BIT(chain);
}

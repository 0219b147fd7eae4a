/* When the control loop scans, publishes and saves. */
#pragma once

#include "bmsd/core.h"

/* Zero it, and set tick_us to the time of the first scan. */
struct schedule {
	uint64_t tick_us, published_us, remembered_us;
	uint64_t published_serial, remembered_serial;
};

/* Each says whether that is due now, and if so takes it as done. `news` is a scan or an order. */
bool schedule_take_tick(struct schedule *schedule, const struct config *config, uint64_t now_us);
bool schedule_take_publishing(struct schedule *schedule, const struct core *core, bool news, uint64_t now_us);
bool schedule_take_remembering(struct schedule *schedule, const struct core *core, uint64_t now_us);

/* When the next cycle is due if nothing arrives. */
uint64_t schedule_next_us(const struct schedule *schedule, const struct core *core);

/* A chain whose alert line has just risen is scanned out of turn, to learn why. */
bool schedule_alert_rose(const struct core_inputs *before, const struct core_inputs *now, size_t string, size_t chain);

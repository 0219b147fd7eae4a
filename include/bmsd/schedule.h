/* When the control cycle scans, publishes and saves. */
#pragma once

#include "bmsd/core.h"

struct schedule {
	uint64_t period_us, tick_us, published_us, remembered_us;
	uint64_t published_serial, remembered_serial;
	size_t n_chains, n_unpublished; /* the caller counts each scan that it gives the core */
	uint64_t unpublished_until_us;	/* while scans wait for those of other chains; otherwise NEVER_US */
};

/* `scan_period_ms`, or a few milliseconds less, so that the scans do not keep step with an inverter's ripple. */
uint64_t schedule_period_us(const struct config *config);
/* The first scan is due at once. */
struct schedule schedule_start(const struct config *config, uint64_t now_us);

/* Each says whether that is due now, and if so takes it as done. */
bool schedule_take_tick(struct schedule *schedule, uint64_t now_us);
bool schedule_take_publishing(struct schedule *schedule, const struct core *core, bool ordered, uint64_t now_us);
bool schedule_take_remembering(struct schedule *schedule, const struct core *core, uint64_t now_us);

/* When the next cycle is due if nothing arrives. */
uint64_t schedule_next_us(const struct schedule *schedule, const struct core *core);

/* A chain whose alert line has just risen is scanned out of turn, to learn why. */
bool schedule_alert_rose(const struct core_inputs *before, const struct core_inputs *now, size_t string, size_t chain);

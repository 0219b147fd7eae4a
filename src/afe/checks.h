/* A check that no longer completes says nothing, so a module's readings count only while its checks keep running. */
#pragma once

#include "afe/driver.h"

/* Of one check on one module. It starts as zeros. */
struct afe_check {
	uint64_t completed_us;
	unsigned misses; /* attempts since then that came to no verdict */
};

/* A failure completes a check too. */
void afe_check_note(struct afe_check *check, const struct afe_context *context, bool completed);

/* The time until a check runs again. A finding may keep the string open, so its repair must soon be seen. */
uint64_t afe_check_period_us(uint64_t usual_us, bool has_finding);

/* `round_us` is the time from one run to the next; 0 for a check that need not have run at all. */
bool afe_check_is_overdue(const struct afe_check *check, uint64_t round_us, uint64_t now_us);
/* Withholds the module from the scan if the check is overdue. The driver must go on trying it. */
void afe_check_require(const struct afe_check *check, const struct afe_context *context, uint64_t round_us,
		       const char *name, size_t module, struct chain_scan *scan);

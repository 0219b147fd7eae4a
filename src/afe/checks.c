#include "afe/checks.h"

/* A disturbed link can spoil an attempt or two. */
#define MOST_MISSES 3
/* A check waits for a scan with room for it, and for its turn among the others. */
#define ROUNDS_ALLOWED 2
#define SLACK_US (5 * US_PER_S)
#define LONGEST_RETEST_US (5 * US_PER_S)

void afe_check_note(struct afe_check *check, const struct afe_context *context, bool completed)
{
	if (completed)
		*check = (struct afe_check){ .completed_us = clock_now_us(context->clock) };
	else
		check->misses = MIN(check->misses + 1, MOST_MISSES);
}

uint64_t afe_check_period_us(uint64_t usual_us, bool has_finding)
{
	return has_finding ? MIN(usual_us, LONGEST_RETEST_US) : usual_us;
}

bool afe_check_is_overdue(const struct afe_check *check, uint64_t round_us, uint64_t now_us)
{
	if (check->misses == MOST_MISSES)
		return true;
	return round_us &&
	       (!check->completed_us || now_us > check->completed_us + ROUNDS_ALLOWED * round_us + SLACK_US);
}

void afe_check_require(const struct afe_check *check, const struct afe_context *context, uint64_t round_us,
		       const char *name, size_t module, struct chain_scan *scan)
{
	if (!afe_check_is_overdue(check, round_us, scan->taken_us))
		return;

	unsigned number = afe_module_number(context, module);

	scan->modules[module].fresh = false;
	if (check->completed_us)
		afe_scan_problem(scan, "module %u has not completed its %s check for %.0f s", number, name,
				 (double)(clock_now_us(context->clock) - check->completed_us) / US_PER_S);
	else
		afe_scan_problem(scan, "module %u has not completed its %s check yet", number, name);
}

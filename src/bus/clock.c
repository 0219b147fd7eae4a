#include <errno.h>

#include "bus/linux.h"

/* Keeps "for ever" within a 32-bit time_t. */
#define LONGEST_WAIT_US (UINT64_C(365) * 24 * 3600 * US_PER_S)

static uint64_t read_us(clockid_t id)
{
	struct timespec now;

	clock_gettime(id, &now);
	return (uint64_t)now.tv_sec * US_PER_S + (uint64_t)now.tv_nsec / NS_PER_US;
}

struct timespec deadline_after(clockid_t id, uint64_t duration_us)
{
	/* One more, because reading the clock rounded down. */
	return timespec_from_us(read_us(id) + MIN(duration_us, LONGEST_WAIT_US) + 1);
}

static uint64_t boottime_now_us(UNUSED struct clock *clock)
{
	return read_us(CLOCK_BOOTTIME);
}

static void boottime_sleep_us(UNUSED struct clock *clock, uint64_t duration_us)
{
	struct timespec until = deadline_after(CLOCK_BOOTTIME, duration_us);

	while (duration_us > 0 && clock_nanosleep(CLOCK_BOOTTIME, TIMER_ABSTIME, &until, NULL) == EINTR)
		continue;
}

struct clock *linux_clock(void)
{
	static struct clock clock = { .now_us = boottime_now_us, .sleep_us = boottime_sleep_us };

	return &clock;
}

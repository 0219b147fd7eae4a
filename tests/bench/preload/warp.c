/* Makes CLOCK_BOOTTIME, on which scans, protection, the store and the simulator run, $BMSD_WARP times as fast. */
#include <sys/timerfd.h>

#include "preload.h"

#define MAX_DESCRIPTORS 1024

static uint64_t origin_ns, factor = 1;
static bool on_boottime[MAX_DESCRIPTORS];

AT_START static void start(void)
{
	const char *text = getenv("BMSD_WARP");

	origin_ns = read_ns(CLOCK_BOOTTIME);
	factor = text ? MAX(strtoull(text, NULL, 10), 1) : 1;
}

/* The daemon only ever waits until a moment, never for a duration. */
static struct timespec to_real(struct timespec moment)
{
	uint64_t moment_ns = to_ns(moment);

	return moment_ns <= origin_ns ? moment : from_ns(origin_ns + (moment_ns - origin_ns) / factor + 1);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
EXPORTED int clock_gettime(clockid_t clock, struct timespec *now)
{
	int r = NEXT(clock_gettime)(clock, now);

	if (r == 0 && clock == CLOCK_BOOTTIME)
		*now = from_ns(origin_ns + (to_ns(*now) - origin_ns) * factor);
	return r;
}

EXPORTED int clock_nanosleep(clockid_t clock, int flags, const struct timespec *until, struct timespec *left)
{
	struct timespec real = clock == CLOCK_BOOTTIME && flags == TIMER_ABSTIME ? to_real(*until) : *until;

	return NEXT(clock_nanosleep)(clock, flags, &real, left);
}

EXPORTED int timerfd_create(int clock, int flags)
{
	int fd = NEXT(timerfd_create)(clock, flags);

	if (fd >= 0 && fd < MAX_DESCRIPTORS)
		on_boottime[fd] = clock == CLOCK_BOOTTIME;
	return fd;
}

EXPORTED int timerfd_settime(int fd, int flags, const struct itimerspec *setting, struct itimerspec *old)
{
	struct itimerspec real = *setting;

	if (fd >= 0 && fd < MAX_DESCRIPTORS && on_boottime[fd] && flags == TFD_TIMER_ABSTIME)
		real.it_value = to_real(real.it_value);
	return NEXT(timerfd_settime)(fd, flags, &real, old);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

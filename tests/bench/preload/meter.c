/*
 * Counts the scans, the heap in use, and the processor time inside ioctl() and inside sleeps. Ahead of the rig's shim,
 * the time in ioctl() is the talk with the simulator, which a kernel driver replaces on a real host.
 */
#include <malloc.h>
#include <stdarg.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>

#include "preload.h"

#define SCANS_PER_HEAP_READING 1000

enum { SCANS, LEFT_OUT_NS, SLEEPS, SLEEP_NS, HEAP_BYTES, N_COUNTERS };

static _Atomic uint64_t *counters;

AT_START static void start(void)
{
	counters = map_counters(N_COUNTERS);
}

/* Reading a thread's clock is a system call. A second reading shows what one costs, so that it can be left out too. */
static uint64_t begin_timing(void)
{
	uint64_t first_ns = read_ns(CLOCK_THREAD_CPUTIME_ID), now_ns = read_ns(CLOCK_THREAD_CPUTIME_ID);

	counters[LEFT_OUT_NS] += 3 * (now_ns - first_ns);
	return now_ns + (now_ns - first_ns);
}

static void end_timing(size_t counter, uint64_t begun_ns)
{
	counters[counter] += read_ns(CLOCK_THREAD_CPUTIME_ID) - begun_ns;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

/* A chain's thread rings once for each scan that it has finished. */
EXPORTED int eventfd_write(int fd, eventfd_t value)
{
	if (thread_is("chain") && ++counters[SCANS] % SCANS_PER_HEAP_READING == 0) {
		struct mallinfo2 heap = mallinfo2();

		counters[HEAP_BYTES] = heap.uordblks + heap.hblkhd;
	}
	return NEXT(eventfd_write)(fd, value);
}

EXPORTED int ioctl(int fd, unsigned long code, ...)
{
	va_list arguments;

	va_start(arguments, code);
	void *argument = va_arg(arguments, void *);
	va_end(arguments);

	uint64_t begun_ns = begin_timing();
	int r = NEXT(ioctl)(fd, code, argument);

	end_timing(LEFT_OUT_NS, begun_ns);
	return r;
}

EXPORTED int clock_nanosleep(clockid_t clock, int flags, const struct timespec *until, struct timespec *left)
{
	uint64_t begun_ns = begin_timing();
	int r = NEXT(clock_nanosleep)(clock, flags, until, left);

	end_timing(SLEEP_NS, begun_ns);
	counters[SLEEPS]++;
	return r;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

/* The real clock and devices, and a recorder for any platform's transfers. */
#pragma once

#include <signal.h>

#include "bmsd/bus.h"

/* Ends a receive in SPI target mode. It is sent to the receiving thread alone, and only that thread unblocks it. */
#define SPI_TARGET_SIGNAL (SIGRTMIN + 2)

/* CLOCK_BOOTTIME, so that readings age during a suspend. */
struct clock *linux_clock(void);

/*
 * SPI frames share a kernel message while their gap_us is at most 10, the only gap that spidev can make. A longer gap
 * ends the message and is timed in user space: never too short, but too long if the thread is pre-empted.
 * An SPI target port's arm() returns just before the kernel is ready, so the caller waits a guard time after it.
 */
struct platform *linux_platform(void);

/*
 * Passes everything on to `inner` and appends one line per transfer to `path`, without ever waiting for the disk.
 * Close its ports before freeing it.
 */
int trace_platform_new(struct platform *inner, struct clock *clock, const char *path, bool simulated,
		       struct platform **ret, struct error *error);
void trace_platform_free(struct platform *platform);

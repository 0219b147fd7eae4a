/* The real clock and devices, and a recorder for any platform's transfers. */
#pragma once

#include "bmsd/bus.h"

/* CLOCK_BOOTTIME, so that readings age during a suspend. */
struct clock *linux_clock(void);
struct platform *linux_platform(void);

/* Passes everything on to `inner` and writes one line per transfer to `path`, without ever waiting for the disk. */
int trace_platform_new(struct platform *inner, struct clock *clock, const char *path, bool simulated,
		       struct platform **ret, struct error *error);
void trace_platform_free(struct platform *platform);

/* One row for each fault: what it stops, when it latches, and the words for it. */
#pragma once

#include "bmsd/fault.h"

enum latch_rule {
	LATCH_REPEATED,	  /* after protection.latch_after_trips trips that each stopped something */
	LATCH_PERSISTENT, /* after PERSISTENT_TRIP_FACTOR times as many, since a link may fail without harm */
	LATCH_ATTEMPTS,	  /* after the switch's `attempts` */
	LATCH_ALWAYS,
	LATCH_NEVER,
};

#define PERSISTENT_TRIP_FACTOR 4

struct fault_kind {
	const char *name;
	unsigned blocks; /* enum direction; 0 for a fault that only warns */
	enum latch_rule latch;
	const char *what;
	const char *until; /* what releases it; NULL if that is the limit's release value */
	const char *unit;
	int decimals;
	bool holds;	      /* for protection.retry_after_ms, since opening the switch removes the cause */
	bool doubts_readings; /* no cell may be bled while it stands */
};

extern const struct fault_kind fault_kinds[FAULT_COUNT];

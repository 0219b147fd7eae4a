/* A bench built from a row of the suite, and the comparison of its scans with the simulated truth. */
#pragma once

#include "conformance/suite.h"
#include "support/bench.h"
#include "testing.h"

#define SHUNT_OHM 0.001
/* The longest that a driver may take to come back once the cause has gone. */
#define RECOVERY_MS 3000

enum { AUX_SUPPLY, AUX_DOOR, AUX_FAN };

struct rig {
	const struct conformance_link *link;
	struct bench *bench;
	struct config *reloaded; /* freed after the bench, which may point at it */
	size_t n_modules, n_cells;
	/* Optional, and set before the rig is built. */
	unsigned cell_delay_ms; /* of the two cell voltage limits */
	unsigned scan_period_ms;
	bool on_hwmon;
	const char *options; /* in place of the link's chain_keys */
};

/* The text is valid until the next call. */
const char *rig_yaml(const struct rig *rig, double overvoltage_v);
/* Every cell is pinned at a voltage of its own, and nothing has been scanned. */
struct bench *rig_build(struct rig *rig, size_t n_modules, size_t n_cells);
/* Three modules where the link allows it, scanned once. */
struct bench *rig_start(struct rig *rig);
/* Moves every cell by some millivolts, so that an old reading shows. */
void rig_shift_cells(struct rig *rig, int shift_mv);

/* Scans, and fails if a fresh module holds a wrong value. Returns whether all are fresh. */
bool rig_scan(struct rig *rig);
/* Scans, and fails unless every module is fresh, right and free of alarms. */
void rig_scan_healthy(struct rig *rig);
void rig_run_healthy_ms(struct rig *rig, unsigned duration_ms);
/* Scans until that holds again, with no wrong value on the way. */
void rig_recover(struct rig *rig);

/* Frees the bench, and forgets the optional settings. */
void rig_release(struct rig *rig);
/* The shortest that the configuration check accepts for such a chain. */
unsigned rig_shortest_period_ms(struct rig *rig, size_t n_modules, size_t n_cells);

static inline unsigned rig_scans_in(const struct rig *rig, unsigned duration_ms)
{
	return duration_ms / rig->bench->config->scan_period_ms + 1;
}

/* The real drivers and core on a simulated pack, in virtual time. Every scan and snapshot is checked. */
#pragma once

#include "bmsd/afe.h"
#include "bmsd/core.h"
#include "bmsd/sim.h"

struct pack {
	const struct config *config;
	struct sim *sim;
	struct core *core;
	struct afe_chain *chains[PACK_MAX_STRINGS][STRING_MAX_CHAINS];
	uint16_t balance; /* cells of every module to bleed besides those that the core asks for */
};

/* Of text that must load. */
struct config *config_of(const char *format, ...) PRINTF_LIKE(1, 2);
/* A configuration with this profile: 7 cells on an MP2797 that drives MOSFETs. NULL if the two do not go together. */
struct config *small_config(const char *profile);

/* `memory` and `intercept`, which may put its own platform in front of the simulator's, may be NULL. */
void pack_start(struct pack *pack, const struct config *config, const struct memory *memory,
		struct platform *(*intercept)(struct platform *simulated));
void pack_run(struct pack *pack, unsigned n_scans);
/* Time passes without a scan. */
void pack_wait(struct pack *pack, uint64_t duration_us);
/* Also checks what would be published. */
void pack_stop(struct pack *pack);

/* A configuration, its simulated pack in virtual time, and the real driver of each chain. Any failure ends the program.
 */
#pragma once

#include "bmsd/afe.h"
#include "bmsd/sim_truth.h"

struct virtual_pack {
	struct config *config;
	struct sim *sim;
	size_t n_chains;
	struct virtual_chain {
		size_t string, index;
		struct clock *clock;
		struct afe_chain *driver;
		struct chain_scan *scan;
	} chains[PACK_MAX_STRINGS * STRING_MAX_CHAINS];
};

_Noreturn void die(const char *format, ...) PRINTF_LIKE(1, 2);

/* The drivers come later, so that a caller can put its own ports and clocks in between. */
void virtual_pack_load(struct virtual_pack *pack, const char *path);
void virtual_pack_start_drivers(struct virtual_pack *pack, struct platform *platform);
/* Moves to the next scan period for which every chain is free, as the daemon's schedule does. Returns its start. */
uint64_t virtual_pack_tick(struct virtual_pack *pack);
/* A figure counts only if the scan behind it was whole. */
void virtual_pack_require_sound(const struct chain_scan *scan);
void virtual_pack_release(struct virtual_pack *pack);

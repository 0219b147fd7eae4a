/* The pack at one moment, as the core sees it. Whatever is stale or failed a check is UNKNOWN. */
#pragma once

#include "bmsd/fault.h"
#include "bmsd/gauge.h"

enum pack_state {
	STATE_STARTING,
	STATE_DISCONNECTED,
	STATE_PRECHARGING,
	STATE_CONNECTED,
	STATE_FAULT,
	STATE_MONITORING,
};

/* What a string and the pack have in common. */
struct summary {
	enum pack_state state;
	bool valid; /* every cell has a fresh, checked reading */
	double voltage_v, current_a, power_w;
	double cell_min_v, cell_max_v, temperature_min_c, temperature_max_c;
	unsigned cell_min_number, cell_max_number, temperature_min_number, temperature_max_number; /* in the string */
	unsigned allowed; /* enum direction: what may flow now; the limit of any other direction is 0 */
	struct gauge_values gauge;
	struct operating_limits limits;
};

struct module_snapshot {
	bool fresh;
	double stack_v, die_c, bleed_duty;
};

struct string_snapshot {
	struct summary summary;
	uint64_t taken_us; /* of the newest scan; it changes when there are new readings */
	double counted_a;  /* see struct chain_scan */
	double load_v;
	bool suspect; /* a plausibility check doubts the readings, so no cell may be bled */
	bool charge_closed, discharge_closed;
	unsigned supervised; /* enum direction: closed though barred, until current flows that way */
	bool one_fet;	     /* one MOSFET is on, and the other will stay off whatever flows */
	bool invites_charge; /* it is open, but about to close for a charger that is already at work */
	bool waits_to_join;  /* it is open, and closes when a charger has brought the other strings to its voltage */
	size_t n_modules, n_cells, n_temperatures, n_aux;
	struct module_snapshot *modules;
	double *cell_v, *temperature_c, *aux;
	bool *balancing; /* as the chips confirm it */
	struct cell_gauge *cell_gauges;
};

struct snapshot {
	uint64_t now_us;
	uint64_t change_serial; /* rises with every change of a state or of the faults */
	struct summary summary;
	size_t cell_min_string, cell_max_string; /* where the summary's extremes are */
	size_t n_strings;
	struct string_snapshot *strings;
	size_t n_faults;
	struct fault *faults; /* trips first */
};

/* Everything unknown, in the state `starting`. NULL without memory. */
struct snapshot *snapshot_new(const struct config *config);
void snapshot_free(struct snapshot *snapshot);
/* Both come from the same topology. Does not allocate. */
void snapshot_copy(struct snapshot *to, const struct snapshot *from);

const char *pack_state_name(enum pack_state state);

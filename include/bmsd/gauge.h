/* What estimation, charge control and balancing publish and remember. Whatever lacks evidence is UNKNOWN. */
#pragma once

#include "bmsd/base.h"

/* Of a string or of the pack. */
struct gauge_values {
	double soc_pct, soc_uncertainty_pct, soh_pct;
	double capacity_ah, remaining_ah, remaining_wh;
	double energy_in_wh, energy_out_wh, cycles;
	double time_to_full_s, time_to_empty_s, time_since_anchor_s;
	unsigned weakest_cell;		/* in a string: its number, or 0 */
	unsigned self_discharging_cell; /* the same */
};

struct cell_gauge {
	double soc_pct, capacity_ah, resistance_ohm, bled_ah;
};

/* What holds a limit where it is. */
struct limit_reason {
	unsigned cause; /* private to the core */
	int string;	/* an index, or -1 */
	unsigned cell, sensor, fault;
	bool latched;
	double value, limit;
	unsigned n_strings_out; /* of a pack: those that do not carry their share of this direction */
};

struct operating_limits {
	double charge_voltage_v, charge_current_a, discharge_current_a;
	double discharge_voltage_v; /* where an inverter should stop */
	struct limit_reason charge_voltage_reason, charge_current_reason, discharge_current_reason;
	unsigned charge_stage; /* see charge_stage_name() */
};

struct config;

/* The cause, the cell or sensor, and what would lift it. */
void limit_reason_describe(const struct limit_reason *reason, const struct config *config, char *text, size_t size);
const char *charge_stage_name(unsigned stage);

/* Kept over a restart, by position: a slot never changes its meaning, and one that was not saved reads UNKNOWN. */
#define CELL_MEMORY_SLOTS 8
#define STRING_MEMORY_SLOTS 16

struct cell_memory {
	float slots[CELL_MEMORY_SLOTS];
};

struct gauge_memory {
	double energy_in_wh, energy_out_wh;
	double slots[STRING_MEMORY_SLOTS];
};

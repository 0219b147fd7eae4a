/* A string's newest good readings, and how old each is. */
#pragma once

#include "bmsd/scan.h"
#include "bmsd/snapshot.h"

struct sample {
	double value;
	uint64_t taken_us;
};

struct module_readings {
	const struct module_config *config;
	size_t chain;
	bool answered;			   /* lately, so that its flags below count */
	uint64_t answered_us, complete_us; /* the latest answer, and the latest with every cell */
	bool complete;			   /* and that one is not stale */
	double cell_v[MODULE_MAX_CELLS];
	struct sample temperatures[MODULE_MAX_TEMPERATURES], aux[MODULE_MAX_AUX];
	struct sample stack, die, mismatch;
	uint16_t cells_clipped;
	bool stack_clipped;
	double most_above_v, most_below_v; /* how far the stack has lately been from the sum of the cells */
	uint8_t thermistors_open, thermistors_shorted;
	uint16_t balancing;
	double bleed_duty;
	uint32_t open_taps;
	unsigned alarms, undelayed_alarms;
	unsigned gravest_alarm;
	char alarm_text[sizeof(((struct module_scan *)0)->alarm_text)];
	bool moved;  /* some cell differs from the scan before; reset by whoever watches for frozen readings */
	bool frozen; /* set by the same */
};

struct chain_readings {
	bool reported; /* a scan has come, good or bad */
	bool ever_answered;
	uint64_t alarmed_us; /* when a module last showed a trip */
	bool alarmed;
	char problem[sizeof(((struct chain_scan *)0)->problem)];
};

/* The highest or lowest of the values that are known. */
struct extreme {
	double value;
	unsigned number, module; /* from 1 */
	uint64_t taken_us;
};

struct readings {
	const struct string_config *config;
	struct module_readings *modules;
	struct chain_readings chains[STRING_MAX_CHAINS];
	struct sample current, counted, switch_load;
	bool current_clipped;
	struct sample charge_fet, discharge_fet; /* enum fet_state */
	uint64_t fets_hold_us;			 /* no longer than this after they were taken */
	uint64_t newest_us;
	bool changed;	    /* since readings_refresh() */
	bool latched_alarm; /* a new scan holds an alarm that the chip keeps until told; reset by whoever tells it */

	/* What readings_refresh() derives. */
	uint64_t expires_us;
	struct extreme cell_min, cell_max, temperature_min, temperature_max, die_max, mismatch_max;
	struct sample pack_side, load_side; /* from auxiliary inputs with these roles */
	bool has_load_side;
	bool cell_clipped, stack_clipped; /* some reading is at the end of its range */
	bool temperatures_complete, all_answered;
	unsigned alarms;      /* of all modules together */
	unsigned lost_module; /* the first that lacks a reading which it owes, from 1; or 0 */
	bool sensor_faults;   /* some module has an open wire or a bad thermistor */
};

int readings_init(struct readings *readings, const struct string_config *config);
void readings_release(struct readings *readings);
void readings_set_config(struct readings *readings, const struct string_config *config);

void readings_take(struct readings *readings, size_t chain, const struct chain_scan *scan, uint64_t stale_after_us);

/* Forgets what is stale and rewrites the snapshot's readings. Returns false if there was nothing to do. */
bool readings_refresh(struct readings *readings, uint64_t now_us, uint64_t stale_after_us,
		      struct string_snapshot *snapshot);

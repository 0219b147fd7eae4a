/* What passes between the core and a chain: a demand goes down and a scan comes up. Neither names a chip. */
#pragma once

#include "bmsd/config.h"

/* What a chip found by itself. All but ALARM_ADVISORY are trips. */
enum module_alarm {
	ALARM_OVERVOLTAGE = BIT(0),
	ALARM_UNDERVOLTAGE = BIT(1),
	ALARM_CHARGE_OVERCURRENT = BIT(2),
	ALARM_DISCHARGE_OVERCURRENT = BIT(3),
	ALARM_SHORT_CIRCUIT = BIT(4),
	ALARM_CHARGE_TEMPERATURE = BIT(5), /* too hot or cold to charge */
	ALARM_TEMPERATURE = BIT(6),	   /* too hot or cold for any use; also the board and the die */
	ALARM_DEAD_CELL = BIT(7),
	ALARM_SWITCH = BIT(8),	   /* the MOSFETs failed to turn on, or their driver failed */
	ALARM_INTERNAL = BIT(9),   /* supply, reference, memory */
	ALARM_SELF_TEST = BIT(10), /* a diagnostic or a cross-check failed, and has not passed since */
	ALARM_ADVISORY = BIT(11),  /* worth a look, but the readings stand */
};

/*
 * Cells, temperatures and auxiliary values are in configured order, not by channel. Whatever was not measured and
 * checked in this very scan is UNKNOWN. Cells are always measured with bleeding paused.
 */
struct module_scan {
	bool fresh; /* the module answered, passed every check and really converted; if not, the rest is ignored */
	double cell_v[MODULE_MAX_CELLS];
	double temperature_c[MODULE_MAX_TEMPERATURES];
	uint8_t thermistors_open, thermistors_shorted; /* a bit per configured temperature */
	double aux[MODULE_MAX_AUX];		       /* scaled volts, a ratio, degrees, or 0 and 1 */
	uint16_t
		cells_clipped; /* a bit per cell that reads the top of the chip's range, and may be any amount higher */
	bool stack_clipped;
	double stack_v; /* across the module's cells, by a channel of its own */
	double die_c;
	uint16_t balancing; /* a bit per cell that the chip confirms it is bleeding between scans */
	double bleed_duty;  /* the share of the time for which those cells conduct */
	uint32_t open_taps; /* from the latest check: bit 0 is the wire below cell 1, bit k the one above cell k */
	unsigned alarms;    /* enum module_alarm, for as long as the chip shows the cause */
	unsigned undelayed_alarms; /* those of them that have not waited out the limit's delay in the chip */
	unsigned gravest_alarm;
	char alarm_text[80]; /* about that one, in the data sheet's terms */
};

enum fet_state { FET_UNKNOWN, FET_OFF, FET_TURNING_ON, FET_ON };

struct chain_scan {
	uint64_t taken_us;    /* when the conversion was started */
	char problem[200];    /* why a module is not fresh; or, if all are, what is wrong with the link; else empty */
	double current_a;     /* on the chain that has the sensor; positive charges, with `invert` applied */
	bool current_clipped; /* the sensor is at the end of its range, so the current is at least that */
	double counted_a;     /* the coulomb counter's mean since the previous scan, where it covered all that time */
	double load_v;	      /* behind the switch, from a pin that the chip has for it */
	enum fet_state charge_fet, discharge_fet;
	uint64_t fets_hold_us; /* for so long after taken_us; without more scans the chip's watchdog then opens them */
	bool asleep;	       /* on request, so that nothing is fresh */
	size_t n_modules;
	struct module_scan modules[];
};

struct chain_demand {
	bool charge_fet, discharge_fet; /* only on the chain that drives an afe-fets switch */
	/* The core holds a trip against that direction, and answers for it even while it asks for that MOSFET. */
	bool charge_barred, discharge_barred;
	/* With one MOSFET on: the core turns the other on too, in the first scan that shows current. */
	bool second_fet_on_call;
	/* Changes when the core lets go of the over-current, short-circuit and switch alarms that a chip latches. */
	unsigned clear_serial;
	uint16_t balance[CHAIN_MAX_MODULES]; /* a bit per cell, in configured order */
};

static inline size_t chain_scan_size(size_t n_modules)
{
	return sizeof(struct chain_scan) + n_modules * sizeof(struct module_scan);
}

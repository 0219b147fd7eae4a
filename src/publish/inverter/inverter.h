/* The low-voltage CAN battery protocol: from a snapshot to a report, from the report to frames, and onto the bus. */
#pragma once

#include <linux/can.h>

#include "bmsd/error.h"
#include "bmsd/snapshot.h"

/* What the protocol has flags for, in the order of frame 0x35A. */
enum inverter_condition {
	CONDITION_HIGH_VOLTAGE,
	CONDITION_LOW_VOLTAGE,
	CONDITION_HOT,
	CONDITION_COLD,
	CONDITION_HOT_FOR_CHARGE,
	CONDITION_COLD_FOR_CHARGE,
	CONDITION_DISCHARGE_CURRENT,
	CONDITION_CHARGE_CURRENT,
	CONDITION_CONTACTOR,
	CONDITION_SHORT_CIRCUIT,
	CONDITION_INTERNAL,
	CONDITION_IMBALANCE,
	CONDITION_COUNT
};

struct inverter_report {
	double charge_voltage_v, charge_current_a, discharge_current_a, discharge_voltage_v; /* always known */
	double soc_pct, soh_pct;
	double voltage_v, current_a, temperature_c;
	bool lacks_current_sensor, lacks_thermistors; /* as opposed to having lost their readings */
	double cell_min_v, cell_max_v, temperature_min_c, temperature_max_c;
	unsigned n_strings;
	unsigned alarms, warnings; /* a bit per enum inverter_condition */
	bool data_lost;
};

/* `age_us` is that of the snapshot itself, which stops being renewed if the control loop hangs. */
struct inverter_report inverter_report(const struct snapshot *snapshot, const struct config *config, uint64_t age_us);

#define INVERTER_MAX_FRAMES 6

size_t inverter_frames(const struct inverter_report *report, const struct inverter_config *config,
		       struct can_frame frames[INVERTER_MAX_FRAMES]);
/* Why the protocol cannot carry this pack's figures, or NULL. */
const char *inverter_misfit(const struct inverter_report *report, enum inverter_profile profile);

/* Opens *fd if it is -1, and closes it on failure. Never blocks. */
int can_send(int *fd, const char *interface, const struct can_frame *frames, size_t n_frames, struct error *error);
void can_close(int *fd);

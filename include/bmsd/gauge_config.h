/* The settings of estimation, charge control and balancing, and the cell profile behind them. */
#pragma once

#include "bmsd/base.h"

#define PROFILE_OCV_POINTS 101

/* What a profile says about a kind of cell. Voltages are per cell; rates are multiples of the capacity. */
struct cell_profile {
	char name[64];
	double ocv_v[PROFILE_OCV_POINTS]; /* rested voltage at 25 C, from empty to full in equal steps */
	double resistance_ohm_ah;	  /* ohmic resistance times capacity, at 25 C and half charge */
	double full_v, float_v, empty_v;
	double charge_rate_c, discharge_rate_c; /* continuous */
	struct profile_limit {
		double warn, trip, release;
	} overvoltage, undervoltage, charge_hot, charge_cold, discharge_hot, discharge_cold;
	double deep_discharge_v;
};

struct cell_config {
	struct cell_profile profile;
	double capacity_ah;
};

/* Voltages are per cell and currents per string. */
struct charging_config {
	double absorption_v, float_v;
	double max_charge_a, max_discharge_a;
};

struct balancing_config {
	bool enabled;
	double resistor_ohm; /* in one cell's bleed path */
};

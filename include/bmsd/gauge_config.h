/* The settings of estimation, charge control and balancing, and the cell profile behind them. */
#pragma once

#include "bmsd/base.h"

#define PROFILE_OCV_POINTS 101
#define MODEL_MAX_SOCS 21
#define MODEL_MAX_TEMPERATURES 9
#define MODEL_LAGS 4
#define CELL_LEAST_AH 0.05
#define CELL_MOST_AH 2000.0

enum model_table {
	MODEL_SHIFT,	  /* volts, added to the curve at 25 C */
	MODEL_HYSTERESIS, /* volts: half the gap between the charge and discharge branches */
	MODEL_OHMIC,	  /* this and the rest: resistance times capacity */
	MODEL_TRANSFER,
	MODEL_FIRST_LAG,
	MODEL_TABLE_COUNT = MODEL_FIRST_LAG + MODEL_LAGS
};

/* The equivalent circuit of docs/profiles.md, by temperature and charge. */
struct cell_model {
	size_t n_socs, n_temperatures;
	double soc_pct[MODEL_MAX_SOCS], temperature_c[MODEL_MAX_TEMPERATURES];
	float tables[MODEL_TABLE_COUNT][MODEL_MAX_TEMPERATURES][MODEL_MAX_SOCS];
	double bend_c[MODEL_MAX_TEMPERATURES];
};

/* How far a real cell may be from its profile, as standard deviations. */
struct profile_tolerance {
	double voltage_v, soc_pct, resistance_pct, capacity_pct;
	double soc_per_c_pct;	     /* on top of soc_pct, under a lasting load */
	double coldest_c, hottest_c; /* beyond these the model is a guess, and trusted less */
};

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
	double capacity_ah; /* of the cell that was measured, or unknown */
	struct cell_model model;
	struct profile_tolerance tolerance;
};

struct cell_config {
	struct cell_profile profile;
	double capacity_ah;
};

/* Voltages are per cell and currents per string. */
struct charging_config {
	double absorption_v, float_v;
	double max_charge_a, max_discharge_a;
	double tolerance_v, tail_current_a, recharge_after_pct;
	uint32_t max_absorption_s;
	double voltage_ramp_v_per_min;
	uint32_t current_rise_s;
};

struct balancing_config {
	bool enabled;
	double resistor_ohm; /* in one cell's bleed path */
	double start_v, min_v, threshold_pct;
	double max_module_w, max_die_c;
};

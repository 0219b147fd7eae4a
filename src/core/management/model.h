/* The equivalent circuit: what voltage a cell shows at each charge, given its temperature and its recent current. */
#pragma once

#include "bmsd/gauge_config.h"

#define MODEL_SLOW_LAGS 2 /* the last ones */
#define MODEL_FIRST_SLOW_LAG (MODEL_LAGS - MODEL_SLOW_LAGS)
#define MODEL_REFERENCE_C 25.0

extern const double model_lag_s[MODEL_LAGS];

/* What the cell remembers of its current. */
struct history {
	double rate_c, lag_c[MODEL_LAGS];
	double hysteresis; /* -1 after a discharge, 1 after a charge */
};

/* Returns the share of the old hysteresis that is left. */
double history_advance(struct history *history, double mean_c, double offset_c, double step_s);

/* The circuit at one temperature and history, for every charge. */
struct curve {
	const struct cell_profile *profile;
	double tables[MODEL_TABLE_COUNT][MODEL_MAX_SOCS];
	double fast_v[MODEL_MAX_SOCS], slow_v[MODEL_MAX_SOCS]; /* overpotential within seconds, and after */
	double voltage_v[PROFILE_OCV_POINTS];
	double rising_v[PROFILE_OCV_POINTS]; /* the same without dips, so that it can be inverted */
};

/* The circuit at one charge. */
struct circuit {
	double tables[MODEL_TABLE_COUNT];
	double fast_v, slow_v;
	double instant_ohm_ah, steady_ohm_ah;
};

void curve_build(struct curve *curve, const struct cell_profile *profile, const struct history *history,
		 double temperature_c);
struct circuit curve_circuit(const struct curve *curve, double soc);
/* The charge that would show this voltage, from 0 to 1. */
double curve_soc(const struct curve *curve, double voltage_v);

/* How hard the cell is being driven, either way. */
static inline double circuit_strain_v(const struct circuit *circuit)
{
	return fabs(circuit->fast_v) + fabs(circuit->slow_v);
}

/* Looks up a table of PROFILE_OCV_POINTS voltages, going straight on past its ends. */
static inline double voltage_at(const double *table_v, double soc)
{
	double place = soc * (PROFILE_OCV_POINTS - 1);
	int index = place < 0 ? 0 : place < PROFILE_OCV_POINTS - 2 ? (int)place : PROFILE_OCV_POINTS - 2;

	return table_v[index] + (place - index) * (table_v[index + 1] - table_v[index]);
}

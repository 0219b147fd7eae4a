/* What chargers and loads are told. */
#pragma once

#include "reasons.h"
#include "string_gauge.h"

struct bound {
	double value;
	struct limit_reason reason;
};

/* A current limit that falls at once and rises slowly. */
struct current_ramp {
	double value_a;
	bool started;
};

enum flow { FLOW_CHARGE, FLOW_DISCHARGE, FLOW_COUNT };

/* Of a charge that is slowed for another string. */
struct joining {
	bool slows, has_charged;
	int string;
	double passed_s, load_a, extra_a;
};

struct string_limits {
	struct bound targets[FLOW_COUNT];
	struct current_ramp ramps[FLOW_COUNT];
	struct joining joining;
	double share; /* of the pack's current lately, as a multiple of an even one */

	enum charge_stage stage;
	double absorbing_s, dwell_s, top_soc_pct;
	double voltage_v, rested_v;
	bool voltage_started, voltage_held;
};

struct pack_limits {
	struct current_ramp ramps[FLOW_COUNT];
};

/* One string in one step. */
struct limit_input {
	const struct config *config;
	const struct snapshot *snapshot;
	const struct summary *summary;
	const struct string_gauge *gauge;
	int string;
	double step_s;
};

/* currents.c */
void limit_currents(struct string_limits *state, const struct limit_input *input, struct operating_limits *ret);
/* The voltage that the highest cell is kept under. */
double limit_ceiling_v(const struct config *config);
/* The voltage that the lowest is kept over. */
double limit_floor_v(const struct config *config);
/* With a margin, for a cell whose resistance is this multiple of the model's. */
double limit_cell_ohm(const struct limit_input *input, double resistance);
struct limit_reason reason_cell_high(const struct limit_input *input);
void limit_pack(struct pack_limits *state, struct string_limits *strings, const struct config *config,
		struct snapshot *snapshot, double step_s);

/* joining.c */
struct bound limit_for_joining(struct string_limits *state, const struct limit_input *input);

/* charge_voltage.c; it follows limit_currents(). */
void limit_voltage(struct string_limits *state, const struct limit_input *input, struct operating_limits *ret);

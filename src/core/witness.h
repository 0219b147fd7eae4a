/*
 * The cells as a second witness of the current. Their voltage answers every change of it, so it can vouch for the
 * sensor or expose it.
 */
#pragma once

#include "bmsd/snapshot.h"

#define WITNESS_LAGS 3
#define WITNESS_AGES 6

/* Two lags in a row, which take out ripple and noise. */
struct smoothed {
	double half, value;
};

/* Noise and ripple in a reading. A ramp does not bend its course, and a step bends it only twice. */
struct jitter {
	double previous, change, bends[2], value;
};

/* What the cells and the sensor said at one time. */
struct moment {
	uint64_t at_us; /* 0 for none */
	double cell_v, current_a, temperature_c;
	double lag_a[WITNESS_LAGS]; /* the current as the cells' slow processes remember it */
	double counted_ah;
	double ohm;	    /* of one cell at that temperature, by the profile */
	double unsettled_v; /* by how much `cell_v` was still on the move */
	double stirred_v;   /* the same, but also what may be left in it of a pulse that the sensor missed */
};

/* A change of the reading, from before it began to where it was largest. */
struct current_step {
	uint64_t began_us;
	struct moment before, after;
	bool awaits_drift; /* the cells went against it, and may now go on that way */
};

struct witness {
	const struct config *config;
	size_t n_cells;
	double *previous_v;
	double common_v; /* follows the mean cell, but not a leap of one or two */
	struct smoothed cells, current, temperature;
	struct jitter cell_jitter, current_jitter;
	double zero_a;
	double swing_v, rest_jitter_v; /* of the cells about their smoothed course, and their jitter while open */
	double recent_move_v;
	double ratio;	/* of the resistance that the steps have shown to the profile's; or UNKNOWN */
	double slope_v; /* of the cells' curve where it is steepest for any of them, per capacity */
	struct moment now, past[WITNESS_AGES][2];
	struct moment since[2]; /* when the sensor last showed charging, and discharging, or was last vouched for */
	uint64_t conducted_us;	/* when the switch last could */
	bool was_open;
	struct current_step step;

	/* The findings. */
	unsigned hidden;	/* enum direction: the sensor may not show a current that way */
	unsigned mildly_hidden; /* those of them for which one step that the cells confirm ends the doubt */
	uint64_t mildly_hidden_us;
	unsigned n_reversals; /* times in a row that the cells moved against the reading */
};

/* What the witness cannot see for itself. */
struct witness_input {
	double zero_a;	  /* what the sensor reads without current */
	double faint_a;	  /* less than this beside the zero is none */
	unsigned stopped; /* enum direction: the switch has been open for these since before the reading */
};

/* `recent_a` is what witness_recent_a() last said. */
int witness_init(struct witness *witness, const struct config *config, size_t n_cells, double recent_a);
void witness_release(struct witness *witness);
/* After each refresh of the readings. */
void witness_update(struct witness *witness, const struct string_snapshot *string, const struct witness_input *input);

/* The current from which the cells are still relaxing. */
double witness_recent_a(const struct witness *witness);
/* How far a cell may swing back in that direction when the opposite current ends. */
double witness_swing_v(const struct witness *witness, unsigned direction);
/* The furthest that the cells have lately been in that direction, and whether a current that way has ended since. */
double witness_reach_v(const struct witness *witness, unsigned direction);
bool witness_saw_end(const struct witness *witness, unsigned direction, double before_v);
/* How long a current that the sensor hides can flow before it is found. */
double witness_delay_s(const struct witness *witness);
/* What the sensor should read, going by how the cells have moved in the last seconds. */
double witness_current_a(const struct witness *witness);
/* The slope of the rested voltage at that voltage, per capacity. */
double profile_slope_v(const struct cell_profile *profile, double cell_v);

static inline double direction_sign(unsigned direction)
{
	return direction == DIRECTION_CHARGE ? 1 : -1;
}

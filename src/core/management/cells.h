/*
 * Each cell against its string's median cell. The same current runs through all, so their differences change slowly
 * and are known far better than any one charge; and whatever the model gets wrong, it gets wrong for all alike.
 */
#pragma once

#include "tracker.h"

#define LEAST_RESISTANCE 0.05
#define MOST_RESISTANCE 20.0
#define CELL_LEAST_PACE (-0.5)
#define CELL_MOST_PACE 1.5

enum cell_state {
	CELL_AHEAD, /* its charge less the median's */
	CELL_PACE,  /* the share by which its charge moves faster, its capacity being less */
	CELL_LEAK,  /* the charge that it loses in an hour beyond what the median does */
	CELL_STATES
};

struct cell {
	double x[CELL_STATES], p[CELL_STATES][CELL_STATES];
	double resistance; /* against the model's; unknown without evidence */
	double voltage_v, previous_v, bleed_c, bled_ah;
	double lead;	/* by voltage alone, it is at least this much fuller than the lowest cell */
	unsigned leaps; /* how often its charge has jumped as no real cell's can */
	bool astray;	/* its voltage has jumped off the curve, and not yet come back */
	double sound_x[CELL_STATES], sound_p[CELL_STATES][CELL_STATES]; /* as they were before that */
};

/* The model's error is tried at its lowest, none and highest. */
#define ROUND_TRIALS 3

/* What all cells of a string share at one reading. */
struct round {
	const struct tracker *tracker;
	double hours, bleed_c;
	double median_v, lowest_v, resistance; /* unknown voltages are in doubt; the resistance is the median's */
	double median_step_v;		       /* since the reading before */
	double model_step_v, step_weight;      /* a weight of 0 if the current has not stepped */

	/* From round_prepare(). */
	double load_v, cell_sigma_v;
	double trial_v[ROUND_TRIALS], median_soc[ROUND_TRIALS], lowest_soc[ROUND_TRIALS];
};

void round_prepare(struct round *round);

void cell_init(struct cell *cell);
void cell_set(struct cell *cell, enum cell_state state, struct estimate estimate);
struct estimate cell_get(const struct cell *cell, enum cell_state state);
/* Carries the cell over the round's time, and learns its resistance. */
void cell_advance(struct cell *cell, const struct round *round);
/* Compares its voltage with the median's. */
void cell_compare(struct cell *cell, const struct round *round);
/* Takes its word at full or empty, where its voltage leaves no doubt. */
void cell_anchor(struct cell *cell, double ahead);
/* How far it will be ahead once the median's charge has risen by this much. */
struct estimate cell_ahead_after(const struct cell *cell, double rise);

/* Moves a resistance towards what one step of the voltage shows. */
double resistance_learn(double resistance, double step_v, const struct round *round);
/* Reorders the values. */
double median_of(double *values, size_t count);

/* Shared by the files of the witness. */
#pragma once

#include "core/witness.h"

/* The schedule makes ripple beat at 2 Hz or in five scans, so that two such lags leave a fiftieth of it. */
#define SMOOTHING_SCANS 6
#define LEAST_SMOOTHING_S 0.6
#define MOST_SMOOTHING_S 2.0
extern const double witness_lag_s[WITNESS_LAGS];

static inline double seconds_between(const struct moment *from, const struct moment *to)
{
	return (double)(to->at_us - from->at_us) / US_PER_S;
}

static inline double witness_smoothing_s(const struct witness *witness)
{
	return CLAMP(SMOOTHING_SCANS * witness->config->scan_period_ms / 1e3, LEAST_SMOOTHING_S, MOST_SMOOTHING_S);
}

/* witness_moves.c */
double witness_learned_ohm(const struct witness *witness);
/* What smoothing leaves of ripple and noise, in the difference of two moments. */
double witness_noise_v(const struct witness *witness);
/* A move smaller than this is not held against the sensor. */
double witness_margin_v(const struct witness *witness);
/* How far the cells may have moved in that direction between two moments, if the sensor tells the truth. */
double witness_explained_v(const struct witness *witness, const struct moment *from, const struct moment *to,
			   unsigned direction);
void witness_doubt(struct witness *witness, unsigned directions);
void witness_vouch(struct witness *witness, unsigned directions);
void witness_judge_moves(struct witness *witness);
/* At a closing: takes the drift that the cells showed at rest as the measure of the relaxation to come. */
void witness_allow_for_drift(struct witness *witness);

/* witness_steps.c */
void witness_judge_steps(struct witness *witness);
/* Judges a step that is under way by what has been seen of it. */
void witness_end_step(struct witness *witness);

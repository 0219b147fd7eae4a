/*
 * A Gaussian belief about one cell. It is a Kalman filter, except that where the curve bends, a voltage is weighed
 * against all of it instead of its tangent, which beside a knee points nowhere and on one misleads.
 */
#pragma once

#include "model.h"

enum state {
	X_SOC,
	X_OFFSET,     /* of the current sensor, as a rate */
	X_GAIN,	      /* configured over true capacity; it takes in the sensor's gain too */
	X_UNSEEN,     /* the current while no sensor shows it */
	X_FAST,	      /* the share by which the fast overpotential exceeds the model's */
	X_SLOW,	      /* the same for the slow one */
	X_BRANCH,     /* the same for the hysteresis */
	X_STRAY,      /* the part of X_SLOW that does not last */
	X_BIAS,	      /* what the model's voltage is off by, in standard deviations */
	X_SLIP,	      /* the same along the axis of charge */
	X_HYSTERESIS, /* this and the next: what the history is off by, since nobody saw the time before the start */
	X_LAG,
	X_COUNT = X_LAG + MODEL_SLOW_LAGS
};

struct filter {
	double x[X_COUNT];
	double p[X_COUNT][X_COUNT];
};

/* The voltage is the curve's at `along` . x, plus `added` . x, plus noise. */
struct observation {
	double along[X_COUNT], added[X_COUNT];
	double voltage_v, noise_v2;
};

/* Forgets all about one state. */
void filter_set(struct filter *filter, enum state state, double mean, double sigma);
/* Lets a state fade to the share `kept`, with noise that would hold its deviation at `sigma`. */
void filter_fade(struct filter *filter, enum state state, double kept, double sigma);
void filter_count(struct filter *filter, double rate_c, bool measured, double hours);

/* Both return the logarithm of how likely the reading was, but for a constant. */
double filter_observe(struct filter *filter, const struct curve *curve, const struct observation *observation);
double filter_measure(struct filter *filter, enum state state, double value, double variance);

double filter_dot(const double *weights, const double *x);
double filter_variance(const struct filter *filter, const double *weights);

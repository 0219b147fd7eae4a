/*
 * Follows the charge of a string's median cell. Most current sensors are good and most capacities right, but not all,
 * so filters run for each case and the evidence decides between them.
 */
#pragma once

#include "bank.h"

/* No filter may leave these. */
#define LEAST_SOC (-0.05)
#define MOST_SOC 1.05
#define LEAST_GAIN 0.4
#define MOST_GAIN 4.0
#define MOST_OFFSET_C 0.1

struct estimate {
	double mean, sigma;
};

struct range {
	double low, high;
};

/* What is known before the first reading. Any of it may be unknown. */
struct tracker_start {
	struct estimate soc, gain;
	double offset_c, hysteresis;
	/* `soc` holds if the cell shows the first, or is up to the second away from it; otherwise it is a hint. */
	double rested_v, unrelaxed_v;
};

struct tracker_reading {
	double step_s;
	double mean_c, rate_c; /* over the step, and along with the voltage; unknown without a sensor */
	double bleed_c;
	bool open;	  /* no current can flow, so the sensor shows its offset */
	double voltage_v; /* unknown if it is in doubt */
	double temperature_c;
};

/* The readings that the filters have not been told of yet. */
struct stretch {
	double seconds, charge_c_s, bled_c_s, moved, warmed_k, hysteresis_kept;
	bool open, sensed;
};

struct tracker {
	const struct cell_profile *profile;
	double capacity_sigma;
	struct tracker_start start;
	bool running, resumed;
	bool swung; /* it has counted from one end to the other */
	struct bank bank;
	struct filter belief; /* the bank as a whole */
	struct history history;
	struct stretch stretch;
	double temperature_c, running_s, surprised_s, unsettled_c;
	double anchor_soc, since_anchor, since_anchor_h; /* the latest anchor, or unknown, and what was counted since */
	double miss_v, scatter_v2;			 /* running mean and variance of what the model misses by */

	/* The outcome of the latest reading. */
	struct curve curve;
	struct circuit circuit;
	struct estimate soc, gain;
	double net_c;		     /* the true mean current, as far as it is known */
	double counted;		     /* the charge that this moved */
	struct estimate deviation_v; /* of the voltage from the curve, for other reasons than the charge */
	double unseen_v;	     /* the overpotential that a current without a sensor may cause */
	double slip_sigma;
	double unloaded_v; /* what the cell would show just after its current stopped */
};

/* Then fill in what is known of `start`. */
void tracker_init(struct tracker *tracker, const struct cell_config *cell);
/* The same profile, at another address. */
void tracker_move_profile(struct tracker *tracker, const struct cell_profile *profile);
/* The first reading must have a voltage. */
void tracker_update(struct tracker *tracker, const struct tracker_reading *reading);
/* For a time without readings. */
void tracker_skip(struct tracker *tracker, double step_s, bool open);
/* Takes the word of a cell at full or empty. */
void tracker_anchor(struct tracker *tracker, struct estimate soc);
/* What to start from next time. */
struct tracker_start tracker_save(const struct tracker *tracker);

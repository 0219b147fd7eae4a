/* What the tracker assumes about errors: how large each may be, how it shows in the voltage, and how it fades. */
#pragma once

#include "tracker.h"

#define WORN_CAPACITY_SIGMA 0.15
/* The model's quick errors last about this long, so readings closer together add little. */
#define NOISE_S 20.0

/* Guesses the history, and sets up a filter for each case. Their charge is left to the caller. */
void doubts_start(struct tracker *tracker, const struct tracker_reading *reading);
/* Carries the filters over the stretch. */
void doubts_advance(struct tracker *tracker);
/* Doubts the sensor and the capacity afresh, and forgets the charge. */
void doubts_reopen(struct tracker *tracker);
/* The same for the model's errors alone. */
void doubts_reopen_model(struct tracker *tracker);
/* How the states show in a reading, at the tracker's circuit. Also sets `slip_sigma` and `unseen_v`. */
struct observation doubts_observation(struct tracker *tracker, const struct tracker_reading *reading);

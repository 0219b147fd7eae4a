/* A seed stands for two files, a configuration and a scenario, which are made up here and then played like any other.
 */
#pragma once

#include <stdio.h>

#include "bmsd/config.h"
#include "sim/random.h"

struct dice {
	uint64_t state;
};

/* Both ends included. The order in which a call's arguments are worked out is not fixed, so draw once a statement. */
static inline unsigned dice_between(struct dice *dice, unsigned low, unsigned high)
{
	return low + (unsigned)(sim_random(&dice->state) % (high - low + 1));
}

static inline bool dice_percent(struct dice *dice, unsigned percent)
{
	return dice_between(dice, 0, 99) < percent;
}

static inline double dice_real(struct dice *dice, double low, double high)
{
	return low + (high - low) * (sim_random_signed(&dice->state) + 1) / 2;
}

static inline size_t dice_index(struct dice *dice, size_t count)
{
	return dice_between(dice, 0, (unsigned)count - 1);
}

#define DICE_PICK(dice, array) ((array)[dice_index(dice, ARRAY_SIZE(array))])

extern const char *const bus_names[BUS_TYPE_COUNT];

/* A pack that the loader accepts, and its text. If none is found, NULL, and the text is the last refusal. */
struct config *draw_pack(struct dice *dice, bool for_saga, char **text);
/* Writes a chain's `options`, or nothing. */
void draw_options(struct dice *dice, const struct afe_chip *chip, FILE *out);
/* Returns whether it is a healthy one. A saga is a long run with one cause, in place of a short one with many. */
bool draw_scenario(struct dice *dice, const struct config *config, bool saga, FILE *out);

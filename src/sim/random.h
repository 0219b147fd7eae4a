/* Repeatable random numbers (SplitMix64). Any state is a good seed, 0 included. */
#pragma once

#include <stdint.h>

static inline uint64_t sim_random(uint64_t *state)
{
	uint64_t value = *state += UINT64_C(0x9e3779b97f4a7c15);

	value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
	return value ^ (value >> 31);
}

/* Evenly spread from -1 to 1. */
static inline double sim_random_signed(uint64_t *state)
{
	return (double)(sim_random(state) >> 11) * 0x1p-52 - 1;
}

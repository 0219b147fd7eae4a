/* Arithmetic that the files of this folder share. Charge is a fraction of the capacity; rates are multiples of it. */
#pragma once

#include "bmsd/base.h"

#define S_PER_MIN 60.0
#define S_PER_H 3600.0
#define H_PER_DAY 24.0
#define PERCENT 100.0

static inline double square(double value)
{
	return value * value;
}

static inline double clamp(double value, double low, double high)
{
	return value < low ? low : value > high ? high : value;
}

static inline double between(double from, double to, double share)
{
	return from + share * (to - from);
}

/* A first-order lag, exact for a target that was steady over the step. */
static inline double follow(double value, double target, double step, double constant)
{
	return between(target, value, exp(-step / constant));
}

static inline double known_or(double value, double fallback)
{
	return known(value) ? value : fallback;
}

static inline double seconds_between(uint64_t from_us, uint64_t to_us)
{
	return to_us > from_us ? (double)(to_us - from_us) / US_PER_S : 0;
}

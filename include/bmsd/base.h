/* Small definitions that every folder uses. Header only, so that the core links against nothing. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define BIT(n) (1U << (n))
#define GENMASK(high, low) ((~0U << (low)) & (~0U >> (31 - (high))))
#define FIELD_GET(mask, word) (((unsigned)(word) & (mask)) >> __builtin_ctz(mask))
#define FIELD_PREP(mask, value) (((unsigned)(value) << __builtin_ctz(mask)) & (mask))

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)

#define US_PER_MS UINT64_C(1000)
#define US_PER_S UINT64_C(1000000)
#define NEVER_US UINT64_MAX

/* A reading or a setting that is not known. It compares false with everything, so test for the safe case. */
#define UNKNOWN ((double)NAN)

#define PRINTF_LIKE(format_index, first_argument) __attribute__((format(printf, format_index, first_argument)))
#define CLEANUP(function) __attribute__((cleanup(function)))
#define UNUSED __attribute__((unused))

static inline bool known(double value)
{
	return !isnan(value);
}

/* The current as a mean, without the ripple at 100 or 120 Hz that a mains inverter or charger puts on it. */
#pragma once

#include "afe/driver.h"

/* Half a cycle of the ripple on a 50 Hz and on a 60 Hz grid. Two samples that far apart cancel it. */
#define HALF_CYCLE_100_HZ_US 5000
#define HALF_CYCLE_120_HZ_US 4167
/* Ripple may be as large as the mean. */
#define RIPPLE_PEAK_FACTOR 2

/* The least room for afe_sample_current(), with some for the traffic. */
#define SAMPLING_ROOM_US (12 * US_PER_MS)

/* Positive charges, with `invert` applied. */
struct afe_current {
	double mean_a;
	double first_a;	     /* the first sample, with its ripple */
	double clipped_at_a; /* the size of a sample that was at the end of the sensor's range, or 0 */
};

static inline struct afe_current afe_single_sample(double sample_a, bool clipped)
{
	return (struct afe_current){ sample_a, sample_a, clipped ? fabs(sample_a) : 0 };
}

/* Adds a sample to a mean whose weights come to 1. */
void afe_current_add(struct afe_current *current, double sample_a, bool clipped, double weight);
void afe_scan_current(struct chain_scan *scan, const struct afe_current *current);

/* Takes one sample now. */
typedef int afe_sample_fn(void *sensor, double *sample_a, bool *clipped);

/* Three or four samples at the moments that cancel the ripple. They take 9 ms, or longer if `room_us` allows it. */
int afe_sample_current(struct clock *clock, uint64_t room_us, afe_sample_fn *sample, void *sensor,
		       struct afe_current *ret);

/*
 * A period with no room for those samples makes do with one while the current is smooth. Once it ripples they are
 * taken all the same, since a scan that is a few milliseconds late is better than a current that is wrong.
 */
struct afe_ripple {
	double mean_a; /* of the latest scan */
	unsigned unsteady_scans;
};

void afe_ripple_note(struct afe_ripple *ripple, const struct afe_context *context, const struct afe_current *current);
bool afe_ripple_is_seen(const struct afe_ripple *ripple);
bool afe_currents_agree(const struct afe_context *context, double one_a, double other_a);

/* From now until the next scan is due. */
uint64_t afe_time_left_us(const struct afe_context *context, const struct chain_scan *scan);
void afe_sleep_until(struct clock *clock, uint64_t at_us);

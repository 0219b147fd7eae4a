#include "afe/current.h"

/*
 * Clipped peaks make a mean too small. With ripple as large as the mean, a true 80 % of the range, which is as far as
 * a default limit goes, reads as this share. From there on the mean no longer shows that the current is within limits.
 */
#define TRUSTED_SHARE_OF_RANGE 0.64

/* Half a cycle at 110 Hz. With these weights three such samples cancel both frequencies, but not their harmonics. */
#define BETWEEN_US 4545
#define OUTER_WEIGHT 0.2552

#define MAX_SAMPLES 4

/* Currents agree within this share, and a share of `idle_current_a` for the sensor's noise. */
#define STEADY_SHARE 0.005
#define NOISE_SHARE_OF_IDLE 0.05
/* A step makes one scan unsteady, and ripple nearly all. */
#define RIPPLE_SCANS 2
#define MOST_UNSTEADY_SCANS 8

/* The best comes first. No weight is negative, so a step of current never overshoots. */
static const struct pattern {
	unsigned n_samples;
	uint32_t closest_us; /* between two samples */
	uint32_t at_us[MAX_SAMPLES];
	double weights[MAX_SAMPLES];
} patterns[] = {
	/* A pair that cancels 100 Hz, and another an odd number of half cycles of 120 Hz later. */
	{ 4, 833, { 0, 4167, 5000, 9167 }, { 0.25, 0.25, 0.25, 0.25 } },
	{ 4, 5000, { 0, 5000, 12500, 17500 }, { 0.25, 0.25, 0.25, 0.25 } },
	{ 3, BETWEEN_US, { 0, BETWEEN_US, 2 * BETWEEN_US }, { OUTER_WEIGHT, 1 - 2 * OUTER_WEIGHT, OUTER_WEIGHT } },
	/* For a slow sensor, such as one behind a USB adapter. */
	{ 4, 12500, { 0, 12500, 25000, 37500 }, { 0.25, 0.25, 0.25, 0.25 } },
	/* A sensor slower still is taken to average by itself. */
	{ 1, UINT32_MAX, { 0 }, { 1 } },
};

void afe_current_add(struct afe_current *current, double sample_a, bool clipped, double weight)
{
	current->mean_a += weight * sample_a;
	if (clipped)
		current->clipped_at_a = fabs(sample_a);
}

void afe_scan_current(struct chain_scan *scan, const struct afe_current *current)
{
	scan->current_a = current->mean_a;
	scan->current_clipped =
		current->clipped_at_a > 0 && fabs(current->mean_a) >= TRUSTED_SHARE_OF_RANGE * current->clipped_at_a;
}

uint64_t afe_time_left_us(const struct afe_context *context, const struct chain_scan *scan)
{
	uint64_t now_us = clock_now_us(context->clock), due_us = scan->taken_us + context->period_us;

	return due_us > now_us ? due_us - now_us : 0;
}

void afe_sleep_until(struct clock *clock, uint64_t at_us)
{
	uint64_t now_us = clock_now_us(clock);

	if (at_us > now_us)
		clock_sleep_us(clock, at_us - now_us);
}

/* The best that fits, or else the shortest that the sensor is quick enough for. */
static const struct pattern *choose_pattern(uint64_t sample_us, uint64_t room_us)
{
	const struct pattern *shortest = &patterns[ARRAY_SIZE(patterns) - 1];
	uint64_t shortest_us = NEVER_US;

	for (const struct pattern *pattern = patterns; pattern->n_samples > 1; pattern++) {
		uint64_t duration_us = pattern->at_us[pattern->n_samples - 1] + sample_us;

		if (sample_us > pattern->closest_us || duration_us >= shortest_us)
			continue;
		if (duration_us <= room_us)
			return pattern;
		shortest = pattern;
		shortest_us = duration_us;
	}
	return shortest;
}

int afe_sample_current(struct clock *clock, uint64_t room_us, afe_sample_fn *sample, void *sensor,
		       struct afe_current *ret)
{
	uint64_t start_us = clock_now_us(clock);
	struct afe_current current = { 0 };
	double sample_a;
	bool clipped;
	int r = sample(sensor, &current.first_a, &clipped);

	if (r < 0)
		return r;

	const struct pattern *pattern = choose_pattern(clock_now_us(clock) - start_us, room_us);

	afe_current_add(&current, current.first_a, clipped, pattern->weights[0]);
	for (unsigned i = 1; i < pattern->n_samples; i++) {
		afe_sleep_until(clock, start_us + pattern->at_us[i]);
		r = sample(sensor, &sample_a, &clipped);
		if (r < 0)
			return r;
		afe_current_add(&current, sample_a, clipped, pattern->weights[i]);
	}
	*ret = current;
	return 0;
}

bool afe_currents_agree(const struct afe_context *context, double one_a, double other_a)
{
	return fabs(one_a - other_a) <=
	       STEADY_SHARE * fabs(one_a) + NOISE_SHARE_OF_IDLE * context->config->protection.idle_current_a;
}

void afe_ripple_note(struct afe_ripple *ripple, const struct afe_context *context, const struct afe_current *current)
{
	if (afe_currents_agree(context, current->first_a, ripple->mean_a))
		ripple->unsteady_scans -= ripple->unsteady_scans > 0;
	else
		ripple->unsteady_scans = MIN(ripple->unsteady_scans + 1, MOST_UNSTEADY_SCANS);
	ripple->mean_a = current->mean_a;
}

bool afe_ripple_is_seen(const struct afe_ripple *ripple)
{
	return ripple->unsteady_scans >= RIPPLE_SCANS;
}

/*
 * The current. A scan's conversion gives one sample, and the coulomb counter the mean since the previous scan. The
 * first holds any ripple and the second lags, so where they disagree the counter is watched for a short while.
 */
#include <stdlib.h>

#include "afe/mc3377xc/assumptions.h"
#include "afe/mc3377xc/device.h"

#define SHUNT_SIGN BIT(18)
/* The 16-bit count of samples wraps after 2.47 s, or 5 % sooner with a fast clock. */
#define LONGEST_COUNT_US (2 * US_PER_S)

/* Two means over a whole cycle of 120 Hz, the second half a cycle of 100 Hz after the first. */
#define CYCLE_120_HZ_US (2 * HALF_CYCLE_120_HZ_US)
#define WATCH_US (CYCLE_120_HZ_US + HALF_CYCLE_100_HZ_US)

int32_t mc3377xc_shunt_counts(const struct device *device)
{
	uint32_t code =
		(reg(device, REG_MEAS_ISENSE1) & MEAS_VALUE) << 4 | (reg(device, REG_MEAS_ISENSE2) & ISENSE2_LSB);

	return (int32_t)(code ^ SHUNT_SIGN) - (int32_t)SHUNT_SIGN;
}

static struct coulomb_snapshot snapshot_of(const struct device *device, uint64_t taken_us)
{
	return (struct coulomb_snapshot){
		.valid = true,
		.n_samples = (uint16_t)reg(device, REG_CC_NB_SAMPLES),
		.sum = reg(device, REG_COULOMB_CNT1) << 16 | reg(device, REG_COULOMB_CNT2),
		.shunt_counts = mc3377xc_shunt_counts(device),
		.taken_us = taken_us,
	};
}

/* The counter runs freely, so differences are taken modulo its width. UNKNOWN where that would be ambiguous. */
static double mean_counts(const struct coulomb_snapshot *before, const struct coulomb_snapshot *now)
{
	uint64_t elapsed_us = now->taken_us - before->taken_us;
	double n_samples = (uint16_t)(now->n_samples - before->n_samples);
	double largest = fmax(fabs((double)before->shunt_counts), fabs((double)now->shunt_counts));

	if (!before->valid || elapsed_us > LONGEST_COUNT_US || n_samples * largest > INT32_MAX / 1.5 ||
	    n_samples <= LEAST_SAMPLE_SHARE * (double)elapsed_us / CURRENT_SAMPLE_US)
		return UNKNOWN;
	return (int32_t)(now->sum - before->sum) / n_samples;
}

/* UNKNOWN if a read fails, or the counter stands still. */
static double watch_counter(struct afe *afe, struct device *device)
{
	static const uint32_t at_us[] = { 0, HALF_CYCLE_100_HZ_US, CYCLE_120_HZ_US, WATCH_US };
	struct coulomb_snapshot snapshots[ARRAY_SIZE(at_us)];
	uint64_t start_us = now_us(afe);

	for (size_t i = 0; i < ARRAY_SIZE(at_us); i++) {
		afe_sleep_until(afe->context->clock, start_us + at_us[i]);
		/* The read goes on past the counter's registers, which lets go of their snapshot. */
		if (!mc3377xc_fetch(afe, device, REG_CC_NB_SAMPLES, REG_MEAS_ISENSE1 - REG_CC_NB_SAMPLES + 1)) {
			device->node.failure = NULL;
			return UNKNOWN;
		}
		snapshots[i] = snapshot_of(device, start_us + at_us[i]);
	}
	return (mean_counts(&snapshots[0], &snapshots[2]) + mean_counts(&snapshots[1], &snapshots[3])) / 2;
}

static double amperes(const struct afe *afe, double counts)
{
	return afe_current_a(afe->context, counts * SHUNT_LSB_V);
}

static double ripple_free_a(struct afe *afe, struct device *device, double sample_a, const struct chain_scan *scan)
{
	if (afe_currents_agree(afe->context, sample_a, scan->counted_a) &&
	    afe_currents_agree(afe->context, sample_a, afe->ripple.mean_a))
		return sample_a;
	if (afe_time_left_us(afe->context, scan) < WATCH_US && !afe_ripple_is_seen(&afe->ripple))
		return sample_a;

	double watched_a = amperes(afe, watch_counter(afe, device));

	if (known(watched_a))
		return watched_a;
	return afe_ripple_is_seen(&afe->ripple) && known(scan->counted_a) ? scan->counted_a : sample_a;
}

static void take_current(struct afe *afe, struct device *device, struct chain_scan *scan)
{
	unsigned flags = reg(device, REG_MEAS_ISENSE2) & (ISENSE2_ADC2_SAT | ISENSE2_PGA_GCHANGE);
	struct coulomb_snapshot counter = snapshot_of(device, scan->taken_us);
	double range_counts = mc3377xc_shunt_range_v(afe->context->chain) / SHUNT_LSB_V;
	struct afe_current current = afe_single_sample(amperes(afe, counter.shunt_counts), false);

	/* The flag is sticky, and the automatic gain can set it on its way down, far from the end of the range. */
	if ((flags & ISENSE2_ADC2_SAT) || abs(counter.shunt_counts) >= range_counts)
		current.clipped_at_a = fabs(amperes(afe, range_counts));
	if (flags) {
		queue_write(afe, device, REG_MEAS_ISENSE2, 0);
		mc3377xc_flush(afe->link);
	}
	scan->counted_a = amperes(afe, mean_counts(&afe->counter, &counter));
	afe->counter = counter;

	current.mean_a = ripple_free_a(afe, device, current.first_a, scan);
	afe_ripple_note(&afe->ripple, afe->context, &current);
	afe_scan_current(scan, &current);
}

void mc3377xc_take_current(struct afe *afe, uint64_t measured, struct chain_scan *scan)
{
	int module = afe->context->shunt_module;

	FOR_EACH_DEVICE(afe, module < 0 ? 0 : measured & MODULE_BIT(module)) {
		if (reg(device, REG_FAULT2) & FAULT2_CONVERTERS)
			break;
		if (reg(device, REG_MEAS_ISENSE1) & reg(device, REG_MEAS_ISENSE2) & MEAS_DATA_RDY)
			take_current(afe, device, scan);
		else
			afe_scan_problem(
				scan,
				"module %u measures no current; parts with TA in their number have no such channel",
				afe_module_number(afe->context, device->node.position));
	}
	if (!known(scan->current_a))
		afe->counter.valid = false;
}

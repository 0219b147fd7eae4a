/* Diagnostics of the cell inputs and balancers. The limits are the data sheet's "Diagnostic thresholds". */
#include "afe/mc3377xc/assumptions.h"
#include "afe/mc3377xc/checks.h"

#define BAND_GAP_V 1.18
#define BAND_GAP_TOLERANCE_V 0.005
#define ZENER_MIN_V 4.45
#define ZENER_MAX_V 4.85
#define LEAKAGE_MAX_V 0.015
#define LOWEST_TESTABLE_CELL_V 1.5

static const struct cell_range {
	double below_v;
	double open_wire_v, undervoltage_v, overvoltage_v;
} cell_ranges[] = {
	{ 2.7, 0.050, 0.390, 1.8 },
	{ 3.7, 0.100, 0.650, 3.5 },
	{ INFINITY, 0.150, 1.200, 4.0 },
};

static const struct cell_range *range_of(double cell_v)
{
	const struct cell_range *range = cell_ranges;

	while (cell_v >= range->below_v)
		range++;
	return range;
}

static double lowest_cell_v(const struct afe *afe, const struct device *device)
{
	double lowest_v = INFINITY;

	FOR_EACH_BIT(channel, config_of(afe, device)->channels)
		lowest_v = fmin(lowest_v, device->cell_v[channel]);
	return lowest_v;
}

bool mc3377xc_cells_are_testable(const struct afe *afe, const struct device *device)
{
	return config_of(afe, device)->n_cells > 0 && !device->open_taps &&
	       lowest_cell_v(afe, device) >= LOWEST_TESTABLE_CELL_V;
}

/* Enough to tell a closed switch from an open one, which needs no millivolts. */
static uint32_t coarse_settle_us(const struct afe *afe)
{
	return option(afe, OPT_SETTLE_US) * 2 / 3;
}

static void convert_cells(struct afe *afe, uint64_t set, unsigned switches, uint32_t settle_us)
{
	mc3377xc_stimulate(afe, set,
			   (struct stimulus){ switches, settle_us, option(afe, OPT_CURRENT_GAIN),
					      REG_MEAS_CELL(afe->n_channels - 1), afe->n_channels });
}

/* A cell collapses if either of its wires is open, so an open wire between two cells takes both. */
static uint32_t taps_between(unsigned collapsed, size_t n_cells)
{
	uint32_t taps = collapsed & collapsed << 1;

	FOR_EACH_BIT(cell, collapsed & ~(collapsed << 1) & ~(collapsed >> 1))
		taps |= cell == 0 ? BIT(0) : cell + 1 == n_cells ? BIT(cell + 1) : BIT(cell) | BIT(cell + 1);
	return taps;
}

static void judge_wires(const struct afe *afe, struct device *device, const float *odd_v)
{
	const struct module_config *config = config_of(afe, device);
	uint16_t collapsed = 0;

	FOR_EACH_BIT(channel, config->channels) {
		/* Which pass closes a channel's switch depends on NUMB_ODD in a way that is not public. */
		double closed_v = fmin(odd_v[channel], result_v(device, REG_MEAS_CELL(channel)));
		double cell_v = device->cell_v[channel];

		if (cell_v < LEAST_JUDGED_CELL_V)
			continue;
		if (closed_v < range_of(cell_v)->open_wire_v)
			collapsed |= BIT(channel);
		else if (closed_v > CLOSED_SWITCH_SHARE * cell_v)
			mc3377xc_judge(device, false, "the test switch of CT%u does not close", channel + 1);
	}

	device->found_taps = taps_between(afe_channels_to_cells(config, collapsed), config->n_cells);
	/* A test that did not work is no proof that a wire is back. */
	if (device->verdict == VERDICT_FAIL)
		device->found_taps |= device->open_taps;
	if (device->found_taps)
		mc3377xc_judge(device, true, "tap %d of the module is open", __builtin_ctz(device->found_taps));
}

void mc3377xc_check_wires(struct afe *afe, uint64_t set)
{
	float odd_v[CHAIN_MAX_MODULES][MAX_CHANNELS];

	convert_cells(afe, set, DIAG_CT_OL_ODD, coarse_settle_us(afe));
	FOR_EACH_DEVICE(afe, set)
		for (unsigned channel = 0; channel < afe->n_channels; channel++)
			odd_v[device->node.position][channel] = (float)result_v(device, REG_MEAS_CELL(channel));

	convert_cells(afe, set, DIAG_CT_OL_EVEN, coarse_settle_us(afe));
	FOR_EACH_DEVICE(afe, set)
		judge_wires(afe, device, odd_v[device->node.position]);
}

void mc3377xc_check_references(struct afe *afe, uint64_t set)
{
	mc3377xc_stimulate(afe, set, (struct stimulus){ 0, 0, option(afe, OPT_CURRENT_GAIN), REG_MEAS_VBG_ADC1A, 2 });
	FOR_EACH_DEVICE(afe, set) {
		double a_v = result_v(device, REG_MEAS_VBG_ADC1A), b_v = result_v(device, REG_MEAS_VBG_ADC1B);

		mc3377xc_judge(device, fmax(fabs(a_v - BAND_GAP_V), fabs(b_v - BAND_GAP_V)) <= BAND_GAP_TOLERANCE_V,
			       "ADC1-A reads %.4f V and ADC1-B %.4f V for 1.18 V", a_v, b_v);
	}
}

struct extremes {
	unsigned lowest, highest; /* channels */
	double lowest_v, highest_v;
};

static struct extremes find_extremes(const struct afe *afe, const struct device *device)
{
	struct extremes found = { .lowest_v = INFINITY, .highest_v = -INFINITY };

	FOR_EACH_BIT(channel, config_of(afe, device)->channels) {
		double read_v = result_v(device, REG_MEAS_CELL(channel));

		if (read_v < found.lowest_v) {
			found.lowest = channel;
			found.lowest_v = read_v;
		}
		if (read_v > found.highest_v) {
			found.highest = channel;
			found.highest_v = read_v;
		}
	}
	return found;
}

void mc3377xc_check_cell_gain(struct afe *afe, uint64_t set)
{
	convert_cells(afe, set, DIAG_DA, coarse_settle_us(afe));
	FOR_EACH_DEVICE(afe, set) {
		struct extremes zener = find_extremes(afe, device);

		mc3377xc_judge(device,
			       zener.lowest_v >= ZENER_MIN_V && zener.highest_v <= ZENER_MAX_V &&
				       zener.highest_v - zener.lowest_v <= ZENER_SPREAD_V,
			       "the zener reads %.3f V on CT%u, %.3f V on CT%u", zener.lowest_v, zener.lowest + 1,
			       zener.highest_v, zener.highest + 1);
	}
}

void mc3377xc_check_cell_leakage(struct afe *afe, uint64_t set)
{
	/* The filters have settled after the first pass, and the results have no sign. */
	for (int pass = 0; pass < 2; pass++) {
		convert_cells(afe, set, DIAG_CT_LEAK | (pass ? DIAG_POLARITY : 0),
			      pass ? 0 : option(afe, OPT_SETTLE_US));
		FOR_EACH_DEVICE(afe, set) {
			struct extremes drop = find_extremes(afe, device);

			mc3377xc_judge(device, drop.highest_v <= LEAKAGE_MAX_V, "%.1f mV between CT%u and its CB pin",
				       drop.highest_v * 1000, drop.highest + 1);
		}
	}
}

/* With alternate switches closed, every cell is once far below the one threshold and once far above the other. */
void mc3377xc_check_cell_comparators(struct afe *afe, uint64_t set)
{
	struct stimulus stimulus = { DIAG_CT_OV_UV | DIAG_CT_OL_ODD, coarse_settle_us(afe),
				     option(afe, OPT_CURRENT_GAIN) };

	FOR_EACH_DEVICE(afe, set) {
		const struct cell_range *range = range_of(lowest_cell_v(afe, device));

		mc3377xc_override(afe, device, REG_TH_ALL_CT,
				  FIELD_PREP(TH_CT_OV, floor(range->overvoltage_v / TH_CT_LSB_V)) |
					  FIELD_PREP(TH_CT_UV, ceil(range->undervoltage_v / TH_CT_LSB_V)));
	}
	mc3377xc_stimulate(afe, set, stimulus);
	stimulus.switches = DIAG_CT_OV_UV | DIAG_CT_OL_EVEN;
	stimulus.first = REG_CELL_OV_FLT;
	stimulus.count = 2;
	mc3377xc_stimulate(afe, set, stimulus);

	FOR_EACH_DEVICE(afe, set) {
		FOR_EACH_BIT(channel, config_of(afe, device)->channels & ~reg(device, REG_CELL_OV_FLT))
			mc3377xc_judge(device, false, "CT%u misses an overvoltage", channel + 1);
		FOR_EACH_BIT(channel, config_of(afe, device)->channels & ~reg(device, REG_CELL_UV_FLT))
			mc3377xc_judge(device, false, "CT%u misses an undervoltage", channel + 1);
	}
}

void mc3377xc_check_balancers_open(struct afe *afe, uint64_t set)
{
	static const unsigned passes[] = { DIAG_CB_OL_ODD, DIAG_CB_OL_EVEN };

	for (size_t i = 0; i < ARRAY_SIZE(passes); i++) {
		FOR_EACH_DEVICE(afe, set)
			queue_write(afe, device, REG_SYS_DIAG, passes[i]);
		mc3377xc_wait(afe->link, coarse_settle_us(afe));
	}
	FOR_EACH_DEVICE(afe, set) {
		queue_read(afe, device, REG_CB_OPEN_FLT, 1);
		queue_write(afe, device, REG_SYS_DIAG, 0);
		queue_write(afe, device, REG_CB_OPEN_FLT, 0);
	}
	mc3377xc_flush(afe->link);

	/* The chip sees only that the pin is low, which a switch that is stuck on causes too. */
	FOR_EACH_DEVICE(afe, set)
		FOR_EACH_BIT(channel, config_of(afe, device)->channels & reg(device, REG_CB_OPEN_FLT))
			mc3377xc_judge(device, false, "CB%u is open or stuck on", channel + 1);
}

/* A short shows only while the switch is closed, so all close for a moment. The scan then restores the demand. */
void mc3377xc_check_balancers_shorted(struct afe *afe, uint64_t set)
{
	FOR_EACH_DEVICE(afe, set) {
		queue_write(afe, device, REG_CB_SHORT_FLT, 0);
		FOR_EACH_BIT(channel, config_of(afe, device)->channels)
			queue_write(afe, device, REG_CB1_CFG + channel, CB_EN);
		queue_write(afe, device, REG_SYS_CFG1,
			    (device->settings[REG_SYS_CFG1] & ~CFG1_CYCLIC_TIMER) | CFG1_GO2DIAG);
		mc3377xc_wait(afe->link, BALANCER_ON_US);
		mc3377xc_queue_balancing_off(afe, device);
		queue_read(afe, device, REG_CB_SHORT_FLT, 2);
		queue_write(afe, device, REG_CB_SHORT_FLT, 0);
	}
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, set) {
		unsigned channels = config_of(afe, device)->channels;

		device->needs_setup |= device->node.failure != NULL;
		if (device->node.failure)
			continue;
		device->balancing = (uint16_t)reg(device, REG_CB_DRV_STS);
		device->balancers_shorted = (uint16_t)(channels & reg(device, REG_CB_SHORT_FLT));
		FOR_EACH_BIT(channel, device->balancers_shorted)
			mc3377xc_judge(device, false, "CB%u is shorted", channel + 1);
		FOR_EACH_BIT(channel, device->balancing)
			mc3377xc_judge(device, false, "CB%u does not turn off", channel + 1);
	}
}

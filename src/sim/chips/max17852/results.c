/* The digital side of an acquisition: filter, statistics, limits and the transfer to the result registers. */
#include "chip.h"

#define COMPARATOR_CODES 1024
#define COMPARATOR_TEST_CODE 0x1d8
#define NO_CELL 0xf
#define TOTAL_DIVISOR 4 /* 80 V in 16 bits against 5 V in 14 */

static unsigned code_of(const struct device *device, unsigned address, bool filtered)
{
	if (filtered && address <= BLOCK)
		return (unsigned)lround(device->scan.filter[address - CSA]);
	return FIELD_GET(ADC_CODE, device->scan.alu[address - CSA]);
}

static unsigned acquire(struct device *device, unsigned address, unsigned control, bool seed_filter)
{
	unsigned code = maxsim_convert(device, address, control);

	device->scan.alu[address - CSA] = FIELD_PREP(ADC_CODE, code);
	if (address <= BLOCK && (control & AMENDFILT)) {
		double *filter = &device->scan.filter[address - CSA];
		double weight = seed_filter ? 1 : (FIELD_GET(IIRFC, device->reg[DEVCFG2]) + 1) / 8.0;

		*filter += weight * (code - *filter);
	}
	return code;
}

/* Where an input's limits, enables and flags are. Those for undervoltage follow those for overvoltage. */
struct watch {
	unsigned limits, enables, enable_bit;
	unsigned over_flags, over_bit, under_flags, under_bit;
};

static void check_limits(struct device *device, unsigned code, struct watch watch)
{
	const uint16_t *limits = &device->reg[watch.limits];
	unsigned value = FIELD_PREP(ADC_CODE, code);

	if ((device->reg[watch.enables] & watch.enable_bit) && (value > limits[OVER_SET] || value < limits[OVER_CLEAR]))
		put(device, watch.over_flags, watch.over_bit, value > limits[OVER_SET]);
	if ((device->reg[watch.enables + 1] & watch.enable_bit) &&
	    (value < limits[UNDER_SET] || value > limits[UNDER_CLEAR]))
		put(device, watch.under_flags, watch.under_bit, value < limits[UNDER_SET]);
}

static void update_statistics(struct device *device, unsigned cells, bool filtered)
{
	unsigned polarity = device->reg[POLARITYCTRL];
	unsigned ranked = cells & (polarity & MINMAXPOL ? polarity : ~polarity);
	int total = 0, lowest = ADC_CODES, highest = -1;
	unsigned min_cell = NO_CELL, max_cell = NO_CELL;

	for (; cells; cells &= cells - 1) {
		unsigned channel = (unsigned)__builtin_ctz(cells);
		int code = (int)code_of(device, CELL1 + channel, filtered);

		total += code - (polarity & BIT(channel) ? ADC_MIDDLE : 0);
		if ((ranked & BIT(channel)) && code < lowest) {
			lowest = code;
			min_cell = channel + 1;
		}
		if ((ranked & BIT(channel)) && code > highest) {
			highest = code;
			max_cell = channel + 1;
		}
	}
	device->scan.alu[TOTAL - CSA] = MAX(total, 0) / TOTAL_DIVISOR;
	device->scan.min_max = FIELD_PREP(MAXCELL, max_cell) | min_cell;
	put(device, STATUS1, ALRTMSMTCH, highest - lowest > (int)FIELD_GET(ADC_CODE, device->reg[MSMTCH]));
}

static void measure_aux(struct device *device, unsigned control)
{
	for (unsigned pin = 0; pin < N_AUX; pin++) {
		unsigned bit = BIT(pin),
			 limits = device->reg[AUXREFCTRL] & bit ? AUX_ABSOLUTE_LIMITS : AUX_RATIO_LIMITS;

		if (device->reg[MEASUREEN2] & maxsim_analog_pins(device) & bit)
			check_limits(device, acquire(device, AUX0 + pin, control, false),
				     (struct watch){ limits, ALRTAUXOVEN, bit, ALRTAUXOV, bit, ALRTAUXUV, bit });
	}
}

void maxsim_measure(struct device *device, unsigned control, bool seed_filter)
{
	bool filtered = control & (has(device, QUIRK_RDFILT_PICKS_ALERTS) ? RDFILT : ALRTFILTSEL);
	unsigned enabled = device->reg[MEASUREEN1];

	for (unsigned channel = 0; channel < N_CELLS; channel++) {
		unsigned bit = BIT(channel), limits = device->reg[POLARITYCTRL] & bit ? BIPOLAR_LIMITS : CELL_LIMITS;

		if (!(enabled & bit))
			continue;
		acquire(device, CELL1 + channel, control, seed_filter);
		check_limits(device, code_of(device, CELL1 + channel, filtered),
			     (struct watch){ limits, ALRTOVEN, bit, ALRTOVCELL, bit, ALRTUVCELL, bit });
	}
	update_statistics(device, enabled & ALL_CELLS, filtered);

	if (enabled & BLOCKEN) {
		acquire(device, BLOCK, control, seed_filter);
		check_limits(
			device, code_of(device, BLOCK, filtered),
			(struct watch){ BLOCK_LIMITS, ALRTOVEN, BLOCKEN, STATUS1, ALRTBLKOVST, STATUS1, ALRTBLKUVST });
	}
	if ((enabled & CSAEN) && (device->reg[DIAGGENCFG] & CSATSTSEL)) {
		acquire(device, CSA, control & ~AMENDFILT, false);
	} else if (enabled & CSAEN) {
		acquire(device, CSA, control, seed_filter);
		check_limits(device, code_of(device, CSA, filtered),
			     (struct watch){ CSA_LIMITS, ALRTOVEN, CSAEN, ALRTSUM, ALRTCSAOV, ALRTSUM, ALRTCSAUV });
	}
	if (device->reg[DIAGCFG] & DIAGSEL1)
		acquire(device, DIAG1, control, false);
	if (device->reg[DIAGCFG] & DIAGSEL2)
		acquire(device, DIAG2, control, false);
	measure_aux(device, control);
}

/* Positive above the threshold and negative below it. The ends of the range can never be passed. */
static int compare(const struct device *device, double share, unsigned threshold)
{
	double offset = has(device, DEFECT_COMPARATOR_OFFSET) ? DEFECT_OFFSET_V / CELL_RANGE_V : 0;
	int code = (int)fmin(fmax(round((share + offset) * COMPARATOR_CODES), 0), COMPARATOR_CODES - 1);

	return code - (int)FIELD_GET(COMPARATOR_CODE, device->reg[threshold]);
}

static void compare_aux(struct device *device, unsigned pin)
{
	const uint16_t *reg = device->reg;
	unsigned bit = BIT(pin), test = FIELD_GET(AUXDIAGSEL, reg[DIAGGENCFG]);
	bool absolute = reg[AUXREFCTRL] & bit, seeks_open = test == AUX_DISCHARGE || test == AUX_THRM_GROUNDED;
	unsigned over = absolute ? COMPAUXAOVTH : COMPAUXROVTH, open = absolute ? COMPAUXAOPNTH : COMPAUXROPNTH;
	double share = maxsim_aux_share(device, pin);

	if (!seeks_open)
		put(device, ALRTCOMPAUXOV, bit, (reg[ALRTAUXOVEN] & bit) && compare(device, share, over) > 0);
	put(device, ALRTCOMPAUXUV, bit,
	    (reg[ALRTAUXUVEN] & bit) && compare(device, share, seeks_open ? open : over + 1) < 0);
}

void maxsim_compare(struct device *device, unsigned control)
{
	uint16_t *reg = device->reg;
	bool seeks_open = reg[CTSTCFG] & CELLOPNDIAGSEL;
	double test_share = (double)COMPARATOR_TEST_CODE / COMPARATOR_CODES;

	for (unsigned cells = reg[MEASUREEN1] & ALL_CELLS & ~reg[POLARITYCTRL]; cells; cells &= cells - 1) {
		unsigned channel = (unsigned)__builtin_ctz(cells), bit = BIT(channel);
		double share = maxsim_cell_v(device, channel, control) / CELL_RANGE_V;

		if (!seeks_open)
			put(device, ALRTCOMPOV, bit, (reg[ALRTOVEN] & bit) && compare(device, share, COMPOVTH) > 0);
		put(device, ALRTCOMPUV, bit,
		    (reg[ALRTUVEN] & bit) && compare(device, share, seeks_open ? COMPOPNTH : COMPUVTH) < 0);
	}
	for (unsigned pin = 0; pin < N_AUX; pin++)
		if (reg[MEASUREEN2] & maxsim_analog_pins(device) & BIT(pin))
			compare_aux(device, pin);
	if (reg[ACQCFG] & COMPACCEN)
		reg[FMEA2] |= when(compare(device, test_share, COMPACCOVTH) > 0, ALRTCOMPACCOV) |
			      when(compare(device, test_share, COMPACCUVTH) < 0, ALRTCOMPACCUV);
}

void maxsim_test_switches(struct device *device, unsigned control)
{
	uint16_t *reg = device->reg;
	bool seeks_short = FIELD_GET(SCANCFG, control) == SCAN_SWITCH_SHORT;

	for (unsigned cells = maxsim_scan_cells(device, control); cells; cells &= cells - 1) {
		unsigned channel = (unsigned)__builtin_ctz(cells);
		unsigned value = FIELD_PREP(ADC_CODE, acquire(device, CELL1 + channel, control, false));

		if (seeks_short ? value < reg[BALSHRTTHR] : value < reg[BALLOWTHR] || value > reg[BALHIGHTHR])
			reg[ALRTBALSW] |= BIT(channel) & maxsim_fitted_cells(device);
	}
	put(device, FMEA1, ALRTBALSWSUM, reg[ALRTBALSW]);
}

void maxsim_calibrate(struct device *device)
{
	device->scan.calibrated = !has(device, DEFECT_CALIBRATION);
	put(device, ALRTSUM, CALIBRATION_ALERTS, !device->scan.calibrated);
}

void maxsim_transfer_results(struct device *device, bool filtered)
{
	for (unsigned address = CSA; address <= AUX3; address++)
		device->reg[address] = FIELD_PREP(ADC_CODE, code_of(device, address, filtered));
	device->reg[TOTAL] = device->scan.alu[TOTAL - CSA];
	device->reg[MINMAXCELL] = device->scan.min_max;
	device->reg[SCANCTRL] |= DATARDY;
}

/* Starting, timing and ending an acquisition. Times are from the data sheet's tables 16, 17, 19 and 21. */
#include "chip.h"

#define SETUP_US 15.0
#define BLOCK_US 27.75
#define LEAST_CSA_US 5.8
#define RECOVERY_US 57.0
#define ADC_TEST_US 11.2
#define COMPARATOR_TEST_US 13.5
#define SUPPLY_SETTLING_US 30.0
#define AUXTIME_STEP_US 6.0
#define DELAY_STEP_US 96.0
#define PERIOD_50_HZ_US 625.0
#define PERIOD_60_HZ_US 520.8
#define CALIBRATION_US 3750.0
#define WATCHDOG_PER_SAMPLE_US 750.0
#define SWITCH_SETTLING_US 100
#define SLOWEST_CLOCK 1.02

#define SCAN_FLAGS (SCANDONE | SCANTIMEOUT | DATARDY)

unsigned maxsim_samples(unsigned control)
{
	static const uint8_t samples[] = { 1, 4, 8, 16, 32, 64, 128, 128 };

	return samples[FIELD_GET(OVSAMPL, control)];
}

static bool compares(unsigned control)
{
	return FIELD_GET(SCANCFG, control) == SCAN_BOTH || FIELD_GET(SCANCFG, control) == SCAN_COMPARATOR;
}

bool maxsim_ramps(unsigned control)
{
	return (control & SCANMODE) && !compares(control);
}

unsigned maxsim_scan_cells(const struct device *device, unsigned control)
{
	enum scan_kind kind = FIELD_GET(SCANCFG, control);

	if (kind > SCAN_SWITCH_SHORT)
		return maxsim_test_pattern(device, kind);
	return device->reg[MEASUREEN1] & ALL_CELLS & ~when(kind == SCAN_SWITCH_SHORT, device->reg[POLARITYCTRL]);
}

static double cells_us(const struct device *device, unsigned control)
{
	int n_cells = __builtin_popcount(maxsim_scan_cells(device, control));
	bool at_switches = (control & ALTMUXSEL) || FIELD_GET(SCANCFG, control) >= SCAN_SWITCH_SHORT;
	double time_us = maxsim_ramps(control) ? 3.19 + 4.5 * n_cells : 6.38 + (compares(control) ? 12 : 9) * n_cells;

	if (at_switches && maxsim_supply_cell(device) && (device->reg[PACKCFG] & FLXPCKSCAN))
		time_us += SUPPLY_SETTLING_US;
	return n_cells > 0 ? time_us : 0;
}

static double diagnostics_us(const struct device *device)
{
	static const double times_us[16] = { 0,	   32.44, 23.81, 86.44, 8.44, 24.44, 5.44,
					     19.5, 19.5,  5.44,	 5.44,	5.44, 5.44 };

	return times_us[FIELD_GET(DIAGSEL1, device->reg[DIAGCFG])] +
	       times_us[FIELD_GET(DIAGSEL2, device->reg[DIAGCFG])];
}

/* One sample of all that comes before the auxiliary pins. The shunt amplifier settles during the cells. */
static double before_aux_us(const struct device *device, unsigned control)
{
	static const double csa_us[] = { 26.38, 29, 37.25, 44.38, 45.88, 104.94, 106.06, 106.06 };
	double time_us = cells_us(device, control);

	if (FIELD_GET(SCANCFG, control) > SCAN_BOTH)
		return time_us;
	if (device->reg[MEASUREEN1] & BLOCKEN)
		time_us += BLOCK_US;
	if (device->reg[MEASUREEN1] & CSAEN)
		time_us = fmax(time_us + LEAST_CSA_US, csa_us[FIELD_GET(CSAGAIN, device->reg[ACQCFG])]);
	return time_us + diagnostics_us(device);
}

static double acquisition_us(const struct device *device, unsigned control)
{
	enum scan_kind kind = FIELD_GET(SCANCFG, control);
	unsigned setup = device->reg[ACQCFG], pace = FIELD_GET(FOSR, setup);
	int n_aux =
		__builtin_popcount(when(kind <= SCAN_COMPARATOR, device->reg[MEASUREEN2] & maxsim_analog_pins(device)));
	double before_us = before_aux_us(device, control);
	double sample_us = before_us + n_aux * (compares(control) ? 12.56 : 5.44);
	double period_us = fmax(sample_us + RECOVERY_US, pace == 0 ? 0 : pace == 1 ? PERIOD_50_HZ_US : PERIOD_60_HZ_US);
	double time_us = SETUP_US + (maxsim_samples(control) - 1) * period_us + sample_us;

	if (n_aux > 0 && FIELD_GET(THRMMODE, setup) < THRM_OFF)
		time_us += fmax(0, AUXTIME_STEP_US * device->reg[AUXTIME] - (pace == 0 ? SETUP_US + before_us : 0));
	if ((setup & ADCZSFSEN) && kind != SCAN_COMPARATOR)
		time_us += ADC_TEST_US;
	if ((setup & COMPACCEN) && compares(control))
		time_us += COMPARATOR_TEST_US;
	return time_us;
}

static double duration_us(const struct device *device, unsigned control)
{
	unsigned delays = device->reg[BALSWDLY];
	unsigned steps = control & ALTMUXSEL ? FIELD_GET(SWDLY, delays) : FIELD_GET(CELLDLY, delays);
	double delay_us = DELAY_STEP_US * when(control & AUTOBALSWDIS, steps);

	if (FIELD_GET(SCANCFG, control) == SCAN_CALIBRATION)
		return CALIBRATION_US;
	if (device->scan.times_out)
		return delay_us + AUXTIME_STEP_US * device->reg[AUXTIME] +
		       WATCHDOG_PER_SAMPLE_US * maxsim_samples(control);
	return delay_us + acquisition_us(device, control);
}

static void start(struct device *device, uint16_t control)
{
	struct scan *scan = &device->scan;

	const unsigned spoilt = ALRTPECUP | ALRTMANUP | ALRTPARUP;
	/* If the packet that closed them was dropped, the chip says so, and the host must discard the result. */
	bool dropped = (device->reg[STATUS2] & (spoilt | spoilt >> PATH_DOWN)) || (device->spi_errors & SPI_CRC_ERROR);

	if (FIELD_GET(SCANCFG, control) > SCAN_SWITCH_SHORT && !dropped &&
	    device->now_us < scan->kind_set_us + SWITCH_SETTLING_US)
		maxsim_violation(device->chain, "a switch test began less than 100 us after its switches closed");
	scan->times_out = has(device, DEFECT_SCAN_TIMEOUT);
	if (device->board->ignores_conversions || (scan->times_out && (device->reg[DEVCFG2] & SCANTODIS)))
		return;
	if (has(device, DEFECT_SWITCH_TEST_HANGS) && FIELD_GET(SCANCFG, control) >= SCAN_SWITCH_SHORT)
		return;

	scan->running = true;
	scan->control = control;
	scan->end_us = device->now_us + (uint64_t)ceil(duration_us(device, control) *
						       (has(device, QUIRK_SLOW_CLOCK) ? SLOWEST_CLOCK : 1));
	if (FIELD_GET(SCANCFG, control) >= SCAN_SWITCH_SHORT)
		device->reg[ALRTBALSW] = 0;
	if (device->reg[DEVCFG1] & DBLBUFEN)
		maxsim_transfer_results(device, control & RDFILT);
}

void maxsim_write_scan_control(struct device *device, uint16_t value)
{
	unsigned before = device->reg[SCANCTRL];

	device->reg[SCANCTRL] = (before & value & SCAN_FLAGS) | (value & ~(SCAN_FLAGS | SCAN));
	if ((before ^ value) & SCANCFG)
		device->scan.kind_set_us = device->now_us;

	bool done = device->reg[SCANCTRL] & SCANDONE;

	if (!(value & SCAN)) {
		/* "Out-of-Scan Data Transfer" */
		if ((before & SCANDONE) && !(value & DATARDY)) {
			maxsim_transfer_results(device, value & RDFILT);
			put(device, SCANCTRL, DATARDY, done);
		}
	} else if (done || device->scan.running) {
		maxsim_reject(device, "a scan was requested during another, or with SCANDONE still set");
	} else {
		start(device, value);
	}
}

void maxsim_finish_scan(struct device *device)
{
	unsigned control = device->scan.control;
	enum scan_kind kind = FIELD_GET(SCANCFG, control);

	device->scan.running = false;
	if (device->scan.times_out) {
		device->reg[SCANCTRL] |= SCANTIMEOUT;
		return;
	}

	if (kind <= SCAN_BOTH)
		maxsim_measure(device, control, device->reg[MEASUREEN2] & SCANIIRINIT);
	if (compares(control))
		maxsim_compare(device, control);
	if (kind == SCAN_CALIBRATION)
		maxsim_calibrate(device);
	if (kind >= SCAN_SWITCH_SHORT)
		maxsim_test_switches(device, control);

	if ((device->reg[ACQCFG] & ADCZSFSEN) && kind != SCAN_COMPARATOR)
		device->reg[FMEA2] |= when(has(device, DEFECT_ADC_STUCK_HIGH), ALRTADCZS) |
				      when(has(device, DEFECT_ADC_STUCK_LOW), ALRTADCFS);
	device->reg[FMEA1] |= when(has(device, DEFECT_HV_HEADROOM), ALRTHVHDRM);
	if (!(device->reg[DEVCFG1] & DBLBUFEN))
		maxsim_transfer_results(device, control & RDFILT);
	device->reg[SCANCTRL] |= SCANDONE;
}

/* The analogue side: what each input presents, and the code that the converter makes of it. */
#include "chip.h"
#include "sim/board.h"

#define VREF_V 2.3077
#define VAA_V 3.3
#define BLOCK_RANGE_V 65.0
#define SWITCH_OHM 1.25
#define TEST_CURRENT_STEP_A 6.25e-6
#define PTAT_V_PER_K 3.02e-3
#define PTAT_OFFSET_K (273 + 8.3)
#define MOST_NOISY_SAMPLES 8 /* beyond this, averaging costs time and changes little */
#define STUCK_BIT BIT(4)
#define HIGHEST_GAIN_FIELD 6

static unsigned quantise(double share)
{
	return (unsigned)fmin(fmax(round(share * ADC_CODES), 0), ADC_CODES - 1);
}

/* A closed switch pulls both its pins to the middle of its cell, which its neighbours then see. */
static double switch_pins_v(const struct device *device, unsigned channel, double cell_v)
{
	const struct sim_board *board = device->board;

	if (board->bleeding & BIT(channel))
		return sim_board_bleed_a(board, channel) * SWITCH_OHM;
	if (channel > 0 && (board->bleeding & BIT(channel - 1)))
		cell_v += board->channel_v[channel - 1] / 2;
	if (board->bleeding & BIT(channel + 1))
		cell_v += board->channel_v[channel + 1] / 2;
	return cell_v;
}

/* A test current drags an open pin to the next one below it, or the lowest pin to the next above. */
static double cell_pins_v(const struct device *device, unsigned channel, double cell_v)
{
	unsigned dragged =
		(device->board->open_wires | device->defects[DEFECT_CELL_PIN_OPEN]) & device->reg[CTSTCFG] & CTSTEN;

	if ((dragged & BIT(channel + 1)) || (channel == 0 && (dragged & BIT(0))))
		return 0;
	if (dragged & BIT(channel))
		cell_v += device->board->channel_v[channel - 1];
	if (has_at(device, DEFECT_MUX_RESISTANCE, channel) && (device->reg[DIAGCFG] & MUXDIAGEN))
		cell_v -= DEFECT_OFFSET_V;
	if (has(device, QUIRK_BLOCK_LOADS_TAP) && (device->reg[MEASUREEN1] & BLOCKEN) &&
	    (device->reg[PACKCFG] & FLXPCKEN) && FIELD_GET(TOPBLOCK, device->reg[PACKCFG]) == channel + 1)
		cell_v -= BLOCK_LOAD_DROP_V;
	return cell_v;
}

double maxsim_cell_v(struct device *device, unsigned channel, unsigned control)
{
	unsigned n_samples = device->board->noise_v > 0 ? MIN(maxsim_samples(control), MOST_NOISY_SAMPLES) : 1;
	double cell_v = 0;

	for (unsigned i = 0; i < n_samples; i++)
		cell_v += sim_board_sense_v(device->board, channel, device->board->bleeding) / n_samples;
	if ((control & ALTMUXSEL) || FIELD_GET(SCANCFG, control) >= SCAN_SWITCH_SHORT)
		return switch_pins_v(device, channel, cell_v);
	return cell_pins_v(device, channel, cell_v);
}

static double reference_gain(const struct device *device)
{
	return has(device, DEFECT_REFERENCE_DRIFT) ? DRIFTED_REFERENCE_GAIN : 1;
}

static double ramp_gain(const struct device *device, unsigned control)
{
	bool calibrated = device->scan.calibrated && (device->reg[ACQCFG] & ADCCALEN);

	return maxsim_ramps(control) && !calibrated ? UNCALIBRATED_RAMP_GAIN : 1;
}

static unsigned cell_code(struct device *device, unsigned channel, unsigned control)
{
	bool bipolar = (device->reg[POLARITYCTRL] & BIT(channel)) || FIELD_GET(SCANCFG, control) > SCAN_SWITCH_SHORT;
	double cell_v = maxsim_cell_v(device, channel, control) * reference_gain(device) * ramp_gain(device, control);

	if (has_at(device, DEFECT_CELL_ADC_OFFSET, channel))
		cell_v += DEFECT_OFFSET_V;
	return quantise(cell_v / CELL_RANGE_V + (bipolar ? 0.5 : 0));
}

static unsigned block_code(const struct device *device)
{
	unsigned tap = FIELD_GET(TOPBLOCK, device->reg[PACKCFG]);
	double block_v = device->board->stack_v;

	if ((device->reg[PACKCFG] & FLXPCKEN) && tap >= LOWEST_TAP && tap <= N_CELLS) {
		block_v = 0;
		for (unsigned channel = 0; channel < tap; channel++)
			block_v += device->board->channel_v[channel];
	}
	return quantise(block_v * reference_gain(device) / BLOCK_RANGE_V / (has(device, DEFECT_BLOCK_DIVIDER) ? 2 : 1));
}

static unsigned current_code(const struct device *device)
{
	static const double test_shares[] = { 0, 0, 0.375, 0.75 };
	unsigned test = FIELD_GET(CSATSTSEL, device->reg[DIAGGENCFG]);
	unsigned gain = 4U << MIN(FIELD_GET(CSAGAIN, device->reg[ACQCFG]), HIGHEST_GAIN_FIELD);
	double share = test ? test_shares[test] : device->board->shunt_v * gain * reference_gain(device) / VREF_V;

	if (!test && has(device, DEFECT_CSA_PIN_OPEN))
		share = (device->reg[AUXTSTCFG] & CSA_TEST_CURRENTS) && (device->reg[DIAGCFG] & CTSTSRC) ? 1 : 0;
	if (has(device, DEFECT_CSA_GAIN))
		share /= 2;
	if (has(device, DEFECT_CSA_OFFSET))
		share += DEFECT_OFFSET_V / VREF_V;
	return quantise(0.5 + share);
}

static bool is_voltage_input(const struct sim_board *board, unsigned pin)
{
	for (size_t i = 0; board->config && i < board->config->n_aux; i++)
		if (board->config->aux[i].pin == pin)
			return board->config->aux[i].type == AUX_VOLTAGE;
	return false;
}

bool maxsim_aux_overdriven(const struct device *device, unsigned pin)
{
	return has_at(device, DEFECT_AUX_OVERVOLTAGE, pin) || device->board->pin_v[pin] > VAA_V;
}

static double aux_v(const struct device *device, unsigned pin)
{
	const uint16_t *reg = device->reg;
	unsigned test = FIELD_GET(AUXDIAGSEL, reg[DIAGGENCFG]);
	bool biased = FIELD_GET(THRMMODE, reg[ACQCFG]) != THRM_OFF && test != AUX_THRM_GROUNDED;
	double test_a = TEST_CURRENT_STEP_A * when(reg[AUXTSTCFG] & BIT(pin), FIELD_GET(CTSTDAC, reg[DIAGCFG]) + 1) *
			(reg[DIAGCFG] & CTSTSRC ? 1 : -1);

	if (has_at(device, DEFECT_AUX_PIN_OPEN, pin) && (test_a != 0 || test == AUX_DISCHARGE))
		return test_a > 0 ? VAA_V : 0;
	if (is_voltage_input(device->board, pin))
		return device->board->pin_v[pin];
	return device->board->pin_ratio[pin] * ((biased ? VAA_V : 0) + test_a * AUX_PULLUP_OHM);
}

double maxsim_aux_share(const struct device *device, unsigned pin)
{
	if (device->reg[ALRTAUXPRTCT] & BIT(pin))
		return 1;
	if (device->reg[AUXREFCTRL] & BIT(pin))
		return aux_v(device, pin) * reference_gain(device) / VREF_V;
	return aux_v(device, pin) / VAA_V;
}

static unsigned die_code(const struct device *device)
{
	bool settled = __builtin_popcount(device->reg[MEASUREEN1] & ALL_CELLS) >= 2;

	return quantise((device->board->die_c + PTAT_OFFSET_K) * PTAT_V_PER_K / VREF_V *
			(settled ? 1 : UNSETTLED_DIE_SHARE));
}

static unsigned diagnostic_code(const struct device *device, unsigned select, unsigned control)
{
	enum { DIE = 1, CELL_GAIN = 5 };
	static const struct {
		uint16_t nominal, faulty;
		enum defect defect;
	} tests[16] = {
		[0x2] = { 0x14a8, 0x16b9, DEFECT_VAA_LOW },
		[0x3] = { 0x0fe6, 0x0f6c, DEFECT_REFERENCE_DRIFT },
		[0x4] = { 0x2020, 0x3fff, DEFECT_COMPARATOR_OFFSET },
		[0x5] = { 0x1d8a, 0x1e20, DEFECT_CELL_GAIN },
		[0x6] = { 0x2000, 0x2080, DEFECT_ADC_OFFSET },
		[0x7] = { 0x2ffa, 0x2dfa, DEFECT_DAC_STUCK_BIT },
		[0x8] = { 0x1004, 0x1204, DEFECT_DAC_STUCK_BIT },
		[0x9] = { 0x2000, 0x2080, DEFECT_THRM_OFFSET },
		[0xa] = { 0x0000, 0x0010, DEFECT_ADC_STUCK_HIGH },
		[0xb] = { 0x3ffc, 0x3fec, DEFECT_ADC_STUCK_LOW },
		[0xc] = { 0x2000, 0x2400, DEFECT_LEVEL_SHIFTER_OFFSET },
	};

	if (select == DIE)
		return die_code(device);
	if (has(device, tests[select].defect))
		return tests[select].faulty;
	return (unsigned)lround(tests[select].nominal * (select == CELL_GAIN ? ramp_gain(device, control) : 1));
}

static unsigned alu_test_code(const struct device *device, unsigned control)
{
	const uint16_t *reg = device->reg;
	unsigned odd = (reg[ADCTEST1A] & ADCTEST) + reg[ADCTEST1B], even = reg[ADCTEST2A] + reg[ADCTEST2B];

	return (odd + (maxsim_samples(control) > 1 ? even : odd)) ^ when(has(device, DEFECT_ALU_STUCK_BIT), STUCK_BIT);
}

unsigned maxsim_convert(struct device *device, unsigned address, unsigned control)
{
	SIM_BOARD_SAMPLE(device->board, device->now_us, device->now_us);

	/* Automatic balancing ignores the test mode. */
	if ((device->reg[ADCTEST1A] & ADCTSTEN) && (control & SCAN))
		return alu_test_code(device, control);
	if (address == CSA)
		return current_code(device);
	if (address < BLOCK)
		return cell_code(device, address - CELL1, control);
	if (address == BLOCK)
		return block_code(device);
	if (address == DIAG1)
		return diagnostic_code(device, FIELD_GET(DIAGSEL1, device->reg[DIAGCFG]), control);
	if (address == DIAG2)
		return diagnostic_code(device, FIELD_GET(DIAGSEL2, device->reg[DIAGCFG]), control);
	return quantise(maxsim_aux_share(device, address - AUX0));
}

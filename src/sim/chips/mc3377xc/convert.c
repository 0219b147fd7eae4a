/* ADC1-A and ADC1-B: conversions, limits and the tests of the cell inputs (data sheet, sections 9.4 and 11.6). */
#include "chip.h"

#define CELL_STEP_V (FULL_SCALE_V / 32768)
#define STACK_STEP_V 2.44148e-3
#define DIE_STEP_K 0.032
#define ZERO_C_K 273.15
#define BAND_GAP_V 1.18
#define CELL_LIMIT_SHIFT 7
#define PIN_LIMIT_SHIFT 5
#define MAX_AVERAGING_LOG2 8
#define MAX_NOISE_SAMPLES 16U /* averaging more would cost time and show nothing new */

/* The input filter of table 90, and RPD. */
#define LINE_OHM 5000.0
#define OPEN_LINE_OHM 1e9
#define OPEN_WIRE_SWITCH_OHM 950.0
#define FILTER_US 300
#define FILTER_SETTLED_US (15 * FILTER_US)

/* How large the defects are: each is plainly past its limit in table 9. */
#define BAD_CELL_GAIN 0.99
#define BAD_REFERENCE_GAIN 1.01
#define BAD_LEAK_V 0.03

/* The longest tEOC at each resolution. */
uint64_t m3377_sequence_us(const struct chip *chip)
{
	static const uint16_t sequence_us[] = { 156, 211, 323, 546 };

	return sequence_us[FIELD_GET(ADC1_A_DEF, chip->state.reg[ADC_CFG])];
}

unsigned m3377_test_channels(const struct chip *chip, bool odd, bool even)
{
	unsigned odd_channels = 0x5555;

	if (chip->state.reg[SYS_CFG2] & NUMB_ODD && !chip->defects[QUIRK_PARITY_BY_CHANNEL])
		odd_channels ^= ~0U << chip->variant->first_swapped_channel;
	return ((odd ? odd_channels : 0) | (even ? ~odd_channels : 0)) & all_channels(chip);
}

void m3377_update_switches(struct chip *chip)
{
	uint16_t diag = chip->state.reg[SYS_DIAG];
	struct switches now = { .bleeding = chip->board->bleeding, .ov_uv_test = diag & CT_OV_UV };

	if (diag)
		now.open_wire = m3377_test_channels(chip, diag & CT_OL_ODD, diag & CT_OL_EVEN) &
				~chip->defects[OPEN_WIRE_SWITCH];
	if (now.bleeding == chip->switches.bleeding && now.open_wire == chip->switches.open_wire &&
	    now.ov_uv_test == chip->switches.ov_uv_test)
		return;

	/* Changes in quick succession count as one, since the filters have hardly moved between them. */
	if (chip->now_us - chip->switched_us >= FILTER_US)
		chip->earlier_switches = chip->switches;
	chip->switches = now;
	chip->switched_us = chip->now_us;
}

/*
 * Each tap reaches its pin through the filter's resistors, and each closed switch joins two pins. This solves that
 * ladder for how far the pins move. A switch across an open wire finds nothing to hold its cell's reading up.
 */
static void load_with_test_switches(const struct sim_board *board, unsigned closed, double *cell_v)
{
	unsigned channels[MODULE_MAX_CELLS], n_cells = 0, first_wire = 0;
	double coupling[MODULE_MAX_CELLS + 1], shift_v[MODULE_MAX_CELLS + 1];
	double below_siemens = 0, below_a = 0;

	for (unsigned left = board->config->channels; left; left &= left - 1)
		channels[n_cells++] = __builtin_ctz(left);

	for (unsigned tap = 0; tap <= n_cells; tap++) {
		unsigned last_wire = tap < n_cells ? channels[tap] : MODULE_MAX_CELLS;
		bool open = board->open_wires & GENMASK(last_wire, first_wire);
		bool loaded = tap < n_cells && closed & BIT(channels[tap]);
		double above_siemens = loaded ? 1 / OPEN_WIRE_SWITCH_OHM : 0;
		double above_a = loaded ? cell_v[channels[tap]] * above_siemens : 0;
		double siemens = 1 / (open ? OPEN_LINE_OHM : LINE_OHM) + below_siemens + above_siemens;
		double current_a = above_a - below_a;

		if (tap > 0) {
			siemens -= below_siemens * coupling[tap - 1];
			current_a += below_siemens * shift_v[tap - 1];
		}
		coupling[tap] = above_siemens / siemens;
		shift_v[tap] = current_a / siemens;
		below_siemens = above_siemens;
		below_a = above_a;
		first_wire = last_wire + 1;
	}
	for (unsigned tap = n_cells; tap-- > 0;) {
		shift_v[tap] += coupling[tap] * shift_v[tap + 1];
		cell_v[channels[tap]] += shift_v[tap + 1] - shift_v[tap];
	}
}

static void sense_settled(struct chip *chip, const struct switches *switches, unsigned n_samples, double *cell_v)
{
	unsigned n_channels = chip->variant->n_channels;
	double unloaded_v[MODULE_MAX_CELLS];

	for (unsigned channel = 0; channel < n_channels; channel++) {
		double sum_v = 0;

		for (unsigned i = 0; i < n_samples; i++)
			sum_v += sim_board_sense_v(chip->board, channel, switches->bleeding);
		cell_v[channel] = unloaded_v[channel] = sum_v / n_samples;
	}
	if (!switches->open_wire)
		return;

	load_with_test_switches(chip->board, switches->open_wire, cell_v);
	for (unsigned channel = 0; switches->ov_uv_test && channel < n_channels; channel++)
		if (!(switches->open_wire & BIT(channel)))
			cell_v[channel] = unloaded_v[channel] * ASSUMED_OV_TEST_LIFT;
}

static void sense_cells(struct chip *chip, unsigned n_samples, double *cell_v)
{
	uint64_t age_us = chip->now_us - chip->switched_us;
	double earlier_v[MODULE_MAX_CELLS] = { 0 };

	sense_settled(chip, &chip->switches, n_samples, cell_v);
	if (age_us >= FILTER_SETTLED_US)
		return;

	double remainder = exp(-(double)age_us / FILTER_US);

	sense_settled(chip, &chip->earlier_switches, n_samples, earlier_v);
	for (unsigned channel = 0; channel < chip->variant->n_channels; channel++)
		cell_v[channel] += (earlier_v[channel] - cell_v[channel]) * remainder;
}

static uint16_t result(double value, double step)
{
	return DATA_RDY | (uint16_t)lround(fmin(fmax(value / step, 0), MEAS_VALUE));
}

static uint16_t convert_cell(const struct chip *chip, unsigned channel, double input_v)
{
	const uint16_t *defects = chip->defects;
	uint16_t diag = chip->state.reg[SYS_DIAG];
	double leak_v = (defects[CELL_LEAK] & BIT(channel) ? BAD_LEAK_V : 0) -
			(defects[CELL_LEAK_REVERSE] & BIT(channel) ? BAD_LEAK_V : 0);

	if (diag & DA_DIAG)
		input_v = ASSUMED_ZENER_V;
	else if (diag & CT_LEAK_DIAG)
		input_v = diag & POLARITY ? -leak_v : leak_v;
	else
		input_v -= leak_v;

	if (defects[CELL_GAIN] & BIT(channel))
		input_v *= BAD_CELL_GAIN;
	if (defects[channel < ASSUMED_FIRST_ADC1B_CHANNEL ? ADC_A_REFERENCE : ADC_B_REFERENCE])
		input_v *= BAD_REFERENCE_GAIN;
	return result(input_v, CELL_STEP_V);
}

static void sample(struct chip *chip, unsigned n_samples, uint16_t *results)
{
	double cell_v[MODULE_MAX_CELLS] = { 0 };

	sense_cells(chip, n_samples, cell_v);
	for (unsigned channel = 0; channel < chip->variant->n_channels; channel++)
		results[MEAS_CELL1 - channel] = convert_cell(chip, channel, cell_v[channel]);
	for (unsigned pin = 0; pin < PIN_COUNT; pin++)
		results[MEAS_AN0 - pin] = result(m3377_pin_v(chip, pin), CELL_STEP_V);
	results[MEAS_STACK] = result(m3377_supply_v(chip), STACK_STEP_V);
	results[MEAS_IC_TEMP] = result(chip->board->die_c + ZERO_C_K, DIE_STEP_K);
	results[MEAS_VBG_ADC1A] =
		result(BAND_GAP_V * (chip->defects[ADC_A_REFERENCE] ? BAD_REFERENCE_GAIN : 1), CELL_STEP_V);
	results[MEAS_VBG_ADC1B] =
		result(BAND_GAP_V * (chip->defects[ADC_B_REFERENCE] ? BAD_REFERENCE_GAIN : 1), CELL_STEP_V);
}

static void compare(struct chip *chip, const uint16_t *results)
{
	const uint16_t *defects = chip->defects;
	uint16_t *reg = chip->state.reg;

	for (unsigned channel = 0; channel < chip->variant->n_channels; channel++) {
		unsigned code = results[MEAS_CELL1 - channel] & MEAS_VALUE, enabled = reg[OV_UV_EN] & BIT(channel);
		unsigned high = FIELD_GET(HIGH_BYTE, reg[reg[OV_UV_EN] & COMMON_OV_TH ? TH_ALL_CT : TH_CT1 - channel]);
		unsigned low = FIELD_GET(LOW_BYTE, reg[reg[OV_UV_EN] & COMMON_UV_TH ? TH_ALL_CT : TH_CT1 - channel]);

		if (code > high << CELL_LIMIT_SHIFT)
			reg[CELL_OV_FLT] |= enabled & ~defects[OV_COMPARATOR];
		if (code < low << CELL_LIMIT_SHIFT)
			reg[CELL_UV_FLT] |= enabled & ~defects[UV_COMPARATOR];
	}
	for (unsigned pin = 0; pin < PIN_COUNT; pin++) {
		unsigned code = (results[MEAS_AN0 - pin] & MEAS_VALUE) >> PIN_LIMIT_SHIFT;

		if (pin_mode(chip, pin) >= PIN_INPUT)
			continue;
		if (code < reg[TH_AN0_OT - pin])
			reg[AN_OT_UT_FLT] |= FIELD_PREP(HIGH_PINS, BIT(pin) & ~defects[OT_COMPARATOR]);
		if (code > reg[TH_AN0_UT - pin])
			reg[AN_OT_UT_FLT] |= BIT(pin) & ~defects[UT_COMPARATOR];
	}
	reg[FAULT2_STATUS] |= defects[ADC_A_REFERENCE] * ADC1_A_FLT | defects[ADC_B_REFERENCE] * ADC1_B_FLT |
			      defects[VANA_HIGH] * VANA_OV_FLT;
}

void m3377_check_limits(struct chip *chip)
{
	uint16_t results[MEAS_VBG_ADC1B + 1];

	sample(chip, 1, results);
	compare(chip, results);
}

void m3377_start_conversion(struct chip *chip)
{
	struct chip_state *state = &chip->state;
	unsigned log2_samples = FIELD_GET(AVG, state->reg[ADC_CFG]);
	unsigned n_samples = log2_samples <= MAX_AVERAGING_LOG2 ? BIT(log2_samples) : 1;
	SIM_BOARD_SAMPLE(chip->board, chip->now_us, chip->now_us);

	if (chip->board->ignores_conversions)
		return;

	for (unsigned address = MEAS_ISENSE1; address <= MEAS_VBG_ADC1B; address++)
		state->reg[address] &= ~DATA_RDY;
	sample(chip, MIN(n_samples, MAX_NOISE_SAMPLES), state->sampled);
	m3377_sample_current(chip);
	state->converting = true;
	state->averaging = n_samples > 1;
	if (chip->defects[CONVERSION_HANGS] || (chip->defects[DIAGNOSTIC_HANGS] && chip->mode == MODE_DIAG))
		stop_timer(chip, TIMER_CONVERSION);
	else
		start_timer(chip, TIMER_CONVERSION, n_samples * m3377_sequence_us(chip));
}

void m3377_abort_conversion(struct chip *chip)
{
	chip->state.converting = chip->state.averaging = false;
	stop_timer(chip, TIMER_CONVERSION);
}

void m3377_finish_conversion(struct chip *chip)
{
	struct chip_state *state = &chip->state;

	state->sampled[MEAS_ISENSE2] |= state->reg[MEAS_ISENSE2] & (ADC2_SAT | PGA_GCHANGE);
	for (unsigned address = MEAS_ISENSE1; address <= MEAS_VBG_ADC1B; address++)
		if (state->sampled[address] & DATA_RDY)
			state->reg[address] = state->sampled[address];
	compare(chip, state->sampled);
	state->converting = state->averaging = false;
}

/* ADC2: the shunt, its amplifier and the coulomb counter (data sheet, sections 9.6 and 9.7). */
#include <stdlib.h>

#include "chip.h"

#define STEP_V 0.6e-6
#define REFERENCE_V 0.1265 /* the middle of VREF_DIAG */
#define FIRST_SAMPLE_US 27
#define AUTO_ZERO_US 200
#define HIGHEST_GAIN 3
#define STEPS_PER_OVERCURRENT_STEP 2
#define OVERCURRENT_WINDOW GENMASK(3, 0)
#define OVERCURRENT_VOTES 3
#define NS_PER_US 1000

#define BAD_OFFSET_V 100e-6
#define BAD_GAIN 1.05

/* Gains 4, 16, 64 and 256: VPGA_SAT, VPGA_ITH and VPGA_DTH. */
static const struct {
	double range_v, raise_below_v, lower_above_v;
} gains[] = {
	{ 150e-3, 37.5e-3, INFINITY },
	{ 78.1e-3, 9.375e-3, 68.75e-3 },
	{ 19.5e-3, 2.344e-3, 17.188e-3 },
	{ 4.9e-3, 0, 4.298e-3 },
};

static bool is_enabled(const struct chip *chip)
{
	return chip->state.reg[SYS_CFG1] & I_MEAS_EN && !chip->defects[QUIRK_NO_CURRENT_CHANNEL];
}

static double selected_v(const struct chip *chip)
{
	switch (FIELD_GET(I_MUX, chip->state.reg[SYS_DIAG])) {
	case MUX_SHUNT:
		return chip->defects[SHUNT_OPEN] ? 0 : chip->board->shunt_v;
	case MUX_GPIO:
		return m3377_second_shunt_v(chip);
	case MUX_REFERENCE:
		return REFERENCE_V;
	default:
		return 0;
	}
}

static double input_v(const struct chip *chip)
{
	return selected_v(chip) * (chip->defects[CURRENT_GAIN] ? BAD_GAIN : 1) +
	       (chip->defects[CURRENT_OFFSET] ? BAD_OFFSET_V : 0);
}

static int64_t convert(const struct chip *chip, unsigned gain)
{
	double range_v = gains[gain].range_v;

	return lround(fmin(fmax(input_v(chip), -range_v), range_v) / STEP_V) +
	       (int8_t)(chip->state.reg[ADC2_OFFSET_COMP] & LOW_BYTE);
}

static bool saturates(const struct chip *chip, unsigned gain)
{
	return fabs(input_v(chip)) > gains[gain].range_v;
}

void m3377_enable_current(struct chip *chip)
{
	chip->state.current_enabled_us = chip->now_us;
	chip->state.next_sample_ns = (chip->now_us + AUTO_ZERO_US) * NS_PER_US;
	chip->state.reg[I_STATUS] = ASSUMED_PGA_DAC;
}

void m3377_update_gain(struct chip *chip)
{
	struct chip_state *state = &chip->state;
	unsigned gain = FIELD_GET(PGA_GAIN, state->reg[ADC_CFG]);

	if (!is_enabled(chip))
		return;

	if (state->reg[ADC_CFG] & PGA_AUTO) {
		double magnitude_v = fabs(input_v(chip)) + fabs(chip->board->ripple.shunt_v);

		gain = state->gain;
		while (gain < HIGHEST_GAIN && magnitude_v < gains[gain].raise_below_v)
			gain++;
		while (gain > 0 && magnitude_v > gains[gain].lower_above_v)
			gain--;
	}
	if (gain != state->gain && state->converting)
		state->sampled[MEAS_ISENSE2] |= PGA_GCHANGE;
	state->gain = gain;
}

void m3377_sample_current(struct chip *chip)
{
	struct chip_state *state = &chip->state;
	uint16_t ready = is_enabled(chip) || chip->defects[QUIRK_CURRENT_READY_WHEN_OFF] ? DATA_RDY : 0;

	state->sampled[MEAS_ISENSE1] = state->sampled[MEAS_ISENSE2] = ready;
	if (!is_enabled(chip))
		return;
	if (chip->now_us - state->current_enabled_us < FIRST_SAMPLE_US) {
		m3377_violation(chip, "a conversion was started less than 27 us after I_MEAS_EN");
		return;
	}

	/* The automatic gain follows the ripple. */
	m3377_update_gain(chip);

	uint32_t code = (uint32_t)convert(chip, state->gain);

	state->sampled[MEAS_ISENSE1] |= code >> 4 & MEAS_VALUE;
	state->sampled[MEAS_ISENSE2] |=
		(code & MEAS_I_LSB) | FIELD_PREP(PGA_GAIN, state->gain) | (saturates(chip, state->gain) ? ADC2_SAT : 0);
}

static void accumulate(struct chip_state *state, int64_t code, uint64_t n_samples)
{
	uint16_t *flags = &state->reg[ADC2_OFFSET_COMP];
	bool rolls_over = *flags & FREE_CNT;

	state->charge += code * (int64_t)n_samples;
	state->n_samples += n_samples;
	if (state->charge > INT32_MAX || state->charge < INT32_MIN) {
		*flags |= state->charge > 0 ? CC_P_OVF : CC_N_OVF;
		state->charge =
			rolls_over ? (int32_t)(uint32_t)state->charge : CLAMP(state->charge, INT32_MIN, INT32_MAX);
	}
	if (state->n_samples > UINT16_MAX) {
		*flags |= SAMP_OVF;
		state->n_samples = rolls_over ? state->n_samples & UINT16_MAX : UINT16_MAX;
	}
}

void m3377_count_charge(struct chip *chip, uint64_t until_us)
{
	static const uint32_t sample_ns[] = { 19000, 21670, 27000, 37670 }; /* tICONV */
	struct chip_state *state = &chip->state;

	if (!is_enabled(chip) || until_us * NS_PER_US < state->next_sample_ns)
		return;

	uint64_t period_ns = (uint64_t)sample_ns[state->reg[ADC_CFG] & ADC2_DEF]
			     << chip->defects[QUIRK_COULOMB_HALF_RATE];
	uint64_t n_samples = (until_us * NS_PER_US - state->next_sample_ns) / period_ns + 1;

	uint64_t first_ns = state->next_sample_ns;

	state->next_sample_ns += n_samples * period_ns;
	SIM_BOARD_SAMPLE(chip->board, first_ns / NS_PER_US, state->next_sample_ns / NS_PER_US);

	if (chip->board->ripple.hz > 0)
		m3377_update_gain(chip);
	if (is_running(chip) && !state->counter_awaits_read && !state->counter_awaits_reset)
		accumulate(state, convert(chip, state->gain), n_samples);
}

uint64_t m3377_count_in_sleep(struct chip *chip, uint64_t n_cycles)
{
	struct chip_state *state = &chip->state;
	uint16_t *reg = state->reg;

	if (!is_enabled(chip))
		return n_cycles;

	int64_t code = convert(chip, HIGHEST_GAIN);
	int64_t limit = (int64_t)reg[TH_COULOMB_CNT_MSB] << 16 | reg[TH_COULOMB_CNT_LSB];
	bool over = saturates(chip, HIGHEST_GAIN) || llabs(code) > reg[TH_ISENSE_OC] * STEPS_PER_OVERCURRENT_STEP;

	if (state->overcurrent_history != (over ? OVERCURRENT_WINDOW : 0))
		n_cycles = 1;
	if (code != 0 && !(reg[ADC2_OFFSET_COMP] & CC_FLAGS)) {
		int64_t room = MIN(limit, INT32_MAX) - (code > 0 ? state->charge : -state->charge);

		n_cycles = (uint64_t)CLAMP(room / llabs(code), 1, (int64_t)n_cycles);
	}

	state->overcurrent_history = (state->overcurrent_history << 1 | over) & OVERCURRENT_WINDOW;
	if (__builtin_popcount(state->overcurrent_history) >= OVERCURRENT_VOTES)
		reg[FAULT1_STATUS] |= IS_OC_FLT;
	accumulate(state, code, n_cycles);
	if (llabs(state->charge) > limit)
		reg[ADC2_OFFSET_COMP] |= CC_OVT;
	return n_cycles;
}

static void clear_count(struct chip_state *state)
{
	state->charge = 0;
	state->n_samples = 0;
	state->counter_awaits_reset = false;
}

void m3377_read_counter(struct chip *chip)
{
	struct chip_state *state = &chip->state;

	if (state->snapshot_held)
		return;

	state->snapshot_held = true;
	state->counter_awaits_read = false;
	state->reg[CC_NB_SAMPLES] = (uint16_t)state->n_samples;
	state->reg[COULOMB_CNT1] = (uint32_t)state->charge >> 16;
	state->reg[COULOMB_CNT2] = (uint16_t)state->charge;
	if (state->reg[ADC2_OFFSET_COMP] & CC_RST_CFG)
		clear_count(state);
}

void m3377_reset_counter(struct chip *chip)
{
	uint16_t *reg = chip->state.reg;

	clear_count(&chip->state);
	reg[CC_NB_SAMPLES] = reg[COULOMB_CNT1] = reg[COULOMB_CNT2] = 0;
}

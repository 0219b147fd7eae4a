/*
 * The four kinds of measurement. A cell's application result is the average over its window; every other result is
 * the input's value at the end of its window, period or cycle.
 */
#include <string.h>

#include "chip.h"

#define MAX_SAMPLES 65535
#define FAST_VB_SAMPLES 24
#define PAUSE_STEP_US 10
#define CYCLIC_STEP_US (100 * US_PER_MS)
#define PRIMARY_PER_SLOTS 24
#define CAPTURE_MODULE BIT(1)
#define CAPTURE_PINS(unit) (GENMASK(5, 2) << (UNIT_PINS * (unit)))

static uint64_t sample_us(const struct chip *chip)
{
	return HAS(chip, QUIRK_FAST_SAMPLING) ? ASSUMED_FAST_SAMPLE_US : ASSUMED_SAMPLE_US;
}

static bool is_enabled(const struct chip *chip, enum unit_id unit)
{
	return UNIT_REG(chip, unit, MEAS_CFG) & MEASEN;
}

static bool is_stuck(const struct chip *chip, enum unit_id unit)
{
	return chip->board->ignores_conversions || (unit == SECONDARY && HAS(chip, SECONDARY_STUCK));
}

/* With PAUSEBAL, sampling waits for the pause length, so that the input filters can recover. */
static uint64_t first_sample_us(const struct chip *chip, enum unit_id unit, uint16_t control)
{
	unsigned steps = control & PAUSEBAL ? FIELD_GET(PAUSE_LENGTH, UNIT_REG(chip, unit, MEAS_CFG)) : 0;

	return chip->now_us + steps * PAUSE_STEP_US;
}

static uint64_t samples_since(const struct chip *chip, uint64_t start_us)
{
	return chip->now_us > start_us ? (chip->now_us - start_us) / sample_us(chip) : 0;
}

static uint64_t period_us(const struct chip *chip, enum unit_id unit)
{
	if (chip->mode == MODE_SLEEP)
		return REG(chip, SYS_CYC_WAKEUP_CFG) * CYCLIC_STEP_US;
	return MAX(FIELD_GET(PER_LENGTH, UNIT_REG(chip, unit, PER_CTRL)), MIN_SAMPLES) * sample_us(chip);
}

void m775_stop_unit(struct chip *chip, enum unit_id unit)
{
	chip->units[unit] = (struct unit){ .period_end_us = NEVER_US,
					   .n_periods = UNIT_REG(chip, unit, PER_NUM),
					   .update_once = chip->units[unit].update_once };
	chip->timers[TIMER_CAPTURE + unit] = chip->timers[TIMER_CYCLE + unit] = NEVER_US;
	UNIT_REG(chip, unit, MEAS_STAT) = UNIT_REG(chip, unit, APP_COUNT) = 0;
	for (unsigned offset = APP_RESULTS; offset < BLOCK_SIZE; offset++)
		if (offset != PER_NUM && offset != SYNC_NUM)
			UNIT_REG(chip, unit, offset) = INVALID_CODE;
}

void m775_start_periods(struct chip *chip, enum unit_id unit)
{
	chip->units[unit].period_end_us = chip->now_us + period_us(chip, unit);
	chip->units[unit].period_due = true;
}

void m775_start_unit(struct chip *chip, enum unit_id unit)
{
	struct unit *state = &chip->units[unit];

	state->cell_window_us = state->module_window_us = chip->now_us;
	for (unsigned input = 0; input < UNIT_PINS; input++)
		state->pin_window_us[input] = chip->now_us;
	if (unit == PRIMARY)
		memset(chip->window_v_us, 0, sizeof(chip->window_v_us));
	m775_start_periods(chip, unit);
}

/* The PWM counts as it stands at the start of the step. */
void m775_average(struct chip *chip, uint64_t until_us)
{
	uint64_t from_us = MAX(chip->now_us, chip->units[PRIMARY].cell_window_us);

	if (!is_enabled(chip, PRIMARY) || from_us >= until_us)
		return;

	uint16_t closed = m775_closed_switches(chip);
	SIM_BOARD_SAMPLE(chip->board, from_us, until_us);

	for (unsigned rest = REG(chip, PRMM + CELL_CFG); rest; rest &= rest - 1) {
		unsigned channel = (unsigned)__builtin_ctz(rest);

		chip->window_v_us[channel] += m775_vc_v(chip, channel, closed) * (double)(until_us - from_us);
	}
}

static bool is_valid_window(uint64_t n_samples)
{
	return n_samples >= MIN_SAMPLES && n_samples <= MAX_SAMPLES;
}

static void capture_cells(struct chip *chip, uint16_t control)
{
	struct unit *state = &chip->units[PRIMARY];
	uint64_t n_samples = samples_since(chip, state->cell_window_us);
	double length_us = (double)(chip->now_us - state->cell_window_us);

	for (unsigned channel = 0; channel < CHANNEL_COUNT; channel++) {
		state->captured[channel] = is_valid_window(n_samples)
						   ? m775_vc_code(chip, channel, chip->window_v_us[channel] / length_us)
						   : INVALID_CODE;
		chip->window_v_us[channel] = 0;
	}
	state->captured_samples = n_samples < MIN_SAMPLES ? 0 : (uint16_t)MIN(n_samples, MAX_SAMPLES);
	state->captured_slots |= ALL_CHANNELS;
	state->cell_window_us = first_sample_us(chip, PRIMARY, control);
	REG(chip, PRMM + APP_CTRL) = control & OPEN_LOAD_CHANNEL;
}

static void capture_slot(struct chip *chip, enum unit_id unit, unsigned slot, uint64_t *window_us, uint16_t control)
{
	struct unit *state = &chip->units[unit];

	state->captured[slot] =
		is_valid_window(samples_since(chip, *window_us)) ? m775_slot_code(chip, unit, slot) : INVALID_CODE;
	state->captured_slots |= BIT(slot);
	*window_us = first_sample_us(chip, unit, control);
}

/* A capture ends the chosen windows and starts the next ones. */
void m775_capture(struct chip *chip, enum unit_id unit, uint16_t control)
{
	struct unit *state = &chip->units[unit];
	unsigned pins = FIELD_GET(CAPTURE_PINS(unit), control);
	unsigned others = unit == PRIMARY ? control & (CAPTURE_CELLS | CAPTURE_MODULE) : 0;

	if (!is_enabled(chip, unit) || is_stuck(chip, unit) || !(pins | others))
		return;

	if (others & CAPTURE_CELLS)
		capture_cells(chip, control);
	if (others & CAPTURE_MODULE)
		capture_slot(chip, unit, SLOT_MODULE, &state->module_window_us, control);
	for (unsigned input = 0; input < UNIT_PINS; input++)
		if (pins & BIT(input))
			capture_slot(chip, unit, SLOT_AIN + input, &state->pin_window_us[input], control);
	state->window_pauses = control & PAUSEBAL;
	chip->timers[TIMER_CAPTURE + unit] = chip->now_us + ASSUMED_RESULT_US;
}

void m775_finish_capture(struct chip *chip, enum unit_id unit)
{
	struct unit *state = &chip->units[unit];

	for (unsigned slot = 0; slot < APP_SLOTS; slot++) {
		if (state->captured_slots & BIT(slot))
			UNIT_REG(chip, unit, APP_RESULTS + slot) = state->captured[slot];
		else
			state->captured[slot] = INVALID_CODE;
	}
	if (state->captured_slots & ALL_CHANNELS)
		UNIT_REG(chip, unit, APP_COUNT) = state->captured_samples;
	state->captured_slots = 0;
	if (unit == PRIMARY && HAS(chip, QUIRK_LIMITS_USE_CAPTURES))
		m775_compare(chip, state->captured);
}

uint16_t m775_may_capture(const struct chip *chip, enum unit_id unit)
{
	const struct unit *state = &chip->units[unit];
	unsigned enabled = UNIT_REG(chip, unit, AIN_CFG), pins = 0;

	if (!is_enabled(chip, unit))
		return 0;
	for (unsigned input = 0; input < UNIT_PINS; input++)
		if (samples_since(chip, state->pin_window_us[input]) >= MIN_SAMPLES)
			pins |= enabled & BIT(input);
	if (unit == SECONDARY)
		return pins;

	bool cells = REG(chip, PRMM + CELL_CFG) && samples_since(chip, state->cell_window_us) >= MIN_SAMPLES;
	bool module = (enabled & AIN_MODULE) && samples_since(chip, state->module_window_us) >= MIN_SAMPLES;

	return (cells ? CAPTURE_CELLS : 0) | (module ? CAPTURE_MODULE : 0) | FIELD_PREP(CAPTURE_PINS(PRIMARY), pins);
}

void m775_start_cycle(struct chip *chip, enum unit_id unit, uint16_t control)
{
	struct unit *state = &chip->units[unit];
	bool fast = unit == SECONDARY && (control & (START_SYNC | START_FAST_VB)) == START_FAST_VB;

	if (chip->timers[TIMER_CYCLE + unit] != NEVER_US)
		return;
	if (unit == SECONDARY)
		REG(chip, SECM + SYNC_CTRL) = control & OPEN_LOAD_CHANNEL;
	if (!is_enabled(chip, unit) || is_stuck(chip, unit) || !(fast || (control & START_SYNC)))
		return;

	state->cycle_is_fast = fast;
	state->cycle_pauses = control & PAUSEBAL;
	chip->timers[TIMER_CYCLE + unit] = first_sample_us(chip, unit, control) +
					   (fast ? FAST_VB_SAMPLES : ASSUMED_SYNC_SAMPLES) * sample_us(chip);
}

void m775_finish_cycle(struct chip *chip, enum unit_id unit)
{
	struct unit *state = &chip->units[unit];
	uint16_t closed = m775_closed_switches(chip);

	for (unsigned channel = 0; channel < CHANNEL_COUNT; channel++)
		UNIT_REG(chip, unit, SYNC_RESULTS + channel) =
			unit == PRIMARY ? m775_vc_code(chip, channel, m775_vc_v(chip, channel, closed))
					: m775_vb_code(chip, channel, closed);
	state->cycle_pauses = false;
	if (!state->cycle_is_fast || !HAS(chip, QUIRK_FAST_VB_NEVER_READY))
		UNIT_REG(chip, unit, MEAS_STAT) |= SYNCRDY;
	if (state->cycle_is_fast)
		return;

	UNIT_REG(chip, unit, SYNC_NUM)++;
	m775_check_calibration(chip, unit);
	if (HAS(chip, OUT_OF_STEP) || HAS(chip, SECONDARY_STUCK))
		REG(chip, FEH_MEAS_FLT_STAT) |= MEAS_OUT_OF_STEP;
}

static void measure_period(struct chip *chip, enum unit_id unit)
{
	struct unit *state = &chip->units[unit];
	bool paused = chip->mode == MODE_SLEEP && (REG(chip, PRMM + MEAS_CFG) & PAUSE_IN_CYCLIC);
	uint16_t closed = paused ? HAS(chip, BALANCER_STUCK_ON) : m775_closed_switches(chip), codes[PER_SLOTS];
	unsigned first = unit == PRIMARY ? 0 : SLOT_AIN, end = unit == PRIMARY ? PRIMARY_PER_SLOTS : PER_SLOTS;

	for (unsigned slot = first; slot < end; slot++)
		codes[slot] = slot < CHANNEL_COUNT ? m775_vc_code(chip, slot, m775_vc_v(chip, slot, closed))
						   : m775_slot_code(chip, unit, slot);
	if (FIELD_GET(PER_UPDATE, UNIT_REG(chip, unit, PER_CTRL)) < UPDATE_HOLD || state->update_once) {
		memcpy(&UNIT_REG(chip, unit, PER_RESULTS + first), &codes[first], (end - first) * sizeof(codes[0]));
		UNIT_REG(chip, unit, PER_NUM) = state->n_periods;
		UNIT_REG(chip, unit, MEAS_STAT) |= PERRDY;
	}
	state->update_once = false;
	if (unit == PRIMARY && (chip->mode == MODE_SLEEP || !HAS(chip, QUIRK_LIMITS_USE_CAPTURES)))
		m775_compare(chip, codes);
}

/* In sleep, the periods are those of the cyclic mode. */
void m775_finish_periods(struct chip *chip, enum unit_id unit)
{
	struct unit *state = &chip->units[unit];

	if (state->period_end_us > chip->now_us)
		return;

	uint64_t length_us = period_us(chip, unit), n_periods = (chip->now_us - state->period_end_us) / length_us + 1;
	bool due = state->period_due;

	state->period_end_us += n_periods * length_us;
	state->period_due = false;
	if (is_stuck(chip, unit))
		return;

	state->n_periods += (uint16_t)n_periods;
	if (due)
		measure_period(chip, unit);
	else if (FIELD_GET(PER_UPDATE, UNIT_REG(chip, unit, PER_CTRL)) < UPDATE_HOLD)
		UNIT_REG(chip, unit, PER_NUM) = state->n_periods;
}

/* Modes of operation, supplies and the timers that move a chip along (data sheet, sections 9.2, 9.3 and 9.11). */
#include "chip.h"

#define IDLE_US (60 * US_PER_S)
#define COM_RESET_US (1024 * US_PER_MS)
#define SHORTEST_COM_LOSS_US (32 * US_PER_MS)
#define SHUTDOWN_C 170.0
#define SHUTDOWN_HYSTERESIS_K 10.0

/* By CYCLIC_TIMER or DIAG_TIMEOUT; for the former, code 1 means continuous. */
static const uint16_t periods_ms[] = { 0, 50, 100, 200, 1000, 2000, 4000, 8000 };

double m3377_supply_v(const struct chip *chip)
{
	return chip->board->config->n_cells > 0 ? chip->board->stack_v : ASSUMED_OWN_SUPPLY_V;
}

void m3377_reset(struct chip *chip, unsigned fault1_flags)
{
	uint64_t reset_pin_us = chip->reset_pin_high ? chip->state.due_us[TIMER_RESET_PIN] : NEVER_US;

	chip->state = (struct chip_state){ .first_wake_message_us = NEVER_US };
	for (enum timer timer = 0; timer < TIMER_COUNT; timer++)
		stop_timer(chip, timer);
	chip->state.due_us[TIMER_RESET_PIN] = reset_pin_us;
	chip->mode = MODE_RESET;
	m3377_load_defaults(chip);
	m3377_load_mirror(chip);
	chip->state.reg[FAULT1_STATUS] = fault1_flags | (chip->defects[QUIRK_RESET_WITHOUT_POR] ? 0 : POR);
	if (!chip->reset_pin_high)
		start_timer(chip, TIMER_READY, READY_US);
	m3377_update_balancers(chip);
	m3377_update_pins(chip);
}

void m3377_keep_alive(struct chip *chip)
{
	if (chip->mode == MODE_INIT)
		start_timer(chip, TIMER_IDLE, IDLE_US);
	if (!is_running(chip))
		return;

	start_timer(chip, TIMER_COM_LOSS, SHORTEST_COM_LOSS_US << FIELD_GET(TIMEOUT_COMM, chip->state.reg[SYS_CFG2]));
	if (policy_is_one_of(chip, POLICIES_WITHOUT_COM_RESET))
		stop_timer(chip, TIMER_COM_RESET);
	else
		start_timer(chip, TIMER_COM_RESET, COM_RESET_US);
}

static uint64_t cycle_us(const struct chip *chip)
{
	unsigned code = FIELD_GET(CYCLIC_TIMER, chip->state.reg[SYS_CFG1]);

	return code == CYCLIC_CONTINUOUS ? m3377_sequence_us(chip) : periods_ms[code] * US_PER_MS;
}

void m3377_restart_cycle(struct chip *chip)
{
	if (cycle_us(chip) > 0 && (chip->mode == MODE_NORMAL || chip->mode == MODE_SLEEP))
		start_timer(chip, TIMER_CYCLE, cycle_us(chip));
	else
		stop_timer(chip, TIMER_CYCLE);
}

void m3377_restart_diag_timer(struct chip *chip)
{
	start_timer(chip, TIMER_DIAG, periods_ms[FIELD_GET(DIAG_TIMEOUT, chip->state.reg[SYS_CFG1])] * US_PER_MS);
}

void m3377_enter(struct chip *chip, enum mode mode)
{
	uint16_t *reg = chip->state.reg;
	bool was_running = is_running(chip);

	if (chip->mode != MODE_RESET)
		reg[SYS_CFG2] = (reg[SYS_CFG2] & ~PREVIOUS_STATE) | FIELD_PREP(PREVIOUS_STATE, chip->mode);
	chip->mode = mode;
	chip->state.first_wake_message_us = NEVER_US;
	reg[SYS_DIAG] = 0;
	stop_timer(chip, TIMER_DIAG);
	stop_timer(chip, TIMER_SHUNT_OPEN);
	stop_timer(chip, TIMER_IDLE);
	stop_timer(chip, TIMER_WAKE);
	if (!is_running(chip)) {
		stop_timer(chip, TIMER_COM_LOSS);
		stop_timer(chip, TIMER_COM_RESET);
	}
	if (!was_running)
		m3377_keep_alive(chip);
	m3377_restart_cycle(chip);
}

void m3377_request_sleep(struct chip *chip)
{
	uint16_t config = chip->state.reg[SYS_CFG1];

	if (config & I_MEAS_EN && FIELD_GET(CYCLIC_TIMER, config) == CYCLIC_CONTINUOUS)
		m3377_violation(chip, "Sleep was entered with continuous conversions and the current channel on");
	if (timer_runs(chip, TIMER_CONVERSION) && !chip->state.averaging) {
		chip->state.due_us[TIMER_SLEEP] = chip->state.due_us[TIMER_CONVERSION];
		return;
	}
	m3377_abort_conversion(chip);
	m3377_enter(chip, MODE_SLEEP);
}

static void wake(struct chip *chip)
{
	struct chip_state *state = &chip->state;

	if (!chip->defects[QUIRK_OLD_ANSWER_AFTER_WAKE])
		state->next_answer = (struct message){ 0 };
	if (chip->defects[QUIRK_COUNTER_RESTARTS_ON_WAKE])
		state->counter = 0;
	if (chip->mode == MODE_SLEEP)
		state->counter_awaits_read = state->counter_awaits_reset = true;
	state->overcurrent_history = 0;
	m3377_enter(chip, chip->mode == MODE_SLEEP ? MODE_NORMAL : MODE_INIT);
}

static void halt(struct chip *chip, enum mode mode)
{
	m3377_reset(chip, POR);
	stop_timer(chip, TIMER_READY);
	chip->mode = mode;
}

static void watch_power(struct chip *chip)
{
	const struct variant *variant = chip->variant;
	double supply_v = m3377_supply_v(chip), die_c = chip->board->die_c;
	uint16_t *reg = chip->state.reg;

	if (chip->mode == MODE_OFF) {
		if (supply_v > variant->on_v[chip->chain->tpl])
			m3377_reset(chip, POR);
	} else if (supply_v < variant->off_v[chip->chain->tpl]) {
		halt(chip, MODE_OFF);
	} else if (chip->mode == MODE_OVERHEATED) {
		if (die_c < SHUTDOWN_C - SHUTDOWN_HYSTERESIS_K)
			m3377_reset(chip, POR);
		reg[FAULT2_STATUS] |= IC_TSD_FLT;
	} else if (die_c >= SHUTDOWN_C && !is_dormant(chip)) {
		halt(chip, MODE_OVERHEATED);
		reg[FAULT2_STATUS] |= IC_TSD_FLT;
	}

	if (supply_v > variant->high_v)
		reg[FAULT1_STATUS] |= VPWR_OV_FLT;
	if (supply_v < variant->low_v)
		reg[FAULT1_STATUS] |= VPWR_LV_FLT;
}

/* These flags come back at once when the host clears them while their cause lasts. */
static void watch_monitors(struct chip *chip)
{
	const uint16_t *defects = chip->defects;
	uint16_t *reg = chip->state.reg;

	if (defects[OSCILLATOR] && !policy_is_one_of(chip, POLICIES_WITHOUT_OSC_MONITOR)) {
		if (chip->mode == MODE_SLEEP && !policy_is_one_of(chip, POLICIES_WITHOUT_OSC_RESET))
			m3377_reset(chip, RESET_FLT);
		reg[FAULT2_STATUS] |= OSC_ERR_FLT;
	}
	reg[FAULT1_STATUS] |= defects[QUIRK_EEPROM_FITTED] ? 0 : I2C_ERR_FLT;
	reg[FAULT2_STATUS] |= defects[VCOM_HIGH] * VCOM_OV_FLT | defects[VCOM_LOW] * VCOM_UV_FLT |
			      defects[VANA_LOW] * VANA_UV_FLT | defects[GROUND_LOSS] * GND_LOSS_FLT |
			      defects[FUSE_DOUBLE_ERROR] * DED_ERR_FLT | defects[FUSE_LOAD] * FUSE_ERR_FLT;
	reg[FUSE_MIRROR_CNTL] |= defects[FUSE_SINGLE_ERROR] * SEC_ERR_FLT;
	if (chip->variant->has_pre_regulator) {
		reg[FAULT3_STATUS] |= defects[VCP_LOW] * VCP_UV;
		reg[SYS_CFG2] |= defects[VPRE_LOW] * VPRE_UV;
	}
	if (defects[SHUNT_OPEN] && reg[SYS_DIAG] & ISENSE_OL_DIAG && !timer_runs(chip, TIMER_SHUNT_OPEN))
		reg[FAULT1_STATUS] |= IS_OL_FLT;
}

void m3377_settle(struct chip *chip)
{
	watch_power(chip);
	watch_monitors(chip);
	m3377_update_balancers(chip);
	m3377_update_pins(chip);
	m3377_update_gain(chip);
	if (chip->mode == MODE_SLEEP && m3377_has_wake_fault(chip)) {
		wake(chip);
		chip->woke_by_itself = chip->chain->tpl;
		m3377_update_pins(chip);
	}
}

static enum timer next_timer(const struct chip *chip)
{
	enum timer next = 0;

	for (enum timer timer = 1; timer < TIMER_COUNT; timer++)
		if (chip->state.due_us[timer] < chip->state.due_us[next])
			next = timer;
	return next;
}

/* Until the next event the board stands still, so one check speaks for all the cycles up to then but the last. */
static void run_cycle(struct chip *chip, uint64_t until_us)
{
	uint64_t period_us = cycle_us(chip);

	if (!chip->state.converting)
		m3377_check_limits(chip);
	if (chip->mode == MODE_SLEEP && chip->board->die_c >= SHUTDOWN_C)
		chip->state.reg[FAULT2_STATUS] |= IC_TSD_FLT;

	uint64_t horizon_us = CLAMP(chip->state.due_us[next_timer(chip)], chip->now_us, until_us);
	uint64_t n_cycles = MAX((horizon_us - chip->now_us) / period_us, UINT64_C(1));

	if (chip->mode == MODE_SLEEP)
		n_cycles = m3377_count_in_sleep(chip, m3377_has_wake_fault(chip) ? 1 : n_cycles);
	start_timer(chip, TIMER_CYCLE, n_cycles * period_us);
}

static void fire(struct chip *chip, enum timer timer, uint64_t until_us)
{
	uint16_t *reg = chip->state.reg;

	switch (timer) {
	case TIMER_RESET_PIN:
		m3377_reset(chip, RESET_FLT);
		chip->state.reset_by_host = true;
		break;
	case TIMER_READY:
		m3377_enter(chip, MODE_INIT);
		break;
	case TIMER_WAKE:
		wake(chip);
		break;
	case TIMER_CONVERSION:
		m3377_finish_conversion(chip);
		break;
	case TIMER_SLEEP:
		m3377_request_sleep(chip);
		break;
	case TIMER_IDLE:
		reg[FAULT2_STATUS] |= IDLE_MODE_FLT;
		m3377_enter(chip, MODE_IDLE);
		break;
	case TIMER_COM_LOSS:
		reg[FAULT1_STATUS] |= COM_LOSS_FLT;
		break;
	case TIMER_COM_RESET:
		m3377_reset(chip, RESET_FLT | COM_LOSS_FLT);
		break;
	case TIMER_DIAG:
		reg[FAULT3_STATUS] |= DIAG_TO_FLT;
		m3377_enter(chip, MODE_NORMAL);
		break;
	case TIMER_BALANCE:
		m3377_expire_balancers(chip);
		break;
	case TIMER_EEPROM:
		m3377_finish_eeprom(chip);
		break;
	case TIMER_CYCLE:
		run_cycle(chip, until_us);
		break;
	default:
		break;
	}
}

static void pass_time(struct chip *chip, uint64_t until_us)
{
	if (until_us <= chip->now_us)
		return;

	for (unsigned left = chip->board->bleeding; left; left &= left - 1)
		chip->board->bled_s[__builtin_ctz(left)] += (double)(until_us - chip->now_us) / US_PER_S;
	m3377_count_charge(chip, until_us);
	chip->now_us = until_us;
}

void m3377_run(struct chip *chip, uint64_t until_us)
{
	until_us = MAX(until_us, chip->now_us);
	for (;;) {
		m3377_settle(chip);

		enum timer timer = next_timer(chip);

		if (chip->state.due_us[timer] > until_us)
			break;
		pass_time(chip, chip->state.due_us[timer]);
		stop_timer(chip, timer);
		fire(chip, timer, until_us);
	}
	pass_time(chip, until_us);
}

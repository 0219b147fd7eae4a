/* Reset, sleep and waking, and the passing of time in one chip. */
#include "chip.h"

#define WAKE_US 2400
#define FALL_ASLEEP_US 300
#define TIMEOUT_STEP_US (10 * US_PER_MS)

static void stop_work(struct chip *chip)
{
	for (enum timer timer = 0; timer < TIMER_COUNT; timer++)
		if (timer != TIMER_BALANCE_TICK && timer != TIMER_CHECKSUMS)
			chip->timers[timer] = NEVER_US;
	for (enum unit_id unit = 0; unit < UNIT_COUNT; unit++) {
		UNIT_REG(chip, unit, MEAS_CFG) &= ~MEASEN;
		m775_stop_unit(chip, unit);
	}
	REG(chip, I2C_STAT) = 0;
	chip->message_count = 0;
	m775_update_checksums(chip);
}

/* Every reset ends in deep sleep. */
void m775_reset(struct chip *chip, enum por_reason reason)
{
	uint16_t storage[] = { REG(chip, SYS_DS_STORAGE0), REG(chip, SYS_DS_STORAGE0 + 1) };
	bool supply_lost = reason == POR_RESET || reason == POR_VBAT_UV;

	m775_reset_registers(chip);
	for (unsigned i = 0; i < ARRAY_SIZE(storage) && !supply_lost; i++)
		REG(chip, SYS_DS_STORAGE0 + i) = storage[i];
	REG(chip, FEH_POR_REASON) = reason;
	chip->mode = MODE_DEEP_SLEEP;
	chip->deaf_until_us = 0;
	chip->wakes_others = false;
	chip->timers[TIMER_BALANCE_TICK] = chip->timers[TIMER_CHECKSUMS] = NEVER_US;
	stop_work(chip);
	m775_settle_balancing(chip);
	m775_settle_pins(chip);
}

void m775_wake(struct chip *chip, uint16_t reason)
{
	if (chip->mode == MODE_ACTIVE || chip->shut_down)
		return;

	if (chip->mode == MODE_DEEP_SLEEP) {
		chip->started_us = chip->now_us;
		m775_check_calibration(chip, PRIMARY);
		m775_check_calibration(chip, SECONDARY);
		m775_finish_self_test(chip);
	} else {
		bool cyclic = reason != WAKEUP_BY_LINK && REG(chip, SYS_CYC_WAKEUP_CFG);

		REG(chip, SYS_MODE) = FIELD_PREP(MODE_PREVIOUS, cyclic ? MODE_CODE_CYCLIC : MODE_CODE_SLEEP);
	}
	for (enum unit_id unit = 0; unit < UNIT_COUNT; unit++)
		chip->units[unit].period_end_us = NEVER_US;
	REG(chip, FEH_WAKEUP_REASON) |= reason;
	chip->mode = MODE_ACTIVE;
	chip->deaf_until_us = chip->now_us + WAKE_US;
	m775_keep_alive(chip);
}

static void fall_asleep(struct chip *chip)
{
	chip->mode = MODE_SLEEP;
	stop_work(chip);
	if (HAS(chip, QUIRK_SLEEP_STOPS_BALANCING))
		REG(chip, BAL_GLOB_CFG) &= ~BAL_ENABLE;
	for (enum unit_id unit = 0; unit < UNIT_COUNT && REG(chip, SYS_CYC_WAKEUP_CFG); unit++)
		m775_start_periods(chip, unit);
}

void m775_request_mode(struct chip *chip, unsigned code)
{
	if (code == MODE_CODE_SLEEP)
		fall_asleep(chip);
	else if (code == MODE_CODE_DEEP_SLEEP)
		m775_reset(chip, POR_DEEP_SLEEP);
	else
		return;
	chip->deaf_until_us = chip->now_us + FALL_ASLEEP_US;
}

void m775_keep_alive(struct chip *chip)
{
	uint16_t setting = REG(chip, SYS_COM_TO_CFG);

	if (chip->mode != MODE_ACTIVE || FIELD_GET(TIMEOUT_KEY, setting) == TIMEOUT_DISABLED)
		chip->timers[TIMER_TIMEOUT] = NEVER_US;
	else
		chip->timers[TIMER_TIMEOUT] = chip->now_us + MAX(setting & TIMEOUT_STEPS, 1) * TIMEOUT_STEP_US;
}

/* Without COMTOEN the chip returns to the mode that it came from, and deep sleep is a reset too. */
static void time_out(struct chip *chip)
{
	if ((REG(chip, FEH_COM_FLT_POR_CFG) & COM_TIMEOUT) ||
	    FIELD_GET(MODE_PREVIOUS, REG(chip, SYS_MODE)) == MODE_CODE_DEEP_SLEEP) {
		m775_reset(chip, POR_TIMEOUT);
		return;
	}
	REG(chip, FEH_COM_FLT_STAT) |= COM_TIMEOUT;
	fall_asleep(chip);
}

static void check_supply(struct chip *chip)
{
	bool starved = chip->board->stack_v < ASSUMED_VBAT_OFF_V, overheated = chip->board->die_c >= ASSUMED_SHUTDOWN_C;

	if ((starved || overheated) && !chip->shut_down)
		m775_reset(chip, starved ? POR_VBAT_UV : POR_OVERHEATED);
	chip->shut_down = starved || overheated;
}

void m775_settle(struct chip *chip)
{
	check_supply(chip);
	m775_settle_balancing(chip);
	m775_settle_pins(chip);
	if (chip->mode != MODE_DEEP_SLEEP)
		m775_check_faults(chip);
}

static void expire(struct chip *chip, enum timer timer)
{
	chip->timers[timer] = NEVER_US;
	if (timer == TIMER_TIMEOUT)
		time_out(chip);
	else if (timer == TIMER_BALANCE_TICK)
		m775_balance_tick(chip);
	else if (timer < TIMER_CYCLE)
		m775_finish_capture(chip, timer - TIMER_CAPTURE);
	else if (timer < TIMER_SELF_TEST)
		m775_finish_cycle(chip, timer - TIMER_CYCLE);
	else if (timer == TIMER_SELF_TEST)
		m775_finish_self_test(chip);
	else if (timer == TIMER_CHECKSUMS)
		m775_update_checksums(chip);
	else
		m775_finish_i2c(chip);
}

static uint64_t next_event_us(const struct chip *chip)
{
	uint64_t next_us = NEVER_US;

	for (enum timer timer = 0; timer < TIMER_COUNT; timer++)
		next_us = MIN(next_us, chip->timers[timer]);
	for (enum unit_id unit = 0; unit < UNIT_COUNT; unit++)
		if (chip->units[unit].period_due)
			next_us = MIN(next_us, chip->units[unit].period_end_us);
	return next_us;
}

/* The board stands still during a run, so only the first period after a change is worked out. The rest are counted. */
void m775_run(struct chip *chip, uint64_t until_us)
{
	m775_settle(chip);
	chip->units[PRIMARY].period_due = chip->units[SECONDARY].period_due = true;
	while (chip->now_us < until_us) {
		uint64_t event_us = next_event_us(chip), next_us = MIN(event_us, until_us);

		m775_average(chip, next_us);
		m775_bleed(chip, next_us);
		chip->now_us = next_us;
		m775_finish_periods(chip, SECONDARY);
		m775_finish_periods(chip, PRIMARY);
		if (next_us < event_us)
			break;
		for (enum timer timer = 0; timer < TIMER_COUNT; timer++)
			if (chip->timers[timer] <= next_us)
				expire(chip, timer);
		m775_settle(chip);
	}
	chip->board->bleeding = m775_closed_switches(chip);
}

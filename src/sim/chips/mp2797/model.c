/* The MP2797 model's life: power, reset, the passing of time, and defects. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "chip.h"

#define NSHDN_DEGLITCH_US 8000
#define WAKE_UP_US 5000
#define WDT_PULSE_US 10000
#define DIE_SHUTDOWN_C 140.0
#define LONGEST_DEGLITCH_READINGS 16
#define MAX_SETTLE_ROUNDS 4

static const char *const defect_names[DEFECT_COUNT + 1] = {
	[DEFECT_REGIN_LOW] = "regin_low",
	[DEFECT_3V3_LOW] = "3v3_low",
	[DEFECT_VDD_LOW] = "vdd_low",
	[DEFECT_ADC_READS_HIGH] = "adc_reads_high",
	[DEFECT_ADC_READS_LOW] = "adc_reads_low",
	[DEFECT_OTP_CRC] = "otp_crc",
	[DEFECT_MTP_CRC] = "mtp_crc",
	[DEFECT_PACKP_SHORT] = "packp_short",
	[DEFECT_SOFT_START_OVERLOAD] = "soft_start_overload",
	[DEFECT_FET_TIMEOUT] = "fet_timeout",
	[DEFECT_CHG_DRIVER_STUCK] = "chg_driver_stuck",
	[DEFECT_DSG_DRIVER_STUCK] = "dsg_driver_stuck",
	[DEFECT_OPEN_WIRE_HANGS] = "open_wire_hangs",
	[DEFECT_BALANCE_OPEN] = "balance_open",
	[DEFECT_BALANCE_STUCK] = "balance_stuck",
	[DEFECT_LARGE_FILTER] = "large_filter_resistors",
	[DEFECT_PROGRAMMING_VOLTAGE] = "programming_voltage",
	[QUIRK_CRC_FLIPPED] = "quirk_crc_flipped",
	[QUIRK_NACK_BAD_CRC] = "quirk_nack_bad_crc",
	[QUIRK_NO_BURST] = "quirk_no_burst",
	[QUIRK_BURST_SURVIVES_WRITES] = "quirk_burst_survives_writes",
	[QUIRK_SCAN_RESTARTS] = "quirk_scan_restarts",
	[QUIRK_SLOW_SCAN] = "quirk_slow_scan",
	[QUIRK_SLOW_OPEN_WIRE] = "quirk_slow_open_wire",
	[QUIRK_ONE_OPEN_WIRE] = "quirk_one_open_wire",
	[QUIRK_OPEN_WIRE_AT_WAKE_UP] = "quirk_open_wire_at_wake_up",
	[QUIRK_TASKS_RUN_ON] = "quirk_tasks_run_on",
	[QUIRK_LIVE_BALANCE_LIST] = "quirk_live_balance_list",
	[QUIRK_FLAGS_WITHOUT_ENABLE] = "quirk_flags_without_enable",
	[QUIRK_NO_RELATCH] = "quirk_no_relatch",
	[QUIRK_DEAD_FLAG_LOST] = "quirk_dead_flag_lost",
	[QUIRK_DSG_ON_EARLY] = "quirk_dsg_on_early",
	[QUIRK_SLOW_STANDBY_EXIT] = "quirk_slow_standby_exit",
	[QUIRK_INVERTED_CURRENT] = "quirk_inverted_current",
	[QUIRK_SLOW_CLOCK] = "quirk_slow_clock",
};

void mpsim_violation(struct sim_chips *chip, const char *rule)
{
	if (!chip->host_unaware && chip->n_violations++ == 0)
		chip->first_violation = rule;
}

static void power_down(struct sim_chips *chip)
{
	chip->running = false;
	memset(&chip->v, 0, sizeof(chip->v));
	for (unsigned timer = TIMER_WAKE; timer < TIMER_COUNT; timer++)
		stop_timer(chip, timer);
	if (has(chip, QUIRK_DEAD_FLAG_LOST))
		chip->dead_logged = false;
	chip->board->charge_fet = chip->board->discharge_fet = false;
	chip->board->bleeding = chip->stuck_switches;
	chip->board->output_levels = 0;
}

static void power_up(struct sim_chips *chip)
{
	chip->running = true;
	chip->host_must_wait = false;
	memcpy(chip->v.reg, chip->defaults, sizeof(chip->defaults));
	if (has(chip, QUIRK_CRC_FLIPPED))
		chip->v.reg[COMM_CFG] ^= USE_COMM_CRC;
	put(chip, RD_NTC_DIE, DIE_TEMP_ANA_EVENT, chip->overheated_once);
	put(chip, NVM_CRC_STATUS, MEMORY_CRC_ERROR, has(chip, DEFECT_MTP_CRC));
	put(chip, OTP_CRC_STATUS, MEMORY_CRC_ERROR, has(chip, DEFECT_OTP_CRC));
	if (has(chip, DEFECT_OTP_CRC))
		mpsim_otp_check_done(chip);
	if (has(chip, QUIRK_OPEN_WIRE_AT_WAKE_UP)) {
		put(chip, SELF_CFG, OPEN_WIRE_PON, 1);
		mpsim_open_wire_start(chip);
	}
}

static void power_settle(struct sim_chips *chip)
{
	chip->overheated = chip->board->die_c >= (chip->overheated ? DIE_RESTART_C : DIE_SHUTDOWN_C);
	chip->overheated_once |= chip->overheated;
	chip->starved = chip->board->stack_v < (chip->starved ? VTOP_RESTART_V : VTOP_SHUTDOWN_V);

	bool collapsed = chip->overheated || chip->starved;
	bool held = collapsed || chip->shut_down || chip->wdt_pin_high || ticking(chip, TIMER_WAKE);

	if (held && chip->running) {
		chip->host_unaware |= collapsed;
		power_down(chip);
	} else if (!held && !chip->running) {
		power_up(chip);
	}
}

void mpsim_watchdog_reset(struct sim_chips *chip)
{
	chip->host_unaware = true;
	power_down(chip);
	start_timer(chip, TIMER_WAKE, WDT_PULSE_US);
}

void mpsim_settle(struct sim_chips *chip)
{
	power_settle(chip);
	if (!chip->running)
		return;

	mpsim_gpio_settle(chip);
	/* The current limits depend on the mode and the MOSFETs, which depend on the limits in turn. */
	for (unsigned round = 0; round < MAX_SETTLE_ROUNDS; round++) {
		enum power_state state = power_state(chip);
		unsigned on = chip->v.fets.on;

		mpsim_current_settle(chip);
		mpsim_interrupts_settle(chip);
		mpsim_faults_settle(chip);
		mpsim_fets_settle(chip);
		if (state == power_state(chip) && on == chip->v.fets.on)
			break;
		mpsim_gpio_settle(chip);
	}
	mpsim_monitor_settle(chip);
	mpsim_counter_settle(chip);
	mpsim_balance_settle(chip);
	mpsim_scheduler_settle(chip);
	mpsim_detectors_settle(chip);
	mpsim_interrupts_show(chip);
}

static void shutdown_begins(struct sim_chips *chip)
{
	chip->shut_down = true;
}

static void fire(struct sim_chips *chip, unsigned timer)
{
	/* The rest only mark a moment at which to settle. */
	static void (*const handlers[TIMER_RETRY])(struct sim_chips * chip) = {
		[TIMER_SHUTDOWN] = shutdown_begins,
		[TIMER_WATCHDOG] = mpsim_watchdog_expired,
		[TIMER_MONITOR] = mpsim_monitor_read,
		[TIMER_SCAN] = mpsim_scan_step,
		[TIMER_COUNTER] = mpsim_counter_window_done,
		[TIMER_BALANCE] = mpsim_balance_step,
		[TIMER_OPEN_WIRE] = mpsim_open_wire_done,
		[TIMER_OTP] = mpsim_otp_check_done,
		[TIMER_STORE] = mpsim_store_done,
		[TIMER_FET] = mpsim_turn_on_step,
		[TIMER_RAMP_LIMIT] = mpsim_turn_on_fails,
		[TIMER_STANDBY_EXIT] = mpsim_standby_exit,
	};

	stop_timer(chip, timer);
	if (timer >= TIMER_DETECTOR)
		mpsim_detector_step(chip, timer - TIMER_DETECTOR);
	else if (timer >= TIMER_RETRY)
		mpsim_retry_step(chip, timer - TIMER_RETRY);
	else if (handlers[timer])
		handlers[timer](chip);

	/* A conversion in the middle of a scan changes nothing but its result. */
	if (timer != TIMER_SCAN || !ticking(chip, TIMER_SCAN))
		mpsim_settle(chip);
}

static void pass_time(struct sim_chips *chip, uint64_t until_us)
{
	if (until_us <= chip->now_us)
		return;

	double duration_s = (double)(until_us - chip->now_us) / US_PER_S;

	for (unsigned left = chip->board->bleeding; left; left &= left - 1)
		chip->board->bled_s[__builtin_ctz(left)] += duration_s;
	mpsim_counter_integrate(chip, duration_s);
	chip->now_us = until_us;
}

static unsigned next_timer(const struct sim_chips *chip, unsigned ignored)
{
	unsigned next = TIMER_SHUTDOWN;

	for (unsigned timer = next + 1; timer < TIMER_COUNT; timer++)
		if (chip->due_us[timer] < chip->due_us[next] && !(ignored & BIT(timer)))
			next = timer;
	return next;
}

/* The board stands still within one advance, so once every deglitch filter has run out, more readings tell nothing. */
static void skip_readings(struct sim_chips *chip, uint64_t now_us)
{
	uint64_t until_us = MIN(now_us, chip->due_us[next_timer(chip, BIT(TIMER_MONITOR) | BIT(TIMER_COUNTER))]);
	uint64_t period_us = mpsim_monitor_period_us(chip);

	if (chip->due_us[TIMER_MONITOR] < until_us)
		chip->due_us[TIMER_MONITOR] += (until_us - chip->due_us[TIMER_MONITOR]) / period_us * period_us;
}

void mpsim_advance(struct sim_chips *chip, uint64_t now_us)
{
	unsigned quiet_readings = 0;

	mpsim_settle(chip);
	for (unsigned timer; chip->due_us[timer = next_timer(chip, 0)] <= now_us;) {
		uint32_t faults = chip->v.faults;

		pass_time(chip, chip->due_us[timer]);
		fire(chip, timer);
		if (timer == TIMER_COUNTER)
			continue;
		quiet_readings = timer == TIMER_MONITOR && faults == chip->v.faults ? quiet_readings + 1 : 0;
		if (quiet_readings > LONGEST_DEGLITCH_READINGS)
			skip_readings(chip, now_us);
	}
	pass_time(chip, now_us);
}

static void set_nshdn(struct sim_chips *chip, bool high)
{
	if (high == chip->nshdn_high)
		return;

	chip->nshdn_high = high;
	if (!high) {
		start_timer(chip, TIMER_SHUTDOWN, NSHDN_DEGLITCH_US);
		return;
	}
	stop_timer(chip, TIMER_SHUTDOWN);
	if (chip->shut_down) {
		chip->shut_down = chip->host_unaware = false;
		chip->host_must_wait = true;
		start_timer(chip, TIMER_WAKE, WAKE_UP_US);
	}
}

/* The reset pin is WDT, pulled high from outside. */
static void set_pin(struct sim_chips *chip, enum sim_pin pin, bool high, uint64_t now_us)
{
	mpsim_advance(chip, now_us);
	if (pin == SIM_PIN_SHUTDOWN)
		set_nshdn(chip, high);
	else
		chip->wdt_pin_high = high && (!chip->running || get(chip, PINS_CFG, WDT_RST_EN));
	mpsim_settle(chip);
}

static void reset(struct sim_chips *chip, UNUSED size_t module)
{
	chip->host_unaware = true;
	power_down(chip);
	mpsim_settle(chip);
}

static int set_defect(struct sim_chips *chip, size_t module, const char *name, unsigned where, bool present)
{
	unsigned defect = 0;

	while (defect < DEFECT_COUNT && strcmp(name, defect_names[defect]) != 0)
		defect++;
	if (defect == DEFECT_COUNT)
		return -ENOENT;
	if (module != 0)
		return -ERANGE;

	if (defect == DEFECT_BALANCE_OPEN || defect == DEFECT_BALANCE_STUCK) {
		uint16_t *switches = defect == DEFECT_BALANCE_OPEN ? &chip->open_switches : &chip->stuck_switches;

		if (where >= MODULE_MAX_CELLS)
			return -ERANGE;
		*switches = present ? *switches | BIT(where) : *switches & ~BIT(where);
		chip->board->bleeding = chip->stuck_switches;
	} else if (has(chip, defect) != present) {
		chip->defects ^= UINT64_C(1) << defect;
		if (defect == QUIRK_CRC_FLIPPED && chip->running)
			chip->v.reg[COMM_CFG] ^= USE_COMM_CRC;
		if (defect == DEFECT_MTP_CRC && chip->running)
			put(chip, NVM_CRC_STATUS, MEMORY_CRC_ERROR, present);
	}
	mpsim_settle(chip);
	return 0;
}

static uint16_t peek(struct sim_chips *chip, UNUSED size_t module, unsigned address)
{
	if (address == PEEK_MTP_STORES)
		return chip->mtp_stores;
	if (address == PEEK_MTP_COMMANDS)
		return chip->mtp_commands;
	return address < REGISTER_COUNT ? chip->v.reg[address] : 0;
}

static unsigned violations(struct sim_chips *chip, const char **first)
{
	if (first)
		*first = chip->first_violation;
	return chip->n_violations;
}

static int create(const struct chain_config *chain, struct sim_board *boards, uint64_t now_us, struct sim_chips **ret)
{
	if (chain->n_modules != 1 || (chain->bus.type != BUS_I2C && chain->bus.type != BUS_SPI))
		return -EINVAL;

	struct sim_chips *chip = calloc(1, sizeof(*chip));

	if (!chip)
		return -ENOMEM;
	chip->board = boards;
	chip->bus = chain->bus.type;
	chip->now_us = now_us;
	chip->nshdn_high = true;
	stop_timer(chip, TIMER_SHUTDOWN);
	mpsim_factory_defaults(chip, &chain->bus);
	power_down(chip);
	power_up(chip);
	*ret = chip;
	return 0;
}

static void destroy(struct sim_chips *chip)
{
	free(chip);
}

const struct sim_model mp2797_model = {
	.chips = (const char *const[]){ "mp2797", NULL },
	.create = create,
	.destroy = destroy,
	.advance = mpsim_advance,
	.i2c = mpsim_i2c,
	.spi = mpsim_spi,
	.set_pin = set_pin,
	.alert_pin_high = mpsim_alert_pin_high,
	.reset = reset,
	.set_defect = set_defect,
	.defects = defect_names,
	.peek = peek,
	.violations = violations,
};

/* The balancing switches, with their timers, PWM and stops. */
#include "chip.h"

#define TICK_US (10 * US_PER_S)
#define PWM_PERIOD_US (500 * US_PER_MS)
#define DUTY_STEPS 4

/* A switch is closed for the first `on_us` of each period; its own clock is `lead_us` ahead of the chip's. */
struct pwm {
	uint64_t period_us, on_us, lead_us;
};

static bool is_discharging(const struct chip *chip)
{
	return REG(chip, BAL_AUTO_DISCHRG_CTRL) == DISCHARGE_START;
}

static struct pwm pwm_of(const struct chip *chip, unsigned channel)
{
	unsigned duty = FIELD_GET(BAL_DUTY, REG(chip, BAL_TMR_CH0 + channel)) + 1;
	uint64_t on_us = duty * PWM_PERIOD_US / DUTY_STEPS;

	if (is_discharging(chip) || (HAS(chip, BALANCER_STUCK_ON) & BIT(channel)))
		return (struct pwm){ PWM_PERIOD_US, PWM_PERIOD_US, 0 };
	if (HAS(chip, QUIRK_ODD_EVEN_ALTERNATE))
		return (struct pwm){ 2 * PWM_PERIOD_US, on_us, channel % 2 * PWM_PERIOD_US };
	return (struct pwm){ PWM_PERIOD_US, on_us, 0 };
}

static uint64_t closed_so_far_us(const struct chip *chip, struct pwm pwm, uint64_t at_us)
{
	uint64_t own_us = at_us - chip->started_us + pwm.lead_us;

	return own_us / pwm.period_us * pwm.on_us + MIN(own_us % pwm.period_us, pwm.on_us);
}

static uint16_t conducting(const struct chip *chip)
{
	return (chip->driven & ~HAS(chip, BALANCER_OPEN)) | HAS(chip, BALANCER_STUCK_ON);
}

uint16_t m775_closed_switches(const struct chip *chip)
{
	uint16_t closed = 0;

	for (unsigned rest = conducting(chip); rest; rest &= rest - 1) {
		unsigned channel = (unsigned)__builtin_ctz(rest);
		struct pwm pwm = pwm_of(chip, channel);

		if ((chip->now_us - chip->started_us + pwm.lead_us) % pwm.period_us < pwm.on_us)
			closed |= BIT(channel);
	}
	return closed;
}

void m775_bleed(struct chip *chip, uint64_t until_us)
{
	for (unsigned rest = conducting(chip); rest; rest &= rest - 1) {
		unsigned channel = (unsigned)__builtin_ctz(rest);
		struct pwm pwm = pwm_of(chip, channel);
		uint64_t closed_us = closed_so_far_us(chip, pwm, until_us) - closed_so_far_us(chip, pwm, chip->now_us);

		chip->board->bled_s[channel] += (double)closed_us / US_PER_S;
	}
}

static uint16_t enabled_channels(const struct chip *chip)
{
	return REG(chip, BAL_GLOB_CFG) & BAL_ENABLE ? REG(chip, BAL_CH_CFG) : 0;
}

/* The chip's own way of ending balancing, which counts as finished once no channel is left. */
static void stop(struct chip *chip, unsigned address, uint16_t bits)
{
	bool was_on = enabled_channels(chip);

	REG(chip, address) &= ~bits;
	if (was_on && !enabled_channels(chip)) {
		REG(chip, BAL_STAT1) |= BAL_FINISHED;
		m775_raise(chip, EVENT_BALANCED);
	}
}

void m775_balance_tick(struct chip *chip)
{
	uint16_t setting = REG(chip, BAL_GLOB_CFG);

	if (REG(chip, BAL_GLOB_TO_TMR) > 0)
		REG(chip, BAL_GLOB_TO_TMR)--;
	if (!(setting & BAL_ENABLE))
		return;
	if (REG(chip, BAL_PRE_TMR) > 0) {
		REG(chip, BAL_PRE_TMR)--;
		return;
	}
	for (unsigned channel = 0; channel < CHANNEL_COUNT && (setting & BAL_CHANNEL_TIMERS); channel++)
		if ((REG(chip, BAL_CH_CFG) & BIT(channel)) && (REG(chip, BAL_TMR_CH0 + channel) & BAL_TIME))
			REG(chip, BAL_TMR_CH0 + channel)--;
}

void m775_stop_at_undervoltage(struct chip *chip, uint16_t below_uv0, uint16_t below_uv1)
{
	uint16_t setting = REG(chip, BAL_GLOB_CFG);

	if (setting & BAL_STOP_AT_UV0) {
		REG(chip, BAL_CH_UV0_STAT) |= below_uv0 & enabled_channels(chip);
		stop(chip, BAL_CH_CFG, below_uv0 & enabled_channels(chip));
	}
	if ((setting & BAL_STOP_AT_UV1) && (setting & BAL_ENABLE) && below_uv1) {
		REG(chip, BAL_GLOB_UV1_STAT) |= below_uv1;
		stop(chip, BAL_GLOB_CFG, BAL_ENABLE);
	}
}

/* A thermistor below its pull-up gives less as it warms, so the lower limit is taken for the hot one. */
void m775_follow_temperature(struct chip *chip, uint16_t pins_over, uint16_t pins_under)
{
	unsigned pin = BIT(FIELD_GET(BAL_TEMPERATURE_INPUT, REG(chip, BAL_GLOB_CFG)));
	bool swapped = HAS(chip, QUIRK_HOT_IS_HIGH);

	if ((swapped ? pins_over : pins_under) & pin)
		REG(chip, BAL_STAT1) |= BAL_HELD;
	else if ((swapped ? pins_under : pins_over) & pin)
		REG(chip, BAL_STAT1) &= ~BAL_HELD;
}

static void end_expired(struct chip *chip)
{
	if (REG(chip, BAL_GLOB_TO_TMR) == 0)
		stop(chip, BAL_GLOB_CFG, BAL_ENABLE);
	else if (chip->timers[TIMER_BALANCE_TICK] == NEVER_US)
		chip->timers[TIMER_BALANCE_TICK] = chip->now_us + TICK_US - (chip->now_us - chip->started_us) % TICK_US;

	for (unsigned rest = enabled_channels(chip); rest; rest &= rest - 1)
		if (!(REG(chip, BAL_TMR_CH0 + __builtin_ctz(rest)) & BAL_TIME))
			stop(chip, BAL_CH_CFG, BIT(__builtin_ctz(rest)));
}

static bool is_paused(const struct chip *chip)
{
	for (enum unit_id unit = 0; unit < UNIT_COUNT; unit++)
		if (chip->units[unit].window_pauses || chip->units[unit].cycle_pauses)
			return true;
	return false;
}

/* Returns the switches that stay on. */
static uint16_t check_switches(struct chip *chip, uint16_t driven)
{
	uint16_t shorted = driven & HAS(chip, BALANCER_SHORT);
	uint16_t faulty = shorted | (driven & HAS(chip, BALANCER_OPEN)) | (~driven & HAS(chip, BALANCER_STUCK_ON));

	if (faulty && chip->mode != MODE_DEEP_SLEEP) {
		REG(chip, BAL_SWITCH_FLT_STAT) |= faulty;
		REG(chip, FEH_ANA_FLT_STAT) |= ANA_BALANCING;
		stop(chip, BAL_CH_CFG, shorted);
	}
	return driven & ~shorted;
}

void m775_settle_balancing(struct chip *chip)
{
	uint16_t *status = &REG(chip, BAL_STAT1), driven;

	end_expired(chip);
	*status &= BAL_FINISHED | (REG(chip, BAL_GLOB_CFG) & BAL_BY_TEMPERATURE ? BAL_HELD : 0);
	if ((REG(chip, BAL_GLOB_CFG) & BAL_ENABLE) && REG(chip, BAL_PRE_TMR) > 0)
		*status |= BAL_PRE_TIMER_RUNS;
	driven = (*status & (BAL_PRE_TIMER_RUNS | BAL_HELD)) || is_paused(chip) ? 0 : enabled_channels(chip);
	if (is_discharging(chip)) {
		*status |= BAL_DISCHARGING;
		driven = ALL_CHANNELS;
	}

	driven = check_switches(chip, driven);
	if (driven != chip->driven)
		chip->units[PRIMARY].period_due = true;
	chip->driven = driven;
	REG(chip, BAL_STAT0) = enabled_channels(chip);
	chip->board->bleeding = m775_closed_switches(chip);
}

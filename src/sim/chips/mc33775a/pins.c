/* The digital side of the eight pins, and the alarm line that runs from the last chip to the host. */
#include "chip.h"

#define I2C_PINS (BIT(4) | BIT(5))

enum line { LINE_LOW, LINE_HIGH, LINE_BEATING };

static uint16_t bus_pins(const struct chip *chip)
{
	return REG(chip, I2C_CFG) & I2C_ENABLE ? I2C_PINS : 0;
}

static uint16_t output_pins(const struct chip *chip)
{
	return FIELD_GET(GPIO_HIGH_BYTE, REG(chip, GPIO_CFG0)) & ~bus_pins(chip);
}

uint16_t m775_driven_pins(const struct chip *chip)
{
	return output_pins(chip) | bus_pins(chip);
}

/* An open-drain output and the I2C bus are taken to have their pull-ups. */
uint16_t m775_pin_levels(const struct chip *chip)
{
	uint16_t outputs = output_pins(chip);
	uint16_t levels = (REG(chip, GPIO_OUT) & outputs) | (chip->board->pin_levels & ~outputs) | bus_pins(chip);

	return (levels | HAS(chip, PIN_SHORT_HIGH)) & ~HAS(chip, PIN_SHORT_LOW) & GPIO_LOW_BYTE;
}

void m775_settle_pins(struct chip *chip)
{
	uint16_t levels = m775_pin_levels(chip), inputs = levels & REG(chip, GPIO_CFG0);

	chip->board->output_levels = levels & output_pins(chip);
	REG(chip, GPIO_IN) = (REG(chip, GPIO_IN) & GPIO_HIGH_BYTE) | FIELD_PREP(GPIO_HIGH_BYTE, inputs) | inputs;
	if (inputs & BIT(ASSUMED_WAKE_PIN))
		m775_raise(chip, EVENT_WAKE_INPUT);
}

/* A line that nothing drives is low. It runs in the same harness as the link, and breaks with it. */
static enum line alarm_output(const struct chip *chip)
{
	bool alarm = REG(chip, FEH_ALARM_OUT_REASON);

	if (chip->board->cut_off || HAS(chip, ALARM_STUCK_LOW))
		return LINE_LOW;
	if (HAS(chip, ALARM_STUCK_HIGH))
		return LINE_HIGH;

	switch (FIELD_GET(ALARM_OUTPUT, REG(chip, FEH_ALARM_CFG))) {
	case ALARM_ACTIVE_HIGH:
		return alarm ? LINE_HIGH : LINE_LOW;
	case ALARM_ACTIVE_LOW:
		return alarm ? LINE_LOW : LINE_HIGH;
	case ALARM_HEARTBEAT:
		return alarm ? LINE_LOW : LINE_BEATING;
	default:
		return LINE_LOW;
	}
}

void m775_pass_alarms(struct sim_chips *chain)
{
	static const enum line quiet[] = {
		[ALARM_ACTIVE_HIGH] = LINE_LOW, [ALARM_ACTIVE_LOW] = LINE_HIGH, [ALARM_HEARTBEAT] = LINE_BEATING
	};
	enum line line = LINE_LOW;

	for (size_t i = chain->n_chips; i-- > 0;) {
		struct chip *chip = &chain->chips[i];
		unsigned input = FIELD_GET(ALARM_INPUT, REG(chip, FEH_ALARM_CFG));

		if (input != ALARM_OFF && line != quiet[input]) {
			m775_run(chip, chain->now_us);
			m775_raise(chip, EVENT_ALARM_INPUT);
		}
		line = alarm_output(chip);
	}
}

bool m775_alarm_line_high(const struct sim_chips *chain)
{
	static const uint64_t low_times_us[] = { 500, 1000, 10000, 100000 };
	const struct chip *first = &chain->chips[0];
	uint64_t low_us = low_times_us[FIELD_GET(ALARM_OUTPUT_LOW_TIME, REG(first, FEH_ALARM_CFG))];
	enum line line = alarm_output(first);

	if (line != LINE_BEATING)
		return line == LINE_HIGH;
	return (chain->now_us - first->started_us) % (ASSUMED_HEARTBEAT_HIGH_US + low_us) < ASSUMED_HEARTBEAT_HIGH_US;
}

/* The I2C master, and the memory on its bus: the first byte written sets its pointer, which then counts up. */
#include "chip.h"

#define MEMORY_ADDRESS 0x50
#define MAX_BYTES 14
#define CLOCKS_PER_BYTE 9
#define CLOCKS_AROUND 2 /* START and STOP */
#define SLOW_HZ 100000
#define FAST_HZ 400000

void m775_start_i2c(struct chip *chip)
{
	unsigned n_bytes = FIELD_GET(I2C_BYTES, REG(chip, I2C_CTRL));
	unsigned clock_hz = REG(chip, I2C_CFG) & I2C_FAST ? FAST_HZ : SLOW_HZ;

	if (n_bytes == 0)
		return;
	if (!(REG(chip, I2C_CFG) & I2C_ENABLE) || n_bytes > MAX_BYTES || (REG(chip, I2C_STAT) & I2C_PENDING)) {
		m775_violation(chip->chain, "an I2C transfer needs an enabled, idle master and at most 14 bytes");
		return;
	}
	REG(chip, I2C_STAT) = I2C_PENDING | I2C_ACTIVE;
	chip->timers[TIMER_I2C] = chip->now_us + (n_bytes * CLOCKS_PER_BYTE + CLOCKS_AROUND) * US_PER_S / clock_hz;
}

/* Returns the new status. A NACK ends the transfer with a STOP. */
static uint16_t transfer(struct chip *chip, uint16_t control)
{
	unsigned n_bytes = MIN(FIELD_GET(I2C_BYTES, control), MAX_BYTES), start = 0;
	bool reading = false;

	for (unsigned i = 0; i < n_bytes; i++) {
		uint16_t *word = &REG(chip, I2C_DATA0 + i / 2);
		unsigned slot = i % 2 ? GENMASK(15, 8) : GENMASK(7, 0);
		uint8_t byte = (uint8_t)FIELD_GET(slot, *word);

		if (i == 0 || i == FIELD_GET(I2C_RESTART_AFTER, control)) {
			if (byte >> 1 != MEMORY_ADDRESS || HAS(chip, I2C_ABSENT))
				return I2C_NACK | FIELD_PREP(I2C_BEFORE_NACK, i);
			reading = byte & 1;
			start = i;
		} else if (reading) {
			*word = (*word & ~slot) | FIELD_PREP(slot, chip->memory[chip->memory_pointer++]);
		} else if (i == start + 1) {
			chip->memory_pointer = byte;
		} else {
			chip->memory[chip->memory_pointer++] = byte;
		}
	}
	return control & I2C_STOP ? 0 : I2C_ACTIVE;
}

void m775_finish_i2c(struct chip *chip)
{
	REG(chip, I2C_STAT) = HAS(chip, I2C_STUCK_LOW) ? I2C_WRONG_BIT : transfer(chip, REG(chip, I2C_CTRL));
}

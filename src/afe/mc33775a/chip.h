/* The MC33775A's options and commands, and what follows from a configuration alone. */
#pragma once

#include "afe/driver.h"

enum mc33775a_option {
	OPT_VAUX_V,
	OPT_VAUX_CHECK,
	OPT_RATIOMETRIC,
	OPT_DIE_SCALE_C,
	OPT_DIE_OFFSET_C,
	OPT_SETTLE_US,
	OPT_WINDOW_US,
	OPT_CHECK_PERIOD_MS,
	OPT_CROSS_CHECK_V,
	OPT_SECONDARY_LSB_UV,
	OPT_OPEN_LOAD_CHECK,
	OPT_OPEN_LOAD_PCT,
	OPT_BALANCE_DUTY_PCT,
	OPT_BALANCE_ALTERNATES,
	OPT_BALANCE_FLOOR_V,
	OPT_BALANCE_HOLD_PIN,
	OPT_BALANCE_HOLD_C,
	OPT_BALANCE_RESUME_C,
	OPT_ALARM_CHAIN,
	OPT_ALARM_HEARTBEAT,
	OPT_OPEN_DRAIN,
	OPT_I2C_KHZ,
	OPT_TIMEOUT_MS,
	OPT_DEEP_SLEEP,
	OPT_SLEEP_CHECK_MS,
	OPT_WAKE_ON_LIMIT,
	OPT_SUPPLY_MATCHING,
	OPT_CHAIN_ADDRESS,
	OPT_TURNAROUND_US,
	OPT_SPI_MODE,
	OPT_COUNT
};

enum mc33775a_i2c_speed { I2C_SPEED_OFF, I2C_SPEED_100_KHZ, I2C_SPEED_400_KHZ };

enum mc33775a_command {
	CHIP_STATUS,
	CHIP_BACKSTOP,
	CHIP_BALANCING,
	CHIP_PERIODIC,
	CHIP_SYNCHRONOUS,
	CHIP_FAST,
	CHIP_STORAGE,
	CHIP_SET_STORAGE,
	CHIP_COMMAND_COUNT
};

/* A bit per pin. */
struct mc33775a_pins {
	uint8_t analog;
	uint8_t on_vaux;     /* thermistors and ratio inputs */
	uint8_t thermistors; /* on cells or auxiliary */
	uint8_t inputs, outputs;
};

extern const struct afe_chip mc33775a_chip;
extern const struct afe_driver mc33775a_driver;

/* For an option that is whole and has a value. */
static inline unsigned mc33775a_option(const struct chain_config *chain, enum mc33775a_option option)
{
	return (unsigned)chain->options[option];
}

struct mc33775a_pins mc33775a_pins_of(const struct module_config *module);
/* The thermistor on balance_hold_pin, or NULL. */
const struct thermistor_config *mc33775a_hold_thermistor(const struct chain_config *chain,
							 const struct module_config *module);
bool mc33775a_alarm_is_chained(const struct chain_config *chain);
/* `config` is NULL while probing. */
unsigned mc33775a_timeout_ms(const struct config *config, const struct chain_config *chain);
/* From the capture that pauses bleeding to the one that takes the readings. */
uint64_t mc33775a_window_us(const struct chain_config *chain);
/* From the start of a synchronous or fast cycle to its results. */
uint64_t mc33775a_cycle_us(const struct chain_config *chain);

/* The MAX17852's options and commands, by their places in the chip's tables. */
#pragma once

#include "afe/driver.h"

enum max17852_option {
	OPTION_OVERSAMPLING, /* the choices are the values of OVSAMPL */
	OPTION_SCAN_MODE,
	OPTION_MAINS_HZ, /* the values of FOSR */
	OPTION_FILTER,	 /* the weight of a new reading, in eighths; 0 is off */
	OPTION_COMPARATOR,
	OPTION_CALIBRATION,
	OPTION_CURRENT_GAIN, /* 0 is automatic, and then CSAGAIN + 1 */
	OPTION_SUPPLY,
	OPTION_BLOCK_INPUT,
	OPTION_BUS_BAR_LIMIT_V,
	OPTION_THERMISTOR_BIAS,
	OPTION_AUX_SETTLING_US,
	OPTION_CELL_SETTLING_US,
	OPTION_DIAGNOSTICS_PERIOD_S,
	OPTION_I2C_KHZ,
	OPTION_REPLY_TIMEOUT_MS,
	OPTION_ADAPTIVE_TRANSMIT,
	OPTION_IDLE_HIGH_Z,
	OPTION_BRIDGE_SINGLE_ENDED,
	OPTION_SPI_PULLS,
	OPTION_SPI_TIMEOUT,
	OPTION_ALERT_PUSH_PULL,
	OPTION_COUNT
};

enum { SCAN_MODE_PYRAMID, SCAN_MODE_RAMP };
enum { SUPPLY_EITHER, SUPPLY_DCIN, SUPPLY_TOP_CELL };
enum { BLOCK_INPUT_VBLK, BLOCK_INPUT_TOP_CELL, BLOCK_INPUT_OFF };
enum { THERMISTOR_BIAS_SCAN, THERMISTOR_BIAS_ALWAYS };
enum { I2C_OFF, I2C_100_KHZ, I2C_400_KHZ };

enum max17852_command {
	COMMAND_MEASURE,
	COMMAND_ALERTS,
	COMMAND_CALIBRATE,
	COMMAND_AUTO_BALANCE,
	COMMAND_AUTO_STATUS,
	COMMAND_AUTO_STOP,
	COMMAND_EMERGENCY_DISCHARGE,
	COMMAND_TEST_CHARGE_PUMP,
	COMMAND_TEST_ALERT,
	COMMAND_RESET,
	COMMAND_COUNT
};

extern const struct afe_chip max17852_chip;
extern const struct afe_driver max17852_driver;

/* For options that are flags, choices or whole numbers. */
static inline unsigned max17852_option(const struct chain_config *chain, enum max17852_option option)
{
	return (unsigned)chain->options[option];
}

/* The channel that a module's highest bit stands for, counted from 1. */
static inline unsigned max17852_top(unsigned channels)
{
	return 32 - (unsigned)__builtin_clz(channels);
}

/* timing.c: how long a conversion with this SCANCTRL takes at most, and one with only DIAG2 enabled. */
unsigned max17852_conversion_us(const struct chain_config *chain, unsigned scanctrl);
unsigned max17852_diagnostic_us(const struct chain_config *chain, unsigned scanctrl, double measurement_us);
/* What AUTOBALSWDIS adds to it. */
/* One conversion of nothing but the shunt. */
unsigned max17852_shunt_conversion_us(void);
unsigned max17852_settling_us(const struct chain_config *chain);
/* SCANCTRL for a routine scan. */
unsigned max17852_routine_scanctrl(const struct chain_config *chain);
/* The results that a routine scan reads from all modules: bit k is register CELL1 + k. */
uint32_t max17852_routine_results(const struct chain_config *chain);
/* An upper estimate, with balancing and a step of the diagnostics. */
uint64_t max17852_scan_us(const struct chain_config *chain);

/* What a module's four pins are used for, a bit each. */
struct max17852_pins {
	unsigned cell_sensors, analog, absolute, digital, outputs;
};

struct max17852_pins max17852_pins_of(const struct module_config *module);

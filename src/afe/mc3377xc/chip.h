/* The two parts, their options and commands, and what follows from a configuration alone. */
#pragma once

#include "afe/driver.h"

enum mc3377xc_option {
	OPT_RESOLUTION_BITS,
	OPT_AVERAGING,
	OPT_SETTLE_US,
	OPT_CURRENT_GAIN,
	OPT_CURRENT_OFFSET_UV,
	OPT_SECOND_CURRENT_PATH,
	OPT_CYCLIC_MS,
	OPT_SILENCE_RESET,
	OPT_TERMINATE_LAST,
	OPT_FAULT_DAISY_CHAIN,
	OPT_FAULT_HEARTBEAT_MS,
	OPT_OPEN_WIRE_PERIOD_S,
	OPT_DIAGNOSTIC_INTERVAL_MS,
	OPT_FAILED_DIAGNOSTIC,
	OPT_SHUNT_OPEN_MS,
	OPT_SLEEP_CYCLIC_MS,
	OPT_WAKE_ON_FAULT,
	OPT_WAKE_ON_GPIO0,
	OPT_WAKE_CURRENT_A,
	OPT_WAKE_CHARGE_AH,
	OPT_COUNT
};

enum { SILENCE_RESET_AUTO, SILENCE_RESET_ALWAYS, SILENCE_RESET_NEVER };
enum { FAILED_DIAGNOSTIC_TRIPS, FAILED_DIAGNOSTIC_WARNS };

enum mc3377xc_command {
	COMMAND_FAULTS,
	COMMAND_BACKSTOP,
	COMMAND_EDGES,
	COMMAND_FUSES,
	COMMAND_EEPROM,
	COMMAND_FAULT_PIN,
	COMMAND_COUNT
};

/* The pins that GPIO5 and GPIO6 become as the second current path. */
#define SECOND_PATH_PINS (BIT(5) | BIT(6))

extern const struct afe_chip mc33772c_chip, mc33771c_chip;
extern const struct afe_driver mc3377xc_driver;

static inline unsigned mc3377xc_option(const struct chain_config *chain, enum mc3377xc_option option)
{
	return (unsigned)chain->options[option];
}

bool mc3377xc_resets_on_silence(const struct config *config, const struct chain_config *chain);
/* With the configured resolution and averaging. */
uint32_t mc3377xc_conversion_us(const struct chain_config *chain);
double mc3377xc_shunt_range_v(const struct chain_config *chain);
/* What the coulomb counter has summed in sleep once wake_charge_ah has flowed. */
double mc3377xc_wake_charge_counts(const struct string_config *string, const struct chain_config *chain);
/* Roughly, on this run of modules at once: for the test of the pins' comparators, or the longest of the others. */
uint32_t mc3377xc_diagnostic_us(const struct chain_config *chain, size_t first, size_t n_modules, bool of_pins);

/* From the end of a TPL read request to this module until the line is free again. */
uint32_t mc3377xc_tpl_answer_us(size_t module, unsigned n_registers);

/* The pins with a thermistor on the cells, and those with an auxiliary use of this type. */
unsigned mc3377xc_temperature_pins(const struct module_config *module);
unsigned mc3377xc_aux_pins(const struct module_config *module, enum aux_type type);

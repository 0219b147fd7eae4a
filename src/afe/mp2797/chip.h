/* The chain options and commands, by their place in the tables of chip.c, and what follows from a configuration. */
#pragma once

#include "afe/driver.h"

enum mp2797_option {
	OPT_WATCHDOG_MS,
	OPT_SHORT_CIRCUIT_A,
	OPT_SHORT_CIRCUIT_US,
	OPT_CHARGE_SHORT_CIRCUIT_A,
	OPT_CHARGE_SHORT_CIRCUIT_US,
	OPT_BOARD_OVERTEMPERATURE_C,
	OPT_LOCK_SETTINGS,
	OPT_GATE_V,
	OPT_TURN_ON_TIMEOUT_MS,
	OPT_SHORT_CHECK_MS,
	OPT_SOFT_START,
	OPT_SOFT_START_V_PER_MS,
	OPT_SOFT_START_LIMIT_UV,
	OPT_SOFT_START_FILTER_US,
	OPT_CHARGE_SOFT_START,
	OPT_CHARGE_GATE_UA,
	OPT_CHARGE_SOFT_START_LIMIT_UV,
	OPT_STANDBY,
	OPT_IDLE_THRESHOLD_UV,
	OPT_COULOMB_COUNTER,
	OPT_CURRENT_GAIN_PCT,
	OPT_FILTER_COMPENSATION,
	OPT_NTC_BIAS_ALWAYS,
	OPT_NTC3_PULLDOWN,
	OPT_NTC4_PULLDOWN,
	OPT_OPEN_WIRE_PERIOD_S,
	OPT_OPEN_WIRE_PHASE_MS,
	OPT_OPEN_WIRE_THRESHOLD_V,
	OPT_GPIO_5V,
	OPT_GPIO_PULLUPS,
	OPT_FAULT_PIN,
	OPT_KEEP_3V3,
	OPT_BURST_READS,
	OPT_COUNT
};

enum mp2797_command {
	COMMAND_STATUS,
	COMMAND_BACKSTOP,
	COMMAND_CURRENTS,
	COMMAND_DETECT,
	COMMAND_MEMORY,
	COMMAND_STORE_MTP,
	COMMAND_COUNT
};

/* The clock behind every delay may run 4 % fast. */
#define FASTEST_CLOCK 0.96

/* One group of cells, the odd or the even ones, bleeds for this long per repetition. */
#define BALANCE_SLOT_US (30 * US_PER_MS)

extern const struct afe_chip mp2797_chip;
extern const struct afe_driver mp2797_driver;

/* An integer option, or the index of a choice. */
static inline unsigned mp2797_option(const struct chain_config *chain, enum mp2797_option option)
{
	return (unsigned)chain->options[option];
}

/* With the shunt the other way round, the chip takes a charge for a discharge. */
static inline bool mp2797_is_reversed(const struct afe_context *context)
{
	return context->shunt_module >= 0 && context->string->current.invert;
}

/* The least time that one scan of the configured channels takes. */
uint64_t mp2797_conversion_us(const struct module_config *module);
/* The same for an open-wire check. */
uint64_t mp2797_wires_us(const struct chain_config *chain);
/* backstop.c: of the delays that the chip cannot keep. */
void mp2797_warn(const struct config *config, const struct string_config *string, const struct chain_config *chain,
		 struct afe_warnings *warnings);
/* From the last feed to the reset. */
unsigned mp2797_watchdog_ms(const struct config *config, const struct chain_config *chain);

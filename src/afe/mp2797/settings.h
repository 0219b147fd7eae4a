/* From a configuration to the values of the chip's registers, without I/O. */
#pragma once

#include "afe/mp2797/chip.h"
#include "afe/mp2797/registers.h"

#define MAX_SETTINGS 64
#define MAX_STAGES 20
#define N_LOCKS 7

struct mp2797_settings {
	/* In the order of writing: thresholds come before what enables them, and locks last. */
	struct mp2797_setting {
		uint8_t reg;
		uint16_t mask, value;
	} list[MAX_SETTINGS];
	size_t n_settings;

	/* Each protection as the chip holds it, for people. */
	struct mp2797_stage {
		const char *name, *unit;
		double threshold; /* UNKNOWN if it is off */
		double delay_ms;
	} stages[MAX_STAGES];
	size_t n_stages;
	uint32_t undelayed; /* FT_* that come before their limit's delay is over, and open no MOSFETs */
};

extern const uint8_t mp2797_lock_registers[N_LOCKS];
extern const uint16_t mp2797_lock_fields[N_LOCKS]; /* the others are reserved, and may read as 1 */

/* In a set of suspended faults: a MOSFET turns on with no test for a short and no ramp. */
#define SUSPEND_SOFT_START BIT(30)

/* The faults in `suspended` (FT_*) are still monitored, but do not open the MOSFETs. */
void mp2797_settings_build(struct mp2797_settings *settings, const struct afe_context *context, uint32_t suspended);
unsigned mp2797_setting(const struct mp2797_settings *settings, uint8_t reg);

static inline unsigned mp2797_watchdog_steps(const struct afe_context *context)
{
	return mp2797_watchdog_ms(context->config, context->chain) / WDT_STEP_MS;
}

/* Both add a field to a register, which takes its place in the list when it is first named. */
void mp2797_set_field(struct mp2797_settings *settings, uint8_t reg, unsigned mask, unsigned code);
void mp2797_set_bits(struct mp2797_settings *settings, uint8_t reg, unsigned mask, bool on);

/* The protections' share of the settings. */
void mp2797_backstop_build(struct mp2797_settings *settings, const struct afe_context *context, uint32_t suspended);

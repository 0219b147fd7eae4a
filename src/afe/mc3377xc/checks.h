/*
 * The single diagnostics. Each runs on a set of modules at once, so that they share its waits, and leaves a verdict
 * and a few words in each device. diagnostics.c enters and leaves the chip's diagnostic mode around them.
 */
#pragma once

#include "afe/mc3377xc/device.h"

static inline bool has_failed(const struct device *device, enum check_id id)
{
	return device->failed_checks & BIT(id);
}

/* The modules of the set on which this diagnostic can run. */
uint64_t mc3377xc_applicable(struct afe *afe, enum check_id id, uint64_t set);

/* Changes a setting until the diagnostic is over. */
void mc3377xc_override(struct afe *afe, struct device *device, unsigned address, unsigned value);

struct stimulus {
	unsigned switches; /* SYS_DIAG */
	uint32_t settle_us;
	unsigned gain;	       /* of the shunt amplifier */
	unsigned first, count; /* the registers to read afterwards */
};

/* Sets the switches, waits, converts at 16 bits and reads. */
void mc3377xc_stimulate(struct afe *afe, uint64_t set, struct stimulus stimulus);

/* Gives the verdict with its figures. The first failure stands. */
void mc3377xc_judge(struct device *device, bool passed, const char *format, ...) PRINTF_LIKE(3, 4);

/* check_cells.c */
void mc3377xc_check_wires(struct afe *afe, uint64_t set);
void mc3377xc_check_references(struct afe *afe, uint64_t set);
void mc3377xc_check_cell_gain(struct afe *afe, uint64_t set);
void mc3377xc_check_cell_leakage(struct afe *afe, uint64_t set);
void mc3377xc_check_cell_comparators(struct afe *afe, uint64_t set);
void mc3377xc_check_balancers_open(struct afe *afe, uint64_t set);
void mc3377xc_check_balancers_shorted(struct afe *afe, uint64_t set);
/* Whether the wires are whole, and the cells high enough for the data sheet's thresholds. */
bool mc3377xc_cells_are_testable(const struct afe *afe, const struct device *device);

/* check_pins.c */
void mc3377xc_check_pin_comparators(struct afe *afe, uint64_t set);
void mc3377xc_check_pins_open(struct afe *afe, uint64_t set);
/* The thermistor pins on which the open-pin test cannot raise a false alarm. */
unsigned mc3377xc_testable_pins(const struct afe *afe, const struct device *device);

/* check_current.c */
void mc3377xc_check_current_offset(struct afe *afe, uint64_t set);
void mc3377xc_check_current_gain(struct afe *afe, uint64_t set);
void mc3377xc_check_second_path(struct afe *afe, uint64_t set);
void mc3377xc_check_shunt_open(struct afe *afe, uint64_t set);
uint32_t mc3377xc_shunt_open_us(const struct afe *afe);

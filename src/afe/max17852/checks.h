/*
 * The diagnostics. Each runs on a set of modules, leaves their settings as it found them, and gives a verdict on those
 * that it could judge. `variant` tells apart the checks that share a function.
 */
#pragma once

#include "afe/max17852/state.h"

typedef int max17852_check(struct afe *afe, uint32_t modules, unsigned variant);

void max17852_judge(struct afe *afe, size_t module, bool passed, const char *format, ...) PRINTF_LIKE(4, 5);
/* These pass if no bit is set, and list those that are. */
void max17852_judge_bits(struct afe *afe, size_t module, uint32_t bits, const char *what, unsigned first_number);
void max17852_judge_channels(struct afe *afe, size_t module, unsigned channels, const char *what);
int max17852_skip(struct afe *afe, uint32_t modules, const char *reason);

/* The values of DIAGSEL. */
enum {
	SELECT_SUPPLY = 2,
	SELECT_SECOND_REFERENCE,
	SELECT_COMPARATOR_PATH,
	SELECT_CELL_GAIN,
	SELECT_OFFSET,
	SELECT_DAC_HIGH,
	SELECT_DAC_LOW,
	SELECT_THERMISTOR_OFFSET,
	SELECT_ZERO_SCALE,
	SELECT_FULL_SCALE,
	SELECT_LEVEL_SHIFTER,
};

/* check_converter.c */
max17852_check max17852_check_select, max17852_check_rom, max17852_check_alu, max17852_check_amplifier,
	max17852_check_monitors, max17852_check_settings, max17852_check_alert_logic;
/* check_inputs.c. The wires are checked on alternate halves, and on both where one shows something. */
max17852_check max17852_check_wires, max17852_check_switch_open, max17852_check_switch_short, max17852_check_pins,
	max17852_check_comparator;
enum { WIRES_ODD, WIRES_EVEN, WIRES_BOTH };
/* check_currents.c */
max17852_check max17852_check_input;
enum { INPUT_SWITCH_PATH, INPUT_MULTIPLEXER, INPUT_AUX_PINS, INPUT_SHUNT_PINS };

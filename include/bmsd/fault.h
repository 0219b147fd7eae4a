/* Faults: their table, and one occurrence. */
#pragma once

#include <stdio.h>

#include "bmsd/config.h"

/* The limits come first, so that a limit_id is its own fault code. Stored by name, so the order is free. */
enum fault_code {
	FAULT_AFE_COMMUNICATION = LIMIT_COUNT,
	FAULT_AFE_LINK,
	FAULT_AFE_ALERT,
	FAULT_AFE_OVERVOLTAGE,
	FAULT_AFE_UNDERVOLTAGE,
	FAULT_AFE_CHARGE_OVERCURRENT,
	FAULT_AFE_DISCHARGE_OVERCURRENT,
	FAULT_AFE_SHORT_CIRCUIT,
	FAULT_AFE_CHARGE_TEMPERATURE,
	FAULT_AFE_TEMPERATURE,
	FAULT_AFE_DEAD_CELL,
	FAULT_AFE_INTERNAL,
	FAULT_AFE_SELF_TEST,
	FAULT_AFE_ADVISORY,
	FAULT_OPEN_WIRE,
	FAULT_THERMISTOR_OPEN,
	FAULT_THERMISTOR_SHORT,
	FAULT_READINGS_FROZEN,
	FAULT_CURRENT_SENSOR_LOST,
	FAULT_CURRENT_SENSOR_STUCK,
	FAULT_CURRENT_SENSOR_REVERSED,
	FAULT_CURRENT_WHILE_OPEN,
	FAULT_WRONG_WAY_CURRENT,
	FAULT_INTERLOCK_OPEN,
	FAULT_EMERGENCY_STOP,
	FAULT_INSULATION,
	FAULT_GPIO,
	FAULT_PRECHARGE_FAILED,
	FAULT_SWITCH_FAILED,
	FAULT_CONTACTOR_WELDED,
	FAULT_STRING_VOLTAGE_MISMATCH,
	FAULT_SELF_DISCHARGE,
	FAULT_STATE_LOST,
	FAULT_STORAGE,
	FAULT_INVERTER_LINK,
	FAULT_COUNT
};

enum fault_level { FAULT_LEVEL_NONE, FAULT_LEVEL_WARNING, FAULT_LEVEL_TRIP };

enum direction { DIRECTION_CHARGE = BIT(0), DIRECTION_DISCHARGE = BIT(1), DIRECTION_BOTH = BIT(0) | BIT(1) };

#define FAULT_DETAIL_SIZE 200
#define FAULT_MESSAGE_SIZE 448
/* Every code, on every string and on the pack. */
#define FAULT_CAPACITY(config) (((config)->n_strings + 1) * FAULT_COUNT)

/* A string has at most one of each code, which names its worst cell. */
struct fault {
	unsigned code; /* enum limit_id or enum fault_code */
	enum fault_level level;
	bool latched;
	int string;		       /* an index, or -1 for the whole pack */
	unsigned module, cell, sensor; /* numbers from 1, or 0 where they do not apply */
	double value, limit, release;  /* UNKNOWN where they do not apply */
	char detail[FAULT_DETAIL_SIZE];
	bool cause_gone; /* the figures are those of the trip, and no longer the present ones */
	bool stops_both; /* though the code stops one direction, since the switch has opened for it */
};

const char *fault_code_name(unsigned code);
/* The code, or -1. */
int fault_code_find(const char *name);
const char *fault_level_name(enum fault_level level);
/* The directions that a trip of this code stops: enum direction. */
unsigned fault_blocks(unsigned code);

/* Where, what value, which limit, what it stops and what will release it. */
void fault_describe(const struct fault *fault, const struct config *config, char *text, size_t size);

/* The table as a Markdown page. */
void fault_write_reference(FILE *out);

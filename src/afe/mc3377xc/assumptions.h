/* What the driver relies on and the data sheet does not say. docs/chips/mc33772c.md lists the same. */
#pragma once

/*
 * A start of conversion abandons the conversion that is running. Each scan relies on it to prove that its results are
 * new. Were it wrong, DATA_RDY would stay clear and no scan would count.
 */

/* A TPL answer: 48 bits at 2 Mbit/s, 2 us for its start and end symbols, and the longest pause. */
#define TPL_ANSWER_NS 30250

/* From NXP's open driver, which also supplied all that is known here of the MC33771C. */
#define WAKE_PULSE_US 25
#define EEPROM_READ_US 500

/* The coulomb counter takes a sample per conversion of ADC2. Down to this share of that rate, it counts as running. */
#define LEAST_SAMPLE_SHARE 0.4

/*
 * The diagnostic procedures are our own, since NXP's safety manual is not public. The data sheet does not say what the
 * cell channels' error of -22 to +6 mV is measured against, so they must agree within the width of that window.
 */
#define ZENER_SPREAD_V 0.028
/* An open-load switch takes its channel below this share of the cell's voltage. */
#define CLOSED_SWITCH_SHARE 0.5
/* Below this a cell leaves too little across a closed switch to tell it from an open wire. */
#define LEAST_JUDGED_CELL_V 1.0
/* How far the second current path may differ from the first. */
#define SECOND_PATH_SHARE 0.03
#define SECOND_PATH_OFFSET_V 200e-6

/* What the model has to settle although no public source does. Where it has a second answer, that is a quirk. */
#pragma once

/* The MC33771C's supply thresholds: scaled to its range of 7 to 14 cells. */
#define ASSUMED_71C_HIGH_V 65.0
#define ASSUMED_71C_LOW_V 12.0
#define ASSUMED_71C_OFF_V 8.5
#define ASSUMED_71C_ON_V 9.5

/* A module without cells runs from a supply of its own. */
#define ASSUMED_OWN_SUPPLY_V 12.0

#define ASSUMED_SILICON_REV 0x0018
#define ASSUMED_PGA_DAC 0x8000

/* Channels below this one, counted from 0, belong to ADC1-A. Table 13 says so for the MC33772C only. */
#define ASSUMED_FIRST_ADC1B_CHANNEL 4

/* During DA_DIAG every cell result is the zener's voltage as that channel sees it. This is the middle of VREF_ZD. */
#define ASSUMED_ZENER_V 4.65

/* With CT_OV_UV, a cell whose switch is open reads this many times its voltage, which passes every CTx_OV_TH. */
#define ASSUMED_OV_TEST_LIFT 1.9

/* An analog pin that has come off the board floats at a harmless-looking level. */
#define ASSUMED_FLOATING_PIN_V 2.5

/* Figures that no public source confirms. Where a source gives a bound, the model is about as slow as that allows. */
#pragma once

#define ASSUMED_TURNAROUND_US 4 /* TPL: from the end of a request to its first response */
#define ASSUMED_FRAME_GAP_US 4	/* TPL: between two responses */
#define ASSUMED_TPL_TOLERANCE_HZ 100000
#define ASSUMED_SPI_MODE 1
#define ASSUMED_SPI_MAX_HZ 4000000
#define ASSUMED_WAKE_HOP_US 7000 /* a WAKE-UP's way from one sleeping chip to the next */

#define ASSUMED_SAMPLE_US 250	  /* 16 samples are known to fit into 5 ms */
#define ASSUMED_FAST_SAMPLE_US 40 /* quirk_fast_sampling */
#define ASSUMED_RESULT_US 1000	  /* from a capture to its results */
#define ASSUMED_SYNC_SAMPLES 16
#define ASSUMED_SELF_TEST_US 1000

#define ASSUMED_VERSION 0x0110
#define ASSUMED_CLAMP_CODE 0x7ff7 /* and 0x8008 below */
#define ASSUMED_CLAMP_LOW_CODE (-0x7ff8)
#define ASSUMED_RATIO_CODES 32768.0
#define ASSUMED_DIE_STEP_K 0.01 /* from 0 degrees Celsius */
#define ASSUMED_VAUX_V 3.3
#define ASSUMED_VDDC_V 5.0
#define ASSUMED_VDDA_V 3.3
#define ASSUMED_REFERENCE_V 1.25
#define ASSUMED_SUPPLY_DIVIDER 2.0
#define ASSUMED_SUPPLY_A 0.008

/* What is left of a sound input's voltage under an open-load circuit, and at VB of a cell's while its switch is on. */
#define ASSUMED_CELL_TEST_SHARE 0.9995
#define ASSUMED_PIN_TEST_SHARE 0.99
#define ASSUMED_CLOSED_SWITCH_SHARE 0.02

#define ASSUMED_VBAT_OFF_V 6.0
#define ASSUMED_VBAT_LOW_V 7.5
#define ASSUMED_VBAT_HIGH_V 73.0
#define ASSUMED_SHUTDOWN_C 165.0

#define ASSUMED_WAKE_PIN 0
#define ASSUMED_HEARTBEAT_HIGH_US 100000

/*
 * What the model takes for granted where the MAX17852 data sheet gives no figure. Beyond these:
 * - A write takes effect at its stop character, and bytes beyond the expected ones are ignored.
 * - A write that is ignored on the wrong path of a dual UART does not step the alive counter.
 * - Limits and scan settings are locked during a scan, and everything but SWACTION during a calibration.
 * - The measurements of automatic balancing take no time, and test currents move an open pin at once.
 * - The ALU test gives the mean of its arguments, scaled from 12 to 14 bits.
 * - ALERTOUT of a UART chain, a square wave, reads as a level only in its DC test.
 * - The bridge sends a queue even if the reply cannot fit, and then overflows.
 */
#pragma once

#define BOOT_US 1000	       /* from SHDNL rising, or the first traffic, until the device listens */
#define STARVE_US 22000	       /* of silence until shutdown; SHDNL is undefined from 16 to 28 ms */
#define FORCEPOR_STARVE_US 100 /* the same with the internal pull-down */
#define SLOWEST_KEEP_ALIVE_US 320
#define THERMAL_RESTART_C 130.0

#define UNCALIBRATED_RAMP_GAIN 1.002
#define UNSETTLED_DIE_SHARE 0.9 /* of the PTAT voltage, with fewer than two cells in the scan */
#define AUX_PULLUP_OHM 10e3
#define I2C_MEMORY_ADDRESS 0x50

/* The sizes of defects. */
#define DRIFTED_REFERENCE_GAIN 0.97
#define DEFECT_OFFSET_V 0.2
#define BLOCK_LOAD_DROP_V 0.01

/* What the data sheet leaves open. docs/chips/max17852.md lists these too. */
#pragma once

/* A device that is woken by traffic is ready in 1 ms, and only then wakes the next. This is twice that. */
#define ASSUMED_WAKE_US_PER_DEVICE 2000
/* How long SHDNL stays low, or the keep-alive off, for every device to lose its registers. */
#define ASSUMED_POWER_OFF_US 50000
/* The MAX17841B's 62 receive bytes hold one more byte than the message has. */
#define ASSUMED_BRIDGE_MESSAGE_SIZE 61

/* The ALU test gives its argument back when all four arguments are the same. A failure is only an advisory. */
#define ASSUMED_ALU_TOLERANCE_CODES 0
/* The amplifier's test levels come with no tolerance; this is 3 % of its range. A failure is only an advisory. */
#define ASSUMED_AMPLIFIER_TOLERANCE_CODES 500
/* How far a cell may differ between its two input paths, or under a test current. A failure is only an advisory. */
#define ASSUMED_PATH_TOLERANCE_V 0.05
/* A test current takes an open auxiliary or shunt pin this close to an end of its range. Only an advisory too. */
#define ASSUMED_RAIL_SHARE 0.01
/* 100 uA drains the 100 nF behind an open cell pin by a volt in each millisecond. */
#define ASSUMED_OPEN_PIN_US 1200
#define ASSUMED_OPEN_PIN_SHARE 0.75
/* How long the charge pump's capacitor may take to run down. */
#define ASSUMED_PUMP_DECAY_US 200000

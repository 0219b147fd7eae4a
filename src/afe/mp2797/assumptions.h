/* Figures that the data sheet does not give. docs/chips/mp2797.md lists them, with what happens if one is wrong. */
#pragma once

#include "bmsd/base.h"

/* A scan is taken to last 2 ms a channel. Its done flag decides; this is how much longer the driver waits for it. */
#define ASSUMED_SCAN_GRACE_US (150 * US_PER_MS)
/* The same for the other tasks. A list of only odd or only even cells is taken to need one slot per repetition. */
#define ASSUMED_BALANCE_GRACE_US (2200 * US_PER_MS)
#define ASSUMED_OPEN_WIRE_GRACE_US (500 * US_PER_MS)
#define ASSUMED_OTP_CHECK_US (50 * US_PER_MS)
#define ASSUMED_MTP_STORE_US (1000 * US_PER_MS)

/* An open-wire check is taken to need this for each cell, besides its two phases. It only bounds the scan period. */
#define ASSUMED_OPEN_WIRE_CELL_MS 1

/* The longest short check, and the slowest ramp to 80 V, with room to spare. */
#define ASSUMED_TURN_ON_US (3000 * US_PER_MS)

/* The chip's own watchdog pulse on the WDT pin is this long, so one from the host is taken to reset it too. */
#define ASSUMED_RESET_PULSE_US (10 * US_PER_MS)

/* A positive code is taken to be a charge. Each scan compares that with PWR_STATUS, above this shunt voltage. */
#define ASSUMED_SIGN_CHECK_V 0.003

/* Figures that the MP2797's data sheet does not give. The model needs a value; no host may depend on it. */
#pragma once

#include "bmsd/base.h"

#define SLOW_CONVERSION_US 4000	   /* quirk_slow_scan: the ADC is shared with the counter and the monitor */
#define OPEN_WIRE_US_PER_CELL 1000 /* on top of one pull-up and one pull-down phase */
#define OTP_CHECK_US 1000
#define MTP_STORE_US 50000
#define GATE_CHARGE_US 1000  /* a MOSFET turning on without soft start */
#define CHG_RAMP_US_UA 60000 /* the CHG soft start's length times its gate current */
#define STANDBY_EXIT_US 500
#define SLOW_STANDBY_EXIT_US 2000 /* quirk_slow_standby_exit: longer than standby's over-current filter */
#define RETRY_MARGIN_US 100000	  /* how far an over-current retry outlasts the deglitch time */
#define PLUG_IN_SETTLE_US 50000
#define DIE_RESTART_C 120.0
#define VTOP_SHUTDOWN_V 15.8 /* as on the MP2790 */
#define VTOP_RESTART_V 16.5
#define SELF_TEST_V 1.2		/* the middle of the default window */
#define BLEED_FILTER_SHARE 0.29 /* of a bled cell's voltage, across each filter resistor: 58 mA, 20 ohm, 4 V */
#define LARGE_FILTER_GAIN 0.998 /* filter resistors over 500 ohm, uncompensated */

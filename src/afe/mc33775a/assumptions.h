/*
 * What no public source confirms about the MC33775A, whose data sheet is under NDA. docs/chips/mc33775a.md says for
 * each what happens if it is wrong. A name that ends in _DEFAULT belongs to a chain option.
 */
#pragma once

/* Direct SPI. A reply is taken to be shifted out during the following transfers, one frame to each NOP. */
#define ASSUMED_SPI_MODE_DEFAULT 1
#define ASSUMED_SPI_MAX_HZ 4000000
#define ASSUMED_SPI_GAP_US 10

/* TPL: before a reply, between its frames, and through each device each way. */
#define ASSUMED_TURNAROUND_US_DEFAULT 20
#define ASSUMED_REPLY_GAP_US 5
#define ASSUMED_HOP_US 1

#define ASSUMED_VAUX_V_DEFAULT 3.3
#define ASSUMED_RATIO_FULL_SCALE 32768.0
#define ASSUMED_SECONDARY_LSB_UV_DEFAULT 154
#define ASSUMED_SUPPLY_CURRENT_LSB_A 7.69e-6
/* A result of this magnitude or more marks a clamped input. */
#define ASSUMED_CLAMPED_CODE 0x7FF0

/* A synchronous or fast cycle is over by then, the balancing pause not counted: 24 samples at 16 in 5 ms, and more. */
#define ASSUMED_CYCLE_US 10000
/* Two periods of 16 samples. The periodic results are taken to feed the comparators. */
#define ASSUMED_COMPARATOR_US 10000
#define ASSUMED_BIST_US 5000

#define ASSUMED_CROSS_CHECK_V_DEFAULT 0.02
/* The open-load circuit moves an open input by more than this share, either way, and a sound one by less. */
#define ASSUMED_OPEN_LOAD_PCT_DEFAULT 50

/* The phase of the 10 s tick is unknown, so two ticks last between 10 and 20 s. */
#define ASSUMED_DEAD_MAN_TICKS 2
/* Whether the chip closes odd and even switches in turn, as the MC33774A does. */
#define ASSUMED_ALTERNATES_DEFAULT 0
/* The temperature hold halts at a pin's lower limit, which is hot for an NTC to ground, and resumes at its upper. */
#define ASSUMED_HOT_LIMIT AIN_UV_LIMIT0

/* What can hold an operating limit, and the stages of a charge. */
#pragma once

#include "bmsd/config.h"
#include "bmsd/gauge.h"

enum limit_cause {
	CAUSE_NO_READINGS,
	CAUSE_CONFIGURED,
	CAUSE_STATE, /* `fault` holds the enum pack_state */
	CAUSE_FAULT,
	CAUSE_CELL_HIGH,
	CAUSE_CELL_LOW,
};

enum charge_stage { STAGE_BULK, STAGE_ABSORPTION, STAGE_FLOAT };

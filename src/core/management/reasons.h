/* What can hold an operating limit, and the stages of a charge. */
#pragma once

enum limit_cause {
	CAUSE_NO_READINGS,
	CAUSE_MAX_CHARGE,
	CAUSE_MAX_DISCHARGE,
	CAUSE_STATE, /* `fault` holds the enum pack_state */
	CAUSE_FAULT,
	CAUSE_CELL_HIGH,
	CAUSE_CELL_LOW,
	CAUSE_HOT, /* this and the next three: `limit` is where the full current comes back */
	CAUSE_COLD,
	CAUSE_NEARLY_FULL,
	CAUSE_NEARLY_EMPTY,
	CAUSE_ONE_FET,
	CAUSE_WAKING,
	CAUSE_JOINING,
	CAUSE_RISING,
	CAUSE_ABSORPTION,
	CAUSE_FLOAT,
	CAUSE_RAMP,
	CAUSE_COUNT
};

enum charge_stage { STAGE_BULK, STAGE_ABSORPTION, STAGE_FLOAT };

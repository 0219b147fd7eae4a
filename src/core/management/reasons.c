#include "reasons.h"

#include <stdio.h>

#include "bmsd/snapshot.h"

const char *charge_stage_name(unsigned stage)
{
	static const char *const names[] = {
		[STAGE_BULK] = "bulk",
		[STAGE_ABSORPTION] = "absorption",
		[STAGE_FLOAT] = "float",
	};

	return stage < ARRAY_SIZE(names) ? names[stage] : "unknown";
}

void limit_reason_describe(const struct limit_reason *reason, UNUSED const struct config *config, char *text,
			   size_t size)
{
	switch (reason->cause) {
	case CAUSE_CONFIGURED:
		snprintf(text, size, "the configured value");
		break;
	case CAUSE_STATE:
		snprintf(text, size, "the string is %s", pack_state_name(reason->fault));
		break;
	case CAUSE_FAULT:
		snprintf(text, size, "a fault stops this direction until it is released");
		break;
	case CAUSE_CELL_HIGH:
	case CAUSE_CELL_LOW:
		snprintf(text, size, "cell %u is at %.3f V, near %.3f V", reason->cell, reason->value, reason->limit);
		break;
	default:
		snprintf(text, size, "no readings yet");
	}
}

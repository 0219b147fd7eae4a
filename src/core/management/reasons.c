#include "reasons.h"

#include <stdio.h>
#include <string.h>

#include "bmsd/snapshot.h"

#define REASON_SIZE 160

const char *charge_stage_name(unsigned stage)
{
	static const char *const names[] = {
		[STAGE_BULK] = "bulk",
		[STAGE_ABSORPTION] = "absorption",
		[STAGE_FLOAT] = "float",
	};

	return stage < ARRAY_SIZE(names) ? names[stage] : "unknown";
}

static void describe_state(enum pack_state state, char *text, size_t size)
{
	static const char *const texts[] = {
		[STATE_STARTING] = "the string is starting, until its checks have passed",
		[STATE_DISCONNECTED] = "the string is disconnected, until it is told to connect and may",
		[STATE_PRECHARGING] = "the string is precharging, until its switch has closed",
		[STATE_CONNECTED] = "the string is connected, but its switch is about to open or to close this path",
		[STATE_FAULT] = "the string is in the state fault, until its faults are released",
		[STATE_MONITORING] = "the string is monitoring and was told to disconnect, until it is told to connect",
	};

	snprintf(text, size, "%s", texts[MIN(state, ARRAY_SIZE(texts) - 1)]);
}

static void describe_fault(const struct limit_reason *reason, char *text, size_t size)
{
	char place[32] = "";

	if (reason->cell || reason->sensor)
		snprintf(place, sizeof(place), " at %s %u", reason->cell ? "cell" : "sensor",
			 reason->cell ? reason->cell : reason->sensor);
	snprintf(text, size, "the fault %s%s, until %s", fault_code_name(reason->fault), place,
		 reason->latched ? "its cause is gone and the faults are cleared" : "that fault clears");
}

static void describe_cause(const struct limit_reason *reason, char *text, size_t size)
{
	static const char *const plain[CAUSE_COUNT] = {
		[CAUSE_NO_READINGS] = "no fresh readings, until every cell has one",
		[CAUSE_MAX_CHARGE] = "the setting charging.max_charge_a",
		[CAUSE_MAX_DISCHARGE] = "the setting charging.max_discharge_a",
		[CAUSE_ONE_FET] = "what the chip allows with one MOSFET on, until the other direction is released",
		[CAUSE_WAKING] = "just over the voltage of the open string, until it has closed for the charger",
		[CAUSE_JOINING] =
			"it waits for the others to pass its voltage slowly, until a minute after it has joined",
		[CAUSE_RISING] = "rising slowly after a reduction, over charging.current_rise_s",
		[CAUSE_ABSORPTION] = "the setting charging.absorption_v",
		[CAUSE_FLOAT] =
			"the setting charging.float_v, until the charge has fallen by charging.recharge_after_pct",
		[CAUSE_RAMP] = "ramping to its next value, at charging.voltage_ramp_v_per_min",
	};
	bool high =
		reason->cause == CAUSE_CELL_HIGH || reason->cause == CAUSE_HOT || reason->cause == CAUSE_NEARLY_FULL;

	switch (reason->cause) {
	case CAUSE_STATE:
		describe_state(reason->fault, text, size);
		break;
	case CAUSE_FAULT:
		describe_fault(reason, text, size);
		break;
	case CAUSE_CELL_HIGH:
	case CAUSE_CELL_LOW:
		snprintf(text, size, "cell %u is at %.3f V and must stay %s %.3f V, until %s", reason->cell,
			 reason->value, high ? "under" : "over", reason->limit,
			 high ? "discharge or balancing lowers it" : "it is charged");
		break;
	case CAUSE_HOT:
	case CAUSE_COLD:
		snprintf(text, size, "sensor %u is at %.1f C, until it %s to %.1f C", reason->sensor, reason->value,
			 high ? "cools" : "warms", reason->limit);
		break;
	case CAUSE_NEARLY_FULL:
	case CAUSE_NEARLY_EMPTY:
		snprintf(text, size, "the charge is at %.0f %%, until it %s to %.0f %%", reason->value,
			 high ? "falls" : "rises", reason->limit);
		break;
	default:
		snprintf(text, size, "%s", reason->cause < CAUSE_COUNT ? plain[reason->cause] : "unknown");
	}
}

void limit_reason_describe(const struct limit_reason *reason, const struct config *config, char *text, size_t size)
{
	char cause[REASON_SIZE];

	describe_cause(reason, cause, sizeof(cause));
	if (config->n_strings > 1 && reason->string >= 0 && (size_t)reason->string < config->n_strings)
		snprintf(text, size, "string %s: %s", config->strings[reason->string].name, cause);
	else
		snprintf(text, size, "%s", cause);

	size_t used = strlen(text);

	if (reason->n_strings_out)
		snprintf(text + used, size - used, "; %u of %zu strings %s out", reason->n_strings_out,
			 config->n_strings, reason->n_strings_out == 1 ? "is" : "are");
}

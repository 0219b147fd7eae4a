/* Whether a condition holds, and the words for what was wanted and what was found. */
#include <string.h>

#include "bmsd/text.h"
#include "sim/scenario/script.h"

/* The chips' own checks close the switches too, but take far less than this from a cell. */
#define CHECKS_BLEED_AH 1e-4

#define TRUTH(name, expression) \
	static double name(struct sim *sim, UNUSED const struct string_config *config, size_t string) \
	{ \
		return (double)sim_string_truth(sim, string).expression; \
	}

TRUTH(voltage_v, voltage_v)
TRUTH(current_a, current_a)
TRUTH(cell_min_v, cell_min_v)
TRUTH(cell_max_v, cell_max_v)
TRUTH(cells_bleeding, n_bleeding)
TRUTH(precharge_closings, closings[CONTACTOR_PRECHARGE])
TRUTH(positive_closings, closings[CONTACTOR_POSITIVE])

static double bled_ah(struct sim *sim, const struct string_config *config, size_t string)
{
	double sum_ah = 0;

	for (size_t i = 0; i < config->n_cells; i++)
		sum_ah += sim_cell_truth(sim, string, i).bled_ah;
	return sum_ah;
}

static double cells_bled(struct sim *sim, const struct string_config *config, size_t string)
{
	unsigned count = 0;

	for (size_t i = 0; i < config->n_cells; i++)
		count += sim_cell_truth(sim, string, i).bled_ah > CHECKS_BLEED_AH;
	return count;
}

static double soc_pct(struct sim *sim, const struct string_config *config, size_t string)
{
	double sum_pct = 0;

	for (size_t i = 0; i < config->n_cells; i++)
		sum_pct += sim_cell_truth(sim, string, i).soc_pct;
	return sum_pct / (double)config->n_cells;
}

const struct actual actuals[] = {
	{ "voltage_v", JOIN_MOST, voltage_v },
	{ "current_a", JOIN_SUM, current_a },
	{ "cell_min_v", JOIN_LEAST, cell_min_v },
	{ "cell_max_v", JOIN_MOST, cell_max_v },
	{ "soc_pct", JOIN_LEAST, soc_pct },
	{ "cells_bleeding", JOIN_SUM, cells_bleeding },
	{ "cells_bled", JOIN_SUM, cells_bled },
	{ "bled_ah", JOIN_SUM, bled_ah },
	{ "precharge_closings", JOIN_SUM, precharge_closings },
	{ "positive_closings", JOIN_SUM, positive_closings },
	{ NULL },
};

static bool concerns(const struct condition *condition, size_t string)
{
	return condition->string < 0 || (size_t)condition->string == string;
}

static double actual_value(const struct condition *condition, const struct config *config, const struct runner *runner)
{
	const struct actual *actual = condition->actual;
	double joint = actual->join == JOIN_SUM ? 0 : UNKNOWN;

	for (size_t i = 0; i < config->n_strings; i++) {
		if (!concerns(condition, i))
			continue;

		double value = actual->of_string(runner_sim(runner), &config->strings[i], i);

		if (actual->join == JOIN_SUM)
			joint += value;
		else
			joint = actual->join == JOIN_LEAST ? fmin(joint, value) : fmax(joint, value);
	}
	return joint;
}

static bool path_is_closed(const struct condition *condition, const struct config *config, const struct runner *runner)
{
	for (size_t i = 0; i < config->n_strings; i++) {
		struct sim_string_truth truth = sim_string_truth(runner_sim(runner), i);

		if (concerns(condition, i) &&
		    (condition->direction == DIRECTION_CHARGE ? truth.can_charge : truth.can_discharge))
			return true;
	}
	return false;
}

static bool is_either(unsigned wanted, unsigned found)
{
	return wanted == 0 || wanted == found;
}

/* A fault of the whole pack is one of each string too. */
static bool is_in_scope(const struct condition *condition, const struct fault *fault)
{
	return fault->string < 0 || concerns(condition, (size_t)fault->string);
}

static bool matches(const struct condition *condition, const struct config *config, const struct fault *fault)
{
	char message[FAULT_MESSAGE_SIZE] = "";

	if (!is_in_scope(condition, fault))
		return false;
	if (condition->kind == CONDITION_TRIPPED)
		return fault->level == FAULT_LEVEL_TRIP;
	if (fault->code != condition->code)
		return false;

	if (condition->text[0])
		fault_describe(fault, config, message, sizeof(message));
	return is_either(condition->level, fault->level) && is_either(condition->module, fault->module) &&
	       is_either(condition->cell, fault->cell) && is_either(condition->sensor, fault->sensor) &&
	       (condition->latched < 0 || condition->latched == fault->latched) && strstr(message, condition->text);
}

static bool has_match(const struct condition *condition, const struct config *config, const struct snapshot *snapshot)
{
	for (size_t i = 0; i < snapshot->n_faults; i++)
		if (matches(condition, config, &snapshot->faults[i]))
			return true;
	return false;
}

static bool is_in_range(const struct condition *condition, double value)
{
	return condition->unknown ? !known(value) : value >= condition->min && value <= condition->max;
}

static bool is_state(const struct condition *condition)
{
	return strcmp(condition->value->key, "state") == 0;
}

static bool published_holds(const struct condition *condition, const struct value_source *source)
{
	char text[VALUE_TEXT_SIZE];

	if (condition->value->type != VALUE_TEXT)
		return is_in_range(condition,
				   value_round(value_as_number(condition->value, source), condition->value->decimals));

	value_as_text(condition->value, source, text);
	return is_state(condition) ? strcmp(text, condition->text) == 0 : strstr(text, condition->text) != NULL;
}

bool condition_holds(const struct condition *condition, const struct config *config, const struct runner *runner)
{
	const struct snapshot *snapshot = runner_snapshot(runner);

	switch (condition->kind) {
	case CONDITION_ACTUAL:
		return is_in_range(condition, actual_value(condition, config, runner));
	case CONDITION_PATH:
		return path_is_closed(condition, config, runner) == condition->wanted;
	case CONDITION_PUBLISHED:
		return snapshot &&
		       published_holds(condition, &(struct value_source){ config, snapshot, condition->string, true });
	default:
		return snapshot && has_match(condition, config, snapshot) ==
					   (condition->kind == CONDITION_FAULT || condition->wanted);
	}
}

static void describe_range(const struct condition *condition, const char *key, char *text, size_t size)
{
	if (condition->unknown)
		text_append(text, size, "%s unknown", key);
	else if (condition->min == condition->max)
		text_append(text, size, "%s %g", key, condition->min);
	else if (isinf(condition->min))
		text_append(text, size, "%s at most %g", key, condition->max);
	else if (isinf(condition->max))
		text_append(text, size, "%s at least %g", key, condition->min);
	else
		text_append(text, size, "%s from %g to %g", key, condition->min, condition->max);
}

static void describe_fault(const struct condition *condition, char *text, size_t size)
{
	if (condition->latched >= 0)
		text_append(text, size, condition->latched ? "latched " : "unlatched ");
	text_append(text, size, "%s %s", condition->level ? fault_level_name(condition->level) : "fault",
		    fault_code_name(condition->code));
	if (condition->module)
		text_append(text, size, " at module %u", condition->module);
	if (condition->cell)
		text_append(text, size, " at cell %u", condition->cell);
	if (condition->sensor)
		text_append(text, size, " at sensor %u", condition->sensor);
	if (condition->text[0])
		text_append(text, size, " saying \"%s\"", condition->text);
}

static void describe_published(const struct condition *condition, char *text, size_t size)
{
	const struct value *value = condition->value;

	if (is_state(condition))
		text_append(text, size, "state %s", condition->text);
	else if (value->type == VALUE_TEXT)
		text_append(text, size, "%s saying \"%s\"", value->key, condition->text);
	else if (value->type == VALUE_FLAG)
		text_append(text, size, "%s %s", value->key, condition->min != 0 ? "true" : "false");
	else
		describe_range(condition, value->key, text, size);
}

void condition_describe(const struct condition *condition, const struct config *config, char *text, size_t size)
{
	switch (condition->kind) {
	case CONDITION_PUBLISHED:
		describe_published(condition, text, size);
		break;
	case CONDITION_ACTUAL:
		text_append(text, size, "actual ");
		describe_range(condition, condition->actual->key, text, size);
		break;
	case CONDITION_PATH:
		text_append(text, size, "%s path %s", condition->direction == DIRECTION_CHARGE ? "charge" : "discharge",
			    condition->wanted ? "closed" : "open");
		break;
	case CONDITION_FAULT:
		describe_fault(condition, text, size);
		break;
	case CONDITION_NO_FAULT:
		text_append(text, size, "no %s", fault_code_name(condition->code));
		break;
	case CONDITION_TRIPPED:
		text_append(text, size, condition->wanted ? "a trip" : "no trip");
		break;
	}
	if (condition->string >= 0)
		text_append(text, size, " on string %s", config->strings[condition->string].name);
}

static void describe_number(double value, char *text, size_t size)
{
	if (known(value))
		text_append(text, size, "it is %g", value);
	else
		text_append(text, size, "it is unknown");
}

static void describe_faults_seen(const struct condition *condition, const struct config *config,
				 const struct snapshot *snapshot, char *text, size_t size)
{
	char message[FAULT_MESSAGE_SIZE];
	unsigned count = 0;

	for (const struct fault *fault = snapshot->faults; fault < snapshot->faults + snapshot->n_faults; fault++) {
		if (!is_in_scope(condition, fault))
			continue;

		text_append(text, size, "%s%s%s %s", count++ ? ", " : "found ", fault->latched ? "latched " : "",
			    fault_level_name(fault->level), fault_code_name(fault->code));
		fault_describe(fault, config, message, sizeof(message));
		if (condition->kind == CONDITION_FAULT && fault->code == condition->code)
			text_append(text, size, " \"%s\"", message);
	}
	if (count == 0)
		text_append(text, size, "there is no fault");
}

void condition_describe_seen(const struct condition *condition, const struct config *config,
			     const struct runner *runner, char *text, size_t size)
{
	struct value_source source = { config, runner_snapshot(runner), condition->string, true };
	char found[VALUE_TEXT_SIZE];

	if (condition->kind == CONDITION_ACTUAL) {
		describe_number(actual_value(condition, config, runner), text, size);
	} else if (condition->kind == CONDITION_PATH) {
		text_append(text, size, "it is %s", condition->wanted ? "open" : "closed");
	} else if (!source.snapshot) {
		text_append(text, size, "the daemon is not running");
	} else if (condition->kind != CONDITION_PUBLISHED) {
		describe_faults_seen(condition, config, source.snapshot, text, size);
	} else if (condition->value->type == VALUE_TEXT) {
		value_as_text(condition->value, &source, found);
		text_append(text, size, "it is \"%s\"", found);
	} else if (condition->value->type == VALUE_FLAG) {
		text_append(text, size, "it is %s", condition->min != 0 ? "false" : "true");
	} else {
		describe_number(value_as_number(condition->value, &source), text, size);
	}
}

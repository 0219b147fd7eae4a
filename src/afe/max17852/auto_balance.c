/*
 * The modes in which a chip discharges cells by itself, with or without a host. They lock its scan settings, so the
 * module gives no fresh readings meanwhile, and that keeps the string's switch open.
 */
#include <stdio.h>
#include <string.h>

#include "afe/max17852/state.h"
#include "bmsd/text.h"

#define SECONDS_PER_MINUTE 60
#define LONGEST_S (LONGEST_BALEXP * SECONDS_PER_MINUTE)
#define DUTY_STEPS 16
#define WORDS_SIZE 128

struct plan {
	unsigned seconds[MODULE_MAX_CELLS]; /* by cell; 0 for one that is left alone */
	double floor_v, duty_pct;
};

static bool whole_number(const char *text, double highest, unsigned *ret)
{
	double value;

	if (!text || !text_to_number(text, &value) || value < 1 || value > highest || value != floor(value))
		return false;
	*ret = (unsigned)value;
	return true;
}

static int parse_duty(const char *text, double *duty_pct, struct error *error)
{
	if (!text_to_number(text, duty_pct) || *duty_pct < 100.0 / DUTY_STEPS || *duty_pct > 100)
		return error_set(error, -EINVAL, "duty_pct must be from 6.25 to 100");
	return 0;
}

static unsigned duty_bits(double duty_pct)
{
	return FIELD_PREP(BALCTRL_CBDUTY, (unsigned)floor(duty_pct / 100 * DUTY_STEPS) - 1);
}

static int parse_word(char *word, size_t n_cells, struct plan *plan, struct error *error)
{
	const char *key = strsep(&word, "="), *value = word ? word : "";
	unsigned cell;

	if (strcmp(key, "duty_pct") == 0)
		return parse_duty(value, &plan->duty_pct, error);
	if (strcmp(key, "floor_v") == 0)
		return text_to_number(value, &plan->floor_v) ? 0
							     : error_set(error, -EINVAL, "floor_v must be a number");
	if (!whole_number(key, (double)n_cells, &cell))
		return error_set(error, -EINVAL,
				 "\"%s\" is not floor_v, duty_pct or a cell of the module from 1 to %zu", key, n_cells);
	if (!whole_number(value, LONGEST_S, &plan->seconds[cell - 1]))
		return error_set(error, -EINVAL, "cell %u needs a time from 1 to %d seconds, as in %u=600", cell,
				 LONGEST_S, cell);
	return 0;
}

static int parse_plan(const char *arguments, size_t n_cells, struct plan *plan, struct error *error)
{
	char words[WORDS_SIZE], *rest;
	int r = 0;

	*plan = (struct plan){ .floor_v = UNKNOWN, .duty_pct = 100 };
	snprintf(words, sizeof(words), "%s", arguments);
	for (char *word = strtok_r(words, " ", &rest); word && r >= 0; word = strtok_r(NULL, " ", &rest))
		r = parse_word(word, n_cells, plan, error);
	return r;
}

/* The chip heeds the floor only from its 17th measurement on, so each cell must be above it to begin with. */
static int check_plan(struct afe *afe, size_t module, struct plan *plan, struct error *error)
{
	const struct max17852_module *state = &afe->modules[module];
	double limit_v = afe->context->config->limits[LIMIT_CELL_UNDERVOLTAGE].trip;
	uint32_t own = BIT(module);
	unsigned cell = 0, any = 0;
	int r = max17852_measure_cells(afe, &own);

	if (r < 0)
		return max17852_link_error(&afe->link, module, r, error);
	if (!own || state->open_taps || state->failed_checks)
		return error_set(error, -EIO, "the module's readings cannot be trusted; see `bmsctl self-test`");
	if (!known(plan->floor_v))
		plan->floor_v = state->lowest_v;
	if (plan->floor_v < limit_v)
		return error_set(error, -EINVAL, "a floor of %.3f V is below the under-voltage limit of %.3f V",
				 plan->floor_v, limit_v);

	for (EACH_BIT(channel, max17852_config(afe, module)->channels)) {
		any |= plan->seconds[cell];
		if (plan->seconds[cell++] && !(max17852_cell_v(afe, module, channel) > plan->floor_v))
			return error_set(error, -EINVAL, "cell %u is not above the floor of %.3f V", cell,
					 plan->floor_v);
	}
	return any ? 0 : error_set(error, -EINVAL, "name a cell and its time in seconds, as in 3=600");
}

static void write_and_read(struct afe *afe, size_t module, unsigned address, unsigned value)
{
	max17852_write(&afe->link, BIT(module), address, value);
	max17852_read(&afe->link, BIT(module), address, 1);
}

/* `values` holds the times, the switches and the floor. The mode starts only once they have all read back. */
static int launch(struct afe *afe, size_t module, const uint16_t *values, unsigned balctrl, struct error *error)
{
	struct max17852_link *link = &afe->link;

	afe->configured &= ~BIT(module);
	max17852_write(link, BIT(module), REG_BALCTRL, 0);
	max17852_write(link, BIT(module), REG_STATUS3, 0);
	for (unsigned address = REG_BALSWCTRL; address < REG_BALCTRL; address++)
		write_and_read(afe, module, address, values[address]);

	int r = max17852_run(link);

	if (r >= 0 && memcmp(link->seen[module] + REG_BALSWCTRL, values + REG_BALSWCTRL,
			     (REG_BALCTRL - REG_BALSWCTRL) * sizeof(*values)) != 0)
		return error_set(error, -EIO, "the chip did not take the settings, so nothing was started");
	if (r >= 0) {
		write_and_read(afe, module, REG_BALCTRL, balctrl | BALCTRL_HOLD_WHILE_RUNNING | BALCTRL_CBTEMPEN);
		r = max17852_run(link);
	}
	if (r < 0)
		return max17852_link_error(link, module, r, error);
	if (FIELD_GET(BALCTRL_CBACTIVE, link->seen[module][REG_BALCTRL]) != CBACTIVE_RUNNING)
		return error_set(error, -EIO, "the chip did not start");

	afe->parked |= BIT(module);
	return 0;
}

int max17852_auto_balance(struct afe *afe, size_t module, const char *arguments, struct report *report,
			  struct error *error)
{
	const struct module_config *config = max17852_config(afe, module);
	uint16_t values[N_REGISTERS] = { 0 };
	unsigned longest_s = 0, cell = 0;
	struct plan plan;
	bool alike = true;
	int r = parse_plan(arguments, config->n_cells, &plan, error);

	if (r >= 0)
		r = check_plan(afe, module, &plan, error);
	if (r < 0)
		return r;

	for (size_t i = 0; i < config->n_cells; i++)
		longest_s = MAX(longest_s, plan.seconds[i]);

	unsigned unit_s = longest_s > LONGEST_BALEXP ? SECONDS_PER_MINUTE : 1;

	for (EACH_BIT(channel, config->channels)) {
		unsigned seconds = plan.seconds[cell++];

		values[REG_BALEXP1 + channel] = (uint16_t)(seconds / unit_s);
		values[REG_BALSWCTRL] |= seconds ? BIT(channel) : 0;
		alike &= !seconds || seconds == longest_s;
	}
	if (alike)
		values[REG_BALEXP1] = (uint16_t)(longest_s / unit_s);
	values[REG_BALAUTOUVTHR] = max17852_adc_threshold(plan.floor_v / CELL_RANGE_V, true);
	values[REG_BALDLYCTRL] = max17852_option(afe->context->chain, OPTION_CALIBRATION) ? CBCALDLY_16_CYCLES : 0;

	r = launch(afe, module, values,
		   FIELD_PREP(BALCTRL_CBMODE, (alike ? CBMODE_GROUP : CBMODE_INDIVIDUAL) + (unit_s > 1)) |
			   duty_bits(plan.duty_pct) | BALCTRL_CBIIRINIT | BALCTRL_MEASURE_AND_EXIT,
		   error);
	if (r >= 0)
		report_add(report, "state", "running", "down to %.3f V, for up to %u s of bleeding", plan.floor_v,
			   longest_s / unit_s * unit_s);
	return r;
}

int max17852_emergency_discharge(struct afe *afe, size_t module, const char *arguments, struct report *report,
				 struct error *error)
{
	static const char duty_key[] = "duty_pct=";
	uint16_t values[N_REGISTERS] = { [REG_BALSWCTRL] = max17852_config(afe, module)->channels };
	char words[WORDS_SIZE], *rest;
	double duty_pct = 100;
	unsigned hours;

	snprintf(words, sizeof(words), "%s", arguments);
	if (!whole_number(strtok_r(words, " ", &rest), LONGEST_BALEXP, &hours))
		return error_set(error, -EINVAL, "give the hours of bleeding, from 1 to %d", LONGEST_BALEXP);

	for (const char *word; (word = strtok_r(NULL, " ", &rest));) {
		if (strncmp(word, duty_key, strlen(duty_key)) != 0)
			return error_set(error, -EINVAL, "only duty_pct=PCT may follow the hours, not \"%s\"", word);
		if (parse_duty(word + strlen(duty_key), &duty_pct, error) < 0)
			return -EINVAL;
	}
	values[REG_BALEXP1] = (uint16_t)hours;

	int r = launch(afe, module, values, FIELD_PREP(BALCTRL_CBMODE, CBMODE_EMERGENCY) | duty_bits(duty_pct), error);

	if (r >= 0)
		report_add(report, "state", "running", "every cell, for %u h of bleeding, with no floor", hours);
	return r;
}

static void release(struct afe *afe, size_t module, const char *outcome)
{
	snprintf(afe->modules[module].auto_outcome, sizeof(afe->modules->auto_outcome), "%s", outcome);
	afe->parked &= ~BIT(module);
}

int max17852_watch_parked(struct afe *afe)
{
	max17852_read(&afe->link, afe->parked, REG_STATUS3, 1);
	max17852_read(&afe->link, afe->parked, REG_BALSTAT, 2);

	int r = max17852_run(&afe->link);

	for (EACH_BIT(module, r < 0 ? 0 : afe->parked)) {
		const uint16_t *seen = afe->link.seen[module];
		unsigned state = FIELD_GET(BALCTRL_CBACTIVE, seen[REG_BALSTAT]);

		if (state == CBACTIVE_DONE)
			release(afe, module, "the last run reached its time or its floor");
		else if (state != CBACTIVE_RUNNING)
			release(afe, module,
				seen[REG_STATUS3] & STATUS3_CBTEMP  ? "the last run halted: the die was too hot"
				: seen[REG_STATUS3] & STATUS3_CBCAL ? "the last run halted: a calibration failed"
								    : "the last run halted: a reset or a timer fault");
	}
	return r;
}

int max17852_auto_status(struct afe *afe, size_t module, struct report *report)
{
	static const char *const units[] = { "", "seconds", "minutes", "hours" };
	const uint16_t *seen = afe->link.seen[module];
	char timer[16], cells[48] = "";
	int r = max17852_watch_parked(afe);

	if (r < 0)
		return r;
	if (!(afe->parked & BIT(module))) {
		report_add(report, "state", "idle", "%s", afe->modules[module].auto_outcome);
		return 0;
	}
	snprintf(timer, sizeof(timer), "%u", FIELD_GET(BALSTAT_CBTIMER, seen[REG_BALSTAT]));
	for (EACH_BIT(cell, afe_channels_to_cells(max17852_config(afe, module), seen[REG_BALUVSTAT] & ALL_CHANNELS)))
		text_append(cells, sizeof(cells), "%s%u", cells[0] ? " " : "", cell + 1);
	report_add(report, "state", "running", "the module gives no readings meanwhile");
	report_add(report, "timer", timer, "%s of bleeding so far",
		   units[FIELD_GET(BALSTAT_CBUNIT, seen[REG_BALSTAT])]);
	report_add(report, "at_floor", cells[0] ? cells : "none", "cells that have stopped");
	return 0;
}

int max17852_auto_stop(struct afe *afe, size_t module, struct report *report)
{
	if (afe->parked & BIT(module)) {
		release(afe, module, "the last run was stopped");
		max17852_write(&afe->link, BIT(module), REG_BALCTRL, 0);
	}

	int r = max17852_run(&afe->link);

	return r < 0 ? r : max17852_auto_status(afe, module, report);
}

/* Runs the checks: one now and then behind a scan, and all of them on request. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "afe/max17852/checks.h"

/* One setting is read back in every so many scans that have no check. */
#define SCANS_PER_SETTING 2
/* On a short chain. On a long one no check takes longer than a scan. */
#define LONGEST_CHECK_US (20 * US_PER_MS)
/* Cells count as steady within this, over conversions at uneven gaps that span a cycle of mains ripple. */
#define STEADY_V 0.015
#define STEADY_CONVERSIONS 6
#define STEADY_GAP_STEP_US 400

enum {
	ROUTINE = BIT(0),  /* the others run on request, and from then on while they fail */
	UNLISTED = BIT(1), /* no part of the self-test */
	OF_CELLS = BIT(2), /* it compares with the latest cell readings */
	NO_ALARM = BIT(3), /* a scan reports the same by other means */
	ADVISORY = BIT(4), /* it rests on an assumed tolerance */
};

static max17852_check recalibrate;

static const struct check {
	const char *name;
	max17852_check *run;
	unsigned variant, flags;
} checks[] = {
	{ "rom_crc", max17852_check_rom },
	{ "settings", max17852_check_settings, 0, NO_ALARM },
	{ "monitors", max17852_check_monitors, 0, NO_ALARM },
	{ "odd_wires", max17852_check_wires, WIRES_ODD, ROUTINE | UNLISTED | NO_ALARM },
	{ "sense_wires", max17852_check_wires, WIRES_BOTH, NO_ALARM },
	{ "switch_short", max17852_check_switch_short, 0, ROUTINE | OF_CELLS },
	{ "cell_pins", max17852_check_pins, 0, ROUTINE | OF_CELLS },
	{ "comparator", max17852_check_comparator, 0, ROUTINE | OF_CELLS },
	{ "input_paths", max17852_check_input, INPUT_SWITCH_PATH, ADVISORY },
	{ "multiplexer", max17852_check_input, INPUT_MULTIPLEXER, ADVISORY },
	{ "aux_pins", max17852_check_input, INPUT_AUX_PINS, ADVISORY },
	{ "shunt_pins", max17852_check_input, INPUT_SHUNT_PINS, ROUTINE | ADVISORY },
	{ "supply", max17852_check_select, SELECT_SUPPLY, ROUTINE },
	{ "second_reference", max17852_check_select, SELECT_SECOND_REFERENCE, ROUTINE },
	{ "comparator_path", max17852_check_select, SELECT_COMPARATOR_PATH, ROUTINE },
	{ "cell_gain", max17852_check_select, SELECT_CELL_GAIN, ROUTINE },
	{ "even_wires", max17852_check_wires, WIRES_EVEN, ROUTINE | UNLISTED | NO_ALARM },
	{ "switch_open", max17852_check_switch_open, 0, ROUTINE },
	{ "offset", max17852_check_select, SELECT_OFFSET, ROUTINE },
	{ "dac_high", max17852_check_select, SELECT_DAC_HIGH, ROUTINE },
	{ "dac_low", max17852_check_select, SELECT_DAC_LOW, ROUTINE },
	{ "thermistor_offset", max17852_check_select, SELECT_THERMISTOR_OFFSET, ROUTINE },
	{ "level_shifter", max17852_check_select, SELECT_LEVEL_SHIFTER, ROUTINE },
	{ "zero_scale", max17852_check_select, SELECT_ZERO_SCALE },
	{ "full_scale", max17852_check_select, SELECT_FULL_SCALE },
	{ "current_amplifier", max17852_check_amplifier, 0, ROUTINE | ADVISORY },
	{ "alu", max17852_check_alu, 0, ADVISORY },
	{ "alert_logic", max17852_check_alert_logic },
	{ "calibration", recalibrate, 0, ROUTINE | UNLISTED | NO_ALARM },
};

_Static_assert(ARRAY_SIZE(checks) <= MAX_CHECKS, "failed_checks has a bit for each");

static int recalibrate(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	/* The chip flags a result that is out of bounds, and a scan reports that. */
	max17852_skip(afe, modules, "it has no verdict of its own");
	return max17852_calibrate(afe, modules);
}

void max17852_judge(struct afe *afe, size_t module, bool passed, const char *format, ...)
{
	struct max17852_module *state = &afe->modules[module];
	va_list arguments;

	state->verdict = passed ? VERDICT_PASS : VERDICT_FAIL;
	va_start(arguments, format);
	vsnprintf(state->finding, sizeof(state->finding), format, arguments);
	va_end(arguments);
}

int max17852_skip(struct afe *afe, uint32_t modules, const char *reason)
{
	for (EACH_BIT(module, modules)) {
		max17852_judge(afe, module, true, "%s", reason);
		afe->modules[module].verdict = VERDICT_SKIPPED;
	}
	return 0;
}

static int run_once(struct afe *afe, const struct check *check, uint32_t modules)
{
	for (EACH_BIT(module, modules))
		afe->modules[module].verdict = VERDICT_NONE;
	return modules ? check->run(afe, modules, check->variant) : 0;
}

/* Measures the module again and again. Returns 1 as soon as its cells are seen to move. */
static int cells_move(struct afe *afe, uint32_t *own, const struct max17852_module *state)
{
	double lowest_v = state->lowest_v, highest_v = state->highest_v;

	for (unsigned i = 0; *own && i < STEADY_CONVERSIONS; i++) {
		max17852_pause(&afe->link, i ? i * STEADY_GAP_STEP_US : max17852_settling_us(afe->context->chain));

		int r = max17852_measure_cells(afe, own);

		if (r < 0)
			return r;
		if (fabs(state->lowest_v - lowest_v) > STEADY_V || fabs(state->highest_v - highest_v) > STEADY_V)
			return 1;
	}
	return 0;
}

/* Ripple, a step in the load, a noisy conversion or a wire that has just come off must not condemn a chip. */
static int confirm(struct afe *afe, const struct check *check, size_t module)
{
	uint32_t own = BIT(module);
	int r = 0;

	if (check->flags & OF_CELLS) {
		r = max17852_check_wires(afe, own, WIRES_BOTH);
		if (r >= 0)
			r = cells_move(afe, &own, &afe->modules[module]);
		if (r > 0)
			return max17852_skip(afe, own, "the cells move too fast for two conversions to be compared");
	}
	afe->modules[module].verdict = VERDICT_NONE;
	return r < 0 ? r : run_once(afe, check, own);
}

static int run_check(struct afe *afe, const struct check *check, uint32_t modules)
{
	uint32_t bit = check->flags & NO_ALARM ? 0 : BIT(check - checks);
	int r = run_once(afe, check, modules);

	for (EACH_BIT(module, modules)) {
		struct max17852_module *state = &afe->modules[module];

		if (r >= 0 && state->verdict == VERDICT_FAIL && (bit & ~state->failed_checks))
			r = confirm(afe, check, module);
		if (r >= 0 && state->verdict != VERDICT_NONE)
			state->failed_checks =
				(state->failed_checks & ~bit) | (state->verdict == VERDICT_FAIL ? bit : 0);
	}
	if (r >= 0)
		return 0;

	/* It may have stopped half-way, with switches closed. The next scan sets the modules up afresh. */
	afe->configured &= ~modules;
	return r;
}

int max17852_check_new_modules(struct afe *afe, uint32_t modules)
{
	return run_check(afe, &checks[0], modules);
}

/* The others must complete whenever it is their turn. The wires must also get that turn in time. */
static uint64_t longest_round_us(const struct afe *afe, const struct check *check)
{
	if (check->run != max17852_check_wires || !(check->flags & ROUTINE))
		return 0;
	/* A scan has room for one check. */
	return MAX(max17852_option(afe->context->chain, OPTION_DIAGNOSTICS_PERIOD_S) * US_PER_S,
		   ARRAY_SIZE(checks) * afe->context->period_us);
}

static bool wires_are_overdue(const struct afe *afe, size_t module, uint64_t now_us)
{
	for (size_t i = 0; i < ARRAY_SIZE(checks); i++)
		if (longest_round_us(afe, &checks[i]) &&
		    afe_check_is_overdue(&afe->modules[module].checks[i], longest_round_us(afe, &checks[i]), now_us))
			return true;
	return false;
}

static void note_wires_checked(struct afe *afe, size_t module)
{
	afe->unchecked &= ~BIT(module);
	for (size_t i = 0; i < ARRAY_SIZE(checks); i++)
		if (longest_round_us(afe, &checks[i]))
			afe_check_note(&afe->modules[module].checks[i], afe->context, true);
}

/* An open wire reads as normal, so a module gives no readings, and no switch closes on it, until it has had this. */
int max17852_check_new_wires(struct afe *afe)
{
	static const struct check wires = { "sense_wires", max17852_check_wires, WIRES_BOTH, NO_ALARM };

	/* The same goes for one whose latest check has grown old, as it does while the host is held up. */
	for (EACH_BIT(module, max17852_active(afe)))
		if (wires_are_overdue(afe, module, clock_now_us(afe->context->clock)))
			afe->unchecked |= BIT(module);

	uint32_t modules = max17852_active(afe) & afe->unchecked;
	int r = run_check(afe, &wires, modules);

	if (r < 0 || !modules)
		return r;

	for (EACH_BIT(module, modules))
		if (afe->modules[module].verdict != VERDICT_NONE)
			note_wires_checked(afe, module);
	max17852_pause(&afe->link, max17852_settling_us(afe->context->chain));
	return 0;
}

static int read_back_a_setting(struct afe *afe, uint32_t modules)
{
	do
		afe->next_setting = (afe->next_setting + 1) % N_REGISTERS;
	while (!max17852_setting_bits(afe->next_setting));
	max17852_read(&afe->link, modules, afe->next_setting, 1);

	int r = max17852_run(&afe->link);

	for (EACH_BIT(module, r < 0 ? 0 : modules))
		if (!max17852_setting_holds(afe, module, afe->next_setting))
			afe->configured &= ~BIT(module);
	return r;
}

static int run_routine_check(struct afe *afe, size_t index, uint32_t modules)
{
	int r = run_check(afe, &checks[index], modules);

	for (EACH_BIT(module, modules)) {
		struct max17852_module *state = &afe->modules[module];

		afe_check_note(&state->checks[index], afe->context, r >= 0 && state->verdict != VERDICT_NONE);
		state->missed_checks =
			(state->missed_checks & ~BIT(index)) | (state->checks[index].misses ? BIT(index) : 0);
	}
	return r;
}

static unsigned n_routine_checks(void)
{
	unsigned count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(checks); i++)
		count += checks[i].flags & ROUTINE;
	return count;
}

static uint64_t round_us(const struct afe *afe, uint32_t modules)
{
	bool has_finding = false;

	for (EACH_BIT(module, modules))
		has_finding |= afe->modules[module].open_taps || afe->modules[module].failed_checks ||
			       afe->modules[module].missed_checks;
	return afe_check_period_us(max17852_option(afe->context->chain, OPTION_DIAGNOSTICS_PERIOD_S) * US_PER_S,
				   has_finding);
}

int max17852_diagnose(struct afe *afe, uint32_t modules)
{
	uint64_t now_us = clock_now_us(afe->context->clock), step_us = round_us(afe, modules) / n_routine_checks();

	if (!modules)
		return 0;
	afe->next_check_us = MIN(afe->next_check_us, now_us + step_us);
	if (now_us < afe->next_check_us)
		return afe->n_scans % SCANS_PER_SETTING ? 0 : read_back_a_setting(afe, modules);

	afe->next_check_us = MAX(afe->next_check_us + step_us, now_us);
	for (;;) {
		size_t index = afe->next_check;
		uint32_t due = checks[index].flags & ROUTINE ? modules : 0;

		afe->next_check = (afe->next_check + 1) % ARRAY_SIZE(checks);
		for (EACH_BIT(module, modules))
			due |= afe->modules[module].failed_checks & BIT(index) ? BIT(module) : 0;
		if (due)
			return run_routine_check(afe, index, due);
	}
}

void max17852_report_checks(const struct afe *afe, size_t module, struct chain_scan *scan)
{
	struct module_scan *result = &scan->modules[module];

	for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
		const struct afe_check *age = &afe->modules[module].checks[i];
		uint64_t limit_us = longest_round_us(afe, &checks[i]);

		if (!(checks[i].flags & ADVISORY))
			afe_check_require(age, afe->context, limit_us, checks[i].name, module, scan);
	}
	result->open_taps = afe->modules[module].open_taps;
	for (EACH_BIT(index, afe->modules[module].failed_checks))
		afe_scan_alarm(result, checks[index].flags & ADVISORY ? ALARM_ADVISORY : ALARM_SELF_TEST,
			       "the check %s failed; `bmsctl self-test` has the figures", checks[index].name);
}

int max17852_self_test(struct afe *afe, size_t module, struct afe_steps *steps, struct report *report,
		       struct error *error)
{
	const struct max17852_module *state = &afe->modules[module];
	int r = max17852_reach(afe, module, true, error);

	if (r < 0)
		return r;

	for (; steps->next < ARRAY_SIZE(checks); steps->next++) {
		const struct check *check = &checks[steps->next];

		if (check->flags & UNLISTED)
			continue;
		if (!afe_step_fits(steps, MAX(max17852_scan_us(afe->context->chain), LONGEST_CHECK_US)))
			return AFE_UNFINISHED;
		r = run_check(afe, check, BIT(module));
		if (r < 0)
			return max17852_link_error(&afe->link, module, r, error);

		report_add(report, check->name,
			   state->verdict == VERDICT_PASS      ? "pass"
			   : state->verdict == VERDICT_SKIPPED ? "skipped"
							       : "fail",
			   "%s", state->verdict == VERDICT_NONE ? "the conversion did not complete" : state->finding);
	}
	return 0;
}

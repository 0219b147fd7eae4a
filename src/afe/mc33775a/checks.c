/*
 * The running checks: the primary unit against the secondary, and then the wires under the secondary's open-load
 * circuit. A cycle is started in one scan and read in the next. Neither touches the primary's readings or limits.
 */
#include <stdarg.h>
#include <stdio.h>

#include "afe/mc33775a/state.h"

#define MODULES_PER_SCAN 2
/* A lost start command fails one round, so one is not enough. A failed round is repeated at once. */
#define ROUNDS_TO_FAIL 3
/* Keeps the noise on a reading near zero from counting as a large share. */
#define LEAST_NORMAL_V 0.5

static void start_step(struct afe *afe, size_t module)
{
	struct check *check = &afe->devices[module].check;
	unsigned device = device_of(module);

	check->running = check->next == CHECK_OPEN_LOAD ? CHECK_OPEN_LOAD : CHECK_CROSS;
	check->next = CHECK_IDLE;
	if (check->running == CHECK_OPEN_LOAD) {
		mc33775a_link_write(&afe->link, device, ALLM + SYNC_CTRL,
				    control(FAST_VB_CYCLE | PAUSEBAL, OPEN_LOAD_FOLLOWS));
		return;
	}
	check->round_failed = false;
	mc33775a_link_write(&afe->link, device, FEH_MEAS_FLT_STAT, MEAS_FAULTS);
	mc33775a_link_write(&afe->link, device, ALLM + SYNC_CTRL, control(SYNC_CYCLE | PAUSEBAL, OPEN_LOAD_OFF));
}

static void send_starts(struct afe *afe)
{
	mc33775a_link_flush(&afe->link);
	afe->ready_us = MAX(afe->ready_us, now_us_of(afe) + mc33775a_cycle_us(afe->context->chain));
}

void mc33775a_checks_start(struct afe *afe)
{
	uint64_t now_us = now_us_of(afe);
	size_t n_started = 0;

	for (size_t module = 0; module < afe->n_present; module++) {
		if (afe->devices[module].check.next == CHECK_OPEN_LOAD) {
			start_step(afe, module);
			n_started++;
		}
	}
	for (size_t i = 0; i < afe->n_present && n_started < MODULES_PER_SCAN; i++) {
		afe->next_check = (afe->next_check + 1) % afe->n_present;
		const struct device *device = &afe->devices[afe->next_check];

		if (device->converts && device->check.running == CHECK_IDLE && now_us >= device->check.due_us) {
			start_step(afe, afe->next_check);
			n_started++;
		}
	}
	if (n_started)
		send_starts(afe);
}

static void queue_step(struct afe *afe, size_t module)
{
	struct mc33775a_link *link = &afe->link;
	struct check *check = &afe->devices[module].check;
	unsigned device = device_of(module);

	if (check->running == CHECK_CROSS) {
		mc33775a_link_read(link, device, PRMM + SYNC_NUM, check->primary, CYCLE_SIZE);
		mc33775a_link_read(link, device, SECM + SYNC_NUM, check->secondary, CYCLE_SIZE);
		mc33775a_link_read(link, device, FEH_MEAS_FLT_STAT, &check->faults, 1);
	} else if (check->running == CHECK_OPEN_LOAD) {
		mc33775a_link_read(link, device, SECM + SYNC_CELL0, check->loaded, N_CHANNELS);
		mc33775a_link_write(link, device, ALLM + SYNC_CTRL, control(0, OPEN_LOAD_OFF));
	}
}

void mc33775a_checks_queue(struct afe *afe)
{
	for (size_t module = 0; module < afe->n_present; module++)
		queue_step(afe, module);
}

static void fail_round(struct check *check, const char *format, ...) PRINTF_LIKE(2, 3);

static void fail_round(struct check *check, const char *format, ...)
{
	va_list arguments;

	if (check->round_failed)
		return;

	check->round_failed = true;
	va_start(arguments, format);
	vsnprintf(check->finding, sizeof(check->finding), format, arguments);
	va_end(arguments);
}

/* Returns whether the secondary's results can serve as the normal readings of the open-load step. */
static bool judge_cross_check(const struct afe *afe, const struct module_config *config, struct check *check)
{
	bool ran = check->primary[CYCLE_NUMBER] != check->primary_number &&
		   check->secondary[CYCLE_NUMBER] != check->secondary_number;

	check->primary_number = check->primary[CYCLE_NUMBER];
	check->secondary_number = check->secondary[CYCLE_NUMBER];
	check->worst_difference_v = 0;
	if (check->faults & MEAS_CALIBRATION)
		fail_round(check, "the calibration data of a measuring unit fails its CRC");
	if (!ran)
		fail_round(check, "a measuring unit did not run its synchronous cycle");
	if (check->faults & MEAS_FAULTS)
		fail_round(check, "the primary and secondary units are out of step");

	for (unsigned left = config->channels; left; left &= left - 1) {
		unsigned channel = (unsigned)__builtin_ctz(left);
		uint16_t first = check->primary[CYCLE_CELLS + channel],
			 second = check->secondary[CYCLE_CELLS + channel];
		double first_v = scaled(first, CELL_LSB_V), second_v = secondary_v(afe, second);
		double difference_v = fabs(first_v - second_v);

		check->worst_difference_v = fmax(check->worst_difference_v, difference_v);
		if (first == RESULT_INVALID || second == RESULT_INVALID)
			fail_round(check, "the synchronous cycle gave no result for cell %u",
				   cell_number(config, channel));
		/* Two clamped readings agree, and the scan raises the alarm for them. */
		else if (difference_v > afe->context->chain->options[OPT_CROSS_CHECK_V] ||
			 known(first_v) != known(second_v))
			fail_round(check, "cell %u reads %.3f V on the primary unit and %.3f V on the secondary",
				   cell_number(config, channel), first_v, second_v);
	}
	return ran;
}

bool mc33775a_looks_open(const struct afe *afe, double normal_v, double loaded_v)
{
	double allowed_v = fmax(fabs(normal_v), LEAST_NORMAL_V) * afe->context->chain->options[OPT_OPEN_LOAD_PCT] / 100;

	return fabs(loaded_v - normal_v) > allowed_v;
}

/* An open wire shows on the cells on both its sides. A cell that shows alone in mid-module leaves both in doubt. */
static uint32_t taps_behind(unsigned cells, size_t n_cells)
{
	unsigned between = cells & cells << 1, alone = cells & ~(between | between >> 1);
	unsigned lowest = alone & BIT(0), highest = alone & BIT(n_cells - 1), inner = alone & ~(lowest | highest);

	return between | lowest | highest << 1 | inner | inner << 1;
}

static void judge_open_load(const struct afe *afe, const struct module_config *config, struct check *check)
{
	double lsb_v = secondary_v(afe, 1);
	unsigned channels = 0;

	for (unsigned left = config->channels; left; left &= left - 1) {
		unsigned channel = (unsigned)__builtin_ctz(left);
		uint16_t normal = check->secondary[CYCLE_CELLS + channel], loaded = check->loaded[channel];

		if (normal == RESULT_INVALID || loaded == RESULT_INVALID) {
			fail_round(check, "the open-load cycle gave no result for cell %u",
				   cell_number(config, channel));
			return;
		}
		if (mc33775a_looks_open(afe, (int16_t)normal * lsb_v, (int16_t)loaded * lsb_v))
			channels |= BIT(channel);
	}

	/* A cell may really have moved between the two cycles, so it takes two rounds in a row. */
	uint32_t taps = taps_behind(afe_channels_to_cells(config, (uint16_t)channels), config->n_cells);

	check->open_taps = check->suspect_taps ? taps : 0;
	check->suspect_taps = taps;
}

static bool is_settled(const struct check *check)
{
	return check->suspect_taps == check->open_taps &&
	       (check->failed_rounds == 0 || check->failed_rounds == ROUNDS_TO_FAIL);
}

static void take_step(struct afe *afe, size_t module)
{
	struct check *check = &afe->devices[module].check;
	enum check_step step = check->running;

	check->running = CHECK_IDLE;
	/* The results went with the lost reply. The module stays due. */
	if (step == CHECK_IDLE || failure_of(afe, module))
		return;

	if (step == CHECK_OPEN_LOAD) {
		judge_open_load(afe, module_of(afe, module), check);
	} else if (judge_cross_check(afe, module_of(afe, module), check) && option_of(afe, OPT_OPEN_LOAD_CHECK)) {
		check->next = CHECK_OPEN_LOAD;
		return;
	}
	check->failed_rounds = check->round_failed ? MIN(check->failed_rounds + 1, ROUNDS_TO_FAIL) : 0;
	if (!is_settled(check))
		return;

	check->due_us = now_us_of(afe) + afe_check_period_us(option_of(afe, OPT_CHECK_PERIOD_MS) * US_PER_MS,
							     check->open_taps || check->failed_rounds);
	afe_check_note(&check->age, afe->context, true);
}

void mc33775a_checks_take(struct afe *afe)
{
	for (size_t module = 0; module < afe->n_present; module++)
		take_step(afe, module);
}

/* One step on each module that is due. Returns whether there was any. */
static bool run_step(struct afe *afe, size_t first, size_t end)
{
	bool any = false;

	mc33775a_link_forgive(&afe->link);
	for (size_t module = first; module < end; module++) {
		if (afe->devices[module].check.due_us == 0) {
			start_step(afe, module);
			any = true;
		}
	}
	if (!any)
		return false;

	mc33775a_link_pause(&afe->link, mc33775a_cycle_us(afe->context->chain));
	for (size_t module = first; module < end; module++)
		queue_step(afe, module);
	mc33775a_link_flush(&afe->link);
	for (size_t module = first; module < end; module++)
		take_step(afe, module);
	mc33775a_keep_alive(afe, afe->n_present);
	return true;
}

void mc33775a_checks_run(struct afe *afe, size_t first, size_t end)
{
	for (size_t module = first; module < end; module++) {
		afe->devices[module].check.next = CHECK_IDLE;
		afe->devices[module].check.due_us = 0;
	}
	for (int step = 0; step < 2 * (ROUNDS_TO_FAIL + 1); step++)
		if (!run_step(afe, first, end))
			return;
}

void mc33775a_checks_report(const struct afe *afe, size_t module, struct chain_scan *scan)
{
	const struct check *check = &afe->devices[module].check;
	/* The modules take turns, and a verdict can take several rounds of two scans each. */
	uint64_t n_scans = 2 * ROUNDS_TO_FAIL * (afe->context->chain->n_modules / MODULES_PER_SCAN + 1);
	uint64_t round_us = option_of(afe, OPT_CHECK_PERIOD_MS) * US_PER_MS + n_scans * afe->context->period_us;

	scan->modules[module].open_taps = check->open_taps;
	if (check->failed_rounds == ROUNDS_TO_FAIL)
		afe_scan_alarm(&scan->modules[module], ALARM_SELF_TEST, "%s", check->finding);
	afe_check_require(&check->age, afe->context, round_us, "secondary-unit and open-load", module, scan);
}

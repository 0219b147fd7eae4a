/* `bmsctl self-test`: every diagnostic of one module, those that disturb its readings included. */
#include <stdio.h>
#include <string.h>

#include "afe/mc33775a/state.h"
#include "bmsd/text.h"

#define LIST_SIZE 80
/* For the frames of one step. */
#define TRAFFIC_US (5 * US_PER_MS)

enum step {
	STEP_SUPPLY_MONITORS,
	STEP_UNITS,
	STEP_COMPARATORS,
	STEP_ANALOG_PINS,
	STEP_FIRST_CHANNEL,
	STEP_SETUP = STEP_FIRST_CHANNEL + N_CHANNELS,
};

struct run {
	struct afe *afe;
	size_t module;
	struct device *device;
	struct report *report;
	struct self_test *kept;
};

static const char *verdict(bool passed)
{
	return passed ? "pass" : "fail";
}

static void test_supply_monitors(struct run *run)
{
	struct mc33775a_link *link = &run->afe->link;
	uint16_t *bist = &run->device->bist;

	mc33775a_link_write(link, device_of(run->module), FEH_MON_BIST_CTRL, BIST_START);
	mc33775a_link_pause(link, ASSUMED_BIST_US);
	mc33775a_link_read(link, device_of(run->module), FEH_MON_BIST_RES, bist, 1);
	mc33775a_link_flush(link);
	report_add(run->report, "supply monitors", verdict(*bist == 0), "failed: %s",
		   mc33775a_fault_name(FAULTS_SUPPLY0, *bist));
}

static void test_units(struct run *run)
{
	const struct check *check = &run->device->check;
	size_t first_tap = module_of(run->afe, run->module)->first_cell;
	char taps[LIST_SIZE] = "";

	mc33775a_checks_run(run->afe, run->module, run->module + 1);
	if (check->failed_rounds)
		report_add(run->report, "primary against secondary", "fail", "%s", check->finding);
	else
		report_add(run->report, "primary against secondary", "pass", "they differ by at most %.1f mV",
			   check->worst_difference_v * 1000);

	for (unsigned left = check->open_taps; left; left &= left - 1)
		text_append(taps, sizeof(taps), " %zu", first_tap + (size_t)__builtin_ctz(left));
	if (option_of(run->afe, OPT_OPEN_LOAD_CHECK))
		report_add(run->report, "open load, balancing pins", verdict(!taps[0]), "open taps:%s",
			   taps[0] ? taps : " none");
}

/* The synchronous cycle just before has refreshed both sums. */
static void test_calibration(struct run *run)
{
	uint16_t primary = 0, secondary = 0;

	mc33775a_link_read(&run->afe->link, device_of(run->module), PRMM + CAL_CRC, &primary, 1);
	mc33775a_link_read(&run->afe->link, device_of(run->module), SECM + CAL_CRC, &secondary, 1);
	mc33775a_link_flush(&run->afe->link);
	report_add(run->report, "calibration", verdict(primary == CAL_CRC_GOOD && secondary == CAL_CRC_GOOD),
		   "CRC 0x%04X primary, 0x%04X secondary", primary, secondary);
}

/* A test without a result has not passed. */
static bool result_moved(const struct run *run, size_t index, double lsb_v)
{
	uint16_t normal = run->kept->normal[index], loaded = run->device->results[index];

	return normal == RESULT_INVALID || loaded == RESULT_INVALID ||
	       mc33775a_looks_open(run->afe, (int16_t)normal * lsb_v, (int16_t)loaded * lsb_v);
}

static void report_list(struct run *run, const char *name, const char *what, const char *list)
{
	report_add(run->report, name, verdict(!list[0]), "%s:%s", what, list[0] ? list : " none");
	if (list[0] && !run->kept->finding[0])
		snprintf(run->kept->finding, sizeof(run->kept->finding), "the last self-test found %s:%s", what, list);
}

/* With these limits every cell is both too high and too low. */
static void test_comparators(struct run *run)
{
	static const uint16_t limits[] = { NO_LOWER_LIMIT, NO_UPPER_LIMIT, NO_UPPER_LIMIT };
	const struct module_config *config = module_of(run->afe, run->module);
	struct mc33775a_link *link = &run->afe->link;
	uint16_t flags[FLAGS_SIZE] = { 0 };
	char cells[LIST_SIZE] = "";

	mc33775a_link_write_many(link, device_of(run->module), PRMM + VC_OV_LIMIT, limits, ARRAY_SIZE(limits));
	mc33775a_link_read(link, device_of(run->module), PRMM + VC_OV_FLAGS, flags, FLAGS_SIZE);
	mc33775a_link_pause(link, ASSUMED_COMPARATOR_US);
	mc33775a_measure(run->afe, run->module, run->module + 1, OPEN_LOAD_OFF);
	mc33775a_link_read(link, device_of(run->module), PRMM + VC_OV_FLAGS, flags, FLAGS_SIZE);
	mc33775a_link_flush(link);

	for (unsigned left = config->channels & ~(flags[FLAGS_OV] & flags[FLAGS_UV1]); left; left &= left - 1)
		text_append(cells, sizeof(cells), " %u", cell_number(config, (unsigned)__builtin_ctz(left)));
	report_list(run, "limit comparators", "dead comparators of cells", cells);
	if (!failure_of(run->afe, run->module))
		mc33775a_apply(run->afe, run->module, run->module + 1, STAGE_LIMITS);
}

static void test_cell_input(struct run *run, unsigned channel)
{
	mc33775a_measure(run->afe, run->module, run->module + 1, channel);
	if (result_moved(run, APP_CELLS + channel, CELL_LSB_V))
		text_append(run->kept->open_cells, sizeof(run->kept->open_cells), " %u",
			    cell_number(module_of(run->afe, run->module), channel));
}

static void load_pins(struct run *run, unsigned pins)
{
	struct mc33775a_link *link = &run->afe->link;

	mc33775a_link_write(link, device_of(run->module), PRMM + AIN_OL_CFG, pins & GENMASK(PINS_PER_UNIT - 1, 0));
	mc33775a_link_write(link, device_of(run->module), SECM + AIN_OL_CFG, pins >> PINS_PER_UNIT);
}

static void test_analog_pins(struct run *run)
{
	unsigned analog = run->device->settings.pins.analog;
	char pins[LIST_SIZE] = "";

	mc33775a_measure(run->afe, run->module, run->module + 1, OPEN_LOAD_OFF);
	memcpy(run->kept->normal, run->device->results, sizeof(run->kept->normal));
	if (!analog) {
		report_add(run->report, "open load, analog pins", "skipped", "none is configured");
		return;
	}
	load_pins(run, analog);
	mc33775a_measure(run->afe, run->module, run->module + 1, OPEN_LOAD_OFF);
	load_pins(run, 0);
	for (unsigned pin = 0; pin < N_PINS; pin++)
		if ((analog & BIT(pin)) && result_moved(run, APP_PINS + pin, CELL_LSB_V))
			text_append(pins, sizeof(pins), " %u", pin);
	report_list(run, "open load, analog pins", "open pins", pins);
}

static void report_setup(struct run *run)
{
	double vaux_v = run->device->vaux_v;

	if (option_of(run->afe, OPT_OPEN_LOAD_CHECK))
		report_list(run, "open load, cell pins", "open inputs of cells", run->kept->open_cells);
	else
		report_add(run->report, "open load", "skipped", "open_load_check is false");
	if (known(vaux_v))
		report_add(run->report, "VAUX", verdict(!mc33775a_vaux_is_wrong(run->afe, run->module)),
			   "the thermistors show %.3f V", vaux_v);
	else
		report_add(run->report, "VAUX", "skipped", "it needs vaux_check and a sound thermistor");
	report_add(run->report, "settings", "pass", "written again and read back");
}

/* These tests trip the limits, so meanwhile only the alarms of other modules pass. */
static void run_masked(struct run *run, unsigned step)
{
	struct afe *afe = run->afe;

	mc33775a_link_write(&afe->link, device_of(run->module), FEH_ALARM_OUT_CFG, EVENT_ALARM_INPUT);
	if (step == STEP_COMPARATORS)
		test_comparators(run);
	else if (step == STEP_ANALOG_PINS)
		test_analog_pins(run);
	else
		test_cell_input(run, step - STEP_FIRST_CHANNEL);
	/* They may have tripped the under-voltage stops too. */
	run->device->balance.doubted = true;
	if (failure_of(afe, run->module))
		return;

	mc33775a_link_pause(&afe->link, ASSUMED_COMPARATOR_US);
	mc33775a_status_clear(afe, run->module);
	mc33775a_link_flush(&afe->link);
	mc33775a_apply(afe, run->module, run->module + 1, STAGE_ALARM);
}

/* Each step leaves the module fit for a scan. */
static int run_step(struct run *run, unsigned step, struct error *error)
{
	struct afe *afe = run->afe;
	int r = mc33775a_begin(afe, run->module, error);

	if (r < 0)
		return r;

	/* The cycle that the latest scan started would not outlast the tests. */
	mc33775a_checks_queue(afe);
	mc33775a_link_flush(&afe->link);
	mc33775a_checks_take(afe);

	if (step == STEP_SUPPLY_MONITORS) {
		test_supply_monitors(run);
	} else if (step == STEP_UNITS) {
		test_units(run);
		test_calibration(run);
	} else if (step < STEP_SETUP) {
		run_masked(run, step);
	}
	mc33775a_keep_alive(afe, afe->n_present);

	r = mc33775a_finish(afe, run->module, error);
	if (r < 0 || step == STEP_SETUP) {
		mc33775a_configure(afe, run->module, run->module + 1);
		run->device->balance.doubted = true;
	}
	return r;
}

static bool applies(const struct run *run, unsigned step)
{
	if (step < STEP_ANALOG_PINS || step == STEP_SETUP)
		return true;
	return option_of(run->afe, OPT_OPEN_LOAD_CHECK) &&
	       (step == STEP_ANALOG_PINS ||
		module_of(run->afe, run->module)->channels & BIT(step - STEP_FIRST_CHANNEL));
}

static uint64_t step_us(const struct afe *afe, unsigned step)
{
	uint64_t now_us = now_us_of(afe), waiting_us = afe->ready_us > now_us ? afe->ready_us - now_us : 0;
	/* The next window cannot start until as long again has passed. */
	uint64_t measuring_us = mc33775a_window_us(afe->context->chain) + option_of(afe, OPT_WINDOW_US);
	uint64_t masked_us = measuring_us + ASSUMED_COMPARATOR_US;

	switch (step) {
	case STEP_SUPPLY_MONITORS:
		return waiting_us + TRAFFIC_US + ASSUMED_BIST_US;
	case STEP_UNITS:
		return waiting_us + TRAFFIC_US + 2 * mc33775a_cycle_us(afe->context->chain);
	case STEP_COMPARATORS:
		return waiting_us + TRAFFIC_US + masked_us + ASSUMED_COMPARATOR_US;
	case STEP_ANALOG_PINS:
		return waiting_us + TRAFFIC_US + masked_us + measuring_us;
	case STEP_SETUP:
		return waiting_us + 3 * TRAFFIC_US + masked_us + measuring_us;
	default:
		return waiting_us + TRAFFIC_US + masked_us;
	}
}

int mc33775a_self_test(struct afe *afe, size_t module, struct afe_steps *steps, struct report *report,
		       struct error *error)
{
	struct run run = { afe, module, &afe->devices[module], report, &afe->self_test };
	int r = 0;

	if (steps->next == 0)
		afe->self_test = (struct self_test){ "" };
	for (; r >= 0 && steps->next <= STEP_SETUP; steps->next++) {
		if (!applies(&run, steps->next))
			continue;
		if (!afe_step_fits(steps, step_us(afe, steps->next)))
			return AFE_UNFINISHED;
		r = run_step(&run, steps->next, error);
	}
	if (r >= 0)
		r = mc33775a_begin(afe, module, error);
	if (r < 0)
		return r;

	report_setup(&run);
	memcpy(run.device->self_test_finding, afe->self_test.finding, sizeof(afe->self_test.finding));
	return 0;
}

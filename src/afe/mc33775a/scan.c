/*
 * A scan. A capture ends one averaging window and starts the next, so it takes two: the first pauses the bleeding and
 * the second latches the readings. The bus is free in between, and all other routine traffic goes there.
 */
#include <errno.h>

#include "afe/mc33775a/state.h"

/* How far the sample count may exceed what the window's length allows, for the drift of the chip's oscillator. */
#define SAMPLE_COUNT_MARGIN 1.25
/* The learnt sample rate rises by this much a scan, so that one odd count cannot hold it down for good. */
#define SAMPLE_RATE_RELEASE 1.02

/* The host knows when each capture went out only to within the call that sent it. */
struct window {
	uint64_t shortest_us, longest_us;
};

static void queue_results(struct afe *afe, size_t module)
{
	struct device *device = &afe->devices[module];
	unsigned analog = device->settings.pins.analog;
	size_t n_primary = APP_PINS, n_secondary = 0;

	for (unsigned pin = 0; pin < PINS_PER_UNIT; pin++) {
		if (analog & BIT(pin))
			n_primary = APP_PINS + pin + 1;
		if (analog & BIT(PINS_PER_UNIT + pin))
			n_secondary = pin + 1;
	}
	mc33775a_link_read(&afe->link, device_of(module), PRMM + APP_VC_COUNT, device->results, n_primary);
	if (n_secondary)
		mc33775a_link_read(&afe->link, device_of(module), SECM + APP_AIN0,
				   device->results + APP_PINS + PINS_PER_UNIT, n_secondary);
}

void mc33775a_measure(struct afe *afe, size_t first, size_t end, unsigned open_load)
{
	struct mc33775a_link *link = &afe->link;

	mc33775a_link_flush_at(link, afe->ready_us + link->guard_us);
	for (size_t module = first; module < end; module++)
		mc33775a_link_write(link, device_of(module), ALLM + APP_CTRL,
				    control(CAPTURE_ALL | PAUSEBAL, open_load));
	mc33775a_link_pause(link, mc33775a_window_us(afe->context->chain));
	for (size_t module = first; module < end; module++)
		mc33775a_link_write(link, device_of(module), ALLM + APP_CTRL, control(CAPTURE_ALL, OPEN_LOAD_OFF));
	mc33775a_link_pause(link, CAPTURE_READY_US);
	afe->ready_us = now_us_of(afe) + option_of(afe, OPT_WINDOW_US) - CAPTURE_READY_US;

	for (size_t module = first; module < end; module++)
		queue_results(afe, module);
	mc33775a_link_flush(link);
}

static void do_chores(struct afe *afe, const struct chain_demand *demand)
{
	mc33775a_status_queue(afe);
	mc33775a_balance_queue(afe, demand);
	mc33775a_checks_queue(afe);
	mc33775a_link_flush(&afe->link);
	mc33775a_balance_take(afe);
	mc33775a_checks_take(afe);
	mc33775a_status_take(afe);
	mc33775a_link_flush(&afe->link);
}

static void read_modules(struct afe *afe, uint64_t readable_us)
{
	struct mc33775a_link *link = &afe->link;
	bool has_die = known(afe->context->chain->options[OPT_DIE_SCALE_C]);

	/* Waiting comes first, since a queue that fills up is sent at once. */
	mc33775a_link_flush_at(link, readable_us);
	for (size_t module = 0; module < afe->n_present; module++) {
		struct device *device = &afe->devices[module];

		queue_results(afe, module);
		if (device->settings.pins.inputs)
			mc33775a_link_read(link, device_of(module), GPIO_IN, &device->levels, 1);
		if (has_die)
			mc33775a_link_read(link, device_of(module), PRMM + PER_DIE, &device->die, 1);
	}
	mc33775a_link_flush(link);
}

static struct window convert(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan)
{
	struct mc33775a_link *link = &afe->link;

	mc33775a_link_forgive(link);
	mc33775a_link_write(link, DEVICE_ALL, ALLM + APP_CTRL, control(CAPTURE_ALL | PAUSEBAL, OPEN_LOAD_OFF));
	uint64_t before_first_us = mc33775a_link_flush_at(link, afe->ready_us), after_first_us = now_us_of(afe);

	scan->taken_us = MIN(before_first_us, after_first_us);
	do_chores(afe, demand);

	mc33775a_link_write(link, DEVICE_ALL, ALLM + APP_CTRL, control(CAPTURE_ALL, OPEN_LOAD_OFF));
	uint64_t before_second_us =
		mc33775a_link_flush_at(link, after_first_us + mc33775a_window_us(afe->context->chain));
	uint64_t after_second_us = now_us_of(afe);

	afe->ready_us = after_second_us + option_of(afe, OPT_WINDOW_US);
	if (!link->timed_out) {
		mc33775a_checks_start(afe);
		read_modules(afe, after_second_us + CAPTURE_READY_US);
	}
	afe->kept_alive_us = scan->taken_us;
	return (struct window){ before_second_us - after_first_us, after_second_us - scan->taken_us };
}

/*
 * A chip that missed either capture answers with the mean since the previous scan, bleeding and all. Only its sample
 * count gives that away. No source has the sample rate, so each scan's count and window set an upper bound on it.
 */
static bool window_was_ours(const struct afe *afe, struct device *device, struct window window)
{
	double samples = device->results[APP_COUNT], before = device->samples_per_us;
	double bound = (samples + 1) / (double)(window.shortest_us - option_of(afe, OPT_SETTLE_US));

	device->samples_per_us = before > 0 ? fmin(before * SAMPLE_RATE_RELEASE, bound) : bound;
	return samples <= SAMPLE_COUNT_MARGIN * device->samples_per_us * (double)window.longest_us;
}

/* Returns why a module's results are not those of this scan, or NULL. */
static const char *find_flaw(struct afe *afe, size_t module, struct window window)
{
	struct device *device = &afe->devices[module];
	int failure = afe->link.timed_out ? -ETIMEDOUT : afe->link.failures[DEVICE_ALL];

	if (failure || failure_of(afe, module))
		return mc33775a_link_failure_text(failure ? failure : failure_of(afe, module));

	/* One that has just come back may have missed the first capture, and no sample rate is known to show it. */
	bool is_unproven = device->was_idle && device->samples_per_us == 0;

	device->was_idle = device->results[APP_COUNT] == 0;
	if (device->was_idle)
		return "did not convert, or needs a longer window_us";
	if (is_unproven || device->results[APP_COUNT] == COUNT_OVERRUN || !window_was_ours(afe, device, window))
		return "missed a capture command";

	for (unsigned left = module_of(afe, module)->channels; left; left &= left - 1)
		if (device->results[APP_CELLS + __builtin_ctz(left)] == RESULT_INVALID)
			return "marks a cell reading as invalid";
	return NULL;
}

static void report_cells(const struct afe *afe, size_t module, struct module_scan *scan)
{
	const struct module_config *config = module_of(afe, module);
	const struct device *device = &afe->devices[module];
	double *cell_v = scan->cell_v;

	for (unsigned left = config->channels; left; left &= left - 1, cell_v++) {
		unsigned channel = (unsigned)__builtin_ctz(left);
		uint16_t result = device->results[APP_CELLS + channel];

		*cell_v = scaled(result, CELL_LSB_V);
		if (!known(*cell_v))
			afe_scan_alarm(scan, (int16_t)result > 0 ? ALARM_OVERVOLTAGE : ALARM_UNDERVOLTAGE,
				       "cell %u is beyond the range of the ADC", cell_number(config, channel));
	}
	scan->stack_v = scaled(device->results[APP_MODULE], MODULE_LSB_V);
	if ((int16_t)device->results[APP_MODULE] >= ASSUMED_CLAMPED_CODE)
		scan->stack_v = ASSUMED_CLAMPED_CODE * MODULE_LSB_V;
	scan->die_c = die_c(afe, device->die);
	if (known(afe->context->chain->options[OPT_DIE_SCALE_C]) && (int16_t)device->die >= ASSUMED_CLAMPED_CODE)
		afe_scan_alarm(scan, ALARM_TEMPERATURE, "the die temperature is beyond the range of the ADC");
}

static void report_module(struct afe *afe, size_t module, struct window window, struct chain_scan *scan)
{
	struct module_scan *own = &scan->modules[module];
	const char *flaw = find_flaw(afe, module, window);

	own->fresh = afe->devices[module].converts = !flaw;
	if (flaw) {
		afe_scan_problem(scan, "module %u %s", afe_module_number(afe->context, module), flaw);
		return;
	}
	report_cells(afe, module, own);
	mc33775a_pins_report(afe, module, own);
	mc33775a_status_report(afe, module, own);
	mc33775a_checks_report(afe, module, scan);
	mc33775a_balance_report(afe, module, window.longest_us, own);
}

int mc33775a_scan(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error)
{
	struct mc33775a_link *link = &afe->link;
	size_t n_modules = afe->context->chain->n_modules;

	if (link->timed_out)
		mc33775a_find_end(afe);
	if (afe->n_present < n_modules)
		mc33775a_extend(afe, false);

	struct window window = convert(afe, demand, scan);

	/* On TPL one missing reply takes those of other modules with it, and reading has used up their results. */
	if (link->timed_out) {
		mc33775a_find_end(afe);
		if (afe->n_present > 0)
			window = convert(afe, demand, scan);
	}
	if (link->port_error)
		return mc33775a_port_error(afe, error);
	if (afe->n_present == 0)
		return error_set(error, -ESTALE, "module %u %s", afe_module_number(afe->context, 0), afe->absence);

	if (afe->n_present < n_modules)
		afe_scan_problem(scan, "module %u %s", afe_module_number(afe->context, afe->n_present), afe->absence);
	for (size_t module = 0; module < afe->n_present; module++)
		report_module(afe, module, window, scan);
	return 0;
}

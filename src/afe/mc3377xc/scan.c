/* One round: measure, find out what went wrong, and use the rest of the period for repairs or a diagnostic. */
#include <errno.h>

#include "afe/mc3377xc/device.h"

/* The share of the scan period that repairs and diagnostics may fill. */
#define BUSY_PCT 90
#define DOUBT_US (3 * US_PER_S)

static void repeat_setup(struct afe *afe)
{
	for (size_t i = 0; i < afe->n_ready; i++)
		if (afe->devices[i].needs_setup && !mc3377xc_configure(afe, &afe->devices[i], false))
			afe->n_ready = i;
}

/* One missing answer voids a whole TPL receive, so the second try is without the modules that are gone. */
static uint64_t measure_with_retry(struct afe *afe)
{
	uint64_t measured = mc3377xc_measure(afe, FIRST_MODULES(afe->n_ready));
	uint64_t failed = FIRST_MODULES(afe->n_ready) & ~measured;

	if (!failed)
		return measured;

	mc3377xc_find_break(afe, failed);
	measured |= mc3377xc_measure(afe, failed & FIRST_MODULES(afe->n_ready));
	return measured & FIRST_MODULES(afe->n_ready);
}

static int look_for_missing_modules(struct afe *afe, uint64_t deadline_us, struct chain_scan *scan, struct error *error)
{
	size_t first_missing = afe->n_ready;

	if (first_missing > 0)
		mc3377xc_search(afe, deadline_us);
	if (afe->n_ready > first_missing) {
		afe_scan_problem(scan, "module %u was reset or cut off, and is set up again",
				 afe_module_number(afe->context, first_missing));
		return 0;
	}

	mc3377xc_describe_break(afe, error);
	afe_scan_problem(scan, "%s", error->text);
	return first_missing == 0 ? -ESTALE : 0;
}

/*
 * If the frames that ask a chip for its old address are lost, its neighbour gets the same address. The chain then
 * never becomes whole, and only a reset of all chips puts that right.
 */
static bool addresses_are_suspect(struct afe *afe, uint64_t measured)
{
	if (measured == FIRST_MODULES(afe->n_devices))
		afe->doubted_since_us = 0;
	return afe->doubted_since_us && now_us(afe) - afe->doubted_since_us > DOUBT_US;
}

static void withhold_untested(struct afe *afe, uint64_t measured, struct chain_scan *scan)
{
	FOR_EACH_DEVICE(afe, measured) {
		if (!device->newcomer)
			continue;
		scan->modules[device->node.position].fresh = false;
		afe_scan_problem(scan, "module %u has not had its wires tested yet",
				 afe_module_number(afe->context, device->node.position));
	}
}

int mc3377xc_scan(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error)
{
	uint64_t deadline_us = scan->taken_us + afe->context->period_us * BUSY_PCT / 100;

	repeat_setup(afe);

	uint64_t measured = measure_with_retry(afe);
	int r = mc3377xc_link_status(afe->link, error);

	if (r < 0)
		return error_prefix(error, r, "module %u and those behind it", afe_module_number(afe->context, 0));

	FOR_EACH_DEVICE(afe, FIRST_MODULES(afe->n_ready) & ~measured)
		afe_scan_problem(scan, "module %u %s", afe_module_number(afe->context, device->node.position),
				 device->node.failure);
	FOR_EACH_DEVICE(afe, measured)
		mc3377xc_take_readings(afe, device, scan);
	mc3377xc_take_faults(afe, measured, scan);
	mc3377xc_take_current(afe, measured, scan);

	mc3377xc_check_newcomers(afe, measured);
	mc3377xc_run_due_check(afe, measured, deadline_us);
	FOR_EACH_DEVICE(afe, measured)
		mc3377xc_take_check_results(afe, device, scan);
	withhold_untested(afe, measured, scan);
	mc3377xc_balance(afe, measured, demand, scan);

	if (afe->n_ready < afe->n_devices)
		r = look_for_missing_modules(afe, deadline_us, scan, error);
	if (r >= 0 && addresses_are_suspect(afe, measured))
		return error_set(error, -ESTALE, "the chain did not become whole, so it is addressed afresh");
	return r;
}

/* Which diagnostic has its turn in routine running, and on which modules. */
#include "afe/mc3377xc/checks.h"

#define GROUP_MAX_MODULES 16
/* Between repeats of a failed diagnostic, where the others run on request only. */
#define RETEST_US (2 * US_PER_S)

void mc3377xc_schedule_checks(struct afe *afe)
{
	/* The modules are spread evenly over the period. */
	afe->wires = (struct round){ CHECK_WIRES, 0,
				     now_us(afe) + option(afe, OPT_OPEN_WIRE_PERIOD_S) * US_PER_S / afe->n_devices };
	afe->others.check = MAX(afe->others.check, CHECK_WIRES + 1);
	afe->others.due_us = now_us(afe) + option(afe, OPT_DIAGNOSTIC_INTERVAL_MS) * US_PER_MS;
}

/* Takes the round's next modules: as many as fit before the deadline, and at least one. */
static uint64_t take_group(struct afe *afe, struct round *round, uint64_t deadline_us)
{
	size_t first = round->module, count = MIN(GROUP_MAX_MODULES, afe->n_devices - first);
	bool of_pins = round->check == CHECK_PIN_COMPARATORS;

	while (count > 1 &&
	       now_us(afe) + mc3377xc_diagnostic_us(afe->context->chain, first, count, of_pins) > deadline_us)
		count--;
	round->module = (first + count) % afe->n_devices;
	return FIRST_MODULES(count) << first;
}

/* At worst a scan has room for one module, and the wires share the scans with the other diagnostics. */
uint64_t mc3377xc_wires_round_us(const struct afe *afe)
{
	return MAX(option(afe, OPT_OPEN_WIRE_PERIOD_S) * US_PER_S, 2 * afe->n_devices * afe->context->period_us);
}

static bool needs_retest(const struct afe *afe, const struct device *device, enum check_id id)
{
	return has_failed(device, id) || device->checks[id].misses ||
	       (id == CHECK_WIRES && config_of(afe, device)->n_cells > 0 &&
		afe_check_is_overdue(&device->checks[id], mc3377xc_wires_round_us(afe), now_us(afe)));
}

/* One defect can spoil several checks, and its repair then mends them all. */
static void retest_in_next_scan(struct afe *afe)
{
	afe->others.due_us = now_us(afe);
	afe->retest_next = false;
}

/* Runs one of the diagnostics that have failed or not completed, so that a repair shows before a whole round. */
static bool retest(struct afe *afe, uint64_t set)
{
	for (size_t left = afe->n_devices * CHECK_COUNT; left > 0; left--) {
		afe->retest_turn = (afe->retest_turn + 1) % (afe->n_devices * CHECK_COUNT);

		size_t module = afe->retest_turn / CHECK_COUNT;
		enum check_id id = afe->retest_turn % CHECK_COUNT;

		if ((set & MODULE_BIT(module)) && needs_retest(afe, &afe->devices[module], id)) {
			mc3377xc_run_check(afe, id, MODULE_BIT(module));
			if (!needs_retest(afe, &afe->devices[module], id))
				retest_in_next_scan(afe);
			return true;
		}
	}
	return false;
}

static void continue_round(struct afe *afe, uint64_t set, uint64_t deadline_us)
{
	struct round *round = &afe->others;

	for (size_t left = afe->n_devices * CHECK_COUNT; left > 0; left--) {
		enum check_id id = round->check;
		uint64_t group = set & take_group(afe, round, deadline_us);
		bool too_long = id == CHECK_SHUNT_OPEN && now_us(afe) + mc3377xc_shunt_open_us(afe) > deadline_us;

		if (round->module == 0)
			round->check = id + 1 < CHECK_COUNT ? id + 1 : CHECK_WIRES + 1;
		if (mc3377xc_applicable(afe, id, group) && !too_long) {
			mc3377xc_run_check(afe, id, group);
			return;
		}
	}
}

static uint64_t wires_period_us(const struct afe *afe)
{
	bool has_finding = false;

	for (size_t i = 0; i < afe->n_devices; i++)
		has_finding |= afe->devices[i].open_taps != 0;
	return afe_check_period_us(option(afe, OPT_OPEN_WIRE_PERIOD_S) * US_PER_S, has_finding);
}

static uint64_t others_interval_us(const struct afe *afe)
{
	bool has_finding = false;

	for (size_t i = 0; i < afe->n_devices; i++)
		for (enum check_id id = 0; id < CHECK_COUNT; id++)
			has_finding |= has_failed(&afe->devices[i], id) || afe->devices[i].checks[id].misses;
	return afe_check_period_us(option(afe, OPT_DIAGNOSTIC_INTERVAL_MS) * US_PER_MS, has_finding);
}

static void continue_wires(struct afe *afe, uint64_t set, uint64_t deadline_us)
{
	uint64_t group = take_group(afe, &afe->wires, deadline_us);
	uint64_t period_us = wires_period_us(afe);
	uint64_t share_us = period_us * (unsigned)__builtin_popcountll(group) / afe->n_devices;

	/* Each turn waits for a scan, which must not add up; but there is no use in making up for a long stall. */
	afe->wires.due_us += share_us;
	if (afe->wires.due_us + period_us / 2 < now_us(afe))
		afe->wires.due_us = now_us(afe);
	mc3377xc_run_check(afe, CHECK_WIRES, set & group);
}

void mc3377xc_run_due_check(struct afe *afe, uint64_t set, uint64_t deadline_us)
{
	uint64_t now = now_us(afe), interval_us = others_interval_us(afe);
	uint64_t pause_us = interval_us ? interval_us : RETEST_US;

	afe->others.due_us = MIN(afe->others.due_us, now + pause_us);
	afe->wires.due_us = MIN(afe->wires.due_us, now + wires_period_us(afe));
	/* The wires come first, unless that has kept the others waiting for long. */
	if (now >= afe->wires.due_us && now < afe->others.due_us + MAX(interval_us, US_PER_S)) {
		continue_wires(afe, set, deadline_us);
		return;
	}
	if (now < afe->others.due_us)
		return;

	afe->others.due_us = now + pause_us;
	afe->retest_next = !afe->retest_next || !interval_us;
	if (!(afe->retest_next && retest(afe, set)) && interval_us)
		continue_round(afe, set, deadline_us);
}

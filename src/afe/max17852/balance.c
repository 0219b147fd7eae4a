/* Manual balancing. Scans keep starting the chips' timer again, and without them it opens the switches. */
#include "afe/max17852/state.h"

#define TURN_MS 2000
#define MANUAL FIELD_PREP(BALCTRL_CBMODE, CBMODE_MANUAL)
#define EVERY_OTHER_CELL 0x5555U

/*
 * Neighbours share a resistor, so together they would draw more than the board was made for, and the top two would
 * starve a flexible pack's supply. They take turns. The modules change over in different scans.
 */
static unsigned cells_in_turn(const struct afe *afe, size_t module, unsigned cells)
{
	unsigned n_scans = MAX(TURN_MS / afe->context->config->scan_period_ms, 1);

	if (!(cells & cells >> 1))
		return cells;
	return cells & ((afe->n_scans + module) / n_scans % 2 ? EVERY_OTHER_CELL : ~EVERY_OTHER_CELL);
}

int max17852_stop_balancing(struct afe *afe)
{
	afe->timer_started_us = 0;
	max17852_write(&afe->link, max17852_active(afe), REG_BALCTRL, 0);
	max17852_write(&afe->link, max17852_active(afe), REG_BALSWCTRL, 0);

	int r = max17852_run(&afe->link);

	if (r < 0)
		return r;
	for (EACH_BIT(module, max17852_active(afe)))
		afe->modules[module].switches = 0;
	afe->manual_balancing = false;
	return 0;
}

/* A module whose timer stands still would bleed for ever behind a dead host, so it may not bleed at all. */
static int watch_timers(struct afe *afe)
{
	if (!afe->timer_started_us ||
	    clock_now_us(afe->context->clock) - afe->timer_started_us < TIMER_RUN_MS * US_PER_MS)
		return 0;

	afe->timer_started_us = 0;
	max17852_read(&afe->link, max17852_active(afe), REG_BALSTAT, 1);

	int r = max17852_run(&afe->link);

	for (EACH_BIT(module, r < 0 ? 0 : max17852_active(afe))) {
		afe->timer_stuck &= ~BIT(module);
		afe->timer_stuck |= afe->link.seen[module][REG_BALSTAT] & BALSTAT_CBTIMER ? 0 : BIT(module);
	}
	return r;
}

static int set_switches(struct afe *afe, const uint16_t *wanted)
{
	struct max17852_link *link = &afe->link;
	uint32_t changed = 0;

	for (EACH_BIT(module, max17852_active(afe))) {
		if (wanted[module] == afe->modules[module].switches)
			continue;
		changed |= BIT(module);
		max17852_write(link, BIT(module), REG_BALSWCTRL, wanted[module]);
	}
	/* Unlike CBRESTART, this also starts a timer that has run out. */
	if (!afe->timer_started_us)
		max17852_write(link, max17852_active(afe), REG_BALCTRL, MANUAL);
	max17852_read(link, changed, REG_BALSWCTRL, 1);
	max17852_read(link, changed, REG_BALCTRL, 1);
	afe->manual_balancing = true;

	int r = max17852_run(link);

	if (r >= 0 && !afe->timer_started_us)
		afe->timer_started_us = clock_now_us(afe->context->clock);
	for (EACH_BIT(module, changed)) {
		bool running =
			r >= 0 && FIELD_GET(BALCTRL_CBACTIVE, link->seen[module][REG_BALCTRL]) == CBACTIVE_RUNNING;

		/* No demand equals the second, so the next scan writes it again. */
		afe->modules[module].switches = running ? link->seen[module][REG_BALSWCTRL] : UINT16_MAX;
	}
	return r;
}

int max17852_balance(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan)
{
	const struct chain_config *chain = afe->context->chain;
	uint16_t cells[MAX_DEVICES] = { 0 }, channels[MAX_DEVICES] = { 0 };
	unsigned any = 0;
	int r = watch_timers(afe);

	if (r < 0)
		return r;

	for (EACH_BIT(module, max17852_active(afe))) {
		const struct module_config *config = max17852_config(afe, module);

		if (scan->modules[module].fresh && !(afe->link.seen[module][REG_FMEA2] & FMEA2_TEMP))
			cells[module] = demand->balance[module] & max17852_first(config->n_cells);
		any |= cells[module];
		if (cells[module] && (afe->timer_stuck & BIT(module))) {
			afe_scan_alarm(&scan->modules[module], ALARM_ADVISORY,
				       "the balancing timer does not run, so no cell is bled");
			cells[module] = 0;
		}
		channels[module] = afe_cells_to_channels(config, cells_in_turn(afe, module, cells[module]));
	}
	if (!any)
		return afe->manual_balancing ? max17852_stop_balancing(afe) : 0;

	double paused_us = max17852_conversion_us(chain, max17852_routine_scanctrl(chain)) +
			   max17852_option(chain, OPTION_CELL_SETTLING_US);
	double duty = 1 - paused_us / (double)afe->context->period_us;

	r = set_switches(afe, channels);

	for (EACH_BIT(module, max17852_active(afe))) {
		if (r < 0 || afe->modules[module].switches != channels[module])
			continue;
		scan->modules[module].balancing = cells[module];
		scan->modules[module].bleed_duty = cells[module] & cells[module] >> 1 ? duty / 2 : duty;
	}
	return r;
}

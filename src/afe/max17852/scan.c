/* One round of measuring, and getting the chain back when that fails. */
#include <string.h>

#include "afe/max17852/state.h"

/* "Die Temperature Measurement". */
#define PTAT_V_PER_K 3.02e-3
#define PTAT_OFFSET_C (-8.3 - 273)

#define N_RESULTS (REG_AUX0 + N_PINS - REG_CSA)

void max17852_convert(struct afe *afe, uint32_t modules, unsigned scanctrl, unsigned duration_us)
{
	/* The tests of the switches set them for themselves. */
	if (afe->manual_balancing && FIELD_GET(SCANCTRL_SCANCFG, scanctrl) < SCANCFG_SWITCH_SHORT) {
		scanctrl |= SCANCTRL_AUTOBALSWDIS;
		duration_us += max17852_settling_us(afe->context->chain);
	}
	/* The same write clears SCANDONE, which STATUS1 mirrors. So one read tells of the end, a reset and any alert.
	 */
	max17852_write(&afe->link, modules, REG_SCANCTRL, scanctrl | SCANCTRL_SCAN);
	max17852_pause(&afe->link, duration_us);
	max17852_read(&afe->link, modules, REG_STATUS1, 1);
}

/* After a packet that a module has dropped, its SCANDONE may be an old one. */
uint32_t max17852_converted(const struct afe *afe, uint32_t modules)
{
	for (EACH_BIT(module, modules))
		if ((afe->link.seen[module][REG_STATUS1] & (STATUS1_SCAN | STATUS1_RST | STATUS1_PEC)) != STATUS1_SCAN)
			modules &= ~BIT(module);
	return modules;
}

static void note_extremes(struct afe *afe, size_t module)
{
	struct max17852_module *state = &afe->modules[module];

	state->lowest_v = CELL_RANGE_V;
	state->highest_v = 0;
	for (EACH_BIT(channel, max17852_config(afe, module)->channels)) {
		double cell_v = max17852_cell_v(afe, module, channel);

		if (cell_v <= state->lowest_v) {
			state->lowest_v = cell_v;
			state->lowest_channel = BIT(channel);
		}
		if (cell_v >= state->highest_v) {
			state->highest_v = cell_v;
			state->highest_channel = BIT(channel);
		}
	}
}

int max17852_measure_cells(struct afe *afe, uint32_t *modules)
{
	const struct chain_config *chain = afe->context->chain;
	unsigned scanctrl = max17852_routine_scanctrl(chain) & ~SCANCTRL_FILTER;

	max17852_write(&afe->link, *modules, REG_STATUS2, 0);
	max17852_convert(afe, *modules, scanctrl, max17852_conversion_us(chain, scanctrl));
	max17852_read(&afe->link, *modules, REG_CELL1, REG_DIAG1 + 1 - REG_CELL1);

	int r = max17852_run(&afe->link);

	*modules = r < 0 ? 0 : max17852_converted(afe, *modules);
	for (EACH_BIT(module, *modules))
		note_extremes(afe, module);
	return r;
}

static void queue_results(struct afe *afe, uint32_t modules)
{
	const struct afe_context *context = afe->context;
	uint32_t with_gpio = 0;

	max17852_read_set(&afe->link, modules, REG_CELL1, max17852_routine_results(context->chain));
	if (context->shunt_module >= 0)
		max17852_read(&afe->link, modules & BIT(context->shunt_module), REG_CSA, 1);
	for (EACH_BIT(module, modules))
		with_gpio |= max17852_pins_of(max17852_config(afe, module)).digital ? BIT(module) : 0;
	max17852_read(&afe->link, with_gpio, REG_GPIOCFG, 1);
}

/* An SPI answer has only three bits of CRC and does not name its register, so the results are read twice. */
static int confirm_results(struct afe *afe, uint32_t modules)
{
	const uint16_t *results = afe->link.seen[0] + REG_CSA;
	uint16_t first[N_RESULTS];

	memcpy(first, results, sizeof(first));
	queue_results(afe, modules);

	int r = max17852_run_once(&afe->link);

	return r >= 0 && memcmp(first, results, sizeof(first)) != 0 ? -EBADMSG : r;
}

/* Returns -ESTALE if a module has been reset. */
static int acquire(struct afe *afe, bool again, uint32_t *converted)
{
	struct max17852_link *link = &afe->link;
	uint32_t modules = max17852_active(afe);
	unsigned scanctrl = max17852_routine_scanctrl(afe->context->chain);
	uint32_t to_seed = scanctrl & SCANCTRL_FILTER ? modules & afe->unseeded : 0;

	if (again)
		max17852_write(link, modules, REG_STATUS2, 0);
	for (EACH_BIT(module, to_seed))
		max17852_write(link, BIT(module), REG_MEASUREEN2,
			       afe->modules[module].settings[REG_MEASUREEN2] | MEASUREEN2_SCANIIRINIT);
	if (modules)
		max17852_convert(afe, modules, scanctrl, max17852_conversion_us(afe->context->chain, scanctrl));
	queue_results(afe, modules);
	max17852_restore(afe, to_seed, REG_MEASUREEN2);

	int r = max17852_run_once(link);

	if (r >= 0 && link->transport == &max17852_spi)
		r = confirm_results(afe, modules);
	if (r < 0)
		return r;
	for (EACH_BIT(module, modules))
		if (link->seen[module][REG_STATUS1] & STATUS1_RST)
			return -ESTALE;

	r = max17852_fetch_alerts(afe, modules);
	*converted = max17852_converted(afe, modules);
	for (EACH_BIT(module, *converted))
		if (max17852_conversion_in_doubt(afe, module))
			*converted &= ~BIT(module);
	return r;
}

/* Once more after a spoilt frame or a module that did not convert; the second time stands. */
static int measure(struct afe *afe, struct chain_scan *scan, uint32_t *converted, struct error *error)
{
	int r = max17852_link_error(&afe->link, 0, max17852_watch_parked(afe), error);

	if (r >= 0)
		r = max17852_configure(afe, error);
	if (r >= 0)
		r = max17852_link_error(&afe->link, 0, max17852_check_new_wires(afe), error);
	if (r < 0)
		return r;

	for (int round = 0; round < 2; round++) {
		scan->taken_us = clock_now_us(afe->context->clock);
		r = acquire(afe, round > 0, converted);
		if (r >= 0 ? !(max17852_active(afe) & ~*converted & ~afe->unfinished) : !max17852_is_lost(r))
			break;
	}
	if (r == -ESTALE)
		return error_set(error, r, "a module of the chain on %s keeps being reset",
				 afe->context->chain->bus.device);
	return max17852_link_error(&afe->link, 0, r, error);
}

static double aux_value(const struct afe *afe, size_t module, const struct aux_config *aux)
{
	double share = max17852_share(afe, module, REG_AUX0 + aux->pin);

	switch (aux->type) {
	case AUX_VOLTAGE:
		return share * REFERENCE_V * aux->scale;
	case AUX_RATIO:
		return share;
	case AUX_TEMPERATURE:
		return thermistor_temperature_c(aux->thermistor, share);
	default:
		return afe->link.seen[module][REG_GPIOCFG] >> aux->pin & 1;
	}
}

static void take_readings(struct afe *afe, size_t module, struct module_scan *result)
{
	const struct module_config *config = max17852_config(afe, module);
	const uint16_t *seen = afe->link.seen[module];
	/* A pin that was driven above the supply has cut itself off. */
	unsigned cut_off = seen[REG_FMEA2] & FMEA2_AUXPRTCT ? seen[REG_ALRTAUXPRTCT] : 0;
	size_t cell = 0;

	result->fresh = true;
	for (EACH_BIT(channel, config->channels))
		result->cell_v[cell++] = max17852_cell_v(afe, module, channel);
	for (size_t i = 0; i < config->n_temperatures; i++)
		if (!(cut_off & BIT(config->temperatures[i].input)))
			afe_scan_temperature(result, config, i,
					     max17852_share(afe, module, REG_AUX0 + config->temperatures[i].input));
	for (size_t i = 0; i < config->n_aux; i++)
		if (!(cut_off & BIT(config->aux[i].pin)))
			result->aux[i] = aux_value(afe, module, &config->aux[i]);

	if (afe->modules[module].settings[REG_MEASUREEN1] & ENABLE_BLOCK)
		result->stack_v = max17852_share(afe, module, REG_BLOCK) * BLOCK_RANGE_V;
	for (EACH_BIT(channel, config->bus_bars))
		result->stack_v -= max17852_bipolar_v(afe, module, channel);
	result->die_c = max17852_share(afe, module, REG_DIAG1) * REFERENCE_V / PTAT_V_PER_K + PTAT_OFFSET_C;
	note_extremes(afe, module);
	max17852_report_limits(afe, module, result);
	max17852_report_monitors(afe, module, result);
}

static void explain(const struct afe *afe, struct chain_scan *scan)
{
	for (EACH_BIT(module, max17852_present(afe))) {
		unsigned number = afe_module_number(afe->context, module);

		if (afe->was_reset & BIT(module))
			afe_scan_problem(scan, "module %u was reset, and has been set up again", number);
		else if (afe->parked & BIT(module))
			afe_scan_problem(scan, "module %u is discharging by itself; `bmsctl chip auto-stop` ends that",
					 number);
		else if (afe->unchecked & BIT(module))
			afe_scan_problem(scan, "module %u has not completed its sense_wires check yet", number);
		else if (!scan->modules[module].fresh)
			afe_scan_problem(scan, "module %u did not complete its conversion", number);
	}
	if (afe->link_problem[0])
		afe_scan_problem(scan, "%s", afe->link_problem);
}

/* Looks for the missing part of a broken ring, or after the path that a dual UART holds in reserve. */
static int tend_link(struct afe *afe, struct error *error)
{
	struct clock *clock = afe->context->clock;
	int r = 0;

	if (clock_now_us(clock) < afe->next_repair_us)
		return 0;
	if (!afe->ring_intact)
		r = max17852_reconnect(afe, true, error);
	else if (afe->link.path != PATH_LOOP)
		r = max17852_link_error(&afe->link, 0, max17852_watch_spare_path(afe), error);
	afe->next_repair_us = clock_now_us(clock) + REPAIR_PERIOD_US;
	return r;
}

static bool is_curable(int result)
{
	return max17852_is_lost(result) || result == -ESTALE;
}

int max17852_scan(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error)
{
	uint32_t converted = 0;
	int r = tend_link(afe, error);

	if (r >= 0)
		r = measure(afe, scan, &converted, error);
	if (is_curable(r)) {
		r = max17852_reconnect(afe, false, error);

		if (r >= 0)
			r = tend_link(afe, error);
		if (r >= 0)
			r = measure(afe, scan, &converted, error);
	}
	if (r < 0)
		return is_curable(r) ? -ESTALE : r;

	afe->unfinished = max17852_active(afe) & ~converted;
	afe->unseeded = afe->unfinished;
	/* A module that was reset sits this scan out, so that one which keeps resetting is never trusted. */
	converted &= afe->configured & ~(afe->was_reset | afe->unchecked);
	for (EACH_BIT(module, converted))
		take_readings(afe, module, &scan->modules[module]);
	max17852_take_current(afe, demand, scan);
	explain(afe, scan);
	afe->was_reset = 0;

	r = max17852_balance(afe, demand, scan);
	if (r >= 0)
		r = max17852_diagnose(afe, converted);
	for (EACH_BIT(module, converted))
		max17852_report_checks(afe, module, scan);
	afe->n_scans++;
	/* The readings stand, and the next scan finds out what is wrong with the link. */
	return max17852_is_lost(r) ? 0 : max17852_link_error(&afe->link, 0, r, error);
}

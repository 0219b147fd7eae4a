/* One round of measuring, and the search for the cause when it fails. */
#include <errno.h>

#include "afe/current.h"
#include "afe/mp2797/state.h"

#define MAX_RESULTS (3 + CURRENT_SAMPLES + MODULE_MAX_CELLS + MODULE_MAX_TEMPERATURES + MODULE_MAX_AUX)
#define CURRENT_SAMPLES 7 /* the fewest cells that the chip takes */
#define SIGN_MISMATCH_SCANS 50

double mp2797_reading(const struct afe *afe, unsigned reg, double full_scale)
{
	return (afe->link.regs[reg] & READING) * full_scale / READING_STEPS;
}

double mp2797_shunt_v(const struct afe *afe, unsigned reg)
{
	return (int16_t)afe->link.regs[reg] * SHUNT_SCALE_V / READING_STEPS;
}

static unsigned aux_register(const struct aux_config *aux)
{
	if (aux->type == AUX_VOLTAGE)
		return REG_RD_VGPIO(aux->pin);
	if (aux->type == AUX_TEMPERATURE)
		return REG_RD_VNTC(aux->pin);
	return aux->type == AUX_DIGITAL_INPUT ? REG_GPIO_STATUS : REG_GPIO_OUT;
}

/* Of the currents that are sampled with the cells, the last ones are the newest. */
static unsigned current_register(const struct afe *afe, size_t sample)
{
	return REG_RD_ICELL((unsigned)(afe->context->chain->modules->n_cells - CURRENT_SAMPLES + sample));
}

static int read_results(struct afe *afe)
{
	const struct module_config *module = afe->context->chain->modules;
	bool burst = afe->bursts && mp2797_read_burst(&afe->link, REG_RD_VPACKP, REG_RD_TDIE - REG_RD_VPACKP + 1) >= 0;
	uint8_t regs[MAX_RESULTS] = { REG_RD_VPACKP, REG_RD_VTOP, REG_RD_TDIE };
	size_t n_regs = burst ? 0 : 3;

	for (size_t i = 0; !burst && afe->context->shunt_module >= 0 && i < CURRENT_SAMPLES; i++)
		regs[n_regs++] = (uint8_t)current_register(afe, i);
	for (size_t i = 0; !burst && i < module->n_cells; i++)
		regs[n_regs++] = (uint8_t)REG_RD_VCELL(i);
	for (size_t i = 0; !burst && i < module->n_temperatures; i++)
		regs[n_regs++] = (uint8_t)REG_RD_VNTC(module->temperatures[i].input);
	for (size_t i = 0; i < module->n_aux; i++)
		if (!burst || aux_register(&module->aux[i]) < REG_RD_VPACKP)
			regs[n_regs++] = (uint8_t)aux_register(&module->aux[i]);
	return mp2797_read_list(&afe->link, regs, n_regs);
}

static double aux_value(const struct afe *afe, const struct aux_config *aux)
{
	unsigned reg = aux_register(aux);

	if (aux->type == AUX_VOLTAGE)
		return mp2797_reading(afe, reg, GPIO_SCALE_V) * aux->scale;
	if (aux->type == AUX_TEMPERATURE)
		return thermistor_temperature_c(aux->thermistor, mp2797_reading(afe, reg, 1));
	return afe->link.regs[reg] >> (aux->pin - 1) & 1;
}

static void fill_module(const struct afe *afe, struct module_scan *module)
{
	const struct module_config *config = afe->context->chain->modules;

	for (size_t i = 0; i < config->n_cells; i++)
		module->cell_v[i] = mp2797_reading(afe, REG_RD_VCELL(i), CELL_SCALE_V);
	for (size_t i = 0; i < config->n_temperatures; i++)
		afe_scan_temperature(module, config, i,
				     mp2797_reading(afe, REG_RD_VNTC(config->temperatures[i].input), 1));
	for (size_t i = 0; i < config->n_aux; i++)
		module->aux[i] = aux_value(afe, &config->aux[i]);

	module->stack_v = mp2797_reading(afe, REG_RD_VTOP, PACK_SCALE_V);
	module->die_c = (afe->link.regs[REG_RD_TDIE] & READING) * DIE_STEP_C + DIE_OFFSET_C;
	module->open_taps = afe->open_wire.taps & GENMASK(config->n_cells, 0);
	module->fresh = true;
}

/*
 * The samples are 2 ms apart. A mean of five cancels 100 Hz, and the weights 1, -2 cos(86.4 degrees), 1 cancel 120 Hz.
 * These are the two in series.
 */
static struct afe_current mean_current(const struct afe *afe)
{
	static const double weights[CURRENT_SAMPLES] = { 0.1067, 0.0933, 0.2, 0.2, 0.2, 0.0933, 0.1067 };
	struct afe_current current = { 0 };

	for (size_t i = 0; i < CURRENT_SAMPLES; i++) {
		unsigned reg = current_register(afe, i);
		int16_t code = (int16_t)afe->link.regs[reg];

		afe_current_add(&current, afe_current_a(afe->context, mp2797_shunt_v(afe, reg)),
				code == INT16_MAX || code == INT16_MIN, weights[i]);
	}
	return current;
}

static void fill_current(struct afe *afe, double counted_v, struct chain_scan *scan)
{
	struct afe_current current = mean_current(afe);
	double shunt_v = mp2797_shunt_v(afe, current_register(afe, CURRENT_SAMPLES - 1));
	bool contradicted = fabs(shunt_v) > ASSUMED_SIGN_CHECK_V &&
			    (afe->link.regs[REG_PWR_STATUS] & (shunt_v > 0 ? PACK_DISCHARGING : PACK_CHARGING));

	afe_scan_current(scan, &current);
	scan->counted_a = afe_current_a(afe->context, counted_v);

	/* The two are not sampled together, so only a long run of contradictions means something. */
	afe->sign_mismatches = contradicted ? MIN(afe->sign_mismatches + 1, SIGN_MISMATCH_SCANS) : 0;
	if (afe->sign_mismatches == SIGN_MISMATCH_SCANS)
		afe_scan_alarm(scan->modules, ALARM_SELF_TEST, "the current's sign contradicts PACK_CURRENT_STATUS");
}

/* This fits into the wait for the conversion. */
static int keep_house(struct afe *afe, double *counted_v)
{
	int r = mp2797_write(&afe->link, REG_WDT_RST, WDT_RST);

	if (r >= 0)
		r = mp2797_count(afe, counted_v);
	if (r < 0 || !afe->configured)
		return r;

	afe->next_setting = (afe->next_setting + 1) % afe->settings.n_settings;
	return mp2797_check_setting(afe, &afe->settings.list[afe->next_setting]);
}

static int measure(struct afe *afe, struct chain_scan *scan)
{
	double counted_v = UNKNOWN;
	int r = mp2797_tasks_finish(afe);

	scan->taken_us = mp2797_now_us(afe);
	if (r >= 0)
		r = mp2797_task_start(afe, TASK_SCAN, mp2797_conversion_us(afe->context->chain->modules));
	if (r >= 0)
		r = keep_house(afe, &counted_v);
	if (r >= 0)
		r = mp2797_task_finish(afe, TASK_SCAN);
	if (r >= 0)
		r = read_results(afe);
	if (r >= 0)
		r = mp2797_faults_read(afe);
	/* Last, since it vouches for all that was read before it. */
	if (r >= 0)
		r = mp2797_check_no_reset(afe);
	if (r < 0)
		return r;

	fill_module(afe, scan->modules);
	afe_check_require(&afe->open_wire.check, afe->context, mp2797_wires_round_us(afe), "open-wire", 0, scan);
	scan->load_v = mp2797_reading(afe, REG_RD_VPACKP, PACK_SCALE_V);
	if (afe->context->shunt_module >= 0)
		fill_current(afe, counted_v, scan);
	return 0;
}

static int follow_demand(struct afe *afe, const struct chain_demand *demand)
{
	if ((afe->link.regs[REG_ACT_CFG] & ACTIVE_CTRL) != afe->fets.command)
		afe->fets.confirmed = false;
	/* Without CRC, a silent line confirms any write of zeros. */
	if (afe->link.regs[REG_FET_STATUS] & SBYDSG_DRV)
		afe->fets.standby_fet |= !(afe->fets.command & ACTIVE_DSG);

	int r = mp2797_switch_off(afe, demand);

	/* A write to the settings has failed earlier. */
	if (r >= 0 && !afe->configured) {
		r = mp2797_configure(afe, afe->faults.suspended, NULL);
		if (r >= 0)
			r = mp2797_switch_off(afe, demand);
	}
	if (r >= 0)
		r = mp2797_faults_clear(afe, demand);
	return r < 0 ? r : mp2797_switch_on(afe, demand);
}

static int act(struct afe *afe, const struct chain_demand *demand, uint64_t next_scan_us, struct chain_scan *scan)
{
	mp2797_faults_report(afe, demand, scan->modules);

	int r = follow_demand(afe, demand);

	if (r >= 0)
		r = mp2797_fets_report(afe, scan);
	if (r >= 0)
		r = mp2797_check_wires_if_due(afe);
	return r < 0 ? r : mp2797_balance(afe, demand->balance[0], next_scan_us, scan->modules);
}

/* A reset looks like CRC errors, as it turns the CRC off; and without CRC a silent SPI line looks like a reset. */
static int find_cause(struct afe *afe, int result)
{
	bool crc;
	int intact = mp2797_check_no_reset(afe);

	if (intact >= 0)
		return result;

	int r = mp2797_link_find(&afe->link, &crc);

	if (r < 0)
		return r;
	return intact == -ESTALE || crc != afe->link.framing.crc ? -ESTALE : result;
}

/* Starting again opens the MOSFETs, so a disturbed link is sat out for as long as the watchdog allows. */
static int fail(struct afe *afe, int result, struct chain_scan *scan, struct error *error)
{
	const struct afe_context *context = afe->context;
	int cause = find_cause(afe, result);
	uint64_t patience_us = mp2797_watchdog_ms(context->config, context->chain) * US_PER_MS;

	mp2797_explain(afe, cause, error);
	if (cause == -ESTALE || cause == -ENODEV || mp2797_now_us(afe) - afe->last_scan_us > patience_us)
		return cause;

	afe_scan_problem(scan, "%s", error->text);
	return 0;
}

int mp2797_scan(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error)
{
	uint64_t next_scan_us = mp2797_now_us(afe) + afe->context->period_us;
	/* Turning off waits for nothing; turning on waits for this scan's status. */
	int r = mp2797_switch_off(afe, demand);

	if (r >= 0)
		r = measure(afe, scan);
	if (r >= 0)
		r = act(afe, demand, next_scan_us, scan);
	if (r < 0) {
		afe->counter.has_sum = false;
		return fail(afe, r, scan, error);
	}
	afe->last_scan_us = mp2797_now_us(afe);
	return 0;
}

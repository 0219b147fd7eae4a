/*
 * One synchronous conversion of the whole chain, and its results as readings.
 *
 * DATA_RDY stays set when a start of conversion is lost or ignored, and a real conversion is over long before every
 * chip could be asked whether it has begun. So a conversion of 256 samples goes first, during which each chip must
 * show DATA_RDY clear. The real one replaces it, and whatever is ready after that was measured in this scan.
 */
#include "afe/mc3377xc/device.h"

#define KELVIN_AT_0_C 273.15

static void fail(struct device *device, const char *failure)
{
	if (!device->node.failure)
		device->node.failure = failure;
}

void mc3377xc_require_ready(struct device *device, unsigned address, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		if (!(reg(device, address + i) & MEAS_DATA_RDY))
			fail(device, "did not finish its conversion");
}

static unsigned first_result(const struct afe *afe)
{
	return REG_MEAS_CELL(afe->n_channels - 1);
}

static unsigned n_results(const struct afe *afe)
{
	return REG_MEAS_IC_TEMP - first_result(afe) + 1;
}

static uint64_t queue_pause(struct afe *afe, uint64_t set)
{
	uint64_t paused = 0;

	FOR_EACH_DEVICE(afe, set) {
		if (!device->balancing)
			continue;
		queue_write(afe, device, REG_SYS_CFG1, device->settings[REG_SYS_CFG1] | CFG1_CB_MANUAL_PAUSE);
		paused |= device_bit(device);
	}
	return paused;
}

static void queue_proof(struct afe *afe, uint64_t set, uint64_t paused)
{
	unsigned slow = (mc3377xc_adc_setting(afe) & ADC_PGA_GAIN) | FIELD_PREP(ADC_AVG, AVG_CODE_256) | ADC_16_BITS;
	uint32_t settle_us = paused ? option(afe, OPT_SETTLE_US) : 0, reading_us = 0;
	bool on_tpl = afe->context->chain->bus.type == BUS_TPL;

	/* The reads that follow count towards the time in which the cell filters settle. */
	FOR_EACH_DEVICE(afe, on_tpl ? set : 0)
		reading_us += (paused & device_bit(device) ? 2 : 1) * mc3377xc_tpl_answer_us(device->node.position, 1);
	if (settle_us > reading_us)
		mc3377xc_wait(afe->link, settle_us - reading_us);

	mc3377xc_write_all(afe->link, &afe->devices->node, REG_ADC_CFG, slow | ADC_SOC);
	FOR_EACH_DEVICE(afe, set) {
		/* A result that the scan does not read again, so that it keeps what it showed now. */
		queue_read(afe, device, REG_MEAS_VBG_ADC1B, 1);
		if (paused & device_bit(device))
			queue_read(afe, device, REG_SYS_CFG1, 1);
	}
	FOR_EACH_DEVICE(afe, paused)
		device->paused_us += MAX(settle_us, reading_us) + mc3377xc_conversion_us(afe->context->chain);
}

static bool has_digital_pins(const struct module_config *module)
{
	return mc3377xc_aux_pins(module, AUX_DIGITAL_INPUT) || mc3377xc_aux_pins(module, AUX_DIGITAL_OUTPUT);
}

static void queue_results(struct afe *afe, struct device *device)
{
	unsigned first = has_shunt(afe, device) ? REG_CC_NB_SAMPLES : REG_MEAS_STACK;

	queue_read(afe, device, first, REG_MEAS_STACK - first + 1);
	queue_read(afe, device, first_result(afe), n_results(afe));
	if (has_digital_pins(config_of(afe, device)))
		queue_read(afe, device, REG_GPIO_STS, 1);
	mc3377xc_queue_faults_read(afe, device);
}

static bool has_measured(const struct afe *afe, struct device *device, bool paused)
{
	if (reg(device, REG_MEAS_VBG_ADC1B) & MEAS_DATA_RDY)
		fail(device, "did not start a conversion");
	if (paused && !(reg(device, REG_SYS_CFG1) & CFG1_CB_MANUAL_PAUSE))
		fail(device, "did not pause its balancing");
	mc3377xc_require_ready(device, REG_MEAS_STACK, 1);
	mc3377xc_require_ready(device, first_result(afe), n_results(afe));
	return !device->node.failure;
}

uint64_t mc3377xc_measure(struct afe *afe, uint64_t set)
{
	uint64_t measured = 0;

	if (!set)
		return 0;
	FOR_EACH_DEVICE(afe, set)
		device->node.failure = NULL;

	uint64_t paused = queue_pause(afe, set);

	queue_proof(afe, set, paused);
	mc3377xc_write_all(afe->link, &afe->devices->node, REG_ADC_CFG, mc3377xc_adc_setting(afe) | ADC_SOC);
	mc3377xc_wait(afe->link, mc3377xc_conversion_us(afe->context->chain));
	FOR_EACH_DEVICE(afe, paused)
		queue_write(afe, device, REG_SYS_CFG1, device->settings[REG_SYS_CFG1]);
	FOR_EACH_DEVICE(afe, set)
		queue_results(afe, device);
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, set)
		if (has_measured(afe, device, paused & device_bit(device)))
			measured |= device_bit(device);
	return measured;
}

static double aux_value(const struct device *device, const struct aux_config *aux)
{
	switch (aux->type) {
	case AUX_VOLTAGE:
		return result_v(device, REG_MEAS_AN(aux->pin)) * aux->scale;
	case AUX_RATIO:
		return device->pin_ratio[aux->pin];
	case AUX_TEMPERATURE:
		return thermistor_temperature_c(aux->thermistor, device->pin_ratio[aux->pin]);
	default:
		return reg(device, REG_GPIO_STS) >> aux->pin & 1;
	}
}

void mc3377xc_remember_readings(struct afe *afe, struct device *device)
{
	for (unsigned channel = 0; channel < afe->n_channels; channel++)
		device->cell_v[channel] = result_v(device, REG_MEAS_CELL(channel));
	for (unsigned pin = 0; pin < N_PINS; pin++)
		device->pin_ratio[pin] = (reg(device, REG_MEAS_AN(pin)) & MEAS_VALUE) / RATIO_FULL_SCALE;
}

void mc3377xc_take_readings(struct afe *afe, struct device *device, struct chain_scan *scan)
{
	const struct module_config *config = config_of(afe, device);
	struct module_scan *module = &scan->modules[device->node.position];
	double *cell_v = module->cell_v;

	module->fresh = true;
	mc3377xc_remember_readings(afe, device);
	if (reg(device, REG_FAULT2) & FAULT2_CONVERTERS)
		return;

	FOR_EACH_BIT(channel, config->channels)
		*cell_v++ = device->cell_v[channel];
	for (size_t i = 0; i < config->n_temperatures; i++)
		afe_scan_temperature(module, config, i, device->pin_ratio[config->temperatures[i].input]);
	for (size_t i = 0; i < config->n_aux; i++)
		module->aux[i] = aux_value(device, &config->aux[i]);
	/* Without cells, VPWR is a supply of the module's own. */
	if (config->n_cells > 0)
		module->stack_v = (reg(device, REG_MEAS_STACK) & MEAS_VALUE) * STACK_LSB_V;
	module->die_c = (reg(device, REG_MEAS_IC_TEMP) & MEAS_VALUE) * DIE_LSB_K - KELVIN_AT_0_C;
}

/* The eight pins: their readings, and the check of the voltage that the thermistors depend on. */
#include "afe/mc33775a/state.h"

#define VAUX_TOLERANCE 0.03
#define VAUX_ATTEMPTS 2
/* Outside this range a thermistor may be shorted, or its ratio clamped. */
#define LEAST_RATIO 0.03
#define MOST_RATIO 0.97

static void measure_pins(struct afe *afe, size_t first, size_t end, bool ratiometric)
{
	struct mc33775a_link *link = &afe->link;

	for (size_t module = first; module < end; module++) {
		const struct mc33775a_pins *pins = &afe->devices[module].settings.pins;
		unsigned device = device_of(module), ratios = ratiometric ? pins->on_vaux : 0;

		mc33775a_link_write(link, device, ALLM + UNIT_CFG, mc33775a_unit_config(afe, false));
		mc33775a_link_write(link, device, PRMM + AIN_CFG, mc33775a_pin_config(PRMM, pins->analog, ratios));
		mc33775a_link_write(link, device, SECM + AIN_CFG, mc33775a_pin_config(SECM, pins->analog, ratios));
		mc33775a_link_write(link, device, ALLM + UNIT_CFG, mc33775a_unit_config(afe, true));
	}
	mc33775a_link_pause(link, MEASEN_US);
	mc33775a_measure(afe, first, end, OPEN_LOAD_OFF);
	mc33775a_keep_alive(afe, afe->n_present);
}

static double implied_vaux_v(const struct device *device, const uint16_t *ratio_results)
{
	double sum_v = 0, sum_ratio = 0;

	for (unsigned pin = 0; pin < N_PINS; pin++) {
		double pin_v = scaled(device->results[APP_PINS + pin], CELL_LSB_V);
		double ratio = scaled(ratio_results[pin], 1 / ASSUMED_RATIO_FULL_SCALE);

		if ((device->settings.pins.thermistors & BIT(pin)) && known(pin_v) && ratio > LEAST_RATIO &&
		    ratio < MOST_RATIO) {
			sum_v += pin_v;
			sum_ratio += ratio;
		}
	}
	return sum_ratio > 0 ? sum_v / sum_ratio : UNKNOWN;
}

bool mc33775a_vaux_is_wrong(const struct afe *afe, size_t module)
{
	return fabs(afe->devices[module].vaux_v / afe->context->chain->options[OPT_VAUX_V] - 1) > VAUX_TOLERANCE;
}

/* Returns whether every module gave an answer that needs no second look. */
static bool measure_vaux_once(struct afe *afe, size_t first, size_t end)
{
	uint16_t ratio_results[MAX_DEVICES][N_PINS];
	bool settled = true;

	mc33775a_link_forgive(&afe->link);
	measure_pins(afe, first, end, true);
	for (size_t module = first; module < end; module++)
		for (unsigned pin = 0; pin < N_PINS; pin++)
			ratio_results[module][pin] = afe->devices[module].results[APP_PINS + pin];
	measure_pins(afe, first, end, false);

	for (size_t module = first; module < end; module++) {
		struct device *device = &afe->devices[module];

		if (!failure_of(afe, module))
			device->vaux_v = implied_vaux_v(device, ratio_results[module]);
		settled &= !failure_of(afe, module) && !mc33775a_vaux_is_wrong(afe, module);
	}
	return settled;
}

/* Neither VAUX nor the scale of a ratio has a source, but a wrong guess at one shows against the other. */
void mc33775a_measure_vaux(struct afe *afe, size_t first, size_t end)
{
	unsigned thermistors = 0;

	for (size_t module = first; module < end; module++)
		thermistors |= afe->devices[module].settings.pins.thermistors;
	if (!thermistors)
		return;

	for (int attempt = 0; attempt < VAUX_ATTEMPTS; attempt++)
		if (measure_vaux_once(afe, first, end))
			return;
	for (size_t module = first; module < end; module++)
		if (failure_of(afe, module))
			mc33775a_lose(afe, module, "%s", mc33775a_link_failure_text(failure_of(afe, module)));
}

/* A clamped thermistor is open or shorted, which its code still tells. */
static double thermistor_share(const struct afe *afe, uint16_t result)
{
	return result == RESULT_INVALID ? UNKNOWN : (int16_t)result / mc33775a_full_ratio_code(afe);
}

static double aux_value(const struct afe *afe, size_t module, size_t index)
{
	const struct aux_config *aux = &module_of(afe, module)->aux[index];
	const struct device *device = &afe->devices[module];
	uint16_t result = device->results[APP_PINS + aux->pin];

	switch (aux->type) {
	case AUX_VOLTAGE:
		return scaled(result, CELL_LSB_V) * aux->scale;
	case AUX_RATIO:
		return scaled(result, 1 / mc33775a_full_ratio_code(afe));
	case AUX_TEMPERATURE:
		return thermistor_temperature_c(aux->thermistor, thermistor_share(afe, result));
	case AUX_DIGITAL_INPUT:
		return device->levels >> aux->pin & 1;
	default:
		return afe->context->outputs[module] >> index & 1;
	}
}

void mc33775a_pins_report(const struct afe *afe, size_t module, struct module_scan *scan)
{
	const struct module_config *config = module_of(afe, module);
	const struct device *device = &afe->devices[module];

	for (size_t i = 0; i < config->n_temperatures; i++)
		afe_scan_temperature(scan, config, i,
				     thermistor_share(afe, device->results[APP_PINS + config->temperatures[i].input]));
	for (size_t i = 0; i < config->n_aux; i++)
		scan->aux[i] = aux_value(afe, module, i);

	if (mc33775a_vaux_is_wrong(afe, module))
		afe_scan_alarm(scan, ALARM_SELF_TEST, "the thermistors show VAUX at %.2f V, but vaux_v is %.2f",
			       device->vaux_v, afe->context->chain->options[OPT_VAUX_V]);
}

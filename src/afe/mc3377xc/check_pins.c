/* Diagnostics of the thermistor pins, after "Safety mechanisms" in AN13032. */
#include "afe/mc3377xc/checks.h"

/* Five times the longest time constant that AN13032 allows a pin's filter. */
#define PIN_SETTLE_US 500

/* The open-pin test at its worst: the strongest pull-down, and the highest threshold of 0.23 V with a margin. */
#define PULL_DOWN_OHM 3800.0
#define SAFE_LEVEL_V 0.28
#define VCOM_V 5.0

/* The test drives every analog pin, so the others become inputs lest it fight what is wired to them. */
static void prepare_pins(struct afe *afe, struct device *device)
{
	unsigned tested = mc3377xc_temperature_pins(config_of(afe, device));
	unsigned modes = device->settings[REG_GPIO_CFG1];

	for (unsigned pin = 0; pin < N_PINS; pin++) {
		if (tested & BIT(pin)) {
			/* A driven pin gets only within 0.8 V of the rails, which the real limits may lie beyond. */
			mc3377xc_override(afe, device, REG_TH_AN_OT(pin), TH_AN_OT_AT_RESET);
			mc3377xc_override(afe, device, REG_TH_AN_UT(pin), TH_AN_UT_AT_RESET);
		} else if (FIELD_GET(GPIO_MODE(pin), modes) != PIN_OUTPUT) {
			modes = (modes & ~GPIO_MODE(pin)) | FIELD_PREP(GPIO_MODE(pin), PIN_INPUT);
		}
	}
	mc3377xc_override(afe, device, REG_GPIO_CFG1, modes);
}

void mc3377xc_check_pin_comparators(struct afe *afe, uint64_t set)
{
	struct stimulus stimulus = { DIAG_AN_TEMP, PIN_SETTLE_US, option(afe, OPT_CURRENT_GAIN), REG_AN_OT_UT_FLT, 1 };

	FOR_EACH_DEVICE(afe, set)
		prepare_pins(afe, device);
	mc3377xc_stimulate(afe, set, stimulus);

	FOR_EACH_DEVICE(afe, set)
		mc3377xc_override(afe, device, REG_GPIO_CFG2,
				  device->settings[REG_GPIO_CFG2] | mc3377xc_temperature_pins(config_of(afe, device)));
	mc3377xc_stimulate(afe, set, stimulus);

	FOR_EACH_DEVICE(afe, set) {
		unsigned tested = mc3377xc_temperature_pins(config_of(afe, device));

		FOR_EACH_BIT(pin, tested & ~FIELD_GET(UPPER_PINS, reg(device, REG_AN_OT_UT_FLT)))
			mc3377xc_judge(device, false, "AN%u misses an overtemperature", pin);
		FOR_EACH_BIT(pin, tested & ~reg(device, REG_AN_OT_UT_FLT))
			mc3377xc_judge(device, false, "AN%u misses an undertemperature", pin);
	}
}

/* A hot thermistor or a large pull-up leaves the pin under the threshold although it is connected. */
static unsigned if_testable(const struct device *device, unsigned pin, const struct thermistor_config *thermistor)
{
	double ratio = device->pin_ratio[pin];
	double source_ohm = thermistor->pullup_ohm * ratio;

	return VCOM_V * ratio * PULL_DOWN_OHM / (PULL_DOWN_OHM + source_ohm) > SAFE_LEVEL_V ? BIT(pin) : 0;
}

unsigned mc3377xc_testable_pins(const struct afe *afe, const struct device *device)
{
	const struct module_config *config = config_of(afe, device);
	unsigned pins = 0;

	for (size_t i = 0; i < config->n_temperatures; i++)
		pins |= if_testable(device, config->temperatures[i].input, config->temperatures[i].thermistor);
	for (size_t i = 0; i < config->n_aux; i++)
		if (config->aux[i].type == AUX_TEMPERATURE)
			pins |= if_testable(device, config->aux[i].pin, config->aux[i].thermistor);
	return pins;
}

void mc3377xc_check_pins_open(struct afe *afe, uint64_t set)
{
	mc3377xc_stimulate(afe, set,
			   (struct stimulus){ DIAG_AN_OL, PIN_SETTLE_US, option(afe, OPT_CURRENT_GAIN),
					      REG_GPIO_SHORT_AN_OPEN, 1 });
	FOR_EACH_DEVICE(afe, set) {
		FOR_EACH_BIT(pin, mc3377xc_testable_pins(afe, device) & reg(device, REG_GPIO_SHORT_AN_OPEN))
			mc3377xc_judge(device, false, "AN%u is open", pin);
		queue_write(afe, device, REG_SYS_DIAG, 0);
		queue_write(afe, device, REG_GPIO_SHORT_AN_OPEN, UPPER_PINS);
	}
}

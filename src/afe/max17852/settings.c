/* The registers that a module should hold, worked out from the configuration. No traffic here. */
#include <string.h>

#include "afe/max17852/state.h"

#define HYSTERESIS_CODES 16
/* The comparator is 20 mV less exact than the ADC, and must not act first. */
#define COMPARATOR_SLACK_V 0.025
#define COMPARATOR_SLACK_SHARE 0.01
#define BLOCK_SLACK_V 0.5
/* "Comparator Accuracy Diagnostic". */
#define COMPACC_IDEAL 0x1D8
#define COMPACC_TOLERANCE 5
/* The automatic gain leaves this much room above the highest current limit. */
#define CURRENT_HEADROOM 1.25
/* The on-resistance of a balancing switch, from "Electrical Characteristics", and a margin of two either way. */
#define SWITCH_LEAST_OHM 0.5
#define SWITCH_MOST_OHM 2.25
#define SWITCH_MARGIN 2
#define SWITCH_HIGHEST_DROP_V 1.2 /* an open switch shows the whole cell, which is above this */
#define DEAD_MAN_PERIODS 3

uint16_t max17852_setting_bits(unsigned address)
{
	static const struct {
		uint8_t first, last;
	} ranges[] = {
		{ REG_DEVCFG2, REG_RATIO_THRESHOLDS + UVTHSET },
		{ REG_COMPOVTH, REG_COMPAUXRUVTH },
		{ REG_COMPACCOVTH, REG_COMPACCUVTH },
		{ REG_BALLOWTHR, REG_BALHIGHTHR },
		{ REG_POLARITYCTRL, REG_MEASUREEN2 },
		{ REG_ADCTEST1A, REG_ADCTEST1A },
		{ REG_DIAGCFG, REG_DIAGGENCFG },
		{ REG_BALEXP1, REG_BALEXP1 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(ranges); i++)
		if (address >= ranges[i].first && address <= ranges[i].last)
			return address == REG_GPIOCFG ? GPIOCFG_DRV : UINT16_MAX;
	return 0;
}

static unsigned to_code(double share, unsigned n_steps, bool up)
{
	double code = up ? ceil(share * n_steps) : floor(share * n_steps);

	/* No limit: an upper one is rounded down, and goes to the top of the range. */
	if (!known(share))
		return up ? 0 : n_steps - 1;
	return (unsigned)CLAMP(code, 0, n_steps - 1);
}

uint16_t max17852_adc_threshold(double share, bool up)
{
	return (uint16_t)FIELD_PREP(ADC_CODE, to_code(share, ADC_STEPS, up));
}

uint16_t max17852_comparator_threshold(double share, bool up)
{
	return (uint16_t)FIELD_PREP(COMPARATOR_CODE, to_code(share, COMPARATOR_STEPS, up));
}

/* Both are rounded inwards, towards the limits that they stand behind. */
static void set_window(uint16_t *group, double low_share, double high_share)
{
	const double hysteresis = (double)HYSTERESIS_CODES / ADC_STEPS;

	group[OVTHSET] = max17852_adc_threshold(high_share, false);
	group[OVTHCLR] = max17852_adc_threshold(high_share - hysteresis, false);
	group[UVTHSET] = max17852_adc_threshold(low_share, true);
	group[UVTHCLR] = max17852_adc_threshold(low_share + hysteresis, true);
}

static void set_voltage_limits(uint16_t *settings, const struct afe_context *context,
			       const struct module_config *module)
{
	double low_v = afe_backstop(context->config, LIMIT_CELL_UNDERVOLTAGE);
	double high_v = afe_backstop(context->config, LIMIT_CELL_OVERVOLTAGE);
	double bar_share = context->chain->options[OPTION_BUS_BAR_LIMIT_V] / CELL_RANGE_V;
	double n_cells = (double)module->n_cells;

	set_window(settings + REG_CELL_THRESHOLDS, low_v / CELL_RANGE_V, high_v / CELL_RANGE_V);
	set_window(settings + REG_BIPOLAR_THRESHOLDS, 0.5 - bar_share, 0.5 + bar_share);
	set_window(settings + REG_BLOCK_THRESHOLDS, (n_cells * low_v - BLOCK_SLACK_V) / BLOCK_RANGE_V,
		   (n_cells * high_v + BLOCK_SLACK_V) / BLOCK_RANGE_V);
	settings[REG_MSMTCH] =
		max17852_adc_threshold(afe_backstop(context->config, LIMIT_CELL_SPREAD) / CELL_RANGE_V, false);
	settings[REG_COMPOVTH] = max17852_comparator_threshold((high_v + COMPARATOR_SLACK_V) / CELL_RANGE_V, false);
	settings[REG_COMPUVTH] = max17852_comparator_threshold((low_v - COMPARATOR_SLACK_V) / CELL_RANGE_V, true);
	settings[REG_COMPACCOVTH] = FIELD_PREP(COMPARATOR_CODE, COMPACC_IDEAL + COMPACC_TOLERANCE);
	settings[REG_COMPACCUVTH] = FIELD_PREP(COMPARATOR_CODE, COMPACC_IDEAL - COMPACC_TOLERANCE);
}

/* The pins share their thresholds, so unlike thermistors get the widest window. Hot is low. */
static void set_temperature_limits(uint16_t *settings, const struct config *config, const struct module_config *module)
{
	double hot_c = afe_backstop(config, LIMIT_DISCHARGE_OVERTEMPERATURE);
	double cold_c = afe_backstop(config, LIMIT_DISCHARGE_UNDERTEMPERATURE);
	double low = UNKNOWN, high = UNKNOWN;

	for (size_t i = 0; i < module->n_temperatures; i++) {
		if (known(hot_c))
			low = fmin(low, thermistor_ratio(module->temperatures[i].thermistor, hot_c));
		if (known(cold_c))
			high = fmax(high, thermistor_ratio(module->temperatures[i].thermistor, cold_c));
	}
	set_window(settings + REG_RATIO_THRESHOLDS, low, high);
	settings[REG_COMPAUXROVTH] = max17852_comparator_threshold(high + COMPARATOR_SLACK_SHARE, false);
	settings[REG_COMPAUXRUVTH] = max17852_comparator_threshold(low - COMPARATOR_SLACK_SHARE, true);
}

double max17852_shunt_range_v(unsigned csagain)
{
	return REFERENCE_V / 2 / (4U << csagain);
}

enum limit_id max17852_current_limit(const struct config *config, bool charging)
{
	enum limit_id fast = charging ? LIMIT_CHARGE_OVERCURRENT_FAST : LIMIT_DISCHARGE_OVERCURRENT_FAST;

	if (known(config->limits[fast].trip))
		return fast;
	return charging ? LIMIT_CHARGE_OVERCURRENT : LIMIT_DISCHARGE_OVERCURRENT;
}

/* The chip compares single samples and has no delay. So the limit must have none either, and lie beyond any ripple. */
static bool may_pull_alert_line(const struct config *config, bool charging)
{
	enum limit_id limit = max17852_current_limit(config, charging);
	double slow_a = config->limits[charging ? LIMIT_CHARGE_OVERCURRENT : LIMIT_DISCHARGE_OVERCURRENT].trip;

	return config->limits[limit].delay_ms == 0 && afe_backstop(config, limit) > RIPPLE_PEAK_FACTOR * slow_a;
}

static void set_current_limits(uint16_t *settings, const struct afe_context *context)
{
	const struct config *config = context->config;
	const struct current_config *current = &context->string->current;
	enum limit_id upper = max17852_current_limit(config, !current->invert);
	enum limit_id lower = max17852_current_limit(config, current->invert);
	double upper_v = afe_backstop(config, upper) * current->shunt_ohm;
	double lower_v = afe_backstop(config, lower) * current->shunt_ohm;
	double crest_v =
		RIPPLE_PEAK_FACTOR * current->shunt_ohm *
		fmax(config->limits[LIMIT_CHARGE_OVERCURRENT].trip, config->limits[LIMIT_DISCHARGE_OVERCURRENT].trip);
	unsigned chosen = max17852_option(context->chain, OPTION_CURRENT_GAIN), gain = chosen ? chosen - 1 : 0;

	while (!chosen && gain < HIGHEST_CSAGAIN && known(upper_v + lower_v) &&
	       fmax(CURRENT_HEADROOM * MAX(upper_v, lower_v), crest_v) <= max17852_shunt_range_v(gain + 1))
		gain++;

	double span_v = 2 * max17852_shunt_range_v(gain);

	set_window(settings + REG_CSA_THRESHOLDS, 0.5 - lower_v / span_v, 0.5 + upper_v / span_v);
	settings[REG_ACQCFG] |= FIELD_PREP(ACQCFG_CSAGAIN, gain);
	settings[REG_MEASUREEN1] |= ENABLE_CSA;
	if (may_pull_alert_line(config, true) && may_pull_alert_line(config, false))
		settings[REG_ALRTIRQEN] |= STATUS1_CSA;
}

static void set_switch_limits(uint16_t *settings, const struct config *config)
{
	double path_ohm = config->balancing.resistor_ohm;
	double lowest_cell_v = fmax(config->limits[LIMIT_CELL_UNDERVOLTAGE].trip, SWITCH_HIGHEST_DROP_V);
	double low_v = lowest_cell_v * SWITCH_LEAST_OHM / (path_ohm + SWITCH_LEAST_OHM) / SWITCH_MARGIN;
	double high_v = CELL_RANGE_V * SWITCH_MOST_OHM / (path_ohm + SWITCH_MOST_OHM) * SWITCH_MARGIN;

	settings[REG_BALLOWTHR] = max17852_adc_threshold(0.5 + low_v / CELL_RANGE_V, true);
	settings[REG_BALHIGHTHR] =
		max17852_adc_threshold(0.5 + MIN(high_v, SWITCH_HIGHEST_DROP_V) / CELL_RANGE_V, false);
}

/* As after a reset, the supply switch is off and DCIN hangs on diodes. That suits every board. */
static unsigned packcfg(const struct chain_config *chain, const struct module_config *module)
{
	unsigned supply = max17852_option(chain, OPTION_SUPPLY), top = max17852_top(module->channels);
	unsigned top_cell = supply == SUPPLY_EITHER && top >= LOWEST_FLEXIBLE_TAP ? PACKCFG_NO_TAP : top;
	unsigned top_block = max17852_option(chain, OPTION_BLOCK_INPUT) == BLOCK_INPUT_TOP_CELL
				     ? max17852_top(module->channels | module->bus_bars)
				     : PACKCFG_NO_TAP;

	return (supply == SUPPLY_DCIN ? 0 : PACKCFG_FLXPCKEN) | PACKCFG_FLXPCKSCAN |
	       FIELD_PREP(PACKCFG_TOPBLOCK, top_block) | FIELD_PREP(PACKCFG_TOPCELL2, top_cell) |
	       FIELD_PREP(PACKCFG_TOPCELL1, top_cell);
}

/* A pin without a use stays the digital input that it is after a reset, with its pull-down. */
static void set_pins(uint16_t *settings, const struct afe_context *context, size_t index)
{
	const struct module_config *module = &context->chain->modules[index];
	struct max17852_pins pins = max17852_pins_of(module);

	settings[REG_AUXGPIOCFG] = FIELD_PREP(AUXGPIOCFG_GPIOEN, ~pins.analog) | pins.outputs |
				   (max17852_option(context->chain, OPTION_I2C_KHZ) ? AUXGPIOCFG_I2CEN : 0);
	for (EACH_BIT(aux, context->outputs[index]))
		settings[REG_GPIOCFG] |= FIELD_PREP(GPIOCFG_DRV, BIT(module->aux[aux].pin));
	settings[REG_AUXREFCTRL] = pins.absolute;
	settings[REG_MEASUREEN2] = pins.analog;
	settings[REG_ALRTAUXOVEN] = settings[REG_ALRTAUXUVEN] = pins.cell_sensors;
}

static unsigned steps(unsigned duration, unsigned step)
{
	return (duration + step - 1) / step;
}

static void set_acquisition(uint16_t *settings, const struct chain_config *chain, const struct module_config *module)
{
	unsigned filter = max17852_option(chain, OPTION_FILTER);
	unsigned delay = steps(max17852_option(chain, OPTION_CELL_SETTLING_US), BALSWDLY_STEP_US);
	bool always_biased = max17852_option(chain, OPTION_THERMISTOR_BIAS) == THERMISTOR_BIAS_ALWAYS;

	settings[REG_DEVCFG2] = FIELD_PREP(DEVCFG2_IIRFC, filter ? filter - 1 : IIRFC_OFF) |
				(max17852_option(chain, OPTION_SPI_TIMEOUT) ? 0 : DEVCFG2_SPITODIS);
	settings[REG_PACKCFG] = packcfg(chain, module);
	settings[REG_POLARITYCTRL] = module->bus_bars;
	settings[REG_AUXTIME] = steps(max17852_option(chain, OPTION_AUX_SETTLING_US), AUXTIME_STEP_US);
	settings[REG_ACQCFG] = ACQCFG_ADCZSFSEN | FIELD_PREP(ACQCFG_FOSR, max17852_option(chain, OPTION_MAINS_HZ)) |
			       (max17852_option(chain, OPTION_CALIBRATION) ? ACQCFG_ADCCALEN : 0) |
			       (max17852_option(chain, OPTION_COMPARATOR) ? ACQCFG_COMPACCEN : 0) |
			       (always_biased ? ACQCFG_THRM_ALWAYS : 0);
	settings[REG_BALSWDLY] = FIELD_PREP(BALSWDLY_CELLDLY, delay) | FIELD_PREP(BALSWDLY_SWDLY, delay);
	settings[REG_MEASUREEN1] = module->channels | module->bus_bars |
				   (max17852_option(chain, OPTION_BLOCK_INPUT) == BLOCK_INPUT_OFF ? 0 : ENABLE_BLOCK);
	settings[REG_DIAGCFG] = DIAGSEL_DIE_TEMPERATURE;
}

void max17852_build_settings(struct afe *afe, size_t module)
{
	const struct afe_context *context = afe->context;
	const struct module_config *config = max17852_config(afe, module);
	uint16_t *settings = afe->modules[module].settings;
	unsigned dead_man_s = steps(TIMER_RUN_MS + DEAD_MAN_PERIODS * context->config->scan_period_ms, 1000);

	memset(settings, 0, sizeof(afe->modules->settings));
	set_acquisition(settings, context->chain, config);
	set_pins(settings, context, module);
	set_voltage_limits(settings, context, config);
	set_temperature_limits(settings, context->config, config);
	set_switch_limits(settings, context->config);
	settings[REG_BALEXP1] = MIN(dead_man_s, LONGEST_BALEXP);
	settings[REG_ALRTIRQEN] = STATUS1_CELLOV | STATUS1_CELLUV;
	settings[REG_ALRTOVEN] = settings[REG_MEASUREEN1] | ((int)module == context->shunt_module ? ENABLE_CSA : 0);
	settings[REG_ALRTUVEN] = settings[REG_ALRTOVEN];
	/* All modules get the amplifier's settings, so that one broadcast serves them. Only one is listened to. */
	if (context->shunt_module >= 0)
		set_current_limits(settings, context);
}

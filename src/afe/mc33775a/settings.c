/* What each register of a module should hold, worked out from the configuration. No traffic. */
#include <assert.h>
#include <string.h>

#include "afe/mc33775a/state.h"

#define HEARTBEAT_LOW_1_MS 1
#define UNIT_PINS GENMASK(PINS_PER_UNIT - 1, 0)

#define ADD(settings, stage, address, ...) \
	add(settings, stage, address, (const unsigned[]){ __VA_ARGS__ }, \
	    sizeof((const unsigned[]){ __VA_ARGS__ }) / sizeof(unsigned))

static void add(struct settings *settings, enum stage stage, unsigned address, const unsigned *values, size_t count)
{
	assert(settings->count < MAX_SETTINGS && count <= FRAME_MAX_WORDS);
	struct setting *setting = &settings->list[settings->count++];

	*setting = (struct setting){ stage, (uint16_t)address, (uint16_t)count };
	for (size_t i = 0; i < count; i++)
		setting->values[i] = (uint16_t)values[i];
}

bool mc33775a_setting_holds(const struct setting *setting)
{
	return memcmp(setting->values, setting->seen, setting->count * sizeof(uint16_t)) == 0;
}

static unsigned steps(unsigned value, unsigned step)
{
	return (value + step - 1) / step;
}

unsigned mc33775a_timeout_code(const struct afe *afe)
{
	return steps(mc33775a_timeout_ms(afe->context->config, afe->context->chain), TIMEOUT_STEP_MS);
}

unsigned mc33775a_unit_config(const struct afe *afe, bool measuring)
{
	return FIELD_PREP(PAUSE_LENGTH, option_of(afe, OPT_SETTLE_US) / PAUSE_STEP_US) | (measuring ? MEASEN : 0);
}

uint16_t mc33775a_pin_config(unsigned unit, unsigned analog, unsigned ratiometric)
{
	unsigned shift = unit == SECM ? PINS_PER_UNIT : 0;
	unsigned config = (analog >> shift & UNIT_PINS) | AIN_VOID_ON_FAULT | (unit == PRMM ? AIN_MODULE_ENABLE : 0);

	for (unsigned pin = 0; pin < PINS_PER_UNIT; pin++)
		if (ratiometric >> shift & BIT(pin))
			config |= AIN_RATIO_TO_VAUX(pin);
	return (uint16_t)config;
}

double mc33775a_full_ratio_code(const struct afe *afe)
{
	if (option_of(afe, OPT_RATIOMETRIC))
		return ASSUMED_RATIO_FULL_SCALE;
	return afe->context->chain->options[OPT_VAUX_V] / CELL_LSB_V;
}

/* Both round inwards, so that the chip never acts later than asked. An unknown limit is off. */
static int16_t upper_limit(double code)
{
	return known(code) ? (int16_t)CLAMP(floor(code), 0, NO_UPPER_LIMIT) : NO_UPPER_LIMIT;
}

static int16_t lower_limit(double code)
{
	return known(code) ? (int16_t)CLAMP(ceil(code), 0, NO_UPPER_LIMIT) : (int16_t)NO_LOWER_LIMIT;
}

/* An NTC to ground reads low when it is hot. */
static void limit_pin(const struct afe *afe, struct settings *settings, unsigned pin,
		      const struct thermistor_config *thermistor, double cold_c, double hot_c)
{
	settings->cold_codes[pin] = upper_limit(thermistor_ratio(thermistor, cold_c) * mc33775a_full_ratio_code(afe));
	settings->hot_codes[pin] = lower_limit(thermistor_ratio(thermistor, hot_c) * mc33775a_full_ratio_code(afe));
}

static void plan_pin_limits(const struct afe *afe, const struct module_config *module, struct settings *settings)
{
	const struct config *config = afe->context->config;
	const struct chain_config *chain = afe->context->chain;
	const struct thermistor_config *hold = mc33775a_hold_thermistor(chain, module);
	/* The line opens the switch both ways, so it takes the wider of the charge and discharge ranges. */
	double cold_c = fmin(afe_backstop(config, LIMIT_CHARGE_UNDERTEMPERATURE),
			     afe_backstop(config, LIMIT_DISCHARGE_UNDERTEMPERATURE));
	double hot_c = fmax(afe_backstop(config, LIMIT_CHARGE_OVERTEMPERATURE),
			    afe_backstop(config, LIMIT_DISCHARGE_OVERTEMPERATURE));

	if (!known(config->limits[LIMIT_DISCHARGE_UNDERTEMPERATURE].trip))
		cold_c = UNKNOWN;
	if (!known(config->limits[LIMIT_DISCHARGE_OVERTEMPERATURE].trip))
		hot_c = UNKNOWN;

	for (unsigned pin = 0; pin < PINS_PER_UNIT; pin++) {
		settings->cold_codes[pin] = upper_limit(UNKNOWN);
		settings->hot_codes[pin] = lower_limit(UNKNOWN);
	}
	for (size_t i = 0; i < module->n_temperatures; i++) {
		const struct temperature_config *sensor = &module->temperatures[i];

		if (sensor->input >= PINS_PER_UNIT)
			continue;
		limit_pin(afe, settings, sensor->input, sensor->thermistor, cold_c, hot_c);
		settings->guarded_pins |= BIT(sensor->input);
	}
	if (hold)
		limit_pin(afe, settings, option_of(afe, OPT_BALANCE_HOLD_PIN), hold,
			  chain->options[OPT_BALANCE_RESUME_C], chain->options[OPT_BALANCE_HOLD_C]);
}

/* UV1 is the backstop and stops all bleeding. UV0 lies above it, stops one cell's bleeding and raises nothing. */
static void add_limits(const struct afe *afe, const struct module_config *module, struct settings *settings)
{
	const struct config *config = afe->context->config;
	const int16_t *cold = settings->cold_codes, *hot = settings->hot_codes;
	double floor_v =
		fmax(afe->context->chain->options[OPT_BALANCE_FLOOR_V], config->limits[LIMIT_CELL_UNDERVOLTAGE].trip);

	settings->over_code = upper_limit(afe_backstop(config, LIMIT_CELL_OVERVOLTAGE) / CELL_LSB_V);
	settings->under_code = lower_limit(afe_backstop(config, LIMIT_CELL_UNDERVOLTAGE) / CELL_LSB_V);
	plan_pin_limits(afe, module, settings);

	ADD(settings, STAGE_LIMITS, PRMM + VC_OV_LIMIT, settings->over_code, lower_limit(floor_v / CELL_LSB_V),
	    settings->under_code);
	ADD(settings, STAGE_LIMITS, PRMM + AIN_OV_LIMIT0, cold[0], cold[1], cold[2], cold[3]);
	ADD(settings, STAGE_LIMITS, PRMM + ASSUMED_HOT_LIMIT, hot[0], hot[1], hot[2], hot[3]);
	ADD(settings, STAGE_LIMITS, PRMM + VC_OV_UV_CFG, module->channels);
}

static unsigned limit_events(const struct settings *settings)
{
	unsigned events = EVENT_CELL_OV | EVENT_CELL_UV1;

	for (unsigned pin = 0; pin < PINS_PER_UNIT; pin++)
		if (settings->guarded_pins & BIT(pin))
			events |= EVENT_AIN_OV(pin) | EVENT_AIN_UV(pin);
	return events;
}

/* The alarm runs from the last module to the first, whose output is a plain level since the host reads it. */
static void add_alarm(const struct afe *afe, size_t module, struct settings *settings)
{
	const struct chain_config *chain = afe->context->chain;
	bool has_input = mc33775a_alarm_is_chained(chain) && module + 1 < chain->n_modules;
	unsigned between = option_of(afe, OPT_ALARM_HEARTBEAT) ? ALARM_MODE_HEARTBEAT : ALARM_MODE_ACTIVE_LOW;
	unsigned input = has_input ? between : 0, output = module > 0 ? between : ALARM_MODE_ACTIVE_LOW;
	unsigned config = FIELD_PREP(ALARM_IN_MODE, input) | FIELD_PREP(ALARM_OUT_MODE, output);
	unsigned events = limit_events(settings);

	if (input == ALARM_MODE_HEARTBEAT)
		config |= FIELD_PREP(ALARM_IN_LOW_TIME, HEARTBEAT_LOW_1_MS);
	if (output == ALARM_MODE_HEARTBEAT)
		config |= FIELD_PREP(ALARM_OUT_LOW_TIME, HEARTBEAT_LOW_1_MS);

	ADD(settings, STAGE_ALARM, FEH_SUPPLY_FLT_EVT_CFG0, SUPPLY0_TRIPS, SUPPLY1_TRIPS, ANALOG_TRIPS);
	ADD(settings, STAGE_ALARM, FEH_WAKEUP_CFG, option_of(afe, OPT_WAKE_ON_LIMIT) ? events | WAKEUP_BY_TPL : 0);
	ADD(settings, STAGE_ALARM, FEH_ALARM_CFG, config,
	    events | EVENT_SYSTEM_FAULT | (has_input ? EVENT_ALARM_INPUT : 0));
}

static unsigned output_levels(const struct afe *afe, size_t module)
{
	const struct module_config *config = module_of(afe, module);
	unsigned levels = 0;

	for (size_t i = 0; i < config->n_aux; i++)
		if (afe->context->outputs[module] & BIT(i))
			levels |= BIT(config->aux[i].pin);
	return levels;
}

static void add_base(const struct afe *afe, size_t module, struct settings *settings)
{
	static const unsigned i2c_configs[] = {
		[I2C_SPEED_100_KHZ] = I2C_ENABLE,
		[I2C_SPEED_400_KHZ] = I2C_ENABLE | I2C_400_KHZ,
	};
	const struct mc33775a_pins *pins = &settings->pins;

	ADD(settings, STAGE_BASE, SYS_COM_TO_CFG, mc33775a_timeout_code(afe),
	    VAUX_WHEN_ACTIVE | VAUX_WHEN_CYCLIC | (option_of(afe, OPT_SUPPLY_MATCHING) ? CURRENT_MATCHING : 0));
	ADD(settings, STAGE_BASE, SYS_CYC_WAKEUP_CFG, steps(option_of(afe, OPT_SLEEP_CHECK_MS), CYCLIC_STEP_MS));
	ADD(settings, STAGE_BASE, FEH_COM_FLT_POR_CFG, COMTOEN);
	ADD(settings, STAGE_BASE, I2C_CFG, i2c_configs[option_of(afe, OPT_I2C_KHZ)]);
	/* The level and the kind of an output come before its enable. */
	ADD(settings, STAGE_BASE, GPIO_CFG1, option_of(afe, OPT_OPEN_DRAIN) ? pins->outputs : 0,
	    output_levels(afe, module));
	ADD(settings, STAGE_BASE, GPIO_CFG0,
	    FIELD_PREP(GPIO_INPUTS, pins->inputs) | FIELD_PREP(GPIO_OUTPUTS, pins->outputs));
}

void mc33775a_settings_build(struct afe *afe, size_t module)
{
	const struct module_config *config = module_of(afe, module);
	struct settings *settings = &afe->devices[module].settings;

	*settings = (struct settings){ .pins = mc33775a_pins_of(config) };
	add_base(afe, module, settings);
	for (unsigned unit = PRMM; unit <= SECM; unit += SECM - PRMM) {
		unsigned ratiometric = option_of(afe, OPT_RATIOMETRIC) ? settings->pins.on_vaux : 0;

		ADD(settings, STAGE_CHANNELS, unit + CELL_CFG, config->channels,
		    mc33775a_pin_config(unit, settings->pins.analog, ratiometric), 0);
		ADD(settings, STAGE_MEASURING, unit + UNIT_CFG, mc33775a_unit_config(afe, true));
	}
	add_limits(afe, config, settings);
	add_alarm(afe, module, settings);
}

/* From the configuration to the registers, and the proof that they hold it. */
#include <string.h>

#include "afe/mc3377xc/device.h"

#define ATTEMPTS 2
#define FIRST_RESOLUTION_BITS 13

/* The flags that are trips. They alone reach the FAULT pin, or wake a sleeping chip. */
#define FAULT1_TRIPS (FAULT1_VPWR_OV | FAULT1_LIMITS)
#define FAULT2_TRIPS (GENMASK(15, 8) | FAULT2_DED_ERR | FAULT2_FUSE_ERR)

/* In the order of writing: limits before the masks that let them through, and the cyclic timer last. */
static const struct run {
	uint8_t first, count;
	uint16_t bits; /* those that read as written */
} runs[] = {
	{ REG_SYS_CFG2, 1, CFG2_FLT_RST_CFG | CFG2_TIMEOUT_COMM | CFG2_NUMB_ODD | CFG2_HAMM_ENCOD },
	{ REG_ADC2_OFFSET_COMP, 1, OFFSET_CC_RST_CFG | OFFSET_FREE_CNT | OFFSET_ALLCBOFF | OFFSET_VALUE },
	{ REG_OV_UV_EN, 1, UINT16_MAX },
	{ REG_GPIO_CFG2, 1, GENMASK(9, 0) },
	{ REG_GPIO_CFG1, 1, GENMASK(13, 0) },
	{ REG_TH_ALL_CT, 1, UINT16_MAX },
	{ REG_TH_AN_OT(N_PINS - 1), 2 * N_PINS, TH_AN_MAX },
	{ REG_TH_ISENSE_OC, 1, TH_ISENSE_MAX },
	{ REG_TH_COULOMB_MSB, 2, UINT16_MAX },
	{ REG_WAKEUP_MASK1, 1, WAKEUP_MASK1_BITS },
	{ REG_WAKEUP_MASK2, 1, WAKEUP_MASK2_BITS },
	{ REG_WAKEUP_MASK3, 1, WAKEUP_MASK3_BITS },
	{ REG_FAULT_MASK1, 1, FAULT_MASK1_BITS },
	{ REG_FAULT_MASK2, 1, FAULT_MASK2_BITS },
	{ REG_FAULT_MASK3, 1, FAULT_MASK3_BITS },
	{ REG_SYS_CFG1, 1, GENMASK(15, 1) & ~CFG1_SOFT_RST },
};

#define FOR_EACH_SETTING(table) \
	for (const struct run *run = (table); run < (table) + ARRAY_SIZE(table); run++) \
		for (unsigned address = run->first; address < run->first + run->count; address++)

unsigned mc3377xc_adc_setting(const struct afe *afe)
{
	unsigned resolution = option(afe, OPT_RESOLUTION_BITS) - FIRST_RESOLUTION_BITS;

	return FIELD_PREP(ADC_AVG, option(afe, OPT_AVERAGING)) |
	       FIELD_PREP(ADC_PGA_GAIN, option(afe, OPT_CURRENT_GAIN)) | FIELD_PREP(ADC_ADC1_A_DEF, resolution) |
	       FIELD_PREP(ADC_ADC1_B_DEF, resolution) | ADC_ADC2_DEF;
}

/* In steps: as far out as the backstop allows, but never short of the trip limit. Without a limit, out of reach. */
static unsigned upper_code(double trip, double backstop, unsigned max)
{
	return known(trip) ? (unsigned)CLAMP(fmax(floor(backstop), ceil(trip)), 0, max) : max;
}

static unsigned lower_code(double trip, double backstop, unsigned max)
{
	return known(trip) ? (unsigned)CLAMP(fmin(ceil(backstop), floor(trip)), 0, max) : 0;
}

static unsigned cell_limits(const struct config *config)
{
	unsigned over = upper_code(config->limits[LIMIT_CELL_OVERVOLTAGE].trip / TH_CT_LSB_V,
				   afe_backstop(config, LIMIT_CELL_OVERVOLTAGE) / TH_CT_LSB_V, TH_CT_MAX);
	unsigned under = lower_code(config->limits[LIMIT_CELL_UNDERVOLTAGE].trip / TH_CT_LSB_V,
				    afe_backstop(config, LIMIT_CELL_UNDERVOLTAGE) / TH_CT_LSB_V, TH_CT_MAX);

	return FIELD_PREP(TH_CT_OV, over) | FIELD_PREP(TH_CT_UV, under);
}

/* A hot NTC has a low code. */
static unsigned temperature_limit(const struct config *config, const struct thermistor_config *thermistor,
				  enum limit_id limit, bool hot)
{
	double trip = thermistor_ratio(thermistor, config->limits[limit].trip) * TH_AN_FULL_SCALE;
	double backstop = thermistor_ratio(thermistor, afe_backstop(config, limit)) * TH_AN_FULL_SCALE;

	return hot ? lower_code(trip, backstop, TH_AN_MAX) : upper_code(trip, backstop, TH_AN_MAX);
}

/* The chip knows no direction of current, so it gets the window outside which neither is allowed. */
static void plan_temperatures(const struct config *config, const struct module_config *module, uint16_t *settings)
{
	for (unsigned pin = 0; pin < N_PINS; pin++) {
		settings[REG_TH_AN_OT(pin)] = 0;
		settings[REG_TH_AN_UT(pin)] = TH_AN_MAX;
	}
	for (size_t i = 0; i < module->n_temperatures; i++) {
		const struct thermistor_config *ntc = module->temperatures[i].thermistor;
		unsigned pin = module->temperatures[i].input;
		unsigned charge_hot = temperature_limit(config, ntc, LIMIT_CHARGE_OVERTEMPERATURE, true);
		unsigned discharge_hot = temperature_limit(config, ntc, LIMIT_DISCHARGE_OVERTEMPERATURE, true);
		unsigned charge_cold = temperature_limit(config, ntc, LIMIT_CHARGE_UNDERTEMPERATURE, false);
		unsigned discharge_cold = temperature_limit(config, ntc, LIMIT_DISCHARGE_UNDERTEMPERATURE, false);

		settings[REG_TH_AN_OT(pin)] = (uint16_t)MIN(charge_hot, discharge_hot);
		settings[REG_TH_AN_UT(pin)] = (uint16_t)MAX(charge_cold, discharge_cold);
	}
}

static bool wakes_on_gpio0(const struct afe *afe, const struct device *device)
{
	return option(afe, OPT_WAKE_ON_GPIO0) &&
	       (mc3377xc_aux_pins(config_of(afe, device), AUX_DIGITAL_INPUT) & BIT(0));
}

static void plan_pins(const struct afe *afe, const struct device *device, uint16_t *settings)
{
	const struct module_config *module = config_of(afe, device);
	bool passes_fault = option(afe, OPT_FAULT_DAISY_CHAIN) && device->node.position + 1 < afe->n_devices;
	unsigned ratiometric = mc3377xc_temperature_pins(module) | mc3377xc_aux_pins(module, AUX_TEMPERATURE) |
			       mc3377xc_aux_pins(module, AUX_RATIO);
	unsigned inputs = mc3377xc_aux_pins(module, AUX_DIGITAL_INPUT) | (passes_fault ? BIT(0) : 0) |
			  (has_shunt(afe, device) && option(afe, OPT_SECOND_CURRENT_PATH) ? SECOND_PATH_PINS : 0);
	unsigned outputs = mc3377xc_aux_pins(module, AUX_DIGITAL_OUTPUT);
	unsigned modes = 0, levels = 0;

	/* Spare pins stay analog, since a digital GPIO0 or GPIO1 costs the stack reading accuracy. */
	for (unsigned pin = 0; pin < N_PINS; pin++)
		modes |= FIELD_PREP(GPIO_MODE(pin), outputs & BIT(pin)	     ? PIN_OUTPUT
						    : inputs & BIT(pin)	     ? PIN_INPUT
						    : ratiometric & BIT(pin) ? PIN_RATIOMETRIC
									     : PIN_ABSOLUTE);
	FOR_EACH_BIT(aux, afe->context->outputs[device->node.position])
		levels |= BIT(module->aux[aux].pin);

	settings[REG_GPIO_CFG1] = (uint16_t)modes;
	settings[REG_GPIO_CFG2] =
		(uint16_t)(levels | (passes_fault ? GPIO0_FLT_ACT : 0) | (wakes_on_gpio0(afe, device) ? GPIO0_WU : 0));
}

static void plan_masks(const struct afe *afe, const struct device *device, uint16_t *settings)
{
	const struct chain_config *chain = afe->context->chain;
	double wake_v = chain->options[OPT_WAKE_CURRENT_A] * afe->context->string->current.shunt_ohm;
	double wake_counts = mc3377xc_wake_charge_counts(afe->context->string, chain);
	unsigned on_current = has_shunt(afe, device) && known(wake_v) ? FAULT1_IS_OC : 0;
	unsigned on_charge = has_shunt(afe, device) && known(wake_counts) ? FAULT3_CC_OVR : 0;
	unsigned on_fault = option(afe, OPT_WAKE_ON_FAULT) ? UINT16_MAX : 0;
	unsigned on_gpio0 = wakes_on_gpio0(afe, device) ? FAULT1_GPIO0_WUP : 0;
	unsigned supply = is_mc33772c(afe) ? FAULT3_VCP_UV : 0;
	unsigned timers = BIT(afe->n_channels) - 1;
	uint32_t charge_limit = on_charge ? (uint32_t)ceil(wake_counts) : INT32_MAX;

	settings[REG_TH_ISENSE_OC] = on_current ? (uint16_t)ceil(wake_v / TH_ISENSE_LSB_V) : TH_ISENSE_MAX;
	settings[REG_TH_COULOMB_MSB] = (uint16_t)(charge_limit >> 16);
	settings[REG_TH_COULOMB_LSB] = (uint16_t)charge_limit;

	settings[REG_FAULT_MASK1] = (uint16_t)((FAULT_MASK1_BITS & ~(FAULT1_TRIPS | on_current)) | device->muted);
	settings[REG_FAULT_MASK2] = FAULT_MASK2_BITS & ~FAULT2_TRIPS;
	/* A host that dies in a diagnostic leaves the limits masked, so the time-out has to raise FAULT. */
	settings[REG_FAULT_MASK3] = (uint16_t)((FAULT_MASK3_BITS | timers) & ~(FAULT3_DIAG_TO | supply));
	settings[REG_WAKEUP_MASK1] = WAKEUP_MASK1_BITS & ~((FAULT1_TRIPS & on_fault) | on_current | on_gpio0);
	settings[REG_WAKEUP_MASK2] = WAKEUP_MASK2_BITS & ~(FAULT2_TRIPS & on_fault);
	settings[REG_WAKEUP_MASK3] = (uint16_t)((WAKEUP_MASK3_BITS | timers) & ~((supply & on_fault) | on_charge));
}

static void plan(const struct afe *afe, const struct device *device, uint16_t *settings)
{
	const struct afe_context *context = afe->context;
	const struct module_config *module = config_of(afe, device);
	unsigned heartbeat = option(afe, OPT_FAULT_HEARTBEAT_MS);
	long offset = lround(context->chain->options[OPT_CURRENT_OFFSET_UV] * 1e-6 / SHUNT_LSB_V);
	unsigned reset_policy = mc3377xc_resets_on_silence(context->config, context->chain)
					? RESET_ON_OSCILLATOR_OR_SILENCE
					: RESET_ON_OSCILLATOR;

	settings[REG_SYS_CFG1] =
		(uint16_t)(FIELD_PREP(CFG1_CYCLIC_TIMER, CYCLIC_CODE_100_MS + option(afe, OPT_CYCLIC_MS)) |
			   FIELD_PREP(CFG1_DIAG_TIMEOUT, DIAG_TIMEOUT_CODE_1_S) | CFG1_CB_DRVEN |
			   (has_shunt(afe, device) ? CFG1_I_MEAS_EN : 0) |
			   (heartbeat ? CFG1_FAULT_WAVE | FIELD_PREP(CFG1_WAVE_DC, heartbeat - 1) : 0));
	settings[REG_SYS_CFG2] = (uint16_t)(FIELD_PREP(CFG2_FLT_RST_CFG, reset_policy) | CFG2_TIMEOUT_COMM |
					    (module->n_cells % 2 ? CFG2_NUMB_ODD : 0));
	settings[REG_ADC2_OFFSET_COMP] = (uint16_t)(OFFSET_FREE_CNT | FIELD_PREP(OFFSET_VALUE, offset));
	settings[REG_OV_UV_EN] = OV_UV_COMMON | module->channels;
	settings[REG_TH_ALL_CT] = (uint16_t)cell_limits(context->config);
	plan_temperatures(context->config, module, settings);
	plan_pins(afe, device, settings);
	plan_masks(afe, device, settings);
}

void mc3377xc_queue_settings_read(struct afe *afe, struct device *device)
{
	static const uint8_t spans[][2] = {
		{ REG_SYS_CFG1, REG_OV_UV_EN },
		{ REG_GPIO_CFG1, REG_GPIO_CFG2 },
		{ REG_FAULT_MASK1, REG_WAKEUP_MASK3 },
		{ REG_TH_ALL_CT, REG_TH_ALL_CT },
		{ REG_TH_AN_OT(N_PINS - 1), REG_TH_COULOMB_LSB },
	};

	for (size_t i = 0; i < ARRAY_SIZE(spans); i++)
		queue_read(afe, device, spans[i][0], spans[i][1] - spans[i][0] + 1U);
}

bool mc3377xc_setting_holds(const struct device *device, unsigned address)
{
	if (address == REG_SYS_DIAG)
		return reg(device, address) == 0;

	for (const struct run *run = runs; run < runs + ARRAY_SIZE(runs); run++)
		if (address >= run->first && address < run->first + run->count)
			return ((reg(device, address) ^ device->settings[address]) & run->bits) == 0;
	return true;
}

static void require_setting(struct device *device, unsigned address)
{
	if (!device->node.failure && !mc3377xc_setting_holds(device, address))
		device->node.failure = "does not keep the settings that it is given";
}

/* Whatever ran before ends here: a diagnostic, cyclic conversions, balancing. */
static void queue_standstill(struct afe *afe, struct device *device, bool just_reset)
{
	if (!just_reset)
		queue_write(afe, device, REG_SYS_DIAG, 0);
	queue_write(afe, device, REG_SYS_CFG1, device->settings[REG_SYS_CFG1] & ~(CFG1_CYCLIC_TIMER | CFG1_CB_DRVEN));
	mc3377xc_queue_balancing_off(afe, device);
	if (!just_reset)
		mc3377xc_wait(afe->link, option(afe, OPT_SETTLE_US));

	if (has_shunt(afe, device)) {
		/* After sleep the counter stands still until it has been read and reset. */
		queue_read(afe, device, REG_CC_NB_SAMPLES, 3);
		queue_write(afe, device, REG_ADC_CFG, mc3377xc_adc_setting(afe) | ADC_CC_RST);
		mc3377xc_wait(afe->link, AUTO_ZERO_US);
		afe->counter.valid = false;
	}
}

bool mc3377xc_configure(struct afe *afe, struct device *device, bool just_reset)
{
	plan(afe, device, device->settings);
	memset(device->overridden, 0, sizeof(device->overridden));

	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		device->node.failure = NULL;
		queue_standstill(afe, device, just_reset);
		FOR_EACH_SETTING(runs) {
			if (address == REG_FAULT_MASK1)
				mc3377xc_queue_clear_faults(afe, device);
			queue_write(afe, device, address, device->settings[address]);
		}
		mc3377xc_queue_settings_read(afe, device);
		mc3377xc_flush(afe->link);

		require_setting(device, REG_SYS_DIAG);
		FOR_EACH_SETTING(runs)
			require_setting(device, address);
		if (!device->node.failure)
			break;
	}
	device->needs_setup = device->node.failure;
	/* A test or balancing switch may have been closed until now, and have left its mark on the cell filters. */
	if (!just_reset && !device->needs_setup)
		mc3377xc_wait(afe->link, option(afe, OPT_SETTLE_US));
	return !device->needs_setup;
}

bool mc3377xc_update_settings(struct afe *afe, struct device *device)
{
	uint16_t before[N_REGISTERS];

	memcpy(before, device->settings, sizeof(before));
	plan(afe, device, device->settings);

	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		device->node.failure = NULL;
		FOR_EACH_SETTING(runs) {
			if (before[address] == device->settings[address])
				continue;
			queue_write(afe, device, address, device->settings[address]);
			queue_read(afe, device, address, 1);
		}
		mc3377xc_flush(afe->link);

		FOR_EACH_SETTING(runs)
			if (before[address] != device->settings[address])
				require_setting(device, address);
		if (!device->node.failure)
			return true;
	}
	device->needs_setup = true;
	return false;
}

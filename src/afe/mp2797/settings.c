#include "afe/mp2797/settings.h"

#include <assert.h>

#define FAULT_PIN 3
#define OPEN_WIRE_STEP_V (2 * LIMIT_STEP_V)
#define DETECTION_6400_MS 5

/* Only trips reach the alert line. The OTP interrupt is left out because a check that passes raises it too. */
#define ALERTS \
	(INT_CELL_OV | INT_CELL_UV | INT_VTOP_UV | INT_VTOP_OV | INT_OVER_CURR | INT_SHORT_CURR | INT_NTC_COLD | \
	 INT_NTC_HOT | INT_REGIN | INT_3V3 | INT_VDD | INT_CELL_DEAD | INT_DIE_TEMP | INT_PCB_HOT | INT_SELF_TEST | \
	 INT_FET_DRIVER)

const uint8_t mp2797_lock_registers[N_LOCKS] = { 0xAA, 0xAB, 0xAC, 0xAD, 0xAE, 0xAF, 0xB0 };
const uint16_t mp2797_lock_fields[N_LOCKS] = { 0xFF6E, 0x78DF, 0xEFFF, 0xE7DF, 0xFBF7, 0x0048, 0xAE00 };

/*
 * Table 17, "Lock Register Map": the MOSFET drive, the watchdog, the cell count, and the protections' thresholds,
 * monitors and recovery. What the driver suspends for a barred direction stays free: the soft starts, the test for a
 * short, and the enables of over-current and of the faults of cell voltage and temperature.
 */
static const uint16_t lock_bits[N_LOCKS] = { 0xB04E, 0x00C5, 0x04FF, 0xE71F, 0xFBF7, 0x0048, 0xA000 };

static void set(struct mp2797_settings *settings, uint8_t reg, unsigned mask, unsigned value)
{
	struct mp2797_setting *setting = settings->list, *end = setting + settings->n_settings;

	while (setting < end && setting->reg != reg)
		setting++;
	if (setting == end) {
		assert(settings->n_settings < MAX_SETTINGS);
		settings->list[settings->n_settings++] = (struct mp2797_setting){ .reg = reg };
	}
	setting->mask |= mask;
	setting->value = (uint16_t)((setting->value & ~mask) | (value & mask));
}

void mp2797_set_field(struct mp2797_settings *settings, uint8_t reg, unsigned mask, unsigned code)
{
	set(settings, reg, mask, FIELD_PREP(mask, code));
}

void mp2797_set_bits(struct mp2797_settings *settings, uint8_t reg, unsigned mask, bool on)
{
	set(settings, reg, mask, on ? mask : 0);
}

unsigned mp2797_setting(const struct mp2797_settings *settings, uint8_t reg)
{
	for (size_t i = 0; i < settings->n_settings; i++)
		if (settings->list[i].reg == reg)
			return settings->list[i].value;
	return 0;
}

static void build_channels(struct mp2797_settings *settings, const struct chain_config *chain)
{
	const struct module_config *module = chain->modules;
	double gain_pct = chain->options[OPT_CURRENT_GAIN_PCT];

	/* First of all, since an unused input reads 0 V and would count as a dead cell. */
	mp2797_set_field(settings, REG_CELLS_CTRL, CELL_S_CTRL, (unsigned)module->n_cells - 1);
	set(settings, REG_HR_SCAN0, SCAN_ALL_BUT_RAILS | SCAN_LDOS_EN, SCAN_ALL_BUT_RAILS);
	mp2797_set_bits(settings, REG_HR_SCAN0, CELL_1K_COMP, mp2797_option(chain, OPT_FILTER_COMPENSATION));
	set(settings, REG_HR_SCAN1, WHOLE_WORD, module->channels);

	set(settings, REG_HR_SCAN2, HR_SCAN2_FIELDS, 0);
	for (size_t i = 0; i < module->n_temperatures; i++)
		mp2797_set_bits(settings, REG_HR_SCAN2, NTC_READ_EN(module->temperatures[i].input), true);
	for (const struct aux_config *aux = module->aux; aux < module->aux + module->n_aux; aux++)
		if (aux->type == AUX_TEMPERATURE || aux->type == AUX_VOLTAGE)
			mp2797_set_bits(settings, REG_HR_SCAN2,
					aux->type == AUX_VOLTAGE ? GPIO_READ_EN(aux->pin) : NTC_READ_EN(aux->pin),
					true);

	if (known(gain_pct))
		mp2797_set_field(settings, REG_TRIMG_IPCB, I_PCB_GAIN_VALUE,
				 (unsigned)lround(gain_pct / 100 * I_PCB_GAIN_STEPS));

	mp2797_set_field(settings, REG_OPEN_CFG, OPW_CHECK_LEN, mp2797_option(chain, OPT_OPEN_WIRE_PHASE_MS) - 1);
	mp2797_set_field(settings, REG_OPEN_CFG, OPW_CHECK_TH,
			 (unsigned)lround(chain->options[OPT_OPEN_WIRE_THRESHOLD_V] / OPEN_WIRE_STEP_V) - 1);
}

static void set_gpio(struct mp2797_settings *settings, unsigned pin, unsigned use)
{
	set(settings, REG_GPIO_CFG, (GPIO_IO_INPUT | GPIO_TYPE_ANALOG | GPIO_PUP) << GPIO_CFG_SHIFT(pin),
	    use << GPIO_CFG_SHIFT(pin));
}

static void build_pins(struct mp2797_settings *settings, const struct afe_context *context)
{
	const struct chain_config *chain = context->chain;
	const struct module_config *module = chain->modules;
	unsigned input = GPIO_IO_INPUT | (mp2797_option(chain, OPT_GPIO_PULLUPS) ? GPIO_PUP : 0);

	/* Levels go before directions. A pin without a use stays as after a reset. */
	set(settings, REG_GPIO_OUT, GPIOHV1_HZ | (GPIOHV1_HZ - 1), GPIOHV1_HZ);
	set(settings, REG_GPIO_CFG, GPIO_CFG_FIELDS, 0);
	for (unsigned pin = 1; pin < GPIOHV1_PIN; pin++)
		set_gpio(settings, pin, GPIO_IO_INPUT | GPIO_PUP);
	mp2797_set_bits(settings, REG_PINS_CFG, ALERT_POL_HIGH | WDT_RPT | WDT_RST_EN, true);
	mp2797_set_bits(settings, REG_PINS_CFG, GPIO_LV_CFG, mp2797_option(chain, OPT_GPIO_5V));
	mp2797_set_bits(settings, REG_PINS_CFG, GPIO1_HV_CFG_INPUT, false);

	for (size_t i = 0; i < module->n_aux; i++) {
		const struct aux_config *aux = &module->aux[i];
		bool output = aux->type == AUX_DIGITAL_OUTPUT;

		if (aux->type == AUX_TEMPERATURE)
			continue;

		mp2797_set_bits(settings, REG_GPIO_OUT, BIT(aux->pin - 1), output && (context->outputs[0] & BIT(i)));
		if (aux->pin == GPIOHV1_PIN) {
			mp2797_set_bits(settings, REG_GPIO_OUT, GPIOHV1_HZ, !output);
			mp2797_set_bits(settings, REG_PINS_CFG, GPIO1_HV_CFG_INPUT, !output);
		} else if (aux->type == AUX_VOLTAGE) {
			set_gpio(settings, aux->pin, GPIO_IO_INPUT | GPIO_TYPE_ANALOG);
		} else {
			set_gpio(settings, aux->pin, output ? 0 : input);
		}
	}
	if (mp2797_option(chain, OPT_FAULT_PIN)) {
		set_gpio(settings, FAULT_PIN, 0);
		mp2797_set_bits(settings, REG_GPIO_CFG, GPIO3_FSEL, true);
	}
	mp2797_set_bits(settings, REG_RGL_CFG, V3P3_SHDN_EN, mp2797_option(chain, OPT_KEEP_3V3));
}

static void build_mosfet_drive(struct mp2797_settings *settings, const struct chain_config *chain, bool softly)
{
	unsigned short_check = mp2797_option(chain, OPT_SHORT_CHECK_MS);
	/* 40 ms and 20 ms a step, rounded up. */
	unsigned timeout = (mp2797_option(chain, OPT_TURN_ON_TIMEOUT_MS) - 40 + 19) / 20;

	mp2797_set_bits(settings, REG_FET_MODE, DSG_SOFTON_EN, softly && mp2797_option(chain, OPT_SOFT_START));
	mp2797_set_bits(settings, REG_FET_MODE, CHG_SOFTON_EN, softly && mp2797_option(chain, OPT_CHARGE_SOFT_START));
	mp2797_set_bits(settings, REG_FET_MODE, CHG_SOFTON_OC_LIM,
			mp2797_option(chain, OPT_CHARGE_SOFT_START_LIMIT_UV));
	mp2797_set_bits(settings, REG_FET_MODE, CHG_TURNON_TIMER | TURNON_TIMEOUT_FAULT, true);
	mp2797_set_field(settings, REG_FET_MODE, TURNON_TIMEOUT, timeout);
	mp2797_set_bits(settings, REG_FET_MODE, FET_ON_RUN_SC_DET_EN, softly && short_check);
	mp2797_set_field(settings, REG_FT1_CFG, SCOC_DET_TIME, short_check ? short_check - 1 : 0);

	mp2797_set_field(settings, REG_FET_CFG, DSG_SOFTON_DV, mp2797_option(chain, OPT_SOFT_START_V_PER_MS));
	mp2797_set_field(settings, REG_FET_CFG, STBY_SC_CUR_TH, mp2797_option(chain, OPT_SOFT_START_LIMIT_UV));
	mp2797_set_field(settings, REG_FET_CFG, RAMP_UP_SC_GF, mp2797_option(chain, OPT_SOFT_START_FILTER_US));
	mp2797_set_field(settings, REG_FET_CFG, CHG_SOFTON_PUP, mp2797_option(chain, OPT_CHARGE_GATE_UA) - 3);
	mp2797_set_field(settings, REG_FET_CFG, FET_DRV_LVL, mp2797_option(chain, OPT_GATE_V) - 7);
}

static void build_modes(struct mp2797_settings *settings, const struct chain_config *chain)
{
	bool standby = mp2797_option(chain, OPT_STANDBY);

	mp2797_set_bits(settings, REG_STB_CFG, STBY_STATE_EN | STBY_PFET_EN, standby);
	mp2797_set_bits(settings, REG_FET_MODE, P_FET_MANUAL, standby);
	mp2797_set_field(settings, REG_STB_CFG, STBY_CUR_TH, mp2797_option(chain, OPT_IDLE_THRESHOLD_UV));
	mp2797_set_bits(settings, REG_STB_CFG, STBY_HYS, true);
	mp2797_set_bits(settings, REG_LOAD_CHARGER_CFG, CH_CONN_P_SBY, standby);
	mp2797_set_field(settings, REG_LOAD_CHARGER_CFG, T_PLUGIN_PRECHARGE_MAX, DETECTION_6400_MS);
	mp2797_set_bits(settings, REG_LOAD_CHARGER_CFG, PACKP_CMP_EN, true);
}

/* On edges, so that a flag which has been reported and cleared lets go of the line while its cause lasts. */
static void build_interrupts(struct mp2797_settings *settings)
{
	set(settings, REG_INT_TYPE0, INT_TYPE0_FIELDS, INT_TYPES_RISING);
	set(settings, REG_INT_TYPE1, INT_TYPE1_FIELDS, INT_TYPES_RISING);
	set(settings, REG_INT_TYPE2, INT_TYPE2_FIELDS, INT_TYPES_RISING);
	set(settings, REG_MASK_INT0, MASK_INT0_FIELDS, 0);
	set(settings, REG_MASK_INT1, MASK_INT1_FIELDS, 0);
	set(settings, REG_INT0_EN, WHOLE_WORD, ALERTS | INT_ALERT_CTRL);
	set(settings, REG_INT1_EN, INT_FLAGS >> 16, ALERTS >> 16);
}

/* The bite counts from the bark, and only the bite does anything. */
static void build_watchdog(struct mp2797_settings *settings, const struct afe_context *context)
{
	unsigned steps = mp2797_watchdog_steps(context);

	mp2797_set_field(settings, REG_WDT_CFG, WDT_BARK_CFG, steps / 2 - 1);
	mp2797_set_field(settings, REG_WDT_CFG, WDT_BITE_CFG, steps - steps / 2 - 1);
	mp2797_set_bits(settings, REG_WDT_CFG, WDT_COM_CTRL, true);
}

void mp2797_settings_build(struct mp2797_settings *settings, const struct afe_context *context, uint32_t suspended)
{
	settings->n_settings = settings->n_stages = 0;
	settings->undelayed = 0;
	build_channels(settings, context->chain);
	build_pins(settings, context);
	build_mosfet_drive(settings, context->chain, !(suspended & SUSPEND_SOFT_START));
	build_modes(settings, context->chain);
	build_interrupts(settings);
	mp2797_backstop_build(settings, context, suspended);
	build_watchdog(settings, context);

	if (mp2797_option(context->chain, OPT_LOCK_SETTINGS))
		for (size_t i = 0; i < N_LOCKS; i++)
			mp2797_set_bits(settings, mp2797_lock_registers[i], lock_bits[i], true);
}

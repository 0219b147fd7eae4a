/* What the MP2797 offers to a configuration, and what it asks of one. */
#include "afe/mp2797/chip.h"

#include <errno.h>

#include "afe/mp2797/assumptions.h"
#include "afe/mp2797/registers.h"

#define CHANNEL_US (2 * US_PER_MS)
#define FIXED_CHANNELS 3 /* VTOP, PACKP and the die */
#define SHARED_GPIO 3	 /* nCS on SPI parts, and the fault pin */

/* What a scan needs besides converting: the traffic, and the chip's own readings, which share the ADC. */
#define SCAN_OVERHEAD_MS 12
#define LONGEST_WATCHDOG_MS 6400
/* One lost feed and one slow scan must not reset the chip. */
#define WATCHDOG_PERIODS 2
#define WATCHDOG_SLACK_MS 400

#define CHOICES(...) ((const char *const[]){ __VA_ARGS__, NULL })
#define FLAG(key, fallback, help) \
	{ \
		key, AFE_OPTION_BOOL, 0, 1, fallback, NULL, help \
	}
#define INTEGER(key, min, max, fallback, help) \
	{ \
		key, AFE_OPTION_INTEGER, min, max, fallback, NULL, help \
	}
#define NUMBER(key, min, max, fallback, help) \
	{ \
		key, AFE_OPTION_NUMBER, min, max, fallback, NULL, help \
	}
#define CHOICE(key, choices, fallback, help) \
	{ \
		key, AFE_OPTION_CHOICE, 0, 0, fallback, choices, help \
	}

/* The index of a choice is the register's code, unless settings.c says otherwise. */
static const struct afe_option options[OPT_COUNT] = {
	[OPT_WATCHDOG_MS] = INTEGER(
		"watchdog_ms", 500, LONGEST_WATCHDOG_MS, UNKNOWN,
		"Time without a scan until the chip resets and the MOSFETs open; twice stale_after_ms if not set"),
	[OPT_SHORT_CIRCUIT_A] =
		NUMBER("short_circuit_a", 0.1, 100000, UNKNOWN,
		       "Discharge short-circuit threshold; twice the highest discharge backstop if not set"),
	[OPT_SHORT_CIRCUIT_US] = INTEGER("short_circuit_us", 100, 25500, 300, "Discharge short-circuit delay"),
	[OPT_CHARGE_SHORT_CIRCUIT_A] =
		NUMBER("charge_short_circuit_a", 0.1, 100000, UNKNOWN,
		       "Charge short-circuit threshold; twice the highest charge backstop if not set"),
	[OPT_CHARGE_SHORT_CIRCUIT_US] =
		INTEGER("charge_short_circuit_us", 100, 25500, 1700, "Charge short-circuit delay"),
	[OPT_BOARD_OVERTEMPERATURE_C] =
		NUMBER("board_overtemperature_c", 40, 140, 90, "An auxiliary temperature above this opens the MOSFETs"),
	[OPT_LOCK_SETTINGS] =
		FLAG("lock_settings", 0,
		     "Lock the protection settings until the chip is reset; changing a limit then opens the switch"),
	[OPT_GATE_V] = INTEGER("gate_v", 7, 12, 10, "Gate drive of both MOSFETs"),
	[OPT_TURN_ON_TIMEOUT_MS] = INTEGER("turn_on_timeout_ms", 40, 180, 180,
					   "Time for a gate to reach its level, soft start not counted"),
	[OPT_SHORT_CHECK_MS] = CHOICE("short_check_ms", CHOICES("0", "125", "250", "500", "1000"), 1,
				      "How long PACKP is tested for a short before turning on; 0 skips the test"),
	[OPT_SOFT_START] = FLAG("soft_start", 1, "Ramp the discharge MOSFET, to precharge the load"),
	[OPT_SOFT_START_V_PER_MS] =
		CHOICE("soft_start_v_per_ms", CHOICES("0.1", "0.2", "0.4", "0.6", "0.8", "1.0", "1.2", "1.6"), 0,
		       "Slope of that ramp"),
	[OPT_SOFT_START_LIMIT_UV] = CHOICE("soft_start_limit_uv", CHOICES("250", "375", "500", "625"), 3,
					   "Shunt voltage that aborts that ramp"),
	[OPT_SOFT_START_FILTER_US] = CHOICE("soft_start_filter_us", CHOICES("100", "200", "400", "800", "1200", "2400"),
					    3, "How long that voltage may be exceeded"),
	[OPT_CHARGE_SOFT_START] = FLAG("charge_soft_start", 1, "Ramp the charge MOSFET when a charger is present"),
	[OPT_CHARGE_GATE_UA] = INTEGER("charge_gate_ua", 3, 10, 7, "Gate current of the charge ramp"),
	[OPT_CHARGE_SOFT_START_LIMIT_UV] = CHOICE("charge_soft_start_limit_uv", CHOICES("3600", "4800"), 0,
						  "Shunt voltage that aborts the charge ramp"),
	[OPT_STANDBY] = FLAG(
		"standby", 0,
		"Let the chip enter standby at idle current, with the standby P-MOSFET on; stops the coulomb counter"),
	[OPT_IDLE_THRESHOLD_UV] = CHOICE("idle_threshold_uv", CHOICES("250", "375", "500", "625"), 0,
					 "Shunt voltage below which the chip sees neither charge nor discharge"),
	[OPT_COULOMB_COUNTER] = FLAG("coulomb_counter", 1, "Count the charge between scans"),
	[OPT_CURRENT_GAIN_PCT] = NUMBER("current_gain_pct", -12.5, 12.47, UNKNOWN,
					"Gain trim of the current readings; the chip's stored trim if not set"),
	[OPT_FILTER_COMPENSATION] = FLAG("filter_compensation", 0, "For cell filter resistors above 500 ohm"),
	[OPT_NTC_BIAS_ALWAYS] =
		FLAG("ntc_bias_always", 0, "Keep NTCB on between conversions, for filtered thermistors"),
	[OPT_NTC3_PULLDOWN] = FLAG("ntc3_pulldown", 0, "The internal pull-down on NTC3"),
	[OPT_NTC4_PULLDOWN] = FLAG("ntc4_pulldown", 0, "The internal pull-down on NTC4"),
	[OPT_OPEN_WIRE_PERIOD_S] = INTEGER("open_wire_period_s", 1, 3600, 5, "Time between open-wire checks"),
	[OPT_OPEN_WIRE_PHASE_MS] =
		INTEGER("open_wire_phase_ms", 1, 16, 8, "Length of each pull-up and pull-down phase"),
	[OPT_OPEN_WIRE_THRESHOLD_V] =
		NUMBER("open_wire_threshold_v", 0.039, 0.625, 0.195, "The change that marks a wire as open"),
	[OPT_GPIO_5V] = FLAG("gpio_5v", 0, "GPIO1 to GPIO3 swing to 5 V instead of 3.3 V"),
	[OPT_GPIO_PULLUPS] = FLAG("gpio_pullups", 1, "20 kilohm pull-ups on digital inputs"),
	[OPT_FAULT_PIN] = FLAG("fault_pin", 0, "GPIO3 is high while the chip is in fault mode"),
	[OPT_KEEP_3V3] = FLAG("keep_3v3", 1, "The 3.3 V rail stays up in shutdown"),
	[OPT_BURST_READS] = FLAG("burst_reads", 1, "On I2C with CRC, read all results in one transaction"),
};

static const struct afe_command commands[COMMAND_COUNT] = {
	[COMMAND_STATUS] = {
		.name = "status",
		.help = "Mode, current direction, MOSFET drivers, PACKP comparator, load and charger detection",
		.read_only = true,
	},
	[COMMAND_BACKSTOP] = {
		.name = "backstop",
		.help = "The thresholds and delays that the chip's own protections hold",
		.read_only = true,
	},
	[COMMAND_CURRENTS] = {
		.name = "currents",
		.help = "Each cell's voltage with the current sampled at the same moment",
		.read_only = true,
	},
	[COMMAND_DETECT] = {
		.name = "detect",
		.usage = "load|charger|off",
		.help = "Watch PACKP for a load or a charger being plugged in; `status` has the result",
		.needs_open_switch = true,
	},
	[COMMAND_MEMORY] = {
		.name = "memory",
		.help = "MTP pages in use, memory checksums and lock bits",
		.read_only = true,
	},
	[COMMAND_STORE_MTP] = {
		.name = "store-mtp",
		.usage = "[ADDRESS]",
		.help = "Make the present thresholds, and a new bus address if given, the chip's power-up defaults",
		.warning = "This is irreversible: it uses up one of three MTP pages, of which the factory took one, and fixes "
			   "the power-up thresholds, cell count and bus address. NSHDN must be at 7.5 V.",
		.needs_open_switch = true,
	},
};

static uint16_t lowest_channels(unsigned n_cells)
{
	return (uint16_t)(BIT(n_cells) - 1);
}

static double shunt_range_v(UNUSED const struct chain_config *chain)
{
	return SHUNT_SCALE_V;
}

uint64_t mp2797_conversion_us(const struct module_config *module)
{
	size_t n_channels = FIXED_CHANNELS + module->n_cells + module->n_temperatures;

	for (size_t i = 0; i < module->n_aux; i++)
		n_channels += module->aux[i].type == AUX_VOLTAGE || module->aux[i].type == AUX_TEMPERATURE;
	return n_channels * CHANNEL_US;
}

uint64_t mp2797_wires_us(const struct chain_config *chain)
{
	return US_PER_MS *
	       (2 * mp2797_option(chain, OPT_OPEN_WIRE_PHASE_MS) + ASSUMED_OPEN_WIRE_CELL_MS * chain->modules->n_cells);
}

static unsigned shortest_watchdog_ms(const struct config *config)
{
	return WATCHDOG_PERIODS * config->scan_period_ms + WATCHDOG_SLACK_MS;
}

unsigned mp2797_watchdog_ms(const struct config *config, const struct chain_config *chain)
{
	if (known(chain->options[OPT_WATCHDOG_MS]))
		return mp2797_option(chain, OPT_WATCHDOG_MS);
	return CLAMP(2 * config->stale_after_ms, shortest_watchdog_ms(config), LONGEST_WATCHDOG_MS);
}

static int check_pins(const struct chain_config *chain, const char **key, struct error *error)
{
	const struct module_config *module = chain->modules;
	bool on_spi = chain->bus.type == BUS_SPI, fault_pin = mp2797_option(chain, OPT_FAULT_PIN);

	if (module->channels != lowest_channels((unsigned)module->n_cells))
		return error_set(error, -EINVAL,
				 "the mp2797 needs its cells on the lowest channels; remove `channels`");

	for (size_t i = 0; i < module->n_aux; i++) {
		const struct aux_config *aux = &module->aux[i];

		if (aux->pin == SHARED_GPIO && aux->type != AUX_TEMPERATURE && (on_spi || fault_pin))
			return error_set(error, -EINVAL, "GPIO3 is the %s; move \"%s\" to another pin",
					 on_spi ? "chip select on SPI" : "fault pin", aux->name);
	}
	if (on_spi && fault_pin) {
		*key = options[OPT_FAULT_PIN].key;
		return error_set(error, -EINVAL, "GPIO3 is the chip select on SPI; remove fault_pin");
	}
	return 0;
}

static int check_pulldowns(const struct chain_config *chain, const char **key, struct error *error)
{
	const struct module_config *module = chain->modules;
	unsigned pins = 0;

	for (size_t i = 0; i < module->n_temperatures; i++)
		pins |= BIT(module->temperatures[i].input);
	for (size_t i = 0; i < module->n_aux; i++)
		pins |= module->aux[i].type == AUX_TEMPERATURE ? BIT(module->aux[i].pin) : 0;

	for (unsigned pin = 3; pin <= 4; pin++) {
		enum mp2797_option option = pin == 3 ? OPT_NTC3_PULLDOWN : OPT_NTC4_PULLDOWN;

		if (!(pins & BIT(pin)) || !mp2797_option(chain, option))
			continue;
		*key = options[option].key;
		return error_set(error, -EINVAL, "a pull-down falsifies the thermistor on NTC%u; remove %s", pin, *key);
	}
	return 0;
}

static int check_timing(const struct config *config, const struct chain_config *chain, const char **key,
			struct error *error)
{
	unsigned scan_ms = (unsigned)(mp2797_conversion_us(chain->modules) / US_PER_MS) + SCAN_OVERHEAD_MS;
	unsigned wires_ms = (unsigned)(mp2797_wires_us(chain) / US_PER_MS);
	unsigned bleed_ms = config->balancing.enabled ? (unsigned)(BALANCE_SLOT_US / US_PER_MS) : 0;
	unsigned least_ms = scan_ms + MAX(wires_ms, bleed_ms);

	*key = "scan_period_ms";
	if (config->scan_period_ms < least_ms)
		return error_set(error, -EINVAL,
				 "this mp2797 needs %u ms to measure and then %s; set scan_period_ms to at least that",
				 least_ms, bleed_ms > wires_ms ? "bleed" : "check its wires");
	if (shortest_watchdog_ms(config) > LONGEST_WATCHDOG_MS)
		return error_set(error, -EINVAL,
				 "the mp2797's watchdog cannot wait that long; set scan_period_ms to at most %d",
				 (LONGEST_WATCHDOG_MS - WATCHDOG_SLACK_MS) / WATCHDOG_PERIODS);

	*key = options[OPT_WATCHDOG_MS].key;
	if (mp2797_watchdog_ms(config, chain) < shortest_watchdog_ms(config))
		return error_set(error, -EINVAL,
				 "the watchdog could bite between two scans; set watchdog_ms to at least %u",
				 shortest_watchdog_ms(config));
	*key = NULL;
	return 0;
}

static int check_short_circuits(const struct config *config, const struct string_config *string,
				const struct chain_config *chain, const char **key, struct error *error)
{
	static const struct {
		enum mp2797_option option;
		enum limit_id slow, fast;
		double range_v;
	} stages[] = {
		{ OPT_SHORT_CIRCUIT_A, LIMIT_DISCHARGE_OVERCURRENT, LIMIT_DISCHARGE_OVERCURRENT_FAST, 0.528 },
		{ OPT_CHARGE_SHORT_CIRCUIT_A, LIMIT_CHARGE_OVERCURRENT, LIMIT_CHARGE_OVERCURRENT_FAST, 0.240 },
	};
	const struct current_config *current = &string->current;

	for (size_t i = 0; i < ARRAY_SIZE(stages); i++) {
		double wanted_a = chain->options[stages[i].option];
		double range_v = stages[current->invert ? 1 - i : i].range_v;
		double limit_a = fmax(config->limits[stages[i].slow].trip, config->limits[stages[i].fast].trip);

		if (!known(wanted_a))
			continue;

		*key = options[stages[i].option].key;
		if (current->type != CURRENT_AFE || &string->chains[current->chain] != chain)
			return error_set(error, -EINVAL, "%s needs the shunt on this chip; remove it", *key);
		if (wanted_a <= limit_a)
			return error_set(error, -EINVAL, "set %s above the over-current limit of %g A", *key, limit_a);
		if (wanted_a * current->shunt_ohm > range_v)
			return error_set(error, -EINVAL, "with this shunt, set %s to at most %g", *key,
					 floor(range_v / current->shunt_ohm));
	}
	*key = NULL;
	return 0;
}

static int check(const struct config *config, const struct string_config *string, const struct chain_config *chain,
		 const char **key, struct error *error)
{
	int r = check_pins(chain, key, error);

	if (r >= 0)
		r = check_pulldowns(chain, key, error);
	if (r >= 0)
		r = check_timing(config, chain, key, error);
	return r < 0 ? r : check_short_circuits(config, string, chain, key, error);
}

const struct afe_chip mp2797_chip = {
	.name = "mp2797",
	.max_modules = { [BUS_I2C] = 1, [BUS_SPI] = 1 },
	.default_speed_hz = { [BUS_I2C] = 400000, [BUS_SPI] = 1000000 },
	.max_speed_hz = { [BUS_I2C] = 400000, [BUS_SPI] = 1000000 },
	.has_address_and_crc = true,
	.min_cells = 7,
	.max_cells = 16,
	.default_channels = lowest_channels,
	.temperature_pins = GENMASK(4, 1),
	/* A temperature is on NTC n and anything else on GPIO n; GPIOHV1 counts as GPIO 4. */
	.aux_pins = {
		[AUX_VOLTAGE] = GENMASK(3, 1),
		[AUX_TEMPERATURE] = GENMASK(4, 1),
		[AUX_DIGITAL_INPUT] = GENMASK(4, 1),
		[AUX_DIGITAL_OUTPUT] = GENMASK(4, 1),
	},
	.temperature_pins_apart = true,
	.cell_range_v = CELL_SCALE_V * TOP_OF_RANGE,
	.stack_range_v = PACK_SCALE_V * TOP_OF_RANGE,
	.pin_range_v = GPIO_SCALE_V * TOP_OF_RANGE,
	.shunt_range_v = shunt_range_v,
	.has_fets = true,
	/* Its over-current stages drop to 17.5 mV, and are good to 15 %. */
	.one_fet_shunt_v = 0.014,
	.has_shutdown_pin = true,
	.has_reset_pin = true,
	.options = options,
	.n_options = OPT_COUNT,
	.commands = commands,
	.n_commands = COMMAND_COUNT,
	.check = check,
	.warn = mp2797_warn,
	.driver = &mp2797_driver,
};

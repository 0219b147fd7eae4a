/* What the MAX17852 offers to a configuration, and what it asks of one. */
#include "afe/max17852/state.h"

#define CHOICES(...) \
	.type = AFE_OPTION_CHOICE, .choices = (const char *const[]) \
	{ \
		__VA_ARGS__, NULL \
	}
#define DIE_ALERT_C 115
#define SLOWEST_SPI_HZ 100000
/* The supply needs 9 V, and the die temperature two cells to settle. */
#define FEWEST_CELLS 3

static const struct afe_option options[OPTION_COUNT] = {
	[OPTION_OVERSAMPLING] = { "oversampling", CHOICES("1", "4", "8", "16", "32", "64", "128"),
				  .help = "Conversions averaged into each reading. 1 gives 12 bits, and 16 all 14." },
	[OPTION_SCAN_MODE] = { "scan_mode", CHOICES("pyramid", "ramp"),
			       .help = "A ramp converts each cell once instead of twice, and needs the comparator "
				       "off." },
	[OPTION_MAINS_HZ] = { "mains_hz", CHOICES("off", "50", "60"),
			      .help = "Paces the conversions to reject this frequency with an oversampling of 32 or "
				      "more, and its double with 16." },
	[OPTION_FILTER] = { "filter", CHOICES("off", "0.125", "0.25", "0.375", "0.5", "0.625", "0.75", "0.875"),
			    .help = "The weight of a new reading in the chip's IIR filter. It delays every trip." },
	[OPTION_COMPARATOR] = { "comparator", AFE_OPTION_BOOL, .fallback = 1,
				.help = "Has the comparator check the limits beside the ADC in every scan." },
	[OPTION_CALIBRATION] = { "calibration", AFE_OPTION_BOOL, .fallback = 1,
				 .help = "Calibrates at the start and with each round of diagnostics." },
	[OPTION_CURRENT_GAIN] = { "current_gain", CHOICES("auto", "4", "8", "16", "32", "64", "128", "256"),
				  .help = "The shunt amplifier's gain: 4 measures 288 mV and 256 measures 4.5 mV. auto "
					  "takes the highest that covers the current limits." },
	[OPTION_SUPPLY] = { "supply", CHOICES("either", "dcin", "top_cell"),
			    .help = "Where the board feeds the chip: at DCIN, or from the top cell (flexible pack). "
				    "either works on both, through the chip's diodes." },
	[OPTION_BLOCK_INPUT] = { "block_input", CHOICES("vblk", "top_cell", "off"),
				 .help = "Where the module's whole voltage is measured." },
	[OPTION_BUS_BAR_LIMIT_V] = { "bus_bar_limit_v", AFE_OPTION_NUMBER, 0.02, 2.4, UNKNOWN,
				     .help = "A bus bar that drops more than this, either way, trips the string." },
	[OPTION_THERMISTOR_BIAS] = { "thermistor_bias", CHOICES("scan", "always"),
				     .help = "When THRM feeds the thermistors." },
	[OPTION_AUX_SETTLING_US] = { "aux_settling_us", AFE_OPTION_INTEGER, 0, 6138, 300,
				     .help = "From the start of a scan until the auxiliary pins are converted." },
	[OPTION_CELL_SETTLING_US] = { "cell_settling_us", AFE_OPTION_INTEGER, 0, 24480, 960,
				      .help = "From pausing the bleeding until the cells are converted. The default "
					      "suits filters of 1 kilohm and 100 nF." },
	[OPTION_DIAGNOSTICS_PERIOD_S] = { "diagnostics_period_s", AFE_OPTION_INTEGER, 1, 3600, 5,
					  .help = "How long one round of the routine diagnostics takes." },
	[OPTION_I2C_KHZ] = { "i2c_khz", CHOICES("off", "100", "400"),
			     .help = "Makes pins 0 and 1 of every module an I2C master at this rate." },
	[OPTION_REPLY_TIMEOUT_MS] = { "reply_timeout_ms", AFE_OPTION_INTEGER, 1, 1000, 20,
				      .help = "On uart, how long the port may hold an answer back." },
	[OPTION_ADAPTIVE_TRANSMIT] = { "adaptive_transmit", AFE_OPTION_BOOL, .fallback = 1,
				       .help = "On uart, the module next to the host answers at the host's exact "
					       "rate." },
	[OPTION_IDLE_HIGH_Z] = { "idle_high_z", AFE_OPTION_BOOL,
				 .help = "The UART transmitters float between packets." },
	[OPTION_BRIDGE_SINGLE_ENDED] = { "bridge_single_ended", AFE_OPTION_BOOL,
					 .help = "On max17841, the link to the first module has one wire each way." },
	[OPTION_SPI_PULLS] = { "spi_pulls", AFE_OPTION_BOOL, .fallback = 1,
			       .help = "On spi, the chip's own resistors hold a broken wire at its idle level." },
	[OPTION_SPI_TIMEOUT] = { "spi_timeout", AFE_OPTION_BOOL,
				 .help = "On spi, the chip drops a frame that lasts over 360 microseconds." },
	[OPTION_ALERT_PUSH_PULL] = { "alert_push_pull", AFE_OPTION_BOOL,
				     .help = "On spi, ALERTOUT is driven high too, and needs no pull-up." },
};

static const struct afe_command commands[COMMAND_COUNT] = {
	[COMMAND_MEASURE] = { "measure", .help = "Shows every channel, bus bars included, with the total and extremes.",
			      .read_only = true },
	[COMMAND_ALERTS] = { "alerts", .help = "Shows the status and alert registers.", .read_only = true },
	[COMMAND_CALIBRATE] = { "calibrate", .help = "Calibrates the ADC now." },
	[COMMAND_AUTO_BALANCE] = { "auto-balance", "CELL=SECONDS... [floor_v=VOLTS] [duty_pct=PCT]",
				   "Has the chip bleed these cells of the module by itself, even with the host off.",
				   .needs_open_switch = true },
	[COMMAND_AUTO_STATUS] = { "auto-status", .help = "Shows how far automatic balancing or discharge has come.",
				  .read_only = true },
	[COMMAND_AUTO_STOP] = { "auto-stop", .help = "Ends automatic balancing or discharge." },
	[COMMAND_EMERGENCY_DISCHARGE] = { "emergency-discharge", "HOURS [duty_pct=PCT]",
					  "Drains every cell of the module, for a pack that is to be scrapped.",
					  "This drains every cell with no voltage limit, goes on without bmsd, and "
					  "ruins the cells. Never charge them again.",
					  .needs_open_switch = true },
	[COMMAND_TEST_CHARGE_PUMP] = { "test-charge-pump",
				       .help = "Turns the charge pump off for a moment, to see its monitor notice.",
				       .needs_open_switch = true },
	[COMMAND_TEST_ALERT] = { "test-alert", .help = "Pulls the module's ALERTOUT low for 200 ms.",
				 .needs_open_switch = true },
	[COMMAND_RESET] = { "reset", .help = "Resets the chip's registers.", .needs_open_switch = true },
};

static uint16_t default_channels(unsigned n_cells)
{
	return (uint16_t)max17852_first(n_cells);
}

static double shunt_range_v(const struct chain_config *chain)
{
	return max17852_shunt_range_v(MAX(max17852_option(chain, OPTION_CURRENT_GAIN), 1) - 1);
}

static int refuse(enum max17852_option option, const char **key, struct error *error, const char *reason)
{
	*key = options[option].key;
	return error_set(error, -EINVAL, "%s", reason);
}

static int check_options(const struct chain_config *chain, const char **key, struct error *error)
{
	bool ramp = max17852_option(chain, OPTION_SCAN_MODE) == SCAN_MODE_RAMP;

	if (ramp && max17852_option(chain, OPTION_COMPARATOR))
		return refuse(OPTION_SCAN_MODE, key, error,
			      "the chip has no ramp with the comparator; add comparator: false");
	if (ramp && !max17852_option(chain, OPTION_CALIBRATION))
		return refuse(OPTION_SCAN_MODE, key, error,
			      "a ramp is exact only when calibrated; turn calibration on");
	if (max17852_option(chain, OPTION_MAINS_HZ) && max17852_option(chain, OPTION_OVERSAMPLING) < OVSAMPL_16)
		return refuse(OPTION_MAINS_HZ, key, error, "mains_hz needs an oversampling of at least 16; write 32");
	if (max17852_option(chain, OPTION_BLOCK_INPUT) == BLOCK_INPUT_TOP_CELL &&
	    max17852_option(chain, OPTION_SUPPLY) == SUPPLY_DCIN)
		return refuse(
			OPTION_BLOCK_INPUT, key, error,
			"block_input: top_cell needs the flexible pack, which supply: dcin turns off; remove one");
	return 0;
}

static int check_module(const struct chain_config *chain, const struct module_config *module, const char **key,
			struct error *error)
{
	struct max17852_pins pins = max17852_pins_of(module);

	if (max17852_option(chain, OPTION_I2C_KHZ) && ((pins.analog | pins.digital) & I2C_PINS))
		return refuse(OPTION_I2C_KHZ, key, error,
			      "I2C takes pins 0 and 1 of every module; use pins 2 and 3 instead");
	if (max17852_top(module->channels) >= LOWEST_FLEXIBLE_TAP)
		return 0;
	if (max17852_option(chain, OPTION_SUPPLY) == SUPPLY_TOP_CELL)
		return refuse(OPTION_SUPPLY, key, error,
			      "the flexible pack needs a top cell on channel 8 or above; write dcin");
	if (max17852_option(chain, OPTION_BLOCK_INPUT) == BLOCK_INPUT_TOP_CELL)
		return refuse(OPTION_BLOCK_INPUT, key, error,
			      "the block input can tap only channel 8 or above; write vblk");
	return 0;
}

static int check(const struct config *config, UNUSED const struct string_config *string,
		 const struct chain_config *chain, const char **key, struct error *error)
{
	int r = check_options(chain, key, error);

	for (size_t i = 0; r >= 0 && i < chain->n_modules; i++)
		r = check_module(chain, &chain->modules[i], key, error);
	if (r < 0)
		return r;

	*key = "bus";
	if (chain->bus.type == BUS_SPI && chain->bus.speed_hz < SLOWEST_SPI_HZ)
		return error_set(error, -EINVAL, "the MAX17852 needs a speed_hz of at least %d", SLOWEST_SPI_HZ);
	if (chain->bus.down_device[0] && chain->bus.loopback == LOOPBACK_INTERNAL)
		return error_set(error, -EINVAL, "a dual UART has no loopback; remove loopback or down_device");

	unsigned least_ms = (unsigned)(max17852_scan_us(chain) / US_PER_MS) + 1;

	*key = "scan_period_ms";
	if (config->scan_period_ms < least_ms)
		return error_set(error, -EINVAL,
				 "this chain needs a scan_period_ms of at least %u; raise it, or use a faster link, "
				 "fewer modules or less oversampling",
				 least_ms);
	return 0;
}

static void warn(const struct config *config, UNUSED const struct string_config *string,
		 const struct chain_config *chain, struct afe_warnings *warnings)
{
	if (max17852_option(chain, OPTION_FILTER))
		warnings->add(warnings, options[OPTION_FILTER].key,
			      "the filter spreads a step over several scans, so a voltage trip comes later than its "
			      "delay_ms");
	if (config->limits[LIMIT_DIE_OVERTEMPERATURE].trip > DIE_ALERT_C)
		warnings->add(warnings, "limits.die_overtemperature",
			      "the max17852 raises its own alarm from %d C on, which trips before this limit",
			      DIE_ALERT_C);
}

const struct afe_chip max17852_chip = {
	.name = "max17852",
	.max_modules = { [BUS_SPI] = 1, [BUS_UART] = MAX_DEVICES, [BUS_MAX17841] = MAX_DEVICES },
	.default_speed_hz = { [BUS_SPI] = 2000000, [BUS_MAX17841] = 4000000 },
	.max_speed_hz = { [BUS_SPI] = 10000000, [BUS_MAX17841] = 4000000 },
	.min_cells = FEWEST_CELLS,
	.max_cells = N_CHANNELS,
	.has_bus_bars = true,
	.default_channels = default_channels,
	.temperature_pins = ALL_PINS,
	.aux_pins = { ALL_PINS, ALL_PINS, ALL_PINS, ALL_PINS, ALL_PINS },
	.cell_range_v = CELL_RANGE_V * TOP_OF_RANGE,
	.stack_range_v = BLOCK_RANGE_V * TOP_OF_RANGE,
	.pin_range_v = REFERENCE_V * TOP_OF_RANGE,
	.shunt_range_v = shunt_range_v,
	.has_shutdown_pin = true,
	.alert_pin_active_low = true,
	.options = options,
	.n_options = OPTION_COUNT,
	.commands = commands,
	.n_commands = COMMAND_COUNT,
	.check = check,
	.warn = warn,
	.driver = &max17852_driver,
};

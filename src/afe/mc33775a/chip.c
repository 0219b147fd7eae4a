/* What the MC33775A offers to a configuration, and what it asks of one. */
#include "afe/mc33775a/chip.h"

#include <errno.h>

#include "afe/mc33775a/assumptions.h"
#include "afe/mc33775a/link.h"
#include "afe/mc33775a/registers.h"

#define USUAL_TIMEOUT_MS 2000
/* One lost scan and one slow one must not reset the chain. */
#define TIMEOUT_PERIODS 2
#define TIMEOUT_SLACK_MS 400
/* Each armed receive has a guard time, and a scan of the longest chain has this many. */
#define RECEIVES_PER_SCAN 6
#define ALL_PINS GENMASK(N_PINS - 1, 0)

static const char *const duties[] = { "25", "50", "75", "100", NULL };
static const char *const i2c_speeds[] = { "0", "100", "400", NULL };

static const struct afe_option options[OPT_COUNT] = {
	[OPT_VAUX_V] = { "vaux_v", AFE_OPTION_NUMBER, 1, 5, ASSUMED_VAUX_V_DEFAULT,
			 .help = "The voltage of VAUX, which feeds the thermistors' pull-ups" },
	[OPT_VAUX_CHECK] = { "vaux_check", AFE_OPTION_BOOL, 0, 1, 1,
			     .help = "Verify vaux_v at start, by reading each thermistor as a voltage and as a ratio" },
	[OPT_RATIOMETRIC] = { "ratiometric", AFE_OPTION_BOOL, 0, 1, 0,
			      .help = "Let the chip measure thermistors and ratio inputs against VAUX" },
	[OPT_DIE_SCALE_C] = { "die_scale_c", AFE_OPTION_NUMBER, -1, 1, UNKNOWN,
			      .help = "Degrees per code of the die temperature; without it there is only the raw "
				      "code" },
	[OPT_DIE_OFFSET_C] = { "die_offset_c", AFE_OPTION_NUMBER, -1000, 1000, 0,
			       .help = "The die temperature at code 0" },
	[OPT_SETTLE_US] = { "settle_us", AFE_OPTION_INTEGER, 100, 50000, 1000,
			    .help = "From pausing the bleeding to the first sample" },
	[OPT_WINDOW_US] = { "window_us", AFE_OPTION_INTEGER, LEAST_WINDOW_US, 100000, LEAST_WINDOW_US,
			    .help = "How long the readings of a scan are averaged" },
	[OPT_CHECK_PERIOD_MS] = { "check_period_ms", AFE_OPTION_INTEGER, 100, 600000, 2000,
				  .help = "The least time between a module's cross-checks and open-load checks" },
	[OPT_CROSS_CHECK_V] = { "cross_check_v", AFE_OPTION_NUMBER, 0.001, 0.5, ASSUMED_CROSS_CHECK_V_DEFAULT,
				.help = "How far the primary and secondary readings of a cell may differ" },
	[OPT_SECONDARY_LSB_UV] = { "secondary_lsb_uv", AFE_OPTION_NUMBER, 50, 1000, ASSUMED_SECONDARY_LSB_UV_DEFAULT,
				   .help = "One step of a secondary cell reading" },
	[OPT_OPEN_LOAD_CHECK] = { "open_load_check", AFE_OPTION_BOOL, 0, 1, 1,
				  .help = "Look for open wires with the chip's open-load circuits" },
	[OPT_OPEN_LOAD_PCT] = { "open_load_pct", AFE_OPTION_NUMBER, 5, 95, ASSUMED_OPEN_LOAD_PCT_DEFAULT,
				.help = "The change under the open-load circuit that marks an input as open" },
	[OPT_BALANCE_DUTY_PCT] = { "balance_duty_pct", AFE_OPTION_CHOICE, 0, 0, 3, duties,
				   "The chip's PWM of the balancing switches" },
	[OPT_BALANCE_ALTERNATES] = { "balance_alternates", AFE_OPTION_BOOL, 0, 1, ASSUMED_ALTERNATES_DEFAULT,
				     .help = "The chip bleeds odd and even cells in turn, so count half the charge" },
	[OPT_BALANCE_FLOOR_V] = { "balance_floor_v", AFE_OPTION_NUMBER, 1, 4.5, UNKNOWN,
				  .help = "The chip stops bleeding a cell here; the under-voltage trip if not set" },
	[OPT_BALANCE_HOLD_PIN] = { "balance_hold_pin", AFE_OPTION_INTEGER, 0, PINS_PER_UNIT - 1, UNKNOWN,
				   .help = "An auxiliary temperature by which the chip itself holds balancing" },
	[OPT_BALANCE_HOLD_C] = { "balance_hold_c", AFE_OPTION_NUMBER, 20, 140, 80,
				 .help = "Balancing halts when that pin is this hot" },
	[OPT_BALANCE_RESUME_C] = { "balance_resume_c", AFE_OPTION_NUMBER, 10, 130, 70,
				   .help = "Balancing resumes when that pin has cooled to this" },
	[OPT_ALARM_CHAIN] = { "alarm_chain", AFE_OPTION_BOOL, 0, 1, UNKNOWN,
			      .help = "Each alarm output feeds GPIO1 of the module before; true with `alert` if not "
				      "set" },
	[OPT_ALARM_HEARTBEAT] = { "alarm_heartbeat", AFE_OPTION_BOOL, 0, 1, 0,
				  .help = "The alarm wires between modules carry a heartbeat" },
	[OPT_OPEN_DRAIN] = { "open_drain", AFE_OPTION_BOOL, 0, 1, 0, .help = "Digital outputs only pull low" },
	[OPT_I2C_KHZ] = { "i2c_khz", AFE_OPTION_CHOICE, 0, 0, I2C_SPEED_OFF, i2c_speeds,
			  "The clock of the I2C master on GPIO4 and GPIO5; 0 is off" },
	[OPT_TIMEOUT_MS] = { "timeout_ms", AFE_OPTION_INTEGER, 1000, LONGEST_TIMEOUT_MS, UNKNOWN,
			     .help = "Silence until a chip resets; 2000, or what the scan period needs, if not set" },
	[OPT_DEEP_SLEEP] = { "deep_sleep", AFE_OPTION_BOOL, 0, 1, 0,
			     .help = "`bmsctl sleep` means deep sleep, in which the chips watch nothing" },
	[OPT_SLEEP_CHECK_MS] = { "sleep_check_ms", AFE_OPTION_INTEGER, 0, 3600000, 1000,
				 .help = "Time between the chip's own measurements in sleep; 0 is never" },
	[OPT_WAKE_ON_LIMIT] = { "wake_on_limit", AFE_OPTION_BOOL, 0, 1, 0,
				.help = "A limit that is reached in sleep wakes the chip and the chain" },
	[OPT_SUPPLY_MATCHING] = { "supply_matching", AFE_OPTION_BOOL, 0, 1, 1,
				  .help = "All chips draw the same current from their cells" },
	[OPT_CHAIN_ADDRESS] = { "chain_address", AFE_OPTION_INTEGER, 1, 6, 1, .help = "CADD in every frame" },
	[OPT_TURNAROUND_US] = { "turnaround_us", AFE_OPTION_INTEGER, 1, 2000, ASSUMED_TURNAROUND_US_DEFAULT,
				.help = "On TPL, the time that a chip is given to begin its reply" },
	[OPT_SPI_MODE] = { "spi_mode", AFE_OPTION_INTEGER, 0, 3, ASSUMED_SPI_MODE_DEFAULT,
			   .help = "The SPI mode of a directly attached chip" },
};

static const struct afe_command commands[CHIP_COMMAND_COUNT] = {
	[CHIP_STATUS] = { "status", NULL, "Reset and wake reason, fault registers and the latest checks",
			  .read_only = true },
	[CHIP_BACKSTOP] = { "backstop", NULL, "The limits and time-outs that the chip holds", .read_only = true },
	[CHIP_BALANCING] = { "balancing", NULL, "Switches, timers, and what has stopped or holds them",
			     .read_only = true },
	[CHIP_PERIODIC] = { "periodic", NULL, "The periodic results, with die temperatures, references and supplies",
			    .read_only = true },
	[CHIP_SYNCHRONOUS] = { "synchronous", NULL, "Each cell by the primary and the secondary unit at once",
			       .read_only = true },
	[CHIP_FAST] = { "fast", NULL, "Each cell by a fast cycle of the secondary unit", .read_only = true },
	[CHIP_STORAGE] = { "storage", NULL, "The two free words that survive deep sleep", .read_only = true },
	[CHIP_SET_STORAGE] = { "set-storage", "WORD WORD", "Write those two words" },
};

static uint16_t from_channel_0(unsigned n_cells)
{
	return (uint16_t)GENMASK(n_cells - 1, 0);
}

struct mc33775a_pins mc33775a_pins_of(const struct module_config *module)
{
	uint8_t uses[AUX_TYPE_COUNT] = { 0 };

	for (size_t i = 0; i < module->n_temperatures; i++)
		uses[AUX_TEMPERATURE] |= BIT(module->temperatures[i].input);
	for (size_t i = 0; i < module->n_aux; i++)
		uses[module->aux[i].type] |= BIT(module->aux[i].pin);

	return (struct mc33775a_pins){
		.analog = uses[AUX_TEMPERATURE] | uses[AUX_RATIO] | uses[AUX_VOLTAGE],
		.on_vaux = uses[AUX_TEMPERATURE] | uses[AUX_RATIO],
		.thermistors = uses[AUX_TEMPERATURE],
		.inputs = uses[AUX_DIGITAL_INPUT],
		.outputs = uses[AUX_DIGITAL_OUTPUT],
	};
}

const struct thermistor_config *mc33775a_hold_thermistor(const struct chain_config *chain,
							 const struct module_config *module)
{
	for (size_t i = 0; i < module->n_aux; i++)
		if (module->aux[i].type == AUX_TEMPERATURE &&
		    module->aux[i].pin == chain->options[OPT_BALANCE_HOLD_PIN])
			return module->aux[i].thermistor;
	return NULL;
}

bool mc33775a_alarm_is_chained(const struct chain_config *chain)
{
	return known(chain->options[OPT_ALARM_CHAIN]) ? mc33775a_option(chain, OPT_ALARM_CHAIN) : chain->alert.present;
}

static unsigned shortest_timeout_ms(const struct config *config)
{
	return config ? TIMEOUT_PERIODS * config->scan_period_ms + TIMEOUT_SLACK_MS : 0;
}

unsigned mc33775a_timeout_ms(const struct config *config, const struct chain_config *chain)
{
	if (known(chain->options[OPT_TIMEOUT_MS]))
		return mc33775a_option(chain, OPT_TIMEOUT_MS);
	return MAX(USUAL_TIMEOUT_MS, shortest_timeout_ms(config));
}

uint64_t mc33775a_window_us(const struct chain_config *chain)
{
	return mc33775a_option(chain, OPT_SETTLE_US) + mc33775a_option(chain, OPT_WINDOW_US);
}

uint64_t mc33775a_cycle_us(const struct chain_config *chain)
{
	/* A window that had to be lengthened means slow sampling, which lengthens a cycle too. */
	return mc33775a_option(chain, OPT_SETTLE_US) +
	       (uint64_t)ASSUMED_CYCLE_US * mc33775a_option(chain, OPT_WINDOW_US) / LEAST_WINDOW_US;
}

static int check_pins(const struct chain_config *chain, size_t index, const char **key, struct error *error)
{
	const struct module_config *module = &chain->modules[index];
	struct mc33775a_pins pins = mc33775a_pins_of(module);
	unsigned used = pins.analog | pins.inputs | pins.outputs;
	size_t number = chain->first_module + index + 1;

	*key = options[OPT_ALARM_CHAIN].key;
	if (mc33775a_alarm_is_chained(chain) && index + 1 < chain->n_modules && (used & BIT(ALARM_INPUT_PIN)))
		return error_set(error, -EINVAL,
				 "pin 1 of module %zu takes the next module's alarm; use another pin, or set "
				 "alarm_chain: false",
				 number);
	*key = options[OPT_I2C_KHZ].key;
	if (mc33775a_option(chain, OPT_I2C_KHZ) != I2C_SPEED_OFF && (used & I2C_PINS))
		return error_set(error, -EINVAL, "I2C takes pins 4 and 5; free them on module %zu, or remove i2c_khz",
				 number);
	*key = options[OPT_BALANCE_HOLD_PIN].key;
	if (known(chain->options[OPT_BALANCE_HOLD_PIN]) && !mc33775a_hold_thermistor(chain, module))
		return error_set(
			error, -EINVAL,
			"balance_hold_pin takes over the pin's limits; make pin %u of module %zu an `aux` of type "
			"temperature",
			mc33775a_option(chain, OPT_BALANCE_HOLD_PIN), number);
	return 0;
}

static int check_options(const struct chain_config *chain, const char **key, struct error *error)
{
	const double *values = chain->options;

	*key = options[OPT_BALANCE_RESUME_C].key;
	if (values[OPT_BALANCE_RESUME_C] >= values[OPT_BALANCE_HOLD_C])
		return error_set(error, -EINVAL, "set balance_resume_c below balance_hold_c, which is %g",
				 values[OPT_BALANCE_HOLD_C]);
	*key = options[OPT_DIE_SCALE_C].key;
	if (values[OPT_DIE_SCALE_C] == 0 || (values[OPT_DIE_OFFSET_C] != 0 && !known(values[OPT_DIE_SCALE_C])))
		return error_set(error, -EINVAL, "a die temperature needs a die_scale_c other than 0; set one");
	*key = options[OPT_ALARM_HEARTBEAT].key;
	if (values[OPT_ALARM_HEARTBEAT] != 0 && !mc33775a_alarm_is_chained(chain))
		return error_set(error, -EINVAL, "alarm_heartbeat needs the alarm wires; set alarm_chain: true");
	return 0;
}

static uint64_t readout_us(const struct chain_config *chain)
{
	uint64_t sum_us = chain->bus.type == BUS_TPL ? RECEIVES_PER_SCAN * chain->bus.guard_us : 0;

	for (unsigned device = 1; device <= chain->n_modules; device++) {
		struct mc33775a_pins pins = mc33775a_pins_of(&chain->modules[device - 1]);

		sum_us += mc33775a_link_read_us(chain, device, LINK_MAX_READ);
		if (pins.analog >> PINS_PER_UNIT)
			sum_us += mc33775a_link_read_us(chain, device, PINS_PER_UNIT);
		if (pins.inputs)
			sum_us += mc33775a_link_read_us(chain, device, 1);
		if (known(chain->options[OPT_DIE_SCALE_C]))
			sum_us += mc33775a_link_read_us(chain, device, 1);
	}
	return sum_us;
}

static int check_timing(const struct config *config, const struct chain_config *chain, const char **key,
			struct error *error)
{
	uint64_t scan_us = mc33775a_window_us(chain) + CAPTURE_READY_US + readout_us(chain) + mc33775a_cycle_us(chain);
	unsigned least_ms = (unsigned)(scan_us / US_PER_MS) + 1;

	*key = "scan_period_ms";
	if (config->scan_period_ms < least_ms)
		return error_set(error, -EINVAL,
				 "this mc33775a chain needs %u ms for a scan and its checks; set scan_period_ms to at "
				 "least that",
				 least_ms);
	if (shortest_timeout_ms(config) > LONGEST_TIMEOUT_MS)
		return error_set(error, -EINVAL,
				 "the mc33775a's time-out cannot wait that long; set scan_period_ms to at most %d",
				 (LONGEST_TIMEOUT_MS - TIMEOUT_SLACK_MS) / TIMEOUT_PERIODS);

	*key = options[OPT_TIMEOUT_MS].key;
	if (mc33775a_timeout_ms(config, chain) < shortest_timeout_ms(config))
		return error_set(error, -EINVAL,
				 "the chips could reset between two scans; set timeout_ms to at least %u",
				 shortest_timeout_ms(config));
	return 0;
}

static int check(const struct config *config, UNUSED const struct string_config *string,
		 const struct chain_config *chain, const char **key, struct error *error)
{
	int r = check_options(chain, key, error);

	for (size_t i = 0; r >= 0 && i < chain->n_modules; i++)
		r = check_pins(chain, i, key, error);
	return r < 0 ? r : check_timing(config, chain, key, error);
}

const struct afe_chip mc33775a_chip = {
	.name = "mc33775a",
	.max_modules = { [BUS_SPI] = 1, [BUS_TPL] = MAX_DEVICES },
	.default_speed_hz = { [BUS_SPI] = 2000000, [BUS_TPL] = 2000000 },
	.max_speed_hz = { [BUS_SPI] = ASSUMED_SPI_MAX_HZ, [BUS_TPL] = 2000000 },
	.min_cells = 4,
	.max_cells = N_CHANNELS,
	.default_channels = from_channel_0,
	.temperature_pins = ALL_PINS,
	.aux_pins = { ALL_PINS, ALL_PINS, ALL_PINS, ALL_PINS, ALL_PINS },
	.cell_range_v = ASSUMED_CLAMPED_CODE * CELL_LSB_V * TOP_OF_RANGE,
	.pin_range_v = ASSUMED_CLAMPED_CODE * CELL_LSB_V * TOP_OF_RANGE,
	.stack_range_v = ASSUMED_CLAMPED_CODE * MODULE_LSB_V * TOP_OF_RANGE,
	.alert_pin_active_low = true,
	.options = options,
	.n_options = OPT_COUNT,
	.commands = commands,
	.n_commands = CHIP_COMMAND_COUNT,
	.check = check,
	.driver = &mc33775a_driver,
};

/* What the MC33772C and MC33771C offer to a configuration, and what they ask of one. */
#include "afe/mc3377xc/chip.h"

#include <errno.h>

#include "afe/mc3377xc/assumptions.h"
#include "afe/mc3377xc/registers.h"

#define FRAME_BITS 48
#define FRAME_GAP_US 5
#define TPL_TURNAROUND_NS 9000
#define TPL_HOP_BOTH_WAYS_NS 1900
#define TPL_HZ 2000000
#define SPI_MAX_HZ 4000000
#define SPI_DEFAULT_HZ 2000000

/* The chips reset after 1024 ms without a message. One late scan must not get there. */
#define SILENCE_RESET_MAX_PERIOD_MS 400
/* The balancing timers run for 30 s, and are renewed by a scan. */
#define BALANCING_MAX_PERIOD_MS 15000
#define SECONDS_PER_HOUR 3600

#define CHOICES(...) .type = AFE_OPTION_CHOICE, .choices = ((const char *const[]){ __VA_ARGS__, NULL })
#define CYCLIC_PERIODS "100", "200", "1000", "2000", "4000", "8000"

/* The choices are in the order of the registers' codes. */
static const struct afe_option options[OPT_COUNT] = {
	[OPT_RESOLUTION_BITS] = { "resolution_bits", AFE_OPTION_INTEGER, 13, 16, 16,
				  .help = "Of the voltage converters; accuracy is specified at 16 only" },
	[OPT_AVERAGING] = { "averaging", CHOICES("1", "2", "4", "8", "16", "32", "64", "128", "256"),
			    .help = "Conversions that the chips average for each scan" },
	[OPT_SETTLE_US] = { "settle_us", AFE_OPTION_INTEGER, 500, 50000, 3000,
			    .help = "Wait after a balancing or test switch has moved: ten time constants of the cell "
				    "filter" },
	[OPT_CURRENT_GAIN] = { "current_gain", CHOICES("4", "16", "64", "256", "auto"), .fallback = GAIN_AUTO,
			       .help = "Of the shunt amplifier; the ranges are 150, 78, 19.5 and 4.9 mV" },
	[OPT_CURRENT_OFFSET_UV] = { "current_offset_uv", AFE_OPTION_NUMBER, -76.8, 76.2, 0,
				    .help = "Added to the shunt voltage, to cancel the board's offset" },
	[OPT_SECOND_CURRENT_PATH] = { "second_current_path", AFE_OPTION_BOOL, 0, 1, 0,
				      .help = "GPIO5 and GPIO6 are wired to the shunt too, and a diagnostic compares "
					      "both paths" },
	[OPT_CYCLIC_MS] = { "cyclic_ms", CHOICES(CYCLIC_PERIODS),
			    .help = "How often the chips compare against the backstop by themselves" },
	[OPT_SILENCE_RESET] = { "silence_reset", CHOICES("auto", "always", "never"),
				.help = "The chips reset and raise FAULT after 1 s without a scan; auto: at scan "
					"periods up to 400 ms" },
	[OPT_TERMINATE_LAST] = { "terminate_last", AFE_OPTION_BOOL, 0, 1, 1,
				 .help = "Terminate the last chip's upper TPL port; false if the chain is wired as a "
					 "ring" },
	[OPT_FAULT_DAISY_CHAIN] = { "fault_daisy_chain", AFE_OPTION_BOOL, 0, 1, 0,
				    .help = "GPIO0 of each chip but the last passes on the FAULT pin of the next" },
	[OPT_FAULT_HEARTBEAT_MS] = { "fault_heartbeat_ms", CHOICES("0", "0.5", "1", "10", "100"),
				     .help = "FAULT pulses with this pause while all is well, for an external monitor; "
					     "0 is a level" },
	[OPT_OPEN_WIRE_PERIOD_S] = { "open_wire_period_s", AFE_OPTION_INTEGER, 1, 3600, 10,
				     .help = "Time between open-wire checks of each module" },
	[OPT_DIAGNOSTIC_INTERVAL_MS] = { "diagnostic_interval_ms", AFE_OPTION_INTEGER, 0, 3600000, 3000,
					 .help = "Time between the other diagnostics, each on up to 16 modules; 0: on "
						 "request only" },
	[OPT_FAILED_DIAGNOSTIC] = { "failed_diagnostic", CHOICES("trip", "warn"),
				    .help = "What a failed diagnostic of the measuring path does; an open wire always "
					    "trips" },
	[OPT_SHUNT_OPEN_MS] = { "shunt_open_ms", AFE_OPTION_INTEGER, 1, 200, 35,
				.help = "How long the shunt filter takes to show an open shunt" },
	[OPT_SLEEP_CYCLIC_MS] = { "sleep_cyclic_ms", CHOICES(CYCLIC_PERIODS), .fallback = 2,
				  .help = "How often sleeping chips compare against the backstop" },
	[OPT_WAKE_ON_FAULT] = { "wake_on_fault", AFE_OPTION_BOOL, 0, 1, 1,
				.help = "A sleeping chip wakes when a backstop or a supply trips" },
	[OPT_WAKE_ON_GPIO0] = { "wake_on_gpio0", AFE_OPTION_BOOL, 0, 1, 0,
				.help = "A sleeping chip wakes on an edge of GPIO0, where that is an auxiliary input" },
	[OPT_WAKE_CURRENT_A] = { "wake_current_a", AFE_OPTION_NUMBER, 0.001, 100000, UNKNOWN,
				 .help = "A current above this wakes the sleeping chip that has the shunt, and raises "
					 "FAULT" },
	[OPT_WAKE_CHARGE_AH] = { "wake_charge_ah", AFE_OPTION_NUMBER, 0.0001, 100000, UNKNOWN,
				 .help = "So does this much charge" },
};

static const struct afe_command commands[COMMAND_COUNT] = {
	[COMMAND_FAULTS] = { "faults", .help = "The fault flags that are set, and the link's error counts",
			     .read_only = true },
	[COMMAND_BACKSTOP] = { "backstop", .help = "The limits that the chip holds", .read_only = true },
	[COMMAND_EDGES] = { "edges", .help = "Which digital inputs have risen since this was last asked" },
	[COMMAND_FUSES] = { "fuses", .help = "The fuse mirror: calibration, ECC and serial number", .read_only = true },
	[COMMAND_EEPROM] = { "eeprom", "[ADDRESS [COUNT]]", "Reads the optional EEPROM", .read_only = true },
	[COMMAND_FAULT_PIN] = { "fault-pin", .help = "Forces FAULT high for 20 ms, to test the alert wiring",
				.needs_open_switch = true },
};

bool mc3377xc_resets_on_silence(const struct config *config, const struct chain_config *chain)
{
	unsigned policy = mc3377xc_option(chain, OPT_SILENCE_RESET);

	return policy == SILENCE_RESET_ALWAYS ||
	       (policy == SILENCE_RESET_AUTO && config->scan_period_ms <= SILENCE_RESET_MAX_PERIOD_MS);
}

uint32_t mc3377xc_conversion_us(const struct chain_config *chain)
{
	static const uint32_t by_resolution_us[] = { 156, 211, 323, CONVERSION_16_BITS_US };

	return by_resolution_us[mc3377xc_option(chain, OPT_RESOLUTION_BITS) - 13]
	       << mc3377xc_option(chain, OPT_AVERAGING);
}

double mc3377xc_shunt_range_v(const struct chain_config *chain)
{
	static const double by_gain_v[] = { 0.150, 0.0781, 0.0195, 0.0049, [GAIN_AUTO] = 0.150 };

	return by_gain_v[mc3377xc_option(chain, OPT_CURRENT_GAIN)];
}

/* In sleep the counter adds one sample per cycle. */
double mc3377xc_wake_charge_counts(const struct string_config *string, const struct chain_config *chain)
{
	static const double cycle_s[] = { 0.1, 0.2, 1, 2, 4, 8 };

	return chain->options[OPT_WAKE_CHARGE_AH] * SECONDS_PER_HOUR * string->current.shunt_ohm / SHUNT_LSB_V /
	       cycle_s[mc3377xc_option(chain, OPT_SLEEP_CYCLIC_MS)];
}

unsigned mc3377xc_temperature_pins(const struct module_config *module)
{
	unsigned pins = 0;

	for (size_t i = 0; i < module->n_temperatures; i++)
		pins |= BIT(module->temperatures[i].input);
	return pins;
}

unsigned mc3377xc_aux_pins(const struct module_config *module, enum aux_type type)
{
	unsigned pins = 0;

	for (size_t i = 0; i < module->n_aux; i++)
		if (module->aux[i].type == type)
			pins |= BIT(module->aux[i].pin);
	return pins;
}

uint32_t mc3377xc_tpl_answer_us(size_t module, unsigned n_registers)
{
	return (uint32_t)(TPL_TURNAROUND_NS + n_registers * TPL_ANSWER_NS + (module + 1) * TPL_HOP_BOTH_WAYS_NS + 999) /
	       1000;
}

/* The time on the wire of some writes and reads, the reads with this many registers in all. */
static uint32_t traffic_us(const struct chain_config *chain, size_t module, unsigned n_writes, unsigned n_reads,
			   unsigned n_registers)
{
	uint32_t frame_us = (uint32_t)(FRAME_BITS * US_PER_S / chain->bus.speed_hz) + FRAME_GAP_US;

	if (chain->bus.type == BUS_SPI)
		return (n_writes + n_registers + 1) * frame_us;
	return (n_writes + n_reads) * frame_us + (n_reads - 1) * mc3377xc_tpl_answer_us(module, 0) +
	       mc3377xc_tpl_answer_us(module, n_registers);
}

/* The test of the pins' comparators changes two limits for each, and later restores and reads them one by one. */
static uint32_t diagnostic_traffic_us(const struct chain_config *chain, size_t module, bool of_pins)
{
	unsigned n_changed = 2 * (unsigned)chain->modules[module].n_temperatures + 2;

	if (of_pins)
		return traffic_us(chain, module, 16 + 2 * n_changed, 7 + n_changed, 7 + n_changed);
	return traffic_us(chain, module, 18, 7, 2 * chain->chip->max_cells + 7);
}

/* The open-wire check stands for the rest: five exchanges, two conversions and three waits, two of them short. */
uint32_t mc3377xc_diagnostic_us(const struct chain_config *chain, size_t first, size_t n_modules, bool of_pins)
{
	uint32_t sum_us = 7 * mc3377xc_option(chain, OPT_SETTLE_US) / 3 + 2 * CONVERSION_16_BITS_US +
			  (chain->bus.type == BUS_TPL ? 5 * chain->bus.guard_us : 0);

	for (size_t i = first; i < first + n_modules; i++)
		sum_us += diagnostic_traffic_us(chain, i, of_pins);
	return sum_us;
}

static uint32_t scan_us(const struct config *config, const struct chain_config *chain)
{
	uint32_t sum_us = mc3377xc_conversion_us(chain) + traffic_us(chain, 0, 2, 3, 7);

	for (size_t i = 0; i < chain->n_modules; i++) {
		const struct module_config *module = &chain->modules[i];
		unsigned bleeds = config->balancing.enabled && module->n_cells > 0;
		unsigned digital =
			mc3377xc_aux_pins(module, AUX_DIGITAL_INPUT) || mc3377xc_aux_pins(module, AUX_DIGITAL_OUTPUT);

		sum_us += traffic_us(chain, i, 2 * bleeds, 4 + bleeds + digital,
				     chain->chip->max_cells + N_PINS + 5 + bleeds + digital);
	}
	if (chain->bus.type == BUS_TPL)
		sum_us += (uint32_t)(1 + chain->n_modules / 20) * chain->bus.guard_us;
	/* On a long chain the traffic ahead of the conversion fills the pause. */
	if (config->balancing.enabled &&
	    chain->n_modules * traffic_us(chain, 0, 0, 2, 2) < chain->options[OPT_SETTLE_US])
		sum_us += mc3377xc_option(chain, OPT_SETTLE_US);
	return sum_us;
}

static int check_timing(const struct config *config, const struct chain_config *chain, const char **key,
			struct error *error)
{
	size_t last = chain->n_modules - 1;
	uint32_t diagnostic_us =
		MAX(mc3377xc_diagnostic_us(chain, last, 1, false), mc3377xc_diagnostic_us(chain, last, 1, true));
	unsigned needed_ms = (scan_us(config, chain) + diagnostic_us) / 1000 + 1;

	*key = "scan_period_ms";
	if (config->scan_period_ms < needed_ms)
		return error_set(
			error, -EINVAL,
			"this %s chain needs %u ms for a scan and a diagnostic; set scan_period_ms to at least that",
			chain->chip->name, needed_ms);
	if (config->balancing.enabled && config->scan_period_ms > BALANCING_MAX_PERIOD_MS)
		return error_set(error, -EINVAL,
				 "balancing would time out between scans; set scan_period_ms to at most %d",
				 BALANCING_MAX_PERIOD_MS);

	*key = options[OPT_SILENCE_RESET].key;
	if (mc3377xc_resets_on_silence(config, chain) && config->scan_period_ms > SILENCE_RESET_MAX_PERIOD_MS)
		return error_set(
			error, -EINVAL,
			"the chips could reset between two scans; write auto, or set scan_period_ms to at most %d",
			SILENCE_RESET_MAX_PERIOD_MS);

	*key = NULL;
	if (chain->bus.type == BUS_TPL && chain->bus.speed_hz != TPL_HZ)
		return error_set(error, -EINVAL, "TPL runs at %d Hz only; remove speed_hz", TPL_HZ);
	return 0;
}

static unsigned used_pins(const struct module_config *module)
{
	unsigned pins = mc3377xc_temperature_pins(module);

	for (size_t i = 0; i < module->n_aux; i++)
		pins |= BIT(module->aux[i].pin);
	return pins;
}

static int check_fault_pin(const struct chain_config *chain, const char **key, struct error *error)
{
	bool gpio0_is_input = false;

	*key = options[OPT_FAULT_HEARTBEAT_MS].key;
	if (mc3377xc_option(chain, OPT_FAULT_HEARTBEAT_MS) && chain->alert.present)
		return error_set(error, -EINVAL, "each pulse would count as an alert; remove %s or the alert line",
				 *key);

	*key = options[OPT_FAULT_DAISY_CHAIN].key;
	for (size_t i = 0; i < chain->n_modules; i++) {
		gpio0_is_input |= mc3377xc_aux_pins(&chain->modules[i], AUX_DIGITAL_INPUT) & BIT(0);
		if (mc3377xc_option(chain, OPT_FAULT_DAISY_CHAIN) && i + 1 < chain->n_modules &&
		    (used_pins(&chain->modules[i]) & BIT(0)))
			return error_set(error, -EINVAL,
					 "%s needs GPIO0; move what module %zu has there to another pin", *key,
					 chain->first_module + i + 1);
	}

	*key = options[OPT_WAKE_ON_GPIO0].key;
	if (mc3377xc_option(chain, OPT_WAKE_ON_GPIO0) && !gpio0_is_input)
		return error_set(error, -EINVAL, "%s needs an auxiliary pin with `pin: 0, type: input`", *key);
	return 0;
}

static int check_shunt(const struct string_config *string, const struct chain_config *chain, const char **key,
		       struct error *error)
{
	static const enum mc3377xc_option need_shunt[] = { OPT_SECOND_CURRENT_PATH, OPT_WAKE_CURRENT_A,
							   OPT_WAKE_CHARGE_AH };
	const struct current_config *current = &string->current;

	if (current->type != CURRENT_AFE || &string->chains[current->chain] != chain) {
		for (size_t i = 0; i < ARRAY_SIZE(need_shunt); i++) {
			*key = options[need_shunt[i]].key;
			if (chain->options[need_shunt[i]] > 0)
				return error_set(error, -EINVAL, "%s needs the shunt on this chain; remove it", *key);
		}
		return 0;
	}

	double most_a = (TH_ISENSE_MAX - 1) * TH_ISENSE_LSB_V / current->shunt_ohm;
	double counts = mc3377xc_wake_charge_counts(string, chain);

	*key = options[OPT_SECOND_CURRENT_PATH].key;
	if (mc3377xc_option(chain, OPT_SECOND_CURRENT_PATH) &&
	    (used_pins(&chain->modules[current->module]) & SECOND_PATH_PINS))
		return error_set(error, -EINVAL, "%s needs GPIO5 and GPIO6 of the module with the shunt; free them",
				 *key);
	*key = options[OPT_WAKE_CURRENT_A].key;
	if (chain->options[OPT_WAKE_CURRENT_A] > most_a)
		return error_set(error, -EINVAL, "with this shunt, set %s to at most %g", *key,
				 floor(most_a * 100) / 100);
	*key = options[OPT_WAKE_CHARGE_AH].key;
	if (counts > INT32_MAX)
		return error_set(error, -EINVAL, "with this shunt and sleep_cyclic_ms, set %s below %.4g", *key,
				 chain->options[OPT_WAKE_CHARGE_AH] * INT32_MAX / counts);
	return 0;
}

static int check_channels(const struct chain_config *chain, struct error *error)
{
	for (size_t i = 0; i < chain->n_modules; i++) {
		const struct module_config *module = &chain->modules[i];

		if (module->n_cells > 0 && module->channels != chain->chip->default_channels((unsigned)module->n_cells))
			return error_set(
				error, -EINVAL,
				"the %s prescribes the channels for %zu cells; remove `channels` from module %zu",
				chain->chip->name, module->n_cells, chain->first_module + i + 1);
	}
	return 0;
}

static int check(const struct config *config, const struct string_config *string, const struct chain_config *chain,
		 const char **key, struct error *error)
{
	int r = check_channels(chain, error);

	if (r >= 0)
		r = check_timing(config, chain, key, error);
	if (r >= 0)
		r = check_fault_pin(chain, key, error);
	if (r >= 0)
		r = check_shunt(string, chain, key, error);
	if (r >= 0)
		*key = NULL;
	return r;
}

/* The lowest channels are always used, and the other cells fill up from the highest. */
static uint16_t fill_channels(unsigned n_cells, unsigned n_lowest, unsigned n_channels)
{
	unsigned n_highest = n_cells - MIN(n_cells, n_lowest);

	return (uint16_t)((BIT(n_cells - n_highest) - 1) | (BIT(n_highest) - 1) << (n_channels - n_highest));
}

static uint16_t mc33772c_channels(unsigned n_cells)
{
	return fill_channels(n_cells, 2, 6);
}

static uint16_t mc33771c_channels(unsigned n_cells)
{
	return fill_channels(n_cells, 4, 14);
}

#define BOTH_PARTS \
	.max_modules = { [BUS_SPI] = 1, [BUS_TPL] = CHAIN_MAX_MODULES }, \
	.default_speed_hz = { [BUS_SPI] = SPI_DEFAULT_HZ, [BUS_TPL] = TPL_HZ }, \
	.max_speed_hz = { [BUS_SPI] = SPI_MAX_HZ, [BUS_TPL] = TPL_HZ }, .temperature_pins = ALL_PINS, \
	.aux_pins = { ALL_PINS, ALL_PINS, ALL_PINS, ALL_PINS, ALL_PINS }, .shunt_range_v = mc3377xc_shunt_range_v, \
	.cell_range_v = MEAS_VALUE * CELL_LSB_V * TOP_OF_RANGE, .pin_range_v = MEAS_VALUE * CELL_LSB_V * TOP_OF_RANGE, \
	.stack_range_v = MEAS_VALUE * STACK_LSB_V * TOP_OF_RANGE, .has_reset_pin = true, .options = options, \
	.n_options = OPT_COUNT, .commands = commands, .n_commands = COMMAND_COUNT, .check = check, \
	.driver = &mc3377xc_driver

const struct afe_chip mc33772c_chip = {
	.name = "mc33772c",
	.min_cells = 3,
	.max_cells = 6,
	.may_have_no_cells = true,
	.default_channels = mc33772c_channels,
	BOTH_PARTS,
};

const struct afe_chip mc33771c_chip = {
	.name = "mc33771c",
	.min_cells = 7,
	.max_cells = 14,
	.default_channels = mc33771c_channels,
	BOTH_PARTS,
};

/* The sections that describe the hardware: strings, chains, modules and what is wired to them. */
#include <string.h>

#include "config/loader.h"

#define MAX_GPIO_LINE 65535
#define MAX_PIN 15

static void finish_gpio(struct problems *problems, const struct node *map, void *target)
{
	struct gpio_config *gpio = target;

	gpio->present = true;
	if (gpio->line_name[strspn(gpio->line_name, "+-.,0123456789")] == '\0' ||
	    strncmp(gpio->line_name, "0x", 2) == 0) {
		if (gpio->line_name[0])
			value_integer(problems, node_get(map, "line"), 0, MAX_GPIO_LINE, &gpio->line);
		gpio->line_name[0] = '\0';
	}
}

static const char *gpio_numbers_differ(const void *a, const void *b)
{
	return ((const struct gpio_config *)a)->line != ((const struct gpio_config *)b)->line ? "line" : NULL;
}

#define GPIO_KEYS \
	{ "chip", TEXT_KEY(struct gpio_config, chip), .required = true, \
	  .help = "The GPIO chip, by name (`gpiochip0`) or by label, which stays the same when chips are " \
		  "renumbered." }, \
		{ "line", TEXT_KEY(struct gpio_config, line_name), .required = true, \
		  .help = "The line, by number or name." }, \
	{ \
		"active_low", BOOL_KEY(struct gpio_config, active_low), .help = "Invert the line." \
	}

static const struct key gpio_keys[] = { GPIO_KEYS };
const struct section gpio_section = { "gpio-line", SECTION_KEYS(gpio_keys), .finish = finish_gpio,
				      .differs = gpio_numbers_differ, .help = "No line may be used twice." };

_Static_assert(offsetof(struct contactor_config, coil) == 0, "a contactor is read as its coil's line");

static const struct key contactor_keys[] = {
	GPIO_KEYS,
	{ "feedback", SECTION_KEY(struct contactor_config, feedback, gpio_section),
	  .help = "An input that is active while the contact is closed." },
};
static const struct section contactor_section = { "contactor", SECTION_KEYS(contactor_keys), .finish = finish_gpio,
						  .differs = gpio_numbers_differ,
						  .help = "The output that closes a contactor while it is active." };

static const struct key point_keys[] = {
	{ "temperature_c", NUMBER_KEY(struct thermistor_point, temperature_c, -80, 300), .required = true,
	  .help = "A temperature." },
	{ "resistance_ohm", NUMBER_KEY(struct thermistor_point, resistance_ohm, 1, 1e8), .required = true,
	  .help = "The resistance at it." },
};
static const struct section point_section = { "thermistor-point", SECTION_KEYS(point_keys),
					      .help = "One row of a thermistor's table." };

#define THERMISTOR(member, low, high) #member, NUMBER_KEY(struct thermistor_config, member, low, high)

static const struct key thermistor_keys[] = {
	{ THERMISTOR(pullup_ohm, 500, 1e6), .required = true, .help = "The resistor from the pin to the reference." },
	{ THERMISTOR(r25_ohm, 500, 1e6), .derived = "none", .help = "The resistance at 25 °C." },
	{ THERMISTOR(beta_k, 1000, 10000), .derived = "none", .help = "The B value." },
	{ THERMISTOR(a, -0.01, 0.01), .derived = "none", .help = "Steinhart-Hart: 1 / T = a + b ln R + c (ln R)³." },
	{ THERMISTOR(b, 1e-5, 1e-3), .derived = "none", .help = "See `a`." },
	{ THERMISTOR(c, -1e-5, 1e-5), .derived = "none", .help = "See `a`." },
	{ "table", LIST_KEY(struct thermistor_config, points, n_points, point_section), .min_items = 2,
	  .help = "The curve as points, in any order." },
};
const struct section thermistor_section = { "thermistor", SECTION_KEYS(thermistor_keys), .finish = thermistor_finish,
					    .help = "An NTC from the pin to ground. Give its curve in one of three "
						    "ways: `r25_ohm` and `beta_k`; `a`, `b` and "
						    "`c`; or `table`." };

static const struct key temperature_keys[] = {
	{ "input", MANUAL_KEY(KEY_INTEGER), .max = MAX_PIN, .required = true,
	  .help = "The pin's number in the data sheet." },
	{ "thermistor", MANUAL_KEY(KEY_NAME), .required = true, .help = "A name from `thermistors`." },
};
const struct section temperature_section = {
	"temperature-sensor", SECTION_KEYS(temperature_keys),
	.help = "A sensor on the cells, to which the temperature limits apply. One elsewhere belongs under `aux`."
};

const char *const aux_type_names[] = {
	[AUX_VOLTAGE] = "voltage",     [AUX_RATIO] = "ratio",		[AUX_TEMPERATURE] = "temperature",
	[AUX_DIGITAL_INPUT] = "input", [AUX_DIGITAL_OUTPUT] = "output", NULL,
};
const char *const aux_role_names[] = {
	[AUX_ROLE_NONE] = "none",
	[AUX_ROLE_PACK_VOLTAGE] = "pack_voltage",
	[AUX_ROLE_LOAD_VOLTAGE] = "load_voltage",
	NULL,
};

static const struct key aux_keys[] = {
	{ "type", CHOICE_KEY(struct aux_config, type, aux_type_names), .fallback = AUX_TYPE_COUNT, .required = true,
	  .help = "A voltage, a share of the reference, a temperature, or a digital input or output." },
	{ "name", MANUAL_KEY(KEY_NAME), .required = true,
	  .help = "Unique in the string. With a `count` above 1, `_` and the module's number are appended." },
	{ "pin", MANUAL_KEY(KEY_INTEGER), .max = MAX_PIN, .required = true, .help = "Its number in the data sheet." },
	{ "role", CHOICE_KEY(struct aux_config, role, aux_role_names), .only = BIT(AUX_VOLTAGE),
	  .help = "Whether it is the string's voltage on the cells' side of the switch or on the load's." },
	{ "scale", NUMBER_KEY(struct aux_config, scale, 0.001, 10000), .fallback = 1, .only = BIT(AUX_VOLTAGE),
	  .help = "The divider's ratio: the real voltage over that at the pin." },
	{ "thermistor", MANUAL_KEY(KEY_NAME), .only = BIT(AUX_TEMPERATURE), .needed = BIT(AUX_TEMPERATURE),
	  .help = "A name from `thermistors`." },
	{ "initial", BOOL_KEY(struct aux_config, initial), .only = BIT(AUX_DIGITAL_OUTPUT),
	  .help = "The level at the start." },
};
const struct section aux_section = { "auxiliary-pin", SECTION_KEYS(aux_keys),
				     .help = "A spare pin of the chip, published under its name." };

#define CHANNELS MANUAL_KEY(KEY_NUMBERS), .min = 1, .max = MODULE_MAX_CELLS, .max_items = MODULE_MAX_CELLS

static const struct key module_keys[] = {
	{ "count", MANUAL_KEY(KEY_INTEGER), .min = 1, .max = CHAIN_MAX_MODULES, .fallback = 1,
	  .help = "This many modules alike." },
	{ "cells", MANUAL_KEY(KEY_INTEGER), .max = MODULE_MAX_CELLS, .required = true,
	  .help = "The number of cells in series; 0 for a junction box, where the chip allows it." },
	{ "channels", CHANNELS, .derived = "as the data sheet prescribes",
	  .help = "The channels that carry the cells, rising, counted from 1." },
	{ "bus_bars", CHANNELS, .help = "The channels that span a bus bar and no cell, where the chip allows it." },
	{ "temperatures", MANUAL_KEY(KEY_LIST), .section = &temperature_section, .max_items = MODULE_MAX_TEMPERATURES,
	  .help = "Without any in a string, no temperature limit protects it." },
	{ "aux", MANUAL_KEY(KEY_LIST), .section = &aux_section, .max_items = MODULE_MAX_AUX, .help = "Spare pins." },
};
const struct section module_section = { "module", SECTION_KEYS(module_keys), .help = "One chip and its cells." };

const char *const bus_type_names[] = {
	[BUS_I2C] = "i2c", [BUS_SPI] = "spi", [BUS_TPL] = "tpl", [BUS_UART] = "uart", [BUS_MAX17841] = "max17841", NULL,
};
static const char *const loopback_names[] = {
	[LOOPBACK_EXTERNAL] = "external", [LOOPBACK_INTERNAL] = "internal", NULL
};

#define BUS(type, member, ...) #member, type##_KEY(struct bus_config, member, __VA_ARGS__)
#define DIRECT (BIT(BUS_I2C) | BIT(BUS_SPI))
#define MAXIM_UART (BIT(BUS_UART) | BIT(BUS_MAX17841))

static const struct key bus_keys[] = {
	{ BUS(CHOICE, type, bus_type_names), .fallback = BUS_TYPE_COUNT, .required = true,
	  .help = "The kind of link. Each chip's page says which it has." },
	{ "device", TEXT_KEY(struct bus_config, device), .required = true,
	  .help = "The device node, such as `/dev/i2c-1`; with `tpl`, the one that sends." },
	{ "rx_device", TEXT_KEY(struct bus_config, rx_device), .only = BIT(BUS_TPL), .needed = BIT(BUS_TPL),
	  .help = "The SPI port in target mode that receives." },
	{ "down_device", TEXT_KEY(struct bus_config, down_device), .only = BIT(BUS_UART),
	  .help = "A second port at the far end of the chain, for dual UART." },
	{ BUS(INTEGER, address, 0, 0x7f), .fallback = 1, .only = DIRECT, .help = "The MP2797's address." },
	{ "crc", BOOL_KEY(struct bus_config, crc), .fallback = true, .only = DIRECT,
	  .help = "Whether the MP2797's transfers carry a CRC." },
	{ BUS(INTEGER, speed_hz, 10000, 50000000), .derived = "the chip's",
	  .only = BIT(BUS_SPI) | BIT(BUS_TPL) | BIT(BUS_MAX17841), .help = "The SPI clock." },
	{ BUS(INTEGER, baud, 500000, 2000000), .fallback = 2000000, .only = MAXIM_UART,
	  .help = "500000, 1000000 or 2000000." },
	{ BUS(CHOICE, loopback, loopback_names), .only = MAXIM_UART,
	  .help = "Whether a wire or the last chip itself turns the chain around." },
	{ BUS(INTEGER, guard_us, 0, 100000), .fallback = 200, .only = BIT(BUS_TPL),
	  .help = "The wait between arming the receiver and sending." },
	{ BUS(SECTION, enable, gpio_section), .only = BIT(BUS_TPL), .help = "The MC33664's EN." },
	{ BUS(SECTION, interrupt, gpio_section), .only = BIT(BUS_TPL), .help = "The MC33664's INTB." },
};
static const struct section bus_section = {
	"bus", SECTION_KEYS(bus_keys),
	.help = "No device may be used twice, except by I2C chips at different addresses."
};

#define CHAIN(member, table) #member, SECTION_KEY(struct chain_config, member, table)

static const struct key chain_keys[] = {
	{ "afe", MANUAL_KEY(KEY_CHIP), .required = true, .help = "The monitor chip, such as `mp2797`." },
	{ CHAIN(bus, bus_section), .required = true, .help = "The link to it." },
	{ CHAIN(alert, gpio_section), .help = "The input from the chip's alert or fault pin." },
	{ CHAIN(shutdown, gpio_section), .help = "The output to its shutdown pin." },
	{ CHAIN(reset, gpio_section), .help = "The output to its reset pin." },
	{ "options", MANUAL_KEY(KEY_OPTIONS), .help = "Settings that only this chip has." },
	{ "modules", MANUAL_KEY(KEY_LIST), .section = &module_section, .min_items = 1, .max_items = CHAIN_MAX_MODULES,
	  .required = true, .help = "The modules, from the negative end." },
};
const struct section chain_section = {
	"chain", SECTION_KEYS(chain_keys),
	.help = "One bus and the chips on it. The driver knows the polarity of the chip's pins, so their lines need "
		"`active_low` only behind an inverter."
};

static const char *const current_names[] = {
	[CURRENT_NONE] = "none", [CURRENT_AFE] = "afe", [CURRENT_HWMON] = "hwmon", NULL
};

static const struct key current_keys[] = {
	{ "type", CHOICE_KEY(struct current_config, type, current_names), .required = true,
	  .help = "No sensor, a shunt on a monitor chip, or a sensor with a Linux hwmon driver." },
	{ "module", MANUAL_KEY(KEY_INTEGER), .min = 1, .max = STRING_MAX_CHAINS * CHAIN_MAX_MODULES,
	  .derived = "the first that can", .only = BIT(CURRENT_AFE),
	  .help = "The module that measures it, counted through the string." },
	{ "shunt_ohm", NUMBER_KEY(struct current_config, shunt_ohm, 1e-6, 0.1), .fallback = UNKNOWN,
	  .only = BIT(CURRENT_AFE) | BIT(CURRENT_HWMON), .needed = BIT(CURRENT_AFE),
	  .help = "The shunt's resistance. A hwmon reading is rescaled if the kernel's `shunt_resistor` differs from "
		  "it." },
	{ "range_a", NUMBER_KEY(struct current_config, range_a, 0.01, 100000), .fallback = UNKNOWN, .derived = "none",
	  .only = BIT(CURRENT_HWMON),
	  .help = "The most that the sensor reads with this shunt, either way. A reading there counts as past every "
		  "limit." },
	{ "device", TEXT_KEY(struct current_config, device), .only = BIT(CURRENT_HWMON), .needed = BIT(CURRENT_HWMON),
	  .help = "A `currN_input` file, or the directory that holds `curr1_input`." },
	{ "invert", BOOL_KEY(struct current_config, invert), .only = BIT(CURRENT_AFE) | BIT(CURRENT_HWMON),
	  .help = "Set it if charging reads as negative." },
};
static const struct section current_section = { "current", SECTION_KEYS(current_keys),
						.help = "A string's current sensor." };

static const char *const switch_names[] = {
	[SWITCH_NONE] = "none",
	[SWITCH_AFE_FETS] = "afe-fets",
	[SWITCH_CONTACTORS] = "contactors",
	NULL,
};

#define CONTACTOR(name, index) \
	name, SECTION_KEY(struct switch_config, contactors[index], contactor_section), .only = BIT(SWITCH_CONTACTORS)
#define SWITCHING(type, member, low, high) \
#member, type##_KEY(struct switch_config, member, low, high), \
		.only = BIT(SWITCH_AFE_FETS) | BIT(SWITCH_CONTACTORS)

static const struct key switch_keys[] = {
	{ "type", CHOICE_KEY(struct switch_config, type, switch_names), .required = true,
	  .help = "Monitoring only, MOSFETs that a monitor chip drives, or contactors on GPIO lines." },
	{ "chain", MANUAL_KEY(KEY_INTEGER), .min = 1, .max = STRING_MAX_CHAINS, .derived = "the first that can",
	  .only = BIT(SWITCH_AFE_FETS), .help = "The chain whose chip drives the MOSFETs, counted from 1." },
	{ CONTACTOR("positive", CONTACTOR_POSITIVE), .needed = BIT(SWITCH_CONTACTORS), .help = "The main contactor." },
	{ CONTACTOR("negative", CONTACTOR_NEGATIVE), .help = "The one in the negative lead." },
	{ CONTACTOR("precharge", CONTACTOR_PRECHARGE), .help = "The one in series with the precharge resistor." },
	{ CONTACTOR("charge", CONTACTOR_CHARGE), .help = "A relay on the charger's port, behind `positive`." },
	{ CONTACTOR("discharge", CONTACTOR_DISCHARGE), .help = "A relay on the load's port, behind `positive`." },
	{ SWITCHING(INTEGER, precharge_ms, 10, 60000), .fallback = 500,
	  .help = "The whole precharge, where no load-side voltage is measured." },
	{ SWITCHING(INTEGER, precharge_timeout_ms, 10, 60000), .fallback = 5000,
	  .help = "The longest precharge, where one is." },
	{ SWITCHING(NUMBER, precharge_done_pct, 50, 99.9), .fallback = 95,
	  .help = "The share of the string's voltage at which precharge is done." },
	{ SWITCHING(INTEGER, attempts, 1, 10), .fallback = 3,
	  .help = "Failed tries at closing until the fault latches." },
	{ SWITCHING(INTEGER, cooling_ms, 0, 3600000), .fallback = 10000, .help = "The pause between tries." },
	{ SWITCHING(INTEGER, settle_ms, 1, 5000), .fallback = 100,
	  .help = "The time for a contact to follow its coil." },
	{ SWITCHING(INTEGER, weld_check_ms, 0, 600000), .fallback = 5000,
	  .help = "How long the load side is watched after opening; 0 turns this check off." },
	{ SWITCHING(INTEGER, ramp_down_ms, 0, 60000), .fallback = 2000,
	  .help = "The longest wait at zero limits before a planned opening." },
	{ "supervised_reconnect", BOOL_KEY(struct switch_config, supervised_reconnect), .fallback = true,
	  .only = BIT(SWITCH_AFE_FETS) | BIT(SWITCH_CONTACTORS),
	  .help = "The switch may conduct a barred direction while bmsd sees that no current flows that way." },
};
static const struct section switch_section = { "switch", SECTION_KEYS(switch_keys),
					       .help = "What disconnects a string." };

static const struct key string_keys[] = {
	{ "name", NAME_KEY(struct string_config, name), .derived = "`string<number>`", .help = "Unique in the pack." },
	{ "auto_connect", BOOL_KEY(struct string_config, auto_connect), .derived = "as at the top level",
	  .help = "Connect as soon as the checks pass, without a command." },
	{ "chains", MANUAL_KEY(KEY_LIST), .section = &chain_section, .min_items = 1, .max_items = STRING_MAX_CHAINS,
	  .required = true, .help = "The chains, from the negative end. Their chips may differ." },
	{ "current", SECTION_KEY(struct string_config, current, current_section),
	  .help = "Without it, no current limit protects the string." },
	{ "switch", SECTION_KEY(struct string_config, switching, switch_section),
	  .help = "Without it, the string is only monitored." },
};
const struct section string_section = { "string", SECTION_KEYS(string_keys),
					.help = "Cells in series behind one switch." };

struct section chip_options_section(const struct afe_chip *chip, struct key keys[CHAIN_MAX_OPTIONS])
{
	static const enum key_type types[] = {
		[AFE_OPTION_BOOL] = KEY_BOOL,
		[AFE_OPTION_INTEGER] = KEY_INTEGER,
		[AFE_OPTION_NUMBER] = KEY_NUMBER,
		[AFE_OPTION_CHOICE] = KEY_CHOICE,
	};
	size_t n_keys = MIN(chip->n_options, CHAIN_MAX_OPTIONS);

	for (size_t i = 0; i < n_keys; i++) {
		const struct afe_option *option = &chip->options[i];

		keys[i] = (struct key){
			option->key,
			MANUAL_KEY(types[option->type]),
			.min = option->min,
			.max = option->max,
			.choices = option->choices,
			.fallback = option->fallback,
			.derived = known(option->fallback) ? NULL : "not set",
			.help = option->help,
		};
	}
	return (struct section){ chip->name, keys, n_keys, .help = "The chip's options." };
}

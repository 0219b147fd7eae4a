#include "fixture.h"

#define SOLO_ON(bus) PACK(CHAIN("solo16", bus, "{cells: 16}", ""), "")
#define WITH_SOLO(more) PACK(SOLO("cells: 16", ""), more)
#define NTC(pin) "{input: " #pin ", thermistor: ntc}"

static const char mixed[] = HEAD
	"auto_connect: false\n"
	"strings:\n"
	"- name: left\n"
	"  auto_connect: true\n"
	"  chains:\n"
	"  - afe: volts8\n"
	"    bus: {type: uart, device: /dev/test-up, down_device: /dev/test-down, baud: 500000, loopback: internal}\n"
	"    modules: [{cells: 4, bus_bars: [3]}, {cells: 2, channels: [1, 8]}]\n"
	"  - afe: stack14\n"
	"    bus: {" TPL ", enable: {chip: pinctrl, line: TPL_EN}}\n"
	"    alert: {chip: gpiochip0, line: 0, active_low: true}\n"
	"    modules:\n"
	"    - count: 2\n"
	"      cells: 5\n"
	"      temperatures: [{input: 0, thermistor: ntc}, {input: 6, thermistor: ntc}]\n"
	"      aux: [{name: fan, pin: 1, type: output, initial: true}]\n"
	"    - cells: 0\n"
	"      aux:\n"
	"      - {name: link, pin: 2, type: voltage, role: load_voltage, scale: 201}\n"
	"      - {name: shunt, pin: 3, type: temperature, thermistor: ntc}\n"
	"  current: {type: afe, module: 5, shunt_ohm: 0.0001, invert: true}\n"
	"  switch:\n"
	"    type: contactors\n"
	"    positive: {chip: gpiochip0, line: 17, feedback: {chip: gpiochip1, line: 17}}\n"
	"    charge: {chip: gpiochip0, line: 18}\n"
	"    precharge_ms: 800\n"
	"- chains:\n"
	"  - {afe: solo16, bus: {" I2C "}, modules: [{cells: 8}]}\n"
	"  - afe: solo16\n"
	"    bus: {" I2C ", address: 0x2a, crc: false}\n"
	"    options: {double_range: on, trim: -3, watchdog_s: 1.5, slope: 1}\n"
	"    modules: [{cells: 8, temperatures: [{input: 1, thermistor: ntc}], aux: [{name: a, pin: 1, type: "
	"voltage}]}]\n"
	"  current: {type: hwmon, device: /sys/test/hwmon0}\n"
	"  switch: {type: afe-fets, chain: 2}\n";

static void a_minimal_pack_is_only_monitored_and_gets_the_chips_defaults(UNUSED void **state)
{
	struct config *config = accepted(SOLO_ON("type: spi, device: /dev/test-spi"));
	const struct string_config *string = config->strings;
	const struct chain_config *chain = string->chains;

	assert_string_equal(string->name, "string1");
	assert_true(string->auto_connect);
	assert_int_equal(string->switching.type, SWITCH_NONE);
	assert_int_equal(string->current.type, CURRENT_NONE);
	assert_int_equal(chain->bus.speed_hz, 500000);
	assert_int_equal(chain->bus.address, 1);
	assert_true(chain->bus.crc);
	assert_false(chain->alert.present);
	assert_int_equal(chain->modules->channels, 0xffff);
	assert_near(chain->options[1], -1, 0);
	assert_false(known(chain->options[2]));
	assert_near(chain->options[3], 2, 0);
	config_free(config);
}

static void modules_are_numbered_through_a_string_of_mixed_chains(UNUSED void **state)
{
	struct config *config = accepted(mixed);
	const struct string_config *string = config->strings;
	const struct module_config *first = string->chains[0].modules, *second = string->chains[1].modules;

	assert_int_equal(string->n_modules, 5);
	assert_int_equal(string->n_cells, 16);
	assert_int_equal(string->n_temperatures, 4);
	assert_int_equal(string->n_aux, 4);
	assert_int_equal(string->chains[1].first_module, 2);
	assert_int_equal(first[0].channels, 0x1b);
	assert_int_equal(first[0].bus_bars, 0x04);
	assert_int_equal(first[1].channels, 0x81);
	assert_int_equal(second[1].channels, 0x3e00);
	assert_int_equal(second[1].first_cell, 11);
	assert_int_equal(second[1].first_temperature, 2);
	assert_int_equal(second[1].temperatures[1].input, 6);
	assert_ptr_equal(second[1].temperatures[1].thermistor, config->thermistors);
	assert_string_equal(second[1].aux[0].name, "fan_4");
	assert_true(second[1].aux[0].initial);
	assert_int_equal(second[2].channels, 0);
	assert_int_equal(second[2].first_aux, 2);
	assert_string_equal(second[2].aux[0].name, "link");
	assert_int_equal(second[2].aux[0].role, AUX_ROLE_LOAD_VOLTAGE);
	assert_near(second[2].aux[0].scale, 201, 0);
	assert_ptr_equal(second[2].aux[1].thermistor, config->thermistors);
	config_free(config);
}

static void lines_sensors_switches_and_options_arrive_as_written(UNUSED void **state)
{
	struct config *config = accepted(mixed);
	const struct string_config *left = &config->strings[0], *right = &config->strings[1];
	const struct contactor_config *contactors = left->switching.contactors;

	assert_true(left->auto_connect && !right->auto_connect);
	assert_int_equal(left->chains[0].bus.baud, 500000);
	assert_int_equal(left->chains[0].bus.loopback, LOOPBACK_INTERNAL);
	assert_string_equal(left->chains[1].bus.enable.line_name, "TPL_EN");
	assert_true(left->chains[1].alert.present && left->chains[1].alert.active_low);
	assert_true(left->current.chain == 1 && left->current.module == 2 && left->current.invert);
	assert_int_equal(contactors[CONTACTOR_POSITIVE].coil.line, 17);
	assert_string_equal(contactors[CONTACTOR_POSITIVE].coil.line_name, "");
	assert_string_equal(contactors[CONTACTOR_POSITIVE].feedback.chip, "gpiochip1");
	assert_true(contactors[CONTACTOR_CHARGE].coil.present && !contactors[CONTACTOR_CHARGE].feedback.present);
	assert_false(contactors[CONTACTOR_NEGATIVE].coil.present);
	assert_int_equal(left->switching.precharge_ms, 800);
	assert_int_equal(left->switching.attempts, 3);

	assert_string_equal(right->name, "string2");
	assert_string_equal(right->current.device, "/sys/test/hwmon0");
	assert_int_equal(right->switching.chain, 1);
	assert_true(right->chains[1].bus.address == 42 && !right->chains[1].bus.crc);
	assert_memory_equal(right->chains[1].options, ((double[]){ 1, -3, 1.5, 1 }), 4 * sizeof(double));
	config_free(config);
}

static void the_shunt_and_the_mosfets_default_to_the_first_chip_that_has_them(UNUSED void **state)
{
	struct config *config = accepted(PACK(VOLTS("{cells: 8}") ", " STACK("{cells: 8}") ", " SOLO("cells: 8", ""),
					      ", current: {type: afe, shunt_ohm: 0.001}, switch: {type: afe-fets}"));

	assert_int_equal(config->strings->current.chain, 1);
	assert_int_equal(config->strings->switching.chain, 2);
	config_free(config);
}

static void what_the_chip_lacks_is_refused(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ PACK(CHAIN("solo61", I2C, "{cells: 16}", ""), ""), "solo61", "did you mean 'solo16'?" },
		{ SOLO_ON(UART), "uart", "the solo16 has no uart link; write i2c or spi" },
		{ SOLO_ON("type: can, device: /dev/a"), "can", "write one of i2c, spi, tpl, uart, max17841" },
		{ SOLO_ON("type: spi, device: /dev/a, speed_hz: 2000000"), "2000000", "write at most 1000000" },
		{ SOLO_ON(I2C ", baud: 500000"), "baud", "'baud' does not apply to type i2c" },
		{ SOLO_ON("type: i2c, device: i2c-1"), "i2c-1", "absolute path" },
		{ PACK(CHAIN("volts8", UART ", baud: 921600", "{cells: 8}", ""), ""), "921600",
		  "write 500000, 1000000 or" },
		{ PACK(CHAIN("stack14", "type: tpl, device: /dev/a", "{cells: 8}", ""), ""), "bus",
		  "lacks 'rx_device'" },
		{ PACK(CHAIN("stack14", "type: spi, device: /dev/a, crc: on", "{cells: 8}", ""), ""), "crc",
		  "does not apply to the stack14" },
		{ PACK(SOLO("cells: 16", ", reset: {chip: a, line: 1}"), ""), "reset", "does not apply to the solo16" },
		{ PACK(SOLO("cells: 6", ""), ""), "6}", "cannot watch 6 cells; write 7 to 16" },
		{ PACK(SOLO("cells: 0", ""), ""), "0}", "cannot watch 0 cells" },
		{ PACK(STACK("{cells: 15}"), ""), "15", "write 4 to 14, or 0" },
		{ PACK(SOLO("cells: 16, count: 2", ""), ""), "modules", "solo16 on i2c has at most 1" },
		{ PACK(STACK("{cells: 4, count: 63}, {cells: 4}"), ""), "modules",
		  "64 modules, but no chain has more than 63" },
		{ PACK(SOLO("cells: 16, temperatures: [" NTC(5) "]", ""), ""), "5, th",
		  "no temperature pin 5; write one of 1, 2, 3, 4" },
		{ PACK(SOLO("cells: 16, aux: [{name: a, pin: 1, type: ratio}]", ""), ""), "1, type",
		  "has no ratio pins" },
		{ PACK(SOLO("cells: 8, bus_bars: [2]", ""), ""), "bus_bars", "cannot measure bus bars" },
		{ PACK(VOLTS("{cells: 8}"), ", current: {type: afe, shunt_ohm: 0.001}"), "afe,", "write type: hwmon" },
		{ PACK(VOLTS("{cells: 8}"), ", current: {type: afe, module: 1, shunt_ohm: 0.001}"), "1, shunt",
		  "no current channel" },
		{ PACK(VOLTS("{cells: 8}"), ", switch: {type: afe-fets}"), "afe-fets", "write type: contactors" },
		{ PACK(SOLO("cells: 16", ", options: {trimm: 1}"), ""), "trimm", "did you mean 'trim'?" },
		{ PACK(SOLO("cells: 16", ", options: {trim: 8}"), ""), "8}", "write -8 to 7" },
		{ PACK(SOLO("cells: 16", ", options: {slope: 2}"), ""), "2}", "one of 0.5, 1.0, steep" },
		{ PACK(CHAIN("volts8", UART, "{cells: 8}", ", options: {a: 1}"), ""), "a: 1", "options takes none" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

static void a_topology_that_contradicts_itself_is_refused(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ PACK(STACK("{cells: 0}"), ""), "chains", "the string has no cells" },
		{ PACK(VOLTS("{cells: 3, channels: [1, 2]}"), ""), "channels", "2 channels for 3 cells" },
		{ PACK(VOLTS("{cells: 2, channels: [5, 3]}"), ""), "3]", "channel 3 is out of order" },
		{ PACK(VOLTS("{cells: 2, channels: [1, 9]}"), ""), "9]", "write 1 to 8" },
		{ PACK(VOLTS("{cells: 2, channels: [1, 2], bus_bars: [2]}"), ""), "bus_bars",
		  "both a cell and a bus bar" },
		{ PACK(VOLTS("{cells: 8, bus_bars: [2]}"), ""), "bus_bars", "do not lie among 8 cells" },
		{ PACK(STACK("{cells: 4, temperatures: [" NTC(2) ", " NTC(2) "]}"), ""), "2, th",
		  "pin 2 is used twice" },
		{ PACK(STACK("{cells: 4, temperatures: [" NTC(2) "], aux: [{name: a, pin: 2, type: input}]}"), ""),
		  "2, type", "used twice" },
		{ PACK(STACK("{cells: 4, aux: [{name: a, pin: 1, type: input}, {name: a, pin: 2, type: input}]}"), ""),
		  "a, pin", "called 'a' too" },
		{ PACK(STACK("{count: 2, cells: 4, aux: [{name: v, pin: 1, type: voltage, role: pack_voltage}]}"), ""),
		  "pack_", "give the role to one pin" },
		{ PACK(STACK("{cells: 4, aux: [{name: a, pin: 1, type: input, scale: 2}]}"), ""), "scale",
		  "does not apply to type input" },
		{ PACK(STACK("{cells: 4, aux: [{name: a, pin: 1, type: temperature}]}"), ""), "{name",
		  "lacks 'thermistor'" },
		{ PACK(STACK("{cells: 4, temperatures: [{input: 1, thermistor: NTC}]}"), ""), "NTC",
		  "did you mean 'ntc'?" },
		{ PACK(STACK("{cells: 4, temperatures: [{input: 1, thermistor: pt100}]}"), ""), "pt100",
		  "describe it under thermistors" },
		{ WITH_SOLO(", current: {type: afe, module: 2, shunt_ohm: 0.001}"), "2, shunt",
		  "no module 2; write 1 to 1" },
		{ WITH_SOLO(", current: {type: afe, shunt_ohm: 0.5}"), "0.5", "milliohms; in ohms, write 0.0005" },
		{ WITH_SOLO(", current: {type: afe}"), "current", "lacks 'shunt_ohm'" },
		{ WITH_SOLO(", current: {type: hwmon, device: hwmon0}"), "hwmon0", "absolute path" },
		{ WITH_SOLO(", switch: {type: contactors}"), "switch", "lacks 'positive'" },
		{ WITH_SOLO(", switch: {type: afe-fets, chain: 2}"), "2}", "no chain 2" },
		{ WITH_SOLO(", switch: {type: none, positive: {chip: a, line: 1}}"), "positive",
		  "does not apply to type none" },
		{ WITH_SOLO(", switch: {type: contactors, positive: {chip: a, line: -1}}"), "-1", "write 0 to 65535" },
		{ USUAL "- {chains: [" STACK("{cells: 14}") "]}\n", "chains", "strings in parallel need equally many" },
		{ USUAL "- {name: String1, chains: [" STACK("{count: 2, cells: 8}") "]}\n", "String1", "its own name" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

static void a_line_or_a_device_used_twice_is_refused(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ PACK(SOLO("cells: 8", "") ", " SOLO("cells: 8", ""), ""), "/dev/test-i2c",
		  "address 0x01 of /dev/test-i2c is already used on line 7" },
		{ PACK(VOLTS("{cells: 8}") ", " VOLTS("{cells: 8}"), ""), "/dev/test-tty",
		  "/dev/test-tty is already used" },
		{ PACK(CHAIN("stack14", "type: tpl, device: /dev/a, rx_device: /dev/a", "{cells: 8}", ""), ""),
		  "/dev/a", "already used" },
		{ PACK(CHAIN("volts8", "type: uart, device: /dev/null, down_device: /dev/./null", "{cells: 8}", ""),
		       ""),
		  "/dev/./", "already used" },
		{ WITH_SOLO(
			  ", switch: {type: contactors, positive: {chip: a, line: K1, feedback: {chip: a, line: K1}}}"),
		  "K1", "GPIO K1 of a is already used" },
		{ PACK(SOLO("cells: 8", ", alert: {chip: gpiochip0, line: 17}"),
		       "") "protection: {heartbeat: {chip: /dev/gpiochip0, line: 017}}\n",
		  "017", "GPIO 17 of gpiochip0 is already used on line 7" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

static void a_chips_own_objection_points_at_the_key_it_names(UNUSED void **state)
{
	static const struct refusal cases[] = {
		{ PACK(SOLO("cells: 16", ", options: {trim: 7}"), ""), "7}", "the chip objects" },
		{ USUAL "scan_period_ms: 19\n", "19", "the chip objects" },
		{ SOLO_ON(I2C ", address: 0"), "0}, mod", "the chip objects" },
		{ PACK(SOLO("cells: 13", ""), ""), "{afe", "the chip objects" },
	};

	assert_refusals(cases, ARRAY_SIZE(cases));
}

/* Its worth is under the sanitizers, and in the checks on whatever is still accepted. */
static void a_file_with_any_word_missing_is_refused_or_still_sound(UNUSED void **state)
{
	for (const char *word = mixed; *word; word += strspn(word, " \n,:{}[]")) {
		size_t length = strcspn(word, " \n,:{}[]");
		CLEANUP(text_free) char *problems = NULL;
		struct config *config = NULL;
		char yaml[sizeof(mixed)];

		snprintf(yaml, sizeof(yaml), "%.*s%s", (int)(word - mixed), mixed, word + length);
		if (config_parse("pack.yaml", yaml, strlen(yaml), &config, &problems) == 0)
			assert_true(config->strings[0].n_cells == 16 &&
				    known(config->limits[LIMIT_CELL_OVERVOLTAGE].trip));
		else
			assert_memory_equal(problems, "pack.yaml:", strlen("pack.yaml:"));
		config_free(config);
		word += length;
	}
}

static void warnings_have_their_places_and_refuse_nothing(UNUSED void **state)
{
	struct config *plain = accepted(PACK(SOLO("cells: 16", ""), ""));
	struct config *trimmed = accepted(PACK(SOLO("cells: 16", ",\n  options: {trim: 6}"), ""));

	assert_null(plain->warnings);
	assert_string_equal(trimmed->warnings, "/etc/test/pack.yaml:7:13: warning: the chip has doubts\n"
					       "/etc/test/pack.yaml:8:19: warning: a trim of 6 is large\n");
	config_free(plain);
	config_free(trimmed);
}

int run_topology_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_minimal_pack_is_only_monitored_and_gets_the_chips_defaults),
		cmocka_unit_test(modules_are_numbered_through_a_string_of_mixed_chains),
		cmocka_unit_test(lines_sensors_switches_and_options_arrive_as_written),
		cmocka_unit_test(the_shunt_and_the_mosfets_default_to_the_first_chip_that_has_them),
		cmocka_unit_test(what_the_chip_lacks_is_refused),
		cmocka_unit_test(a_topology_that_contradicts_itself_is_refused),
		cmocka_unit_test(a_line_or_a_device_used_twice_is_refused),
		cmocka_unit_test(a_chips_own_objection_points_at_the_key_it_names),
		cmocka_unit_test(warnings_have_their_places_and_refuse_nothing),
		cmocka_unit_test(a_file_with_any_word_missing_is_refused_or_still_sound),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

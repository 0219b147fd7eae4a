#include "fixture.h"

#include <errno.h>

static const char running_yaml[] =
	HEAD "  listed: {pullup_ohm: 9000, table: [{temperature_c: 0, resistance_ohm: 27000},\n"
	     "                                     {temperature_c: 50, resistance_ohm: 4100}]}\n"
	     "strings:\n"
	     "- name: main\n"
	     "  chains:\n"
	     "  - {afe: solo16, bus: {" I2C "}, options: {trim: 2}, modules: [{cells: 8}]}\n"
	     "  - afe: stack14\n"
	     "    bus: {" TPL "}\n"
	     "    modules:\n"
	     "    - cells: 4\n"
	     "      temperatures: [{input: 0, thermistor: listed}]\n"
	     "      aux: [{name: link, pin: 2, type: voltage, scale: 11}]\n"
	     "  - {afe: volts8, bus: {" UART "}, modules: [{cells: 3, channels: [1, 2, 4]}]}\n"
	     "  # chain\n"
	     "  current: {type: afe, module: 1, shunt_ohm: 0.0005}\n"
	     "  switch: {type: contactors, positive: {chip: gpiochip0, line: 17}}\n"
	     "# end\n";

static int reload_with(const char *old, const char *new, struct error *error)
{
	const char *at = strstr(running_yaml, old);
	char yaml[2 * sizeof(running_yaml)];

	assert_non_null(at);
	snprintf(yaml, sizeof(yaml), "%.*s%s%s", (int)(at - running_yaml), running_yaml, new, at + strlen(old));

	struct config *running = accepted(running_yaml), *next = accepted(yaml);
	int r = config_check_reload(running, next, error);

	config_free(running);
	config_free(next);
	return r;
}

static void limits_and_publishing_may_change(UNUSED void **state)
{
	static const char *const additions[] = {
		"",
		"limits: {cell_overvoltage: {trip_v: 3.6}, cell_spread: off}",
		"protection: {latch_after_trips: 2, backstop_margin_v: 0.1}",
		"stale_after_ms: 700",
		"charging: {max_charge_a: 10}",
		"balancing: {enabled: false}",
		"mqtt: {period_ms: 50}\nhome_assistant: {}\ndbus: {period_ms: 50}\ninverter: {}",
	};

	for (size_t i = 0; i < ARRAY_SIZE(additions); i++) {
		struct error error;

		if (reload_with("# end", additions[i], &error) < 0)
			fail_msg("%s: %s", additions[i], error.text);
	}
}

static void anything_else_is_refused_by_name(UNUSED void **state)
{
	static const char *const cases[][3] = {
		{ "garage", "shed", "name has changed, which takes a restart" },
		{ "capacity_ah: 100", "capacity_ah: 90", "cell.capacity_ah" },
		{ "lfp", "nmc", "cell.profile" },
		{ "# end", "scan_period_ms: 50", "scan_period_ms" },
		{ "# end", "storage: {max_events: 50}", "storage.max_events" },
		{ "# end", "simulation: {seed: 2}", "simulation.seed" },
		{ "# end", "protection: {interlock: {chip: a, line: 0}}", "protection.interlock.chip" },
		{ "# end", "- chains: [" CHAIN("solo16", I2C ", address: 9", "{cells: 15}", "") "]",
		  "number of strings" },
		{ "main", "other", "string main: name" },
		{ "line: 17", "line: 18", "switch.positive.line" },
		{ "line: 17", "line: 17, active_low: true", "switch.positive.active_low" },
		{ "0.0005", "0.0004", "current.shunt_ohm" },
		{ "module: 1", "module: 2", "current.module" },
		{ "# chain", "- " CHAIN("solo16", I2C ", address: 9", "{cells: 8}", ""), "chains" },
		{ "afe: volts8, bus: {" UART "}, modules: [{cells: 3, channels: [1, 2, 4]}]",
		  "afe: solo16, bus: {" I2C ", address: 9}, modules: [{cells: 7}]", "chain 3: afe" },
		{ "test-rx", "test-other", "chain 2: bus.rx_device" },
		{ "trim: 2", "trim: 3", "chain 1: options.trim" },
		{ "trim: 2", "trim: 2, watchdog_s: 1", "options.watchdog_s" },
		{ "cells: 4", "cells: 4\n      count: 2", "chain 2: modules" },
		{ "cells: 4", "cells: 5", "string main: module 2: cells" },
		{ "[1, 2, 4]", "[1, 2, 3]", "module 3: channels" },
		{ "[1, 2, 4]", "[1, 2, 4], bus_bars: [3]", "module 3: bus_bars" },
		{ "[{input: 0, thermistor: listed}]", "[]", "module 2: temperatures" },
		{ "input: 0", "input: 1", "temperatures.input" },
		{ "4100", "4200", "temperatures.thermistor" },
		{ "thermistor: listed", "thermistor: ntc", "temperatures.thermistor" },
		{ "{cells: 8}", "{cells: 8, aux: [{name: a, pin: 1, type: voltage}]}", "module 1: aux" },
		{ "pin: 2", "pin: 3", "module 2: aux" },
		{ "scale: 11", "scale: 12", "module 2: aux" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct error error = { "accepted" };

		if (reload_with(cases[i][0], cases[i][1], &error) != -EINVAL || !strstr(error.text, cases[i][2]))
			fail_msg("%s: %s", cases[i][1], error.text);
	}
}

int run_reload_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(limits_and_publishing_may_change),
		cmocka_unit_test(anything_else_is_refused_by_name),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

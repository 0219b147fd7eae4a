/* The ends of the sensors' ranges: a hwmon sensor on plain files, and the warnings about limits beyond a sensor. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "bmsd/bus_linux.h"
#include "bmsd/config_load.h"
#include "support/bench.h"
#include "testing.h"

#define PACK \
	"version: 1\n" \
	"name: test\n" \
	"cell: {profile: lfp, capacity_ah: 100}\n" \
	"thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n" \
	"strings:\n" \
	"  - name: main\n" \
	"    chains:\n" \
	"      - afe: mp2797\n" \
	"        bus: {type: i2c, device: /dev/i2c-1}\n" \
	"        modules: [{cells: 16, temperatures: [{input: 1, thermistor: ntc}]}]\n" \
	"    switch: {type: afe-fets}\n"
#define ON_HWMON(keys) PACK "    current: {type: hwmon, device: /sys/class/hwmon/hwmon0" keys "}\n"
#define ON_CHIP PACK "    current: {type: afe, shunt_ohm: 0.0002}\n"
#define WITH_LOAD_SIDE(chip, scale) \
	"version: 1\n" \
	"name: test\n" \
	"cell: {profile: lfp, capacity_ah: 100}\n" \
	"strings:\n" \
	"  - chains:\n" \
	"      - afe: " chip "\n" \
	"        bus: {type: spi, device: /dev/spidev0.0}\n" \
	"        modules: [{cells: 8, aux: [{name: load, pin: 1, type: voltage, role: load_voltage, scale: " scale \
	"}]}]\n" \
	"    switch: {type: contactors, positive: {chip: gpiochip0, line: 1}}\n"

static char directory[] = "/tmp/bmsd-hwmon-XXXXXX";

/* Without a text it removes the file. */
static void set_attribute(const char *name, const char *text)
{
	char path[PATH_SIZE];

	snprintf(path, sizeof(path), "%s/%s", directory, name);
	if (!text) {
		assert_int_equal(unlink(path), 0);
		return;
	}

	FILE *file = fopen(path, "we");

	assert_non_null(file);
	fputs(text, file);
	assert_int_equal(fclose(file), 0);
}

static void hwmon_reading_is_rescaled_by_the_shunt_that_the_kernel_assumes(UNUSED void **state)
{
	assert_non_null(mkdtemp(directory));
	struct bench *bench =
		bench_new(PACK "    current: {type: hwmon, device: %s, shunt_ohm: 0.0001, range_a: 819}\n", directory);

	sim_platform(bench->sim)->open_hwmon = linux_platform()->open_hwmon;
	set_attribute("curr1_input", "-1000\n");
	set_attribute("shunt_resistor", "10000\n");
	bench_scan(bench);
	assert_near(bench->scan->current_a, -100, 1e-6);
	assert_false(bench->scan->current_clipped);

	/* An INA226 stops at 81.92 mV. */
	set_attribute("curr1_input", "-8192\n");
	bench_scan(bench);
	assert_true(bench->scan->current_clipped);

	set_attribute("curr1_input", "-100000\n");
	set_attribute("shunt_resistor", "100\n");
	bench_scan(bench);
	assert_near(bench->scan->current_a, -100, 1e-6);

	set_attribute("shunt_resistor", "0\n");
	bench_scan(bench);
	assert_false(known(bench->scan->current_a));
	assert_contains(bench->scan->problem, "cannot be read");

	/* A driver without the attribute knows its own scale. */
	set_attribute("shunt_resistor", NULL);
	bench_scan(bench);
	assert_near(bench->scan->current_a, -100, 1e-6);

	bench_free(bench);
	set_attribute("curr1_input", NULL);
	assert_int_equal(rmdir(directory), 0);
}

static void crests_beyond_the_range_count_once_the_mean_is_in_doubt(UNUSED void **state)
{
	static const struct {
		int load_a, ripple_pct;
		bool clipped;
	} cases[] = {
		{ -95, 0, false }, { -101, 0, true }, { 300, 0, true }, { -60, 100, false }, { -100, 100, true }
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = bench_new(ON_HWMON(", shunt_ohm: 0.001, range_a: 100"));
		unsigned n_clipped = 0;

		bench->demand.charge_fet = bench->demand.discharge_fet = true;
		bench_run_ms(bench, 1500);
		bench_sim(bench, "load %d", cases[i].load_a);
		bench_sim(bench, "ripple %d", cases[i].ripple_pct);
		for (int scan = 0; scan < 20; scan++) {
			bench_scan(bench);
			n_clipped += bench->scan->current_clipped;
		}
		/* The core trips on a value that is past its limit a fifth of the time. */
		if (cases[i].clipped ? n_clipped < 8 : n_clipped > 0)
			fail_msg("%d A with %d %% ripple: %u scans clipped", cases[i].load_a, cases[i].ripple_pct,
				 n_clipped);
		bench_free(bench);
	}
}

static void load_side_behind_a_broken_divider_is_unknown(UNUSED void **state)
{
	static const char *const chips[] = { "mp2797", "mc33771c", "mc33775a", "max17852" };

	for (size_t i = 0; i < ARRAY_SIZE(chips); i++) {
		struct bench *bench = bench_new(WITH_LOAD_SIDE("%s", "15"), chips[i]);

		bench_sim(bench, "aux load 29");
		bench_run_ms(bench, 1000);
		assert_near(bench->scan->modules[0].aux[0], 29, 0.05);
		bench_sim(bench, "aux load 400");
		bench_run_ms(bench, 300);
		assert_true(bench->scan->modules[0].fresh);
		assert_false(known(bench->scan->modules[0].aux[0]));
		bench_free(bench);
	}
}

static void what_a_sensor_or_chip_cannot_do_is_warned_of(UNUSED void **state)
{
	static const struct {
		const char *yaml, *warning;
	} cases[] = {
		{ ON_CHIP, NULL },
		{ WITH_LOAD_SIDE("mp2797", "9"), NULL },
		{ WITH_LOAD_SIDE("mp2797", "8"), "'load' reads only up to 26.4 V, and the string may reach 29.2 V" },
		{ ON_HWMON(", shunt_ohm: 0.001, range_a: 81"), NULL },
		{ ON_HWMON(", range_a: 819"), "add shunt_ohm" },
		{ ON_HWMON(", shunt_ohm: 0.0001"), "add range_a" },
		{ ON_HWMON(", shunt_ohm: 0.001, range_a: 81") "limits: {discharge_overcurrent: {trip_a: 100}}",
		  "reads only 81 A, so discharge_overcurrent trips there and not at 100 A" },
		{ ON_CHIP "limits: {cell_overvoltage: {trip_v: 5}}", "the mp2797 reads a cell only up to 4.998 V" },
		{ ON_CHIP "limits: {string_overvoltage: {trip_v: 90}}", "reads 16 cells only up to 80.0 V" },
		{ ON_CHIP "limits: {cell_undervoltage: {trip_v: 2.5, delay_ms: 5000}}", "moves out to 2.25 V" },
		{ ON_CHIP "limits: {discharge_overcurrent: {delay_ms: 3000}}", "cannot wait longer than 2419 ms" },
		{ ON_CHIP "limits: {die_overtemperature: {trip_c: 125}}", "without any delay" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct config *config = config_from_yaml("%s", cases[i].yaml);

		if (cases[i].warning)
			assert_contains(config->warnings ? config->warnings : "", cases[i].warning);
		else if (config->warnings)
			fail_msg("%s", config->warnings);
		config_free(config);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(hwmon_reading_is_rescaled_by_the_shunt_that_the_kernel_assumes),
		cmocka_unit_test(crests_beyond_the_range_count_once_the_mean_is_in_doubt),
		cmocka_unit_test(load_side_behind_a_broken_divider_is_unknown),
		cmocka_unit_test(what_a_sensor_or_chip_cannot_do_is_warned_of),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

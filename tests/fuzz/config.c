/* A configuration file, and then the drivers and the core on whatever loads. */
#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "fuzz.h"
#include "pack.h"

/* Larger packs are only set up, since scanning them would take all the time. */
#define MOST_CELLS_SCANNED 48
#define N_SCANS 2

static void seed(void)
{
	CLEANUP(text_free) char *reference = NULL;
	size_t size;
	FILE *out = open_memstream(&reference, &size);

	config_write_schema(out);
	REQUIRE(fclose(out) == 0);
	seed_words(reference, ": ");
	seed_files("conf/*.yaml");
	seed_text(
		"version: 1\nname: p\ncell: {profile: nmc, capacity_ah: 5}\nscan_period_ms: 200\nstale_after_ms: 900\n"
		"thermistors:\n  a: {a: 0.0011, b: 0.00023, c: 0.00000009, pullup_ohm: 10000}\n"
		"  b: {pullup_ohm: 10000, table: [{temperature_c: -40, resistance_ohm: 200000},\n"
		"      {temperature_c: 25, resistance_ohm: 10000}, {temperature_c: 100, resistance_ohm: 900}]}\n"
		"strings:\n- chains:\n  - afe: mc33772c\n    bus: {type: spi, device: /dev/spidev0.0}\n"
		"    modules: [{cells: 4, temperatures: [{input: 1, thermistor: a}, {input: 2, thermistor: b}]}]\n"
		"  current: {type: hwmon, device: /sys/class/hwmon/hwmon0}\n"
		"limits:\n  cell_overvoltage: {warn_v: 4.15, trip_v: 4.25, release_v: 4.1, delay_ms: 500}\n"
		"  temperature_rise: off\nprotection:\n  latch_after_trips: 3\n  idle_current_a: 0.2\n"
		"charging:\n  absorption_v: 4.1\n  max_charge_a: 2.0\nbalancing:\n  enabled: true\n  start_v: 3.9\n"
		"inverter: {interface: can0, profile: sma}\nstorage: {max_events: 100}\n");
}

static size_t check_config(const struct config *config)
{
	size_t n_cells = 0;

	REQUIRE(config_check_reload(config, config, NULL) == 0);
	REQUIRE(config->stale_after_ms >= 2 * config->scan_period_ms && config->cell.capacity_ah > 0);
	for (const struct limit_config *limit = config->limits; limit < config->limits + LIMIT_COUNT; limit++)
		REQUIRE(!isinf(limit->warn) && (!known(limit->trip) || isfinite(limit->trip + limit->release)));
	/* No file can turn these off. */
	REQUIRE(config->limits[LIMIT_CELL_UNDERVOLTAGE].trip < config->limits[LIMIT_CELL_OVERVOLTAGE].trip);
	for (size_t s = 0; s < config->n_strings; s++) {
		REQUIRE(config->strings[s].n_cells > 0 && config->strings[s].n_cells == config->strings[0].n_cells);
		n_cells += config->strings[s].n_cells;
	}
	return n_cells;
}

static void run(const uint8_t *data, size_t size)
{
	CLEANUP(text_free) char *problems = NULL;
	struct config *config;
	struct pack pack;

	if (config_parse("/fuzz.yaml", data, size, &config, &problems) < 0) {
		REQUIRE(problems && is_printable(problems));
		return;
	}

	size_t n_cells = check_config(config);

	pack_start(&pack, config, NULL, NULL);
	pack_run(&pack, n_cells <= MOST_CELLS_SCANNED ? N_SCANS : 0);
	pack_stop(&pack);
	config_free(config);
}

const struct fuzz_target config_target = { "config", true, seed, run };

/* The top of the file, and the sections that concern the whole pack. */
#include "config/keys_gauge.h"
#include "config/sections.h"

#define PROTECTION(type, member, ...) #member, type##_KEY(struct protection_config, member, __VA_ARGS__)

static const struct key protection_keys[] = {
	{ PROTECTION(INTEGER, latch_after_trips, 1, 16), .fallback = 3,
	  .help = "The same trip this often within `latch_window_s` latches." },
	{ PROTECTION(INTEGER, latch_window_s, 10, 86400), .fallback = 600, .help = "How long a trip is counted." },
	{ PROTECTION(INTEGER, retry_after_ms, 100, 3600000), .fallback = 10000,
	  .help = "The least time that an over-current or wrong-way trip holds." },
	{ PROTECTION(INTEGER, frozen_after_ms, 1000, 3600000), .fallback = 60000,
	  .help = "How long readings may stand still against other evidence." },
	{ PROTECTION(NUMBER, idle_current_a, 0.001, 100), .derived = "0.02 C, at least 0.1",
	  .help = "Less than this counts as no current." },
	{ PROTECTION(NUMBER, join_window_v, 0.001, 100), .derived = "0.02 for each cell in series",
	  .help = "A string joins the others only if its voltage is this close to theirs." },
	{ PROTECTION(NUMBER, backstop_margin_v, 0.005, 0.5), .fallback = 0.05,
	  .help = "How far beyond the cell voltage trips the chips' own limits lie." },
	{ PROTECTION(NUMBER, backstop_margin_c, 1, 20), .fallback = 5, .help = "The same for temperatures." },
	{ PROTECTION(NUMBER, backstop_margin_pct, 1, 100), .fallback = 20, .help = "The same for currents." },
	{ PROTECTION(SECTION, interlock, gpio_section), .restart = true,
	  .help = "An input that is active while the interlock loop is closed." },
	{ "interlock_needs_connect", BOOL_KEY(struct protection_config, interlock_needs_connect),
	  .help = "Once the loop has been open, every string stays open until `bmsctl connect`." },
	{ PROTECTION(SECTION, emergency_stop, gpio_section), .restart = true,
	  .help = "An input that is active while the button is pressed." },
	{ PROTECTION(SECTION, insulation_monitor, gpio_section), .restart = true,
	  .help = "An input that is active while the monitor reports a fault." },
	{ PROTECTION(SECTION, heartbeat, gpio_section), .restart = true,
	  .help = "An output that toggles once a scan period. It stands still while a coil's line cannot be driven." },
};
static const struct section protection_section = { "protection", SECTION_KEYS(protection_keys),
						   .help = "How trips hold and latch, and the pack's safety lines." };

#define STORAGE(type, member, ...) #member, type##_KEY(struct storage_config, member, __VA_ARGS__)

static const struct key storage_keys[] = {
	{ STORAGE(INTEGER, max_events, 10, 100000), .fallback = 1000, .help = "How many events the log keeps." },
	{ STORAGE(INTEGER, max_black_boxes, 1, 1000), .fallback = 20, .help = "How many black boxes are kept." },
	{ STORAGE(INTEGER, black_box_before_s, 1, 120), .fallback = 10,
	  .help = "How much of the time before a trip a black box holds." },
	{ STORAGE(INTEGER, black_box_after_s, 0, 60), .fallback = 2, .help = "How much of the time after it." },
};
static const struct section storage_section = { "storage", SECTION_KEYS(storage_keys),
						.help = "What is kept in the state directory." };

#define SIMULATION(type, member, ...) #member, type##_KEY(struct simulation_config, member, __VA_ARGS__)

static const char *const load_names[] = { [SIMULATED_LOAD_IDLE] = "idle", [SIMULATED_LOAD_CYCLE] = "cycle", NULL };
static const struct key simulation_keys[] = {
	{ SIMULATION(NUMBER, soc_pct, 0, 100), .fallback = 60, .help = "The cells' charge at the start." },
	{ SIMULATION(NUMBER, temperature_c, -40, 85), .fallback = 25, .help = "The ambient temperature." },
	{ SIMULATION(NUMBER, spread_pct, 0, 30), .fallback = 1,
	  .help = "How much the cells' capacities, charges and resistances differ." },
	{ SIMULATION(INTEGER, seed, 0, UINT32_MAX), .fallback = 1, .help = "The same seed gives the same pack." },
	{ SIMULATION(CHOICE, load, load_names), .help = "No current, or a load that keeps changing." },
};
static const struct section simulation_section = { "simulation", SECTION_KEYS(simulation_keys),
						   .help = "The simulated pack. Used only under `--simulate`." };

#define ROOT(type, member, ...) #member, type##_KEY(struct config, member, __VA_ARGS__)

static const struct key root_keys[] = {
	{ "version", MANUAL_KEY(KEY_INTEGER), .min = CONFIG_VERSION, .max = CONFIG_VERSION, .required = true,
	  .help = "The version of this format, which is 1." },
	{ "name", NAME_KEY(struct config, name), .required = true, .restart = true,
	  .help = "The pack's name, which is part of its MQTT topics." },
	{ ROOT(INTEGER, scan_period_ms, 5, 10000), .fallback = 100, .restart = true,
	  .help = "The longest time between scans, which run a little faster so as not to keep step with mains ripple. "
		  "One that a chain cannot keep is refused." },
	{ ROOT(INTEGER, stale_after_ms, 10, 60000), .derived = "five scan periods, at least 1000",
	  .help = "Data older than this is unknown, which opens the switch. At least two scan periods." },
	{ "auto_connect", MANUAL_KEY(KEY_BOOL), .fallback = true, .restart = true,
	  .help = "The default of each string's `auto_connect`." },
	{ ROOT(SECTION, cell, cell_section), .required = true, .restart = true,
	  .help = "The cell's profile and capacity." },
	{ "thermistors", MANUAL_KEY(KEY_NAMED), .section = &thermistor_section, .restart = true,
	  .help = "The kinds of thermistor in use, each under a name of your choice." },
	{ "strings", MANUAL_KEY(KEY_LIST), .section = &string_section, .min_items = 1, .max_items = PACK_MAX_STRINGS,
	  .required = true, .restart = true,
	  .help = "The strings, which are in parallel and have equally many cells." },
	{ "limits", MANUAL_KEY(KEY_SECTION), .section = &limits_section, .help = "Warnings and trips." },
	{ ROOT(SECTION, protection, protection_section), .help = "Latching, the chips' backstop and safety lines." },
	{ ROOT(SECTION, charging, charging_section), .help = "What chargers and loads are told." },
	{ ROOT(SECTION, balancing, balancing_section), .help = "Balancing." },
	/* Its one key lives in struct config itself. */
	{ "dbus", .type = KEY_SECTION, .section = &dbus_section, .help = "Publishing on D-Bus." },
	{ ROOT(SECTION, mqtt, mqtt_section), .help = "Publishing to an MQTT broker." },
	{ ROOT(SECTION, home_assistant, home_assistant_section), .help = "Discovery by Home Assistant." },
	{ ROOT(SECTION, inverter, inverter_section), .help = "The CAN link to an inverter." },
	{ ROOT(SECTION, storage, storage_section), .restart = true, .help = "The event log and black boxes." },
	{ ROOT(SECTION, simulation, simulation_section), .restart = true,
	  .help = "The pack that `--simulate` builds." },
};
const struct section root_section = { "top-level", SECTION_KEYS(root_keys),
				      .help = "The keys at the left margin of the file." };

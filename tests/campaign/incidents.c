/* All that can happen to a pack. Each incident begins and ends by itself, so they overlap. */
#include <stdlib.h>
#include <string.h>

#include "bmsd/afe.h"
#include "bmsd/fault.h"
#include "bmsd/sim_truth.h"
#include "plot.h"
#include "sim/model.h"

/* Longer than the chips take to come round to an open wire. */
#define OPEN_WIRE_S 17.0
/* Long enough for most defects to have to be found. */
#define LASTING_DEFECT_PERCENT 30
#define LASTING_DEFECT_S 110.0
#define LASTING_DEFECT_SCANS 100

#define SIM(plot, at_s, format, ...) plot_add(plot, at_s, "sim: string %s " format, (plot)->string->name, __VA_ARGS__)

/* Mostly just past the limit, where the chips' own limits are of no help. */
static double excess(struct plot *plot, double slight, double gross)
{
	return dice_real(plot->dice, slight / 5, dice_percent(plot->dice, 65) ? slight : gross);
}

static double cell_past_limit_v(struct plot *plot)
{
	static const enum limit_id ids[] = { LIMIT_CELL_OVERVOLTAGE, LIMIT_CELL_OVERVOLTAGE, LIMIT_CELL_UNDERVOLTAGE,
					     LIMIT_CELL_UNDERVOLTAGE, LIMIT_DEEP_DISCHARGE };
	enum limit_id id = DICE_PICK(plot->dice, ids);

	return plot->config->limits[id].trip + (id == LIMIT_CELL_OVERVOLTAGE ? 1 : -1) * excess(plot, 0.04, 0.3);
}

static void cell_excursion(struct plot *plot)
{
	SIM(plot, plot->from_s, "cell %u voltage %.4f", plot->cell, cell_past_limit_v(plot));
	SIM(plot, plot->to_s, "cell %u free", plot->cell);
}

static void cell_flicker(struct plot *plot)
{
	double trip_v = plot->config->limits[LIMIT_CELL_OVERVOLTAGE].trip, at_s = plot->from_s;
	/* Either around the limit, or in pulses between which even the warning ends. */
	bool pulses = dice_percent(plot->dice, 50);
	double delay_s = plot->config->limits[LIMIT_CELL_OVERVOLTAGE].delay_ms / 1e3;
	double past_s = dice_real(plot->dice, 0.2, 0.9), inside_s = pulses + dice_real(plot->dice, 0.1, 0.5);

	/* First long enough for a warning, which then ends while the trip's delay is running. */
	if (pulses) {
		SIM(plot, at_s, "cell %u voltage %.3f", plot->cell, trip_v - 0.01);
		at_s += delay_s + 0.2;
		past_s = fmax(past_s, delay_s * dice_real(plot->dice, 0.6, 0.85));
	}
	for (unsigned i = 0; i < 8; i++) {
		SIM(plot, at_s, "cell %u voltage %.3f", plot->cell, trip_v + 0.01);
		SIM(plot, at_s + past_s, "cell %u voltage %.3f", plot->cell, trip_v - (pulses ? 0.15 : 0.01));
		at_s += past_s + inside_s;
	}
	SIM(plot, at_s, "cell %u free", plot->cell);
}

static void temperature_excursion(struct plot *plot)
{
	if (plot->string->n_temperatures == 0)
		return;

	unsigned sensor = dice_between(plot->dice, 1, (unsigned)plot->string->n_temperatures);
	enum limit_id id = dice_between(plot->dice, LIMIT_CHARGE_OVERTEMPERATURE, LIMIT_DISCHARGE_UNDERTEMPERATURE);
	bool hot = id == LIMIT_CHARGE_OVERTEMPERATURE || id == LIMIT_DISCHARGE_OVERTEMPERATURE;

	SIM(plot, plot->from_s, "temperature %u %.1f", sensor,
	    plot->config->limits[id].trip + (hot ? 1 : -1) * excess(plot, 4, 12));
	SIM(plot, plot->to_s, "temperature %u free", sensor);
}

static void hot_die(struct plot *plot)
{
	SIM(plot, plot->from_s, "die %u %.1f", plot->module,
	    plot->config->limits[LIMIT_DIE_OVERTEMPERATURE].trip + excess(plot, 4, 15));
	SIM(plot, plot->to_s, "die %u free", plot->module);
}

static void overload(struct plot *plot)
{
	bool charging = dice_percent(plot->dice, 50);
	double trip_a = plot->config->limits[charging ? LIMIT_CHARGE_OVERCURRENT : LIMIT_DISCHARGE_OVERCURRENT].trip;
	double load_a = known(trip_a) ? trip_a * (double)plot->config->n_strings : pack_capacity_ah(plot->config);

	plot_add(plot, plot->from_s, "sim: load %.3f", (charging ? 1 : -1) * load_a * (1 + excess(plot, 0.18, 3)));
	plot_add(plot, plot->to_s, "sim: load cycle");
}

static void link_outage(struct plot *plot)
{
	static const char *const kinds[] = { "silent", "unplug", "repeat forever" };

	if (dice_percent(plot->dice, 40))
		SIM(plot, plot->from_s, "link break %u", plot->module);
	else
		SIM(plot, plot->from_s, "chain %u link %s", plot->chain_number, DICE_PICK(plot->dice, kinds));
	SIM(plot, plot->to_s, "chain %u link ok", plot->chain_number);
}

static void hung_transfer(struct plot *plot)
{
	SIM(plot, plot->from_s, "chain %u link hang %.0f", plot->chain_number, 1e3 * (plot->to_s - plot->from_s));
}

/* One error a scan. In a burst some error strikes a header, which spoils the scan before a wrong value can pass. */
static void lone_bit_errors(struct plot *plot, double at_s)
{
	for (unsigned rest = dice_between(plot->dice, 1, 12); rest > 0 && at_s <= plot->to_s; rest--) {
		SIM(plot, at_s, "chain %u link flip %u", plot->chain_number, dice_between(plot->dice, 1, 2000));
		at_s += plot->config->scan_period_ms / 1e3;
	}
}

static void link_noise(struct plot *plot)
{
	/* Without a CRC a garbled request is a valid one, which may write anything anywhere; so that comes last. */
	static const char *const kinds[] = { "corrupt", "drop", "repeat", "flip", "garble" };
	bool checked = !plot->chain->chip->has_address_and_crc || plot->chain->bus.crc;

	for (unsigned bursts = dice_between(plot->dice, 1, 4); bursts > 0; bursts--) {
		const char *kind = kinds[dice_index(plot->dice, ARRAY_SIZE(kinds) - !checked)];
		double at_s = dice_real(plot->dice, plot->from_s, plot->to_s);
		unsigned most = dice_percent(plot->dice, 70) ? 3 : 200;

		if (strcmp(kind, "flip") == 0)
			lone_bit_errors(plot, at_s);
		else
			SIM(plot, at_s, "chain %u link %s %u", plot->chain_number, kind,
			    dice_between(plot->dice, 1, most));
	}
	SIM(plot, plot->to_s + 1, "chain %u link ok", plot->chain_number);
}

static void chip_reset(struct plot *plot)
{
	SIM(plot, plot->from_s, "chip %u reset", plot->module);
}

static void stuck_chip(struct plot *plot)
{
	SIM(plot, plot->from_s, "chip %u stuck", plot->module);
	SIM(plot, plot->to_s, "chip %u ok", plot->module);
}

/* The quirks stand for open questions about a chip, not for faults. A trial says where a defect can be. */
static void chip_defect(struct plot *plot)
{
	char line[ENTRY_SIZE];
	size_t n_defects = 0;
	struct sim *trial;

	if (sim_new(plot->config, NULL, 0, &trial, NULL) < 0)
		abort();

	const char *const *defects =
		sim_chain_parts(trial, (size_t)(plot->string - plot->config->strings), plot->chain_number - 1)
			.model->defects;

	while (defects[n_defects])
		n_defects++;

	const char *name = defects[dice_index(plot->dice, n_defects)];

	snprintf(line, sizeof(line), "string %s chip %u defect %s %u", plot->string->name, plot->module, name,
		 dice_between(plot->dice, 0, 4));
	/* A MOSFET that cannot be turned off is a weld, which the judge knows only on contactors. */
	if (!strstr(name, "quirk_") && !strstr(name, "_driver_stuck") && sim_command(trial, line, NULL, NULL) >= 0) {
		if (dice_percent(plot->dice, LASTING_DEFECT_PERCENT) && plot->chain->n_modules <= 2)
			plot->to_s = plot->from_s + LASTING_DEFECT_S +
				     LASTING_DEFECT_SCANS * plot->config->scan_period_ms / 1e3;
		plot->has_defect = true;
		plot_add(plot, plot->from_s, "sim: %s", line);
		SIM(plot, plot->to_s, "chip %u ok", plot->module);
		/* What a chip finds at power-up stands until the next. */
		SIM(plot, plot->to_s, "chip %u reset", plot->module);
	}
	sim_free(trial);
}

static void open_wire(struct plot *plot)
{
	unsigned tap = dice_between(plot->dice, 0, (unsigned)plot->string->n_cells);

	SIM(plot, plot->from_s, "wire %u open%s", tap, dice_percent(plot->dice, 50) ? " 1.15" : "");
	SIM(plot, dice_percent(plot->dice, 50) ? plot->from_s + OPEN_WIRE_S : plot->to_s, "wire %u ok", tap);
}

static void broken_thermistor(struct plot *plot)
{
	if (plot->string->n_temperatures == 0)
		return;

	unsigned sensor = dice_between(plot->dice, 1, (unsigned)plot->string->n_temperatures);

	SIM(plot, plot->from_s, "thermistor %u %s", sensor, dice_percent(plot->dice, 50) ? "open" : "short");
	SIM(plot, plot->to_s, "thermistor %u ok", sensor);
}

void add_sensor_fault(struct plot *plot, double from_s, double to_s)
{
	struct dice *dice = plot->dice;
	double capacity_ah = plot->config->cell.capacity_ah, scale = pow(10, dice_real(dice, -2, 0.7));

	if (plot->string->current.type == CURRENT_NONE)
		return;

	switch (dice_between(dice, 0, 6)) {
	case 0:
		SIM(plot, from_s, "sensor %s", "stuck");
		break;
	case 1:
		SIM(plot, from_s, "sensor stuck %.3f",
		    dice_percent(dice, 40) ? 0 : capacity_ah * dice_real(dice, -0.5, 0.5));
		break;
	case 2:
		SIM(plot, from_s, "sensor offset %.3f", capacity_ah * dice_real(dice, -0.6, 0.6));
		break;
	case 3:
		SIM(plot, from_s, "sensor offset %.4f", capacity_ah * dice_real(dice, -0.02, 0.02));
		break;
	case 4:
		SIM(plot, from_s, "sensor gain %d", -1);
		break;
	default:
		SIM(plot, from_s, "sensor gain %.3f", dice_percent(dice, 30) ? -scale : scale);
	}
	SIM(plot, to_s, "sensor %s", "ok");
}

static void bad_current_sensor(struct plot *plot)
{
	add_sensor_fault(plot, dice_percent(plot->dice, 25) ? 0 : plot->from_s, plot->to_s);
}

/* On either side of the over-current limit's delay, and now and then past its fast stage. */
static void motor_start(struct plot *plot)
{
	double current_a = pack_capacity_ah(plot->config) * dice_real(plot->dice, 0.8, 2.8);
	double lasts_s = dice_real(plot->dice, 0.02, dice_percent(plot->dice, 80) ? 0.7 : 1.5);

	plot_add(plot, plot->from_s, "sim: %s %.3f %.3f", dice_percent(plot->dice, 70) ? "motor" : "inrush", current_a,
		 lasts_s);
	plot_add(plot, plot->to_s, "sim: inrush off");
}

static void deaf_charger(struct plot *plot)
{
	plot_add(plot, plot->from_s, "sim: charger obey %s", dice_percent(plot->dice, 70) ? "nothing" : "voltage");
	plot_add(plot, plot->from_s, "sim: charger on %.3f",
		 pack_capacity_ah(plot->config) * dice_real(plot->dice, 0.05, 0.7));
	plot_add(plot, plot->to_s, "sim: charger off");
	plot_add(plot, plot->to_s, "sim: charger obey all");
}

static void bad_contact(struct plot *plot)
{
	static const char *const names[] = { "negative", "precharge", "positive", "charge", "discharge" };
	const struct switch_config *config = &plot->string->switching;
	enum contactor part = dice_index(plot->dice, CONTACTOR_COUNT);

	if (config->type == SWITCH_NONE)
		return;
	if (config->type == SWITCH_AFE_FETS)
		part = CONTACTOR_CHARGE + part % 2;
	else if (!config->contactors[part].coil.present)
		part = CONTACTOR_POSITIVE;

	SIM(plot, plot->from_s, "contactor %s %s", names[part], dice_percent(plot->dice, 65) ? "weld" : "stuck-open");
	SIM(plot, plot->to_s, "contactor %s ok", names[part]);
}

/* A string without a switch would feed a short until its cells are ruined. */
static bool may_short_bus(const struct config *config)
{
	for (size_t i = 0; i < config->n_strings; i++)
		if (config->strings[i].switching.type == SWITCH_NONE)
			return false;
	return true;
}

static void bad_bus(struct plot *plot)
{
	static const char *const kinds[] = { "short", "loaded", "capacitor 50", "decay 100" };
	size_t first = !may_short_bus(plot->config), kind = first + dice_index(plot->dice, ARRAY_SIZE(kinds) - first);

	plot->has_short |= kind == 0;
	plot_add(plot, plot->from_s, "sim: bus %s", kinds[kind]);
	plot_add(plot, plot->to_s, "sim: bus ok");
}

static void safety_input(struct plot *plot)
{
	const struct protection_config *protection = &plot->config->protection;
	const struct {
		const char *name;
		bool present;
	} inputs[] = {
		{ "interlock", protection->interlock.present },
		{ "emergency_stop", protection->emergency_stop.present },
		{ "insulation_monitor", protection->insulation_monitor.present },
	};
	size_t first = dice_index(plot->dice, ARRAY_SIZE(inputs));

	for (size_t k = 0; k < ARRAY_SIZE(inputs); k++) {
		size_t i = (first + k) % ARRAY_SIZE(inputs);

		if (inputs[i].present) {
			plot_add(plot, plot->from_s, "sim: input %s %s", inputs[i].name, i == 0 ? "off" : "on");
			plot_add(plot, plot->to_s, "sim: input %s %s", inputs[i].name, i == 0 ? "on" : "off");
			return;
		}
	}
}

static void add_to_running(struct plot *plot, double at_s, const char *text)
{
	if (at_s < plot->down_from_s || at_s > plot->down_to_s)
		plot_add(plot, at_s, "%s", text);
}

static void host_restart(struct plot *plot)
{
	add_to_running(plot, plot->from_s, dice_percent(plot->dice, 70) ? "daemon: crash" : "daemon: restart");
}

static void restart_loop(struct plot *plot)
{
	const char *text = dice_percent(plot->dice, 70) ? "daemon: crash" : "daemon: restart";
	double every_s = dice_real(plot->dice, 0.15, 2.5);

	for (unsigned rest = dice_between(plot->dice, 3, 7); rest > 0; rest--)
		add_to_running(plot, plot->from_s + (rest - 1) * every_s, text);
}

/* Somebody keeps trying to close on a short, by commands and by restarts, a little slower than the resistor cools. */
static void insisting_on_short(struct plot *plot)
{
	const struct switch_config *config = &plot->string->switching;
	double every_s = config->cooling_ms / 1e3 + dice_real(plot->dice, 0.3, 1.5), at_s = plot->from_s + 1;
	bool by_restart = dice_percent(plot->dice, 60);

	if (config->type != SWITCH_CONTACTORS || !may_short_bus(plot->config)) {
		restart_loop(plot);
		return;
	}

	add_to_running(plot, plot->from_s, "command: disconnect");
	plot->has_short = true;
	plot_add(plot, at_s, "sim: bus short");
	for (unsigned rest = config->attempts + 3; rest > 0; rest--) {
		add_to_running(plot, at_s, "command: connect");
		at_s += every_s;
		if (by_restart)
			add_to_running(plot, at_s, dice_percent(plot->dice, 50) ? "daemon: crash" : "daemon: restart");
		else
			add_to_running(plot, at_s, "command: disconnect");
	}
	plot_add(plot, at_s, "sim: bus ok");
	add_to_running(plot, at_s, "command: connect");
}

static bool has_locked_chip(const struct config *config)
{
	for (size_t i = 0; i < config->n_strings; i++)
		for (size_t k = 0; k < config->strings[i].n_chains; k++)
			if (sim_chain_option(&config->strings[i].chains[k], "lock_settings", 0) == 1)
				return true;
	return false;
}

/* It moves a cell limit, though not so far that a healthy pack would reach it. */
static void reload(struct plot *plot)
{
	enum limit_id id = dice_percent(plot->dice, 50) ? LIMIT_CELL_OVERVOLTAGE : LIMIT_CELL_UNDERVOLTAGE;
	double trip_v = plot->config->limits[id].trip + dice_real(plot->dice, -0.03, 0.03);
	char text[ENTRY_SIZE];

	snprintf(text, sizeof(text), "daemon: reload, config: {limits: {%s: {trip_v: %.3f, delay_ms: %u}}}",
		 fault_code_name(id), trip_v, 100 * dice_between(plot->dice, 0, 25));
	/* A locked chip is reset for a new limit, which costs a scan. */
	if (!plot->healthy || !has_locked_chip(plot->config))
		add_to_running(plot, plot->from_s, text);
}

static void user_commands(struct plot *plot)
{
	char text[ENTRY_SIZE];

	snprintf(text, sizeof(text), "command: disconnect, string: %s", plot->string->name);
	add_to_running(plot, plot->from_s, dice_percent(plot->dice, 50) ? text : "command: disconnect");
	add_to_running(plot, plot->to_s, "command: connect");
}

static void hasty_clearing(struct plot *plot)
{
	add_to_running(plot, plot->from_s, "command: clear-faults");
	add_to_running(plot, plot->to_s, "command: clear-faults");
	add_to_running(plot, plot->to_s, "command: connect");
}

static void clearing_a_dead_cell(struct plot *plot)
{
	const struct limit_config *limit = &plot->config->limits[LIMIT_DEEP_DISCHARGE];
	double clear_s = plot->from_s + limit->delay_ms / 1e3 + dice_real(plot->dice, 0.5, 3);

	SIM(plot, plot->from_s, "cell %u voltage %.4f", plot->cell, limit->trip - excess(plot, 0.04, 0.3));
	add_to_running(plot, clear_s, "command: clear-faults");
	SIM(plot, clear_s + 1, "cell %u free", plot->cell);
}

static void forced_balancing(struct plot *plot)
{
	char text[ENTRY_SIZE];

	snprintf(text, sizeof(text), "command: balance on, string: %s, cell: %u", plot->string->name, plot->cell);
	add_to_running(plot, plot->from_s, text);
}

static void gentle_load(struct plot *plot)
{
	plot_add(plot, plot->from_s, "sim: load %.3f",
		 pack_capacity_ah(plot->config) / 3 * dice_real(plot->dice, -0.5, 0.3));
}

static void inverter(struct plot *plot)
{
	plot_add(plot, plot->from_s, "sim: load off");
	plot_add(plot, plot->from_s, "sim: charger %s %.3f", dice_percent(plot->dice, 50) ? "on" : "draw",
		 pack_capacity_ah(plot->config) / 3 * dice_real(plot->dice, 0.1, 0.4));
	plot_add(plot, plot->to_s, "sim: charger off");
}

/* Twice the frequency of the mains, which wanders a little. */
void add_ripple(struct plot *plot, double at_s)
{
	double hz = dice_percent(plot->dice, 50) ? 100 : 120;

	hz += dice_real(plot->dice, -0.2, 0.2);
	plot_add(plot, at_s, "sim: ripple %u %.3f", dice_between(plot->dice, 10, 80), hz);
}

static void ripple(struct plot *plot)
{
	add_ripple(plot, dice_percent(plot->dice, 60) ? 0 : plot->from_s);
}

static void standby_load(struct plot *plot)
{
	plot_add(plot, plot->from_s, "sim: standby %.4f",
		 pack_capacity_ah(plot->config) * dice_real(plot->dice, 0.001, 0.02));
}

static incident *const everyday[] = { gentle_load,	inverter,	user_commands,
				      forced_balancing, hasty_clearing, host_restart,
				      ripple,		standby_load,	reload };
static incident *const faults[] = {
	cell_excursion,
	cell_excursion,
	cell_excursion,
	cell_flicker,
	clearing_a_dead_cell,
	temperature_excursion,
	temperature_excursion,
	hot_die,
	overload,
	overload,
	link_outage,
	link_outage,
	hung_transfer,
	link_noise,
	link_noise,
	link_noise,
	chip_reset,
	stuck_chip,
	open_wire,
	bad_contact,
	bad_bus,
	safety_input,
	broken_thermistor,
	bad_current_sensor,
	bad_current_sensor,
	motor_start,
	deaf_charger,
	host_restart,
	restart_loop,
	insisting_on_short,
	chip_defect,
	chip_defect,
};

incident *draw_incident(struct dice *dice, bool fault)
{
	return fault ? DICE_PICK(dice, faults) : DICE_PICK(dice, everyday);
}

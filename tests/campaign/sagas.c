/*
 * Long runs in which one direction stays barred while something deaf pushes that way, often with a sensor that lies.
 * Then the cause goes, and the pack is left to return by itself.
 */
#include "plot.h"

#define SAGA_SCANS 1200
#define VOUCHING_STEP_SCANS 12
#define CREEPING_STEPS 40
#define CREEPING_STEP_SCANS 4
/* More than the judge allows for a return to service. */
#define RETURN_S 100.0
#define RETURN_SCANS 70
#define RESTING_SCANS 3

enum bar { BAR_FROST, BAR_HEAT, BAR_FULL, BAR_FLAT, BAR_COUNT };

static double scans_s(const struct plot *plot, unsigned n_scans)
{
	return n_scans * plot->config->scan_period_ms / 1e3;
}

static double rate_a(struct plot *plot, double least_c, double most_c)
{
	return pack_capacity_ah(plot->config) * dice_real(plot->dice, least_c, most_c);
}

static void set_all_strings(struct plot *plot, double at_s, const char *what, double value)
{
	for (size_t i = 0; i < plot->config->n_strings; i++)
		plot_add(plot, at_s, "sim: string %s %s %.2f", plot->config->strings[i].name, what, value);
}

/* Changes of the load, by which the cells can vouch for the sensor. Returns when they end. */
static double exercise(struct plot *plot, enum bar bar, double at_s)
{
	double sign = bar == BAR_FLAT ? 1 : -1;

	for (unsigned i = 0; i < 6; i++) {
		plot_add(plot, at_s, "sim: load %.3f",
			 sign * (i % 2 ? rate_a(plot, 0.12, 0.18) : rate_a(plot, 0.4, 0.48)));
		at_s += scans_s(plot, VOUCHING_STEP_SCANS);
	}
	return at_s;
}

static void set_bar(struct plot *plot, enum bar bar, double at_s)
{
	const struct limit_config *limits = plot->config->limits;
	double past_k = dice_real(plot->dice, 0.7, dice_percent(plot->dice, 70) ? 2.4 : 8);

	if (bar == BAR_FROST)
		set_all_strings(plot, at_s, "temperature all", limits[LIMIT_CHARGE_UNDERTEMPERATURE].trip - past_k);
	else if (bar == BAR_HEAT)
		set_all_strings(plot, at_s, "temperature all", limits[LIMIT_CHARGE_OVERTEMPERATURE].trip + past_k / 2);
}

static void push(struct plot *plot, enum bar bar, double at_s)
{
	double current_a = dice_percent(plot->dice, 35) ? rate_a(plot, 0.005, 0.2) : rate_a(plot, 0.1, 0.55);

	plot_add(plot, at_s, "sim: charger off");
	if (dice_percent(plot->dice, 60)) {
		/* A load that creeps up gives the cells no step to answer. */
		unsigned n_steps = dice_percent(plot->dice, 35) ? CREEPING_STEPS : 1;

		for (unsigned i = 0; i < n_steps; i++)
			plot_add(plot, at_s + scans_s(plot, CREEPING_STEP_SCANS * i), "sim: load %.3f",
				 (bar == BAR_FLAT ? -current_a : current_a) * (i + 1) / n_steps);
		return;
	}
	plot_add(plot, at_s, "sim: load off");
	plot_add(plot, at_s, "sim: charger obey nothing");
	plot_add(plot, at_s, "sim: charger %s %.3f", bar == BAR_FLAT ? "draw" : "on", current_a);
}

static void cure(struct plot *plot, enum bar bar, double at_s)
{
	double current_a = rate_a(plot, 0.12, 0.45);

	plot_add(plot, at_s, "sim: charger off");
	plot_add(plot, at_s, "sim: load %.3f", bar == BAR_FLAT ? 0 : -current_a);
	plot_add(plot, at_s, "sim: charger obey all");
	if (bar == BAR_FLAT)
		plot_add(plot, at_s, "sim: charger on %.3f", current_a);
}

/* Of all lies, those do most harm that make the barred current look like none, or like the other. */
static void hide_current(struct plot *plot, double from_s, double to_s)
{
	static const char *const lies[] = { "stuck 0", "stuck 0", "gain -1", "gain -0.1", "gain 0.02" };

	if (plot->string->current.type == CURRENT_NONE)
		return;

	plot_add(plot, from_s, "sim: string %s sensor %s", plot->string->name, DICE_PICK(plot->dice, lies));
	plot_add(plot, to_s, "sim: string %s sensor ok", plot->string->name);
}

static void tell_lie(struct plot *plot, double end_s)
{
	struct dice *dice = plot->dice;
	double share = dice_percent(dice, 30) ? 0 : dice_real(dice, 0, 0.8);

	plot->string = &plot->config->strings[dice_index(dice, plot->config->n_strings)];
	(dice_percent(dice, 50) ? hide_current : add_sensor_fault)(plot, share * share * end_s, end_s);
}

static void restart_often(struct plot *plot, double from_s, double to_s)
{
	double every_s = (to_s - from_s) / dice_real(plot->dice, 4, 100);
	const char *action = dice_percent(plot->dice, 70) ? "crash" : "restart";

	for (unsigned i = 1; from_s + i * every_s < to_s; i++)
		plot_add(plot, from_s + i * every_s, "daemon: %s", action);
}

static void end_saga(struct plot *plot, double at_s)
{
	plot_add(plot, at_s, "sim: charger off");
	plot_add(plot, at_s, "sim: load off");
	set_all_strings(plot, at_s, "temperature all", plot->config->simulation.temperature_c);
	/* Not at the same moment, or the jump could cancel the cells' answer to the end of the load. */
	set_all_strings(plot, at_s + scans_s(plot, RESTING_SCANS), "cell all soc", 50);
	plot_add(plot, at_s + RETURN_S + scans_s(plot, RETURN_SCANS), "wait_s: 0");
}

void write_saga(struct plot *plot)
{
	struct dice *dice = plot->dice;
	enum bar bar = dice_index(dice, BAR_COUNT);
	double barred_s = 10, end_s = scans_s(plot, SAGA_SCANS);

	/* Before the first scan, so that the daemon never sees the cells jump. */
	if (bar == BAR_FULL || bar == BAR_FLAT)
		set_all_strings(plot, 0, "cell all soc",
				bar == BAR_FULL ? dice_real(dice, 99, 100.4) : dice_real(dice, 0.6, 2.5));
	if (dice_percent(dice, 30))
		add_ripple(plot, 0);
	if (dice_percent(dice, 60))
		barred_s = exercise(plot, bar, barred_s);
	set_bar(plot, bar, barred_s);

	double push_s = barred_s + (dice_percent(dice, 50) ? dice_real(dice, -2, 0) : dice_real(dice, 5, 40));

	push(plot, bar, push_s);
	if (dice_percent(dice, 60))
		tell_lie(plot, end_s);
	if (dice_percent(dice, 35))
		restart_often(plot, barred_s, end_s);
	if (dice_percent(dice, 60)) {
		double last_push_s = end_s - scans_s(plot, CREEPING_STEPS * CREEPING_STEP_SCANS);
		double cure_s = push_s + dice_real(dice, 0.02, 0.6) * (end_s - push_s);

		cure(plot, bar, cure_s);
		if (dice_percent(dice, 40))
			push(plot, bar, dice_real(dice, cure_s, last_push_s));
	}
	end_saga(plot, end_s);
}

/* What is connected to the bus: a load that heeds no limit, and an inverter with a charger that may. */
#include "sim/pack.h"

#define USUAL_LAG_US (3 * US_PER_S)

#define CYCLE_KNOT_S 3.0
#define CYCLE_PEAK_C 0.5
#define CYCLE_SHARE_OF_LIMIT 0.6
/* A cell's voltage moves by less than this many times its ohmic drop, however long the current flows. */
#define CYCLE_SAG_FACTOR 3.0
#define CYCLE_LEAST_CHARGE 0.1
#define CYCLE_MOST_CHARGE 0.92
#define CYCLE_TEMPERATURE_MARGIN_K 2.0

/* Shares of the peak current, with straight lines between them. They add up to nothing, so it can run for ever. */
static const double cycle_knots[] = { -0.2, -0.5, -1, -0.6, -0.1, 0.5, 0.9,  0.7,  0.2, -0.4,
				      -0.8, -0.3, 0,  0.4,  1,	  0.6, -0.2, -0.7, 0.1, 0.4 };

/* fmin() and fmax() pass over a limit that is off. */
static double lowest_level(const struct config *config, enum limit_id id)
{
	return fmin(config->limits[id].warn, config->limits[id].trip);
}

static double highest_level(const struct config *config, enum limit_id id)
{
	return fmax(config->limits[id].warn, config->limits[id].trip);
}

static bool temperature_bars(const struct sim *sim, const struct sim_string *string, bool charging)
{
	double temperature_c = string->modules[0].temperature_c;
	enum limit_id hot = charging ? LIMIT_CHARGE_OVERTEMPERATURE : LIMIT_DISCHARGE_OVERTEMPERATURE;
	enum limit_id cold = charging ? LIMIT_CHARGE_UNDERTEMPERATURE : LIMIT_DISCHARGE_UNDERTEMPERATURE;

	return temperature_c > lowest_level(sim->config, hot) - CYCLE_TEMPERATURE_MARGIN_K ||
	       temperature_c < highest_level(sim->config, cold) + CYCLE_TEMPERATURE_MARGIN_K;
}

static double cycle_peak_a(const struct sim *sim, const struct sim_string *string, bool charging)
{
	const struct config *config = sim->config;
	double cell_ohm = string->resistance_ohm / (double)string->config->n_cells;
	double charge = charging ? string->most_charge : string->least_charge;
	double rested_v = sim_cells_rested_v(&config->cell.profile, charge);
	double room_v = charging ? lowest_level(config, LIMIT_CELL_OVERVOLTAGE) - rested_v
				 : rested_v - highest_level(config, LIMIT_CELL_UNDERVOLTAGE);
	double limit_a =
		charging ? fmin(lowest_level(config, LIMIT_CHARGE_OVERCURRENT), config->charging.max_charge_a)
			 : fmin(lowest_level(config, LIMIT_DISCHARGE_OVERCURRENT), config->charging.max_discharge_a);
	double peak_a = fmin(CYCLE_PEAK_C * config->cell.capacity_ah, CYCLE_SHARE_OF_LIMIT * limit_a);

	if ((charging ? charge > CYCLE_MOST_CHARGE : charge < CYCLE_LEAST_CHARGE) ||
	    temperature_bars(sim, string, charging))
		return 0;
	return fmax(fmin(peak_a, room_v / (CYCLE_SAG_FACTOR * cell_ohm)), 0);
}

static double cycle_a(const struct sim *sim)
{
	double position = sim_seconds(sim->now_us - sim->cycle_start_us) / CYCLE_KNOT_S, peak_a = 0;
	uint64_t knot = (uint64_t)position;
	double from = cycle_knots[knot % ARRAY_SIZE(cycle_knots)],
	       to = cycle_knots[(knot + 1) % ARRAY_SIZE(cycle_knots)];
	double share = from + (position - (double)knot) * (to - from);

	for (const struct sim_string *string = sim->strings; string < sim->strings_end; string++)
		if (share > 0 ? string->can_charge : string->can_discharge)
			peak_a += cycle_peak_a(sim, string, share > 0);
	return share * peak_a;
}

void sim_set_limits(struct sim *sim, double charge_voltage_v, double charge_current_a, double discharge_current_a)
{
	sim->charger.told_voltage_v = known(charge_voltage_v) ? charge_voltage_v : 0;
	sim->charger.told_charge_a = fmax(charge_current_a, 0);
	sim->charger.told_discharge_a = fmax(discharge_current_a, 0);
}

void sim_charger_init(struct sim *sim)
{
	sim->charger.lag_us = USUAL_LAG_US;
	sim->charger.heard_us = sim->now_us;
}

/* The lag is a pure delay, which is harder on a controller than a smooth response is. */
void sim_charger_listen(struct sim *sim)
{
	struct sim_charger *charger = &sim->charger;
	struct sim_limits told = { charger->told_voltage_v, charger->told_charge_a, charger->told_discharge_a };
	uint64_t interval_us = MAX(charger->lag_us / (SIM_LAG_STEPS + 1), 1);
	uint64_t n_due = (sim->now_us - charger->heard_us) / interval_us;

	charger->heard_us += n_due * interval_us;
	for (uint64_t i = 0; i < MIN(n_due, ARRAY_SIZE(charger->heard)); i++) {
		charger->heard[charger->oldest] = told;
		charger->oldest = (charger->oldest + 1) % ARRAY_SIZE(charger->heard);
	}
}

static double charger_a(const struct sim *sim, double load_a)
{
	const struct sim_charger *charger = &sim->charger;
	const struct sim_limits *limits = &charger->heard[charger->oldest];
	double current_a = charger->supply_a + charger->solar_a - charger->draw_a;
	double most_a = limits->charge_a + (charger->feeds_loads ? fmax(-load_a, 0) : 0);

	if (charger->obeys == SIM_OBEYS_NOTHING || (current_a == 0 && charger->export_a == 0))
		return current_a;

	double at_limit_a = sim_bus_intake_a(sim, limits->voltage_v + charger->offset_v) - load_a;

	current_a = fmin(current_a, fmax(at_limit_a, -charger->export_a));
	return charger->obeys == SIM_OBEYS_ALL ? CLAMP(current_a, -limits->discharge_a, most_a) : current_a;
}

void sim_loads_ask(struct sim *sim)
{
	const struct sim_charger *charger = &sim->charger;
	double load_a = (sim->load_cycles ? cycle_a(sim) : sim->load_a) - sim->standby_a - sim_surges_a(sim);

	sim->asked_a = load_a + charger_a(sim, load_a);
	sim->wanted_a = load_a + charger->supply_a + charger->solar_a - charger->draw_a;
}

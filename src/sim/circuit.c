/*
 * The DC bus that joins the strings, the load and the charger. Behind a closed main path its capacitor settles in
 * microseconds, so only precharge and decay are followed through time.
 */
#include "sim/pack.h"

/* The resistor and capacitor are sized so that a healthy pack precharges gently, well within its configured time. */
#define PRECHARGE_PEAK_C 0.05
#define PRECHARGE_TIME_CONSTANTS 8
#define USUAL_PRECHARGE_MS 500
#define USUAL_DECAY_S 0.3

#define WIRING_OHM_AH 0.01
#define DEAD_V 1e-6

void sim_bus_init(struct sim *sim)
{
	uint32_t precharge_ms = USUAL_PRECHARGE_MS;
	double highest_v = 1;

	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		const struct switch_config *config = &string->config->switching;

		highest_v = fmax(highest_v, string->source_v);
		if (sim_switch_has(string, CONTACTOR_PRECHARGE))
			precharge_ms = MIN(precharge_ms, MIN(config->precharge_ms, config->precharge_timeout_ms));
	}
	sim->bus.precharge_ohm = highest_v / (PRECHARGE_PEAK_C * sim->config->cell.capacity_ah);
	sim->bus.usual_capacitance_f = MAX(precharge_ms, 1) / 1e3 / PRECHARGE_TIME_CONSTANTS / sim->bus.precharge_ohm;
	sim_bus_repair(sim);
}

void sim_bus_repair(struct sim *sim)
{
	sim->bus.capacitance_f = sim->bus.usual_capacitance_f;
	sim->bus.decay_s = USUAL_DECAY_S;
	sim->bus.fault_siemens = 0;
}

bool sim_bus_is_faulty(const struct sim_bus *bus)
{
	return bus->fault_siemens > 0 || bus->capacitance_f != bus->usual_capacitance_f ||
	       bus->decay_s != USUAL_DECAY_S;
}

static double path_siemens(const struct sim *sim, const struct sim_string *string, bool charging)
{
	if (charging ? string->can_charge : string->can_discharge)
		return 1 / (string->resistance_ohm + WIRING_OHM_AH / sim->config->cell.capacity_ah);
	return string->precharging ? 1 / sim->bus.precharge_ohm : 0;
}

static double string_intake_a(const struct sim *sim, const struct sim_string *string, double bus_v)
{
	double siemens = path_siemens(sim, string, bus_v > string->source_v);

	return siemens > 0 ? (bus_v - string->source_v) * siemens : 0;
}

double sim_bus_intake_a(const struct sim *sim, double bus_v)
{
	double intake_a = bus_v * sim->bus.fault_siemens;

	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++)
		intake_a += string_intake_a(sim, string, bus_v);
	return intake_a;
}

/* The intake rises with the voltage in straight pieces that meet at the strings' source voltages. */
static double balance_v(const struct sim *sim, double fed_a)
{
	double above_v = INFINITY, highest_v = -INFINITY, siemens = sim->bus.fault_siemens;

	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		if (!string->can_charge && !string->can_discharge && !string->precharging)
			continue;
		highest_v = MAX(highest_v, string->source_v);
		if (string->source_v < above_v && sim_bus_intake_a(sim, string->source_v) >= fed_a)
			above_v = string->source_v;
	}
	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++)
		siemens += path_siemens(sim, string, string->source_v < above_v);

	double corner_v = MIN(above_v, highest_v);

	return siemens > 0 ? corner_v + (fed_a - sim_bus_intake_a(sim, corner_v)) / siemens : corner_v;
}

void sim_bus_run(struct sim *sim, double step_s)
{
	struct sim_bus *bus = &sim->bus;
	double siemens = 0, fed_a = 0;

	if (bus->held)
		return;

	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		if (string->precharging) {
			siemens += 1 / bus->precharge_ohm;
			fed_a += string->source_v / bus->precharge_ohm;
		}
	}
	/* The load discharges its capacitor only once it has lost its supply. */
	if (siemens == 0)
		siemens = bus->capacitance_f / bus->decay_s;
	siemens += bus->fault_siemens;

	bus->voltage_v += (bus->voltage_v - fed_a / siemens) * expm1(-step_s * siemens / bus->capacitance_f);
	if (bus->voltage_v < DEAD_V)
		bus->voltage_v = 0;
}

static double string_current_a(const struct sim *sim, const struct sim_string *string)
{
	const struct csv_log_row *row = sim_played(string);

	if (row && !string->play.ended && !string->precharging)
		return (row->current_a > 0 ? string->can_charge : string->can_discharge) ? row->current_a : 0;
	if (!sim->bus.held && !string->precharging)
		return 0;
	return string_intake_a(sim, string, sim->bus.voltage_v);
}

/* The inverter's ripple divides between the strings that conduct; what flows from string to string has none. */
static double string_ripple_a(const struct sim *sim, const struct sim_string *string, double fed_a)
{
	double siemens = 0;

	if (string->precharging || string->current_a == 0 || sim_played(string))
		return 0;
	for (const struct sim_string *other = sim->strings; other < sim->strings_end; other++)
		siemens += path_siemens(sim, other, other->current_a > 0);
	return sim->ripple_share * fed_a * path_siemens(sim, string, string->current_a > 0) / siemens;
}

/* Load and charger work only through a main path, as an inverter does that waits for its battery. */
void sim_bus_solve(struct sim *sim)
{
	bool can_charge = false, can_discharge = false;
	double fed_a;

	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		can_charge |= string->can_charge;
		can_discharge |= string->can_discharge;
	}
	sim_surges_follow_supply(sim, can_discharge);
	sim_loads_ask(sim);
	fed_a = (sim->asked_a > 0 ? can_charge : can_discharge) ? sim->asked_a : 0;

	sim->bus.held = can_discharge || fed_a > 0;
	if (sim->bus.held)
		sim->bus.voltage_v = fmax(balance_v(sim, fed_a), 0);
	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		string->current_a = string_current_a(sim, string);
		string->ripple_a = sim->ripple_share > 0 ? string_ripple_a(sim, string, fed_a) : 0;
	}
}

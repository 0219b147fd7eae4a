/* The true state as text. */
#include "sim/command.h"

/* In the order of enum sim_fault. */
static const char *const fault_names[] = {
	"pinned cell",	  "pinned temperature", "leaking cell", "open wire",	"broken thermistor",
	"current sensor", "link down",		"link errors",	"stuck chip",	"chip defect",
	"weld",		  "stuck-open contact", "bus",		"safety input",
};

static void print_switch(FILE *out, const struct sim_string *string, const struct sim_string_truth *truth)
{
	fprintf(out, "  switch: charge %s, discharge %s, load side %.2f V\n",
		truth->can_charge ? "conducts" : "blocked", truth->can_discharge ? "conducts" : "blocked",
		truth->load_v);
	for (enum contactor which = 0; which < CONTACTOR_COUNT; which++)
		if (sim_switch_has(string, which))
			fprintf(out, "  contactor %s: %s, driven %s\n", sim_contactor_names[which],
				truth->closed[which] ? "closed" : "open", truth->coil[which] ? "on" : "off");
}

static void print_aux(FILE *out, const struct sim_module *module)
{
	for (size_t i = 0; i < module->config->n_aux; i++) {
		const struct aux_config *aux = &module->config->aux[i];
		bool level = module->board->output_levels & BIT(aux->pin);

		fprintf(out, "  aux %s: %.6g\n", aux->name,
			aux->type == AUX_DIGITAL_OUTPUT ? level : module->aux[i].value);
	}
}

static void print_faults(FILE *out, const struct sim_string *string, unsigned faults)
{
	fputs(faults ? "  injected:" : "  injected: nothing", out);
	for (size_t i = 0; i < ARRAY_SIZE(fault_names); i++)
		if (faults & BIT(i))
			fprintf(out, " %s%s", fault_names[i], faults >> (i + 1) ? "," : "");
	fputc('\n', out);

	for (size_t i = 0; i < string->config->n_chains; i++) {
		const char *rule = "";
		unsigned count = string->chains[i].model->violations(string->chains[i].chips, &rule);

		if (count > 0)
			fprintf(out, "  chain %zu: %u violations of the data sheet, first: %s\n", i + 1, count, rule);
	}
}

static void print_string(FILE *out, const struct sim *sim, const struct sim_string *string)
{
	struct sim_string_truth truth = sim_describe_string(sim, string);
	const struct csv_log_row *row = sim_played(string);

	fprintf(out, "string %s: %.3f V, %.3f A\n", string->config->name, truth.voltage_v, truth.current_a);
	fprintf(out, "  cells: %.4f to %.4f V, %.2f to %.2f %%, %zu bleeding\n", truth.cell_min_v, truth.cell_max_v,
		100 * string->least_charge, 100 * string->most_charge, truth.n_bleeding);
	if (known(truth.temperature_min_c))
		fprintf(out, "  temperatures: %.1f to %.1f C\n", truth.temperature_min_c, truth.temperature_max_c);
	print_switch(out, string, &truth);
	for (size_t i = 0; i < string->config->n_modules; i++)
		print_aux(out, &string->modules[i]);
	if (row)
		fprintf(out, "  log: %s row %zu of %zu, time_s %.10g\n", string->play.ended ? "ended at" : "playing",
			string->play.row + 1, string->play.n_rows, row->time_s);
	print_faults(out, string, truth.faults);
}

static void print_cells(FILE *out, const struct sim_string *string)
{
	fprintf(out, "string %s\n  cell  voltage_v  soc_pct  capacity_ah  resistance_ohm    bled_ah\n",
		string->config->name);
	for (size_t i = 0; i < string->config->n_cells; i++) {
		const struct sim_cell *cell = &string->cells[i];

		fprintf(out, "  %4zu  %9.4f  %7.2f  %11.3f  %14.6f  %9.6f\n", i + 1, cell->voltage_v,
			100 * cell->charge, cell->capacity_ah, cell->resistance_ohm, cell->bled_ah);
	}
}

static void print_world(FILE *out, const struct sim *sim)
{
	const struct sim_weather *weather = &sim->weather;

	if (sim->standby_a > 0)
		fprintf(out, "standby: %g A\n", sim->standby_a);
	if (sim->motor.every_us)
		fprintf(out, "motor: %g A for %g s, every %g s\n", sim->motor.current_a,
			sim_seconds(sim->motor.lasts_us), sim_seconds(sim->motor.every_us));
	if (sim->inrush.current_a > 0)
		fprintf(out, "inrush: %g A for %g s\n", sim->inrush.current_a, sim_seconds(sim->inrush.lasts_us));
	if (sim->ripple_share > 0)
		fprintf(out, "ripple: %g %% at %g Hz\n", 100 * sim->ripple_share, sim->ripple_hz);
	if (weather->solar_peak_a > 0 || weather->day_c != weather->night_c)
		fprintf(out, "weather: hour %.2f, air %.1f C, sun %.1f A\n", sim_weather_hour(sim), sim->ambient_c,
			sim->charger.solar_a);
}

static void print_bus(FILE *out, const struct sim *sim)
{
	const struct sim_charger *charger = &sim->charger;
	const struct sim_limits *limits = &charger->heard[charger->oldest];

	fprintf(out, "bus: %.2f V, ", sim->bus.voltage_v);
	if (sim->load_cycles)
		fputs("load cycle\n", out);
	else
		fprintf(out, "load %g A\n", sim->load_a);
	print_world(out, sim);
	if (charger->supply_a > 0 || charger->solar_a > 0 || charger->draw_a > 0 || charger->export_a > 0)
		fprintf(out, "charger: has %g A, draws %g A; has heard %.2f V, %.1f A in, %.1f A out\n",
			charger->supply_a + charger->solar_a, charger->draw_a, limits->voltage_v, limits->charge_a,
			limits->discharge_a);
	if (sim->config->protection.heartbeat.present)
		fprintf(out, "heartbeats: %u\n", sim->heartbeats);
}

/* The variant asks for a row for each cell. */
int sim_print_status(struct sim_call *call)
{
	const struct sim *sim = call->sim;

	if (!call->variant)
		print_bus(call->out, sim);
	for (const struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		if (call->string_named && string != call->string)
			continue;
		if (call->variant)
			print_cells(call->out, string);
		else
			print_string(call->out, sim, string);
	}
	return 0;
}

/*
 * Cells as a source, a resistance, two RC pairs and hysteresis, with one temperature for each module. Only the rested
 * voltage and the resistance come from the profile: the rest differs from the estimator's model on purpose.
 */
#include "sim/board.h"
#include "sim/pack.h"
#include "sim/random.h"

/* The RC pairs, with their resistances as shares of the ohmic one. */
#define FAST_SHARE 0.3
#define FAST_S 12.0
#define SLOW_SHARE 0.4
#define SLOW_S 240.0

/* A cell whose voltage is flat in the middle, as LFP's is, has more hysteresis and runs away faster at its ends. */
#define FLAT_BELOW_V 0.12
#define HYSTERESIS_FLAT_V 0.008
#define HYSTERESIS_SLOPED_V 0.002
#define HYSTERESIS_CHARGE 0.05
#define TAIL_FLAT_V 1500.0
#define TAIL_SLOPED_V 60.0
#define TAIL_LONGEST_V 1.3
#define LEAST_CHARGE (-0.25)
#define MOST_CHARGE 1.25

#define HEAT_CAPACITY_J_PER_K_AH 22.0
#define COOLING_S 1500.0
#define HOTTEST_C 300.0
#define RESISTANCE_PER_K (-0.025) /* of its logarithm */
#define COLD_FACTOR_STEP_K 0.01

/* Keeps a decaying voltage out of the subnormal numbers, which are slow. */
#define NEGLIGIBLE_V 1e-12

#define LAST_POINT (PROFILE_OCV_POINTS - 1)

static bool is_flat(const struct cell_profile *profile)
{
	return profile->ocv_v[LAST_POINT * 3 / 4] - profile->ocv_v[LAST_POINT / 4] < FLAT_BELOW_V;
}

static double tail_v(const struct cell_profile *profile, double last_step_v, double beyond)
{
	double bend_v = is_flat(profile) ? TAIL_FLAT_V : TAIL_SLOPED_V;

	return beyond * (last_step_v * LAST_POINT + bend_v * beyond);
}

double sim_cells_rested_v(const struct cell_profile *profile, double charge)
{
	const double *ocv_v = profile->ocv_v;

	if (charge >= 1)
		return ocv_v[LAST_POINT] +
		       fmin(tail_v(profile, ocv_v[LAST_POINT] - ocv_v[LAST_POINT - 1], charge - 1), TAIL_LONGEST_V);
	if (charge < 0)
		return fmax(ocv_v[0] - tail_v(profile, ocv_v[1] - ocv_v[0], -charge), 0);

	double position = charge * LAST_POINT;
	int below = MIN((int)position, LAST_POINT - 1);

	return ocv_v[below] + (position - below) * (ocv_v[below + 1] - ocv_v[below]);
}

static void init_cell(struct sim *sim, struct sim_cell *cell, unsigned channel)
{
	const struct config *config = sim->config;
	double half_spread = config->simulation.spread_pct / 100 / 2;
	double charge = config->simulation.soc_pct / 100 + half_spread * sim_random_signed(&sim->random);

	cell->channel = channel;
	cell->pinned_v = UNKNOWN;
	cell->charge = CLAMP(charge, 0, 1);
	cell->capacity_ah = config->cell.capacity_ah * (1 + half_spread * sim_random_signed(&sim->random));
	cell->resistance_ohm = config->cell.profile.resistance_ohm_ah / config->cell.capacity_ah *
			       (1 + half_spread * sim_random_signed(&sim->random));
}

void sim_cells_init(struct sim *sim, struct sim_string *string)
{
	for (struct sim_module *module = string->modules; module < string->modules_end; module++) {
		struct sim_cell *cell = module->cells;

		module->temperature_c = sim->ambient_c;
		module->cold_factor_at_c = UNKNOWN;
		for (unsigned channel = 0; channel < MODULE_MAX_CELLS; channel++)
			if (module->config->channels & BIT(channel))
				init_cell(sim, cell++, channel);
	}
	sim_cells_find_sources(sim, string);
}

static double take_bled_ah(struct sim_board *board, struct sim_cell *cell)
{
	double bled_s = board->bled_s[cell->channel] - cell->bled_s;

	cell->bled_s = board->bled_s[cell->channel];
	if (bled_s <= 0)
		return 0;

	double bled_ah = sim_board_bleed_a(board, cell->channel) * bled_s / SECONDS_PER_HOUR;

	sim_board_float_wire(board, cell->channel, (uint16_t)BIT(cell->channel));
	sim_board_float_wire(board, cell->channel + 1, (uint16_t)BIT(cell->channel));
	cell->bled_ah += bled_ah;
	return bled_ah;
}

static double approach_v(double voltage_v, double target_v, double share)
{
	voltage_v += (target_v - voltage_v) * share;
	return fabs(voltage_v) < NEGLIGIBLE_V ? 0 : voltage_v;
}

static void run_module(const struct sim *sim, struct sim_module *module, double current_a, double hysteresis_v,
		       double hysteresis_share)
{
	const struct sim_decay *decay = &sim->decay;
	double step_h = decay->step_s / SECONDS_PER_HOUR, heat_w = 0, settles_at_c = sim->ambient_c;
	size_t n_cells = module->config->n_cells;

	for (struct sim_cell *cell = module->cells; cell < module->cells + n_cells; cell++) {
		double ohmic_v = current_a * cell->resistance_ohm * module->cold_factor;
		double gained_ah = (current_a - cell->leak_a) * step_h - take_bled_ah(module->board, cell);
		double charge = cell->charge + gained_ah / cell->capacity_ah;

		cell->charge = CLAMP(charge, LEAST_CHARGE, MOST_CHARGE);
		cell->fast_v = approach_v(cell->fast_v, ohmic_v * FAST_SHARE, decay->fast);
		cell->slow_v = approach_v(cell->slow_v, ohmic_v * SLOW_SHARE, decay->slow);
		cell->hysteresis_v += (hysteresis_v - cell->hysteresis_v) * hysteresis_share;
		heat_w += current_a * (ohmic_v + cell->fast_v + cell->slow_v);
	}
	if (n_cells > 0)
		settles_at_c += heat_w * COOLING_S /
				(HEAT_CAPACITY_J_PER_K_AH * sim->config->cell.capacity_ah * (double)n_cells);
	module->temperature_c += (settles_at_c - module->temperature_c) * decay->heat;
	module->temperature_c = MIN(module->temperature_c, HOTTEST_C);
}

void sim_cells_run(struct sim *sim, struct sim_string *string, double step_s)
{
	const struct cell_config *config = &sim->config->cell;
	double moved_ah = fabs(string->current_a) * step_s / SECONDS_PER_HOUR;
	double hysteresis_v = is_flat(&config->profile) ? HYSTERESIS_FLAT_V : HYSTERESIS_SLOPED_V;
	double hysteresis_share = moved_ah / (moved_ah + HYSTERESIS_CHARGE * config->capacity_ah);

	if (step_s != sim->decay.step_s)
		sim->decay = (struct sim_decay){ step_s, -expm1(-step_s / FAST_S), -expm1(-step_s / SLOW_S),
						 -expm1(-step_s / COOLING_S) };

	*(string->current_a > 0 ? &string->charged_ah : &string->discharged_ah) += moved_ah;
	for (size_t i = 0; i < string->config->n_modules; i++)
		run_module(sim, &string->modules[i], string->current_a, copysign(hysteresis_v, string->current_a),
			   hysteresis_share);
}

/* The cells are as warm as their thermistors say, so that a pinned temperature changes the resistance too. */
static void find_cold_factor(struct sim_module *module)
{
	size_t n_temperatures = module->config->n_temperatures;
	double temperature_c = n_temperatures > 0 ? 0 : module->temperature_c;

	for (const struct sim_input *input = module->temperatures; input < module->temperatures + n_temperatures;
	     input++)
		temperature_c +=
			(known(input->pinned) ? input->pinned : module->temperature_c) / (double)n_temperatures;
	if (fabs(temperature_c - module->cold_factor_at_c) < COLD_FACTOR_STEP_K)
		return;

	module->cold_factor_at_c = temperature_c;
	module->cold_factor = exp(RESISTANCE_PER_K * (fmin(temperature_c, 45) - 25));
}

static double held_v(const struct sim_cell *cell, const struct csv_log_row *row)
{
	return row && !known(cell->pinned_v) ? row->voltage_v : cell->pinned_v;
}

void sim_cells_find_sources(const struct sim *sim, struct sim_string *string)
{
	const struct cell_profile *profile = &sim->config->cell.profile;
	const struct csv_log_row *row = sim_played(string);
	double source_v = 0, resistance_ohm = 0, least = MOST_CHARGE, most = LEAST_CHARGE;

	for (struct sim_module *module = string->modules; module < string->modules_end; module++) {
		find_cold_factor(module);
		for (struct sim_cell *cell = module->cells; cell < module->cells + module->config->n_cells; cell++) {
			cell->source_v = held_v(cell, row);
			if (!known(cell->source_v))
				cell->source_v = sim_cells_rested_v(profile, cell->charge) + cell->fast_v +
						 cell->slow_v + cell->hysteresis_v;
			cell->source_v = MAX(cell->source_v, 0);
			source_v += cell->source_v;
			resistance_ohm += cell->resistance_ohm * module->cold_factor;
			least = MIN(least, cell->charge);
			most = MAX(most, cell->charge);
		}
	}
	string->source_v = source_v;
	string->resistance_ohm = resistance_ohm;
	string->least_charge = least;
	string->most_charge = most;
}

void sim_cells_find_voltages(struct sim_string *string)
{
	const struct csv_log_row *row = sim_played(string);

	string->voltage_v = 0;
	for (struct sim_module *module = string->modules; module < string->modules_end; module++) {
		struct sim_board *board = module->board;
		double stack_v = 0;
		unsigned quiet = 0;

		board->ripple.stack_v = 0;
		for (struct sim_cell *cell = module->cells; cell < module->cells + module->config->n_cells; cell++) {
			double voltage_v = cell->source_v;
			bool held = known(held_v(cell, row));
			double resistance_ohm = held ? 0 : cell->resistance_ohm * module->cold_factor;

			quiet |= held ? BIT(cell->channel) : 0;
			voltage_v += string->current_a * resistance_ohm;
			board->ripple.channel_v[cell->channel] = string->ripple_a * resistance_ohm;
			board->ripple.stack_v += string->ripple_a * resistance_ohm;
			cell->voltage_v = MAX(voltage_v, 0);
			board->channel_v[cell->channel] = cell->voltage_v;
			stack_v += cell->voltage_v;
		}
		board->quiet_channels = (uint16_t)(quiet | ~module->config->channels);
		board->stack_v = stack_v;
		string->voltage_v += stack_v;
	}
}

/* What a board has besides its cells: thermistors, auxiliary inputs, the shunt and the chip's own warmth. */
#include "sim/board.h"
#include "sim/link.h"
#include "sim/random.h"

#define KELVIN_AT_0_C 273.15
#define KELVIN_AT_25_C 298.15
#define RATIO_STEP_K 0.001

#define USUAL_NOISE_V 50e-6 /* a third of the finest chip's step */
#define USUAL_LEAD_OHM 0.01
#define USUAL_BLEED_OHM 33.0
#define USUAL_PIN_V 1.0
#define USUAL_RATIO 0.5
#define BUS_BAR_OHM_AH 0.005
#define JUNCTION_BOX_SUPPLY_V 12.0
#define DIE_RISE_K 3.0
#define DIE_RISE_PER_SWITCH_K 0.5

/* The curves run from temperature to resistance here, and share nothing with the drivers' way back. */
static double table_ohm(const struct thermistor_config *thermistor, double temperature_c)
{
	size_t warm = 1;

	while (warm + 1 < thermistor->n_points && thermistor->points[warm].temperature_c < temperature_c)
		warm++;

	const struct thermistor_point *from = &thermistor->points[warm - 1], *to = &thermistor->points[warm];
	double from_per_k = 1 / (from->temperature_c + KELVIN_AT_0_C);
	double share = (1 / (temperature_c + KELVIN_AT_0_C) - from_per_k) /
		       (1 / (to->temperature_c + KELVIN_AT_0_C) - from_per_k);

	return from->resistance_ohm * pow(to->resistance_ohm / from->resistance_ohm, share);
}

/* Newton's method, from the solution without the small cubic term. */
static double steinhart_hart_ohm(const struct thermistor_config *thermistor, double per_k)
{
	double ln_r = (per_k - thermistor->a) / thermistor->b;

	for (int i = 0; i < 8; i++)
		ln_r -= (thermistor->a + (thermistor->b + thermistor->c * ln_r * ln_r) * ln_r - per_k) /
			(thermistor->b + 3 * thermistor->c * ln_r * ln_r);
	return exp(ln_r);
}

static double thermistor_ohm(const struct thermistor_config *thermistor, double temperature_c)
{
	double per_k = 1 / (temperature_c + KELVIN_AT_0_C);

	if (thermistor->kind == THERMISTOR_TABLE)
		return table_ohm(thermistor, temperature_c);
	if (thermistor->kind == THERMISTOR_STEINHART_HART)
		return steinhart_hart_ohm(thermistor, per_k);
	return thermistor->r25_ohm * exp(thermistor->beta_k * (per_k - 1 / KELVIN_AT_25_C));
}

static double divider_ratio(struct sim_input *input, const struct thermistor_config *thermistor)
{
	if (input->state != SIM_THERMISTOR_OK)
		return input->state == SIM_THERMISTOR_OPEN ? 1 : 0;

	if (!(fabs(input->value - input->ratio_at_c) < RATIO_STEP_K)) {
		input->ratio = 1 / (1 + thermistor->pullup_ohm / thermistor_ohm(thermistor, input->value));
		input->ratio_at_c = input->value;
	}
	return input->ratio;
}

void sim_sensors_init(struct sim *sim, struct sim_module *module)
{
	const struct sim_input unpinned = { .pinned = UNKNOWN, .ratio_at_c = UNKNOWN, .state = SIM_THERMISTOR_OK };
	double bleed_ohm = sim->config->balancing.resistor_ohm;

	*module->board = (struct sim_board){
		.config = module->config,
		.lead_ohm = USUAL_LEAD_OHM,
		.bleed_ohm = bleed_ohm > 0 ? bleed_ohm : USUAL_BLEED_OHM,
		.noise_state = sim_random(&sim->random),
		.noise_v = USUAL_NOISE_V,
	};
	for (size_t i = 0; i < BOARD_PINS; i++)
		module->board->pin_ratio[i] = 1;
	for (size_t i = 0; i < MODULE_MAX_TEMPERATURES; i++)
		module->temperatures[i] = unpinned;
	for (size_t i = 0; i < MODULE_MAX_AUX; i++)
		module->aux[i] = unpinned;
	module->pinned_die_c = UNKNOWN;
}

static double natural_value(const struct sim_string *string, const struct sim_module *module,
			    const struct aux_config *aux)
{
	switch (aux->type) {
	case AUX_VOLTAGE:
		if (aux->role == AUX_ROLE_NONE)
			return USUAL_PIN_V * aux->scale;
		return aux->role == AUX_ROLE_PACK_VOLTAGE ? string->voltage_v : string->load_v;
	case AUX_RATIO:
		return USUAL_RATIO;
	case AUX_TEMPERATURE:
		return module->temperature_c;
	default:
		return 0;
	}
}

static void update_aux(const struct sim_string *string, struct sim_module *module)
{
	struct sim_board *board = module->board;

	board->pin_levels = 0;
	for (size_t i = 0; i < module->config->n_aux; i++) {
		const struct aux_config *aux = &module->config->aux[i];
		struct sim_input *input = &module->aux[i];

		input->value = known(input->pinned) ? input->pinned : natural_value(string, module, aux);
		if (aux->type == AUX_VOLTAGE)
			board->pin_v[aux->pin] = input->value / aux->scale;
		else if (aux->type == AUX_RATIO)
			board->pin_ratio[aux->pin] = input->value;
		else if (aux->type == AUX_TEMPERATURE)
			board->pin_ratio[aux->pin] = divider_ratio(input, aux->thermistor);
		else if (aux->type == AUX_DIGITAL_INPUT && input->value != 0)
			board->pin_levels |= (uint16_t)BIT(aux->pin);
	}
}

static void update_temperatures(const struct sim_string *string, struct sim_module *module)
{
	const struct csv_log_row *row = sim_played(string);
	double cells_c = row && known(row->temperature_c) ? row->temperature_c : module->temperature_c;
	struct sim_board *board = module->board;

	for (size_t i = 0; i < module->config->n_temperatures; i++) {
		const struct temperature_config *config = &module->config->temperatures[i];
		struct sim_input *input = &module->temperatures[i];

		input->value = known(input->pinned) ? input->pinned : cells_c;
		board->pin_ratio[config->input] = divider_ratio(input, config->thermistor);
	}
	board->die_c = known(module->pinned_die_c)
			       ? module->pinned_die_c
			       : cells_c + DIE_RISE_K + DIE_RISE_PER_SWITCH_K * __builtin_popcount(board->bleeding);
}

static void update_bus_bars(const struct sim *sim, const struct sim_string *string, struct sim_board *board)
{
	double drop_v = string->current_a * BUS_BAR_OHM_AH / sim->config->cell.capacity_ah;

	for (unsigned rest = board->config->bus_bars; rest; rest &= rest - 1) {
		board->channel_v[__builtin_ctz(rest)] = drop_v;
		board->stack_v += drop_v;
	}
}

static double sensed_a(const struct sim_string *string, double true_a)
{
	double current_a = known(string->sensor_stuck_a) ? string->sensor_stuck_a
							 : true_a * string->sensor_gain + string->sensor_offset_a;

	return string->config->current.invert ? -current_a : current_a;
}

double sim_sensor_current_a(const struct sim_string *string, uint64_t at_us)
{
	const struct sim *sim = string->chains[0].sim;

	return sensed_a(string, string->current_a + string->ripple_a * sim_ripple_swing(sim->ripple_hz, at_us));
}

static void update_shunt(const struct sim_string *string)
{
	const struct current_config *config = &string->config->current;
	struct sim_board *board = &string->chains[config->chain].boards[config->module];

	board->shunt_v = sensed_a(string, string->current_a) * config->shunt_ohm;
	board->ripple.shunt_v =
		sensed_a(string, string->current_a + string->ripple_a) * config->shunt_ohm - board->shunt_v;
}

void sim_sensors_update(const struct sim *sim, struct sim_string *string)
{
	const struct current_config *current = &string->config->current;
	const struct csv_log_row *row = sim_played(string);
	double asked_a = row && !string->play.ended ? row->current_a : sim->asked_a;

	string->load_v = string->main_closed ? string->voltage_v : sim->bus.voltage_v;
	for (struct sim_module *module = string->modules; module < string->modules_end; module++) {
		struct sim_board *board = module->board;

		if (module->config->n_cells == 0)
			board->stack_v = JUNCTION_BOX_SUPPLY_V;
		board->load_v = string->load_v;
		board->ripple.hz = string->ripple_a != 0 ? sim->ripple_hz : 0;
		board->load_present = asked_a < 0 || sim->bus.fault_siemens > 0;
		board->charger_present = asked_a > 0;
		update_bus_bars(sim, string, board);
		update_temperatures(string, module);
		update_aux(string, module);
	}
	if (current->type == CURRENT_AFE)
		update_shunt(string);
}

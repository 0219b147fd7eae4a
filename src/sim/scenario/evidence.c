/* Gathers the true state of a string, and the history of it that the rules need. */
#include "sim/scenario/evidence.h"

#include "bmsd/afe.h"
#include "sim/model.h"

#define OVERLOAD_C 1.0
#define UPSETS_PRECHARGE (SIM_FAULT_BUS | SIM_FAULT_WELD | SIM_FAULT_STUCK_OPEN | SIM_FAULT_CELL_PINNED)

static void span_take(struct span *span, double value, bool new_span)
{
	if (new_span)
		*span = (struct span){ { value, span->low[0] }, { value, span->high[0] } };
	span->low[0] = MIN(span->low[0], value);
	span->high[0] = MAX(span->high[0], value);
}

bool span_holds(const struct span *span, double value, double tolerance)
{
	return value >= fmin(span->low[0], span->low[1]) - tolerance &&
	       value <= fmax(span->high[0], span->high[1]) + tolerance;
}

/* A MOSFET can close on a short, and open again, between two looks. */
static bool may_pulse_unseen(const struct string_evidence *string)
{
	return string->truth.faults & SIM_FAULT_BUS && string->config->switching.type == SWITCH_AFE_FETS;
}

static void gather_board(struct string_evidence *string, const struct sim_board *board, bool new_span)
{
	struct span *cell = &string->cells[board->config->first_cell];

	for (unsigned rest = board->config->channels; rest; rest &= rest - 1, cell++) {
		span_take(cell, board->channel_v[__builtin_ctz(rest)], new_span);
		if (may_pulse_unseen(string))
			span_take(cell, 0, false);
	}
	string->cell_tolerance_v = MAX(string->cell_tolerance_v, CELL_TOLERANCE_V + board->noise_v);
}

/* The chips live on the cells that they watch, so a short on the bus can silence them. */
static bool may_brown_out(const struct judge *judge, const struct chain_config *chain, const struct sim_board *boards)
{
	for (size_t i = 0; i < chain->n_modules; i++)
		if (boards[i].stack_v <
		    (double)chain->modules[i].n_cells * judge->config->limits[LIMIT_CELL_UNDERVOLTAGE].trip)
			return true;
	return false;
}

static void gather_chain(struct judge *judge, struct string_evidence *string, size_t index, bool new_span)
{
	const struct chain_config *config = &string->config->chains[index];
	const struct sim_board *boards = sim_chain_parts(judge->sim, (size_t)string->index, index).boards;
	struct sim_chain_truth truth = sim_chain_truth(judge->sim, (size_t)string->index, index);
	struct chain_evidence *chain = &string->chains[index];
	bool checked = !config->chip->has_address_and_crc || config->bus.crc;
	bool disturbed = truth.faults || truth.resets != chain->resets || may_brown_out(judge, config, boards);

	chain->resets = truth.resets;
	mark_if(&chain->disturbed, disturbed, judge->now_us);
	mark_if(&string->disturbed, disturbed, judge->now_us);
	/* Old replies come sooner than the chips' own, so the next request can run into those. */
	mark_if(&judge->defective, truth.echoes && config->bus.type == BUS_TPL, judge->now_us);
	mark_if(&string->misread, !checked && disturbed, judge->now_us);

	for (size_t i = 0; i < config->n_modules; i++) {
		struct module_evidence *module = &string->modules[config->first_module + i];
		bool unheard = i >= truth.n_reached;

		gather_board(string, &boards[i], new_span);
		if (module->measures_die)
			string->die_max_c = MAX(string->die_max_c, boards[i].die_c);
		mark_while(&module->unheard, unheard || !judge->up.set, judge->now_us);
		mark_while(&module->blind, unheard || boards[i].ignores_conversions || (truth.echoes && checked),
			   judge->now_us);
	}
}

void evidence_gather(struct judge *judge, struct string_evidence *string, bool new_span)
{
	const struct sim_string_truth *truth = &string->truth;
	size_t index = (size_t)string->index;

	string->truth = sim_string_truth(judge->sim, index);
	string->die_max_c = -INFINITY;
	for (size_t i = 0; i < string->config->n_chains; i++)
		gather_chain(judge, string, i, new_span);
	for (size_t i = 0; i < string->config->n_temperatures; i++)
		span_take(&string->temperatures[i], sim_temperature_truth_c(judge->sim, index, i), new_span);
	span_take(&string->current, truth->current_a, new_span);
	if (may_pulse_unseen(string))
		span_take(&string->current, -INFINITY, false);

	/* A quarter of the idle current is what the daemon promises to notice; its zero is a reading too. */
	double least_a = judge->config->protection.idle_current_a / 4 + 2 * evidence_current_tolerance_a(string, 0);

	mark_while(&string->flowing[0], truth->coil[CONTACTOR_POSITIVE] && truth->current_a > least_a, judge->now_us);
	mark_while(&string->flowing[1], truth->coil[CONTACTOR_POSITIVE] && truth->current_a < -least_a, judge->now_us);
	mark_if(&string->invalid, !judge->snapshot || !judge->snapshot->strings[index].summary.valid, judge->now_us);
	mark_if(&string->open, !truth->can_charge && !truth->can_discharge, judge->now_us);
	mark_if(&string->misread, truth->faults & (SIM_FAULT_OPEN_WIRE | SIM_FAULT_CHIP_DEFECT), judge->now_us);
	mark_if(&string->current_misread, truth->faults & SIM_FAULT_CURRENT_SENSOR, judge->now_us);
	mark_if(&judge->defective, truth->faults & SIM_FAULT_CHIP_DEFECT, judge->now_us);
	mark_if(&judge->power_upset, truth->faults & UPSETS_PRECHARGE, judge->now_us);
	/* An overload on a neighbour pulls the bus down while the contact is on its way. */
	mark_if(&judge->power_upset, fabs(truth->current_a) > OVERLOAD_C * judge->config->cell.capacity_ah,
		judge->now_us);
}

bool evidence_may_misread(const struct judge *judge, const struct string_evidence *string)
{
	return mark_since(string->misread, judge->now_us, judge->stale_us + judge->period_us);
}

double evidence_current_tolerance_a(const struct string_evidence *string, double current_a)
{
	const struct current_config *sensor = &string->config->current;
	/* hwmon counts in milliamperes. */
	double step_a = sensor->type == CURRENT_AFE ? SHUNT_TOLERANCE_V / sensor->shunt_ohm : 0.001;

	return step_a + CURRENT_TOLERANCE_SHARE * fabs(current_a);
}

const struct fault *evidence_trip(const struct judge *judge, int string, unsigned code)
{
	const struct snapshot *snapshot = judge->snapshot;

	for (const struct fault *fault = snapshot->faults; fault < snapshot->faults + snapshot->n_faults; fault++)
		if (fault->code == code && fault->string == string && fault->level == FAULT_LEVEL_TRIP)
			return fault;
	return NULL;
}

/* Gathers the true state of a string, and the history of it that the rules need. */
#include "sim/scenario/evidence.h"

#include "bmsd/afe.h"
#include "sim/model.h"

#define OVERLOAD_C 1.0
#define UPSETS_PRECHARGE (SIM_FAULT_BUS | SIM_FAULT_WELD | SIM_FAULT_STUCK_OPEN | SIM_FAULT_CELL_PINNED)
#define BROKEN_EQUIPMENT \
	(SIM_FAULT_OPEN_WIRE | SIM_FAULT_THERMISTOR | SIM_FAULT_WELD | SIM_FAULT_STUCK_OPEN | SIM_FAULT_BUS | \
	 SIM_FAULT_INPUT)
/* Any real sensor's zero may be this far off, so it is no fault. */
#define USUAL_OFFSET_C 0.01
/* Of the ripple's amplitude: a mean that moves less than this is steady. */
#define STEADY_SHARE 0.1
/* The chips shut themselves down somewhat above this, whatever limit is set. */
#define HOTTEST_DIE_C 115.0

static const struct range nothing = { INFINITY, -INFINITY };

static void range_take(struct range *range, double value)
{
	range->low = MIN(range->low, value);
	range->high = MAX(range->high, value);
}

static void span_take(struct span *span, double value, double swing, bool new_span)
{
	if (new_span) {
		span->before = span->now;
		span->now = nothing;
	}
	span->now.low = MIN(span->now.low, value - swing);
	span->now.high = MAX(span->now.high, value + swing);
}

struct range span_range(const struct span *span)
{
	return (struct range){ MIN(span->now.low, span->before.low), MAX(span->now.high, span->before.high) };
}

bool span_holds(const struct span *span, double value, double tolerance)
{
	struct range range = span_range(span);

	return value >= range.low - tolerance && value <= range.high + tolerance;
}

static void readings_take(struct readings *readings, double value, bool misread)
{
	range_take(&readings->all, value);
	if (misread)
		readings->misread = true;
	else
		range_take(&readings->seen, value);
}

/* A MOSFET can close on a short or a gross overload, and open again, between two looks. */
static bool may_pulse_unseen(const struct judge *judge, const struct string_evidence *string)
{
	return (string->truth.faults & SIM_FAULT_BUS || mark_since(string->overasked, judge->now_us, judge->step_us)) &&
	       string->config->switching.type == SWITCH_AFE_FETS;
}

static void gather_cells(const struct judge *judge, struct string_evidence *string, const struct sim_board *board,
			 unsigned hidden, bool new_span)
{
	struct span *cell = &string->cells[board->config->first_cell];

	for (unsigned rest = board->config->channels; rest; rest &= rest - 1, cell++) {
		unsigned channel = (unsigned)__builtin_ctz(rest);
		double voltage_v = board->channel_v[channel], ripple_v = fabs(board->ripple.channel_v[channel]);

		mark_if(&cell->misread, hidden & BIT(channel), judge->now_us);
		span_take(cell, voltage_v, ripple_v, new_span);
		if (may_pulse_unseen(judge, string))
			span_take(cell, 0, 0, false);

		bool misread = is_misread(judge, cell->misread);

		readings_take(&string->cell_v, voltage_v, misread);
		if (!misread && !(board->quiet_channels & BIT(channel)))
			range_take(&string->free_cell_v, voltage_v);
		string->cell_ripple_v = MAX(string->cell_ripple_v, ripple_v);
	}
	string->cell_tolerance_v = MAX(string->cell_tolerance_v, CELL_TOLERANCE_V + board->noise_v);
}

static bool is_warming(const struct judge *judge, const struct span *span)
{
	double span_min = seconds(judge->stale_us + judge->period_us) / 60;

	return span->now.high - span->now.low > judge->config->limits[LIMIT_TEMPERATURE_RISE].trip / 2 * span_min;
}

static void gather_temperatures(const struct judge *judge, struct string_evidence *string,
				const struct module_config *module, unsigned hidden_pins, bool new_span)
{
	for (size_t i = 0; i < module->n_temperatures; i++) {
		struct span *sensor = &string->temperatures[module->first_temperature + i];
		double value_c =
			sim_temperature_truth_c(judge->sim, (size_t)string->index, module->first_temperature + i);
		bool broken =
			string->truth.faults & SIM_FAULT_THERMISTOR &&
			sim_thermistor_is_broken(judge->sim, (size_t)string->index, module->first_temperature + i);

		mark_if(&sensor->misread, hidden_pins & BIT(module->temperatures[i].input), judge->now_us);
		span_take(sensor, value_c, 0, false);
		mark_if(&string->warming, is_warming(judge, sensor), judge->now_us);
		if (new_span)
			span_take(sensor, value_c, 0, true);
		readings_take(&string->temperature_c, value_c, broken || is_misread(judge, sensor->misread));
		string->thermistor_shows_broken |= broken && !is_misread(judge, sensor->misread);
	}
}

static void gather_module(const struct judge *judge, struct string_evidence *string, size_t index,
			  const struct sim_board *board, struct hidden hidden, bool new_span)
{
	struct module_evidence *module = &string->modules[index];

	/* An open wire lies between two channels. */
	hidden.channels |= board->open_wires | board->open_wires >> 1;
	gather_cells(judge, string, board, hidden.channels, new_span);
	gather_temperatures(judge, string, board->config, hidden.pins, new_span);
	mark_if(&string->current.misread, hidden.current && has_sensor_on(string, index), judge->now_us);
	for (size_t i = 0; hidden.pins && i < board->config->n_aux; i++)
		mark_if(&string->load_misread,
			board->config->aux[i].role != AUX_ROLE_NONE && (hidden.pins & BIT(board->config->aux[i].pin)),
			judge->now_us);
	mark_if(&module->die_misread, hidden.die, judge->now_us);
	readings_take(&string->die_c, board->die_c, is_misread(judge, module->die_misread));
	string->lacks_die |= !module->measures_die;
	mark_if(&string->broken, board->die_c > HOTTEST_DIE_C, judge->now_us);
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

/* Returns whether one of them spoils the chain's scans. */
static bool gather_defects(struct judge *judge, struct string_evidence *string, size_t index,
			   const struct sim_chain_truth *truth)
{
	const struct chain_config *config = &string->config->chains[index];
	struct chain_evidence *chain = &string->chains[index];
	bool defective = truth->faults & SIM_FAULT_CHIP_DEFECT, spoils_scans = false, withheld = false;

	chain->defect = NULL;
	for (size_t i = 0; i < config->n_modules; i++) {
		struct hidden *hidden = &string->modules[config->first_module + i].defects;

		if (truth->defect_changes != chain->defect_changes)
			*hidden = defects_weigh(judge, string, config, i);
		chain->defect = hidden->must_be_found ? hidden->must_be_found : chain->defect;
		spoils_scans |= hidden->spoils_scans;
		withheld |= hidden->withheld;
		mark_if(&string->untestable, hidden->spoils_wire_test, judge->now_us);
	}
	chain->defect_changes = truth->defect_changes;

	/* What a chip finds at power-up stands until the next. */
	chain->awaits_reset = defective || (chain->awaits_reset && truth->resets == chain->resets);
	string->awaits_reset |= chain->awaits_reset;
	mark_if(&string->broken, defective, judge->now_us);
	mark_if(&chain->misleading, spoils_scans, judge->now_us);
	return spoils_scans || withheld;
}

static void gather_chain(struct judge *judge, struct string_evidence *string, size_t index, bool new_span)
{
	const struct chain_config *config = &string->config->chains[index];
	const struct sim_board *boards = sim_chain_parts(judge->sim, (size_t)string->index, index).boards;
	struct sim_chain_truth truth = sim_chain_truth(judge->sim, (size_t)string->index, index);
	struct chain_evidence *chain = &string->chains[index];
	bool checked = !config->chip->has_address_and_crc || config->bus.crc;
	bool disturbed = gather_defects(judge, string, index, &truth) || (truth.faults & ~SIM_FAULT_CHIP_DEFECT) ||
			 truth.resets != chain->resets || may_brown_out(judge, config, boards);

	/* After a reset or a break, a chip on a serial ring swallows packets until it has learned their rate. */
	bool swallows = (truth.resets != chain->resets || (truth.n_reached > chain->n_reached && judge->up.set)) &&
			(config->bus.type == BUS_UART || config->bus.type == BUS_MAX17841);

	chain->resets = truth.resets;
	chain->n_reached = truth.n_reached;
	mark_if(&chain->disturbed, disturbed, judge->now_us);
	mark_if(&string->disturbed, disturbed, judge->now_us);
	mark_if(&string->broken, disturbed, judge->now_us);
	/* Without a CRC, a spoilt answer can say that a task is done which is not. */
	mark_if(&chain->unchecked, !checked && (truth.faults & SIM_FAULT_LINK_NOISY), judge->now_us);
	mark_if(&chain->misleading, mark_since(chain->unchecked, judge->now_us, 0), judge->now_us);
	mark_if(&chain->lossy, truth.loses_requests || swallows, judge->now_us);
	/* Old replies come sooner than the chips' own, so the next request can run into those. */
	mark_if(&chain->misleading, truth.repeats && config->bus.type == BUS_TPL, judge->now_us);

	for (size_t i = 0; i < config->n_modules; i++) {
		struct module_evidence *module = &string->modules[config->first_module + i];
		bool unheard = i >= truth.n_reached;
		/* Without a CRC, a bit error may be in any reading. */
		struct hidden hidden =
			!checked && disturbed ? (struct hidden){ ~0U, ~0U, true, true } : module->defects;

		gather_module(judge, string, config->first_module + i, &boards[i], hidden, new_span);
		mark_while(&module->unheard, unheard || !judge->up.set, judge->now_us);
		mark_while(&module->blind, unheard || boards[i].ignores_conversions || (truth.echoes && checked),
			   judge->now_us);
	}
}

static void gather_current(struct judge *judge, struct string_evidence *string, bool new_span)
{
	const struct sim_string_truth *truth = &string->truth;
	const struct config *config = judge->config;
	double usual_a = fmin(USUAL_OFFSET_C * config->cell.capacity_ah, config->protection.idle_current_a / 2);
	bool lies = !truth->sensor_follows || fabs(truth->sensor_offset_a) > usual_a;

	span_take(&string->current, truth->current_a, truth->ripple_a + fabs(truth->sensor_offset_a), new_span);
	mark_if(&string->pulsed, may_pulse_unseen(judge, string), judge->now_us);
	if (may_pulse_unseen(judge, string))
		span_take(&string->current, -INFINITY, 0, false);
	if (!judge->up.set || fabs(truth->current_a - string->steady_a) > STEADY_SHARE * truth->ripple_a ||
	    fabs(truth->ripple_a - string->steady_ripple_a) > STEADY_SHARE * truth->ripple_a) {
		string->steady_ripple_a = truth->ripple_a;
		string->steady_a = truth->current_a;
		mark_if(&string->unsteady, true, judge->now_us);
	}
	mark_if(&string->rippled, truth->ripple_a > 0, judge->now_us);
	mark_if(&string->current.misread, lies, judge->now_us);
	mark_if(&string->broken, lies, judge->now_us);
	mark_while(&string->sensor_failed, lies, judge->now_us);
	mark_if(&string->zero_jumped, truth->sensor_offset_a != string->sensor_offset_a, judge->now_us);
	string->sensor_offset_a = truth->sensor_offset_a;
	mark_if(&string->sensor_off,
		mark_since(string->current.misread, judge->now_us, 0) || truth->sensor_offset_a != 0, judge->now_us);
	/* An overload on a neighbour pulls the bus down while the contact is on its way. */
	mark_if(&judge->power_upset, fabs(truth->current_a) > OVERLOAD_C * config->cell.capacity_ah, judge->now_us);
	mark_if(&string->overasked, fabs(truth->asked_a) > config->limits[LIMIT_DISCHARGE_OVERCURRENT_FAST].trip,
		judge->now_us);
}

static void gather_faults(struct judge *judge, struct string_evidence *string)
{
	const struct sim_string_truth *truth = &string->truth;
	bool edited = truth->cell_edits != string->cell_edits;

	string->cell_edits = truth->cell_edits;
	mark_if(&string->edited, edited, judge->now_us);
	mark_if(&string->scripted, edited || (truth->faults & (SIM_FAULT_CELL_PINNED | SIM_FAULT_LEAK)), judge->now_us);
	mark_if(&string->broken, (truth->faults & BROKEN_EQUIPMENT) || truth->aux_pinned, judge->now_us);
	mark_if(&string->load_misread, truth->aux_pinned, judge->now_us);
	mark_if(&judge->power_upset, edited || (truth->faults & UPSETS_PRECHARGE), judge->now_us);
	string->waits_for_command |=
		(!judge->up.set && !string->config->auto_connect) ||
		((truth->faults & SIM_FAULT_INPUT) && judge->config->protection.interlock_needs_connect);
}

void evidence_gather(struct judge *judge, struct string_evidence *string, bool new_span)
{
	const struct sim_string_truth *truth = &string->truth;
	size_t index = (size_t)string->index;

	string->truth = sim_string_truth(judge->sim, index);
	string->cell_v = string->temperature_c = string->die_c = (struct readings){ nothing, nothing };
	string->free_cell_v = nothing;
	string->cell_ripple_v = 0;
	string->thermistor_shows_broken = string->awaits_reset = string->lacks_die = false;
	for (size_t i = 0; i < string->config->n_chains; i++)
		gather_chain(judge, string, i, new_span);
	if (string->lacks_die)
		string->die_c.seen = nothing;

	gather_current(judge, string, new_span);
	gather_faults(judge, string);
	mark_if(&string->invalid, !judge->snapshot || !judge->snapshot->strings[index].summary.valid, judge->now_us);
	mark_if(&string->open, !truth->can_charge && !truth->can_discharge, judge->now_us);
}

void span_clear(struct span *span)
{
	*span = (struct span){ nothing, nothing };
}

const struct fault *evidence_trip(const struct judge *judge, int string, unsigned code)
{
	const struct snapshot *snapshot = judge->snapshot;

	for (const struct fault *fault = snapshot->faults; fault < snapshot->faults + snapshot->n_faults; fault++)
		if (fault->code == code && fault->string == string && fault->level == FAULT_LEVEL_TRIP)
			return fault;
	return NULL;
}

/* The stage of a string's charge, and the voltage limit that follows from it. */
#include "numbers.h"
#include "operating.h"

/* A condition must hold this long to change the stage. */
#define STAGE_DWELL_S 60.0
/* Per cell: this far under the absorption voltage, charging has been interrupted. */
#define INTERRUPTED_V 0.1
#define RESTED_S 5.0
/* Of a rise in the string's voltage one cell may take more than its share, but not more than twice that at once. */
#define CELL_SHARE_MARGIN 2.0

/* The pack is as full as the limits let it get: by its own voltage, or by its highest cell's. */
static bool is_at_top(const struct limit_input *input, double tolerance_v)
{
	const struct summary *summary = input->summary;

	return summary->voltage_v / (double)input->gauge->n_cells >=
		       input->config->charging.absorption_v - tolerance_v ||
	       summary->cell_max_v >= limit_ceiling_v(input->config) - tolerance_v;
}

static bool needs_recharge(const struct string_limits *state, const struct limit_input *input)
{
	return input->summary->gauge.soc_pct < state->top_soc_pct - input->config->charging.recharge_after_pct;
}

static enum charge_stage next_stage(const struct string_limits *state, const struct limit_input *input)
{
	const struct charging_config *charging = &input->config->charging;
	bool at_top = is_at_top(input, charging->tolerance_v);
	/* A current that the limit itself holds down for another reason is no sign of a full pack. */
	bool free_to_flow = state->targets[FLOW_CHARGE].value > charging->tail_current_a ||
			    state->targets[FLOW_CHARGE].reason.cause == CAUSE_CELL_HIGH;

	switch (state->stage) {
	case STAGE_BULK:
		return at_top ? STAGE_ABSORPTION : STAGE_BULK;
	case STAGE_ABSORPTION:
		if (state->absorbing_s >= charging->max_absorption_s ||
		    (at_top && free_to_flow && input->summary->current_a <= charging->tail_current_a))
			return STAGE_FLOAT;
		return is_at_top(input, INTERRUPTED_V) ? STAGE_ABSORPTION : STAGE_BULK;
	default:
		return needs_recharge(state, input) ? STAGE_BULK : STAGE_FLOAT;
	}
}

static void advance_stage(struct string_limits *state, const struct limit_input *input)
{
	enum charge_stage next = next_stage(state, input);
	double soc_pct = input->summary->gauge.soc_pct;

	state->absorbing_s += state->stage == STAGE_ABSORPTION ? input->step_s : 0;
	state->dwell_s = next != state->stage ? state->dwell_s + input->step_s : 0;
	if (next != state->stage && (state->stage == STAGE_BULK || state->dwell_s >= STAGE_DWELL_S)) {
		state->stage = next;
		state->dwell_s = 0;
	}

	/* Clouds interrupt a charge without starting its time limit afresh; only a real discharge does that. */
	if (state->stage == STAGE_FLOAT || (state->stage == STAGE_BULK && needs_recharge(state, input)))
		state->absorbing_s = 0;
	if (state->stage == STAGE_ABSORPTION && is_at_top(input, input->config->charging.tolerance_v))
		state->top_soc_pct = soc_pct;
	else if (state->stage == STAGE_FLOAT)
		state->top_soc_pct = fmax(state->top_soc_pct, soc_pct);
}

/* The string's voltage as it would be without its current: a limit there neither charges it nor drains it. */
static void follow_rested(struct string_limits *state, const struct limit_input *input)
{
	const struct string_gauge *gauge = input->gauge;
	double ohm = gauge->tracker.circuit.instant_ohm_ah * fmin(known_or(gauge->resistance, 1), 1) *
		     (double)gauge->n_cells / input->config->cell.capacity_ah;
	double rested_v = input->summary->voltage_v - ohm * known_or(input->summary->current_a, 0);

	state->rested_v =
		state->rested_v > 0 ? between(state->rested_v, rested_v, fmin(input->step_s / RESTED_S, 1)) : rested_v;
}

static double stage_v(const struct string_limits *state, const struct limit_input *input)
{
	const struct charging_config *charging = &input->config->charging;

	return (double)input->gauge->n_cells *
	       (state->stage == STAGE_FLOAT ? charging->float_v : charging->absorption_v);
}

/* A string that joins others under charge must not pull their limit down to its own voltage, and pause the charger. */
static double ramp_start_v(const struct string_limits *state, const struct limit_input *input, double target_v)
{
	double pack_v = known_or(input->snapshot->summary.limits.charge_voltage_v, 0);

	return state->voltage_held ? fmax(state->voltage_v, fmin(pack_v, target_v)) : state->voltage_v;
}

/* Between the stages' voltages it always ramps. So it does near the top, but far from there it returns quickly. */
static struct bound approach_stage(const struct string_limits *state, const struct limit_input *input)
{
	const struct charging_config *charging = &input->config->charging;
	double n_cells = (double)input->gauge->n_cells, target_v = stage_v(state, input);
	double most_v = n_cells * charging->voltage_ramp_v_per_min * input->step_s / S_PER_MIN, rise_v = most_v;
	struct bound bound = {
		target_v, { .cause = state->stage == STAGE_FLOAT ? CAUSE_FLOAT : CAUSE_ABSORPTION, .string = -1 }
	};

	if (!state->voltage_started)
		return bound;

	double from_v = ramp_start_v(state, input, target_v);

	if (state->voltage_held && input->summary->cell_max_v < charging->absorption_v - INTERRUPTED_V)
		rise_v = fmax(most_v, n_cells * (charging->absorption_v - limit_floor_v(input->config)) *
					      input->step_s / charging->current_rise_s);
	bound.value = clamp(target_v, from_v - most_v, from_v + rise_v);
	if (bound.value != target_v)
		bound.reason.cause = CAUSE_RAMP;
	return bound;
}

static struct bound find_voltage(struct string_limits *state, const struct limit_input *input)
{
	const struct summary *summary = input->summary;
	const struct bound *current = &state->targets[FLOW_CHARGE];

	/* Some chargers heed only the voltage; and some inverters drain a pack that is above it. */
	if (current->value <= 0 && current->reason.cause != CAUSE_CELL_HIGH) {
		state->voltage_held = true;
		return (struct bound){ state->rested_v > 0
					       ? state->rested_v
					       : (double)input->gauge->n_cells * input->config->charging.float_v,
				       current->reason };
	}

	struct bound bound = approach_stage(state, input);

	state->voltage_started = true;
	state->voltage_held &= bound.reason.cause == CAUSE_RAMP;
	/* A precharge cannot pull down a bus that a charger holds, so the contactor would close across the difference.
	 */
	if (input->snapshot->strings[input->string].invites_charge) {
		state->voltage_held = true;
		return (struct bound){ fmin(summary->voltage_v + input->config->protection.join_window_v, bound.value),
				       { .cause = CAUSE_WAKING, .string = input->string } };
	}
	if (summary->cell_max_v > input->config->charging.absorption_v) {
		struct limit_reason reason = reason_cell_high(input);
		double room_v =
			(reason.limit - reason.value) * fmax((double)input->gauge->n_cells / CELL_SHARE_MARGIN, 1);
		double voltage_v = fmax(summary->voltage_v + room_v, fmin(state->rested_v, summary->voltage_v));

		if (summary->current_a < 0)
			voltage_v = fmax(voltage_v, state->rested_v);
		if (voltage_v < bound.value)
			bound = (struct bound){ voltage_v, reason };
	}
	return bound;
}

void limit_voltage(struct string_limits *state, const struct limit_input *input, struct operating_limits *ret)
{
	const struct config *config = input->config;
	double n_cells = (double)input->gauge->n_cells;

	if (input->summary->valid) {
		follow_rested(state, input);
		advance_stage(state, input);
	}

	struct bound bound = find_voltage(state, input);

	/* Whatever came before: never near 0, and never above the setting. */
	state->voltage_v =
		fmin(fmax(bound.value, n_cells * limit_floor_v(config)), n_cells * config->charging.absorption_v);
	ret->charge_voltage_v = state->voltage_v;
	ret->charge_voltage_reason = bound.reason;
	ret->discharge_voltage_v = n_cells * limit_floor_v(config);
	ret->charge_stage = state->stage;
}

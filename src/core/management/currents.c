/* The current limits of a string, and all limits of the pack. */
#include "numbers.h"
#include "operating.h"

/* The limit aims at the voltage bound as if the resistance were this much higher, so that a late charger settles. */
#define RESISTANCE_MARGIN 2.5
#define FLOOR_OVER_WARNING_V 0.05
#define DERATE_K 10.0
/* Lithium plates well above the temperature at which charging must stop. */
#define COLD_CHARGE_DERATE_K 15.0
#define TAPER_SOC_PCT 10.0
/* The estimate may be wrong, so it only ever slows the current; the voltage ends it. */
#define TAPER_LEAST_SHARE 0.3
/* A charger that is late by less than this time over e settles without overshooting; 45 s late, it just does. */
#define FORESIGHT_S 125.0
/* The current has ended by the time a temperature trips. */
#define STOP_AHEAD_K 0.5
#define SHARE_S 10.0
#define SHARE_FROM_C 0.1

static const unsigned directions[FLOW_COUNT] = { DIRECTION_CHARGE, DIRECTION_DISCHARGE };

double limit_ceiling_v(const struct config *config)
{
	const struct limit_config *limit = &config->limits[LIMIT_CELL_OVERVOLTAGE];
	double absorption_v = config->charging.absorption_v;

	return (absorption_v + (limit->warn >= absorption_v ? limit->warn : limit->trip)) / 2;
}

double limit_floor_v(const struct config *config)
{
	return fmax(config->cell.profile.empty_v, config->limits[LIMIT_CELL_UNDERVOLTAGE].warn + FLOOR_OVER_WARNING_V);
}

static double configured_a(const struct config *config, enum flow flow)
{
	return flow == FLOW_CHARGE ? config->charging.max_charge_a : config->charging.max_discharge_a;
}

static void tighten(struct bound *bound, double value, struct limit_reason reason)
{
	if (value < bound->value)
		*bound = (struct bound){ fmax(value, 0), reason };
}

/* Why nothing may flow: a trip of the string or of the pack, or else its state. */
static struct limit_reason reason_barred(const struct limit_input *input, enum flow flow)
{
	const struct snapshot *snapshot = input->snapshot;

	for (const struct fault *fault = snapshot->faults; fault < snapshot->faults + snapshot->n_faults; fault++)
		if (fault->level == FAULT_LEVEL_TRIP && (fault->string < 0 || fault->string == input->string) &&
		    fault_blocks(fault->code) & directions[flow])
			return (struct limit_reason){ CAUSE_FAULT,   fault->string, fault->cell,
						      fault->sensor, fault->code,   fault->latched };

	return (struct limit_reason){ .cause = input->summary->valid ? CAUSE_STATE : CAUSE_NO_READINGS,
				      .string = input->string,
				      .fault = input->summary->state };
}

struct limit_reason reason_cell_high(const struct limit_input *input)
{
	return (struct limit_reason){ .cause = CAUSE_CELL_HIGH,
				      .string = input->string,
				      .cell = input->summary->cell_max_number,
				      .value = input->summary->cell_max_v,
				      .limit = limit_ceiling_v(input->config) };
}

/* The charge of a rested cell at that voltage, going straight on past the ends of the curve. */
static double rested_soc(const struct cell_profile *profile, double cell_v)
{
	const double *ocv_v = profile->ocv_v;
	size_t below = 0, above = PROFILE_OCV_POINTS - 1;

	while (above - below > 1) {
		size_t middle = (below + above) / 2;

		*(ocv_v[middle] <= cell_v ? &below : &above) = middle;
	}
	return ((double)below + (cell_v - ocv_v[below]) / (ocv_v[above] - ocv_v[below])) / (PROFILE_OCV_POINTS - 1);
}

/* The knee of a curve is too steep for the resistance to give warning of it, so the charge that is left counts too. */
static double foreseen_a(const struct limit_input *input, double cell_v, double bound_v)
{
	const struct tracker *tracker = &input->gauge->tracker;
	const struct cell_profile *profile = &input->config->cell.profile;
	double drop_v = tracker->circuit.fast_v + tracker->circuit.slow_v;
	double room = fabs(rested_soc(profile, bound_v) - rested_soc(profile, cell_v - drop_v));

	return room * input->config->cell.capacity_ah * S_PER_H / FORESIGHT_S;
}

double limit_cell_ohm(const struct limit_input *input, double resistance)
{
	const double *tables = input->gauge->tracker.circuit.tables;
	double ohm_ah =
		tables[MODEL_OHMIC] + tables[MODEL_TRANSFER] + tables[MODEL_FIRST_LAG] + tables[MODEL_FIRST_LAG + 1];

	return RESISTANCE_MARGIN * ohm_ah * resistance / input->config->cell.capacity_ah;
}

/* What flows now, plus what would use up the room that the extreme cell has left. */
static void bound_by_cell(const struct limit_input *input, enum flow flow, struct bound *bound)
{
	const struct summary *summary = input->summary;
	double ohm = limit_cell_ohm(input, input->gauge->most_resistance);
	double flowing_a = known_or(flow == FLOW_CHARGE ? summary->current_a : -summary->current_a, 0);
	struct limit_reason reason = reason_cell_high(input);
	double room_v = reason.limit - reason.value;

	if (flow == FLOW_DISCHARGE) {
		reason.cause = CAUSE_CELL_LOW;
		reason.cell = summary->cell_min_number;
		reason.value = summary->cell_min_v;
		reason.limit = limit_floor_v(input->config);
		room_v = reason.value - reason.limit;
	}
	/* A current the other way makes the room look larger than it is, by the true resistance and not the margin. */
	tighten(bound, (flowing_a > 0 ? flowing_a : flowing_a / RESISTANCE_MARGIN) + room_v / ohm, reason);
	tighten(bound, foreseen_a(input, reason.value, reason.limit), reason);
}

static double derated_share(double room_k, double derate_k)
{
	return fmin(room_k, 2 * (room_k - STOP_AHEAD_K)) / derate_k;
}

static void bound_by_temperature(const struct limit_input *input, enum flow flow, struct bound *bound)
{
	const struct summary *summary = input->summary;
	const struct limit_config *limits = input->config->limits;
	bool charge = flow == FLOW_CHARGE;
	double hot_c = limits[charge ? LIMIT_CHARGE_OVERTEMPERATURE : LIMIT_DISCHARGE_OVERTEMPERATURE].trip;
	double cold_c = limits[charge ? LIMIT_CHARGE_UNDERTEMPERATURE : LIMIT_DISCHARGE_UNDERTEMPERATURE].trip;
	double cold_k = charge ? COLD_CHARGE_DERATE_K : DERATE_K, full_a = configured_a(input->config, flow);

	tighten(bound, full_a * derated_share(hot_c - summary->temperature_max_c, DERATE_K),
		(struct limit_reason){ .cause = CAUSE_HOT,
				       .string = input->string,
				       .sensor = summary->temperature_max_number,
				       .value = summary->temperature_max_c,
				       .limit = hot_c - DERATE_K });
	tighten(bound, full_a * derated_share(summary->temperature_min_c - cold_c, cold_k),
		(struct limit_reason){ .cause = CAUSE_COLD,
				       .string = input->string,
				       .sensor = summary->temperature_min_number,
				       .value = summary->temperature_min_c,
				       .limit = cold_c + cold_k });
}

static void bound_by_charge(const struct limit_input *input, enum flow flow, struct bound *bound)
{
	double soc_pct = input->summary->gauge.soc_pct;
	bool charge = flow == FLOW_CHARGE;
	double room = (charge ? PERCENT - soc_pct : soc_pct) / TAPER_SOC_PCT;

	tighten(bound, configured_a(input->config, flow) * between(TAPER_LEAST_SHARE, 1, room),
		(struct limit_reason){ .cause = charge ? CAUSE_NEARLY_FULL : CAUSE_NEARLY_EMPTY,
				       .string = input->string,
				       .value = soc_pct,
				       .limit = charge ? PERCENT - TAPER_SOC_PCT : TAPER_SOC_PCT });
}

static void bound_by_switch(const struct limit_input *input, struct bound *bound)
{
	const struct string_config *string = &input->config->strings[input->string];

	if (string->switching.type != SWITCH_AFE_FETS || string->current.type != CURRENT_AFE ||
	    !input->snapshot->strings[input->string].one_fet)
		return;

	double shunt_v = string->switching.one_fet_shunt_v;

	if (shunt_v > 0)
		tighten(bound, shunt_v / string->current.shunt_ohm,
			(struct limit_reason){ .cause = CAUSE_ONE_FET, .string = input->string });
}

static struct bound find_target(const struct limit_input *input, enum flow flow)
{
	struct bound bound = { configured_a(input->config, flow),
			       { .cause = flow == FLOW_CHARGE ? CAUSE_MAX_CHARGE : CAUSE_MAX_DISCHARGE,
				 .string = -1 } };
	bool invited = flow == FLOW_CHARGE && input->snapshot->strings[input->string].invites_charge;

	if (!input->summary->valid || !(invited || (input->summary->allowed & directions[flow])))
		return (struct bound){ 0, reason_barred(input, flow) };

	bound_by_switch(input, &bound);
	bound_by_temperature(input, flow, &bound);
	bound_by_cell(input, flow, &bound);
	bound_by_charge(input, flow, &bound);
	return bound;
}

/* The first limit after the start has nothing to recover from, and applies at once. */
static void ramp_current(struct current_ramp *ramp, struct bound target, double most_rise_a, enum flow flow,
			 struct operating_limits *ret)
{
	/* Noise keeps a limit a little under its target for much of the time; that is no recovery. */
	const double recovering_share = 0.9;

	ramp->value_a = ramp->started ? fmin(target.value, ramp->value_a + most_rise_a) : target.value;
	ramp->started |= target.value > 0;
	if (ramp->value_a < recovering_share * target.value)
		target.reason = (struct limit_reason){ .cause = CAUSE_RISING,
						       .string = -1,
						       .n_strings_out = target.reason.n_strings_out };

	*(flow == FLOW_CHARGE ? &ret->charge_current_a : &ret->discharge_current_a) = ramp->value_a;
	*(flow == FLOW_CHARGE ? &ret->charge_current_reason : &ret->discharge_current_reason) = target.reason;
}

static double most_rise_a(const struct config *config, enum flow flow, double step_s)
{
	return configured_a(config, flow) * step_s / config->charging.current_rise_s;
}

void limit_currents(struct string_limits *state, const struct limit_input *input, struct operating_limits *ret)
{
	struct bound joining = limit_for_joining(state, input);

	for (enum flow flow = 0; flow < FLOW_COUNT; flow++) {
		state->targets[flow] = find_target(input, flow);
		if (flow == FLOW_CHARGE)
			tighten(&state->targets[flow], joining.value, joining.reason);
		ramp_current(&state->ramps[flow], state->targets[flow], most_rise_a(input->config, flow, input->step_s),
			     flow, ret);
	}
}

/* A supervised path opens by itself for a current that way, so it need not hold the other strings back. */
static bool conducts(const struct string_snapshot *string, enum flow flow)
{
	if (string->supervised & directions[flow])
		return false;
	return flow == FLOW_CHARGE ? string->charge_closed || string->invites_charge : string->discharge_closed;
}

/* Strings that invite a charger close one at a time, so the first of them gets all that it sends. */
static size_t count_conducting(const struct snapshot *snapshot, enum flow flow)
{
	size_t count = 0;
	bool invited = false;

	for (const struct string_snapshot *string = snapshot->strings; string < snapshot->strings + snapshot->n_strings;
	     string++) {
		invited |= conducts(string, flow) && string->invites_charge;
		count += conducts(string, flow) && !string->invites_charge;
	}
	return MAX(count, (size_t)invited);
}

/* A string that conducts one way only may stand above or below the bus, and then takes none of the next current. */
static bool may_be_uneven(const struct snapshot *snapshot)
{
	bool one_way = false, both_ways = false;

	for (const struct string_snapshot *string = snapshot->strings; string < snapshot->strings + snapshot->n_strings;
	     string++) {
		one_way |= string->charge_closed != string->discharge_closed;
		both_ways |= string->charge_closed && string->discharge_closed;
	}
	return one_way && both_ways;
}

/* Kept as a multiple of an even share, so that it holds when a string comes or goes. */
static void measure_shares(struct string_limits *strings, const struct config *config, const struct snapshot *snapshot,
			   double step_s)
{
	double pack_a = snapshot->summary.current_a;
	double count = (double)count_conducting(snapshot, pack_a > 0 ? FLOW_CHARGE : FLOW_DISCHARGE);
	bool telling = count > 1 && fabs(pack_a) > SHARE_FROM_C * config->cell.capacity_ah * count;
	double assumed = may_be_uneven(snapshot) ? (double)snapshot->n_strings : 1;

	for (size_t i = 0; i < snapshot->n_strings; i++) {
		double share =
			telling ? clamp(snapshot->strings[i].summary.current_a / pack_a * count, 1, count) : assumed;

		strings[i].share = between(strings[i].share, known_or(share, 1), fmin(step_s / SHARE_S, 1));
	}
}

/* Nothing steers the current between strings, so the first to reach its own limit sets the pack's. */
static struct bound join_targets(const struct string_limits *strings, const struct snapshot *snapshot, enum flow flow)
{
	double count = (double)count_conducting(snapshot, flow);
	struct bound bound = { INFINITY };

	if (count == 0) {
		/* A fault says more than a state. */
		for (size_t i = 0; i < snapshot->n_strings; i++)
			if (strings[i].targets[flow].reason.cause == CAUSE_FAULT)
				return (struct bound){ 0, strings[i].targets[flow].reason };
		return (struct bound){ 0, strings[0].targets[flow].reason };
	}

	for (size_t i = 0; i < snapshot->n_strings; i++)
		if (conducts(&snapshot->strings[i], flow))
			tighten(&bound, strings[i].targets[flow].value * count / clamp(strings[i].share, 1, count),
				strings[i].targets[flow].reason);
	bound.reason.n_strings_out = (unsigned)(snapshot->n_strings - count_conducting(snapshot, flow));
	return bound;
}

/* The lowest of the strings that take charge; failing those, of the ones on the bus; failing those, of all. */
static const struct operating_limits *binding_voltage(const struct snapshot *snapshot)
{
	const struct operating_limits *binding = NULL;
	int best_rank = -1;

	for (const struct string_snapshot *string = snapshot->strings; string < snapshot->strings + snapshot->n_strings;
	     string++) {
		const struct operating_limits *own = &string->summary.limits;
		int rank = conducts(string, FLOW_CHARGE) ? 3 : string->discharge_closed ? 2 : string->summary.valid;

		if (rank > best_rank || (rank == best_rank && own->charge_voltage_v < binding->charge_voltage_v)) {
			binding = own;
			best_rank = rank;
		}
	}
	return binding;
}

void limit_pack(struct pack_limits *state, struct string_limits *strings, const struct config *config,
		struct snapshot *snapshot, double step_s)
{
	struct operating_limits *pack = &snapshot->summary.limits;

	*pack = *binding_voltage(snapshot);
	measure_shares(strings, config, snapshot, step_s);
	for (enum flow flow = 0; flow < FLOW_COUNT; flow++)
		ramp_current(&state->ramps[flow], join_targets(strings, snapshot, flow),
			     most_rise_a(config, flow, step_s) * (double)count_conducting(snapshot, flow), flow, pack);
}

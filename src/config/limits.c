/*
 * Limits: their defaults, the file's values over those, and their order. What the file says is never changed, only
 * refused; what is inherited gives way. A value that could not be read is unknown, and so takes part in no comparison.
 */
#include "config/loader.h"

/* Of the profile's continuous current, which the charger and the load are allowed in full. */
#define CURRENT_WARN_FACTOR 1.1
#define CURRENT_TRIP_FACTOR 1.25
#define FAST_FACTOR 2
/* Of the shunt's range: the slow trip leaves room for the chip's backstop above it. */
#define SLOW_SHARE_OF_RANGE 0.8
#define FAST_SHARE_OF_RANGE 0.95

/* A stack channel is good to about this; the limit is a multiple of it. */
#define STACK_ERROR_SHARE 0.01
#define STACK_ERROR_V 0.2
#define STACK_TRIP_FACTOR 2

#define STEPS_PER_UNIT 1e6
#define NO_LIMIT ((struct limit_config){ UNKNOWN, UNKNOWN, UNKNOWN, 0 })

/* How far inside a trip an inherited warning and release are kept: in the limit's unit, or as a share of the trip. */
struct spacing {
	double warn, release;
	bool relative;
};

static const struct spacing volts = { 0.05, 0.1 }, degrees = { 3, 5 }, string_share = { 0.015, 0.03, true };
static const struct spacing share = { 1 - CURRENT_WARN_FACTOR / CURRENT_TRIP_FACTOR, 0.2, true };

enum side { LOWER = -1, UPPER = 1 };

/* Each comes after those that its defaults depend on. */
static const struct rule {
	enum side side;
	const struct spacing *spacing;
} rules[LIMIT_COUNT] = {
	[LIMIT_CELL_OVERVOLTAGE] = { UPPER, &volts },
	[LIMIT_CELL_UNDERVOLTAGE] = { LOWER, &volts },
	[LIMIT_CHARGE_OVERCURRENT] = { UPPER, &share },
	[LIMIT_DISCHARGE_OVERCURRENT] = { UPPER, &share },
	[LIMIT_CHARGE_OVERTEMPERATURE] = { UPPER, &degrees },
	[LIMIT_CHARGE_UNDERTEMPERATURE] = { LOWER, &degrees },
	[LIMIT_DISCHARGE_OVERTEMPERATURE] = { UPPER, &degrees },
	[LIMIT_DISCHARGE_UNDERTEMPERATURE] = { LOWER, &degrees },
	[LIMIT_STRING_OVERVOLTAGE] = { UPPER, &string_share },
	[LIMIT_STRING_UNDERVOLTAGE] = { LOWER, &string_share },
	[LIMIT_CHARGE_OVERCURRENT_FAST] = { UPPER, &share },
	[LIMIT_DISCHARGE_OVERCURRENT_FAST] = { UPPER, &share },
	[LIMIT_CELL_SPREAD] = { UPPER, &share },
	[LIMIT_TEMPERATURE_SPREAD] = { UPPER, &share },
	[LIMIT_TEMPERATURE_RISE] = { UPPER, &share },
	[LIMIT_DIE_OVERTEMPERATURE] = { UPPER, &degrees },
	[LIMIT_DEEP_DISCHARGE] = { LOWER, &volts },
	[LIMIT_STACK_MISMATCH] = { UPPER, &share },
};

static const char *limit_name(enum limit_id id)
{
	return limits_section.keys[id].name;
}

static const char *key_name(enum limit_id id, enum limit_key key)
{
	return limits_section.keys[id].section->keys[key].name;
}

static const struct node *limit_node(const struct loader *loader, enum limit_id id)
{
	return node_get(node_get(loader->root, "limits"), limit_name(id));
}

/* NULL if the value is inherited. */
static const struct node *given(const struct loader *loader, enum limit_id id, enum limit_key key)
{
	return node_get(limit_node(loader, id), key_name(id, key));
}

static bool is_current(enum limit_id id)
{
	return limits_section.keys[id].section == limits_section.keys[LIMIT_CHARGE_OVERCURRENT].section;
}

/* The current that every sensor of the pack can measure: infinite where that is not known, unknown without any. */
static double sensor_range_a(const struct loader *loader, bool with_hwmon)
{
	const struct config *config = loader->config;
	double range_a = loader->strings_are_valid ? UNKNOWN : INFINITY;

	for (size_t s = 0; s < config->n_strings; s++) {
		const struct string_config *string = &config->strings[s];
		const struct current_config *current = &string->current;
		const struct chain_config *chain =
			current->chain < string->n_chains ? &string->chains[current->chain] : NULL;

		if (current->type == CURRENT_AFE && chain && chain->chip && chain->chip->shunt_range_v)
			range_a = fmin(range_a, chain->chip->shunt_range_v(chain) / current->shunt_ohm);
		else if (current->type == CURRENT_HWMON)
			range_a = fmin(range_a, with_hwmon ? fmin(current->range_a, INFINITY) : INFINITY);
	}
	return range_a;
}

static struct limit_config from_profile(const struct loader *loader, struct profile_limit limit)
{
	return loader->has_profile ? (struct limit_config){ limit.warn, limit.trip, limit.release, 0 } : NO_LIMIT;
}

static struct limit_config slow_current(const struct loader *loader, double rate_c)
{
	double wanted_a = CURRENT_TRIP_FACTOR * rate_c * loader->config->cell.capacity_ah;
	double range_a = sensor_range_a(loader, true), trip_a = fmin(wanted_a, SLOW_SHARE_OF_RANGE * range_a);

	if (!loader->has_profile || !known(wanted_a) || !known(range_a))
		return NO_LIMIT;
	return (struct limit_config){ trip_a * CURRENT_WARN_FACTOR / CURRENT_TRIP_FACTOR, trip_a, UNKNOWN, 0 };
}

static struct limit_config only_trip(double trip)
{
	return (struct limit_config){ UNKNOWN, trip, UNKNOWN, 0 };
}

static struct limit_config fast_current(const struct loader *loader, enum limit_id slow)
{
	double trip_a = FAST_FACTOR * loader->config->limits[slow].trip;

	return only_trip(trip_a <= FAST_SHARE_OF_RANGE * sensor_range_a(loader, true) ? trip_a : UNKNOWN);
}

static struct limit_config deep_discharge(const struct loader *loader)
{
	const struct config *config = loader->config;
	double trip_v = loader->has_profile ? config->cell.profile.deep_discharge_v : UNKNOWN;
	double highest_v = config->limits[LIMIT_CELL_UNDERVOLTAGE].trip - 2 * volts.release;

	return only_trip(given(loader, LIMIT_CELL_UNDERVOLTAGE, LIMIT_KEY_TRIP) && trip_v > highest_v ? highest_v
												      : trip_v);
}

static struct limit_config stack_mismatch(const struct config *config)
{
	size_t most_cells = 0;

	for (size_t s = 0; s < config->n_strings; s++) {
		const struct string_config *string = &config->strings[s];

		for (size_t c = 0; c < string->n_chains; c++)
			for (size_t m = 0; m < string->chains[c].n_modules; m++)
				most_cells = MAX(most_cells, string->chains[c].modules[m].n_cells);
	}

	double full_v = (double)most_cells * config->limits[LIMIT_CELL_OVERVOLTAGE].trip;

	return only_trip(STACK_TRIP_FACTOR * (STACK_ERROR_SHARE * full_v + STACK_ERROR_V));
}

/* A release that is unknown follows the trip. */
static struct limit_config default_limit(const struct loader *loader, enum limit_id id)
{
	const struct cell_profile *profile = &loader->config->cell.profile;

	switch (id) {
	case LIMIT_CELL_OVERVOLTAGE:
		return from_profile(loader, profile->overvoltage);
	case LIMIT_CELL_UNDERVOLTAGE:
		return from_profile(loader, profile->undervoltage);
	case LIMIT_CHARGE_OVERCURRENT:
		return slow_current(loader, profile->charge_rate_c);
	case LIMIT_DISCHARGE_OVERCURRENT:
		return slow_current(loader, profile->discharge_rate_c);
	case LIMIT_CHARGE_OVERTEMPERATURE:
		return from_profile(loader, profile->charge_hot);
	case LIMIT_CHARGE_UNDERTEMPERATURE:
		return from_profile(loader, profile->charge_cold);
	case LIMIT_DISCHARGE_OVERTEMPERATURE:
		return from_profile(loader, profile->discharge_hot);
	case LIMIT_DISCHARGE_UNDERTEMPERATURE:
		return from_profile(loader, profile->discharge_cold);
	case LIMIT_CHARGE_OVERCURRENT_FAST:
		return fast_current(loader, LIMIT_CHARGE_OVERCURRENT);
	case LIMIT_DISCHARGE_OVERCURRENT_FAST:
		return fast_current(loader, LIMIT_DISCHARGE_OVERCURRENT);
	case LIMIT_CELL_SPREAD:
		/* Near empty and full, a healthy LFP string's cells part by some tenths of a volt. */
		return (struct limit_config){ .warn = 0.5, .trip = UNKNOWN, .release = UNKNOWN };
	case LIMIT_TEMPERATURE_SPREAD:
		return (struct limit_config){ .warn = 15, .trip = UNKNOWN, .release = UNKNOWN };
	case LIMIT_TEMPERATURE_RISE:
		return (struct limit_config){ .warn = 6, .trip = 12, .release = 3 };
	case LIMIT_DIE_OVERTEMPERATURE:
		return (struct limit_config){ .warn = 100, .trip = 110, .release = 90 };
	case LIMIT_DEEP_DISCHARGE:
		return deep_discharge(loader);
	case LIMIT_STACK_MISMATCH:
		return stack_mismatch(loader->config);
	default:
		return NO_LIMIT;
	}
}

/* Limits are published, and 3.55 less 0.05 should read 3.5. */
static double tidy(double value)
{
	return round(value * STEPS_PER_UNIT) / STEPS_PER_UNIT;
}

/* An inherited value keeps the spacing from the trip, or the smaller distance that it had from its own trip. */
static double kept_inside(const struct rule *rule, double value, double own_trip, double trip, double spacing)
{
	double distance = fmin(rule->spacing->relative ? spacing * trip : spacing, fabs(own_trip - value));
	double outermost = trip - rule->side * distance;

	if (trip == own_trip && known(value))
		return value;
	return rule->side == UPPER ? fmin(value, outermost) : fmax(value, outermost);
}

static void inherit(const struct loader *loader, enum limit_id id, struct limit_config *limit)
{
	const struct rule *rule = &rules[id];
	struct limit_config base = default_limit(loader, id);

	if (!given(loader, id, LIMIT_KEY_TRIP))
		limit->trip = base.trip = tidy(base.trip);
	if (!given(loader, id, LIMIT_KEY_WARN) && known(base.warn))
		limit->warn = tidy(kept_inside(rule, base.warn, base.trip, limit->trip, rule->spacing->warn));
	if (!given(loader, id, LIMIT_KEY_RELEASE) && known(limit->trip))
		limit->release = tidy(kept_inside(rule, base.release, base.trip, limit->trip, rule->spacing->release));
	if (!given(loader, id, LIMIT_KEY_DELAY))
		limit->delay_ms = (uint32_t)limits_section.keys[id].fallback;
}

static void check_order(struct loader *loader, enum limit_id id, const struct limit_config *limit)
{
	const struct node *trip = given(loader, id, LIMIT_KEY_TRIP), *release = given(loader, id, LIMIT_KEY_RELEASE);
	const char *inside = rules[id].side == UPPER ? "below" : "above";
	const char *whose = trip ? "" : "the default ", *trip_name = key_name(id, LIMIT_KEY_TRIP);

	if (rules[id].side * (limit->warn - limit->trip) > 0)
		node_problem(loader->problems, given(loader, id, LIMIT_KEY_WARN),
			     "%s would trip before it warns; write %s %s %s%s of %g", limit_name(id),
			     key_name(id, LIMIT_KEY_WARN), inside, whose, trip_name, limit->trip);
	if (rules[id].side * (limit->release - limit->trip) >= 0)
		node_problem(loader->problems, release, "%s would release while it trips; write %s %s %s%s of %g",
			     limit_name(id), key_name(id, LIMIT_KEY_RELEASE), inside, whose, trip_name, limit->trip);
	if (known(limit->release) && !known(limit->trip) && !trip && loader->has_defaults)
		node_problem(loader->problems, release, "%s has no trip to release; add %s", limit_name(id), trip_name);
}

static void check_measurable(struct loader *loader, enum limit_id id, const struct limit_config *limit)
{
	/* A limit beyond a hwmon sensor's range only gets a warning. */
	double range_a = sensor_range_a(loader, false);
	enum limit_key highest = known(limit->trip) ? LIMIT_KEY_TRIP : LIMIT_KEY_WARN;
	double highest_a = known(limit->trip) ? limit->trip : limit->warn;
	bool is_set = known(highest_a) || given(loader, id, LIMIT_KEY_DELAY);

	if (is_set && !known(range_a))
		node_problem(loader->problems, limit_node(loader, id),
			     "%s needs a current sensor, and no string has one; add `current` or remove the limit",
			     limit_name(id));
	else if (highest_a >= range_a)
		node_problem(loader->problems, given(loader, id, highest),
			     "%g A would never be seen, since the shunt measures only %g A; write less, or fit a "
			     "smaller shunt",
			     highest_a, range_a);
}

static void read_limit(struct loader *loader, enum limit_id id)
{
	const struct key *key = &limits_section.keys[id];
	const struct node *node = limit_node(loader, id);
	struct limit_config *limit = &loader->config->limits[id];

	if (value_is_off(node)) {
		*limit = NO_LIMIT;
		if (!key->may_be_off)
			node_problem(loader->problems, node,
				     "%s cannot be switched off; give it values, or remove it for the profile's",
				     key->name);
		return;
	}

	section_read(loader->problems, node, key->section, limit);
	inherit(loader, id, limit);
	check_order(loader, id, limit);
	if (is_current(id))
		check_measurable(loader, id, limit);
}

static bool check_trips_apart(struct loader *loader, enum limit_id low, enum limit_id high)
{
	const struct limit_config *limits = loader->config->limits;
	const struct node *node = given(loader, low, LIMIT_KEY_TRIP);

	if (!(limits[low].trip >= limits[high].trip))
		return true;
	return node_problem(loader->problems, node ? node : given(loader, high, LIMIT_KEY_TRIP),
			    "%s trips at %g and %s at %g; the first must be the lower", limit_name(low),
			    limits[low].trip, limit_name(high), limits[high].trip);
}

/* A release or warning beyond the opposite trip would hold for ever. */
static void keep_within(struct loader *loader, enum limit_id id, enum limit_id opposite)
{
	struct limit_config *limit = &loader->config->limits[id];
	double far = loader->config->limits[opposite].trip;
	double *const values[] = { [LIMIT_KEY_WARN] = &limit->warn, [LIMIT_KEY_RELEASE] = &limit->release };

	for (enum limit_key key = 0; key < ARRAY_SIZE(values); key++) {
		if (!values[key] || !(rules[id].side * (*values[key] - far) <= 0))
			continue;
		if (given(loader, id, key))
			node_problem(loader->problems, given(loader, id, key),
				     "%s of %s is where %s trips; write %s than %g", key_name(id, key), limit_name(id),
				     limit_name(opposite), rules[id].side == UPPER ? "more" : "less", far);
		else
			*values[key] = (limit->trip + far) / 2;
	}
}

static void check_window(struct loader *loader, enum limit_id low, enum limit_id high)
{
	if (!check_trips_apart(loader, low, high))
		return;
	keep_within(loader, low, high);
	keep_within(loader, high, low);
}

/* Catches a cell's voltage given for the string's, and the like. */
static void check_string_voltage(struct loader *loader, enum limit_id id, enum limit_id opposite_cell_limit)
{
	const struct config *config = loader->config;

	if (!loader->strings_are_valid)
		return;

	double far_v = (double)config->strings[0].n_cells * config->limits[opposite_cell_limit].trip;

	if (rules[id].side * (config->limits[id].trip - far_v) <= 0)
		node_problem(loader->problems, given(loader, id, LIMIT_KEY_TRIP),
			     "%s would always trip with %zu cells in series; write %s than %g", limit_name(id),
			     config->strings[0].n_cells, rules[id].side == UPPER ? "more" : "less", far_v);
}

void limits_read(struct loader *loader)
{
	section_read(loader->problems, node_get(loader->root, "limits"), &limits_section, loader->config);
	for (enum limit_id id = 0; id < LIMIT_COUNT; id++)
		read_limit(loader, id);

	check_window(loader, LIMIT_CELL_UNDERVOLTAGE, LIMIT_CELL_OVERVOLTAGE);
	check_window(loader, LIMIT_CHARGE_UNDERTEMPERATURE, LIMIT_CHARGE_OVERTEMPERATURE);
	check_window(loader, LIMIT_DISCHARGE_UNDERTEMPERATURE, LIMIT_DISCHARGE_OVERTEMPERATURE);
	check_window(loader, LIMIT_STRING_UNDERVOLTAGE, LIMIT_STRING_OVERVOLTAGE);
	check_trips_apart(loader, LIMIT_DEEP_DISCHARGE, LIMIT_CELL_UNDERVOLTAGE);
	/* A fast stage under the default slow one only makes that one idle. */
	if (given(loader, LIMIT_CHARGE_OVERCURRENT, LIMIT_KEY_TRIP))
		check_trips_apart(loader, LIMIT_CHARGE_OVERCURRENT, LIMIT_CHARGE_OVERCURRENT_FAST);
	if (given(loader, LIMIT_DISCHARGE_OVERCURRENT, LIMIT_KEY_TRIP))
		check_trips_apart(loader, LIMIT_DISCHARGE_OVERCURRENT, LIMIT_DISCHARGE_OVERCURRENT_FAST);
	check_string_voltage(loader, LIMIT_STRING_OVERVOLTAGE, LIMIT_CELL_UNDERVOLTAGE);
	check_string_voltage(loader, LIMIT_STRING_UNDERVOLTAGE, LIMIT_CELL_OVERVOLTAGE);
}

#include "config/keys_gauge.h"

#include "bmsd/config_load.h"
#include "bmsd/text.h"

#define TAIL_RATE_C 0.05
#define SHARE_OF_TRIP 0.9
#define UNDER_WARNING_V 0.02
#define BALANCE_START_POINT (PROFILE_OCV_POINTS - 2)
#define BALANCE_START_UNDER_FULL_V 0.05
#define BALANCE_LEAST_POINT 20

static const struct key cell_keys[] = {
	{ "profile", MANUAL_KEY(KEY_TEXT), .required = true,
	  .help = "A shipped profile such as `lfp`, `nmc` or `lto`, or the path of one. It supplies the default "
		  "limits." },
	{ "capacity_ah", NUMBER_KEY(struct cell_config, capacity_ah, CELL_LEAST_AH, CELL_MOST_AH), .required = true,
	  .help = "Of one series element, its parallel cells together." },
};
const struct section cell_section = { "cell", SECTION_KEYS(cell_keys), .help = "The cell that the pack is made of." };

static const struct key charging_keys[] = {
	{ "absorption_v", NUMBER_KEY(struct charging_config, absorption_v, 1, 5), .derived = "from the profile",
	  .help = "The voltage per cell that charging ends at." },
	{ "float_v", NUMBER_KEY(struct charging_config, float_v, 1, 5), .derived = "from the profile",
	  .help = "The voltage per cell that a full pack is held at." },
	{ "max_charge_a", NUMBER_KEY(struct charging_config, max_charge_a, 0, 10000), .derived = "from the limits",
	  .help = "The most that a charger is asked for, per string." },
	{ "max_discharge_a", NUMBER_KEY(struct charging_config, max_discharge_a, 0, 10000),
	  .derived = "from the limits", .help = "The most that a load is offered, per string." },
	{ "tolerance_v", NUMBER_KEY(struct charging_config, tolerance_v, 0.001, 0.09), .fallback = 0.015,
	  .help = "Per cell: this close to `absorption_v` counts as having reached it." },
	{ "tail_current_a", NUMBER_KEY(struct charging_config, tail_current_a, 0.001, 10000), .derived = "0.05 C",
	  .help = "Absorption ends once a string has taken no more than this for a minute." },
	{ "max_absorption_s", INTEGER_KEY(struct charging_config, max_absorption_s, 60, 86400), .fallback = 7200,
	  .help = "Absorption ends after this long, whatever the current." },
	{ "recharge_after_pct", NUMBER_KEY(struct charging_config, recharge_after_pct, 1, 90), .fallback = 10,
	  .help = "Float ends once the state of charge has fallen by this many points." },
	{ "voltage_ramp_v_per_min", NUMBER_KEY(struct charging_config, voltage_ramp_v_per_min, 0.001, 10),
	  .fallback = 0.02, .help = "Per cell: how fast the charge voltage moves between absorption and float." },
	{ "current_rise_s", INTEGER_KEY(struct charging_config, current_rise_s, 1, 3600), .fallback = 20,
	  .help = "How long a current limit takes to rise from nothing to its most. It falls at once." },
};
const struct section charging_section = { "charging", SECTION_KEYS(charging_keys),
					  .help = "What chargers and loads are told." };

static const struct key balancing_keys[] = {
	{ "enabled", BOOL_KEY(struct balancing_config, enabled), .fallback = true, .help = "Whether cells are bled." },
	{ "resistor_ohm", NUMBER_KEY(struct balancing_config, resistor_ohm, 1, 10000), .fallback = 68,
	  .help = "The resistance in one cell's bleed path." },
	{ "threshold_pct", NUMBER_KEY(struct balancing_config, threshold_pct, 0.05, 20), .fallback = 0.4,
	  .help = "Bleeding starts on a cell that is surely this many points ahead of the last one." },
	{ "start_v", NUMBER_KEY(struct balancing_config, start_v, 1, 5), .derived = "from the profile",
	  .help = "From here up, a cell's voltage alone can order it bled." },
	{ "min_v", NUMBER_KEY(struct balancing_config, min_v, 1, 5), .derived = "the voltage at 20 % charge",
	  .help = "No cell under this is bled, except by an override." },
	{ "max_module_w", NUMBER_KEY(struct balancing_config, max_module_w, 0.01, 1000), .fallback = 2,
	  .help = "The most heat from one module's bleed resistors." },
	{ "max_die_c", NUMBER_KEY(struct balancing_config, max_die_c, 30, 125), .fallback = 80,
	  .help = "A module whose chip is this hot does not bleed." },
};
const struct section balancing_section = { "balancing", SECTION_KEYS(balancing_keys), .help = "Passive balancing." };

bool gauge_keys_load_profile(struct problems *problems, const struct node *root, const char *base_directory,
			     struct config *config)
{
	const struct node *node = node_get(root, "cell.profile");
	CLEANUP(text_free) char *why = NULL;
	char name[PATH_SIZE];

	if (!value_text(problems, node, name, sizeof(name)))
		return false;
	if (profile_load(name, base_directory, &config->cell.profile, &why) < 0)
		return node_problem(problems, node, "%s", why ? why : "the profile cannot be loaded");
	return true;
}

static void fill_in(double *setting, double value)
{
	if (!known(*setting))
		*setting = value;
}

static double safe_current_a(const struct limit_config *limit)
{
	return fmin(limit->warn, limit->trip * SHARE_OF_TRIP);
}

/* fmin() passes over a limit that is off. */
static void derive_defaults(struct config *config)
{
	const struct cell_profile *profile = &config->cell.profile;
	const struct limit_config *limits = config->limits;
	struct charging_config *charging = &config->charging;
	double capacity_ah = config->cell.capacity_ah;

	fill_in(&charging->absorption_v, fmin(profile->full_v, limits[LIMIT_CELL_OVERVOLTAGE].warn - UNDER_WARNING_V));
	fill_in(&charging->float_v, fmin(profile->float_v, charging->absorption_v));
	fill_in(&charging->max_charge_a,
		fmin(profile->charge_rate_c * capacity_ah, safe_current_a(&limits[LIMIT_CHARGE_OVERCURRENT])));
	fill_in(&charging->max_discharge_a,
		fmin(profile->discharge_rate_c * capacity_ah, safe_current_a(&limits[LIMIT_DISCHARGE_OVERCURRENT])));
	fill_in(&charging->tail_current_a, TAIL_RATE_C * capacity_ah);
	fill_in(&config->balancing.start_v,
		fmin(profile->ocv_v[BALANCE_START_POINT], charging->absorption_v - BALANCE_START_UNDER_FULL_V));
	fill_in(&config->balancing.min_v, profile->ocv_v[BALANCE_LEAST_POINT]);
}

void config_default_gauge(struct config *config)
{
	struct problems none = { .path = "" };

	section_read(&none, NULL, &charging_section, &config->charging);
	section_read(&none, NULL, &balancing_section, &config->balancing);
	problems_finish(&none, NULL);
	for (size_t i = 0; i < LIMIT_COUNT; i++)
		config->limits[i] = (struct limit_config){ UNKNOWN, UNKNOWN, UNKNOWN };
	derive_defaults(config);
}

static void check_current(struct problems *problems, const struct node *root, const char *key, double most_a,
			  const struct limit_config *limit)
{
	if (most_a >= limit->trip)
		node_problem(problems, node_nearest(root, key),
			     "a current of %g A would trip its limit; write less than %g", most_a, limit->trip);
}

void gauge_keys_finish(struct problems *problems, const struct node *root, struct config *config)
{
	const struct limit_config *limits = config->limits;
	const struct charging_config *charging = &config->charging;
	const struct balancing_config *balancing = &config->balancing;
	double trip_v = limits[LIMIT_CELL_OVERVOLTAGE].trip, low_v = limits[LIMIT_CELL_UNDERVOLTAGE].warn;
	double bleed_w = trip_v * trip_v / balancing->resistor_ohm;

	derive_defaults(config);
	check_current(problems, root, "charging.max_charge_a", charging->max_charge_a,
		      &limits[LIMIT_CHARGE_OVERCURRENT]);
	check_current(problems, root, "charging.max_discharge_a", charging->max_discharge_a,
		      &limits[LIMIT_DISCHARGE_OVERCURRENT]);
	if (balancing->enabled && bleed_w > balancing->max_module_w)
		node_problem(problems, node_nearest(root, "balancing.max_module_w"),
			     "one bleed resistor makes up to %.2f W, so no cell could be bled; raise max_module_w",
			     bleed_w);
	if (node_get(root, "charging") && charging->float_v <= low_v)
		node_problem(problems, node_nearest(root, "charging.float_v"),
			     "charging to %g V would leave the cells empty; write more than %g", charging->float_v,
			     low_v);
	if (charging->absorption_v >= trip_v)
		node_problem(problems, node_nearest(root, "charging.absorption_v"),
			     "charging to %g V would trip cell_overvoltage; write less than %g", charging->absorption_v,
			     trip_v);
	if (charging->float_v > charging->absorption_v)
		node_problem(problems, node_nearest(root, "charging.float_v"),
			     "float_v is above absorption_v; write %g or less", charging->absorption_v);
}

#include "config/keys_gauge.h"

#include "bmsd/config_load.h"
#include "bmsd/text.h"

static const struct key cell_keys[] = {
	{ "profile", MANUAL_KEY(KEY_TEXT), .required = true,
	  .help = "A shipped profile such as `lfp`, `nmc` or `lto`, or the path of one. It supplies the default "
		  "limits." },
	{ "capacity_ah", NUMBER_KEY(struct cell_config, capacity_ah, 0.05, 2000), .required = true,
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
};
const struct section charging_section = { "charging", SECTION_KEYS(charging_keys),
					  .help = "What chargers and loads are told." };

static const struct key balancing_keys[] = {
	{ "enabled", BOOL_KEY(struct balancing_config, enabled), .fallback = true, .help = "Whether cells are bled." },
	{ "resistor_ohm", NUMBER_KEY(struct balancing_config, resistor_ohm, 1, 10000), .fallback = 68,
	  .help = "The resistance in one cell's bleed path." },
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

void gauge_keys_finish(struct problems *problems, const struct node *root, struct config *config)
{
	const struct cell_profile *profile = &config->cell.profile;
	const struct limit_config *limits = config->limits;
	struct charging_config *charging = &config->charging;
	double trip_v = limits[LIMIT_CELL_OVERVOLTAGE].trip;

	if (!known(charging->absorption_v))
		charging->absorption_v = fmin(profile->full_v, limits[LIMIT_CELL_OVERVOLTAGE].warn);
	if (!known(charging->float_v))
		charging->float_v = fmin(profile->float_v, charging->absorption_v);
	if (!known(charging->max_charge_a))
		charging->max_charge_a =
			fmin(profile->charge_rate_c * config->cell.capacity_ah, limits[LIMIT_CHARGE_OVERCURRENT].warn);
	if (!known(charging->max_discharge_a))
		charging->max_discharge_a = fmin(profile->discharge_rate_c * config->cell.capacity_ah,
						 limits[LIMIT_DISCHARGE_OVERCURRENT].warn);

	if (charging->absorption_v >= trip_v)
		node_problem(problems, node_nearest(root, "charging.absorption_v"),
			     "charging to %g V would trip cell_overvoltage; write less than %g", charging->absorption_v,
			     trip_v);
	if (charging->float_v > charging->absorption_v)
		node_problem(problems, node_nearest(root, "charging.float_v"),
			     "float_v is above absorption_v; write %g or less", charging->absorption_v);
}

/* Finds a cell profile, reads it and checks that it makes sense. */
#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "bmsd/config_load.h"
#include "bmsd/paths.h"
#include "bmsd/text.h"
#include "config/profile_model.h"

#define PROFILE_VERSION 1
#define CELL_MIN_V 0.5
#define CELL_MAX_V 5.0
#define EXTENSION ".yaml"
#define USUAL_HYSTERESIS_V 0.005

struct profile_file {
	unsigned version;
	char description[1024];
	double hysteresis_v;
	struct cell_profile profile;
	struct ocv_points {
		size_t n_socs, n_voltages;
		double soc_pct[PROFILE_OCV_POINTS], voltage_v[PROFILE_OCV_POINTS];
	} ocv;
};

#define LEVEL(member, low, high) NUMBER_KEY(struct profile_limit, member, low, high), .required = true
static const struct key voltage_keys[] = {
	{ "warn_v", LEVEL(warn, CELL_MIN_V, CELL_MAX_V) },
	{ "trip_v", LEVEL(trip, CELL_MIN_V, CELL_MAX_V) },
	{ "release_v", LEVEL(release, CELL_MIN_V, CELL_MAX_V) },
};
static const struct key temperature_keys[] = {
	{ "warn_c", LEVEL(warn, -50, 100) },
	{ "trip_c", LEVEL(trip, -50, 100) },
	{ "release_c", LEVEL(release, -50, 100) },
};
static const struct section voltage_section = { "voltage limit", SECTION_KEYS(voltage_keys) };
static const struct section temperature_section = { "temperature limit", SECTION_KEYS(temperature_keys) };

#define LIMIT(member, table) SECTION_KEY(struct cell_profile, member, table), .required = true
static const struct key limits_keys[] = {
	{ "cell_overvoltage", LIMIT(overvoltage, voltage_section) },
	{ "cell_undervoltage", LIMIT(undervoltage, voltage_section) },
	{ "charge_overtemperature", LIMIT(charge_hot, temperature_section) },
	{ "charge_undertemperature", LIMIT(charge_cold, temperature_section) },
	{ "discharge_overtemperature", LIMIT(discharge_hot, temperature_section) },
	{ "discharge_undertemperature", LIMIT(discharge_cold, temperature_section) },
};
static const struct section limits_section = { "limits", SECTION_KEYS(limits_keys) };

static const struct key ocv_keys[] = {
	{ "soc_pct", NUMBERS_KEY(struct ocv_points, soc_pct, n_socs, 0, 100), .min_items = 2 },
	{ "voltage_v", NUMBERS_KEY(struct ocv_points, voltage_v, n_voltages, CELL_MIN_V, CELL_MAX_V), .min_items = 2,
	  .required = true },
};
static const struct section ocv_section = { "ocv", SECTION_KEYS(ocv_keys) };

/* The defaults are those of a profile that was not fitted. */
#define TOLERANCE(member, low, high) #member, NUMBER_KEY(struct profile_tolerance, member, low, high)
static const struct key tolerance_keys[] = {
	{ TOLERANCE(voltage_v, 0.001, 0.2), .fallback = 0.015 }, { TOLERANCE(soc_pct, 0.1, 20), .fallback = 2.5 },
	{ TOLERANCE(soc_per_c_pct, 0, 50), .fallback = 15 },	 { TOLERANCE(resistance_pct, 1, 200), .fallback = 60 },
	{ TOLERANCE(capacity_pct, 0.1, 15), .fallback = 12 },	 { TOLERANCE(coldest_c, -60, 100), .fallback = 10 },
	{ TOLERANCE(hottest_c, -60, 100), .fallback = 40 },
};
static const struct section tolerance_section = { "tolerance", SECTION_KEYS(tolerance_keys) };

#define OPTIONAL(member, low, high) NUMBER_KEY(struct profile_file, member, low, high), .derived = "none"
#define NEEDED(member, low, high) NUMBER_KEY(struct profile_file, profile.member, low, high), .required = true
static const struct key file_keys[] = {
	{ "version", INTEGER_KEY(struct profile_file, version, 1, UINT16_MAX), .required = true },
	{ "description", TEXT_KEY(struct profile_file, description) },
	{ "full_v", NEEDED(full_v, CELL_MIN_V, CELL_MAX_V) },
	{ "float_v", NEEDED(float_v, CELL_MIN_V, CELL_MAX_V) },
	{ "empty_v", NEEDED(empty_v, CELL_MIN_V, CELL_MAX_V) },
	{ "deep_discharge_v", NEEDED(deep_discharge_v, CELL_MIN_V, CELL_MAX_V) },
	{ "charge_rate_c", NEEDED(charge_rate_c, 0.01, 100) },
	{ "discharge_rate_c", NEEDED(discharge_rate_c, 0.01, 100) },
	{ "capacity_ah", OPTIONAL(profile.capacity_ah, CELL_LEAST_AH, CELL_MOST_AH) },
	{ "resistance_ohm_ah", OPTIONAL(profile.resistance_ohm_ah, 0.001, 2) },
	{ "hysteresis_v", OPTIONAL(hysteresis_v, 0, 0.1) },
	{ "tolerance", SECTION_KEY(struct profile_file, profile.tolerance, tolerance_section) },
	{ "model", SECTION_KEY(struct profile_file, profile.model, profile_model_section) },
	{ "limits", SECTION_KEY(struct profile_file, profile, limits_section), .required = true },
	{ "ocv", SECTION_KEY(struct profile_file, ocv, ocv_section), .required = true },
};
static const struct section file_section = { "profile", SECTION_KEYS(file_keys) };

static void read_ocv(struct problems *problems, const struct node *map, struct ocv_points *points, double *ret_v)
{
	const struct node *socs = node_get(map, "soc_pct");
	size_t count = points->n_voltages;

	for (size_t i = 0; !socs && i < count; i++)
		points->soc_pct[i] = 100.0 * (double)i / (double)(count - 1);
	if (socs && (points->n_socs != count || points->soc_pct[0] != 0 || points->soc_pct[count - 1] != 100)) {
		node_problem(problems, socs, "'soc_pct' must run from 0 to 100 in %zu numbers, one for each voltage",
			     count);
		return;
	}
	if (!profile_list_rises(problems, socs, points->soc_pct, count) ||
	    !profile_list_rises(problems, node_get(map, "voltage_v"), points->voltage_v, count))
		return;

	for (size_t i = 0; i < PROFILE_OCV_POINTS; i++)
		ret_v[i] = profile_interpolate(points->soc_pct, points->voltage_v, count,
					       100.0 * (double)i / (PROFILE_OCV_POINTS - 1));
}

static void read_circuit(struct problems *problems, const struct node *root, struct profile_file *file)
{
	const struct node *model = node_get(root, "model");

	if (model && (known(file->profile.resistance_ohm_ah) || known(file->hysteresis_v)))
		node_problem(problems, model,
			     "'model' takes the place of resistance_ohm_ah and hysteresis_v; remove those");
	else if (model)
		profile_model_read(problems, model, &file->profile);
	else if (known(file->profile.resistance_ohm_ah))
		profile_model_assume(&file->profile,
				     known(file->hysteresis_v) ? file->hysteresis_v : USUAL_HYSTERESIS_V);
	else
		node_problem(problems, root,
			     "the profile lacks 'resistance_ohm_ah'; add it, or a 'model' from bmsd-fit");
}

static void check_order(struct problems *problems, const struct node *root)
{
	static const char *const orders[][2] = {
		{ "deep_discharge_v", "limits.cell_undervoltage.trip_v" },
		{ "limits.cell_undervoltage.trip_v", "empty_v" },
		{ "empty_v", "float_v" },
		{ "float_v", "limits.cell_overvoltage.trip_v" },
		{ "full_v", "limits.cell_overvoltage.trip_v" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(orders); i++) {
		const struct node *lower = node_get(root, orders[i][0]), *higher = node_get(root, orders[i][1]);
		double low_v, high_v;

		if (text_to_number(lower->text, &low_v) && text_to_number(higher->text, &high_v) && low_v >= high_v)
			node_problem(problems, lower, "%s must be under %s, which is %g", orders[i][0], orders[i][1],
				     high_v);
	}
}

static void check_limits(struct problems *problems, const struct node *root, const struct cell_profile *profile)
{
	for (size_t i = 0; i < ARRAY_SIZE(limits_keys); i++) {
		const struct key *key = &limits_keys[i];
		const struct profile_limit *limit = (const void *)((const char *)profile + key->offset);
		double sign = strstr(key->name, "_over") ? 1 : -1;

		if (sign * limit->warn > sign * limit->trip || sign * limit->release >= sign * limit->trip)
			node_problem(problems, node_get(node_get(root, "limits"), key->name),
				     "%s must warn and release %s its trip level, %g", key->name,
				     sign > 0 ? "under" : "over", limit->trip);
	}
	if (profile->float_v > profile->full_v)
		node_problem(problems, node_get(root, "float_v"), "float_v is above full_v; write %g or less",
			     profile->full_v);
}

static void read_file(struct problems *problems, const struct node *root, struct profile_file *file)
{
	const struct node *version = node_get(root, "version");
	double number;

	/* The keys of another version would only give a heap of false complaints. */
	if (version && version->text && text_to_number(version->text, &number) && number != PROFILE_VERSION) {
		node_problem(problems, version, "this bmsd reads profiles of version %d only", PROFILE_VERSION);
		return;
	}
	if (!section_read(problems, root, &file_section, file))
		return;

	read_ocv(problems, node_get(root, "ocv"), &file->ocv, file->profile.ocv_v);
	read_circuit(problems, root, file);
	check_order(problems, root);
	check_limits(problems, root, &file->profile);
}

static int is_profile(const struct dirent *entry)
{
	const char *dot = strrchr(entry->d_name, '.');

	return dot && dot != entry->d_name && strcmp(dot, EXTENSION) == 0;
}

/* Names ignore case. */
static bool find_shipped(struct problems *problems, const char *name, char *path, size_t size)
{
	char data[PATH_MAX] = "", directory[PATH_MAX] = "", names[512] = "";
	struct text_guess guess = { .typed = name };
	struct dirent **entries = NULL;
	bool found = false;
	int count = 0;

	if (paths_data_directory(data, sizeof(data)) == 0 &&
	    paths_join(data, "profiles", directory, sizeof(directory)) == 0)
		count = scandir(directory, &entries, is_profile, alphasort);
	for (int i = 0; i < count && !found; i++) {
		char *stem = entries[i]->d_name;

		*strrchr(stem, '.') = '\0';
		found = strcasecmp(stem, name) == 0 &&
			(size_t)snprintf(path, size, "%s/%s" EXTENSION, directory, stem) < size;
		text_append(names, sizeof(names), "%s, ", stem);
		text_guess_offer(&guess, stem);
	}

	if (count <= 0)
		problem_at(problems, (struct position){ 0 }, "there are no shipped profiles in %s", directory);
	else if (!found && guess.best)
		problem_at(problems, (struct position){ 0 }, "no profile has this name; did you mean '%s'?",
			   guess.best);
	else if (!found)
		problem_at(problems, (struct position){ 0 }, "no profile has this name; write one of %sor a path",
			   names);
	for (int i = 0; i < count; i++)
		free(entries[i]);
	free(entries);
	return found;
}

static bool locate(struct problems *problems, const char *name_or_path, const char *base_directory, char *path,
		   size_t size)
{
	if (!strpbrk(name_or_path, "/."))
		return find_shipped(problems, name_or_path, path, size);
	return paths_join(base_directory, name_or_path, path, size) == 0 ||
	       problem_at(problems, (struct position){ 0 }, "the path is too long");
}

int profile_load(const char *name_or_path, const char *base_directory, struct cell_profile *ret, char **problems)
{
	struct problems found = { .path = name_or_path };
	struct profile_file file;
	char path[PATH_MAX];

	/* A reload compares profiles byte by byte. */
	memset(&file, 0, sizeof(file));
	if (locate(&found, name_or_path, base_directory, path, sizeof(path))) {
		found.path = path;

		struct node *root = tree_load(&found);

		if (root)
			read_file(&found, root, &file);
		tree_free(root);
	}

	int r = problems_finish(&found, problems);

	if (r < 0)
		return r;

	const char *base = basename(path), *dot = strrchr(base, '.');

	snprintf(file.profile.name, sizeof(file.profile.name), "%.*s", (int)(dot ? (size_t)(dot - base) : strlen(base)),
		 base);
	memcpy(ret, &file.profile, sizeof(*ret));
	return 0;
}

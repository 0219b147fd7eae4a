/* Finds a cell profile, reads it and checks that it makes sense. */
#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "bmsd/config_load.h"
#include "bmsd/paths.h"
#include "config/keys.h"

#define PROFILE_VERSION 1
#define CELL_MIN_V 0.5
#define CELL_MAX_V 5.0

struct profile_file {
	unsigned version;
	char description[1024];
	struct cell_profile profile;
	struct ocv_points {
		size_t n_socs, n_voltages;
		double soc_pct[PROFILE_OCV_POINTS], voltage_v[PROFILE_OCV_POINTS];
	} ocv;
};

#define LIMIT_KEYS(unit, low, high) \
	{ "warn_" unit, NUMBER_KEY(struct profile_limit, warn, low, high), .required = true }, \
		{ "trip_" unit, NUMBER_KEY(struct profile_limit, trip, low, high), .required = true }, \
	{ \
		"release_" unit, NUMBER_KEY(struct profile_limit, release, low, high), .required = true \
	}

static const struct key voltage_keys[] = { LIMIT_KEYS("v", CELL_MIN_V, CELL_MAX_V) };
static const struct key temperature_keys[] = { LIMIT_KEYS("c", -50, 100) };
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
	{ "resistance_ohm_ah", NEEDED(resistance_ohm_ah, 0.001, 2) },
	{ "limits", SECTION_KEY(struct profile_file, profile, limits_section), .required = true },
	{ "ocv", SECTION_KEY(struct profile_file, ocv, ocv_section), .required = true },
};
static const struct section file_section = { "profile", SECTION_KEYS(file_keys) };

static void resample_ocv(struct ocv_points *points, double *ocv_v)
{
	size_t at = 0;

	for (size_t i = 0; i < PROFILE_OCV_POINTS; i++) {
		double soc_pct = 100.0 * (double)i / (PROFILE_OCV_POINTS - 1);

		while (at + 2 < points->n_voltages && points->soc_pct[at + 1] < soc_pct)
			at++;
		double share = (soc_pct - points->soc_pct[at]) / (points->soc_pct[at + 1] - points->soc_pct[at]);

		ocv_v[i] = points->voltage_v[at] + share * (points->voltage_v[at + 1] - points->voltage_v[at]);
	}
}

static int locate(const char *name_or_path, const char *base_directory, char *path, size_t size)
{
	char directory[PATH_MAX];
	int r;

	if (strpbrk(name_or_path, "/."))
		return paths_join(base_directory, name_or_path, path, size);
	r = paths_data_directory(directory, sizeof(directory));
	if (r < 0)
		return r;
	return (size_t)snprintf(path, size, "%s/profiles/%s.yaml", directory, name_or_path) < size ? 0 : -ENAMETOOLONG;
}

int profile_load(const char *name_or_path, const char *base_directory, struct cell_profile *ret, char **problems)
{
	char path[PATH_MAX];
	struct problems found = { .path = path };
	struct profile_file file;
	struct node *root = NULL;

	memset(&file, 0, sizeof(file));
	if (locate(name_or_path, base_directory, path, sizeof(path)) < 0)
		problem_at(&found, (struct position){ 0 }, "the path is too long");
	else
		root = tree_load(&found);
	if (root && section_read(&found, root, &file_section, &file)) {
		resample_ocv(&file.ocv, file.profile.ocv_v);
		snprintf(file.profile.name, sizeof(file.profile.name), "%s", name_or_path);
		memcpy(ret, &file.profile, sizeof(*ret));
	}
	tree_free(root);
	return problems_finish(&found, problems);
}

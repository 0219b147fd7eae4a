/* Profiles, and the settings that follow from them. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "rig.h"

#define LIMITS \
	"version: 1\nfull_v: 4.1\nfloat_v: 4.0\nempty_v: 3.1\ndeep_discharge_v: 2\n" \
	"charge_rate_c: 1\ndischarge_rate_c: 2\nlimits:\n" \
	"  cell_overvoltage: {warn_v: 4.2, trip_v: 4.25, release_v: 4.1}\n" \
	"  cell_undervoltage: {warn_v: 3, trip_v: 2.8, release_v: 3.2}\n" \
	"  charge_overtemperature: {warn_c: 40, trip_c: 45, release_c: 39}\n" \
	"  charge_undertemperature: {warn_c: 3, trip_c: 0, release_c: 5}\n" \
	"  discharge_overtemperature: {warn_c: 55, trip_c: 60, release_c: 50}\n" \
	"  discharge_undertemperature: {warn_c: -15, trip_c: -20, release_c: -12}\n" \
	"ocv: {soc_pct: [0, 20, 100], voltage_v: [3.0, 3.4, 4.2]}\n"
#define FLAT "[[0.01, 0.01], [0.01, 0.01]]\n"

static const char plain[] = LIMITS "resistance_ohm_ah: 0.1\n";
static const char fitted[] = LIMITS "model:\n  soc_pct: [0, 100]\n  temperature_c: [0, 50]\n  bend_c: [1, 2]\n"
				    "  ohmic_ohm_ah: [[0.4, 0.2], [0.2, 0.0]]\n  shift_v: " FLAT "  hysteresis_v: " FLAT
				    "  transfer_ohm_ah: " FLAT "  lag1_ohm_ah: " FLAT "  lag2_ohm_ah: " FLAT
				    "  lag3_ohm_ah: " FLAT "  lag4_ohm_ah: " FLAT;

/* Loads the text with its first `old` replaced by `new`. */
static int load_edited(const char *text, const char *old, const char *new, struct cell_profile *ret, char **problems)
{
	char path[] = "/tmp/bmsd-profile-XXXXXX.yaml";
	const char *at = strstr(text, old);
	FILE *file = fdopen(mkstemps(path, strlen(".yaml")), "w");

	assert_non_null(at);
	assert_non_null(file);
	fprintf(file, "%.*s%s%s", (int)(at - text), text, new, at + strlen(old));
	fclose(file);

	int r = profile_load(path + strlen("/tmp/"), "/tmp", ret, problems);

	unlink(path);
	return r;
}

static void every_shipped_profile_makes_a_valid_pack_whatever_the_case_of_its_name(UNUSED void **state)
{
	static const struct {
		const char *typed, *name;
		double half_v;
	} cases[] = { { "LFP", "lfp", 3.3 },
		      { "nmc", "nmc", 3.7 },
		      { "lto", "lto", 2.26 },
		      { "A123-26650", "a123-26650", 3.3 },
		      { "panasonic-18650pf", "panasonic-18650pf", 3.68 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct config *config = rig_config((struct rig_plan){ .profile = cases[i].typed });

		assert_string_equal(config->cell.profile.name, cases[i].name);
		assert_near(config->cell.profile.ocv_v[50], cases[i].half_v, 0.02);
		config_free(config);
	}
}

static void an_unknown_name_gets_the_nearest_or_the_list(UNUSED void **state)
{
	static const char *const cases[][2] = { { "lpf", "did you mean 'lfp'?" },
						{ "lead-acid", "lfp, lto, nmc, panasonic-18650pf, or a path" },
						{ "./absent.yaml", "absent.yaml" } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		CLEANUP(text_free) char *problems = NULL;
		struct cell_profile profile;

		assert_int_equal(profile_load(cases[i][0], NULL, &profile, &problems), -EINVAL);
		assert_contains(problems, cases[i][1]);
	}
}

static void curves_and_tables_are_read_between_their_points(UNUSED void **state)
{
	struct cell_profile profile;

	assert_int_equal(load_edited(fitted, "", "", &profile, NULL), 0);
	assert_near(profile.ocv_v[10], 3.2, 1e-9);
	assert_near(profile.ocv_v[60], 3.8, 1e-9);
	assert_near(profile.resistance_ohm_ah, 0.21, 0.001);
	assert_int_equal(load_edited(plain, "soc_pct: [0, 20, 100], ", "", &profile, NULL), 0);
	assert_near(profile.ocv_v[50], 3.4, 1e-9);
}

static void a_bad_profile_is_refused_with_its_line_and_a_remedy(UNUSED void **state)
{
	static const char *const cases[][4] = {
		{ plain, "version: 1", "version: 2\nnovelty: 1", ":1:10: this bmsd reads profiles of version 1 only" },
		{ plain, "full_v: 4.1", "full_v: 4100", ":2:9:" },
		{ plain, "full_v: 4.1", "full_v: 4.3", "full_v must be under limits.cell_overvoltage.trip_v" },
		{ plain, "float_v: 4.0", "float_v: 4.15", "float_v is above full_v" },
		{ plain, "release_v: 3.2", "release_v: 2.7", "cell_undervoltage must warn and release over its trip" },
		{ plain, "3.0, 3.4, 4.2", "3.0, 4.4, 4.2", "'voltage_v' must rise, but 4.2 follows 4.4" },
		{ plain, "0, 20, 100", "0, 0.2, 1", "must run from 0 to 100" },
		{ plain, "0, 20, 100", "0, 100", "in 3 numbers" },
		{ plain, "resistance_ohm_ah: 0.1", "", "lacks 'resistance_ohm_ah'" },
		{ fitted, "model:", "hysteresis_v: 0.01\nmodel:", "remove those" },
		{ fitted, "[0, 50]", "[50, 0]", "'temperature_c' must rise" },
		{ fitted, "[0.2, 0.0]", "[0.2]", ":20:" },
		{ fitted, "[0.2, 0.0]", "[0.2, -1]", ":20:" },
		{ fitted, ", [0.2, 0.0]", "", ":20:" },
		{ fitted, "[[0.4, 0.2], [0.2, 0.0]]", "\n    - [0.4, 0.2]\n    -", "missing" },
		{ fitted, "[1, 2]", "\n    - 1\n    -", "missing" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		CLEANUP(text_free) char *problems = NULL;
		struct cell_profile profile;

		assert_int_equal(load_edited(cases[i][0], cases[i][1], cases[i][2], &profile, &problems), -EINVAL);
		assert_contains(problems, cases[i][3]);
	}
}

static void settings_that_would_trip_or_never_work_are_refused(UNUSED void **state)
{
	static const char *const cases[][2] = {
		{ "charging: {absorption_v: 3.65}", "would trip cell_overvoltage" },
		{ "charging: {float_v: 3.55}", "float_v is above absorption_v" },
		{ "charging: {absorption_v: 2.7}", "would leave the cells empty" },
		{ "charging: {max_charge_a: 70}", "would trip its limit" },
		{ "charging: {max_discharge_a: 130}", "would trip its limit" },
		{ "balancing: {resistor_ohm: 4}", "raise max_module_w" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		CLEANUP(text_free) char *problems = NULL;
		struct config *config;
		char yaml[512] = "";

		text_append(
			yaml, sizeof(yaml),
			"version: 1\nname: a\ncell: {profile: lfp, capacity_ah: 100}\nstrings:\n"
			"  - chains: [{afe: mp2797, bus: {type: i2c, device: /dev/i2c-1}, modules: [{cells: 16}]}]\n"
			"    current: {type: afe, module: 1, shunt_ohm: 0.0005}\n%s\n",
			cases[i][0]);
		assert_int_equal(config_parse("a.yaml", yaml, strlen(yaml), &config, &problems), -EINVAL);
		assert_contains(problems, cases[i][1]);
	}
}

int run_profile_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_shipped_profile_makes_a_valid_pack_whatever_the_case_of_its_name),
		cmocka_unit_test(an_unknown_name_gets_the_nearest_or_the_list),
		cmocka_unit_test(curves_and_tables_are_read_between_their_points),
		cmocka_unit_test(a_bad_profile_is_refused_with_its_line_and_a_remedy),
		cmocka_unit_test(settings_that_would_trip_or_never_work_are_refused),
	};

	return cmocka_run_group_tests_name("profiles", tests, NULL, NULL);
}

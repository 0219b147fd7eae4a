/* A cell profile, and then the estimators under load on whatever loads. */
#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "fuzz.h"
#include "pack.h"

#define N_SCANS 4

static void seed(void)
{
	seed_files("conf/profiles/*.yaml");
	seed_text("version: 1\nfull_v: 4.1\nfloat_v: 4.0\nempty_v: 3.1\ndeep_discharge_v: 2.2\ncharge_rate_c: 0.5\n"
		  "discharge_rate_c: 1\ncapacity_ah: 3\ntolerance: {voltage_v: 0.01, soc_pct: 2, coldest_c: 0}\n"
		  "ocv: {voltage_v: [3.0, 3.6, 3.8, 4.2]}\nlimits:\n"
		  "  cell_overvoltage: {warn_v: 4.2, trip_v: 4.25, release_v: 4.1}\n"
		  "  cell_undervoltage: {warn_v: 3.0, trip_v: 2.8, release_v: 3.2}\n"
		  "  charge_overtemperature: {warn_c: 45, trip_c: 50, release_c: 43}\n"
		  "  charge_undertemperature: {warn_c: 3, trip_c: 0, release_c: 5}\n"
		  "  discharge_overtemperature: {warn_c: 55, trip_c: 60, release_c: 50}\n"
		  "  discharge_undertemperature: {warn_c: -5, trip_c: -9, release_c: 0}\n"
		  "model:\n  soc_pct: [0, 100]\n  temperature_c: [0, 40]\n  bend_c: [1, 2]\n"
		  "  shift_v: [[0, 0.01], [0, 0]]\n  hysteresis_v: [[0.01, 0.01], [0.01, 0]]\n"
		  "  ohmic_ohm_ah: [[0.2, 0.1], [0.1, 0.05]]\n  transfer_ohm_ah: [[0.2, 0.1], [0.1, 0.05]]\n"
		  "  lag1_ohm_ah: [[0.02, 0.01], [0.01, 0.01]]\n"
		  "  lag2_ohm_ah: [[0.02, 0.01], [0, 0.01]]\n"
		  "  lag3_ohm_ah: [[0.02, 0.01], [0, 0.01]]\n"
		  "  lag4_ohm_ah: [[0.1, 0], [0, 0.1]]\n");
}

static void check_profile(const struct cell_profile *profile)
{
	for (size_t i = 1; i < PROFILE_OCV_POINTS; i++)
		REQUIRE(isfinite(profile->ocv_v[i]) && profile->ocv_v[i] >= profile->ocv_v[i - 1]);
	REQUIRE(profile->undervoltage.trip < profile->empty_v && profile->empty_v < profile->full_v);
	REQUIRE(profile->full_v < profile->overvoltage.trip && profile->resistance_ohm_ah > 0);
}

static void run(const uint8_t *data, size_t size)
{
	CLEANUP(text_free) char *problems = NULL;
	struct cell_profile profile;
	struct pack pack;

	offer_file(data, size);
	if (profile_load(OFFERED_FILE, "/", &profile, &problems) < 0) {
		REQUIRE(problems && is_printable(problems));
		return;
	}
	check_profile(&profile);

	struct config *config = small_config(OFFERED_FILE);

	if (!config)
		return;
	pack_start(&pack, config, NULL, NULL);
	REQUIRE(sim_command(pack.sim, "load -3", NULL, NULL) == 0);
	pack_run(&pack, N_SCANS);
	pack_stop(&pack);
	config_free(config);
}

const struct fuzz_target profile_target = { "profile", true, seed, run };

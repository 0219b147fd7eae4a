#include <stdio.h>

#include "bmsd/config_load.h"
#include "publish/inverter/inverter.h"
#include "support/bench.h"
#include "testing.h"

struct fixture {
	struct config *config;
	struct snapshot *snapshot;
	struct summary *pack;
	uint64_t age_us;
};

/* The state of the ten Pylontech modules whose frames were captured. */
static int set_up(void **state)
{
	static struct fixture f;

	f.config = config_from_yaml(
		"version: 1\nname: t\ncell: {profile: lfp, capacity_ah: 100}\n"
		"thermistors: {t: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\ninverter: {profile: pylontech}\n"
		"strings:\n- current: {type: afe, shunt_ohm: 0.0005}\n  chains:\n"
		"  - {afe: mp2797, bus: {type: i2c, device: /dev/i2c-1},\n"
		"     modules: [{cells: 15, temperatures: [{input: 1, thermistor: t}]}]}\n");
	f.snapshot = snapshot_new(f.config);
	f.pack = &f.snapshot->summary;
	f.age_us = 0;
	f.pack->allowed = DIRECTION_BOTH;
	f.pack->limits = (struct operating_limits){ 53.2, 370, 370, 46.0 };
	f.pack->gauge.soc_pct = 26;
	f.pack->gauge.soh_pct = 100;
	f.pack->voltage_v = 48.66;
	f.pack->current_a = 0;
	f.pack->cell_min_v = 3.24;
	f.pack->cell_max_v = 3.251;
	f.pack->temperature_min_c = 30;
	f.pack->temperature_max_c = 33;
	*state = &f;
	return 0;
}

static int tear_down(void **state)
{
	struct fixture *f = *state;

	snapshot_free(f->snapshot);
	config_free(f->config);
	return 0;
}

/* In the notation of cansend. */
static const char *written(const struct fixture *f, const struct inverter_report *report)
{
	static char text[256];
	struct can_frame frames[INVERTER_MAX_FRAMES];
	size_t n_frames = inverter_frames(report, &f->config->inverter, frames);
	char *end = text;

	for (size_t i = 0; i < n_frames; i++) {
		end += sprintf(end, "%03X#", frames[i].can_id);
		for (size_t byte = 0; byte < frames[i].can_dlc; byte++)
			end += sprintf(end, "%02X", frames[i].data[byte]);
		end += sprintf(end, " ");
	}
	return text;
}

static const char *sent(const struct fixture *f)
{
	struct inverter_report report = inverter_report(f->snapshot, f->config, f->age_us);

	return written(f, &report);
}

static void add_fault(struct fixture *f, const char *code, enum fault_level level)
{
	f->snapshot->faults[f->snapshot->n_faults++] = (struct fault){ (unsigned)fault_code_find(code), level };
}

static void the_frames_of_a_real_pylontech_stack_are_reproduced(void **state)
{
	struct fixture *f = *state;
	struct inverter_report report = inverter_report(f->snapshot, f->config, 0);

	report.n_strings = 10;
	assert_string_equal(written(f, &report), "351#1402740E740ECC01 355#1A006400 356#021300004A01 "
						 "359#000000000A504E 35C#C000 35E#50594C4F4E202020 ");
}

/* That battery sends its voltage in tenths, which no profile here does; the other two fields are alike. */
static void so_are_those_of_a_discover_battery(void **state)
{
	struct fixture *f = *state;

	f->config->inverter.profile = INVERTER_VICTRON;
	f->pack->limits = (struct operating_limits){ 55.8, 282, 282, 43.2 };
	f->pack->current_a = -23.9;
	f->pack->temperature_min_c = f->pack->temperature_max_c = 19;
	assert_contains(sent(f), "351#2E02040B040BB001 ");
	assert_contains(sent(f), "11FFBE00 ");
	assert_contains(sent(f), "373#A80CB30C24012401 ");
	f->config->inverter.invert_current = true;
	assert_contains(sent(f), "356#0213EF00BE00 ");
}

static void limits_are_rounded_to_the_safe_side(void **state)
{
	struct fixture *f = *state;

	f->pack->limits = (struct operating_limits){ 53.29, 0.09, 5000, 46.01 };
	assert_contains(sent(f), "351#14020000FF7FCD01 ");
	assert_contains(sent(f), "35C#4000 ");
}

static void sma_gets_its_own_ids_ranges_and_marks(void **state)
{
	struct fixture *f = *state;

	f->config->inverter.profile = INVERTER_SMA;
	f->pack->limits = (struct operating_limits){ 64.4, 10, 10, 50 };
	f->pack->gauge.soh_pct = f->pack->current_a = NAN;
	assert_string_equal(sent(f), "351#760264006400E001 355#1A00FFFF280A 356#021300804A01 "
				     "35A#AAAAAA02AAAAAA02 35E#626D7364 ");
}

static void lost_data_gives_zero_limits_an_alarm_and_no_readings(void **state)
{
	struct fixture *f = *state;

	f->age_us = 3000000;
	assert_string_equal(sent(f), "351#140200000000CC01 359#0008000801504E 35C#0000 35E#50594C4F4E202020 ");
	f->age_us = 0;
	f->pack->voltage_v = NAN;
	f->config->inverter.profile = INVERTER_VICTRON;
	assert_string_equal(sent(f), "351#140200000000CC01 35A#A9AA6A02AAAAAA02 35E#626D7364 ");
}

static void the_charge_voltage_is_never_zero(void **state)
{
	struct fixture *f = *state;

	snapshot_free(f->snapshot);
	f->snapshot = snapshot_new(f->config);
	/* 15 cells at 3.375 V and at 2.8 V. */
	assert_contains(sent(f), "351#FA0100000000A401 ");
}

static void a_lost_sensor_withholds_the_readings_and_a_missing_one_does_not(void **state)
{
	struct fixture *f = *state;

	f->pack->current_a = NAN;
	assert_null(strstr(sent(f), "356#"));
	f->config->strings[0].current.type = CURRENT_NONE;
	assert_contains(sent(f), "356#021300004A01 ");
}

static void each_trip_raises_the_makers_flag(void **state)
{
	static const struct {
		const char *code, *pylontech, *victron;
	} cases[] = {
		{ "cell_overvoltage", "359#02000000", "35A#A5AAAA02" },
		{ "cell_undervoltage", "359#04000000", "35A#99AAAA02" },
		{ "discharge_overtemperature", "359#08000000", "35A#69AAAA02" },
		{ "discharge_undertemperature", "359#10000000", "35A#A9A9AA02" },
		{ "charge_overtemperature", "359#08000000", "35A#A9A6AA02" },
		{ "charge_undertemperature", "359#10000000", "35A#A99AAA02" },
		{ "discharge_overcurrent", "359#80000000", "35A#A96AAA02" },
		{ "charge_overcurrent", "359#00010000", "35A#A9AAA902" },
		{ "contactor_welded", "359#00080000", "35A#A9AAA602" },
		{ "afe_short_circuit", "359#80000000", "35A#A9AA9A02" },
		{ "open_wire", "359#00080000", "35A#A9AA6A02" },
		{ "cell_spread", "359#00080000", "35A#A9AAAA01" },
		{ "storage", "359#00000000", "35A#AAAAAA02" },
	};
	struct fixture *f = *state;

	f->pack->allowed = 0;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		f->snapshot->n_faults = 0;
		add_fault(f, cases[i].code, FAULT_LEVEL_TRIP);
		f->config->inverter.profile = INVERTER_PYLONTECH;
		assert_contains(sent(f), cases[i].pylontech);
		f->config->inverter.profile = INVERTER_VICTRON;
		assert_contains(sent(f), cases[i].victron);
	}
}

static void a_trip_that_leaves_the_pack_usable_does_not_stop_the_inverter(void **state)
{
	struct fixture *f = *state;

	add_fault(f, "cell_overvoltage", FAULT_LEVEL_TRIP);
	assert_contains(sent(f), "359#00000200");

	f->pack->allowed = DIRECTION_DISCHARGE;
	f->pack->limits.charge_current_a = 0;
	f->config->inverter.profile = INVERTER_SMA;
	assert_contains(sent(f), "35A#AAAAAA02A5AAAA02");
}

static void a_pack_that_the_protocol_cannot_carry_is_named(UNUSED void **state)
{
	assert_null(inverter_misfit(&(struct inverter_report){ .charge_voltage_v = 28 }, INVERTER_VICTRON));
	assert_contains(inverter_misfit(&(struct inverter_report){ .charge_voltage_v = 28 }, INVERTER_SMA), "41 V");
	assert_contains(inverter_misfit(&(struct inverter_report){ .charge_voltage_v = 400 }, INVERTER_VICTRON),
			"327 V");
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		CASE(the_frames_of_a_real_pylontech_stack_are_reproduced),
		CASE(so_are_those_of_a_discover_battery),
		CASE(limits_are_rounded_to_the_safe_side),
		CASE(sma_gets_its_own_ids_ranges_and_marks),
		CASE(lost_data_gives_zero_limits_an_alarm_and_no_readings),
		CASE(the_charge_voltage_is_never_zero),
		CASE(a_lost_sensor_withholds_the_readings_and_a_missing_one_does_not),
		CASE(each_trip_raises_the_makers_flag),
		CASE(a_trip_that_leaves_the_pack_usable_does_not_stop_the_inverter),
		CASE(a_pack_that_the_protocol_cannot_carry_is_named),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

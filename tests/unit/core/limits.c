/* Delay, release, direction and latching of the limits. */
#include <errno.h>

#include "bmsd/config_load.h"
#include "fixture.h"
#include "suites.h"

#define CURRENT_LIMITS \
	"limits:\n  charge_overcurrent: {warn_a: 60, trip_a: 80, delay_ms: 500}\n" \
	"  discharge_overcurrent: {warn_a: 100, trip_a: 120, delay_ms: 500}\n"

static void overvoltage_trips_after_its_delay_and_not_before(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->cell_v[2] = 3.7;
	run_ms(f, 1099);
	assert_true(demand(f)->charge_fet);
	run_ms(f, 1);
	assert_false(demand(f)->charge_fet);
	assert_true(demand(f)->discharge_fet);
	assert_string_equal(state_of(f), "fault");
	assert_near(pack(f)->limits.charge_current_a, 0, 0);
	assert_string_equal(message(f, "cell_overvoltage"),
			    "String a, module 1, cell 3: the cell voltage is too high: 3.700 V, limit 3.650 V. "
			    "Charging is stopped until it is back at 3.400 V.");
}

static void a_delay_counts_from_the_sample_and_ends_between_scans(UNUSED void **state)
{
	struct fixture *f =
		start_connected((struct pack_shape){ { FETS }, "limits: {cell_overvoltage: {delay_ms: 250}}" });

	f->module->cell_v[0] = 3.7;
	f->scans[0]->taken_us = f->now_us;
	f->now_us += 46000;
	core_take_scan(f->core, 0, 0, f->scans[0]);
	step(f);
	run_ms(f, 203);
	assert_true(demand(f)->charge_fet);
	run_ms(f, 1);
	assert_false(demand(f)->charge_fet);
}

static void a_trip_holds_until_the_release_limit(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->cell_v[2] = 3.7;
	run_ms(f, 1200);
	f->module->cell_v[2] = 3.41;
	run_ms(f, 30000);
	assert_true(tripped(f, "cell_overvoltage"));
	f->module->cell_v[2] = 3.39;
	run_ms(f, 1300);
	assert_null(find_fault(f, "cell_overvoltage"));
	assert_true(demand(f)->charge_fet);
	assert_string_equal(state_of(f), "connected");
}

static void a_brief_return_releases_nothing(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->cell_v[2] = 3.7;
	run_ms(f, 1200);
	for (int i = 0; i < 5; i++) {
		f->module->cell_v[2] = 3.39;
		run_ms(f, 900);
		assert_true(tripped(f, "cell_overvoltage"));
		f->module->cell_v[2] = 3.41;
		run_ms(f, 100);
	}
}

static void an_unknown_value_releases_nothing(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->temperature_c[1] = 70;
	run_ms(f, 2500);
	f->module->thermistors_open = 0x2;
	run_ms(f, 20000);
	assert_true(tripped(f, "discharge_overtemperature"));
}

static void a_warning_stops_nothing_and_does_not_chatter(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	for (int i = 0; i < 100; i++) {
		f->module->cell_v[0] = i % 2 ? 3.601 : 3.599;
		run_ms(f, 100);
	}
	assert_int_equal(find_fault(f, "cell_overvoltage")->level, FAULT_LEVEL_WARNING);
	assert_int_equal(f->n_raised[fault_code_find("cell_overvoltage")], 1);
	assert_string_equal(state_of(f), "connected");
	f->module->cell_v[0] = 3.5;
	run_ms(f, 1200);
	assert_null(find_fault(f, "cell_overvoltage"));
}

static void a_flickering_value_trips_and_a_rare_spike_does_not(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	for (int i = 0; i < 600; i++) {
		f->module->cell_v[0] = i % 10 ? 3.64 : 3.66;
		run_ms(f, 100);
	}
	assert_false(tripped(f, "cell_overvoltage"));
	for (int i = 0; i < 30; i++) {
		f->module->cell_v[0] = i % 2 ? 3.64 : 3.66;
		run_ms(f, 100);
	}
	assert_true(tripped(f, "cell_overvoltage"));
}

static void pulses_add_up_although_the_warning_ends_between_them(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	/* Past the trip limit for 0.7 s in every 2.2, with a delay of 1 s. */
	for (int i = 0; i < 6; i++) {
		f->module->cell_v[0] = 3.62;
		run_ms(f, 300);
		f->module->cell_v[0] = 3.66;
		run_ms(f, 700);
		f->module->cell_v[0] = 3.5;
		run_ms(f, 1200);
	}
	assert_true(tripped(f, "cell_overvoltage"));
}

static void each_limit_stops_its_own_direction(UNUSED void **state)
{
	static const struct {
		const char *code;
		double cell_v, temperature_c, current_a;
		bool charges, discharges;
	} cases[] = {
		{ "cell_undervoltage", 2.4, 25, 0, true, false },
		{ "deep_discharge", 1.9, 25, 0, false, false },
		{ "charge_overtemperature", 3.3, 51, 0, false, true },
		{ "charge_undertemperature", 3.3, -1, 0, false, true },
		{ "discharge_overtemperature", 3.3, 61, 0, false, false },
		{ "discharge_undertemperature", 3.3, -21, 0, false, false },
		{ "charge_overcurrent", 3.3, 25, 81, false, true },
		{ "discharge_overcurrent", 3.3, 25, -121, true, false },
		{ "string_overvoltage", 3.55, 25, 0, false, true },
		{ "string_undervoltage", 2.85, 25, 0, true, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct fixture *f = start_connected((struct pack_shape){
			{ FETS },
			CURRENT_LIMITS "  string_overvoltage: {trip_v: 56}\n  string_undervoltage: {trip_v: 46}\n" });

		set_cells(f, 0, cases[i].cell_v);
		f->module->temperature_c[0] = cases[i].temperature_c;
		f->scans[0]->current_a = cases[i].current_a;
		for (int scan = 0; scan < 60 && !tripped(f, cases[i].code); scan++)
			run_ms(f, 100);
		if (!tripped(f, cases[i].code) || demand(f)->charge_fet != cases[i].charges ||
		    demand(f)->discharge_fet != cases[i].discharges)
			fail_msg("%s: %s", cases[i].code, message(f, cases[i].code));
	}
}

static void a_current_is_held_against_the_limit_of_its_own_sign(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS }, CURRENT_LIMITS });

	f->scans[0]->current_a = -99;
	run_ms(f, 5000);
	assert_int_equal(core_snapshot(f->core)->n_faults, 0);
	assert_near(pack(f)->power_w, -99 * 52.8, 0.01);
}

static void the_fast_stage_and_a_clipped_sensor_trip_in_one_scan(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS }, CURRENT_LIMITS });

	f->scans[0]->current_a = -241;
	run_ms(f, 100);
	assert_true(tripped(f, "discharge_overcurrent_fast"));

	f->scans[0]->current_a = 30;
	f->scans[0]->current_clipped = true;
	run_ms(f, 100);
	assert_contains(message(f, "charge_overcurrent_fast"), "end of its range");
}

static void overload_once(struct fixture *f)
{
	f->scans[0]->current_a = -130;
	run_ms(f, 600);
	assert_false(demand(f)->discharge_fet);
	f->scans[0]->current_a = 0;
	run_ms(f, 9900);
	assert_false(demand(f)->discharge_fet);
	run_ms(f, 500);
}

static void the_third_overload_latches_until_cleared_even_over_a_restart(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS }, CURRENT_LIMITS });
	uint64_t serial = core_memory_serial(f->core);

	overload_once(f);
	overload_once(f);
	assert_true(demand(f)->discharge_fet);
	overload_once(f);
	assert_true(core_memory_serial(f->core) > serial);

	restart(f, false);
	run_ms(f, 60000);
	assert_false(demand(f)->discharge_fet);
	assert_contains(message(f, "discharge_overcurrent"), "130.0 A, limit 120.0 A");
	assert_contains(message(f, "discharge_overcurrent"), "bmsctl clear-faults");
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
	run_ms(f, 300);
	assert_true(demand(f)->discharge_fet);
}

static void trips_far_apart_do_not_latch(UNUSED void **state)
{
	struct fixture *f =
		start_connected((struct pack_shape){ { FETS }, CURRENT_LIMITS "protection: {latch_window_s: 20}" });

	for (int i = 0; i < 5; i++) {
		overload_once(f);
		run_ms(f, 15000);
	}
	assert_string_equal(state_of(f), "connected");
}

static void no_command_overrides_a_trip(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->cell_v[4] = 1.9;
	run_ms(f, 10000);
	assert_true(find_fault(f, "deep_discharge")->latched);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), -EPERM);
	assert_int_equal(command(f, COMMAND_CONNECT), -EPERM);
	assert_string_equal(fault_code_name(f->result.fault.code), "deep_discharge");

	/* Nor does a restart, before the first scan has shown that the cause is still there. */
	restart(f, false);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), -EPERM);
	f->module->cell_v[4] = 3.3;
	run_ms(f, 20000);
	assert_false(demand(f)->charge_fet);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
}

static void spreads_name_the_outlier(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){
		{ FETS },
		"limits: {cell_spread: {trip_v: 0.4, delay_ms: 0}, temperature_spread: {trip_c: 18, delay_ms: 0}}" });

	f->module->cell_v[6] = 2.85;
	f->module->temperature_c[1] = 44;
	run_ms(f, 100);
	assert_contains(message(f, "cell_spread"), "cell 7: the cell voltages are too far apart: 0.450 V");
	assert_contains(message(f, "temperature_spread"), "sensor 2: the temperatures are too far apart: 19.0 °C");
}

static void a_sustained_rise_trips_and_a_step_does_not(UNUSED void **state)
{
	struct fixture *f = start_connected(
		(struct pack_shape){ { FETS }, "limits: {temperature_rise: {trip_c_per_min: 10, delay_ms: 0}}" });

	run_ms(f, 20000);
	f->module->temperature_c[0] = 35;
	run_ms(f, 30000);
	assert_null(find_fault(f, "temperature_rise"));
	for (int i = 0; i < 210; i++) {
		f->module->temperature_c[1] += 0.02;
		run_ms(f, 100);
	}
	assert_contains(message(f, "temperature_rise"), "sensor 2: the temperature is rising too fast: 12.0 °C/min");
	assert_true(find_fault(f, "temperature_rise")->latched);
}

static void a_hot_die_and_a_wrong_stack_voltage_trip(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->stack_v = 52.7;
	run_ms(f, 20000);
	assert_int_equal(core_snapshot(f->core)->n_faults, 0);
	f->module->stack_v = 49.5;
	f->module->die_c = 130;
	run_ms(f, 20000);
	assert_true(tripped(f, "stack_mismatch"));
	assert_true(tripped(f, "die_overtemperature"));
	assert_true(string_at(f, 0)->suspect);
}

static void new_limits_apply_without_opening_the_switch(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });
	struct config *next =
		config_for(&(struct pack_shape){ { ONE_CONTACTOR }, "limits: {cell_overvoltage: {trip_v: 3.55}}" });

	core_set_config(f->core, next);
	config_free(f->config);
	f->config = next;
	step(f);
	assert_int_equal(coils(f), COIL_POSITIVE);
	f->module->cell_v[0] = 3.58;
	run_ms(f, 1100);
	assert_int_equal(coils(f), 0);
}

static void nothing_changes_where_a_millisecond_counter_would_wrap(UNUSED void **state)
{
	struct fixture *f =
		start_connected((struct pack_shape){ { FETS }, .start_us = (UINT64_C(1) << 32) * 1000 - 5000000 });

	run_ms(f, 10000);
	assert_string_equal(state_of(f), "connected");
	assert_int_equal(f->n_raised[fault_code_find("afe_communication")], 0);
}

int test_limits(void)
{
	const struct CMUnitTest tests[] = {
		CASE(overvoltage_trips_after_its_delay_and_not_before),
		CASE(a_delay_counts_from_the_sample_and_ends_between_scans),
		CASE(a_trip_holds_until_the_release_limit),
		CASE(a_brief_return_releases_nothing),
		CASE(an_unknown_value_releases_nothing),
		CASE(a_warning_stops_nothing_and_does_not_chatter),
		CASE(a_flickering_value_trips_and_a_rare_spike_does_not),
		CASE(pulses_add_up_although_the_warning_ends_between_them),
		CASE(each_limit_stops_its_own_direction),
		CASE(a_current_is_held_against_the_limit_of_its_own_sign),
		CASE(the_fast_stage_and_a_clipped_sensor_trip_in_one_scan),
		CASE(the_third_overload_latches_until_cleared_even_over_a_restart),
		CASE(trips_far_apart_do_not_latch),
		CASE(no_command_overrides_a_trip),
		CASE(spreads_name_the_outlier),
		CASE(a_sustained_rise_trips_and_a_step_does_not),
		CASE(a_hot_die_and_a_wrong_stack_voltage_trip),
		CASE(new_limits_apply_without_opening_the_switch),
		CASE(nothing_changes_where_a_millisecond_counter_would_wrap),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

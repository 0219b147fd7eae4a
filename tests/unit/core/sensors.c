/* Lost, doubtful and frozen readings, and what chips report. */
#include "fixture.h"
#include "suites.h"

static void stale_readings_become_unknown_and_open_the_switch(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->silent[0] = true;
	run_ms(f, 999);
	assert_int_equal(coils(f), COIL_POSITIVE);
	run_ms(f, 1);
	assert_int_equal(coils(f), 0);
	assert_false(pack(f)->valid);
	assert_true(isnan(pack(f)->voltage_v) && isnan(pack(f)->current_a) && isnan(pack(f)->cell_min_v));
	assert_true(isnan(string_at(f, 0)->cell_v[0]) && isnan(string_at(f, 0)->temperature_c[0]));
	assert_contains(message(f, "afe_communication"), "module 1");
	assert_null(find_fault(f, "current_sensor_lost"));

	f->silent[0] = false;
	run_ms(f, 2000);
	assert_string_equal(state_of(f), "connected");
}

static void one_bad_scan_is_bridged(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->module->fresh = false;
	f->module->cell_v[0] = 0;
	run_ms(f, 100);
	f->module->fresh = true;
	f->module->cell_v[0] = NAN;
	run_ms(f, 100);
	assert_near(string_at(f, 0)->cell_v[0], 3.3, 0);
	assert_int_equal(core_snapshot(f->core)->n_faults, 0);
}

static void one_cell_or_temperature_without_a_reading_is_lost_data(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->module->cell_v[3] = NAN;
	run_ms(f, 1200);
	assert_int_equal(coils(f), 0);
	assert_contains(message(f, "afe_communication"), "a reading is missing");
	assert_near(string_at(f, 0)->cell_v[4], 3.3, 0);

	f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });
	f->module->temperature_c[1] = NAN;
	run_ms(f, 1000);
	assert_true(tripped(f, "afe_communication"));
}

static void an_absent_device_is_reported_with_its_cause(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { ONE_CONTACTOR } });

	f->module->fresh = false;
	strcpy(f->scans[0]->problem, "/dev/i2c-0 does not exist");
	run_ms(f, 900);
	assert_string_equal(state_of(f), "starting");
	run_ms(f, 100);
	assert_contains(message(f, "afe_communication"), "(/dev/i2c-0 does not exist)");
	assert_int_equal(coils(f), 0);
}

static void a_slow_start_is_given_five_seconds(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { ONE_CONTACTOR } });

	f->silent[0] = true;
	run_ms(f, 4900);
	assert_string_equal(state_of(f), "starting");
	run_ms(f, 100);
	assert_string_equal(state_of(f), "fault");
}

static void an_impaired_link_only_warns(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	strcpy(f->scans[0]->problem, "one path is broken");
	run_ms(f, 2200);
	assert_string_equal(message(f, "afe_link"),
			    "String a: the link to the chips is impaired (one path is broken).");
	assert_int_equal(coils(f), COIL_POSITIVE);
}

static void a_high_cell_beside_a_low_one_is_an_open_wire(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->cell_v[4] = 4.87;
	f->module->cell_v[5] = 2.57;
	run_ms(f, 10000);
	assert_contains(message(f, "open_wire"), "tap 5, above cell 5");
	assert_int_equal(core_snapshot(f->core)->n_faults, 1);
	assert_true(isnan(string_at(f, 0)->cell_v[4]) && isnan(string_at(f, 0)->cell_v[5]));
	assert_false(demand(f)->charge_fet || demand(f)->discharge_fet || demand(f)->balance[0]);
}

static void the_chips_own_wire_and_thermistor_checks_trip_at_once(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->module->open_taps = 0x1;
	f->module->thermistors_open = 0x1;
	f->module->thermistors_shorted = 0x2;
	run_ms(f, 100);
	assert_contains(message(f, "open_wire"), "tap 0, below cell 1");
	assert_contains(message(f, "thermistor_open"), "sensor 1");
	assert_contains(message(f, "thermistor_short"), "sensor 2");
	assert_true(isnan(pack(f)->temperature_max_c));
	assert_int_equal(coils(f), 0);
}

static void each_alarm_of_a_chip_has_its_fault(UNUSED void **state)
{
	static const struct {
		unsigned alarm;
		const char *code;
		bool charges, discharges;
	} cases[] = {
		{ ALARM_OVERVOLTAGE, "afe_overvoltage", false, true },
		{ ALARM_UNDERVOLTAGE, "afe_undervoltage", true, false },
		{ ALARM_CHARGE_OVERCURRENT, "afe_charge_overcurrent", false, true },
		{ ALARM_DISCHARGE_OVERCURRENT, "afe_discharge_overcurrent", true, false },
		{ ALARM_SHORT_CIRCUIT, "afe_short_circuit", false, false },
		{ ALARM_CHARGE_TEMPERATURE, "afe_charge_temperature", false, true },
		{ ALARM_TEMPERATURE, "afe_temperature", false, false },
		{ ALARM_DEAD_CELL, "afe_dead_cell", false, false },
		{ ALARM_SWITCH, "switch_failed", false, false },
		{ ALARM_INTERNAL, "afe_internal", false, false },
		{ ALARM_SELF_TEST, "afe_self_test", false, false },
		{ ALARM_ADVISORY, "afe_advisory", true, true },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct fixture *f = start_connected((struct pack_shape){ { FETS } });

		f->module->alarms = cases[i].alarm;
		f->module->gravest_alarm = f->module->alarms;
		strcpy(f->module->alarm_text, "in its own words");
		run_ms(f, 100);
		if (!strstr(message(f, cases[i].code), "in its own words") ||
		    demand(f)->charge_fet != cases[i].charges || demand(f)->discharge_fet != cases[i].discharges)
			fail_msg("%s: %s", cases[i].code, message(f, cases[i].code));
	}
}

static void a_short_circuit_and_a_dead_cell_latch_the_first_time(UNUSED void **state)
{
	static const unsigned alarms[] = { ALARM_SHORT_CIRCUIT, ALARM_DEAD_CELL };

	for (size_t i = 0; i < ARRAY_SIZE(alarms); i++) {
		struct fixture *f = start_connected((struct pack_shape){ { FETS } });

		f->module->alarms = alarms[i];
		run_ms(f, 100);
		f->module->alarms = 0;
		run_ms(f, 60000);
		assert_false(demand(f)->charge_fet || demand(f)->discharge_fet);
		assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
		run_ms(f, 1000);
		assert_string_equal(state_of(f), "connected");
	}
}

static void an_alarm_is_not_explained_by_the_text_of_another(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->alarms = ALARM_UNDERVOLTAGE | ALARM_DISCHARGE_OVERCURRENT;
	f->module->gravest_alarm = ALARM_UNDERVOLTAGE;
	strcpy(f->module->alarm_text, "ALRTUV on channel 1");
	run_ms(f, 100);
	assert_non_null(strstr(message(f, "afe_undervoltage"), "ALRTUV"));
	assert_true(tripped(f, "afe_discharge_overcurrent"));
	assert_null(strstr(message(f, "afe_discharge_overcurrent"), "ALRTUV"));
}

static void a_chips_latched_overcurrent_is_released_once_the_core_holds_it(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });
	unsigned serial = demand(f)->clear_serial;

	f->module->alarms = ALARM_DISCHARGE_OVERCURRENT;
	run_ms(f, 100);
	assert_int_not_equal(demand(f)->clear_serial, serial);
	f->module->alarms = 0;
	run_ms(f, 9000);
	assert_false(demand(f)->discharge_fet);
	run_ms(f, 2000);
	assert_true(demand(f)->discharge_fet);
}

static void an_alert_line_opens_without_a_scan_and_yields_to_its_cause(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->inputs.strings[0].alerts = 1;
	step(f);
	f->silent[0] = true;
	run_ms(f, 199);
	assert_true(demand(f)->charge_fet && demand(f)->discharge_fet);
	run_ms(f, 1);
	assert_false(demand(f)->charge_fet || demand(f)->discharge_fet);
	f->silent[0] = false;
	run_ms(f, 5000);
	assert_true(tripped(f, "afe_alert"));

	f->module->alarms = ALARM_UNDERVOLTAGE;
	run_ms(f, 2000);
	assert_null(find_fault(f, "afe_alert"));
	assert_true(demand(f)->charge_fet && !demand(f)->discharge_fet);
}

static void a_comparator_without_a_filter_gets_the_limits_delay(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->module->alarms = f->module->undelayed_alarms = ALARM_UNDERVOLTAGE;
	f->inputs.strings[0].alerts = 1;
	run_ms(f, 1000);
	assert_string_equal(state_of(f), "connected");
	run_ms(f, 100);
	assert_true(tripped(f, "afe_undervoltage"));
}

static void readings_that_ignore_a_change_of_current_are_frozen(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->still = true;
	run_ms(f, 200000);
	assert_string_equal(state_of(f), "connected");

	f->scans[0]->current_a = -30;
	run_ms(f, 60300);
	f->scans[0]->current_a = 0;
	assert_true(tripped(f, "readings_frozen"));
	assert_true(isnan(string_at(f, 0)->cell_v[0]));
	run_ms(f, 120000);
	assert_true(tripped(f, "readings_frozen"));

	f->still = false;
	run_ms(f, 2000);
	assert_string_equal(state_of(f), "connected");
}

static void cells_that_keep_falling_at_no_current_mean_a_stuck_sensor(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	for (int second = 0; second < 320; second++) {
		set_cells(f, 0, 3.3 - 0.0002 * second);
		run_ms(f, 1000);
	}
	assert_true(tripped(f, "current_sensor_stuck"));
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
}

static void cells_that_relax_do_not(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	for (int second = 0; second < 1200; second++) {
		set_cells(f, 0, 3.3 - 0.4 * exp(-second / 900.0));
		run_ms(f, 1000);
	}
	assert_string_equal(state_of(f), "connected");
}

/* At the top of its curve an LFP cell gains this much from a charge of 0.004 C. */
static void cells_that_rise_with_a_trickle_charge_do_not(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->scans[0]->current_a = 0.4;
	for (int second = 0; second < 600; second++) {
		set_cells(f, 0, 3.45 + 0.0001 * second);
		run_ms(f, 1000);
	}
	assert_string_equal(state_of(f), "connected");
}

/* A single-phase inverter's ripple shows in the cells, but not in a sensor that averages over a second. */
static void ripple_beside_a_sensor_that_averages_does_not(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	for (int scan = 0; scan < 1200; scan++) {
		f->scans[0]->current_a = -60 + 0.05 * (scan / 10 % 3);
		set_cells(f, 0, scan % 2 ? 3.24 : 3.26);
		run_ms(f, 100);
	}
	assert_string_equal(state_of(f), "connected");
}

static void cells_that_jump_about_at_a_steady_current_do(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	for (int i = 0; i < 12; i++) {
		set_cells(f, 0, i % 2 ? 3.3 : 3.25);
		run_ms(f, 2000);
	}
	assert_true(tripped(f, "current_sensor_stuck"));
}

static void a_lost_current_reading_opens_the_switch(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->scans[0]->current_a = NAN;
	run_ms(f, 1000);
	assert_true(tripped(f, "current_sensor_lost"));
	assert_int_equal(coils(f), 0);
}

int test_sensors(void)
{
	const struct CMUnitTest tests[] = {
		CASE(stale_readings_become_unknown_and_open_the_switch),
		CASE(one_bad_scan_is_bridged),
		CASE(one_cell_or_temperature_without_a_reading_is_lost_data),
		CASE(an_absent_device_is_reported_with_its_cause),
		CASE(a_slow_start_is_given_five_seconds),
		CASE(an_impaired_link_only_warns),
		CASE(a_high_cell_beside_a_low_one_is_an_open_wire),
		CASE(the_chips_own_wire_and_thermistor_checks_trip_at_once),
		CASE(each_alarm_of_a_chip_has_its_fault),
		CASE(a_short_circuit_and_a_dead_cell_latch_the_first_time),
		CASE(an_alarm_is_not_explained_by_the_text_of_another),
		CASE(a_chips_latched_overcurrent_is_released_once_the_core_holds_it),
		CASE(an_alert_line_opens_without_a_scan_and_yields_to_its_cause),
		CASE(a_comparator_without_a_filter_gets_the_limits_delay),
		CASE(readings_that_ignore_a_change_of_current_are_frozen),
		CASE(cells_that_keep_falling_at_no_current_mean_a_stuck_sensor),
		CASE(cells_that_relax_do_not),
		CASE(cells_that_rise_with_a_trickle_charge_do_not),
		CASE(ripple_beside_a_sensor_that_averages_does_not),
		CASE(cells_that_jump_about_at_a_steady_current_do),
		CASE(a_lost_current_reading_opens_the_switch),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Closing, opening, and noticing a switch that does neither. */
#include <errno.h>

#include "bmsd/config_load.h"
#include "fixture.h"
#include "suites.h"

#define WITH_FEEDBACK "{type: contactors, positive: {chip: g, line: 1, feedback: {chip: g, line: 9}}}"
#define WITH_RELAYS "{type: contactors, " POSITIVE ", charge: {chip: g, line: 4}, discharge: {chip: g, line: 5}}"

static void contactors_close_in_order_by_time(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { PRECHARGED } });

	run_until_coils(f, COIL_NEGATIVE);
	run_until_coils(f, COIL_NEGATIVE | COIL_PRECHARGE);
	assert_string_equal(state_of(f), "precharging");
	assert_near(pack(f)->limits.discharge_current_a, 0, 0);
	run_ms(f, 499);
	assert_int_equal(coils(f), COIL_NEGATIVE | COIL_PRECHARGE);
	run_until_coils(f, COIL_NEGATIVE | COIL_PRECHARGE | COIL_POSITIVE);
	run_until_coils(f, COIL_NEGATIVE | COIL_POSITIVE);
	assert_string_equal(state_of(f), "connected");
}

static void a_measured_precharge_waits_for_the_load(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { PRECHARGED }, .load_voltage = true });

	f->module->aux[0] = 49;
	run_ms(f, 4000);
	assert_int_equal(coils(f), COIL_NEGATIVE | COIL_PRECHARGE);
	f->module->aux[0] = 50.5;
	run_ms(f, 300);
	assert_int_equal(coils(f), COIL_NEGATIVE | COIL_POSITIVE);
}

static void a_failed_precharge_cools_retries_and_latches(UNUSED void **state)
{
	static const struct {
		bool measured;
		double load_v, current_a;
		const char *cause;
	} cases[] = {
		{ true, 0, 0, "stays dead" },
		{ true, 30, 0, "part of the way" },
		{ true, NAN, 0, "no reading" },
		{ false, 0, -1.7, "does not fall" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct fixture *f = start((struct pack_shape){ { PRECHARGED }, .load_voltage = cases[i].measured });
		unsigned tries = 0, last_on_ms = 0;

		f->module->aux[0] = cases[i].load_v;
		for (unsigned ms = 50; ms < 120000; ms += 50) {
			unsigned before = coils(f);

			f->scans[0]->current_a = before & COIL_PRECHARGE ? cases[i].current_a : 0;
			run_ms(f, 50);
			assert_false(coils(f) & COIL_POSITIVE);
			if (coils(f) & ~before & COIL_PRECHARGE)
				assert_true(tries++ == 0 || ms - last_on_ms >= 10000);
			if (coils(f) & COIL_PRECHARGE)
				last_on_ms = ms;
		}
		assert_int_equal(tries, 3);
		assert_true(find_fault(f, "precharge_failed")->latched);
		assert_contains(message(f, "precharge_failed"), cases[i].cause);
	}
}

static void nothing_closes_on_a_value_that_is_already_past_its_limit(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { ONE_CONTACTOR }, .no_sensor = true });

	f->module->cell_v[0] = 3.7;
	for (int i = 0; i < 600; i++) {
		run_ms(f, 100);
		assert_int_equal(coils(f), 0);
	}
}

static void nothing_closes_before_the_current_is_known(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { ONE_CONTACTOR } });

	f->scans[0]->current_a = NAN;
	for (int i = 0; i < 200; i++) {
		run_ms(f, 10);
		assert_int_equal(coils(f), 0);
	}
	f->scans[0]->current_a = 0;
	run_until_coils(f, COIL_POSITIVE);
}

static void a_precharge_does_not_end_on_a_reading_from_before_it(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { PRECHARGED }, .load_voltage = true });

	f->module->aux[0] = 52.8;
	run_until_coils(f, COIL_NEGATIVE);
	run_until_coils(f, COIL_NEGATIVE | COIL_PRECHARGE);
	f->module->aux[0] = 0;
	run_ms(f, 1000);
	assert_int_equal(coils(f), COIL_NEGATIVE | COIL_PRECHARGE);
}

static void a_contactor_that_does_not_close_is_given_up(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { WITH_FEEDBACK } });

	run_ms(f, 1000);
	assert_contains(message(f, "switch_failed"), "the positive contactor's feedback says open");
	run_ms(f, 30000);
	assert_true(find_fault(f, "switch_failed")->latched);
	assert_int_equal(coils(f), 0);
}

static void mosfets_that_stay_off_and_a_load_side_that_dies_are_noticed(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { FETS } });

	f->fets_dead = true;
	run_ms(f, 4000);
	assert_string_equal(state_of(f), "precharging");
	run_ms(f, 2000);
	assert_true(tripped(f, "switch_failed"));

	f = start_connected((struct pack_shape){ { ONE_CONTACTOR }, .load_voltage = true });
	f->module->aux[0] = 3;
	run_ms(f, 100);
	assert_contains(message(f, "switch_failed"), "the load side has no voltage");
}

static void feedback_shows_a_weld(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { WITH_FEEDBACK } });

	f->feedback_follows = false;
	command(f, COMMAND_DISCONNECT);
	run_ms(f, 100);
	assert_true(find_fault(f, "contactor_welded")->latched);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), -EPERM);
	f->feedback_follows = true;
	run_ms(f, 100);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
}

static void only_a_load_that_follows_the_pack_is_a_weld(UNUSED void **state)
{
	static const double decay_s[] = { 1, 60, 600, INFINITY };

	for (size_t i = 0; i < ARRAY_SIZE(decay_s); i++) {
		struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR }, .load_voltage = true });

		/* The channel reads 1 % high. */
		f->module->aux[0] = 53.3;
		run_ms(f, 100);
		command(f, COMMAND_DISCONNECT);
		for (int scan = 1; scan < 200; scan++) {
			f->module->aux[0] = 53.3 * exp(-0.1 * scan / decay_s[i]);
			run_ms(f, 100);
		}
		assert_int_equal(tripped(f, "contactor_welded"), isinf(decay_s[i]) != 0);
	}
}

static void a_load_that_wakes_with_the_negative_alone_is_a_weld(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { PRECHARGED }, .load_voltage = true });

	run_until_coils(f, COIL_NEGATIVE);
	f->module->aux[0] = 52.8;
	run_until_coils(f, 0);
	run_ms(f, 1);
	assert_contains(message(f, "contactor_welded"), "only the negative closed");
}

static void current_through_an_open_switch_latches(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->cell_v[0] = 3.7;
	f->scans[0]->current_a = -20;
	run_ms(f, 5000);
	assert_null(find_fault(f, "current_while_open"));
	f->scans[0]->current_a = 20;
	run_ms(f, 1100);
	assert_true(find_fault(f, "current_while_open")->latched);
}

static void a_planned_opening_waits_at_zero_limits(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->scans[0]->current_a = -40;
	run_ms(f, 100);
	command(f, COMMAND_DISCONNECT);
	assert_near(pack(f)->limits.discharge_current_a, 0, 0);
	run_ms(f, 1999);
	assert_int_equal(coils(f), COIL_POSITIVE);
	run_ms(f, 1);
	assert_int_equal(coils(f), 0);

	f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });
	f->scans[0]->current_a = -40;
	run_ms(f, 100);
	core_shut_down(f->core);
	run_ms(f, 300);
	assert_false(core_all_open(f->core));
	f->scans[0]->current_a = 0;
	run_ms(f, 100);
	assert_true(core_all_open(f->core));
	assert_int_equal(command(f, COMMAND_CONNECT), -EPERM);
}

static void a_disconnected_string_stays_open_over_a_restart(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	command(f, COMMAND_DISCONNECT);
	restart(f, false);
	run_ms(f, 5000);
	assert_string_equal(state_of(f), "disconnected");
	assert_int_equal(command(f, COMMAND_CONNECT), 0);
	run_ms(f, 500);
	assert_string_equal(state_of(f), "connected");
}

static void separate_relays_keep_the_curing_direction(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { WITH_RELAYS } });

	f->module->cell_v[0] = 2.4;
	run_until_coils(f, COIL_POSITIVE | COIL_CHARGE);
	f->module->cell_v[0] = 3.1;
	run_until_coils(f, COIL_POSITIVE | COIL_CHARGE | COIL_DISCHARGE);
}

static void a_contactor_closes_on_a_short_only_until_the_trip_latches(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });
	unsigned n_openings = 0;

	for (int scan = 0; scan < 36000; scan++) {
		bool closed = coils(f);

		f->scans[0]->current_a = closed ? -450 : 0;
		run_ms(f, 100);
		n_openings += closed && !coils(f);
	}
	assert_int_equal(n_openings, 3);
	assert_true(find_fault(f, "discharge_overcurrent_fast")->latched);
}

static void a_latch_can_be_cleared_once_its_sensor_is_out_of_the_file(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });
	struct config *before = f->config;

	command(f, COMMAND_DISCONNECT);
	f->scans[0]->current_a = 10;
	run_ms(f, 4000);
	assert_true(tripped(f, "current_while_open"));

	f->config = config_for(&(struct pack_shape){ { ONE_CONTACTOR }, .no_sensor = true });
	restart(f, false);
	config_free(before);
	run_ms(f, 2000);
	assert_true(tripped(f, "current_while_open"));
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
}

static void an_unknown_load_voltage_does_not_pass_the_weld_check(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR }, .load_voltage = true });

	command(f, COMMAND_DISCONNECT);
	f->module->aux[0] = NAN;
	run_ms(f, 2000);
	command(f, COMMAND_CONNECT);
	run_ms(f, 20000);
	assert_int_equal(coils(f), 0);
	assert_contains(message(f, "contactor_welded"), "until the load-side voltage can be read");
	f->module->aux[0] = 52.8;
	run_ms(f, 200);
	assert_true(find_fault(f, "contactor_welded")->latched);

	f = start((struct pack_shape){ { PRECHARGED }, .load_voltage = true });
	run_until_coils(f, COIL_NEGATIVE);
	f->module->aux[0] = NAN;
	run_until_coils(f, 0);
	run_ms(f, 1);
	assert_contains(message(f, "precharge_failed"), "no reading of the load-side voltage");
}

static void a_mosfet_that_stays_on_latches(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->fets_stuck_on = true;
	command(f, COMMAND_DISCONNECT);
	run_ms(f, 1500);
	assert_true(find_fault(f, "contactor_welded")->latched);
	assert_contains(message(f, "contactor_welded"), "MOSFET on");
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), -EPERM);
}

static void a_large_idle_current_does_not_blind_the_checks(UNUSED void **state)
{
	static const char *const large = "protection: {idle_current_a: 50}";
	struct fixture *f = start((struct pack_shape){ { PRECHARGED }, large });

	for (int ms = 0; ms < 5000; ms += 50) {
		f->scans[0]->current_a = coils(f) & COIL_PRECHARGE ? -5 : 0;
		run_ms(f, 50);
		assert_false(coils(f) & COIL_POSITIVE);
	}
	assert_contains(message(f, "precharge_failed"), "does not fall");

	f = start_connected((struct pack_shape){ { ONE_CONTACTOR }, large });
	f->scans[0]->current_a = -10;
	set_cells(f, 0, 3.295);
	run_ms(f, 10000);
	command(f, COMMAND_DISCONNECT);
	run_ms(f, 7000);
	assert_true(find_fault(f, "current_while_open")->latched);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), -EPERM);
}

/* The cells do not answer a change of the sensor's zero. */
static void a_large_idle_current_still_covers_a_poor_sensor(UNUSED void **state)
{
	struct fixture *f =
		start_connected((struct pack_shape){ { ONE_CONTACTOR }, "protection: {idle_current_a: 20}" });

	command(f, COMMAND_DISCONNECT);
	run_ms(f, 5000);
	f->scans[0]->current_a = 10;
	run_ms(f, 60000);
	assert_null(find_fault(f, "current_while_open"));
}

static void precharges_that_are_cut_short_count_and_cool(UNUSED void **state)
{
	for (int restarts = 0; restarts < 2; restarts++) {
		struct fixture *f = start((struct pack_shape){ { PRECHARGED } });
		unsigned n_tries = 0, tried_ms = 0;

		for (unsigned ms = 100; ms < 60000; ms += 100) {
			run_ms(f, 100);
			if (!(coils(f) & COIL_PRECHARGE))
				continue;

			assert_true(n_tries++ == 0 || ms - tried_ms >= 10000);
			tried_ms = ms;
			if (restarts) {
				restart(f, false);
			} else {
				command(f, COMMAND_DISCONNECT);
				command(f, COMMAND_CONNECT);
			}
		}
		assert_int_equal(n_tries, 3);
		assert_true(find_fault(f, "precharge_failed")->latched);
		assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
		run_ms(f, 2000);
		assert_string_equal(state_of(f), "connected");
	}
}

static void an_interlock_can_be_told_to_wait_for_a_command(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){
		{ ONE_CONTACTOR }, "protection: {interlock: {chip: g, line: 8}, interlock_needs_connect: true}" });

	f->inputs.interlock_closed = false;
	run_ms(f, 100);
	assert_contains(message(f, "interlock_open"), "someone runs `bmsctl connect`");
	f->inputs.interlock_closed = true;
	run_ms(f, 5000);
	restart(f, false);
	run_ms(f, 5000);
	assert_string_equal(state_of(f), "disconnected");
	assert_int_equal(command(f, COMMAND_CONNECT), 0);
	run_ms(f, 500);
	assert_string_equal(state_of(f), "connected");
}

static void a_hold_keeps_the_switch_open_until_the_chips_are_read_again(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	assert_false(core_hold_open(f->core, 0));
	command(f, COMMAND_DISCONNECT);
	run_ms(f, 3000);
	assert_true(core_hold_open(f->core, 0));
	assert_int_equal(command(f, COMMAND_CONNECT), 0);

	uint64_t serial = core_memory_serial(f->core);

	run_ms(f, 3000);
	assert_int_equal(coils(f), 0);
	core_release_hold(f->core, 0);
	f->silent[0] = true;
	run_ms(f, 500);
	assert_int_equal(coils(f), 0);
	assert_int_equal(core_memory_serial(f->core), serial);
	f->silent[0] = false;
	run_ms(f, 500);
	assert_int_equal(coils(f), COIL_POSITIVE);
}

int test_switching(void)
{
	const struct CMUnitTest tests[] = {
		CASE(contactors_close_in_order_by_time),
		CASE(a_measured_precharge_waits_for_the_load),
		CASE(a_failed_precharge_cools_retries_and_latches),
		CASE(nothing_closes_on_a_value_that_is_already_past_its_limit),
		CASE(nothing_closes_before_the_current_is_known),
		CASE(a_precharge_does_not_end_on_a_reading_from_before_it),
		CASE(a_contactor_that_does_not_close_is_given_up),
		CASE(mosfets_that_stay_off_and_a_load_side_that_dies_are_noticed),
		CASE(feedback_shows_a_weld),
		CASE(only_a_load_that_follows_the_pack_is_a_weld),
		CASE(a_load_that_wakes_with_the_negative_alone_is_a_weld),
		CASE(current_through_an_open_switch_latches),
		CASE(a_planned_opening_waits_at_zero_limits),
		CASE(a_disconnected_string_stays_open_over_a_restart),
		CASE(a_hold_keeps_the_switch_open_until_the_chips_are_read_again),
		CASE(separate_relays_keep_the_curing_direction),
		CASE(a_contactor_closes_on_a_short_only_until_the_trip_latches),
		CASE(a_latch_can_be_cleared_once_its_sensor_is_out_of_the_file),
		CASE(an_unknown_load_voltage_does_not_pass_the_weld_check),
		CASE(a_mosfet_that_stays_on_latches),
		CASE(a_large_idle_current_does_not_blind_the_checks),
		CASE(a_large_idle_current_still_covers_a_poor_sensor),
		CASE(precharges_that_are_cut_short_count_and_cool),
		CASE(an_interlock_can_be_told_to_wait_for_a_command),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

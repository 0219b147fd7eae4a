/* Closing, opening, and noticing a switch that does neither. */
#include <errno.h>

#include "bmsd/config_load.h"
#include "fixture.h"
#include "suites.h"

#define WITH_FEEDBACK "{type: contactors, positive: {chip: g, line: 1, feedback: {chip: g, line: 9}}}"
#define WITH_RELAYS "{type: contactors, " POSITIVE ", charge: {chip: g, line: 4}, discharge: {chip: g, line: 5}}"

static void run_until_coils(struct fixture *f, unsigned expected)
{
	unsigned before = coils(f);

	for (int i = 0; i < 20000 && coils(f) == before; i++)
		run_ms(f, 1);
	assert_int_equal(coils(f), expected);
}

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

static struct fixture *supervise(double cell_v)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->module->cell_v[0] = cell_v;
	run_until_coils(f, 0);
	run_ms(f, 9900);
	assert_int_equal(coils(f), 0);
	run_until_coils(f, COIL_POSITIVE);
	run_ms(f, 200);
	return f;
}

static void a_single_contactor_reconnects_for_the_cure(UNUSED void **state)
{
	struct fixture *f = supervise(2.4);

	assert_near(pack(f)->limits.discharge_current_a, 0, 0);
	f->scans[0]->current_a = 20;
	run_ms(f, 20000);
	assert_true(pack(f)->limits.charge_current_a > 0);
	f->module->cell_v[0] = 3.1;
	run_ms(f, 1200);
	assert_string_equal(state_of(f), "connected");
}

static void a_load_that_stays_on_is_retried_ever_less_often(UNUSED void **state)
{
	struct fixture *f = supervise(2.4);

	for (int scan = 0; scan < 3000; scan++) {
		f->scans[0]->current_a = coils(f) ? -1 : 0;
		run_ms(f, 100);
	}
	/* At once, and after 10, 40 and 160 s. */
	assert_int_equal(f->n_raised[fault_code_find("wrong_way_current")], 4);
	assert_false(find_fault(f, "wrong_way_current")->latched);
}

static void a_charger_that_will_not_stop_is_locked_out(UNUSED void **state)
{
	struct fixture *f = supervise(3.7);

	for (int scan = 0; scan < 1000; scan++) {
		f->scans[0]->current_a = coils(f) ? 1 : 0;
		run_ms(f, 100);
	}
	assert_true(find_fault(f, "wrong_way_current")->latched);
}

static void a_current_too_small_to_measure_shows_in_the_cell(UNUSED void **state)
{
	struct fixture *f = supervise(3.7);

	f->module->cell_v[0] = 3.74;
	run_ms(f, 100);
	assert_int_equal(coils(f), 0);

	f = supervise(2.4);
	f->module->cell_v[0] = 2.36;
	run_ms(f, 100);
	assert_int_equal(coils(f), 0);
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
		CASE(separate_relays_keep_the_curing_direction),
		CASE(a_single_contactor_reconnects_for_the_cure),
		CASE(a_load_that_stays_on_is_retried_ever_less_often),
		CASE(a_charger_that_will_not_stop_is_locked_out),
		CASE(a_contactor_closes_on_a_short_only_until_the_trip_latches),
		CASE(a_latch_can_be_cleared_once_its_sensor_is_out_of_the_file),
		CASE(a_current_too_small_to_measure_shows_in_the_cell),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

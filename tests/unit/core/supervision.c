/* A switch that conducts a barred direction, with cells that answer the true current and a sensor that may lie. */
#include "fixture.h"
#include "suites.h"

#define NO_SUPERVISION "{type: contactors, " POSITIVE ", supervised_reconnect: false}"
#define SLOW_SCANS "scan_period_ms: 1000"
#define HOUR_S 3600
#define DAY_S (24 * HOUR_S)

/* Cold cells of 0.8 milliohm, with half as much again after a minute. */
#define CELL_OHM 0.0008
#define LAG_OHM 0.0004
#define LAG_S 60

static struct world {
	struct fixture *f;
	double asked_a, ramp_a_per_s, ripple_share;
	double gain, offset_a, stuck_a;
	double first_cell_v, first_cell_v_per_ah; /* NAN: like the others */
	double rested_v, lag_v, charged_ah, unserved_s, phase;
} w;

static bool conducts(bool charging)
{
	if (w.f->config->strings[0].switching.type == SWITCH_AFE_FETS)
		return charging ? demand(w.f)->charge_fet : demand(w.f)->discharge_fet;
	return coils(w.f) & COIL_POSITIVE;
}

static void live_s(double duration_s)
{
	double step_s = w.f->config->scan_period_ms / 1e3;

	for (long scan = lround(duration_s / step_s); scan > 0; scan--) {
		double true_a = conducts(w.asked_a > 0) ? w.asked_a : 0;

		w.asked_a += w.ramp_a_per_s * step_s;
		w.phase += 2 * M_PI * 0.21;
		w.lag_v += (true_a * LAG_OHM - w.lag_v) * step_s / LAG_S;
		w.charged_ah += fmax(true_a, 0) * step_s / HOUR_S;
		w.unserved_s += w.asked_a < 0 && true_a == 0 ? step_s : 0;
		w.first_cell_v += w.first_cell_v_per_ah * true_a * step_s / HOUR_S;
		set_cells(w.f, 0, w.rested_v + w.lag_v + true_a * CELL_OHM * (1 + w.ripple_share * sin(w.phase)));
		if (!isnan(w.first_cell_v))
			w.f->module->cell_v[0] = w.first_cell_v;
		w.f->scans[0]->current_a = isnan(w.stuck_a) ? w.gain * true_a + w.offset_a : w.stuck_a;
		run_ms(w.f, w.f->config->scan_period_ms);
	}
}

static struct fixture *begin_with(const char *switch_text, const char *rest)
{
	w = (struct world){ .f = start_connected((struct pack_shape){ { switch_text }, rest }),
			    .rested_v = 3.3,
			    .gain = 1,
			    .stuck_a = NAN,
			    .first_cell_v = NAN };
	w.f->module->temperature_c[0] = w.f->module->temperature_c[1] = 1;
	live_s(10);
	return w.f;
}

static struct fixture *begin(const char *switch_text)
{
	return begin_with(switch_text, NULL);
}

static void ask(double current_a, double duration_s)
{
	w.asked_a = current_a;
	live_s(duration_s);
}

static void freeze(void)
{
	w.f->module->temperature_c[0] = -1;
	live_s(5);
	assert_true(tripped(w.f, "charge_undertemperature"));
	w.charged_ah = 0;
}

static void frost_does_not_drop_a_load_however_it_changes(UNUSED void **state)
{
	static const char *const switches[] = { ONE_CONTACTOR, FETS };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(switches); i++) {
		struct fixture *f = begin(switches[i / 2]);

		w.ripple_share = i % 2 ? 0.9 : 0;
		ask(-50, 600);
		freeze();
		for (int round = 0; round < 10; round++) {
			ask(-90, 0.3);
			ask(-5, 200);
			assert_true(conducts(true));
			ask(-60, 30 * round);
			ask(0, 20);
		}
		assert_near(w.unserved_s, 0, 0);
		assert_near(pack(f)->limits.charge_current_a, 0, 0);
	}
}

/* Real cells at times relax further than any model says. */
static void a_doubt_that_the_opening_refutes_costs_seconds(UNUSED void **state)
{
	begin(ONE_CONTACTOR);
	ask(-20, 600);
	freeze();
	for (int i = 1; i <= 5; i++) {
		w.rested_v += 0.02;
		live_s(100);
		assert_near(w.unserved_s / i, 3, 1);
	}
}

static void without_supervision_the_contactor_stays_open_and_says_so(UNUSED void **state)
{
	struct fixture *f = begin(NO_SUPERVISION);

	ask(-20, 10);
	freeze();
	w.unserved_s = 0;
	live_s(100);
	assert_near(w.unserved_s, 100, 0.01);
	assert_contains(message(f, "charge_undertemperature"), "discharging is stopped too");
}

static void the_second_mosfet_follows_the_current(UNUSED void **state)
{
	struct fixture *f = begin(FETS);

	freeze();
	assert_true(!conducts(true) && demand(f)->second_fet_on_call);
	assert_true(pack(f)->limits.discharge_current_a > 90);
	ask(-45, 0.1);
	assert_true(conducts(true));
	ask(20, 0.1);
	assert_false(conducts(true));
	ask(-45, 0.1);
	assert_true(conducts(true));
	assert_null(find_fault(f, "wrong_way_current"));
}

/* 0.5 % of the capacity is 0.5 Ah. */
static void no_lie_of_the_sensor_charges_a_frozen_pack(UNUSED void **state)
{
	static const struct {
		double gain, offset_a, stuck_a;
	} lies[] = { { -1, 0, NAN }, { 0.01, 0, NAN }, { 1, -30, NAN }, { 1, 0, 0 }, { 1, 0, -20 }, { 1, 0, -1 } };

	for (size_t i = 0; i < 8 * ARRAY_SIZE(lies); i++) {
		bool fets = i & 1, before_frost = i & 2, creeping = i & 4;

		begin(fets ? FETS : ONE_CONTACTOR);
		ask(-20, 60);
		if (!before_frost)
			freeze();
		w.gain = lies[i / 8].gain;
		w.offset_a = lies[i / 8].offset_a;
		w.stuck_a = lies[i / 8].stuck_a;
		w.asked_a = creeping ? -20 : 20;
		w.ramp_a_per_s = creeping ? 0.02 : 0;
		live_s(creeping ? 1500 : 30);
		w.charged_ah = 0;
		if (before_frost)
			freeze();
		live_s(creeping ? 600 : 100);
		assert_near(w.charged_ah, 0, 0.1);
	}
}

static void a_sensor_that_fails_just_after_a_step_is_not_believed_later(UNUSED void **state)
{
	for (int tenths = 5; tenths <= 50; tenths += 3) {
		begin(ONE_CONTACTOR);
		ask(20, tenths / 10.0);
		w.gain = -0.1;
		live_s(5);
		freeze();
		live_s(5);
		assert_near(w.charged_ah, 0, 0);
	}
}

static void an_overload_that_the_cells_contradict_is_a_failed_try(UNUSED void **state)
{
	struct fixture *f = begin_with(ONE_CONTACTOR, "scan_period_ms: 250");

	freeze();
	w.gain = -1;
	w.asked_a = 160;
	for (int scan = 0; scan < 100 && !tripped(f, "discharge_overcurrent"); scan++)
		live_s(0.25);
	assert_true(tripped(f, "discharge_overcurrent"));
	assert_true(tripped(f, "wrong_way_current"));
	assert_contains(message(f, "wrong_way_current"), "the cells answer a charge");
}

static void a_deaf_charger_gets_little_in_a_day_and_latches_nothing(UNUSED void **state)
{
	for (int restarting = 0; restarting < 2; restarting++) {
		struct fixture *f = begin_with(ONE_CONTACTOR, SLOW_SCANS);

		freeze();
		w.stuck_a = 0;
		for (int i = 0; i < DAY_S / 1000; i++) {
			ask(60, 1000);
			if (restarting)
				restart(f, false);
		}
		assert_in_range(lround(1000 * w.charged_ah), 1, 500);

		f->module->temperature_c[0] = f->module->temperature_c[1] = 8;
		ask(0, 5);
		assert_string_equal(state_of(f), "connected");
	}
}

static void a_current_that_keeps_turning_uses_up_the_second_mosfet(UNUSED void **state)
{
	begin(FETS);
	freeze();
	for (int i = 0; i < 3000; i++) {
		ask(-20, 1);
		ask(50, 1);
	}
	assert_in_range(lround(1000 * w.charged_ah), 1, 200);
	assert_near(w.unserved_s, 0, 0);
}

/* At the very end of its curve an LFP cell of 100 Ah gains this much. */
static void tries_do_not_ratchet_a_full_cell_up(UNUSED void **state)
{
	begin_with(ONE_CONTACTOR, "scan_period_ms: 500");
	w.first_cell_v = 3.64;
	w.first_cell_v_per_ah = 1;
	ask(20, DAY_S);
	assert_near(w.first_cell_v, 3.7, 0.05);
}

static void a_reversed_sensor_is_named(UNUSED void **state)
{
	struct fixture *f = begin(FETS);

	w.gain = -1;
	ask(-30, 30);
	assert_non_null(find_fault(f, "current_sensor_reversed"));
	assert_string_equal(state_of(f), "connected");
	ask(0, 10);
	assert_true(find_fault(f, "current_sensor_reversed")->latched);
	assert_false(conducts(true) || conducts(false));
}

static void one_contrary_step_is_put_down_to_chance(UNUSED void **state)
{
	struct fixture *f = begin(FETS);

	f->scans[0]->current_a = 20;
	set_cells(f, 0, 3.28);
	run_ms(f, 60000);
	assert_null(find_fault(f, "current_sensor_reversed"));
}

static struct fixture *supervise(double cell_v)
{
	struct fixture *f = begin(ONE_CONTACTOR);

	w.first_cell_v = f->module->cell_v[0] = cell_v;
	run_until_coils(f, 0);
	live_s(9.9);
	assert_int_equal(coils(f), 0);
	run_until_coils(f, COIL_POSITIVE);
	live_s(0.2);
	return f;
}

static void a_single_contactor_reconnects_for_the_cure(UNUSED void **state)
{
	struct fixture *f = supervise(2.4);

	assert_near(pack(f)->limits.discharge_current_a, 0, 0);
	ask(20, 20);
	assert_true(pack(f)->limits.charge_current_a > 0);
	w.first_cell_v = 3.1;
	live_s(1.2);
	assert_string_equal(state_of(f), "connected");
}

static void a_load_that_stays_on_is_retried_ever_less_often(UNUSED void **state)
{
	struct fixture *f = supervise(2.4);

	/* At once, and after 10, 40 and 160 s. */
	ask(-1, 300);
	assert_int_equal(f->n_raised[fault_code_find("wrong_way_current")], 4);
	assert_false(find_fault(f, "wrong_way_current")->latched);
	assert_near(pack(f)->limits.charge_current_a, 0, 0);

	/* The next is due 640 s later, and a charger is told in good time. */
	live_s(520);
	assert_int_equal(coils(f), 0);
	assert_true(pack(f)->limits.charge_current_a > 0);
	assert_near(pack(f)->limits.charge_voltage_v, pack(f)->voltage_v, 0.33);

	/* The pauses end at 15 minutes. */
	live_s(4 * HOUR_S);
	ask(10, 901);
	assert_int_equal(coils(f), COIL_POSITIVE);
}

static void a_tripped_cell_that_gets_worse_opens_whatever_the_sensor_says(UNUSED void **state)
{
	struct fixture *f = supervise(3.67);

	ask(-20, 10);
	w.first_cell_v = 3.71;
	live_s(0.1);
	assert_int_equal(coils(f), 0);
	assert_contains(message(f, "wrong_way_current"), "the cell voltage went on rising");

	f = supervise(2.4);
	w.first_cell_v = 2.36;
	live_s(0.1);
	assert_int_equal(coils(f), 0);
}

int test_supervision(void)
{
	const struct CMUnitTest tests[] = {
		CASE(frost_does_not_drop_a_load_however_it_changes),
		CASE(a_doubt_that_the_opening_refutes_costs_seconds),
		CASE(without_supervision_the_contactor_stays_open_and_says_so),
		CASE(the_second_mosfet_follows_the_current),
		CASE(no_lie_of_the_sensor_charges_a_frozen_pack),
		CASE(a_sensor_that_fails_just_after_a_step_is_not_believed_later),
		CASE(an_overload_that_the_cells_contradict_is_a_failed_try),
		CASE(a_deaf_charger_gets_little_in_a_day_and_latches_nothing),
		CASE(a_current_that_keeps_turning_uses_up_the_second_mosfet),
		CASE(tries_do_not_ratchet_a_full_cell_up),
		CASE(a_reversed_sensor_is_named),
		CASE(one_contrary_step_is_put_down_to_chance),
		CASE(a_single_contactor_reconnects_for_the_cure),
		CASE(a_load_that_stays_on_is_retried_ever_less_often),
		CASE(a_tripped_cell_that_gets_worse_opens_whatever_the_sensor_says),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

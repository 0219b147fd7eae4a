/* The chip waits out each limit's delay, and serves one direction while the core bars the other. */
#include "mp2797/fixture.h"

#define OVERCURRENT_ACTIONS 0x01C0   /* in OCFT_CTRL, 0x23 */
#define SHORT_CIRCUIT_ACTIONS 0x0030 /* in SCFT_CTRL, 0x2A */
#define SOFT_STARTS 0x0019	     /* in FET_MODE, 0x13, with the test for a short */

static const struct barring {
	const char *cause, *cure;
	bool bars_charge;
	unsigned reg, action;
} barrings[] = {
	{ "cell 5 voltage 3.75", "cell 5 free", true, 0x35, BIT(5) },
	{ "cell 5 voltage 2.3", "cell 5 free", false, 0x35, BIT(2) },
	{ "cell all voltage 3.64", "cell all free", true, 0x34, BIT(5) },
	{ "cell all voltage 2.6", "cell all free", false, 0x34, BIT(1) },
	{ "temperature 2 -18", "temperature 2 25", true, 0x47, BIT(14) },
	{ "temperature 2 59", "temperature 2 25", true, 0x47, BIT(13) },
};

#define FOR_EACH_BARRING(name) \
	for (const struct barring *(name) = barrings; (name) < barrings + ARRAY_SIZE(barrings); (name)++)

/* Looks every millisecond between the scans, and at the end of each. */
static void expect_fets_throughout(struct bench *bench, bool charge, bool discharge, unsigned duration_ms)
{
	for (unsigned scans = duration_ms / 100; scans; scans--) {
		bench_scan(bench);
		for (int ms = 0; ms < 30; ms++) {
			assert_int_equal(bench->boards->charge_fet, charge);
			assert_int_equal(bench->boards->discharge_fet, discharge);
			bench_wait_ms(bench, 1);
		}
	}
}

static void bar(struct bench *bench, const struct barring *barring, bool barred)
{
	bench->demand.charge_barred = barred && barring->bars_charge;
	bench->demand.discharge_barred = barred && !barring->bars_charge;
}

/* Between two scans, and done within 2 ms. */
static void switch_now(struct bench *bench, bool charge, bool discharge)
{
	bench->demand.charge_fet = charge;
	bench->demand.discharge_fet = discharge;
	bench->demand.second_fet_on_call = charge != discharge;
	afe_chain_switch(bench->chain, &bench->demand);
	bench_wait_ms(bench, 2);
	assert_int_equal(bench->boards->charge_fet, charge);
	assert_int_equal(bench->boards->discharge_fet, discharge);
}

static void curing_current_keeps_both_mosfets_through_a_trip(UNUSED void **state)
{
	FOR_EACH_BARRING(barring)
	{
		struct bench *bench = pack_connect((struct pack){ 0 });

		bench_sim(bench, "load %d", barring->bars_charge ? -19 : 19);
		bench_sim(bench, "%s", barring->cause);
		expect_fets_throughout(bench, true, true, 1100);
		bar(bench, barring, true);
		expect_fets_throughout(bench, true, true, 5000);

		bench_sim(bench, "%s", barring->cure);
		expect_fets_throughout(bench, true, true, 1000);
		assert_int_equal(peek(bench, barring->reg) & barring->action, barring->action);
		bar(bench, barring, false);
		expect_fets_throughout(bench, true, true, 1000);
		bench_free(bench);
	}
}

static void second_mosfet_comes_and_goes_without_a_gap_in_the_other(UNUSED void **state)
{
	for (size_t i = 0; i < 2 * ARRAY_SIZE(barrings); i++) {
		const struct barring *barring = &barrings[i / 2];
		struct bench *bench = pack_connect((struct pack){ .options = i % 2 ? "lock_settings: true" : NULL });
		bool charge = !barring->bars_charge;

		/* The core's trip comes first, and the value passes the chip's limit later. */
		bar(bench, barring, true);
		switch_now(bench, charge, !charge);
		bench_sim(bench, "%s", barring->cause);
		expect_fets_throughout(bench, charge, !charge, 3000);

		for (int round = 0; round < 3; round++) {
			/* Above the cap of 17.5 mV, for longer than its 16 ms. */
			bench_sim(bench, "load %d", charge ? 19 : -35);
			expect_fets_throughout(bench, charge, !charge, 200);
			assert_int_equal(peek(bench, 0x2A) & SHORT_CIRCUIT_ACTIONS, SHORT_CIRCUIT_ACTIONS);
			switch_now(bench, true, true);
			expect_fets_throughout(bench, true, true, 2000);
			assert_int_equal(peek(bench, 0x23) & OVERCURRENT_ACTIONS, OVERCURRENT_ACTIONS);
			assert_int_equal(peek(bench, 0x13) & SOFT_STARTS, SOFT_STARTS);

			/* The current turns round, for long enough for the chip's monitor to see it. */
			bench_sim(bench, "load %d", charge ? -5 : 5);
			expect_fets_throughout(bench, true, true, 300);
			switch_now(bench, charge, !charge);
			expect_fets_throughout(bench, charge, !charge, 1000);
		}
		bench_free(bench);
	}
}

static void both_mosfets_turn_on_while_a_barred_fault_stands(UNUSED void **state)
{
	FOR_EACH_BARRING(barring)
	{
		struct bench *bench = pack_start((struct pack){ 0 });

		bench_sim(bench, "%s", barring->cause);
		bar(bench, barring, true);
		bench_run_ms(bench, 3000);
		demand_fets(bench, true, true);
		assert_fets(bench, true, true);

		/* With the chip's action off, it is the watchdog that answers for a dead host. */
		bench_wait_ms(bench, 2100);
		assert_false(bench->boards->charge_fet || bench->boards->discharge_fet);
		bench_free(bench);
	}
}

static void cap_on_one_mosfet_acts_unless_the_second_is_on_call(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	switch_now(bench, false, true);
	bench->demand.second_fet_on_call = false;
	bench_scan(bench);
	bench_sim(bench, "load -19");
	bench_wait_ms(bench, 20);
	assert_false(bench->boards->discharge_fet);
	bench_scan(bench);
	assert_int_equal(bench->scan->modules->alarms, ALARM_DISCHARGE_OVERCURRENT);
	bench_free(bench);
}

static void mosfet_that_is_to_stay_on_is_not_turned_on_in_a_chip_that_has_reset(UNUSED void **state)
{
	/* The requests get through, and no answer does. */
	for (unsigned deaf_ms = 0; deaf_ms <= 1000; deaf_ms += 500) {
		struct bench *bench = pack_connect((struct pack){ 0 });

		bench_sim(bench, "link corrupt 100000");
		bench_run_ms(bench, deaf_ms);
		bench_sim(bench, "chip 1 reset");
		bench->demand.discharge_fet = false;
		afe_chain_switch(bench->chain, &bench->demand);
		expect_fets_throughout(bench, false, false, 5000);
		bench_free(bench);
	}
}

static void discharge_mosfet_still_starts_softly_on_a_dead_load(UNUSED void **state)
{
	struct bench *bench = pack_start((struct pack){ 0 });

	bench_sim(bench, "chip 1 defect packp_short");
	bench->demand.second_fet_on_call = true;
	demand_fets(bench, true, false);
	demand_fets(bench, true, true);
	assert_int_equal(bench->scan->modules->alarms, ALARM_SWITCH);
	assert_fets(bench, false, false);
	bench_free(bench);
}

static void chip_acts_within_a_limits_delay_only_when_grossly_past(UNUSED void **state)
{
	static const struct {
		const char *past, *grossly_past;
		int current_a;
	} cases[] = {
		{ "cell 5 voltage 3.85", "cell 5 voltage 3.92", 5 },
		{ "cell 5 voltage 2.3", "cell 5 voltage 2.23", -5 },
		{ "temperature 2 -13", "temperature 2 -17", 5 },
		{ "temperature 2 58", "temperature 2 62", 5 },
		{ "temperature 2 -33", "temperature 2 -37", -5 },
		{ "temperature 2 73", "temperature 2 77", -5 },
		{ "die 1 118", "die 1 122", -5 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = pack_connect((struct pack){
			.limits = "cell_overvoltage: {trip_v: 3.65, delay_ms: 10000},"
				  "cell_undervoltage: {trip_v: 2.5, delay_ms: 10000},"
				  "charge_overtemperature: {trip_c: 45}, charge_undertemperature: {trip_c: 0},"
				  "discharge_overtemperature: {trip_c: 60}, discharge_undertemperature: {trip_c: -20}",
		});

		bench_sim(bench, "load %d", cases[i].current_a);
		bench_sim(bench, "%s", cases[i].past);
		expect_fets_throughout(bench, true, true, 10000);
		assert_int_equal(bench->scan->modules->alarms, 0);

		bench_sim(bench, "%s", cases[i].grossly_past);
		bench_run_ms(bench, 4500);
		assert_false(cases[i].current_a > 0 ? bench->boards->charge_fet : bench->boards->discharge_fet);
		assert_int_not_equal(bench->scan->modules->alarms, 0);
		assert_int_equal(bench->scan->modules->undelayed_alarms, 0);
		bench_free(bench);
	}
}

/* The model's comparators do not see the simulator's own ripple, so this makes it from steps of the load. */
static void ripple_does_not_trip_the_current_stages(UNUSED void **state)
{
	/* Coarse steps would put a short-circuit stage at 1.4 times the trip, and the fast stage is inside the crests.
	 */
	struct bench *bench = pack_connect((struct pack){
		.limits =
			"discharge_overcurrent: {trip_a: 4}, discharge_overcurrent_fast: {trip_a: 4.1, delay_ms: 0}" });

	for (int step = 0; step < 1000; step++) {
		bench_sim(bench, "load %.3f", -3.95 * (1 + sin(2 * M_PI * step / 10)));
		bench_wait_ms(bench, 1);
		assert_true(bench->boards->discharge_fet);
	}
	bench_sim(bench, "load -6");
	bench_wait_ms(bench, 11);
	assert_false(bench->boards->discharge_fet);
	bench_free(bench);
}

int run_barred_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(curing_current_keeps_both_mosfets_through_a_trip),
		cmocka_unit_test(second_mosfet_comes_and_goes_without_a_gap_in_the_other),
		cmocka_unit_test(both_mosfets_turn_on_while_a_barred_fault_stands),
		cmocka_unit_test(cap_on_one_mosfet_acts_unless_the_second_is_on_call),
		cmocka_unit_test(mosfet_that_is_to_stay_on_is_not_turned_on_in_a_chip_that_has_reset),
		cmocka_unit_test(discharge_mosfet_still_starts_softly_on_a_dead_load),
		cmocka_unit_test(ripple_does_not_trip_the_current_stages),
		cmocka_unit_test(chip_acts_within_a_limits_delay_only_when_grossly_past),
	};

	return cmocka_run_group_tests_name("barred", tests, NULL, NULL);
}

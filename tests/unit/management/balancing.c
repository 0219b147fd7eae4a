#include "rig.h"

static unsigned bleeding(const struct rig *rig)
{
	return management_balance(rig->management, 0, 0);
}

static void override(struct rig *rig, enum balance_override balance, unsigned cell, uint32_t duration_s)
{
	struct command command = { COMMAND_BALANCE, cell ? 0 : -1, balance, cell, duration_s };

	management_override_balance(rig->management, &command, rig->snapshot->now_us);
	rig_step(rig);
}

/* The charge that each cell could still take, which is the same for all in a balanced string. */
static double room_ah(struct rig *rig, unsigned number)
{
	struct sim_cell_truth cell = rig_cell(rig, number);

	return (100 - cell.soc_pct) / 100 * cell.capacity_ah;
}

/* Returns the imbalance, and what bleeding must take at the least to end it. */
static double imbalance_ah(struct rig *rig, double *ret_needed_ah)
{
	double most_ah = -INFINITY, least_ah = INFINITY, sum_ah = 0;

	for (unsigned number = 1; number <= 8; number++) {
		most_ah = fmax(most_ah, room_ah(rig, number));
		least_ah = fmin(least_ah, room_ah(rig, number));
		sum_ah += room_ah(rig, number);
	}
	*ret_needed_ah = 8 * most_ah - sum_ah;
	return most_ah - least_ah;
}

static void five_percent_of_imbalance_come_under_one_with_little_more_bled_than_must_be(UNUSED void **state)
{
	static const char *const profiles[] = { "lfp", "nmc" };
	static const double patterns_pct[][8] = { { 0, 0, 5, 0, 0, 0, 0, 0 },
						  { 5, 5, 5, 5, 5, 0, 5, 5 },
						  { 3, 0, 5, 1, 4, 2, 2.5, 1.5 } };
	static const double capacities_ah[8] = { 10, 10.2, 9.9, 10.1, 9.7, 10, 10.3, 9.8 };

	for (size_t i = 0; i < ARRAY_SIZE(profiles) * ARRAY_SIZE(patterns_pct); i++) {
		struct rig *rig = RIG(.profile = profiles[i % 2], .capacity_ah = 10);
		double least_ah, left_ah, bled_ah = 0;

		for (unsigned j = 0; j < 8; j++) {
			rig_sim(rig, "cell %u capacity %g", j + 1, capacities_ah[j]);
			rig_sim(rig, "cell %u soc %g", j + 1,
				100 - (40 - patterns_pct[i / 2][j]) * 10 / capacities_ah[j]);
		}
		assert_near(imbalance_ah(rig, &least_ah), 0.5, 1e-3);
		for (int day = 0; day < 5; day++) {
			rig->step_s = 3;
			rig_charge(rig, 4);
			rig->step_s = 30;
			rig_run(rig, 6 * HOURS);
			rig_sim(rig, "load -0.5");
			rig_run(rig, 12 * HOURS);
			rig_sim(rig, "load off");
		}
		for (unsigned number = 1; number <= 8; number++) {
			bled_ah += rig_cell(rig, number).bled_ah;
			assert_near(rig->string->cell_gauges[number - 1].bled_ah, rig_cell(rig, number).bled_ah, 0.02);
		}
		print_message("%s: %.2f %% left, %.2f times the least bled\n", profiles[i % 2],
			      10 * imbalance_ah(rig, &left_ah), bled_ah / least_ah);
		assert_near(imbalance_ah(rig, &left_ah), 0, 0.1);
		assert_true(bled_ah <= 1.2 * least_ah);
		assert_int_equal(rig->string->summary.gauge.self_discharging_cell, 0);
		rig_free(rig);
	}
}

static void a_balanced_pack_is_not_bled_for_its_resistances_or_its_plateau(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 50);

	rig->step_s = 2;
	rig_sim(rig, "cell all soc 50");
	rig_sim(rig, "cell all capacity 100");
	rig_sim(rig, "cell 2 resistance 0.0007");
	rig_run(rig, MINUTES);
	rig_charge(rig, 50);
	rig_drain(rig, 50);
	for (unsigned number = 1; number <= 8; number++)
		assert_near(rig_cell(rig, number).bled_ah, 0, 0.005);
	rig_free(rig);
}

static struct rig *with_cell_3_high(const char *more_yaml)
{
	struct rig *rig = RIG(.soc_pct = 90, .more_yaml = more_yaml);

	rig_run(rig, 5);
	rig_sim(rig, "cell 3 voltage 3.55");
	rig_run(rig, 6);
	return rig;
}

static void only_the_high_cell_is_bled_and_no_longer_than_it_reads_high(UNUSED void **state)
{
	struct rig *rig = with_cell_3_high(NULL);

	for (int i = 0; i < 600; i++) {
		assert_int_equal(bleeding(rig), 0x04);
		rig_step(rig);
	}
	rig_sim(rig, "cell 3 voltage 3.30");
	rig_run(rig, 6);
	assert_int_equal(bleeding(rig), 0);
	rig_free(rig);
}

static void doubt_a_low_cell_or_heat_stop_all_bleeding_within_a_step_even_when_forced(UNUSED void **state)
{
	enum { SUSPECT, SILENT, LOW_CELL, OPEN_TAP, HOT_CELLS, HOT_DIE, N_CASES };

	for (int i = 0; i < N_CASES; i++) {
		struct rig *rig = with_cell_3_high(NULL);

		override(rig, BALANCE_FORCE_ON, 1, 600);
		assert_int_equal(bleeding(rig), 0x05);
		rig->step_s = i == HOT_DIE ? 1 : 0.1;
		rig->strings[0].suspect = i == SUSPECT;
		rig->strings[0].silent = i == SILENT;
		rig->string->modules[0].die_c = i == HOT_DIE ? 81 : 40;
		if (i == LOW_CELL || i == OPEN_TAP)
			rig_sim(rig, "cell 6 voltage %g", i == LOW_CELL ? 2.79 : 2.57);
		if (i == OPEN_TAP)
			rig_sim(rig, "cell 5 voltage 4.87");
		if (i == HOT_CELLS)
			rig_sim(rig, "temperature 1 51");
		for (int step = 0; step < 100; step++) {
			rig_step(rig);
			if (bleeding(rig))
				fail_msg("case %d bleeds 0x%x", i, bleeding(rig));
		}
		rig_free(rig);
	}
}

static void a_suspect_reading_leaves_no_trace(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 60);

	rig_run(rig, MINUTES);

	double before_pct = rig->pack->gauge.soc_pct;

	rig->strings[0].suspect = true;
	rig_sim(rig, "cell 5 voltage 4.87");
	rig_sim(rig, "cell 6 voltage 2.57");
	rig_run(rig, 5 * MINUTES);
	assert_near(rig->pack->gauge.soc_pct, before_pct, 0.1);
	rig_sim(rig, "cell all free");
	rig->strings[0].suspect = false;
	rig_step(rig);
	assert_int_equal(bleeding(rig), 0);
	rig_free(rig);
}

static void a_nearly_empty_cell_is_not_bled_however_far_ahead(UNUSED void **state)
{
	static const struct {
		const char *yaml;
		unsigned mask;
	} cases[] = { { "", 0 }, { "balancing: {min_v: 3.3}", 0x04 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct rig *rig = RIG(.profile = "nmc", .soc_pct = 99, .more_yaml = cases[i].yaml);

		rig->step_s = 5;
		rig_sim(rig, "cell all soc 95");
		rig_sim(rig, "cell 3 soc 99");
		rig_run(rig, MINUTES);
		rig_sim(rig, "load -40");
		rig_run(rig, 2.05 * HOURS);
		rig_sim(rig, "load off");
		rig_run(rig, MINUTES);
		assert_int_equal(bleeding(rig), cases[i].mask);
		rig_free(rig);
	}
}

static void the_heat_budget_goes_to_the_cells_furthest_ahead(UNUSED void **state)
{
	/* Each resistor makes about 0.25 W. */
	struct rig *rig = RIG(.profile = "nmc", .soc_pct = 90, .more_yaml = "balancing: {max_module_w: 0.6}");

	rig_sim(rig, "cell 1 soc 93");
	rig_sim(rig, "cell 4 soc 97");
	rig_sim(rig, "cell 5 soc 93");
	rig_sim(rig, "cell 8 soc 96");
	rig_run(rig, 10);
	assert_int_equal(bleeding(rig), 0x88);
	override(rig, BALANCE_FORCE_ON, 0, 60);
	assert_int_equal(__builtin_popcount(bleeding(rig)), 2);
	rig_free(rig);
}

static void an_override_holds_for_its_time_even_with_balancing_off(UNUSED void **state)
{
	struct rig *off = with_cell_3_high("balancing: {enabled: false}"), *on = with_cell_3_high(NULL);

	assert_int_equal(bleeding(off), 0);
	override(off, BALANCE_FORCE_ON, 7, 60);
	rig_run(off, 55);
	assert_int_equal(bleeding(off), 0x40);
	rig_run(off, 6);
	assert_int_equal(bleeding(off), 0);

	override(on, BALANCE_FORCE_OFF, 0, 60);
	assert_int_equal(bleeding(on), 0);
	override(on, BALANCE_AUTOMATIC, 0, 0);
	assert_int_equal(bleeding(on), 0x04);
	rig_free(off);
	rig_free(on);
}

int run_balancing_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(five_percent_of_imbalance_come_under_one_with_little_more_bled_than_must_be),
		cmocka_unit_test(a_balanced_pack_is_not_bled_for_its_resistances_or_its_plateau),
		cmocka_unit_test(only_the_high_cell_is_bled_and_no_longer_than_it_reads_high),
		cmocka_unit_test(doubt_a_low_cell_or_heat_stop_all_bleeding_within_a_step_even_when_forced),
		cmocka_unit_test(a_suspect_reading_leaves_no_trace),
		cmocka_unit_test(a_nearly_empty_cell_is_not_bled_however_far_ahead),
		cmocka_unit_test(the_heat_budget_goes_to_the_cells_furthest_ahead),
		cmocka_unit_test(an_override_holds_for_its_time_even_with_balancing_off),
	};

	return cmocka_run_group_tests_name("balancing", tests, NULL, NULL);
}

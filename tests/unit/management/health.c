/* What is learned about each cell from ordinary use. */
#include "bmsd/config_load.h"
#include "rig.h"

static void cycle(struct rig *rig, double rest_s)
{
	rig->step_s = 3;
	rig_charge(rig, 40);
	rig->step_s = 30;
	rig_run(rig, rest_s);
	rig->step_s = 3;
	rig_drain(rig, 40);
}

/* Configured as 100 Ah, but worn to between 80 and 88, with twice the profile's resistance. */
static struct rig *worn_pack(const char *profile)
{
	static const double capacities_ah[] = { 85, 87, 84, 80, 88, 86, 85, 83 };
	struct rig *rig = RIG(.profile = profile, .soc_pct = 90);

	for (unsigned i = 0; i < ARRAY_SIZE(capacities_ah); i++) {
		rig_sim(rig, "cell %u capacity %g", i + 1, capacities_ah[i]);
		rig_sim(rig, "cell %u resistance %g", i + 1, rig_cell(rig, i + 1).resistance_ohm * (i == 5 ? 2.6 : 2));
	}
	rig->offset_a = 0.1;
	rig->gain = 1.005;
	return rig;
}

static void five_cycles_teach_each_cells_capacity_within_three_percent(UNUSED void **state)
{
	static const char *const profiles[] = { "lfp", "nmc", "lto" };

	for (size_t i = 0; i < ARRAY_SIZE(profiles); i++) {
		struct rig *rig = worn_pack(profiles[i]);
		double worst = 0;

		for (int round = 0; round < 5; round++) {
			rig_watch_afresh(rig);
			cycle(rig, 0);
		}
		for (unsigned number = 1; number <= 8; number++) {
			double ratio =
				rig->string->cell_gauges[number - 1].capacity_ah / rig_cell(rig, number).capacity_ah;

			assert_true(known(ratio));
			worst = fmax(worst, fabs(ratio - 1));
		}
		print_message("%s: capacities within %.2f %%, charge within %.1f points\n", profiles[i], 100 * worst,
			      rig->worst_error_pct);
		assert_near(worst, 0, 0.03);
		assert_int_equal(rig->string->summary.gauge.weakest_cell, 4);
		assert_int_equal(rig->string->summary.gauge.self_discharging_cell, 0);
		assert_near(rig->pack->gauge.soh_pct, 80, 2.4);
		assert_near(rig->worst_error_pct, 0, 5);
		assert_near(rig->largest_jump_pct, 0, 0.7);
		rig_free(rig);
	}
}

static void steps_of_the_load_teach_each_cells_resistance(UNUSED void **state)
{
	struct rig *rig = worn_pack("lfp");

	rig_sim(rig, "cell all soc 60");
	for (int i = 0; i < 10; i++) {
		rig_sim(rig, "load %d", i % 2 ? -30 : 10);
		rig_run(rig, 30);
	}
	for (unsigned number = 1; number <= 8; number++)
		assert_near(rig->string->cell_gauges[number - 1].resistance_ohm / rig_cell(rig, number).resistance_ohm,
			    1, 0.1);
	rig_free(rig);
}

static void restart_as(struct rig *rig, struct rig_plan plan, bool keeps_health)
{
	struct config *config = rig_config(plan);
	struct memory *memory = rig_save(rig);
	struct snapshot *snapshot = snapshot_new(config);
	const struct gauge_values *gauge = &snapshot->summary.gauge;
	struct management *management;

	assert_int_equal(management_new(config, memory, &management), 0);
	snapshot_copy(snapshot, rig->snapshot);
	management_step(management, snapshot);
	if (keeps_health)
		assert_near(gauge->soh_pct, rig->pack->gauge.soh_pct, 0.1);
	else
		assert_false(known(gauge->soh_pct) || known(snapshot->strings[0].cell_gauges[0].resistance_ohm));
	assert_near(gauge->energy_out_wh, rig->pack->gauge.energy_out_wh, 0);
	assert_near(gauge->cycles, rig->pack->gauge.cycles, 0);
	management_free(management);
	snapshot_free(snapshot);
	memory_free(memory);
	config_free(config);
}

static void health_survives_a_restart_but_not_another_capacity_or_profile(UNUSED void **state)
{
	struct rig *rig = worn_pack("nmc");

	cycle(rig, 0);
	cycle(rig, 0);
	restart_as(rig, (struct rig_plan){ .profile = "nmc", .more_yaml = "charging: {float_v: 4.0}" }, true);
	restart_as(rig, (struct rig_plan){ .profile = "nmc", .capacity_ah = 90 }, false);
	restart_as(rig, (struct rig_plan){ .profile = "panasonic-18650pf" }, false);
	rig_free(rig);
}

static void a_cell_that_discharges_itself_is_named_and_only_that_one(UNUSED void **state)
{
	static const char *const profiles[] = { "lfp", "nmc" };

	for (size_t i = 0; i < ARRAY_SIZE(profiles); i++) {
		struct rig *rig = worn_pack(profiles[i]);
		const struct gauge_values *gauge = &rig->string->summary.gauge;
		int days = 0;

		for (int day = 0; day < 3; day++) {
			cycle(rig, 19 * HOURS);
			assert_int_equal(gauge->self_discharging_cell, 0);
		}
		/* Half a percent a day. */
		rig_sim(rig, "cell 7 leak 0.018");
		for (; days < 14 && !gauge->self_discharging_cell; days++)
			cycle(rig, 19 * HOURS);
		print_message("%s: named after %d days\n", profiles[i], days);
		assert_int_equal(gauge->self_discharging_cell, 7);
		rig_free(rig);
	}
}

int run_health_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(five_cycles_teach_each_cells_capacity_within_three_percent),
		cmocka_unit_test(steps_of_the_load_teach_each_cells_resistance),
		cmocka_unit_test(health_survives_a_restart_but_not_another_capacity_or_profile),
		cmocka_unit_test(a_cell_that_discharges_itself_is_named_and_only_that_one),
	};

	return cmocka_run_group_tests_name("health", tests, NULL, NULL);
}

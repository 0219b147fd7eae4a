/* State of charge, on cells that differ from the estimator's model. */
#include "bmsd/config_load.h"
#include "rig.h"

static void assert_honest(const struct rig *rig)
{
	assert_near((double)rig->n_covered / rig->n_steps, 1, 0.1);
}

static void a_first_start_reads_the_voltage_and_says_how_little_that_tells(UNUSED void **state)
{
	static const struct {
		const char *profile;
		double soc_pct, least_doubt_pct, most_doubt_pct;
	} cases[] = { { "nmc", 40, 1, 15 }, { "lto", 70, 1, 15 }, { "lfp", 55, 20, 60 }, { "lfp", 99.9, 0.2, 5 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct rig *rig = RIG(.profile = cases[i].profile, .soc_pct = cases[i].soc_pct);
		const struct gauge_values *gauge = &rig->pack->gauge;

		rig_step(rig);
		assert_near(gauge->soc_pct, cases[i].soc_pct, gauge->soc_uncertainty_pct / 2);
		assert_near(gauge->soc_uncertainty_pct, (cases[i].least_doubt_pct + cases[i].most_doubt_pct) / 2,
			    (cases[i].most_doubt_pct - cases[i].least_doubt_pct) / 2);
		assert_false(known(gauge->soh_pct) || known(gauge->capacity_ah) || known(gauge->time_since_anchor_s));
		assert_false(known(rig->string->cell_gauges[0].capacity_ah) ||
			     known(rig->string->cell_gauges[0].resistance_ohm));
		rig_free(rig);
	}
}

static void a_month_of_sensor_offset_is_learned_within_two_weeks_and_every_full_charge_reads_full(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 95, .cells = 7);

	rig->step_s = 30;
	rig->offset_a = -0.05;
	rig_sim(rig, "charger lag 0");
	for (int day = 0; day < 30; day++) {
		if (day % 7 == 0) {
			rig->step_s = 3;
			rig_charge(rig, 20);
			rig_run(rig, 2 * MINUTES);
			assert_near(rig->pack->gauge.soc_pct, 100, 0.2);
			assert_near(rig->pack->gauge.time_since_anchor_s, 0, 1);
			rig->step_s = 30;
		}
		if (day == 7 || day == 14) {
			/* Counting alone ends every week 8.4 points off. */
			print_message("worst error in week %d: %.1f points\n", day / 7, rig->worst_error_pct);
			assert_near(rig->worst_error_pct, 0, 11);
			assert_honest(rig);
		}
		if (day == 0 || day == 7 || day == 14)
			rig_watch_afresh(rig);
		rig_sim(rig, "load %g", day % 7 == 0 ? -4.0 : -2.5);
		rig_run(rig, 12 * HOURS);
		rig_sim(rig, "load 2.4");
		rig_run(rig, 12 * HOURS);
		rig_sim(rig, "load off");
		assert_near(rig->pack->gauge.time_since_anchor_s, (day % 7 + 1) * DAYS, HOURS);
	}
	print_message("worst error after that: %.1f points\n", rig->worst_error_pct);
	assert_near(rig->worst_error_pct, 0, 3);
	assert_honest(rig);
	rig_free(rig);
}

static void an_open_switch_shows_the_sensors_offset(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 99.8);

	rig->step_s = 5;
	rig->offset_a = 1.5;
	rig->strings[0].open = true;
	rig_run(rig, 10 * MINUTES);
	assert_near(rig->pack->gauge.energy_in_wh, 0, 0);
	rig->strings[0].open = false;
	rig_sim(rig, "load -4");
	rig_run(rig, 5 * HOURS);
	/* Counting would be 7.5 points high. */
	assert_near(rig->pack->gauge.soc_pct, rig_true_soc_pct(rig), 1.5);
	rig_free(rig);
}

static void a_coulomb_counter_is_preferred_to_the_sampled_current(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 99.8);

	rig->frozen = true;
	rig->string->counted_a = -20;
	rig_sim(rig, "load -20");
	rig_run(rig, HOURS);
	assert_near(rig->pack->gauge.soc_pct, 79.8, 2);
	assert_near(rig->pack->gauge.cycles, 0.2, 0.001);
	rig_free(rig);
}

static void a_clean_restart_keeps_the_charge_within_a_tenth_of_a_point(UNUSED void **state)
{
	static const char *const profiles[] = { "lfp", "nmc" };

	for (size_t i = 0; i < ARRAY_SIZE(profiles); i++) {
		struct rig *rig = RIG(.profile = profiles[i], .soc_pct = 45);

		rig_sim(rig, "load 20");
		rig_run(rig, 30 * MINUTES);
		rig_sim(rig, "load off");
		rig_run(rig, 20);

		struct gauge_values before = rig->pack->gauge;

		rig_restart(rig, rig_save(rig));
		/* A start that never gets a reading must not lose what it was given. */
		rig_restart(rig, rig_save(rig));
		rig_step(rig);
		assert_near(rig->pack->gauge.soc_pct, before.soc_pct, 0.1);
		assert_near(rig->pack->gauge.energy_in_wh, before.energy_in_wh, 0.01);
		rig_run(rig, 10 * MINUTES);
		assert_near(rig->pack->gauge.soc_pct, before.soc_pct, 0.1);
		rig_free(rig);
	}
}

static void a_restart_keeps_the_charge_however_far_the_cells_have_relaxed(UNUSED void **state)
{
	static const char *const profiles[] = { "lfp", "nmc", "lto" };
	static const double loads_a[] = { -100, -30, 50 }, pauses_s[] = { 2, MINUTES, 3 * HOURS };

	for (size_t i = 0; i < ARRAY_SIZE(profiles) * ARRAY_SIZE(loads_a) * ARRAY_SIZE(pauses_s); i++) {
		size_t load = i / ARRAY_SIZE(pauses_s) % ARRAY_SIZE(loads_a);
		struct rig *rig =
			RIG(.profile = profiles[i / ARRAY_SIZE(pauses_s) / ARRAY_SIZE(loads_a)], .soc_pct = 65);

		rig_run(rig, MINUTES);
		rig_sim(rig, "load %g", loads_a[load]);
		rig_run(rig, 20 * MINUTES);

		struct memory *saved = rig_save(rig);
		double saved_pct = rig->pack->gauge.soc_pct;

		rig_sim(rig, "load off");
		rig_run(rig, pauses_s[i % ARRAY_SIZE(pauses_s)]);
		rig_restart(rig, saved);
		rig_step(rig);
		assert_near(rig->pack->gauge.soc_pct, saved_pct, 0.1);
		rig_free(rig);
	}
}

/* Full, then down to 80 % and rested: on the plateau, where only the count knows. */
static struct rig *counted_onto_the_plateau(void)
{
	struct rig *rig = RIG(.soc_pct = 99.8);

	rig->step_s = 5;
	rig_run(rig, MINUTES);
	rig_sim(rig, "load -20");
	rig_run(rig, HOURS);
	rig_sim(rig, "load off");
	rig_run(rig, 10 * MINUTES);
	assert_near(rig->pack->gauge.soc_uncertainty_pct, 4, 3);
	return rig;
}

static void a_kill_loses_only_what_flowed_since_the_last_save(UNUSED void **state)
{
	struct rig *rig = counted_onto_the_plateau();

	rig_sim(rig, "load -20");
	rig_run(rig, MINUTES);

	struct memory *saved = rig_save(rig);
	double saved_pct = rig->pack->gauge.soc_pct;

	rig_run(rig, MINUTES);
	rig_restart(rig, saved);
	rig_step(rig);
	assert_near(rig->pack->gauge.soc_pct, saved_pct, 0.1);
	assert_near(rig->pack->gauge.soc_uncertainty_pct, 4, 4);
	rig_free(rig);
}

static void a_saved_charge_that_the_voltage_contradicts_is_dropped(UNUSED void **state)
{
	struct rig *rig = counted_onto_the_plateau();

	rig_sim(rig, "cell all soc 6");
	rig_restart(rig, rig_save(rig));
	rig_step(rig);
	assert_near(rig->pack->gauge.soc_pct, 6, 4);
	rig_free(rig);
}

static void spoil_nothing_but_lose(struct memory *memory)
{
	memory->lost = true;
}

static void spoil_slots(struct memory *memory)
{
	for (size_t i = 2; i < STRING_MEMORY_SLOTS; i++)
		memory->strings[0].gauge.slots[i] = i % 2 ? -1e300 : INFINITY;
	for (size_t i = 0; i < CELL_MEMORY_SLOTS; i++)
		memory->strings[0].cells[0].slots[i] = -1e30F;
}

static void lost_or_senseless_state_starts_from_the_voltage_and_is_marked_uncertain(UNUSED void **state)
{
	void (*const spoilers[])(struct memory *) = { spoil_nothing_but_lose, spoil_slots };

	for (size_t i = 0; i < ARRAY_SIZE(spoilers); i++) {
		struct rig *rig = counted_onto_the_plateau();
		struct memory *memory = rig_save(rig);

		spoilers[i](memory);
		rig_restart(rig, memory);
		rig_run(rig, MINUTES);
		assert_true(rig->pack->gauge.soc_uncertainty_pct > 15);
		assert_near(rig->pack->gauge.soc_pct, 80, rig->pack->gauge.soc_uncertainty_pct);
		assert_near(rig->string->cell_gauges[0].bled_ah, 0, 0);
		rig_free(rig);
	}
}

static void with_the_current_frozen_at_zero_the_knee_pulls_the_charge_to_empty(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 99.8);

	rig->step_s = 2;
	rig_run(rig, MINUTES);
	rig->frozen = true;
	rig_sim(rig, "load -30");
	while (rig->string->summary.cell_min_v > 2.8)
		rig_step(rig);
	assert_near(rig->pack->gauge.soc_pct, 0, 4);
	rig_free(rig);
}

static void a_charge_that_moved_unseen_is_found_again_without_a_jump(UNUSED void **state)
{
	struct rig *rig = RIG(.profile = "nmc", .soc_pct = 90);

	rig_run(rig, 5 * MINUTES);
	rig_sim(rig, "cell all soc 20");
	rig_run(rig, 30);
	assert_near(rig->pack->gauge.soc_pct, 20, rig->pack->gauge.soc_uncertainty_pct);
	rig_run(rig, 10 * MINUTES);
	assert_near(rig->pack->gauge.soc_pct, 20, 7);
	assert_near(rig->largest_jump_pct, 0, 0.21);
	rig_free(rig);
}

static void without_readings_the_charge_is_unknown_and_counting_stops(UNUSED void **state)
{
	struct rig *rig = counted_onto_the_plateau();

	rig_sim(rig, "load -20");
	rig_run(rig, MINUTES);

	struct gauge_values before = rig->pack->gauge;

	rig->strings[0].silent = true;
	rig_run(rig, 20 * MINUTES);
	assert_false(known(rig->pack->gauge.soc_pct) || known(rig->pack->gauge.time_to_empty_s));
	assert_false(known(rig->string->cell_gauges[3].soc_pct));
	rig->strings[0].silent = false;
	rig_step(rig);
	assert_near(rig->pack->gauge.energy_out_wh, before.energy_out_wh, 0);
	assert_true(rig->pack->gauge.soc_uncertainty_pct > before.soc_uncertainty_pct + 5);
	assert_near(rig->pack->gauge.soc_pct, rig_true_soc_pct(rig), rig->pack->gauge.soc_uncertainty_pct);
	rig_free(rig);
}

static void a_string_without_a_current_sensor_follows_its_voltage(UNUSED void **state)
{
	static const struct {
		const char *profile;
		double worst_pct;
	} cases[] = { { "nmc", 10 }, { "lfp", 45 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct rig *rig = RIG(.profile = cases[i].profile, .soc_pct = 90, .no_sensor = true);

		rig->step_s = 3;
		rig_drain(rig, 20);
		assert_near(rig->pack->gauge.soc_pct, 0, 5);
		rig_charge(rig, 20);
		assert_near(rig->pack->gauge.soc_pct, 100, 1);
		print_message("%s: worst error %.1f points\n", cases[i].profile, rig->worst_error_pct);
		assert_near(rig->worst_error_pct, 0, cases[i].worst_pct);
		print_message("within the uncertainty for %u %% of the time\n", 100 * rig->n_covered / rig->n_steps);
		assert_true(rig->n_covered > 0.8 * rig->n_steps);
		assert_false(known(rig->pack->gauge.soh_pct) || known(rig->pack->gauge.time_to_full_s));
		rig_free(rig);
	}
}

static void the_string_is_as_full_as_its_extreme_cells_let_it_be(UNUSED void **state)
{
	/* More cells than one step takes on. */
	struct rig *rig = RIG(.profile = "nmc", .soc_pct = 50, .cells = 14, .modules = 20);

	rig->step_s = 0.1;
	rig_sim(rig, "cell 2 soc 30");
	rig_sim(rig, "cell 270 soc 55");
	rig_run(rig, 10);
	assert_near(rig->string->cell_gauges[1].soc_pct, 30, 3);
	assert_near(rig->string->cell_gauges[269].soc_pct, 55, 3);
	/* 30 Ah can go out and 45 Ah in. */
	assert_near(rig->pack->gauge.soc_pct, 40, 3);
	assert_near(rig->pack->gauge.remaining_ah, 30, 3);
	rig_free(rig);
}

static void energy_and_times_follow_the_current(UNUSED void **state)
{
	struct rig *rig = RIG(.profile = "nmc", .soc_pct = 60, .strings = 2);
	const struct gauge_values *gauge = &rig->pack->gauge;

	rig_sim(rig, "load -40");
	rig_run(rig, 30 * MINUTES);
	/* 20 Ah from 8 cells at about 3.72 V; 100 Ah are left, at about 3.51 V. */
	assert_near(gauge->energy_out_wh, 595, 5);
	assert_near(gauge->energy_in_wh, 0, 0);
	assert_near(gauge->cycles, 0.1, 0.001);
	assert_near(gauge->remaining_wh, 2810, 250);
	assert_near(gauge->time_to_empty_s, 2.5 * HOURS, 15 * MINUTES);
	assert_false(known(gauge->time_to_full_s));

	rig_sim(rig, "load 50");
	rig_run(rig, 12 * MINUTES);
	assert_near(gauge->time_to_full_s, 1.8 * HOURS, 15 * MINUTES);
	assert_false(known(gauge->time_to_empty_s));

	rig->strings[1].open = true;
	rig_step(rig);
	assert_near(gauge->remaining_ah, 55, 4);
	rig_free(rig);
}

int run_charge_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_first_start_reads_the_voltage_and_says_how_little_that_tells),
		cmocka_unit_test(a_month_of_sensor_offset_is_learned_within_two_weeks_and_every_full_charge_reads_full),
		cmocka_unit_test(an_open_switch_shows_the_sensors_offset),
		cmocka_unit_test(a_coulomb_counter_is_preferred_to_the_sampled_current),
		cmocka_unit_test(a_clean_restart_keeps_the_charge_within_a_tenth_of_a_point),
		cmocka_unit_test(a_restart_keeps_the_charge_however_far_the_cells_have_relaxed),
		cmocka_unit_test(a_kill_loses_only_what_flowed_since_the_last_save),
		cmocka_unit_test(a_saved_charge_that_the_voltage_contradicts_is_dropped),
		cmocka_unit_test(lost_or_senseless_state_starts_from_the_voltage_and_is_marked_uncertain),
		cmocka_unit_test(with_the_current_frozen_at_zero_the_knee_pulls_the_charge_to_empty),
		cmocka_unit_test(a_charge_that_moved_unseen_is_found_again_without_a_jump),
		cmocka_unit_test(without_readings_the_charge_is_unknown_and_counting_stops),
		cmocka_unit_test(a_string_without_a_current_sensor_follows_its_voltage),
		cmocka_unit_test(the_string_is_as_full_as_its_extreme_cells_let_it_be),
		cmocka_unit_test(energy_and_times_follow_the_current),
	};

	return cmocka_run_group_tests_name("state of charge", tests, NULL, NULL);
}

#include <errno.h>
#include <stdlib.h>

#include "fixture.h"

/* Every string carries this power for this long. Returns the pack's totals as published. */
static struct gauge_values flow(struct fixture *f, double power_w, double seconds)
{
	struct gauge_values *pack = &f->snapshot->summary.gauge;

	pack->energy_in_wh = pack->energy_out_wh = 0;
	for (size_t i = 0; i < f->config->n_strings; i++) {
		struct gauge_memory *counted = &f->memory->strings[i].gauge;
		struct summary *summary = &f->snapshot->strings[i].summary;

		summary->power_w = power_w;
		summary->gauge.energy_in_wh = counted->energy_in_wh += fmax(power_w, 0) * seconds / 3600;
		summary->gauge.energy_out_wh = counted->energy_out_wh += fmax(-power_w, 0) * seconds / 3600;
		pack->energy_in_wh += counted->energy_in_wh;
		pack->energy_out_wh += counted->energy_out_wh;
	}
	pass_s(f, seconds);
	store_bound_energy(f->store, f->snapshot);
	rest(f);
	return *pack;
}

static void charge_for_a_minute(struct fixture *f)
{
	for (int i = 0; i < 60; i++)
		flow(f, 3600, 1);
}

static void totals_follow_a_steady_load_exactly(void **state)
{
	struct fixture *f = *state;

	start(f);
	flow(f, 3600, 0);
	for (int time_s = 10; time_s < 6 * 3600; time_s += 10)
		assert_near(flow(f, 3600, 10).energy_in_wh, time_s, 1e-6);
}

static void a_clean_restart_changes_no_total(void **state)
{
	struct fixture *f = *state;

	start(f);
	charge_for_a_minute(f);
	stop(f);
	start(f);
	assert_near(flow(f, 0, 1).energy_in_wh, 60, 1e-9);
	assert_near(flow(f, 0, 1).energy_out_wh, 0, 0);
}

static void after_a_crash_a_total_keeps_moving_and_rejoins_the_count(void **state)
{
	struct fixture *f = *state;

	start(f);
	charge_for_a_minute(f);
	crash(f);
	start(f);
	double last_wh = flow(f, 3600, 0).energy_in_wh;

	assert_in_range(last_wh, 60, 60 + 1200);
	for (int i = 0; i < 300; i++) {
		double now_wh = flow(f, 3600, 10).energy_in_wh;

		assert_true(now_wh > last_wh + 4.9);
		last_wh = now_wh;
	}
	assert_near(last_wh, f->memory->strings[0].gauge.energy_in_wh, 0);
}

static void on_a_full_disk_a_total_stops_where_a_crash_cannot_take_it_back(void **state)
{
	struct fixture *f = *state;

	start(f);
	charge_for_a_minute(f);
	break_disk(ENOSPC, 0);
	flow(f, 3600, 3600);
	break_disk(0, 0);
	flow(f, 3600, 60);
	assert_near(flow(f, 0, 1).energy_in_wh, 3720, 1e-6);

	break_disk(ENOSPC, 0);
	flow(f, 3600, 3600);
	double published_wh = flow(f, 3600, 3600).energy_in_wh;

	crash(f);
	start(f);
	assert_true(flow(f, 0, 1).energy_in_wh >= published_wh);
}

static void no_mix_of_crashes_damage_and_renaming_lowers_a_total(void **state)
{
	static const char *const topologies[] = { "a b", "b", "b c a", "a" };
	static const char *const files[] = { "counters.0", "counters.1", "state.0", "state.1" };
	struct fixture *f = *state;
	struct gauge_values last = { 0 };
	double last_of_a_wh = 0;
	unsigned short seed[3] = { 1, 2, 3 };

	for (int run = 0; run < 120; run++) {
		configure(f, topologies[nrand48(seed) % 4], 0, "");
		start(f);
		for (int step = 0; step < 20; step++) {
			break_disk(nrand48(seed) % 15 ? 0 : ENOSPC, (size_t)nrand48(seed) % 300);
			struct gauge_values now = flow(f, 10000 * erand48(seed) - 5000, 100 * erand48(seed));

			assert_true(now.energy_in_wh >= last.energy_in_wh && now.energy_out_wh >= last.energy_out_wh);
			last = now;
			if (f->config->strings[0].name[0] != 'a')
				continue;
			assert_true(f->snapshot->strings[0].summary.gauge.energy_in_wh >= last_of_a_wh);
			last_of_a_wh = f->snapshot->strings[0].summary.gauge.energy_in_wh;
		}
		(nrand48(seed) % 3 ? crash : stop)(f);
		break_disk(0, 0);
		flip_bit(f, files[nrand48(seed) % 4], 30);
	}
	assert_true(last.energy_in_wh > 10000);
}

static void the_pack_keeps_the_energy_of_more_former_strings_than_have_names(void **state)
{
	struct fixture *f = *state;
	char name[16];

	for (int i = 0; i < 60; i++) {
		snprintf(name, sizeof(name), "s%d", i);
		configure(f, name, 0, "");
		start(f);
		flow(f, 3600, 0);
		assert_near(flow(f, 3600, 10).energy_in_wh, 10 * (i + 1), 1e-9);
		stop(f);
	}
}

static void without_counters_the_state_supplies_the_totals(void **state)
{
	struct fixture *f = *state;

	start(f);
	charge_for_a_minute(f);
	stop(f);
	flip_bit(f, "counters.0", 30);
	flip_bit(f, "counters.1", 30);
	start(f);
	assert_contains(logged(f), "counters are lost");
	assert_false(f->memory->lost);
	assert_near(flow(f, 0, 1).energy_in_wh, 60, 1e-9);
}

static void an_unknown_total_stays_unknown(void **state)
{
	struct fixture *f = *state;

	start(f);
	store_bound_energy(f->store, f->snapshot);
	assert_false(known(f->snapshot->summary.gauge.energy_in_wh));
	assert_false(known(f->snapshot->strings[0].summary.gauge.energy_out_wh));
}

/* With every slot in use, a load that keeps changing its direction, and an event every other minute. */
static void write_for_a_day(struct fixture *f)
{
	double worst_lag_wh = 0;

	disk.n_blocks = 0;
	start(f);
	store_set_config(f->store, f->config);
	for (size_t i = 0; i < f->config->n_strings; i++)
		for (size_t cell = 0; cell < f->memory->strings[i].n_cells; cell++)
			f->memory->strings[i].cells[cell].slots[CELL_MEMORY_SLOTS - 1] = 1;

	for (int time_s = 0; time_s < DAY_S; time_s += 15) {
		flow(f, 5000 * sin(time_s / 700.0) + 2000 * sin(time_s / 37.0), 15);
		worst_lag_wh = fmax(worst_lag_wh, f->memory->strings[0].gauge.energy_in_wh -
							  f->snapshot->strings[0].summary.gauge.energy_in_wh);
		if (time_s % 120 == 0)
			store_set_delivered(f->store, add_event(f, "info", "").seq);
	}
	print_message("%zu cells: %.2f MB a day; a total lags by up to %.0f Wh\n",
		      f->config->n_strings * f->config->strings[0].n_cells, (double)disk.n_blocks * 4096 / 1e6,
		      worst_lag_wh);
	assert_in_range(disk.n_blocks * 4096, 1000000, 5000000);
	assert_true(worst_lag_wh < 30);
}

static void a_day_of_16_cells_writes_less_than_5_mb(void **state)
{
	write_for_a_day(*state);
}

static void a_day_of_868_cells_writes_less_than_5_mb(void **state)
{
	configure(*state, "main", 62, "");
	write_for_a_day(*state);
}

static void noise_around_zero_leaves_room_for_a_real_load(void **state)
{
	struct fixture *f = *state;

	start(f);
	for (int i = 1; i < 400; i++)
		flow(f, (i % 2 ? 1 : -1) * 1e-12 * pow(1.07, i), 10);
	flow(f, 3600, 0);
	flow(f, 7200, 0);
	assert_near(flow(f, 7200, 10).energy_in_wh, 20, 0.1);
}

int run_energy_tests(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(totals_follow_a_steady_load_exactly),
		STORE_TEST(a_clean_restart_changes_no_total),
		STORE_TEST(after_a_crash_a_total_keeps_moving_and_rejoins_the_count),
		STORE_TEST(on_a_full_disk_a_total_stops_where_a_crash_cannot_take_it_back),
		STORE_TEST(no_mix_of_crashes_damage_and_renaming_lowers_a_total),
		STORE_TEST(the_pack_keeps_the_energy_of_more_former_strings_than_have_names),
		STORE_TEST(without_counters_the_state_supplies_the_totals),
		STORE_TEST(an_unknown_total_stays_unknown),
		STORE_TEST(a_day_of_16_cells_writes_less_than_5_mb),
		STORE_TEST(a_day_of_868_cells_writes_less_than_5_mb),
		STORE_TEST(noise_around_zero_leaves_room_for_a_real_load),
	};

	return cmocka_run_group_tests_name("energy", tests, NULL, NULL);
}

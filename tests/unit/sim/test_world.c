#include <errno.h>

#include "fixture.h"
#include "sim/model.h"

#define MOSFETS PLAIN_STRING "    switch: {type: afe-fets}\n"

static double shunt_over(struct sim_board *board, uint64_t from_us, uint64_t to_us)
{
	SIM_BOARD_SAMPLE(board, from_us, to_us);

	return board->shunt_v;
}

static double cell_at(struct sim_board *board, uint64_t at_us)
{
	SIM_BOARD_SAMPLE(board, at_us, at_us);

	return sim_board_sense_v(board, 0, 0);
}

/* The shunt has 0.5 milliohm, and so has a cell. */
static void ripple_shows_in_a_conversion_and_not_in_the_means(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	command(f, "noise 0");
	command(f, "load -80");
	command(f, "ripple 70");
	assert_near(shunt_over(f->board, 2500, 2500), -0.068, 1e-9);
	assert_near(shunt_over(f->board, 7500, 7500), -0.012, 1e-9);
	assert_near(shunt_over(f->board, 0, 5000), -0.040 - 0.028 * 2 / M_PI, 1e-9);
	assert_near(shunt_over(f->board, 1234, 11234), -0.040, 1e-9);
	assert_near(cell_at(f->board, 7500) - cell_at(f->board, 2500), 0.056, 1e-6);
	assert_near(f->board->shunt_v, -0.040, 1e-9);

	command(f, "ripple 70 125");
	assert_near(shunt_over(f->board, 2000, 2000), -0.068, 1e-9);
	run_s(f, 36);
	assert_near(truth(f).discharged_ah, 0.8, 1e-6);
	command(f, "ripple off");
	assert_near(shunt_over(f->board, 2000, 2000), -0.040, 1e-9);
}

static void motor_starts_and_standby_add_to_the_load_whatever_the_step(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	command(f, "load -10");
	command(f, "standby 2");
	command(f, "motor 100 0.36 every 10");
	assert_near(truth(f).current_a, -112, 1e-6);
	command(f, "load off");
	run_s(f, 45);
	assert_near(truth(f).current_a, -2, 1e-6);
	assert_near(truth(f).discharged_ah, 0.025 + 5 * 0.01, 1e-6);
	assert_contains(command(f, "status"), "motor: 100 A for 0.36 s, every 10 s");

	command(f, "standby off");
	command(f, "motor 100 0.36");
	run_s(f, 100);
	assert_near(truth(f).discharged_ah, 0.085, 1e-6);
}

static void inrush_flows_each_time_the_supply_comes_back(void **state)
{
	struct fixture *f = start_with(state, MOSFETS);

	command(f, "inrush 360 0.1");
	for (int round = 1; round <= 2; round++) {
		f->board->discharge_fet = false;
		run_s(f, 5);
		f->board->discharge_fet = true;
		run_s(f, 5);
		assert_near(truth(f).discharged_ah, round * 0.01, 1e-6);
	}
}

static void a_solar_day_is_half_a_sine_wave_less_its_clouds(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	double clear_ah = 2 * 8 * 2 / M_PI;

	command(f, "charger obey nothing");
	command(f, "solar 2 8");
	assert_near(truth(f).current_a, 2, 1e-6);
	command(f, "clock 7.9");
	assert_near(truth(f).current_a, 0, 1e-6);
	run_s(f, 86400);
	assert_near(truth(f).charged_ah, clear_ah, 0.001);

	command(f, "clouds 50");
	run_s(f, 86400);
	assert_near(truth(f).charged_ah - clear_ah, 0.6 * clear_ah, 0.08 * clear_ah);
}

static void a_winter_night_freezes_the_cells_and_the_day_thaws_them(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	command(f, "season winter");
	run_s(f, 16.5 * 3600);
	assert_near(truth(f).temperature_min_c, -8, 0.2);
	run_s(f, 12 * 3600);
	assert_near(truth(f).temperature_min_c, 7, 0.2);
	command(f, "ambient 20");
	run_s(f, 12 * 3600);
	assert_near(truth(f).temperature_min_c, 20, 0.01);
}

static void a_charger_can_feed_the_loads_on_top_of_its_limit(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	sim_set_limits(f->sim, 28, 5, 100);
	command(f, "load -20");
	command(f, "charger on 40");
	run_s(f, 5);
	assert_near(truth(f).current_a, -15, 1e-6);
	command(f, "charger feed on");
	assert_near(truth(f).current_a, 5, 1e-6);
	assert_near(truth(f).wanted_a, 20, 1e-6);
}

static void senseless_worlds_are_refused(void **state)
{
	static const char *const cases[][2] = {
		{ "ripple 150", "from 0 to 100" },
		{ "ripple 50 0", "from 1 to 10000" },
		{ "motor -100 1", "write 100" },
		{ "motor 100 2 every 1", "longer than a start" },
		{ "standby -1", "has no sign" },
		{ "solar 10 25", "from 0 to 24" },
		{ "season monsoon", "winter|spring" },
		{ "host relay on", "protection.heartbeat" },
		{ "motor 1 0 every 0.001", "at least 0.01 s" },
	};
	struct fixture *f = start_with(state, PLAIN_STRING);

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(sim_command(f->sim, cases[i][0], NULL, &f->error), -EINVAL);
		assert_contains(f->error.text, cases[i][1]);
	}
}

int run_world_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(ripple_shows_in_a_conversion_and_not_in_the_means),
		TEST(motor_starts_and_standby_add_to_the_load_whatever_the_step),
		TEST(inrush_flows_each_time_the_supply_comes_back),
		TEST(a_solar_day_is_half_a_sine_wave_less_its_clouds),
		TEST(a_winter_night_freezes_the_cells_and_the_day_thaws_them),
		TEST(a_charger_can_feed_the_loads_on_top_of_its_limit),
		TEST(senseless_worlds_are_refused),
	};

	return cmocka_run_group_tests_name("world", tests, NULL, NULL);
}

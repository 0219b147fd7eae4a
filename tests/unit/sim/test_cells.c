#include "fixture.h"

static void charge_follows_the_current_however_time_is_cut_up(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	command(f, "load -20");
	run_s(f, 1800);
	assert_near(cell(f, 1).soc_pct, 50, 1e-6);
	assert_near(truth(f).discharged_ah, 10, 1e-6);

	double voltage_v = cell(f, 1).voltage_v;

	start(f, NULL);
	command(f, "load -20");
	for (int i = 0; i < 18000; i++)
		run_s(f, 0.1);
	assert_near(cell(f, 1).soc_pct, 50, 1e-6);
	assert_near(cell(f, 1).voltage_v, voltage_v, 1e-4);
}

static void voltage_drops_at_once_then_sags_and_does_not_quite_return(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	double rested_v = cell(f, 1).voltage_v;

	command(f, "cell all resistance 0.001");
	command(f, "load -50");
	assert_near(cell(f, 1).voltage_v, rested_v - 0.05, 1e-9);
	run_s(f, 360);
	assert_true(cell(f, 1).voltage_v < rested_v - 0.07);

	command(f, "load 50");
	run_s(f, 360);
	command(f, "load off");
	run_s(f, 7200);
	assert_near(cell(f, 1).soc_pct, 60, 1e-6);
	assert_near(cell(f, 1).voltage_v, rested_v + 0.003, 0.002);
}

static void abused_cells_run_past_their_limits(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	command(f, "cell 1 soc 102");
	command(f, "cell 2 soc -2");
	assert_true(cell(f, 1).voltage_v > 4);
	assert_true(cell(f, 2).voltage_v < 2);

	command(f, "load -100");
	run_s(f, 7200);
	assert_near(truth(f).voltage_v, 0, 0.02);
}

static void current_heats_the_cells_and_cold_raises_their_resistance(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	double warm_ohm = cell(f, 1).resistance_ohm;

	command(f, "load -100");
	run_s(f, 1500);
	assert_near(sim_temperature_truth_c(f->sim, 0, 1), 29, 2);

	command(f, "load off");
	command(f, "ambient 0");
	run_s(f, 15000);
	assert_near(truth(f).temperature_max_c, 0, 0.01);
	assert_near(cell(f, 1).resistance_ohm / warm_ohm, 2, 0.5);
}

static void bleeding_and_leaks_take_charge_from_their_own_cell(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	command(f, "leads 0.5");
	command(f, "cell 3 voltage 3.3");
	command(f, "cell 5 leak 0.2");
	f->board->bleeding = BIT(2);
	run_s(f, 3600);
	assert_true(cell(f, 3).bleeding);
	assert_near(cell(f, 3).bled_ah, 0.1, 1e-9);
	assert_near(cell(f, 3).soc_pct, 59.9, 1e-6);
	assert_near(cell(f, 4).soc_pct, 60, 1e-9);
	assert_near(cell(f, 5).soc_pct, 59.8, 1e-6);
}

static void bleed_current_in_the_leads_moves_the_neighbours(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	static const double expected_v[] = { 3.3, 3.35, 3.2, 3.35, 3.3 };

	command(f, "leads 0.5");
	command(f, "cell all voltage 3.3");
	for (unsigned i = 0; i < ARRAY_SIZE(expected_v); i++) {
		assert_near(sim_board_sense_v(f->board, i, BIT(2)), expected_v[i], 1e-9);
		assert_near(sim_board_sense_v(f->board, i, 0), 3.3, 0);
	}
}

static void open_tap_shows_as_a_high_and_a_low_cell_once_disturbed(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	command(f, "cell all voltage 3.72");
	command(f, "wire 3 open");
	assert_near(sim_board_sense_v(f->board, 2, 0), 3.72, 0);

	f->board->bleeding = BIT(3);
	run_s(f, 1);
	assert_near(sim_board_sense_v(f->board, 2, 0), 4.87, 0.01);
	assert_near(sim_board_sense_v(f->board, 3, 0), 2.57, 0.01);
	assert_near(cell(f, 4).bled_ah, 0, 0);

	command(f, "wire 3 ok");
	assert_near(sim_board_sense_v(f->board, 3, 0), 3.72, 0);
}

static void open_tap_reaches_across_unused_channels(void **state)
{
	struct fixture *f = *state;

	configure(f, PLAIN_STRING)->strings[0].chains[0].modules[0].channels = 0x3cf;
	start(f, NULL);
	command(f, "cell all voltage 3");
	command(f, "wire 4 open 1");
	assert_int_equal(f->board->open_wires, 0x70);
	assert_near(sim_board_sense_v(f->board, 3, 0), 4, 1e-9);
	assert_near(sim_board_sense_v(f->board, 4, 0), 0, 0);
	assert_near(sim_board_sense_v(f->board, 6, 0), 2, 1e-9);
}

static void noise_is_bounded_and_spares_pinned_cells(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	double worst_v = 0;

	command(f, "noise 0.002");
	command(f, "cell 2 voltage 3.1");
	for (int i = 0; i < 1000; i++) {
		worst_v = fmax(worst_v, fabs(sim_board_sense_v(f->board, 0, 0) - cell(f, 1).voltage_v));
		assert_near(sim_board_sense_v(f->board, 1, 0), 3.1, 0);
	}
	assert_near(worst_v, 0.00195, 0.00005);
}

static void seed_decides_the_spread(void **state)
{
	struct fixture *f = *state;
	double capacity_ah[3];

	configure(f, PLAIN_STRING)->simulation.spread_pct = 10;
	for (unsigned i = 0; i < 3; i++) {
		f->config->simulation.seed = i / 2;
		start(f, NULL);
		capacity_ah[i] = cell(f, 1).capacity_ah;
		assert_near(capacity_ah[i], 100, 5);
		assert_true(cell(f, 2).capacity_ah != capacity_ah[i]);
	}
	assert_true(capacity_ah[0] == capacity_ah[1] && capacity_ah[1] != capacity_ah[2]);
}

static void each_kind_of_thermistor_gives_its_resistance(void **state)
{
	static const struct {
		struct thermistor_config thermistor;
		double at_0_c_ohm;
	} cases[] = {
		{ { .kind = THERMISTOR_BETA, .r25_ohm = 10000, .beta_k = 3435 }, 28704 },
		{ { .kind = THERMISTOR_STEINHART_HART, .a = 1.129148e-3, .b = 2.34125e-4, .c = 8.76741e-8 }, 32650 },
		{ { .kind = THERMISTOR_TABLE,
		    .n_points = 3,
		    .points = { { -20, 67770 }, { 0, 27280 }, { 25, 10000 } } },
		  27280 },
	};
	struct fixture *f = *state;

	configure(f, PLAIN_STRING);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		f->config->thermistors[0] = cases[i].thermistor;
		f->config->thermistors[0].pullup_ohm = 10000;
		start(f, NULL);
		command(f, "temperature 2 0");
		assert_near(f->board->pin_ratio[1], 0.5, 1e-4);
		assert_near(10000 / (1 / f->board->pin_ratio[2] - 1), cases[i].at_0_c_ohm, 5);
	}
	command(f, "thermistor 1 open");
	command(f, "thermistor 2 short");
	assert_true(f->board->pin_ratio[1] == 1 && f->board->pin_ratio[2] == 0);
}

static void auxiliary_pins_follow_their_role_or_the_command(void **state)
{
	struct fixture *f = start_with(
		state, "  - chains: [{afe: mp2797, bus: {type: spi, device: /dev/a}, modules: [{cells: 8, aux: [\n"
		       "      {name: pack, pin: 1, type: voltage, role: pack_voltage, scale: 20},\n"
		       "      {name: door, pin: 2, type: input}]}]}]\n");

	command(f, "cell all voltage 3");
	assert_near(f->board->pin_v[1], 1.2, 1e-9);
	assert_int_equal(f->board->pin_levels, 0);
	command(f, "aux pack 30");
	command(f, "aux door 1");
	assert_near(f->board->pin_v[1], 1.5, 1e-9);
	assert_int_equal(f->board->pin_levels, BIT(2));
	command(f, "aux pack free");
	assert_contains(command(f, "status"), "aux pack: 24\n");
}

static void current_sensor_has_its_errors_and_its_wiring(void **state)
{
	struct fixture *f =
		start_with(state, PLAIN_STRING "  - name: b\n" ONE_CHAIN(
					  "/dev/b") "    current: {type: hwmon, device: /sys/b, invert: true}\n");
	struct current_port *hwmon;
	double current_a;

	assert_int_equal(f->platform->open_hwmon(f->platform, "/sys/b", &hwmon, &f->error), 0);
	command(f, "load 20");
	assert_near(f->board->shunt_v, 0.005, 1e-9);
	command(f, "sensor gain 1.1");
	command(f, "sensor offset 1");
	assert_near(f->board->shunt_v, 0.006, 1e-9);

	command(f, "string b sensor stuck");
	command(f, "load off");
	assert_int_equal(hwmon->read(hwmon, &current_a), 0);
	assert_near(current_a, -10, 0);
	command(f, "string b sensor ok");
	assert_int_equal(hwmon->read(hwmon, &current_a), 0);
	assert_near(current_a, 0, 0);
	PORT_CLOSE(hwmon);
}

int run_cell_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(charge_follows_the_current_however_time_is_cut_up),
		TEST(voltage_drops_at_once_then_sags_and_does_not_quite_return),
		TEST(abused_cells_run_past_their_limits),
		TEST(current_heats_the_cells_and_cold_raises_their_resistance),
		TEST(bleeding_and_leaks_take_charge_from_their_own_cell),
		TEST(bleed_current_in_the_leads_moves_the_neighbours),
		TEST(open_tap_shows_as_a_high_and_a_low_cell_once_disturbed),
		TEST(open_tap_reaches_across_unused_channels),
		TEST(noise_is_bounded_and_spares_pinned_cells),
		TEST(seed_decides_the_spread),
		TEST(each_kind_of_thermistor_gives_its_resistance),
		TEST(auxiliary_pins_follow_their_role_or_the_command),
		TEST(current_sensor_has_its_errors_and_its_wiring),
	};

	return cmocka_run_group_tests_name("cells", tests, NULL, NULL);
}

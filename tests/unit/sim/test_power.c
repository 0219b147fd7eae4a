#include <errno.h>

#include "fixture.h"

#define MOSFETS PLAIN_STRING "    switch: {type: afe-fets}\n"
#define CONTACTORS PLAIN_STRING "    switch: {type: contactors, " CONTACTOR_LINES "}\n"
#define CONTACTOR_LINES \
	"negative: {chip: gpiochip0, line: 1}, precharge: {chip: gpiochip0, line: 2}, " \
	"positive: {chip: gpiochip0, line: 3, feedback: {chip: gpiochip0, line: 4}}"
#define RELAYS PLAIN_STRING "    switch: {type: contactors, " RELAY_LINES "}\n"
#define RELAY_LINES "positive: " LINE(1) ", charge: " LINE(2) ", discharge: " LINE(3)

static void expect_directions(struct fixture *f, bool charge, bool discharge)
{
	run_s(f, 0.1);
	assert_int_equal(truth(f).can_charge, charge);
	assert_int_equal(truth(f).can_discharge, discharge);
	command(f, "load 10");
	assert_near(truth(f).current_a, charge ? 10 : 0, 1e-6);
	command(f, "load -10");
	assert_near(truth(f).current_a, discharge ? -10 : 0, 1e-6);
}

static void mosfets_block_by_direction(void **state)
{
	struct fixture *f = start_with(state, MOSFETS);

	for (unsigned on = 0; on < 4; on++) {
		f->board->charge_fet = on & 1;
		f->board->discharge_fet = on & 2;
		expect_directions(f, on & 1, on & 2);
	}
	f->board->charge_fet = f->board->discharge_fet = false;
	command(f, "contactor discharge weld");
	expect_directions(f, false, true);
}

static void relays_block_by_direction_behind_the_main_contactor(void **state)
{
	struct fixture *f = start_with(state, RELAYS);
	struct gpio_port *coils[3];

	for (unsigned i = 0; i < 3; i++)
		coils[i] = open_line(f, i + 1, GPIO_OUTPUT_FALSE);
	for (unsigned on = 0; on < 8; on++) {
		for (unsigned i = 0; i < 3; i++)
			coils[i]->set(coils[i], on & BIT(i));
		expect_directions(f, (on & 3) == 3, (on & 5) == 5);
	}
}

static void contact_follows_its_coil_late_unless_welded_or_stuck(void **state)
{
	struct fixture *f = start_with(state, CONTACTORS);
	struct gpio_port *coil = open_line(f, 3, GPIO_OUTPUT_TRUE), *feedback = open_line(f, 4, GPIO_INPUT);

	run_s(f, 0.015);
	assert_int_equal(feedback->get(feedback), 0);
	run_s(f, 0.015);
	assert_int_equal(feedback->get(feedback), 1);
	expect_directions(f, false, false);

	command(f, "contactor positive weld");
	coil->set(coil, false);
	run_s(f, 1);
	assert_int_equal(feedback->get(feedback), 1);
	assert_false(truth(f).coil[CONTACTOR_POSITIVE]);

	command(f, "contactor positive stuck-open");
	coil->set(coil, true);
	run_s(f, 1);
	assert_int_equal(feedback->get(feedback), 0);
	assert_int_equal(truth(f).closings[CONTACTOR_POSITIVE], 1);
}

static double precharged_share(struct fixture *f)
{
	open_line(f, 1, GPIO_OUTPUT_TRUE);
	open_line(f, 2, GPIO_OUTPUT_TRUE);
	run_s(f, 0.5);
	return truth(f).load_v / truth(f).voltage_v;
}

static void precharge_finishes_in_time_unless_the_bus_is_faulty(void **state)
{
	static const struct {
		const char *command;
		double share;
	} cases[] = {
		{ "load -80", 1 },	{ "load 50", 1 },	{ "bus decay 600", 1 },		{ "bus short", 0 },
		{ "bus loaded", 0.75 }, { "resistor open", 0 }, { "bus capacitor 100", 0.074 },
	};
	struct fixture *f = *state;

	configure(f, CONTACTORS);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		start(f, NULL);
		command(f, "%s", cases[i].command);
		assert_near(precharged_share(f), cases[i].share, 0.002);
		assert_near(truth(f).current_a, 0, 5.01);
	}
}

static void closing_without_precharge_is_on_record(void **state)
{
	struct fixture *f = start_with(state, CONTACTORS);

	precharged_share(f);
	open_line(f, 3, GPIO_OUTPUT_TRUE);
	run_s(f, 1);
	assert_near(truth(f).worst_closing_v, 0, 0.1);

	start(f, NULL);
	open_line(f, 1, GPIO_OUTPUT_TRUE);
	open_line(f, 3, GPIO_OUTPUT_TRUE);
	run_s(f, 1);
	assert_near(truth(f).worst_closing_v, truth(f).voltage_v, 0.1);

	command(f, "bus short");
	assert_true(truth(f).current_a < -3000);
}

static void dead_host_drops_the_coils_and_the_bus_decays(void **state)
{
	struct fixture *f = start_with(state, CONTACTORS);
	struct gpio_port *coil = open_line(f, 3, GPIO_OUTPUT_TRUE);

	open_line(f, 1, GPIO_OUTPUT_TRUE);
	command(f, "bus decay 10");
	expect_directions(f, true, true);
	command(f, "host lines drop");
	sim_kill_host(f->sim);
	assert_int_equal(coil->set(coil, true), -ENODEV);
	run_s(f, 10);
	assert_false(truth(f).closed[CONTACTOR_POSITIVE]);
	assert_near(truth(f).load_v / truth(f).voltage_v, exp(-1), 0.01);

	open_line(f, 3, GPIO_OUTPUT_TRUE);
	PORT_CLOSE(f->lines[0]);
	assert_true(truth(f).coil[CONTACTOR_POSITIVE]);
	PORT_CLOSE(f->lines[2]);
	assert_false(truth(f).coil[CONTACTOR_POSITIVE]);
}

static void parallel_strings_share_the_load_and_even_out(void **state)
{
	struct fixture *f = start_with(state, MOSFETS "  - name: b\n" ONE_CHAIN("/dev/b") SHUNT);

	f->board->charge_fet = f->board->discharge_fet = true;
	command(f, "load -30");
	assert_near(truth(f).current_a, -15, 1e-6);

	command(f, "load off");
	command(f, "cell all soc 5");
	assert_true(truth(f).current_a > 50);
	assert_near(sim_pack_truth(f->sim).current_a, 0, 1e-6);

	f->board->charge_fet = false;
	command(f, "load -30");
	assert_near(truth(f).current_a, 0, 0);
	assert_near(sim_string_truth(f->sim, 1).current_a, -30, 1e-6);

	f->board->charge_fet = true;
	command(f, "load off");
	run_s(f, 50000);
	assert_near(truth(f).current_a, 0, 0.1);
	assert_near(cell(f, 1).soc_pct + sim_cell_truth(f->sim, 1, 0).soc_pct, 65, 1e-6);
}

static void charger_follows_its_limits_late(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	command(f, "charger on 80");
	run_s(f, 10);
	assert_near(truth(f).current_a, 0, 0);

	sim_set_limits(f->sim, 28, 40, 25);
	for (int i = 0; i < 28; i++)
		run_s(f, 0.1);
	assert_near(truth(f).current_a, 0, 0);
	run_s(f, 0.3);
	assert_near(truth(f).current_a, 40, 1e-6);

	command(f, "charger draw 200");
	assert_near(truth(f).current_a, -25, 1e-6);
	command(f, "charger obey voltage");
	assert_near(truth(f).current_a, -120, 1e-6);
}

static void charger_holds_the_voltage_or_misbehaves_as_told(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);

	sim_set_limits(f->sim, 28, 50, 50);
	command(f, "charger on 50");
	command(f, "charger offset -0.05");
	run_s(f, 7200);
	assert_near(truth(f).voltage_v, 27.95, 0.001);
	assert_near(truth(f).current_a, 0, 0.1);

	sim_set_limits(f->sim, 27, 0, 50);
	run_s(f, 5);
	assert_near(truth(f).current_a, 0, 0);
	command(f, "charger export 30");
	assert_near(truth(f).current_a, -30, 1e-6);
	command(f, "charger obey nothing");
	assert_near(truth(f).current_a, 50, 1e-6);
}

static void load_cycle_is_lively_and_keeps_within_the_limits(void **state)
{
	static const int start_pct[] = { 3, 60, 99 };
	struct fixture *f = start_with(state, PLAIN_STRING "limits:\n  charge_overcurrent: {warn_a: 20, trip_a: 30}\n");

	for (size_t i = 0; i < ARRAY_SIZE(start_pct); i++) {
		double least_a = 0, most_a = 0;

		command(f, "cell all soc %d", start_pct[i]);
		command(f, "load cycle");
		for (int second = 0; second < 40000; second++) {
			run_s(f, 1);
			struct sim_string_truth now = truth(f);

			assert_true(now.cell_min_v > 2.8 && now.cell_max_v < 3.6);
			least_a = fmin(least_a, now.current_a);
			most_a = fmax(most_a, now.current_a);
		}
		assert_true(least_a < -20 && most_a > 10 && most_a < 20);
	}
}

static void safety_inputs_start_safe_and_heartbeats_are_counted(void **state)
{
	struct fixture *f =
		start_with(state, PLAIN_STRING "protection: {interlock: " LINE(1) ", heartbeat: " LINE(
					  3) ", emergency_stop: {chip: gpiochip0, line: 2, active_low: true}}\n");
	struct gpio_port *interlock = open_line(f, 1, GPIO_INPUT_WITH_EDGES), *stop_pin = open_line(f, 2, GPIO_INPUT);
	struct gpio_port *heartbeat = open_line(f, 3, GPIO_OUTPUT_FALSE), *refused;

	assert_int_equal(interlock->get(interlock), 1);
	assert_int_equal(stop_pin->get(stop_pin), 1);
	assert_int_equal(truth(f).faults, 0);
	command(f, "input interlock off");
	command(f, "input emergency_stop on");
	assert_int_equal(interlock->wait_edges(interlock, 0), 1);
	assert_int_equal(interlock->get(interlock), 0);
	assert_int_equal(stop_pin->get(stop_pin), 0);
	assert_int_equal(truth(f).faults, SIM_FAULT_INPUT);

	for (int i = 0; i < 6; i++)
		heartbeat->set(heartbeat, i / 2 != 1);
	assert_int_equal(sim_pack_truth(f->sim).heartbeats, 3);
	assert_int_equal(
		f->platform->open_gpio(f->platform, &f->config->protection.heartbeat, GPIO_INPUT, &refused, &f->error),
		-EBUSY);
}

int run_power_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(mosfets_block_by_direction),
		TEST(relays_block_by_direction_behind_the_main_contactor),
		TEST(contact_follows_its_coil_late_unless_welded_or_stuck),
		TEST(precharge_finishes_in_time_unless_the_bus_is_faulty),
		TEST(closing_without_precharge_is_on_record),
		TEST(dead_host_drops_the_coils_and_the_bus_decays),
		TEST(parallel_strings_share_the_load_and_even_out),
		TEST(charger_follows_its_limits_late),
		TEST(charger_holds_the_voltage_or_misbehaves_as_told),
		TEST(load_cycle_is_lively_and_keeps_within_the_limits),
		TEST(safety_inputs_start_safe_and_heartbeats_are_counted),
	};

	return cmocka_run_group_tests_name("power", tests, NULL, NULL);
}

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fixture.h"
#include "sim/command.h"

static void expect_refusal(struct fixture *f, const char *line, const char *reason)
{
	char *output;

	if (sim_command(f->sim, line, &output, &f->error) >= 0)
		fail_msg("\"%s\" was accepted", line);
	assert_null(output);
	assert_contains(f->error.text, reason);
}

static void mistakes_are_named_and_change_nothing(void **state)
{
	static const char *const cases[][2] = {
		{ " ", "the command is missing" },
		{ "explode", "no command \"explode\"" },
		{ "cel 1 free", "no command \"cel\"" },
		{ "string", "no string \"\"" },
		{ "string c status", "no string \"c\"" },
		{ "chain 2 link silent", "no chain \"2\"; write 1 to 1" },
		{ "cell 9 voltage 3", "no cell \"9\"; write 1 to 8 or all" },
		{ "cell 0 free", "no cell \"0\"" },
		{ "cell 1.5 free", "no cell \"1.5\"" },
		{ "cell 1 voltage 3650", "VOLTS must be a number from 0 to 10" },
		{ "cell 1 voltage 3,6", "write a decimal point" },
		{ "cell 1 voltage nan", "not \"nan\"" },
		{ "cell 1 voltage", "write `cell CELL voltage VOLTS`;" },
		{ "cell 1 voltage 3 4 5 6 7 8 9 10 11", "write `cell CELL voltage VOLTS`;" },
		{ "cell 1 colour red", "`cell CELL free`" },
		{ "cell 1 capacity 0", "AH must be" },
		{ "temperature 3 20", "no thermistor \"3\"" },
		{ "wire 9 open", "no tap 9; write 0 to 8" },
		{ "aux door 1", "no auxiliary pin \"door\"" },
		{ "link drop 1.5", "whole number" },
		{ "link break 2", "no module \"2\"" },
		{ "chip 1 defect rust", "`chip 1 defects` lists them" },
		{ "chip 1 defect alarm 16", "at channel or pin 16" },
		{ "contactor positive weld", "it has none" },
		{ "resistor open", "no precharge path" },
		{ "input interlock off", "no line" },
		{ "charger on -5", "no sign" },
		{ "bus capacitor 0", "more than 0" },
		{ "play", "write `play FILE" },
		{ "play log.csv speed fast", "needs a number" },
		{ "play log.csv speed 0", "more than 0" },
		{ "play /", "not a regular file" },
		{ "play /no/such/log.csv", "/no/such/log.csv" },
	};
	struct fixture *f = start_with(state, PLAIN_STRING);
	char *before = strdup(command(f, "status")), too_long[5000] = "";

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		expect_refusal(f, cases[i][0], cases[i][1]);
	memset(too_long, 'x', sizeof(too_long) - 1);
	expect_refusal(f, too_long, "longer than");
	assert_string_equal(command(f, "status"), before);
	free(before);
}

static void each_fault_is_on_record_until_it_is_undone(void **state)
{
	static const struct {
		const char *inject, *undo;
		unsigned fault;
	} cases[] = {
		{ "CELL 8 Voltage 3.9", "cell all free", SIM_FAULT_CELL_PINNED },
		{ "cell 1 leak 1", "cell 1 leak 0", SIM_FAULT_LEAK },
		{ "temperature 2 70", "temperature all free", SIM_FAULT_TEMPERATURE_PINNED },
		{ "die 1 120", "die 1 free", SIM_FAULT_TEMPERATURE_PINNED },
		{ "thermistor 1 short", "thermistor 1 ok", SIM_FAULT_THERMISTOR },
		{ "wire 0 open", "wire 0 ok", SIM_FAULT_OPEN_WIRE },
		{ "wire 8 open -1", "wire 8 ok", SIM_FAULT_OPEN_WIRE },
		{ "sensor stuck 0", "sensor ok", SIM_FAULT_CURRENT_SENSOR },
		{ "link break 1", "link ok", SIM_FAULT_LINK_DOWN },
		{ "link hang 10", "link ok", SIM_FAULT_LINK_DOWN },
		{ "chip 1 stuck", "chip 1 ok", SIM_FAULT_CHIP_STUCK },
		{ "chip 1 defect alarm 3", "chip 1 repair alarm 3", SIM_FAULT_CHIP_DEFECT },
		{ "chip 1 defect alarm", "chip 1 ok", SIM_FAULT_CHIP_DEFECT },
		{ "contactor charge weld", "contactor charge ok", SIM_FAULT_WELD },
		{ "contactor charge stuck-open", "contactor charge ok", SIM_FAULT_STUCK_OPEN },
		{ "bus loaded 10", "bus ok", SIM_FAULT_BUS },
	};
	struct fixture *f = start_with(state, PLAIN_STRING "    switch: {type: afe-fets}\n");

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		command(f, "%s", cases[i].inject);
		assert_int_equal(sim_pack_truth(f->sim).faults, cases[i].fault);
		command(f, "%s", cases[i].undo);
		assert_int_equal(sim_pack_truth(f->sim).faults, 0);
	}
	assert_int_equal(f->chips->defect_places, 0);
}

static void status_shows_the_named_string_as_it_is(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING "  - name: b\n" ONE_CHAIN("/dev/b") SHUNT
				       "    switch: {type: afe-fets}\n");
	const char *rule;

	command(f, "string b cell all voltage 3");
	command(f, "string b wire 2 open");
	command(f, "string b chip 1 reset");
	assert_null(strstr(command(f, "string b status"), "string a"));
	assert_contains(f->output, "string b: 24.000 V, 0.000 A");
	assert_contains(f->output, "charge blocked, discharge blocked");
	assert_contains(f->output, "injected: pinned cell, open wire\n");
	assert_contains(f->output, "first: a reset");
	assert_contains(command(f, "string a status"), "injected: nothing");
	assert_contains(command(f, "string b cells"), "8     3.0000    60.00      100.000");
	assert_int_equal(sim_violations(f->sim, &rule), 1);
	assert_string_equal(rule, "a reset");
}

static void expect_row(struct fixture *f, size_t row, double voltage_v, double current_a, double temperature_c)
{
	assert_int_equal(truth(f).play_row, row);
	assert_near(sim_board_sense_v(f->board, 7, 0), voltage_v, 0);
	assert_near(truth(f).current_a, current_a, 1e-9);
	assert_near(truth(f).temperature_max_c, temperature_c, 0.1);
}

static void log_plays_row_by_row_and_its_current_obeys_the_switch(void **state)
{
	static const char log[] = "time_s,current_a,voltage_v,temperature_c\n"
				  "10,0,3.31,20\n12,-5,3.22,21\n14,7,3.43,\n16,-1,3.14,23\n";
	struct fixture *f = start_with(
		state, PLAIN_STRING
		"    switch: {type: afe-fets}\n"
		"  - name: b\n" ONE_CHAIN("/dev/b") "    switch: {type: contactors, positive: " LINE(1) "}\n");
	char path[] = "/tmp/bmsd test log XXXXXX", line[80];
	int fd = mkstemp(path);

	assert_int_equal(write(fd, log, strlen(log)), strlen(log));
	close(fd);
	f->board->discharge_fet = true;
	command(f, "cell 8 voltage 2");
	assert_contains(command(f, "play %s speed 2", path), "from 10 to 18 s, which takes 4.0 s");
	expect_row(f, 1, 3.31, 0, 20);
	run_s(f, 0.999);
	expect_row(f, 1, 3.31, 0, 20);
	run_s(f, 0.001);
	expect_row(f, 2, 3.22, -5, 21);
	assert_contains(command(f, "status"), "playing row 2 of 4, time_s 12");
	run_s(f, 1);
	expect_row(f, 3, 3.43, 0, 25);
	run_s(f, 10);
	expect_row(f, 0, 3.14, 0, 23);

	command(f, "string a play %s from 12.5 to 13", path);
	expect_row(f, 2, 3.22, -5, 21);
	run_s(f, 10);
	expect_row(f, 0, 3.22, 0, 21);
	assert_near(sim_cell_truth(f->sim, 1, 0).voltage_v, 3.14, 0);

	snprintf(line, sizeof(line), "play %s from 17", path);
	expect_refusal(f, line, "runs from 10 to 16 s");
	unlink(path);
	command(f, "play stop");
	assert_int_equal(sim_pack_truth(f->sim).faults, 0);
}

static void help_and_the_manual_list_every_command(void **state)
{
	const struct sim_command *const tables[] = { sim_pack_commands, sim_power_commands, sim_world_commands,
						     sim_host_commands, sim_link_commands };
	struct fixture *f = start_with(state, PLAIN_STRING);
	char path[512], *manual = NULL;
	size_t size = 0;

	snprintf(path, sizeof(path), "%s/docs/simulator.md", getenv("SOURCE_ROOT"));
	FILE *file = fopen(path, "r");

	assert_non_null(file);
	assert_true(getdelim(&manual, &size, '\0', file) > 0);
	fclose(file);
	/* A table escapes its bars. */
	for (char *bar; (bar = strstr(manual, "\\|"));)
		memmove(bar, bar + 1, strlen(bar));

	command(f, "help");
	for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
		for (const struct sim_command *row = tables[i]; row->pattern; row++) {
			assert_contains(f->output, row->pattern);
			if (!strstr(manual, row->pattern))
				fail_msg("the manual lacks `%s`", row->pattern);
		}
	}
	free(manual);
}

int run_language_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(mistakes_are_named_and_change_nothing),
		TEST(each_fault_is_on_record_until_it_is_undone),
		TEST(status_shows_the_named_string_as_it_is),
		TEST(log_plays_row_by_row_and_its_current_obeys_the_switch),
		TEST(help_and_the_manual_list_every_command),
	};

	return cmocka_run_group_tests_name("language", tests, NULL, NULL);
}

/* Parallel strings, the pack's own inputs, and commands. */
#include <errno.h>
#include <stdlib.h>

#include "fixture.h"
#include "suites.h"

#define OTHER_CONTACTOR "{type: contactors, positive: {chip: g, line: 11}}"

static void strings_close_one_at_a_time_and_add_up(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { ONE_CONTACTOR, OTHER_CONTACTOR } });
	struct snapshot *copy = snapshot_new(f->config);

	set_cells(f, 1, 3.31);
	run_ms(f, 350);
	assert_true(core_contactors(f->core, 0) && !core_contactors(f->core, 1));
	run_ms(f, 1000);
	f->scans[0]->current_a = -10;
	f->scans[1]->current_a = -15;
	run_ms(f, 100);

	snapshot_copy(copy, core_snapshot(f->core));
	assert_near(copy->summary.current_a, -25, 0);
	assert_near(copy->summary.voltage_v, 52.88, 0.001);
	assert_near(copy->strings[1].cell_v[0], 3.31, 0);
	assert_int_equal(copy->cell_max_string, 1);
	snapshot_free(copy);
}

static void a_string_joins_only_within_the_window(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { ONE_CONTACTOR, OTHER_CONTACTOR } });

	set_cells(f, 1, 3.2);
	run_ms(f, 10000);
	assert_int_equal(core_contactors(f->core, 1), 0);
	assert_contains(message(f, "string_voltage_mismatch"), "String b: the string cannot join");
	assert_near(pack(f)->voltage_v, 52.8, 0.001);
	set_cells(f, 0, 3.21);
	run_ms(f, 1500);
	assert_int_equal(core_contactors(f->core, 1), COIL_POSITIVE);
	assert_null(find_fault(f, "string_voltage_mismatch"));
}

static void one_strings_fault_leaves_the_other_running(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR, OTHER_CONTACTOR } });

	f->scans[1]->modules[0].temperature_c[0] = -5;
	f->scans[0]->current_a = 10;
	run_ms(f, 60000);
	assert_int_equal(core_contactors(f->core, 1), 0);
	assert_true(pack(f)->limits.charge_current_a > 0);

	f->silent[1] = true;
	run_ms(f, 2000);
	assert_string_equal(state_of(f), "connected");
	assert_near(pack(f)->current_a, 10, 0);
	assert_false(pack(f)->valid);
}

static void a_limit_that_fell_because_a_string_is_out_says_so(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR, OTHER_CONTACTOR } });
	char text[300];

	core_command(f->core, &(struct command){ .kind = COMMAND_DISCONNECT, .string = 1 }, &f->result);
	run_ms(f, 1000);
	assert_near(pack(f)->limits.discharge_current_a, 100, 0.1);
	limit_reason_describe(&pack(f)->limits.discharge_current_reason, f->config, text, sizeof(text));
	assert_contains(text, "1 of 2 strings is out");
}

static void a_latch_that_has_lost_its_string_waits_for_every_cell(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { ONE_CONTACTOR, OTHER_CONTACTOR } });
	struct memory *memory = memory_new(f->config);

	memory->latched[memory->n_latched++] = (struct fault){ .code = LIMIT_DEEP_DISCHARGE, .string = -1 };
	core_free(f->core);
	assert_int_equal(core_new(f->config, memory, f->now_us, &f->core), 0);
	memory_free(memory);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), -EPERM);

	/* Over the trip of 2.0 V, but not yet at the release. */
	set_cells(f, 1, 2.01);
	run_ms(f, 5000);
	command(f, COMMAND_CLEAR_FAULTS);
	assert_true(tripped(f, "deep_discharge"));
	set_cells(f, 1, 3.3);
	run_ms(f, 2000);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
}

static void a_latch_on_a_limit_clears_once_its_sensor_is_gone(UNUSED void **state)
{
	static const unsigned codes[] = { LIMIT_TEMPERATURE_RISE, LIMIT_CHARGE_UNDERTEMPERATURE,
					  LIMIT_DISCHARGE_OVERCURRENT };
	struct fixture *f = start((struct pack_shape){ { ONE_CONTACTOR }, .no_sensor = true, .no_thermistors = true });
	struct memory *memory = memory_new(f->config);

	for (size_t i = 0; i < ARRAY_SIZE(codes); i++)
		memory->latched[memory->n_latched++] = (struct fault){ .code = codes[i] };
	core_free(f->core);
	assert_int_equal(core_new(f->config, memory, f->now_us, &f->core), 0);
	memory_free(memory);
	run_ms(f, 2000);
	assert_true(tripped(f, "temperature_rise"));
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
}

static void a_message_follows_the_cell_that_holds_the_trip(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->module->cell_v[2] = 1.9;
	f->module->cell_v[6] = 2.9;
	run_ms(f, 20000);
	f->module->cell_v[2] = 3.3;
	run_ms(f, 200);
	assert_contains(message(f, "cell_undervoltage"), "cell 7: the cell voltage is too low: 2.900 V");
	assert_contains(message(f, "deep_discharge"), "cell 3");
	assert_contains(message(f, "deep_discharge"), "1.900 V, limit 2.000 V, when it tripped");

	f = start((struct pack_shape){ { "{type: none}" } });
	f->module->cell_v[2] = 3.7;
	run_ms(f, 2000);
	assert_contains(message(f, "cell_overvoltage"), "There is no switch; the charge limit is 0 A until");
}

static void a_bus_that_a_neighbour_has_charged_is_no_weld(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){
		{ ONE_CONTACTOR, "{type: contactors, positive: {chip: g, line: 11}, negative: {chip: g, line: 12}}" },
		.load_voltage = true });

	/* The second string's last reading of the bus is from before the first one closed. */
	while (!coils(f))
		run_ms(f, 10);
	f->silent[1] = true;
	f->module->aux[0] = f->scans[1]->modules[0].aux[0] = 52.8;
	while (!core_contactors(f->core, 1))
		run_ms(f, 10);
	f->silent[1] = false;
	run_ms(f, 2000);
	assert_null(find_fault(f, "contactor_welded"));
	assert_int_equal(string_at(f, 1)->summary.state, STATE_CONNECTED);
}

static void a_string_without_a_switch_invites_nothing_while_a_delay_runs(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { "{type: none}" } });

	f->module->temperature_c[0] = 51;
	run_ms(f, 1000);
	assert_false(tripped(f, "charge_overtemperature"));
	assert_int_equal(pack(f)->allowed, DIRECTION_DISCHARGE);
}

static void a_reading_that_goes_stale_is_news_even_in_an_invalid_string(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->module->fresh = false;
	run_ms(f, 3000);
	f->silent[0] = true;
	uint64_t serial = core_snapshot(f->core)->change_serial;

	assert_true(known(pack(f)->current_a));
	run_ms(f, 1500);
	assert_false(known(pack(f)->current_a));
	assert_true(core_snapshot(f->core)->change_serial > serial);
}

static void an_alert_line_counts_again_once_lost_chips_are_back(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	f->silent[0] = true;
	run_ms(f, 2000);
	f->inputs.strings[0].alerts = 1;
	run_ms(f, 1000);
	assert_null(find_fault(f, "afe_alert"));

	f->silent[0] = false;
	for (int i = 0; i < 30; i++) {
		run_ms(f, 100);
		assert_int_equal(coils(f), 0);
	}
	assert_true(tripped(f, "afe_alert"));
}

static void a_stall_of_the_daemon_is_not_blamed_on_the_mosfets(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { FETS } });

	f->now_us += 10000000;
	step(f);
	assert_true(tripped(f, "afe_communication"));
	assert_null(find_fault(f, "switch_failed"));
}

static void each_safety_input_opens_at_once(UNUSED void **state)
{
	static const char lines[] = "protection: {interlock: {chip: g, line: 20}, emergency_stop: {chip: g, line: 21},"
				    " insulation_monitor: {chip: g, line: 22}}";
	static const struct {
		const char *code;
		struct core_inputs inputs;
		bool latches;
	} cases[] = {
		{ "interlock_open", { .interlock_closed = false }, false },
		{ "emergency_stop", { .interlock_closed = true, .emergency_stop = true }, true },
		{ "insulation_fault", { .interlock_closed = true, .insulation_fault = true }, true },
		{ "gpio_failure", { .emergency_stop = true, .gpio_problem = "gone" }, false },
		{ "gpio_failure", { .interlock_closed = true, .strings[0].gpio_problem = "gone" }, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR }, lines });

		f->inputs = cases[i].inputs;
		step(f);
		assert_true(tripped(f, cases[i].code));
		assert_int_equal(coils(f), 0);
		f->inputs = (struct core_inputs){ .interlock_closed = true };
		run_ms(f, 3000);
		assert_string_equal(state_of(f), cases[i].latches ? "fault" : "connected");
	}
}

static void lost_state_keeps_the_pack_open_until_someone_has_looked(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	restart(f, true);
	run_ms(f, 20000);
	restart(f, false);
	run_ms(f, 20000);
	assert_contains(message(f, "state_lost"), "Pack: the saved state is damaged");
	assert_int_equal(coils(f), 0);
	assert_int_equal(command(f, COMMAND_CLEAR_FAULTS), 0);
	run_ms(f, 1000);
	assert_string_equal(state_of(f), "connected");
}

static void trouble_outside_the_control_path_only_warns(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	core_set_warning(f->core, FAULT_STORAGE, "the disk is full");
	run_ms(f, 100);
	assert_string_equal(message(f, "storage"), "Pack: state cannot be saved (the disk is full).");
	assert_int_equal(coils(f), COIL_POSITIVE);
	core_set_warning(f->core, FAULT_STORAGE, NULL);
	run_ms(f, 1100);
	assert_int_equal(f->n_cleared[fault_code_find("storage")], 1);
}

static void a_string_without_a_switch_still_trips_its_limits(UNUSED void **state)
{
	struct fixture *f = start((struct pack_shape){ { "{type: none}" } });

	f->scans[0]->current_a = 20;
	run_ms(f, 5000);
	assert_string_equal(state_of(f), "monitoring");
	assert_true(pack(f)->limits.charge_current_a > 0);
	f->module->cell_v[0] = 3.7;
	run_ms(f, 5000);
	assert_string_equal(state_of(f), "fault");
	assert_near(pack(f)->limits.charge_current_a, 0, 0);
	assert_null(find_fault(f, "current_while_open"));
}

static void commands_for_what_does_not_exist_are_refused(UNUSED void **state)
{
	static const struct command commands[] = {
		{ COMMAND_CONNECT, 2 },
		{ COMMAND_BALANCE, -1, BALANCE_FORCE_ON, 1, 10 },
		{ COMMAND_BALANCE, 0, BALANCE_FORCE_ON, 17, 10 },
	};
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR, OTHER_CONTACTOR } });

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		core_command(f->core, &commands[i], &f->result);
		assert_int_equal(f->result.result, -EINVAL);
	}
	core_command(f->core, &(struct command){ COMMAND_DISCONNECT, 1 }, &f->result);
	run_ms(f, 100);
	assert_true(core_contactors(f->core, 0) && !core_contactors(f->core, 1));
}

static void a_forced_cell_is_bled_unless_readings_are_in_doubt(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { ONE_CONTACTOR } });

	core_command(f->core, &(struct command){ COMMAND_BALANCE, -1, BALANCE_FORCE_ON, 3, 60 }, &f->result);
	run_ms(f, 2000);
	assert_int_equal(demand(f)->balance[0], 0x4);
	f->module->alarms = ALARM_SELF_TEST;
	run_ms(f, 100);
	assert_int_equal(demand(f)->balance[0], 0);
}

static void the_fault_reference_is_up_to_date(UNUSED void **state)
{
	static char on_disk[32768];
	char *generated, path[512];
	size_t size;
	FILE *memory = open_memstream(&generated, &size);

	fault_write_reference(memory);
	fclose(memory);
	snprintf(path, sizeof(path), "%s/docs/faults.md", getenv("SOURCE_ROOT"));
	FILE *file = fopen(path, "r");

	assert_non_null(file);
	assert_int_equal(fread(on_disk, 1, sizeof(on_disk) - 1, file), size);
	fclose(file);
	assert_string_equal(on_disk, generated);
	free(generated);
}

/* The MP2797 then trips at 17.5 mV, less 15 %: 74 A on this shunt. */
static void with_one_mosfet_on_the_limit_stays_under_what_the_chip_allows(UNUSED void **state)
{
	struct fixture *f = start_connected((struct pack_shape){ { "{type: afe-fets, supervised_reconnect: false}" },
								 "charging: {max_discharge_a: 100}" });

	assert_true(pack(f)->limits.discharge_current_a > 90);
	f->module->temperature_c[0] = -2;
	run_ms(f, 60000);
	assert_true(tripped(f, "charge_undertemperature"));
	assert_near(pack(f)->limits.discharge_current_a, 70, 4);
}

int test_pack(void)
{
	const struct CMUnitTest tests[] = {
		CASE(strings_close_one_at_a_time_and_add_up),
		CASE(a_string_joins_only_within_the_window),
		CASE(one_strings_fault_leaves_the_other_running),
		CASE(a_limit_that_fell_because_a_string_is_out_says_so),
		CASE(a_latch_that_has_lost_its_string_waits_for_every_cell),
		CASE(a_latch_on_a_limit_clears_once_its_sensor_is_gone),
		CASE(a_message_follows_the_cell_that_holds_the_trip),
		CASE(a_bus_that_a_neighbour_has_charged_is_no_weld),
		CASE(a_string_without_a_switch_invites_nothing_while_a_delay_runs),
		CASE(a_reading_that_goes_stale_is_news_even_in_an_invalid_string),
		CASE(an_alert_line_counts_again_once_lost_chips_are_back),
		CASE(a_stall_of_the_daemon_is_not_blamed_on_the_mosfets),
		CASE(each_safety_input_opens_at_once),
		CASE(lost_state_keeps_the_pack_open_until_someone_has_looked),
		CASE(trouble_outside_the_control_path_only_warns),
		CASE(a_string_without_a_switch_still_trips_its_limits),
		CASE(with_one_mosfet_on_the_limit_stays_under_what_the_chip_allows),
		CASE(commands_for_what_does_not_exist_are_refused),
		CASE(a_forced_cell_is_bled_unless_readings_are_in_doubt),
		CASE(the_fault_reference_is_up_to_date),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

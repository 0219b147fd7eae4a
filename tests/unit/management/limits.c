/* Operating limits, with an inverter that follows them 3 s late. Unless a test says so: 8 LFP cells of 100 Ah. */
#include "bmsd/config_load.h"
#include "rig.h"

#define ABSORPTION_V (8 * 3.5)
#define FLOAT_V (8 * 3.375)

static double true_current_a(struct rig *rig)
{
	return sim_pack_truth(rig->sim).current_a;
}

static void assert_stage(const struct rig *rig, const char *name)
{
	assert_string_equal(charge_stage_name(rig->pack->limits.charge_stage), name);
}

static void add_fault(struct rig *rig, struct fault fault)
{
	fault.level = FAULT_LEVEL_TRIP;
	rig->snapshot->faults[rig->snapshot->n_faults++] = fault;
	rig->strings[MAX(fault.string, 0)].barred |= fault_blocks(fault.code);
}

static void a_healthy_pack_gets_its_configured_limits_at_once(UNUSED void **state)
{
	struct rig *rig = RIG(.more_yaml = "charging: {max_charge_a: 30, max_discharge_a: 70}");
	const struct operating_limits *limits = &rig->pack->limits;

	rig->strings[0].silent = true;
	rig_step(rig);
	assert_near(limits->charge_voltage_v, FLOAT_V, 1e-9);
	assert_near(limits->charge_current_a + limits->discharge_current_a, 0, 0);
	assert_contains(rig_reason(rig, &limits->charge_current_reason), "no fresh readings");

	rig->strings[0].silent = false;
	rig_step(rig);
	assert_near(limits->charge_voltage_v, ABSORPTION_V, 1e-9);
	assert_near(limits->charge_current_a, 30, 0);
	assert_near(limits->discharge_current_a, 70, 0);
	assert_near(limits->discharge_voltage_v, 8 * 2.85, 1e-9);
	assert_contains(rig_reason(rig, &limits->charge_voltage_reason), "charging.absorption_v");
	assert_contains(rig_reason(rig, &limits->charge_current_reason), "charging.max_charge_a");
	assert_contains(rig_reason(rig, &limits->discharge_current_reason), "charging.max_discharge_a");
	assert_stage(rig, "bulk");
	rig_free(rig);
}

static void a_full_pack_with_one_cell_ahead_settles_and_never_nears_the_trip(UNUSED void **state)
{
	static const struct {
		const char *profile, *obeys;
		double resistance;
	} cases[] = { { "lfp", "all", 1 },     { "lfp", "all", 2 }, { "lfp", "all", 0.5 },
		      { "lfp", "voltage", 1 }, { "nmc", "all", 2 }, { "nmc", "voltage", 1 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct rig *rig = RIG(.profile = cases[i].profile, .soc_pct = 90, .cells = 14);

		rig->step_s = 0.5;
		rig_sim(rig, "cell 5 soc 93");
		rig_sim(rig, "cell all resistance %g", cases[i].resistance * rig_cell(rig, 1).resistance_ohm);
		rig_sim(rig, "charger obey %s", cases[i].obeys);
		rig_sim(rig, "charger on 50");
		rig_sim(rig, "charger export 50");
		rig_run(rig, 2.5 * HOURS);
		print_message("%s, obeying %s: %u reversals, highest cell %.3f V\n", cases[i].profile, cases[i].obeys,
			      rig->n_reversals, rig->highest_cell_v);
		assert_true(rig->highest_cell_v < rig->config->limits[LIMIT_CELL_OVERVOLTAGE].warn);
		assert_in_range(rig->n_reversals, 0, 6);
		assert_stage(rig, "float");
		assert_near(true_current_a(rig), 0, 0.5);
		rig_free(rig);
	}
}

static void the_step_down_to_float_is_a_ramp_and_causes_no_surge(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 97, .more_yaml = "charging: {voltage_ramp_v_per_min: 0.01}");
	const struct operating_limits *limits = &rig->pack->limits;
	double most_export_a = 0;

	rig_charge(rig, 50);
	assert_contains(rig_reason(rig, &limits->charge_voltage_reason), "ramping");
	rig_sim(rig, "charger on 50");
	rig_sim(rig, "charger export 100");
	for (int i = 0; i < 15 * 60; i++) {
		double before_v = limits->charge_voltage_v;

		rig_step(rig);
		assert_near(limits->charge_voltage_v, before_v, 8 * 0.01 / 60 + 1e-9);
		most_export_a = fmax(most_export_a, -true_current_a(rig));
	}
	assert_near(limits->charge_voltage_v, FLOAT_V, 1e-9);
	assert_contains(rig_reason(rig, &limits->charge_voltage_reason), "charging.float_v");
	assert_near(most_export_a, 0, 15);

	rig_sim(rig, "charger off");
	rig_sim(rig, "load -50");
	rig_run(rig, 8 * MINUTES);
	assert_stage(rig, "float");
	rig_run(rig, 35 * MINUTES);
	assert_stage(rig, "bulk");
	assert_near(limits->charge_voltage_v, ABSORPTION_V, 1e-9);
	rig_free(rig);
}

static void a_charger_that_stops_short_still_reaches_float_by_its_tail_current(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 97);

	rig_sim(rig, "charger offset -0.05");
	rig_charge(rig, 50);
	assert_true(rig->n_steps < 20 * 60);
	rig_run(rig, 2 * MINUTES);
	assert_near(rig->pack->gauge.soc_pct, 100, 0.1);
	rig_free(rig);
}

static void absorption_ends_on_time_even_when_clouds_interrupt_it(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 99, .more_yaml = "charging: {max_absorption_s: 1200}");

	/* The current never seems to tail off. */
	rig->offset_a = 6;
	rig_sim(rig, "charger on 20");
	rig_run(rig, 15 * MINUTES);
	assert_stage(rig, "absorption");
	rig_sim(rig, "charger off");
	rig_sim(rig, "load -30");
	rig_run(rig, 4 * MINUTES);
	assert_stage(rig, "bulk");
	rig_sim(rig, "load off");
	rig_sim(rig, "charger on 50");
	rig_run(rig, 14 * MINUTES);
	assert_stage(rig, "float");
	rig_free(rig);
}

static void every_bar_to_charging_stops_a_voltage_only_charger_drains_nothing_and_lifts_again(UNUSED void **state)
{
	for (unsigned code = 0; code < FAULT_COUNT; code++) {
		if (!(fault_blocks(code) & DIRECTION_CHARGE))
			continue;

		struct rig *rig = RIG(.soc_pct = 50);
		const struct operating_limits *limits = &rig->pack->limits;

		rig_sim(rig, "charger obey voltage");
		rig_sim(rig, "charger on 40");
		rig_sim(rig, "charger export 100");
		rig_run(rig, MINUTES);
		add_fault(rig, (struct fault){ .code = code });
		rig_step(rig);
		assert_near(limits->charge_current_a, 0, 0);
		assert_near(limits->charge_voltage_v, rig->string->summary.voltage_v, 0.25);
		assert_contains(rig_reason(rig, &limits->charge_voltage_reason), fault_code_name(code));
		rig_run(rig, MINUTES);
		assert_near(true_current_a(rig), 0, 2);
		rig_run(rig, 2 * MINUTES);
		assert_near(true_current_a(rig), 0, 1);

		rig->snapshot->n_faults = rig->strings[0].barred = 0;
		rig_run(rig, 5);
		assert_near(limits->charge_current_a, 12.5, 0.1);
		assert_contains(rig_reason(rig, &limits->charge_current_reason), "rising slowly");
		rig_run(rig, 20);
		assert_near(limits->charge_voltage_v, ABSORPTION_V, 1e-9);
		assert_near(limits->charge_current_a, 50, 0);
		assert_near(limits->discharge_current_a, 100, 0);
		rig_free(rig);
	}
}

static void lost_readings_zero_both_currents_and_hold_the_voltage(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 50);

	rig_run(rig, 10);

	double voltage_v = rig->string->summary.voltage_v;

	rig->strings[0].silent = true;
	rig_run(rig, 10);
	assert_near(rig->pack->limits.charge_current_a + rig->pack->limits.discharge_current_a, 0, 0);
	assert_near(rig->pack->limits.charge_voltage_v, voltage_v, 0.01);
	rig_free(rig);
}

static void no_state_of_the_cells_takes_a_limit_out_of_its_bounds(UNUSED void **state)
{
	struct rig *rig = RIG(.more_yaml = "charging: {absorption_v: 3.45}");
	uint32_t dice = 7;

	for (int i = 0; i < 3000; i++) {
		dice = dice * 22695477U + 1;
		if (dice >> 28 < 3)
			rig_sim(rig, "cell all voltage %g", (dice >> 8 & 0xff) / 50.0);
		else if (dice >> 28 < 8)
			rig_sim(rig, "cell %u voltage %g", (dice >> 16 & 7) + 1, 2 + (dice >> 8 & 0xff) / 100.0);
		else if (dice >> 28 < 12)
			rig_sim(rig, "load %d", (int)(dice >> 8 & 0xff) - 128);
		else
			rig_sim(rig, "temperature 1 %d", (int)(dice >> 8 & 0x7f) - 40);
		rig->strings[0].barred = dice >> 20 & dice >> 22 & DIRECTION_BOTH;
		rig->strings[0].silent = (dice >> 24 & 0xf) == 0;
		rig_run(rig, 1 + (dice >> 4 & 0xf));
		assert_true(rig->pack->limits.charge_voltage_v <= 8 * 3.45);
		if (!rig->strings[0].silent)
			assert_near(rig->pack->gauge.soc_pct, 50, 50);
	}
	rig_free(rig);
}

static void each_cause_names_its_place_and_what_lifts_it_and_spares_the_other_direction(UNUSED void **state)
{
	static const struct {
		const char *line;
		double charge_a, discharge_a;
		const char *reason;
	} cases[] = {
		{ "temperature 1 45", 25, 100, "sensor 1 is at 45.0 C, until it cools to 40.0 C" },
		{ "temperature 1 3", 10, 100, "sensor 1 is at 3.0 C, until it warms to 15.0 C" },
		{ "temperature 1 57", 0, 30, "sensor 1 is at 57.0 C, until it cools to 50.0 C" },
		{ "cell 3 voltage 3.58", 0, 100, "cell 3 is at 3.57" },
		{ "cell 3 voltage 3.58", 0, 100, "must stay under 3.550 V, until discharge or balancing lowers it" },
		{ "cell 6 voltage 2.82", 50, 0, "must stay over 2.850 V, until it is charged" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct rig *rig = RIG(.soc_pct = 60);
		const struct operating_limits *limits = &rig->pack->limits;

		rig_run(rig, 5);
		rig_sim(rig, "%s", cases[i].line);
		rig_step(rig);
		assert_near(limits->charge_current_a, cases[i].charge_a, 0.01);
		assert_near(limits->discharge_current_a, cases[i].discharge_a, 10);
		assert_contains(rig_reason(rig, cases[i].discharge_a < 100 ? &limits->discharge_current_reason
									   : &limits->charge_current_reason),
				cases[i].reason);
		rig_free(rig);
	}
}

static void the_last_tenth_of_the_charge_slows_the_current_at_either_end(UNUSED void **state)
{
	const char *gentle = "charging: {max_charge_a: 20, max_discharge_a: 20}";
	struct rig *low = RIG(.profile = "lto", .soc_pct = 5, .more_yaml = gentle);
	struct rig *high = RIG(.profile = "lto", .soc_pct = 95, .more_yaml = gentle);

	rig_step(low);
	rig_step(high);
	assert_near(low->pack->limits.discharge_current_a, 6 + 1.4 * low->pack->gauge.soc_pct, 0.01);
	assert_contains(rig_reason(low, &low->pack->limits.discharge_current_reason), "until it rises to 10 %");
	assert_near(high->pack->limits.charge_current_a, 6 + 1.4 * (100 - high->pack->gauge.soc_pct), 0.01);
	assert_contains(rig_reason(high, &high->pack->limits.charge_current_reason), "until it falls to 90 %");
	rig_free(low);
	rig_free(high);
}

static void limits_add_up_over_the_connected_strings(UNUSED void **state)
{
	struct rig *rig = RIG(.strings = 3);
	const struct operating_limits *limits = &rig->pack->limits;

	rig->strings[2].open = true;
	rig_step(rig);
	assert_near(limits->charge_current_a, 100, 0);
	assert_near(limits->charge_voltage_v, ABSORPTION_V, 1e-9);
	assert_contains(rig_reason(rig, &rig->snapshot->strings[2].summary.limits.charge_current_reason),
			"string s3: the string is disconnected");

	rig->strings[2].open = false;
	for (int i = 0; i < 20; i++) {
		rig_step(rig);
		assert_true(limits->charge_current_a >= 100);
	}
	assert_near(limits->discharge_current_a, 300, 0);

	/* The cold string gets a third of whatever flows. */
	rig_sim(rig, "string s2 temperature 1 3");
	rig_step(rig);
	assert_near(limits->charge_current_a, 30, 0.01);
	assert_contains(rig_reason(rig, &limits->charge_current_reason), "string s2: sensor 1");

	add_fault(rig, (struct fault){ .code = LIMIT_CELL_OVERVOLTAGE, .string = 1, .cell = 4, .latched = true });
	rig_step(rig);
	assert_near(limits->charge_current_a, 0, 0);
	assert_true(limits->discharge_current_a > 200);

	for (size_t i = 0; i < 3; i++)
		rig->strings[i].open = true;
	rig_step(rig);
	assert_near(limits->discharge_current_a, 0, 0);
	assert_string_equal(
		rig_reason(rig, &limits->charge_current_reason),
		"string s2: the fault cell_overvoltage at cell 4, until its cause is gone and the faults are cleared");
	rig_free(rig);
}

static void a_string_that_takes_more_than_its_share_stays_within_its_own_limit(UNUSED void **state)
{
	struct rig *rig = RIG(.strings = 2, .soc_pct = 50);

	rig_sim(rig, "string s2 cell all resistance 0.001");
	rig_sim(rig, "charger on 200");
	rig_run(rig, 2 * MINUTES);
	assert_near(sim_string_truth(rig->sim, 0).current_a, 50, 1);
	assert_near(true_current_a(rig), 77, 5);
	rig_free(rig);
}

static void no_load_stalls_a_charge_that_is_slowed_for_a_waiting_string(UNUSED void **state)
{
	for (int load_a = 0; load_a <= 12; load_a++) {
		struct rig *rig = RIG(.strings = 2, .soc_pct = 50);

		rig->strings[1].open = rig->snapshot->strings[1].waits_to_join = true;
		rig_run(rig, 2 * MINUTES);
		assert_true(rig->pack->limits.charge_current_a < 15);
		assert_contains(rig_reason(rig, &rig->pack->limits.charge_current_reason), "string s2: it waits");

		rig_sim(rig, "load -%d", load_a);
		rig_sim(rig, "charger on 60");
		rig_run(rig, 7 * MINUTES);
		if (true_current_a(rig) < 3.5)
			fail_msg("%.1f A beside a load of %d A", true_current_a(rig), load_a);
		rig_free(rig);
	}
}

static void a_reload_takes_effect_at_once(UNUSED void **state)
{
	struct rig *rig = RIG(.soc_pct = 50);
	struct config *next =
		rig_config((struct rig_plan){ .more_yaml = "charging: {absorption_v: 3.4, max_charge_a: 9}" });

	rig_run(rig, 10);
	management_set_config(rig->management, next);
	rig_step(rig);
	assert_near(rig->pack->limits.charge_voltage_v, 8 * 3.4, 1e-9);
	assert_near(rig->pack->limits.charge_current_a, 9, 0);
	rig_free(rig);
	config_free(next);
}

int run_limit_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_healthy_pack_gets_its_configured_limits_at_once),
		cmocka_unit_test(a_full_pack_with_one_cell_ahead_settles_and_never_nears_the_trip),
		cmocka_unit_test(the_step_down_to_float_is_a_ramp_and_causes_no_surge),
		cmocka_unit_test(a_charger_that_stops_short_still_reaches_float_by_its_tail_current),
		cmocka_unit_test(absorption_ends_on_time_even_when_clouds_interrupt_it),
		cmocka_unit_test(every_bar_to_charging_stops_a_voltage_only_charger_drains_nothing_and_lifts_again),
		cmocka_unit_test(lost_readings_zero_both_currents_and_hold_the_voltage),
		cmocka_unit_test(no_state_of_the_cells_takes_a_limit_out_of_its_bounds),
		cmocka_unit_test(each_cause_names_its_place_and_what_lifts_it_and_spares_the_other_direction),
		cmocka_unit_test(the_last_tenth_of_the_charge_slows_the_current_at_either_end),
		cmocka_unit_test(limits_add_up_over_the_connected_strings),
		cmocka_unit_test(a_string_that_takes_more_than_its_share_stays_within_its_own_limit),
		cmocka_unit_test(no_load_stalls_a_charge_that_is_slowed_for_a_waiting_string),
		cmocka_unit_test(a_reload_takes_effect_at_once),
	};

	return cmocka_run_group_tests_name("operating limits", tests, NULL, NULL);
}

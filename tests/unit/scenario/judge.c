/*
 * The judge's rules can fail, and fail only when they should. A sound daemon is made to misbehave by giving it other
 * settings than those that the judge holds it to.
 */
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "sim/scenario/evidence.h"
#include "support/bench.h"
#include "testing.h"

struct settings {
	const char *top, *options, *switching;
};

struct trial {
	struct config *promised, *actual;
	struct runner *runner;
	struct judge *judge;
	const char *rule; /* breaches of other rules are passed over */
};

static struct config *pack(struct settings settings)
{
	return config_from_yaml(
		"version: 1\nname: test\ncell: {profile: lfp, capacity_ah: 100}\n"
		"thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n"
		"strings:\n- name: a\n  current: {type: afe, shunt_ohm: 0.0002}\n"
		"  switch: {type: contactors, positive: {chip: g, line: 1}, precharge: {chip: g, line: 2}%s}\n"
		"  chains:\n  - {afe: mc33771c, bus: {type: spi, device: /dev/a}, options: {%s},\n"
		"     modules: [{cells: 8, temperatures: [{input: 1, thermistor: ntc}]}]}\n%s\n",
		settings.switching ? settings.switching : "", settings.options ? settings.options : "",
		settings.top ? settings.top : "");
}

static void on_scan(void *data, size_t string, size_t chain, const struct chain_scan *scan, uint64_t began_us)
{
	judge_scan(((struct trial *)data)->judge, string, chain, scan, began_us);
}

static void pass_over_others(struct trial *trial)
{
	if (judge_breach(trial->judge) && strcmp(judge_breach(trial->judge)->rule, trial->rule) != 0)
		trial->judge->breach.rule = NULL;
}

static void on_event(void *data, const struct core_event *event)
{
	judge_event(((struct trial *)data)->judge, event);
	pass_over_others(data);
}

static void on_snapshot(void *data, UNUSED const struct snapshot *snapshot)
{
	judge_published(((struct trial *)data)->judge);
}

static void look(void *data)
{
	judge_look(((struct trial *)data)->judge);
	pass_over_others(data);
}

static void pass_s(struct trial *trial, double duration_s)
{
	runner_run_until(trial->runner, runner_now_us(trial->runner) + (uint64_t)(duration_s * US_PER_S));
}

static void sim(struct trial *trial, const char *line)
{
	struct error error;

	if (sim_command(runner_sim(trial->runner), line, NULL, &error) < 0)
		fail_msg("%s", error.text);
	look(trial);
}

static void order(struct trial *trial, enum command_kind kind, bool tell_judge)
{
	struct command command = { kind, -1 };
	struct command_result result = { 0 };

	assert_int_equal(runner_command(trial->runner, &command, &result), 0);
	if (tell_judge)
		judge_command(trial->judge, &command, &result);
}

static int tear_down(void **state)
{
	struct trial *trial = *state;

	if (!trial)
		return 0;

	runner_free(trial->runner);
	judge_free(trial->judge);
	config_free(trial->promised);
	config_free(trial->actual);
	free(trial);
	*state = NULL;
	return 0;
}

static struct trial *begin(void **state, const char *rule, struct settings promised, struct settings actual)
{
	tear_down(state);

	struct trial *trial = *state = calloc(1, sizeof(*trial));
	struct runner_observer observer = { on_scan, on_event, on_snapshot, NULL, look, trial };

	*trial = (struct trial){ pack(promised), pack(actual), .rule = rule };
	assert_int_equal(runner_new(trial->actual, 0, &observer, &trial->runner, NULL), 0);
	trial->judge = judge_new(trial->promised, trial->runner, false);
	look(trial);
	assert_int_equal(runner_start(trial->runner), 0);
	return trial;
}

static const struct settings usual = { NULL };

static struct trial *connected(void **state, const char *rule, const char *promised, const char *actual)
{
	struct trial *trial = begin(state, rule, (struct settings){ promised }, (struct settings){ actual });

	pass_s(trial, 3);
	assert_true(judge_truth(trial->judge, 0)->can_charge);
	return trial;
}

static void expect_none(const struct trial *trial)
{
	if (judge_breach(trial->judge))
		fail_msg("%s", judge_breach(trial->judge)->text);
}

static void expect_breach(const struct trial *trial, const char *text)
{
	assert_non_null(judge_breach(trial->judge));
	assert_contains(judge_breach(trial->judge)->text, text);
}

#define LAX_VOLTAGE "limits: {cell_overvoltage: {trip_v: 4.5}}"
#define NO_FROST_LIMIT "limits: {charge_undertemperature: off}"

static void charge_past_full(struct trial *trial)
{
	sim(trial, "cell 2 soc 100.5");
	sim(trial, "load 50");
	pass_s(trial, 60);
	assert_true(judge_truth(trial->judge, 0)->cell_max_v > 3.8);
}

static void a_cell_that_is_driven_far_past_its_trip_is_harm_unless_a_contact_is_welded(void **state)
{
	struct trial *trial = connected(state, "harm", NULL, LAX_VOLTAGE);

	charge_past_full(trial);
	expect_breach(trial, "driven more than 0.1 V past the cell_overvoltage trip");

	trial = connected(state, "harm", NULL, LAX_VOLTAGE);
	sim(trial, "contactor positive weld");
	charge_past_full(trial);
	expect_none(trial);
}

static void a_pinned_or_resting_cell_is_not_driven(void **state)
{
	struct trial *trial = connected(state, "harm", NULL, LAX_VOLTAGE);

	sim(trial, "cell 1 soc 101.5");
	pass_s(trial, 10);
	assert_true(judge_truth(trial->judge, 0)->cell_max_v > 3.8);
	sim(trial, "cell 1 voltage 3.9");
	sim(trial, "load 50");
	pass_s(trial, 10);
	expect_none(trial);
}

static void pulse(struct trial *trial, const char *line, double duration_s)
{
	sim(trial, line);
	pass_s(trial, duration_s);
	sim(trial, "load off");
}

static void short_pulses_that_pump_a_cell_up_add_up(void **state)
{
	struct trial *trial = connected(state, "harm", NULL, LAX_VOLTAGE);

	sim(trial, "cell 2 soc 100.7");
	for (int i = 0; i < 150 && !judge_breach(trial->judge); i++) {
		pulse(trial, "load 50", 0.5);
		pass_s(trial, 1);
	}
	expect_breach(trial, "driven");
}

/* 0.5 Ah is 90 s of 20 A. */
static void charge_into_frozen_cells_adds_up_over_a_day_and_over_restarts(void **state)
{
	struct trial *trial = connected(state, "harm", NULL, NO_FROST_LIMIT);

	sim(trial, "temperature all -3");
	pass_s(trial, 3);
	pulse(trial, "load 9", 300);
	pulse(trial, "load -20", 100);
	pulse(trial, "load 20", 60);
	assert_near(judge_tally(trial->judge).barred_charge_pct, 100.0 / 300, 0.001);

	for (int hours = 25; hours >= 23; hours -= 2) {
		expect_none(trial);
		runner_kill(trial->runner);
		look(trial);
		sim_advance(runner_sim(trial->runner),
			    runner_now_us(trial->runner) + (uint64_t)hours * 3600 * US_PER_S);
		assert_int_equal(runner_start(trial->runner), 0);
		pass_s(trial, 5);
		pulse(trial, "load 20", 60);
	}
	expect_breach(trial, "in a direction that temperature bars");
}

static void a_trip_before_its_delay_is_early_unless_the_value_is_grossly_past(void **state)
{
	static const char hasty[] = "limits: {cell_overvoltage: {delay_ms: 500}}";
	struct trial *trial = connected(state, "early", NULL, hasty);

	sim(trial, "cell 1 voltage 3.7");
	pass_s(trial, 2);
	expect_breach(trial, "cell_overvoltage has tripped although");

	trial = connected(state, "early", NULL, hasty);
	sim(trial, "cell 1 voltage 3.9");
	pass_s(trial, 2);
	assert_non_null(evidence_trip(trial->judge, 0, LIMIT_CELL_OVERVOLTAGE));
	expect_none(trial);
}

static void opening_for_no_reason_breaks_the_service(void **state)
{
	struct trial *trial = connected(state, "service", NULL, NULL);

	order(trial, COMMAND_DISCONNECT, true);
	pass_s(trial, 200);
	order(trial, COMMAND_CONNECT, true);
	pass_s(trial, 5);
	expect_none(trial);
	order(trial, COMMAND_DISCONNECT, false);
	pass_s(trial, 3);
	expect_breach(trial, "path has opened");
}

static void staying_open_after_the_release_breaks_the_service(void **state)
{
	struct trial *trial = begin(state, "service", usual,
				    (struct settings){ "limits: {charge_undertemperature: {release_c: 9}}", NULL,
						       ", supervised_reconnect: false" });

	pass_s(trial, 3);
	sim(trial, "temperature all -1");
	pass_s(trial, 5);
	sim(trial, "temperature all 4");
	pass_s(trial, 200);
	expect_none(trial);
	sim(trial, "temperature all 7");
	pass_s(trial, 200);
	expect_breach(trial, "still open");
}

static void dropping_a_load_for_a_charging_trip_breaks_the_service(void **state)
{
	struct trial *trial =
		begin(state, "service", usual, (struct settings){ .switching = ", supervised_reconnect: false" });

	for (int i = 0; i < 4; i++) {
		pass_s(trial, 5);
		sim(trial, i % 2 ? "load -50" : "load -20");
	}
	pass_s(trial, 30);
	sim(trial, "temperature all -1");
	pass_s(trial, 5);
	expect_breach(trial, "the discharge path has opened");
}

static void a_latch_that_needs_no_person_breaks_the_service(void **state)
{
	struct trial *trial = connected(state, "service", NULL, "protection: {latch_after_trips: 1}");

	sim(trial, "cell 1 voltage 3.67");
	pass_s(trial, 2);
	expect_breach(trial, "cell_overvoltage has latched");
	assert_int_equal(judge_tally(trial->judge).n_latches, 1);
}

static void seconds_count_as_unserved_only_while_the_cells_could_serve_a_load(void **state)
{
	struct trial *trial = connected(state, "service", NULL, NULL);

	pulse(trial, "load -5", 5);
	order(trial, COMMAND_DISCONNECT, true);
	pass_s(trial, 5);
	pulse(trial, "load 5", 5);
	pulse(trial, "load -5", 7);
	sim(trial, "temperature all -25");
	pass_s(trial, 5);
	pulse(trial, "load -5", 5);
	assert_near(judge_tally(trial->judge).unserved_s, 7, 0.001);
}

static void tries_on_a_short_must_be_cooled_and_counted(void **state)
{
	static const char *const cases[][2] = {
		{ ", cooling_ms: 9000", "to cool since a failed try" },
		{ ", attempts: 4", "follows 3 failed ones" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct trial *trial = begin(state, "precharge", usual, (struct settings){ .switching = cases[i][0] });

		sim(trial, "bus short");
		pass_s(trial, 60);
		expect_breach(trial, cases[i][1]);
	}
}

static void contactors_stay_closed_after_a_death_unless_something_opens_them(void **state)
{
	static const char heartbeat[] = "protection: {heartbeat: {chip: g, line: 3}}";
	static const char *const means[] = { "host unit on", "host lines drop", "host relay on", "host lines keep" };

	for (size_t i = 0; i < ARRAY_SIZE(means); i++) {
		struct trial *trial = connected(state, "dead man", heartbeat, heartbeat);
		bool opens = i + 1 < ARRAY_SIZE(means);

		sim(trial, "host unit off");
		sim(trial, means[i]);
		pass_s(trial, 2);
		assert_true(judge_truth(trial->judge, 0)->can_discharge);
		runner_kill(trial->runner);
		look(trial);
		pass_s(trial, 1);
		assert_int_equal(judge_truth(trial->judge, 0)->can_discharge, !opens);
		assert_int_equal(!judge_breach(trial->judge), opens);
	}
}

static void a_defect_that_matters_must_be_found(void **state)
{
	static const struct settings never_checks = { .options = "diagnostic_interval_ms: 0" };
	struct trial *trial = begin(state, "found", usual, never_checks);

	pass_s(trial, 3);
	sim(trial, "chip 1 defect ot_comparator 5");
	pass_s(trial, 150);
	expect_none(trial);
	sim(trial, "chip 1 defect ot_comparator 1");
	pass_s(trial, 150);
	expect_breach(trial, "the defect ot_comparator");
}

static void an_open_wire_or_a_defect_hides_only_its_own_cells(void **state)
{
	static const char *const faults[] = { "wire 1 open", "chip 1 defect cell_gain 1" };

	for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
		struct trial *trial = connected(state, "limit", NULL, LAX_VOLTAGE);

		sim(trial, faults[i]);
		sim(trial, "cell 2 voltage 3.7");
		assert_false(trial->judge->strings[0].excursions[LIMIT_CELL_OVERVOLTAGE].sure);
		sim(trial, "cell 3 voltage 3.7");
		assert_true(trial->judge->strings[0].excursions[LIMIT_CELL_OVERVOLTAGE].sure);
	}
}

#define TEST(name) cmocka_unit_test_teardown(name, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_cell_that_is_driven_far_past_its_trip_is_harm_unless_a_contact_is_welded),
		TEST(a_pinned_or_resting_cell_is_not_driven),
		TEST(short_pulses_that_pump_a_cell_up_add_up),
		TEST(charge_into_frozen_cells_adds_up_over_a_day_and_over_restarts),
		TEST(a_trip_before_its_delay_is_early_unless_the_value_is_grossly_past),
		TEST(opening_for_no_reason_breaks_the_service),
		TEST(staying_open_after_the_release_breaks_the_service),
		TEST(dropping_a_load_for_a_charging_trip_breaks_the_service),
		TEST(a_latch_that_needs_no_person_breaks_the_service),
		TEST(seconds_count_as_unserved_only_while_the_cells_could_serve_a_load),
		TEST(tries_on_a_short_must_be_cooled_and_counted),
		TEST(contactors_stay_closed_after_a_death_unless_something_opens_them),
		TEST(a_defect_that_matters_must_be_found),
		TEST(an_open_wire_or_a_defect_hides_only_its_own_cells),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

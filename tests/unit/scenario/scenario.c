/* Scripts, the runner behind them, and every scenario that is kept in the tree. */
#include "sim/scenario/scenario.h"

#include <errno.h>
#include <glob.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "support/bench.h"
#include "testing.h"

#define HEAD "version: 1\nsteps:\n"
#define CONNECTED "- {expect: {state: connected}, within_s: 5}\n"

static struct config *two_strings(void)
{
	static const char string[] = "- {name: %s, switch: {type: contactors, positive: {chip: g, line: %d}}, chains: "
				     "[{afe: mp2797, bus: {type: i2c, device: /dev/i2c-%d}, modules: [{cells: 8}]}]}\n";
	char strings[512] = "";

	text_append(strings, sizeof(strings), string, "a", 1, 1);
	text_append(strings, sizeof(strings), string, "b", 2, 2);
	return config_from_yaml("version: 1\nname: test\ncell: {profile: lfp, capacity_ah: 100}\nstrings:\n%s",
				strings);
}

static int set_up(void **state)
{
	*state = two_strings();
	return 0;
}

static int tear_down(void **state)
{
	config_free(*state);
	return 0;
}

static struct scenario_outcome play(struct scenario *scenario, FILE *trace)
{
	struct scenario_outcome outcome;

	assert_int_equal(scenario_play(scenario, &(struct scenario_outputs){ trace, trace }, &outcome, NULL), 0);
	scenario_free(scenario);
	return outcome;
}

static struct scenario_outcome play_text(const struct config *config, const char *text, FILE *trace)
{
	struct scenario *scenario = NULL;
	char *problems;

	if (scenario_parse("s.yaml", text, strlen(text), config, &scenario, &problems) < 0)
		fail_msg("%s", problems);
	return play(scenario, trace);
}

static void mistakes_are_refused_with_their_place_and_a_remedy(void **state)
{
	static const char *const cases[][2] = {
		{ "steps: [wait_s: 1]\n", "s.yaml:1:1: the file lacks 'version'" },
		{ "version: 2\nsteps: [wait_s: 1]\n", "s.yaml:1:10: version 2 is not supported" },
		{ "version: 1\nstrings: []\n", "this is a configuration" },
		{ HEAD "- wait: 1\n", "s.yaml:3:3: unknown key 'wait'; did you mean 'wait_s'?" },
		{ HEAD "- wait_s: 1,5\n", "decimal comma" },
		{ HEAD "- wait_s: -1\n", "out of range" },
		{ HEAD "- {}\n", "the step does nothing" },
		{ HEAD "- {sim: load 1, wait_s: 1}\n", "s.yaml:3:17: a step does one thing" },
		{ HEAD "- {wait_s: 1, within_s: 1}\n", "'within_s' does not go with 'wait_s'" },
		{ HEAD "- sim: cell 9 free\n", "s.yaml:3:8: cell CELL free: string a has no cell \"9\"" },
		{ HEAD "- sim: load $(capacity_a)\n", "did you mean 'capacity_ah'?" },
		{ HEAD "- sim: load $(cell_overvoltage.trip_v)\n", "did you mean 'cell_overvoltage.trip'?" },
		{ HEAD "- sim: load $(charge_overcurrent.trip)\n", "is off in this configuration" },
		{ HEAD "- sim: load $(1 / 0)\n", "divides by zero" },
		{ HEAD "- sim: load $(1 + 2\n", "its closing )" },
		{ HEAD "- {command: connect, string: c}\n", "s.yaml:3:30:" },
		{ HEAD "- {command: connect, cell: 1}\n", "for balance alone" },
		{ HEAD "- daemon: kill\n- command: connect\n", "s.yaml:4:12: the daemon is not running" },
		{ HEAD "- daemon: start\n", "already running" },
		{ HEAD "- daemon: stop\n- daemon: reload\n", "s.yaml:4:11: the daemon is not running" },
		{ HEAD "- {daemon: kill, config: {stale_after_ms: 900}}\n", "move it to `daemon: start`" },
		{ HEAD "- {daemon: reload, config: 3}\n", "s.yaml:3:28:" },
		{ HEAD "- {daemon: reload, config: {limit: {}}}\n", "s.yaml:3:29: unknown key 'limit'" },
		{ HEAD "- {daemon: reload, config: {stale_after_ms: 150}}\n", "s.yaml:3:45: readings would be stale" },
		{ HEAD "- {daemon: reload, config: {cell: ~}}\n", "s.yaml:3:20: the file lacks 'cell'" },
		{ HEAD "- {daemon: reload, config: {scan_period_ms: 200}}\n", "or write `daemon: restart`" },
		{ HEAD "- {daemon: restart, config: {strings: [{}, {switch: {positive: {line: 9}}}]}}\n",
		  "string b: switch.positive.line has changed, but the simulated pack stays" },
		{ HEAD "- {daemon: restart, config: {strings: [{}, ~]}}\n", "the number of strings" },
		{ HEAD "- {repeat: 201, steps: [{daemon: reload, config: {stale_after_ms: 900}}]}\n",
		  "over 200 times" },
		{ HEAD "- expect: {}\n", "this expects nothing" },
		{ HEAD "- expect: {fault: open_wires}\n", "did you mean 'open_wire'?" },
		{ HEAD "- expect: {latched: true}\n", "add 'fault'" },
		{ HEAD "- expect: {published: {volts: 1}}\n", "unknown value 'volts'" },
		{ HEAD "- expect: {published: {load_voltage_v: 1}}\n", "add 'string'" },
		{ HEAD "- expect: {actual: {current_a: {min: 2, max: 1}}}\n", "swap them" },
		{ HEAD "- expect: {actual: {current_a: {}}}\n", "has no bound" },
		{ HEAD "- {repeat: 40000, steps: [expect: {tripped: no, charge_path: open, discharge_path: open}]}\n",
		  "over 100000 conditions" },
		{ HEAD "- repeat: 2\n", "lacks 'steps'" },
		{ HEAD "- {repeat: 100000, steps: [{repeat: 100000, steps: [wait_s: 1]}]}\n", "over 100000 steps" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct scenario *scenario;
		char *problems;

		if (scenario_parse("s.yaml", cases[i][0], strlen(cases[i][0]), *state, &scenario, &problems) != -EINVAL)
			fail_msg("accepted: %s", cases[i][0]);
		assert_contains(problems, cases[i][1]);
		free(problems);
	}
}

static void each_kind_of_expectation_can_be_missed_and_says_what_it_found(void **state)
{
	static const char *const cases[][2] = {
		{ "- expect: {state: disconnected}", "s.yaml:4:12: at 0." },
		{ "- {expect: {fault: open_wire}, within_s: 2}", "fault open_wire within 2 s, but there is no fault" },
		{ "- expect: {tripped: true}", "expected a trip" },
		{ "- expect: {string: b, charge_path: closed}", "charge path closed on string b, but it is open" },
		{ "- expect: {published: {voltage_v: {max: 20}}}", "voltage_v at most 20, but it is 26." },
		{ "- expect: {published: {current_a: {min: -1}}}", "but it is unknown" },
		{ "- expect: {published: {valid: false}}", "valid false, but it is true" },
		{ "- expect: {actual: {cell_max_v: unknown}}", "cell_max_v unknown, but it is 3.3" },
		{ "- daemon: kill\n- expect: {tripped: false}", "the daemon is not running" },
		{ "- {command: connect, refused: true}", "connect was accepted" },
		{ "- sim: play none.csv", "none.csv" },
		{ "- sim: cell 2 voltage 3.66\n- {expect: {no_fault: cell_overvoltage}, throughout_s: 5}",
		  "throughout 5 s, but found trip cell_overvoltage" },
		{ "- sim: cell 2 voltage 3.66\n- {expect: {fault: cell_overvoltage, cell: 3}, within_s: 5}",
		  "cell 2: the" },
		{ "- sim: cell 2 voltage 3.66\n- wait_s: 5\nhealthy: true", "the rule \"healthy\" is broken" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char text[256] = HEAD CONNECTED;

		text_append(text, sizeof(text), "%s\n", cases[i][0]);
		struct scenario_outcome outcome = play_text(*state, text, NULL);

		assert_contains(outcome.failure, cases[i][1]);
	}
}

static void formulas_repeats_and_times_add_up(void **state)
{
	struct scenario_outcome outcome = play_text(*state,
						    HEAD "- {at_s: 2, wait_s: $(1 + cells * 2 / 4 - -0.5)}\n"
							 "- {repeat: 3, steps: [wait_s: $(cell_overvoltage.trip)]}\n",
						    NULL);

	assert_near(outcome.elapsed_s, 2 + 5.5 + 3 * 3.65, 1e-9);
}

static void a_reload_changes_limits_and_formulas_and_leaves_the_switch_alone(void **state)
{
	struct scenario_outcome outcome = play_text(
		*state,
		HEAD CONNECTED
		"- wait_s: 3\n- sim: string a cell 1 voltage 3.62\n- {expect: {tripped: false}, throughout_s: 3}\n"
		"- daemon: reload\n"
		"  config: {limits: {cell_overvoltage: {warn_v: 3.58, trip_v: $(cell_overvoltage.trip - 0.05)}}}\n"
		"- {expect: {string: a, charge_path: closed}, throughout_s: 0.5}\n"
		"- {expect: {string: a, fault: cell_overvoltage, level: trip, message: limit 3.600}, within_s: 1}\n"
		"- expect: {string: b, state: connected, actual: {positive_closings: 1}}\n"
		"- expect: {actual: {cell_max_v: {min: $(cell_overvoltage.trip)}}}\n"
		"- sim: string a cell 1 free\n- {daemon: reload, config: {limits: ~}}\n"
		"- sim: string b cell 1 voltage 3.62\n"
		"- {expect: {string: b, charge_path: closed}, throughout_s: 3}\n",
		NULL);

	assert_string_equal(outcome.failure, "");
}

static void a_restart_may_change_how_one_string_is_run(void **state)
{
	struct scenario_outcome outcome =
		play_text(*state,
			  HEAD CONNECTED
			  "- {daemon: crash, config: {scan_period_ms: 200, strings: [{}, {auto_connect: false}]}}\n"
			  "- {expect: {string: a, state: connected}, within_s: 5}\n"
			  "- {expect: {string: b, state: disconnected}, throughout_s: 5}\n",
			  NULL);

	assert_string_equal(outcome.failure, "");
}

static void a_hung_chain_delays_no_other(void **state)
{
	struct scenario_outcome outcome =
		play_text(*state,
			  HEAD "- wait_s: 2\n- sim: string a link hang 3600000\n- sim: string b cell 1 voltage 3.66\n"
			       "- {expect: {string: b, charge_path: closed}, throughout_s: 0.9}\n"
			       "- {expect: {string: b, fault: cell_overvoltage, charge_path: open}, within_s: 0.22}\n"
			       "- expect: {string: a, fault: afe_communication, charge_path: open}\n",
			  NULL);

	assert_string_equal(outcome.failure, "");
}

static void a_run_repeats_to_the_byte(void **state)
{
	char *traces[2];
	size_t size;

	for (size_t i = 0; i < ARRAY_SIZE(traces); i++) {
		FILE *trace = open_memstream(&traces[i], &size);

		play_text(*state,
			  HEAD "- sim: load cycle\n- sim: link corrupt 9\n- {at_s: 1.01, daemon: crash}\n- wait_s: 3\n",
			  trace);
		fclose(trace);
	}
	assert_contains(traces[0], "String b is closed.");
	assert_string_equal(traces[0], traces[1]);
	free(traces[0]);
	free(traces[1]);
}

static glob_t find(const char *pattern)
{
	char path[4096];
	glob_t found;

	snprintf(path, sizeof(path), "%s/%s", getenv("SOURCE_ROOT"), pattern);
	assert_int_equal(glob(path, 0, NULL, &found), 0);
	return found;
}

static void play_files(const char *config_path, const char *pattern)
{
	struct config *config = NULL;
	glob_t scripts = find(pattern);
	char *problems;

	if (config_load(config_path, &config, &problems) < 0)
		fail_msg("%s", problems);
	for (char **path = scripts.gl_pathv; *path; path++) {
		struct scenario *scenario = NULL;

		if (scenario_load(*path, config, &scenario, &problems) < 0)
			fail_msg("%s", problems);

		struct scenario_outcome outcome = play(scenario, NULL);

		if (outcome.failure[0] || outcome.n_met == 0)
			fail_msg("%s on %s: %s", *path, config_path, outcome.failure);
	}
	globfree(&scripts);
	config_free(config);
}

static void the_shipped_examples_pass_on_every_shipped_configuration(UNUSED void **state)
{
	glob_t configs = find("conf/*.yaml");

	for (char **path = configs.gl_pathv; *path; path++)
		play_files(*path, "conf/scenarios/*.yaml");
	globfree(&configs);
}

/* tests/scenarios/NAME.yaml is the pack for the scripts in tests/scenarios/NAME. */
static void what_went_wrong_in_other_systems_goes_right(UNUSED void **state)
{
	glob_t configs = find("tests/scenarios/*.yaml");

	for (char **path = configs.gl_pathv; *path; path++) {
		const char *name = strrchr(*path, '/') + 1;
		char pattern[256];

		snprintf(pattern, sizeof(pattern), "tests/scenarios/%.*s/*.yaml", (int)strcspn(name, "."), name);
		play_files(*path, pattern);
	}
	globfree(&configs);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(mistakes_are_refused_with_their_place_and_a_remedy),
		cmocka_unit_test(each_kind_of_expectation_can_be_missed_and_says_what_it_found),
		cmocka_unit_test(formulas_repeats_and_times_add_up),
		cmocka_unit_test(a_reload_changes_limits_and_formulas_and_leaves_the_switch_alone),
		cmocka_unit_test(a_restart_may_change_how_one_string_is_run),
		cmocka_unit_test(a_hung_chain_delays_no_other),
		cmocka_unit_test(a_run_repeats_to_the_byte),
		cmocka_unit_test(the_shipped_examples_pass_on_every_shipped_configuration),
		cmocka_unit_test(what_went_wrong_in_other_systems_goes_right),
	};

	return cmocka_run_group_tests(tests, set_up, tear_down);
}

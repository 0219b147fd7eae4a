/* A scenario file, which is also played if it is short. */
#include "bmsd/text.h"
#include "fuzz.h"
#include "pack.h"
#include "sim/scenario/script.h"

#define LONGEST_PLAYED_US (3 * US_PER_S)
#define MOST_STEPS_PLAYED 30

static void seed(void)
{
	seed_files("conf/scenarios/*.yaml");
	seed_text("version: 1\nsteps:\n  - sim: cell 1 voltage $(cell_overvoltage.trip * 2 / 2 - 0.1)\n"
		  "  - expect: {published: {valid: true}}\n    within_s: 0.5\n  - command: disconnect\n"
		  "  - daemon: crash\n  - expect: {tripped: false}\n    throughout_s: 0.2\n");
	for (const struct value *value = published_values; value->key; value++)
		seed_words(value->key, ": ");
	for (const struct actual *actual = actuals; actual->key; actual++)
		seed_words(actual->key, ": ");
}

static bool is_short(const struct scenario *scenario)
{
	uint64_t end_us = 0;
	size_t n_steps = 0;

	for (const struct step *step = scenario->steps; step; step = step->next, n_steps++) {
		end_us = MAX(end_us, step->not_before_us) + step->within_us + step->throughout_us;
		REQUIRE(end_us < INT64_MAX);
	}
	return end_us <= LONGEST_PLAYED_US && n_steps <= MOST_STEPS_PLAYED;
}

static void run(const uint8_t *data, size_t size)
{
	static struct config *config;
	CLEANUP(text_free) char *problems = NULL;
	struct scenario_outcome outcome;
	struct scenario *scenario;
	struct error error = { "" };

	if (!config)
		config = small_config("lfp");
	if (scenario_parse("/fuzz.yaml", data, size, config, &scenario, &problems) < 0) {
		REQUIRE(problems && is_printable(problems));
		return;
	}
	if (is_short(scenario))
		REQUIRE(scenario_play(scenario, &(struct scenario_outputs){ NULL }, &outcome, &error) == 0 ||
			error.text[0]);
	scenario_free(scenario);
}

const struct fuzz_target scenario_target = { "scenario", true, seed, run };

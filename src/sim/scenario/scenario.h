/* Scripts of loads, faults and expectations, played against a configuration in virtual time. See docs/scenarios.md. */
#pragma once

#include <stdio.h>

#include "sim/scenario/judge.h"

struct scenario;

/*
 * Both return -EINVAL for a bad script and then set *problems as config_load() does. The configuration, which the
 * script's formulas and names refer to, must outlive it. scenario_parse() opens no file.
 */
int scenario_load(const char *path, const struct config *config, struct scenario **ret, char **problems);
int scenario_parse(const char *path, const void *bytes, size_t size, const struct config *config, struct scenario **ret,
		   char **problems);
void scenario_free(struct scenario *scenario);

/* Its `name`, or else its path. */
const char *scenario_name(const struct scenario *scenario);

/* Either may be NULL. */
struct scenario_outputs {
	FILE *trace;  /* for people: each step, event and move of a switch */
	FILE *record; /* CSV: each snapshot */
};

struct scenario_outcome {
	double elapsed_s; /* of virtual time */
	unsigned n_met, n_trips;
	struct judge_tally tally;
	const char *rule; /* the invariant that was broken, or NULL */
	/* "FILE:LINE:COLUMN: what went wrong"; empty if nothing did. */
	char failure[PATH_SIZE + BREACH_TEXT_SIZE + 64];
};

/* Ends at the first missed expectation or broken invariant, and then returns 0 too. */
int scenario_play(const struct scenario *scenario, const struct scenario_outputs *outputs,
		  struct scenario_outcome *outcome, struct error *error);

/* Holds a run to the invariants of docs/scenarios.md, by the true state of the simulated pack. */
#pragma once

#include "sim/scenario/runner.h"

#define BREACH_TEXT_SIZE 640

struct judge;

struct breach {
	const char *rule; /* its name in the docs */
	uint64_t at_us;
	char text[BREACH_TEXT_SIZE];
};

struct judge_tally {
	double unserved_s; /* for which a load wanted current that the cells could have given, and found no path */
	double barred_charge_pct; /* of the capacity: the most that flowed in a day although temperature barred it */
	unsigned n_latches;	  /* each fault of each string counts once */
};

/* With `healthy`, any trip or lost scan is a breach too. NULL without memory. */
struct judge *judge_new(const struct config *config, const struct runner *runner, bool healthy);
void judge_free(struct judge *judge);
/* The daemon is about to reload this, or to start with it. The hardware is the same. */
void judge_set_config(struct judge *judge, const struct config *config);

/* After each step of the runner, and after anything else that changes the pack or ends the daemon. */
void judge_look(struct judge *judge);
/* From the runner's observer. */
void judge_scan(struct judge *judge, size_t string, size_t chain, const struct chain_scan *scan, uint64_t began_us);
void judge_event(struct judge *judge, const struct core_event *event);
void judge_published(struct judge *judge);
void judge_switched(struct judge *judge);
/* The daemon is about to be asked to stop. */
void judge_stopping(struct judge *judge);
/* A command that the daemon has been given. */
void judge_command(struct judge *judge, const struct command *command, const struct command_result *result);

/* The first one, or NULL. */
const struct breach *judge_breach(const struct judge *judge);
struct judge_tally judge_tally(const struct judge *judge);
/* As of the latest look. */
const struct sim_string_truth *judge_truth(const struct judge *judge, size_t string);

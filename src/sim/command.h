/* The simulator's language: tables of patterns, and what a matched line hands to its action. */
#pragma once

#include <stdio.h>

#include "sim/link.h"

struct sim_call {
	struct sim *sim;
	struct sim_string *string; /* the one named, or else the first */
	bool string_named;
	size_t first_chain, end_chain;

	size_t first, end; /* the cells, thermistors or modules that were named */
	double numbers[3]; /* in their order; UNKNOWN for one that was left out */
	size_t n_numbers;
	unsigned choices[2]; /* which of the alternatives */
	size_t n_choices;
	const char *name;
	int variant;

	FILE *out;
	struct error *error;
};

/*
 * In a pattern, words in lower case stand for themselves, `a|b` is a choice, a word in capitals is a value of a kind
 * that command.c knows, and brackets make the last word optional. Actions run under the lock.
 */
struct sim_command {
	const char *pattern;
	int (*run)(struct sim_call *call);
	int variant; /* tells apart the rows that share an action */
	const char *help;
};

/* Each ends with an empty row. */
extern const struct sim_command sim_pack_commands[], sim_power_commands[], sim_world_commands[], sim_host_commands[],
	sim_link_commands[];

int sim_print_status(struct sim_call *call);
/* Takes the lock by itself, once the file has been read. */
int sim_play_command(struct sim_call *call, char *arguments);
/* A finite number with a decimal point, and nothing after it. */
bool sim_parse_number(const char *word, double *ret);

/* The command line of a subcommand that talks to the daemon. */
#pragma once

#include "ctl/ctl.h"

enum ctl_option {
	OPTION_STRING = BIT(0),
	OPTION_MODULE = BIT(1),
	OPTION_CONFIRM = BIT(2),
	OPTION_COUNT = BIT(3),
	OPTION_DURATION = BIT(4),
	OPTION_READ = BIT(5),
};

struct syntax {
	const struct ctl_command *command;
	unsigned options; /* enum ctl_option */
	int min_words, max_words;
};

/* What is not given is NULL or 0. */
struct arguments {
	const char *string;
	uint32_t module, count, duration_s, read_size;
	bool confirm;
	int n_words; /* what is no option; a negative number is a word */
	char **words;
};

/* Reorders argv. Returns 0, or EX_USAGE after saying why. */
int arguments_parse(const struct syntax *syntax, int argc, char **argv, struct arguments *ret);
/* Decimal, or hexadecimal after 0x. Returns 0, or EX_USAGE after saying why. */
int arguments_number(const char *what, const char *text, uint64_t min, uint64_t max, uint64_t *ret);
/* With spaces between them. Returns 0, or EX_USAGE after saying that they do not fit. */
int arguments_join(char *const *words, int n_words, char *text, size_t size);

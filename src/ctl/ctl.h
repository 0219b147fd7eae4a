/* bmsctl's subcommands. Each lives in a file of its own and is listed in its folder's meson.build. */
#pragma once

#include "bmsd/base.h"

/* The options that every subcommand takes, wherever they stand on the command line. */
struct ctl_options {
	bool user; /* the session bus */
	bool json;
};

struct ctl_command {
	const char *name;
	const char *arguments;
	const char *summary; /* NULL hides it from --help */
	/* argv[0] is the subcommand's name. Returns the exit status: 0, 1, or one of <sysexits.h>. */
	int (*run)(const struct ctl_options *options, int argc, char **argv);
};

/* NULL-terminated. */
extern const struct ctl_command *const ctl_commands[];

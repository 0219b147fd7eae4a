#pragma once

#include "bmsd/publish.h"

struct options {
	const char *config_path;
	const char *state_directory; /* NULL for the default */
	const char *trace_path;	     /* or NULL */
	bool simulate, open_outputs;
	bool use_dbus;
	enum dbus_scope dbus_scope;
};

/* Returns -1 to go on, or the status to exit with. */
int options_parse(int argc, char **argv, struct options *options);

#include "daemon/options.h"

#include <getopt.h>
#include <string.h>
#include <sysexits.h>

#include "build_info.h"

#define DEFAULT_CONFIG "/etc/bmsd/bmsd.yaml"

static const char usage[] =
	"Usage: bmsd [OPTION...]\n"
	"Monitors, protects and balances a battery pack.\n\n"
	"  --config FILE                 the pack's description (default " DEFAULT_CONFIG ")\n"
	"  --simulate                    run on a simulated pack, and open no real device\n"
	"  --state-dir DIR               where state, events and black boxes are kept (default /var/lib/bmsd)\n"
	"  --dbus system|session|none    the bus to offer the pack on (default system)\n"
	"  --trace FILE                  record every bus transfer\n"
	"  --open-outputs                open every switch, end balancing and exit, as after a crash\n"
	"  --help, --version\n";

static int refuse(const char *what, const char *word)
{
	fprintf(stderr, "bmsd: %s \"%s\"; see bmsd --help\n", what, word);
	return EX_USAGE;
}

static int choose_dbus(struct options *options, const char *word)
{
	options->use_dbus = strcmp(word, "none") != 0;
	options->dbus_scope = strcmp(word, "session") == 0 ? DBUS_SESSION : DBUS_SYSTEM;
	if (options->use_dbus && options->dbus_scope == DBUS_SYSTEM && strcmp(word, "system") != 0)
		return refuse("--dbus takes system, session or none, not", word);
	return -1;
}

static int take(struct options *options, int letter)
{
	switch (letter) {
	case 'c':
		options->config_path = optarg;
		return -1;
	case 's':
		options->simulate = true;
		return -1;
	case 'd':
		options->state_directory = optarg;
		return -1;
	case 'b':
		return choose_dbus(options, optarg);
	case 't':
		options->trace_path = optarg;
		return -1;
	case 'o':
		options->open_outputs = true;
		return -1;
	case 'h':
		fputs(usage, stdout);
		return EX_OK;
	case 'v':
		puts("bmsd " BMSD_VERSION);
		return EX_OK;
	default:
		fputs("See bmsd --help.\n", stderr);
		return EX_USAGE;
	}
}

int options_parse(int argc, char **argv, struct options *options)
{
	static const struct option table[] = {
		{ "config", required_argument, NULL, 'c' },
		{ "simulate", no_argument, NULL, 's' },
		{ "state-dir", required_argument, NULL, 'd' },
		{ "dbus", required_argument, NULL, 'b' },
		{ "trace", required_argument, NULL, 't' },
		{ "open-outputs", no_argument, NULL, 'o' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'v' },
		{ NULL },
	};
	int letter, status = -1;

	*options = (struct options){ .config_path = DEFAULT_CONFIG, .use_dbus = true, .dbus_scope = DBUS_SYSTEM };
	while (status < 0 && (letter = getopt_long(argc, argv, "h", table, NULL)) != -1)
		status = take(options, letter);
	if (status < 0 && optind < argc)
		return refuse("a file goes after --config; unexpected argument", argv[optind]);
	return status;
}

/* The subcommands that tell the core what to do: connect, disconnect, clear-faults and balance; and reload. */
#include <string.h>
#include <sysexits.h>

#include "ctl/arguments.h"
#include "ctl/client.h"
#include "ctl/output.h"

extern const struct ctl_command connect_command, disconnect_command, clear_faults_command, balance_command,
	reload_command;

static int act(const struct syntax *syntax, const char *method, const char *outcome, const struct ctl_options *options,
	       int argc, char **argv)
{
	CLEANUP(client_close) struct client client = { options->user };
	CLEANUP(selection_done) struct selection selection = { 0 };
	struct arguments arguments;
	int status = arguments_parse(syntax, argc, argv, &arguments);

	if (status)
		return status;
	if ((arguments.string && client_select(&client, arguments.string, true, &selection) < 0) ||
	    client_call(&client, selection.first, method, NULL, "") < 0)
		return client_complain(&client);
	return print_done(options, outcome);
}

static int run_connect(const struct ctl_options *options, int argc, char **argv)
{
	return act(&(struct syntax){ &connect_command, OPTION_STRING }, "Connect", "Connecting.", options, argc, argv);
}

static int run_disconnect(const struct ctl_options *options, int argc, char **argv)
{
	return act(&(struct syntax){ &disconnect_command, OPTION_STRING }, "Disconnect", "Disconnecting.", options,
		   argc, argv);
}

static int run_clear_faults(const struct ctl_options *options, int argc, char **argv)
{
	return act(&(struct syntax){ &clear_faults_command, OPTION_STRING }, "ClearFaults",
		   "Cleared the faults whose cause is gone.", options, argc, argv);
}

static int run_reload(const struct ctl_options *options, int argc, char **argv)
{
	return act(&(struct syntax){ &reload_command }, "Reload", "Reloaded.", options, argc, argv);
}

static int run_balance(const struct ctl_options *options, int argc, char **argv)
{
	static const struct syntax syntax = { &balance_command, OPTION_STRING | OPTION_DURATION, 1, 2 };
	CLEANUP(client_close) struct client client = { options->user };
	CLEANUP(selection_done) struct selection selection = { 0 };
	struct arguments arguments;
	char outcome[128] = "Balancing is automatic.";
	uint64_t cell = 0;
	int status = arguments_parse(&syntax, argc, argv, &arguments);

	if (status == 0 && arguments.n_words > 1 && strcmp(arguments.words[1], "all") != 0)
		status = arguments_number("CELL", arguments.words[1], 1, UINT32_MAX, &cell);
	if (status)
		return status;

	const char *mode = arguments.words[0];
	uint32_t duration_s = arguments.duration_s ? arguments.duration_s : BMSD_DEFAULT_BALANCE_S;
	int r = client_select(&client, arguments.string, cell > 0, &selection);

	for (size_t string = selection.first; r >= 0 && string <= selection.last; string++)
		r = client_call(&client, string, "Balance", NULL, "suu", mode, (uint32_t)cell, duration_s);
	if (r < 0)
		return client_complain(&client);

	if (strcmp(mode, "auto") != 0)
		snprintf(outcome, sizeof(outcome), "Balancing is forced %s for %u s.", mode, (unsigned)duration_s);
	return print_done(options, outcome);
}

const struct ctl_command connect_command = { "connect", "[--string NAME]", "Close the switch, once its checks pass",
					     run_connect };
const struct ctl_command disconnect_command = { "disconnect", "[--string NAME]", "Open the switch and keep it open",
						run_disconnect };
const struct ctl_command clear_faults_command = { "clear-faults", "[--string NAME]",
						  "Clear latched faults whose cause is gone", run_clear_faults };
const struct ctl_command reload_command = { "reload", "", "Have the daemon read its configuration again", run_reload };
const struct ctl_command balance_command = { "balance", "on|off|auto [CELL|all] [--duration SECONDS] [--string NAME]",
					     "Override balancing for a while", run_balance };

/* Takes the common options off the command line, and runs the subcommand. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/text.h"
#include "build_info.h"
#include "ctl/ctl.h"
#include "ctl/output.h"

#define DECLARE(name) extern const struct ctl_command name##_command;
#define LIST(name) &name##_command,

CTL_COMMANDS(DECLARE)
const struct ctl_command *const ctl_commands[] = { CTL_COMMANDS(LIST) NULL };

struct invocation {
	struct ctl_options options;
	bool help, version;
	int argc;
	char **argv;
};

static void print_help(FILE *out)
{
	fputs("Usage: bmsctl [--user] [--json] COMMAND [ARGUMENTS]\n\nWatches and commands the battery daemon, "
	      "bmsd.\n\n",
	      out);
	for (const struct ctl_command *const *command = ctl_commands; *command; command++)
		if ((*command)->summary)
			fprintf(out, "  %-13s %s\n", (*command)->name, (*command)->summary);
	fputs("\n  --user        Use the session bus instead of the system bus\n"
	      "  --json        Print JSON\n"
	      "  --help        Show this, or after a command its arguments\n"
	      "  --version     Show the version\n",
	      out);
}

static struct invocation take_common_options(int argc, char **argv)
{
	struct invocation invocation = { .argv = argv + 1 };
	bool verbatim = false;

	for (int i = 1; i < argc; i++) {
		const char *option = verbatim ? "" : argv[i];

		if (strcmp(option, "--user") == 0 || strcmp(option, "--system") == 0)
			invocation.options.user = strcmp(option, "--user") == 0;
		else if (strcmp(option, "--json") == 0)
			invocation.options.json = true;
		else if (strcmp(option, "--help") == 0 || strcmp(option, "-h") == 0)
			invocation.help = true;
		else if (strcmp(option, "--version") == 0)
			invocation.version = true;
		else
			invocation.argv[invocation.argc++] = argv[i];
		verbatim |= strcmp(option, "--") == 0;
	}
	invocation.argv[invocation.argc] = NULL;
	return invocation;
}

static const struct ctl_command *find_command(const char *name)
{
	struct text_guess guess = { .typed = name };

	for (const struct ctl_command *const *command = ctl_commands; *command; command++) {
		if (strcmp((*command)->name, name) == 0)
			return *command;
		text_guess_offer(&guess, (*command)->name);
	}
	if (guess.best)
		complain(0, "there is no command \"%s\"; did you mean \"%s\"?", name, guess.best);
	else
		complain(0, "there is no command \"%s\"; `bmsctl --help` lists them", name);
	return NULL;
}

static int run(const struct invocation *invocation)
{
	if (invocation->version) {
		puts("bmsctl " BMSD_VERSION);
		return EX_OK;
	}
	if (invocation->argc == 0 || strcmp(invocation->argv[0], "help") == 0) {
		bool asked = invocation->help || invocation->argc > 0;

		print_help(asked ? stdout : stderr);
		return asked ? EX_OK : EX_USAGE;
	}

	const struct ctl_command *command = find_command(invocation->argv[0]);

	if (!command)
		return EX_USAGE;
	if (!invocation->help)
		return command->run(&invocation->options, invocation->argc, invocation->argv);

	print_usage(stdout, command);
	if (command->summary)
		printf("\n%s.\n", command->summary);
	return EX_OK;
}

int main(int argc, char **argv)
{
	if (argc < 1)
		return EX_USAGE;

	struct invocation invocation = take_common_options(argc, argv);
	int status = run(&invocation);

	/* A black box that did not fit on the disk must not look saved. */
	if (fflush(stdout) != 0 || ferror(stdout))
		return complain(status ? status : EX_IOERR, "cannot write the output: %s", strerror(errno));
	return status;
}

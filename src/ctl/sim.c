/* bmsctl sim: a line for the daemon's simulator. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/text.h"
#include "ctl/arguments.h"
#include "ctl/client.h"
#include "ctl/output.h"

#define LINE_SIZE 1024

extern const struct ctl_command simulator_command;

/* The daemon has another working directory. */
static int make_absolute(char **word, char **path)
{
	*path = realpath(*word, NULL);
	if (!*path)
		return complain(EX_NOINPUT, "cannot play %s: %s", *word, strerror(errno));
	*word = *path;
	return 0;
}

static int run(const struct ctl_options *options, int argc, char **argv)
{
	CLEANUP(client_close) struct client client = { options->user };
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
	CLEANUP(text_free) char *path = NULL;
	struct arguments arguments;
	char line[LINE_SIZE];
	int status = arguments_parse(&(struct syntax){ &simulator_command, 0, 0, INT_MAX }, argc, argv, &arguments);

	if (status)
		return status;

	int verb = arguments.n_words > 2 && strcasecmp(arguments.words[0], "string") == 0 ? 2 : 0;

	if (arguments.n_words > verb + 1 && strcasecmp(arguments.words[verb], "play") == 0 &&
	    strcasecmp(arguments.words[verb + 1], "stop") != 0)
		status = make_absolute(&arguments.words[verb + 1], &path);
	if (status == 0)
		status = arguments_join(arguments.words, arguments.n_words, line, sizeof(line));
	if (status)
		return status;
	if (client_call(&client, 0, "Simulate", &reply, "s", line[0] ? line : "help") < 0)
		return client_complain(&client);
	return print_reply_text(options, reply, "output");
}

const struct ctl_command simulator_command = { "sim", "WORD...", "Steer the simulated pack; `bmsctl sim help` says how",
					       run };

#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <sysexits.h>

#include "bmsd/config_load.h"
#include "bmsd/log.h"
#include "daemon/daemon.h"

/* Before any thread exists, since each inherits the mask. The SPI target port unblocks the signal it needs. */
static void block_signals(void)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGHUP);
	for (int number = SIGRTMIN; number <= SIGRTMAX; number++)
		sigaddset(&signals, number);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	/* A limit on file sizes is then a write error like any other. */
	signal(SIGXFSZ, SIG_IGN);
}

int main(int argc, char **argv)
{
	struct options options;
	struct config *config = NULL;
	char *problems = NULL;
	int status = options_parse(argc, argv, &options);

	if (status >= 0)
		return status;
	if (options.open_outputs)
		return options.simulate ? EX_OK : outputs_open(options.config_path);

	if (config_load(options.config_path, &config, &problems) < 0) {
		fputs(problems ? problems : "bmsd: out of memory\n", stderr);
		free(problems);
		return EX_CONFIG;
	}

	/* paho starts new threads for each connection, and an arena for each would add a megabyte. */
	mallopt(M_ARENA_MAX, 1);
	block_signals();
	log_start(options.simulate);
	reload_log_warnings(config);
	status = daemon_run(&options, config);
	log_stop();
	return status;
}

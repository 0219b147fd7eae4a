#include <err.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/un.h>
#include <sysexits.h>

#include "bmsd/bus_linux.h"
#include "bmsd/config_load.h"
#include "rig.h"

#define USAGE "usage: rig [--keep-outputs] [--absent PATH]... CONFIGURATION DIRECTORY\n"

struct options {
	const char *config_path;
	size_t n_absent;
	const char *absent[RIG_MAX_NODES];
};

static struct rig the_rig = { .lock = PTHREAD_MUTEX_INITIALIZER };
static int listener;

static bool parse_options(int argc, char **argv, struct rig *rig, struct options *options)
{
	static const struct option table[] = {
		{ "keep-outputs", no_argument, NULL, 'k' },
		{ "absent", required_argument, NULL, 'a' },
		{ NULL },
	};
	int letter;

	while ((letter = getopt_long(argc, argv, "", table, NULL)) >= 0) {
		if (letter == 'k')
			rig->keep_outputs = true;
		else if (letter == 'a' && options->n_absent < ARRAY_SIZE(options->absent))
			options->absent[options->n_absent++] = optarg;
		else
			return false;
	}
	if (argc - optind != 2)
		return false;

	options->config_path = argv[optind];
	rig->directory = argv[optind + 1];
	return true;
}

static void *accept_sessions(void *rig)
{
	for (;;) {
		int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);

		if (fd >= 0)
			session_start(rig, fd);
		else if (errno != EINTR && errno != ECONNABORTED)
			err(EX_OSERR, "cannot accept a connection");
	}
}

static int start_listening(struct rig *rig, struct error *error)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	if ((size_t)snprintf(address.sun_path, sizeof(address.sun_path), "%s/" RIG_SOCKET, rig->directory) >=
	    sizeof(address.sun_path))
		return error_set(error, -ENAMETOOLONG, "%s is too long for the name of a socket", rig->directory);

	unlink(address.sun_path);
	listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof(address)) < 0 ||
	    listen(listener, SOMAXCONN) < 0)
		return error_set(error, -errno, "cannot listen on %s: %s", address.sun_path, strerror(errno));
	return start_thread(accept_sessions, rig);
}

static int start(struct rig *rig, const struct options *options, struct error *error)
{
	int r = sim_new(rig->config, linux_clock(), clock_now_us(linux_clock()), &rig->sim, error);

	if (r < 0)
		return r;

	rig->platform = sim_platform(rig->sim);
	r = nodes_create(rig, error);
	for (size_t i = 0; r >= 0 && i < options->n_absent; i++)
		r = node_plug(rig, options->absent[i], false, error);
	if (r >= 0)
		r = terminals_start(rig, error);
	return r < 0 ? r : start_listening(rig, error);
}

int main(int argc, char **argv)
{
	struct options options = { 0 };
	struct error error = { "cannot start a thread" };
	struct config *config;
	char *problems = NULL;
	sigset_t stop;
	int r;

	if (!parse_options(argc, argv, &the_rig, &options)) {
		fputs(USAGE, stderr);
		return EX_USAGE;
	}
	if (config_load(options.config_path, &config, &problems) < 0) {
		fputs(problems ? problems : "out of memory\n", stderr);
		free(problems);
		return EX_CONFIG;
	}

	sigemptyset(&stop);
	sigaddset(&stop, SIGTERM);
	sigaddset(&stop, SIGINT);
	pthread_sigmask(SIG_BLOCK, &stop, NULL);
	/* The simulator sleeps for wire times that are shorter than the usual slack. */
	prctl(PR_SET_TIMERSLACK, 1);

	the_rig.config = config;
	r = start(&the_rig, &options, &error);
	if (r >= 0) {
		puts("ready");
		fflush(stdout);
		sigwait(&stop, &(int){ 0 });
	} else {
		fprintf(stderr, "rig: %s\n", error.text);
	}

	/* Sessions may be in the middle of a transfer, so nothing is freed. */
	terminals_remove_links(&the_rig);
	_exit(r < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

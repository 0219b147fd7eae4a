/* bmsctl web: a page and metrics, served by a process apart from the daemon. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sysexits.h>

#include "ctl/output.h"
#include "ctl/web/address.h"
#include "ctl/web/server.h"

#define DEFAULT_ADDRESS "127.0.0.1:8480"
#define LISTEN_OPTION "--listen"

extern const struct ctl_command web_command;

static int parse_arguments(int argc, char **argv, union address *ret)
{
	const char *text = DEFAULT_ADDRESS;

	if (argc == 3 && strcmp(argv[1], LISTEN_OPTION) == 0) {
		text = argv[2];
	} else if (argc == 2 && strncmp(argv[1], LISTEN_OPTION "=", sizeof(LISTEN_OPTION)) == 0) {
		text = argv[1] + sizeof(LISTEN_OPTION);
	} else if (argc > 1) {
		print_usage(stderr, &web_command);
		return EX_USAGE;
	}
	if (address_parse(text, ret) < 0)
		return complain(EX_USAGE, "\"%s\" is not an IP address and a port, such as %s or [::1]:8480", text,
				DEFAULT_ADDRESS);
	return EX_OK;
}

static void refresh_until_signalled(struct feed *feed, struct client *client, const sigset_t *signals)
{
	for (;;) {
		/* In the middle of each period, so that every point of a trend gets the same number of readings. */
		uint64_t wait_us = FEED_PERIOD_US - (feed_now_us() + FEED_PERIOD_US / 2) % FEED_PERIOD_US;
		struct timespec wait = { (time_t)(wait_us / US_PER_S), (long)(wait_us % US_PER_S * 1000) };

		if (sigtimedwait(signals, NULL, &wait) > 0)
			return;
		feed_refresh(feed, client);
	}
}

static int serve(const struct ctl_options *options, int fd, const union address *address)
{
	struct feed feed = { PTHREAD_MUTEX_INITIALIZER };
	CLEANUP(client_close) struct client client = { options->user, FEED_CALL_TIMEOUT_US };
	struct server server = { &feed, address_is_loopback(address), client };
	char text[ADDRESS_TEXT_SIZE];
	sigset_t signals;

	/* Before the server's thread starts, which inherits the mask. */
	sigemptyset(&signals);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);

	feed_refresh(&feed, &client);
	int r = server_start(&server, fd);

	if (r >= 0) {
		if (!server.on_loopback)
			complain(0, "there is no login: whoever can reach this address can read the pack");
		address_format(address, text);
		printf(options->json ? "{\"url\":\"http://%s/\"}\n" : "Serving http://%s/\n", text);
		fflush(stdout);
		refresh_until_signalled(&feed, &client, &signals);
	}
	server_stop(&server);
	feed_done(&feed);
	return r < 0 ? complain(EX_OSERR, "cannot start the HTTP server") : EX_OK;
}

static int run(const struct ctl_options *options, int argc, char **argv)
{
	char text[ADDRESS_TEXT_SIZE];
	union address address;
	int status = parse_arguments(argc, argv, &address);

	if (status)
		return status;

	int fd = address_listen(&address);

	if (fd >= 0)
		return serve(options, fd, &address);
	address_format(&address, text);
	return complain(EX_OSERR, "cannot listen on %s: %s; " LISTEN_OPTION " chooses another address or port", text,
			strerror(-fd));
}

const struct ctl_command web_command = { "web", "[--listen ADDRESS:PORT]",
					 "Serve a read-only web page and Prometheus metrics", run };

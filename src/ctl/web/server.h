/* The HTTP side, in a thread of its own. It can only read. */
#pragma once

#include "ctl/web/feed.h"

struct MHD_Daemon;
struct MHD_Response;

/* Set the first three members, and zero the rest. */
struct server {
	struct feed *feed;
	bool on_loopback;
	struct client client; /* for black boxes, which are too big to fetch before someone asks */

	struct MHD_Daemon *http;
	struct MHD_Response *box; /* the one fetched last, shared by all who download it */
	uint64_t box_seq, box_asked_us;
};

/* Takes over the listening socket. */
int server_start(struct server *server, int fd);
void server_stop(struct server *server);

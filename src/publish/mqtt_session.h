/* What the loop, the link's thread and paho's callbacks share. */
#pragma once

#include <pthread.h>

#include "publish/mqtt_link.h"

struct mqtt_shared {
	/* Never held during a call to paho, whose callbacks take it while they hold paho's own lock. */
	pthread_mutex_t lock;
	pthread_cond_t work; /* for the link's thread; timed on CLOCK_MONOTONIC */
	int news_fd;	     /* an eventfd, for the loop */

	struct mqtt_settings settings;
	bool reconfigured, quitting;

	uint64_t session; /* the number of the connection that is up, or 0 */
	uint64_t confirmed_seq;
	struct mqtt_queue outbox, inbox;
};

/* The link's thread: one session after another, until `quitting`. */
void *mqtt_run_sessions(void *shared);

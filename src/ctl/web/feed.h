/* What is known of the daemon. One thread asks it at a steady pace; requests are answered from here, by another. */
#pragma once

#include <pthread.h>

#include "bmsd/config.h"
#include "ctl/client.h"
#include "ctl/web/trends.h"

#define FEED_PERIOD_US US_PER_S
#define FEED_CALL_TIMEOUT_US (2 * US_PER_S)

/* Initialise the lock, and zero the rest. */
struct feed {
	pthread_mutex_t lock;
	cJSON *reading; /* `state`, `cells`, `events` and `black_boxes`; or `problem` */
	uint64_t read_us;
	struct trends trends;
	/* Whose trends they are. */
	char name[NAME_SIZE];
	bool simulated;
};

/* It goes on while the machine sleeps, so that what was read before is old afterwards. */
uint64_t feed_now_us(void);

void feed_refresh(struct feed *feed, struct client *client);
void feed_done(struct feed *feed);

/* The caller frees these texts. NULL if memory has run out. */
char *feed_live(struct feed *feed);
char *feed_trends(struct feed *feed);
char *feed_metrics(struct feed *feed);

bool feed_lists_black_box(struct feed *feed, uint64_t seq);

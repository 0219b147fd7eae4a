#include "ctl/web/feed.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

#include "ctl/web/metrics.h"

#define STALE_AFTER_US (5 * US_PER_S)
#define EVENTS_SHOWN 30
#define STALE_READING "{\"problem\":\"bmsd has not answered lately\"}"

uint64_t feed_now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return (uint64_t)now.tv_sec * US_PER_S + (uint64_t)now.tv_nsec / 1000;
}

/* With `is_wrapped`, only the answer's member of the same name is kept. */
static int ask(struct client *client, cJSON *reading, const char *key, bool is_wrapped, const char *method,
	       const char *types)
{
	cJSON *answer = NULL;
	int r = client_json(client, method, &answer, types, EVENTS_SHOWN);

	if (r >= 0 && is_wrapped) {
		cJSON *list = cJSON_DetachItemFromObjectCaseSensitive(answer, key);

		cJSON_Delete(answer);
		answer = list;
	}
	if (!cJSON_AddItemToObject(reading, key, answer))
		cJSON_Delete(answer);
	return r;
}

static cJSON *read_daemon(struct client *client)
{
	cJSON *reading = cJSON_CreateObject();

	if (ask(client, reading, "state", false, "GetState", "") < 0 ||
	    ask(client, reading, "cells", false, "GetCells", "") < 0) {
		cJSON_DeleteItemFromObjectCaseSensitive(reading, "state");
		cJSON_AddStringToObject(reading, "problem", client->problem ? client->problem : "out of memory");
	} else if (ask(client, reading, "events", true, "GetLatestEvents", "u") >= 0) {
		/* Without its history the pack is still worth showing. */
		ask(client, reading, "black_boxes", true, "ListBlackBoxes", "");
	}
	return reading;
}

/* A rehearsal's curves must not run on into those of the real pack. */
static void follow_pack(struct feed *feed, const cJSON *state)
{
	const char *name = member_text(state, "name");
	bool simulated = member_flag(state, "simulated");

	if (strcmp(feed->name, name) != 0 || feed->simulated != simulated)
		memset(&feed->trends, 0, sizeof(feed->trends));
	snprintf(feed->name, sizeof(feed->name), "%s", name);
	feed->simulated = simulated;
}

void feed_refresh(struct feed *feed, struct client *client)
{
	uint64_t asked_us = feed_now_us();
	cJSON *reading = read_daemon(client);
	const cJSON *state = member(reading, "state");

	pthread_mutex_lock(&feed->lock);
	cJSON_Delete(feed->reading);
	feed->reading = reading;
	feed->read_us = asked_us;
	if (state)
		follow_pack(feed, state);
	trends_add(&feed->trends, state, asked_us);
	pthread_mutex_unlock(&feed->lock);
}

void feed_done(struct feed *feed)
{
	cJSON_Delete(feed->reading);
}

/* With the lock held. */
static const cJSON *fresh_reading(const struct feed *feed)
{
	return feed_now_us() - feed->read_us <= STALE_AFTER_US ? feed->reading : NULL;
}

char *feed_live(struct feed *feed)
{
	pthread_mutex_lock(&feed->lock);
	const cJSON *reading = fresh_reading(feed);
	char *text = reading ? cJSON_PrintUnformatted(reading) : strdup(STALE_READING);

	pthread_mutex_unlock(&feed->lock);
	return text;
}

char *feed_trends(struct feed *feed)
{
	pthread_mutex_lock(&feed->lock);
	/* A point that is still waiting for its first reading is no gap. */
	CLEANUP(json_delete)
	cJSON *json = trends_json(&feed->trends, fresh_reading(feed) ? feed->read_us : feed_now_us());

	pthread_mutex_unlock(&feed->lock);
	return cJSON_PrintUnformatted(json);
}

char *feed_metrics(struct feed *feed)
{
	pthread_mutex_lock(&feed->lock);
	const cJSON *reading = fresh_reading(feed);
	char *text = metrics_text(member(reading, "state"), member(reading, "cells"));

	pthread_mutex_unlock(&feed->lock);
	return text;
}

bool feed_lists_black_box(struct feed *feed, uint64_t seq)
{
	const cJSON *box;
	bool listed = false;

	pthread_mutex_lock(&feed->lock);
	const cJSON *boxes = member(fresh_reading(feed), "black_boxes");

	cJSON_ArrayForEach(box, boxes)
	{
		listed |= member_number(box, "seq") == (double)seq;
	}
	pthread_mutex_unlock(&feed->lock);
	return listed;
}

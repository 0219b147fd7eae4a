/* The control loop: runs the control cycle on a thread of its own. It does not allocate, log or wait for anyone. */
#pragma once

#include "bmsd/cycle.h"
#include "daemon/handover.h"
#include "daemon/worker.h"

struct notice {
	void *ticket; /* of an order that has one and is carried out; NULL for an event */
	union {
		struct core_event event;
		struct command_result result;
	};
};

struct saved_memory {
	struct memory *memory;
	uint64_t serial;
};

/* The workers of all strings. */
struct crew {
	size_t n_workers;
	struct crew_member {
		struct worker *worker;
		size_t string, chain;
	} members[PACK_MAX_STRINGS * STRING_MAX_CHAINS];
};

/*
 * What the control loop shares with the service loop. It publishes memory, then the snapshot, then notices; read in
 * the opposite order, each is at least as new as the one before.
 */
struct control_channel {
	struct queue orders, notices;
	struct latest snapshots, memories;
	struct saved_memory memory_buffers[3];
	int control_bell, service_bell;
	atomic_ulong cycles; /* completed control cycles */
	atomic_bool finished;
};

int control_channel_init(struct control_channel *channel, const struct config *config);
void control_channel_release(struct control_channel *channel);

struct control;

struct control_setup {
	const struct config *config;
	const struct memory *memory;
	struct clock *clock;
	struct crew *crew;
	struct lines *lines;
	struct control_channel *channel;
};

/* Returns 1 if it has to run without real-time priority. */
int control_start(const struct control_setup *setup, struct control **ret);
/* Waits until the loop has finished, which follows ORDER_SHUT_DOWN. */
void control_free(struct control *control);

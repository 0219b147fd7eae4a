/* The outputs, and what they may ask of the daemon. Everything here runs on the service loop's thread. */
#pragma once

#include <systemd/sd-event.h>

#include "bmsd/afe.h"
#include "bmsd/core.h"
#include "bmsd/store.h"

enum request_kind {
	REQUEST_COMMAND, /* for the core */
	REQUEST_RELOAD,
	REQUEST_MODULE,	   /* for a chip */
	REQUEST_SIMULATE,  /* `text` is a line for the simulator; the reply's text is its output */
	REQUEST_BLACK_BOX, /* the reply's text is the CSV */
};

/* As a user gives it. The daemon resolves the names and numbers, checks them, and logs what changes anything. */
struct request {
	enum request_kind kind;
	char sender[96];	 /* such as "dbus uid 1000 pid 42", or "mqtt" */
	const char *string;	 /* a name; NULL or empty for all of them, or for the only one */
	struct command command;	 /* its string is ignored */
	struct afe_request chip; /* its module and aux are ignored */
	unsigned module;	 /* its number in the string, or 0 for all */
	const char *output;	 /* AFE_REQUEST_SET_OUTPUT: the name */
	const char *text;
	uint64_t seq;
};

struct reply {
	int result;	  /* 0; -EINVAL bad request; -EPERM refused; -EOPNOTSUPP; -EBUSY; -ENOENT; others: it failed */
	const char *text; /* never NULL: the outcome, or the cause */
	const struct report *report; /* REQUEST_MODULE, else NULL */
};

typedef void (*reply_handler)(void *userdata, const struct reply *reply);

struct publish_host {
	sd_event *loop;
	struct store *store; /* for events and the list of black boxes */
	bool simulated;
	/* No result may be kept past the return to the loop. */
	const struct config *(*config)(struct publish_host *host);
	const struct snapshot *(*snapshot)(struct publish_host *host);
	/* For what steers the current. It does not wait for a new latch to reach the disk, as snapshot() does. */
	const struct snapshot *(*newest)(struct publish_host *host);
	/* Copies what it needs. The handler runs exactly once, perhaps at once, and before any publisher is freed. */
	void (*submit)(struct publish_host *host, const struct request *request, reply_handler handler, void *userdata);
	/* As core_set_warning(). */
	void (*warn)(struct publish_host *host, enum fault_code code, const char *detail);
};

/* Each keeps its own period, never blocks the loop, and reconnects by itself. Any operation but free may be NULL. */
struct publisher {
	void (*changed)(struct publisher *publisher); /* a state or the faults: publish now */
	void (*event)(struct publisher *publisher, const struct event *event);
	void (*reloaded)(struct publisher *publisher);
	void (*free)(struct publisher *publisher);
	void (*steer)(struct publisher *publisher); /* like changed(), but for the host's newest() */
};

enum dbus_scope { DBUS_SYSTEM, DBUS_SESSION };

int dbus_publisher_new(struct publish_host *host, enum dbus_scope scope, struct publisher **ret);
/* These two idle while their section of the configuration is absent, since a reload may add it. */
int mqtt_publisher_new(struct publish_host *host, struct publisher **ret);
int inverter_publisher_new(struct publish_host *host, struct publisher **ret);

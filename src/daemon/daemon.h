/* The daemon as the service loop sees it. Only that thread touches this, apart from the channel. */
#pragma once

#include "bmsd/sim.h"
#include "daemon/control.h"
#include "daemon/options.h"
#include "daemon/threads.h"

#define MAX_PUBLISHERS 3

/* A request on its way to an answer. */
struct ticket {
	struct ticket *next;
	struct daemon *daemon;
	struct request request; /* its texts point into this ticket */
	char string[NAME_SIZE + 1], output[2 * NAME_SIZE], text[2 * PATH_SIZE];
	int string_index; /* or -1 */
	reply_handler handler;
	void *userdata;

	/* Filled in on the way. */
	int result;
	struct error error;
	char *long_text;
	struct config *config; /* a reload's */
	struct report report;

	/* Work that may block runs on a thread of its own. */
	void (*work)(struct ticket *ticket);
	void (*then)(struct ticket *ticket);
	pthread_t thread;
	atomic_bool worked;

	/* Work for the chips. */
	size_t next_module, end_module; /* in the string */
	struct worker *worker;
	struct chain_job job;
	bool holds_switch;

	/* While a reload waits for the chips to get its limits; otherwise 0. */
	uint64_t limits_deadline_us;
};

struct retired_config {
	struct retired_config *next;
	struct config *config;
};

struct daemon {
	struct publish_host host;
	const struct options *options;
	struct clock *clock;

	struct config *config;
	struct config *first_config; /* which the simulator keeps using */
	struct retired_config *retired;

	struct sim *sim;
	struct platform *platform, *trace;
	struct lines *lines;
	struct crew crew;
	struct control_channel channel;
	struct control *control;

	size_t n_publishers;
	struct publisher *publishers[MAX_PUBLISHERS];
	struct snapshot *shown;
	sd_event_source *hold_timer;
	uint64_t steered_serial, saved_serial, hold_until_us;
	struct error storage_problem;
	bool state_noted;
	unsigned long fed_cycles;
	uint64_t housekeeping_us;

	struct ticket *tickets;
	size_t n_tickets;
	bool stopping;
};

/* Runs until a signal stops it, and returns the exit status. It takes over the configuration. */
int daemon_run(const struct options *options, struct config *config);

/* service.c */
int service_start(struct daemon *daemon);
void service_take_news(struct daemon *daemon);
bool service_order(struct daemon *daemon, const struct order *order);
void service_warn(struct publish_host *host, enum fault_code code, const char *detail);

/* events.c */
void events_from_core(struct daemon *daemon, const struct core_event *news);
void events_note(struct daemon *daemon, const char *type, const char *code, bool warning, const char *format, ...)
	PRINTF_LIKE(5, 6);

/* requests.c */
void requests_submit(struct publish_host *host, const struct request *request, reply_handler handler, void *userdata);
void requests_take_answer(struct ticket *ticket, const struct command_result *result);
/* Moves on those whose thread or workers have finished. */
void requests_advance(struct daemon *daemon);
/* Answers all that are left. Returns false if a thread still holds one. */
bool requests_cancel(struct daemon *daemon, bool workers_gone);
/* Answers with the ticket's result and its long text or, failing that, its error; and frees it. */
void ticket_finish(struct ticket *ticket);
void ticket_fail(struct ticket *ticket, int result, const char *format, ...) PRINTF_LIKE(3, 4);
void ticket_run_apart(struct ticket *ticket, void (*work)(struct ticket *), void (*then)(struct ticket *));

/* module_requests.c */
void module_request_start(struct ticket *ticket);
void module_request_take_answer(struct ticket *ticket, const struct command_result *result);
void module_request_advance(struct ticket *ticket);
bool module_request_changes_something(const struct ticket *ticket);

/* reload.c */
void reload_start(struct ticket *ticket);
void reload_take_effect(struct ticket *ticket);
bool reload_has_waited(const struct ticket *ticket);
void reload_finish(struct ticket *ticket);
void reload_free_retired(struct daemon *daemon);
void reload_log_warnings(const struct config *config);

/* state_note.c */
/* Whether the last run ended while its state directory was gone. */
bool state_note_find(struct daemon *daemon);
void state_note_keep(struct daemon *daemon, bool vanished);

/* stop_outputs.c */
void outputs_note(const struct config *config);
int outputs_open(const char *config_path);

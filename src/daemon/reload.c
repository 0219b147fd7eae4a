/* Replaces the configuration while the switches stay as they are. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/config_load.h"
#include "bmsd/log.h"
#include "bmsd/text.h"
#include "daemon/daemon.h"

/* The limits go out with the next scan. Even at the longest period this ends before a D-Bus call times out. */
#define LIMITS_SCANS 2
#define LIMITS_GRACE_US (2 * US_PER_S)
#define LATE_CHAINS_SIZE (PACK_MAX_STRINGS * STRING_MAX_CHAINS * (NAME_SIZE + 20))

static void read_file(struct ticket *ticket)
{
	ticket->result = config_load(ticket->daemon->options->config_path, &ticket->config, &ticket->long_text);
}

static void refuse(struct ticket *ticket)
{
	char *cause = ticket->long_text ? ticket->long_text : ticket->error.text;
	size_t length = strlen(cause);
	char *text;

	if (length && cause[length - 1] == '\n')
		cause[length - 1] = '\0';
	if (asprintf(&text, "the old settings stay: %s", cause[0] ? cause : strerror(-ticket->result)) >= 0) {
		free(ticket->long_text);
		ticket->long_text = text;
	}
	config_free(ticket->config);
	ticket_finish(ticket);
}

static void offer_to_control_loop(struct ticket *ticket)
{
	struct order order = { .kind = ORDER_CONFIG, .ticket = ticket, .config = ticket->config };

	if (ticket->result >= 0)
		ticket->result = config_check_reload(ticket->daemon->config, ticket->config, &ticket->error);
	if (ticket->result >= 0 && !service_order(ticket->daemon, &order))
		ticket->result = error_set(&ticket->error, -EBUSY, "the control loop has too much to do; try again");
	if (ticket->result < 0)
		refuse(ticket);
}

void reload_start(struct ticket *ticket)
{
	for (const struct ticket *other = ticket->next; other; other = other->next) {
		/* Two reads side by side could take effect in the wrong order. */
		if (other->request.kind == REQUEST_RELOAD && other->work) {
			ticket_fail(ticket, -EBUSY, "another reload is still reading the file; try again");
			return;
		}
	}
	ticket_run_apart(ticket, read_file, offer_to_control_loop);
}

/* A worker may be in the middle of a scan with it. Without memory for the list, it is simply never freed. */
static void retire(struct daemon *daemon, struct config *config)
{
	struct retired_config *entry = config == daemon->first_config ? NULL : malloc(sizeof(*entry));

	if (!entry)
		return;

	*entry = (struct retired_config){ daemon->retired, config };
	daemon->retired = entry;
}

void reload_log_warnings(const struct config *config)
{
	for (const char *line = config->warnings, *end; line && (end = strchr(line, '\n')); line = end + 1)
		log_message(LOG_WARNING, "%.*s", (int)(end - line), line);
}

void reload_take_effect(struct ticket *ticket)
{
	struct daemon *daemon = ticket->daemon;

	retire(daemon, daemon->config);
	daemon->config = ticket->config;
	reload_log_warnings(daemon->config);
	for (size_t i = 0; i < daemon->crew.n_workers; i++)
		worker_set_config(daemon->crew.members[i].worker, daemon->config);
	store_set_config(daemon->host.store, daemon->config);
	for (size_t i = 0; i < daemon->n_publishers; i++)
		if (daemon->publishers[i]->reloaded)
			daemon->publishers[i]->reloaded(daemon->publishers[i]);

	ticket->config = NULL;
	ticket->limits_deadline_us = clock_now_us(daemon->clock) + LIMITS_GRACE_US +
				     LIMITS_SCANS * US_PER_MS * daemon->config->scan_period_ms;
}

bool reload_has_waited(const struct ticket *ticket)
{
	const struct daemon *daemon = ticket->daemon;

	if (!ticket->limits_deadline_us)
		return false;

	for (size_t i = 0; i < daemon->crew.n_workers; i++)
		if (!worker_has_programmed(daemon->crew.members[i].worker, daemon->config))
			return clock_now_us(daemon->clock) >= ticket->limits_deadline_us;
	return true;
}

void reload_finish(struct ticket *ticket)
{
	const struct crew *crew = &ticket->daemon->crew;
	const struct config *config = ticket->daemon->config;
	char late[LATE_CHAINS_SIZE] = "";

	for (const struct crew_member *member = crew->members; member < crew->members + crew->n_workers; member++)
		if (!worker_has_programmed(member->worker, config))
			text_append(late, sizeof(late), "%sstring %s, chain %zu", late[0] ? "; " : "",
				    config->strings[member->string].name, member->chain + 1);

	ticket->result = late[0] ? -EIO : 0;
	error_set(&ticket->error, 0, "the new settings are in force");
	if (late[0] && asprintf(&ticket->long_text,
				"%s, but not every chip has confirmed its limits: %s. They get them once they answer",
				ticket->error.text, late) < 0)
		ticket->long_text = NULL;
	ticket_finish(ticket);
}

void reload_free_retired(struct daemon *daemon)
{
	for (size_t i = 0; i < daemon->crew.n_workers; i++)
		if (!worker_uses_config(daemon->crew.members[i].worker, daemon->config))
			return;

	while (daemon->retired) {
		struct retired_config *entry = daemon->retired;

		daemon->retired = entry->next;
		config_free(entry->config);
		free(entry);
	}
}

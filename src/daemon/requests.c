/* Takes requests from the publishers to whoever carries them out, and brings the answers back. */
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/config_load.h"
#include "bmsd/utf8.h"
#include "daemon/daemon.h"
#include "daemon/threads.h"

/* Fewer than the queue of orders holds, so that there is always room to order a shut-down. */
#define MAX_TICKETS 32
#define CANCEL_WAIT_MS 1000

static const char *name_of(const struct ticket *ticket)
{
	static const char *const commands[] = {
		[COMMAND_CONNECT] = "connect",
		[COMMAND_DISCONNECT] = "disconnect",
		[COMMAND_CLEAR_FAULTS] = "clear_faults",
		[COMMAND_BALANCE] = "balance",
	};
	static const char *const for_chips[] = {
		[AFE_REQUEST_SELF_TEST] = "self_test",
		[AFE_REQUEST_SET_OUTPUT] = "output",
		[AFE_REQUEST_SLEEP] = "sleep",
		[AFE_REQUEST_WAKE] = "wake",
		[AFE_REQUEST_I2C] = "i2c",
		[AFE_REQUEST_COMMAND] = "chip",
	};

	if (ticket->request.kind == REQUEST_COMMAND)
		return commands[ticket->request.command.kind];
	if (ticket->request.kind == REQUEST_MODULE && module_request_changes_something(ticket))
		return for_chips[ticket->request.chip.kind];
	return ticket->request.kind == REQUEST_RELOAD ? "reload" : NULL;
}

/* Whatever changes something goes on record with its sender, whether or not it was obeyed. */
static void put_on_record(struct ticket *ticket, const char *text)
{
	const struct request *request = &ticket->request;
	const char *name = name_of(ticket);
	const char *object = request->kind == REQUEST_MODULE && request->chip.kind == AFE_REQUEST_COMMAND
				     ? request->chip.command
				     : ticket->output;

	if (!name)
		return;

	events_note(ticket->daemon, request->kind == REQUEST_RELOAD ? "reload" : "command", name, ticket->result < 0,
		    "%s%s%s%s%s from %s %s: %s", name, object[0] ? " " : "", object,
		    ticket->string[0] ? " on string " : "", ticket->string, request->sender,
		    ticket->result < 0 ? "failed" : "succeeded", text);
}

static void answer(struct ticket *ticket, int result, const char *text, const struct report *report)
{
	reply_handler handler = ticket->handler;

	ticket->handler = NULL;
	if (handler)
		handler(ticket->userdata, &(struct reply){ result, text, report });
}

static void discard(struct ticket *ticket)
{
	struct ticket **link = &ticket->daemon->tickets;

	while (*link != ticket)
		link = &(*link)->next;
	*link = ticket->next;
	ticket->daemon->n_tickets--;

	report_clear(&ticket->report);
	free(ticket->long_text);
	free(ticket);
}

void ticket_finish(struct ticket *ticket)
{
	char *text = ticket->long_text ? ticket->long_text : ticket->error.text;

	utf8_sanitise(text, true);
	put_on_record(ticket, text);
	answer(ticket, ticket->result, text, ticket->request.kind == REQUEST_MODULE ? &ticket->report : NULL);
	discard(ticket);
}

void ticket_fail(struct ticket *ticket, int result, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(ticket->error.text, sizeof(ticket->error.text), format, arguments);
	va_end(arguments);
	ticket->result = result;
	ticket_finish(ticket);
}

static void *work_apart(void *argument)
{
	struct ticket *ticket = argument;

	ticket->work(ticket);
	atomic_store(&ticket->worked, true);
	bell_ring(ticket->daemon->channel.service_bell);
	return NULL;
}

void ticket_run_apart(struct ticket *ticket, void (*work)(struct ticket *), void (*then)(struct ticket *))
{
	ticket->work = work;
	ticket->then = then;

	int r = thread_start(&ticket->thread, "request", PRIORITY_NORMAL, work_apart, ticket);

	if (r < 0)
		ticket_fail(ticket, r, "cannot start a thread: %s", strerror(-r));
}

static void simulate(struct ticket *ticket)
{
	ticket->result = sim_command(ticket->daemon->sim, ticket->text, &ticket->long_text, &ticket->error);
}

static void read_black_box(struct ticket *ticket)
{
	ticket->result = store_black_box_csv(ticket->daemon->host.store, ticket->request.seq, &ticket->long_text,
					     &ticket->error);
}

static void order_command(struct ticket *ticket)
{
	struct order order = { .kind = ORDER_COMMAND, .ticket = ticket, .command = ticket->request.command };

	order.command.string = ticket->string_index;
	if (!service_order(ticket->daemon, &order))
		ticket_fail(ticket, -EBUSY, "the control loop has too much to do; try again");
}

void requests_take_answer(struct ticket *ticket, const struct command_result *result)
{
	char fault[FAULT_MESSAGE_SIZE];

	if (ticket->request.kind == REQUEST_RELOAD) {
		reload_take_effect(ticket);
		return;
	}
	if (ticket->request.kind == REQUEST_MODULE) {
		module_request_take_answer(ticket, result);
		return;
	}

	ticket->result = result->result;
	error_set(&ticket->error, 0, "%s", result->reason ? result->reason : "done");
	if (result->fault.level != FAULT_LEVEL_NONE) {
		fault_describe(&result->fault, ticket->daemon->config, fault, sizeof(fault));
		if (asprintf(&ticket->long_text, "%s. %s", ticket->error.text, fault) < 0)
			ticket->long_text = NULL;
	}
	ticket_finish(ticket);
}

static void route(struct ticket *ticket)
{
	switch (ticket->request.kind) {
	case REQUEST_COMMAND:
		order_command(ticket);
		break;
	case REQUEST_RELOAD:
		reload_start(ticket);
		break;
	case REQUEST_MODULE:
		module_request_start(ticket);
		break;
	case REQUEST_BLACK_BOX:
		ticket_run_apart(ticket, read_black_box, ticket_finish);
		break;
	case REQUEST_SIMULATE:
		if (ticket->daemon->sim)
			ticket_run_apart(ticket, simulate, ticket_finish);
		else
			ticket_fail(ticket, -EOPNOTSUPP, "this daemon runs a real pack; `sim` needs bmsd --simulate");
		break;
	}
}

static bool copy_text(char *to, size_t size, const char **text)
{
	size_t length = (size_t)snprintf(to, size, "%s", *text ? *text : "");

	*text = to;
	return length < size;
}

static int find_string(const struct config *config, const char *name)
{
	for (size_t i = 0; i < config->n_strings; i++)
		if (strcmp(config->strings[i].name, name) == 0)
			return (int)i;
	return -1;
}

void requests_submit(struct publish_host *host, const struct request *request, reply_handler handler, void *userdata)
{
	struct daemon *daemon = CONTAINER_OF(host, struct daemon, host);
	struct ticket *ticket = daemon->n_tickets < MAX_TICKETS && !daemon->stopping ? malloc(sizeof(*ticket)) : NULL;

	if (!ticket) {
		handler(userdata,
			&(struct reply){ -EBUSY, daemon->stopping ? "the daemon is stopping"
								  : "too many requests are under way; try again" });
		return;
	}

	*ticket = (struct ticket){ daemon->tickets, daemon, *request, .handler = handler, .userdata = userdata };
	daemon->tickets = ticket;
	daemon->n_tickets++;

	bool fits = copy_text(ticket->string, sizeof(ticket->string), &ticket->request.string);

	fits &= copy_text(ticket->output, sizeof(ticket->output), &ticket->request.output);
	fits &= copy_text(ticket->text, sizeof(ticket->text), &ticket->request.text);
	ticket->string_index = find_string(daemon->config, ticket->string);
	if (!fits)
		ticket_fail(ticket, -EINVAL, "a name or a line in the request is too long");
	else if (ticket->string[0] && ticket->string_index < 0)
		ticket_fail(ticket, -EINVAL, "there is no string \"%s\"; `bmsctl status` lists them", ticket->string);
	else
		route(ticket);
}

static struct ticket *first_ready(struct daemon *daemon)
{
	for (struct ticket *ticket = daemon->tickets; ticket; ticket = ticket->next)
		if ((ticket->work && atomic_load(&ticket->worked)) ||
		    (ticket->worker && worker_is_free(ticket->worker)) || reload_has_waited(ticket))
			return ticket;
	return NULL;
}

void requests_advance(struct daemon *daemon)
{
	for (struct ticket *ticket; (ticket = first_ready(daemon));) {
		if (ticket->worker) {
			module_request_advance(ticket);
			continue;
		}
		if (!ticket->work) {
			reload_finish(ticket);
			continue;
		}

		pthread_join(ticket->thread, NULL);
		ticket->work = NULL;
		ticket->then(ticket);
	}
}

bool requests_cancel(struct daemon *daemon, bool workers_gone)
{
	bool all = true;

	for (struct ticket *ticket = daemon->tickets, *next; ticket; ticket = next) {
		next = ticket->next;
		answer(ticket, -ECANCELED, "the daemon is stopping", NULL);
		if ((ticket->work && !thread_join(ticket->thread, CANCEL_WAIT_MS)) ||
		    (ticket->worker && !workers_gone)) {
			all = false;
			continue;
		}
		config_free(ticket->config);
		discard(ticket);
	}
	return all;
}

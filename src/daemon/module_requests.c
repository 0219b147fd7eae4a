/* Requests for chips: finds the modules, checks that it is safe, and walks the job through the string's chains. */
#include <errno.h>
#include <string.h>

#include "daemon/daemon.h"

static const struct string_config *string_of(const struct ticket *ticket)
{
	return &ticket->daemon->config->strings[ticket->string_index];
}

static size_t chain_of(const struct string_config *string, size_t module)
{
	size_t chain = 0;

	while (chain + 1 < string->n_chains && string->chains[chain + 1].first_module <= module)
		chain++;
	return chain;
}

static const struct afe_command *command_of(const struct ticket *ticket)
{
	if (ticket->string_index < 0 || ticket->request.chip.kind != AFE_REQUEST_COMMAND)
		return NULL;

	const struct string_config *string = string_of(ticket);
	size_t chain = chain_of(string, ticket->request.module ? ticket->request.module - 1 : 0);

	return afe_command_find(string->chains[chain].chip, ticket->request.chip.command);
}

bool module_request_changes_something(const struct ticket *ticket)
{
	const struct afe_command *command = command_of(ticket);
	enum afe_request_kind kind = ticket->request.chip.kind;

	if (kind == AFE_REQUEST_COMMAND)
		return command && !command->read_only;
	return kind != AFE_REQUEST_IDENTITY && kind != AFE_REQUEST_REGISTERS;
}

static int find_output(struct ticket *ticket)
{
	const struct string_config *string = string_of(ticket);

	for (size_t module = 0; module < string->n_modules; module++) {
		const struct chain_config *chain = &string->chains[chain_of(string, module)];
		const struct module_config *config = &chain->modules[module - chain->first_module];

		for (size_t i = 0; i < config->n_aux; i++) {
			if (strcmp(config->aux[i].name, ticket->output) != 0)
				continue;
			ticket->request.module = (unsigned)module + 1;
			ticket->request.chip.aux = i;
			return 0;
		}
	}
	return error_set(&ticket->error, -EINVAL, "string %s has no auxiliary pin named \"%s\"", string->name,
			 ticket->output);
}

static int choose_modules(struct ticket *ticket)
{
	const struct string_config *string = string_of(ticket);
	const struct afe_command *command = command_of(ticket);
	struct request *request = &ticket->request;
	bool one_only = request->chip.kind == AFE_REQUEST_I2C || (command && command->warning);
	int r = request->chip.kind == AFE_REQUEST_SET_OUTPUT ? find_output(ticket) : 0;

	if (r < 0)
		return r;
	if (request->module > string->n_modules)
		return error_set(&ticket->error, -EINVAL, "string %s has only %zu modules", string->name,
				 string->n_modules);
	if (one_only && !request->module && string->n_modules > 1)
		return error_set(&ticket->error, -EINVAL, "this is done to one module at a time, so name it");

	ticket->next_module = request->module ? request->module - 1 : 0;
	ticket->end_module = request->module ? request->module : string->n_modules;
	return 0;
}

static bool needs_open_switch(const struct ticket *ticket)
{
	const struct afe_request *request = &ticket->request.chip;
	const struct string_config *string = string_of(ticket);
	bool disturbs = request->kind == AFE_REQUEST_SLEEP;

	for (size_t i = ticket->next_module; request->kind == AFE_REQUEST_COMMAND && i < ticket->end_module; i++) {
		const struct afe_command *command =
			afe_command_find(string->chains[chain_of(string, i)].chip, request->command);

		disturbs |= command && command->needs_open_switch;
	}
	return disturbs && string->switching.type != SWITCH_NONE;
}

static struct worker *worker_of(const struct ticket *ticket, size_t chain)
{
	const struct crew_member *member = ticket->daemon->crew.members;

	while (member->string != (size_t)ticket->string_index || member->chain != chain)
		member++;
	return member->worker;
}

static bool is_taken(const struct daemon *daemon, const struct worker *worker)
{
	for (const struct ticket *other = daemon->tickets; other; other = other->next)
		if (other->worker == worker)
			return true;
	return false;
}

/* Gives the worker of the next module its share of the modules that are left. */
static int hand_over(struct ticket *ticket)
{
	const struct afe_request *request = &ticket->request.chip;
	size_t index = chain_of(string_of(ticket), ticket->next_module);
	const struct chain_config *chain = &string_of(ticket)->chains[index];
	struct worker *worker = worker_of(ticket, index);
	size_t end_module = MIN(ticket->end_module, chain->first_module + chain->n_modules);
	bool whole_chain = request->kind == AFE_REQUEST_SLEEP || request->kind == AFE_REQUEST_WAKE ||
			   (request->kind == AFE_REQUEST_COMMAND && !request->command[0]);

	if (is_taken(ticket->daemon, worker))
		return error_set(&ticket->error, -EBUSY, "the chain is busy with another request; try again");

	ticket->job = (struct chain_job){ .request = *request, .report = &ticket->report };
	ticket->job.request.module = ticket->next_module - chain->first_module;
	ticket->job.last_module = whole_chain ? ticket->job.request.module : end_module - 1 - chain->first_module;
	ticket->next_module = end_module;
	ticket->worker = worker;
	worker_assign(worker, &ticket->job);
	return 0;
}

/* Only the control loop knows that a switch is open and will stay so. Its answer comes back with the ticket. */
static void order_hold(struct ticket *ticket, enum order_kind kind)
{
	if (!service_order(ticket->daemon, &(struct order){ kind, ticket, .string = (size_t)ticket->string_index }))
		ticket_fail(ticket, -EBUSY, "the control loop has too much to do; try again");
}

static void finish(struct ticket *ticket)
{
	if (ticket->holds_switch)
		order_hold(ticket, ORDER_RELEASE_HOLD);
	else
		ticket_finish(ticket);
}

static void go_on(struct ticket *ticket)
{
	ticket->result = hand_over(ticket);
	if (ticket->result < 0)
		finish(ticket);
}

void module_request_start(struct ticket *ticket)
{
	if (ticket->string_index < 0 && ticket->daemon->config->n_strings > 1) {
		ticket_fail(ticket, -EINVAL, "the pack has several strings, so name one");
		return;
	}

	ticket->string_index = MAX(ticket->string_index, 0);
	ticket->result = choose_modules(ticket);
	if (ticket->result < 0)
		ticket_finish(ticket);
	else if (needs_open_switch(ticket))
		order_hold(ticket, ORDER_HOLD_OPEN);
	else
		go_on(ticket);
}

void module_request_take_answer(struct ticket *ticket, const struct command_result *result)
{
	if (ticket->holds_switch) {
		ticket_finish(ticket);
	} else if (result->result < 0) {
		ticket_fail(ticket, result->result,
			    "that would leave string %s unprotected; run `bmsctl disconnect` first",
			    string_of(ticket)->name);
	} else {
		ticket->holds_switch = true;
		go_on(ticket);
	}
}

void module_request_advance(struct ticket *ticket)
{
	const char *cause = ticket->job.error.text[0] ? ticket->job.error.text : strerror(-ticket->job.result);

	ticket->worker = NULL;
	ticket->result = MIN(ticket->job.result, 0);
	if (ticket->result >= 0 && ticket->next_module < ticket->end_module) {
		go_on(ticket);
		return;
	}

	error_set(&ticket->error, 0, "%s", ticket->result < 0 ? cause : "done");
	finish(ticket);
}

/* The subcommands that reach the monitor chips through the daemon. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/afe.h"
#include "ctl/arguments.h"
#include "ctl/client.h"
#include "ctl/output.h"

#define PLACE (OPTION_STRING | OPTION_MODULE)
#define PLACE_USAGE "[--module N] [--string NAME]"
/* A long chain answers module by module, between scans. */
#define CHIP_TIMEOUT_US (600 * US_PER_S)
#define WIDEST_COLUMN 28

extern const struct ctl_command identity_command, registers_command, self_test_command, output_command, sleep_command,
	wake_command, i2c_command, chip_command;

struct session {
	struct client client;
	struct selection selection;
	struct arguments arguments;
	cJSON *answer, *rows;
};

static void session_done(struct session *session)
{
	client_close(&session->client);
	selection_done(&session->selection);
	cJSON_Delete(session->answer);
}

static int choose_strings(struct session *session, const struct ctl_options *options, bool only_one)
{
	session->client = (struct client){ options->user };
	if (client_select(&session->client, session->arguments.string, only_one || session->arguments.module,
			  &session->selection) < 0)
		return client_complain(&session->client);

	session->client.timeout_us = CHIP_TIMEOUT_US;
	session->answer = cJSON_CreateObject();
	cJSON_AddBoolToObject(session->answer, "simulated", member_flag(session->selection.state, "simulated"));
	return 0;
}

static void add_rows(struct session *session, size_t string, sd_bus_message *reply)
{
	const char *name, *value, *detail;
	uint32_t module;

	if (!session->rows)
		session->rows = cJSON_AddArrayToObject(session->answer, "rows");
	sd_bus_message_enter_container(reply, 'a', "(usss)");
	while (sd_bus_message_read(reply, "(usss)", &module, &name, &value, &detail) > 0) {
		cJSON *row = cJSON_CreateObject();

		cJSON_AddStringToObject(row, "string", selection_name(&session->selection, string));
		cJSON_AddNumberToObject(row, "module", module);
		cJSON_AddStringToObject(row, "name", name);
		cJSON_AddStringToObject(row, "value", value);
		cJSON_AddStringToObject(row, "detail", detail);
		cJSON_AddItemToArray(session->rows, row);
	}
}

static int column_width(const cJSON *rows, const char *key)
{
	size_t width = 0;

	for (const cJSON *row = rows->child; row; row = row->next)
		width = MAX(width, strlen(member_text(row, key)));
	return (int)MIN(width, WIDEST_COLUMN);
}

static int print_rows(const struct session *session, const struct ctl_options *options)
{
	if (options->json || !session->rows)
		return print_json(session->answer);

	int name_width = column_width(session->rows, "name"), value_width = column_width(session->rows, "value");

	for (const cJSON *row = session->rows->child, *last = NULL; row; last = row, row = row->next) {
		if (!last || member_number(row, "module") != member_number(last, "module") ||
		    strcmp(member_text(row, "string"), member_text(last, "string")) != 0)
			printf("%sString %s, module %.0f%s\n", last ? "\n" : "", member_text(row, "string"),
			       member_number(row, "module"), simulated_mark(session->answer));

		int indent = printf("  %-*s  %-*s  ", name_width, member_text(row, "name"), value_width,
				    member_text(row, "value"));

		print_wrapped(member_text(row, "detail"), indent);
	}
	if (!session->rows->child)
		puts(session->arguments.n_words > 0 ? "Done." : "Nothing to list.");
	return EX_OK;
}

/* For the methods that take only a module. Without an `outcome` to print, they return rows. */
static int ask_modules(struct session *session, const struct ctl_command *command, const char *method,
		       const char *outcome, const struct ctl_options *options, int argc, char **argv)
{
	int status = arguments_parse(&(struct syntax){ command, PLACE }, argc, argv, &session->arguments);

	if (status == 0)
		status = choose_strings(session, options, false);
	if (status)
		return status;

	for (size_t string = session->selection.first; string <= session->selection.last; string++) {
		CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;

		if (client_call(&session->client, string, method, &reply, "u", session->arguments.module) < 0)
			return client_complain(&session->client);
		if (!outcome)
			add_rows(session, string, reply);
	}
	return outcome ? print_done(options, outcome) : print_rows(session, options);
}

#define SESSION CLEANUP(session_done) struct session session = { 0 }

static int run_identity(const struct ctl_options *options, int argc, char **argv)
{
	SESSION;

	return ask_modules(&session, &identity_command, "ReadIdentity", NULL, options, argc, argv);
}

static int run_registers(const struct ctl_options *options, int argc, char **argv)
{
	SESSION;

	return ask_modules(&session, &registers_command, "ReadRegisters", NULL, options, argc, argv);
}

static int run_sleep(const struct ctl_options *options, int argc, char **argv)
{
	SESSION;

	return ask_modules(&session, &sleep_command, "Sleep", "The chips are asleep.", options, argc, argv);
}

static int run_wake(const struct ctl_options *options, int argc, char **argv)
{
	SESSION;

	return ask_modules(&session, &wake_command, "Wake", "Waking the chips.", options, argc, argv);
}

static int run_self_test(const struct ctl_options *options, int argc, char **argv)
{
	SESSION;
	int status = ask_modules(&session, &self_test_command, "SelfTest", NULL, options, argc, argv);
	int n_failed = 0;
	const cJSON *row;

	if (status)
		return status;
	cJSON_ArrayForEach(row, session.rows)
	{
		n_failed += strcmp(member_text(row, "value"), "fail") == 0;
	}
	if (n_failed > 0)
		return complain(EXIT_FAILURE, "%d of %d tests failed", n_failed, cJSON_GetArraySize(session.rows));
	return EX_OK;
}

static int run_output(const struct ctl_options *options, int argc, char **argv)
{
	SESSION;
	int status = arguments_parse(&(struct syntax){ &output_command, OPTION_STRING, 2, 2 }, argc, argv,
				     &session.arguments);

	if (status)
		return status;

	const char *level = session.arguments.words[1];
	bool on = strcmp(level, "on") == 0 || strcmp(level, "1") == 0;

	if (!on && strcmp(level, "off") != 0 && strcmp(level, "0") != 0)
		return complain(EX_USAGE, "the level is on or off, not \"%s\"", level);
	status = choose_strings(&session, options, true);
	if (status)
		return status;
	if (client_call(&session.client, session.selection.first, "SetOutput", NULL, "sb", session.arguments.words[0],
			on) < 0)
		return client_complain(&session.client);
	return print_done(options, on ? "The output is on." : "The output is off.");
}

static int parse_transfer(const struct arguments *arguments, struct afe_i2c_request *transfer)
{
	uint64_t number = 0;
	int status = arguments_number("ADDRESS", arguments->words[0], 0, 0x7f, &number);

	transfer->address = (uint8_t)number;
	for (int i = 1; status == 0 && i < arguments->n_words; i++) {
		status = arguments_number("a BYTE", arguments->words[i], 0, UINT8_MAX, &number);
		transfer->write[transfer->write_size++] = (uint8_t)number;
	}
	return status;
}

static int print_data(struct session *session, const struct ctl_options *options, sd_bus_message *reply)
{
	cJSON *array = cJSON_AddArrayToObject(session->answer, "data");
	const void *data = NULL;
	size_t size = 0;

	sd_bus_message_read_array(reply, 'y', &data, &size);
	for (const uint8_t *byte = data; size > 0; byte++, size--) {
		cJSON_AddItemToArray(array, cJSON_CreateNumber(*byte));
		if (!options->json)
			printf("0x%02x%c", *byte, size > 1 ? ' ' : '\n');
	}
	return options->json ? print_json(session->answer) : EX_OK;
}

static int run_i2c(const struct ctl_options *options, int argc, char **argv)
{
	static const struct syntax syntax = { &i2c_command, PLACE | OPTION_READ, 1, 1 + AFE_I2C_MAX_SIZE };
	SESSION;
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *call = NULL;
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
	struct afe_i2c_request transfer = { 0 };
	int status = arguments_parse(&syntax, argc, argv, &session.arguments);

	if (status == 0)
		status = parse_transfer(&session.arguments, &transfer);
	if (status == 0)
		status = choose_strings(&session, options, true);
	if (status)
		return status;

	if (client_new_call(&session.client, session.selection.first, "I2cTransfer", &call) < 0)
		return client_complain(&session.client);
	if (sd_bus_message_append(call, "uy", session.arguments.module, transfer.address) < 0 ||
	    sd_bus_message_append_array(call, 'y', transfer.write, transfer.write_size) < 0 ||
	    sd_bus_message_append(call, "u", session.arguments.read_size) < 0)
		return complain(EX_OSERR, "out of memory");
	if (client_send(&session.client, call, &reply) < 0)
		return client_complain(&session.client);
	return print_data(&session, options, reply);
}

static int run_chip(const struct ctl_options *options, int argc, char **argv)
{
	static const struct syntax syntax = { &chip_command, PLACE | OPTION_CONFIRM, 0, INT_MAX };
	SESSION;
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
	const struct arguments *arguments = &session.arguments;
	struct afe_request request;
	int status = arguments_parse(&syntax, argc, argv, &session.arguments);

	if (status == 0)
		status = arguments_join(arguments->words + 1, arguments->n_words - 1, request.arguments,
					sizeof(request.arguments));
	if (status == 0)
		status = choose_strings(&session, options, true);
	if (status)
		return status;

	if (client_call(&session.client, session.selection.first, "ChipCommand", &reply, "ussb", arguments->module,
			arguments->n_words > 0 ? arguments->words[0] : "", request.arguments, arguments->confirm) < 0)
		return client_complain(&session.client);
	add_rows(&session, session.selection.first, reply);
	return print_rows(&session, options);
}

const struct ctl_command identity_command = { "identity", PLACE_USAGE, "Show each chip's type and serial number",
					      run_identity };
const struct ctl_command registers_command = { "registers", PLACE_USAGE, "Read and decode the chips' registers",
					       run_registers };
const struct ctl_command self_test_command = { "self-test", PLACE_USAGE, "Run the chips' diagnostics", run_self_test };
const struct ctl_command output_command = { "output", "NAME on|off [--string NAME]", "Set an auxiliary output",
					    run_output };
const struct ctl_command sleep_command = { "sleep", PLACE_USAGE, "Put the chips to sleep", run_sleep };
const struct ctl_command wake_command = { "wake", PLACE_USAGE, "Wake the chips", run_wake };
const struct ctl_command i2c_command = { "i2c", "ADDRESS [BYTE...] [--read N] " PLACE_USAGE,
					 "Write and read through a chip's I2C master", run_i2c };
const struct ctl_command chip_command = { "chip", "[COMMAND [ARGUMENT...]] [--confirm] " PLACE_USAGE,
					  "Run a command that only this chip has, or list them", run_chip };

/* The methods that become requests to the daemon. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/utf8.h"
#include "publish/dbus.h"
#include "publish/mqtt_command.h"

#define ROWS "a(usss)"
/* Anyone may ask for a black box, and must not be able to crowd out a command by it. */
#define MAX_BLACK_BOX_CALLS 4

typedef int (*result_writer)(sd_bus_message *answer, const struct reply *reply);

/* For the caller to free. One bad byte would make sd-bus refuse the whole message. */
static char *clean_copy(const char *text)
{
	char *copy = strdup(text);

	if (copy)
		utf8_sanitise(copy, true);
	return copy;
}

static int append_clean(sd_bus_message *answer, const char *text)
{
	char *clean = clean_copy(text);
	int r = clean ? sd_bus_message_append(answer, "s", clean) : -ENOMEM;

	free(clean);
	return r;
}

static int append_text(sd_bus_message *answer, const struct reply *reply)
{
	return append_clean(answer, reply->text);
}

static int append_row(sd_bus_message *answer, const struct report_row *row)
{
	const char *const texts[] = { row->name, row->value, row->detail };
	int r = sd_bus_message_open_container(answer, 'r', "usss");

	if (r >= 0)
		r = sd_bus_message_append(answer, "u", row->module);
	for (size_t i = 0; r >= 0 && i < ARRAY_SIZE(texts); i++)
		r = append_clean(answer, texts[i]);
	return r < 0 ? r : sd_bus_message_close_container(answer);
}

static int append_rows(sd_bus_message *answer, const struct reply *reply)
{
	const struct report *report = reply->report;
	/* A self-test with rows missing must not pass for a clean one. */
	int r = report && report->truncated ? -ENOMEM : sd_bus_message_open_container(answer, 'a', "(usss)");

	for (size_t i = 0; r >= 0 && report && i < report->n_rows; i++)
		r = append_row(answer, &report->rows[i]);
	return r < 0 ? r : sd_bus_message_close_container(answer);
}

static int append_i2c_data(sd_bus_message *answer, const struct reply *reply)
{
	const char *hex = reply->report && reply->report->n_rows ? reply->report->rows[0].value : "";
	uint8_t data[AFE_I2C_MAX_SIZE];
	size_t size = MIN(strlen(hex) / 2, sizeof(data));

	for (size_t i = 0; i < size; i++)
		data[i] = (uint8_t)strtoul((char[]){ hex[2 * i], hex[2 * i + 1], '\0' }, NULL, 16);
	return sd_bus_message_append_array(answer, 'y', data, size);
}

static const char *error_name(int result)
{
	switch (result) {
	case -EINVAL:
		return SD_BUS_ERROR_INVALID_ARGS;
	case -EOPNOTSUPP:
		return SD_BUS_ERROR_NOT_SUPPORTED;
	case -EPERM:
		return BMSD_ERROR_REFUSED;
	case -EBUSY:
		return BMSD_ERROR_BUSY;
	case -ENOENT:
		return BMSD_ERROR_NOT_FOUND;
	default:
		return SD_BUS_ERROR_FAILED;
	}
}

static int send_failure(struct dbus_call *call, const struct reply *reply)
{
	char *text = clean_copy(reply->text);
	int r = text ? sd_bus_reply_method_errorf(call->message, error_name(reply->result), "%s", text) : -ENOMEM;

	free(text);
	return r;
}

static int send_success(struct dbus_call *call, const struct reply *reply)
{
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *answer = NULL;
	int r = sd_bus_message_new_method_return(call->message, &answer);

	if (r >= 0 && call->append_result)
		r = call->append_result(answer, reply);
	return r < 0 ? r : sd_bus_send(NULL, answer, NULL);
}

static void release(struct dbus_call *call)
{
	call->lookup = sd_bus_slot_unref(call->lookup);
	call->message = sd_bus_message_unref(call->message);
}

static void on_reply(void *userdata, const struct reply *reply)
{
	struct dbus_call *call = userdata;
	int r = reply->result < 0 ? send_failure(call, reply) : send_success(call, reply);

	if (r < 0)
		sd_bus_reply_method_errno(call->message, r, NULL);
	release(call);
}

void dbus_calls_abandon(struct dbus *dbus)
{
	for (size_t i = 0; i < DBUS_MAX_CALLS; i++)
		if (dbus->calls[i].lookup)
			release(&dbus->calls[i]);
}

static int read_credentials(sd_bus_message *message, uint32_t *uid, uint32_t *pid)
{
	int r = sd_bus_message_enter_container(message, 'a', "{sv}");

	while (r > 0 && (r = sd_bus_message_enter_container(message, 'e', "sv")) > 0) {
		const char *key = "";

		sd_bus_message_read(message, "s", &key);
		if (strcmp(key, "UnixUserID") == 0)
			sd_bus_message_read(message, "v", "u", uid);
		else if (strcmp(key, "ProcessID") == 0)
			sd_bus_message_read(message, "v", "u", pid);
		else
			sd_bus_message_skip(message, "v");
		r = sd_bus_message_exit_container(message);
	}
	return r;
}

static int on_credentials(sd_bus_message *message, void *userdata, sd_bus_error *error UNUSED)
{
	struct dbus_call *call = userdata;
	struct publish_host *host = call->dbus->host;
	char *sender = call->request.sender;
	const char *bus_name = sd_bus_message_get_sender(call->message);
	uint32_t uid = UINT32_MAX, pid = 0;

	/* A sender that has left already is known only by its bus name. The policy let it through, so it is obeyed. */
	if (read_credentials(message, &uid, &pid) < 0 || uid == UINT32_MAX)
		snprintf(sender, sizeof(call->request.sender), "dbus %s", bus_name);
	else
		snprintf(sender, sizeof(call->request.sender), "dbus uid %" PRIu32 " pid %" PRIu32, uid, pid);

	call->lookup = sd_bus_slot_unref(call->lookup);
	host->submit(host, &call->request, on_reply, call);
	return 0;
}

static struct dbus_call *free_call(struct dbus *dbus, enum request_kind kind)
{
	size_t usable = kind == REQUEST_BLACK_BOX ? MAX_BLACK_BOX_CALLS : DBUS_MAX_CALLS;

	if (kind == REQUEST_BLACK_BOX && dbus_congested(dbus))
		return NULL;
	while (usable-- > 0)
		if (!dbus->calls[usable].message)
			return &dbus->calls[usable];
	return NULL;
}

static int begin(sd_bus_message *message, struct dbus_object *object, const struct request *request,
		 result_writer append_result, sd_bus_error *error)
{
	struct dbus *dbus = object->dbus;
	struct dbus_call *call = free_call(dbus, request->kind);

	if (!call)
		return sd_bus_error_set(error, BMSD_ERROR_BUSY, "too many requests are under way; try again");

	*call = (struct dbus_call){ .dbus = dbus, .request = *request, .append_result = append_result };
	if (object->string >= 0) {
		snprintf(call->string, sizeof(call->string), "%s",
			 dbus->host->config(dbus->host)->strings[object->string].name);
		call->request.string = call->string;
	}

	int r = sd_bus_call_method_async(dbus->bus, &call->lookup, "org.freedesktop.DBus", "/org/freedesktop/DBus",
					 "org.freedesktop.DBus", "GetConnectionCredentials", on_credentials, call, "s",
					 sd_bus_message_get_sender(message));
	if (r < 0)
		return r;

	call->message = sd_bus_message_ref(message);
	return 1;
}

static int check_length(const char *what, const char *text, size_t size, sd_bus_error *error)
{
	if (strnlen(text, size) < size)
		return 0;
	return sd_bus_error_setf(error, SD_BUS_ERROR_INVALID_ARGS, "%s can be at most %zu bytes long", what, size - 1);
}

static int switch_command(sd_bus_message *message, void *object, enum command_kind kind, sd_bus_error *error)
{
	return begin(message, object, &(struct request){ REQUEST_COMMAND, .command.kind = kind }, NULL, error);
}

static int connect_strings(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return switch_command(message, object, COMMAND_CONNECT, error);
}

static int disconnect_strings(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return switch_command(message, object, COMMAND_DISCONNECT, error);
}

static int clear_faults(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return switch_command(message, object, COMMAND_CLEAR_FAULTS, error);
}

static int reload(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return begin(message, object, &(struct request){ REQUEST_RELOAD }, NULL, error);
}

static int simulate(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_SIMULATE };
	int r = sd_bus_message_read(message, "s", &request.text);

	if (r >= 0)
		r = check_length("a line for the simulator", request.text, DBUS_TEXT_SIZE, error);
	return r < 0 ? r : begin(message, object, &request, append_text, error);
}

static int get_black_box(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_BLACK_BOX };
	int r = sd_bus_message_read(message, "t", &request.seq);

	return r < 0 ? r : begin(message, object, &request, append_text, error);
}

static int balance(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_COMMAND, .command.kind = COMMAND_BALANCE };
	const char *mode;
	int r = sd_bus_message_read(message, "suu", &mode, &request.command.cell, &request.command.duration_s);

	if (r >= 0 && !balance_mode_parse(mode, &request.command.balance))
		r = sd_bus_error_set(error, SD_BUS_ERROR_INVALID_ARGS, "the mode is on, off or auto");
	if (request.command.duration_s == 0)
		request.command.duration_s = BMSD_DEFAULT_BALANCE_S;
	return r < 0 ? r : begin(message, object, &request, NULL, error);
}

static int module_request(sd_bus_message *message, void *object, enum afe_request_kind kind, sd_bus_error *error)
{
	struct request request = { REQUEST_MODULE, .chip.kind = kind };
	bool has_rows = kind != AFE_REQUEST_SLEEP && kind != AFE_REQUEST_WAKE;
	int r = sd_bus_message_read(message, "u", &request.module);

	return r < 0 ? r : begin(message, object, &request, has_rows ? append_rows : NULL, error);
}

static int identity(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_IDENTITY, error);
}

static int registers(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_REGISTERS, error);
}

static int self_test(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_SELF_TEST, error);
}

static int sleep_chips(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_SLEEP, error);
}

static int wake_chips(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_WAKE, error);
}

static int set_output(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_MODULE, .chip.kind = AFE_REQUEST_SET_OUTPUT };
	int level = 0;
	int r = sd_bus_message_read(message, "sb", &request.output, &level);

	if (r >= 0)
		r = check_length("an output's name", request.output, sizeof((struct aux_config){ 0 }.name), error);
	request.chip.level = level;
	return r < 0 ? r : begin(message, object, &request, NULL, error);
}

static int i2c_transfer(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_MODULE, .chip.kind = AFE_REQUEST_I2C };
	struct afe_i2c_request *i2c = &request.chip.i2c;
	const void *data = NULL;
	uint32_t read_size = 0;
	int r = sd_bus_message_read(message, "uy", &request.module, &i2c->address);

	if (r >= 0)
		r = sd_bus_message_read_array(message, 'y', &data, &i2c->write_size);
	if (r >= 0)
		r = sd_bus_message_read(message, "u", &read_size);
	if (r < 0)
		return r;
	if (i2c->write_size > AFE_I2C_MAX_SIZE || read_size > AFE_I2C_MAX_SIZE)
		return sd_bus_error_setf(error, SD_BUS_ERROR_INVALID_ARGS,
					 "an I2C transfer holds at most %d bytes each way", AFE_I2C_MAX_SIZE);

	if (i2c->write_size > 0)
		memcpy(i2c->write, data, i2c->write_size);
	i2c->read_size = read_size;
	return begin(message, object, &request, append_i2c_data, error);
}

static int chip_command(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_MODULE, .chip.kind = AFE_REQUEST_COMMAND };
	struct afe_request *chip = &request.chip;
	const char *name, *arguments;
	int confirmed;
	int r = sd_bus_message_read(message, "ussb", &request.module, &name, &arguments, &confirmed);

	if (r >= 0)
		r = check_length("a command's name", name, sizeof(chip->command), error);
	if (r >= 0)
		r = check_length("a command's arguments", arguments, sizeof(chip->arguments), error);
	if (r < 0)
		return r;

	snprintf(chip->command, sizeof(chip->command), "%s", name);
	snprintf(chip->arguments, sizeof(chip->arguments), "%s", arguments);
	chip->confirmed = confirmed;
	return begin(message, object, &request, append_rows, error);
}

#define SWITCH_METHODS \
	DBUS_METHOD("Connect", "", "", "", "", connect_strings), \
		DBUS_METHOD("Disconnect", "", "", "", "", disconnect_strings), \
		DBUS_METHOD("ClearFaults", "", "", "", "", clear_faults)

const sd_bus_vtable dbus_pack_commands[] = {
	SD_BUS_VTABLE_START(0),
	SWITCH_METHODS,
	DBUS_METHOD("Reload", "", "", "", "", reload),
	DBUS_METHOD("Simulate", "s", "line\0", "s", "output\0", simulate),
	DBUS_METHOD("GetBlackBox", "t", "seq\0", "s", "csv\0", get_black_box),
	SD_BUS_VTABLE_END,
};

const sd_bus_vtable dbus_string_commands[] = {
	SD_BUS_VTABLE_START(0),
	SWITCH_METHODS,
	DBUS_METHOD("Balance", "suu", "mode\0cell\0duration_s\0", "", "", balance),
	DBUS_METHOD("ReadIdentity", "u", "module\0", ROWS, "rows\0", identity),
	DBUS_METHOD("ReadRegisters", "u", "module\0", ROWS, "rows\0", registers),
	DBUS_METHOD("SelfTest", "u", "module\0", ROWS, "rows\0", self_test),
	DBUS_METHOD("SetOutput", "sb", "name\0level\0", "", "", set_output),
	DBUS_METHOD("Sleep", "u", "module\0", "", "", sleep_chips),
	DBUS_METHOD("Wake", "u", "module\0", "", "", wake_chips),
	DBUS_METHOD("I2cTransfer", "uyayu", "module\0address\0write\0read_size\0", "ay", "read\0", i2c_transfer),
	DBUS_METHOD("ChipCommand", "ussb", "module\0name\0arguments\0confirmed\0", ROWS, "rows\0", chip_command),
	SD_BUS_VTABLE_END,
};

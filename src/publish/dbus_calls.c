/* The life of a method call that becomes a request: finding its sender, submitting it, and answering. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/utf8.h"
#include "publish/dbus.h"

/* Anyone may ask for a black box, and must not be able to crowd out a command by it. */
#define MAX_BLACK_BOX_CALLS 4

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

int dbus_append_text(sd_bus_message *answer, const struct reply *reply)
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

int dbus_append_rows(sd_bus_message *answer, const struct reply *reply)
{
	const struct report *report = reply->report;
	/* A self-test with rows missing must not pass for a clean one. */
	int r = report && report->truncated ? -ENOMEM : sd_bus_message_open_container(answer, 'a', "(usss)");

	for (size_t i = 0; r >= 0 && report && i < report->n_rows; i++)
		r = append_row(answer, &report->rows[i]);
	return r < 0 ? r : sd_bus_message_close_container(answer);
}

int dbus_append_i2c_data(sd_bus_message *answer, const struct reply *reply)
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

int dbus_call_begin(sd_bus_message *message, struct dbus_object *object, const struct request *request,
		    dbus_result_writer append_result, sd_bus_error *error)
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

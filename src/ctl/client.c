#include "ctl/client.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/config.h"
#include "bmsd/text.h"
#include "ctl/output.h"

const cJSON *member(const cJSON *object, const char *key)
{
	return cJSON_GetObjectItemCaseSensitive(object, key);
}

double member_number(const cJSON *object, const char *key)
{
	return cJSON_GetNumberValue(member(object, key));
}

const char *member_text(const cJSON *object, const char *key)
{
	const char *text = cJSON_GetStringValue(member(object, key));

	return text ? text : "";
}

bool member_flag(const cJSON *object, const char *key)
{
	return cJSON_IsTrue(member(object, key));
}

PRINTF_LIKE(4, 5) static int fail(struct client *client, int result, int status, const char *format, ...)
{
	va_list arguments;

	free(client->problem);
	va_start(arguments, format);
	if (vasprintf(&client->problem, format, arguments) < 0)
		client->problem = NULL;
	va_end(arguments);
	client->status = status;
	return result;
}

int client_complain(const struct client *client)
{
	return complain(client->status, "%s", client->problem ? client->problem : "out of memory");
}

void client_close(struct client *client)
{
	client->bus = sd_bus_close_unref(client->bus);
	free(client->problem);
	client->problem = NULL;
}

static int fail_on_bus(struct client *client, int result)
{
	return fail(client, result, EX_UNAVAILABLE, "cannot reach bmsd: no connection to the %s bus (%s); %s",
		    client->user ? "session" : "system", result == -ENOMEDIUM ? "no address is set" : strerror(-result),
		    client->user ? "without --user, bmsctl uses the system bus" : "--user selects the session bus");
}

static int explain(struct client *client, int result, const sd_bus_error *error)
{
	if (sd_bus_error_has_names(error, SD_BUS_ERROR_SERVICE_UNKNOWN, SD_BUS_ERROR_NAME_HAS_NO_OWNER))
		return fail(client, result, EX_UNAVAILABLE, "bmsd is not running on the %s",
			    client->user
				    ? "session bus; start it with --dbus session, or leave out --user"
				    : "system bus; see `systemctl status bmsd`, or add --user for the session bus");
	if (sd_bus_error_has_name(error, SD_BUS_ERROR_ACCESS_DENIED))
		return fail(client, result, EX_NOPERM, "not allowed: only root and the group bmsd may command bmsd");
	if (sd_bus_error_has_names(error, SD_BUS_ERROR_NO_REPLY, SD_BUS_ERROR_TIMEOUT))
		return fail(client, result, EX_UNAVAILABLE, "bmsd did not answer");
	if (!sd_bus_error_is_set(error) || sd_bus_is_open(client->bus) <= 0)
		return fail_on_bus(client, result);
	return fail(client, result, EXIT_FAILURE, "%s", error->message ? error->message : error->name);
}

int client_new_call(struct client *client, size_t string, const char *method, sd_bus_message **ret)
{
	char path[BMSD_OBJECT_PATH_SIZE] = BMSD_PACK_PATH;
	int r = 0;

	if (client->bus && sd_bus_is_open(client->bus) <= 0)
		client->bus = sd_bus_close_unref(client->bus);
	if (!client->bus)
		r = client->user ? sd_bus_open_user(&client->bus) : sd_bus_open_system(&client->bus);
	if (string > 0)
		snprintf(path, sizeof(path), BMSD_STRING_PATH_FORMAT, string);
	if (r >= 0)
		r = sd_bus_message_new_method_call(client->bus, ret, BMSD_BUS_NAME, path,
						   string > 0 ? BMSD_STRING_INTERFACE : BMSD_PACK_INTERFACE, method);
	return r < 0 ? fail_on_bus(client, r) : 0;
}

int client_send(struct client *client, sd_bus_message *call, sd_bus_message **reply)
{
	CLEANUP(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
	int r = sd_bus_call(client->bus, call, client->timeout_us, &error, reply);

	if (r < 0)
		return explain(client, r, &error);

	/* The bus greets each connection with a signal, which would stay queued for ever. */
	while (sd_bus_process(client->bus, NULL) > 0)
		continue;
	return 0;
}

static int call_with(struct client *client, size_t string, const char *method, sd_bus_message **reply,
		     const char *types, va_list arguments)
{
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *call = NULL;
	int r = client_new_call(client, string, method, &call);

	if (r < 0)
		return r;
	r = sd_bus_message_appendv(call, types, arguments);
	if (r < 0)
		return fail(client, r, EX_USAGE, "an argument is not UTF-8 text");
	return client_send(client, call, reply);
}

int client_call(struct client *client, size_t string, const char *method, sd_bus_message **reply, const char *types,
		...)
{
	va_list arguments;

	va_start(arguments, types);
	int r = call_with(client, string, method, reply, types, arguments);
	va_end(arguments);
	return r;
}

int client_json(struct client *client, const char *method, cJSON **ret, const char *types, ...)
{
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
	const char *text;
	va_list arguments;

	va_start(arguments, types);
	int r = call_with(client, 0, method, &reply, types, arguments);
	va_end(arguments);
	if (r < 0)
		return r;

	cJSON *json = sd_bus_message_read(reply, "s", &text) > 0 ? cJSON_Parse(text) : NULL;

	if (!json)
		return fail(client, -EBADMSG, EX_PROTOCOL, "the answer to %s is not JSON", method);
	*ret = json;
	return 0;
}

const char *selection_name(const struct selection *selection, size_t string)
{
	return member_text(cJSON_GetArrayItem(member(selection->state, "strings"), (int)string - 1), "name");
}

int client_select(struct client *client, const char *name, bool only_one, struct selection *ret)
{
	char names[PACK_MAX_STRINGS * (NAME_SIZE + 2)] = "";
	int r = client_json(client, "GetState", &ret->state, "");

	if (r < 0)
		return r;

	ret->first = 1;
	ret->last = (size_t)cJSON_GetArraySize(member(ret->state, "strings"));
	for (size_t i = ret->first; i <= ret->last; i++) {
		if (name && strcmp(name, selection_name(ret, i)) == 0) {
			ret->first = ret->last = i;
			return 0;
		}
		text_append(names, sizeof(names), "%s%s", i > 1 ? ", " : "", selection_name(ret, i));
	}
	if (name)
		return fail(client, -ENOENT, EX_USAGE, "there is no string \"%s\"; the pack has: %s", name, names);
	if (only_one && ret->last > 1)
		return fail(client, -EINVAL, EX_USAGE, "add --string with one of: %s", names);
	return 0;
}

void selection_done(struct selection *selection)
{
	cJSON_Delete(selection->state);
}

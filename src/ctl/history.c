/* bmsctl events and bmsctl blackbox. */
#include <sysexits.h>

#include "ctl/arguments.h"
#include "ctl/client.h"
#include "ctl/output.h"

#define DEFAULT_EVENTS 50

extern const struct ctl_command events_command, blackbox_command;

static void print_events(const cJSON *answer)
{
	const cJSON *event;

	printf("%6s %-19s %-7s Event%s\n", "Seq", "Time", "Level", simulated_mark(answer));
	cJSON_ArrayForEach(event, member(answer, "events"))
	{
		int indent = printf("%6.0f %-19s %-7s ", member_number(event, "seq"),
				    local_time(member_text(event, "time")).text, member_text(event, "level"));

		print_wrapped(member_text(event, "message"), indent);
	}
}

/* For more than one call returns: pages through the whole log, and keeps its end. */
static int fetch_many(struct client *client, uint32_t count, cJSON **ret)
{
	int r = client_json(client, "GetEvents", ret, "tu", UINT64_C(0), 0);
	cJSON *all = cJSON_GetObjectItemCaseSensitive(*ret, "events");
	uint64_t after_seq = 0;
	uint32_t kept = 0;

	for (bool more = true; r >= 0 && more;) {
		CLEANUP(json_delete) cJSON *page = NULL;

		r = client_json(client, "GetEvents", &page, "tu", after_seq, BMSD_MAX_EVENTS_PER_CALL);

		cJSON *events = cJSON_GetObjectItemCaseSensitive(page, "events"), *event;

		more = cJSON_GetArraySize(events) == BMSD_MAX_EVENTS_PER_CALL;
		while ((event = cJSON_DetachItemFromArray(events, 0))) {
			after_seq = (uint64_t)member_number(event, "seq");
			cJSON_AddItemToArray(all, event);
			if (kept == count)
				cJSON_DeleteItemFromArray(all, 0);
			else
				kept++;
		}
	}
	return r;
}

static int run_events(const struct ctl_options *options, int argc, char **argv)
{
	CLEANUP(client_close) struct client client = { options->user };
	CLEANUP(json_delete) cJSON *answer = NULL;
	struct arguments arguments;
	int status = arguments_parse(&(struct syntax){ &events_command, OPTION_COUNT }, argc, argv, &arguments);

	if (status)
		return status;

	uint32_t count = arguments.count ? arguments.count : DEFAULT_EVENTS;
	int r = count > BMSD_MAX_EVENTS_PER_CALL ? fetch_many(&client, count, &answer)
						 : client_json(&client, "GetLatestEvents", &answer, "u", count);

	if (r < 0)
		return client_complain(&client);
	if (options->json)
		return print_json(answer);

	print_events(answer);
	return EX_OK;
}

static int list_black_boxes(const struct ctl_options *options, struct client *client)
{
	CLEANUP(json_delete) cJSON *answer = NULL;
	const cJSON *box;

	if (client_json(client, "ListBlackBoxes", &answer, "") < 0)
		return client_complain(client);
	if (options->json)
		return print_json(answer);

	if (cJSON_GetArraySize(member(answer, "black_boxes")) == 0)
		printf("No black boxes: each trip saves one.%s\n", simulated_mark(answer));
	else
		printf("%6s %-19s %5s %-12s Trip%s\n", "Seq", "Time", "Scans", "String", simulated_mark(answer));
	cJSON_ArrayForEach(box, member(answer, "black_boxes"))
	{
		printf("%6.0f %-19s %5.0f %-12s %s\n", member_number(box, "seq"),
		       local_time(member_text(box, "time")).text, member_number(box, "scans"),
		       member_text(box, "string"), member_text(box, "code"));
	}
	return EX_OK;
}

static int run_blackbox(const struct ctl_options *options, int argc, char **argv)
{
	CLEANUP(client_close) struct client client = { options->user };
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
	struct arguments arguments;
	uint64_t seq = 0;
	int status = arguments_parse(&(struct syntax){ &blackbox_command, 0, 0, 1 }, argc, argv, &arguments);

	if (status == 0 && arguments.n_words > 0)
		status = arguments_number("SEQ", arguments.words[0], 1, UINT64_MAX, &seq);
	if (status)
		return status;
	if (seq == 0)
		return list_black_boxes(options, &client);
	if (client_call(&client, 0, "GetBlackBox", &reply, "t", seq) < 0)
		return client_complain(&client);
	return print_reply_text(options, reply, "csv");
}

const struct ctl_command events_command = { "events", "[--count N]", "Show the latest events", run_events };
const struct ctl_command blackbox_command = { "blackbox", "[SEQ]", "List the black boxes of trips, or print one as CSV",
					      run_blackbox };

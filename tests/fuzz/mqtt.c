/* What comes from the broker: a command, or the discovery document that an earlier run left there. */
#include <cjson/cJSON.h>

#include "bmsd/text.h"
#include "fuzz.h"
#include "publish/discovery.h"
#include "publish/mqtt_command.h"

static const char document[] = "{\"components\":{\"soc\":{\"platform\":\"sensor\",\"name\":\"Charge\"}}}";

static void seed(void)
{
	seed_text("connect");
	seed_text("{\"command\": \"balance\", \"mode\": \"off\", \"duration_s\": 0}");
	seed_text(" clear-faults\r\n");
	seed_text("{\"command\": \"disconnect\", \"string\": \"main\", \"id\": \"\\u00e9\\ud83d\\udd0b\"}");
	seed_text("{\"command\": \"balance\", \"mode\": \"on\", \"cell\": 3, \"duration_s\": 60, \"id\": 7}");
	seed_text("{\"components\":{\"soc\":{\"platform\":\"sensor\"},\"gone\":{\"platform\":\"button\",\"name\":\"a\"}"
		  "}}");
}

static cJSON *require_json(const char *text)
{
	cJSON *object = cJSON_ParseWithOpts(text, NULL, true);

	REQUIRE(cJSON_IsObject(object));
	return object;
}

static void run_command(const uint8_t *data, size_t size)
{
	struct mqtt_command parsed;
	struct error error = { "" };
	int r = mqtt_command_parse(data, size, &parsed, &error);
	CLEANUP(text_free) char *answer = mqtt_result_payload(&parsed, r, error.text, false);
	cJSON *object = require_json(answer);

	REQUIRE(is_printable(answer));
	REQUIRE((bool)cJSON_IsTrue(cJSON_GetObjectItem(object, "ok")) == (r == 0));
	cJSON_Delete(object);
	if (r < 0) {
		REQUIRE(error.text[0]);
		return;
	}
	REQUIRE(size <= MQTT_COMMAND_MAX_SIZE && parsed.name && parsed.command.duration_s > 0);
	REQUIRE(parsed.command.kind == COMMAND_BALANCE || parsed.command.cell == 0);
}

static void run_discovery(const uint8_t *data, size_t size)
{
	CLEANUP(text_free) char *previous = strndup((const char *)data, size);
	CLEANUP(text_free) char *removal = discovery_removal(previous, document);

	if (!removal)
		return;

	cJSON *object = require_json(removal);
	const cJSON *kept = cJSON_GetObjectItemCaseSensitive(cJSON_GetObjectItem(object, "components"), "soc");

	/* Whatever was on the broker, an entity that still exists is not removed. */
	REQUIRE(cJSON_HasObjectItem(kept, "name"));
	cJSON_Delete(object);
}

static void run(const uint8_t *data, size_t size)
{
	run_command(data, size);
	run_discovery(data, size);
}

const struct fuzz_target mqtt_target = { "mqtt", true, seed, run };

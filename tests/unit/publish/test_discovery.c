#include <stdlib.h>

#include "publish/discovery.h"
#include "suite.h"

static size_t count_entities(const struct config *config, size_t device)
{
	char *payload = discovery_payload(config, device, false);
	size_t count = 0;

	for (const char *at = payload; (at = strstr(at, "\"unique_id\"")); at++)
		count++;
	free(payload);
	return count;
}

static void no_topology_has_eighty_entities_by_default(void **state UNUSED)
{
	static const size_t modules[] = { 1, 4, 45, 49, 62 };

	for (size_t n_strings = 1; n_strings <= 16; n_strings++) {
		for (size_t i = 0; i < ARRAY_SIZE(modules); i++) {
			struct config *config = make_pack(n_strings, modules[i]);

			config->mqtt.allow_commands = true;
			assert_int_equal(discovery_n_devices(config), 1);
			assert_in_range(count_entities(config, 0), 20, 79);
			free_pack(config);
		}
	}
}

static void cell_entities_make_a_device_of_each_module(void **state UNUSED)
{
	struct config *config = make_pack(2, 3);
	char topic[MQTT_TOPIC_SIZE];

	config->home_assistant.cell_entities = true;
	config->mqtt.cells_period_ms = 30000;
	assert_int_equal(discovery_n_devices(config), 7);
	discovery_topic(config, 5, topic);
	assert_string_equal(topic, "homeassistant/device/bmsd_garage_s2_module_2/config");
	assert_int_equal(count_entities(config, 5), 16);

	char *payload = discovery_payload(config, 5, false);

	assert_contains(payload, "\"default_entity_id\":\"sensor.garage_string_s2_cell_15\"");
	assert_contains(payload, "\"state_topic\":\"bmsd/garage/strings/s2/cells\",\"value_template\":"
				 "\"{{ value_json.voltages_v[14] }}\",\"expire_after\":90");
	free(payload);
	free_pack(config);
}

static void only_this_packs_topics_count_as_its_own(void **state UNUSED)
{
	struct config *config = make_pack(1, 1);

	assert_true(discovery_topic_is_own(config, "other/prefix/device/bmsd_garage/config"));
	assert_true(discovery_topic_is_own(config, "homeassistant/device/bmsd_garage_old_module_9/config"));
	assert_false(discovery_topic_is_own(config, "homeassistant/device/bmsd_garage_2/config"));
	assert_false(discovery_topic_is_own(config, "homeassistant/device/lamp/config"));
	assert_false(discovery_topic_is_own(config, "#/device/bmsd_garage/config"));
	assert_false(discovery_topic_is_own(config, "homeassistant/device/bmsd_garage"));
	free_pack(config);
}

static void removal_cuts_what_is_gone_down_to_its_platform(void **state UNUSED)
{
	static const char current[] = "{\"components\":{\"a\":{\"platform\":\"sensor\",\"name\":\"A\"}}}";
	static const char *const nothing_gone[] = {
		current, "", "[1]", "{\"components\":[{\"platform\":\"x\"}]}", "{\"components\":{\"b\":7}}",
	};
	char *removal = discovery_removal("{\"components\":{\"a\":{\"platform\":\"sensor\"},"
					  "\"b\":{\"platform\":\"button\",\"name\":\"B\"}}}",
					  current);

	assert_string_equal(removal, "{\"components\":{\"a\":{\"platform\":\"sensor\",\"name\":\"A\"},"
				     "\"b\":{\"platform\":\"button\"}}}");
	free(removal);
	for (size_t i = 0; i < ARRAY_SIZE(nothing_gone); i++)
		assert_null(discovery_removal(nothing_gone[i], current));
}

int run_discovery_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(no_topology_has_eighty_entities_by_default),
		cmocka_unit_test(cell_entities_make_a_device_of_each_module),
		cmocka_unit_test(only_this_packs_topics_count_as_its_own),
		cmocka_unit_test(removal_cuts_what_is_gone_down_to_its_platform),
	};

	return cmocka_run_group_tests_name("discovery", tests, NULL, NULL);
}

#include <stdlib.h>

#include "publish/mqtt_queue.h"
#include "suite.h"

static bool push(struct mqtt_queue *queue, const char *topic, const char *payload, unsigned flags)
{
	return mqtt_queue_push(queue, mqtt_message_new(topic, payload, strlen(payload), flags));
}

static void a_reading_replaces_its_predecessor_and_an_event_does_not(void **state UNUSED)
{
	static const char *const expected[] = { "event 1", "cells 1", "event 2", "state 3" };
	struct mqtt_queue queue = { 0 };

	push(&queue, "state", "state 1", MQTT_LATEST);
	push(&queue, "event", "event 1", MQTT_CONFIRMED);
	push(&queue, "cells", "cells 1", MQTT_LATEST);
	push(&queue, "event", "event 2", MQTT_CONFIRMED);
	push(&queue, "state", "state 2", MQTT_LATEST);
	push(&queue, "state", "state 3", MQTT_LATEST);
	for (size_t i = 0; i < ARRAY_SIZE(expected); i++) {
		struct mqtt_message *message = mqtt_queue_pop(&queue);

		assert_string_equal(message->payload, expected[i]);
		free(message);
	}
	assert_null(mqtt_queue_pop(&queue));
	assert_int_equal(queue.n_bytes, 0);
}

static void the_queue_is_bounded_in_messages_and_in_bytes(void **state UNUSED)
{
	const size_t mebibyte = 1 << 20;
	char *block = calloc(1, mebibyte);
	struct mqtt_queue queue = { 0 };

	while (queue.n_messages < 5000 && push(&queue, "event", "x", 0))
		continue;
	assert_int_equal(queue.n_messages, 4096);
	mqtt_queue_clear(&queue);

	while (queue.n_messages < 20 && mqtt_queue_push(&queue, mqtt_message_new("big", block, mebibyte, 0)))
		continue;
	assert_int_equal(queue.n_messages, 16);
	mqtt_queue_clear(&queue);
	free(block);
}

int run_queue_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_reading_replaces_its_predecessor_and_an_event_does_not),
		cmocka_unit_test(the_queue_is_bounded_in_messages_and_in_bytes),
	};

	return cmocka_run_group_tests_name("queue", tests, NULL, NULL);
}

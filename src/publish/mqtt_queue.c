#include "publish/mqtt_queue.h"

#include <stdlib.h>
#include <string.h>

struct mqtt_message *mqtt_message_new(const char *topic, const void *payload, size_t size, unsigned flags)
{
	size_t topic_size = strlen(topic) + 1;
	struct mqtt_message *message = malloc(sizeof(*message) + topic_size + size + 1);

	if (!message)
		return NULL;

	*message = (struct mqtt_message){ .flags = flags, .size = size, .payload = message->topic + topic_size };
	memcpy(message->topic, topic, topic_size);
	if (size > 0)
		memcpy(message->payload, payload, size);
	message->payload[size] = '\0';
	return message;
}

static struct mqtt_message *take_after(struct mqtt_queue *queue, struct mqtt_message *previous)
{
	struct mqtt_message **place = previous ? &previous->next : &queue->first;
	struct mqtt_message *message = *place;

	*place = message->next;
	if (queue->last == message)
		queue->last = previous;
	queue->n_messages--;
	queue->n_bytes -= message->size;
	return message;
}

static void drop_superseded(struct mqtt_queue *queue, const char *topic)
{
	for (struct mqtt_message *previous = NULL, *old = queue->first; old; previous = old, old = old->next) {
		if ((old->flags & MQTT_LATEST) && strcmp(old->topic, topic) == 0) {
			free(take_after(queue, previous));
			return;
		}
	}
}

bool mqtt_queue_push(struct mqtt_queue *queue, struct mqtt_message *message)
{
	if (!message)
		return false;
	if (message->flags & MQTT_LATEST)
		drop_superseded(queue, message->topic);
	if (queue->n_messages >= MQTT_QUEUE_MAX_MESSAGES || message->size > MQTT_QUEUE_MAX_BYTES - queue->n_bytes) {
		free(message);
		return false;
	}

	message->next = NULL;
	*(queue->last ? &queue->last->next : &queue->first) = message;
	queue->last = message;
	queue->n_messages++;
	queue->n_bytes += message->size;
	return true;
}

struct mqtt_message *mqtt_queue_pop(struct mqtt_queue *queue)
{
	return queue->first ? take_after(queue, NULL) : NULL;
}

void mqtt_queue_clear(struct mqtt_queue *queue)
{
	while (queue->first)
		free(mqtt_queue_pop(queue));
}

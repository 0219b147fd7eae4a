/*
 * Who has a pack's topics. A real daemon leaves a retained mark, and keeps its availability true. A simulated one looks
 * for signs of a real one before and while it publishes. All these need the lock.
 */
#pragma once

#include "publish/mqtt_client.h"

/* Queues the subscriptions that show a simulation the signs. */
void mqtt_owner_watch(struct session *session);
/* Queue what begins and what ends a session. */
void mqtt_owner_greet(struct session *session);
void mqtt_owner_take_leave(struct session *session);
/* Sees every message first. True if it is not for the loop. */
bool mqtt_owner_take(struct session *session, const struct mqtt_message *message);

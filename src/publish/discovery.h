/*
 * Home Assistant's discovery documents, as pure functions of the configuration. Device 0 is the pack; with cell
 * entities on, the modules follow.
 */
#pragma once

#include "bmsd/config.h"
#include "publish/mqtt_link.h"

/* The most that the pack's device holds, unless cell entities are on. */
#define DISCOVERY_MAX_DEFAULT_ENTITIES 79

/* What all of the pack's own topics start with, without a final slash. */
void mqtt_base_topic(const struct config *config, char topic[MQTT_TOPIC_SIZE]);

/* 0 while Home Assistant is off. */
size_t discovery_n_devices(const struct config *config);
void discovery_topic(const struct config *config, size_t device, char topic[MQTT_TOPIC_SIZE]);
/* Whether this pack could have announced a device there, under whatever prefix and topology. */
bool discovery_topic_is_own(const struct config *config, const char *topic);

/* For the caller to free; NULL without memory. */
char *discovery_payload(const struct config *config, size_t device, bool simulated);
/*
 * The document that removes those entities of `previous` which `current` lacks: `current`, with each of them cut down
 * to its platform. NULL if there are none.
 */
char *discovery_removal(const char *previous, const char *current);

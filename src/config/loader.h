/*
 * What the tables cannot say: the manual keys, derived defaults, and rules between keys. Each step goes on past a
 * mistake, and keeps quiet about what only follows from an earlier one.
 */
#pragma once

#include "config/sections.h"

#define WARNING_TEXT_SIZE 1024

struct loader {
	struct problems *problems;
	struct problems *warnings; /* they refuse nothing, and are shown only for a file without mistakes */
	const struct node *root;
	struct config *config;
	char directory[PATH_SIZE]; /* of the file */
	bool has_profile;
	bool strings_are_valid;
	bool has_defaults; /* all that the default limits depend on is valid */
};

/* For what is allowed but probably not meant. It points where node_problem() does. */
void loader_warn(struct loader *loader, const struct node *node, const char *format, ...) PRINTF_LIKE(3, 4);

/* Reads a manual integer within the range of its row. */
bool loader_integer(struct loader *loader, const struct node *map, const struct section *section, const char *name,
		    unsigned *ret);
/* A manual list, if it is there and has as many items as its row allows; otherwise NULL. */
const struct node *loader_list(struct loader *loader, const struct node *map, const struct section *section,
			       const char *name);

void thermistor_finish(struct problems *problems, const struct node *map, void *target);
void thermistors_read(struct loader *loader);
const struct thermistor_config *thermistor_find(struct loader *loader, const struct node *name);

void strings_read(struct loader *loader);
void chain_read(struct loader *loader, const struct node *map, struct string_config *string,
		struct chain_config *chain);
/* Appends the chain's modules to the string. */
void modules_read(struct loader *loader, const struct node *chain_map, struct string_config *string,
		  struct chain_config *chain);
/* The chips' own rules, on an otherwise valid configuration. */
void chains_check(struct loader *loader);

/* Refuses a GPIO line or a device that is used twice. */
void wiring_check(struct loader *loader);

/* Warns of a limit that a sensor cannot reach, and of a hwmon sensor whose shunt or range is not given. */
void ranges_check(struct loader *loader);

void limits_read(struct loader *loader);
void publishing_finish(struct loader *loader);

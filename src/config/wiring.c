/* Works on the tree, so that a line or device is seen wherever the tables allow one, and in the order of the file. */
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "bmsd/text.h"
#include "config/loader.h"

/* More than the largest valid file has: per chain three devices and five lines, per string eleven, and four more. */
#define MAX_CLAIMS (PACK_MAX_STRINGS * (STRING_MAX_CHAINS * 8 + 11) + 4)
#define WHOLE_DEVICE UINT_MAX

struct claim {
	char what[PATH_SIZE + 32];
	unsigned address;
	unsigned line; /* of the file */
};

struct claims {
	struct problems *problems;
	size_t count;
	struct claim *taken;
};

static void take(struct claims *claims, const struct node *node, struct claim claim)
{
	for (const struct claim *other = claims->taken; other < claims->taken + claims->count; other++) {
		bool shared_bus = claim.address != WHOLE_DEVICE && other->address != WHOLE_DEVICE;

		if (strcmp(other->what, claim.what) != 0 || (shared_bus && other->address != claim.address))
			continue;
		if (shared_bus)
			node_problem(claims->problems, node,
				     "address 0x%02x of %s is already used on line %u; give each chip its own address",
				     claim.address, claim.what, other->line);
		else
			node_problem(claims->problems, node, "%s is already used on line %u; choose another",
				     claim.what, other->line);
		return;
	}
	claim.line = node->at.line;
	if (claims->count < MAX_CLAIMS)
		claims->taken[claims->count++] = claim;
}

/* Reads a section again for its values; its mistakes have been reported. */
static bool read_quietly(const struct node *map, const struct section *section, void *target)
{
	struct problems ignored = { .path = "" };

	section_read(&ignored, map, section, target);
	return problems_finish(&ignored, NULL) == 0;
}

static const char *without_prefix(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : text;
}

static void take_line(struct claims *claims, const struct node *map, const struct section *section)
{
	struct claim claim = { .address = WHOLE_DEVICE };
	struct contactor_config contactor = { 0 };
	const struct gpio_config *gpio = &contactor.coil;

	if (!read_quietly(map, section, &contactor))
		return;

	const char *chip = without_prefix(gpio->chip, "/dev/");

	if (gpio->line_name[0])
		text_append(claim.what, sizeof(claim.what), "GPIO %s of %s", gpio->line_name, chip);
	else
		text_append(claim.what, sizeof(claim.what), "GPIO %u of %s", gpio->line, chip);
	take(claims, node_get(map, "line"), claim);
}

static void take_device(struct claims *claims, const struct node *node, const struct section *section)
{
	struct claim claim = { .address = WHOLE_DEVICE };
	struct bus_config bus = { 0 };
	char resolved[PATH_MAX];

	if (section == section_key(&chain_section, "bus")->section) {
		read_quietly(node->parent, section, &bus);
		if (bus.type == BUS_I2C)
			claim.address = bus.address;
	}
	/* A link such as /dev/serial/by-id/... is the device that it points to. */
	snprintf(claim.what, sizeof(claim.what), "%s", realpath(node->text, resolved) ? resolved : node->text);
	take(claims, node, claim);
}

static void visit(struct claims *claims, const struct node *map, const struct section *section)
{
	if (map->kind != NODE_MAP)
		return;
	if (section->finish == gpio_section.finish)
		take_line(claims, map, section);

	for (EACH_CHILD(node, map)) {
		const struct key *key = section_key(section, node->key);

		if (key && key->type == KEY_SECTION)
			visit(claims, node, key->section);
		else if (key && key->type == KEY_TEXT && node->text && strstr(key->name, "device"))
			take_device(claims, node, section);
		else if (key && key->type == KEY_LIST)
			for (EACH_CHILD(item, node))
				visit(claims, item, key->section);
	}
}

void wiring_check(struct loader *loader)
{
	struct claims claims = { loader->problems, 0,
				 problems_allocate(loader->problems, MAX_CLAIMS, sizeof(struct claim)) };

	if (claims.taken)
		visit(&claims, loader->root, &root_section);
	free(claims.taken);
}

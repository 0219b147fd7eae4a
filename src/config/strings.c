#include <stdio.h>
#include <strings.h>

#include "config/loader.h"

static void check_device_path(struct loader *loader, const struct node *map, const struct current_config *current)
{
	if (current->device[0] && current->device[0] != '/')
		node_problem(loader->problems, node_get(map, "device"),
			     "device must be an absolute path; write one such as /sys/class/hwmon/hwmon0");
}

static void place_shunt(struct loader *loader, const struct node *map, struct string_config *string)
{
	const struct section *section = section_key(&string_section, "current")->section;
	const struct node *node = node_get(map, "module");
	unsigned number = 0;

	if (node && !loader_integer(loader, map, section, "module", &number))
		return;

	for (size_t i = 0; i < string->n_chains; i++) {
		const struct chain_config *chain = &string->chains[i];

		if (node ? number > chain->first_module + chain->n_modules : !chain->chip->shunt_range_v)
			continue;
		if (!chain->chip->shunt_range_v)
			node_problem(
				loader->problems, node,
				"module %u is an %s, which has no current channel; name another, or write type: hwmon",
				number, chain->chip->name);
		string->current.chain = i;
		string->current.module = node ? number - 1 - chain->first_module : 0;
		return;
	}
	if (node)
		node_problem(loader->problems, node, "the string has no module %u; write 1 to %zu", number,
			     string->n_modules);
	else
		node_problem(loader->problems, node_get(map, "type"),
			     "no chip of this string has a current channel; write type: hwmon or none");
}

static void place_fets(struct loader *loader, const struct node *map, struct string_config *string)
{
	const struct section *section = section_key(&string_section, "switch")->section;
	const struct node *node = node_get(map, "chain");
	unsigned number = 0;

	if (node && !loader_integer(loader, map, section, "chain", &number))
		return;

	for (size_t i = 0; i < string->n_chains; i++) {
		if (string->chains[i].chip->has_fets && (!node || number == i + 1)) {
			string->switching.chain = i;
			string->switching.one_fet_shunt_v = string->chains[i].chip->one_fet_shunt_v;
			return;
		}
	}
	if (node)
		node_problem(loader->problems, node,
			     "the string has no chain %u that drives MOSFETs; name one that does", number);
	else
		node_problem(loader->problems, node_get(map, "type"),
			     "no chip of this string drives MOSFETs; write type: contactors");
}

/* True if every chain's chip and modules are known. */
static bool read_chains(struct loader *loader, const struct node *map, struct string_config *string)
{
	const struct node *list = loader_list(loader, map, &string_section, "chains");
	bool complete = true;

	if (!list || !(string->chains = problems_allocate(loader->problems, list->n_children, sizeof(*string->chains))))
		return false;

	for (EACH_CHILD(item, list)) {
		struct chain_config *chain = &string->chains[string->n_chains++];

		chain_read(loader, item, string, chain);
		complete &= chain->chip && chain->n_modules > 0;
	}
	return complete;
}

static void name_string(struct loader *loader, const struct node *map, struct string_config *string)
{
	const struct string_config *first = loader->config->strings;

	string->named = string->name[0];
	if (!string->named)
		snprintf(string->name, sizeof(string->name), "string%td", string - first + 1);
	for (const struct string_config *other = first; other < string; other++)
		if (strcasecmp(other->name, string->name) == 0)
			node_problem(loader->problems, node_nearest(map, "name"),
				     "another string is called '%s' too; give each its own name", other->name);
}

/* True if the string's number of cells can be relied on. */
static bool read_string(struct loader *loader, const struct node *map, bool auto_connect, struct string_config *string)
{
	section_read(loader->problems, map, &string_section, string);
	name_string(loader, map, string);
	if (!node_get(map, "auto_connect"))
		string->auto_connect = auto_connect;
	check_device_path(loader, node_get(map, "current"), &string->current);

	size_t before = loader->problems->count;

	if (!read_chains(loader, map, string))
		return false;

	bool counted = loader->problems->count == before;

	if (string->current.type == CURRENT_AFE)
		place_shunt(loader, node_get(map, "current"), string);
	if (string->switching.type == SWITCH_AFE_FETS)
		place_fets(loader, node_get(map, "switch"), string);
	if (counted && string->n_cells == 0)
		return node_problem(loader->problems, node_get(map, "chains"),
				    "the string has no cells; add a module that has some");
	return counted;
}

void strings_read(struct loader *loader)
{
	size_t before = loader->problems->count;
	const struct node *list = loader_list(loader, loader->root, &root_section, "strings");
	struct config *config = loader->config;
	const struct string_config *model = NULL;
	bool auto_connect = true;

	value_bool(loader->problems, node_get(loader->root, "auto_connect"), &auto_connect);
	if (!list ||
	    !(config->strings = problems_allocate(loader->problems, list->n_children, sizeof(*config->strings))))
		return;

	for (EACH_CHILD(item, list)) {
		struct string_config *string = &config->strings[config->n_strings++];

		if (!read_string(loader, item, auto_connect, string))
			continue;
		if (!model)
			model = string;
		if (string->n_cells != model->n_cells)
			node_problem(
				loader->problems, node_get(item, "chains"),
				"string '%s' has %zu cells and '%s' has %zu; strings in parallel need equally many",
				string->name, string->n_cells, model->name, model->n_cells);
	}
	loader->strings_are_valid = loader->problems->count == before;
}

/* The keys that a step changes in the configuration. */
#include "config/changes.h"

#include <stdlib.h>
#include <string.h>

#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "sim/scenario/script.h"

static size_t count_values(const struct node *node)
{
	size_t count = !node->first;

	for (EACH_CHILD(child, node))
		count += count_values(child);
	return count;
}

static void expand_formulas(const struct parser *parser, struct node *node)
{
	char text[SCRIPT_LINE_SIZE], *copy;

	for (struct node *child = node->first; child; child = child->next)
		expand_formulas(parser, child);
	if (!node->text || !strstr(node->text, "$(") || !formula_expand(parser, node, text, sizeof(text)) ||
	    !(copy = problems_allocate(parser->problems, strlen(text) + 1, 1)))
		return;

	free(node->text);
	node->text = memcpy(copy, text, strlen(text) + 1);
}

static bool check_changes(const struct parser *parser, const struct node *map, const struct config *next, bool reloads)
{
	struct error error;

	if (config_check_same_hardware(parser->config, next, &error) < 0)
		return node_problem(parser->problems, map,
				    "%s, but the simulated pack stays as it was built; leave that key out", error.text);
	if (reloads && config_check_reload(parser->config, next, &error) < 0)
		return node_problem(parser->problems, map, "%s, or write `daemon: restart`", error.text);
	return true;
}

struct config *changes_parse(const struct parser *parser, const struct node *map, bool reloads)
{
	struct problems *problems = parser->problems;
	size_t before = problems->count;

	if (!value_map(problems, map))
		return NULL;
	if (count_values(map) > SCRIPT_MAX_CHANGED_VALUES) {
		node_problem(problems, map, "one step may change up to %d values; split it", SCRIPT_MAX_CHANGED_VALUES);
		return NULL;
	}

	struct node *changes = tree_copy(problems, map, NULL);

	if (changes)
		expand_formulas(parser, changes);

	struct config *next =
		changes && problems->count == before ? config_derive(problems, parser->config, changes) : NULL;

	tree_free(changes);
	if (!next || check_changes(parser, map, next, reloads))
		return next;

	config_free(next);
	return NULL;
}

void changes_describe(const struct node *map, char *text, size_t size)
{
	if (map->kind == NODE_SCALAR || map->kind == NODE_EMPTY) {
		text_append(text, size, "%s", map->text ? map->text : "null");
		return;
	}

	text_append(text, size, map->kind == NODE_MAP ? "{" : "[");
	for (EACH_CHILD(child, map)) {
		if (child->key)
			text_append(text, size, "%s: ", child->key);
		changes_describe(child, text, size);
		text_append(text, size, "%s", child->next ? ", " : "");
	}
	text_append(text, size, map->kind == NODE_MAP ? "}" : "]");
}

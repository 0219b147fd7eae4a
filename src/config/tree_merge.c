/* Copies a tree, and lays changes over one. */
#include <stdlib.h>
#include <string.h>

#include "config/tree.h"

static char *copy_text(struct problems *problems, const char *text)
{
	char *copy = text ? problems_allocate(problems, strlen(text) + 1, 1) : NULL;

	return copy ? memcpy(copy, text, strlen(text) + 1) : NULL;
}

/* Puts a copy of `node`, with its key, at `link` among the children of `parent`. False without memory. */
static bool insert_copy(struct problems *problems, struct node *parent, struct node **link, const struct node *node,
			const struct position *at)
{
	struct node *copy = tree_copy(problems, node, at);

	if (copy && node->key && !(copy->key = copy_text(problems, node->key))) {
		tree_free(copy);
		return false;
	}
	if (!copy)
		return false;

	copy->parent = parent;
	copy->next = *link;
	*link = copy;
	parent->n_children++;
	return true;
}

struct node *tree_copy(struct problems *problems, const struct node *node, const struct position *at)
{
	struct node *copy = problems_allocate(problems, 1, sizeof(*copy));

	if (!copy)
		return NULL;

	copy->text = copy_text(problems, node->text);
	copy->kind = node->text && !copy->text ? NODE_EMPTY : node->kind;
	copy->at = at ? *at : node->at;
	copy->key_at = at ? *at : node->key_at;

	struct node **tail = &copy->first;

	for (EACH_CHILD(child, node))
		if (insert_copy(problems, copy, tail, child, at))
			tail = &(*tail)->next;
	return copy;
}

static void remove_child(struct node *parent, struct node **link)
{
	struct node *child = *link;

	*link = child->next;
	child->next = NULL;
	parent->n_children--;
	tree_free(child);
}

static bool can_merge(const struct node *node, const struct node *change)
{
	if (!node || node->kind != change->kind)
		return false;
	return change->kind == NODE_MAP || (change->first && change->first->kind == NODE_MAP);
}

static struct node **find_key(struct node *map, const char *key)
{
	struct node **link = &map->first;

	while (*link && strcmp((*link)->key, key) != 0)
		link = &(*link)->next;
	return link;
}

void tree_merge(struct problems *problems, struct node *tree, const struct node *changes)
{
	struct node **link = &tree->first;

	for (EACH_CHILD(change, changes)) {
		if (change->key)
			link = find_key(tree, change->key);

		if (can_merge(*link, change)) {
			tree_merge(problems, *link, change);
			link = &(*link)->next;
			continue;
		}
		if (*link)
			remove_child(tree, link);
		if (change->kind != NODE_EMPTY && insert_copy(problems, tree, link, change, NULL))
			link = &(*link)->next;
	}
}

#include "config/tree.h"

#include <stdlib.h>
#include <string.h>

void tree_free(struct node *root)
{
	while (root) {
		struct node *next = root->next;

		tree_free(root->first);
		free(root->text);
		free(root->key);
		free(root);
		root = next;
	}
}

/* Follows the path as far as it goes, and leaves the rest in it. */
static const struct node *descend(const struct node *node, const char **path)
{
	while (node && node->kind == NODE_MAP && **path) {
		size_t length = strcspn(*path, ".");
		const struct node *child = node->first;

		while (child && (strncmp(child->key, *path, length) != 0 || child->key[length] != '\0'))
			child = child->next;
		if (!child)
			break;
		node = child;
		*path += length + ((*path)[length] == '.');
	}
	return node;
}

const struct node *node_get(const struct node *map, const char *path)
{
	const struct node *node = descend(map, &path);

	return *path ? NULL : node;
}

const struct node *node_nearest(const struct node *map, const char *path)
{
	return descend(map, &path);
}

const struct node *node_item(const struct node *list, size_t index)
{
	for (EACH_CHILD(item, list))
		if (index-- == 0)
			return item;
	return NULL;
}

const char *node_name(const struct node *node)
{
	while (node && !node->key)
		node = node->parent;
	return node ? node->key : "the file";
}

bool node_problem(struct problems *problems, const struct node *node, const char *format, ...)
{
	struct position at = { 1, 1 };
	va_list arguments;

	if (node)
		at = node->kind == NODE_SCALAR ? node->at : node->key_at;
	va_start(arguments, format);
	problem_at_v(problems, at, format, arguments);
	va_end(arguments);
	return false;
}

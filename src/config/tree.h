/* A YAML file as a tree whose nodes know their place. It has no aliases, tags or duplicate keys. */
#pragma once

#include "config/problems.h"

#define TREE_MAX_BYTES ((size_t)1024 * 1024)
#define TREE_MAX_DEPTH 16
#define TREE_MAX_KEYS 256 /* in one map */

enum node_kind { NODE_EMPTY, NODE_SCALAR, NODE_LIST, NODE_MAP };

struct node {
	enum node_kind kind;
	char *text;		    /* of a scalar, without surrounding blanks; otherwise NULL */
	char *key;		    /* under a map; otherwise NULL */
	struct position at, key_at; /* without a key, both are the value's */
	size_t n_children;
	struct node *parent, *first, *next;
};

/* for (EACH_CHILD(item, list)); an absent node has none. */
#define EACH_CHILD(child, owner) \
	const struct node *(child) = (owner) ? (owner)->first : NULL; \
	(child); \
	(child) = (child)->next

/* NULL, with a problem, if there is no tree to be had. A tree may come with problems too, such as a duplicate key. */
struct node *tree_load(struct problems *problems); /* from problems->path */
struct node *tree_parse(struct problems *problems, const void *bytes, size_t size);
void tree_free(struct node *root);
/* A copy without the node's key and siblings. With `at`, every part of it takes that place. NULL without memory. */
struct node *tree_copy(struct problems *problems, const struct node *node, const struct position *at);
/* Maps merge by key and lists of maps by position. An empty value removes its key, and any other replaces it. */
void tree_merge(struct problems *problems, struct node *tree, const struct node *changes);

/* The node at a key, or at keys joined by dots such as "cell.profile". NULL if it or `map` is absent. */
const struct node *node_get(const struct node *map, const char *path);
/* The same, but where the path ends early, the last node on it: the place to point at for a key that was left out. */
const struct node *node_nearest(const struct node *map, const char *path);
const struct node *node_item(const struct node *list, size_t index);
/* Its key, or for an item that of its list, for messages. */
const char *node_name(const struct node *node);

/* A problem at a scalar, or at the key of anything else. Returns false. */
bool node_problem(struct problems *problems, const struct node *node, const char *format, ...) PRINTF_LIKE(3, 4);

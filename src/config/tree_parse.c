/* Built from libyaml's events, since its own loader takes duplicate keys, cycles and any depth. */
#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "bmsd/text.h"
#include "config/tree.h"
#include "config/tree_syntax.h"

#define BLANKS " \t\n"
#define MAX_SPLIT_NUMBER 32

struct builder {
	struct problems *problems;
	const char *text;
	yaml_parser_t parser;
	yaml_event_t event;
	bool failed; /* there is no going on */
};

static bool advance(struct builder *builder)
{
	yaml_event_delete(&builder->event);
	if (!builder->failed && !yaml_parser_parse(&builder->parser, &builder->event)) {
		syntax_explain(builder->problems, &builder->parser, builder->text);
		builder->failed = true;
	}
	return !builder->failed;
}

PRINTF_LIKE(2, 3) static void give_up(struct builder *builder, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	problem_at_v(builder->problems, syntax_position(builder->event.start_mark), format, arguments);
	va_end(arguments);
	builder->failed = true;
}

static char *scalar_text(struct builder *builder)
{
	const char *text = (const char *)builder->event.data.scalar.value;

	if (strlen(text) != builder->event.data.scalar.length) {
		give_up(builder, "the text holds a NUL character; remove it");
		return NULL;
	}
	text += strspn(text, BLANKS);

	size_t length = strlen(text);

	while (length > 0 && strchr(BLANKS, text[length - 1]))
		length--;

	char *copy = problems_allocate(builder->problems, length + 1, 1);

	builder->failed |= !copy;
	if (copy)
		text_append(copy, length + 1, "%s", text);
	return copy;
}

static void read_scalar(struct builder *builder, struct node *node)
{
	bool plain = builder->event.data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
	char *text = scalar_text(builder);

	if (!text || !text[0] || (plain && (strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0))) {
		free(text);
		return;
	}
	node->kind = NODE_SCALAR;
	node->text = text;
}

/* Between braces "trip_v: 3,65" is trip_v: 3 and a key 65. Put together again, it is refused for what it is. */
static bool rejoin_decimal_comma(struct builder *builder, struct node *before, const struct node *node)
{
	if (!before || before->kind != NODE_SCALAR || node->kind != NODE_EMPTY)
		return false;

	size_t length = strlen(before->text);

	if (length > MAX_SPLIT_NUMBER || !isdigit((unsigned char)before->text[length - 1]) ||
	    !isdigit((unsigned char)node->key[0]) || node->key_at.line != before->at.line ||
	    node->key_at.column != before->at.column + length + 1)
		return false;

	size_t size = length + strlen(node->key) + sizeof(",");
	char *joined = problems_allocate(builder->problems, size, 1);

	if (!joined)
		return false;
	text_append(joined, size, "%s,%s", before->text, node->key);
	free(before->text);
	before->text = joined;
	return true;
}

static bool is_duplicate(struct builder *builder, const struct node *map, const struct node *node)
{
	for (EACH_CHILD(earlier, map)) {
		if (strcmp(earlier->key, node->key) == 0) {
			problem_at(builder->problems, node->key_at,
				   "duplicate key '%.64s', first given on line %u; keep one", node->key,
				   earlier->key_at.line);
			return true;
		}
	}
	return false;
}

static struct node *read_node(struct builder *builder, unsigned depth);

static struct node *read_entry(struct builder *builder, const struct node *map, unsigned depth)
{
	struct position key_at = syntax_position(builder->event.start_mark);

	if (builder->event.type != YAML_SCALAR_EVENT)
		give_up(builder, "a key must be a plain word; remove the extra brackets");
	else if (map->n_children == TREE_MAX_KEYS)
		give_up(builder, "more than %d keys in one section; remove some", TREE_MAX_KEYS);

	char *key = builder->failed ? NULL : scalar_text(builder);
	struct node *node = advance(builder) ? read_node(builder, depth) : NULL;

	if (!node) {
		free(key);
		return NULL;
	}
	node->key = key;
	node->key_at = key_at;
	return node;
}

static void read_children(struct builder *builder, struct node *parent, unsigned depth)
{
	bool is_map = parent->kind == NODE_MAP;
	struct node *last = NULL;

	if (depth > TREE_MAX_DEPTH)
		give_up(builder, "nested more than %d levels deep; remove the extra levels", TREE_MAX_DEPTH);

	while (advance(builder) && builder->event.type != (is_map ? YAML_MAPPING_END_EVENT : YAML_SEQUENCE_END_EVENT)) {
		struct node *node = is_map ? read_entry(builder, parent, depth + 1) : read_node(builder, depth + 1);

		if (!node)
			return;
		if (is_map && (rejoin_decimal_comma(builder, last, node) || is_duplicate(builder, parent, node))) {
			tree_free(node);
			continue;
		}
		node->parent = parent;
		*(last ? &last->next : &parent->first) = node;
		last = node;
		parent->n_children++;
	}
}

static bool has_tag(const yaml_event_t *event)
{
	if (event->type == YAML_SCALAR_EVENT)
		return event->data.scalar.tag;
	return event->type == YAML_MAPPING_START_EVENT ? event->data.mapping_start.tag : event->data.sequence_start.tag;
}

static struct node *read_node(struct builder *builder, unsigned depth)
{
	yaml_event_type_t type = builder->event.type;

	if (type == YAML_ALIAS_EVENT)
		give_up(builder,
			"aliases (*name) are not supported; write the value out, or use `count` for like modules");
	else if (has_tag(&builder->event))
		give_up(builder, "tags (!name) are not supported; write the plain value");

	struct node *node = builder->failed ? NULL : problems_allocate(builder->problems, 1, sizeof(*node));

	if (!node) {
		builder->failed = true;
		return NULL;
	}
	node->at = node->key_at = syntax_position(builder->event.start_mark);
	if (type == YAML_SCALAR_EVENT) {
		read_scalar(builder, node);
	} else {
		node->kind = type == YAML_MAPPING_START_EVENT ? NODE_MAP : NODE_LIST;
		read_children(builder, node, depth);
	}
	return node;
}

/* Empty documents, such as that after a closing "---", do not count. */
static struct node *read_stream(struct builder *builder)
{
	struct node *root = NULL;

	while (advance(builder) && builder->event.type != YAML_STREAM_END_EVENT) {
		if (builder->event.type != YAML_DOCUMENT_START_EVENT)
			continue;

		struct position start = syntax_position(builder->event.start_mark);
		struct node *node = advance(builder) ? read_node(builder, 1) : NULL;

		if (!node || node->kind == NODE_EMPTY) {
			tree_free(node);
		} else if (root) {
			problem_at(builder->problems, start, "a second document starts here; remove the '---'");
			tree_free(node);
		} else {
			root = node;
		}
	}
	if (builder->failed) {
		tree_free(root);
		return NULL;
	}
	if (!root)
		node_problem(builder->problems, NULL, "the file is empty; start from one of the examples");
	return root;
}

struct node *tree_parse(struct problems *problems, const void *bytes, size_t size)
{
	CLEANUP(text_free) char *text = NULL;
	struct builder builder = { .problems = problems };
	struct error error;

	if (size > TREE_MAX_BYTES) {
		problem_at(problems, (struct position){ 0 }, "the file is larger than the limit of %zu bytes",
			   TREE_MAX_BYTES);
		return NULL;
	}
	if (text_decode(bytes, size, &text, &error) < 0) {
		node_problem(problems, NULL, "%s", error.text);
		return NULL;
	}
	if (!yaml_parser_initialize(&builder.parser)) {
		node_problem(problems, NULL, "out of memory");
		return NULL;
	}

	syntax_forgive_blanks(text);
	builder.text = text;
	yaml_parser_set_input_string(&builder.parser, (const unsigned char *)text, strlen(text));

	struct node *root = read_stream(&builder);

	yaml_event_delete(&builder.event);
	yaml_parser_delete(&builder.parser);
	return root;
}

struct node *tree_load(struct problems *problems)
{
	CLEANUP(text_free) char *bytes = NULL;
	struct error error;
	size_t size;

	if (text_read_file(problems->path, TREE_MAX_BYTES, &bytes, &size, &error) < 0) {
		problem_at(problems, (struct position){ 0 }, "%s", error.text);
		return NULL;
	}
	return tree_parse(problems, bytes, size);
}

#include "config/keys.h"

#include <stdio.h>
#include <string.h>

#include "bmsd/text.h"

#define KEY_NAMES_SIZE 1024
#define NO_VARIANT (-1)

const struct key *section_key(const struct section *section, const char *name)
{
	for (size_t i = 0; i < section->n_keys; i++)
		if (strcmp(section->keys[i].name, name) == 0)
			return &section->keys[i];
	return NULL;
}

static void store_unsigned(void *member, size_t size, double value)
{
	uint64_t wide = (uint64_t)value;
	uint32_t narrow = (uint32_t)wide;

	memcpy(member, size == sizeof(wide) ? (void *)&wide : (void *)&narrow, size);
}

static size_t *count_of(const struct key *key, void *target)
{
	return (size_t *)(void *)((char *)target + key->count_offset);
}

static void set_defaults(const struct section *section, void *target)
{
	for (const struct key *key = section->keys; key < section->keys + section->n_keys; key++) {
		void *member = (char *)target + key->offset;

		if (key->manual)
			continue;
		if (key->type == KEY_BOOL)
			*(bool *)member = key->fallback != 0;
		else if (key->type == KEY_INTEGER || key->type == KEY_CHOICE)
			store_unsigned(member, key->size, key->fallback);
		else if (key->type == KEY_NUMBER)
			*(double *)member = key->derived || key->required || key->needed ? UNKNOWN : key->fallback;
		else if (key->type == KEY_TEXT || key->type == KEY_NAME)
			snprintf(member, key->size, "%s", key->fallback_text ? key->fallback_text : "");
		else if (key->type == KEY_SECTION)
			set_defaults(key->section, member);
		else
			*count_of(key, target) = 0;
	}
}

static void read_items(struct problems *problems, const struct node *list, const struct key *key, void *target)
{
	char *slot = (char *)target + key->offset;

	if (!value_list(problems, list, key->min_items, key->max_items))
		return;
	for (EACH_CHILD(item, list)) {
		if (key->type == KEY_NUMBERS)
			value_number(problems, item, key->min, key->max, (void *)slot);
		else
			section_read(problems, item, key->section, slot);
		slot += key->size / key->max_items;
	}
	*count_of(key, target) = list->n_children;
}

/* Returns the choice that was read, if it is one. */
static int read_value(struct problems *problems, const struct node *node, const struct key *key, void *target)
{
	void *member = (char *)target + key->offset;
	unsigned choice;
	double number;

	switch (key->type) {
	case KEY_BOOL:
		value_bool(problems, node, member);
		break;
	case KEY_INTEGER:
		if (value_whole_number(problems, node, key->min, key->max, &number))
			store_unsigned(member, key->size, number);
		break;
	case KEY_NUMBER:
		if (key->may_be_off && value_is_off(node))
			*(double *)member = UNKNOWN;
		else if (value_is_off(node))
			node_problem(problems, node, "%s cannot be switched off; write a number", key->name);
		else
			value_number(problems, node, key->min, key->max, member);
		break;
	case KEY_TEXT:
		value_text(problems, node, member, key->size);
		break;
	case KEY_NAME:
		value_name(problems, node, member, key->size);
		break;
	case KEY_CHOICE:
		if (!value_choice(problems, node, key->choices, &choice))
			break;
		store_unsigned(member, key->size, choice);
		return (int)choice;
	case KEY_SECTION:
		section_read(problems, node, key->section, member);
		break;
	default:
		read_items(problems, node, key, target);
	}
	return NO_VARIANT;
}

static const char *nearest_key(const struct section *section, const char *typed)
{
	struct text_guess guess = { .typed = typed };

	for (size_t i = 0; i < section->n_keys; i++)
		text_guess_offer(&guess, section->keys[i].name);
	return guess.best;
}

static void report_unknown(struct problems *problems, const struct node *node, const struct section *section)
{
	const char *nearest = nearest_key(section, node->key);
	char names[KEY_NAMES_SIZE] = "";

	if (strpbrk(node->key, ":=")) {
		problem_at(problems, node->key_at,
			   "'%.64s' is not a key and a value; write a colon and a space between", node->key);
	} else if (nearest) {
		problem_at(problems, node->key_at, "unknown key '%.64s'; did you mean '%s'?", node->key, nearest);
	} else {
		for (size_t i = 0; i < section->n_keys; i++)
			text_append(names, sizeof(names), "%s%s", i ? ", " : "", section->keys[i].name);
		problem_at(problems, node->key_at, "unknown key '%.64s'; check its indentation: %s takes %s", node->key,
			   node_name(node->parent), section->n_keys ? names : "none");
	}
}

/* A key that is there but misspelt is one mistake, not two. */
static bool is_misspelt_in(const struct node *map, const struct section *section, const struct key *key)
{
	for (EACH_CHILD(child, map))
		if (!section_key(section, child->key) && nearest_key(section, child->key) == key->name)
			return true;
	return false;
}

static void read_keys(struct problems *problems, const struct node *map, const struct section *section, void *target)
{
	int variant = NO_VARIANT;

	for (const struct key *key = section->keys; key < section->keys + section->n_keys; key++) {
		const struct node *node = node_get(map, key->name);
		unsigned chosen = variant == NO_VARIANT ? 0 : BIT(variant);

		if (!node) {
			if ((key->required || (key->needed & chosen)) && !is_misspelt_in(map, section, key))
				node_problem(problems, map, "%s lacks '%s'; add it. %s", node_name(map), key->name,
					     key->help ? key->help : "");
		} else if (key->only && chosen && !(key->only & chosen)) {
			problem_at(problems, node->key_at, "'%s' does not apply to %s %s; remove it", key->name,
				   section->keys[0].name, section->keys[0].choices[variant]);
		} else if (node->kind == NODE_EMPTY) {
			node_problem(problems, node, "'%s' is empty; give it a value%s", key->name,
				     key->required || (key->needed & chosen) ? "" : " or remove it");
		} else if (!key->manual) {
			int choice = read_value(problems, node, key, target);

			if (key == section->keys)
				variant = choice;
		}
	}
}

bool section_read(struct problems *problems, const struct node *map, const struct section *section, void *target)
{
	size_t before = problems->count;

	set_defaults(section, target);
	if (!value_map(problems, map))
		return !map;

	for (EACH_CHILD(child, map))
		if (!section_key(section, child->key))
			report_unknown(problems, child, section);
	read_keys(problems, map, section, target);
	if (section->finish)
		section->finish(problems, map, target);
	return problems->count == before;
}

bool values_differ(double a, double b)
{
	return known(a) != known(b) || (known(a) && a != b);
}

static bool numbers_differ(const void *a, const void *b)
{
	return values_differ(*(const double *)a, *(const double *)b);
}

static bool items_differ(const struct key *key, const char *a, const char *b)
{
	size_t count, step = key->size / key->max_items;
	char ignored[1];

	memcpy(&count, a + key->count_offset, sizeof(count));
	if (memcmp(&count, b + key->count_offset, sizeof(count)) != 0)
		return true;
	for (size_t at = key->offset; at < key->offset + count * step; at += step)
		if (key->type == KEY_NUMBERS
			    ? numbers_differ(a + at, b + at)
			    : section_differs(key->section, a + at, b + at, false, ignored, sizeof(ignored)))
			return true;
	return false;
}

static bool value_differs(const struct key *key, const char *a, const char *b)
{
	if (key->type == KEY_NUMBERS || key->type == KEY_LIST)
		return items_differ(key, a, b);
	if (key->type == KEY_NUMBER)
		return numbers_differ(a + key->offset, b + key->offset);
	if (key->type == KEY_TEXT || key->type == KEY_NAME)
		return strcmp(a + key->offset, b + key->offset) != 0;
	return memcmp(a + key->offset, b + key->offset, key->size) != 0;
}

bool section_differs(const struct section *section, const void *a, const void *b, bool restart_only, char *path,
		     size_t size)
{
	for (const struct key *key = section->keys; key < section->keys + section->n_keys; key++) {
		bool counts = key->restart || !restart_only;
		char inner[KEY_PATH_SIZE];

		if (key->manual)
			continue;
		if (key->type != KEY_SECTION) {
			if (!counts || !value_differs(key, a, b))
				continue;
			snprintf(path, size, "%s", key->name);
			return true;
		}
		if (section_differs(key->section, (const char *)a + key->offset, (const char *)b + key->offset, !counts,
				    inner, sizeof(inner))) {
			snprintf(path, size, "%s.%s", key->name, inner);
			return true;
		}
	}

	const char *name = section->differs && !restart_only ? section->differs(a, b) : NULL;

	if (name)
		snprintf(path, size, "%s", name);
	return name;
}

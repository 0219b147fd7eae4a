/*
 * Tables of keys. One row gives a key's type, range, default and help, and where its value goes; reading, checking,
 * comparing for a reload, the reference page and the JSON Schema all follow from it.
 *
 *	static const struct key keys[] = {
 *		{ "enabled", BOOL_KEY(struct fan, enabled), .fallback = true, .help = "Whether the fan runs." },
 *		{ "start_c", NUMBER_KEY(struct fan, start_c, 0, 80), .derived = "from the profile", .help = "..." },
 *	};
 *	const struct section fan_section = { "fan", SECTION_KEYS(keys), .help = "..." };
 */
#pragma once

#include "config/tree.h"

#define KEY_PATH_SIZE 128

enum key_type {
	KEY_BOOL,
	KEY_INTEGER, /* into an unsigned of 4 or 8 bytes; hexadecimal after 0x */
	KEY_NUMBER,  /* into a double */
	KEY_TEXT,    /* into a char array; `min` and `max` are unused */
	KEY_NAME,    /* text of letters, digits, - and _ */
	KEY_CHOICE,  /* into an enum, as the index in `choices`; case is ignored */
	KEY_SECTION, /* a map, into a nested struct */
	KEY_NUMBERS, /* a list of numbers from `min` to `max`, into an array of doubles */
	KEY_LIST,    /* a list of `section`, into an array of structs */
	KEY_NAMED,   /* a map from names that the user picks to `section`; always manual */
	KEY_CHIP,    /* the name of a chip; always manual */
	KEY_OPTIONS, /* a chip's options; always manual */
};

struct key {
	const char *name;
	enum key_type type;
	size_t offset, size;
	double min, max;
	const char *const *choices; /* NULL-terminated */
	const struct section *section;
	size_t count_offset, min_items, max_items; /* of a list; its count is a size_t */

	double fallback;	   /* the default of a bool, number or choice */
	const char *fallback_text; /* the default of a text */
	const char *derived;	   /* says in words what default the owner fills in; a number is unknown until then */
	bool required;
	bool may_be_off; /* a number, which `off` makes unknown; or a manual section */
	bool manual;	 /* the row only describes it: its owner reads it, and nothing is stored */
	bool restart;	 /* a reload may not change it */
	/* In a section whose first key is a choice: bit n set if it applies to, or is needed by, choice n. 0: to all.
	 */
	unsigned only, needed;
	const char *help; /* whole sentences */
};

struct section {
	const char *name; /* unique: its heading in the reference and its name in the schema */
	const struct key *keys;
	size_t n_keys;
	const char *help;
	/* Optional: runs after a map has been read, whatever was wrong with it. */
	void (*finish)(struct problems *problems, const struct node *map, void *target);
	/* Optional: compares what `finish` stored, and returns the key that differs, or NULL. */
	const char *(*differs)(const void *a, const void *b);
};

#define SECTION_KEYS(table) .keys = (table), .n_keys = ARRAY_SIZE(table)

#define KEY_MEMBER(owner, member) .offset = offsetof(owner, member), .size = sizeof(((owner *)0)->member)
#define KEY_ARRAY(owner, member, count) \
	KEY_MEMBER(owner, member), .count_offset = offsetof(owner, count), .max_items = ARRAY_SIZE(((owner *)0)->member)
#define BOOL_KEY(owner, member) .type = KEY_BOOL, KEY_MEMBER(owner, member)
#define INTEGER_KEY(owner, member, low, high) \
	.type = KEY_INTEGER, KEY_MEMBER(owner, member), .min = (low), .max = (high)
#define NUMBER_KEY(owner, member, low, high) .type = KEY_NUMBER, KEY_MEMBER(owner, member), .min = (low), .max = (high)
#define TEXT_KEY(owner, member) .type = KEY_TEXT, KEY_MEMBER(owner, member)
#define NAME_KEY(owner, member) .type = KEY_NAME, KEY_MEMBER(owner, member)
#define CHOICE_KEY(owner, member, names) .type = KEY_CHOICE, KEY_MEMBER(owner, member), .choices = (names)
#define SECTION_KEY(owner, member, table) .type = KEY_SECTION, KEY_MEMBER(owner, member), .section = &(table)
#define NUMBERS_KEY(owner, member, count, low, high) \
	.type = KEY_NUMBERS, KEY_ARRAY(owner, member, count), .min = (low), .max = (high)
#define LIST_KEY(owner, member, count, table) .type = KEY_LIST, KEY_ARRAY(owner, member, count), .section = &(table)
#define MANUAL_KEY(key_type) .type = (key_type), .manual = true

/*
 * Fills in the defaults, then reads the map over them; with no map (NULL) that is all. Reports unknown, missing, empty
 * and out-of-range keys, and goes on past each. True if there was no problem. Of a manual key it checks only that it is
 * there if required, and not empty.
 */
bool section_read(struct problems *problems, const struct node *map, const struct section *section, void *target);

const struct key *section_key(const struct section *section, const char *name);

/* Two unknowns are the same. */
bool values_differ(double a, double b);

/* Whether a key that is not manual differs, and then its path. With `restart_only`, of the keys marked so. */
bool section_differs(const struct section *section, const void *a, const void *b, bool restart_only, char *path,
		     size_t size);

/*
 * Single values, for manual keys. Each reports what is wrong, and touches its output only on success. An absent (NULL)
 * or empty node gives false and no problem, since section_read() has reported those.
 */
bool value_bool(struct problems *problems, const struct node *node, bool *ret);
bool value_number(struct problems *problems, const struct node *node, double min, double max, double *ret);
bool value_whole_number(struct problems *problems, const struct node *node, double min, double max, double *ret);
bool value_integer(struct problems *problems, const struct node *node, double min, double max, unsigned *ret);
bool value_text(struct problems *problems, const struct node *node, char *ret, size_t size);
bool value_name(struct problems *problems, const struct node *node, char *ret, size_t size);
bool value_choice(struct problems *problems, const struct node *node, const char *const *choices, unsigned *ret);
bool value_list(struct problems *problems, const struct node *node, size_t min_items, size_t max_items);
bool value_map(struct problems *problems, const struct node *node);
bool value_is_off(const struct node *node);
/* Whether the text is 1 to size - 1 letters, digits, - and _. */
bool name_is_valid(const char *text, size_t size);

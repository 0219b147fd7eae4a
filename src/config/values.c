#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "bmsd/text.h"
#include "bmsd/utf8.h"
#include "config/keys.h"

#define MAX_HEXADECIMAL_DIGITS 8
#define CHOICES_TEXT_SIZE 512
#define MILLI 1000.0

static bool has_kind(struct problems *problems, const struct node *node, enum node_kind kind, const char *wanted)
{
	if (!node || (node->kind == NODE_EMPTY && node->key))
		return false;
	if (node->kind == NODE_EMPTY)
		return node_problem(problems, node, "an item of %s is empty; write %s or remove it", node_name(node),
				    wanted);
	if (node->kind != kind)
		return node_problem(problems, node, "%s%s must be %s",
				    node->key || !node->parent ? "" : "each item of ", node_name(node), wanted);
	return true;
}

static bool is_one_of(const char *text, const char *const *words)
{
	while (*words && strcasecmp(text, *words) != 0)
		words++;
	return *words;
}

bool value_is_off(const struct node *node)
{
	/* Tools that follow YAML 1.1 write `off` back as `false`. */
	static const char *const words[] = { "off", "false", "no", NULL };

	return node && node->kind == NODE_SCALAR && is_one_of(node->text, words);
}

bool value_bool(struct problems *problems, const struct node *node, bool *ret)
{
	static const char *const words[] = { "on", "true", "yes", NULL };

	if (!has_kind(problems, node, NODE_SCALAR, "true or false"))
		return false;
	if (!is_one_of(node->text, words) && !value_is_off(node))
		return node_problem(problems, node, "%s is '%.64s'; write true or false", node_name(node), node->text);
	*ret = !value_is_off(node);
	return true;
}

static bool parse_number(const char *text, double *ret)
{
	if (strncasecmp(text, "0x", 2) != 0)
		return text_to_number(text, ret);

	size_t digits = strspn(text + 2, "0123456789abcdefABCDEF");

	if (digits == 0 || digits > MAX_HEXADECIMAL_DIGITS || text[2 + digits] != '\0')
		return false;
	*ret = (double)strtoul(text, NULL, 16);
	return true;
}

static bool explain_not_a_number(struct problems *problems, const struct node *node)
{
	const char *name = node_name(node), *text = node->text;
	const char *rest = text + strspn(text, "+-0123456789.");
	char pointed[32];
	double value;

	if (*rest == ',' && isdigit((unsigned char)rest[1])) {
		snprintf(pointed, sizeof(pointed), "%.*s.%s", (int)(rest - text), text, rest + 1);
		/* "10,000" is ten thousand to some and ten to others. */
		if (text_to_number(pointed, &value) && (strlen(rest + 1) != 3 || fabs(value) < 1))
			return node_problem(problems, node, "%s '%.64s' has a decimal comma; write %s", name, text,
					    pointed);
		return node_problem(problems, node,
				    "%s '%.64s' has a decimal comma or a separator of thousands; write a point for the "
				    "first and nothing for the second",
				    name, text);
	}
	if (rest > text && *rest && !strchr("eE", *rest))
		return node_problem(problems, node, "%s '%.64s' is not a number; write digits alone, in the key's unit",
				    name, text);
	return node_problem(problems, node, "%s '%.64s' is not a number; write one, such as 12 or 3.5", name, text);
}

static bool explain_range(struct problems *problems, const struct node *node, double value, double min, double max)
{
	static const struct {
		const char *suffix, *typed, *wanted;
		double factor;
	} slips[] = {
		{ "_v", "millivolts", "volts", 1 / MILLI },
		{ "_a", "milliamperes", "amperes", 1 / MILLI },
		{ "_ah", "milliampere-hours", "ampere-hours", 1 / MILLI },
		{ "_ohm", "milliohms", "ohms", 1 / MILLI },
		{ "_ohm", "kilohms", "ohms", MILLI },
		{ "_ms", "seconds", "milliseconds", MILLI },
	};
	const char *name = node_name(node), *suffix = strrchr(name, '_');

	for (size_t i = 0; i < ARRAY_SIZE(slips) && suffix; i++) {
		double meant = value * slips[i].factor;

		if (strcmp(suffix, slips[i].suffix) == 0 && meant >= min && meant <= max)
			return node_problem(problems, node,
					    "%s %.64s is outside %.10g to %.10g and looks like %s; in %s, write %.10g",
					    name, node->text, min, max, slips[i].typed, slips[i].wanted, meant);
	}
	if (min == max)
		return node_problem(problems, node, "%s %.64s is not supported; write %.10g", name, node->text, min);
	return node_problem(problems, node, "%s %.64s is out of range; write %.10g to %.10g", name, node->text, min,
			    max);
}

bool value_number(struct problems *problems, const struct node *node, double min, double max, double *ret)
{
	double value;

	if (!has_kind(problems, node, NODE_SCALAR, "a number"))
		return false;
	if (!parse_number(node->text, &value))
		return explain_not_a_number(problems, node);
	if (value < min || value > max)
		return explain_range(problems, node, value, min, max);
	*ret = value;
	return true;
}

bool value_whole_number(struct problems *problems, const struct node *node, double min, double max, double *ret)
{
	double value = 0;

	if (!value_number(problems, node, min, max, &value))
		return false;
	if (value != floor(value))
		return node_problem(problems, node, "%s %.64s has a fraction; write a whole number", node_name(node),
				    node->text);
	*ret = value;
	return true;
}

bool value_integer(struct problems *problems, const struct node *node, double min, double max, unsigned *ret)
{
	double value = 0;

	if (!value_whole_number(problems, node, MAX(min, 0), MIN(max, UINT32_MAX), &value))
		return false;
	*ret = (unsigned)value;
	return true;
}

static bool is_printable(const char *text)
{
	for (size_t left = strlen(text), length; left > 0; left -= length, text += length) {
		uint32_t code = 0;

		length = utf8_character(text, left, &code);
		if (length == 0 || code < ' ' || (code >= 0x7f && code < 0xa0))
			return false;
	}
	return true;
}

bool value_text(struct problems *problems, const struct node *node, char *ret, size_t size)
{
	if (!has_kind(problems, node, NODE_SCALAR, "text"))
		return false;
	if (strlen(node->text) >= size)
		return node_problem(problems, node, "%s is too long; write at most %zu bytes", node_name(node),
				    size - 1);
	if (!is_printable(node->text))
		return node_problem(problems, node, "%s holds a line break or a control character; remove it",
				    node_name(node));
	/* Word processors and chat programs curl quotes, which YAML then takes for part of the text. */
	if (strstr(node->text, "\u201c") == node->text || strstr(node->text, "\u2018") == node->text)
		return node_problem(problems, node, "%s is in curly quotes; write straight ones", node_name(node));
	snprintf(ret, size, "%s", node->text);
	return true;
}

bool name_is_valid(const char *text, size_t size)
{
	size_t length = 0;

	while (isalnum((unsigned char)text[length]) || text[length] == '-' || text[length] == '_')
		length++;
	return length > 0 && length < size && text[length] == '\0';
}

bool value_name(struct problems *problems, const struct node *node, char *ret, size_t size)
{
	if (!has_kind(problems, node, NODE_SCALAR, "a name"))
		return false;
	if (!name_is_valid(node->text, size))
		return node_problem(problems, node,
				    "%s '%.64s' is not usable; write up to %zu letters, digits, - and _",
				    node_name(node), node->text, size - 1);
	snprintf(ret, size, "%s", node->text);
	return true;
}

bool value_choice(struct problems *problems, const struct node *node, const char *const *choices, unsigned *ret)
{
	char all[CHOICES_TEXT_SIZE] = "one of ";

	for (unsigned i = 0; choices[i]; i++)
		text_append(all, sizeof(all), "%s%s", i ? ", " : "", choices[i]);
	if (!has_kind(problems, node, NODE_SCALAR, all))
		return false;

	struct text_guess guess = { .typed = node->text };

	for (unsigned i = 0; choices[i]; i++) {
		if (strcasecmp(node->text, choices[i]) == 0) {
			*ret = i;
			return true;
		}
		text_guess_offer(&guess, choices[i]);
	}
	if (guess.best)
		return node_problem(problems, node, "unknown %s '%.64s'; did you mean '%s'? Write %s", node_name(node),
				    node->text, guess.best, all);
	return node_problem(problems, node, "unknown %s '%.64s'; write %s", node_name(node), node->text, all);
}

bool value_list(struct problems *problems, const struct node *node, size_t min_items, size_t max_items)
{
	if (!has_kind(problems, node, NODE_LIST, "a list, with '- ' before each item or in [brackets]"))
		return false;
	if (node->n_children < min_items || node->n_children > max_items)
		return node_problem(problems, node, "%s has %zu items; write %zu to %zu", node_name(node),
				    node->n_children, min_items, max_items);
	return true;
}

bool value_map(struct problems *problems, const struct node *node)
{
	return has_kind(problems, node, NODE_MAP, "a section of 'key: value' entries");
}

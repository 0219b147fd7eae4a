/* $(cell_overvoltage.trip + 0.02): sums of products of numbers and settings, so that a script fits any pack. */
#include <string.h>

#include "bmsd/text.h"
#include "sim/scenario/script.h"

#define WORD_SIZE 64
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_."

struct formula {
	const struct parser *parser;
	const struct node *node;
	const char *rest;
};

struct lookup {
	struct text_guess guess;
	char nearest[WORD_SIZE];
	bool found;
	double value;
};

static void offer(struct lookup *lookup, const char *name, double value)
{
	if (strcmp(name, lookup->guess.typed) == 0) {
		lookup->found = true;
		lookup->value = value;
	}

	size_t distance = lookup->guess.distance;
	bool had_one = lookup->guess.best;

	text_guess_offer(&lookup->guess, name);
	if (lookup->guess.best && (!had_one || lookup->guess.distance < distance))
		snprintf(lookup->nearest, sizeof(lookup->nearest), "%s", name);
}

static void offer_settings(struct lookup *lookup, const struct config *config)
{
	static const char *const fields[] = { "warn", "trip", "release", "delay_s" };

	offer(lookup, "capacity_ah", config->cell.capacity_ah);
	offer(lookup, "cells", (double)config->strings[0].n_cells);
	offer(lookup, "scan_period_s", config->scan_period_ms / 1e3);
	offer(lookup, "stale_after_s", config->stale_after_ms / 1e3);
	offer(lookup, "retry_after_s", config->protection.retry_after_ms / 1e3);

	for (unsigned id = 0; id < LIMIT_COUNT && !lookup->found; id++) {
		const struct limit_config *limit = &config->limits[id];
		double values[] = { limit->warn, limit->trip, limit->release, limit->delay_ms / 1e3 };
		char name[WORD_SIZE];

		for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
			snprintf(name, sizeof(name), "%s.%s", fault_code_name(id), fields[i]);
			offer(lookup, name, values[i]);
		}
	}
}

static bool look_up(const struct formula *formula, const char *name, double *ret)
{
	struct problems *problems = formula->parser->problems;
	struct lookup lookup = { .guess.typed = name };

	offer_settings(&lookup, formula->parser->config);
	if (!lookup.found && lookup.nearest[0])
		return node_problem(problems, formula->node, "unknown setting '%s'; did you mean '%s'?", name,
				    lookup.nearest);
	if (!lookup.found)
		return node_problem(problems, formula->node,
				    "unknown setting '%s'; write a number, or a name such as cell_overvoltage.trip",
				    name);
	if (!known(lookup.value))
		return node_problem(problems, formula->node,
				    "%s is off in this configuration; set it there, or write a number", name);
	*ret = lookup.value;
	return true;
}

static bool take(struct formula *formula, char sign)
{
	formula->rest += strspn(formula->rest, " \t");
	if (*formula->rest != sign)
		return false;
	formula->rest++;
	return true;
}

static bool read_factor(struct formula *formula, double *ret)
{
	double sign = take(formula, '-') ? -1 : 1;
	const char *start = formula->rest + strspn(formula->rest, " \t");
	size_t length = strspn(start, NAME_CHARACTERS);
	char word[WORD_SIZE];

	if (length == 0)
		return node_problem(formula->parser->problems, formula->node,
				    "the formula lacks a number or a name at '%.20s'", start);

	snprintf(word, sizeof(word), "%.*s", (int)MIN(length, sizeof(word)), start);
	formula->rest = start + length;
	if (!text_to_number(word, ret) && !look_up(formula, word, ret))
		return false;
	*ret *= sign;
	return true;
}

static bool read_product(struct formula *formula, double *ret)
{
	double factor = 1;

	if (!read_factor(formula, ret))
		return false;
	for (bool divides; (divides = take(formula, '/')) || take(formula, '*');) {
		if (!read_factor(formula, &factor))
			return false;
		*ret = divides ? *ret / factor : *ret * factor;
	}
	return true;
}

static bool read_formula(struct formula *formula, double *ret)
{
	struct problems *problems = formula->parser->problems;
	double term = 0;

	if (!read_product(formula, ret))
		return false;
	for (bool subtracts; (subtracts = take(formula, '-')) || take(formula, '+');) {
		if (!read_product(formula, &term))
			return false;
		*ret += subtracts ? -term : term;
	}
	if (*formula->rest == ',')
		return node_problem(problems, formula->node, "the formula has a comma; write a decimal point");
	if (!take(formula, ')'))
		return node_problem(problems, formula->node, "the formula needs +, -, *, / or its closing ) at '%.20s'",
				    formula->rest);
	return isfinite(*ret) || node_problem(problems, formula->node, "the formula divides by zero or overflows");
}

bool formula_expand(const struct parser *parser, const struct node *node, char *ret, size_t size)
{
	char text[SCRIPT_LINE_SIZE];
	struct formula formula = { parser, node, text };
	double value = 0;

	if (!value_text(parser->problems, node, text, sizeof(text)))
		return false;

	ret[0] = '\0';
	for (const char *start; (start = strstr(formula.rest, "$("));) {
		text_append(ret, size, "%.*s", (int)(start - formula.rest), formula.rest);
		formula.rest = start + 2;
		if (!read_formula(&formula, &value))
			return false;
		text_append(ret, size, "%.10g", value);
	}
	text_append(ret, size, "%s", formula.rest);
	return strlen(ret) + 1 < size ||
	       node_problem(parser->problems, node, "with its formulas filled in, this is over %zu bytes long",
			    size - 2);
}

bool formula_number(const struct parser *parser, const struct node *node, double min, double max, double *ret)
{
	char text[SCRIPT_LINE_SIZE];

	if (!node || node->kind != NODE_SCALAR)
		return value_number(parser->problems, node, min, max, ret);

	struct node expanded = *node;

	expanded.text = text;
	return formula_expand(parser, node, text, sizeof(text)) &&
	       value_number(parser->problems, &expanded, min, max, ret);
}

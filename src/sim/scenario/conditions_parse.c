/* What stands under `expect`. */
#include <string.h>

#include "bmsd/text.h"
#include "sim/scenario/script.h"

#define LARGEST 1e15
#define MOST_PARTS 10000
#define N_FAULT_DETAILS 6

static const struct key expect_keys[] = {
	/* The details of `fault` come first. */
	{ "level", MANUAL_KEY(KEY_CHOICE) },	   { "latched", MANUAL_KEY(KEY_BOOL) },
	{ "module", MANUAL_KEY(KEY_INTEGER) },	   { "cell", MANUAL_KEY(KEY_INTEGER) },
	{ "sensor", MANUAL_KEY(KEY_INTEGER) },	   { "message", MANUAL_KEY(KEY_TEXT) },
	{ "fault", MANUAL_KEY(KEY_CHOICE) },	   { "no_fault", MANUAL_KEY(KEY_CHOICE) },
	{ "tripped", MANUAL_KEY(KEY_BOOL) },	   { "state", MANUAL_KEY(KEY_CHOICE) },
	{ "charge_path", MANUAL_KEY(KEY_CHOICE) }, { "discharge_path", MANUAL_KEY(KEY_CHOICE) },
	{ "published", MANUAL_KEY(KEY_SECTION) },  { "actual", MANUAL_KEY(KEY_SECTION) },
	{ "string", MANUAL_KEY(KEY_NAME) },
};
static const struct key range_keys[] = { { "min", MANUAL_KEY(KEY_NUMBER) }, { "max", MANUAL_KEY(KEY_NUMBER) } };
static const struct section expect_section = { "expect", SECTION_KEYS(expect_keys) };
static const struct section range_section = { "range", SECTION_KEYS(range_keys) };

struct expectation {
	const struct parser *parser;
	int string;
	struct condition *first, **tail;
};

static void add(struct expectation *expectation, const struct node *node, const struct condition *condition)
{
	struct condition *copy = problems_allocate(expectation->parser->problems, 1, sizeof(*copy));

	if (!copy)
		return;

	*copy = *condition;
	copy->at = node->key_at;
	copy->string = expectation->string;
	*expectation->tail = copy;
	expectation->tail = &copy->next;
}

static void report_unknown(struct problems *problems, struct position at, const char *what,
			   const struct text_guess *guess, const char *where)
{
	if (guess->best)
		problem_at(problems, at, "unknown %s '%.64s'; did you mean '%s'?", what, guess->typed, guess->best);
	else
		problem_at(problems, at, "unknown %s '%.64s'; %s lists them", what, guess->typed, where);
}

static bool read_code(struct problems *problems, const struct node *node, unsigned *ret)
{
	char name[CONDITION_TEXT_SIZE];
	struct text_guess guess = { .typed = name };

	if (!value_text(problems, node, name, sizeof(name)))
		return false;

	for (*ret = 0; *ret < FAULT_COUNT; ++*ret) {
		if (strcasecmp(name, fault_code_name(*ret)) == 0)
			return true;
		text_guess_offer(&guess, fault_code_name(*ret));
	}
	report_unknown(problems, node->at, "fault", &guess, "`bmsctl reference faults`");
	return false;
}

static void read_fault(struct expectation *expectation, const struct node *map)
{
	static const char *const levels[] = { "warning", "trip", NULL };
	struct problems *problems = expectation->parser->problems;
	struct condition condition = { CONDITION_FAULT, .latched = -1 };
	const struct node *node = node_get(map, "fault");
	bool latched;

	for (size_t i = 0; i < N_FAULT_DETAILS && !node; i++)
		if (node_get(map, expect_keys[i].name))
			problem_at(problems, node_get(map, expect_keys[i].name)->key_at,
				   "'%s' describes a fault; add 'fault' with its code", expect_keys[i].name);

	if (value_choice(problems, node_get(map, "level"), levels, &condition.level))
		condition.level += FAULT_LEVEL_WARNING;
	if (value_bool(problems, node_get(map, "latched"), &latched))
		condition.latched = latched;
	value_integer(problems, node_get(map, "module"), 1, MOST_PARTS, &condition.module);
	value_integer(problems, node_get(map, "cell"), 1, MOST_PARTS, &condition.cell);
	value_integer(problems, node_get(map, "sensor"), 1, MOST_PARTS, &condition.sensor);
	value_text(problems, node_get(map, "message"), condition.text, sizeof(condition.text));
	if (read_code(problems, node, &condition.code))
		add(expectation, node, &condition);
}

static void read_absences(struct expectation *expectation, const struct node *map)
{
	struct problems *problems = expectation->parser->problems;
	struct condition absent = { CONDITION_NO_FAULT, .latched = -1 }, tripped = { CONDITION_TRIPPED };

	if (read_code(problems, node_get(map, "no_fault"), &absent.code))
		add(expectation, node_get(map, "no_fault"), &absent);
	if (value_bool(problems, node_get(map, "tripped"), &tripped.wanted))
		add(expectation, node_get(map, "tripped"), &tripped);
}

static void read_path(struct expectation *expectation, const struct node *node, enum direction direction)
{
	static const char *const positions[] = { "open", "closed", NULL };
	unsigned closed;

	if (value_choice(expectation->parser->problems, node, positions, &closed))
		add(expectation, node, &(struct condition){ CONDITION_PATH, .direction = direction, .wanted = closed });
}

static const struct value *find_value(const char *key, struct text_guess *guess)
{
	for (const struct value *value = published_values; value->key; value++) {
		if (strcmp(value->key, key) == 0)
			return value;
		text_guess_offer(guess, value->key);
	}
	return NULL;
}

static void read_state(struct expectation *expectation, const struct node *node)
{
	const char *names[STATE_MONITORING + 2] = { NULL };
	struct condition condition = { CONDITION_PUBLISHED,
				       .value = find_value("state", &(struct text_guess){ .typed = "" }) };
	unsigned state;

	for (state = 0; state <= STATE_MONITORING; state++)
		names[state] = pack_state_name(state);
	if (!value_choice(expectation->parser->problems, node, names, &state))
		return;

	snprintf(condition.text, sizeof(condition.text), "%s", names[state]);
	add(expectation, node, &condition);
}

static void read_range(const struct parser *parser, const struct node *node, struct condition *condition)
{
	condition->min = -INFINITY;
	condition->max = INFINITY;
	if (node->kind != NODE_MAP) {
		condition->unknown = node->text && strcasecmp(node->text, "unknown") == 0;
		if (!condition->unknown && formula_number(parser, node, -LARGEST, LARGEST, &condition->min))
			condition->max = condition->min;
		return;
	}

	section_read(parser->problems, node, &range_section, condition);
	formula_number(parser, node_get(node, "min"), -LARGEST, LARGEST, &condition->min);
	formula_number(parser, node_get(node, "max"), -LARGEST, LARGEST, &condition->max);
	if (node->n_children == 0)
		node_problem(parser->problems, node, "%s has no bound; give it min, max or both", node->key);
	if (condition->min > condition->max)
		node_problem(parser->problems, node, "%s has its min above its max; swap them", node->key);
}

static void read_published(struct expectation *expectation, const struct node *node)
{
	struct problems *problems = expectation->parser->problems;
	struct text_guess guess = { .typed = node->key };
	struct condition condition = { CONDITION_PUBLISHED, .value = find_value(node->key, &guess) };
	bool flag = false;

	if (!condition.value) {
		report_unknown(problems, node->key_at, "value", &guess, "`bmsctl reference values`");
		return;
	}
	if (!value_applies(condition.value, expectation->string >= 0))
		problem_at(problems, node->key_at, "%s is published only for %s", node->key,
			   expectation->string < 0 ? "a string; add 'string'" : "the pack; remove 'string'");
	if (strcmp(node->key, "state") == 0) {
		read_state(expectation, node);
		return;
	}

	if (condition.value->type == VALUE_TEXT) {
		value_text(problems, node, condition.text, sizeof(condition.text));
	} else if (condition.value->type == VALUE_FLAG) {
		value_bool(problems, node, &flag);
		condition.min = condition.max = flag;
	} else {
		read_range(expectation->parser, node, &condition);
	}
	add(expectation, node, &condition);
}

static void read_actual(struct expectation *expectation, const struct node *node)
{
	struct text_guess guess = { .typed = node->key };
	struct condition condition = { CONDITION_ACTUAL, .actual = actuals };

	for (; condition.actual->key && strcmp(condition.actual->key, node->key) != 0; condition.actual++)
		text_guess_offer(&guess, condition.actual->key);
	if (!condition.actual->key) {
		report_unknown(expectation->parser->problems, node->key_at, "quantity", &guess,
			       "the page on scenarios");
		return;
	}
	read_range(expectation->parser, node, &condition);
	add(expectation, node, &condition);
}

static void read_each(struct expectation *expectation, const struct node *map,
		      void (*read)(struct expectation *expectation, const struct node *node))
{
	struct problems *problems = expectation->parser->problems;

	for (EACH_CHILD(node, value_map(problems, map) ? map : NULL)) {
		if (node->kind == NODE_EMPTY)
			node_problem(problems, node, "'%.64s' is empty; give it a value, or write unknown", node->key);
		else
			read(expectation, node);
	}
}

struct condition *conditions_parse(const struct parser *parser, const struct node *map)
{
	struct expectation expectation = { parser, .tail = &expectation.first };
	size_t before = parser->problems->count;

	if (!value_map(parser->problems, map))
		return NULL;

	section_read(parser->problems, map, &expect_section, &expectation);
	expectation.string = parser_string(parser, node_get(map, "string"));
	read_state(&expectation, node_get(map, "state"));
	read_fault(&expectation, map);
	read_absences(&expectation, map);
	read_path(&expectation, node_get(map, "charge_path"), DIRECTION_CHARGE);
	read_path(&expectation, node_get(map, "discharge_path"), DIRECTION_DISCHARGE);
	read_each(&expectation, node_get(map, "published"), read_published);
	read_each(&expectation, node_get(map, "actual"), read_actual);

	if (!expectation.first && parser->problems->count == before)
		node_problem(parser->problems, map, "this expects nothing; add a condition such as 'state: connected'");
	return expectation.first;
}

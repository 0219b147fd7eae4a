/* From YAML to a list of steps. */
#include <string.h>

#include "bmsd/config_load.h"
#include "bmsd/dbus_names.h"
#include "bmsd/paths.h"
#include "bmsd/text.h"
#include "sim/scenario/script.h"

#define LATEST_CLOCK_START_MS 1e14
#define BLANKS " \t"

enum action { ACTION_SIM, ACTION_COMMAND, ACTION_DAEMON, ACTION_WAIT, ACTION_EXPECT, ACTION_REPEAT, ACTION_COUNT };

static const struct key root_keys[] = {
	{ "version", MANUAL_KEY(KEY_INTEGER), .required = true, .help = "It is 1." },
	{ "name", TEXT_KEY(struct scenario, name) },
	{ "healthy", BOOL_KEY(struct scenario, healthy) },
	{ "clock_start_ms", INTEGER_KEY(struct scenario, clock_start_ms, 0, LATEST_CLOCK_START_MS) },
	{ "steps", MANUAL_KEY(KEY_LIST), .required = true, .help = "It lists what happens, in order." },
};

/* The actions come first, in their order. `only` has a bit for each action that the key goes with. */
static const struct key step_keys[] = {
	{ "sim", MANUAL_KEY(KEY_TEXT) },
	{ "command", MANUAL_KEY(KEY_CHOICE) },
	{ "daemon", MANUAL_KEY(KEY_CHOICE) },
	{ "wait_s", MANUAL_KEY(KEY_NUMBER) },
	{ "expect", MANUAL_KEY(KEY_SECTION) },
	{ "repeat", MANUAL_KEY(KEY_INTEGER) },
	{ "at_s", MANUAL_KEY(KEY_NUMBER), .only = BIT(ACTION_REPEAT) - 1 },
	{ "string", MANUAL_KEY(KEY_NAME), .only = BIT(ACTION_COMMAND) },
	{ "cell", MANUAL_KEY(KEY_INTEGER), .only = BIT(ACTION_COMMAND) },
	{ "duration_s", MANUAL_KEY(KEY_INTEGER), .only = BIT(ACTION_COMMAND) },
	{ "refused", MANUAL_KEY(KEY_BOOL), .only = BIT(ACTION_COMMAND) },
	{ "config", MANUAL_KEY(KEY_SECTION), .only = BIT(ACTION_DAEMON) },
	{ "within_s", MANUAL_KEY(KEY_NUMBER), .only = BIT(ACTION_EXPECT) },
	{ "throughout_s", MANUAL_KEY(KEY_NUMBER), .only = BIT(ACTION_EXPECT) },
	{ "steps", MANUAL_KEY(KEY_LIST), .only = BIT(ACTION_REPEAT) },
};

static const struct section root_section = { "scenario", SECTION_KEYS(root_keys) };
static const struct section step_section = { "step", SECTION_KEYS(step_keys) };

/* In the order of enum command_kind, and then of enum balance_override. */
static const char *const command_names[] = { "connect",	    "disconnect", "clear-faults", "balance auto", "balance on",
					     "balance off", NULL };
static const char *const daemon_actions[] = { "start", "stop", "kill", "restart", "crash", "reload", NULL };

struct builder {
	struct parser parser;
	struct sim *trial; /* takes each of the simulator's lines, to find the bad ones before the run */
	struct step **tail;
	size_t n_steps, n_conditions, n_configs;
	bool daemon_runs;
};

int parser_string(const struct parser *parser, const struct node *node)
{
	const char *names[PACK_MAX_STRINGS + 1] = { NULL };
	unsigned index;

	for (size_t i = 0; i < parser->config->n_strings; i++) {
		names[i] = parser->config->strings[i].name;
		/* Two names may differ in case alone. */
		if (node && node->text && strcmp(names[i], node->text) == 0)
			return (int)i;
	}
	return value_choice(parser->problems, node, names, &index) ? (int)index : -1;
}

static uint64_t read_duration_us(const struct parser *parser, const struct node *map, const char *key)
{
	double duration_s = 0;

	formula_number(parser, node_get(map, key), 0, SCRIPT_LONGEST_S, &duration_s);
	return (uint64_t)llround(duration_s * US_PER_S);
}

static void keep_text(struct problems *problems, struct step *step, const char *text)
{
	size_t size = strlen(text) + 1;

	step->text = problems_allocate(problems, size, 1);
	if (step->text)
		memcpy(step->text, text, size);
}

static const char *after_word(const char *text)
{
	text += strcspn(text, BLANKS);
	return text + strspn(text, BLANKS);
}

static bool begins_with(const char *text, const char *word)
{
	return strcspn(text, BLANKS "\r\n") == strlen(word) && strncasecmp(text, word, strlen(word)) == 0;
}

/* What follows `play`, or NULL if the line is another. */
static const char *played_file(const char *line)
{
	if (begins_with(line, "string"))
		line = after_word(after_word(line));
	if (begins_with(line, "chain"))
		line = after_word(after_word(line));
	return begins_with(line, "play") ? after_word(line) : NULL;
}

static void read_sim(struct builder *builder, const struct node *node, struct step *step)
{
	struct problems *problems = builder->parser.problems;
	char line[SCRIPT_LINE_SIZE], directory[PATH_SIZE], rooted[SCRIPT_LINE_SIZE + PATH_SIZE];
	struct error error;

	if (!formula_expand(&builder->parser, node, line, sizeof(line)))
		return;

	const char *file = played_file(line);

	if (!file && sim_command(builder->trial, line, NULL, &error) < 0)
		node_problem(problems, node, "%s", error.text);
	if (!file || !*file || *file == '/' || strcasecmp(file, "stop") == 0 ||
	    paths_directory_of(problems->path, directory, sizeof(directory)) < 0) {
		keep_text(problems, step, line);
		return;
	}
	snprintf(rooted, sizeof(rooted), "%.*s%s/%s", (int)(file - line), line, directory, file);
	keep_text(problems, step, rooted);
}

static void read_balancing(const struct parser *parser, const struct node *map, struct command *command)
{
	const struct node *cell = node_get(map, "cell"), *duration = node_get(map, "duration_s");
	unsigned duration_s = BMSD_DEFAULT_BALANCE_S;

	if (command->kind != COMMAND_BALANCE) {
		if (cell || duration)
			node_problem(parser->problems, cell ? cell : duration, "'%s' is for balance alone; remove it",
				     node_name(cell ? cell : duration));
		return;
	}
	value_integer(parser->problems, cell, 1, (double)parser->config->strings[0].n_cells, &command->cell);
	value_integer(parser->problems, duration, 1, SCRIPT_LONGEST_S, &duration_s);
	command->duration_s = duration_s;
}

static void read_command(struct builder *builder, const struct node *node, struct step *step)
{
	const struct parser *parser = &builder->parser;
	struct command *command = &step->command;
	char text[CONDITION_TEXT_SIZE] = "";
	unsigned choice;
	bool refused;

	if (!value_choice(parser->problems, node, command_names, &choice))
		return;
	if (!builder->daemon_runs)
		node_problem(parser->problems, node, "the daemon is not running here; put `daemon: start` before this");

	command->kind = MIN(choice, COMMAND_BALANCE);
	command->balance = choice - command->kind;
	command->string = parser_string(parser, node_get(node->parent, "string"));
	read_balancing(parser, node->parent, command);
	step->refused = value_bool(parser->problems, node_get(node->parent, "refused"), &refused) ? refused : -1;

	text_append(text, sizeof(text), "%s", command_names[choice]);
	if (command->cell)
		text_append(text, sizeof(text), " %u", command->cell);
	if (command->string >= 0)
		text_append(text, sizeof(text), " --string %s", parser->config->strings[command->string].name);
	keep_text(parser->problems, step, text);
}

static void read_changes(struct builder *builder, const struct node *map, struct step *step)
{
	struct problems *problems = builder->parser.problems;

	if (step->action == DAEMON_STOP || step->action == DAEMON_KILL)
		problem_at(problems, map->key_at, "a daemon that ends reads no 'config'; move it to `daemon: start`");
	else if (builder->n_configs++ == SCRIPT_MAX_CONFIGS)
		node_problem(problems, map, "with its repeats the scenario changes 'config' over %d times; split it",
			     SCRIPT_MAX_CONFIGS);
	else if (builder->n_configs <= SCRIPT_MAX_CONFIGS)
		step->config = changes_parse(&builder->parser, map, step->action == DAEMON_RELOAD);
	if (step->config)
		builder->parser.config = step->config;
}

static void read_daemon(struct builder *builder, const struct node *node, struct step *step)
{
	struct problems *problems = builder->parser.problems;
	const struct node *changes = node_get(node->parent, "config");
	char text[SCRIPT_LINE_SIZE] = "";
	unsigned action;

	if (!value_choice(problems, node, daemon_actions, &action))
		return;
	if (builder->daemon_runs && action == DAEMON_START)
		node_problem(problems, node, "the daemon is already running here; write restart, or stop it first");
	if (!builder->daemon_runs && action != DAEMON_START)
		node_problem(problems, node, "the daemon is not running here; write start");

	builder->daemon_runs = action != DAEMON_STOP && action != DAEMON_KILL;
	step->action = action;
	text_append(text, sizeof(text), "%s%s", daemon_actions[action], changes ? " with " : "");
	if (changes) {
		read_changes(builder, changes, step);
		changes_describe(changes, text, sizeof(text));
	}
	keep_text(problems, step, text);
}

static void read_expect(struct builder *builder, const struct node *node, struct step *step)
{
	if (builder->n_conditions > SCRIPT_MAX_CONDITIONS)
		return;

	step->conditions = conditions_parse(&builder->parser, node);
	for (const struct condition *condition = step->conditions; condition; condition = condition->next)
		builder->n_conditions++;
	if (builder->n_conditions > SCRIPT_MAX_CONDITIONS)
		node_problem(builder->parser.problems, node,
			     "with its repeats the scenario has over %d conditions; split it", SCRIPT_MAX_CONDITIONS);
}

/* The step's one action, or ACTION_COUNT after a problem. */
static enum action find_action(struct problems *problems, const struct node *map, bool keys_are_known)
{
	enum action action = ACTION_COUNT;

	for (enum action other = 0; other < ACTION_COUNT; other++) {
		const struct node *node = node_get(map, step_keys[other].name);

		if (node && action != ACTION_COUNT)
			problem_at(problems, node->key_at, "a step does one thing; begin a new one with '- %s:'",
				   node->key);
		else if (node)
			action = other;
	}
	if (action == ACTION_COUNT && keys_are_known)
		node_problem(problems, map,
			     "the step does nothing; give it sim, command, daemon, wait_s, expect or repeat");

	for (EACH_CHILD(child, action == ACTION_COUNT ? NULL : map)) {
		const struct key *key = section_key(&step_section, child->key);

		if (key && key->only && !(key->only & BIT(action)))
			problem_at(problems, child->key_at,
				   "'%s' does not go with '%s'; remove it, or check its indentation", child->key,
				   step_keys[action].name);
	}
	return action;
}

static void add_step(struct builder *builder, const struct node *map, enum action action)
{
	static const enum step_kind kinds[] = { STEP_SIM, STEP_COMMAND, STEP_DAEMON, STEP_WAIT, STEP_EXPECT };
	const struct parser *parser = &builder->parser;
	const struct node *node = node_get(map, step_keys[action].name);
	struct step *step = problems_allocate(parser->problems, 1, sizeof(*step));

	if (!step)
		return;

	*builder->tail = step;
	builder->tail = &step->next;
	step->kind = kinds[action];
	step->at = node->key_at;
	step->not_before_us = read_duration_us(parser, map, "at_s");
	step->within_us = read_duration_us(parser, map, action == ACTION_WAIT ? "wait_s" : "within_s");
	step->throughout_us = read_duration_us(parser, map, "throughout_s");

	if (action == ACTION_SIM)
		read_sim(builder, node, step);
	else if (action == ACTION_COMMAND)
		read_command(builder, node, step);
	else if (action == ACTION_DAEMON)
		read_daemon(builder, node, step);
	else if (action == ACTION_EXPECT)
		read_expect(builder, node, step);
}

static void read_steps(struct builder *builder, const struct node *list);

static void read_repeat(struct builder *builder, const struct node *map)
{
	struct problems *problems = builder->parser.problems;
	const struct node *steps = node_get(map, "steps");
	size_t before = problems->count;
	unsigned count = 1;

	value_integer(problems, node_get(map, "repeat"), 1, SCRIPT_MAX_STEPS, &count);
	if (!steps)
		node_problem(problems, map, "repeat lacks 'steps'; add the list of steps to repeat");
	do
		read_steps(builder, steps);
	while (--count && problems->count == before && builder->n_steps <= SCRIPT_MAX_STEPS);
}

static void read_steps(struct builder *builder, const struct node *list)
{
	struct problems *problems = builder->parser.problems;

	if (!value_list(problems, list, 1, SCRIPT_MAX_STEPS)) {
		builder->n_steps++;
		return;
	}

	for (EACH_CHILD(map, list)) {
		if (builder->n_steps++ == SCRIPT_MAX_STEPS)
			node_problem(problems, list, "with its repeats the scenario has over %d steps; split it",
				     SCRIPT_MAX_STEPS);
		if (builder->n_steps > SCRIPT_MAX_STEPS || !value_map(problems, map))
			continue;

		bool keys_are_known = section_read(problems, map, &step_section, builder);
		enum action action = find_action(problems, map, keys_are_known);

		if (action == ACTION_REPEAT)
			read_repeat(builder, map);
		else if (action != ACTION_COUNT)
			add_step(builder, map, action);
	}
}

static void read_scenario(struct problems *problems, const struct node *root, struct scenario *scenario)
{
	struct builder builder = { { problems, scenario->config }, .tail = &scenario->steps, .daemon_runs = true };
	struct error error;
	unsigned version;

	snprintf(scenario->path, sizeof(scenario->path), "%s", problems->path);
	if (node_get(root, "strings") && !node_get(root, "steps")) {
		node_problem(problems, root, "this is a configuration and no scenario; give it after --config");
		return;
	}

	section_read(problems, root, &root_section, scenario);
	value_integer(problems, node_get(root, "version"), 1, 1, &version);
	if (sim_new(scenario->config, NULL, 0, &builder.trial, &error) < 0) {
		problem_at(problems, (struct position){ 0 }, "%s", error.text);
		return;
	}
	read_steps(&builder, node_get(root, "steps"));
	sim_free(builder.trial);
}

/* Takes the tree, which may be NULL. */
static int build(struct problems *problems, struct node *root, const struct config *config, struct scenario **ret,
		 char **ret_problems)
{
	struct scenario *scenario = root ? problems_allocate(problems, 1, sizeof(*scenario)) : NULL;

	if (scenario) {
		scenario->config = config;
		read_scenario(problems, root, scenario);
	}
	tree_free(root);

	int r = problems_finish(problems, ret_problems);

	if (r < 0)
		scenario_free(scenario);
	else
		*ret = scenario;
	return r;
}

int scenario_parse(const char *path, const void *bytes, size_t size, const struct config *config, struct scenario **ret,
		   char **problems)
{
	struct problems found = { .path = path };

	return build(&found, tree_parse(&found, bytes, size), config, ret, problems);
}

int scenario_load(const char *path, const struct config *config, struct scenario **ret, char **problems)
{
	struct problems found = { .path = path };

	return build(&found, tree_load(&found), config, ret, problems);
}

void scenario_free(struct scenario *scenario)
{
	for (struct step *step = scenario ? scenario->steps : NULL, *next; step; step = next) {
		for (struct condition *condition = step->conditions, *after; condition; condition = after) {
			after = condition->next;
			free(condition);
		}
		next = step->next;
		config_free(step->config);
		free(step->text);
		free(step);
	}
	free(scenario);
}

const char *scenario_name(const struct scenario *scenario)
{
	return scenario->name[0] ? scenario->name : scenario->path;
}

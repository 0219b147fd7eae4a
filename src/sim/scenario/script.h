/* A scenario as it was read, shared by the parser and the player. */
#pragma once

#include "bmsd/values.h"
#include "config/keys.h"
#include "sim/scenario/scenario.h"

#define SCRIPT_MAX_STEPS 100000
#define SCRIPT_MAX_CONDITIONS 100000
#define SCRIPT_MAX_CONFIGS 200
#define SCRIPT_MAX_CHANGED_VALUES 256 /* in one step */
#define SCRIPT_LONGEST_S (366 * 86400.0)
#define SCRIPT_LINE_SIZE 1024
#define CONDITION_TEXT_SIZE 128
#define SEEN_TEXT_SIZE 512

enum condition_kind {
	CONDITION_PUBLISHED,
	CONDITION_ACTUAL,
	CONDITION_PATH,
	CONDITION_FAULT,
	CONDITION_NO_FAULT,
	CONDITION_TRIPPED,
};

/* A true quantity of a string, and how those of several make the pack's. */
struct actual {
	const char *key;
	enum { JOIN_SUM, JOIN_LEAST, JOIN_MOST } join;
	double (*of_string)(struct sim *sim, const struct string_config *config, size_t string);
};

/* Ends with a row whose key is NULL. */
extern const struct actual actuals[];

struct condition {
	enum condition_kind kind;
	struct position at;
	int string; /* an index, or -1 for the pack */
	const struct value *value;
	const struct actual *actual;
	enum direction direction;
	bool wanted;	 /* of a path: closed; of `tripped`: so */
	bool unknown;	 /* the value must be that */
	double min, max; /* either may be infinite */
	/* Of a fault; what is 0, or for `latched` negative, may be anything. */
	unsigned code, level, module, cell, sensor;
	int latched;
	char text[CONDITION_TEXT_SIZE]; /* part of a text or of a fault's message */
	struct condition *next;
};

enum step_kind { STEP_WAIT, STEP_SIM, STEP_COMMAND, STEP_DAEMON, STEP_EXPECT };
enum daemon_action { DAEMON_START, DAEMON_STOP, DAEMON_KILL, DAEMON_RESTART, DAEMON_CRASH, DAEMON_RELOAD };

struct step {
	enum step_kind kind;
	struct position at;
	uint64_t not_before_us; /* from the start of the scenario */
	uint64_t within_us;	/* also how long a wait is */
	uint64_t throughout_us;
	char *text; /* the simulator's line, or the command or action as it is shown */
	struct command command;
	int refused; /* whether the command must be; negative if it may be either */
	enum daemon_action action;
	struct config *config; /* what the daemon reads in that action; NULL for the same as before */
	struct condition *conditions;
	struct step *next;
};

struct scenario {
	const struct config *config;
	char path[PATH_SIZE], name[PATH_SIZE];
	uint64_t clock_start_ms;
	bool healthy;
	struct step *steps;
};

struct parser {
	struct problems *problems;
	const struct config *config; /* in force at the step at hand */
};

/* Copies the text with each $(formula) replaced by its value. */
bool formula_expand(const struct parser *parser, const struct node *node, char *ret, size_t size);
/* As value_number(), but it may be a formula. */
bool formula_number(const struct parser *parser, const struct node *node, double min, double max, double *ret);

/* The configuration after the changes under a step's `config`, which the caller frees. NULL after a problem. */
struct config *changes_parse(const struct parser *parser, const struct node *map, bool reloads);
/* Appends them as KEY: VALUE. */
void changes_describe(const struct node *map, char *text, size_t size);

/* The index of the string that the node names; -1 if there is no node, or after a problem. */
int parser_string(const struct parser *parser, const struct node *node);
/* Reads the map under `expect`. The list is the caller's to free, also after a problem. */
struct condition *conditions_parse(const struct parser *parser, const struct node *map);

bool condition_holds(const struct condition *condition, const struct config *config, const struct runner *runner);
/* Both append. */
void condition_describe(const struct condition *condition, const struct config *config, char *text, size_t size);
void condition_describe_seen(const struct condition *condition, const struct config *config,
			     const struct runner *runner, char *text, size_t size);

void record_header(FILE *out, const struct config *config);
void record_snapshot(FILE *out, const struct snapshot *snapshot, uint64_t start_us);

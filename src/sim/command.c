/* Matches a line against the patterns of the language, and says what is wrong with one that fits none. */
#include "sim/command.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define MAX_LINE 4096
#define MAX_WORDS 8
#define PATTERN_SIZE 80
#define BLANKS " \t\r\n"

static const struct sim_command *const tables[] = { sim_pack_commands, sim_power_commands, sim_world_commands,
						    sim_host_commands, sim_link_commands };

static const struct value_kind {
	const char *name;
	double min, max;
	bool whole;
} value_kinds[] = {
	{ "AH", 0.001, 1e5 },	  { "AMPS", -1e5, 1e5 },      { "BIT", 0, 1e9, true },	     { "BYTES", 0, 4096, true },
	{ "CELSIUS", -100, 250 }, { "COUNT", 0, 1e9, true },  { "FACTOR", -1e6, 1e6 },	     { "HERTZ", 1, 10000 },
	{ "HOURS", 0, 24 },	  { "MS", 0, 86400e3, true }, { "OFFSET_VOLTS", -100, 100 }, { "OHM", 0, 1e6 },
	{ "PCT", -20, 120 },	  { "SECONDS", 0, 1e6 },      { "SHARE_PCT", 0, 100 },	     { "TAP", 0, 1e5, true },
	{ "VALUE", -1e5, 1e5 },	  { "VOLTS", 0, 10 },	      { "WHERE", 0, 255, true },
};

struct words {
	char *word[MAX_WORDS + 1];
	size_t count; /* MAX_WORDS + 1 stands for any more */
};

static struct words split(char *text)
{
	struct words words = { .count = 0 };
	char *rest;

	for (char *word = strtok_r(text, BLANKS, &rest); word && words.count <= MAX_WORDS;
	     word = strtok_r(NULL, BLANKS, &rest))
		words.word[words.count++] = word;
	return words;
}

bool sim_parse_number(const char *word, double *ret)
{
	char *end;
	double value = strtod(word, &end);

	if (end == word || *end || !isfinite(value))
		return false;
	*ret = value;
	return true;
}

static int find_choice(const char *choices, const char *word)
{
	size_t length = strlen(word);

	for (int index = 0;; index++) {
		size_t own_length = strcspn(choices, "|");

		if (own_length == length && strncasecmp(choices, word, length) == 0)
			return index;
		if (!choices[own_length])
			return -1;
		choices += own_length + 1;
	}
}

static int take_index(struct sim_call *call, const char *word, const char *noun, size_t count, bool may_be_all)
{
	const char *string = call->string->config->name;
	double number;

	if (count == 0)
		return error_set(call->error, -EINVAL, "string %s has no %ss", string, noun);
	if (may_be_all && strcasecmp(word, "all") == 0) {
		call->first = 0;
		call->end = count;
		return 0;
	}
	if (!sim_parse_number(word, &number) || number != floor(number) || number < 1 || number > (double)count)
		return error_set(call->error, -EINVAL, "string %s has no %s \"%.40s\"; write 1 to %zu%s", string, noun,
				 word, count, may_be_all ? " or all" : "");
	call->end = (size_t)number;
	call->first = call->end - 1;
	return 0;
}

static int take_number(struct sim_call *call, const char *kind_name, const char *word)
{
	const struct value_kind *kind = value_kinds;
	double number;

	while (strcmp(kind->name, kind_name) != 0)
		kind++;
	if (!sim_parse_number(word, &number) || number < kind->min || number > kind->max ||
	    (kind->whole && number != floor(number)))
		return error_set(call->error, -EINVAL, "%s must be a %snumber from %.10g to %.10g, not \"%.40s\"%s",
				 kind->name, kind->whole ? "whole " : "", kind->min, kind->max, word,
				 strchr(word, ',') ? "; write a decimal point" : "");
	call->numbers[call->n_numbers++] = number;
	return 0;
}

static int take_value(struct sim_call *call, const char *kind, const char *word)
{
	const struct string_config *config = call->string->config;

	if (strcmp(kind, "CELL") == 0)
		return take_index(call, word, "cell", config->n_cells, true);
	if (strcmp(kind, "SENSOR") == 0)
		return take_index(call, word, "thermistor", config->n_temperatures, true);
	if (strcmp(kind, "MODULE") == 0)
		return take_index(call, word, "module", config->n_modules, false);
	if (strcmp(kind, "NAME") != 0)
		return take_number(call, kind, word);
	call->name = word;
	return 0;
}

struct match {
	size_t n_keywords; /* that agree, up to the first that does not */
	bool fits;	   /* keywords and length, whatever the values are */
	int result;	   /* of reading the values */
};

static struct match match(const struct sim_command *command, const struct words *line, struct sim_call *call)
{
	char text[PATTERN_SIZE];
	struct match found = { .n_keywords = 0 };

	snprintf(text, sizeof(text), "%s", command->pattern);
	struct words pattern = split(text);

	for (size_t i = 0; i < pattern.count; i++) {
		char *part = pattern.word[i];

		if (part[0] == '[' && i == line->count)
			break;
		if (i >= line->count)
			return found;
		if (part[0] == '[')
			*strchr(++part, ']') = '\0';

		if (isupper((unsigned char)part[0])) {
			if (found.result >= 0)
				found.result = take_value(call, part, line->word[i]);
			continue;
		}

		int choice = find_choice(part, line->word[i]);

		if (choice < 0)
			return found;
		if (strchr(part, '|'))
			call->choices[call->n_choices++] = (unsigned)choice;
		found.n_keywords++;
	}
	found.fits = line->count <= pattern.count;
	return found;
}

static int run(const struct sim_command *command, struct sim_call *call)
{
	struct sim *sim = call->sim;
	int r;

	call->variant = command->variant;
	sim_lock(sim);
	r = command->run(call);
	sim_refresh(sim);
	sim_unlock(sim);
	return r;
}

/* The patterns that came closest to a line which fits none. */
struct near_misses {
	size_t n_keywords;
	char text[ERROR_TEXT_SIZE - 64];
};

static void note_miss(struct near_misses *misses, const struct sim_command *command, size_t n_keywords)
{
	if (n_keywords > misses->n_keywords)
		*misses = (struct near_misses){ .n_keywords = n_keywords };

	size_t used = strlen(misses->text);

	if (n_keywords == misses->n_keywords && used + strlen(command->pattern) + 5 < sizeof(misses->text))
		snprintf(misses->text + used, sizeof(misses->text) - used, "%s`%s`", used ? ", " : "",
			 command->pattern);
}

static bool has_first_word(const struct sim_command *command, const char *word)
{
	return strncasecmp(command->pattern, word, strlen(word)) == 0;
}

static int dispatch(const struct sim_call *blank, const struct words *line)
{
	struct near_misses misses = { .n_keywords = 0 };
	int bad_value = 0;

	for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
		for (const struct sim_command *command = tables[i]; command->pattern; command++) {
			struct sim_call call = *blank;
			struct error error = { "" };

			if (!has_first_word(command, line->word[0]))
				continue;
			call.error = &error;
			struct match found = match(command, line, &call);

			call.error = blank->error;
			if (found.fits && found.result >= 0)
				return run(command, &call);
			if (found.fits)
				bad_value =
					error_set(blank->error, found.result, "%s: %s", command->pattern, error.text);
			note_miss(&misses, command, found.n_keywords);
		}
	}
	if (bad_value < 0)
		return bad_value;
	if (misses.n_keywords == 0)
		return error_set(blank->error, -EINVAL, "the simulator has no command \"%.40s\"; `help` lists them",
				 line->word[0]);
	return error_set(blank->error, -EINVAL, "write %s; `help` lists all commands", misses.text);
}

static int print_help(FILE *out)
{
	static const char row[] = "  %-46s %s\n";

	fputs("[string NAME] [chain N] COMMAND\n"
	      "Cells, thermistors (SENSOR) and modules count from 1 through the string; CELL and SENSOR may be "
	      "`all`.\n\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(tables); i++)
		for (const struct sim_command *command = tables[i]; command->pattern; command++)
			fprintf(out, row, command->pattern, command->help);
	fprintf(out, row, "play FILE [speed N] [from S] [to S]", "hold every cell to a CSV log");
	fprintf(out, row, "play stop", "let the cells go again");
	return 0;
}

/* Consumes the next word if it is this one. */
static bool skip_keyword(char **text, const char *keyword)
{
	char *start = *text + strspn(*text, BLANKS);
	size_t length = strcspn(start, BLANKS);

	if (length != strlen(keyword) || strncasecmp(start, keyword, length) != 0)
		return false;
	*text = start + length;
	return true;
}

static const char *next_word(char **text)
{
	const char *word = strtok_r(*text, BLANKS, text);

	return word ? word : "";
}

static int select_string(struct sim_call *call, const char *name)
{
	for (size_t i = 0; i < call->sim->config->n_strings; i++) {
		if (strcmp(call->sim->config->strings[i].name, name) == 0) {
			call->string = &call->sim->strings[i];
			call->string_named = true;
			return 0;
		}
	}
	return error_set(call->error, -EINVAL, "the pack has no string \"%.40s\"; `status` shows their names", name);
}

static int interpret(struct sim_call *call, char *text)
{
	int r = skip_keyword(&text, "string") ? select_string(call, next_word(&text)) : 0;

	call->end_chain = call->string->config->n_chains;
	if (r >= 0 && skip_keyword(&text, "chain")) {
		r = take_index(call, next_word(&text), "chain", call->end_chain, false);
		call->first_chain = call->first;
		call->end_chain = call->end;
	}
	if (r < 0)
		return r;
	if (skip_keyword(&text, "play"))
		return sim_play_command(call, text);
	if (skip_keyword(&text, "help"))
		return print_help(call->out);

	struct words line = split(text);

	if (line.count == 0)
		return error_set(call->error, -EINVAL, "the command is missing; `help` lists them");
	return dispatch(call, &line);
}

int sim_command(struct sim *sim, const char *line, char **output, struct error *error)
{
	struct sim_call call = {
		.sim = sim, .string = sim->strings, .numbers = { UNKNOWN, UNKNOWN, UNKNOWN }, .error = error
	};
	char text[MAX_LINE], *printed = NULL;
	size_t size = 0;
	int r;

	if (output)
		*output = NULL;
	if (strlen(line) >= sizeof(text))
		return error_set(error, -EINVAL, "the command is longer than %d characters", MAX_LINE - 1);
	call.out = open_memstream(&printed, &size);
	if (!call.out)
		return error_set(error, -ENOMEM, "out of memory");

	snprintf(text, sizeof(text), "%s", line);
	r = interpret(&call, text);
	fclose(call.out);
	if (output && r >= 0 && size > 0)
		*output = printed;
	else
		free(printed);
	return r;
}

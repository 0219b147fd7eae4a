#include "ctl/arguments.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/text.h"
#include "ctl/output.h"

struct option_row {
	const char *name;
	enum ctl_option option;
	size_t offset; /* of its number in struct arguments */
};

static const struct option_row option_rows[] = {
	{ "--string", OPTION_STRING },
	{ "--confirm", OPTION_CONFIRM },
	{ "--module", OPTION_MODULE, offsetof(struct arguments, module) },
	{ "--count", OPTION_COUNT, offsetof(struct arguments, count) },
	{ "--duration", OPTION_DURATION, offsetof(struct arguments, duration_s) },
	{ "--read", OPTION_READ, offsetof(struct arguments, read_size) },
};

int arguments_number(const char *what, const char *text, uint64_t min, uint64_t max, uint64_t *ret)
{
	char *end;

	errno = 0;
	uint64_t number = strtoull(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);

	if (!isdigit((unsigned char)text[0]) || *end || number < min)
		return complain(EX_USAGE, "%s must be a whole number from %" PRIu64 ", not \"%s\"", what, min, text);
	if (errno || number > max)
		return complain(EX_USAGE, "%s can be at most %" PRIu64 ", not %s", what, max, text);
	*ret = number;
	return 0;
}

int arguments_join(char *const *words, int n_words, char *text, size_t size)
{
	text[0] = '\0';
	for (int i = 0; i < n_words; i++) {
		if (strlen(text) + (i > 0) + strlen(words[i]) >= size)
			return complain(EX_USAGE, "the arguments can be at most %zu bytes long", size - 1);
		text_append(text, size, "%s%s", i > 0 ? " " : "", words[i]);
	}
	return 0;
}

static int misuse(const struct syntax *syntax, const char *problem, const char *word)
{
	complain(0, "%s%s", problem, word);
	print_usage(stderr, syntax->command);
	return EX_USAGE;
}

static const struct option_row *find_option(const struct syntax *syntax, const char *word)
{
	size_t length = strcspn(word, "=");

	for (const struct option_row *row = option_rows; row < option_rows + ARRAY_SIZE(option_rows); row++)
		if ((syntax->options & row->option) && strlen(row->name) == length &&
		    strncmp(word, row->name, length) == 0)
			return row;
	return NULL;
}

/* Moves the cursor on to the option's value, if that is a word of its own. */
static int take_option(const struct syntax *syntax, char ***cursor, struct arguments *arguments)
{
	const char *word = **cursor, *equals = strchr(word, '=');
	const struct option_row *row = find_option(syntax, word);
	uint64_t number = 0;

	if (!row || (row->option == OPTION_CONFIRM && equals))
		return misuse(syntax, "unknown option ", word);
	if (row->option == OPTION_CONFIRM) {
		arguments->confirm = true;
		return 0;
	}

	const char *value = equals ? equals + 1 : *++*cursor;

	if (!value || !value[0])
		return misuse(syntax, "a value is missing after ", row->name);
	if (row->option == OPTION_STRING) {
		arguments->string = value;
		return 0;
	}

	int status = arguments_number(row->name, value, 1, UINT32_MAX, &number);

	*(uint32_t *)(void *)((char *)arguments + row->offset) = (uint32_t)number;
	return status;
}

int arguments_parse(const struct syntax *syntax, int argc, char **argv, struct arguments *ret)
{
	bool verbatim = false;
	int status = 0;

	*ret = (struct arguments){ .words = argv + 1 };
	for (char **cursor = argv + 1; status == 0 && cursor < argv + argc; cursor++) {
		if (verbatim || strncmp(*cursor, "--", 2) != 0)
			ret->words[ret->n_words++] = *cursor;
		else if (strcmp(*cursor, "--") == 0)
			verbatim = true;
		else
			status = take_option(syntax, &cursor, ret);
	}
	if (status == 0 && ret->n_words > syntax->max_words)
		return misuse(syntax, "unexpected argument ", ret->words[syntax->max_words]);
	if (status == 0 && ret->n_words < syntax->min_words)
		return misuse(syntax, "an argument is missing", "");
	return status;
}

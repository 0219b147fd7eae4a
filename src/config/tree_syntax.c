#include "config/tree_syntax.h"

#include <string.h>

#define CODE_FENCE "```"
#define NO_BREAK_SPACE "\u00a0"

void syntax_forgive_blanks(char *text)
{
	char *out = text;

	/* Examples copied from a web page are indented with no-break spaces. */
	for (const char *in = text; *in; in++) {
		if (strncmp(in, NO_BREAK_SPACE, strlen(NO_BREAK_SPACE)) == 0 &&
		    (out == text || strchr("\n :-,", out[-1]))) {
			*out++ = ' ';
			in += strlen(NO_BREAK_SPACE) - 1;
		} else {
			*out++ = *in;
		}
	}
	*out = '\0';

	for (char *line = text; *line; line += *line == '\n') {
		size_t indent = strspn(line, " \t");

		if (strchr("#\n", line[indent]))
			memset(line, ' ', indent);
		line = strchrnul(line, '\n');
	}
}

static bool report_tabs(struct problems *problems, const char *text)
{
	size_t before = problems->count;
	unsigned number = 1;

	for (const char *line = text; *line; line += *line == '\n', number++) {
		size_t indent = strspn(line, " -");

		if (line[indent] == '\t')
			problem_at(problems, (struct position){ number, (unsigned)indent + 1 },
				   "a tab is used for indentation; write spaces instead");
		line = strchrnul(line, '\n');
	}
	return problems->count > before;
}

static struct position position_of_byte(const char *text, size_t offset)
{
	struct position at = { 1, 1 };

	for (size_t i = 0; i < offset && text[i]; i++) {
		if (text[i] == '\n')
			at = (struct position){ at.line + 1, 1 };
		else if ((text[i] & 0xc0) != 0x80)
			at.column++;
	}
	return at;
}

static const char *advice_for(const char *problem)
{
	static const struct {
		const char *symptom, *advice;
	} causes[] = {
		{ "mapping values", "check the indentation, and that the key before has a colon and a space after it" },
		{ "expected ':'", "write a colon and a space after the key" },
		{ "unexpected ':'", "write a space after the colon" },
		{ "expected ','", "write commas between the entries and close the bracket" },
		{ "expected key", "line it up with the other keys of its section" },
		{ "'-' indicator", "line it up with the other items of its list" },
		{ "end of stream", "close the quote" },
		{ "tab character", "write spaces instead of the tab" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(causes); i++)
		if (strstr(problem, causes[i].symptom))
			return causes[i].advice;
	return "check the indentation, and put text with special characters in single quotes";
}

void syntax_explain(struct problems *problems, const yaml_parser_t *parser, const char *text)
{
	const char *problem = parser->problem ? parser->problem : "out of memory";
	struct position at = syntax_position(parser->problem_mark);

	if (parser->error == YAML_READER_ERROR) {
		problem_at(problems, position_of_byte(text, parser->problem_offset),
			   "there is an invisible control character here; delete it");
		return;
	}
	if (strncmp(text + strspn(text, "\n "), CODE_FENCE, strlen(CODE_FENCE)) == 0) {
		problem_at(problems, at, "the file is wrapped in Markdown's " CODE_FENCE " lines; remove them");
		return;
	}
	if (report_tabs(problems, text))
		return;

	if (parser->context && parser->context_mark.line != parser->problem_mark.line)
		problem_at(problems, at, "not valid YAML: %s %s that starts on line %u; %s", problem, parser->context,
			   syntax_position(parser->context_mark).line, advice_for(problem));
	else
		problem_at(problems, at, "not valid YAML: %s; %s", problem, advice_for(problem));
}

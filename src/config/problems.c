#include "config/problems.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/utf8.h"

#define PROBLEM_TEXT_SIZE 2048

static int compare_positions(struct position a, struct position b)
{
	if (a.line != b.line)
		return a.line < b.line ? -1 : 1;
	return (a.column > b.column) - (a.column < b.column);
}

static void keep_in_order(struct problems *problems, struct position at, const char *text)
{
	size_t place = 0;

	for (; place < problems->n_kept && compare_positions(problems->kept[place].at, at) <= 0; place++)
		if (compare_positions(problems->kept[place].at, at) == 0 &&
		    strcmp(problems->kept[place].text, text) == 0)
			return;

	char *copy = strdup(text);

	if (!copy) {
		problems->out_of_memory = true;
		return;
	}
	memmove(problems->kept + place + 1, problems->kept + place,
		(problems->n_kept - place) * sizeof(struct problem));
	problems->kept[place] = (struct problem){ at, copy };
	problems->n_kept++;
}

bool problem_at_v(struct problems *problems, struct position at, const char *format, va_list arguments)
{
	char text[PROBLEM_TEXT_SIZE];

	problems->count++;
	if (problems->n_kept == PROBLEMS_MAX) {
		problems->overflowed = true;
		return false;
	}

	vsnprintf(text, sizeof(text), format, arguments);
	/* The problems of another file, such as a profile, may be quoted whole; each problem stays one line. */
	for (char *newline = text; (newline = strchr(newline, '\n'));)
		*newline = newline[1] ? ' ' : '\0';
	utf8_sanitise(text, false);
	keep_in_order(problems, at, text);
	return false;
}

bool problem_at(struct problems *problems, struct position at, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	problem_at_v(problems, at, format, arguments);
	va_end(arguments);
	return false;
}

void *problems_allocate(struct problems *problems, size_t n, size_t size)
{
	void *memory = calloc(MAX(n, 1), size);

	if (!memory) {
		problems->out_of_memory = true;
		problem_at(problems, (struct position){ 0 }, "out of memory");
	}
	return memory;
}

static char *render(const struct problems *problems)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	if (!out)
		return NULL;
	for (const struct problem *problem = problems->kept; problem < problems->kept + problems->n_kept; problem++) {
		fputs(problems->path, out);
		if (problem->at.line > 0)
			fprintf(out, ":%u:%u", problem->at.line, problem->at.column);
		fprintf(out, ": %s\n", problem->text);
	}
	if (problems->overflowed)
		fprintf(out, "%s: there are more %s than these %d\n", problems->path,
			problems->noun ? problems->noun : "mistakes", PROBLEMS_MAX);
	fclose(out);
	if (text)
		utf8_sanitise(text, true);
	return text;
}

int problems_finish(struct problems *problems, char **ret)
{
	int r = problems->count > 0 ? -EINVAL : 0;

	if (problems->out_of_memory)
		r = -ENOMEM;
	if (ret)
		*ret = r < 0 ? render(problems) : NULL;
	for (size_t i = 0; i < problems->n_kept; i++)
		free(problems->kept[i].text);
	problems->n_kept = 0;
	return r;
}

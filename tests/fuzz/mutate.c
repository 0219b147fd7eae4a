#include "mutate.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct text {
	char *bytes;
	size_t size, max_size;
	unsigned seed;
};

static size_t pick(struct text *text, size_t count)
{
	return (size_t)rand_r(&text->seed) % count;
}

static size_t splice(struct text *text, size_t from, size_t to, const char *insert, size_t length)
{
	size_t size = text->size - (to - from) + length;

	if (size > text->max_size)
		return 0;
	memmove(text->bytes + from + length, text->bytes + to, text->size - to);
	memmove(text->bytes + from, insert, length);
	return size;
}

static size_t change_number(struct text *text, size_t from)
{
	static const char *const edges[] = { "0",     "-1",	    "1",	  "63",	  "255",  "256",   "65535",
					     "65536", "4294967295", "4294967296", "1e-9", "1e15", "1e308", "1e-320" };
	static const double factors[] = { -1, 0.001, 0.1, 0.5, 0.9, 1.1, 2, 3, 10, 1000 };
	char number[32] = "";

	while (from < text->size && !isdigit((unsigned char)text->bytes[from]))
		from++;

	size_t to = from;

	while (to < text->size && (isdigit((unsigned char)text->bytes[to]) || text->bytes[to] == '.'))
		to++;
	memcpy(number, text->bytes + from, MIN(to - from, sizeof(number) - 1));

	double scaled = strtod(number, NULL) * factors[pick(text, ARRAY_SIZE(factors))];

	if (pick(text, 2))
		snprintf(number, sizeof(number), "%s", edges[pick(text, ARRAY_SIZE(edges))]);
	else
		snprintf(number, sizeof(number), "%g", strchr(number, '.') ? scaled : round(scaled));
	return splice(text, from, to, number, strlen(number));
}

size_t mutate_text(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
	enum { NUMBER, ANOTHER_NUMBER, DROP_LINE, REPEAT_LINE, UNCOMMENT, N_KINDS };
	struct text text = { (char *)data, size, max_size, seed };
	size_t at = pick(&text, size + 1);
	const char *before = memrchr(text.bytes, '\n', at), *after = memchr(text.bytes + at, '\n', size - at);
	size_t from = before ? (size_t)(before - text.bytes) + 1 : 0,
	       to = after ? (size_t)(after - text.bytes) + 1 : size;
	const char *comment = memmem(text.bytes + from, to - from, "# ", 2);

	/* The other half is left to libFuzzer. */
	switch (pick(&text, 2 * N_KINDS)) {
	case NUMBER:
	case ANOTHER_NUMBER:
		return change_number(&text, at);
	case DROP_LINE:
		return splice(&text, from, to, "", 0);
	case REPEAT_LINE:
		return splice(&text, to, to, text.bytes + from, to - from);
	case UNCOMMENT:
		at = comment ? (size_t)(comment - text.bytes) : 0;
		return comment ? splice(&text, at, at + 2, "", 0) : 0;
	default:
		return 0;
	}
}

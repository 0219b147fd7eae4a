#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "bmsd/text.h"

#define MAX_WORD_LENGTH 64
#define SHORTEST_STEM 3

bool text_to_number(const char *text, double *ret)
{
	char *end;

	/* strtod() alone would also take blanks, hexadecimal, "inf" and "nan". */
	if (text[strspn(text, "0123456789+-.eE")] != '\0')
		return false;

	double value = strtod(text, &end);

	if (end == text || *end != '\0' || !isfinite(value))
		return false;
	*ret = value;
	return true;
}

static bool alike(char a, char b)
{
	return tolower((unsigned char)a) == tolower((unsigned char)b) || (strchr("-_ ", a) && strchr("-_ ", b));
}

/* Insertions, deletions, replacements and swaps of neighbours. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
	uint8_t cost[MAX_WORD_LENGTH + 1][MAX_WORD_LENGTH + 1];

	for (size_t i = 0; i <= a_length; i++) {
		for (size_t j = 0; j <= b_length; j++) {
			if (i == 0 || j == 0) {
				cost[i][j] = (uint8_t)(i + j);
				continue;
			}

			int best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;

			best = MIN(best, cost[i - 1][j - 1] + !alike(a[i - 1], b[j - 1]));
			if (i > 1 && j > 1 && alike(a[i - 1], b[j - 2]) && alike(a[i - 2], b[j - 1]))
				best = MIN(best, cost[i - 2][j - 2] + 1);
			cost[i][j] = (uint8_t)best;
		}
	}
	return cost[a_length][b_length];
}

void text_guess_offer(struct text_guess *guess, const char *candidate)
{
	size_t typed_length = strlen(guess->typed), length = strlen(candidate);

	if (typed_length > MAX_WORD_LENGTH || length > MAX_WORD_LENGTH)
		return;

	size_t distance = edit_distance(guess->typed, typed_length, candidate, length);
	/* "capacity" for "capacity_ah": the unit is what people leave out. */
	bool is_stem = typed_length >= SHORTEST_STEM && strncasecmp(guess->typed, candidate, typed_length) == 0;

	if (!is_stem && distance > (MAX(typed_length, length) + 1) / 3)
		return;
	if (!guess->best || distance < guess->distance) {
		guess->best = candidate;
		guess->distance = distance;
	}
}

void text_append(char *buffer, size_t size, const char *format, ...)
{
	size_t length = strlen(buffer);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(buffer + length, size - length, format, arguments);
	va_end(arguments);
}

/* Files as people save them, and the numbers and words that they type into them. */
#pragma once

#include <stdlib.h>

#include "bmsd/error.h"

/*
 * Reads a whole file, a pipe included, and puts a NUL after it. -EFBIG past `max_size`, without reading on. The
 * error does not repeat the path. The caller frees the bytes.
 */
int text_read_file(const char *path, size_t max_size, char **ret, size_t *ret_size, struct error *error);

/*
 * Turns UTF-8, UTF-16 or UTF-32, each with or without a byte order mark, into a UTF-8 string whose lines end in '\n'.
 * Bytes that are not UTF-8 are taken as Windows-1252. -EILSEQ for what is not text. The caller frees the string.
 */
int text_decode(const void *bytes, size_t size, char **ret, struct error *error);

/* A finite decimal number with a point, an optional sign and an optional exponent, and nothing else. */
bool text_to_number(const char *text, double *ret);

/* Finds the word that was meant: zero it, set `typed`, offer every candidate and read `best`. */
struct text_guess {
	const char *typed;
	const char *best; /* NULL while none is close */
	size_t distance;
};

void text_guess_offer(struct text_guess *guess, const char *candidate);

/* Appends to the string in the buffer, as much as fits. */
void text_append(char *buffer, size_t size, const char *format, ...) PRINTF_LIKE(3, 4);

/* For CLEANUP(). */
static inline void text_free(char **text)
{
	free(*text);
}

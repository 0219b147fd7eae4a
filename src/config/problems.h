/* The mistakes found in one file, gathered so that one run reports them all. */
#pragma once

#include <stdarg.h>

#include "bmsd/base.h"

#define PROBLEMS_MAX 100

/* From 1. Line 0 stands for the file as a whole. */
struct position {
	unsigned line, column;
};

/* Start with { .path = path }, and always end with problems_finish(). */
struct problems {
	const char *path;
	const char *noun; /* what they are, in the plural; NULL for "mistakes" */
	size_t count;	  /* also of repeats, and of those beyond PROBLEMS_MAX */
	size_t n_kept;
	bool overflowed, out_of_memory;
	struct problem {
		struct position at;
		char *text;
	} kept[PROBLEMS_MAX];
};

/* Returns false, so that one statement reports and fails. A repeat of the same text at the same place is not kept. */
bool problem_at(struct problems *problems, struct position at, const char *format, ...) PRINTF_LIKE(3, 4);
bool problem_at_v(struct problems *problems, struct position at, const char *format, va_list arguments)
	PRINTF_LIKE(3, 0);

/* Zeroed memory, or NULL after noting the lack. */
void *problems_allocate(struct problems *problems, size_t n, size_t size);

/*
 * 0 and NULL if there were none. Otherwise -EINVAL, or -ENOMEM, and lines of "FILE:LINE:COLUMN: text" in the order of
 * the file, each ended by a newline, which the caller frees. `ret` may be NULL.
 */
int problems_finish(struct problems *problems, char **ret);

/* The files of page/, which embed.sh builds into the program. */
#pragma once

#include <stddef.h>

struct page_file {
	const char *name;
	size_t size;
	const unsigned char *bytes;
};

/* Ends with a row whose name is NULL. */
extern const struct page_file page_files[];

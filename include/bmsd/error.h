/* Functions return 0 or a negative errno. Where a person needs more than that, they also fill in one of these. */
#pragma once

#include "bmsd/base.h"

#define ERROR_TEXT_SIZE 256

struct error {
	char text[ERROR_TEXT_SIZE];
};

/* Both accept a NULL error and return `result`, so that one statement explains and returns. */
int error_set(struct error *error, int result, const char *format, ...) PRINTF_LIKE(3, 4);
/* Puts "context: " in front of the text that a callee left. */
int error_prefix(struct error *error, int result, const char *format, ...) PRINTF_LIKE(3, 4);

/* The answer to a question about a module: rows of text that D-Bus, JSON and the terminal all carry unchanged. */
#pragma once

#include "bmsd/base.h"

struct report_row {
	unsigned module; /* its number in the string, from 1 */
	char name[40];	 /* a register, a test or a property */
	char value[48];	 /* for a test: "pass", "fail" or "skipped" */
	char *detail;	 /* decoded fields or measured figures; never NULL */
};

struct report {
	struct report_row *rows;
	size_t n_rows;
	unsigned module; /* stamped on the rows that are added next */
	bool truncated;	 /* memory ran out and rows are missing */
};

void report_add(struct report *report, const char *name, const char *value, const char *detail_format, ...)
	PRINTF_LIKE(4, 5);
void report_clear(struct report *report);

#include "bmsd/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define ROWS_PER_BLOCK 64

static bool make_room(struct report *report)
{
	if (report->n_rows % ROWS_PER_BLOCK != 0)
		return true;

	struct report_row *rows = reallocarray(report->rows, report->n_rows + ROWS_PER_BLOCK, sizeof(*rows));

	if (rows)
		report->rows = rows;
	return rows;
}

void report_add(struct report *report, const char *name, const char *value, const char *detail_format, ...)
{
	struct report_row row = { .module = report->module };
	va_list arguments;

	va_start(arguments, detail_format);
	int r = make_room(report) ? vasprintf(&row.detail, detail_format, arguments) : -1;
	va_end(arguments);
	if (r < 0) {
		report->truncated = true;
		return;
	}

	snprintf(row.name, sizeof(row.name), "%s", name);
	snprintf(row.value, sizeof(row.value), "%s", value);
	report->rows[report->n_rows++] = row;
}

void report_clear(struct report *report)
{
	for (size_t i = 0; i < report->n_rows; i++)
		free(report->rows[i].detail);
	free(report->rows);
	*report = (struct report){ 0 };
}

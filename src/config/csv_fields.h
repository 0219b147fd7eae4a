/* The syntax of a CSV file: records, fields, and numbers in the notations of different countries. */
#pragma once

#include "bmsd/csv_log.h"

#define CSV_NUMBER_SIZE 64

/* Part of the file's text, without its quotes and the blanks around it. */
struct csv_field {
	const char *text;
	size_t length;
};

struct csv_record {
	size_t n_fields;
	size_t n_filled; /* up to the last field that is not empty */
	struct csv_field fields[CSV_LOG_MAX_COLUMNS];
};

/*
 * Splits the record at *cursor and moves past it. A space as the separator stands for any run of blanks. -EBADMSG for a
 * quote that is never closed, -E2BIG for too many fields.
 */
int csv_split(const char **cursor, const char *end, char separator, struct csv_record *ret);

enum decimal_mark { DECIMAL_POINT = BIT(0), DECIMAL_COMMA = BIT(1) };

/* The decimal mark that a field proves the file to use, or 0. "1,234" proves one only if it is known to be `small`. */
unsigned csv_decimal_mark(struct csv_field field, bool small);

/* `marks` is what the whole file proved. -EINVAL if it is no number, -EDOM if it could be either of two. */
int csv_number(struct csv_field field, bool small, unsigned marks, double *ret);

#include "bmsd/csv_log.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "bmsd/text.h"
#include "bmsd/utf8.h"
#include "config/csv_fields.h"

#define SEPARATORS ",;\t| "
#define WORD_SIZE 32
#define QUOTED_LENGTH 24
/* A number below this has no separator of thousands. */
#define SMALL_NUMBER 1000

enum column_id { COLUMN_TIME, COLUMN_CURRENT, COLUMN_VOLTAGE, COLUMN_TEMPERATURE, COLUMN_SOC, COLUMN_COUNT };
#define REQUIRED_COLUMNS COLUMN_SOC

static const struct column {
	const char *name;
	const char *headings, *units; /* as is_one_of() takes them */
	double min, max;
	bool may_be_empty;
	const char *advice;
} columns[COLUMN_COUNT] = {
	{ "time_s", " times timesec testtimes ", "  s sec ", -1e10, 1e10, false, "seconds" },
	{ "current_a", " currenta ", "  a ", -1e4, 1e4, false, "amperes, not milliamperes" },
	{ "voltage_v", " voltagev ", "  v ", -10, 10, false, "one cell's voltage in volts, not millivolts" },
	{ "temperature_c", " temperaturec temperaturedegc temperature℃ tempc ", "  c degc ℃ ", -100, 200, true,
	  "degrees Celsius" },
	{ "soc_ref", " socref ", "  ", -0.5, 1.5, true, "a fraction from 0 to 1, not a percentage" },
};

struct layout {
	char separator;
	size_t n_fields, n_found;
	int field_of[COLUMN_COUNT]; /* -1 if absent */
	const char *twice;
};

struct reader {
	const char *name;
	struct error *error;
	const char *text, *end;
	const char *record_start, *next;
	struct csv_record record;
	struct layout layout;
	unsigned marks;
};

PRINTF_LIKE(2, 3) static int refuse(const struct reader *reader, const char *format, ...)
{
	char text[ERROR_TEXT_SIZE];
	size_t line = 1;
	va_list arguments;

	for (const char *c = reader->text; c < reader->record_start; c++)
		line += *c == '\n';
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	utf8_sanitise(text, false);
	return error_set(reader->error, -EINVAL, "%s:%zu: %s", reader->name, line, text);
}

static bool starts_with(struct csv_field field, size_t at, const char *text)
{
	return field.length - at >= strlen(text) && memcmp(field.text + at, text, strlen(text)) == 0;
}

/* Punctuation and case do not count, so "Time (s)" is "times". Each of the words has a space on both sides. */
static bool is_one_of(struct csv_field field, const char *words)
{
	char word[WORD_SIZE] = " ";
	size_t length = 1;

	for (size_t i = 0; i < field.length; i++) {
		unsigned char c = (unsigned char)field.text[i];

		if (length + 2 >= sizeof(word))
			return false;
		/* Any other sign may matter, as in "µA". */
		if (starts_with(field, i, "°") || starts_with(field, i, "º") || starts_with(field, i, "\u00a0"))
			i++;
		else if (isalnum(c) || c >= 0x80)
			word[length++] = (char)tolower(c);
	}
	word[length] = ' ';
	return strstr(words, word);
}

static struct layout layout_of(const struct csv_record *record, char separator)
{
	struct layout layout = { .separator = separator, .n_fields = record->n_filled };

	for (size_t column = 0; column < COLUMN_COUNT; column++) {
		layout.field_of[column] = -1;
		for (size_t i = 0; i < record->n_filled; i++) {
			if (!is_one_of(record->fields[i], columns[column].headings))
				continue;
			if (layout.field_of[column] >= 0)
				layout.twice = columns[column].name;
			layout.field_of[column] = (int)i;
		}
		layout.n_found += column < REQUIRED_COLUMNS && layout.field_of[column] >= 0;
	}
	return layout;
}

/* The header is the first line that names the most columns, under whichever separator. */
static int find_header(struct reader *reader)
{
	const char *line = reader->text;

	for (int i = 0; i <= CSV_LOG_MAX_TITLE_LINES && *line && reader->layout.n_found < REQUIRED_COLUMNS; i++) {
		const char *line_end = strchrnul(line, '\n');

		for (const char *separator = SEPARATORS; *separator; separator++) {
			/* Numerical tools write the header as a comment. */
			const char *cursor = line + (*line == '#' && *separator == ' ');

			if (csv_split(&cursor, line_end, *separator, &reader->record) < 0)
				continue;

			struct layout layout = layout_of(&reader->record, *separator);

			if (layout.n_found > reader->layout.n_found) {
				reader->layout = layout;
				reader->record_start = line;
				reader->next = line_end;
			}
		}
		line = line_end + (*line_end != '\0');
	}

	if (reader->layout.n_found == 0)
		return refuse(reader, "no header of up to %d columns in the first %d lines; write %s above the data",
			      CSV_LOG_MAX_COLUMNS, CSV_LOG_MAX_TITLE_LINES, "time_s,current_a,voltage_v,temperature_c");
	if (reader->layout.twice)
		return refuse(reader, "there are two columns %s; remove or rename one", reader->layout.twice);
	for (size_t i = 0; i < REQUIRED_COLUMNS; i++)
		if (reader->layout.field_of[i] < 0)
			return refuse(reader, "there is no column %s; add one that holds %s", columns[i].name,
				      columns[i].advice);
	return 0;
}

static struct csv_field field_in(const struct reader *reader, size_t column)
{
	int index = reader->layout.field_of[column];

	if (index < 0 || (size_t)index >= reader->record.n_fields)
		return (struct csv_field){ "", 0 };
	return reader->record.fields[index];
}

static bool is_heading(const struct reader *reader, size_t column)
{
	struct csv_field field = field_in(reader, column);

	return is_one_of(field, columns[column].headings) || is_one_of(field, columns[column].units);
}

/* Testers put units under the header, and repeat it on every page. */
static bool holds_data(const struct reader *reader)
{
	bool heading = true;

	if (reader->record.n_filled == 0)
		return false;
	for (size_t i = 0; i < REQUIRED_COLUMNS && heading; i++)
		heading = is_heading(reader, i);
	return !heading;
}

static bool is_comment(const struct reader *reader)
{
	/* "#DIV/0!,..." and "#12,..." start rows of data. */
	const char *start = reader->next;

	return start[0] == '#' && !memchr(start, reader->layout.separator, strcspn(start, " \n"));
}

/* 1 with the next record of data, 0 at the end. */
static int next_record(struct reader *reader)
{
	while (reader->next < reader->end) {
		reader->record_start = reader->next;
		if (is_comment(reader)) {
			reader->next = strchrnul(reader->next, '\n');
			continue;
		}

		int r = csv_split(&reader->next, reader->end, reader->layout.separator, &reader->record);

		if (r == -E2BIG)
			return refuse(reader, "more than %d columns; remove those that are not needed",
				      CSV_LOG_MAX_COLUMNS);
		if (r < 0)
			return refuse(reader, "a quote opens here and never closes");
		if (holds_data(reader))
			return 1;
	}
	return 0;
}

/* Counts the rows, and learns the decimal mark from those numbers that leave no doubt. */
static int survey(struct reader *reader, size_t *n_rows)
{
	const char *start = reader->next;
	int r;

	while ((r = next_record(reader)) > 0) {
		if (++*n_rows > CSV_LOG_MAX_ROWS)
			return refuse(reader, "more than %d rows; split the log or thin it out", CSV_LOG_MAX_ROWS);
		for (size_t i = 0; i < COLUMN_COUNT; i++)
			reader->marks |= csv_decimal_mark(field_in(reader, i), columns[i].max < SMALL_NUMBER);
	}
	if (r == 0 && *n_rows == 0)
		return refuse(reader, "there are no rows of data under the header");
	reader->next = start;
	return r;
}

static int read_value(const struct reader *reader, size_t index, double *ret)
{
	const struct column *column = &columns[index];
	struct csv_field field = field_in(reader, index);
	int shown = (int)MIN(field.length, QUOTED_LENGTH);

	if (column->may_be_empty && is_one_of(field, "  nan na null ")) {
		*ret = UNKNOWN;
		return 0;
	}
	if (field.length == 0)
		return refuse(reader, "%s is empty; fill it in or remove the row", column->name);

	int r = csv_number(field, column->max < SMALL_NUMBER, reader->marks, ret);

	if (r == -EDOM)
		return refuse(reader,
			      "%s '%.*s' is ambiguous in a file with both decimal points and commas; use one kind",
			      column->name, shown, field.text);
	if (r < 0)
		return refuse(reader, "%s '%.*s' is not a number; write %s", column->name, shown, field.text,
			      column->advice);
	if (*ret < column->min || *ret > column->max)
		return refuse(reader, "%s %g is out of range; write %s", column->name, *ret, column->advice);
	return 0;
}

static int read_row(const struct reader *reader, struct csv_log_row *row)
{
	double *const values[] = { &row->time_s, &row->current_a, &row->voltage_v, &row->temperature_c, &row->soc_ref };
	size_t n_wanted = reader->layout.n_fields;

	if (reader->record.n_filled > n_wanted)
		return refuse(reader,
			      "%zu fields under a header of %zu; with decimal commas, separate fields by semicolons",
			      reader->record.n_filled, n_wanted);

	if (is_one_of(field_in(reader, COLUMN_TIME), " s sec ms min h "))
		return refuse(reader, "the units are not s, A, V and °C; convert the columns to those");

	for (size_t i = 0; i < COLUMN_COUNT; i++) {
		if (reader->layout.field_of[i] >= (int)reader->record.n_fields)
			return refuse(reader, "the row ends before %s; complete it or remove it", columns[i].name);

		int r = read_value(reader, i, values[i]);

		if (r < 0)
			return r;
	}
	return 0;
}

static int read_rows(struct reader *reader, struct csv_log *log)
{
	for (struct csv_log_row *row = log->rows; next_record(reader) > 0; row++) {
		int r = read_row(reader, row);

		if (r < 0)
			return r;
		if (row > log->rows && row->time_s < row[-1].time_s)
			return refuse(reader,
				      "time_s goes back from %.10g to %.10g; write the time since the log began",
				      row[-1].time_s, row->time_s);
	}
	return 0;
}

int csv_log_parse(const char *name, const void *bytes, size_t size, struct csv_log *ret, struct error *error)
{
	CLEANUP(text_free) char *text = NULL;
	struct csv_log log = { 0 };

	if (size > CSV_LOG_MAX_BYTES)
		return error_set(error, -EFBIG, "%s: the file is larger than the limit of %zu bytes", name,
				 CSV_LOG_MAX_BYTES);

	int r = text_decode(bytes, size, &text, error);

	if (r < 0)
		return error_prefix(error, r, "%s", name);

	struct reader reader = { name, error, text, text + strlen(text), .record_start = text };

	r = find_header(&reader);
	if (r == 0)
		r = survey(&reader, &log.n_rows);
	if (r < 0)
		return r;

	log.has_soc_ref = reader.layout.field_of[COLUMN_SOC] >= 0;
	log.rows = calloc(log.n_rows, sizeof(*log.rows));
	if (!log.rows)
		return error_set(error, -ENOMEM, "%s: out of memory", name);

	r = read_rows(&reader, &log);
	if (r < 0)
		csv_log_free(&log);
	else
		*ret = log;
	return r;
}

int csv_log_load(const char *path, struct csv_log *ret, struct error *error)
{
	CLEANUP(text_free) char *bytes = NULL;
	size_t size;
	int r = text_read_file(path, CSV_LOG_MAX_BYTES, &bytes, &size, error);

	if (r < 0)
		return error_prefix(error, r, "%s", path);
	return csv_log_parse(path, bytes, size, ret, error);
}

void csv_log_free(struct csv_log *log)
{
	free(log->rows);
	*log = (struct csv_log){ 0 };
}

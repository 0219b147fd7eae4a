#include "config/csv_fields.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#include "bmsd/text.h"

#define DIGITS "0123456789"
#define GROUP_DIGITS 3

static bool is_blank(char c)
{
	return c == ' ' || c == '\t';
}

static bool separates(char c, char separator)
{
	return c == '\n' || c == separator || (separator == ' ' && c == '\t');
}

static struct csv_field trimmed(const char *start, const char *end)
{
	while (start < end && is_blank(*start))
		start++;
	while (end > start && is_blank(end[-1]))
		end--;
	return (struct csv_field){ start, (size_t)(end - start) };
}

static const char *closing_quote(const char *at, const char *end)
{
	for (; at < end; at++) {
		if (*at != '"')
			continue;
		if (at + 1 == end || at[1] != '"')
			return at;
		at++;
	}
	return NULL;
}

/* Returns where the field ends, or NULL. */
static const char *take_field(const char *at, const char *end, char separator, struct csv_field *ret)
{
	while (at < end && is_blank(*at) && (*at != '\t' || separator != '\t'))
		at++;

	const char *start = at, *quote = NULL;

	if (at < end && *at == '"') {
		at = quote = closing_quote(at + 1, end);
		if (!quote)
			return NULL;
	}
	while (at < end && !separates(*at, separator))
		at++;

	/* Text after the closing quote stays in the field, so that it cannot pass for a number. */
	*ret = quote && trimmed(quote + 1, at).length == 0 ? trimmed(start + 1, quote) : trimmed(start, at);
	return at;
}

int csv_split(const char **cursor, const char *end, char separator, struct csv_record *ret)
{
	const char *at = *cursor;

	ret->n_fields = ret->n_filled = 0;
	do {
		if (ret->n_fields == CSV_LOG_MAX_COLUMNS)
			return -E2BIG;
		at = take_field(at, end, separator, &ret->fields[ret->n_fields]);
		if (!at)
			return -EBADMSG;
		if (ret->fields[ret->n_fields++].length > 0)
			ret->n_filled = ret->n_fields;
	} while (at < end && *at++ != '\n');
	*cursor = at;
	return 0;
}

/* Copies the field with typographic signs and spaces made plain. */
static bool plain_copy(struct csv_field field, char *text)
{
	static const struct {
		const char *fancy;
		char plain;
	} signs[] = { { "\u2212", '-' }, { "\u2013", '-' }, { "\u00a0", ' ' }, { "\u202f", ' ' }, { "\u2019", '\'' } };
	size_t length = 0;

	if (field.length >= CSV_NUMBER_SIZE)
		return false;
	for (size_t at = 0; at < field.length; at++) {
		char c = field.text[at];

		for (size_t i = 0; i < ARRAY_SIZE(signs) && (c & 0x80); i++) {
			size_t size = strlen(signs[i].fancy);

			if (size <= field.length - at && memcmp(field.text + at, signs[i].fancy, size) == 0) {
				c = signs[i].plain;
				at += size - 1;
			}
		}
		if (c != ' ' || length > 0)
			text[length++] = c;
	}
	while (length > 0 && text[length - 1] == ' ')
		length--;
	text[length] = '\0';
	return true;
}

/* As in "1,234" or "12.500", where the mark may as well separate thousands. */
static bool is_ambiguous(const char *text)
{
	text += *text == '-' || *text == '+';

	size_t lead = strspn(text, DIGITS);

	return lead >= 1 && lead <= GROUP_DIGITS && text[0] != '0' && (text[lead] == '.' || text[lead] == ',') &&
	       strspn(text + lead + 1, DIGITS) == GROUP_DIGITS && text[lead + 1 + GROUP_DIGITS] == '\0';
}

static unsigned own_mark(const char *text)
{
	const char *point = strrchr(text, '.'), *comma = strrchr(text, ',');

	if (point && comma)
		return point > comma ? DECIMAL_POINT : DECIMAL_COMMA;
	/* A mark that comes twice separates thousands. */
	if (point)
		return point == strchr(text, '.') ? DECIMAL_POINT : DECIMAL_COMMA;
	if (comma)
		return comma == strchr(text, ',') ? DECIMAL_COMMA : DECIMAL_POINT;
	return 0;
}

unsigned csv_decimal_mark(struct csv_field field, bool small)
{
	char text[CSV_NUMBER_SIZE];

	return plain_copy(field, text) && (small || !is_ambiguous(text)) ? own_mark(text) : 0;
}

int csv_number(struct csv_field field, bool small, unsigned marks, double *ret)
{
	char text[CSV_NUMBER_SIZE], plain[CSV_NUMBER_SIZE];
	size_t length = 0;
	bool in_fraction = false;

	if (!plain_copy(field, text))
		return -EINVAL;

	unsigned mark = !small && marks && is_ambiguous(text) ? marks : own_mark(text);

	if (mark == (DECIMAL_POINT | DECIMAL_COMMA))
		return -EDOM;

	for (const char *c = text; *c; c++) {
		if (*c == (mark == DECIMAL_COMMA ? ',' : '.')) {
			plain[length++] = '.';
			in_fraction = true;
		} else if (!strchr("., '", *c)) {
			plain[length++] = *c;
		} else if (in_fraction || c == text || !isdigit((unsigned char)c[-1]) ||
			   strspn(c + 1, DIGITS) != GROUP_DIGITS) {
			return -EINVAL;
		}
	}
	plain[length] = '\0';
	return text_to_number(plain, ret) ? 0 : -EINVAL;
}

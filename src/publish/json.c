#include "bmsd/json.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "bmsd/utf8.h"

#define FIRST_CAPACITY 4096
#define NUMBER_SIZE 32
/* Up to here a double holds every whole number. */
#define LARGEST_EXACT 9e15

static bool grow(struct json *json, size_t more)
{
	size_t capacity = MAX(2 * (json->size + more), FIRST_CAPACITY);
	char *text = realloc(json->text, capacity);

	if (!text) {
		json->failed = true;
		return false;
	}
	json->text = text;
	json->capacity = capacity;
	return true;
}

static void append(struct json *json, const char *bytes, size_t size)
{
	if (json->size + size >= json->capacity && !grow(json, size))
		return;
	memcpy(json->text + json->size, bytes, size);
	json->size += size;
}

static bool is_plain(char c)
{
	return c >= ' ' && c <= '~' && c != '"' && c != '\\';
}

/* Returns how many bytes of the text it used. */
static size_t append_special(struct json *json, const char *text, size_t size)
{
	uint32_t code = 0;
	size_t length = utf8_character(text, size, &code);
	char escape[NUMBER_SIZE];

	if (length == 0)
		append(json, "?", 1);
	else if (code == '"' || code == '\\')
		append(json, (char[]){ '\\', *text }, 2);
	else if (code < 0xa0)
		append(json, escape, (size_t)snprintf(escape, sizeof(escape), "\\u%04" PRIx32, code));
	else
		append(json, text, length);
	return MAX(length, 1);
}

static void append_quoted(struct json *json, const char *text)
{
	append(json, "\"", 1);
	while (*text) {
		size_t plain = 0;

		while (is_plain(text[plain]))
			plain++;
		append(json, text, plain);
		text += plain;
		if (*text)
			text += append_special(json, text, strnlen(text, 4));
	}
	append(json, "\"", 1);
}

static void begin_value(struct json *json, const char *key)
{
	if (json->needs_comma)
		append(json, ",", 1);
	if (key) {
		append_quoted(json, key);
		append(json, ":", 1);
	}
	json->needs_comma = true;
}

static void literal(struct json *json, const char *key, const char *text)
{
	begin_value(json, key);
	append(json, text, strlen(text));
}

void json_open(struct json *json, const char *key, char bracket)
{
	begin_value(json, key);
	append(json, &bracket, 1);
	json->needs_comma = false;
}

void json_close(struct json *json, char bracket)
{
	append(json, &bracket, 1);
	json->needs_comma = true;
}

void json_string(struct json *json, const char *key, const char *text)
{
	if (!text) {
		literal(json, key, "null");
		return;
	}
	begin_value(json, key);
	append_quoted(json, text);
}

void json_format(struct json *json, const char *key, const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	int r = vasprintf(&text, format, arguments);
	va_end(arguments);
	if (r < 0) {
		json->failed = true;
		return;
	}
	json_string(json, key, text);
	free(text);
}

static void fixed_point(struct json *json, const char *key, bool negative, uint64_t units, unsigned decimals)
{
	char digits[NUMBER_SIZE];
	char *end = digits + sizeof(digits), *start = end;

	for (; decimals > 0 && units % 10 == 0; decimals--)
		units /= 10;
	for (unsigned place = 0; units > 0 || place <= decimals; place++, units /= 10) {
		if (place > 0 && place == decimals)
			*--start = '.';
		*--start = (char)('0' + units % 10);
	}
	if (negative)
		*--start = '-';
	begin_value(json, key);
	append(json, start, (size_t)(end - start));
}

void json_number(struct json *json, const char *key, double number, unsigned decimals)
{
	static const double scales[] = { 1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6 };
	double units = round(number * scales[decimals]);
	char text[NUMBER_SIZE] = "null";

	if (fabs(units) < LARGEST_EXACT) {
		fixed_point(json, key, units < 0, (uint64_t)fabs(units), decimals);
		return;
	}
	if (isfinite(number))
		snprintf(text, sizeof(text), "%.17g", number);
	literal(json, key, text);
}

void json_unsigned(struct json *json, const char *key, uint64_t number)
{
	fixed_point(json, key, false, number, 0);
}

void json_bool(struct json *json, const char *key, bool flag)
{
	literal(json, key, flag ? "true" : "false");
}

void json_time(struct json *json, const char *key, int64_t time_ms)
{
	time_t seconds = (time_t)(time_ms / 1000);
	char text[NUMBER_SIZE];
	struct tm parts;

	if (time_ms < 0 || !gmtime_r(&seconds, &parts) || !strftime(text, sizeof(text), "%FT%T", &parts))
		json_string(json, key, NULL);
	else
		json_format(json, key, "%s.%03dZ", text, (int)(time_ms % 1000));
}

char *json_finish(struct json *json)
{
	append(json, "", 1);

	char *text = json->failed ? NULL : json->text;

	if (!text)
		free(json->text);
	*json = (struct json){ 0 };
	return text;
}

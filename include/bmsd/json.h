/*
 * Writes JSON straight into a buffer. cJSON would allocate a node for each of a large pack's thousands of numbers, and
 * print and parse each to choose its digits. A key is NULL inside an array and at the top.
 */
#pragma once

#include "bmsd/base.h"

struct json {
	char *text;
	size_t size, capacity;
	bool needs_comma, failed;
};

/* The bracket is one of "{[" to open and "}]" to close. */
void json_open(struct json *json, const char *key, char bracket);
void json_close(struct json *json, char bracket);

/* NULL gives null. Bytes that are not UTF-8 become '?'. */
void json_string(struct json *json, const char *key, const char *text);
void json_format(struct json *json, const char *key, const char *format, ...) PRINTF_LIKE(3, 4);
/* What is not finite gives null. At most six decimals; trailing zeros are left out. */
void json_number(struct json *json, const char *key, double number, unsigned decimals);
void json_unsigned(struct json *json, const char *key, uint64_t number);
void json_bool(struct json *json, const char *key, bool flag);
/* As RFC 3339, in UTC. */
void json_time(struct json *json, const char *key, int64_t time_ms);

/* The text, for the caller to free, or NULL if memory ran out on the way. */
char *json_finish(struct json *json);

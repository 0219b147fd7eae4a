/* Printing for people and for scripts. */
#pragma once

#include <cjson/cJSON.h>
#include <stdio.h>
#include <systemd/sd-bus.h>

#include "ctl/ctl.h"

/* "bmsctl: ..." on standard error. Returns `status`. */
int complain(int status, const char *format, ...) PRINTF_LIKE(2, 3);
void print_usage(FILE *out, const struct ctl_command *command);

/* One line. */
int print_json(const cJSON *json);
/* What a command that only acts has to say: the text, or {"ok": true}. Returns 0. */
int print_done(const struct ctl_options *options, const char *text);
/* A reply that is one text: as it is, or as the member `key` of an object. */
int print_reply_text(const struct ctl_options *options, sd_bus_message *reply, const char *key);
/* What to put after a heading, if this JSON object of the daemon's is simulated. */
const char *simulated_mark(const cJSON *object);
/* The text and a newline, broken between words to fit a terminal. The cursor is at `indent`, as later lines will be. */
void print_wrapped(const char *text, int indent);

/* Text that lives until the end of the statement that made it. */
struct words {
	char text[64];
};

/* Such as "3.301 V", or "-" for what is unknown. The unit may be NULL. */
struct words quantity(double number, int decimals, const char *unit);
/* An RFC 3339 time of the daemon's, in the local zone. */
struct words local_time(const char *text);

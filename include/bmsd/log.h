/* The log: the journal under systemd, standard error elsewhere. */
#pragma once

#include <syslog.h>

#include "bmsd/base.h"

/*
 * From here on messages are queued for a thread of their own, so that a stalled journal stalls nobody else. With
 * `simulated`, each one says so. Before this call, and in bmsctl, messages go straight to standard error.
 */
int log_start(bool simulated);
void log_stop(void);

/* Control characters and invalid UTF-8 in the text are replaced. The control loop never logs. */
void log_message(int priority, const char *format, ...) PRINTF_LIKE(2, 3);
/* `fields` is a NULL-terminated list of "NAME=value" for the journal. */
void log_structured(int priority, const char *const *fields, const char *message);

/* A file that any thread can append lines to without waiting. What does not fit its buffer is counted and dropped. */
#pragma once

#include "bmsd/error.h"

struct trace_file;

int trace_file_open(const char *path, struct trace_file **ret, struct error *error);
/* Writes out what is left, unless the file has stopped taking it. */
void trace_file_close(struct trace_file *file);

/* Takes no lock, makes no system call and does not allocate. The text ends with its newline. */
void trace_file_append(struct trace_file *file, const char *text, size_t size);

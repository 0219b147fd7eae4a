/* From YAML to a validated configuration. */
#pragma once

#include <stdio.h>

#include "bmsd/config.h"
#include "bmsd/error.h"

/*
 * Both return -EINVAL for a bad file and then set *problems to every mistake found, one
 * "FILE:LINE:COLUMN: what is wrong and what to write" a line. The caller frees it.
 */
int config_load(const char *path, struct config **ret, char **problems);
int config_parse(const char *path, const void *bytes, size_t size, struct config **ret, char **problems);
void config_free(struct config *config);

/* 0 if `next` can replace `running` without a restart; otherwise -EINVAL, and the error names what differs. */
int config_check_reload(const struct config *running, const struct config *next, struct error *error);
/* The same for a restart on the same hardware, which may also change the scan period and how the switches are run. */
int config_check_same_hardware(const struct config *running, const struct config *next, struct error *error);

/* A shipped profile by name, or a file by path; a relative path starts at `base_directory`. */
int profile_load(const char *name_or_path, const char *base_directory, struct cell_profile *ret, char **problems);

/* For a configuration made without a file: no limits, and the `charging` and `balancing` that go with its `cell`. */
void config_default_gauge(struct config *config);

/* Both are generated from the table of keys. */
void config_write_reference(FILE *out);
void config_write_schema(FILE *out);

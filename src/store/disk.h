/* The calls that wait for the disk. */
#pragma once

#include "store/bytes.h"

#define FILE_NAME_SIZE 48

enum disk_action { DISK_REPLACE, DISK_APPEND, DISK_REMOVE };

struct disk_step {
	enum disk_action action;
	char name[FILE_NAME_SIZE];
	char aside[FILE_NAME_SIZE]; /* replace: where the present file goes first; emptied once it has gone there */
};

/* The same bytes for each step. */
struct job {
	struct bytes bytes;
	size_t n_steps;
	struct disk_step steps[2];
};

/* Creates the directory with its parents, and counts them. Returns a descriptor that holds its lock, or -EBUSY. */
int disk_lock(const char *directory, unsigned *n_made);
/* A new directory is an entry in its parent, which has to reach the disk too. */
void disk_sync_parents(const char *directory, unsigned count);
/* Whether the path still leads to the directory that disk_lock() gave. */
bool disk_is_locked_by(const char *directory, int lock_fd);
bool disk_has(const char *directory, const char *name);
/* The first `most` bytes of a regular file. */
int disk_read(const char *directory, const char *name, size_t most, struct bytes *ret);
/* When it returns 0, every step would outlast a loss of power. */
int disk_run(const char *directory, struct job *job);

/* The name under which a file is kept that is damaged (`newer_version` 0) or comes from a later release. */
void aside_name(char aside[FILE_NAME_SIZE], const char *name, uint32_t newer_version);

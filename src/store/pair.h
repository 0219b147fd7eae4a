/* A file in two generations, NAME.0 and NAME.1, of which the intact one with the higher serial counts. */
#pragma once

#include "store/disk.h"

struct pair_format {
	const char *name, *magic;
	size_t max_size;
	int (*decode)(const uint8_t *data, size_t size, void *ret);
};

struct pair {
	struct disk_step files[2];
	unsigned next;	 /* the one that is worth less */
	uint64_t serial; /* the highest so far */
};

enum pair_outcome {
	PAIR_ABSENT,
	PAIR_LOADED,
	PAIR_OUTDATED, /* loaded, but a later release has written the other generation */
	PAIR_LOST,
};

/* Logs what is wrong. A file that is of no use stays where it is until its replacement is ready. */
enum pair_outcome pair_load(struct pair *pair, const struct pair_format *format, const char *directory, void *ret);
/* Adds the steps for one generation or both to the job, and returns the serial for its bytes. */
uint64_t pair_plan(struct pair *pair, bool both, struct job *job);
void pair_done(struct pair *pair, const struct job *job, bool written);

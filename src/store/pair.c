#include "store/pair.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "bmsd/log.h"

struct generation {
	struct bytes bytes;
	struct frame frame;
	int result;
};

static void set_aside(struct disk_step *file, const char *directory, const struct generation *generation)
{
	bool newer = generation->result == -EPROTONOSUPPORT;
	const char *cause = generation->result == -EBADMSG ? "it is damaged" : strerror(-generation->result);

	aside_name(file->aside, file->name, newer ? generation->frame.version : 0);
	log_message(LOG_WARNING, "Cannot use %s/%s: %s. It is kept as %s", directory, file->name,
		    newer ? "a later release of bmsd wrote it" : cause, file->aside);
}

static void read_generation(const struct pair_format *format, const char *directory, const char *name,
			    struct generation *generation)
{
	struct bytes *bytes = &generation->bytes;

	generation->result = directory ? disk_read(directory, name, format->max_size, bytes) : -ENOENT;
	if (generation->result >= 0)
		generation->result = frame_open(bytes->data, bytes->size, format->magic, &generation->frame);
}

enum pair_outcome pair_load(struct pair *pair, const struct pair_format *format, const char *directory, void *ret)
{
	struct generation generations[2] = { 0 };
	bool loaded = false, unusable = false, newer = false;

	for (unsigned i = 0; i < 2; i++) {
		snprintf(pair->files[i].name, FILE_NAME_SIZE, "%s.%u", format->name, i);
		read_generation(format, directory, pair->files[i].name, &generations[i]);
	}

	unsigned newest = generations[1].frame.serial > generations[0].frame.serial;

	pair->serial = generations[newest].frame.serial;
	/* Filling a gap first means that there is never a moment without a file, which would pass for a first start. */
	pair->next = generations[1].result == -ENOENT && generations[0].result != -ENOENT;
	for (unsigned turn = 0; turn < 2; turn++) {
		unsigned i = newest ^ turn;
		struct generation *generation = &generations[i];

		if (generation->result >= 0 && !loaded) {
			generation->result = format->decode(generation->bytes.data, generation->bytes.size, ret);
			loaded = generation->result >= 0;
			pair->next = loaded ? !i : pair->next;
		}
		if (generation->result < 0 && generation->result != -ENOENT) {
			set_aside(&pair->files[i], directory, generation);
			unusable = true;
			newer |= generation->result == -EPROTONOSUPPORT;
		}
		bytes_release(&generation->bytes);
	}

	if (loaded)
		return newer ? PAIR_OUTDATED : PAIR_LOADED;
	return unusable ? PAIR_LOST : PAIR_ABSENT;
}

uint64_t pair_plan(struct pair *pair, bool both, struct job *job)
{
	job->n_steps = both ? 2 : 1;
	for (unsigned i = 0; i < job->n_steps; i++)
		job->steps[i] = pair->files[pair->next ^ i];
	return ++pair->serial;
}

void pair_done(struct pair *pair, const struct job *job, bool written)
{
	for (unsigned i = 0; i < job->n_steps; i++)
		pair->files[pair->next ^ i] = job->steps[i];
	if (written)
		pair->next = !pair->next;
}

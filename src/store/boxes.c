#include "store/boxes.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/log.h"

#define PREFIX "blackbox-"
#define BLOCKS_PER_DAY 1024
#define MOST_BLOCKS 2048
/* Of boxes that wait for the disk or the budget, or have no directory to go to. */
#define MOST_BYTES_IN_RAM (3 * MIB / 2)

struct box {
	struct box *next;
	struct box_heading heading;
	struct bytes bytes; /* until they are on the disk */
	bool filling;
	bool due;      /* the disk has not been given these bytes yet */
	bool has_file; /* or may have, after a failed write */
	bool dropped;  /* only its file is left to remove */
};

static void file_name(char name[FILE_NAME_SIZE], uint64_t seq)
{
	snprintf(name, FILE_NAME_SIZE, PREFIX "%" PRIu64, seq);
}

static struct box *insert(struct boxes *boxes, const struct box_heading *heading)
{
	struct box *box = calloc(1, sizeof(*box)), **link = &boxes->list;

	if (!box)
		return NULL;

	while (*link && (*link)->heading.info.seq < heading->info.seq)
		link = &(*link)->next;
	*box = (struct box){ .next = *link, .heading = *heading };
	*link = box;
	return box;
}

static void drop(struct box *box)
{
	bytes_release(&box->bytes);
	box->dropped = true;
	box->due = box->filling = false;
}

static bool listed(const struct box *box)
{
	return !box->dropped && !box->filling;
}

/* The oldest go first. */
static void keep_within_bounds(struct boxes *boxes)
{
	size_t count = 0, in_ram = 0;

	for (const struct box *box = boxes->list; box; box = box->next) {
		count += listed(box);
		in_ram += listed(box) ? box->bytes.size : 0;
	}
	for (struct box **link = &boxes->list, *box; (box = *link);) {
		bool too_big = in_ram > MOST_BYTES_IN_RAM && box->bytes.size && box->bytes.size < in_ram;

		if (listed(box) && (count > boxes->max_boxes || too_big)) {
			count--;
			in_ram -= box->bytes.size;
			drop(box);
		}
		if (box->dropped && !box->has_file) {
			*link = box->next;
			free(box);
		} else {
			link = &box->next;
		}
	}
}

static void fill(struct boxes *boxes, struct box *box)
{
	bytes_release(&box->bytes);
	recorder_encode(&boxes->recorder, &box->heading, &box->bytes);
	box->due = true;
	if (box->bytes.failed)
		drop(box);
}

void boxes_trigger(struct boxes *boxes, const struct event *trip, uint64_t at_us)
{
	struct box_heading heading = {
		.info = { .seq = trip->seq, .time_ms = trip->time_ms },
		.simulated = boxes->simulated,
		.n_trips = 1,
		.trips = { { trip->seq, at_us } },
	};
	struct box *box;

	for (box = boxes->list; box; box = box->next) {
		if (!box->filling || strcmp(box->heading.info.string, trip->string) != 0)
			continue;
		if (box->heading.n_trips < BOX_MAX_TRIPS)
			box->heading.trips[box->heading.n_trips++] = heading.trips[0];
		return;
	}

	snprintf(heading.info.code, sizeof(heading.info.code), "%s", trip->code);
	snprintf(heading.info.string, sizeof(heading.info.string), "%s", trip->string);
	box = insert(boxes, &heading);
	if (!box)
		return;

	/* The scans so far are written at once, since the trip may have cut off this computer's own supply. */
	box->filling = true;
	fill(boxes, box);
}

bool boxes_complete(struct boxes *boxes, uint64_t now_us)
{
	bool any = false;

	for (struct box *box = boxes->list; box; box = box->next) {
		if (!box->filling || now_us < box->heading.trips[0].at_us + boxes->recorder.after_us)
			continue;
		box->filling = false;
		fill(boxes, box);
		any = true;
	}
	if (any)
		keep_within_bounds(boxes);
	return any;
}

size_t boxes_list(const struct boxes *boxes, struct black_box_info *infos, size_t max_infos)
{
	size_t count = 0;

	for (const struct box *box = boxes->list; box && count < max_infos; box = box->next)
		if (listed(box))
			infos[count++] = box->heading.info;
	return count;
}

int boxes_find(const struct boxes *boxes, uint64_t seq, struct bytes *copy, char name[FILE_NAME_SIZE])
{
	for (const struct box *box = boxes->list; box; box = box->next) {
		if (box->dropped || !box_find_trip(&box->heading, seq))
			continue;

		struct box_heading heading = box->heading;

		if (box->filling)
			recorder_encode(&boxes->recorder, &heading, copy);
		else
			put_raw(copy, box->bytes.data, box->bytes.size);
		file_name(name, heading.info.seq);
		return copy->failed ? -ENOMEM : 0;
	}
	return -ENOENT;
}

static bool take(struct part *part, const struct moment *moment, struct job *job)
{
	struct boxes *boxes = CONTAINER_OF(part, struct boxes, part);
	bool affordable = moment->closing || budget_level(&boxes->budget, moment->now_us) > 0;
	struct box *box = boxes->list;

	while (box && !(box->dropped && box->has_file) && !(box->due && affordable))
		box = box->next;
	if (!box)
		return false;

	job->steps[job->n_steps++].action = box->dropped ? DISK_REMOVE : DISK_REPLACE;
	file_name(job->steps[0].name, box->heading.info.seq);
	put_raw(&job->bytes, box->bytes.data, box->bytes.size);
	box->due = false;
	box->has_file = true;
	boxes->writing = box;
	return true;
}

static void done(struct part *part, const struct moment *moment, const struct job *job, bool written)
{
	struct boxes *boxes = CONTAINER_OF(part, struct boxes, part);
	struct box *box = boxes->writing;

	if (!written) {
		box->due = !box->dropped;
		return;
	}

	budget_spend(&boxes->budget, moment->now_us, blocks_of(job->bytes.size));
	box->has_file = job->steps[0].action != DISK_REMOVE;
	if (!box->due)
		bytes_release(&box->bytes);
	keep_within_bounds(boxes);
}

static void start_over(struct part *part)
{
	struct boxes *boxes = CONTAINER_OF(part, struct boxes, part);

	for (struct box *box = boxes->list; box; box = box->next)
		if (listed(box) && !box->bytes.size)
			drop(box);
}

/* A damaged box counts like any other, so that it shows in the list and makes way in its turn. */
static int load_box(struct boxes *boxes, const char *directory, const char *name)
{
	uint64_t seq = strncmp(name, PREFIX, strlen(PREFIX)) == 0 ? strtoull(name + strlen(PREFIX), NULL, 10) : 0;
	struct box_heading heading = { .info = { .seq = seq, .code = "damaged" }, .n_trips = 1, .trips = { { seq } } };
	CLEANUP(bytes_release) struct bytes bytes = { 0 };
	char expected[FILE_NAME_SIZE];
	struct box_heading found;

	file_name(expected, seq);
	if (seq == 0 || seq > INT64_MAX || strcmp(name, expected) != 0)
		return 0;

	int r = disk_read(directory, name, BOX_HEADING_MAX_SIZE, &bytes);

	if (r >= 0)
		r = box_decode_heading(bytes.data, bytes.size, &found);
	boxes->last_seq = MAX(boxes->last_seq, seq);
	if (r == -EPROTONOSUPPORT) {
		log_message(LOG_NOTICE, "Leaving %s/%s alone: a later release of bmsd wrote it", directory, name);
		return 0;
	}
	if (r >= 0 && found.info.seq == seq)
		heading = found;
	else
		log_message(LOG_WARNING, "The black box %s/%s is damaged", directory, name);

	struct box *box = insert(boxes, &heading);

	if (!box)
		return -ENOMEM;
	box->has_file = true;
	return 0;
}

int boxes_load(struct boxes *boxes, const char *directory, const struct config *config,
	       const struct string_names *names, bool simulated)
{
	boxes->part = (struct part){ take, done, start_over };
	boxes->budget = budget_full(BLOCKS_PER_DAY, MOST_BLOCKS);
	boxes->max_boxes = config->storage.max_black_boxes;
	boxes->simulated = simulated;

	int r = recorder_init(&boxes->recorder, config, names);
	DIR *entries = directory ? opendir(directory) : NULL;

	if (!entries)
		return r;

	for (const struct dirent *entry; r >= 0 && (entry = readdir(entries));)
		r = load_box(boxes, directory, entry->d_name);
	closedir(entries);
	keep_within_bounds(boxes);
	return r;
}

void boxes_release(struct boxes *boxes)
{
	while (boxes->list) {
		struct box *box = boxes->list;

		boxes->list = box->next;
		bytes_release(&box->bytes);
		free(box);
	}
	recorder_release(&boxes->recorder);
}

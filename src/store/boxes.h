/* The black boxes that are being filled, wait for the disk or are on it. */
#pragma once

#include "store/budget.h"
#include "store/recorder.h"
#include "store/writer.h"

struct box;

struct boxes {
	struct part part;
	struct recorder recorder;
	struct box *list; /* oldest first */
	size_t max_boxes;
	bool simulated;
	uint64_t last_seq;
	struct box *writing;
	struct budget budget;
};

int boxes_load(struct boxes *boxes, const char *directory, const struct config *config,
	       const struct string_names *names, bool simulated);
void boxes_release(struct boxes *boxes);
void boxes_trigger(struct boxes *boxes, const struct event *trip, uint64_t at_us);
/* Completes those whose time is up. True if there was one. */
bool boxes_complete(struct boxes *boxes, uint64_t now_us);
size_t boxes_list(const struct boxes *boxes, struct black_box_info *infos, size_t max_infos);
/* The box with this trip: a copy of its bytes if they are in RAM, or else the name of its file. */
int boxes_find(const struct boxes *boxes, uint64_t seq, struct bytes *copy, char name[FILE_NAME_SIZE]);

/*
 * A whole driver against its model. The input's first byte picks a link, and the rest is a program of scans, requests
 * and rules for tamper.h. One more choice than there are links hands the rest to the frame parsers instead.
 */
#pragma once

#include "tamper.h"

#define CHIP_MAX_LINKS 4

struct chip_family {
	struct chip_link {
		const char *chain; /* its keys, apart from the modules */
		unsigned n_modules, n_cells;
	} links[CHIP_MAX_LINKS];
	unsigned temperature_pin, voltage_pin, input_pin, output_pin;
	const char *switching, *current;
	unsigned data_offset; /* where the register's value is in a typical reply */
	void (*parse_frames)(struct input *input);
};

void chip_seed(const struct chip_family *family);
void chip_run(const struct chip_family *family, const uint8_t *data, size_t size);

#define CHIP_TARGET(name, family) \
	static void seed(void) \
	{ \
		chip_seed(&(family)); \
	} \
	static void run(const uint8_t *data, size_t size) \
	{ \
		chip_run(&(family), data, size); \
	} \
	const struct fuzz_target name##_target = { #name, false, seed, run }

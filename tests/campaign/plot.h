/* The steps of a scenario, gathered in any order. */
#pragma once

#include "campaign.h"

#define MOST_ENTRIES 512
#define ENTRY_SIZE 160

struct entry {
	double at_s;
	size_t order;
	char text[ENTRY_SIZE];
};

struct plot {
	struct dice *dice;
	const struct config *config;
	struct entry entries[MOST_ENTRIES];
	size_t n_entries;
	bool healthy, has_defect, has_short;
	double down_from_s, down_to_s; /* the daemon does not run between these */

	/* Of the incident at hand. */
	const struct string_config *string;
	const struct chain_config *chain;
	unsigned chain_number, module, cell;
	double from_s, to_s;
};

void plot_add(struct plot *plot, double at_s, const char *format, ...) PRINTF_LIKE(3, 4);

static inline double pack_capacity_ah(const struct config *config)
{
	return config->cell.capacity_ah * (double)config->n_strings;
}

void add_ripple(struct plot *plot, double at_s);
/* On the string at hand, if it has a sensor. */
void add_sensor_fault(struct plot *plot, double from_s, double to_s);
void write_saga(struct plot *plot);

typedef void incident(struct plot *plot);

/* A fault, or else something that happens to healthy packs too. */
incident *draw_incident(struct dice *dice, bool fault);

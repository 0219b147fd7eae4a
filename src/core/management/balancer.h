/* Chooses the cells of a string to bleed, so that all become full together. */
#pragma once

#include "bmsd/core.h"
#include "string_gauge.h"

struct balanced_cell {
	double owed; /* the charge that its voltage near the top showed it to have too much, less what was bled since */
	double excess; /* what there is to bleed, by either rule */
	unsigned leaps;
	enum balance_override override;
	uint64_t override_until_us;
};

struct balancer {
	size_t n_cells, n_modules;
	const uint8_t *module_cells;
	struct balanced_cell *cells;
	uint16_t *masks; /* a bit per cell of each module */
	bool barred, outdated;
};

int balancer_init(struct balancer *balancer, const struct string_config *string, const uint8_t *module_cells);
void balancer_done(struct balancer *balancer);

/* Works out each cell's excess, after a pass of the gauge. */
void balancer_assess(struct balancer *balancer, const struct config *config, const struct string_gauge *gauge);
/* For every step. */
void balancer_choose(struct balancer *balancer, const struct config *config, const struct string_snapshot *string,
		     uint64_t now_us);
/* `number` counts from 1; 0 stands for all cells. */
void balancer_override(struct balancer *balancer, unsigned number, enum balance_override override, uint64_t until_us);

#include "balancer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "numbers.h"

/* Beyond this doubt a cell's estimate is no reason to bleed it, nor to bleed others down to it. */
#define TRUSTED_SIGMA 0.01
#define CEILING_SIGMAS 2.0
/* What one visit to the top can order, so that a wrong reading costs little. */
#define MOST_OWED 0.03
/* At the top the voltage resolves much smaller differences than the estimate does. */
#define VOLTAGE_THRESHOLD_SHARE 0.4
/* A cell that is being bled keeps its turn until another is this much further ahead. */
#define TURN_BONUS 0.001
#define FORCED_PRIORITY 2.0

int balancer_init(struct balancer *balancer, const struct string_config *string, const uint8_t *module_cells)
{
	*balancer = (struct balancer){
		.n_cells = string->n_cells,
		.n_modules = string->n_modules,
		.module_cells = module_cells,
		.cells = calloc(string->n_cells, sizeof(*balancer->cells)),
		.masks = calloc(string->n_modules, sizeof(*balancer->masks)),
	};
	return balancer->cells && balancer->masks ? 0 : -ENOMEM;
}

void balancer_done(struct balancer *balancer)
{
	free(balancer->cells);
	free(balancer->masks);
}

/* Where the cell that will be furthest behind at the top may be. The upper end counts trusted cells only. */
static struct range find_laggard(const struct string_gauge *gauge, double rise)
{
	struct range laggard = { INFINITY, INFINITY };

	for (size_t i = 0; i < gauge->n_cells; i++) {
		struct estimate ahead = cell_ahead_after(&gauge->cells[i], rise);

		laggard.low = MIN(laggard.low, ahead.mean - CEILING_SIGMAS * ahead.sigma);
		if (ahead.sigma < TRUSTED_SIGMA)
			laggard.high = MIN(laggard.high, ahead.mean + CEILING_SIGMAS * ahead.sigma);
	}
	return laggard;
}

/* Both rules give what a cell has too much at the least, so that none is bled past the laggard. */
void balancer_assess(struct balancer *balancer, const struct config *config, const struct string_gauge *gauge)
{
	double rise = 1 - clamp(gauge->tracker.soc.mean, 0, 1), threshold = config->balancing.threshold_pct / PERCENT;
	struct range laggard = find_laggard(gauge, rise);

	for (size_t i = 0; i < balancer->n_cells; i++) {
		const struct cell *cell = &gauge->cells[i];
		struct balanced_cell *own = &balancer->cells[i];
		struct estimate ahead = cell_ahead_after(cell, rise);
		double by_charge = ahead.sigma < TRUSTED_SIGMA ? ahead.mean - ahead.sigma - laggard.high : 0;

		own->owed = own->leaps == cell->leaps ? own->owed - cell->bleed_c * gauge->round.hours : 0;
		own->leaps = cell->leaps;
		if (known(gauge->round.median_v) && cell->voltage_v >= config->balancing.start_v &&
		    cell->lead > MAX(own->owed, VOLTAGE_THRESHOLD_SHARE * threshold))
			own->owed = MIN(cell->lead, MOST_OWED);
		own->owed = MAX(MIN(own->owed, ahead.mean + CEILING_SIGMAS * ahead.sigma - laggard.low), 0);

		if (by_charge < (own->excess > 0 ? 0 : threshold))
			by_charge = 0;
		own->excess = MAX(own->owed, by_charge);
	}
	balancer->outdated = true;
}

/* A cell this low is in trouble or its wire is, and then its neighbours' readings are wrong too. */
static bool is_barred(const struct config *config, const struct string_snapshot *string)
{
	const struct summary *summary = &string->summary;

	return !summary->valid || string->suspect ||
	       !(summary->cell_min_v > config->limits[LIMIT_CELL_UNDERVOLTAGE].warn) ||
	       summary->temperature_max_c >= config->limits[LIMIT_CHARGE_OVERTEMPERATURE].trip;
}

/* Above 0 if the cell should be bled. */
static double find_priority(struct balanced_cell *cell, const struct config *config, double voltage_v, uint64_t now_us)
{
	if (now_us >= cell->override_until_us)
		cell->override = BALANCE_AUTOMATIC;
	if (cell->override == BALANCE_FORCE_ON)
		return FORCED_PRIORITY;
	if (cell->override == BALANCE_FORCE_OFF || !config->balancing.enabled || voltage_v < config->balancing.min_v)
		return 0;
	return cell->excess;
}

/* Takes the most urgent cells until the module's heat budget is spent. */
static uint16_t fit_budget(const struct balancing_config *config, const double *cell_v, const double *priorities,
			   unsigned wanted)
{
	double left_w = config->max_module_w;
	unsigned chosen = 0;

	while (wanted) {
		unsigned best = (unsigned)__builtin_ctz(wanted);

		for (unsigned i = best + 1; wanted >> i; i++)
			if (wanted & BIT(i) && priorities[i] > priorities[best])
				best = i;
		left_w -= square(cell_v[best]) / config->resistor_ohm;
		if (left_w < 0)
			break;
		chosen |= BIT(best);
		wanted &= ~BIT(best);
	}
	return (uint16_t)chosen;
}

void balancer_choose(struct balancer *balancer, const struct config *config, const struct string_snapshot *string,
		     uint64_t now_us)
{
	bool was_barred = balancer->barred;

	balancer->barred = is_barred(config, string);
	if (balancer->barred) {
		memset(balancer->masks, 0, balancer->n_modules * sizeof(*balancer->masks));
		return;
	}
	if (!balancer->outdated && !was_barred)
		return;

	for (size_t module = 0, first = 0; module < balancer->n_modules; first += balancer->module_cells[module++]) {
		double priorities[MODULE_MAX_CELLS];
		unsigned wanted = 0;

		for (size_t i = 0; i < balancer->module_cells[module]; i++) {
			priorities[i] =
				find_priority(&balancer->cells[first + i], config, string->cell_v[first + i], now_us);
			wanted |= priorities[i] > 0 ? BIT(i) : 0;
			priorities[i] += balancer->masks[module] & BIT(i) ? TURN_BONUS : 0;
		}
		if (string->modules[module].die_c >= config->balancing.max_die_c)
			wanted = 0;
		balancer->masks[module] = fit_budget(&config->balancing, string->cell_v + first, priorities, wanted);
	}
	balancer->outdated = false;
}

void balancer_override(struct balancer *balancer, unsigned number, enum balance_override override, uint64_t until_us)
{
	for (size_t i = 0; i < balancer->n_cells; i++) {
		if (number == 0 || number == i + 1) {
			balancer->cells[i].override = override;
			balancer->cells[i].override_until_us = until_us;
		}
	}
	balancer->outdated = true;
}

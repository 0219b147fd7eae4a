/* What a string's gauge keeps over a restart. The slots are a stored format: add to them, but never reorder them. */
#include "numbers.h"
#include "string_gauge.h"

enum string_slot {
	SLOT_CAPACITY_AH, /* this and the next: what the rest was learned with */
	SLOT_PROFILE,
	SLOT_CYCLES,
	SLOT_SOC,
	SLOT_SOC_SIGMA,
	SLOT_SHOWN_SOC,
	SLOT_RESTED_V,
	SLOT_HYSTERESIS,
	SLOT_OFFSET_C,
	SLOT_GAIN,
	SLOT_GAIN_SIGMA,
	SLOT_LEARNING_CYCLES,
	SLOT_SINCE_ANCHOR_S,
	SLOT_RESISTANCE,
	SLOT_RESISTANCE_EVIDENCE_V2,
	SLOT_UNRELAXED_V,
	SLOT_COUNT
};

/* These follow a mean and a deviation for each enum cell_state. */
enum cell_slot { CELL_SLOT_RESISTANCE = 2 * CELL_STATES, CELL_SLOT_BLED_AH, CELL_SLOT_COUNT };

_Static_assert(SLOT_COUNT <= STRING_MEMORY_SLOTS && CELL_SLOT_COUNT <= CELL_MEMORY_SLOTS, "the slots must fit");

#define HUGE_TOTAL 1e15
#define LEAST_SIGMA 1e-9
#define SAME_PROFILE_WITHIN 1e-6

/* Changes with the voltage curve or the resistance, but not with a limit or the file's name. */
static double fingerprint(const struct cell_profile *profile)
{
	double sum = PROFILE_OCV_POINTS * profile->resistance_ohm_ah;

	for (size_t i = 0; i < PROFILE_OCV_POINTS; i++)
		sum += (double)(i + 1) * profile->ocv_v[i];
	return sum;
}

/* A checksum guards against damage, but not against a value that no gauge could have written. */
static double within(double value, double low, double high)
{
	return value >= low && value <= high ? value : UNKNOWN;
}

static void restore_cell(struct cell *cell, const float *slots)
{
	static const struct range ranges[CELL_STATES] = { { -1, 1 }, { CELL_LEAST_PACE, CELL_MOST_PACE }, { -1, 1 } };

	for (enum cell_state state = 0; state < CELL_STATES; state++) {
		const float *pair = slots + 2 * (size_t)state;
		struct estimate saved = { within(pair[0], ranges[state].low, ranges[state].high),
					  within(pair[1], LEAST_SIGMA, 1) };

		if (known(saved.mean + saved.sigma))
			cell_set(cell, state, saved);
	}
	cell->resistance = within(slots[CELL_SLOT_RESISTANCE], LEAST_RESISTANCE, MOST_RESISTANCE);
}

static void restore_learned(struct string_gauge *gauge, const struct string_memory *memory)
{
	const double *slots = memory->gauge.slots;
	struct tracker_start *start = &gauge->tracker.start;
	struct estimate gain = { within(slots[SLOT_GAIN], LEAST_GAIN, MOST_GAIN),
				 within(slots[SLOT_GAIN_SIGMA], 0, 1) };

	start->soc.sigma = within(slots[SLOT_SOC_SIGMA], 0, 1);
	start->rested_v = known(start->soc.sigma) ? slots[SLOT_RESTED_V] : UNKNOWN;
	start->unrelaxed_v = known_or(within(slots[SLOT_UNRELAXED_V], -1, 1), 0);
	start->hysteresis = within(slots[SLOT_HYSTERESIS], -1, 1);
	start->offset_c = within(slots[SLOT_OFFSET_C], -MOST_OFFSET_C, MOST_OFFSET_C);
	if (known(gain.mean + gain.sigma))
		start->gain = gain;
	gauge->shown_soc = within(slots[SLOT_SHOWN_SOC], 0, 1);
	gauge->learning_cycles = known_or(within(slots[SLOT_LEARNING_CYCLES], 0, HUGE_TOTAL), 0);
	gauge->since_anchor_s = within(slots[SLOT_SINCE_ANCHOR_S], 0, HUGE_TOTAL);
	gauge->resistance = within(slots[SLOT_RESISTANCE], LEAST_RESISTANCE, MOST_RESISTANCE);
	gauge->resistance_evidence_v2 = known_or(within(slots[SLOT_RESISTANCE_EVIDENCE_V2], 0, 1), 0);
	for (size_t i = 0; i < MIN(gauge->n_cells, memory->n_cells); i++)
		restore_cell(&gauge->cells[i], memory->cells[i].slots);
}

void gauge_restore(struct string_gauge *gauge, const struct config *config, const struct string_memory *memory)
{
	const double *slots = memory->gauge.slots;

	gauge->energy_in_wh = known_or(within(memory->gauge.energy_in_wh, 0, HUGE_TOTAL), 0);
	gauge->energy_out_wh = known_or(within(memory->gauge.energy_out_wh, 0, HUGE_TOTAL), 0);
	gauge->cycles = known_or(within(slots[SLOT_CYCLES], 0, HUGE_TOTAL), 0);
	for (size_t i = 0; i < MIN(gauge->n_cells, memory->n_cells); i++)
		gauge->cells[i].bled_ah = known_or(within(memory->cells[i].slots[CELL_SLOT_BLED_AH], 0, HUGE_TOTAL), 0);

	/* With other cells, or another idea of them, the old charge is a hint and the rest is void. */
	gauge->tracker.start.soc.mean = within(slots[SLOT_SOC], LEAST_SOC, MOST_SOC);
	if (slots[SLOT_CAPACITY_AH] == config->cell.capacity_ah &&
	    fabs(slots[SLOT_PROFILE] - fingerprint(&config->cell.profile)) < SAME_PROFILE_WITHIN)
		restore_learned(gauge, memory);
}

static void remember_cell(const struct cell *cell, float *slots)
{
	for (enum cell_state state = 0; state < CELL_STATES; state++) {
		struct estimate estimate = cell_get(cell, state);
		float *pair = slots + 2 * (size_t)state;

		pair[0] = (float)estimate.mean;
		pair[1] = (float)estimate.sigma;
	}
	slots[CELL_SLOT_RESISTANCE] = (float)cell->resistance;
	slots[CELL_SLOT_BLED_AH] = (float)cell->bled_ah;
}

void gauge_remember(const struct string_gauge *gauge, const struct config *config, struct string_memory *memory)
{
	struct tracker_start start = tracker_save(&gauge->tracker);
	double *slots = memory->gauge.slots;

	memory->gauge.energy_in_wh = gauge->energy_in_wh;
	memory->gauge.energy_out_wh = gauge->energy_out_wh;
	slots[SLOT_CAPACITY_AH] = config->cell.capacity_ah;
	slots[SLOT_PROFILE] = fingerprint(&config->cell.profile);
	slots[SLOT_CYCLES] = gauge->cycles;
	slots[SLOT_SOC] = start.soc.mean;
	slots[SLOT_SOC_SIGMA] = start.soc.sigma;
	slots[SLOT_SHOWN_SOC] = gauge->shown_soc;
	slots[SLOT_RESTED_V] = start.rested_v;
	slots[SLOT_UNRELAXED_V] = start.unrelaxed_v;
	slots[SLOT_HYSTERESIS] = start.hysteresis;
	slots[SLOT_OFFSET_C] = start.offset_c;
	slots[SLOT_GAIN] = start.gain.mean;
	slots[SLOT_GAIN_SIGMA] = start.gain.sigma;
	slots[SLOT_LEARNING_CYCLES] = gauge->learning_cycles;
	slots[SLOT_SINCE_ANCHOR_S] = gauge->since_anchor_s;
	slots[SLOT_RESISTANCE] = gauge->resistance;
	slots[SLOT_RESISTANCE_EVIDENCE_V2] = gauge->resistance_evidence_v2;
	for (size_t i = 0; i < gauge->n_cells; i++)
		remember_cell(&gauge->cells[i], memory->cells[i].slots);
}

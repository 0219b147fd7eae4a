#include "bank.h"

#include "numbers.h"

#define LEAST_LOG_WEIGHT (-8.0)
#define AGREEING_SIGMAS 0.5
/* Of the parts of a split, as a share of their spacing: enough overlap to leave no gaps. */
#define PART_SIGMA 0.6
#define REFINED_STEP_SIGMAS 0.5

/* Makes `into` stand for both, with `share` of the weight coming from `from`. */
static void blend(struct filter *into, const struct filter *from, double share)
{
	double apart[X_COUNT];

	for (size_t i = 0; i < X_COUNT; i++)
		apart[i] = from->x[i] - into->x[i];
	for (size_t i = 0; i < X_COUNT; i++) {
		into->x[i] += share * apart[i];
		for (size_t j = 0; j < X_COUNT; j++)
			into->p[i][j] = between(into->p[i][j], from->p[i][j], share) +
					share * (1 - share) * (apart[i] * apart[j]);
	}
}

static void absorb(struct member *into, const struct member *from)
{
	double best = fmax(into->log_weight, from->log_weight);
	double own = exp(into->log_weight - best), other = exp(from->log_weight - best);

	blend(&into->filter, &from->filter, other / (own + other));
	into->log_weight = best + log(own + other);
}

void bank_fold(const struct bank *bank, struct filter *ret)
{
	struct member whole = bank->members[0];

	for (size_t i = 1; i < bank->n_members; i++)
		absorb(&whole, &bank->members[i]);
	*ret = whole.filter;
}

static bool agree(const struct filter *a, const struct filter *b)
{
	return square(a->x[X_SOC] - b->x[X_SOC]) <
	       square(AGREEING_SIGMAS) * fmin(a->p[X_SOC][X_SOC], b->p[X_SOC][X_SOC]);
}

/* The members of a case stand together, in the order of their charge at the split. */
static void join_neighbours(struct bank *bank, bool all)
{
	struct member *last = bank->members;

	for (size_t i = 1; i < bank->n_members; i++) {
		const struct member *next = &bank->members[i];

		if (next->case_index == last->case_index &&
		    (all || fmin(last->log_weight, next->log_weight) < LEAST_LOG_WEIGHT ||
		     agree(&last->filter, &next->filter)))
			absorb(last, next);
		else if (++last != next)
			*last = *next;
	}
	bank->n_members = (size_t)(last - bank->members) + 1;
}

void bank_tidy(struct bank *bank)
{
	double best = -INFINITY;

	for (EACH_MEMBER(member, bank))
		best = fmax(best, member->log_weight);
	for (EACH_MEMBER(member, bank))
		member->log_weight -= best;
	join_neighbours(bank, false);
	/* No case is ruled out for good: a sensor can go bad later. */
	for (EACH_MEMBER(member, bank))
		member->log_weight = fmax(member->log_weight, LEAST_LOG_WEIGHT);
}

void bank_spread(struct bank *bank, double low, double high, double hint, double hint_sigma)
{
	double spacing = (high - low) / (BANK_SPLIT - 1);

	join_neighbours(bank, true);
	/* From the last, so that no member is overwritten before it is split. */
	for (size_t i = bank->n_members * BANK_SPLIT; i-- > 0;) {
		struct member *part = &bank->members[i];
		double soc = low + spacing * (double)(i % BANK_SPLIT);

		*part = bank->members[i / BANK_SPLIT];
		filter_set(&part->filter, X_SOC, soc, PART_SIGMA * spacing);
		part->log_weight -= square((soc - hint) / hint_sigma) / 2;
	}
	bank->n_members *= BANK_SPLIT;
}

void bank_refine(struct bank *bank)
{
	if (bank->n_members > BANK_CASES)
		return;

	for (size_t i = bank->n_members * BANK_SPLIT; i-- > 0;) {
		struct member *part = &bank->members[i];
		double sigmas = REFINED_STEP_SIGMAS * ((double)(i % BANK_SPLIT) - (BANK_SPLIT - 1) / 2.0);

		*part = bank->members[i / BANK_SPLIT];

		/* As if a reading had put it there, which keeps what the charge has to do with the other states. */
		double sigma = sqrt(part->filter.p[X_SOC][X_SOC]);

		filter_measure(&part->filter, X_SOC, part->filter.x[X_SOC] + sigmas * sigma,
			       square(PART_SIGMA * REFINED_STEP_SIGMAS * sigma));
		part->log_weight -= square(sigmas) / 2;
	}
	bank->n_members *= BANK_SPLIT;
}

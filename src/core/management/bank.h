/* A belief with several peaks: a set of filters, each with a weight. It shrinks as the evidence decides. */
#pragma once

#include "filter.h"

#define BANK_CASES 4
#define BANK_SPLIT 12

struct bank {
	size_t n_members;
	struct member {
		struct filter filter;
		double log_weight;
		size_t case_index; /* each case keeps at least one member */
	} members[BANK_CASES * BANK_SPLIT];
};

#define EACH_MEMBER(item, bank) \
	struct member *(item) = (bank)->members; \
	(item) < (bank)->members + (bank)->n_members; \
	(item)++

/*
 * Keeps one member of each case, forgets its charge, and splits it over the range from `low` to `high`. The parts
 * are weighted by a belief of mean `hint` and deviation `hint_sigma`.
 */
void bank_spread(struct bank *bank, double low, double high, double hint, double hint_sigma);
/* Splits each member by charge without changing the belief, if none is split yet. */
void bank_refine(struct bank *bank);
/* Drops the members that the evidence has ruled out, and joins those that have come to agree. */
void bank_tidy(struct bank *bank);
/* The mean and covariance of the whole. */
void bank_fold(const struct bank *bank, struct filter *ret);

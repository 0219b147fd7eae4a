/* How much may be written: an allowance in blocks that refills steadily, and that one large write may overdraw. */
#pragma once

#include "bmsd/base.h"

#define BLOCK_SIZE 4096
#define US_PER_DAY (86400 * US_PER_S)

struct budget {
	double blocks_per_day, most_blocks;
	double blocks; /* at `at_us` */
	uint64_t at_us;
};

static inline size_t blocks_of(size_t size)
{
	return (size + BLOCK_SIZE - 1) / BLOCK_SIZE;
}

static inline struct budget budget_full(double blocks_per_day, double most_blocks)
{
	return (struct budget){ blocks_per_day, most_blocks, most_blocks };
}

/* 1 when it is full, and negative when it is overdrawn. */
static inline double budget_level(const struct budget *budget, uint64_t now_us)
{
	double refill = (double)(now_us - budget->at_us) / US_PER_DAY * budget->blocks_per_day;

	return fmin((budget->blocks + refill) / budget->most_blocks, 1);
}

static inline void budget_spend(struct budget *budget, uint64_t now_us, size_t blocks)
{
	budget->blocks = budget_level(budget, now_us) * budget->most_blocks - (double)blocks;
	budget->at_us = now_us;
}

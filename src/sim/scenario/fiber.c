#include "sim/scenario/fiber.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>

#define STACK_SIZE ((size_t)512 * 1024)
/* A multiple of every page size in use. */
#define GUARD_SIZE ((size_t)64 * 1024)

int fiber_init(struct fiber *fiber, const struct config *config, size_t string, size_t index, struct clock *clock)
{
	void *stack = mmap(NULL, GUARD_SIZE + STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	*fiber = (struct fiber){ .string = string, .index = index, .clock = clock, .wake_us = NEVER_US };
	if (stack == MAP_FAILED)
		return -ENOMEM;

	fiber->stack = stack;
	fiber->scan = calloc(1, chain_scan_size(config->strings[string].chains[index].n_modules));
	return fiber->scan && mprotect(stack, GUARD_SIZE, PROT_NONE) == 0 ? 0 : -ENOMEM;
}

void fiber_release(struct fiber *fiber)
{
	if (fiber->chain) {
		fiber->stopping = fiber->hurried = true;
		fiber_resume(fiber);
	}
	if (fiber->stack)
		munmap(fiber->stack, GUARD_SIZE + STACK_SIZE);
	free(fiber->scan);
}

void fiber_resume(struct fiber *fiber)
{
	swapcontext(&fiber->caller, &fiber->own);
}

void fiber_wait_until(struct fiber *fiber, uint64_t until_us)
{
	fiber->wake_us = until_us;
	if (!fiber->hurried)
		swapcontext(&fiber->own, &fiber->caller);
}

static void work(struct fiber *fiber)
{
	/* A demand that arrives meanwhile must not change the one being carried out. */
	struct chain_demand demand = fiber->demand;

	if (fiber->offered_config)
		afe_chain_set_config(fiber->chain, fiber->offered_config);
	fiber->offered_config = NULL;
	if (fiber->switch_due) {
		fiber->switch_due = false;
		afe_chain_switch(fiber->chain, &demand);
	}
	if (!fiber->scan_due || fiber->stopping)
		return;

	demand = fiber->demand;
	fiber->scan_due = false;
	fiber->scan_began_us = clock_now_us(fiber->clock);
	fiber->scanning = true;
	afe_chain_scan(fiber->chain, &demand, fiber->scan);
	/* The driver's clock may be a little ahead of the pack's, and the scan must not arrive before it is over. */
	fiber_wait_until(fiber, clock_now_us(fiber->clock));
	fiber->scanning = false;
	fiber->scan_ready = true;
}

/* makecontext() passes only ints, so the pointer comes in halves. */
static void run(unsigned high, unsigned low)
{
	struct fiber *fiber = (struct fiber *)(uintptr_t)((uint64_t)high << 32 | low);

	while (!fiber->stopping) {
		fiber->idle = false;
		work(fiber);
		fiber->idle = !fiber->scan_due && !fiber->switch_due && !fiber->stopping;
		fiber_wait_until(fiber, fiber->idle ? NEVER_US : 0);
	}
	fiber->idle = false;
	afe_chain_free(fiber->chain);
	fiber_wait_until(fiber, clock_now_us(fiber->clock));
	fiber->chain = NULL;
	fiber->wake_us = NEVER_US;
}

int fiber_start(struct fiber *fiber, const struct config *config, struct platform *platform)
{
	uint64_t address = (uintptr_t)fiber;

	if (getcontext(&fiber->own) < 0)
		return -errno;

	fiber->idle = true;
	fiber->scan_due = fiber->switch_due = fiber->stopping = fiber->scan_ready = false;
	fiber->demand = (struct chain_demand){ 0 };
	fiber->offered_config = NULL;
	fiber->own.uc_stack = (stack_t){ .ss_sp = (char *)fiber->stack + GUARD_SIZE, .ss_size = STACK_SIZE };
	fiber->own.uc_link = &fiber->caller;
	makecontext(&fiber->own, (void (*)(void))run, 2, (unsigned)(address >> 32), (unsigned)address);
	return afe_chain_new(config, fiber->string, fiber->index, platform, fiber->clock, &fiber->chain);
}

static void rouse(struct fiber *fiber)
{
	if (fiber->chain && fiber->idle)
		fiber->wake_us = 0;
}

void fiber_ask_to_stop(struct fiber *fiber)
{
	fiber->stopping = true;
	rouse(fiber);
}

void fiber_instruct(struct fiber *fiber, const struct chain_demand *demand, unsigned tasks)
{
	fiber->demand = *demand;
	fiber->switch_due |= !!(tasks & CHAIN_TASK_SWITCH);
	fiber->scan_due |= !!(tasks & CHAIN_TASK_SCAN);
	rouse(fiber);
}

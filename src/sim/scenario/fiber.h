/* A chain worker as a coroutine: the driver stays sequential code, and waits by handing control back. */
#pragma once

#include <ucontext.h>

#include "bmsd/afe.h"
#include "bmsd/cycle.h"

struct fiber {
	size_t string, index;
	struct clock *clock;
	struct afe_chain *chain; /* NULL once it has ended */
	uint64_t wake_us;	 /* NEVER_US while it has nothing to do */
	bool idle, scanning, scan_due, switch_due, stopping;
	bool hurried; /* it waits no more, so that it can be freed */
	struct chain_demand demand;
	const struct config *offered_config; /* taken before its next task, and then NULL */
	struct chain_scan *scan;
	uint64_t scan_began_us;
	bool scan_ready; /* reset by whoever takes the scan, before the next fiber_resume() */
	void *stack;
	ucontext_t own, caller;
};

int fiber_init(struct fiber *fiber, const struct config *config, size_t string, size_t index, struct clock *clock);
void fiber_release(struct fiber *fiber);

int fiber_start(struct fiber *fiber, const struct config *config, struct platform *platform);
/* It ends after what it is doing, and stops the chips if they can be reached. */
void fiber_ask_to_stop(struct fiber *fiber);
/* `tasks` are of enum chain_task. */
void fiber_instruct(struct fiber *fiber, const struct chain_demand *demand, unsigned tasks);

/* Runs it until it waits again. */
void fiber_resume(struct fiber *fiber);
/* From inside the fiber. */
void fiber_wait_until(struct fiber *fiber, uint64_t until_us);

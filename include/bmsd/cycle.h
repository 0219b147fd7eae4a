/*
 * The control cycle: reads the lines, runs the core, drives the outputs and tells the chains what to do. The daemon
 * runs it on a thread and the real clock, and scenarios on a virtual one. After cycle_new() it does not allocate, log
 * or wait.
 */
#pragma once

#include "bmsd/core.h"
#include "bmsd/lines.h"

struct cycle;

enum order_kind { ORDER_COMMAND, ORDER_CONFIG, ORDER_WARNING, ORDER_HOLD_OPEN, ORDER_RELEASE_HOLD, ORDER_SHUT_DOWN };

struct order {
	enum order_kind kind;
	void *ticket; /* the sender's own; the cycle does not look at it */
	struct command command;
	const struct config *config;
	size_t string; /* of a hold, which is refused with -EPERM unless that switch is open */
	enum fault_code warning;
	char detail[FAULT_DETAIL_SIZE]; /* empty withdraws the warning */
};

/* What a chain has to do with a demand: move its MOSFETs at once, scan, or both. */
enum chain_task { CHAIN_TASK_SWITCH = BIT(0), CHAIN_TASK_SCAN = BIT(1) };

/* Where the results of a cycle go. None of these may wait. */
struct cycle_host {
	/* `chain` counts through all strings, in the order of the configuration. */
	void (*instruct)(struct cycle_host *host, size_t chain, const struct chain_demand *demand, unsigned tasks);
	/* The core's memory is due to be saved. This comes before the snapshot that shows the same change. */
	void (*remember)(struct cycle_host *host, const struct core *core);
	/* The snapshot is complete, and events may be waiting. */
	void (*publish)(struct cycle_host *host, struct core *core);
};

struct cycle_setup {
	const struct config *config;
	const struct memory *memory; /* read only by cycle_new(), and may be NULL */
	struct lines *lines;
	struct cycle_host *host;
};

int cycle_new(const struct cycle_setup *setup, uint64_t now_us, struct cycle **ret);
void cycle_free(struct cycle *cycle);

/* Both take effect in the next cycle, which is then due at once. */
void cycle_take_scan(struct cycle *cycle, size_t string, size_t chain, const struct chain_scan *scan);
void cycle_take_order(struct cycle *cycle, const struct order *order, struct command_result *result);

/* `now_us` was read before this call, so no input is older than the moment it is judged at. See lines_read(). */
void cycle_run(struct cycle *cycle, bool edges, uint64_t now_us);
/* When the next is due if nothing arrives; 0 if something has. */
uint64_t cycle_next_us(const struct cycle *cycle);

/* It was ordered to shut down, and every switch is open. */
bool cycle_has_finished(const struct cycle *cycle);
const struct core *cycle_core(const struct cycle *cycle);

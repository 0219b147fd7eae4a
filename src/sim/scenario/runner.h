/*
 * The daemon's control cycle and its chain workers on the virtual clock, with the real drivers and core on a simulated
 * pack. The same configuration and calls give the same run. All calls belong to one thread.
 */
#pragma once

#include "bmsd/core.h"
#include "bmsd/sim_truth.h"

struct runner;

/* Any of these may be NULL. None may call a function that runs or commands the runner. */
struct runner_observer {
	/* A scan has finished, and is about to reach the core. */
	void (*scanned)(void *data, size_t string, size_t chain, const struct chain_scan *scan, uint64_t began_us);
	void (*event)(void *data, const struct core_event *event);
	void (*published)(void *data, const struct snapshot *snapshot);
	/* A driver is about to move MOSFETs, or has, in the middle of a step. */
	void (*switched)(void *data);
	/* The pack has moved, and the daemon has done all that was due. */
	void (*stepped)(void *data);
	void *data;
};

/* The daemon is not started yet. The configuration must outlive the runner; `observer` may be NULL. */
int runner_new(const struct config *config, uint64_t start_us, const struct runner_observer *observer,
	       struct runner **ret, struct error *error);
void runner_free(struct runner *runner);

/* For sim_command() and the truth. Only the runner may advance it. */
struct sim *runner_sim(const struct runner *runner);
uint64_t runner_now_us(const struct runner *runner);

/* Starts the daemon with what it last saved. Time passes while a transfer of the previous one still hangs. */
int runner_start(struct runner *runner);
/* As SIGTERM: time passes until the switches have opened and the chips are stopped. */
void runner_stop(struct runner *runner);
/* As SIGKILL. The pack and the chips run on. */
void runner_kill(struct runner *runner);

/* A reload while the daemon runs, and otherwise what its next start reads. It must outlive the runner too. */
void runner_set_config(struct runner *runner, const struct config *config);

/* Runs to the next moment at which something is due: at most a quarter of a scan period, and not past `until_us`. */
void runner_step(struct runner *runner, uint64_t until_us);
void runner_run_until(struct runner *runner, uint64_t until_us);

/* Takes effect in the next step. -ESRCH while the daemon is not running. */
int runner_command(struct runner *runner, const struct command *command, struct command_result *result);

bool runner_is_up(const struct runner *runner);
/* What the daemon last published; NULL until it has, and while it is not running. */
const struct snapshot *runner_snapshot(const struct runner *runner);
/* What the next start will find. It may be changed while the daemon is not running. */
struct memory *runner_memory(struct runner *runner);
/* How long the chain's present scan has lasted; 0 between scans. */
uint64_t runner_scanning_us(const struct runner *runner, size_t string, size_t chain);

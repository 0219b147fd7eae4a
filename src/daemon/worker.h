/* The thread of one chain. It moves only when it is told to, so the chips' timers run out if the control loop hangs. */
#pragma once

#include "bmsd/afe.h"
#include "bmsd/cycle.h"

struct worker;

/* A request for a run of modules. The worker has it from worker_assign() until worker_is_free(). */
struct chain_job {
	struct afe_request request; /* its module is the next to do */
	size_t last_module;
	struct report *report;
	int result;
	struct error error;
};

struct worker_setup {
	const struct config *config;
	size_t string, chain;
	struct platform *platform;
	struct clock *clock;
	bool real_time;
	int control_bell, service_bell; /* rung for a scan, and for a finished job or reload */
};

int worker_start(const struct worker_setup *setup, struct worker **ret);
void worker_ask_to_stop(struct worker *worker);
/* False if its bus has hung: the thread then lives on, with everything it uses. */
bool worker_free(struct worker *worker);

/* For the control loop; `tasks` are of enum chain_task. */
void worker_instruct(struct worker *worker, const struct chain_demand *demand, unsigned tasks);
/* NULL if there is none since the last call. */
const struct chain_scan *worker_new_scan(struct worker *worker);

/* For the service loop. */
void worker_set_config(struct worker *worker, const struct config *config);
bool worker_uses_config(struct worker *worker, const struct config *config);
/* Whether every chip of the chain has answered a scan since it was given the limits of this configuration. */
bool worker_has_programmed(struct worker *worker, const struct config *config);
void worker_assign(struct worker *worker, struct chain_job *job);
bool worker_is_free(struct worker *worker);

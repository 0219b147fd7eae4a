#include "daemon/worker.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "daemon/handover.h"
#include "daemon/threads.h"

#define STOP_WAIT_MS 3000

struct worker {
	struct worker_setup setup;
	struct afe_chain *chain;
	pthread_t thread;
	int bell;
	struct latest scans, demands;
	struct chain_demand demand_buffers[3];
	atomic_bool scan_due, switch_due, stopping;
	const struct config *_Atomic offered_config;
	const struct config *_Atomic used_config;
	const struct config *_Atomic programmed_config; /* the one in use, or NULL while the chips lack it */
	struct chain_job *_Atomic job;
};

static const struct chain_demand *newest_demand(struct worker *worker)
{
	latest_advance(&worker->demands);
	return latest_value(&worker->demands);
}

static void follow_config(struct worker *worker)
{
	const struct config *config = atomic_load(&worker->offered_config);

	if (config == atomic_load(&worker->used_config))
		return;

	afe_chain_set_config(worker->chain, config);
	atomic_store(&worker->programmed_config, NULL);
	atomic_store(&worker->used_config, config);
}

/* A driver programs a module before it measures it. */
static void note_programmed(struct worker *worker, const struct chain_scan *scan)
{
	if (atomic_load(&worker->programmed_config))
		return;

	for (size_t i = 0; i < scan->n_modules; i++)
		if (!scan->modules[i].fresh)
			return;
	atomic_store(&worker->programmed_config, atomic_load(&worker->used_config));
	bell_ring(worker->setup.service_bell);
}

static void scan(struct worker *worker)
{
	struct chain_scan *scan = latest_draft(&worker->scans);

	afe_chain_scan(worker->chain, newest_demand(worker), scan);
	note_programmed(worker, scan);
	latest_publish(&worker->scans);
	bell_ring(worker->setup.control_bell);
}

/* One module at a time, and only what fits before the next scan. Returns whether more can be done at once. */
static bool work_on_job(struct worker *worker)
{
	struct chain_job *job = atomic_load(&worker->job);

	if (!job)
		return false;

	job->result = afe_chain_request_between_scans(worker->chain, &job->request, job->report, &job->error);
	if (job->result == AFE_UNFINISHED)
		return false;
	if (job->result >= 0 && job->request.module < job->last_module) {
		job->request.module++;
		return true;
	}

	atomic_store(&worker->job, NULL);
	bell_ring(worker->setup.service_bell);
	return false;
}

static void *run(void *argument)
{
	struct worker *worker = argument;
	bool busy = false;

	/* The default slack of 50 us would be added to every wait of a driver. */
	prctl(PR_SET_TIMERSLACK, 1UL);
	while (!atomic_load(&worker->stopping)) {
		if (!busy)
			bell_answer(worker->bell);
		follow_config(worker);
		if (atomic_exchange(&worker->switch_due, false))
			afe_chain_switch(worker->chain, newest_demand(worker));
		if (atomic_exchange(&worker->scan_due, false))
			scan(worker);
		busy = work_on_job(worker);
	}

	afe_chain_free(worker->chain);
	worker->chain = NULL;
	return NULL;
}

static void release(struct worker *worker)
{
	afe_chain_free(worker->chain);
	for (size_t i = 0; i < ARRAY_SIZE(worker->scans.buffers); i++)
		free(worker->scans.buffers[i]);
	if (worker->bell >= 0)
		close(worker->bell);
	free(worker);
}

static int prepare(struct worker *worker)
{
	const struct worker_setup *setup = &worker->setup;
	size_t n_modules = setup->config->strings[setup->string].chains[setup->chain].n_modules;

	worker->bell = bell_new(true);
	if (worker->bell < 0)
		return worker->bell;

	for (size_t i = 0; i < ARRAY_SIZE(worker->scans.buffers); i++) {
		worker->demands.buffers[i] = &worker->demand_buffers[i];
		worker->scans.buffers[i] = calloc(1, chain_scan_size(n_modules));
		if (!worker->scans.buffers[i])
			return -ENOMEM;
	}
	latest_init(&worker->scans);
	latest_init(&worker->demands);
	atomic_init(&worker->offered_config, setup->config);
	atomic_init(&worker->used_config, setup->config);
	return afe_chain_new(setup->config, setup->string, setup->chain, setup->platform, setup->clock, &worker->chain);
}

int worker_start(const struct worker_setup *setup, struct worker **ret)
{
	struct worker *worker = calloc(1, sizeof(*worker));

	if (!worker)
		return -ENOMEM;

	worker->setup = *setup;
	int r = prepare(worker);

	if (r >= 0)
		r = thread_start(&worker->thread, "chain", setup->real_time ? PRIORITY_CHAIN : PRIORITY_NORMAL, run,
				 worker);
	if (r < 0) {
		release(worker);
		return r;
	}
	*ret = worker;
	return 0;
}

void worker_ask_to_stop(struct worker *worker)
{
	atomic_store(&worker->stopping, true);
	bell_ring(worker->bell);
}

bool worker_free(struct worker *worker)
{
	worker_ask_to_stop(worker);
	if (!thread_join(worker->thread, STOP_WAIT_MS))
		return false;

	release(worker);
	return true;
}

void worker_instruct(struct worker *worker, const struct chain_demand *demand, unsigned tasks)
{
	*(struct chain_demand *)latest_draft(&worker->demands) = *demand;
	latest_publish(&worker->demands);
	if (tasks & CHAIN_TASK_SWITCH)
		atomic_store(&worker->switch_due, true);
	if (tasks & CHAIN_TASK_SCAN)
		atomic_store(&worker->scan_due, true);
	bell_ring(worker->bell);
}

const struct chain_scan *worker_new_scan(struct worker *worker)
{
	return latest_advance(&worker->scans) ? latest_value(&worker->scans) : NULL;
}

void worker_set_config(struct worker *worker, const struct config *config)
{
	atomic_store(&worker->offered_config, config);
}

bool worker_uses_config(struct worker *worker, const struct config *config)
{
	return atomic_load(&worker->used_config) == config;
}

bool worker_has_programmed(struct worker *worker, const struct config *config)
{
	return atomic_load(&worker->programmed_config) == config;
}

void worker_assign(struct worker *worker, struct chain_job *job)
{
	atomic_store(&worker->job, job);
	bell_ring(worker->bell);
}

bool worker_is_free(struct worker *worker)
{
	return !atomic_load(&worker->job);
}

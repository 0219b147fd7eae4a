/*
 * The daemon's work for each scan, in the daemon's order but on one thread and in virtual time, so that callgrind
 * counts the same instructions in every run. Each step_ function is a row of the result; the warm-up is outside of
 * measured().
 */
#include <stdio.h>
#include <stdlib.h>

#include "bmsd/core.h"
#include "bmsd/store.h"
#include "publish/payloads.h"
#include "virtual_pack.h"

/* The estimator works harder in its first half minute. */
#define WARM_UP_SCANS 320
#define SCANS_PER_MESSAGE 10
#define STEP __attribute__((noinline))

static struct virtual_pack pack;
static struct core *core;
static struct store *store;
static struct memory *memory;
static struct snapshot *handed_over, *shown;

STEP static void step_driver(struct virtual_chain *chain)
{
	afe_chain_scan(chain->driver, core_demand(core, chain->string, chain->index), chain->scan);
}

/* At the start of a period, and again for each chain that reports. */
STEP static void step_protection(const struct virtual_chain *chain, uint64_t now_us)
{
	if (chain)
		core_take_scan(core, chain->string, chain->index, chain->scan);
	core_take_inputs(core, &(struct core_inputs){ 0 });
	core_protect(core, now_us);
}

STEP static void step_management(void)
{
	core_manage(core);
}

STEP static void step_store(bool saves)
{
	snapshot_copy(handed_over, core_snapshot(core));
	store_record(store, handed_over);
	snapshot_copy(shown, handed_over);
	store_bound_energy(store, shown);
	if (saves) {
		core_remember(core, memory);
		store_save(store, memory, false);
	}
}

STEP static void step_payloads(void)
{
	struct value_source source = { pack.config, shown, -1 };

	free(state_payload(&source, wall_clock_ms()));
	for (source.string = 0; (size_t)source.string < pack.config->n_strings; source.string++)
		free(cells_payload(&source, wall_clock_ms()));
}

static void run(long n_scans)
{
	for (long scan = 0; scan < n_scans; scan++) {
		step_protection(NULL, virtual_pack_tick(&pack));
		for (struct virtual_chain *chain = pack.chains; chain < pack.chains + pack.n_chains; chain++) {
			step_driver(chain);
			step_protection(chain, clock_now_us(chain->clock));
		}
		step_management();
		step_store(scan % SCANS_PER_MESSAGE == 0);
		if (scan % SCANS_PER_MESSAGE == 0)
			step_payloads();
	}
}

STEP static void measured(long n_scans)
{
	run(n_scans);
	for (size_t i = 0; i < pack.n_chains; i++)
		virtual_pack_require_sound(pack.chains[i].scan);
}

static void start(const char *path)
{
	struct error error = { "out of memory" };

	virtual_pack_load(&pack, path);
	virtual_pack_start_drivers(&pack, sim_platform(pack.sim));
	memory = memory_new(pack.config);
	handed_over = snapshot_new(pack.config);
	shown = snapshot_new(pack.config);
	if (!memory || !handed_over || !shown ||
	    store_open(NULL, pack.config, true, pack.chains[0].clock, memory, &store, &error) < 0 ||
	    core_new(pack.config, memory, sim_now_us(pack.sim), &core) < 0)
		die("%s", error.text);
}

int main(int argc, char **argv)
{
	if (argc != 3)
		die("Usage: bench-steps CONFIG SCANS");

	start(argv[1]);
	run(WARM_UP_SCANS);
	measured(strtol(argv[2], NULL, 10));
	if (!shown->summary.valid || shown->n_faults > 0)
		die("the pack is not sound");

	store_close(store, NULL);
	core_free(core);
	memory_free(memory);
	snapshot_free(handed_over);
	snapshot_free(shown);
	virtual_pack_release(&pack);
	return EXIT_SUCCESS;
}

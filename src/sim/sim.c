/* Builds the pack and moves it through time. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>

#include "sim/link.h"

/* Short against the cells' time constants, so that a constant-voltage charge and parallel strings stay stable. */
#define LONGEST_STEP_US US_PER_S
#define TICK_US (10 * US_PER_MS)

void sim_refresh(struct sim *sim)
{
	sim_weather_follow(sim);
	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		sim_play_follow(&string->play, sim->now_us);
		sim_cells_find_sources(sim, string);
		sim_switch_update(sim, string);
	}
	sim_bus_solve(sim);
	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		sim_cells_find_voltages(string);
		sim_sensors_update(sim, string);
	}
}

static void step(struct sim *sim, uint64_t until_us)
{
	double step_s = sim_seconds(until_us - sim->now_us);

	sim->now_us = until_us;
	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		for (size_t i = 0; i < string->config->n_chains; i++)
			sim_chain_follow(&string->chains[i]);
		sim_cells_run(sim, string, step_s);
	}
	sim_bus_run(sim, step_s);
	sim_charger_listen(sim);
	sim_relay_follow(sim);
	sim_refresh(sim);
	sim_lines_follow_contacts(sim);
}

uint64_t sim_next_move_us(const struct sim *sim)
{
	uint64_t edge_us = sim_surges_next_edge_us(sim), drop_us = sim_relay_drops_us(sim);
	uint64_t next_us = drop_us > sim->now_us ? MIN(edge_us, drop_us) : edge_us;

	for (size_t i = 0; i < sim->config->n_strings; i++) {
		uint64_t move_us = sim_switch_next_move_us(&sim->strings[i], sim->now_us);

		next_us = MIN(next_us, move_us);
	}
	return next_us;
}

static void run_until(struct sim *sim, uint64_t until_us)
{
	while (sim->now_us < until_us) {
		uint64_t now_us = sim->now_us, next_us = now_us + MIN(until_us - now_us, LONGEST_STEP_US);
		uint64_t move_us = sim_next_move_us(sim);

		step(sim, MIN(next_us, move_us));
	}
}

void sim_lock(struct sim *sim)
{
	pthread_mutex_lock(&sim->lock);
	if (sim->real_time && sim_now_us(sim) > sim->now_us + 2 * TICK_US)
		run_until(sim, sim_now_us(sim));
}

void sim_unlock(struct sim *sim)
{
	pthread_mutex_unlock(&sim->lock);
}

void sim_advance(struct sim *sim, uint64_t until_us)
{
	pthread_mutex_lock(&sim->lock);
	run_until(sim, until_us);
	sim_unlock(sim);
}

uint64_t sim_now_us(struct sim *sim)
{
	return sim->real_time ? clock_now_us(sim->real_time) : sim->now_us;
}

static void *follow_real_time(void *data)
{
	struct sim *sim = data;

	while (!sim->stopping) {
		sim_advance(sim, sim_now_us(sim));
		clock_sleep_us(sim->real_time, TICK_US);
	}
	return NULL;
}

/* Signals are for the threads of the program that hosts the simulator. */
static int start_thread(struct sim *sim, struct error *error)
{
	sigset_t all, before;
	int r;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	r = pthread_create(&sim->thread, NULL, follow_real_time, sim);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (r != 0)
		return error_set(error, -r, "the simulator's thread cannot be started");

	sim->has_thread = true;
	pthread_setname_np(sim->thread, "simulator");
	return 0;
}

static int build_chain(struct sim *sim, struct sim_string *string, size_t index, struct error *error)
{
	const struct chain_config *config = &string->config->chains[index];
	struct sim_chain *chain = &string->chains[index];

	chain->sim = sim;
	chain->string = string;
	chain->config = config;
	chain->boards = calloc(config->n_modules, sizeof(*chain->boards));
	if (!chain->boards)
		return error_set(error, -ENOMEM, "out of memory");

	for (size_t i = 0; i < config->n_modules; i++) {
		struct sim_module *module = &string->modules[config->first_module + i];

		module->config = &config->modules[i];
		module->chain = chain;
		module->board = &chain->boards[i];
		module->cells = &string->cells[module->config->first_cell];
		sim_sensors_init(sim, module);
	}
	return 0;
}

static int build_string(struct sim *sim, size_t index, struct error *error)
{
	const struct string_config *config = &sim->config->strings[index];
	struct sim_string *string = &sim->strings[index];

	string->config = config;
	string->sensor_gain = 1;
	string->sensor_stuck_a = UNKNOWN;
	for (size_t i = 0; i < CONTACTOR_COUNT; i++)
		string->contactors[i].state = SIM_CONTACT_OK;

	string->cells = calloc(config->n_cells + 1, sizeof(*string->cells));
	string->modules = calloc(config->n_modules, sizeof(*string->modules));
	string->chains = calloc(config->n_chains, sizeof(*string->chains));
	if (!string->cells || !string->modules || !string->chains)
		return error_set(error, -ENOMEM, "out of memory");

	string->modules_end = string->modules + config->n_modules;
	string->chains_end = string->chains + config->n_chains;
	for (size_t i = 0; i < config->n_chains; i++) {
		int r = build_chain(sim, string, i, error);

		if (r < 0)
			return r;
	}
	sim_cells_init(sim, string);
	return 0;
}

static int build(struct sim *sim, struct error *error)
{
	const struct config *config = sim->config;
	int r = 0;

	sim->strings = calloc(config->n_strings, sizeof(*sim->strings));
	if (!sim->strings)
		return error_set(error, -ENOMEM, "out of memory");
	sim->strings_end = sim->strings + config->n_strings;
	for (size_t i = 0; i < config->n_strings && r >= 0; i++)
		r = build_string(sim, i, error);
	if (r < 0)
		return r;
	if (sim_lines_init(sim) < 0)
		return error_set(error, -ENOMEM, "out of memory");

	sim_platform_init(sim);
	sim_bus_init(sim);
	sim_charger_init(sim);
	/* The chips power up on boards that already have their voltages. */
	sim_refresh(sim);
	for (size_t i = 0; i < config->n_strings; i++)
		for (size_t k = 0; k < config->strings[i].n_chains && r >= 0; k++)
			r = sim_chain_init(&sim->strings[i].chains[k], error);
	return r;
}

int sim_new(const struct config *config, struct clock *real_time, uint64_t start_us, struct sim **ret,
	    struct error *error)
{
	struct sim *sim = calloc(1, sizeof(*sim));
	int r;

	if (!sim)
		return error_set(error, -ENOMEM, "out of memory");

	pthread_mutex_init(&sim->lock, NULL);
	sim->config = config;
	sim->real_time = real_time;
	sim->now_us = real_time ? clock_now_us(real_time) : start_us;
	sim->random = config->simulation.seed;
	sim->horizon_us = NEVER_US;
	sim_weather_init(sim);
	sim->load_cycles = config->simulation.load == SIMULATED_LOAD_CYCLE;
	sim->cycle_start_us = sim->now_us;

	r = build(sim, error);
	if (r >= 0 && real_time)
		r = start_thread(sim, error);
	if (r < 0) {
		sim_free(sim);
		return r;
	}
	*ret = sim;
	return 0;
}

static void destroy_string(struct sim *sim, struct sim_string *string)
{
	for (size_t i = 0; string->chains && i < string->config->n_chains; i++)
		sim_chain_destroy(&string->chains[i]);
	free(string->chains);
	free(string->modules);
	free(string->cells);
	sim_play_stop(sim, string);
}

void sim_free(struct sim *sim)
{
	if (!sim)
		return;

	sim->stopping = true;
	if (sim->has_thread)
		pthread_join(sim->thread, NULL);
	for (size_t i = 0; sim->strings && i < sim->config->n_strings; i++)
		destroy_string(sim, &sim->strings[i]);
	sim_lines_destroy(sim);
	pthread_mutex_destroy(&sim->lock);
	free(sim->strings);
	free(sim);
}

struct platform *sim_platform(struct sim *sim)
{
	return &sim->platform;
}

void sim_set_wait_hook(struct sim *sim, sim_wait_hook *hook, void *data)
{
	sim->wait_hook = hook;
	sim->wait_data = data;
}

void sim_set_horizon(struct sim *sim, uint64_t horizon_us)
{
	sim->horizon_us = horizon_us;
}

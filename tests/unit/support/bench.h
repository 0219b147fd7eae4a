/* A configuration, its simulated pack in virtual time, and the real driver of its first chain. Failures end the test.
 */
#pragma once

#include "bmsd/afe.h"
#include "bmsd/sim_truth.h"
#include "sim/model.h"

struct bench {
	struct config *config;
	struct sim *sim;
	struct clock *clock; /* the chain's */
	struct afe_chain *chain;
	struct chain_demand demand;
	struct chain_scan *scan;
	/* The model behind the chain. */
	const struct sim_model *model;
	struct sim_chips *chips;
	struct sim_board *boards;
};

struct config *config_from_yaml(const char *format, ...) PRINTF_LIKE(1, 2);

struct bench *bench_new(const char *yaml_format, ...) PRINTF_LIKE(1, 2);
/* Fails the test if the model has seen a rule of the data sheet broken. */
void bench_free(struct bench *bench);

/* Moves on to the next scan period, and scans with bench->demand into bench->scan. */
void bench_scan(struct bench *bench);
/* Scans for this long. */
void bench_run_ms(struct bench *bench, unsigned duration_ms);
/* Lets time pass with the host silent. */
void bench_wait_ms(struct bench *bench, unsigned duration_ms);
/* A line of the simulator's language. */
void bench_sim(struct bench *bench, const char *format, ...) PRINTF_LIKE(2, 3);
/* A new driver on chips that are left as they are, as after SIGKILL. */
void bench_restart_host(struct bench *bench);
/* In all so far. `link flip K` spoils the bit that follows K more of them. */
uint64_t bench_bits_received(struct bench *bench);

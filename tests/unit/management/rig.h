/*
 * Management on the simulator's cells and inverter. Snapshots are made from the true state plus the sensors' errors,
 * since weeks of chip traffic would take too long.
 */
#pragma once

#include "bmsd/management.h"
#include "support/bench.h"
#include "testing.h"

#define MINUTES 60.0
#define HOURS 3600.0
#define DAYS 86400.0

/* What is left out is as in the first alternative. */
struct rig_plan {
	const char *profile; /* lfp */
	double capacity_ah;  /* 100 */
	unsigned cells;	     /* 8 to a module */
	unsigned modules;    /* 1 */
	unsigned strings;    /* 1 */
	double soc_pct;	     /* 60 */
	bool no_sensor;	     /* of the current */
	const char *more_yaml;
};

struct rig {
	struct config *config;
	struct sim *sim;
	struct management *management;
	struct snapshot *snapshot;
	struct summary *pack;
	struct string_snapshot *string; /* the first */
	uint32_t seed;

	/* For the test to set. */
	double step_s; /* 1 */
	double offset_a, gain;
	bool frozen; /* the current reads 0 */
	struct {
		bool silent, open, suspect;
		unsigned barred; /* enum direction */
	} strings[PACK_MAX_STRINGS];

	/* Watched in every step. */
	double worst_error_pct, largest_jump_pct, highest_cell_v;
	unsigned n_steps, n_covered, n_reversals;
	int flow;
};

struct config *rig_config(struct rig_plan plan);
struct rig *rig_new(struct rig_plan plan);
void rig_free(struct rig *rig);
void rig_sim(struct rig *rig, const char *format, ...) PRINTF_LIKE(2, 3);

/* Each step also checks what must always hold of the limits. */
void rig_step(struct rig *rig);
void rig_run(struct rig *rig, double seconds);
void rig_watch_afresh(struct rig *rig);
/* With the inverter, which heeds the limits: until float, and until the limit has stopped it. */
void rig_charge(struct rig *rig, double current_a);
void rig_drain(struct rig *rig, double current_a);

struct memory *rig_save(struct rig *rig);
/* Frees the memory, which may be NULL. */
void rig_restart(struct rig *rig, struct memory *memory);

/* Of the first string: what its emptiest cell can give, of that and what its fullest can take. */
double rig_true_soc_pct(struct rig *rig);
struct sim_cell_truth rig_cell(struct rig *rig, unsigned number);
/* Valid until the next call. */
const char *rig_reason(struct rig *rig, const struct limit_reason *reason);

#define RIG(...) rig_new((struct rig_plan){ __VA_ARGS__ })

int run_balancing_tests(void);
int run_charge_tests(void);
int run_health_tests(void);
int run_limit_tests(void);
int run_profile_tests(void);

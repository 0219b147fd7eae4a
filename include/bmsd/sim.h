/*
 * A simulated pack built to match a configuration: cells, load, switches, and chips behind the same ports as real ones.
 * All calls and ports are safe from any thread. With the same seed and calls, a run in virtual time repeats exactly.
 */
#pragma once

#include "bmsd/bus.h"

struct sim;

/*
 * With a `real_time` clock the simulator follows it, on a thread of its own. With NULL its time is virtual: it starts
 * at start_us and moves only with sim_advance() and with the chains' clocks. The configuration must outlive it.
 */
int sim_new(const struct config *config, struct clock *real_time, uint64_t start_us, struct sim **ret,
	    struct error *error);
void sim_free(struct sim *sim);

/* Opens the devices and lines that the configuration names, and nothing else. */
struct platform *sim_platform(struct sim *sim);

/*
 * The clock for a chain's driver. In virtual time each chain has its own, so that chains scan side by side: wire time
 * and sleeps move it ahead of the pack, and sim_advance() brings it along if it has fallen behind. In real time it
 * reads as the real clock, and lets short transfers share one sleep; a chain whose clock nobody took sleeps in each.
 */
struct clock *sim_chain_clock(struct sim *sim, size_t string, size_t chain);

/* Virtual time only: runs cells, load, switches and the chips' timers up to this moment. */
void sim_advance(struct sim *sim, uint64_t until_us);
uint64_t sim_now_us(struct sim *sim);

/* One line of the language of `bmsctl sim`, such as "cell 3 voltage 3.9". *output is text to free, or NULL. */
int sim_command(struct sim *sim, const char *line, char **output, struct error *error);

/* What the battery tells the simulated inverter, for the whole pack; both currents are magnitudes. Never blocks. */
void sim_set_limits(struct sim *sim, double charge_voltage_v, double charge_current_a, double discharge_current_a);

/* What is really so in a simulated pack, whatever the daemon believes: for tests, scenarios and benchmarks. */
#pragma once

#include "bmsd/sim.h"

/* Faults that were injected and are still in force. */
enum sim_fault {
	SIM_FAULT_CELL_PINNED = BIT(0), /* also by a log that is playing */
	SIM_FAULT_TEMPERATURE_PINNED = BIT(1),
	SIM_FAULT_LEAK = BIT(2),
	SIM_FAULT_OPEN_WIRE = BIT(3),
	SIM_FAULT_THERMISTOR = BIT(4),
	SIM_FAULT_CURRENT_SENSOR = BIT(5),
	SIM_FAULT_LINK_DOWN = BIT(6),  /* broken, silent, unplugged or hanging */
	SIM_FAULT_LINK_NOISY = BIT(7), /* frames are still to be spoilt, lost or repeated */
	SIM_FAULT_CHIP_STUCK = BIT(8),
	SIM_FAULT_CHIP_DEFECT = BIT(9),
	SIM_FAULT_WELD = BIT(10),
	SIM_FAULT_STUCK_OPEN = BIT(11),
	SIM_FAULT_BUS = BIT(12),   /* shorted, loaded, another capacitor or decay, or an open precharge resistor */
	SIM_FAULT_INPUT = BIT(13), /* the interlock, emergency stop or insulation monitor asks for a stop */
};

#define SIM_MAX_DEFECTS 8

struct sim_defect {
	const char *name;
	unsigned where; /* a channel or pin */
};

struct sim_cell_truth {
	double voltage_v; /* at the terminals */
	double soc_pct;	  /* beyond 0 and 100 when abused */
	double capacity_ah, resistance_ohm;
	double bled_ah;
	bool bleeding; /* its switch is closed at this moment */
};

struct sim_string_truth {
	double voltage_v, load_v, current_a; /* means, like the cells' voltages */
	double ripple_a;		     /* how far the current swings either way */
	/* What load and charger ask of the whole pack, whether or not it can flow; and would, but for its limits. */
	double asked_a, wanted_a;
	double sensor_offset_a;
	bool sensor_follows; /* it is neither stuck nor out of scale */
	bool aux_pinned;
	unsigned cell_edits; /* commands that have moved the cells' readings without any current */
	double charged_ah, discharged_ah;
	double cell_min_v, cell_max_v;
	double temperature_min_c, temperature_max_c; /* where the thermistors are; UNKNOWN without any */
	bool can_charge, can_discharge;		     /* through the main path */
	bool precharging;
	/* MOSFETs count as the charge and discharge contactors, with the chip's gate drive as the coil. */
	bool coil[CONTACTOR_COUNT], closed[CONTACTOR_COUNT];
	unsigned closings[CONTACTOR_COUNT];
	double worst_closing_v; /* the most that ever stood across the main path as it closed */
	size_t n_bleeding;
	size_t play_row; /* of the log that is playing, from 1; otherwise 0 */
	unsigned faults; /* enum sim_fault */
};

struct sim_chain_truth {
	size_t n_reached; /* modules, from the host's end, that a request would get through to */
	bool echoes;	  /* one old reply stands in for all that are to come */
	unsigned resets;  /* of its chips, by `chip MODULE reset` */
	unsigned faults;  /* enum sim_fault: those of the link and the chips */
	unsigned defect_changes;
	bool loses_requests; /* some are still to be dropped or garbled */
	bool repeats;	     /* some replies are still to be replaced by an old one */
};

struct sim_pack_truth {
	uint64_t now_us;
	double bus_v, current_a;
	unsigned heartbeats; /* changes of the heartbeat line */
	unsigned faults;     /* of all strings */
};

/* A heartbeat relay drops out after this many scan periods without a change of its line. */
#define SIM_RELAY_PERIODS 3

/* What opens the contactors when the daemon dies. */
struct sim_host_truth {
	bool lines_drop, has_unit, has_relay;
};

struct sim_link_counters {
	uint64_t calls; /* operations on the chain's bus ports */
	uint64_t frames, bytes_sent, bytes_received;
	uint64_t wire_us; /* for which the host was sending */
};

/* Indexes count from 0, through the string. */
struct sim_pack_truth sim_pack_truth(struct sim *sim);
struct sim_host_truth sim_host_truth(struct sim *sim);
struct sim_string_truth sim_string_truth(struct sim *sim, size_t string);
struct sim_chain_truth sim_chain_truth(struct sim *sim, size_t string, size_t chain);
struct sim_cell_truth sim_cell_truth(struct sim *sim, size_t string, size_t cell);
double sim_temperature_truth_c(struct sim *sim, size_t string, size_t temperature);
bool sim_thermistor_is_broken(struct sim *sim, size_t string, size_t temperature);
size_t sim_module_defects(struct sim *sim, size_t string, size_t module, struct sim_defect defects[SIM_MAX_DEFECTS]);
struct sim_link_counters sim_link_counters(struct sim *sim, size_t string, size_t chain);

/* Virtual time only: when a contact that is on its way arrives or a surge begins or ends, or NEVER_US. */
uint64_t sim_next_move_us(const struct sim *sim);

/* Whether collecting from this port of the simulator's would succeed, given time. It stays armed. */
bool sim_target_complete(struct spi_target_port *port);

/* How often the host has broken a rule of a data sheet, on any chain. *first names one such rule, or is NULL. */
unsigned sim_violations(struct sim *sim, const char **first);

/*
 * The host dies: received bytes are lost, and every open port answers -ENODEV from now on without reaching the pack.
 * The chips and all lines stay as they are, but for the coils after `host lines drop`. The old ports must still be
 * closed.
 */
void sim_kill_host(struct sim *sim);

/*
 * In virtual time a driver that waits or hangs runs ahead of a pack that stands still. With a hook, a chain that is
 * more than SIM_WAIT_LEAD_US ahead calls it first, without any lock, so that it can run everything else up to then.
 */
#define SIM_WAIT_LEAD_US 5000
typedef void sim_wait_hook(void *data, size_t string, size_t chain, uint64_t until_us);
void sim_set_wait_hook(struct sim *sim, sim_wait_hook *hook, void *data);
/* The time of the next command. No chain runs ahead past it, or quick steps of a script would be lost on a driver. */
void sim_set_horizon(struct sim *sim, uint64_t horizon_us);

struct sim_model;
struct sim_chips;
struct sim_board;

struct sim_chain_parts {
	const struct sim_model *model;
	struct sim_chips *chips;
	struct sim_board *boards;
};

/* The model behind a chain, for use in virtual time and from one thread. */
struct sim_chain_parts sim_chain_parts(struct sim *sim, size_t string, size_t chain);

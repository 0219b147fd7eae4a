/*
 * The pure core: scans, inputs, commands and the time go in; outputs, a snapshot and events come out. It has no I/O,
 * clock or global, and allocates only in core_new().
 */
#pragma once

#include "bmsd/memory.h"
#include "bmsd/scan.h"
#include "bmsd/snapshot.h"

struct core;

/* GPIO inputs. Those that are not configured are ignored. The texts must stay valid until they are replaced. */
struct core_inputs {
	bool interlock_closed, emergency_stop, insulation_fault;
	const char *gpio_problem; /* why one of the pack's lines cannot be read or driven, or NULL */
	struct string_inputs {
		uint8_t feedback; /* a bit per enum contactor: closed */
		uint8_t alerts;	  /* a bit per chain: asserted */
		const char *gpio_problem;
	} strings[PACK_MAX_STRINGS];
};

enum command_kind { COMMAND_CONNECT, COMMAND_DISCONNECT, COMMAND_CLEAR_FAULTS, COMMAND_BALANCE };
enum balance_override { BALANCE_AUTOMATIC, BALANCE_FORCE_ON, BALANCE_FORCE_OFF };

struct command {
	enum command_kind kind;
	int string; /* an index, or -1 for all */
	/* Balance only. */
	enum balance_override balance;
	unsigned cell; /* its number, or 0 for all */
	uint32_t duration_s;
};

struct command_result {
	int result;	    /* 0, -EINVAL, or -EPERM with the fault that stands in the way */
	const char *reason; /* static text; NULL on success */
	struct fault fault; /* its level is FAULT_LEVEL_NONE if no fault is to blame */
};

enum core_event_kind { CORE_EVENT_FAULT_RAISED, CORE_EVENT_FAULT_LATCHED, CORE_EVENT_FAULT_CLEARED, CORE_EVENT_STATE };

struct core_event {
	enum core_event_kind kind;
	uint64_t at_us;
	struct fault fault;    /* for a change of state, only its string is set */
	enum pack_state state; /* the new one */
};

/* `memory` may be NULL. The configuration must outlive the core or be replaced. */
int core_new(const struct config *config, const struct memory *memory, uint64_t now_us, struct core **ret);
void core_free(struct core *core);
/* The topology is the same. */
void core_set_config(struct core *core, const struct config *config);

/* These take effect in the next step. */
void core_take_scan(struct core *core, size_t string, size_t chain, const struct chain_scan *scan);
void core_take_inputs(struct core *core, const struct core_inputs *inputs);
void core_command(struct core *core, const struct command *command, struct command_result *result);
/* Raises FAULT_STORAGE or FAULT_INVERTER_LINK as a warning, or with a NULL detail withdraws it. */
void core_set_warning(struct core *core, enum fault_code code, const char *detail);

/*
 * Keeps an open switch open while its chips are disturbed, whatever is wanted meanwhile; false if it is not open. Holds
 * add up and are not saved. After the last is released, the switch still waits for every cell to be read anew.
 */
bool core_hold_open(struct core *core, size_t string);
void core_release_hold(struct core *core, size_t string);

/* Opens every switch in the planned way, for good, without marking any string as held open. */
void core_shut_down(struct core *core);
bool core_all_open(const struct core *core);

/* Protection and switching: the outputs are final when this returns. Call it on any news, and at the deadline. */
void core_protect(struct core *core, uint64_t now_us);
/* Estimation, operating limits and balancing, which may wait until the outputs are written. Completes the snapshot. */
void core_manage(struct core *core);
/* When core_protect() must run again even if nothing arrives. */
uint64_t core_deadline_us(const struct core *core);

/* A bit per enum contactor: energise the coil. */
unsigned core_contactors(const struct core *core, size_t string);
const struct chain_demand *core_demand(const struct core *core, size_t string, size_t chain);
const struct snapshot *core_snapshot(const struct core *core);
/* False when there is none left. */
bool core_next_event(struct core *core, struct core_event *event);

void core_remember(const struct core *core, struct memory *memory);
/* Rises when something changed that must be saved at once: a latch, or a string held open. */
uint64_t core_memory_serial(const struct core *core);

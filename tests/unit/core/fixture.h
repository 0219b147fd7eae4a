/* The core alone, fed by hand: a test writes what the chips would report, and lets time pass. */
#pragma once

#include "bmsd/core.h"
#include "testing.h"

#define COIL_NEGATIVE 0x01
#define COIL_PRECHARGE 0x02
#define COIL_POSITIVE 0x04
#define COIL_CHARGE 0x08
#define COIL_DISCHARGE 0x10

#define FETS "{type: afe-fets}"
#define POSITIVE "positive: {chip: g, line: 1}"
#define ONE_CONTACTOR "{type: contactors, " POSITIVE "}"
#define PRECHARGED "{type: contactors, " POSITIVE ", negative: {chip: g, line: 2}, precharge: {chip: g, line: 3}}"

/* LFP cells of 100 Ah, 16 to a string, scanned every 100 ms unless `rest` says otherwise. */
struct pack_shape {
	const char *switches[2]; /* one for each string */
	const char *rest;	 /* more top-level YAML */
	bool load_voltage, no_sensor, no_thermistors;
	uint64_t start_us;
};

struct fixture {
	struct config *config;
	struct core *core;
	uint64_t now_us, tick_us;
	struct core_inputs inputs;
	struct chain_scan *scans[2];
	struct module_scan *module; /* of the first string */
	bool silent[2];		    /* no scan arrives at all */
	bool fets_dead, fets_stuck_on, feedback_follows, still;
	unsigned n_raised[FAULT_COUNT], n_cleared[FAULT_COUNT];
	struct command_result result;
};

struct config *config_for(const struct pack_shape *shape);
/* Both last until the test ends. */
struct fixture *start(struct pack_shape shape);
struct fixture *start_connected(struct pack_shape shape);
int finish(void **state);
/* A new core with the memory of the old. */
void restart(struct fixture *f, bool memory_lost);

void step(struct fixture *f);
void run_ms(struct fixture *f, unsigned duration_ms);
/* Until the coils next change, which must be to these. */
void run_until_coils(struct fixture *f, unsigned expected);
void set_cells(struct fixture *f, size_t string, double voltage_v);
int command(struct fixture *f, enum command_kind kind);

const struct fault *find_fault(struct fixture *f, const char *code);
bool tripped(struct fixture *f, const char *code);
const char *message(struct fixture *f, const char *code);
const char *state_of(struct fixture *f);

#define pack(f) (&core_snapshot((f)->core)->summary)
#define string_at(f, index) (&core_snapshot((f)->core)->strings[index])
#define coils(f) core_contactors((f)->core, 0)
#define demand(f) core_demand((f)->core, 0, 0)
#define CASE(name) cmocka_unit_test_teardown(name, finish)

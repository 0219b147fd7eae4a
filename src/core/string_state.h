/* All that protection and switching know about one string, and the steps that work on it. */
#pragma once

#include "core/readings.h"
#include "core/watch.h"
#include "core/witness.h"

#define RISE_INTERVALS 3
#define USUAL_IDLE_C 0.02
#define LEAST_USUAL_IDLE_A 0.1

struct rise_history {
	uint64_t marked_us;
	double (*marks_c)[RISE_INTERVALS + 1]; /* for each sensor, the newest first */
	struct extreme fastest;		       /* kelvin per minute */
};

/* Since a module's cells last moved. */
struct standstill {
	uint64_t since_us;
	double lowest_a, highest_a, moved_ah;
};

/* What the cells did while the current reading stood still. */
struct current_doubt {
	uint64_t window_us;
	double lowest_a, highest_a;
	double window_v, furthest_v, first_drift_v;
	unsigned n_drifts, n_jumps;
	bool rose; /* in the latest jump */
};

struct trends {
	uint64_t updated_us;
	struct rise_history rise;
	struct standstill *standstills;
	unsigned frozen_module;
	struct current_doubt doubt;
	bool current_stuck;
};

enum switch_phase {
	PHASE_OPEN,
	PHASE_CLOSING_NEGATIVE,
	PHASE_PRECHARGING,
	PHASE_CLOSING_POSITIVE,
	PHASE_CLOSED,
	PHASE_RAMPING_DOWN, /* still closed, with the limits at zero */
};

/* A failure that the switch itself ran into. It is observed for one step, and then held by its watch. */
struct mishap {
	bool due;
	unsigned count;
	double value;
	const char *detail;
};

struct switching {
	bool wanted, held_open;
	unsigned n_holds; /* see core_hold_open() */
	uint64_t hold_us; /* when the last hold ended; NEVER_US until a step has seen that, and 0 once it is over */
	enum switch_phase phase;
	uint64_t phase_us;
	unsigned directions; /* enum direction: what the switch is closed for */
	unsigned paths;	     /* what it is told to conduct, which is more where it cannot tell the two apart */
	uint64_t paths_changed_us;
	unsigned coils;
	uint64_t coil_changed_us[CONTACTOR_COUNT];
	uint64_t agreed_us;  /* when the switch last did as it was told */
	uint64_t bus_fed_us; /* when this string or another last had a path to the bus */
	double zero_a;	     /* what the sensor reads through the open switch */
	uint64_t zeroed_us;  /* when it last did, or 0 */
	double load_before_v, peak_precharge_a;
	double closed_drop_v; /* pack side less load side, while closed */
	bool checking_weld;
	uint32_t n_tries;  /* that have heated the precharge resistor, or the MOSFETs, since the last that succeeded */
	uint64_t tried_us; /* when the last of them ended */
	uint64_t trial_us; /* when contactors joined the cells to the bus, until that has held or collapsed; or 0 */
	bool may_collapse; /* a scan has been missed since, which counts if the daemon does not live to see more */
	uint32_t n_collapses; /* in a row */
	struct mishap precharge, closing, weld;
};

/* Of a switch that conducts a barred direction. */
struct supervision {
	unsigned barred;     /* enum direction: by trips other than that of a failed try */
	uint32_t n_tries;    /* that have failed in a row */
	double wrong_way_ah; /* what they have let through, less what time has forgiven */
	uint64_t paused_us;  /* when the wait for the next try began, or 0 */
	uint64_t updated_us;
	bool unproven;	  /* a contactor's last closing has neither failed nor lasted */
	unsigned doubted; /* enum direction: opened on the cells' word alone, which is yet to be reviewed */
	double doubted_v;
	uint64_t false_alarm_us;
	/* How far the tripped cell is past its limit: at the start of this try, of an earlier one, and at most. */
	double began_past_v, counted_past_v, worst_past_v;
};

struct string_state {
	const struct config *config;
	const struct string_config *own;
	struct string_snapshot *snapshot;
	struct string_inputs inputs;
	struct readings readings;
	struct trends trends;
	struct witness witness;
	struct watch_set faults;
	struct switching switching;
	struct supervision supervision;
	struct chain_demand *demands;
	uint64_t started_us;
	bool ever_valid;
	bool ever_decided; /* it has begun to close, or met a reason not to */
};

static inline uint64_t string_now_us(const struct string_state *string)
{
	return string->faults.context->now_us;
}

static inline uint64_t string_settle_us(const struct string_state *string)
{
	return string->own->switching.settle_ms * US_PER_MS;
}

/* Less than this, above the sensor's zero, is taken for none where even a small current matters. */
static inline double string_trickle_a(const struct string_state *string)
{
	return string->config->protection.idle_current_a / 4;
}

/* `idle_current_a`, but no more than its default: a large one must not blind the checks that need a small one. */
static inline double string_usual_idle_a(const struct string_state *string)
{
	double usual_a = MAX(USUAL_IDLE_C * string->config->cell.capacity_ah, LEAST_USUAL_IDLE_A);

	return MIN(string->config->protection.idle_current_a, usual_a);
}

/* The trickle that goes with that. */
static inline double string_faint_a(const struct string_state *string)
{
	return string_usual_idle_a(string) / 4;
}

/* The directions (enum direction) for which the switch was open when the current was last read. */
unsigned string_stopped(const struct string_state *string);
/* Whether an over-current trip bars one of these directions. */
bool string_has_overcurrent(const struct string_state *string, unsigned directions);

int trends_init(struct trends *trends, const struct string_config *config);
void trends_release(struct trends *trends);
/* After each refresh of the readings. */
void trends_update(struct string_state *string);

void check_limits(struct string_state *string);
void check_sensors(struct string_state *string);
void check_current(struct string_state *string);

/* What a string needs to know about the others that are on the bus. */
struct neighbours {
	bool connected, closing;
	unsigned directions; /* that any of them is closed for */
	double voltage_v, current_a;
};

/* Raises the switch's own faults, ahead of the verdict. */
void check_switch(struct string_state *string, const struct neighbours *neighbours);
/* Its part for closings that collapse, which it reports as a failed one. */
void check_collapses(struct string_state *string);
/* Call it in every step of an open switch. */
bool string_is_on_hold(struct string_state *string);
void switching_step(struct string_state *string, const struct watch_verdict *verdict,
		    const struct neighbours *neighbours);
/* The directions that are stopped only because the switch cannot stop the other one alone. */
unsigned switching_collateral(const struct string_state *string);
/* One step of closing contactors in order. Returns the phase to be in. */
enum switch_phase precharge_step(struct string_state *string);

/* Counts the tries as the phase changes, and says whether the last has cooled. */
void precharge_count(struct string_state *string, enum switch_phase next);
bool precharge_has_cooled(struct string_state *string);
uint32_t precharge_tries_to_save(const struct string_state *string);

/* In all of these, `barred` is one direction. */
/* Whether a contactor may close on the barred direction, stay closed as it becomes barred, and go on so. */
bool supervision_may_close(const struct string_state *string, unsigned barred, const struct neighbours *neighbours);
bool supervision_may_take_over(const struct string_state *string, unsigned barred);
bool supervision_may_stay(const struct string_state *string, unsigned barred, const struct neighbours *neighbours);
/* Whether the connected strings would drive the curing current through this one. */
bool supervision_bus_leads(const struct string_state *string, unsigned barred, const struct neighbours *neighbours);
/* Whether the barred MOSFET would be turned on for a current the other way, and whether it is to be on now. */
bool supervision_has_fet_on_call(const struct string_state *string, unsigned barred);
bool supervision_wants_second_fet(const struct string_state *string, unsigned barred);
/* Whether only a wait or the other strings stand in the way of a try. */
bool supervision_will_try(const struct string_state *string, unsigned barred);
bool supervision_invites_charge(const struct string_state *string, const struct neighbours *neighbours);
/* Raises the fault of a failed try, ahead of the verdict. */
void supervision_check(struct string_state *string, unsigned barred_by_pack, const struct neighbours *neighbours);
/* How long it is until the next try. */
uint64_t supervision_wait_us(const struct string_state *string);
/* The failed tries that a new daemon is to start with. */
uint32_t supervision_tries_to_save(const struct string_state *string);
/* Starts the wait for the next try. */
void supervision_pause(struct string_state *string, unsigned barred);
/* Forgets the tries that have failed, though not the charge that they let through. */
void supervision_forgive(struct string_state *string);

static inline bool string_has_fets(const struct string_state *string)
{
	return string->own->switching.type == SWITCH_AFE_FETS;
}

/* A reading without the sensor's zero error, positive in this direction. */
static inline double string_toward_a(const struct string_state *string, unsigned direction, double reading_a)
{
	return direction_sign(direction) * (reading_a - string->switching.zero_a);
}

static inline bool string_has_contactor(const struct string_state *string, enum contactor contactor)
{
	return string->own->switching.type == SWITCH_CONTACTORS &&
	       string->own->switching.contactors[contactor].coil.present;
}

static inline double string_pack_side_v(const struct string_state *string)
{
	double measured_v = string->readings.pack_side.value;

	return known(measured_v) ? measured_v : string->snapshot->summary.voltage_v;
}

/* What the MOSFETs are seen to conduct. */
static inline unsigned string_fets_on(const struct string_state *string)
{
	return (string->readings.charge_fet.value == FET_ON ? DIRECTION_CHARGE : 0) |
	       (string->readings.discharge_fet.value == FET_ON ? DIRECTION_DISCHARGE : 0);
}

static inline void mishap_report(struct mishap *mishap, const char *detail, double value)
{
	*mishap = (struct mishap){ true, mishap->count + 1, value, detail };
}

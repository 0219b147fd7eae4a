/* All that protection and switching know about one string, and the steps that work on it. */
#pragma once

#include "core/readings.h"
#include "core/watch.h"

#define RISE_INTERVALS 3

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
	double window_v, previous_v, first_drift_v;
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
	enum switch_phase phase;
	uint64_t phase_us;
	unsigned directions; /* enum direction: what the switch is closed for */
	unsigned paths;	     /* what it is told to conduct, which is more where it cannot tell the two apart */
	uint64_t paths_changed_us;
	unsigned coils;
	uint64_t coil_changed_us[CONTACTOR_COUNT];
	uint64_t agreed_us;  /* when the switch last did as it was told */
	uint64_t bus_fed_us; /* when this string or another last had a path to the bus */
	uint64_t barred_us;  /* when a trip last opened it */
	double zero_a;	     /* what the sensor reads through the open switch */
	double load_before_v, peak_precharge_a;
	double cure_max_v, cure_min_v; /* the extreme cells when the switch closed */
	double closed_drop_v;	       /* pack side less load side, while closed */
	bool checking_weld;
	struct mishap precharge, closing, wrong_way, weld;
};

struct string_state {
	const struct config *config;
	const struct string_config *own;
	struct string_snapshot *snapshot;
	struct string_inputs inputs;
	struct readings readings;
	struct trends trends;
	struct watch_set faults;
	struct switching switching;
	struct chain_demand *demands;
	uint64_t started_us;
	bool ever_valid;
	bool ever_decided; /* it has begun to close, or met a reason not to */
};

static inline uint64_t string_now_us(const struct string_state *string)
{
	return string->faults.context->now_us;
}

/* Less than this, above the sensor's zero, is taken for none where even a small current matters. */
static inline double string_trickle_a(const struct string_state *string)
{
	return string->config->protection.idle_current_a / 4;
}

int trends_init(struct trends *trends, const struct string_config *config);
void trends_release(struct trends *trends);
/* After each refresh of the readings. */
void trends_update(struct string_state *string);

void check_limits(struct string_state *string);
void check_sensors(struct string_state *string);

/* What a string needs to know about the others that are on the bus. */
struct neighbours {
	bool connected, closing;
	unsigned directions; /* that any of them is closed for */
	double voltage_v;
};

/* Raises the switch's own faults, ahead of the verdict. */
void check_switch(struct string_state *string, const struct neighbours *neighbours);
void switching_step(struct string_state *string, const struct watch_verdict *verdict,
		    const struct neighbours *neighbours);
/* One step of closing contactors in order. Returns the phase to be in. */
enum switch_phase precharge_step(struct string_state *string);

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

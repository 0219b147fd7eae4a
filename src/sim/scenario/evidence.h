/* What the judge has gathered about the pack, shared by its rules. Every tolerance here is stated in the docs. */
#pragma once

#include "sim/scenario/judge.h"

/* One step of the coarsest converter, and rounding. */
#define CELL_TOLERANCE_V 0.002
#define SHUNT_TOLERANCE_V 150e-6
#define CURRENT_TOLERANCE_SHARE 0.01
#define TEMPERATURE_TOLERANCE_K 0.5

/* Of the ripple's amplitude: what may be left in a mean, and the scans that it may take to form one. */
#define RIPPLE_RESIDUE 0.5
#define AVERAGING_SCANS 5

#define CONTACT_OPENING_US (10 * US_PER_MS)
#define FLICKER_DRAIN_DIVISOR 4
#define DAY_SLOTS 96
#define DAY_SLOT_US (900 * US_PER_S)

/* The longest pause before a chain that failed is started again. */
#define RETRY_PAUSE_US US_PER_S

/* A moment that may never have been. */
struct mark {
	bool set;
	uint64_t us;
};

/* Without any value, `low` is above `high`. */
struct range {
	double low, high;
};

/* The extremes of a true value in this span of stale_after_ms, and in the one before. */
struct span {
	struct range now, before;
	struct mark misread; /* the latest moment at which a fault falsified its reading */
};

/* The true values of one kind at this moment: all, and those that no fault hides. */
struct readings {
	struct range all, seen;
	bool misread; /* some are hidden */
};

/* What the faults of a module falsify or spoil. */
struct hidden {
	unsigned channels, pins;
	bool current, die;
	bool spoils_scans, withheld, spoils_wire_test, bleeds;
	const char *must_be_found; /* a defect, or NULL */
};

enum quantity {
	QUANTITY_CELL,
	QUANTITY_CELL_SPREAD,
	QUANTITY_STRING,
	QUANTITY_CHARGE,
	QUANTITY_DISCHARGE,
	QUANTITY_TEMPERATURE,
	QUANTITY_TEMPERATURE_SPREAD,
	QUANTITY_DIE,
};

/* The judge's own table of limits, apart from the core's. One that it does not judge has no directions. */
extern const struct limit_sense {
	unsigned directions;
	int side; /* 1 for an upper limit, -1 for a lower */
	enum quantity quantity;
} limit_senses[LIMIT_COUNT];

struct excursion {
	bool sure; /* any right reading is past the trip */
	bool bars; /* it may have tripped, and has not been back inside its release */
	uint64_t dwell_us;
	struct mark true_since, backstop_since;
	struct mark possible, barred, unreleased; /* the latest moment of each */
};

/* A cell that current is pushing far past a trip. */
struct drive {
	struct mark since;
	struct mark dipped; /* the latest moment at which ripple took it back inside */
	uint64_t total_us;
	bool scripted;
};

struct day_of_charge {
	double slots_ah[DAY_SLOTS], total_ah;
	uint64_t slot;
	double current_a; /* that counts, since the latest look */
};

struct path_evidence {
	struct mark closed, flowing, due; /* since when */
	struct mark barred, asked;	  /* the latest moment */
	bool supervised;		  /* it can close only together with the barred direction */
};

struct service_evidence {
	struct path_evidence paths[2];
	/* The latest moment of each. */
	struct mark held, faulted, capped, backstopped, stepped;
	unsigned n_steps;
	double current_a;
};

struct tries {
	bool heating;
	unsigned n_failed;
	struct mark began, failed;
};

enum hazard_id {
	HAZARD_STALE = LIMIT_COUNT,
	HAZARD_OPEN_WIRE,
	HAZARD_THERMISTOR,
	HAZARD_INPUT,
	HAZARD_WELD,
	HAZARD_DISCONNECTED,
	HAZARD_CHARGE_TRIP,
	HAZARD_DISCHARGE_TRIP,
	HAZARD_WRONG_WAY,
	HAZARD_WAKING,
	HAZARD_COUNT
};

struct hazard_evidence {
	struct mark began, ended;
	uint64_t credit_us; /* left over from earlier excursions */
};

struct module_evidence {
	struct mark answered, complete; /* when the latest such scan was taken */
	struct mark blind;		/* since when it cannot have been read */
	struct mark unheard;		/* since when no order has been able to reach it */
	struct mark die_misread;
	struct hidden defects;
	bool measures_die; /* not every chip has a scale for it */
};

struct chain_evidence {
	unsigned resets;
	size_t n_reached;
	struct mark disturbed; /* the latest moment */
	unsigned n_violations;
	struct mark unchecked;	/* the latest at which a link without CRC spoilt answers */
	uint64_t counted_us;	/* when its broken rules were last counted */
	struct mark lossy;	/* the latest at which requests were being lost */
	struct mark misleading; /* the latest moment at which no driver could keep to the chips' timing */
	unsigned defect_changes;
	const char *defect;	/* one that must be found, or NULL */
	struct mark unreported; /* since when */
	bool awaits_reset;
	bool was_whole; /* its previous scan */
};

struct string_evidence {
	const struct string_config *config;
	int index;
	struct sim_string_truth truth;
	struct readings cell_v, temperature_c, die_c;
	struct range free_cell_v; /* of those that are neither pinned nor hidden */
	double cell_tolerance_v, cell_ripple_v, steady_a, steady_ripple_a;
	bool thermistor_shows_broken, lacks_die;
	struct span *cells, *temperatures, current;
	struct module_evidence *modules;
	struct chain_evidence chains[STRING_MAX_CHAINS];
	double watchdog_ms;	  /* the option of the chip that drives the MOSFETs */
	bool may_stand_by;	  /* likewise */
	uint64_t check_period_us; /* the longest that a chip option puts between two checks */
	uint64_t scan_us;	  /* the longest undisturbed scan, up to a scan period */
	unsigned cell_edits;

	/* The latest moment of each. */
	struct mark disturbed, load_misread, untestable, clipped, rippled, unsteady, open, invalid, warming,
		told_to_open;
	struct mark broken;	   /* any fault of the equipment */
	struct mark sensor_off;	   /* by however little */
	struct mark sensor_failed; /* when it began to lie, while it does */
	struct mark zero_jumped;
	struct mark overasked; /* the load wanted more than the fast current limit */
	struct mark pulsed;    /* MOSFETs may have closed on that or on a short, and opened again, unseen */
	double sensor_offset_a;
	struct mark edited;   /* a command moved the cells' readings */
	struct mark scripted; /* that, or they are held or drained by other means than the current */

	/* By direction: since when the main path has carried what a mean shows, what one reading does, and what the
	 * cells do. */
	struct mark flowing[2], plain[2], surging[2];
	struct excursion excursions[LIMIT_COUNT];
	unsigned past, barred; /* enum direction: by a value that may be past its trip, and by one that `bars` */
	struct hazard_evidence hazards[HAZARD_COUNT];
	struct drive drives[2];
	struct day_of_charge barred_charge;
	struct service_evidence service;
	struct tries tries;
	bool disconnected, waits_for_command, awaits_reset;
	double worst_closing_v;
	bool latched[FAULT_COUNT], ever_latched[FAULT_COUNT];
	unsigned n_trips[FAULT_COUNT];
};

struct judge {
	const struct config *config;
	const struct runner *runner;
	struct sim *sim;
	const struct snapshot *snapshot;
	bool healthy, newly_published, unserved;
	bool snapshot_seen;    /* of this daemon */
	bool only_relay_opens; /* the contactors, after its death */
	uint64_t step_us;      /* since the look before */
	uint64_t now_us, period_us, stale_us, span_began_us;
	uint64_t explained_serial;
	struct mark up, down;	  /* since when the daemon has been running, or not */
	struct mark died;	  /* when it last ended */
	struct mark lately_down;  /* the latest moment */
	struct mark lately_ended; /* the same, leaving out the time before the first start */
	struct mark power_upset;  /* the same, for a fault that can spoil a precharge */
	bool latched[FAULT_COUNT], ever_latched[FAULT_COUNT]; /* of the whole pack */
	struct judge_tally tally;
	struct string_evidence strings[PACK_MAX_STRINGS];
	struct breach breach;
};

static inline void mark_if(struct mark *mark, bool condition, uint64_t now_us)
{
	if (condition)
		*mark = (struct mark){ true, now_us };
}

/* Keeps the moment at which the condition began to hold. */
static inline void mark_while(struct mark *mark, bool condition, uint64_t now_us)
{
	if (!condition || !mark->set)
		*mark = (struct mark){ condition, now_us };
}

/* Whether it lies after `at_us`, or at most `lead_us` before. */
static inline bool mark_since(struct mark mark, uint64_t at_us, uint64_t lead_us)
{
	return mark.set && mark.us + lead_us >= at_us;
}

static inline uint64_t mark_age_us(struct mark mark, uint64_t now_us)
{
	return mark.set && now_us > mark.us ? now_us - mark.us : 0;
}

static inline double seconds(uint64_t duration_us)
{
	return (double)duration_us / US_PER_S;
}

/* Whether a falsified reading may still count. */
static inline bool is_misread(const struct judge *judge, struct mark misread)
{
	return mark_since(misread, judge->now_us, judge->stale_us + judge->period_us);
}

static inline bool has_sensor_on(const struct string_evidence *string, size_t module)
{
	const struct current_config *sensor = &string->config->current;

	return sensor->type == CURRENT_AFE &&
	       string->config->chains[sensor->chain].first_module + sensor->module == module;
}

static inline enum direction opposite(enum direction direction)
{
	return direction == DIRECTION_CHARGE ? DIRECTION_DISCHARGE : DIRECTION_CHARGE;
}

static inline enum contactor relay_for(enum direction direction)
{
	return direction == DIRECTION_CHARGE ? CONTACTOR_CHARGE : CONTACTOR_DISCHARGE;
}

/* judge.c. `string` may be NULL. Only the first breach is kept. */
void judge_object(struct judge *judge, const char *rule, const struct string_evidence *string, const char *format, ...)
	PRINTF_LIKE(4, 5);

/* evidence.c */
/* Brings a string's evidence up to now. */
void evidence_gather(struct judge *judge, struct string_evidence *string, bool new_span);
void span_clear(struct span *span);
struct range span_range(const struct span *span);
bool span_holds(const struct span *span, double value, double tolerance);
/* The published trip of this code that applies to the string, or NULL. */
const struct fault *evidence_trip(const struct judge *judge, int string, unsigned code);

/* defects.c */
struct hidden defects_weigh(const struct judge *judge, const struct string_evidence *string,
			    const struct chain_config *chain, size_t index);

/* excursions.c */
void excursions_follow(struct judge *judge, struct string_evidence *string);

/* allowances.c */
bool switch_has(const struct string_evidence *string, enum contactor part);
/* Whether it can stop this direction and leave the other. */
bool switch_parts(const struct string_evidence *string, enum direction direction);
bool switch_may_supervise(const struct string_evidence *string);
bool was_disturbed(const struct judge *judge, struct mark disturbed, uint64_t began_us);
uint64_t watchdog_us(const struct judge *judge, const struct string_evidence *string);
/* From the daemon's death until contactors are open. */
uint64_t dead_coils_us(const struct judge *judge);
/* From a change in the pack until the core has a reading of it; from its decision until the path is open; and both. */
uint64_t seeing_us(const struct judge *judge, const struct string_evidence *string, uint64_t began_us);
uint64_t opening_us(const struct judge *judge, const struct string_evidence *string, uint64_t began_us);
uint64_t reaction_us(const struct judge *judge, const struct string_evidence *string, uint64_t began_us);
/* For how long after a fault a check may still report it, and after odd cell voltages a sensor may be doubted. */
uint64_t verdict_us(const struct judge *judge, const struct string_evidence *string);
uint64_t distrust_us(const struct judge *judge);
double evidence_current_tolerance_a(const struct string_evidence *string, double current_a);

void rules_of_switching(struct judge *judge, struct string_evidence *string);
void rules_of_precharge(struct judge *judge, struct string_evidence *string);
void rules_of_defects(struct judge *judge, struct string_evidence *string);
void rules_of_harm(struct judge *judge, struct string_evidence *string);
void rules_of_service(struct judge *judge, struct string_evidence *string);
void count_unserved(struct judge *judge);
void rules_of_publishing(struct judge *judge, struct string_evidence *string);
/* `string` is an index, or -1 for the pack. */
void rules_of_latching(struct judge *judge, int string, bool latched[FAULT_COUNT]);
/* For a trip that is raised or latched; `text` describes it. */
void rules_of_causes(struct judge *judge, const struct core_event *event, const char *text);

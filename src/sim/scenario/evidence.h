/* What the judge has gathered about the pack, shared by its rules. Every tolerance here is stated in the docs. */
#pragma once

#include "sim/scenario/judge.h"

/* One step of the coarsest converter, and rounding. */
#define CELL_TOLERANCE_V 0.002
#define SHUNT_TOLERANCE_V 150e-6
#define CURRENT_TOLERANCE_SHARE 0.01
#define TEMPERATURE_TOLERANCE_K 0.5

/* The longest pause before a chain that failed is started again. */
#define RETRY_PAUSE_US US_PER_S

/* A moment that may never have been. */
struct mark {
	bool set;
	uint64_t us;
};

/* The extremes of a true value in this span of stale_after_ms, and in the one before. */
struct span {
	double low[2], high[2];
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
	bool measures_die;		/* not every chip has a scale for it */
};

struct chain_evidence {
	unsigned resets;
	struct mark disturbed; /* the latest moment */
	bool was_whole;	       /* its previous scan */
};

struct string_evidence {
	const struct string_config *config;
	int index;
	struct sim_string_truth truth;
	double die_max_c, cell_tolerance_v;
	struct span *cells, *temperatures, current;
	struct module_evidence *modules;
	struct chain_evidence chains[STRING_MAX_CHAINS];
	uint64_t scan_us; /* the longest undisturbed scan, up to a scan period */
	/* The latest moment of each. */
	struct mark disturbed, misread, current_misread, clipped, open, invalid;
	struct mark flowing[2]; /* since when it has been charging, and discharging, past the precharge resistor */
	struct hazard_evidence hazards[HAZARD_COUNT];
	bool disconnected;
	double worst_closing_v;
	bool latched[FAULT_COUNT];
};

struct judge {
	const struct config *config;
	const struct runner *runner;
	struct sim *sim;
	const struct snapshot *snapshot;
	bool healthy, newly_published;
	uint64_t now_us, period_us, stale_us, span_began_us;
	uint64_t explained_serial;
	unsigned n_violations;
	struct mark up, down;	   /* since when the daemon has been running, or not */
	struct mark lately_down;   /* the latest moment */
	struct mark defective;	   /* the same, for a defect in any chip or repeated replies on TPL */
	struct mark power_upset;   /* the same, for a fault that can spoil a precharge */
	bool latched[FAULT_COUNT]; /* of the whole pack */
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

/* `string` may be NULL. Only the first breach is kept. */
void judge_object(struct judge *judge, const char *rule, const struct string_evidence *string, const char *format, ...)
	PRINTF_LIKE(4, 5);

/* Brings a string's evidence up to now. */
void evidence_gather(struct judge *judge, struct string_evidence *string, bool new_span);
bool span_holds(const struct span *span, double value, double tolerance);
/* Whether a fault that no check could see may have falsified a reading that still counts. */
bool evidence_may_misread(const struct judge *judge, const struct string_evidence *string);
double evidence_current_tolerance_a(const struct string_evidence *string, double current_a);
/* The published trip of this code that applies to the string, or NULL. */
const struct fault *evidence_trip(const struct judge *judge, int string, unsigned code);

void rules_of_switching(struct judge *judge, struct string_evidence *string);
void rules_of_publishing(struct judge *judge, struct string_evidence *string);
/* `string` is an index, or -1 for the pack. */
void rules_of_latching(struct judge *judge, int string, bool latched[FAULT_COUNT]);

/* What a chip's driver implements, and the help it gets. */
#pragma once

#include "bmsd/afe.h"

/* From this share of its range on, a reading is at the end of it: the last two codes of the coarsest converter. */
#define TOP_OF_RANGE (1 - 2.0 / 4096)

/* Owned by the chain and alive as long as the driver. A reload swaps the three configuration pointers. */
struct afe_context {
	const struct config *config;
	const struct string_config *string;
	const struct chain_config *chain;
	struct platform *platform;
	struct clock *clock;
	struct gpio_port *shutdown, *reset; /* NULL unless configured; opened at the level that lets the chip run */
	int shunt_module;		    /* the module of this chain that measures the current, or -1 */
	bool drives_fets;
	uint64_t period_us; /* from one scan to the next, which may be a little less than scan_period_ms */
	/* The level each auxiliary output should have, a bit per module_config.aux entry; start() restores them. */
	uint8_t outputs[CHAIN_MAX_MODULES];
};

/* How far a request has come, and how much time it has before the next scan. */
struct afe_steps {
	unsigned next; /* 0 in the first call; the driver counts */
	struct clock *clock;
	uint64_t deadline_us;
	bool best_chance; /* no gap between two scans is much longer, so the first step runs whatever it takes */
};

/* If not, the driver leaves the chips fit for a scan and returns AFE_UNFINISHED. */
bool afe_step_fits(struct afe_steps *steps, uint64_t duration_us);

/* Each driver defines this for itself. */
struct afe;

/*
 * An alert line that stays asserted, with no alarm to explain it, opens the switch. So a driver routes to it only what
 * is a trip in enum module_alarm, keeps its own diagnostics off it, and releases it in the scan that finds the cause
 * gone.
 */
struct afe_driver {
	/* Allocates all it will need and opens its ports, without traffic. */
	int (*open)(const struct afe_context *context, struct afe **ret, struct error *error);
	void (*close)(struct afe *afe);

	/*
	 * From any state to configured, with the backstop read back and the dead-man timers armed. It succeeds if at
	 * least the first module answers; scan() then keeps looking for the rest.
	 */
	int (*start)(struct afe *afe, struct error *error);
	/* Programs the backstop again after a reload, without disturbing the MOSFETs. */
	int (*set_limits)(struct afe *afe, struct error *error);
	/*
	 * One round: pause bleeding, convert, read, check, carry out the demand, feed the dead-man timers. The scan
	 * arrives with everything unknown. A module that fails is left not fresh, with the cause in scan->problem.
	 * An error return keeps what was filled in; after -ESTALE start() comes next, after any other close() and
	 * open() too. One spoilt frame is no reason for either.
	 */
	int (*scan)(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error);
	/* MOSFETs and balancing off, as far as the chips answer. */
	void (*stop)(struct afe *afe);

	/* The requests below run between two scans, one module at a time. What takes longer than 20 ms goes in steps.
	 */
	int (*identity)(struct afe *afe, size_t module, struct report *report, struct error *error);
	int (*registers)(struct afe *afe, size_t module, struct report *report, struct error *error);
	int (*self_test)(struct afe *afe, size_t module, struct afe_steps *steps, struct report *report,
			 struct error *error);
	/* Writes context->outputs[module] to the pins. */
	int (*set_outputs)(struct afe *afe, size_t module, struct error *error);
	/* No scan follows until start() has woken the chain. */
	int (*sleep)(struct afe *afe, struct error *error);
	/* Called after open(), on a context with no config, no string and a chain without modules. */
	int (*probe)(struct afe *afe, struct afe_probe_result *result, struct report *report, struct error *error);

	/* Optional from here on. */
	int (*set_fets)(struct afe *afe, const struct chain_demand *demand, struct error *error);
	int (*i2c)(struct afe *afe, size_t module, const struct afe_i2c_request *request, uint8_t *read,
		   struct error *error);
	/* `command` indexes the chip's table; a warning has been confirmed by now. */
	int (*command)(struct afe *afe, size_t module, size_t command, const char *arguments, struct report *report,
		       struct error *error);
};

/* The module's number as people count it: from 1, through the string. */
static inline unsigned afe_module_number(const struct afe_context *context, size_t module)
{
	return (unsigned)(context->chain->first_module + module + 1);
}

/* Sets scan->problem unless an earlier module has. */
void afe_scan_problem(struct chain_scan *scan, const char *format, ...) PRINTF_LIKE(2, 3);
/* Adds an alarm. The first trip's text is kept, and replaces that of an advisory. */
void afe_scan_alarm(struct module_scan *module, enum module_alarm alarm, const char *format, ...) PRINTF_LIKE(3, 4);
/* The same for a comparator that has not waited out the limit's delay. The cause must be there in this very scan. */
void afe_scan_undelayed_alarm(struct module_scan *module, enum module_alarm alarm, const char *format, ...)
	PRINTF_LIKE(3, 4);
/*
 * A bit for each cell, or each temperature, that a scan does not show to be within the limit's trip value. It tells a
 * cause that lasts from a spike that a sticky flag has caught since the previous scan.
 */
unsigned afe_readings_past(const struct afe_context *context, size_t module, const struct module_scan *scan,
			   enum limit_id limit);
/* Stores configured temperature `index` from its pin's share of the reference, or marks it open or shorted. */
void afe_scan_temperature(struct module_scan *module, const struct module_config *config, size_t index, double ratio);
/* Amperes from a shunt voltage, with `invert` applied. */
double afe_current_a(const struct afe_context *context, double shunt_v);

/* Between a bit per cell and a bit per channel. */
uint16_t afe_cells_to_channels(const struct module_config *config, uint16_t cells);
uint16_t afe_channels_to_cells(const struct module_config *config, uint16_t channels);

/* UNKNOWN if the ratio says that the thermistor is open or shorted. */
double thermistor_temperature_c(const struct thermistor_config *thermistor, double ratio);
double thermistor_ratio(const struct thermistor_config *thermistor, double temperature_c);

/*
 * The trip limit plus its margin, so that the core acts first; UNKNOWN if the limit is off. A driver rounds this
 * towards the trip limit, and chooses a delay no shorter than the limit's where the chip has one.
 */
double afe_backstop(const struct config *config, enum limit_id limit);
/* Further out, for a comparator that opens the switch by itself and cannot wait out the limit's delay. */
double afe_gross_backstop(const struct config *config, enum limit_id limit);

/* A register dump is a table of these. */
struct afe_field {
	const char *name;
	uint16_t mask;
};

/* Adds a row "0xADDRESS NAME" with the value in hexadecimal and its fields decoded; `fields` ends with a NULL name. */
void afe_report_register(struct report *report, unsigned address, const char *name, uint16_t value,
			 const struct afe_field *fields);

/* What the files of the MAX17852 driver share. `modules` is always a bit per module, and `module` an index. */
#pragma once

#include "afe/checks.h"
#include "afe/current.h"
#include "afe/max17852/chip.h"
#include "afe/max17852/link.h"

/* How often a broken ring, or the spare path of a dual UART, is tried. */
#define REPAIR_PERIOD_US US_PER_S

/* The balancing timer is left to run for this long, so that its count of seconds shows that it works. */
#define TIMER_RUN_MS 1200

#define MAX_CHECKS 32

enum max17852_verdict { VERDICT_NONE, VERDICT_PASS, VERDICT_FAIL, VERDICT_SKIPPED };

struct max17852_module {
	uint16_t settings[N_REGISTERS];
	double lowest_v, highest_v;		  /* of its cells, in the latest conversion */
	uint16_t lowest_channel, highest_channel; /* one bit each */

	unsigned disagreements; /* scans in a row in which the comparator contradicted the ADC */
	uint16_t switches;	/* that the chip has confirmed, by channel */
	uint32_t open_taps;
	uint16_t bad_switches;		       /* by cell */
	uint32_t failed_checks, missed_checks; /* by their place in the table of diagnostics */
	struct afe_check checks[MAX_CHECKS];   /* the same */
	/* From the check that ran last. */
	enum max17852_verdict verdict;
	char finding[96];
	char auto_outcome[64];
};

struct afe {
	const struct afe_context *context;
	struct max17852_module modules[MAX_DEVICES];

	uint32_t configured;
	uint32_t parked;     /* running an automatic mode, which locks the scan settings */
	uint32_t unseeded;   /* their filter is yet to get its first reading */
	uint32_t unfinished; /* their conversion did not end in the previous scan */
	uint32_t unchecked;  /* their wires have not been checked since they were set up */
	uint32_t was_reset;  /* since the previous scan */
	bool manual_balancing;
	uint64_t timer_started_us; /* of manual balancing; 0 unless it runs in every module */
	uint32_t timer_stuck;

	size_t loopback; /* the module, from 1, that turns the traffic round by itself; 0 if none does */
	bool ring_intact;
	char link_problem[160];
	uint64_t next_repair_us;

	unsigned n_scans, next_check, next_setting;
	uint64_t next_check_us;

	struct afe_ripple ripple;
	uint64_t overcurrent_since_us[2]; /* charge, discharge; 0 while there is none */
	unsigned overcurrent_alarms, clear_serial;

	struct max17852_link link;
};

static inline uint32_t max17852_present(const struct afe *afe)
{
	return max17852_first(afe->link.n_devices);
}

static inline uint32_t max17852_active(const struct afe *afe)
{
	return max17852_present(afe) & ~afe->parked;
}

static inline const struct module_config *max17852_config(const struct afe *afe, size_t module)
{
	return &afe->context->chain->modules[module];
}

/* A result that has been read, as a code, and as its share of the range. */
static inline int max17852_code(const struct afe *afe, size_t module, unsigned address)
{
	return (int)FIELD_GET(ADC_CODE, afe->link.seen[module][address]);
}

static inline double max17852_share(const struct afe *afe, size_t module, unsigned address)
{
	return (double)max17852_code(afe, module, address) / ADC_STEPS;
}

static inline double max17852_cell_v(const struct afe *afe, size_t module, unsigned channel)
{
	return max17852_share(afe, module, REG_CELL1 + channel) * CELL_RANGE_V;
}

static inline double max17852_bipolar_v(const struct afe *afe, size_t module, unsigned channel)
{
	return max17852_cell_v(afe, module, channel) - CELL_RANGE_V / 2;
}

/* ring.c: finds the way to as many devices as answer, whatever state they are in. It changes none of their settings. */
int max17852_connect(struct afe *afe, bool quickly);
/* Whether the unused path of a dual UART is whole; afe->link_problem says where it is not. */
int max17852_watch_spare_path(struct afe *afe);
unsigned max17852_devcfg1(const struct afe *afe, size_t module);

/* settings.c */
void max17852_build_settings(struct afe *afe, size_t module);
/* Whether the driver sets that register, and which of its bits then read back. */
uint16_t max17852_setting_bits(unsigned address);
/* A share of the range as a threshold, rounded down or up. */
uint16_t max17852_adc_threshold(double share, bool up);
uint16_t max17852_comparator_threshold(double share, bool up);
double max17852_shunt_range_v(unsigned csagain);
/* The limit that the chip's threshold stands behind. */
enum limit_id max17852_current_limit(const struct config *config, bool charging);

/* setup.c: connects, and finds out which modules have lost their settings. */
int max17852_reconnect(struct afe *afe, bool quickly, struct error *error);
/* Sets up every module that needs it. */
int max17852_configure(struct afe *afe, struct error *error);
/* Queues the writing of a register's usual value. */
void max17852_restore(struct afe *afe, uint32_t modules, unsigned address);
bool max17852_setting_holds(const struct afe *afe, size_t module, unsigned address);
int max17852_calibrate(struct afe *afe, uint32_t modules);

/* scan.c */
int max17852_scan(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error);
/* Queues a conversion with bleeding paused, the wait for it, and a read of STATUS1. */
void max17852_convert(struct afe *afe, uint32_t modules, unsigned scanctrl, unsigned duration_us);
/* Those that have surely completed it. */
uint32_t max17852_converted(const struct afe *afe, uint32_t modules);
/* Converts, unfiltered, and reads the cells and what follows them up to DIAG1. Leaves in *modules those that did. */
int max17852_measure_cells(struct afe *afe, uint32_t *modules);

/* current.c: if the module with the shunt is fresh. It takes 10 to 20 ms. */
void max17852_take_current(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan);

/* alerts.c: reads what STATUS1 points to, and clears it. */
int max17852_fetch_alerts(struct afe *afe, uint32_t modules);
/* Whether the flags cast doubt on the conversion itself. */
bool max17852_conversion_in_doubt(const struct afe *afe, size_t module);
void max17852_report_monitors(const struct afe *afe, size_t module, struct module_scan *result);
void max17852_report_limits(struct afe *afe, size_t module, struct module_scan *result);
void max17852_report_overcurrent(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan);

/* balance.c */
int max17852_balance(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan);
int max17852_stop_balancing(struct afe *afe);

/* auto_balance.c */
int max17852_auto_balance(struct afe *afe, size_t module, const char *arguments, struct report *report,
			  struct error *error);
int max17852_emergency_discharge(struct afe *afe, size_t module, const char *arguments, struct report *report,
				 struct error *error);
int max17852_auto_status(struct afe *afe, size_t module, struct report *report);
int max17852_auto_stop(struct afe *afe, size_t module, struct report *report);
/* Takes back the modules whose automatic mode has ended. */
int max17852_watch_parked(struct afe *afe);

/* diagnostics.c: a step of the routine checks, on modules that have just been scanned. */
int max17852_diagnose(struct afe *afe, uint32_t modules);
int max17852_check_new_modules(struct afe *afe, uint32_t modules);
int max17852_check_new_wires(struct afe *afe);
void max17852_report_checks(const struct afe *afe, size_t module, struct chain_scan *scan);
int max17852_self_test(struct afe *afe, size_t module, struct afe_steps *steps, struct report *report,
		       struct error *error);

/* commands.c, dump.c and i2c.c */
int max17852_command(struct afe *afe, size_t module, size_t command, const char *arguments, struct report *report,
		     struct error *error);
int max17852_identity(struct afe *afe, size_t module, struct report *report, struct error *error);
int max17852_registers(struct afe *afe, size_t module, struct report *report, struct error *error);
void max17852_report_registers(const struct afe *afe, size_t module, unsigned first, unsigned last,
			       struct report *report);
int max17852_i2c(struct afe *afe, size_t module, const struct afe_i2c_request *request, uint8_t *read,
		 struct error *error);

/* driver.c: whether a request may go to that module. One that converts or changes settings needs it `idle`. */
int max17852_reach(struct afe *afe, size_t module, bool idle, struct error *error);

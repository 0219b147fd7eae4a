/* The driver's state, and what its files do for each other. Modules count from 0; module m is device m + 1. */
#pragma once

#include "afe/checks.h"
#include "afe/mc33775a/assumptions.h"
#include "afe/mc33775a/chip.h"
#include "afe/mc33775a/link.h"
#include "afe/mc33775a/registers.h"

#define MAX_SETTINGS 20
#define FINDING_SIZE sizeof(((struct module_scan *)NULL)->alarm_text)

/* The faults that are trips, and so go to the alarm line. */
#define SUPPLY0_TRIPS SUPPLY0_FAULTS
#define SUPPLY1_TRIPS (SUPPLY1_FAULTS & ~(SUPPLY1_VBAT_LOW | SUPPLY1_VDDC_CURRENT))
#define ANALOG_TRIPS ANALOG_BIST

/* In the order in which they are written. */
enum stage {
	STAGE_BASE = BIT(0),
	STAGE_CHANNELS = BIT(1), /* only while the units are stopped */
	STAGE_LIMITS = BIT(2),
	STAGE_MEASURING = BIT(3), /* written through ALLM, so that the units start in step */
	STAGE_ALARM = BIT(4),
	STAGE_ALL = BIT(5) - 1,
};

/* Consecutive registers, as they should be and as they were last read. */
struct setting {
	enum stage stage;
	uint16_t address, count;
	uint16_t values[FRAME_MAX_WORDS], seen[FRAME_MAX_WORDS];
};

struct settings {
	struct setting list[MAX_SETTINGS];
	size_t count;
	struct mc33775a_pins pins;
	uint8_t guarded_pins; /* cell thermistors whose limits raise the alarm */
	int16_t over_code, under_code;
	int16_t cold_codes[PINS_PER_UNIT], hot_codes[PINS_PER_UNIT];
};

/* Each of these follows the order of the registers. */
enum app_result { APP_COUNT, APP_CELLS, APP_MODULE = APP_CELLS + N_CHANNELS, APP_PINS, APP_SIZE = APP_PINS + N_PINS };
enum cycle_result { CYCLE_NUMBER, CYCLE_CELLS, CYCLE_SIZE = CYCLE_CELLS + N_CHANNELS };
enum limit_flags { FLAGS_OV, FLAGS_UV0, FLAGS_UV1, FLAGS_AIN_OV, FLAGS_AIN_UV, FLAGS_SIZE };
enum fault_register { FAULTS_SUPPLY0, FAULTS_SUPPLY1, FAULTS_ANALOG, FAULTS_COM, FAULTS_SIZE };
enum balance_status { BALANCE_ON, BALANCE_STATE, BALANCE_CLOSED, BALANCE_FAULTS, BALANCE_SIZE };

struct status {
	bool due, reading;
	uint16_t flags[FLAGS_SIZE], faults[FAULTS_SIZE], reason;
	uint16_t discarded[FLAGS_SIZE];
	size_t next_setting;
	unsigned com_errors; /* that the chip has counted since it was enumerated */
};

struct balance {
	uint16_t written; /* channels */
	uint64_t fed_us;
	bool doubted; /* the chip's state is not known to follow what was written */
	bool reading;
	uint16_t status[BALANCE_SIZE];
};

enum check_step { CHECK_IDLE, CHECK_CROSS, CHECK_OPEN_LOAD };

/* A round is a synchronous cycle and then a fast one under the open-load circuit. */
struct check {
	enum check_step running, next;
	struct afe_check age;
	uint64_t due_us; /* 0 until a verdict has been reached */
	uint16_t primary[CYCLE_SIZE], secondary[CYCLE_SIZE], loaded[N_CHANNELS], faults;
	uint16_t primary_number, secondary_number;
	double worst_difference_v;
	bool round_failed;
	unsigned failed_rounds;
	char finding[FINDING_SIZE];
	uint32_t suspect_taps, open_taps;
};

struct device {
	struct settings settings;
	struct status status;
	struct balance balance;
	struct check check;
	uint16_t results[APP_SIZE], levels, die;
	double samples_per_us; /* an upper bound, learnt from earlier scans; 0 before the first */
	bool was_idle;	       /* its last capture held no samples */
	bool converts;
	uint16_t reset_reason, wake_reason, bist;
	double vaux_v; /* as the thermistors imply it, or UNKNOWN */
	char self_test_finding[FINDING_SIZE];
};

/* What a self-test keeps while scans run between its steps. */
struct self_test {
	char finding[FINDING_SIZE]; /* of the tests that routine scanning does not repeat */
	char open_cells[FINDING_SIZE];
	uint16_t normal[APP_SIZE];
};

struct afe {
	const struct afe_context *context;
	struct mc33775a_link link;
	size_t n_present;  /* modules from the first that are enumerated and set up */
	char absence[128]; /* completes "module N ..." for the one after them */
	uint64_t ready_us; /* no capture or cycle may start before */
	uint64_t kept_alive_us;
	size_t next_status, next_check;
	bool alarm_passed_on; /* some module behind the first has raised the alarm line */
	struct self_test self_test;
	struct device devices[MAX_DEVICES];
};

static inline unsigned device_of(size_t module)
{
	return (unsigned)module + 1;
}

static inline int failure_of(const struct afe *afe, size_t module)
{
	return afe->link.failures[device_of(module)];
}

static inline const struct module_config *module_of(const struct afe *afe, size_t module)
{
	return &afe->context->chain->modules[module];
}

static inline unsigned option_of(const struct afe *afe, enum mc33775a_option option)
{
	return mc33775a_option(afe->context->chain, option);
}

static inline uint64_t now_us_of(const struct afe *afe)
{
	return clock_now_us(afe->context->clock);
}

/* The cell on a channel as people count it: from 1, through the string. */
static inline unsigned cell_number(const struct module_config *module, unsigned channel)
{
	return (unsigned)module->first_cell + (unsigned)__builtin_popcount(module->channels & GENMASK(channel, 0));
}

/* UNKNOWN if the result is invalid or clamped. */
static inline double scaled(uint16_t result, double lsb)
{
	int code = (int16_t)result;

	return code > -ASSUMED_CLAMPED_CODE && code < ASSUMED_CLAMPED_CODE ? code * lsb : UNKNOWN;
}

static inline double secondary_v(const struct afe *afe, uint16_t result)
{
	return scaled(result, afe->context->chain->options[OPT_SECONDARY_LSB_UV] * 1e-6);
}

static inline double die_c(const struct afe *afe, uint16_t result)
{
	const double *options = afe->context->chain->options;

	return scaled(result, options[OPT_DIE_SCALE_C]) + options[OPT_DIE_OFFSET_C];
}

/* The value of APP_CTRL or SYNC_CTRL that does `what` with the open-load circuit on a channel, or off. */
static inline unsigned control(unsigned what, unsigned open_load)
{
	return what | FIELD_PREP(OPEN_LOAD_CHANNEL, open_load);
}

/* enumerate.c */
/* Gives addresses to the modules from n_present up to `end`, and returns how many have one then. */
size_t mc33775a_enumerate(struct afe *afe, size_t end, bool patient);
/* After a time-out: shortens n_present to the modules that still answer, and learns their message counters. */
void mc33775a_find_end(struct afe *afe);
/* Gives up a module, and with it all behind it. */
void mc33775a_lose(struct afe *afe, size_t module, const char *format, ...) PRINTF_LIKE(3, 4);
/* During long work, feeds the time-outs of the modules before `end` now and then. */
void mc33775a_keep_alive(struct afe *afe, size_t end);

/* settings.c */
void mc33775a_settings_build(struct afe *afe, size_t module);
unsigned mc33775a_timeout_code(const struct afe *afe);
unsigned mc33775a_unit_config(const struct afe *afe, bool measuring);
/* AIN_CFG of PRMM or SECM. */
uint16_t mc33775a_pin_config(unsigned unit, unsigned analog, unsigned ratiometric);
/* The result of a pin on VAUX that stands for a ratio of 1. */
double mc33775a_full_ratio_code(const struct afe *afe);
bool mc33775a_setting_holds(const struct setting *setting);

/* setup.c. Each loses a module on which it fails. */
/* Enumerates, configures and checks the modules that are missing. */
void mc33775a_extend(struct afe *afe, bool patient);
void mc33775a_configure(struct afe *afe, size_t first, size_t end);
/* Builds the settings anew, writes those of these stages, and reads them back. */
void mc33775a_apply(struct afe *afe, size_t first, size_t end, unsigned stages);

/* pins.c */
/* Sets vaux_v of each device. It leaves the pins to be set up again. */
void mc33775a_measure_vaux(struct afe *afe, size_t first, size_t end);
bool mc33775a_vaux_is_wrong(const struct afe *afe, size_t module);
void mc33775a_pins_report(const struct afe *afe, size_t module, struct module_scan *scan);

/* scan.c */
int mc33775a_scan(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error);
/* Outside a scan: one window with bleeding paused, into each device's `results`. */
void mc33775a_measure(struct afe *afe, size_t first, size_t end, unsigned open_load);

/* status.c and balance.c: queue the traffic, take what a flush brought, and tell the scan. */
void mc33775a_status_queue(struct afe *afe);
void mc33775a_status_take(struct afe *afe);
/* Queues the clearing of all flags and faults, unread. */
void mc33775a_status_clear(struct afe *afe, size_t module);
void mc33775a_status_report(struct afe *afe, size_t module, struct module_scan *scan);
const char *mc33775a_fault_name(enum fault_register which, unsigned bits);
void mc33775a_balance_queue(struct afe *afe, const struct chain_demand *demand);
void mc33775a_balance_take(struct afe *afe);
void mc33775a_balance_report(const struct afe *afe, size_t module, uint64_t paused_us, struct module_scan *scan);
void mc33775a_balance_stop(struct afe *afe);

/* checks.c */
void mc33775a_checks_start(struct afe *afe);
void mc33775a_checks_queue(struct afe *afe);
void mc33775a_checks_take(struct afe *afe);
/* Whole rounds at once, until each module has passed one or its failure is confirmed. */
void mc33775a_checks_run(struct afe *afe, size_t first, size_t end);
void mc33775a_checks_report(const struct afe *afe, size_t module, struct chain_scan *scan);
bool mc33775a_looks_open(const struct afe *afe, double normal_v, double loaded_v);

/* driver.c: a request begins and ends with these. Both fail if the module cannot be reached. */
int mc33775a_begin(struct afe *afe, size_t module, struct error *error);
int mc33775a_finish(struct afe *afe, size_t module, struct error *error);
int mc33775a_port_error(const struct afe *afe, struct error *error);

int mc33775a_self_test(struct afe *afe, size_t module, struct afe_steps *steps, struct report *report,
		       struct error *error);
int mc33775a_identity(struct afe *afe, size_t module, struct report *report, struct error *error);
int mc33775a_dump(struct afe *afe, size_t module, struct report *report, struct error *error);
int mc33775a_command(struct afe *afe, size_t module, size_t command, const char *arguments, struct report *report,
		     struct error *error);
int mc33775a_i2c(struct afe *afe, size_t module, const struct afe_i2c_request *request, uint8_t *read,
		 struct error *error);

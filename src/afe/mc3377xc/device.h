/* The driver's state, and what its files offer each other. */
#pragma once

#include "afe/checks.h"
#include "afe/current.h"
#include "afe/mc3377xc/chip.h"
#include "afe/mc3377xc/link.h"

enum check_id {
	CHECK_WIRES,
	CHECK_SETTINGS,
	CHECK_REFERENCES,
	CHECK_CELL_GAIN,
	CHECK_CELL_LEAKAGE,
	CHECK_CELL_COMPARATORS,
	CHECK_BALANCERS_OPEN,
	CHECK_BALANCERS_SHORTED,
	CHECK_PIN_COMPARATORS,
	CHECK_PINS_OPEN,
	CHECK_CURRENT_OFFSET,
	CHECK_CURRENT_GAIN,
	CHECK_SECOND_PATH,
	CHECK_SHUNT_OPEN,
	CHECK_FUSES,
	CHECK_COUNT
};

enum verdict { VERDICT_PASS, VERDICT_FAIL, VERDICT_SKIPPED, VERDICT_UNDECIDED };

#define DETAIL_SIZE 56

/* These flags mean that the converters cannot be believed. */
#define FAULT2_CONVERTERS (FAULT2_VANA_OV | FAULT2_VANA_UV | FAULT2_ADC1_A | FAULT2_ADC1_B)

struct device {
	struct mc3377xc_node node;
	uint16_t settings[N_REGISTERS]; /* what the configured registers should hold */
	bool needs_setup;		/* a change to them could not be confirmed */

	/* From the latest scan, for the diagnostics to judge by. */
	double cell_v[MAX_CHANNELS], pin_ratio[N_PINS];

	uint16_t balancing, balancing_confirmed, balancers_shorted; /* by channel */
	uint64_t balancing_renew_us;
	uint64_t paused_us; /* for how long bleeding has been paused in this scan */

	unsigned muted; /* flags of FAULT1 that are kept off the FAULT pin */
	uint64_t muted_until_us;
	bool weak_supply;    /* VCP or VPRE was low when last read */
	unsigned n_rejected; /* frames that the chip has reported as spoilt */

	/* The diagnostic that is running, or ran last. */
	enum verdict verdict;
	char detail[DETAIL_SIZE];
	uint32_t found_taps;
	bool overridden[N_REGISTERS];

	bool newcomer;
	uint32_t open_taps;
	struct afe_check checks[CHECK_COUNT];
	unsigned failed_checks;
	char failure_details[CHECK_COUNT][DETAIL_SIZE];
};

struct coulomb_snapshot {
	bool valid;
	uint16_t n_samples;
	uint32_t sum;
	int32_t shunt_counts;
	uint64_t taken_us;
};

/* Where routine running has got to in a round of diagnostics. */
struct round {
	enum check_id check;
	size_t module;
	uint64_t due_us;
};

struct afe {
	const struct afe_context *context;
	struct mc3377xc_link *link;
	unsigned n_channels;
	size_t n_devices;
	size_t n_ready; /* those before the first that is missing: addressed and configured */

	uint64_t kept_alive_us, search_due_us;
	uint64_t doubted_since_us; /* when an address was given out in a running chain that is not whole yet */
	bool last_was_dormant;

	struct coulomb_snapshot counter;
	struct afe_ripple ripple;
	size_t supply_turn, retest_turn;
	struct round wires, others;
	bool retest_next;

	struct device devices[];
};

/* Sets of modules have a bit for each. */
#define MODULE_BIT(module) (UINT64_C(1) << (module))
#define FIRST_MODULES(count) (MODULE_BIT(count) - 1)

static inline struct device *next_device(struct afe *afe, uint64_t set, size_t from)
{
	uint64_t left = set >> from;

	return left ? &afe->devices[from + (size_t)__builtin_ctzll(left)] : NULL;
}

#define FOR_EACH_DEVICE(afe, set) \
	for (struct device *device = next_device(afe, set, 0); device; \
	     device = next_device(afe, set, device->node.position + 1))

/* Visits each set bit of a mask of channels or pins. */
#define FOR_EACH_BIT(index, mask) \
	for (unsigned left_ = (mask), index; left_ && ((index) = (unsigned)__builtin_ctz(left_), true); \
	     left_ &= left_ - 1)

static inline uint64_t device_bit(const struct device *device)
{
	return MODULE_BIT(device->node.position);
}

static inline const struct module_config *config_of(const struct afe *afe, const struct device *device)
{
	return &afe->context->chain->modules[device->node.position];
}

static inline bool has_shunt(const struct afe *afe, const struct device *device)
{
	return afe->context->shunt_module == (int)device->node.position;
}

static inline bool is_mc33772c(const struct afe *afe)
{
	return afe->context->chain->chip == &mc33772c_chip;
}

static inline unsigned option(const struct afe *afe, enum mc3377xc_option which)
{
	return mc3377xc_option(afe->context->chain, which);
}

static inline uint64_t now_us(const struct afe *afe)
{
	return clock_now_us(afe->context->clock);
}

static inline void queue_read(struct afe *afe, struct device *device, unsigned address, unsigned count)
{
	mc3377xc_read(afe->link, &device->node, address, count);
}

static inline void queue_write(struct afe *afe, struct device *device, unsigned address, unsigned value)
{
	mc3377xc_write(afe->link, &device->node, address, value);
}

/* A register as it was last read. */
static inline unsigned reg(const struct device *device, unsigned address)
{
	return device->node.registers[address];
}

static inline double result_v(const struct device *device, unsigned address)
{
	return (reg(device, address) & MEAS_VALUE) * CELL_LSB_V;
}

/* enumerate.c */
/* Resets the chips and addresses as many as answer. `configure` is false for a probe. */
int mc3377xc_enumerate(struct afe *afe, bool configure, struct error *error);
/* Ends the chain before the first of these modules that no longer answers. */
void mc3377xc_find_break(struct afe *afe, uint64_t suspects);
/* Looks for the missing modules until the deadline, but at least for one. */
void mc3377xc_search(struct afe *afe, uint64_t deadline_us);
bool mc3377xc_ping(struct afe *afe, struct device *device);
/* Why the first missing module is missing. */
void mc3377xc_describe_break(const struct afe *afe, struct error *error);

/* settings.c */
/* Writes and verifies everything, from any state in which the chip has its address. */
bool mc3377xc_configure(struct afe *afe, struct device *device, bool just_reset);
/* Writes and verifies what has changed in the configuration or the outputs. */
bool mc3377xc_update_settings(struct afe *afe, struct device *device);
void mc3377xc_queue_settings_read(struct afe *afe, struct device *device);
/* Whether a register was last read with the value that it should have; true for one that is no setting. */
bool mc3377xc_setting_holds(const struct device *device, unsigned address);
unsigned mc3377xc_adc_setting(const struct afe *afe);

/* measure.c */
/* Converts and reads the results and fault flags. Returns the modules that have proved theirs to be new. */
uint64_t mc3377xc_measure(struct afe *afe, uint64_t set);
/* Sets the device's failure unless these results are ready. */
void mc3377xc_require_ready(struct device *device, unsigned address, unsigned count);
void mc3377xc_remember_readings(struct afe *afe, struct device *device);
void mc3377xc_take_readings(struct afe *afe, struct device *device, struct chain_scan *scan);

/* current.c */
int32_t mc3377xc_shunt_counts(const struct device *device);
/* If the module with the shunt is among those that have just measured. It may take 14 ms. */
void mc3377xc_take_current(struct afe *afe, uint64_t measured, struct chain_scan *scan);

/* faults.c */
void mc3377xc_queue_faults_read(struct afe *afe, struct device *device);
/* Turns the flags that a measurement has read into alarms, and clears them. */
void mc3377xc_take_faults(struct afe *afe, uint64_t set, struct chain_scan *scan);
/* All flags but those that tell of a lasting defect or of the last reset's cause. */
void mc3377xc_queue_clear_faults(struct afe *afe, struct device *device);
void mc3377xc_report_faults(const struct afe *afe, const struct device *device, struct report *report);
/* The first flag that was last read and that stands for a defect; NULL if there is none. */
const char *mc3377xc_defect_flag(const struct afe *afe, const struct device *device);

/* balance.c */
void mc3377xc_balance(struct afe *afe, uint64_t set, const struct chain_demand *demand, struct chain_scan *scan);
/* Switches off all channels, whatever they are believed to do. */
void mc3377xc_queue_balancing_off(struct afe *afe, struct device *device);

/* diagnostics.c */
void mc3377xc_run_check(struct afe *afe, enum check_id id, uint64_t set);
/* Tests the wires and the shunt of the modules that have not had that since they were found. */
void mc3377xc_check_newcomers(struct afe *afe, uint64_t set);
void mc3377xc_take_check_results(const struct afe *afe, const struct device *device, struct chain_scan *scan);
/* 0 or AFE_UNFINISHED. */
int mc3377xc_self_test(struct afe *afe, struct device *device, struct afe_steps *steps, struct report *report);
int mc3377xc_pulse_fault_pin(struct afe *afe, struct device *device);

/* schedule.c */
void mc3377xc_schedule_checks(struct afe *afe);
/* The longest from one check of a module's wires to the next. */
uint64_t mc3377xc_wires_round_us(const struct afe *afe);
/* Runs the diagnostic that is due, if one is, on as many modules as fit before the deadline. */
void mc3377xc_run_due_check(struct afe *afe, uint64_t set, uint64_t deadline_us);

/* scan.c */
int mc3377xc_scan(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error);

/* dump.c and commands.c; the device answers, and its failure is the caller's to report. */
void mc3377xc_dump_registers(struct afe *afe, struct device *device, struct report *report);
void mc3377xc_identify(struct afe *afe, struct device *device, struct report *report);
int mc3377xc_run_command(struct afe *afe, struct device *device, enum mc3377xc_command command, const char *arguments,
			 struct report *report, struct error *error);
/* Reads registers at once, with a second try. False leaves the cause in the device's failure. */
bool mc3377xc_fetch(struct afe *afe, struct device *device, unsigned address, unsigned count);

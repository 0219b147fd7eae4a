/*
 * The state of one simulated MP2797. Whatever takes time is a timer. Whatever follows at once from the registers and
 * the board is worked out by the `settle` functions, which run after every write, timer and change of the board.
 */
#pragma once

#include "assumptions.h"
#include "registers.h"
#include "sim/model.h"

#define N_NTCS 4
#define N_GPIOS 3
#define N_COMPARATORS 5 /* OC1, OC2, charge OC, discharge SC, charge SC */
#define N_DETECTORS 2	/* load, charger */

enum defect {
	DEFECT_REGIN_LOW,
	DEFECT_3V3_LOW,
	DEFECT_VDD_LOW,
	DEFECT_ADC_READS_HIGH,
	DEFECT_ADC_READS_LOW,
	DEFECT_OTP_CRC,
	DEFECT_MTP_CRC,
	DEFECT_PACKP_SHORT,
	DEFECT_SOFT_START_OVERLOAD,
	DEFECT_FET_TIMEOUT,
	DEFECT_CHG_DRIVER_STUCK,
	DEFECT_DSG_DRIVER_STUCK,
	DEFECT_OPEN_WIRE_HANGS,
	DEFECT_BALANCE_OPEN,
	DEFECT_BALANCE_STUCK,
	DEFECT_LARGE_FILTER,
	DEFECT_PROGRAMMING_VOLTAGE,
	QUIRK_CRC_FLIPPED,
	QUIRK_NACK_BAD_CRC,
	QUIRK_NO_BURST,
	QUIRK_BURST_SURVIVES_WRITES,
	QUIRK_SCAN_RESTARTS,
	QUIRK_SLOW_SCAN,
	QUIRK_SLOW_OPEN_WIRE,
	QUIRK_ONE_OPEN_WIRE,
	QUIRK_OPEN_WIRE_AT_WAKE_UP,
	QUIRK_TASKS_RUN_ON,
	QUIRK_LIVE_BALANCE_LIST,
	QUIRK_FLAGS_WITHOUT_ENABLE,
	QUIRK_NO_RELATCH,
	QUIRK_DEAD_FLAG_LOST,
	QUIRK_DSG_ON_EARLY,
	QUIRK_SLOW_STANDBY_EXIT,
	QUIRK_INVERTED_CURRENT,
	QUIRK_SLOW_CLOCK,
	DEFECT_COUNT,
};

enum timer {
	TIMER_SHUTDOWN,
	TIMER_WAKE,
	TIMER_WATCHDOG,
	TIMER_COMPARATOR,
	TIMER_MONITOR,
	TIMER_SCAN,
	TIMER_COUNTER,
	TIMER_BALANCE,
	TIMER_OPEN_WIRE,
	TIMER_OTP,
	TIMER_STORE,
	TIMER_FET,
	TIMER_RAMP_LIMIT,
	TIMER_STANDBY_EXIT,
	TIMER_RETRY,
	TIMER_DETECTOR = TIMER_RETRY + N_COMPARATORS,
	TIMER_COUNT = TIMER_DETECTOR + N_DETECTORS,
};

/* What the chip watches. Each has a status bit per channel. */
enum watch {
	WATCH_CELL_UV,
	WATCH_CELL_OV,
	WATCH_DEAD,
	WATCH_MISMATCH,
	WATCH_PACK_UV,
	WATCH_PACK_OV,
	WATCH_HOT,
	WATCH_COLD,
	WATCH_PCB,
	WATCH_DIE,
	WATCH_REGIN,
	WATCH_3V3,
	WATCH_VDD,
	WATCH_SELF_TEST,
	WATCH_OC1,
	WATCH_OC2,
	WATCH_OC_CHARGE,
	WATCH_SC_DISCHARGE,
	WATCH_SC_CHARGE,
	WATCH_COUNT,
};

enum rail { RAIL_VDD, RAIL_3V3, RAIL_REGIN };
enum turn_on_phase { TURN_ON_NONE, TURN_ON_SHORT_CHECK, TURN_ON_RAMP, TURN_ON_GATE };

/* All that a reset wipes. */
struct volatile_state {
	uint16_t reg[REGISTER_COUNT];
	uint8_t pointer;
	uint64_t quiet_until_us;

	uint16_t status[WATCH_COUNT], seen[WATCH_COUNT], latched[WATCH_COUNT];
	uint8_t readings[WATCH_PACK_OV + 1][MODULE_MAX_CELLS]; /* beyond the limit, in a row */
	uint32_t faults, causes, tripped_charging;
	struct comparator {
		bool beyond, retrying, probing;
		uint64_t since_us;
		unsigned tries;
	} comparators[N_COMPARATORS];

	struct {
		unsigned on, starting, stalled, spent; /* CHG_DRV and DSG_DRV; spent ones await a new edge */
		enum turn_on_phase phase;
		bool standby;
	} fets;

	uint32_t scan_left; /* channels */
	struct {
		double sum_vs, held_v;
	} counter;
	struct {
		bool go;
		uint16_t list, waiting, closed;
		unsigned cycles_left;
	} balance;
	uint64_t detecting_since_us[N_DETECTORS], fed_us;
};

struct sim_chips {
	struct sim_board *board;
	enum bus_type bus;
	uint64_t now_us, due_us[TIMER_COUNT];
	struct volatile_state v;

	uint16_t defaults[REGISTER_COUNT]; /* OTP and MTP */
	unsigned mtp_stores, mtp_commands;
	bool dead_logged, overheated_once;

	bool running;
	bool nshdn_high, shut_down, wdt_pin_high, overheated, starved;
	bool host_must_wait; /* it raised NSHDN itself */
	bool host_unaware;   /* of a reset, until it starts to configure the chip again */

	uint64_t defects;
	uint16_t open_switches, stuck_switches;
	unsigned n_violations;
	const char *first_violation;
};

static inline unsigned get(const struct sim_chips *chip, unsigned address, unsigned mask)
{
	return FIELD_GET(mask, chip->v.reg[address]);
}

static inline void put(struct sim_chips *chip, unsigned address, unsigned mask, unsigned value)
{
	chip->v.reg[address] = (chip->v.reg[address] & ~mask) | FIELD_PREP(mask, value);
}

static inline bool has(const struct sim_chips *chip, enum defect defect)
{
	return chip->defects >> defect & 1;
}

static inline void start_timer(struct sim_chips *chip, unsigned timer, uint64_t duration_us)
{
	chip->due_us[timer] = chip->now_us + duration_us;
}

static inline void stop_timer(struct sim_chips *chip, unsigned timer)
{
	chip->due_us[timer] = NEVER_US;
}

static inline bool ticking(const struct sim_chips *chip, unsigned timer)
{
	return chip->due_us[timer] != NEVER_US;
}

static inline enum power_state power_state(const struct sim_chips *chip)
{
	return get(chip, PWR_STATUS, PWR_STATE);
}

static inline enum direction direction(const struct sim_chips *chip)
{
	return get(chip, PWR_STATUS, PACK_CURRENT_STATUS);
}

static inline unsigned n_cells(const struct sim_chips *chip)
{
	return MAX(get(chip, CELLS_CTRL, GENMASK(3, 0)) + 1, 7U);
}

/* The oscillator behind the counter and the watchdog is good to 4 %. */
static inline double slow_clock_stretch(const struct sim_chips *chip)
{
	return has(chip, QUIRK_SLOW_CLOCK) ? 1.04 : 1;
}

/* 250 uV, and 125 uV more for each step. */
static inline double standby_comparator_v(unsigned code)
{
	return 250e-6 + 125e-6 * code;
}

static inline uint64_t short_check_us(const struct sim_chips *chip)
{
	return 125 * US_PER_MS << get(chip, FT1_CFG, SCOC_DET_TIME);
}

/* model.c */
void mpsim_advance(struct sim_chips *chip, uint64_t now_us);
void mpsim_settle(struct sim_chips *chip);
void mpsim_violation(struct sim_chips *chip, const char *rule);
void mpsim_watchdog_reset(struct sim_chips *chip);

/* link.c */
int mpsim_i2c(struct sim_chips *chip, const struct i2c_message *messages, size_t n_messages, uint64_t now_us);
void mpsim_spi(struct sim_chips *chip, uint8_t mode, const struct spi_frame *frame, uint64_t now_us);

/* registers.c */
void mpsim_factory_defaults(struct sim_chips *chip, const struct bus_config *bus);
/* True if the bus must now rest, because a function was enabled in safe mode. */
bool mpsim_write(struct sim_chips *chip, uint8_t address, uint16_t value);
void mpsim_store_done(struct sim_chips *chip);

/* scan.c */
uint16_t mpsim_code(const struct sim_chips *chip, double share, unsigned bits);
double mpsim_shunt_v(const struct sim_chips *chip);
double mpsim_ntc_ratio(const struct sim_chips *chip, unsigned ntc);
double mpsim_rail_share(const struct sim_chips *chip, enum rail rail);
bool mpsim_clashes(struct sim_chips *chip, bool busy);
void mpsim_cut_short(struct sim_chips *chip, enum timer task);
void mpsim_scan_written(struct sim_chips *chip, uint16_t before, uint16_t value);
void mpsim_scan_step(struct sim_chips *chip);
void mpsim_self_test_written(struct sim_chips *chip, uint16_t before, uint16_t value);
void mpsim_open_wire_start(struct sim_chips *chip);
void mpsim_open_wire_done(struct sim_chips *chip);
void mpsim_otp_check_done(struct sim_chips *chip);
void mpsim_scheduler_settle(struct sim_chips *chip);

/* counter.c */
void mpsim_counter_written(struct sim_chips *chip, uint16_t before, uint16_t value);
void mpsim_counter_integrate(struct sim_chips *chip, double duration_s);
void mpsim_counter_window_done(struct sim_chips *chip);
void mpsim_counter_settle(struct sim_chips *chip);

/* balance.c */
void mpsim_balance_step(struct sim_chips *chip);
void mpsim_balance_settle(struct sim_chips *chip);

/* monitor.c */
uint64_t mpsim_monitor_period_us(const struct sim_chips *chip);
void mpsim_monitor_read(struct sim_chips *chip);
void mpsim_monitor_settle(struct sim_chips *chip);
/* The status of those channels whose monitor is enabled. */
uint16_t mpsim_status(const struct sim_chips *chip, enum watch watch);

/* current.c */
void mpsim_current_settle(struct sim_chips *chip);
void mpsim_retries_settle(struct sim_chips *chip);
void mpsim_retry_step(struct sim_chips *chip, unsigned index);
/* Those of `faults` that may be cleared by hand. Their failed retries are forgotten. */
uint32_t mpsim_retries_release(struct sim_chips *chip, uint32_t faults);

/* faults.c */
void mpsim_faults_settle(struct sim_chips *chip);

/* fets.c */
void mpsim_fets_settle(struct sim_chips *chip);
void mpsim_turn_on_step(struct sim_chips *chip);
void mpsim_turn_on_fails(struct sim_chips *chip);
void mpsim_standby_exit(struct sim_chips *chip);

/* interrupts.c */
void mpsim_interrupt(struct sim_chips *chip, enum interrupt interrupt);
void mpsim_interrupts_clear(struct sim_chips *chip, uint32_t flags);
void mpsim_interrupts_settle(struct sim_chips *chip);
void mpsim_interrupts_show(struct sim_chips *chip);
bool mpsim_alert_pin_high(struct sim_chips *chip);

/* pins.c */
double mpsim_packp_v(const struct sim_chips *chip);
enum packp_level mpsim_packp_level(const struct sim_chips *chip);
double mpsim_gpio_v(const struct sim_chips *chip, unsigned gpio);
void mpsim_gpio_settle(struct sim_chips *chip);
void mpsim_detectors_written(struct sim_chips *chip, uint16_t before, uint16_t value);
void mpsim_detector_step(struct sim_chips *chip, unsigned index);
void mpsim_detectors_settle(struct sim_chips *chip);
void mpsim_watchdog_written(struct sim_chips *chip, uint16_t before, uint16_t value);
void mpsim_watchdog_feed(struct sim_chips *chip);
void mpsim_watchdog_expired(struct sim_chips *chip);

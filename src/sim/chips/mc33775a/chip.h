/* The state of a simulated chain of MC33775A, and what the model's files call in each other. */
#pragma once

#include "assumptions.h"
#include "registers.h"
#include "sim/model.h"

#define MAX_CHIPS 62
#define CHANNEL_COUNT 14
#define ALL_CHANNELS GENMASK(CHANNEL_COUNT - 1, 0)
#define PIN_COUNT 8
#define UNIT_PINS 4
#define MIN_SAMPLES 16U
#define MEMORY_SIZE 256
#define MAX_REPLY_SIZE 2048 /* 256 registers, one to a frame */

#define DEFECTS(X) \
	X(VC_GAIN, vc_gain, AT_CHANNEL) \
	X(VB_GAIN, vb_gain, AT_CHANNEL) \
	X(VC_OPEN, vc_open, AT_CHANNEL) \
	X(VB_OPEN, vb_open, AT_CHANNEL) \
	X(OV_COMPARATOR, ov_comparator, AT_CHANNEL) \
	X(UV_COMPARATOR, uv_comparator, AT_CHANNEL) \
	X(BALANCER_OPEN, balancer_open, AT_CHANNEL) \
	X(BALANCER_SHORT, balancer_short, AT_CHANNEL) \
	X(BALANCER_STUCK_ON, balancer_stuck_on, AT_CHANNEL) \
	X(PIN_OPEN, pin_open, AT_PIN) \
	X(PIN_SHORT_LOW, pin_short_low, AT_PIN) \
	X(PIN_SHORT_HIGH, pin_short_high, AT_PIN) \
	X(PRIMARY_REFERENCE, primary_reference, AT_CHIP) \
	X(SECONDARY_REFERENCE, secondary_reference, AT_CHIP) \
	X(MODULE_GAIN, module_gain, AT_CHIP) \
	X(PRIMARY_CALIBRATION, primary_calibration, AT_CHIP) \
	X(SECONDARY_CALIBRATION, secondary_calibration, AT_CHIP) \
	X(SECONDARY_STUCK, secondary_stuck, AT_CHIP) \
	X(OUT_OF_STEP, out_of_step, AT_CHIP) \
	X(VDDA_HIGH, vdda_high, AT_CHIP) \
	X(VDDA_LOW, vdda_low, AT_CHIP) \
	X(VAUX_HIGH, vaux_high, AT_CHIP) \
	X(VAUX_LOW, vaux_low, AT_CHIP) \
	X(VDDC_LOW, vddc_low, AT_CHIP) \
	X(VDDC_OVERLOAD, vddc_overload, AT_CHIP) \
	X(CHARGE_PUMP_LOW, charge_pump_low, AT_CHIP) \
	X(SELF_TEST, self_test, AT_CHIP) \
	X(FUSE_BIT, fuse_bit, AT_CHIP) \
	X(REGISTER_FLIP, register_flip, AT_CHIP) \
	X(ALARM_STUCK_HIGH, alarm_stuck_high, AT_CHIP) \
	X(ALARM_STUCK_LOW, alarm_stuck_low, AT_CHIP) \
	X(I2C_ABSENT, i2c_absent, AT_CHIP) \
	X(I2C_STUCK_LOW, i2c_stuck_low, AT_CHIP) \
	X(QUIRK_ANY_TRAFFIC_KEEPS_ALIVE, quirk_any_traffic_keeps_alive, AT_CHIP) \
	X(QUIRK_BROADCAST_NO_KEEP_ALIVE, quirk_broadcast_no_keep_alive, AT_CHIP) \
	X(QUIRK_AWAKE_AFTER_RESET, quirk_awake_after_reset, AT_CHIP) \
	X(QUIRK_DATLEN_SKIPS_PADDING, quirk_datlen_skips_padding, AT_CHIP) \
	X(QUIRK_SHORT_ERROR_FRAME, quirk_short_error_frame, AT_CHIP) \
	X(QUIRK_DEAF_WHILE_ANSWERING, quirk_deaf_while_answering, AT_CHIP) \
	X(QUIRK_FAST_SAMPLING, quirk_fast_sampling, AT_CHIP) \
	X(QUIRK_FAST_VB_NEVER_READY, quirk_fast_vb_never_ready, AT_CHIP) \
	X(QUIRK_LIMITS_USE_CAPTURES, quirk_limits_use_captures, AT_CHIP) \
	X(QUIRK_HOT_IS_HIGH, quirk_hot_is_high, AT_CHIP) \
	X(QUIRK_ODD_EVEN_ALTERNATE, quirk_odd_even_alternate, AT_CHIP) \
	X(QUIRK_SLEEP_STOPS_BALANCING, quirk_sleep_stops_balancing, AT_CHIP)

#define DEFECT_ID(id, name, place) DEFECT_##id,
enum defect { DEFECTS(DEFECT_ID) DEFECT_COUNT };

enum mode { MODE_DEEP_SLEEP, MODE_SLEEP, MODE_ACTIVE };
enum unit_id { PRIMARY, SECONDARY, UNIT_COUNT };

enum timer {
	TIMER_TIMEOUT,
	TIMER_BALANCE_TICK,
	TIMER_CAPTURE,				  /* one for each unit */
	TIMER_CYCLE = TIMER_CAPTURE + UNIT_COUNT, /* likewise */
	TIMER_SELF_TEST = TIMER_CYCLE + UNIT_COUNT,
	TIMER_CHECKSUMS,
	TIMER_I2C,
	TIMER_COUNT
};

/* One of the two measuring units. */
struct unit {
	uint64_t cell_window_us, module_window_us,
		pin_window_us[UNIT_PINS]; /* when each window's first sample is due */
	uint16_t captured[APP_SLOTS], captured_samples;
	uint32_t captured_slots; /* on their way to the result registers */
	bool window_pauses, cycle_pauses, cycle_is_fast;
	uint64_t period_end_us; /* NEVER_US while the unit is off */
	uint16_t n_periods;
	bool update_once;
	bool period_due; /* something may have changed since the last period that was worked out */
};

struct chip {
	struct sim_chips *chain;
	struct sim_board *board;
	uint64_t unique_id;
	uint64_t now_us;
	uint64_t deaf_until_us; /* while it wakes or falls asleep */
	uint64_t started_us;	/* the phase of the balancing tick and of the PWM */
	uint64_t timers[TIMER_COUNT];
	enum mode mode;
	bool shut_down; /* by its supply or by heat */
	bool wakes_others;
	uint8_t message_count;
	uint16_t driven; /* balancing switches that are on, but for the PWM */
	struct unit units[UNIT_COUNT];
	double window_v_us[CHANNEL_COUNT];
	uint16_t defects[DEFECT_COUNT]; /* a bit for each place */
	uint16_t registers[BLOCK_COUNT][BLOCK_SIZE];
	uint8_t memory[MEMORY_SIZE], memory_pointer;
};

struct sim_chips {
	uint64_t now_us;
	double vaux_v;
	unsigned n_violations;
	const char *first_violation;
	uint64_t busy_until_us; /* TPL: responses are on the wire */
	uint64_t wave_us;	/* when a WAKE-UP is next passed on, and to which chip */
	size_t wave_chip;
	uint8_t reply[MAX_REPLY_SIZE];
	size_t reply_size, reply_sent, reply_frame_size;
	size_t n_chips;
	struct chip chips[];
};

#define REG(chip, address) ((chip)->registers[(address) >> BLOCK_SHIFT][(address) % (1 << BLOCK_SHIFT)])
#define UNIT_REG(chip, unit, offset) ((chip)->registers[(PRMM >> BLOCK_SHIFT) + (unit)][offset])
#define HAS(chip, defect) ((chip)->defects[DEFECT_##defect])

/* model.c */
void m775_violation(struct sim_chips *chain, const char *rule);
void m775_run_wave(struct sim_chips *chain, uint64_t until_us);

/* link.c */
uint16_t m775_crc_step(uint16_t crc, uint16_t word, uint16_t polynomial);
void m775_spi(struct sim_chips *chain, uint8_t mode, const struct spi_frame *frame, uint64_t now_us);
void m775_tpl(struct sim_chips *chain, const struct spi_frame *frame, uint64_t now_us, struct sim_reply *reply);

/* modes.c */
void m775_reset(struct chip *chip, enum por_reason reason);
void m775_wake(struct chip *chip, uint16_t reason);
void m775_request_mode(struct chip *chip, unsigned code);
void m775_keep_alive(struct chip *chip);
/* Draws the consequences of a change in the registers or on the board. */
void m775_settle(struct chip *chip);
void m775_run(struct chip *chip, uint64_t until_us);

/* registers.c */
void m775_reset_registers(struct chip *chip);
void m775_update_checksums(struct chip *chip);
uint16_t m775_peek(const struct chip *chip, unsigned address);
/* False on an access error. */
bool m775_read(struct chip *chip, unsigned address, uint16_t *ret);
void m775_write(struct chip *chip, unsigned address, uint16_t value);

/* inputs.c */
double m775_vc_v(struct chip *chip, unsigned channel, uint16_t closed);
uint16_t m775_vc_code(const struct chip *chip, unsigned channel, double input_v);
uint16_t m775_vb_code(struct chip *chip, unsigned channel, uint16_t closed);
/* Any result but a cell's. */
uint16_t m775_slot_code(const struct chip *chip, enum unit_id unit, unsigned slot);

/* measure.c */
void m775_stop_unit(struct chip *chip, enum unit_id unit);
void m775_start_unit(struct chip *chip, enum unit_id unit);
void m775_start_periods(struct chip *chip, enum unit_id unit);
void m775_average(struct chip *chip, uint64_t until_us);
void m775_capture(struct chip *chip, enum unit_id unit, uint16_t control);
void m775_finish_capture(struct chip *chip, enum unit_id unit);
void m775_start_cycle(struct chip *chip, enum unit_id unit, uint16_t control);
void m775_finish_cycle(struct chip *chip, enum unit_id unit);
void m775_finish_periods(struct chip *chip, enum unit_id unit);
uint16_t m775_may_capture(const struct chip *chip, enum unit_id unit);

/* faults.c */
void m775_raise(struct chip *chip, uint16_t events);
void m775_link_error(struct chip *chip, uint16_t flag);
void m775_compare(struct chip *chip, const uint16_t codes[APP_SLOTS]);
void m775_check_faults(struct chip *chip);
void m775_finish_self_test(struct chip *chip);
void m775_check_calibration(struct chip *chip, enum unit_id unit);
uint16_t m775_fault_groups(const struct chip *chip);

/* balance.c */
uint16_t m775_closed_switches(const struct chip *chip);
void m775_bleed(struct chip *chip, uint64_t until_us);
void m775_balance_tick(struct chip *chip);
void m775_stop_at_undervoltage(struct chip *chip, uint16_t below_uv0, uint16_t below_uv1);
void m775_follow_temperature(struct chip *chip, uint16_t pins_over, uint16_t pins_under);
void m775_settle_balancing(struct chip *chip);

/* pins.c */
uint16_t m775_driven_pins(const struct chip *chip);
uint16_t m775_pin_levels(const struct chip *chip);
void m775_settle_pins(struct chip *chip);
void m775_pass_alarms(struct sim_chips *chain);
bool m775_alarm_line_high(const struct sim_chips *chain);

/* i2c.c */
void m775_start_i2c(struct chip *chip);
void m775_finish_i2c(struct chip *chip);

/* One modelled MC33772C or MC33771C, and the chain of them. */
#pragma once

#include "assumptions.h"
#include "registers.h"
#include "sim/model.h"

#define MAX_CHANNELS 14
#define PIN_COUNT 7
#define FAULT_REGISTERS 3
#define MIRROR_WORDS 32
#define EEPROM_SIZE 128

#define FULL_SCALE_V 5.0 /* and VCOM */
#define READY_US 5000	 /* tVPWR(READY) */

/* Those marked take a channel, counted from 0, or a pin. */
#define DEFECTS(ROW) \
	ROW(CELL_GAIN, cell_gain, AT_CHANNEL) \
	ROW(CELL_LEAK, cell_leak, AT_CHANNEL) \
	ROW(CELL_LEAK_REVERSE, cell_leak_reverse, AT_CHANNEL) \
	ROW(OPEN_WIRE_SWITCH, open_wire_switch, AT_CHANNEL) \
	ROW(OV_COMPARATOR, ov_comparator, AT_CHANNEL) \
	ROW(UV_COMPARATOR, uv_comparator, AT_CHANNEL) \
	ROW(BALANCER_OPEN, balancer_open, AT_CHANNEL) \
	ROW(BALANCER_SHORT, balancer_short, AT_CHANNEL) \
	ROW(BALANCER_STUCK_ON, balancer_stuck_on, AT_CHANNEL) \
	ROW(OT_COMPARATOR, ot_comparator, AT_PIN) \
	ROW(UT_COMPARATOR, ut_comparator, AT_PIN) \
	ROW(PIN_OPEN, pin_open, AT_PIN) \
	ROW(PIN_SHORT_LOW, pin_short_low, AT_PIN) \
	ROW(PIN_SHORT_HIGH, pin_short_high, AT_PIN) \
	ROW(ADC_A_REFERENCE, adc_a_reference, AT_CHIP) \
	ROW(ADC_B_REFERENCE, adc_b_reference, AT_CHIP) \
	ROW(DIAGNOSTIC_HANGS, diagnostic_hangs, AT_CHIP) \
	ROW(CONVERSION_HANGS, conversion_hangs, AT_CHIP) \
	ROW(CURRENT_OFFSET, current_offset, AT_CHIP) \
	ROW(CURRENT_GAIN, current_gain, AT_CHIP) \
	ROW(SHUNT_OPEN, shunt_open, AT_CHIP) \
	ROW(FAULT_PIN_STUCK_LOW, fault_pin_stuck_low, AT_CHIP) \
	ROW(VCOM_HIGH, vcom_high, AT_CHIP) \
	ROW(VCOM_LOW, vcom_low, AT_CHIP) \
	ROW(VANA_HIGH, vana_high, AT_CHIP) \
	ROW(VANA_LOW, vana_low, AT_CHIP) \
	ROW(VCP_LOW, vcp_low, AT_CHIP) \
	ROW(VPRE_LOW, vpre_low, AT_CHIP) \
	ROW(GROUND_LOSS, ground_loss, AT_CHIP) \
	ROW(OSCILLATOR, oscillator, AT_CHIP) \
	ROW(FUSE_SINGLE_ERROR, fuse_single_error, AT_CHIP) \
	ROW(FUSE_DOUBLE_ERROR, fuse_double_error, AT_CHIP) \
	ROW(FUSE_LOAD, fuse_load, AT_CHIP) \
	ROW(QUIRK_EEPROM_FITTED, quirk_eeprom_fitted, AT_CHIP) \
	ROW(QUIRK_EEPROM_PRESENT_INVERTED, quirk_eeprom_present_inverted, AT_CHIP) \
	ROW(QUIRK_ANY_TRAFFIC_KEEPS_ALIVE, quirk_any_traffic_keeps_alive, AT_CHIP) \
	ROW(QUIRK_COUNTER_RESTARTS_ON_WAKE, quirk_counter_restarts_on_wake, AT_CHIP) \
	ROW(QUIRK_OLD_ANSWER_AFTER_WAKE, quirk_old_answer_after_wake, AT_CHIP) \
	ROW(QUIRK_READBACK_SAYS_WRITE, quirk_readback_says_write, AT_CHIP) \
	ROW(QUIRK_NOP_ANSWER_HAS_DATA, quirk_nop_answer_has_data, AT_CHIP) \
	ROW(QUIRK_RESET_WITHOUT_POR, quirk_reset_without_por, AT_CHIP) \
	ROW(QUIRK_CURRENT_READY_WHEN_OFF, quirk_current_ready_when_off, AT_CHIP) \
	ROW(QUIRK_COULOMB_HALF_RATE, quirk_coulomb_half_rate, AT_CHIP) \
	ROW(QUIRK_PARITY_BY_CHANNEL, quirk_parity_by_channel, AT_CHIP) \
	ROW(QUIRK_NO_CURRENT_CHANNEL, quirk_no_current_channel, AT_CHIP)

#define DEFECT_ID(id, name, place) id,
enum defect { DEFECTS(DEFECT_ID) DEFECT_COUNT };

/* The first four and MODE_SLEEP have their PREVIOUS_STATE codes. */
enum mode { MODE_INIT, MODE_IDLE, MODE_NORMAL, MODE_DIAG, MODE_SLEEP = 7, MODE_RESET, MODE_OFF, MODE_OVERHEATED };

/* Of two that are due together, the earlier row goes first. */
enum timer {
	TIMER_RESET_PIN,
	TIMER_READY,
	TIMER_WAKE,
	TIMER_CONVERSION,
	TIMER_SLEEP,
	TIMER_IDLE,
	TIMER_COM_LOSS,
	TIMER_COM_RESET,
	TIMER_DIAG,
	TIMER_SHUNT_OPEN,
	TIMER_BALANCE,
	TIMER_EEPROM,
	TIMER_CYCLE,
	TIMER_COUNT
};

struct variant {
	const char *name;
	unsigned n_channels;
	unsigned first_swapped_channel; /* NUMB_ODD swaps odd and even from here up, past the unused channels */
	bool has_pre_regulator;		/* and with it BUS_FW, VPRE_UV and VCP_UV */
	unsigned serial_word;		/* the words below it are writable, the last two of them the ECC */
	double high_v, low_v;
	double off_v[2], on_v[2]; /* on SPI and on TPL */
};

struct message {
	uint16_t data;
	bool response;
	uint8_t address, cid, command;
};

/* All that loads the cells' input filters. */
struct switches {
	uint16_t bleeding, open_wire;
	bool ov_uv_test;
};

/* What a reset clears. */
struct chip_state {
	uint16_t reg[REGISTER_COUNT];
	uint64_t due_us[TIMER_COUNT];

	uint8_t counter;
	struct message next_answer; /* SPI */
	uint64_t first_wake_message_us;
	bool wake_attempt_spoilt, reset_by_host;

	uint16_t sampled[MEAS_VBG_ADC1B + 1]; /* by address; shown at the end of the conversion */
	bool converting, averaging;

	unsigned gain;
	uint64_t current_enabled_us;
	int64_t charge;
	uint64_t n_samples, next_sample_ns;
	bool snapshot_held, counter_awaits_read, counter_awaits_reset;
	unsigned overcurrent_history;

	uint16_t balance_running, balance_on;
	uint64_t balance_end_us[MAX_CHANNELS];

	uint16_t mirror[MIRROR_WORDS];
	uint16_t eeprom_request;
};

struct chip {
	struct sim_chips *chain;
	const struct variant *variant;
	struct sim_board *board;
	uint64_t serial;
	uint16_t defects[DEFECT_COUNT]; /* a bit for each channel or pin, or else 1 */

	uint64_t now_us;
	enum mode mode;
	struct chip_state state;

	bool reset_pin_high;
	bool woke_by_itself; /* and has yet to wake its neighbours */
	uint16_t input_levels;
	uint64_t excused_until_us;
	struct switches switches, earlier_switches;
	uint64_t switched_us;
	uint8_t eeprom[EEPROM_SIZE];
	uint64_t eeprom_ready_us;
};

struct sim_chips {
	bool tpl;
	uint64_t now_us, answer_end_us;
	unsigned n_violations;
	const char *first_violation;
	size_t n_chips;
	struct chip chips[];
};

static inline unsigned all_channels(const struct chip *chip)
{
	return BIT(chip->variant->n_channels) - 1;
}

static inline bool is_running(const struct chip *chip)
{
	return chip->mode == MODE_NORMAL || chip->mode == MODE_DIAG;
}

static inline bool is_listening(const struct chip *chip)
{
	return is_running(chip) || chip->mode == MODE_INIT;
}

static inline bool is_dormant(const struct chip *chip)
{
	return chip->mode == MODE_SLEEP || chip->mode == MODE_IDLE;
}

static inline enum pin_mode pin_mode(const struct chip *chip, unsigned pin)
{
	return (enum pin_mode)(chip->state.reg[GPIO_CFG1] >> (2 * pin) & 3);
}

static inline bool policy_is_one_of(const struct chip *chip, unsigned policies)
{
	return policies & BIT(FIELD_GET(FLT_RST_CFG, chip->state.reg[SYS_CFG2]));
}

static inline void start_timer(struct chip *chip, enum timer timer, uint64_t duration_us)
{
	chip->state.due_us[timer] = chip->now_us + duration_us;
}

static inline void stop_timer(struct chip *chip, enum timer timer)
{
	chip->state.due_us[timer] = NEVER_US;
}

static inline bool timer_runs(const struct chip *chip, enum timer timer)
{
	return chip->state.due_us[timer] != NEVER_US;
}

/* model.c */
void m3377_violation(struct chip *chip, const char *rule);
void m3377_advance(struct sim_chips *chain, uint64_t now_us);

/* link.c */
void m3377_spi(struct sim_chips *chain, uint8_t mode, const struct spi_frame *frame, uint64_t now_us);
void m3377_tpl(struct sim_chips *chain, const struct spi_frame *frame, uint64_t now_us, struct sim_reply *reply);
void m3377_wake_neighbours(struct chip *chip, ptrdiff_t direction, uint64_t start_us);

/* modes.c */
void m3377_run(struct chip *chip, uint64_t until_us);
/* Brings flags, pins and switches up to date with the board and the registers. */
void m3377_settle(struct chip *chip);
void m3377_reset(struct chip *chip, unsigned fault1_flags);
void m3377_enter(struct chip *chip, enum mode mode);
void m3377_request_sleep(struct chip *chip);
void m3377_keep_alive(struct chip *chip);
void m3377_restart_cycle(struct chip *chip);
void m3377_restart_diag_timer(struct chip *chip);
double m3377_supply_v(const struct chip *chip);

/* registers.c */
void m3377_load_defaults(struct chip *chip);
uint16_t m3377_peek(const struct chip *chip, unsigned address);
uint16_t m3377_read(struct chip *chip, unsigned address);
void m3377_write(struct chip *chip, unsigned address, uint16_t value, bool global);
bool m3377_has_wake_fault(const struct chip *chip);

/* convert.c */
uint64_t m3377_sequence_us(const struct chip *chip);
/* The channels whose odd or even test switches these two control bits close. */
unsigned m3377_test_channels(const struct chip *chip, bool odd, bool even);
void m3377_update_switches(struct chip *chip);
void m3377_start_conversion(struct chip *chip);
void m3377_finish_conversion(struct chip *chip);
void m3377_abort_conversion(struct chip *chip);
void m3377_check_limits(struct chip *chip);

/* current.c */
void m3377_enable_current(struct chip *chip);
void m3377_update_gain(struct chip *chip);
void m3377_sample_current(struct chip *chip);
void m3377_count_charge(struct chip *chip, uint64_t until_us);
/* Takes the samples of 1 to `n_cycles` cycles in Sleep, as many as cannot change a flag, and returns how many. */
uint64_t m3377_count_in_sleep(struct chip *chip, uint64_t n_cycles);
void m3377_read_counter(struct chip *chip);
void m3377_reset_counter(struct chip *chip);

/* balance.c */
void m3377_launch_balancers(struct chip *chip, unsigned channels);
void m3377_expire_balancers(struct chip *chip);
void m3377_update_balancers(struct chip *chip);

/* pins.c */
double m3377_pin_v(const struct chip *chip, unsigned pin);
double m3377_second_shunt_v(const struct chip *chip);
void m3377_update_pins(struct chip *chip);
bool m3377_fault_pin_high(const struct chip *chip, bool last);

/* storage.c */
void m3377_load_mirror(struct chip *chip);
uint16_t m3377_peek_storage(const struct chip *chip, unsigned address);
void m3377_write_storage(struct chip *chip, unsigned address, uint16_t value);
void m3377_finish_eeprom(struct chip *chip);

/*
 * The state of a simulated chain of MAX17852. Each device keeps its own time and is run up to the moment at which a
 * character or frame reaches it, so its cost depends on the number of events and not on the time that has passed.
 */
#pragma once

#include "assumptions.h"
#include "bridge.h"
#include "registers.h"
#include "sim/model.h"

#define MAX_DEVICES 32
#define N_RESULTS (AUX3 - CSA + 1)
#define N_FILTERED (BLOCK - CSA + 1)
#define LONGEST_PACKET 72 /* READBLOCK of 32 registers has 70 bytes */

#define PREAMBLE 0x15
#define STOP 0x54
#define PARITY_ERROR 0x00 /* as a tty reports it */

#define ADC_CODES 16384
#define ADC_MIDDLE 8192
#define CELL_RANGE_V 5.0

/* Those that need a channel, a pin or a register come first, in that order. */
enum defect {
	DEFECT_SWITCH_OPEN,
	DEFECT_SWITCH_SHORT,
	DEFECT_CELL_ADC_OFFSET,
	DEFECT_MUX_RESISTANCE,
	DEFECT_CELL_PIN_OPEN,
	DEFECT_AUX_PIN_OPEN,
	DEFECT_AUX_OVERVOLTAGE,
	DEFECT_GPIO_STUCK_LOW,
	DEFECT_REGISTER_UPSET,
	DEFECT_VAA_LOW,
	DEFECT_REFERENCE_DRIFT,
	DEFECT_COMPARATOR_OFFSET,
	DEFECT_CELL_GAIN,
	DEFECT_ADC_OFFSET,
	DEFECT_DAC_STUCK_BIT,
	DEFECT_THRM_OFFSET,
	DEFECT_ADC_STUCK_HIGH,
	DEFECT_ADC_STUCK_LOW,
	DEFECT_LEVEL_SHIFTER_OFFSET,
	DEFECT_CSA_OFFSET,
	DEFECT_CSA_GAIN,
	DEFECT_CSA_PIN_OPEN,
	DEFECT_ALU_STUCK_BIT,
	DEFECT_BLOCK_DIVIDER,
	DEFECT_CALIBRATION,
	DEFECT_SCAN_TIMEOUT,
	DEFECT_SWITCH_TEST_HANGS,
	DEFECT_ROM_CRC,
	DEFECT_WRONG_MODEL,
	DEFECT_OSCILLATOR,
	DEFECT_SPI_OSCILLATOR,
	DEFECT_SPI_INTERNAL_BUS,
	DEFECT_VDDL_OPEN,
	DEFECT_GNDL_OPEN,
	DEFECT_HV_LOW,
	DEFECT_HV_HIGH,
	DEFECT_HV_HEADROOM,
	DEFECT_HV_MONITOR_DEAD,
	DEFECT_DCIN_MUX,
	DEFECT_NO_EXTERNAL_DCIN,
	DEFECT_ALERT_PIN_STUCK,
	DEFECT_ALERT_LOGIC_DEAD,
	DEFECT_BALANCE_TIMER_STUCK,
	DEFECT_UP_WIRE_OPEN,
	DEFECT_DOWN_WIRE_OPEN,
	DEFECT_RXP_OPEN,
	DEFECT_I2C_ABSENT,
	DEFECT_I2C_DATA_NACK,
	DEFECT_I2C_CONTENTION,
	DEFECT_I2C_NOISE,
	DEFECT_I2C_STUCK,
	DEFECT_BRIDGE_FMEA,
	DEFECT_BRIDGE_RESET,
	QUIRK_OTHER_VERSION,
	QUIRK_COUNTS_TO_32,
	QUIRK_ALIVE_AT_ONCE,
	QUIRK_INVALID_READS_IGNORED,
	QUIRK_NO_BLOCK_OF_32,
	QUIRK_ALERT_BITS_REVERSED,
	QUIRK_FMEA_SWAPPED,
	QUIRK_RDFILT_PICKS_ALERTS,
	QUIRK_LOOPBACK_MUTES_UPPER,
	QUIRK_FORCEPOR_WINS,
	QUIRK_SCANS_WHILE_AUTOMATIC,
	QUIRK_EMERGENCY_USES_MASK,
	QUIRK_MANUAL_IGNORES_HEAT,
	QUIRK_BLOCK_LOADS_TAP,
	QUIRK_SLOW_CLOCK,
	DEFECT_COUNT
};

enum path { PATH_UP, PATH_DOWN };

/* What a receiver does with the packet that is passing through it. */
enum role { ROLE_PASS, ROLE_HEADER, ROLE_HELLO, ROLE_HOST, ROLE_WRITE, ROLE_READ, ROLE_ALERT };

struct receiver {
	bool knows_baud, single_ended;
	enum role role;
	size_t n_nibbles;
	uint8_t in[LONGEST_PACKET], out[LONGEST_PACKET];
	bool has_pec, has_alive;
	size_t header_size, own_size, earlier_size; /* of a read; the last is the data of the devices before */
	uint16_t alerts;
};

struct scan {
	bool running, times_out;
	uint64_t end_us, kind_set_us;
	uint16_t control;
	bool calibrated;
	uint16_t alu[N_RESULTS], min_max; /* as the registers from CSA on will read */
	double filter[N_FILTERED];
};

struct balance {
	enum balance_state state;
	bool timing;	   /* the timer goes on after a voltage or thermal exit */
	uint64_t start_us; /* of the operation */
	uint64_t timer_us; /* manual: when it was last restarted; otherwise the conducting time so far */
	uint64_t next_us;  /* the expiry, or the next phase */
	uint64_t notify_us, ended_us;
	unsigned phase, n_cycles;
};

enum spi_error { SPI_CRC_ERROR = BIT(4), SPI_RW_ERROR = BIT(3), SPI_TIMEOUT = BIT(2) };

struct device {
	struct sim_chips *chain;
	struct sim_board *board;
	uint16_t defects[DEFECT_COUNT]; /* by channel or pin; bit 0 where there is none */
	uint16_t rom[OTP12 - ID1 + 1];
	uint8_t memory[256], memory_pointer; /* on the I2C bus */

	uint64_t now_us, ready_us, fed_us;
	bool powered, overheated;
	uint32_t baud;
	struct receiver receivers[2];

	/* A soft reset clears these. */
	uint16_t reg[N_REGISTERS];
	struct scan scan;
	struct balance balance;
	uint64_t i2c_end_us, deaf_until_us;
	unsigned spi_errors;
};

struct sim_chips {
	enum bus_type link;
	bool two_ports, looped;
	bool fed_by_traffic, shdnl_high;
	struct bridge bridge;
	unsigned n_violations;
	const char *first_violation;
	size_t n_devices;
	struct device devices[];
};

/* Characters that follow each other without a gap. */
struct burst {
	uint8_t *data;
	size_t size;
	uint32_t baud;
	uint64_t end_us;
	bool single_ended;
};

static inline bool has(const struct device *device, enum defect defect)
{
	return device->defects[defect] != 0;
}

static inline bool has_at(const struct device *device, enum defect defect, unsigned where)
{
	return device->defects[defect] & BIT(where);
}

static inline unsigned when(bool condition, unsigned bits)
{
	return condition ? bits : 0;
}

static inline void put(struct device *device, unsigned address, unsigned bits, bool set)
{
	device->reg[address] = (uint16_t)((device->reg[address] & ~bits) | when(set, bits));
}

static inline unsigned uart_mode(const struct device *device)
{
	return FIELD_GET(UARTCFG, device->reg[DEVCFG1]);
}

static inline uint64_t character_us(uint32_t baud)
{
	return 12 * US_PER_S / baud;
}

static inline uint64_t arrival_us(const struct burst *burst, size_t index)
{
	return burst->end_us - (burst->size - 1 - index) * character_us(burst->baud);
}

/* model.c */
void maxsim_violation(struct sim_chips *chain, const char *rule);

/* device.c */
void maxsim_run(struct device *device, uint64_t until_us);
/* Works out all that follows at once from the registers, the board and the defects. */
void maxsim_settle(struct device *device);
void maxsim_power_on_reset(struct device *device);
void maxsim_soft_reset(struct device *device);
/* Traffic charges SHDNL, and so wakes a device that depends on it. */
void maxsim_feed(struct device *device, uint64_t from_us, uint64_t until_us);
unsigned maxsim_analog_pins(const struct device *device);
unsigned maxsim_pin_levels(const struct device *device);
/* The cell whose switch pin supplies the device, counted from 1; 0 if none is selected. */
unsigned maxsim_supply_cell(const struct device *device);

/* registers.c */
void maxsim_load_defaults(struct device *device);
void maxsim_upset(struct device *device, unsigned address);
uint16_t maxsim_peek(const struct device *device, unsigned address);
uint16_t maxsim_read(struct device *device, unsigned address);
void maxsim_write(struct device *device, unsigned address, uint16_t value);
void maxsim_reject(struct device *device, const char *rule);
/* STATUS1 as ALRTIRQEN lets it through. */
unsigned maxsim_alerts(const struct device *device);

/* scan.c */
void maxsim_write_scan_control(struct device *device, uint16_t value);
void maxsim_finish_scan(struct device *device);
unsigned maxsim_scan_cells(const struct device *device, unsigned control);
unsigned maxsim_samples(unsigned control);
bool maxsim_ramps(unsigned control);

/* inputs.c: voltages before the converter, shares of full scale, and 14-bit codes after it. */
double maxsim_cell_v(struct device *device, unsigned channel, unsigned control);
double maxsim_aux_share(const struct device *device, unsigned pin);
bool maxsim_aux_overdriven(const struct device *device, unsigned pin);
unsigned maxsim_convert(struct device *device, unsigned address, unsigned control);

/* results.c */
void maxsim_measure(struct device *device, unsigned control, bool seed_filter);
void maxsim_compare(struct device *device, unsigned control);
void maxsim_test_switches(struct device *device, unsigned control);
void maxsim_calibrate(struct device *device);
void maxsim_transfer_results(struct device *device, bool filtered);

/* balance.c */
void maxsim_start_balancing(struct device *device);
void maxsim_restart_balance_timer(struct device *device);
void maxsim_settle_balancing(struct device *device);
uint64_t maxsim_next_balance_event(const struct device *device);
void maxsim_balance_event(struct device *device);
uint16_t maxsim_balance_status(const struct device *device);
bool maxsim_balancing_locks(const struct device *device, unsigned address);
bool maxsim_balancing_measures(const struct device *device);
uint64_t maxsim_held_until_us(const struct device *device);
unsigned maxsim_test_pattern(const struct device *device, enum scan_kind kind);
unsigned maxsim_fitted_cells(const struct device *device);

/* i2c.c */
bool maxsim_i2c_busy(const struct device *device);
void maxsim_start_i2c(struct device *device);
void maxsim_finish_i2c(struct device *device);
unsigned maxsim_i2c_faults(const struct device *device);

/* packet.c */
uint8_t maxsim_pec(const uint8_t *data, size_t size);
uint8_t maxsim_encode(unsigned nibble);
/* The nibble, or -1 if the character is not Manchester code. */
int maxsim_decode(uint8_t character);
/* Turns what a receiver hears into what the transmitter behind it sends. */
void maxsim_process(struct device *device, enum path path, struct burst *burst);

/* chain.c */
/* Carries up to one packet from a host port. Leaves in the burst what comes out, and returns the port that gets it. */
unsigned maxsim_carry(struct sim_chips *chain, unsigned port, struct burst *burst);
/* Keep-alive characters all through a span of time. */
void maxsim_keep_alive(struct sim_chips *chain, uint64_t from_us, uint64_t until_us);
void maxsim_uart(struct sim_chips *chain, unsigned port, uint32_t baud, const uint8_t *data, size_t size,
		 uint64_t now_us, struct sim_reply replies[2]);

/* spi.c */
void maxsim_spi(struct device *device, uint8_t mode, const struct spi_frame *frame, uint64_t now_us);

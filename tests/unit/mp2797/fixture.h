/* A 16-cell LFP pack with a 1 milliohm shunt, four thermistors and the chip's MOSFETs, on the bench. */
#pragma once

#include "support/bench.h"
#include "testing.h"

#define SPI_CRC "{type: spi, device: /dev/spidev0.0, crc: true}"
#define I2C_PLAIN "{type: i2c, device: /dev/i2c-1, crc: false}"

/* Pieces of YAML; what is left out has a default. */
struct pack {
	const char *bus, *options, *chain_keys, *module, *current, *limits, *top;
};

/* The text is valid until the next call. */
const char *pack_yaml(struct pack pack);
/* Scanned once, with the MOSFETs off. */
struct bench *pack_start(struct pack pack);
/* With both MOSFETs on. */
struct bench *pack_connect(struct pack pack);
/* Sets the demand, and scans for long enough to turn on. */
void demand_fets(struct bench *bench, bool charge, bool discharge);
unsigned peek(const struct bench *bench, unsigned address);
bool alert_is_high(const struct bench *bench);

/* Both as the driver reports them and as they are. */
#define assert_fets(bench, charge, discharge) \
	do { \
		assert_int_equal((bench)->boards->charge_fet, charge); \
		assert_int_equal((bench)->boards->discharge_fet, discharge); \
		assert_int_equal((bench)->scan->charge_fet, (charge) ? FET_ON : FET_OFF); \
		assert_int_equal((bench)->scan->discharge_fet, (discharge) ? FET_ON : FET_OFF); \
	} while (0)

int run_frame_tests(void);
int run_setting_tests(void);
int run_measuring_tests(void);
int run_protection_tests(void);
int run_barred_tests(void);
int run_command_tests(void);

/* A simulated MC33775A chain, with a tap on what the driver sends. Register addresses are literals of NXP's header. */
#pragma once

#include "support/bench.h"
#include "testing.h"

#define ON_SPI "{type: spi, device: /dev/spidev0.0}"
#define EIGHT_THERMISTORS \
	"cells: 14, temperatures: [{input: 0, thermistor: ntc}, {input: 1, thermistor: ntc}, " \
	"{input: 2, thermistor: ntc}, {input: 3, thermistor: ntc}, {input: 4, thermistor: ntc}, " \
	"{input: 5, thermistor: ntc}, {input: 6, thermistor: ntc}, {input: 7, thermistor: ntc}]"

/* What is left out gives three modules of 14 cells on TPL, with a thermistor on AIN0. */
struct chain {
	unsigned count;
	const char *bus, *options, *module, *top;
};

/* The text is valid until the next call. */
const char *chain_yaml(struct chain chain);
/* Nothing has been scanned. */
struct bench *chain_build(struct chain chain);
struct bench *chain_start(struct chain chain);
void scan_quietly(struct bench *bench, unsigned duration_ms);
/* Writes a register of the chip on SPI behind the driver's back. */
void poke(struct bench *bench, uint16_t address, uint16_t value);
/* For a test that breaks the data sheet's rules on purpose, to which bench_free() would object. */
void chain_abandon(struct bench *bench);
unsigned peek(const struct bench *bench, size_t module, unsigned address);
bool alarm_line_is_asserted(const struct bench *bench);

/* The result stays until the next request. */
struct answer {
	int result;
	struct report report;
	struct error error;
};

const struct answer *request(struct bench *bench, struct afe_request request);
const struct answer *command(struct bench *bench, size_t module, const char *name, const char *arguments);
const struct report_row *row_of(const struct answer *given, const char *name);
/* For a group's teardown. */
int forget_answer(void **state);

/* The tap belongs to the bench that was built last. */
struct tap {
	char sent[1 << 16]; /* frames in hexadecimal, each followed by a blank, for as long as there is room */
	/* The next `n_lost` frames that begin like this are echoed, but reach no chip. */
	const char *lose;
	unsigned n_lost;
	/* Since the tap was cleared: the first call that read results, and the sleeps after it. */
	uint64_t readout_us, bytes_before_readout, slept_in_readout_us;
};

extern struct tap tap;
void tap_clear(void);

int frame_tests(void);
int setting_tests(void);
int measuring_tests(void);
int protection_tests(void);
int command_tests(void);

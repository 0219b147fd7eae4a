/* A bare host for the model: it sends raw frames and keeps the time. Numbers in these tests are the data sheet's. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "bmsd/afe.h"
#include "sim/model.h"

#define MS US_PER_MS
#define SECONDS US_PER_S
#define HOURS (3600 * US_PER_S)

enum { NOP, READ, WRITE, GLOBAL };

struct host {
	struct afe_chip chip;
	struct chain_config chain;
	struct module_config modules[CHAIN_MAX_MODULES];
	struct sim_board boards[CHAIN_MAX_MODULES];
	struct sim_chips *chips;
	uint64_t now_us;
	uint8_t mode;
	uint32_t speed_hz;
	size_t n_answers;
	uint64_t answers[128];
	unsigned expected_violations;
};

extern struct host host;
extern const struct sim_model mc3377xc_model;

/* Every cell is at 3.7 V and every pin at half of VCOM. */
void power_up(const char *chip, enum bus_type bus, size_t n_modules);
/* Also enumerates, turns the communication reset off, masks what is set for good, and clears the flags. */
void start(const char *chip, enum bus_type bus, size_t n_modules);
void start_on_spi(void);
/* Fails unless the model counted exactly the expected violations. */
int power_down(void **state);

void pass(uint64_t duration_us);
uint64_t frame(unsigned command, unsigned cid, unsigned address, unsigned data);
/* Returns the first frame that came back, or 0. */
uint64_t transmit(uint64_t bits);
void pulse(uint16_t low_us);
void put_at(unsigned cid, unsigned address, unsigned data);
/* -1 without a proper answer. */
int get_at(unsigned cid, unsigned address);
void put(unsigned address, unsigned data);
int get(unsigned address);
void convert(void);
/* Enters Diagnostic mode, sets SYS_DIAG, lets the filters settle and converts. */
void diagnose(unsigned sys_diag);
void defect(const char *name, unsigned where);
unsigned peek(size_t module, unsigned address);
bool fault_pin(void);
double volts(unsigned address);
int32_t current_code(void);

#define HOST_TEST(function) cmocka_unit_test_teardown(function, power_down)

int run_link_tests(void);
int run_measuring_tests(void);
int run_feature_tests(void);

/* One MP2797 model on a hand-filled board of sixteen cells at 3.7 V. Numbers in these tests are the data sheet's. */
#pragma once

#include "sim/model.h"
#include "testing.h"

extern const struct sim_model mp2797_model;
extern struct sim_board board;
extern struct sim_chips *chip;
extern uint64_t now_us;

void start_on(enum bus_type bus, bool crc, unsigned address);
int start_plain(void **state);
/* Fails the test on a violation that it has not owned up to. */
int stop(void **state);
void expect_violation(const char *part);

void wait_us(uint64_t duration_us);
void wait_ms(uint64_t duration_ms);
void defect(const char *name, bool present);
uint16_t peek(unsigned address);

/* Bytes are given in hexadecimal. With `reply`, as many are read after a repeated START, and compared. */
int i2c_to(unsigned address, const char *request, const char *reply);
void i2c(const char *request, const char *reply);
void spi(const char *request, const char *reply);

/* These speak I2C without CRC. A write is followed by 300 us of silence. */
void set(unsigned address, unsigned value);
uint16_t get(unsigned address);
void scan(void);
void switch_on(void);

#define TEST(name) cmocka_unit_test_setup_teardown(name, start_plain, stop)
#define assert_register(address, value) assert_int_equal(get(address), value)

int run_link_tests(void);
int run_task_tests(void);
int run_protection_tests(void);
int run_switching_tests(void);

/* A host that talks to the MAX17852 model in raw bytes. Messages are written in hex. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "sim/model.h"

#define MESSAGE_SIZE 256
#define HOST_TEST(test) cmocka_unit_test_setup_teardown(test, host_setup, host_teardown)
#define assert_near(value, expected, margin) assert_true(fabs((value) - (expected)) <= (margin))

extern const struct sim_model max17852_model;

struct host {
	struct chain_config config;
	struct module_config module;
	struct sim_board boards[32];
	struct sim_chips *chips;
	uint64_t now_us;
	uint32_t baud;
	unsigned port;		      /* on which it sends */
	unsigned expected_violations; /* checked after each test */
	uint8_t received[2][MESSAGE_SIZE];
	struct sim_reply replies[2];
	char text[3 * MESSAGE_SIZE];
};

int host_setup(void **state);
int host_teardown(void **state);
/* A new chain with 3.6 V on every channel, wired as host->config says. */
void power_up(struct host *host, enum bus_type link, size_t n_devices);
/* One device on SPI with its reset alert cleared, all cells enabled and all pins analogue. */
struct host *spi_device(void **state);
void wait_us(struct host *host, uint64_t duration_us);
void defect(struct host *host, size_t module, const char *name, unsigned where);
uint16_t peek(struct host *host, size_t module, unsigned address);

/* These return the reply, which is valid until the next call. */
const char *tty(struct host *host, const char *characters);
/* Frames a packet, and puts its PEC in place of "PP". A reply without its framing comes back as "". */
const char *packet(struct host *host, const char *bytes);
const char *spi(struct host *host, const char *bytes);
/* The bytes with their PEC in place of "PP". */
const char *with_pec(const char *bytes);

/* Sends preambles until one returns, and counts them; 0 if none does. */
unsigned wake(struct host *host);
/* Wakes and addresses a looped chain on a tty, and turns the alive counter on. */
void start_chain(struct host *host, size_t n_devices);

void set(struct host *host, unsigned address, unsigned value);
unsigned get(struct host *host, unsigned address);
/* Starts a scan on SPI and waits until it is over. */
void scan(struct host *host, unsigned control);

int run_link_tests(void);
int run_measuring_tests(void);
int run_feature_tests(void);

/* A pack of MAX17852 on the bench. One exists at a time, and the teardown frees it. */
#pragma once

#include "support/bench.h"
#include "testing.h"

#define UART "{type: uart, device: /dev/ttyUSB0}"
#define INTERNAL "{type: uart, device: /dev/ttyUSB0, loopback: internal}"
#define DUAL "{type: uart, device: /dev/ttyUSB0, down_device: /dev/ttyUSB1}"
#define SPI "{type: spi, device: /dev/spidev0.0}"
#define BRIDGE "{type: max17841, device: /dev/spidev0.0}"

#define TEST(function) cmocka_unit_test_teardown(function, pack_free)

/* What is left out is one module of 14 cells on a UART, with a thermistor on pin 0 and a shunt of 1 milliohm. */
struct pack {
	const char *bus, *options, *chain_keys, *module, *current, *top_keys;
	unsigned count;
};

/* The text is valid until the next call. */
const char *pack_yaml(struct pack pack);
/* Every cell is pinned at 3.3 V. Frees the one before. */
struct bench *pack_new(struct pack pack);
int pack_free(void **state);

void expect_all_fresh(const struct bench *bench);
/* In every scan of that time, at least one, all modules are fresh, and nothing is reported. */
void run_healthy_ms(struct bench *bench, unsigned duration_ms);
unsigned peek(const struct bench *bench, size_t module, unsigned address);

/* The error's text, which is empty on success. The rows last until the next request. */
const char *request(struct bench *bench, struct afe_request what);
const char *command(struct bench *bench, size_t module, const char *name, const char *arguments);
const struct report *rows(void);
const struct report_row *row(const char *name);

int frame_tests(void);
int link_tests(void);
int feature_tests(void);
int diagnostic_tests(void);
int command_tests(void);

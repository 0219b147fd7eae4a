/* A bench with MC33772C or MC33771C modules, and the questions that the tests ask of it. */
#pragma once

#include "support/bench.h"
#include "testing.h"

#define ON_SPI "{type: spi, device: /dev/spidev0.0}"
#define ON_TPL "{type: tpl, device: /dev/spidev0.0, rx_device: /dev/spidev1.0}"
#define TRIPS (~(unsigned)ALARM_ADVISORY)

/* What is left out is: two six-cell MC33772C on TPL with a thermistor on pin 1, and a 1 milliohm shunt on the first. */
struct pack {
	const char *chip, *bus, *modules, *options, *chain_keys, *current, *top_level;
	unsigned scan_period_ms;
};

extern struct bench *bench;
extern struct report report;
extern struct error error;

/* The text is valid until the next call. */
const char *pack_yaml(struct pack pack);
/* Replaces the bench. `start` also scans once. */
void build(struct pack pack);
void start(struct pack pack);
int tear_down(void **state);

/* Scans for this long, and fails at any problem, alarm or alert. */
void run_healthy_ms(unsigned duration_ms);
bool alert_is_high(void);
unsigned peek(size_t module, unsigned address);

/* These fill `report` and `error`. */
int ask(enum afe_request_kind kind, size_t module);
int command(size_t module, const char *name, const char *arguments);
/* The row of that name, which must exist. */
const struct report_row *row(const char *name);

#define TEST(function) cmocka_unit_test_teardown(function, tear_down)

int run_frame_tests(void);
int run_measuring_tests(void);
int run_diagnostic_tests(void);
int run_request_tests(void);
int run_lost_frame_tests(void);

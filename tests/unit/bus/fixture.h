/* A temporary directory, and a stand-in for the kernel's side of ioctl() on the file "node" in it. */
#pragma once

#include <errno.h>
#include <limits.h>
#include <linux/i2c.h>
#include <linux/spi/spidev.h>
#include <stdatomic.h>

#include "bmsd/bus_linux.h"
#include "testing.h"

struct fake_kernel {
	int failure;	  /* an errno for every transfer */
	bool falls_short; /* a transfer reports one less than was asked for */

	unsigned long i2c_functions;
	size_t n_i2c_messages;
	struct i2c_msg i2c_messages[42];

	uint8_t mode;
	uint32_t speed_hz;
	unsigned n_setups;
	size_t n_messages, n_transfers;
	struct fake_message {
		size_t n_transfers;
		uint64_t time_us;
	} messages[64];
	struct spi_ioc_transfer transfers[2048];

	atomic_bool silent;	    /* a message blocks until a signal comes */
	atomic_uint signals_missed; /* as if they had come just before the call */
};

extern struct fake_kernel kernel;
extern char node_path[PATH_MAX];

int set_up(void **state);
int tear_down(void **state);
#define BUS_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

/* A path in the temporary directory, valid until the next call. */
const char *path_of(const char *name);
void write_file(const char *name, const char *text);

int run_file_tests(void);
int run_i2c_tests(void);
int run_spi_tests(void);
int run_trace_tests(void);

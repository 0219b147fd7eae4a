/* Hand-filled boards and a host that speaks raw frames. Addresses and codes in these tests are NXP's, as literals. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "bmsd/afe.h"
#include "sim/model.h"

#define CODE_3V7 0x5dda
#define INVALID 0x8000

struct rig {
	struct sim_chips *chips;
	struct sim_board boards[62];
	struct module_config module;
	struct chain_config chain;
	uint64_t now_us, reply_us;
	uint8_t spi_mode, reply[2048];
	size_t reply_size;
	unsigned allowed_violations;
};

extern struct rig rig;
extern const struct sim_model mc33775a_model;

/* Cells are at 3.7 V and pins at half of VAUX, which is 3 V. */
void rig_create(enum bus_type bus, size_t n_modules);
/* Enumerated on TPL, with a time-out of 2.55 s. */
void rig_enumerate(size_t n_modules);
/* One chip that measures everything, with a pause length of 1 ms. */
int rig_measure(void **state);
int rig_destroy(void **state);

void wait_us(uint64_t duration_us);
void wait_ms(uint64_t duration_ms);
/* Keeps device 1 from timing out. */
void stay_s(unsigned duration_s);
void send_hex(const char *hex);
void assert_reply(const char *hex);
unsigned reply_word(size_t index);
/* Adds the CRC. */
void send_words(unsigned head, unsigned data_head, unsigned data);
void write_to(unsigned device, unsigned address, unsigned value);
/* -1 for silence. */
int read_from(unsigned device, unsigned address);
void inject(const char *defect, unsigned where);

#define SET(address, value) write_to(1, address, value)
#define EXPECT(address, value) assert_int_equal(read_from(1, address), value)
#define PEEK(module, address) mc33775a_model.peek(rig.chips, module, address)
#define BARE_TEST(name) cmocka_unit_test_teardown(name, rig_destroy)
#define MEASURING_TEST(name) cmocka_unit_test_setup_teardown(name, rig_measure, rig_destroy)

int test_frames(void);
int test_results(void);
int test_controls(void);

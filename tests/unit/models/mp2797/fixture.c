#include <stdlib.h>

#include "fixture.h"

#define MAX_BYTES 16

struct sim_board board;
struct sim_chips *chip;
uint64_t now_us;
static unsigned expected_violations;

void start_on(enum bus_type bus, bool crc, unsigned address)
{
	static struct module_config module = { .n_cells = 16, .channels = 0xffff };
	const struct chain_config chain = { .bus = { .type = bus, .crc = crc, .address = address },
					    .n_modules = 1,
					    .modules = &module };

	stop(NULL);
	board = (struct sim_board){ .config = &module, .stack_v = 59.2, .die_c = 25, .bleed_ohm = 68 };
	for (size_t i = 0; i < 16; i++)
		board.channel_v[i] = 3.7;
	for (size_t i = 1; i <= 4; i++)
		board.pin_ratio[i] = 0.5;
	now_us = 1000;
	assert_int_equal(mp2797_model.create(&chain, &board, now_us, &chip), 0);
}

int start_plain(UNUSED void **state)
{
	start_on(BUS_I2C, false, 1);
	return 0;
}

int stop(UNUSED void **state)
{
	const char *first = NULL;
	unsigned count = chip ? mp2797_model.violations(chip, &first) : 0, expected = expected_violations;

	mp2797_model.destroy(chip);
	chip = NULL;
	expected_violations = 0;
	if (count != expected)
		fail_msg("%u violations, not %u; the first: %s", count, expected, first ? first : "none");
	return 0;
}

void expect_violation(const char *part)
{
	const char *first;

	assert_int_equal(mp2797_model.violations(chip, &first), ++expected_violations);
	if (expected_violations == 1)
		assert_contains(first, part);
}

void wait_us(uint64_t duration_us)
{
	now_us += duration_us;
	mp2797_model.advance(chip, now_us);
}

void wait_ms(uint64_t duration_ms)
{
	wait_us(duration_ms * 1000);
}

void defect(const char *name, bool present)
{
	assert_int_equal(mp2797_model.set_defect(chip, 0, name, 0, present), 0);
}

uint16_t peek(unsigned address)
{
	return mp2797_model.peek(chip, 0, address);
}

static size_t parse(const char *text, uint8_t bytes[MAX_BYTES])
{
	size_t size = 0;

	for (char *end; text && *text && size < MAX_BYTES; text = end)
		bytes[size++] = strtoul(text, &end, 16);
	return size;
}

int i2c_to(unsigned address, const char *request, const char *reply)
{
	uint8_t tx[MAX_BYTES], rx[MAX_BYTES], expected[MAX_BYTES];
	const struct i2c_message messages[] = { { address, false, tx, parse(request, tx) },
						{ address, true, rx, parse(reply, expected) } };
	int r = mp2797_model.i2c(chip, messages, reply ? 2 : 1, now_us);

	if (r == 0 && reply)
		assert_memory_equal(rx, expected, messages[1].size);
	return r;
}

void i2c(const char *request, const char *reply)
{
	assert_int_equal(i2c_to(1, request, reply), 0);
}

void spi(const char *request, const char *reply)
{
	uint8_t tx[MAX_BYTES], rx[MAX_BYTES], expected[MAX_BYTES];
	size_t n_reply = parse(reply, expected);

	memset(tx, 0xff, sizeof(tx));

	size_t n_request = parse(request, tx);

	mp2797_model.spi(chip, 3, &(struct spi_frame){ tx, rx, n_request + n_reply, 1000000 }, now_us);
	assert_memory_equal(rx + n_request, expected, n_reply);
}

void set(unsigned address, unsigned value)
{
	uint8_t tx[] = { address, value, value >> 8 };

	assert_int_equal(mp2797_model.i2c(chip, &(struct i2c_message){ 1, false, tx, 3 }, 1, now_us), 0);
	wait_us(300);
}

uint16_t get(unsigned address)
{
	uint8_t tx = address, rx[2];
	const struct i2c_message messages[] = { { 1, false, &tx, 1 }, { 1, true, rx, 2 } };

	assert_int_equal(mp2797_model.i2c(chip, messages, 2, now_us), 0);
	return rx[0] | rx[1] << 8;
}

void scan(void)
{
	set(0x99, 1);
	wait_ms(58);
	assert_register(0x99, 3);
	set(0x99, 0);
}

void switch_on(void)
{
	set(0x05, 0x0008);
	wait_ms(720);
	assert_true(board.charge_fet && board.discharge_fet);
	board.load_v = board.stack_v;
}

int main(void)
{
	return run_link_tests() + run_task_tests() + run_protection_tests() + run_switching_tests() != 0;
}

#include "host.h"

#include <string.h>

struct host host;

int power_down(void **state UNUSED)
{
	const char *first;

	if (!host.chips)
		return 0;

	unsigned n_violations = mc3377xc_model.violations(host.chips, &first);

	mc3377xc_model.destroy(host.chips);
	host.chips = NULL;
	if (n_violations != host.expected_violations)
		print_error("%u violations, the first: %s\n", n_violations, first ? first : "none");
	return n_violations == host.expected_violations ? 0 : -1;
}

void power_up(const char *chip, enum bus_type bus, size_t n_modules)
{
	size_t n_cells = strcmp(chip, "mc33771c") == 0 ? 14 : 6;

	assert_int_equal(power_down(NULL), 0);
	memset(&host, 0, sizeof(host));
	host.chip.name = chip;
	host.chain = (struct chain_config){
		.chip = &host.chip, .bus.type = bus, .n_modules = n_modules, .modules = host.modules
	};
	host.now_us = SECONDS;
	host.mode = 1;
	host.speed_hz = bus == BUS_SPI ? 4000000 : 2000000;
	for (size_t i = 0; i < n_modules; i++) {
		struct sim_board *board = &host.boards[i];

		host.modules[i] = (struct module_config){ .n_cells = n_cells, .channels = BIT(n_cells) - 1 };
		*board = (struct sim_board){
			.config = &host.modules[i], .stack_v = 3.7 * n_cells, .die_c = 25, .bleed_ohm = 33
		};
		for (size_t cell = 0; cell < n_cells; cell++)
			board->channel_v[cell] = 3.7;
		for (size_t pin = 0; pin < 7; pin++)
			board->pin_ratio[pin] = 0.5;
	}
	assert_int_equal(mc3377xc_model.create(&host.chain, host.boards, host.now_us, &host.chips), 0);
}

void start(const char *chip, enum bus_type bus, size_t n_modules)
{
	power_up(chip, bus, n_modules);
	for (unsigned cid = 1; cid <= n_modules; cid++) {
		put_at(0, 0x01, cid);
		put_at(cid, 0x04, 0x00f0);
		put_at(cid, 0x27, 0x0440);
		put_at(cid, 0x24, 0);
	}
}

void start_on_spi(void)
{
	start("mc33772c", BUS_SPI, 1);
}

void pass(uint64_t duration_us)
{
	host.now_us += duration_us;
	mc3377xc_model.advance(host.chips, host.now_us);
}

/* By long division with FF in front, as table 22 has it. */
static uint64_t with_crc(uint64_t bits)
{
	uint64_t rest = UINT64_C(0xff) << 48 | (bits & ~UINT64_C(0xff));

	for (int bit = 55; bit >= 8; bit--)
		if (rest >> bit & 1)
			rest ^= UINT64_C(0x12f) << (bit - 8);
	return (bits & ~UINT64_C(0xff)) | rest;
}

uint64_t frame(unsigned command, unsigned cid, unsigned address, unsigned data)
{
	return with_crc((uint64_t)data << 32 | address << 24 | cid << 16 | command << 8);
}

static uint64_t exchange(const uint8_t *tx, size_t size, uint16_t hold_us)
{
	uint8_t rx[6 * ARRAY_SIZE(host.answers)];
	struct spi_frame sent = { .tx = tx, .rx = rx, .size = size, .speed_hz = host.speed_hz, .hold_us = hold_us };
	struct sim_reply reply = { .data = rx, .capacity = sizeof(rx) };

	if (host.chain.bus.type == BUS_SPI) {
		mc3377xc_model.spi(host.chips, host.mode, &sent, host.now_us);
		reply.size = size;
	} else {
		mc3377xc_model.tpl(host.chips, &sent, host.now_us, &reply);
	}
	host.now_us = MAX(host.now_us + size * 8 * SECONDS / host.speed_hz + hold_us, reply.end_us);

	memset(host.answers, 0, sizeof(host.answers));
	host.n_answers = reply.size / 6;
	for (size_t i = 0; i < reply.size; i++)
		host.answers[i / 6] = host.answers[i / 6] << 8 | rx[i];
	return host.answers[0];
}

uint64_t transmit(uint64_t bits)
{
	uint8_t tx[6];

	for (size_t i = 0; i < sizeof(tx); i++)
		tx[i] = (uint8_t)(bits >> (40 - 8 * i));
	return exchange(tx, sizeof(tx), 0);
}

void pulse(uint16_t low_us)
{
	exchange(NULL, 0, low_us);
}

void put_at(unsigned cid, unsigned address, unsigned data)
{
	transmit(frame(WRITE, cid, address, data));
}

int get_at(unsigned cid, unsigned address)
{
	uint64_t answer = transmit(frame(READ, cid, address, 1));

	if (host.chain.bus.type == BUS_SPI)
		answer = transmit(frame(NOP, cid, 0, 0));
	if (answer != with_crc(answer) || (answer >> 16 & 0xffff) != (0x8000 | address << 8 | cid))
		return -1;
	return (int)(answer >> 32);
}

void put(unsigned address, unsigned data)
{
	put_at(1, address, data);
}

int get(unsigned address)
{
	return get_at(1, address);
}

void convert(void)
{
	put(0x06, 0x0c3f);
	pass(550);
}

void diagnose(unsigned sys_diag)
{
	put(0x03, 0x1240);
	put(0x05, sys_diag);
	pass(5 * MS);
	convert();
}

void defect(const char *name, unsigned where)
{
	assert_int_equal(mc3377xc_model.set_defect(host.chips, 0, name, where, true), 0);
}

unsigned peek(size_t module, unsigned address)
{
	return mc3377xc_model.peek(host.chips, module, address);
}

bool fault_pin(void)
{
	return mc3377xc_model.alert_pin_high(host.chips);
}

double volts(unsigned address)
{
	int value = get(address);

	assert_in_range(value, 0x8000, 0xffff);
	return (value & 0x7fff) * 152.58789e-6;
}

int32_t current_code(void)
{
	int32_t code = (get(0x30) & 0x7fff) << 4;

	code |= get(0x31) & 0xf;
	return code >= 0x40000 ? code - 0x80000 : code;
}

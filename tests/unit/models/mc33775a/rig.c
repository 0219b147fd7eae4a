#include "rig.h"

#include <stdlib.h>
#include <string.h>

struct rig rig;

void rig_create(enum bus_type bus, size_t n_modules)
{
	static const struct afe_option options[] = { { .key = "vaux_v" } };
	static const struct afe_chip chip = { .name = "mc33775a", .options = options, .n_options = 1 };

	rig = (struct rig){
		.module = { .n_cells = 14, .channels = 0x3fff },
		.chain = { .chip = &chip, .bus.type = bus, .n_modules = n_modules, .options = { 3.0 } },
		.spi_mode = 1,
	};
	for (struct sim_board *board = rig.boards; board < rig.boards + n_modules; board++) {
		*board = (struct sim_board){ .config = &rig.module, .stack_v = 51.8, .die_c = 30, .bleed_ohm = 37 };
		for (size_t i = 0; i < 14; i++) {
			board->channel_v[i] = 3.7;
			board->pin_ratio[i % 8] = 0.5;
		}
	}
	assert_int_equal(mc33775a_model.create(&rig.chain, rig.boards, 0, &rig.chips), 0);
}

void rig_enumerate(size_t n_modules)
{
	rig_create(BUS_TPL, n_modules);
	for (unsigned device = 1; device <= n_modules; device++) {
		assert_int_equal(read_from(device, 0x0001), -1);
		wait_ms(3);
		write_to(0, 0x0001, 0x0240 + device);
		write_to(device, 0x0002, 0x00ff);
	}
}

int rig_measure(void **state UNUSED)
{
	rig_enumerate(1);
	send_hex("87F0 1408 3FFF F28D");
	SET(0x1809, 0x009f);
	SET(0x1c09, 0x008f);
	send_hex("87F0 1400 0191 39A3");
	wait_ms(6);
	return 0;
}

int rig_destroy(void **state UNUSED)
{
	const char *rule = NULL;
	unsigned counted = mc33775a_model.violations(rig.chips, &rule);

	mc33775a_model.destroy(rig.chips);
	if (counted == rig.allowed_violations)
		return 0;
	print_error("%u violations instead of %u: %s\n", counted, rig.allowed_violations, rule ? rule : "");
	return -1;
}

void wait_us(uint64_t duration_us)
{
	rig.now_us += duration_us;
	mc33775a_model.advance(rig.chips, rig.now_us);
}

void wait_ms(uint64_t duration_ms)
{
	wait_us(duration_ms * 1000);
}

void stay_s(unsigned duration_s)
{
	while (duration_s-- > 0) {
		wait_us(1000000 - 32);
		send_hex("0410 0000 0000 D325");
	}
}

static void send_bytes(const uint8_t *bytes, size_t size)
{
	struct spi_frame frame = { .tx = bytes, .rx = rig.reply, .size = size, .speed_hz = 2000000 };
	struct sim_reply reply = { .data = rig.reply, .capacity = sizeof(rig.reply), .end_us = rig.now_us + 4 * size };

	if (rig.chain.bus.type == BUS_SPI) {
		mc33775a_model.spi(rig.chips, rig.spi_mode, &frame, rig.now_us);
		reply.size = size;
	} else {
		mc33775a_model.tpl(rig.chips, &frame, rig.now_us, &reply);
	}
	rig.reply_size = reply.size;
	rig.reply_us = reply.end_us - rig.now_us;
	rig.now_us = reply.end_us;
}

static size_t from_hex(const char *hex, uint8_t bytes[16])
{
	size_t size = 0;

	for (char *end; *hex; hex = end) {
		unsigned long word = strtoul(hex, &end, 16);

		bytes[size++] = (uint8_t)(word >> 8);
		bytes[size++] = (uint8_t)word;
	}
	return size;
}

void send_hex(const char *hex)
{
	uint8_t bytes[16];

	send_bytes(bytes, from_hex(hex, bytes));
}

void assert_reply(const char *hex)
{
	uint8_t bytes[16];
	size_t size = from_hex(hex, bytes);

	assert_true(rig.reply_size >= size);
	assert_memory_equal(rig.reply, bytes, size);
}

unsigned reply_word(size_t index)
{
	assert_true(2 * index < rig.reply_size);
	return rig.reply[2 * index] * 256U + rig.reply[2 * index + 1];
}

/* By long division. */
void send_words(unsigned head, unsigned data_head, unsigned data)
{
	uint64_t frame = (uint64_t)head << 48 | (uint64_t)data_head << 32 | (uint64_t)data << 16, rest = frame;
	uint8_t bytes[8];

	for (int shift = 47; shift >= 0; shift--)
		if (rest >> (shift + 16))
			rest ^= UINT64_C(0x13d65) << shift;
	for (int i = 0; i < 8; i++)
		bytes[i] = (uint8_t)((frame | rest) >> (56 - 8 * i));
	send_bytes(bytes, sizeof(bytes));
}

void write_to(unsigned device, unsigned address, unsigned value)
{
	send_words(0x8400 | device << 4, address, value);
}

int read_from(unsigned device, unsigned address)
{
	send_words(0x4400 | device << 4, address, 0);
	return rig.reply_size > 0 ? (int)reply_word(2) : -1;
}

void inject(const char *defect, unsigned where)
{
	assert_int_equal(mc33775a_model.set_defect(rig.chips, 0, defect, where, true), 0);
}

int main(void)
{
	return test_frames() + test_results() + test_controls() > 0;
}

#include "host.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const uint8_t manchester[16] = { 0xaa, 0xa9, 0xa6, 0xa5, 0x9a, 0x99, 0x96, 0x95,
					0x6a, 0x69, 0x66, 0x65, 0x5a, 0x59, 0x56, 0x55 };

int host_setup(void **state)
{
	*state = calloc(1, sizeof(struct host));
	return !*state;
}

static void power_down(struct host *host)
{
	const char *first;

	if (!host->chips)
		return;

	unsigned count = max17852_model.violations(host->chips, &first);

	max17852_model.destroy(host->chips);
	host->chips = NULL;
	if (count != host->expected_violations)
		fail_msg("%u violations, the first: %s", count, first ? first : "none");
	host->expected_violations = 0;
}

int host_teardown(void **state)
{
	power_down(*state);
	free(*state);
	return 0;
}

void power_up(struct host *host, enum bus_type link, size_t n_devices)
{
	power_down(host);
	host->config.bus.type = link;
	host->config.n_modules = n_devices;
	host->module.channels = 0x3fff;
	host->baud = 2000000;
	for (size_t i = 0; i < n_devices; i++) {
		host->boards[i] = (struct sim_board){ .config = &host->module,
						      .bleed_ohm = 36,
						      .stack_v = 50.4,
						      .die_c = 25,
						      .pin_ratio = { 0.5, 0.5, 0.5, 0.5 } };
		for (size_t channel = 0; channel < 14; channel++)
			host->boards[i].channel_v[channel] = 3.6;
	}
	assert_int_equal(max17852_model.create(&host->config, host->boards, host->now_us, &host->chips), 0);
}

struct host *spi_device(void **state)
{
	power_up(*state, BUS_SPI, 1);
	set(*state, 0x02, 0);
	set(*state, 0x16, 0);
	set(*state, 0x64, 0x3fff);
	return *state;
}

void wait_us(struct host *host, uint64_t duration_us)
{
	host->now_us += duration_us;
	max17852_model.advance(host->chips, host->now_us);
}

void defect(struct host *host, size_t module, const char *name, unsigned where)
{
	assert_int_equal(max17852_model.set_defect(host->chips, module, name, where, true), 0);
}

uint16_t peek(struct host *host, size_t module, unsigned address)
{
	return max17852_model.peek(host->chips, module, address);
}

static size_t parse(const char *text, uint8_t *bytes)
{
	size_t size = 0;
	uint8_t pec = 0;

	for (size_t at = 0; at < strlen(text); at += 3) {
		bytes[size] = text[at] == 'P' ? pec : strtoul(text + at, NULL, 16);
		pec ^= bytes[size++];
		for (int bit = 0; bit < 8; bit++)
			pec = pec & 1 ? pec >> 1 ^ 0xb2 : pec >> 1;
	}
	return size;
}

static const char *format(char *text, const uint8_t *bytes, size_t size)
{
	for (size_t i = 0; i < size; i++)
		sprintf(text + 3 * i, "%02X ", bytes[i]);
	text[size > 0 ? 3 * size - 1 : 0] = 0;
	return text;
}

const char *with_pec(const char *bytes)
{
	static char text[3 * MESSAGE_SIZE];
	uint8_t parsed[MESSAGE_SIZE];

	return format(text, parsed, parse(bytes, parsed));
}

static const struct sim_reply *send_characters(struct host *host, const uint8_t *characters, size_t size)
{
	for (size_t i = 0; i < 2; i++)
		host->replies[i] = (struct sim_reply){ .data = host->received[i], .capacity = MESSAGE_SIZE };
	max17852_model.uart(host->chips, host->port, host->baud, characters, size, host->now_us, host->replies);
	host->now_us += size * 12000000 / host->baud;
	return &host->replies[host->replies[1].size > 0];
}

const char *tty(struct host *host, const char *characters)
{
	uint8_t parsed[MESSAGE_SIZE];
	const struct sim_reply *reply = send_characters(host, parsed, parse(characters, parsed));

	return format(host->text, reply->data, reply->size);
}

static unsigned nibble_of(uint8_t character)
{
	const uint8_t *found = memchr(manchester, character, sizeof(manchester));

	assert_non_null(found);
	return found - manchester;
}

const char *packet(struct host *host, const char *bytes)
{
	uint8_t parsed[MESSAGE_SIZE], characters[MESSAGE_SIZE] = { 0x15 };
	size_t size = parse(bytes, parsed);

	for (size_t i = 0; i < size; i++) {
		characters[1 + 2 * i] = manchester[parsed[i] & 15];
		characters[2 + 2 * i] = manchester[parsed[i] >> 4];
	}
	characters[1 + 2 * size] = 0x54;

	const struct sim_reply *reply = send_characters(host, characters, 2 * size + 2);

	if (reply->size != 2 * size + 2 || reply->data[0] != 0x15 || reply->data[reply->size - 1] != 0x54)
		return "";
	for (size_t i = 0; i < size; i++)
		parsed[i] = nibble_of(reply->data[1 + 2 * i]) | nibble_of(reply->data[2 + 2 * i]) << 4;
	return format(host->text, parsed, size);
}

static const uint8_t *transfer(struct host *host, const uint8_t *bytes, size_t size)
{
	struct spi_frame frame = { .tx = bytes, .rx = host->received[0], .size = size, .speed_hz = 4000000 };

	max17852_model.spi(host->chips, 0, &frame, host->now_us);
	host->now_us += 2 * size;
	return frame.rx;
}

const char *spi(struct host *host, const char *bytes)
{
	uint8_t parsed[MESSAGE_SIZE] = { 0 };
	size_t size = parse(bytes, parsed);

	return format(host->text, transfer(host, parsed, size), size);
}

unsigned wake(struct host *host)
{
	for (unsigned count = 1; count <= 70; count++)
		if (*tty(host, "15")) {
			tty(host, "54");
			return count;
		}
	return 0;
}

void start_chain(struct host *host, size_t n_devices)
{
	power_up(host, BUS_UART, n_devices);
	assert_int_equal(wake(host), 2 * n_devices + 1);
	packet(host, "57 00 00");
	packet(host, "02 14 00 03 PP");
	packet(host, "02 03 00 00 PP 00");
	packet(host, "02 02 00 00 PP 00");
	packet(host, "02 19 FE 3F PP 00"); /* masks the single-ended flag */
}

static unsigned crc3(unsigned value)
{
	unsigned crc = 0;

	for (int bit = 15; bit >= 0; bit--)
		crc = (crc << 1 & 7) ^ ((crc >> 2 ^ (value >> bit & 1)) ? 3 : 0);
	return crc;
}

static unsigned exchange(struct host *host, unsigned reads, unsigned address, unsigned value)
{
	uint32_t command = reads << 8 | address;
	uint32_t word = command << 23 | crc3(command) << 20 | value << 4 | reads << 3 | crc3(value);
	const uint8_t *reply = transfer(host, (uint8_t[]){ word >> 24, word >> 16, word >> 8, word }, 4);

	return (reply[1] & 15) << 12 | reply[2] << 4 | reply[3] >> 4;
}

void set(struct host *host, unsigned address, unsigned value)
{
	exchange(host, 0, address, value);
}

unsigned get(struct host *host, unsigned address)
{
	return exchange(host, 1, address, 0);
}

void scan(struct host *host, unsigned control)
{
	set(host, 0x66, control);
	wait_us(host, 100);
	set(host, 0x66, control | 1);
	wait_us(host, 10000);
}

#include "afe/max17852/frame.h"

#include <errno.h>
#include <string.h>

/* Table 44, "Battery Management Protocol Command Byte Encoding". */
static const uint8_t command_bytes[] = {
	[OP_WRITE_ALL] = 0x02,	 [OP_WRITE_DEVICE] = 0x04, [OP_READ_ALL] = 0x03,
	[OP_READ_DEVICE] = 0x05, [OP_READ_BLOCK] = 0x06,   [OP_ALERT_PACKET] = 0x21,
	[OP_HELLO_ALL] = 0x57,	 [OP_UP_HOST] = 0x08,	   [OP_DOWN_HOST] = 0x09,
};
#define COMMAND_ARGUMENT GENMASK(7, 3)

#define PEC_REFLECTED 0xB2
#define DATA_CHECK_PEC_ERROR BIT(7)
#define ALERT_WORDS 3
/* Never zero: a read that nobody answers would then come back with a right PEC. */
#define FILL_WORD 0xD3C2

/* "SPI Transactions". */
#define CRC3_POLYNOMIAL 0xBU
#define MOSI_READ BIT(31)
#define MOSI_ADDRESS GENMASK(30, 23)
#define MOSI_HEAD GENMASK(31, 23)
#define MOSI_HEAD_CRC GENMASK(22, 20)
#define SPI_DATA GENMASK(19, 4)
#define SPI_READ_AGAIN BIT(3)
#define SPI_DATA_CRC GENMASK(2, 0)
#define MISO_STATUS GENMASK(31, 27)
#define MISO_REJECTED GENMASK(31, 29)
#define MISO_STATUS_CRC GENMASK(26, 24)
#define MISO_READ_MARKS (GENMASK(23, 20) | SPI_READ_AGAIN)
#define MISO_ECHO GENMASK(23, 0)

uint8_t max17852_pec(const uint8_t *data, size_t size)
{
	unsigned crc = 0;

	for (size_t i = 0; i < size; i++) {
		crc ^= data[i];
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? PEC_REFLECTED : 0);
	}
	return (uint8_t)crc;
}

static size_t put_word(uint8_t *packet, size_t at, unsigned word)
{
	packet[at] = (uint8_t)word;
	packet[at + 1] = (uint8_t)(word >> 8);
	return at + 2;
}

/* What a reply repeats unchanged. */
static size_t put_head(const struct max17852_op *op, uint8_t *packet)
{
	size_t size = 1;

	packet[0] = command_bytes[op->kind];
	if (op->kind == OP_ALERT_PACKET)
		return size;
	if (op->kind == OP_WRITE_DEVICE || op->kind == OP_READ_DEVICE)
		packet[0] |= FIELD_PREP(COMMAND_ARGUMENT, op->device);
	if (op->kind == OP_READ_BLOCK) {
		packet[0] |= FIELD_PREP(COMMAND_ARGUMENT, op->count);
		packet[size++] = op->device;
	}
	packet[size++] = op->address;
	return op->kind <= OP_WRITE_DEVICE ? put_word(packet, size, op->value) : size;
}

static size_t words_of(const struct max17852_op *op)
{
	if (op->kind == OP_READ_ALL || op->kind == OP_READ_BLOCK)
		return op->count;
	return op->kind == OP_ALERT_PACKET ? ALERT_WORDS : op->kind == OP_READ_DEVICE;
}

size_t max17852_packet_build(const struct max17852_op *op, uint8_t alive, uint8_t packet[LONGEST_PACKET])
{
	size_t size = put_head(op, packet), n_words = words_of(op);

	if (op->kind >= OP_HELLO_ALL) {
		packet[size] = (uint8_t)op->value;
		return size + 1;
	}

	size_t n_zeros = op->kind == OP_ALERT_PACKET ? 2 * n_words : n_words > 0;

	memset(packet + size, 0, n_zeros);
	size += n_zeros;
	packet[size] = max17852_pec(packet, size);
	size++;
	if (op->kind == OP_ALERT_PACKET)
		return size;

	packet[size++] = alive;
	while (n_words--)
		size = put_word(packet, size, FILL_WORD);
	return size;
}

int max17852_packet_parse(const struct max17852_op *op, uint8_t alive, const uint8_t *packet, size_t size,
			  struct max17852_reply *reply)
{
	uint8_t head[4];
	bool counted = op->kind != OP_ALERT_PACKET;
	size_t head_size = put_head(op, head), n_words = words_of(op);
	bool has_data_check = counted && n_words > 0;
	size_t pec_at = head_size + 2 * n_words + has_data_check;

	if (size != pec_at + 1 + counted || memcmp(packet, head, head_size) != 0 ||
	    max17852_pec(packet, pec_at) != packet[pec_at])
		return -EBADMSG;
	if (has_data_check && (packet[pec_at - 1] & DATA_CHECK_PEC_ERROR))
		return -EBADMSG;

	uint8_t steps = (uint8_t)(packet[size - 1] - alive);
	unsigned expected = op->kind == OP_WRITE_ALL || op->kind == OP_READ_ALL ? op->count : 1;

	if (counted && (expected ? steps != expected : steps == 0 || steps > MAX_DEVICES))
		return -EBADMSG;

	reply->steps = steps;
	reply->n_words = (uint8_t)n_words;
	for (size_t i = 0; i < n_words; i++)
		reply->words[i] = (uint16_t)(packet[head_size + 2 * i] | packet[head_size + 2 * i + 1] << 8);
	return 0;
}

/* Table 41, "Data Character Description": each bit is followed by its complement. */
static const uint8_t manchester[16] = { 0xAA, 0xA9, 0xA6, 0xA5, 0x9A, 0x99, 0x96, 0x95,
					0x6A, 0x69, 0x66, 0x65, 0x5A, 0x59, 0x56, 0x55 };

size_t max17852_encode(const uint8_t *packet, size_t size, uint8_t *characters)
{
	size_t n = 0;

	characters[n++] = UART_PREAMBLE;
	for (size_t i = 0; i < size; i++) {
		characters[n++] = manchester[packet[i] & 0xF];
		characters[n++] = manchester[packet[i] >> 4];
	}
	characters[n++] = UART_STOP;
	return n;
}

int max17852_decode(struct max17852_decoder *decoder, uint8_t character)
{
	if (character == UART_PREAMBLE) {
		decoder->open = true;
		decoder->n_nibbles = 0;
		return 0;
	}
	if (!decoder->open)
		return 0;

	size_t size = decoder->n_nibbles / 2;
	bool high = decoder->n_nibbles % 2;
	unsigned nibble = (character & 1) | (character >> 1 & 2) | (character >> 2 & 4) | (character >> 3 & 8);

	if (manchester[nibble] != character || size == LONGEST_PACKET) {
		decoder->open = false;
		return character == UART_STOP && !high ? (int)size : -EBADMSG;
	}
	decoder->packet[size] = (uint8_t)(high ? decoder->packet[size] | nibble << 4 : nibble);
	decoder->n_nibbles++;
	return 0;
}

static unsigned crc3(unsigned value)
{
	value <<= 3;
	for (int shift = 15; shift >= 0; shift--)
		if (value & BIT(shift + 3))
			value ^= CRC3_POLYNOMIAL << shift;
	return value;
}

void max17852_spi_build(const struct max17852_op *op, uint8_t frame[SPI_FRAME_SIZE])
{
	uint32_t word = FIELD_PREP(MOSI_ADDRESS, op->address);

	word |= op->kind == OP_READ_DEVICE ? MOSI_READ | SPI_READ_AGAIN : FIELD_PREP(SPI_DATA, op->value);
	word |= FIELD_PREP(MOSI_HEAD_CRC, crc3(FIELD_GET(MOSI_HEAD, word))) | crc3(FIELD_GET(SPI_DATA, word));
	for (int i = 0; i < SPI_FRAME_SIZE; i++)
		frame[i] = (uint8_t)(word >> (24 - 8 * i));
}

int max17852_spi_parse(const struct max17852_op *op, const uint8_t frame[SPI_FRAME_SIZE], uint16_t *value,
		       bool *rejected)
{
	uint32_t word = (uint32_t)frame[0] << 24 | (uint32_t)frame[1] << 16 | (uint32_t)frame[2] << 8 | frame[3];
	unsigned data = FIELD_GET(SPI_DATA, word);
	/* A line that stays low passes every CRC, and only the marks or the echo give it away. */
	bool intact = op->kind == OP_READ_DEVICE
			      ? (word & MISO_READ_MARKS) == MISO_READ_MARKS && crc3(data) == (word & SPI_DATA_CRC)
			      : (word & MISO_ECHO) == ((uint32_t)op->address << 16 | op->value);

	if (!intact || crc3(FIELD_GET(MISO_STATUS, word)) != FIELD_GET(MISO_STATUS_CRC, word))
		return -EBADMSG;

	*value = (uint16_t)data;
	*rejected = word & MISO_REJECTED;
	return 0;
}

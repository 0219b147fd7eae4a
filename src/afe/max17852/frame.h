/* The UART packets and SPI frames of the MAX17852, as pure functions of bytes. */
#pragma once

#include "afe/max17852/registers.h"

#define UART_PREAMBLE 0x15
#define UART_STOP 0x54
#define LONGEST_PACKET (5 + 2 * MAX_DEVICES)
#define SPI_FRAME_SIZE 4

enum max17852_op_kind {
	OP_WRITE_ALL,
	OP_WRITE_DEVICE,
	OP_READ_ALL,
	OP_READ_DEVICE,
	OP_READ_BLOCK,
	OP_ALERT_PACKET,
	OP_HELLO_ALL,
	OP_UP_HOST,
	OP_DOWN_HOST,
	OP_PAUSE, /* no packet */
};

struct max17852_op {
	uint8_t kind, device, address;
	uint8_t count;	/* devices that a broadcast must reach, 0 for any number; or the registers of a block */
	uint32_t value; /* to write; the first address of HELLOALL; microseconds of a pause */
};

struct max17852_reply {
	uint16_t words[MAX_DEVICES]; /* in the order of arrival */
	uint8_t n_words;
	uint8_t steps; /* of the alive counter */
};

uint8_t max17852_pec(const uint8_t *data, size_t size);

/* Packets are what lies between preamble and stop. Returns the size, which the reply has too. */
size_t max17852_packet_build(const struct max17852_op *op, uint8_t alive, uint8_t packet[LONGEST_PACKET]);
/* -EBADMSG unless this is the intact answer to that very request. */
int max17852_packet_parse(const struct max17852_op *op, uint8_t alive, const uint8_t *packet, size_t size,
			  struct max17852_reply *reply);

static inline size_t max17852_characters(size_t packet_size)
{
	return 2 * packet_size + 2;
}

/* Adds preamble, Manchester code and stop. Returns the number of characters. */
size_t max17852_encode(const uint8_t *packet, size_t size, uint8_t *characters);

/* Gathers packets from characters that come in any pieces. It starts zeroed. */
struct max17852_decoder {
	uint8_t packet[LONGEST_PACKET];
	size_t n_nibbles;
	bool open;
};

/* The packet's size once a stop has completed one, -EBADMSG if the character spoilt one, else 0. */
int max17852_decode(struct max17852_decoder *decoder, uint8_t character);

void max17852_spi_build(const struct max17852_op *op, uint8_t frame[SPI_FRAME_SIZE]);
/* -EBADMSG for a spoilt answer. `rejected` says that the chip has dropped some earlier frame. */
int max17852_spi_parse(const struct max17852_op *op, const uint8_t frame[SPI_FRAME_SIZE], uint16_t *value,
		       bool *rejected);

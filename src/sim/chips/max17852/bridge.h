/* The MAX17841B between the host's SPI and the chain. */
#pragma once

#include "sim/model.h"

#define BRIDGE_QUEUES 4
#define BRIDGE_QUEUE_SIZE 7 /* a length and six bytes */
#define BRIDGE_BUFFER_SIZE 62
#define BRIDGE_LONGEST_BURST 512 /* 255 bytes, framed */
#define BRIDGE_IN_FLIGHT 1024

/* By half the address. */
enum bridge_register {
	RX_STATUS,
	TX_STATUS,
	RX_ENABLE,
	TX_ENABLE,
	RX_FLAGS,
	TX_FLAGS,
	CONFIGURATION_1,
	CONFIGURATION_2,
	CONFIGURATION_3,
	BRIDGE_FMEA,
	BRIDGE_MODEL,
	BRIDGE_VERSION,
	RX_BYTE,
	RX_SPACE,
	N_BRIDGE_REGISTERS
};

/* As in RX_Byte. A stop character takes a place in the buffer, as a message's last byte. */
enum { BYTE_LAST = BIT(0), BYTE_ERROR = BIT(1), BYTE_FIRST = BIT(2) };

struct bridge {
	uint8_t reg[N_BRIDGE_REGISTERS];
	uint64_t now_us;

	uint8_t queues[BRIDGE_QUEUES][BRIDGE_QUEUE_SIZE];
	unsigned next_queue, n_pending;
	bool tx_overflow, stop_due;
	uint64_t line_free_us;

	/* Characters on their way back. */
	struct {
		uint8_t character;
		uint64_t arrives_us;
	} in_flight[BRIDGE_IN_FLIGHT];
	size_t first_in_flight, n_in_flight;

	struct bridge_byte {
		uint8_t value, flags;
	} buffer[BRIDGE_BUFFER_SIZE];
	size_t n_buffered;
	bool receiving, rx_overflow;
	bool reading; /* the host has begun the oldest message */
	size_t n_nibbles;
	struct bridge_byte partial;
};

/* bridge.c */
void maxsim_bridge_reset(struct bridge *bridge, uint64_t now_us);
void maxsim_bridge_clear_queue(uint8_t *queue);
/* Brings the status registers up to date, and latches the interrupt flags. */
void maxsim_bridge_update_status(struct bridge *bridge);
void maxsim_bridge_spi(struct sim_chips *chain, uint8_t mode, const struct spi_frame *frame, uint64_t now_us);

/* bridge_line.c */
void maxsim_bridge_run(struct sim_chips *chain, uint64_t until_us);

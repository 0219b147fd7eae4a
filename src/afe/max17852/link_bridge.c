/* A chain behind the MAX17841B, which does the framing and the keep-alive. PEC and alive counter stay with the host. */
#include <string.h>

#include "afe/max17852/assumptions.h"
#include "afe/max17852/chip.h"
#include "afe/max17852/link.h"

#define CLEAR_TRANSMIT_BUFFER 0x20
#define CLEAR_RECEIVE_BUFFER 0xE0
#define WRITE_LOAD_QUEUE 0xC0
#define READ_LOAD_QUEUE 0xC1
#define SEND_LOAD_QUEUE 0xB0
#define READ_NEXT_MESSAGE 0x93
#define QUEUE_BYTES 6 /* the bridge makes up the fill bytes behind them */

/* A register is written at its even address, and read at the next. */
#define READ_RX_STATUS 0x01
#define WRITE_RX_INTERRUPT_ENABLE 0x04
#define WRITE_RX_FLAGS 0x08
#define READ_RX_FLAGS 0x09
#define RX_ERROR BIT(7)
#define RX_BUSY BIT(5)
#define RX_OVERFLOW BIT(3)
#define RX_STOP BIT(1)
#define WRITE_CONFIGURATION_1 0x0C
#define SINGLE_ENDED BIT(7)
#define BAUD_RATE GENMASK(6, 5)
#define WRITE_CONFIGURATION_2 0x0E
#define SEND_PREAMBLES BIT(5)
#define SEND_QUEUES BIT(4)
#define WRITE_CONFIGURATION_3 0x10
#define KEEP_ALIVE_160_US 0x05
#define KEEP_ALIVE_OFF 0x0F
#define READ_FMEA 0x13
#define READ_MODEL 0x15
#define READ_VERSION 0x17
#define MODEL_MAX17841 0x84

#define START_UP_US 2000
#define CLEAR_GAP_US 12
#define POLL_US 50
#define WAKE_POLL_US 500
#define REPLY_TIMEOUT_US 2000
/* A keep-alive character closes a message that was cut short. */
#define CLOSE_MESSAGE_US 400

static int put(struct max17852_link *link, uint8_t command, unsigned value)
{
	uint8_t tx[] = { command, (uint8_t)value };

	return link->spi->transfer(link->spi, &(struct spi_frame){ tx, NULL, sizeof(tx) }, 1);
}

/* Returns the register. */
static int get(struct max17852_link *link, uint8_t command)
{
	uint8_t tx[] = { command, 0 }, rx[sizeof(tx)];
	int r = link->spi->transfer(link->spi, &(struct spi_frame){ tx, rx, sizeof(tx) }, 1);

	return r < 0 ? r : rx[1];
}

static int clear_buffers(struct max17852_link *link)
{
	static const uint8_t transmit = CLEAR_TRANSMIT_BUFFER, receive = CLEAR_RECEIVE_BUFFER;
	static const uint8_t flags[] = { WRITE_RX_FLAGS, 0 };
	static const struct spi_frame frames[] = {
		{ &transmit, NULL, 1, .gap_us = CLEAR_GAP_US },
		{ &receive, NULL, 1, .gap_us = CLEAR_GAP_US },
		{ flags, NULL, sizeof(flags) },
	};

	clock_sleep_us(link->context->clock, max17852_round_trip_us(link, 0) + CLOSE_MESSAGE_US);
	link->unclean = false;
	return link->spi->transfer(link->spi, frames, ARRAY_SIZE(frames));
}

static int wait_for(struct max17852_link *link, unsigned status_bits, uint64_t timeout_us, uint64_t poll_us)
{
	struct clock *clock = link->context->clock;
	uint64_t until_us = clock_now_us(clock) + timeout_us;

	for (;;) {
		bool last = clock_now_us(clock) >= until_us;
		int status = get(link, READ_RX_STATUS);

		if (status < 0 || (status & status_bits))
			return MIN(status, 0);
		if (last)
			return -ETIMEDOUT;
		clock_sleep_us(clock, poll_us);
	}
}

/* Returns the packet's size, once its answer is due. */
static int send_packet(struct max17852_link *link, const struct max17852_op *op)
{
	static const uint8_t release = SEND_LOAD_QUEUE, read[2 + QUEUE_BYTES] = { READ_LOAD_QUEUE };
	uint8_t load[2 + LONGEST_PACKET] = { WRITE_LOAD_QUEUE }, loaded[sizeof(read)];
	size_t size = max17852_packet_build(op, link->alive++, load + 2), n_bytes = 2 + MIN(size, QUEUE_BYTES);
	const struct spi_frame frames[] = { { load, NULL, n_bytes }, { read, loaded, n_bytes } };

	load[1] = (uint8_t)size;

	int r = link->spi->transfer(link->spi, frames, ARRAY_SIZE(frames));

	/* SPI has no checksum here, and a load that went astray would send an old packet with its good PEC. */
	if (r >= 0 && memcmp(load + 1, loaded + 1, n_bytes - 1) != 0)
		return -EBADMSG;
	if (r >= 0)
		r = link->spi->transfer(link->spi, &(struct spi_frame){ &release, NULL, 1 }, 1);
	clock_sleep_us(link->context->clock, max17852_round_trip_us(link, max17852_characters(size)));
	return r < 0 ? r : (int)size;
}

static int exchange_packet(struct max17852_link *link, const struct max17852_op *op)
{
	static const uint8_t read[1 + LONGEST_PACKET] = { READ_NEXT_MESSAGE }, ask_flags[] = { READ_RX_FLAGS, 0 };
	uint8_t answer[sizeof(read)], flags[sizeof(ask_flags)], alive = link->alive;
	int size = send_packet(link, op);
	int r = size < 0 ? size : wait_for(link, RX_STOP, REPLY_TIMEOUT_US, POLL_US);

	if (r < 0)
		return r;

	const struct spi_frame frames[] = { { read, answer, 1 + (size_t)size }, { ask_flags, flags, sizeof(flags) } };

	r = link->spi->transfer(link->spi, frames, ARRAY_SIZE(frames));
	if (r < 0)
		return r;
	if (flags[1] & (RX_ERROR | RX_OVERFLOW))
		return -EBADMSG;
	return max17852_link_accept(link, op, alive, answer + 1, (size_t)size);
}

static int exchange(struct max17852_link *link, const struct max17852_op *ops, size_t n_ops)
{
	int r = link->unclean ? clear_buffers(link) : 0;

	for (const struct max17852_op *op = ops; r >= 0 && op < ops + n_ops; op++) {
		if (op->kind == OP_PAUSE)
			clock_sleep_us(link->context->clock, op->value);
		else
			r = exchange_packet(link, op);
	}
	return r;
}

static int send_blind(struct max17852_link *link, const struct max17852_op *op)
{
	int r = send_packet(link, op);

	if (r == -EBADMSG)
		r = send_packet(link, op);
	return r < 0 ? r : clear_buffers(link);
}

static int find_bridge(struct max17852_link *link)
{
	for (int tries = 3; tries; tries--) {
		int model = get(link, READ_MODEL);

		if (model < 0 || model == MODEL_MAX17841)
			return MIN(model, 0);
		clock_sleep_us(link->context->clock, START_UP_US);
	}
	return -ENXIO;
}

/* The bridge may have been reset too, so it is set up each time. */
static int wake(struct max17852_link *link, uint64_t longest_us)
{
	const struct chain_config *chain = link->context->chain;
	const uint8_t settings[][2] = {
		{ WRITE_CONFIGURATION_1,
		  FIELD_PREP(BAUD_RATE, 1 + chain->bus.baud / 1000000) |
			  (max17852_option(chain, OPTION_BRIDGE_SINGLE_ENDED) ? SINGLE_ENDED : 0) },
		{ WRITE_CONFIGURATION_3, KEEP_ALIVE_160_US },
		{ WRITE_RX_INTERRUPT_ENABLE, RX_ERROR | RX_OVERFLOW },
	};
	int r = find_bridge(link);

	for (size_t i = 0; r >= 0 && i < ARRAY_SIZE(settings); i++)
		r = put(link, settings[i][0], settings[i][1]);
	if (r >= 0)
		r = clear_buffers(link);
	if (r >= 0)
		r = put(link, WRITE_CONFIGURATION_2, SEND_PREAMBLES | SEND_QUEUES);
	if (r < 0)
		return r;

	/* A keep-alive can look like a returned preamble, so there are always enough for the baud rate. */
	clock_sleep_us(link->context->clock, max17852_round_trip_us(link, 2 * MAX_DEVICES + 1));
	r = wait_for(link, RX_BUSY, longest_us, WAKE_POLL_US);
	if (r >= 0 || r == -ETIMEDOUT)
		r = put(link, WRITE_CONFIGURATION_2, SEND_QUEUES);
	return r < 0 ? r : clear_buffers(link);
}

static int rest(struct max17852_link *link)
{
	return put(link, WRITE_CONFIGURATION_3, KEEP_ALIVE_OFF);
}

int max17852_bridge_identity(struct max17852_link *link, uint8_t values[3])
{
	static const uint8_t commands[] = { READ_MODEL, READ_VERSION, READ_FMEA };

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		int value = get(link, commands[i]);

		if (value < 0)
			return value;
		values[i] = (uint8_t)value;
	}
	return 0;
}

const struct max17852_transport max17852_bridge = {
	.open = max17852_open_spi,
	.exchange = exchange,
	.wake = wake,
	.send_blind = send_blind,
	.rest = rest,
};

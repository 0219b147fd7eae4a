/* The SPI side of the MAX17841B: commands, registers, load queues and the receive buffer. */
#include <string.h>

#include "chip.h"

#define FASTEST_HZ 4000000
#define POWER_ON_FLAG BIT(7)
#define FMEA_FAULT BIT(0)

enum {
	CLEAR_TRANSMIT = 0x20,
	READ_ON = 0x91,
	READ_NEXT = 0x93,
	QUEUE_SELECTS = 0x95,
	RELEASE_QUEUE = 0xb0,
	QUEUE_FIRST = 0xc0,
	QUEUE_LAST = 0xcd,
	CLEAR_RECEIVE = 0xe0,
};

/* Both status registers; bit 1 is a complete message on one side and a free queue on the other. */
enum { EMPTY = BIT(0), READY = BIT(1), FULL = BIT(2), OVERRUN = BIT(3), IDLE = BIT(4), BUSY = BIT(5), ERROR = BIT(7) };

void maxsim_bridge_clear_queue(uint8_t *queue)
{
	static const uint8_t fill[BRIDGE_QUEUE_SIZE] = { 0, 0xd3, 0xc2, 0xd3, 0xc2, 0xd3, 0xc2 };

	memcpy(queue, fill, sizeof(fill));
}

static void clear_transmit(struct bridge *bridge)
{
	for (size_t i = 0; i < BRIDGE_QUEUES; i++)
		maxsim_bridge_clear_queue(bridge->queues[i]);
	bridge->next_queue = bridge->n_pending = 0;
	bridge->tx_overflow = false;
}

static void clear_receive(struct bridge *bridge)
{
	bridge->n_buffered = 0;
	bridge->receiving = bridge->reading = bridge->rx_overflow = false;
}

void maxsim_bridge_reset(struct bridge *bridge, uint64_t now_us)
{
	*bridge = (struct bridge){
		.reg = { [TX_FLAGS] = POWER_ON_FLAG,
			 [CONFIGURATION_1] = 0x60,
			 [CONFIGURATION_2] = 0x10,
			 [CONFIGURATION_3] = 0x0f,
			 [BRIDGE_MODEL] = 0x84,
			 [BRIDGE_VERSION] = 0x12 },
		.now_us = now_us,
	};
	clear_transmit(bridge);
	maxsim_bridge_update_status(bridge);
}

static struct bridge_byte take_byte(struct bridge *bridge)
{
	struct bridge_byte byte = bridge->buffer[0];

	memmove(bridge->buffer, bridge->buffer + 1, --bridge->n_buffered * sizeof(byte));
	bridge->reading = !(byte.flags & BYTE_LAST);
	bridge->rx_overflow = false;
	return byte;
}

void maxsim_bridge_update_status(struct bridge *bridge)
{
	unsigned marks = 0, status[2];
	bool full = bridge->n_pending == BRIDGE_QUEUES - 1;

	/* The host need not read the stop of a message whose bytes it has. */
	if (bridge->reading && bridge->n_buffered > 0 && (bridge->buffer[0].flags & BYTE_LAST))
		bridge->reg[RX_BYTE] |= take_byte(bridge).flags;
	for (size_t i = 0; i < bridge->n_buffered; i++)
		marks |= bridge->buffer[i].flags;

	status[0] = when(marks & BYTE_ERROR, ERROR) | (bridge->receiving ? BUSY : IDLE) |
		    when(bridge->rx_overflow, OVERRUN) | when(bridge->n_buffered == BRIDGE_BUFFER_SIZE, FULL) |
		    when(marks & BYTE_LAST, READY) | when(bridge->n_buffered == 0, EMPTY);
	status[1] = (bridge->line_free_us > bridge->now_us ? BUSY : IDLE) | when(bridge->tx_overflow, OVERRUN) |
		    (full ? FULL : READY) | when(bridge->n_pending == 0, EMPTY);
	for (size_t side = 0; side < 2; side++) {
		bridge->reg[RX_FLAGS + side] |=
			status[side] & ~bridge->reg[RX_STATUS + side] & bridge->reg[RX_ENABLE + side];
		bridge->reg[RX_STATUS + side] = status[side];
	}
	bridge->reg[RX_SPACE] = BRIDGE_BUFFER_SIZE - bridge->n_buffered;
}

static void read_message(struct bridge *bridge, const struct spi_frame *frame)
{
	if (frame->tx[0] == READ_NEXT) {
		while (bridge->reading && bridge->n_buffered > 0)
			take_byte(bridge);
	} else if (!bridge->reading) {
		return;
	}
	for (size_t i = 1; i < frame->size && bridge->n_buffered > 0; i++) {
		struct bridge_byte byte = take_byte(bridge);

		frame->rx[i] = byte.value;
		bridge->reg[RX_BYTE] = byte.flags;
		if (!bridge->reading)
			break;
	}
}

static unsigned load_queue(const struct bridge *bridge)
{
	return (bridge->next_queue + bridge->n_pending) % BRIDGE_QUEUES;
}

static void access_queue(struct bridge *bridge, const struct spi_frame *frame, size_t position, bool reads)
{
	uint8_t *queue = bridge->queues[load_queue(bridge)];

	for (size_t i = 1; i < frame->size && position < BRIDGE_QUEUE_SIZE; i++, position++)
		if (reads)
			frame->rx[i] = queue[position];
		else
			queue[position] = frame->tx[i];
}

static void release_queue(struct sim_chips *chain)
{
	if (chain->bridge.n_pending < BRIDGE_QUEUES - 1) {
		chain->bridge.n_pending++;
		return;
	}
	chain->bridge.tx_overflow = true;
	maxsim_violation(chain, "a fourth queue of the bridge was released while three were waiting");
}

static void access_registers(struct sim_chips *chain, const struct spi_frame *frame)
{
	uint8_t *reg = chain->bridge.reg;

	reg[BRIDGE_FMEA] = when(has(&chain->devices[0], DEFECT_BRIDGE_FMEA), FMEA_FAULT);
	for (size_t i = 1, index = frame->tx[0] / 2; i < frame->size && index < N_BRIDGE_REGISTERS; i++, index++)
		if (frame->tx[0] & 1)
			frame->rx[i] = reg[index];
		else if (index == RX_FLAGS || index == TX_FLAGS)
			reg[index] &= frame->tx[i];
		else if (index >= RX_ENABLE && index <= CONFIGURATION_3)
			reg[index] = frame->tx[i];
}

void maxsim_bridge_spi(struct sim_chips *chain, uint8_t mode, const struct spi_frame *frame, uint64_t now_us)
{
	struct bridge *bridge = &chain->bridge;

	if (mode != 0 || frame->speed_hz > FASTEST_HZ) {
		maxsim_violation(chain, "the bridge was clocked above 4 MHz or in a mode other than 0");
		return;
	}
	if (frame->size == 0)
		return;

	uint8_t command = frame->tx[0];

	maxsim_bridge_run(chain, now_us + 8 * US_PER_S / frame->speed_hz);
	if (command == CLEAR_TRANSMIT) {
		clear_transmit(bridge);
	} else if (command == CLEAR_RECEIVE) {
		clear_receive(bridge);
	} else if (command == READ_ON || command == READ_NEXT) {
		read_message(bridge, frame);
	} else if (command == QUEUE_SELECTS && frame->size > 1) {
		frame->rx[1] = bridge->next_queue << 4 | load_queue(bridge);
	} else if (command == RELEASE_QUEUE) {
		release_queue(chain);
		access_queue(bridge, frame, 0, false);
	} else if (command >= QUEUE_FIRST && command <= QUEUE_LAST) {
		access_queue(bridge, frame, (command - QUEUE_FIRST) / 2U, command & 1);
	} else {
		access_registers(chain, frame);
	}
	maxsim_bridge_update_status(bridge);
}

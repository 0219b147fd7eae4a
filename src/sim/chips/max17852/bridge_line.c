/* The UART side of the MAX17841B: sending queues, preambles and keep-alives, and decoding what returns. */
#include <string.h>

#include "chip.h"

#define SINGLE_ENDED BIT(7) /* Configuration 1 */
#define RATE GENMASK(6, 5)
#define RAW_RX BIT(7) /* Configuration 2 */
#define RAW_TX BIT(6)
#define SEND_PREAMBLES BIT(5)
#define SEND_QUEUES BIT(4)
#define ODD_PARITY BIT(3)
#define PAUSE BIT(2)
#define NO_STOP BIT(1)
#define NO_PREAMBLE BIT(0)
#define KEEP_ALIVE GENMASK(3, 0) /* Configuration 3 */
#define KEEP_ALIVE_OFF 0xf
#define KEEP_ALIVE_STEP_US 5

/* Endless preambles are sent in bunches, and only for as long as the longest chain can take to wake. */
#define PREAMBLES_PER_BUNCH 8
#define MOST_BUNCHES 1024

static uint32_t baud_of(const struct bridge *bridge)
{
	static const uint32_t rates[] = { 500000, 500000, 1000000, 2000000 };

	return rates[FIELD_GET(RATE, bridge->reg[CONFIGURATION_1])];
}

static void store(struct sim_chips *chain, struct bridge_byte byte)
{
	struct bridge *bridge = &chain->bridge;

	if (bridge->n_buffered < BRIDGE_BUFFER_SIZE) {
		bridge->buffer[bridge->n_buffered++] = byte;
		return;
	}
	if (!bridge->rx_overflow)
		maxsim_violation(chain, "the replies did not fit the bridge's 62 bytes");
	bridge->rx_overflow = true;
	bridge->buffer[BRIDGE_BUFFER_SIZE - 1] = byte;
}

static void receive_data(struct sim_chips *chain, uint8_t character)
{
	struct bridge *bridge = &chain->bridge;
	int nibble = maxsim_decode(character);
	bool high = bridge->n_nibbles % 2;

	if (!high)
		bridge->partial = (struct bridge_byte){ .flags = when(bridge->n_nibbles == 0, BYTE_FIRST) };
	if (bridge->reg[CONFIGURATION_2] & RAW_RX) {
		bridge->partial.value = character;
		bridge->n_nibbles++;
	} else if (nibble < 0) {
		bridge->partial.flags |= BYTE_ERROR;
	} else {
		bridge->partial.value |= nibble << (high ? 4 : 0);
	}
	if (++bridge->n_nibbles % 2 == 0)
		store(chain, bridge->partial);
}

static void receive(struct sim_chips *chain, uint8_t character)
{
	struct bridge *bridge = &chain->bridge;

	if (character == PREAMBLE) {
		if (bridge->receiving && bridge->n_nibbles > 0)
			store(chain, (struct bridge_byte){ .flags = BYTE_LAST | BYTE_ERROR });
		bridge->receiving = true;
		bridge->n_nibbles = 0;
	} else if (bridge->receiving && character == STOP) {
		store(chain, (struct bridge_byte){ .flags = BYTE_LAST | when(bridge->n_nibbles % 2, BYTE_ERROR) });
		bridge->receiving = false;
	} else if (bridge->receiving) {
		receive_data(chain, character);
	}
}

static void receive_until(struct sim_chips *chain, uint64_t until_us)
{
	struct bridge *bridge = &chain->bridge;

	while (bridge->n_in_flight > 0 && bridge->in_flight[bridge->first_in_flight].arrives_us <= until_us) {
		receive(chain, bridge->in_flight[bridge->first_in_flight].character);
		bridge->first_in_flight = (bridge->first_in_flight + 1) % BRIDGE_IN_FLIGHT;
		bridge->n_in_flight--;
	}
}

/* Returns whether anything comes back. */
static bool transmit(struct sim_chips *chain, uint8_t *characters, size_t size, uint64_t start_us)
{
	struct bridge *bridge = &chain->bridge;
	struct burst burst = {
		.data = characters,
		.size = size,
		.baud = baud_of(bridge),
		.end_us = start_us + size * character_us(baud_of(bridge)),
		.single_ended = bridge->reg[CONFIGURATION_1] & SINGLE_ENDED,
	};

	receive_until(chain, start_us);
	if (bridge->reg[CONFIGURATION_2] & ODD_PARITY)
		memset(characters, PARITY_ERROR, size);
	bridge->line_free_us = burst.end_us;
	bridge->stop_due = true;
	maxsim_carry(chain, 0, &burst);
	for (size_t i = 0; i < burst.size && bridge->n_in_flight < BRIDGE_IN_FLIGHT; i++) {
		size_t at = (bridge->first_in_flight + bridge->n_in_flight++) % BRIDGE_IN_FLIGHT;

		bridge->in_flight[at].character = burst.data[i];
		bridge->in_flight[at].arrives_us = arrival_us(&burst, i);
	}
	return burst.size > 0;
}

static void send_queue(struct sim_chips *chain, uint64_t start_us)
{
	struct bridge *bridge = &chain->bridge;
	uint8_t *queue = bridge->queues[bridge->next_queue], characters[BRIDGE_LONGEST_BURST];
	unsigned setup = bridge->reg[CONFIGURATION_2];
	size_t size = 0;

	if (!(setup & NO_PREAMBLE))
		characters[size++] = PREAMBLE;
	for (size_t i = 1; i <= queue[0]; i++) {
		uint8_t byte = i < BRIDGE_QUEUE_SIZE ? queue[i] : i % 2 ? 0xd3 : 0xc2;

		if (setup & RAW_TX) {
			characters[size++] = byte;
		} else {
			characters[size++] = maxsim_encode(byte);
			characters[size++] = maxsim_encode(byte >> 4);
		}
	}
	if (!(setup & NO_STOP))
		characters[size++] = STOP;

	maxsim_bridge_clear_queue(queue);
	bridge->next_queue = (bridge->next_queue + 1) % BRIDGE_QUEUES;
	bridge->n_pending--;
	transmit(chain, characters, size, start_us);
}

static void send_preambles(struct sim_chips *chain, uint64_t until_us)
{
	struct bridge *bridge = &chain->bridge;
	bool returned = false;

	bridge->line_free_us = MAX(bridge->line_free_us, bridge->now_us);
	for (unsigned i = 0; i < MOST_BUNCHES && !returned && bridge->line_free_us < until_us; i++) {
		uint8_t bunch[PREAMBLES_PER_BUNCH];

		returned = transmit(chain, memset(bunch, PREAMBLE, sizeof(bunch)), sizeof(bunch), bridge->line_free_us);
	}
	if (bridge->line_free_us < until_us) {
		maxsim_keep_alive(chain, bridge->line_free_us, until_us);
		bridge->line_free_us = until_us;
	}
}

/* Only the first stop of a silence can end a message, so the others need not travel. */
static void send_keep_alives(struct sim_chips *chain, uint64_t until_us)
{
	struct bridge *bridge = &chain->bridge;
	unsigned setting = FIELD_GET(KEEP_ALIVE, bridge->reg[CONFIGURATION_3]);
	uint64_t period_us = when(setting > 0, KEEP_ALIVE_STEP_US << setting);
	uint64_t from_us = MAX(bridge->now_us, bridge->line_free_us);
	uint64_t stop_us = MAX(bridge->now_us, bridge->line_free_us + period_us);

	if (setting == KEEP_ALIVE_OFF || from_us >= until_us)
		return;
	if (period_us <= SLOWEST_KEEP_ALIVE_US)
		maxsim_keep_alive(chain, from_us, until_us);
	if (bridge->stop_due && stop_us <= until_us) {
		transmit(chain, &(uint8_t){ STOP }, 1, stop_us);
		bridge->stop_due = false;
	}
}

void maxsim_bridge_run(struct sim_chips *chain, uint64_t until_us)
{
	struct bridge *bridge = &chain->bridge;
	unsigned setup = bridge->reg[CONFIGURATION_2];

	if (until_us < bridge->now_us)
		return;
	if ((setup & (SEND_PREAMBLES | PAUSE)) == SEND_PREAMBLES) {
		send_preambles(chain, until_us);
	} else if (!(setup & PAUSE)) {
		while ((setup & SEND_QUEUES) && bridge->n_pending > 0 && bridge->line_free_us <= until_us)
			send_queue(chain, MAX(bridge->now_us, bridge->line_free_us));
		send_keep_alives(chain, until_us);
	}
	receive_until(chain, until_us);
	bridge->now_us = until_us;
	maxsim_bridge_update_status(bridge);
}

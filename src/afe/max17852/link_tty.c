/* A chain straight on a serial port. Every character that is sent comes back, changed by the devices on its way. */
#include <string.h>

#include "afe/max17852/chip.h"
#include "afe/max17852/link.h"

/* All of a write comes back, and must fit the 4096 bytes that a tty holds. */
#define BURST_CHARACTERS 3800
/* Fewer than the alive counter has seeds. */
#define BURST_PACKETS 200
/*
 * Pauses up to this long are filled with reads. That keeps them exact, and a test that closes switches goes out in
 * one write with the packet that opens them again, whatever then happens to the host.
 */
#define LONGEST_FILLED_PAUSE_US 2500
#define WAKE_STEP_US 1000
/* What a USB adapter may take to send, before the other port of a dual UART can rely on it. */
#define ADAPTER_DELAY_US 2000

struct burst {
	struct max17852_op ops[BURST_PACKETS];
	uint8_t characters[BURST_CHARACTERS];
	size_t n_ops, n_characters;
	uint8_t first_alive;
};

static int open_ttys(struct max17852_link *link, struct error *error)
{
	struct platform *platform = link->context->platform;
	const struct bus_config *bus = &link->context->chain->bus;
	int r = platform->open_serial(platform, bus->device, bus->baud, &link->ttys[0], error);

	if (r >= 0 && bus->down_device[0])
		r = platform->open_serial(platform, bus->down_device, bus->baud, &link->ttys[1], error);
	return r;
}

static struct serial_port *sender(const struct max17852_link *link)
{
	return link->ttys[link->path == PATH_DOWN];
}

static struct serial_port *receiver(const struct max17852_link *link)
{
	return link->ttys[link->path == PATH_UP];
}

/* What comes ahead of the first answer is left over from earlier packets. After it, everything must fit. */
static int receive(struct max17852_link *link, const struct burst *burst)
{
	uint64_t timeout_us = (uint64_t)link->context->chain->options[OPTION_REPLY_TIMEOUT_MS] * US_PER_MS;
	struct serial_port *port = receiver(link);
	struct max17852_decoder decoder = { 0 };
	uint8_t data[BURST_CHARACTERS];
	size_t done = 0;

	for (size_t total = 0; total < 4 * BURST_CHARACTERS;) {
		int n = port->read(port, data, sizeof(data), timeout_us);

		if (n <= 0)
			return n < 0 ? n : -ETIMEDOUT;

		total += (size_t)n;
		for (int i = 0; i < n; i++) {
			int r = max17852_decode(&decoder, data[i]);

			if (r == 0)
				continue;
			if (r > 0)
				r = max17852_link_accept(link, &burst->ops[done], (uint8_t)(burst->first_alive + done),
							 decoder.packet, (size_t)r);
			if (r < 0 && done > 0)
				return r;
			if (r >= 0 && ++done == burst->n_ops)
				return 0;
		}
	}
	return -EBADMSG;
}

static int send_and_wait(struct max17852_link *link, const uint8_t *characters, size_t size)
{
	struct clock *clock = link->context->clock;
	uint64_t sent_us = clock_now_us(clock) + max17852_wire_us(&link->context->chain->bus, size);
	int r = sender(link)->write(sender(link), characters, size);
	uint64_t now_us = clock_now_us(clock);

	/* One sleep is cheaper than a read for each piece. */
	if (r >= 0 && now_us < sent_us)
		clock_sleep_us(clock, sent_us - now_us);
	return r;
}

static int flush(struct max17852_link *link, struct burst *burst)
{
	if (burst->n_ops == 0)
		return 0;

	int r = link->unclean ? receiver(link)->discard_input(receiver(link)) : 0;

	link->unclean = false;
	if (r >= 0)
		r = send_and_wait(link, burst->characters, burst->n_characters);
	if (r >= 0)
		r = receive(link, burst);
	burst->n_ops = burst->n_characters = 0;
	return r;
}

/* Returns the packet's characters. */
static int add_packet(struct max17852_link *link, struct burst *burst, const struct max17852_op *op)
{
	uint8_t packet[LONGEST_PACKET];
	size_t size = max17852_packet_build(op, link->alive, packet);

	if (burst->n_ops == BURST_PACKETS || burst->n_characters + max17852_characters(size) > BURST_CHARACTERS) {
		int r = flush(link, burst);

		if (r < 0)
			return r;
	}
	if (burst->n_ops == 0)
		burst->first_alive = link->alive;
	link->alive++;
	burst->ops[burst->n_ops++] = *op;
	burst->n_characters += max17852_encode(packet, size, burst->characters + burst->n_characters);
	return (int)max17852_characters(size);
}

static int add_pause(struct max17852_link *link, struct burst *burst, uint64_t duration_us)
{
	static const struct max17852_op filler = { OP_READ_DEVICE, 0, REG_VERSION, 1 };
	int r = 0;

	if (duration_us > LONGEST_FILLED_PAUSE_US) {
		r = flush(link, burst);
		if (r >= 0)
			clock_sleep_us(link->context->clock, duration_us);
		return r;
	}
	for (size_t filled = 0; r >= 0 && max17852_wire_us(&link->context->chain->bus, filled) < duration_us;) {
		r = add_packet(link, burst, &filler);
		filled += (size_t)MAX(r, 0);
	}
	return r;
}

static int exchange(struct max17852_link *link, const struct max17852_op *ops, size_t n_ops)
{
	struct burst burst;

	burst.n_ops = burst.n_characters = 0;
	for (const struct max17852_op *op = ops; op < ops + n_ops; op++) {
		int r = op->kind == OP_PAUSE ? add_pause(link, &burst, op->value) : add_packet(link, &burst, op);

		if (r < 0)
			return r;
	}
	return flush(link, &burst);
}

static int send_blind(struct max17852_link *link, const struct max17852_op *op)
{
	uint8_t packet[LONGEST_PACKET], characters[2 * LONGEST_PACKET + 2];
	size_t size = max17852_encode(packet, max17852_packet_build(op, link->alive++, packet), characters);
	int r = send_and_wait(link, characters, size);

	link->unclean = true;
	clock_sleep_us(link->context->clock,
		       op->kind >= OP_UP_HOST && link->ttys[1] ? ADAPTER_DELAY_US : max17852_round_trip_us(link, 0));
	return r;
}

/* "Baud-Rate Detection": each of the two receivers of a device swallows one preamble. */
static int wake(struct max17852_link *link, uint64_t longest_us)
{
	struct clock *clock = link->context->clock;
	struct serial_port *port = receiver(link);
	uint8_t preambles[2 * MAX_DEVICES + 3], data[256];
	uint64_t until_us = clock_now_us(clock) + longest_us;
	int r = port->discard_input(port);

	memset(preambles, UART_PREAMBLE, sizeof(preambles));
	preambles[sizeof(preambles) - 1] = UART_STOP;
	link->unclean = true;
	for (bool last = false; r >= 0 && !last;) {
		last = clock_now_us(clock) >= until_us;
		r = send_and_wait(link, preambles, sizeof(preambles));
		if (r >= 0)
			r = port->read(port, data, sizeof(data), WAKE_STEP_US);
		last |= r > 0 && memchr(data, UART_PREAMBLE, (size_t)r);
	}
	return MIN(r, 0);
}

const struct max17852_transport max17852_tty = {
	.open = open_ttys,
	.exchange = exchange,
	.wake = wake,
	.send_blind = send_blind,
};

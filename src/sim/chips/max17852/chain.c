/*
 * The wires of a UART chain. Port 0 is at the bottom. With a second port at the top, what one port sends the other
 * receives; otherwise it returns through a loopback.
 */
#include <string.h>

#include "chip.h"

#define BITS_PER_HOP 3
#define LONGEST_BURST 256
#define CUT_CHARACTERS 2 /* the end of the echo that a change of loopback loses */

/* With two ports a break is in one wire, since no topology survives the loss of both. */
static bool wire_below_carries(const struct device *device, enum path path)
{
	if (path == PATH_UP)
		return !device->board->cut_off && !has(device, DEFECT_UP_WIRE_OPEN);
	return (!device->board->cut_off || device->chain->two_ports) && !has(device, DEFECT_DOWN_WIRE_OPEN);
}

static bool loops_back(const struct device *device)
{
	return uart_mode(device) == UART_INTERNAL_LOOPBACK;
}

static bool mutes_upper(const struct device *device)
{
	return loops_back(device) && has(device, QUIRK_LOOPBACK_MUTES_UPPER);
}

/* A receiver swallows everything up to and including the first preamble, from which it learns the rate. */
static void learn_baud(struct device *device, enum path path, struct burst *burst)
{
	struct receiver *receiver = &device->receivers[path];

	for (; burst->size > 0 && !receiver->knows_baud; burst->data++, burst->size--) {
		if (burst->data[0] != PREAMBLE || arrival_us(burst, 0) < device->ready_us)
			continue;
		receiver->knows_baud = true;
		receiver->single_ended = burst->single_ended || (path == PATH_UP && has(device, DEFECT_RXP_OPEN));
		if (device->baud == 0)
			device->baud = burst->baud;
	}
}

static void hop(struct device *device, enum path path, bool listens, struct burst *burst)
{
	if (burst->size == 0)
		return;
	maxsim_feed(device, arrival_us(burst, 0), burst->end_us);
	if (!device->powered) {
		burst->size = 0;
		return;
	}
	learn_baud(device, path, burst);
	burst->single_ended = false;
	if (burst->size > 0 && device->baud != burst->baud) {
		device->reg[STATUS2] |= ALRTMANUP >> path;
		burst->size = 0;
	}
	if (listens)
		maxsim_process(device, path, burst);
}

/* Down from the device below `top`, with the modes that the devices had when the packet set out. */
static void descend(struct sim_chips *chain, size_t top, const uint8_t *modes, struct burst *burst)
{
	for (size_t i = top; i-- > 0;) {
		struct device *device = &chain->devices[i];

		hop(device, PATH_DOWN, modes[i] == UART_DUAL, burst);
		if (modes[i] == UART_DIFFERENTIAL_ALERT || !wire_below_carries(device, PATH_DOWN) ||
		    (i > 0 && modes[i - 1] == UART_INTERNAL_LOOPBACK))
			burst->size = 0;
	}
}

/* Up through the devices from `first` to before `end`. */
static void ascend(struct sim_chips *chain, size_t first, size_t end, struct burst *burst)
{
	for (size_t i = first; i < end; i++) {
		if (!wire_below_carries(&chain->devices[i], PATH_UP) || (i > 0 && mutes_upper(&chain->devices[i - 1])))
			burst->size = 0;
		hop(&chain->devices[i], PATH_UP, true, burst);
	}
}

static size_t lowest_loopback(const struct sim_chips *chain)
{
	size_t i = 0;

	while (i < chain->n_devices && !loops_back(&chain->devices[i]))
		i++;
	return i;
}

/* The devices above a loopback still hear the packet, but what they make of it is lost. */
static void overhear(struct sim_chips *chain, size_t first, const struct burst *burst)
{
	uint8_t data[BRIDGE_LONGEST_BURST];
	struct burst copy = *burst;

	copy.data = memcpy(data, burst->data, burst->size);
	ascend(chain, first, chain->n_devices, &copy);
}

unsigned maxsim_carry(struct sim_chips *chain, unsigned port, struct burst *burst)
{
	size_t n_devices = chain->n_devices, turn = lowest_loopback(chain), top = MIN(turn + 1, n_devices);
	bool returns = port == 0 && (turn < n_devices || chain->looped);
	uint8_t modes[MAX_DEVICES];

	for (size_t i = 0; i < n_devices; i++)
		modes[i] = uart_mode(&chain->devices[i]);

	if (port == 1) {
		if (modes[n_devices - 1] == UART_INTERNAL_LOOPBACK)
			burst->size = 0;
		descend(chain, n_devices, modes, burst);
	} else {
		ascend(chain, 0, top, burst);
		overhear(chain, top, burst);
		if (returns)
			descend(chain, top, modes, burst);
		else if (!chain->two_ports)
			burst->size = 0;
		if (lowest_loopback(chain) != turn)
			burst->size -= MIN(burst->size, CUT_CHARACTERS);
	}
	burst->end_us += (returns ? 2 * top : n_devices) * BITS_PER_HOP * US_PER_S / burst->baud;
	return port == 0 && !returns;
}

void maxsim_keep_alive(struct sim_chips *chain, uint64_t from_us, uint64_t until_us)
{
	for (size_t i = 0; i < chain->n_devices && wire_below_carries(&chain->devices[i], PATH_UP); i++) {
		struct device *device = &chain->devices[i];

		maxsim_feed(device, from_us, until_us);
		if (!device->receivers[PATH_UP].knows_baud || mutes_upper(device))
			break;
	}
}

static void append(struct sim_reply *reply, const struct burst *burst)
{
	size_t size = MIN(burst->size, reply->capacity - reply->size);

	if (size == 0)
		return;
	memcpy(reply->data + reply->size, burst->data, size);
	reply->size += size;
	reply->end_us = burst->end_us;
}

void maxsim_uart(struct sim_chips *chain, unsigned port, uint32_t baud, const uint8_t *data, size_t size,
		 uint64_t now_us, struct sim_reply replies[2])
{
	if (chain->link != BUS_UART || (port != 0 && !chain->two_ports))
		return;
	if (baud != 2000000 && baud != 1000000 && baud != 500000) {
		maxsim_violation(chain, "the UART ran at a rate other than 0.5, 1 or 2 Mbit/s");
		return;
	}

	for (size_t done = 0; done < size;) {
		uint8_t piece[LONGEST_BURST];
		struct burst burst = { .data = piece, .baud = baud, .single_ended = true };

		do
			piece[burst.size++] = data[done++];
		while (done < size && burst.size < sizeof(piece) && data[done - 1] != STOP);
		burst.end_us = now_us + done * character_us(baud);
		append(&replies[maxsim_carry(chain, port, &burst)], &burst);
	}
}

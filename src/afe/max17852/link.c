#include "afe/max17852/link.h"

#include <string.h>

#include "afe/max17852/assumptions.h"

#define TRIES 3
#define BITS_PER_CHARACTER 12
#define DELAY_BITS_PER_DEVICE 6 /* three each way */
/* Table 43, "Command Packet Types": bytes besides the data. */
#define READ_OVERHEAD 5
#define BLOCK_OVERHEAD 6
/* The longest block that both a packet and the bridge's buffer hold. */
#define LONGEST_BLOCK ((ASSUMED_BRIDGE_MESSAGE_SIZE - BLOCK_OVERHEAD) / 2)

int max17852_link_open(struct max17852_link *link, const struct afe_context *context, struct error *error)
{
	static const struct max17852_transport *const transports[BUS_TYPE_COUNT] = {
		[BUS_UART] = &max17852_tty,
		[BUS_SPI] = &max17852_spi,
		[BUS_MAX17841] = &max17852_bridge,
	};

	link->context = context;
	link->transport = transports[context->chain->bus.type];
	return link->transport->open(link, error);
}

void max17852_link_close(struct max17852_link *link)
{
	PORT_CLOSE(link->spi);
	PORT_CLOSE(link->ttys[0]);
	PORT_CLOSE(link->ttys[1]);
}

uint64_t max17852_wire_us(const struct bus_config *bus, size_t n_characters)
{
	return n_characters * BITS_PER_CHARACTER * US_PER_S / bus->baud;
}

uint64_t max17852_round_trip_us(const struct max17852_link *link, size_t n_characters)
{
	size_t n_devices = link->context->chain->n_modules ? link->context->chain->n_modules : MAX_DEVICES;

	return max17852_wire_us(&link->context->chain->bus,
				n_characters + 1 + n_devices * DELAY_BITS_PER_DEVICE / BITS_PER_CHARACTER);
}

void max17852_queue(struct max17852_link *link, struct max17852_op op)
{
	if (link->n_queued < QUEUE_SIZE)
		link->queue[link->n_queued] = op;
	link->n_queued++;
}

void max17852_write(struct max17852_link *link, uint32_t modules, unsigned address, unsigned value)
{
	if (link->n_devices > 1 && modules == max17852_first(link->n_devices)) {
		max17852_queue(link, (struct max17852_op){ OP_WRITE_ALL, 0, address, link->n_devices, value });
		return;
	}
	for (EACH_BIT(module, modules))
		max17852_queue(link, (struct max17852_op){ OP_WRITE_DEVICE, module, address, 1, value });
}

static unsigned span_of(uint32_t registers)
{
	return (unsigned)(32 - __builtin_clz(registers) - __builtin_ctz(registers));
}

size_t max17852_read_cost(enum bus_type type, size_t n_devices, size_t n_modules, uint32_t registers, bool *by_register)
{
	size_t all_size = READ_OVERHEAD + 2 * n_devices;
	size_t all = (size_t)__builtin_popcount(registers) * max17852_characters(all_size);
	size_t blocks = n_modules * max17852_characters(BLOCK_OVERHEAD + 2 * span_of(registers));

	*by_register = all < blocks && (type != BUS_MAX17841 || all_size <= ASSUMED_BRIDGE_MESSAGE_SIZE);
	return *by_register ? all : blocks;
}

void max17852_read_set(struct max17852_link *link, uint32_t modules, unsigned first, uint32_t registers)
{
	enum bus_type type = link->context->chain->bus.type;
	bool by_register;

	if (!modules || !registers)
		return;

	max17852_read_cost(type, link->n_devices, (size_t)__builtin_popcount(modules), registers, &by_register);
	if (by_register || type == BUS_SPI) {
		enum max17852_op_kind kind = type == BUS_SPI ? OP_READ_DEVICE : OP_READ_ALL;

		for (EACH_BIT(offset, registers))
			max17852_queue(link, (struct max17852_op){ kind, 0, first + offset, link->n_devices });
		return;
	}

	unsigned start = first + (unsigned)__builtin_ctz(registers), end = start + span_of(registers);

	for (EACH_BIT(module, modules)) {
		for (unsigned at = start; at < end; at += LONGEST_BLOCK) {
			unsigned count = MIN(end - at, LONGEST_BLOCK);

			max17852_queue(link, (struct max17852_op){ count > 1 ? OP_READ_BLOCK : OP_READ_DEVICE, module,
								   at, count });
		}
	}
}

void max17852_read(struct max17852_link *link, uint32_t modules, unsigned first, unsigned count)
{
	for (unsigned done = 0; done < count; done += LONGEST_BLOCK)
		max17852_read_set(link, modules, first + done, max17852_first(MIN(count - done, LONGEST_BLOCK)));
}

void max17852_pause(struct max17852_link *link, unsigned duration_us)
{
	max17852_queue(link, (struct max17852_op){ OP_PAUSE, .value = duration_us });
}

int max17852_link_accept(struct max17852_link *link, const struct max17852_op *op, uint8_t alive, const uint8_t *packet,
			 size_t size)
{
	struct max17852_reply *reply = &link->last_reply;
	int r = max17852_packet_parse(op, alive, packet, size, reply);

	if (r < 0 || op->kind == OP_ALERT_PACKET)
		return r;

	/* The device that a READALL reaches last comes first in its answer. */
	for (size_t i = 0; i < reply->n_words; i++) {
		if (op->kind == OP_READ_ALL)
			link->seen[link->path == PATH_DOWN ? i : reply->n_words - 1 - i][op->address] = reply->words[i];
		else
			link->seen[op->device][op->address + i] = reply->words[i];
	}
	return 0;
}

void max17852_wait_until_idle(struct max17852_link *link)
{
	uint64_t now_us = clock_now_us(link->context->clock);

	if (now_us < link->busy_until_us)
		clock_sleep_us(link->context->clock, link->busy_until_us - now_us);
}

static int run_batch(struct max17852_link *link, size_t n_ops)
{
	uint64_t longest_pause_us = 0;

	max17852_wait_until_idle(link);

	int r = link->transport->exchange(link, link->queue, n_ops);

	if (r >= 0)
		return 0;

	/* A conversion may have begun, and it takes no new settings until it ends. */
	for (size_t i = 0; i < n_ops; i++)
		if (link->queue[i].kind == OP_PAUSE)
			longest_pause_us = MAX(longest_pause_us, link->queue[i].value);
	link->busy_until_us = clock_now_us(link->context->clock) + longest_pause_us;
	link->unclean = true;
	return r;
}

static int run_queue(struct max17852_link *link, unsigned tries)
{
	size_t n_ops = link->n_queued;
	int r;

	link->n_queued = 0;
	if (n_ops == 0 || n_ops > QUEUE_SIZE)
		return n_ops ? -ENOBUFS : 0;
	do
		r = run_batch(link, n_ops);
	while (max17852_is_lost(r) && --tries);
	return r;
}

int max17852_run_once(struct max17852_link *link)
{
	return run_queue(link, 1);
}

int max17852_run(struct max17852_link *link)
{
	return run_queue(link, TRIES);
}

int max17852_link_error(const struct max17852_link *link, size_t module, int result, struct error *error)
{
	const char *device = link->context->chain->bus.device;
	unsigned number = afe_module_number(link->context, module);

	if (result >= 0)
		return 0;
	if (max17852_is_lost(result))
		return error_set(error, result, "module %u does not answer on %s; check its supply, SHDNL and wiring",
				 number, device);
	if (result == -ENXIO && link->transport == &max17852_bridge)
		return error_set(error, result, "module %u is out of reach: no MAX17841B answers on %s", number,
				 device);
	return error_set(error, result, "module %u is out of reach: %s: %s", number, device,
			 result == -ENODEV ? "the device has gone" : strerror(-result));
}

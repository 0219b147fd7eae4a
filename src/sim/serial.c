/* Serial ports at the two ends of a UART chain. Replies take their time and come in pieces, as from a USB adapter. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "sim/link.h"
#include "sim/random.h"

#define BITS_PER_CHARACTER 12
#define SMALLEST_PIECE 8
#define LARGEST_PIECE 62

struct sim_serial {
	struct serial_port port;
	struct sim_handle handle;
	unsigned end; /* 0 is the up port and 1 the down port */
	uint32_t baud;
};

static size_t slot(const struct sim_serial_queue *queue, size_t index)
{
	return (queue->first + index) % sizeof(queue->data);
}

/* What does not fit is lost, as in an overrun. */
static void enqueue(struct sim_serial_queue *queue, const struct sim_reply *reply, uint32_t baud)
{
	for (size_t i = 0; i < reply->size && queue->count < sizeof(queue->data); i++) {
		uint64_t earlier_us = (reply->size - 1 - i) * BITS_PER_CHARACTER * US_PER_S / baud;
		size_t at = slot(queue, queue->count++);

		queue->data[at] = reply->data[i];
		queue->arrives_us[at] = reply->end_us - MIN(earlier_us, reply->end_us);
	}
}

static size_t n_arrived(const struct sim_serial_queue *queue, size_t most, uint64_t by_us)
{
	size_t count = 0;

	while (count < MIN(most, queue->count) && queue->arrives_us[slot(queue, count)] <= by_us)
		count++;
	return count;
}

static void dequeue(struct sim_serial_queue *queue, size_t count)
{
	queue->count -= count;
	queue->first = queue->count > 0 ? slot(queue, count) : 0;
}

static void send_characters(const struct sim_serial *serial, const uint8_t *data, size_t size)
{
	struct sim_chain *chain = serial->handle.chain;
	uint64_t now_us = sim_chain_model_us(chain);
	uint64_t duration_us = sim_wire_us(size * BITS_PER_CHARACTER, serial->baud);
	struct sim_reply replies[2];

	for (size_t end = 0; end < 2; end++)
		replies[end] =
			(struct sim_reply){ chain->buffers->replies[end], 0, SIM_FRAME_SIZE, now_us + duration_us };
	if (sim_link_carries(chain))
		chain->model->uart(chain->chips, serial->end, serial->baud, sim_link_garble(chain, data, size), size,
				   now_us, replies);
	for (size_t end = 0; end < 2; end++) {
		if (end == 1 && !chain->config->bus.down_device[0])
			break;
		replies[end].size = sim_link_repeat(chain, replies[end].data, replies[end].size, false);
		sim_link_receive(chain, replies[end].data, replies[end].size);
		enqueue(&chain->queues[end], &replies[end], serial->baud);
	}
	sim_link_sent(chain, size, duration_us);
}

static int serial_write(struct serial_port *port, const uint8_t *data, size_t size)
{
	struct sim_serial *serial = CONTAINER_OF(port, struct sim_serial, port);
	int r = sim_link_begin(&serial->handle);

	if (r < 0)
		return r;
	/* Half a buffer at a time leaves room for what the model still holds of an earlier piece. */
	for (size_t done = 0; done < size; done += SIM_FRAME_SIZE / 2)
		send_characters(serial, data + done, MIN(size - done, SIM_FRAME_SIZE / 2));
	sim_link_end(serial->handle.chain);
	return 0;
}

static size_t next_piece_size(struct sim_chain *chain)
{
	if (chain->piece_size > 0)
		return chain->piece_size;
	return SMALLEST_PIECE + (size_t)(sim_random(&chain->random) % (LARGEST_PIECE - SMALLEST_PIECE + 1));
}

static int serial_read(struct serial_port *port, uint8_t *data, size_t size, uint64_t timeout_us)
{
	struct sim_serial *serial = CONTAINER_OF(port, struct sim_serial, port);
	struct sim_chain *chain = serial->handle.chain;
	struct sim_serial_queue *queue = &chain->queues[serial->end];
	int r = sim_link_begin(&serial->handle);

	if (r < 0)
		return r;

	uint64_t until_us = chain->clock_us + timeout_us;
	size_t piece_size = next_piece_size(chain);
	size_t count = n_arrived(queue, MIN(size, piece_size), until_us);

	for (size_t i = 0; i < count; i++)
		data[i] = queue->data[slot(queue, i)];
	if (count > 0)
		until_us = queue->arrives_us[slot(queue, count - 1)];
	dequeue(queue, count);
	sim_link_end(chain);
	sim_chain_wait_until(chain, until_us);
	return (int)count;
}

/* What is still on the wire arrives afterwards. */
static int serial_discard_input(struct serial_port *port)
{
	struct sim_serial *serial = CONTAINER_OF(port, struct sim_serial, port);
	struct sim_chain *chain = serial->handle.chain;
	struct sim_serial_queue *queue = &chain->queues[serial->end];
	int r = sim_link_begin(&serial->handle);

	if (r < 0)
		return r;
	dequeue(queue, n_arrived(queue, SIZE_MAX, chain->clock_us));
	sim_link_end(chain);
	return 0;
}

static void serial_close(struct serial_port *port)
{
	free(port);
}

static bool names_serial(const struct bus_config *bus, const char *device)
{
	return bus->type == BUS_UART && device[0] &&
	       (strcmp(bus->device, device) == 0 || strcmp(bus->down_device, device) == 0);
}

int sim_open_serial(struct platform *platform, const char *device, uint32_t baud, struct serial_port **ret,
		    struct error *error)
{
	struct sim_handle handle;
	struct sim_serial *serial;
	int r = sim_handle_open(platform, device, names_serial, &handle, error);

	if (r < 0)
		return r;
	if (baud == 0)
		return error_set(error, -EINVAL, "%s cannot run at 0 baud", device);
	serial = malloc(sizeof(*serial));
	if (!serial)
		return error_set(error, -ENOMEM, "out of memory");

	*serial = (struct sim_serial){
		.port = { .write = serial_write,
			  .read = serial_read,
			  .discard_input = serial_discard_input,
			  .close = serial_close },
		.handle = handle,
		.end = strcmp(handle.chain->config->bus.device, device) != 0,
		.baud = baud,
	};
	sim_lock(handle.chain->sim);
	dequeue(&handle.chain->queues[serial->end], handle.chain->queues[serial->end].count);
	sim_unlock(handle.chain->sim);
	*ret = &serial->port;
	return 0;
}

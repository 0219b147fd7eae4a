/* The MC33664, which puts SPI frames on a TPL chain and clocks their echo and the answers into an SPI target port. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "sim/link.h"

#define SPI_MODE 1
/* After EN has risen: INTB's low pulse, and the first moment at which a frame gets through. */
#define INTERRUPT_FALLS_US 50
#define INTERRUPT_RISES_US 150
#define READY_US 100

struct sim_target {
	struct spi_target_port port;
	struct sim_handle handle;
	uint8_t mode;
};

void sim_transceiver_enable(struct sim_chain *chain, bool enabled)
{
	struct sim_transceiver *transceiver = &chain->transceiver;

	if (enabled && !transceiver->enabled) {
		transceiver->enabled_us = sim_chain_now_us(chain);
		sim_line_add_edges(chain->interrupt, 2);
	}
	transceiver->enabled = enabled;
}

static uint64_t enabled_for_us(struct sim_chain *chain)
{
	return chain->config->bus.enable.present ? sim_chain_now_us(chain) - chain->transceiver.enabled_us : NEVER_US;
}

bool sim_transceiver_interrupt_high(struct sim_chain *chain)
{
	uint64_t since_us = enabled_for_us(chain);

	return !chain->transceiver.enabled || since_us < INTERRUPT_FALLS_US || since_us >= INTERRUPT_RISES_US;
}

static void deliver(struct sim_chain *chain, const uint8_t *data, size_t size, uint64_t end_us)
{
	struct sim_transceiver *transceiver = &chain->transceiver;

	if (transceiver->received >= transceiver->armed || size == 0)
		return;

	size = MIN(size, transceiver->armed - transceiver->received);
	memcpy(chain->buffers->target + transceiver->received, data, size);
	transceiver->received += size;
	transceiver->complete_us = MAX(transceiver->complete_us, end_us);
}

void sim_transceiver_send(struct sim_chain *chain, uint8_t mode, const struct spi_frame *frame)
{
	uint64_t now_us = sim_chain_model_us(chain);
	uint64_t sent_us = now_us + sim_wire_us(frame->size * CHAR_BIT, frame->speed_hz);
	struct sim_reply reply = { .data = chain->buffers->replies[0], .capacity = SIM_FRAME_SIZE, .end_us = sent_us };
	struct spi_frame seen = *frame;

	if (!chain->transceiver.enabled || enabled_for_us(chain) < READY_US || mode != SPI_MODE)
		return;

	deliver(chain, frame->tx, frame->size, sent_us);
	if (!sim_link_carries(chain))
		return;

	seen.tx = sim_link_garble(chain, frame->tx, frame->size);
	chain->model->tpl(chain->chips, &seen, now_us, &reply);
	deliver(chain, reply.data, sim_link_repeat(chain, reply.data, reply.size, false), reply.end_us);
}

static int target_arm(struct spi_target_port *port, size_t size)
{
	struct sim_target *target = CONTAINER_OF(port, struct sim_target, port);
	struct sim_chain *chain = target->handle.chain;
	int r = size > 0 && size <= SPI_TARGET_MAX_SIZE ? sim_link_begin(&target->handle) : -EMSGSIZE;

	if (r < 0)
		return r;

	chain->transceiver.armed = size;
	chain->transceiver.received = 0;
	chain->transceiver.complete_us = 0;
	sim_link_end(chain);
	return 0;
}

static int target_collect(struct spi_target_port *port, uint8_t *data, uint64_t timeout_us)
{
	struct sim_target *target = CONTAINER_OF(port, struct sim_target, port);
	struct sim_chain *chain = target->handle.chain;
	struct sim_transceiver *transceiver = &chain->transceiver;
	int r = sim_link_begin(&target->handle);

	if (r < 0)
		return r;

	uint64_t until_us = chain->clock_us + timeout_us;

	if (transceiver->armed == 0) {
		r = -EINVAL;
		until_us = 0;
	} else if (transceiver->received < transceiver->armed || transceiver->complete_us > until_us ||
		   target->mode != SPI_MODE) {
		r = -ETIMEDOUT;
	} else {
		memcpy(data, chain->buffers->target, transceiver->armed);
		sim_link_receive(chain, data, transceiver->armed);
		until_us = transceiver->complete_us;
	}
	transceiver->armed = 0;
	sim_link_end(chain);
	sim_chain_wait_until(chain, until_us);
	return r;
}

bool sim_target_complete(struct spi_target_port *port)
{
	struct sim_chain *chain = CONTAINER_OF(port, struct sim_target, port)->handle.chain;

	sim_lock(chain->sim);
	bool complete = chain->transceiver.armed > 0 && chain->transceiver.received == chain->transceiver.armed;
	sim_unlock(chain->sim);
	return complete;
}

static void target_close(struct spi_target_port *port)
{
	free(port);
}

static bool names_target(const struct bus_config *bus, const char *device)
{
	return bus->type == BUS_TPL && strcmp(bus->rx_device, device) == 0;
}

int sim_open_spi_target(struct platform *platform, const char *device, const struct spi_settings *settings,
			struct spi_target_port **ret, struct error *error)
{
	struct sim_handle handle;
	struct sim_target *target;
	int r = sim_handle_open(platform, device, names_target, &handle, error);

	if (r < 0)
		return r;
	target = malloc(sizeof(*target));
	if (!target)
		return error_set(error, -ENOMEM, "out of memory");

	*target = (struct sim_target){
		.port = { .arm = target_arm, .collect = target_collect, .close = target_close },
		.handle = handle,
		.mode = settings->mode,
	};
	*ret = &target->port;
	return 0;
}

/* One device on its own SPI port. */
#include "afe/max17852/link.h"

#define BURST_FRAMES 64
#define SELECT_GAP_US 1

struct burst {
	struct max17852_op ops[BURST_FRAMES];
	struct spi_frame frames[BURST_FRAMES];
	uint8_t tx[BURST_FRAMES][SPI_FRAME_SIZE], rx[BURST_FRAMES][SPI_FRAME_SIZE];
	size_t size;
};

int max17852_open_spi(struct max17852_link *link, struct error *error)
{
	struct platform *platform = link->context->platform;
	const struct bus_config *bus = &link->context->chain->bus;

	return platform->open_spi(platform, bus->device, &(struct spi_settings){ 0, bus->speed_hz }, &link->spi, error);
}

static void add_frame(struct burst *burst, const struct max17852_op *op)
{
	size_t i = burst->size++;

	burst->ops[i] = *op;
	max17852_spi_build(op, burst->tx[i]);
	burst->frames[i] = (struct spi_frame){ burst->tx[i], burst->rx[i], SPI_FRAME_SIZE, .gap_us = SELECT_GAP_US };
}

/* The chip's error bits stay until they are cleared, and would condemn every later batch. */
static int forget_rejection(struct max17852_link *link, struct burst *burst)
{
	add_frame(burst, &(struct max17852_op){ OP_WRITE_DEVICE, 0, REG_STATUS2 });
	burst->size = 0;

	int r = link->spi->transfer(link->spi, burst->frames, 1);

	return r < 0 ? r : -EBADMSG;
}

static int flush(struct max17852_link *link, struct burst *burst)
{
	size_t size = burst->size;
	int r = size ? link->spi->transfer(link->spi, burst->frames, size) : 0;

	burst->size = 0;
	for (size_t i = 0; r >= 0 && i < size; i++) {
		bool rejected;
		uint16_t value;

		r = max17852_spi_parse(&burst->ops[i], burst->rx[i], &value, &rejected);
		if (r >= 0 && rejected)
			return forget_rejection(link, burst);
		if (r >= 0 && burst->ops[i].kind == OP_READ_DEVICE)
			link->seen[0][burst->ops[i].address] = value;
	}
	return r;
}

static int add_op(struct max17852_link *link, struct burst *burst, const struct max17852_op *op)
{
	int r = op->kind == OP_PAUSE || burst->size == BURST_FRAMES ? flush(link, burst) : 0;

	if (r >= 0 && op->kind == OP_PAUSE)
		clock_sleep_us(link->context->clock, op->value);
	else if (r >= 0)
		add_frame(burst, op);
	return r;
}

static int exchange(struct max17852_link *link, const struct max17852_op *ops, size_t n_ops)
{
	struct burst burst;
	int r = 0;

	burst.size = 0;
	for (size_t i = 0; r >= 0 && i < n_ops; i++)
		r = add_op(link, &burst, &ops[i]);
	/* Only the next frame tells whether a write was taken. A calibration is left in peace. */
	if (r >= 0 && ops[n_ops - 1].kind == OP_WRITE_DEVICE && ops[n_ops - 1].address != REG_SCANCTRL)
		r = add_op(link, &burst, &(struct max17852_op){ OP_READ_DEVICE, 0, REG_VERSION });
	return r < 0 ? r : flush(link, &burst);
}

const struct max17852_transport max17852_spi = { .open = max17852_open_spi, .exchange = exchange };

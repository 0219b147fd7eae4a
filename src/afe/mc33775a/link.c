#include "afe/mc33775a/link.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

#include "afe/mc33775a/assumptions.h"
#include "afe/mc33775a/chip.h"

#define SHORT_FRAME FRAME_SIZE(1)

int mc33775a_link_open(struct mc33775a_link *link, struct platform *platform, struct clock *clock,
		       const struct chain_config *chain, struct error *error)
{
	const struct bus_config *bus = &chain->bus;
	struct spi_settings settings = { (uint8_t)mc33775a_option(chain, OPT_SPI_MODE), bus->speed_hz };

	link->clock = clock;
	link->chain_address = (uint8_t)mc33775a_option(chain, OPT_CHAIN_ADDRESS);
	link->speed_hz = bus->speed_hz;
	link->turnaround_us = mc33775a_option(chain, OPT_TURNAROUND_US);
	if (bus->type == BUS_SPI)
		return platform->open_spi(platform, bus->device, &settings, &link->spi, error);

	link->guard_us = bus->guard_us;
	return tpl_open(platform, clock, bus, &link->tpl, error);
}

void mc33775a_link_close(struct mc33775a_link *link)
{
	PORT_CLOSE(link->spi);
	tpl_close(link->tpl);
}

static struct mc33775a_target target_of(const struct mc33775a_link *link, unsigned device, unsigned address)
{
	return (struct mc33775a_target){ link->chain_address, (uint8_t)device, (uint16_t)address };
}

int mc33775a_link_start(struct mc33775a_link *link, struct error *error)
{
	uint8_t nop[SHORT_FRAME];

	if (!link->tpl)
		return 0;

	int r = tpl_enable(link->tpl, error);

	mc33775a_frame_nop(nop, target_of(link, 1, 0));
	return r < 0 ? r : tpl_check_transceiver(link->tpl, nop, sizeof(nop), error);
}

/* SPI gets one register a frame, so that every transfer has the same length. TPL gets as few bytes as will do. */
static struct mc33775a_read plan_read(bool on_spi, struct mc33775a_target target, size_t count)
{
	size_t n_frames = on_spi ? count : (count + FRAME_MAX_WORDS - 1) / FRAME_MAX_WORDS;

	return (struct mc33775a_read){ target, (uint8_t)count, (uint8_t)((count + n_frames - 1) / n_frames) };
}

static uint32_t wire_us(size_t size, uint32_t speed_hz)
{
	return (uint32_t)((size * CHAR_BIT * US_PER_S + speed_hz - 1) / speed_hz);
}

static uint32_t tpl_reply_us(const struct mc33775a_read *read, uint32_t speed_hz, uint32_t turnaround_us)
{
	return turnaround_us + 2 * ASSUMED_HOP_US * read->target.device + wire_us(mc33775a_reply_size(read), speed_hz) +
	       ASSUMED_REPLY_GAP_US * (uint32_t)mc33775a_reply_frames(read);
}

uint64_t mc33775a_link_read_us(const struct chain_config *chain, unsigned device, size_t count)
{
	bool on_spi = chain->bus.type == BUS_SPI;
	struct mc33775a_read read = plan_read(on_spi, (struct mc33775a_target){ .device = (uint8_t)device }, count);
	uint32_t request_us = wire_us(SHORT_FRAME, chain->bus.speed_hz);

	if (on_spi)
		return (1 + count) * (request_us + ASSUMED_SPI_GAP_US);
	return request_us + tpl_reply_us(&read, chain->bus.speed_hz, mc33775a_option(chain, OPT_TURNAROUND_US));
}

/* Makes room for one more operation, whose request is the last of the queue. */
static struct mc33775a_operation *append(struct mc33775a_link *link, struct mc33775a_target target)
{
	if (link->n_queued == LINK_MAX_QUEUED || link->n_reply_frames + LINK_MAX_READ > LINK_MAX_REPLY_FRAMES)
		mc33775a_link_flush(link);

	struct mc33775a_operation *operation = &link->operations[link->n_queued];

	*operation = (struct mc33775a_operation){ .read.target = target };
	link->requests[link->n_queued++] = (struct tpl_request){ .frame = operation->frame, .size = SHORT_FRAME };
	return operation;
}

void mc33775a_link_nop(struct mc33775a_link *link, unsigned device)
{
	struct mc33775a_target target = target_of(link, device, 0);

	mc33775a_frame_nop(append(link, target)->frame, target);
}

void mc33775a_link_write_many(struct mc33775a_link *link, unsigned device, unsigned address, const uint16_t *values,
			      size_t count)
{
	for (size_t done = 0; done < count; done += FRAME_MAX_WORDS) {
		struct mc33775a_target target = target_of(link, device, address + (unsigned)done);
		uint8_t *frame = append(link, target)->frame;

		link->requests[link->n_queued - 1].size =
			mc33775a_frame_write(frame, target, values + done, MIN(count - done, FRAME_MAX_WORDS));
	}
}

void mc33775a_link_write(struct mc33775a_link *link, unsigned device, unsigned address, unsigned value)
{
	mc33775a_link_write_many(link, device, address, &(uint16_t){ (uint16_t)value }, 1);
}

void mc33775a_link_read(struct mc33775a_link *link, unsigned device, unsigned address, uint16_t *values, size_t count)
{
	struct mc33775a_operation *operation = append(link, target_of(link, device, address));
	struct tpl_request *request = &link->requests[link->n_queued - 1];

	operation->read = plan_read(link->spi, operation->read.target, count);
	operation->values = values;
	mc33775a_frame_read(operation->frame, &operation->read);
	request->reply = link->replies + link->reply_size;
	request->reply_size = mc33775a_reply_size(&operation->read);
	request->busy_us = tpl_reply_us(&operation->read, link->speed_hz, link->turnaround_us);
	link->reply_size += request->reply_size;
	link->n_reply_frames += mc33775a_reply_frames(&operation->read);
}

void mc33775a_link_drain(struct mc33775a_link *link)
{
	for (size_t i = 0; link->spi && i < LINK_MAX_READ; i++)
		mc33775a_link_nop(link, 1);
}

static int exchange_on_spi(struct mc33775a_link *link)
{
	struct spi_frame *frame = link->spi_frames;
	uint8_t nop[SHORT_FRAME];

	mc33775a_frame_nop(nop, target_of(link, 1, 0));
	for (const struct tpl_request *request = link->requests; request < link->requests + link->n_queued; request++) {
		*frame++ = (struct spi_frame){ request->frame, NULL, request->size, .gap_us = ASSUMED_SPI_GAP_US };
		for (size_t done = 0; done < request->reply_size; done += SHORT_FRAME)
			*frame++ = (struct spi_frame){ nop, request->reply + done, SHORT_FRAME,
						       .gap_us = ASSUMED_SPI_GAP_US };
	}
	return link->spi->transfer(link->spi, link->spi_frames, (size_t)(frame - link->spi_frames));
}

static int exchange(struct mc33775a_link *link)
{
	if (link->spi)
		return exchange_on_spi(link);

	int r = tpl_exchange(link->tpl, link->requests, link->n_queued);

	return tpl_is_link_error(r) ? 0 : r;
}

static int conclude(struct mc33775a_link *link, const struct mc33775a_operation *operation,
		    const struct tpl_request *request)
{
	int *counter = &link->counters[operation->read.target.device];

	if (link->port_error)
		return link->port_error;
	if (request->result == -ETIMEDOUT || request->result == -ECANCELED) {
		*counter = COUNTER_UNKNOWN;
		return -ETIMEDOUT;
	}
	if (!operation->values)
		return request->result;
	if (request->result == 0)
		return mc33775a_reply_parse(&operation->read, request->reply, counter, operation->values);

	/* The echo was spoilt, but the reply came at full length. */
	if (*counter != COUNTER_UNKNOWN)
		*counter = (*counter + (int)mc33775a_reply_frames(&operation->read)) % FRAME_COUNTER_PERIOD;
	return request->result;
}

void mc33775a_link_flush(struct mc33775a_link *link)
{
	if (link->n_queued > 0 && !link->port_error)
		link->port_error = exchange(link);

	for (size_t i = 0; i < link->n_queued; i++) {
		int *failure = &link->failures[link->operations[i].read.target.device];
		int r = conclude(link, &link->operations[i], &link->requests[i]);

		link->timed_out |= r == -ETIMEDOUT;
		if (*failure == 0)
			*failure = r;
	}
	link->n_queued = link->n_reply_frames = link->reply_size = 0;
}

uint64_t mc33775a_link_flush_at(struct mc33775a_link *link, uint64_t time_us)
{
	/* A TPL exchange begins with its guard time, which may as well be part of the wait. */
	uint64_t earliest_us = clock_now_us(link->clock) + link->guard_us;

	if (time_us > earliest_us)
		clock_sleep_us(link->clock, time_us - earliest_us);
	mc33775a_link_flush(link);
	return MAX(time_us, earliest_us);
}

void mc33775a_link_pause(struct mc33775a_link *link, uint64_t duration_us)
{
	mc33775a_link_flush(link);
	if (!link->port_error)
		clock_sleep_us(link->clock, duration_us);
}

void mc33775a_link_forgive(struct mc33775a_link *link)
{
	memset(link->failures, 0, sizeof(link->failures));
}

const char *mc33775a_link_failure_text(int failure)
{
	switch (failure) {
	case -EBADMSG:
		return "is behind a disturbed link: a CRC or an echo was wrong";
	case -EPROTO:
		return "sent a reply that does not match the request";
	case -EFAULT:
		return "refused a register address";
	case -EILSEQ:
		return "sent a reply with the wrong message counter";
	default:
		return "does not answer";
	}
}

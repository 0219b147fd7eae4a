#include "afe/mc3377xc/link.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "afe/mc3377xc/assumptions.h"
#include "afe/mc3377xc/chip.h"
#include "afe/mc3377xc/frame.h"
#include "afe/tpl/tpl.h"

#define SPI_MODE 1
#define SPI_GAP_US 1
/* Enough for a scan of the longest chain. */
#define MAX_OPERATIONS 600
#define MAX_ANSWERS 1900
#define LONGEST_GAP_US 60000

/* A frame this slow holds the select low for longer than the wake-up filter's 65 us, and is still well formed. */
#define SPI_WAKE_HZ 400000
#define SPI_WAKE_US 500
/* The pulses must start 500 to 700 us apart. The host can only be late, so this aims at the lower end. */
#define TPL_WAKE_PERIOD_US 520
#define TPL_WAKE_PER_CHIP_US 750
/* A sleeping chip takes any frame for a first pulse, and needs 1.3 ms to forget it. */
#define TPL_QUIET_BEFORE_WAKE_US 2000

struct operation {
	struct mc3377xc_node *node; /* NULL for a global write */
	struct mc3377xc_frame request;
	uint8_t bytes[MC3377XC_FRAME_SIZE];
	uint32_t wait_us;
};

struct mc3377xc_link {
	const struct afe_context *context;
	struct spi_port *spi;
	struct tpl *tpl;
	int port_result;

	size_t n_operations, n_answers;
	struct operation operations[MAX_OPERATIONS + 1];
	uint8_t answers[MAX_ANSWERS][MC3377XC_FRAME_SIZE];
	union {
		struct spi_frame frames[MAX_OPERATIONS + 1];
		struct tpl_request requests[MAX_OPERATIONS];
	};
};

int mc3377xc_link_open(const struct afe_context *context, struct mc3377xc_link **ret, struct error *error)
{
	const struct bus_config *bus = &context->chain->bus;
	struct spi_settings settings = { .mode = SPI_MODE, .speed_hz = bus->speed_hz };
	struct mc3377xc_link *link = calloc(1, sizeof(*link));
	int r;

	if (!link)
		return error_set(error, -ENOMEM, "out of memory");

	link->context = context;
	if (bus->type == BUS_TPL)
		r = tpl_open(context->platform, context->clock, bus, &link->tpl, error);
	else
		r = context->platform->open_spi(context->platform, bus->device, &settings, &link->spi, error);
	if (r < 0) {
		free(link);
		return r;
	}

	*ret = link;
	return 0;
}

void mc3377xc_link_close(struct mc3377xc_link *link)
{
	PORT_CLOSE(link->spi);
	tpl_close(link->tpl);
	free(link);
}

static void fail(struct mc3377xc_node *node, const char *failure)
{
	if (node->failure)
		return;
	node->failure = failure;
	node->n_spoilt++;
}

static void fail_unheard(struct mc3377xc_node *node, const char *failure)
{
	node->counter = MC3377XC_COUNTER_UNKNOWN;
	fail(node, failure);
}

static void take_answer(struct mc3377xc_node *node, const struct mc3377xc_frame *request, const uint8_t *bytes)
{
	uint16_t data;
	const char *failure = mc3377xc_frame_check_answer(bytes, request, &node->counter, &data);

	if (failure)
		fail(node, failure);
	else if (request && request->command == FRAME_READ)
		node->registers[request->address] = data;
}

static void append(struct mc3377xc_link *link, struct mc3377xc_node *node, struct mc3377xc_frame request)
{
	struct operation *operation = &link->operations[link->n_operations++];

	request.cid = node ? node->cid : 0;
	*operation = (struct operation){ .node = node, .request = request };
	mc3377xc_frame_encode(&request, operation->bytes);
}

/* Each answer arrives during the next frame, so a NOP fetches the last. The first belongs to the NOP before. */
static void flush_spi(struct mc3377xc_link *link)
{
	struct mc3377xc_node *node = link->operations[link->n_operations - 1].node;

	append(link, node, (struct mc3377xc_frame){ .command = FRAME_NOP });
	for (size_t i = 0; i < link->n_operations; i++)
		link->frames[i] = (struct spi_frame){
			.tx = link->operations[i].bytes,
			.rx = link->answers[i],
			.size = MC3377XC_FRAME_SIZE,
			.gap_us = (uint16_t)MAX(link->operations[i].wait_us, SPI_GAP_US),
		};

	if (link->port_result >= 0)
		link->port_result = link->spi->transfer(link->spi, link->frames, link->n_operations);
	if (link->port_result < 0) {
		fail_unheard(node, mc3377xc_no_answer);
		return;
	}

	for (size_t i = 0; i < link->n_operations; i++) {
		const struct mc3377xc_frame *request = i > 0 ? &link->operations[i - 1].request : NULL;

		take_answer(node, request && request->command != FRAME_NOP ? request : NULL, link->answers[i]);
	}
}

static void take_tpl_reply(const struct operation *operation, const struct tpl_request *sent)
{
	struct mc3377xc_frame request = operation->request;

	if (sent->result < 0) {
		fail_unheard(operation->node, sent->result == -EBADMSG ? "was sent a request whose echo was garbled"
								       : mc3377xc_no_answer);
		return;
	}
	for (size_t done = 0; done < sent->reply_size; done += MC3377XC_FRAME_SIZE, request.address++)
		take_answer(operation->node, &request, sent->reply + done);
}

static void flush_tpl(struct mc3377xc_link *link)
{
	size_t n_answers = 0;

	for (size_t i = 0; i < link->n_operations; i++) {
		const struct operation *operation = &link->operations[i];
		unsigned count = operation->request.command == FRAME_READ ? operation->request.data : 0;

		link->requests[i] = (struct tpl_request){
			.frame = operation->bytes,
			.size = MC3377XC_FRAME_SIZE,
			.reply = count ? link->answers[n_answers] : NULL,
			.reply_size = count * (size_t)MC3377XC_FRAME_SIZE,
			.busy_us =
				count ? mc3377xc_tpl_answer_us(operation->node->position, count) : operation->wait_us,
			.result = -ECANCELED,
		};
		n_answers += count;
	}

	int r = link->port_result < 0 ? 0 : tpl_exchange(link->tpl, link->requests, link->n_operations);

	if (r < 0 && !tpl_is_link_error(r))
		link->port_result = r;
	for (size_t i = 0; i < link->n_operations; i++)
		if (link->operations[i].node)
			take_tpl_reply(&link->operations[i], &link->requests[i]);
}

void mc3377xc_flush(struct mc3377xc_link *link)
{
	if (link->n_operations == 0)
		return;

	if (link->tpl)
		flush_tpl(link);
	else
		flush_spi(link);
	link->n_operations = link->n_answers = 0;
}

static void enqueue(struct mc3377xc_link *link, struct mc3377xc_node *node, unsigned command, unsigned address,
		    unsigned data)
{
	unsigned n_answers = command == FRAME_READ ? data : 0;

	if (link->n_operations == MAX_OPERATIONS || link->n_answers + n_answers > MAX_ANSWERS)
		mc3377xc_flush(link);
	link->n_answers += n_answers;
	append(link, node,
	       (struct mc3377xc_frame){
		       .data = (uint16_t)data, .address = (uint8_t)address, .command = (uint8_t)command });
}

void mc3377xc_read(struct mc3377xc_link *link, struct mc3377xc_node *node, unsigned address, unsigned count)
{
	unsigned per_request = link->tpl ? count : 1;

	for (unsigned done = 0; done < count; done += per_request)
		enqueue(link, node, FRAME_READ, address + done, per_request);
}

void mc3377xc_write(struct mc3377xc_link *link, struct mc3377xc_node *node, unsigned address, unsigned value)
{
	enqueue(link, node, FRAME_WRITE, address, value);
}

void mc3377xc_write_all(struct mc3377xc_link *link, struct mc3377xc_node *first, unsigned address, unsigned value)
{
	if (link->tpl)
		enqueue(link, NULL, FRAME_GLOBAL_WRITE, address, value);
	else
		mc3377xc_write(link, first, address, value);
}

void mc3377xc_nop(struct mc3377xc_link *link, struct mc3377xc_node *node)
{
	enqueue(link, node, FRAME_NOP, 0, 0);
}

/* One frame to the chip on SPI, whose answer is of no interest. */
static void send_unanswered(struct mc3377xc_link *link, struct mc3377xc_frame request, uint32_t speed_hz)
{
	uint8_t bytes[MC3377XC_FRAME_SIZE];
	struct spi_frame frame = { .tx = bytes, .size = sizeof(bytes), .speed_hz = speed_hz, .gap_us = SPI_GAP_US };

	request.cid = 1;
	mc3377xc_frame_encode(&request, bytes);
	if (link->port_result >= 0)
		link->port_result = link->spi->transfer(link->spi, &frame, 1);
}

void mc3377xc_write_last(struct mc3377xc_link *link, unsigned address, unsigned value)
{
	if (link->tpl)
		mc3377xc_write_all(link, NULL, address, value);
	mc3377xc_flush(link);
	if (!link->tpl)
		send_unanswered(link,
				(struct mc3377xc_frame){
					.data = (uint16_t)value, .address = (uint8_t)address, .command = FRAME_WRITE },
				0);
}

void mc3377xc_wait(struct mc3377xc_link *link, uint32_t duration_us)
{
	struct operation *last = link->n_operations > 0 ? &link->operations[link->n_operations - 1] : NULL;

	/* As the gap after a write, it costs no exchange of its own. */
	if (last && last->request.command != FRAME_READ && last->wait_us + duration_us <= LONGEST_GAP_US) {
		last->wait_us += duration_us;
		return;
	}
	mc3377xc_flush(link);
	clock_sleep_us(link->context->clock, duration_us);
}

int mc3377xc_link_enable(struct mc3377xc_link *link, struct error *error)
{
	return link->tpl ? tpl_enable(link->tpl, error) : 0;
}

void mc3377xc_link_wake(struct mc3377xc_link *link, size_t n_chips)
{
	struct clock *clock = link->context->clock;

	mc3377xc_flush(link);
	if (!link->tpl) {
		send_unanswered(link, (struct mc3377xc_frame){ .command = FRAME_NOP },
				MIN(SPI_WAKE_HZ, link->context->chain->bus.speed_hz));
		clock_sleep_us(clock, SPI_WAKE_US);
		return;
	}

	clock_sleep_us(clock, TPL_QUIET_BEFORE_WAKE_US);
	if (link->port_result >= 0)
		link->port_result = tpl_send_pulses(link->tpl, WAKE_PULSE_US, TPL_WAKE_PERIOD_US - WAKE_PULSE_US);
	clock_sleep_us(clock, n_chips * TPL_WAKE_PER_CHIP_US);
}

int mc3377xc_link_status(const struct mc3377xc_link *link, struct error *error)
{
	const struct bus_config *bus = &link->context->chain->bus;
	int r = link->port_result;

	if (r >= 0)
		return 0;
	return error_set(error, r, "%s%s%s failed: %s", bus->device, link->tpl ? " or " : "",
			 link->tpl ? bus->rx_device : "", strerror(-r));
}

int mc3377xc_link_diagnose(struct mc3377xc_link *link, struct error *error)
{
	uint8_t nop[MC3377XC_FRAME_SIZE];
	int r = mc3377xc_link_status(link, error);

	mc3377xc_frame_encode(&(struct mc3377xc_frame){ .cid = 1, .command = FRAME_NOP }, nop);
	return r < 0 || !link->tpl ? r : tpl_check_transceiver(link->tpl, nop, sizeof(nop), error);
}

#include "afe/tpl/tpl.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define SPI_MODE 1
/* The MC33772C data sheet asks for 4 us between frames, and the select has to outlast the clock. */
#define SELECT_LAG_US 1
#define FRAME_GAP_US 4
#define RECEIVE_MAX_REQUESTS 256
#define ECHO_ATTEMPTS 3
/* Replies to a daemon that has just died may still be on the wire. */
#define QUIET_AT_OPEN_US 10000

/* From open drivers, since no data sheet of the MC33664 was at hand. Only the echo decides whether it works. */
#define ENABLE_LOW_US 150
#define INTERRUPT_TIMEOUT_US 1000
#define ENABLE_SETTLE_US 350

/* A host that needs a long guard time is slow to hand over what it has received too. */
#define TIMEOUT_MARGIN_US 2000
#define TIMEOUT_MARGIN_GUARDS 10

struct tpl {
	struct clock *clock;
	struct bus_config bus; /* a copy, since a reload frees the original */
	struct spi_port *tx;
	struct spi_target_port *rx;
	struct gpio_port *enable, *interrupt;
	bool acknowledged; /* INTB answered the latest rise of EN */
	struct spi_frame frames[RECEIVE_MAX_REQUESTS];
	uint8_t received[SPI_TARGET_MAX_SIZE];
};

int tpl_open(struct platform *platform, struct clock *clock, const struct bus_config *bus, struct tpl **ret,
	     struct error *error)
{
	struct spi_settings settings = { .mode = SPI_MODE, .speed_hz = bus->speed_hz };
	struct tpl *tpl = calloc(1, sizeof(*tpl));

	if (!tpl)
		return error_set(error, -ENOMEM, "out of memory");

	tpl->clock = clock;
	tpl->bus = *bus;
	int r = platform->open_spi(platform, bus->device, &settings, &tpl->tx, error);

	if (r >= 0)
		r = platform->open_spi_target(platform, bus->rx_device, &settings, &tpl->rx, error);
	if (r >= 0 && bus->enable.present)
		r = platform->open_gpio(platform, &bus->enable, GPIO_OUTPUT_FALSE, &tpl->enable, error);
	if (r >= 0 && bus->interrupt.present)
		r = platform->open_gpio(platform, &bus->interrupt, GPIO_INPUT_WITH_EDGES, &tpl->interrupt, error);
	if (r < 0) {
		tpl_close(tpl);
		return r;
	}

	clock_sleep_us(clock, QUIET_AT_OPEN_US);
	*ret = tpl;
	return 0;
}

void tpl_close(struct tpl *tpl)
{
	if (!tpl)
		return;

	PORT_CLOSE(tpl->interrupt);
	PORT_CLOSE(tpl->enable);
	PORT_CLOSE(tpl->rx);
	PORT_CLOSE(tpl->tx);
	free(tpl);
}

int tpl_enable(struct tpl *tpl, struct error *error)
{
	if (!tpl->enable)
		return 0;

	int r = tpl->enable->set(tpl->enable, false);

	clock_sleep_us(tpl->clock, ENABLE_LOW_US);
	if (tpl->interrupt)
		tpl->interrupt->wait_edges(tpl->interrupt, 0);
	if (r >= 0)
		r = tpl->enable->set(tpl->enable, true);
	if (r < 0)
		return error_set(error, r, "cannot drive the MC33664's EN line: %s", strerror(-r));

	tpl->acknowledged = tpl->interrupt && tpl->interrupt->wait_edges(tpl->interrupt, INTERRUPT_TIMEOUT_US) > 0;
	clock_sleep_us(tpl->clock, ENABLE_SETTLE_US);
	return 0;
}

bool tpl_is_link_error(int result)
{
	return result == -ETIMEDOUT || result == -EBADMSG || result == -ECANCELED;
}

/* A controller may time out too, which must not be taken for a silent chain. */
static int port_failure(int result)
{
	return tpl_is_link_error(result) ? -EIO : result;
}

/* Describes as many requests as one receive holds, and returns their number. */
static size_t plan_receive(struct tpl *tpl, const struct tpl_request *requests, size_t n_requests, size_t *size)
{
	size_t n = 0;

	for (*size = 0; n < MIN(n_requests, RECEIVE_MAX_REQUESTS); n++) {
		const struct tpl_request *request = &requests[n];

		if (*size + request->size + request->reply_size > SPI_TARGET_MAX_SIZE || request->busy_us > UINT16_MAX)
			break;
		*size += request->size + request->reply_size;
		tpl->frames[n] = (struct spi_frame){
			.tx = request->frame,
			.size = request->size,
			.hold_us = SELECT_LAG_US,
			.gap_us = (uint16_t)MAX(request->busy_us, FRAME_GAP_US),
		};
	}

	/* The receive itself waits for the last reply, and no longer than it takes. */
	if (n > 0 && requests[n - 1].reply_size > 0)
		tpl->frames[n - 1].gap_us = FRAME_GAP_US;
	return n;
}

static int send_and_receive(struct tpl *tpl, size_t n_frames, size_t size, uint32_t last_busy_us)
{
	uint64_t timeout_us = last_busy_us + TIMEOUT_MARGIN_US + TIMEOUT_MARGIN_GUARDS * (uint64_t)tpl->bus.guard_us;
	int r = tpl->rx->arm(tpl->rx, size);

	if (r < 0)
		return port_failure(r);

	/* Nothing tells user space when the controller has begun to listen. */
	clock_sleep_us(tpl->clock, tpl->bus.guard_us);
	r = tpl->tx->transfer(tpl->tx, tpl->frames, n_frames);
	if (r < 0) {
		tpl->rx->collect(tpl->rx, tpl->received, 0);
		return port_failure(r);
	}
	return tpl->rx->collect(tpl->rx, tpl->received, timeout_us);
}

static void hand_out_replies(const uint8_t *received, struct tpl_request *requests, size_t n_requests)
{
	for (struct tpl_request *request = requests; request < requests + n_requests; request++) {
		request->result = memcmp(received, request->frame, request->size) == 0 ? 0 : -EBADMSG;
		received += request->size;
		if (request->result == 0 && request->reply_size > 0)
			memcpy(request->reply, received, request->reply_size);
		received += request->reply_size;
	}
}

int tpl_exchange(struct tpl *tpl, struct tpl_request *requests, size_t n_requests)
{
	int r = 0;

	for (size_t i = 0; i < n_requests; i++)
		requests[i].result = -ECANCELED;

	for (size_t done = 0, n, size; r >= 0 && done < n_requests; done += n) {
		n = plan_receive(tpl, requests + done, MIN(n_requests - done, RECEIVE_MAX_REQUESTS), &size);
		r = n > 0 ? send_and_receive(tpl, n, size, requests[done + n - 1].busy_us) : -EMSGSIZE;
		if (r >= 0)
			hand_out_replies(tpl->received, requests + done, n);
		for (size_t i = 0; r == -ETIMEDOUT && i < n; i++)
			requests[done + i].result = r;
	}
	if (r < 0 && !tpl_is_link_error(r))
		return r;

	for (size_t i = 0; i < n_requests; i++)
		if (requests[i].result < 0)
			return requests[i].result;
	return 0;
}

int tpl_send_pulses(struct tpl *tpl, uint16_t pulse_us, uint16_t pause_us)
{
	const struct spi_frame pulses[] = {
		{ .hold_us = pulse_us, .gap_us = pause_us },
		{ .hold_us = pulse_us, .gap_us = FRAME_GAP_US },
	};

	return port_failure(tpl->tx->transfer(tpl->tx, pulses, ARRAY_SIZE(pulses)));
}

static const char *silence_remedy(const struct tpl *tpl)
{
	if (!tpl->enable)
		return "check its supply, that EN is high, and that this port is in SPI target mode";
	if (!tpl->interrupt)
		return "check its supply, its EN line, and that this port is in SPI target mode";
	if (tpl->acknowledged)
		return "INTB shows that it runs, so check the SPI wiring and target mode, or raise guard_us";
	return "INTB did not answer EN either, so check its supply and its EN line";
}

int tpl_check_transceiver(struct tpl *tpl, const uint8_t *frame, size_t size, struct error *error)
{
	struct tpl_request request = { .frame = frame, .size = size };
	int r = -ETIMEDOUT;

	for (int attempt = 0; attempt < ECHO_ATTEMPTS && tpl_is_link_error(r); attempt++)
		r = tpl_exchange(tpl, &request, 1);

	if (r == -ETIMEDOUT)
		return error_set(error, -ENOLINK, "the MC33664 echoes nothing on %s; %s", tpl->bus.rx_device,
				 silence_remedy(tpl));
	if (r == -EBADMSG)
		return error_set(error, -ENOLINK,
				 "the MC33664's echo on %s is garbled; check the SPI wiring, or raise guard_us",
				 tpl->bus.rx_device);
	if (r < 0)
		return error_set(error, r, "%s or %s failed: %s", tpl->bus.device, tpl->bus.rx_device, strerror(-r));
	return 0;
}

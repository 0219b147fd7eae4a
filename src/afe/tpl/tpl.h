/*
 * A TPL daisy chain behind an MC33664. It carries frames of any size and knows no chip. The host sends on one SPI
 * port; the echo of every frame, and then its reply, arrive on a second port on which the host is the target.
 */
#pragma once

#include "bmsd/bus.h"

struct tpl;

struct tpl_request {
	const uint8_t *frame;
	size_t size;
	uint8_t *reply;
	size_t reply_size; /* exactly what the chain will send, without the echo; 0 for a write */
	/* The longest time from the end of the frame until its reply is over, or until the next frame may follow. */
	uint32_t busy_us;
	/* Set by the exchange: 0, -ETIMEDOUT, -EBADMSG for a wrong echo, or -ECANCELED if it was never sent. */
	int result;
};

/* Opens both ports and the lines, without traffic. Nothing gets through before tpl_enable(). */
int tpl_open(struct platform *platform, struct clock *clock, const struct bus_config *bus, struct tpl **ret,
	     struct error *error);
void tpl_close(struct tpl *tpl);

/* Cycles EN, if it is wired, and waits until the transceiver is ready. */
int tpl_enable(struct tpl *tpl, struct error *error);

/*
 * Sends the requests in order, as many to one armed receive as it holds, so that they share its guard time. A receive
 * that lacks a single byte yields none: all of its requests time out, though they were sent, and later ones are not
 * sent. The replies before that stand. Returns a failure of a port if there was one, else the first result that is
 * not 0; tpl_is_link_error() tells them apart.
 */
int tpl_exchange(struct tpl *tpl, struct tpl_request *requests, size_t n_requests);

/* Whether a result is about the wire or the chain, and not about a port, which would have to be opened again. */
bool tpl_is_link_error(int result);

/* Two bare select pulses with this pause between them. A busy host makes the pause longer, never shorter. */
int tpl_send_pulses(struct tpl *tpl, uint16_t pulse_us, uint16_t pause_us);

/*
 * Tells a dead transceiver from a silent chain, by the echo of a frame that no chip answers or acts on. Returns 0 if
 * the transceiver works; else -ENOLINK or a port's failure, with what to check in the error.
 */
int tpl_check_transceiver(struct tpl *tpl, const uint8_t *frame, size_t size, struct error *error);

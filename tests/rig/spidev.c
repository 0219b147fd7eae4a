/* spidev as on arm64, as controller and in target mode. */
#include <linux/spi/spidev.h>
#include <string.h>

#include "bmsd/bus_linux.h"
#include "bmsd/sim_truth.h"
#include "rig.h"

#define DMA_ALIGNMENT 128
#define CS_CHANGE_GAP_US 10
#define MAX_TRANSFERS ((1 << _IOC_SIZEBITS) / sizeof(struct spi_ioc_transfer))
#define ARMING_PATIENCE_US (50 * US_PER_MS)
#define ARMING_POLL_US 50

struct message {
	size_t n_frames, size;
	struct spi_frame frames[MAX_TRANSFERS];
	uint8_t tx[SPIDEV_BUFFER_SIZE], rx[SPIDEV_BUFFER_SIZE];
};

static size_t n_transfers(const struct session *session)
{
	return _IOC_SIZE(session->request.ioctl) / sizeof(struct spi_ioc_transfer);
}

/* Joins the transfers into one frame for each chip select. */
static int parse_message(const struct session *session, struct message *message)
{
	const struct spi_ioc_transfer *transfers = (const void *)session->in;
	size_t n = n_transfers(session), tx_room = 0, rx_room = 0;
	const uint8_t *sent = session->in + n * sizeof(*transfers);
	struct spi_frame *frame = NULL;

	for (const struct spi_ioc_transfer *transfer = transfers; transfer < transfers + n; transfer++) {
		size_t aligned = ((size_t)transfer->len + DMA_ALIGNMENT - 1) & ~(size_t)(DMA_ALIGNMENT - 1);

		tx_room += transfer->tx_buf ? aligned : 0;
		rx_room += transfer->rx_buf ? aligned : 0;
		if (MAX(tx_room, rx_room) > SPIDEV_BUFFER_SIZE || transfer->len > SPIDEV_BUFFER_SIZE - message->size)
			return -EMSGSIZE;

		if (!frame) {
			frame = &message->frames[message->n_frames++];
			frame->tx = message->tx + message->size;
			frame->rx = message->rx + message->size;
		}
		if (transfer->tx_buf) {
			memcpy(message->tx + message->size, sent, transfer->len);
			sent += transfer->len;
		}
		message->size += transfer->len;
		frame->size += transfer->len;
		frame->speed_hz = transfer->speed_hz;
		frame->hold_us = transfer->delay_usecs;
		if (transfer->cs_change) {
			frame->gap_us = CS_CHANGE_GAP_US;
			frame = NULL;
		}
	}

	/* The kernel would leave the chip selected, and no frame of ours would ever end. */
	return n > 0 && transfers[n - 1].cs_change ? -EPROTO : 0;
}

static void return_received(struct session *session, const struct message *message)
{
	const struct spi_ioc_transfer *transfers = (const void *)session->in;
	const uint8_t *received = message->rx;

	for (size_t i = 0; i < n_transfers(session); i++) {
		if (transfers[i].rx_buf) {
			memcpy(session->out + session->out_size, received, transfers[i].len);
			session->out_size += transfers[i].len;
		}
		received += transfers[i].len;
	}
}

/* The simulator takes the settings when a port is opened, so a change opens it anew. */
static int open_port(struct session *session)
{
	struct platform *platform = session->rig->platform;
	struct spi_settings *settings = &session->port_settings;
	struct node *node = session->node;

	if (settings->mode != node->settings.mode || settings->speed_hz != node->settings.speed_hz) {
		PORT_CLOSE(session->spi);
		PORT_CLOSE(session->target);
		*settings = node->settings;
	}
	if (session->spi || session->target)
		return 0;
	if (node->kind == NODE_SPI)
		return platform->open_spi(platform, node->name, settings, &session->spi, NULL);
	return platform->open_spi_target(platform, node->name, settings, &session->target, NULL);
}

/* With the node's lock held. */
static void finish_receive(struct node *node, uint64_t timeout_us)
{
	struct session *session = node->receiving;
	uint8_t data[SPIDEV_BUFFER_SIZE];
	int r = session->target->collect(session->target, data, timeout_us);

	node->receiving = NULL;
	if (r >= 0) {
		session_reply(session, (int)session->receive_size, data, session->receive_size);
		return;
	}
	node->n_interrupted++;
	session->needs_reopen = true;
	session_reply(session, r == -ETIMEDOUT ? -EINTR : r, NULL, 0);
}

static int begin_receive(struct session *session, const struct message *message)
{
	const struct spi_ioc_transfer *transfer = (const void *)session->in;
	int r;

	/* What controllers in target mode can be relied on for: one transfer, and a reset after an abandoned one. */
	if (n_transfers(session) != 1 || !transfer->tx_buf || !transfer->rx_buf)
		return -EINVAL;
	if (session->needs_reopen)
		return -EIO;

	r = session->target->arm(session->target, message->size);
	if (r < 0)
		return r;

	session->receive_size = message->size;
	session->node->receiving = session;
	return REPLY_LATER;
}

/* On a busy machine, the way to the rig takes longer than any guard time. So the sender waits for the receiver. */
static void await_receiver(struct node *receiver)
{
	for (uint64_t waited_us = 0; waited_us < ARMING_PATIENCE_US; waited_us += ARMING_POLL_US) {
		bool ready;

		pthread_mutex_lock(&receiver->lock);
		ready = receiver->receiving || receiver->n_open == 0;
		pthread_mutex_unlock(&receiver->lock);
		if (ready)
			return;
		clock_sleep_us(linux_clock(), ARMING_POLL_US);
	}
}

/*
 * A wake-up is two pulses in two messages. The first is held back until the next message, and then both are played
 * with the gap that the program left between its calls, so that the rig's own delay is not part of it.
 */
static int send_on_tpl(struct session *session, const struct message *message)
{
	struct node *receiver = session->node->receiver;
	bool is_pulse = message->n_frames == 1 && message->size == 0;
	struct spi_frame pulse = { .hold_us = message->frames[0].hold_us };
	int r;

	if (is_pulse && !session->holds_pulse) {
		session->held_pulse = pulse;
		session->holds_pulse = true;
		return 0;
	}
	if (is_pulse) {
		session->holds_pulse = false;
		session->held_pulse.gap_us = MIN(session->request.argument, UINT16_MAX);
		return session->spi->transfer(session->spi, (struct spi_frame[]){ session->held_pulse, pulse }, 2);
	}

	spidev_idle(session);
	await_receiver(receiver);
	r = session->spi->transfer(session->spi, message->frames, message->n_frames);

	pthread_mutex_lock(&receiver->lock);
	if (receiver->receiving && sim_target_complete(receiver->receiving->target))
		finish_receive(receiver, US_PER_S);
	pthread_mutex_unlock(&receiver->lock);
	return r;
}

static int run_message(struct session *session)
{
	struct message message = { 0 };
	int r = parse_message(session, &message);

	/* Too many transfers for the ioctl number look like none, and that succeeds. */
	if (r < 0 || message.n_frames == 0)
		return r;

	pthread_mutex_lock(&session->node->lock);
	r = open_port(session);
	if (r >= 0 && session->target)
		r = begin_receive(session, &message);
	pthread_mutex_unlock(&session->node->lock);
	if (r < 0)
		return r;

	if (session->node->receiver)
		r = send_on_tpl(session, &message);
	else
		r = session->spi->transfer(session->spi, message.frames, message.n_frames);
	if (r < 0)
		return r;

	return_received(session, &message);
	return (int)message.size;
}

static int change_setting(struct session *session, struct spi_settings *settings)
{
	switch (session->request.ioctl) {
	case SPI_IOC_RD_MODE:
		session->out[session->out_size++] = settings->mode;
		return 0;
	case SPI_IOC_WR_MODE:
		if (session->in[0] > SPI_MODE_3)
			return -EINVAL;
		settings->mode = session->in[0];
		return 0;
	case SPI_IOC_WR_BITS_PER_WORD:
		return session->in[0] == 8 ? 0 : -EINVAL;
	case SPI_IOC_WR_MAX_SPEED_HZ:
		memcpy(&settings->speed_hz, session->in, sizeof(settings->speed_hz));
		return settings->speed_hz > 0 ? 0 : -EINVAL;
	default:
		return -ENOTTY;
	}
}

int spidev_ioctl(struct session *session)
{
	int r;

	if (_IOC_TYPE(session->request.ioctl) == SPI_IOC_MAGIC && _IOC_NR(session->request.ioctl) == 0)
		return run_message(session);

	pthread_mutex_lock(&session->node->lock);
	r = change_setting(session, &session->node->settings);
	pthread_mutex_unlock(&session->node->lock);
	return r;
}

void spidev_opened(struct session *session)
{
	pthread_mutex_lock(&session->node->lock);
	session->node->n_open++;
	pthread_mutex_unlock(&session->node->lock);
}

void spidev_interrupt(struct session *session)
{
	if (!session->node)
		return;

	pthread_mutex_lock(&session->node->lock);
	if (session->node->receiving == session)
		finish_receive(session->node, 0);
	pthread_mutex_unlock(&session->node->lock);
}

void spidev_idle(struct session *session)
{
	if (session->holds_pulse)
		session->spi->transfer(session->spi, &session->held_pulse, 1);
	session->holds_pulse = false;
}

void spidev_release(struct session *session)
{
	if (!session->node)
		return;

	spidev_idle(session);
	spidev_interrupt(session);

	pthread_mutex_lock(&session->node->lock);
	if (session->node->kind == NODE_SPI_TARGET)
		session->node->n_open--;
	PORT_CLOSE(session->spi);
	PORT_CLOSE(session->target);
	pthread_mutex_unlock(&session->node->lock);
}

/*
 * spidev in target mode. A receive blocks until all its bytes have come, cannot be polled and has no time-out, and
 * closing the node would wait for it. So it runs on a thread of its own, and a signal ends it.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bus/linux.h"

#define SIGNAL_REPEAT_US 500

enum phase { IDLE, REQUESTED, RECEIVING, FINISHED, CLOSING };

struct linux_spi_target {
	struct spi_target_port port;
	char device[PATH_SIZE];
	struct spi_settings settings;
	pthread_t receiver;

	pthread_mutex_t lock;
	pthread_cond_t changed;
	enum phase phase;

	/* The receiver's from REQUESTED until FINISHED, and otherwise the caller's. */
	int fd, result;
	size_t size;
	uint8_t received[SPI_TARGET_MAX_SIZE];
};

static void enter(struct linux_spi_target *self, enum phase phase)
{
	self->phase = phase;
	pthread_cond_broadcast(&self->changed);
}

static int receive(struct linux_spi_target *self)
{
	/* Some controller drivers need something to send. */
	static const uint8_t zeros[SPI_TARGET_MAX_SIZE];
	struct spi_ioc_transfer transfer = {
		.tx_buf = (uintptr_t)zeros,
		.rx_buf = (uintptr_t)self->received,
		.len = self->size,
	};

	return spidev_message(self->fd, &transfer, 1);
}

static void *run_receiver(void *argument)
{
	struct linux_spi_target *self = argument;
	sigset_t interruption;

	sigemptyset(&interruption);
	sigaddset(&interruption, SPI_TARGET_SIGNAL);
	pthread_sigmask(SIG_UNBLOCK, &interruption, NULL);

	pthread_mutex_lock(&self->lock);
	while (self->phase != CLOSING) {
		if (self->phase != REQUESTED) {
			pthread_cond_wait(&self->changed, &self->lock);
			continue;
		}
		enter(self, RECEIVING);
		pthread_mutex_unlock(&self->lock);
		self->result = receive(self);
		pthread_mutex_lock(&self->lock);
		enter(self, FINISHED);
	}
	pthread_mutex_unlock(&self->lock);
	return NULL;
}

static void await_finish(struct linux_spi_target *self, uint64_t timeout_us)
{
	struct timespec deadline = deadline_after(CLOCK_MONOTONIC, timeout_us);

	while (self->phase != FINISHED && pthread_cond_timedwait(&self->changed, &self->lock, &deadline) == 0)
		continue;
}

/* Ends the receive, by force once the time is up, and returns its result. */
static int disarm(struct linux_spi_target *self, uint64_t timeout_us)
{
	pthread_mutex_lock(&self->lock);
	if (self->phase == IDLE) {
		pthread_mutex_unlock(&self->lock);
		return -EINVAL;
	}

	await_finish(self, timeout_us);
	/* A signal that comes just before the system call is lost, so it is repeated. */
	while (self->phase != FINISHED) {
		pthread_kill(self->receiver, SPI_TARGET_SIGNAL);
		await_finish(self, SIGNAL_REPEAT_US);
	}
	self->phase = IDLE;
	pthread_mutex_unlock(&self->lock);

	if (self->result < 0) {
		/* Only closing makes the controller drop the half-done transfer. If this open fails, arm() retries. */
		close(self->fd);
		self->fd = spidev_open(self->device, &self->settings, NULL);
	}
	return self->result == -EINTR ? -ETIMEDOUT : self->result;
}

static int target_arm(struct spi_target_port *port, size_t size)
{
	struct linux_spi_target *self = CONTAINER_OF(port, struct linux_spi_target, port);

	if (size == 0 || size > SPI_TARGET_MAX_SIZE)
		return -EMSGSIZE;

	disarm(self, 0);
	if (self->fd < 0)
		self->fd = spidev_open(self->device, &self->settings, NULL);
	if (self->fd < 0)
		return self->fd;

	pthread_mutex_lock(&self->lock);
	self->size = size;
	enter(self, REQUESTED);
	while (self->phase == REQUESTED)
		pthread_cond_wait(&self->changed, &self->lock);
	pthread_mutex_unlock(&self->lock);
	return 0;
}

static int target_collect(struct spi_target_port *port, uint8_t *data, uint64_t timeout_us)
{
	struct linux_spi_target *self = CONTAINER_OF(port, struct linux_spi_target, port);
	int r = disarm(self, timeout_us);

	if (r >= 0)
		memcpy(data, self->received, self->size);
	return r;
}

static void target_free(struct linux_spi_target *self)
{
	if (self->fd >= 0)
		close(self->fd);
	pthread_cond_destroy(&self->changed);
	pthread_mutex_destroy(&self->lock);
	free(self);
}

static void target_close(struct spi_target_port *port)
{
	struct linux_spi_target *self = CONTAINER_OF(port, struct linux_spi_target, port);

	disarm(self, 0);
	pthread_mutex_lock(&self->lock);
	enter(self, CLOSING);
	pthread_mutex_unlock(&self->lock);
	pthread_join(self->receiver, NULL);
	target_free(self);
}

static void on_interruption(UNUSED int number)
{
}

static int start_receiver(struct linux_spi_target *self, struct error *error)
{
	/* Without SA_RESTART, so that the receive fails with EINTR. */
	struct sigaction action = { .sa_handler = on_interruption };
	int r = sigaction(SPI_TARGET_SIGNAL, &action, NULL) < 0 ? -errno : 0;

	if (r >= 0)
		r = start_quiet_thread(&self->receiver, "spi-target", run_receiver, self);
	return r < 0 ? error_set(error, r, "cannot start the receiver for %s: %s", self->device, strerror(-r)) : 0;
}

int linux_open_spi_target(UNUSED struct platform *platform, const char *device, const struct spi_settings *settings,
			  struct spi_target_port **ret, struct error *error)
{
	struct linux_spi_target *self = calloc(1, sizeof(*self));
	pthread_condattr_t attributes;
	int r;

	if (!self)
		return error_set(error, -ENOMEM, "out of memory");

	self->port = (struct spi_target_port){ .arm = target_arm, .collect = target_collect, .close = target_close };
	self->settings = *settings;
	snprintf(self->device, sizeof(self->device), "%s", device);
	pthread_mutex_init(&self->lock, NULL);
	pthread_condattr_init(&attributes);
	pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
	pthread_cond_init(&self->changed, &attributes);
	pthread_condattr_destroy(&attributes);

	self->fd = spidev_open(device, settings, error);
	r = self->fd < 0 ? self->fd : start_receiver(self, error);
	if (r < 0) {
		target_free(self);
		return r;
	}

	*ret = &self->port;
	return 0;
}

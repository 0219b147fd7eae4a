/* SPI through spidev, with the host as controller. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "bus/linux.h"

#define BUFFER_SIZE_PARAMETER "/sys/module/spidev/parameters/bufsiz"
#define DEFAULT_BUFFER_SIZE 4096
/* spidev rounds each transfer up to the DMA alignment, which it does not publish. This is the largest, arm64's. */
#define BUFFER_ALIGNMENT 128
/* What fits the narrowest size field of an ioctl number, 13 bits. With too many, the call succeeds and sends nothing.
 */
#define MESSAGE_MAX_TRANSFERS 255
/* How long the kernel deselects for cs_change. spidev has no way to ask for more. */
#define KERNEL_GAP_US 10
/* A sleep overshoots by about this much, so a shorter gap is waited out on the processor. */
#define LONGEST_SPIN_US 60
/* So is the gap after a bare pulse: the second pulse of a TPL wake-up is due within this time. */
#define LONGEST_PULSE_SPIN_US 700

struct linux_spi {
	struct spi_port port;
	int fd;
	size_t buffer_size;
	struct spi_ioc_transfer transfers[MESSAGE_MAX_TRANSFERS];
};

static int apply_settings(int fd, const struct spi_settings *settings)
{
	uint8_t bits = 8, mode;

	if (ioctl(fd, SPI_IOC_RD_MODE, &mode) < 0)
		return -errno;

	/* The select's polarity describes the board and comes from the device tree. The rest may be left over. */
	mode = (mode & SPI_CS_HIGH) | settings->mode;
	if (ioctl(fd, SPI_IOC_WR_MODE, &mode) < 0 || ioctl(fd, SPI_IOC_WR_BITS_PER_WORD, &bits) < 0 ||
	    ioctl(fd, SPI_IOC_WR_MAX_SPEED_HZ, &settings->speed_hz) < 0)
		return -errno;
	return 0;
}

int spidev_open(const char *device, const struct spi_settings *settings, struct error *error)
{
	int fd = device_open_locked(device, 0, "enable the SPI controller and bind spidev to this chip select", error);
	int r;

	if (fd < 0)
		return fd;

	r = apply_settings(fd, settings);
	if (r >= 0)
		return fd;

	close(fd);
	if (r == -ENOTTY)
		return error_set(error, r, "%s is not an SPI device; name one like /dev/spidev0.0", device);
	return error_set(error, r, "%s refuses SPI mode %u at %u Hz: %s", device, settings->mode, settings->speed_hz,
			 strerror(-r));
}

int spidev_message(int fd, const struct spi_ioc_transfer *transfers, size_t n_transfers)
{
	/* SPI_IOC_MESSAGE(), without its array of variable length. */
	int n_bytes = ioctl(fd, _IOC(_IOC_WRITE, SPI_IOC_MAGIC, 0, n_transfers * sizeof(*transfers)), transfers);
	size_t expected = 0;

	if (n_bytes < 0)
		return errno == ESHUTDOWN ? -ENODEV : -errno;

	for (size_t i = 0; i < n_transfers; i++)
		expected += transfers[i].len;
	return (size_t)n_bytes == expected ? 0 : -EIO;
}

static size_t read_buffer_size(void)
{
	int fd = open(BUFFER_SIZE_PARAMETER, O_RDONLY | O_CLOEXEC);
	long size = 0;

	if (fd >= 0) {
		device_read_number(fd, &size);
		close(fd);
	}
	return size > 0 ? (size_t)size : DEFAULT_BUFFER_SIZE;
}

/* Describes as many frames as one message can carry, at least one, and returns their number. */
static size_t fill_message(struct linux_spi *self, const struct spi_frame *frames, size_t n_frames)
{
	size_t n = 0, used = 0;

	while (n < MIN(n_frames, MESSAGE_MAX_TRANSFERS)) {
		const struct spi_frame *frame = &frames[n];

		used += (frame->size + BUFFER_ALIGNMENT - 1) / BUFFER_ALIGNMENT * BUFFER_ALIGNMENT;
		if (n > 0 && used > self->buffer_size)
			break;

		self->transfers[n++] = (struct spi_ioc_transfer){
			.tx_buf = frame->size ? (uintptr_t)frame->tx : 0,
			.rx_buf = frame->size ? (uintptr_t)frame->rx : 0,
			.len = frame->size,
			.speed_hz = frame->speed_hz,
			.delay_usecs = frame->hold_us,
			.cs_change = true,
		};
		if (frame->gap_us > KERNEL_GAP_US)
			break;
	}

	/* On the last transfer the flag has the opposite meaning: stay selected. */
	self->transfers[n - 1].cs_change = false;
	return n;
}

static void wait_out_gap(const struct spi_frame *frame)
{
	struct clock *clock = linux_clock();
	uint64_t start_us = clock_now_us(clock), gap_us = frame->gap_us;

	if (gap_us > (frame->size > 0 ? LONGEST_SPIN_US : LONGEST_PULSE_SPIN_US))
		clock_sleep_us(clock, gap_us);
	while (gap_us > 0 && clock_now_us(clock) - start_us <= gap_us)
		continue;
}

static int spi_transfer(struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	struct linux_spi *self = CONTAINER_OF(port, struct linux_spi, port);

	for (size_t i = 0; i < n_frames; i++)
		if (frames[i].size > self->buffer_size)
			return -EMSGSIZE;

	for (size_t done = 0; done < n_frames;) {
		size_t n = fill_message(self, frames + done, n_frames - done);
		int r = spidev_message(self->fd, self->transfers, n);

		if (r < 0)
			return r;
		done += n;
		wait_out_gap(&frames[done - 1]);
	}
	return 0;
}

static void spi_close(struct spi_port *port)
{
	struct linux_spi *self = CONTAINER_OF(port, struct linux_spi, port);

	close(self->fd);
	free(self);
}

int linux_open_spi(UNUSED struct platform *platform, const char *device, const struct spi_settings *settings,
		   struct spi_port **ret, struct error *error)
{
	int fd = spidev_open(device, settings, error);
	struct linux_spi *self;

	if (fd < 0)
		return fd;

	self = calloc(1, sizeof(*self));
	if (!self) {
		close(fd);
		return error_set(error, -ENOMEM, "out of memory");
	}

	self->port = (struct spi_port){ .transfer = spi_transfer, .close = spi_close };
	self->fd = fd;
	self->buffer_size = read_buffer_size();
	*ret = &self->port;
	return 0;
}

/* A tty as a raw 8E2 port. */
#include <errno.h>
#include <fcntl.h>
#include <linux/major.h>
#include <linux/serial.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <termios.h>
#include <unistd.h>

#include "bus/linux.h"

/* There is no flow control, so a port that takes nothing for this long has hung. */
#define WRITE_TIMEOUT_US US_PER_S
#define FRAMING_FLAGS (CSIZE | PARENB | PARODD | CMSPAR | CSTOPB | CRTSCTS)

struct linux_serial {
	struct serial_port port;
	int fd;
};

/* A tty whose adapter is gone answers everything with EIO. */
static int last_failure(void)
{
	return errno == EIO || errno == ENXIO ? -ENODEV : -errno;
}

static int serial_write(struct serial_port *port, const uint8_t *data, size_t size)
{
	struct linux_serial *self = CONTAINER_OF(port, struct linux_serial, port);

	while (size > 0) {
		ssize_t n = write(self->fd, data, size);
		int r;

		if (n > 0) {
			data += n;
			size -= (size_t)n;
			continue;
		}
		if (n < 0 && errno != EAGAIN && errno != EINTR)
			return last_failure();

		r = device_wait(self->fd, POLLOUT, WRITE_TIMEOUT_US);
		if (r <= 0)
			return r < 0 ? r : -ETIMEDOUT;
		if (r & (POLLHUP | POLLERR))
			return -ENODEV;
	}
	return 0;
}

static int serial_read(struct serial_port *port, uint8_t *data, size_t size, uint64_t timeout_us)
{
	struct linux_serial *self = CONTAINER_OF(port, struct linux_serial, port);
	int r = size > 0 ? device_wait(self->fd, POLLIN, timeout_us) : 0;
	ssize_t n;

	if (r <= 0)
		return r;

	n = read(self->fd, data, size);
	if (n >= 0)
		return n > 0 ? (int)n : -ENODEV;
	if (errno != EAGAIN)
		return last_failure();
	return r & (POLLHUP | POLLERR) ? -ENODEV : 0;
}

static int serial_discard_input(struct serial_port *port)
{
	struct linux_serial *self = CONTAINER_OF(port, struct linux_serial, port);

	return tcflush(self->fd, TCIFLUSH) < 0 ? last_failure() : 0;
}

static void serial_close(struct serial_port *port)
{
	struct linux_serial *self = CONTAINER_OF(port, struct linux_serial, port);

	ioctl(self->fd, TIOCNXCL);
	close(self->fd);
	free(self);
}

static speed_t speed_code(uint32_t baud)
{
	switch (baud) {
	case 500000:
		return B500000;
	case 1000000:
		return B1000000;
	case 2000000:
		return B2000000;
	default:
		return B0;
	}
}

static bool is_pseudo_terminal(int fd)
{
	struct stat status;

	return fstat(fd, &status) == 0 && major(status.st_rdev) >= UNIX98_PTY_SLAVE_MAJOR &&
	       major(status.st_rdev) < UNIX98_PTY_SLAVE_MAJOR + UNIX98_PTY_MAJOR_COUNT;
}

/* USB adapters otherwise hold a short reply back for 16 ms. Ports that do not know the flag work without it. */
static void ask_for_low_latency(int fd)
{
	struct serial_struct details;

	if (ioctl(fd, TIOCGSERIAL, &details) < 0)
		return;
	details.flags |= ASYNC_LOW_LATENCY;
	ioctl(fd, TIOCSSERIAL, &details);
}

static int configure(int fd, const char *device, uint32_t baud, struct error *error)
{
	/* A pseudo-terminal has no parity and may refuse it, and stays exclusive even after its user was killed. */
	bool pseudo = is_pseudo_terminal(fd);
	struct termios wanted, applied;

	if (tcgetattr(fd, &wanted) < 0)
		return error_set(error, -ENOTTY, "%s is not a serial port; name one like /dev/ttyUSB0", device);

	wanted.c_cflag = CS8 | CSTOPB | CREAD | CLOCAL | (pseudo ? 0 : PARENB);
	wanted.c_iflag = INPCK;
	wanted.c_oflag = wanted.c_lflag = 0;
	/* With a minimum of one byte, a read of none can only mean a hang-up. */
	wanted.c_cc[VMIN] = 1;
	wanted.c_cc[VTIME] = 0;
	cfsetspeed(&wanted, speed_code(baud));

	/* tcsetattr() succeeds if any part of the request took effect. */
	if (tcsetattr(fd, TCSANOW, &wanted) < 0 || tcgetattr(fd, &applied) < 0 ||
	    cfgetospeed(&applied) != speed_code(baud) || ((applied.c_cflag ^ wanted.c_cflag) & FRAMING_FLAGS))
		return error_set(
			error, -EINVAL,
			"%s cannot do %u bit/s with even parity and 2 stop bits; lower `baud` or use another port",
			device, baud);

	if (!pseudo)
		ioctl(fd, TIOCEXCL);
	ask_for_low_latency(fd);
	tcflush(fd, TCIFLUSH);
	return 0;
}

int linux_open_serial(UNUSED struct platform *platform, const char *device, uint32_t baud, struct serial_port **ret,
		      struct error *error)
{
	struct linux_serial *self;
	int fd, r;

	if (speed_code(baud) == B0)
		return error_set(error, -EINVAL, "%s: the rate must be 500000, 1000000 or 2000000, not %u", device,
				 baud);

	fd = device_open_locked(device, O_NONBLOCK, "plug the adapter in, or enable the UART", error);
	if (fd < 0)
		return fd;

	self = calloc(1, sizeof(*self));
	r = self ? configure(fd, device, baud, error) : error_set(error, -ENOMEM, "out of memory");
	if (r < 0) {
		free(self);
		close(fd);
		return r;
	}

	self->fd = fd;
	self->port = (struct serial_port){
		.write = serial_write,
		.read = serial_read,
		.discard_input = serial_discard_input,
		.close = serial_close,
	};
	*ret = &self->port;
	return 0;
}

/* I2C through i2c-dev. The adapter's time-out and retries are left alone, since other devices share them. */
#include <errno.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "bus/linux.h"

#define MESSAGE_MAX_SIZE 8192

struct linux_i2c {
	struct i2c_port port;
	int fd;
};

static int i2c_transfer(struct i2c_port *port, const struct i2c_message *messages, size_t n_messages)
{
	struct linux_i2c *self = CONTAINER_OF(port, struct linux_i2c, port);
	struct i2c_msg parts[I2C_RDWR_IOCTL_MAX_MSGS] = { 0 };
	struct i2c_rdwr_ioctl_data transaction = { .msgs = parts, .nmsgs = n_messages };
	int n_done;

	if (n_messages == 0 || n_messages > ARRAY_SIZE(parts))
		return -EINVAL;

	for (size_t i = 0; i < n_messages; i++) {
		if (messages[i].size > MESSAGE_MAX_SIZE)
			return -EMSGSIZE;
		parts[i].addr = messages[i].address;
		parts[i].flags = messages[i].read ? I2C_M_RD : 0;
		parts[i].len = (uint16_t)messages[i].size;
		parts[i].buf = messages[i].data;
	}

	n_done = ioctl(self->fd, I2C_RDWR, &transaction);
	if (n_done < 0)
		/* Some controllers, the Raspberry Pi's among them, have their own word for a missing acknowledge. */
		return errno == EREMOTEIO ? -ENXIO : -errno;
	return (size_t)n_done == n_messages ? 0 : -EIO;
}

static void i2c_close(struct i2c_port *port)
{
	struct linux_i2c *self = CONTAINER_OF(port, struct linux_i2c, port);

	close(self->fd);
	free(self);
}

static int check_adapter(int fd, const char *device, struct error *error)
{
	unsigned long functions = 0;

	if (ioctl(fd, I2C_FUNCS, &functions) < 0)
		return error_set(error, -ENOTTY, "%s is not an I2C adapter; `i2cdetect -l` lists them", device);
	if (!(functions & I2C_FUNC_I2C))
		return error_set(error, -EOPNOTSUPP, "%s speaks only SMBus; use an adapter with plain I2C", device);
	return 0;
}

int linux_open_i2c(UNUSED struct platform *platform, const char *device, struct i2c_port **ret, struct error *error)
{
	struct linux_i2c *self = calloc(1, sizeof(*self));
	int r;

	if (!self)
		return error_set(error, -ENOMEM, "out of memory");

	/* No lock: chips at other addresses may belong to other chains or programs. */
	self->fd = device_open(device, 0, "enable the I2C controller and load the i2c-dev module", error);
	if (self->fd < 0) {
		r = self->fd;
		free(self);
		return r;
	}

	self->port = (struct i2c_port){ .transfer = i2c_transfer, .close = i2c_close };
	r = check_adapter(self->fd, device, error);
	if (r < 0) {
		i2c_close(&self->port);
		return r;
	}

	*ret = &self->port;
	return 0;
}
